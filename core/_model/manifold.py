"""The array manifold: the modelled response a as a function of direction and frequency.

The solver and the proof see an array through `Manifold` alone, so a new kind of response is one more class.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, ELEVATION, FREQUENCY, Directions
from .._geometry.element import require_known
from .._geometry.mixing import mixing_of
from .._geometry.sampled import SampledPattern
from .._units import Complexes, Integers, Reals

PHASOR_ERROR = 1e-6
"""The most that `phasors_of` is off; the proof adds it to every bound."""
_CACHED_PHASORS = 1 << 15
"""This many at a time stay in the processor's cache."""
_SAME_ELEVATION_DEG = 0.01


class ArrayFactorLimits(NamedTuple):
    """Bounds on the field without the pattern that all elements share."""

    fourth: Reals
    """On its fourth derivative, twice along each of two axes, (3, 3)."""
    rounding: float


@dataclass(frozen=True)
class FieldLimits:
    """Bounds on wᵀa that hold in every direction, for given weights."""

    curvature: Reals
    """On its second derivative along each axis of `Directions`."""
    frequency_gradient: float
    """On its first derivative in the frequency ratio."""
    rounding: float
    """On the error of computing it."""
    array_factor: ArrayFactorLimits | None = None
    """None where the field is not one pattern times a sum of plane waves."""


class Response(Protocol):
    """A manifold at fixed directions."""

    wavevectors: Reals
    """The unit vectors times the frequency ratio, (n, 3)."""
    element_pattern: Any
    """Real or complex: (n, 1) if all elements share it, and otherwise (n, N)."""

    def rows(self, index: Integers | slice = slice(None)) -> Complexes:
        """a at some of the directions, (n, N)."""

    def field(self, weights: Complexes) -> Complexes:
        """wᵀa at every direction."""

    def array_factor(self, weights: Complexes) -> Complexes:
        """The field without the pattern that all elements share, if they share one."""

    def combined(self, shares: Complexes, index: Integers) -> Complexes:
        """`shares @ rows(index)`, without the rows."""


class Manifold(Protocol):
    """The response of an array with no errors."""

    lobes_per_unit: Reals
    """How many lobes can fit in one unit of each axis of `Directions`."""
    entries_per_direction: int
    """What a `Response` holds for each direction, in complex numbers of single precision."""

    def at(self, directions: Directions, exact: bool = False) -> Response:
        """The response there. `exact` sums in double precision, as the proof needs."""

    def limits(self, weights: Complexes, top_frequency: float) -> FieldLimits:
        """How fast the field can change, up to a frequency ratio."""

    def require_domain(self, sector: Box, steer: Directions) -> None:
        """Refuse directions in which the response is not known."""

    def fingerprint(self) -> str:
        """See `manifold_fingerprint`."""


def phasors_of(turns: Reals, precision: Any = np.complex64) -> Complexes:
    """exp(j·2π·turns). Whole turns come off in double precision; the trigonometry is single, for speed."""
    angles = np.multiply(turns - np.rint(turns), 2 * np.pi, dtype=np.float32, casting="same_kind")
    phasors = np.empty(turns.shape, dtype=precision)
    phasors.real = np.cos(angles)
    phasors.imag = np.sin(angles)
    return phasors


