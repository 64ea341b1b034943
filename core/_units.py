"""Array types, decibels and the JSON form of complex numbers."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Reals: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integers: TypeAlias = NDArray[np.signedinteger[Any]]
Angle: TypeAlias = float | tuple[float, float]
"""Degrees: θ, or (azimuth, elevation)."""
Span: TypeAlias = tuple[float, float] | tuple[tuple[float, float], tuple[float, float]]
"""Degrees: (from, to), or that for azimuth and for elevation."""
Progress: TypeAlias = Callable[[str, float | None], None]
"""Told the present step and the share done, if known. It may raise, to cancel the work."""

SPEED_OF_LIGHT = 299_792_458.0


def no_progress(step: str, share: float | None) -> None:
    """The `Progress` of work that nobody watches."""


def to_db(magnitude: ArrayLike) -> Any:
    """20·log10 of the magnitude, kept within ±300 dB so that it is always valid JSON."""
    return 20 * np.log10(np.clip(np.abs(magnitude), 1e-15, 1e15))


def from_db(level_db: Any) -> Any:
    """The magnitude of a level."""
    return 10 ** (level_db / 20)


def to_pairs(values: ArrayLike) -> Any:
    """Complex values as nested lists that end in [re, im]."""
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def from_pairs(pairs: Any) -> Complexes:
    """The inverse of `to_pairs`."""
    values = np.asarray(pairs, dtype=float)
    if values.ndim < 2 or values.shape[-1] != 2 or not np.isfinite(values).all():
        raise InputError("complex values must be a list of finite [re, im] pairs")
    return np.asarray(values[..., 0] + 1j * values[..., 1])


def require_range(name: str, value: ArrayLike, low: float, high: float) -> None:
    """Refuse a value that is outside [low, high] or not a number."""
    values = np.asarray(value, dtype=float)
    if not ((values >= low) & (values <= high)).all():
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {value!s}")
