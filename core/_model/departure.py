"""How the measured pattern of one setting departs from the model, as a manifold and a term of the spread.

The departure is a field r(θ) that belongs to the weights w₀. The manifold a(θ) + r(θ)·w̄₀/‖w₀‖² is still
linear in the weights, gives w₀ exactly that field, and gives weights near them nearly the same. So the one
proof certifies what was measured, and the one search for codes corrects it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._geometry.box import Box
from .._geometry.directions import Directions
from .._units import Complexes, Integers, Reals
from .manifold import PHASOR_ERROR, FieldLimits, Manifold, Response, phasors_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Departure:
    """The pattern of some weights as it was measured: that of the model, plus a field with known errors.

    Args:
        weights: The weights that were measured, as they are modelled, shaped (N,).
        corrections: What the elements apply beyond those weights, shaped (N,).
        points: Further point sources, in wavelengths from the elements' centre, shaped (J, 3).
        strengths: The complex strength of each, shaped (J,).
        azimuth_deg: Rising azimuths in degrees, shaped (K,). The errors below are linear in between.
        noise: The rms error of the measured field at each of them, shaped (K,).
        drift: The rms change of that field which is allowed for, shaped (K,).
        echo: The most that reflections have put into it.
        range_error: The most that it is wrong for having been measured from a near source, shaped (K,).
    """

    weights: Complexes
    corrections: Complexes
    points: Reals
    strengths: Complexes
    azimuth_deg: Reals
    noise: Reals
    drift: Reals
    echo: float
    range_error: Reals


def departure_errors(departure: Departure, kappa: float) -> dict[str, Reals]:
    """The bound on each cause at the knots. Noise and drift are independent, so they add in power."""
    noise = departure.noise**2
    drift = departure.drift**2
    scale = kappa / np.sqrt(noise + drift + 1e-300)
    return {
        "noise": scale * noise,
        "drift": scale * drift,
        "reflections": np.full(len(noise), departure.echo),
        "range": departure.range_error,
    }


@dataclass(frozen=True, eq=False)
class MeasurementErrors:
    """A term of the spread that is `bound` for weights of that `length`."""

    azimuth_deg: Reals
    bound: Reals
    length: float

    def factors(self, directions: Directions, response: Response) -> Reals:
        return np.asarray(np.interp(directions.azimuth_deg, self.azimuth_deg, self.bound)[:, None])

    def gradients(self, magnitudes: Reals) -> Reals:
        return np.asarray(magnitudes[None] / (float(np.linalg.norm(magnitudes)) * self.length + 1e-300))

    def curvature(self, top_frequency: float) -> float:
        return 0.0


class Departed:
    """A manifold with a departure."""

    def __init__(self, plain: Manifold, departure: Departure) -> None:
        self.plain = plain
        self.departure = departure
        self.selector: Complexes = departure.weights.conj() / np.linalg.norm(departure.weights) ** 2
        """Times some weights, the share of the departure that they have."""
        self.lobes_per_unit = plain.lobes_per_unit
        self.entries_per_direction = plain.entries_per_direction + 1

    def at(self, directions: Directions, exact: bool = False) -> Response:
        return _Response(self, self.plain.at(directions, exact))

    def limits(self, weights: Complexes, top_frequency: float) -> FieldLimits:
        departure = self.departure
        share = self.selector @ weights
        own = self.plain.limits(weights + share * departure.corrections, top_frequency)
        strengths = np.abs(share * departure.strengths)
        rates = 2 * np.pi * np.linalg.norm(departure.points, axis=1) * top_frequency
        return FieldLimits(
            curvature=own.curvature + float((rates + 1) * rates @ strengths),
            frequency_gradient=own.frequency_gradient + float(rates @ strengths),
            rounding=own.rounding + 2 * PHASOR_ERROR * float(strengths.sum()),
        )

    def require_domain(self, sector: Box, steer: Directions) -> None:
        self.plain.require_domain(sector, steer)

    def fingerprint(self) -> str:
        return self.plain.fingerprint()


class _Response:
    _BATCH = 1 << 16
    """Phasors at a time, which stay in the processor's cache."""

    def __init__(self, manifold: Departed, plain: Response) -> None:
        self._plain = plain
        self._departure = manifold.departure
        self._selector = manifold.selector
        self.wavevectors = plain.wavevectors
        self.element_pattern = plain.element_pattern

    @cached_property
    def _field(self) -> Complexes:
        departure = self._departure
        field = self._plain.field(departure.corrections).astype(complex)
        step = max(self._BATCH // max(len(departure.points), 1), 1)
        for start in range(0, len(field), step):
            turns = self.wavevectors[start : start + step] @ departure.points.T
            field[start : start + step] += phasors_of(turns, complex) @ departure.strengths
        return field

    def rows(self, index: Integers | slice = slice(None)) -> Complexes:
        return self._plain.rows(index) + np.outer(self._field[index], self._selector)

    def field(self, weights: Complexes) -> Complexes:
        return np.asarray(self._plain.field(weights) + (self._selector @ weights) * self._field)

    def array_factor(self, weights: Complexes) -> Complexes:
        """No pattern is common to the elements and the further sources."""
        return self.field(weights)

    def combined(self, shares: Complexes, index: Integers) -> Complexes:
        own = np.multiply.outer(shares @ self._field[index], self._selector)
        return np.asarray(self._plain.combined(shares, index) + own)
