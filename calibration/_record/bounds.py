"""A calibration's bounds, in place of the stated ones that it has measured."""

from dataclasses import replace

import numpy as np

from beamctl.core import (
    Array,
    Directions,
    InputError,
    Reals,
    Residual,
    Scatter,
    Uncertainty,
    element_tolerances,
    from_db,
)

from .leakage import with_leakage
from .record import Record
from .room import with_range, with_reflections, with_tolerance, with_turntable

COUPLING_MARGIN = from_db(0.5)
"""On measured coupling: what an analyser's calibration and a reconnected cable leave, at these levels."""
_TWO_RUNS = 0.6
_MORE_RUNS = 0.9
"""The confidence of an older file that does not say what its runs support. Shared errors leave no less."""
_ONE_CUT_DEG = 10.0
"""A planar array that was scanned over less elevation has been seen in one cut."""
_PAIRS_NAMED = 8
SCAN_INSTEAD = "too strong for a small-coupling bound; scan instead, and calibrate at many angles"


def uncertainty_after(calibration: Record, array: Array, model: Array, stated: Uncertainty) -> Uncertainty:
    """`array` is as it is configured, and `model` as it is calibrated."""
    stated = replace(stated, residual=Residual(assumes=calibration.assumes))
    if calibration.states is not None and len(calibration.states.phase) > 1:
        stated = replace(stated, state_gain_db=None, state_phase_deg=None)
    if calibration.coupling is not None and calibration.sector_deg is None:
        stated = _with_coupling(calibration.coupling, array, stated)
    if calibration.mixing is not None:
        stated = _with_room(calibration, model, _with_gains(calibration, array, stated))
    words = ["drift beyond the calibration's bound"]
    if calibration.slope_limit is not None:
        angle = f"{calibration.pointing_deg:.2g}°"
        words.insert(0, f"pointing: the whole pattern may lie up to {angle} from its stated angles")
    return replace(
        stated, residual=replace(stated.residual, not_covered=(*stated.residual.not_covered, *words))
    )


def _with_coupling(measured: Reals, array: Array, stated: Uncertainty) -> Uncertainty:
    """Bounds on the coupling, waves that pass through other elements included."""
    fallback = stated.coupling_limits(array)
    identity = np.eye(len(array))
    magnitudes = measured * COUPLING_MARGIN
    if fallback is not None:
        magnitudes = np.where(np.isnan(measured) & (fallback > 0), fallback, magnitudes)
    pairs = np.argwhere(np.triu(np.isnan(magnitudes), 1)) + 1
    magnitudes = np.nan_to_num(magnitudes) * (1 - identity)
    if np.linalg.norm(magnitudes, 2) >= 0.95:
        raise InputError(f"the measured and stated coupling together are {SCAN_INSTEAD}")
    bounds = np.maximum(np.linalg.inv(identity - magnitudes) - identity, 0)
    residual = replace(stated.residual, coupling=bounds, measured=frozenset({"coupling"}))
    if len(pairs):
        unknown = ", ".join(f"{a}–{b}" for a, b in pairs[:_PAIRS_NAMED])
        if len(pairs) > _PAIRS_NAMED:
            unknown += f" and {len(pairs) - _PAIRS_NAMED} more"
        residual = replace(
            residual,
            not_covered=(f"coupling of pairs that were not measured: {unknown}",),
            unbounded=frozenset({"coupling"} if fallback is None else ()),
        )
    elif np.isfinite(measured[identity == 0]).all():
        stated = replace(stated, coupling_db=None)
    return replace(stated, residual=residual)


