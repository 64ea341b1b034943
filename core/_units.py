"""Array types, decibels and the JSON form of complex numbers."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Reals: TypeAlias = NDArray[np.floating[Any]]
"""A numpy array of real numbers."""
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
"""A numpy array of complex numbers."""
Integers: TypeAlias = NDArray[np.signedinteger[Any]]
"""A numpy array of whole numbers."""
Angle: TypeAlias = float | tuple[float, float]
"""A direction in degrees: θ from broadside, or (azimuth, elevation)."""
Span: TypeAlias = tuple[float, float] | tuple[tuple[float, float], tuple[float, float]]
"""A range in degrees: (from, to), or one such pair for azimuth and one for elevation."""
Progress: TypeAlias = Callable[[str, float | None], None]
"""Told the present step, and the share done if that is known. It may raise, to cancel the work."""

SPEED_OF_LIGHT = 299_792_458.0
"""In metres per second."""


def no_progress(step: str, share: float | None) -> None:
    """The `Progress` of work that nobody watches.

    Args:
        step: What is being done.
        share: How much is done, from 0 to 1, or None.
    """


def to_db(magnitude: ArrayLike) -> Any:
    """20·log10 of a magnitude, kept within ±300 dB so that it is always valid JSON.

    Args:
        magnitude: Real or complex amplitudes, of any shape.
    """
    return 20 * np.log10(np.minimum(np.maximum(np.abs(magnitude), 1e-15), 1e15))


def from_db(level_db: Any) -> Any:
    """The magnitude of a level.

    Args:
        level_db: A number of decibels, or a numpy array of them.
    """
    return 10 ** (level_db / 20)


def to_pairs(values: ArrayLike) -> Any:
    """Complex values as replies and files hold them: nested lists that end in [re, im].

    Args:
        values: Complex numbers, of any shape.
    """
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def from_pairs(pairs: Any) -> Complexes:
    """The inverse of `to_pairs`.

    Args:
        pairs: Finite numbers, shaped (..., n, 2), such as a reply's `weights`.
    """
    values = np.asarray(pairs, dtype=float)
    if values.ndim < 2 or values.shape[-1] != 2 or not np.isfinite(values).all():
        raise InputError("complex values must be a list of finite [re, im] pairs")
    return np.asarray(values[..., 0] + 1j * values[..., 1])


def require_range(name: str, value: ArrayLike, low: float, high: float) -> None:
    """Raise `InputError` for a value that is out of range, or is not a number.

    Args:
        name: What the message calls the value.
        value: A number, or numbers of any shape.
        low: The lowest allowed, in the value's unit.
        high: The highest allowed.
    """
    if isinstance(value, float | int) and low <= value <= high:
        return
    values = np.asarray(value, dtype=float)
    if not ((values >= low) & (values <= high)).all():
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {value!s}")
