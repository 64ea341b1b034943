"""How far the true array may be from its model: bounds that are stated, and bounds that are measured."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._geometry.array import Array
from .._units import Complexes, Reals, Span, from_db, require_range
from .departure import Departure
from .tolerance import RMS_LIMIT, Tolerance, bounds_of


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """The covariance of a calibration's errors, as variances against the square of `Residual.epsilon`.

    Args:
        own: Of each element's own gain or phase, whichever is larger.
        own_freedom: From how many samples that is known.
        shared: Of the strongest pattern that the elements share, or that could hide in so few runs.
        shared_freedom: From how many samples that is known.
        drift: Of the room that was left for each element to drift.
    """

    own: float
    own_freedom: float
    shared: float = 0.0
    shared_freedom: float = 1.0
    drift: float = 0.0

    def __post_init__(self) -> None:
        require_range("the scatter's variances", [self.own, self.shared, self.drift], 0, 1e12)
        require_range("the scatter's samples", [self.own_freedom, self.shared_freedom], 1, 1e12)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    """What a calibration leaves uncertain. `Calibration.apply` makes one.

    With eₙ the error in the response of element n, ‖e / epsilon‖ is at most profile(θ).

    Args:
        epsilon: The measured counterpart of the stated `epsilon`, for each element, shaped (N,).
        profile: Azimuths in degrees, and the factor on `epsilon` at each. It is linear in between.
        tolerance: A further relative error of each gain, shaped (N,).
        leakage: The most that each failed element was seen to pass, against a gain of 1, shaped (N,). Where
            it is NaN, the element may pass as much as a sound one.
        coupling: Bounds on the magnitudes of the coupling, shaped (N, N), in place of the stated one.
        level: The largest factor by which the pattern that all elements share may raise one angle
            against another.
        sector_deg: The angles that were measured, in degrees, if there were many.
        confidence: The probability that the measured bounds hold, from 0.5 to 1.
        measured: Which of "gain", "position", "coupling" and "pattern" were measured.
        unbounded: Which of "range", "reflections", "isolation", "coupling" and "elevation" it leaves with no
            bound, or with one for only a part.
        echo: The most that reflections have put into each element's modelled response, shaped (N,).
        shift_deg: How far the whole pattern may lie from its modelled angles, in degrees. The mask is proven
            that much beyond each of its edges.
        scatter: The errors' covariance, if it is known well enough for a beam with a `probability`.
        deviation: The rms error of a scan's model of one element, as a factor on `epsilon`, at each azimuth
            of `profile`. A beam with a `probability` rests on it.
        drift: The rms drift of an element that `epsilon` has room for, as a factor on it.
        crosstalk: The most that elements which were off have put into each modelled response, shaped (N,).
        coherence: If that error is the same in every element, |Σw| / Σ|w| of the weights, which is the share
            of it that reaches the pattern. A proof works it out for its own weights.
        departure: The measured pattern of one setting, in place of every other bound. It certifies no other.
        tolerance_causes: The name of each cause of `tolerance`, and its share of it.
        covers: Sentences for the certificate's `covers`.
        assumes: Sentences for the certificate's `assumes`.
        not_covered: Sentences for the certificate's `not_covered`.
    """

    epsilon: Reals | None = None
    profile: tuple[Reals, Reals] | None = None
    tolerance: Reals | None = None
    leakage: Reals | None = None
    coupling: Reals | None = None
    level: float = 1.0
    sector_deg: Span | None = None
    confidence: float | None = None
    measured: frozenset[str] = frozenset()
    unbounded: frozenset[str] = frozenset()
    echo: Reals | None = None
    shift_deg: float = 0.0
    scatter: Scatter | None = None
    deviation: Reals | None = None
    drift: float = 0.0
    crosstalk: Reals | None = None
    coherence: float | None = None
    departure: Departure | None = None
    tolerance_causes: tuple[tuple[str, float], ...] = ()
    covers: tuple[str, ...] = ()
    assumes: tuple[str, ...] = ()
    not_covered: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """Bounds on the array's errors, in any combination. One that is left out is not covered.

    Args:
        gain_db: Each element's gain is within plus or minus this, in dB.
        gain: In place of `gain_db`, the lowest and highest factor on an element's amplitude.
        phase_deg: Each element's phase is within plus or minus this, in degrees.
        position_wavelengths: Each element is this near its place, in wavelengths: along the line for a line
            array, and otherwise in any direction.
        coupling_db: The strongest coupling between neighbours, in dB.
        epsilon: The paper's ε: the norm of a further error vector, which may change freely with angle. An
            ideal element's response has size 1.
        pattern_error_db: Each element's complex pattern is this near the configured one, in dB against that
            one's peak.
        reflection_db: All stray paths during a calibration together, in dB against the direct one.
            `Calibration.apply` takes it into account.
        gain_rms_db: In place of `gain_db`, the rms gain error in dB. The worst case takes three times this.
        phase_rms_deg: In place of `phase_deg`, the rms phase error in degrees, likewise.
        shared: Further errors, each with the groups of elements that share it.
        groups: The elements that share a chip or a receiver, counted from 1. If there are any, gains and
            phases average out only once `shared` is stated.
        state_gain_db: How far the gain of any code may be from nominal, in dB, against the code at which the
            array is calibrated. Only measuring each element's states replaces it.
        state_phase_deg: The same for its phase, in degrees.
        isolation_db: What an element that is off still passes, in dB, in data that were taken one element at
            a time. `Calibration.apply` takes it into account.
        residual: What a calibration leaves uncertain.
    """

    gain_db: float | None = None
    gain: tuple[float, float] | None = None
    phase_deg: float | None = None
    position_wavelengths: float | None = None
    coupling_db: float | None = None
    epsilon: float | None = None
    pattern_error_db: float | None = None
    reflection_db: float | None = None
    gain_rms_db: float | None = None
    phase_rms_deg: float | None = None
    shared: tuple[Tolerance, ...] = ()
    groups: tuple[tuple[int, ...], ...] = ()
    state_gain_db: float | None = None
    state_phase_deg: float | None = None
    isolation_db: float | None = None
    residual: Residual = Residual()

    def __post_init__(self) -> None:
        if not all(layer.groups for layer in self.tolerances[1:]):
            raise InputError("a shared error needs the groups of elements that share it")
        require_range("position_wavelengths", self.position_wavelengths or 0, 0, 0.25)
        require_range("coupling_db", self.coupling_db or 0, -300, 0)
        require_range("epsilon", self.epsilon or 0, 0, 1e3)
        require_range("pattern_error_db", self.pattern_error_db or 0, -300, 0)
        require_range("state_gain_db", self.state_gain_db or 0, 0, 20)
        require_range("state_phase_deg", self.state_phase_deg or 0, 0, 180)
        for name in ("reflection_db", "isolation_db"):
            if (level_db := getattr(self, name)) is not None:
                require_range(name, level_db, -300, -6)

    @cached_property
    def tolerances(self) -> tuple[Tolerance, ...]:
        """Each element's own gain and phase errors, and then the shared ones."""
        names = "gain_db", "gain", "gain_rms_db", "phase_deg", "phase_rms_deg"
        return Tolerance(**{name: getattr(self, name) for name in names}), *self.shared

    @property
    def gain_range(self) -> tuple[float, float]:
        """The lowest and highest factor on an element's amplitude."""
        return _together(self.tolerances, RMS_LIMIT)[0]

    @property
    def phase_limit_deg(self) -> float:
        """The largest error of an element's phase, in degrees."""
        return _together(self.tolerances, RMS_LIMIT)[1]

    @property
    def gain_phase_delta(self) -> float:
        """The paper's δ₁: the largest |g·exp(jφ) − 1|."""
        return largest_error(self.tolerances, RMS_LIMIT)

    @property
    def state_delta(self) -> float:
        """The same for the states. Elements on one code share its error, so these never average out."""
        return largest_error(
            [Tolerance(gain_db=self.state_gain_db, phase_deg=self.state_phase_deg)], RMS_LIMIT
        )

    def coupling_limits(self, array: Array) -> Reals | None:
        """The largest magnitude of each unknown coupling term, (N, N), or None if none is bounded.

        Args:
            array: The array, which says which elements are neighbours.
        """
        if self.residual.coupling is not None:
            return self.residual.coupling
        return None if self.coupling_db is None else array.neighbours * from_db(self.coupling_db)