def _with_gains(calibration: Record, array: Array, stated: Uncertainty) -> Uncertainty:
    residual = stated.residual
    measured = {"gain"}
    if stated.epsilon and calibration.sector_deg is None:
        words = "any part of the stated epsilon that changes with angle: the measured gains replace it"
        residual = replace(residual, not_covered=(*residual.not_covered, words))
    stated = replace(stated, gain=None, gain_db=None, phase_deg=None, epsilon=None)
    stated = replace(stated, gain_rms_db=None, phase_rms_deg=None, shared=())
    if calibration.sector_deg is not None:
        stated = replace(stated, position_wavelengths=None, coupling_db=None)
        measured |= {"position", "coupling"}
        if array.is_planar and np.ptp(np.array(calibration.sector_deg)[1]) < _ONE_CUT_DEG:
            words = "the rest of the hemisphere: this planar array was calibrated in one cut alone"
            residual = replace(residual, not_covered=(words,), unbounded=frozenset({"elevation"}))
    if calibration.pattern_measured or calibration.pattern is not None:
        # That bound is about the configured pattern, and says nothing of one that stands in for it.
        stated = replace(stated, pattern_error_db=None)
    if calibration.pattern_measured:
        measured = measured | {"pattern"}
    # A probe does not watch an element that is listed as failed, so what it once passed is no bound.
    watched = {number: size for number, size in calibration.dead.items() if number not in array.failed}
    leakage = np.array([watched.get(number, np.nan) for number in range(1, len(array) + 1)])
    residual = replace(
        residual,
        epsilon=calibration.radius * np.abs(calibration.gains),
        profile=calibration.profile,
        scatter=_scatter(calibration),
        deviation=_deviation(calibration),
        drift=calibration.drift / max(calibration.radius, 1e-30),
        leakage=leakage if calibration.dead else None,
        level=calibration.level,
        sector_deg=calibration.sector_deg,
        confidence=_confidence(calibration),
        measured=residual.measured | measured,
    )
    return replace(stated, residual=residual)


def _scatter(calibration: Record) -> Scatter | None:
    """Against the square of the bound. None if that holds errors of another kind, such as a model's
    misfit."""
    scatter = calibration.fit.scatter
    radius = calibration.radius
    if scatter is None or calibration.fit.scatter_radius != radius or not radius or calibration.profile:
        return None
    return replace(
        scatter,
        own=scatter.own / radius**2,
        shared=scatter.shared / radius**2,
        drift=scatter.drift / radius**2,
    )


def _deviation(calibration: Record) -> Reals | None:
    """Against the bound. A source that was misplaced adds an error that does not average out."""
    if calibration.deviation is None or calibration.slope_limit is not None or not calibration.radius:
        return None
    return np.asarray(np.hypot(calibration.deviation, calibration.channel_deviation) / calibration.radius)


def _confidence(calibration: Record) -> float | None:
    """None for one run, whose bound is assumed."""
    runs = calibration.fit.runs
    if runs == 1:
        return None
    if runs is not None and calibration.fit.asked_confidence is None:
        return min(calibration.confidence, _TWO_RUNS if runs == 2 else _MORE_RUNS)
    return calibration.confidence


def _with_room(calibration: Record, model: Array, stated: Uncertainty) -> Uncertainty:
    residual = stated.residual
    echo: Reals = np.zeros(len(model))
    if calibration.conducted:
        residual = replace(residual, assumes=(*residual.assumes, "the calibration was made through cables"))
    else:
        residual, echo = with_reflections(residual, calibration, model, stated.reflection_db)
    errors = {"reflections": echo}
    if calibration.has_own_gains:
        errors = {
            "gains from one angle": _toward_source(calibration, model, replace(stated, residual=residual))
        } | errors
    residual = with_leakage(residual, calibration, model, stated.isolation_db)
    if residual.crosstalk is not None:
        errors["isolation"] = residual.crosstalk
    if calibration.has_own_gains:
        residual = _with_absorbed(residual, calibration, model, errors)
    if calibration.paired:
        residual = _with_flip(residual, len(model), stated.state_delta)
    if not calibration.conducted:
        residual = with_turntable(with_range(residual, calibration, model), calibration.angle_error_deg)
    return replace(stated, residual=residual)


def _with_flip(residual: Residual, elements: int, state_delta: float) -> Residual:
    """Gains from pairs hold half of the error of the state that is 180° away."""
    if not state_delta:
        return replace(
            residual, assumes=(*residual.assumes, "the readings of each pair were exactly 180° apart")
        )
    share = min(state_delta / 2, 0.99)
    return with_tolerance(residual, "states", np.full(elements, share / (1 - share)))


def _toward_source(calibration: Record, model: Array, remaining: Uncertainty) -> Reals:
    """The errors of the elements' responses there, but for the states', which are stated against it."""
    remaining = replace(remaining, state_gain_db=None, state_phase_deg=None)
    return element_tolerances(
        model, remaining, Directions.from_degrees(*np.transpose(calibration.sources_deg))
    )


def _with_absorbed(
    residual: Residual, calibration: Record, model: Array, errors: dict[str, Reals]
) -> Residual:
    """Gains measured in one direction take in all that is wrong in that direction."""
    magnitudes = np.maximum(np.abs(model.response(*np.transpose(calibration.sources_deg))), 1e-12)
    for cause, error in errors.items():
        if (share := np.minimum((error / magnitudes).max(axis=0), 0.99) * model.live).any():
            residual = with_tolerance(residual, cause, share / (1 - share))
    return residual
