"""The spread: the most that errors can add to, or take from, |wᵀa|.

The true array is b = D·M·(I + E)·P·s + Δ, for gain errors D, mixing M, coupling E and position errors P.
Each kind of error is one `Term`, and contributes factors(direction) · gradients(|w|) · |w|. The sum is convex
in w and grows in proportion to it, which the solver relies on.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._geometry.array import Array
from .._geometry.directions import Directions
from .._geometry.element import ElementPattern
from .._geometry.mixing import mixing_of
from .._units import Integers, Reals, from_db
from .departure import MeasurementErrors, departure_errors
from .manifold import Response
from .tail import axes_of, normal_peak
from .uncertainty import Residual, Uncertainty


class Term(Protocol):
    """One kind of error. It has k parts: one, or one for each element if their patterns differ."""

    def factors(self, directions: Directions, response: Response) -> Reals:
        """How each part scales with direction, (n, k)."""

    def gradients(self, magnitudes: Reals) -> Reals:
        """The gradient of each part in the weights' magnitudes, (k, N)."""

    def curvature(self, top_frequency: float) -> float:
        """A bound on the second derivative of a factor, along any axis."""


@dataclass(frozen=True, eq=False)
class _PerElement:
    """Σ limitₙ·|wₙ|: each element errs by itself."""

    limits: Reals

    def gradients(self, magnitudes: Reals) -> Reals:
        return self.limits


@dataclass(frozen=True, eq=False)
class Tolerances(_PerElement):
    """Gain, phase and coupling errors, and what failed elements pass."""

    pattern: ElementPattern

    def factors(self, directions: Directions, response: Response) -> Reals:
        return np.asarray(np.abs(response.element_pattern))

    def curvature(self, top_frequency: float) -> float:
        return self.pattern.limits[2]


@dataclass(frozen=True, eq=False)
class PositionErrors(_PerElement):
    """A shift turns an element's phase in proportion to the part of the wave that runs along it."""

    pattern: ElementPattern
    wavelengths: float
    along_line: bool

    def factors(self, directions: Directions, response: Response) -> Reals:
        along = np.abs(response.wavevectors[:, 0]) if self.along_line else directions.frequency_ratio
        turn = 2 * np.sin(np.pi * self.wavelengths * along)
        return np.asarray(np.abs(response.element_pattern) * turn[:, None])

    def curvature(self, top_frequency: float) -> float:
        amplitude, gradient, curvature = self.pattern.limits
        shift = 2 * np.pi * self.wavelengths * max(top_frequency, 1.0)
        return amplitude * (shift**2 + shift) + 2 * gradient * shift + min(shift, 2) * curvature


@dataclass(frozen=True, eq=False)
class PatternErrors(_PerElement):
    """Errors that are as large in every direction: those of each element's pattern, and echoes."""

    def factors(self, directions: Directions, response: Response) -> Reals:
        return np.ones((len(directions), 1))

    def curvature(self, top_frequency: float) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class StatedBall:
    """The paper's ε·‖w‖."""

    epsilon: float

    def factors(self, directions: Directions, response: Response) -> Reals:
        return np.ones((len(directions), 1))

    def gradients(self, magnitudes: Reals) -> Reals:
        return np.asarray(
            magnitudes[None] * (self.epsilon / (float(magnitudes @ magnitudes) ** 0.5 + 1e-300))
        )

    def curvature(self, top_frequency: float) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class MeasuredEllipsoid:
    """‖epsilon ∘ w‖, scaled by the calibration's profile in azimuth."""

    epsilon: Reals
    profile: tuple[Reals, Reals] | None
    pattern: ElementPattern

    def factors(self, directions: Directions, response: Response) -> Reals:
        strongest = self.pattern.strongest(response.element_pattern)
        if self.profile is None:
            return np.asarray(strongest)
        return np.asarray(strongest * np.interp(directions.azimuth_deg, *self.profile)[:, None])

    def gradients(self, magnitudes: Reals) -> Reals:
        scaled = magnitudes * self.epsilon
        return np.asarray(scaled * self.epsilon / (float(scaled @ scaled) ** 0.5 + 1e-300))[None]

    def curvature(self, top_frequency: float) -> float:
        _, gradient, curvature = (0.0, 0.0, 0.0) if self.pattern.name == "sampled" else self.pattern.limits
        angles, factors = self.profile or (np.arange(2.0), np.ones(2))
        steepest = np.abs(np.diff(factors) / np.radians(np.diff(angles))).max()
        return float(factors.max() * curvature + 2 * steepest * gradient)


@dataclass(frozen=True, eq=False)
class Averaged:
    """Independent errors, one for each group: the norm of the groups' sums of spreadₙ·|wₙ|.

    `spreads` and `group` have a row for each kind of error, and no two rows share a group's number.
    """

    spreads: Reals
    group: Integers
    array: Array

    def factors(self, directions: Directions, response: Response) -> Reals:
        if len(self.array.facing) > 1:
            return np.full((len(directions), 1), self.array.pattern.limits[0])
        return np.asarray(np.abs(response.element_pattern))

    def gradients(self, magnitudes: Reals) -> Reals:
        sums = np.bincount(self.group.ravel(), (magnitudes * self.spreads).ravel())
        gradients = (self.spreads * sums[self.group]).sum(axis=0, keepdims=True)
        return np.asarray(gradients / (float(sums @ sums) ** 0.5 + 1e-300))

    def curvature(self, top_frequency: float) -> float:
        return 0.0 if len(self.array.facing) > 1 else self.array.pattern.limits[2]