class PlaneWaves:
    """A plane wave at each element, times the element's pattern, then gains and coupling."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.mixing = mixing_of(array.live_mixing)
        self.shares_pattern = len(array.facing) == 1
        # Only the magnitude of a response matters, and its curvature is least about the array's centre.
        self.positions = (array.positions - array.positions.mean(axis=0)).T.copy()
        """Shaped (3, N)."""
        x, y, z = np.ptp(self.positions, axis=1).tolist()
        self.lobes_per_unit = np.array([math.hypot(x, z), max(x, y, z), math.hypot(x, y)])
        # A pattern for each element brings its own table, and those of the errors that it scales.
        self.entries_per_direction = len(array) * (1 if self.shares_pattern else 5)
        self._phase_rates = 2 * np.pi * np.sqrt([[1, 0, 1], [1, 1, 1], [1, 1, 1]] @ self.positions**2)
        """At the array's frequency, a bound on every derivative of each element's phase along each axis."""

    def at(self, directions: Directions, exact: bool = False) -> Response:
        return Waves(self, directions, exact)

    def limits(self, weights: Complexes, top_frequency: float) -> FieldLimits:
        """By Faà di Bruno's formula for the derivatives of exp(jφ)."""
        amplitude, gradient, curvature = self.array.pattern.limits
        excitation = np.abs(self.mixing.excitation(weights))
        rounding = 2 * PHASOR_ERROR * float(excitation.sum())
        rates = self._phase_rates * np.array([[top_frequency], [top_frequency], [1]])
        factor = None
        if self.shares_pattern:
            squares = (np.maximum(rates, self._phase_rates) + 1.5) ** 2
            factor = ArrayFactorLimits((squares * excitation) @ squares.T, rounding)
        return FieldLimits(
            curvature=((amplitude * (rates + 1) + 2 * gradient) * rates + curvature) @ excitation,
            frequency_gradient=amplitude * float(rates[FREQUENCY] @ excitation),
            rounding=amplitude * rounding,
            array_factor=factor,
        )

    def require_domain(self, sector: Box, steer: Directions) -> None:
        azimuths = np.concatenate([sector.limits[AZIMUTH], steer.coordinates[:, AZIMUTH]])
        require_known(self.array.pattern, self.array.facing, azimuths, self.array.is_planar)
        if isinstance(pattern := self.array.pattern, SampledPattern):
            low, high = pattern.elevation_deg[[0, -1]]
            needed = np.degrees(np.append(sector.limits[ELEVATION], steer.coordinates[:, ELEVATION]))
            if needed.min() < low - _SAME_ELEVATION_DEG or needed.max() > high + _SAME_ELEVATION_DEG:
                raise InputError(
                    f"the element patterns are known at elevations from {low:g}° to {high:g}°, but the "
                    f"sector needs {needed.min():.0f}° to {needed.max():.0f}°; narrow sector_deg"
                )

    def fingerprint(self) -> str:
        array = self.array
        return f"{array.failed}, {array.pattern.identity}, {array.facing.tolist()}"


class Waves:
    """The `Response` of `PlaneWaves`."""

    def __init__(self, manifold: PlaneWaves, directions: Directions, exact: bool) -> None:
        self._manifold = manifold
        self._precision: Any = np.complex128 if exact else np.complex64
        toward = directions.unit_vectors
        self.wavevectors: Reals = toward * directions.coordinates[:, FREQUENCY:]
        self.element_pattern: Any = manifold.array.pattern.values(
            toward, directions.coordinates[:, AZIMUTH], manifold.array.facing
        )

    @cached_property
    def _arriving(self) -> Complexes:
        positions = self._manifold.positions
        rows = max(1, _CACHED_PHASORS // positions.shape[1])
        parts = [
            phasors_of(self.wavevectors[start : start + rows] @ positions, self._precision)
            for start in range(0, max(len(self.wavevectors), 1), rows)
        ]
        waves = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if not self._manifold.shares_pattern:
            waves *= self.element_pattern
        return waves

    def rows(self, index: Integers | slice = slice(None)) -> Complexes:
        return self._manifold.mixing.outputs(self._patterned(self._arriving[index].T, index).T)

    def array_factor(self, weights: Complexes) -> Complexes:
        return np.asarray(self._arriving @ self._manifold.mixing.excitation(weights).astype(self._precision))

    def field(self, weights: Complexes) -> Complexes:
        return self._patterned(self.array_factor(weights), slice(None))

    def combined(self, shares: Complexes, index: Integers) -> Complexes:
        shares = self._patterned(shares, index).astype(self._precision)
        if 3 * len(index) < len(self._arriving):
            return self._manifold.mixing.outputs(shares @ self._arriving[index])
        return self._manifold.mixing.outputs(self._zero_filled(shares, index) @ self._arriving)

    def _zero_filled(self, shares: Complexes, index: Integers) -> Complexes:
        """With a zero for every other direction. For many, that is quicker than picking their rows out."""
        every = np.zeros(len(self.wavevectors), dtype=self._precision)
        every[index] = shares
        return every

    def _patterned(self, values: Complexes, index: Integers | slice) -> Complexes:
        """Values whose last axis runs over some directions, times the pattern that all elements share."""
        if self._manifold.array.pattern.is_isotropic or not self._manifold.shares_pattern:
            return values
        return np.asarray(np.multiply(values, self.element_pattern[index, 0], dtype=self._precision))