def _together(layers: Sequence[Tolerance], rms_limit: float) -> tuple[tuple[float, float], float]:
    low = 1.0
    high = 1.0
    phase_deg = 0.0
    for lowest, highest, turn_deg in (bounds_of(layer, rms_limit) for layer in layers):
        low = low * lowest
        high = high * highest
        phase_deg = phase_deg + turn_deg
    return (low, high), min(phase_deg, 180.0)


def largest_error(layers: Sequence[Tolerance], rms_limit: float) -> float:
    """The largest |g·exp(jφ) − 1| of some layers together."""
    gains, phase_deg = _together(layers, rms_limit)
    return max(abs(cmath.rect(gain, math.radians(phase_deg)) - 1) for gain in gains)


def with_tolerances(stated: Uncertainty, layers: Sequence[Tolerance], rms_limit: float) -> Uncertainty:
    """With plain bounds on gain and phase that hold those layers, in place of its own."""
    (low, high), phase_deg = _together(layers, rms_limit)
    plain = replace(stated, gain_db=None, gain_rms_db=None, phase_rms_deg=None, shared=())
    return replace(plain, gain=(min(low, 10), min(high, 10)), phase_deg=phase_deg)


def for_weights(stated: Uncertainty, weights: Complexes, margin: float = 1.0) -> Uncertainty:
    """With the coherence of some weights, if that counts."""
    if stated.residual.coherence is None:
        return stated
    coherence = min(margin * abs(weights.sum()) / (np.abs(weights).sum() + 1e-300), 1.0)
    return replace(stated, residual=replace(stated.residual, coherence=float(coherence)))


NO_ERRORS = Uncertainty()