def error_terms(
    array: Array, uncertainty: Uncertainty, scale: float = 1.0, share: float | Reals = 1.0
) -> list[Term]:
    """A term for each kind of error that has a bound.

    All are multiplied by `scale`. Only `share` of the calibration's bound is left of it: one figure, or one
    for each azimuth of its profile.
    """
    residual = uncertainty.residual
    if (departure := residual.departure) is not None:
        bound = np.sum(list(measurement_errors(array, residual).values()), axis=0)
        return [MeasurementErrors(departure.azimuth_deg, bound, float(np.linalg.norm(departure.weights)))]
    pattern = array.pattern
    shift = uncertainty.position_wavelengths or 0.0
    own_patterns = len(array.facing) > 1
    coupling = uncertainty.coupling_limits(array)
    terms: list[Term] = []
    growth: Reals = np.ones(len(array))
    error = pattern.misfit * own_patterns
    if uncertainty.pattern_error_db is not None:
        error += pattern.limits[0] * from_db(uncertainty.pattern_error_db)
    stated = (uncertainty.gain_phase_delta, uncertainty.state_delta, shift, pattern.misfit, error)
    if any(stated) or array.failed or residual.tolerance is not None or coupling is not None:
        known, largest = (scale * magnitudes for magnitudes in _magnitudes(array, uncertainty, coupling))

        def by_wave(magnitudes: Reals) -> Reals:
            return magnitudes.T if own_patterns else magnitudes.T.sum(axis=0, keepdims=True)

        terms.append(Tolerances(by_wave(largest - known), pattern))
        if shift:
            terms.append(PositionErrors(by_wave(largest), pattern, shift, array.is_line))
        # A band reaches 1.5 times the frequency, so a shift turns the phase by at most 3π times itself.
        reach = largest.sum(axis=1) * (1 + 3 * np.pi * shift)
        if error:
            terms.append(PatternErrors(error * reach[None]))
        # A measured gain error multiplies the other errors too.
        growth = reach * array.live / np.maximum(known.sum(axis=1), 1e-300)
    if array.dispersion is not None:
        growth = growth * array.dispersion.largest()
    if residual.echo is not None:
        terms.append(PatternErrors((scale * residual.echo * growth)[None]))
    if residual.crosstalk is not None:
        cancelled = 0.0 if residual.coherence is None else 1 - residual.coherence
        terms.append(PatternErrors((scale * residual.crosstalk * (growth - cancelled).clip(0))[None]))
    if uncertainty.epsilon:
        terms.append(StatedBall(scale * uncertainty.epsilon))
    if residual.epsilon is not None:
        terms.append(_measured(array, scale * residual.epsilon, residual.profile, growth, share))
    return terms


def measurement_errors(array: Array, residual: Residual) -> dict[str, Reals]:
    """The bound on each cause of a departure's error, which holds at all angles at once."""
    assert residual.departure is not None and residual.confidence is not None
    return departure_errors(residual.departure, normal_peak(axes_of(array, 1.0), 1 - residual.confidence))


def _measured(
    array: Array, epsilon: Reals, profile: tuple[Reals, Reals] | None, growth: Reals, share: float | Reals
) -> MeasuredEllipsoid:
    """The calibration's bound. Its product with the other errors, `growth`, does not average out."""
    if profile is None or not np.ndim(share):
        return MeasuredEllipsoid(epsilon * array.live * (growth - (1 - share)), profile, array.pattern)
    azimuths, factors = profile
    return MeasuredEllipsoid(
        epsilon * array.live, (azimuths, factors * (share + growth.max() - 1)), array.pattern
    )


def _largest_gain(uncertainty: Uncertainty) -> float:
    return (1 + uncertainty.gain_phase_delta) * (1 + uncertainty.state_delta)


def _magnitudes(array: Array, uncertainty: Uncertainty, coupling: Reals | None) -> tuple[Reals, Reals]:
    """How much of each wave (column) each element (row) puts out: as modelled, and at the most."""
    residual = uncertainty.residual
    mixing = mixing_of(array.live_mixing)
    growth = np.full(len(array), _largest_gain(uncertainty))
    if residual.tolerance is not None:
        growth *= 1 + residual.tolerance
    known = mixing.magnitudes()
    largest = (known if coupling is None else known + mixing.magnitudes(coupling)) * growth[:, None]
    if array.failed:
        largest[~array.live] = _leakage(array, uncertainty, coupling)[~array.live]
    if array.dispersion is not None:
        return known * array.dispersion.largest()[:, None], largest * array.dispersion.largest()[:, None]
    return known, largest


def _leakage(array: Array, uncertainty: Uncertainty, coupling: Reals | None) -> Reals:
    """What each element may put out once it has failed: as measured, or else as much as a sound one."""
    residual = uncertainty.residual
    identity = np.eye(len(array))
    mixing = mixing_of(np.ones(len(array), dtype=complex) if array.mixing is None else array.mixing)
    sound = mixing.magnitudes(identity if coupling is None else identity + coupling)
    # Its own gain may never have been measured, so it gets the highest of any.
    highest = np.diag(sound).max() + (0 if residual.epsilon is None else residual.epsilon.max())
    sound = np.maximum(sound, highest * identity) * _largest_gain(uncertainty)
    if residual.leakage is None:
        return np.asarray(sound)
    return np.where(np.isnan(residual.leakage)[:, None], sound, np.diag(np.nan_to_num(residual.leakage)))
