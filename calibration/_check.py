"""Do later measurements lie within a calibration's bounds? `verify` and `probe` both ask here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.core import (
    Array,
    Certificate,
    Complexes,
    FrequencyMatch,
    InputError,
    Result,
    States,
    Uncertainty,
    certify,
    from_db,
    same_frequency,
    to_db,
)

from ._beam.field import MeasuredField
from ._estimators.coverage import LEAST_ANGLES, direction_count, directions_of, on_the_cut
from ._estimators.distance import bound_used
from ._estimators.estimate import complete_sweeps
from ._estimators.gains import log_ratio, slope_axes
from ._estimators.gating import gated_snapshots
from ._estimators.level import LevelCurve, is_normalised, unsteady_row
from ._estimators.power import sweep_weights
from ._estimators.renewal import is_within
from ._estimators.statistics import f_quantile
from ._measurements import Measurements, Snapshot, Sweep
from ._record.bounds import COUPLING_MARGIN
from ._record.calibration import Calibration
from ._record.source import arriving, own_patterns, with_source

_FALSE_ALARM = 1e-4
"""Of taking a probe's noise for a change. A monitor takes over a thousand probes a day."""
_ROUNDING = 1e-7


def gain_changes(calibration: Calibration, snapshot: Snapshot) -> Complexes:
    """The logarithm of each gain's change, less what all share, and less a slope that is bounded apart."""
    model = calibration.model()
    expected = arriving(calibration, snapshot.angle_deg, snapshot.elevation_deg)
    seen = model.live & np.isfinite(snapshot.values) & (expected != 0)
    axes = slope_axes(model, seen)
    logs = log_ratio(snapshot.values[seen] / expected[seen], axes)
    if calibration.slope_limit is not None:
        logs = logs - 1j * axes @ np.linalg.lstsq(axes, logs.imag, rcond=None)[0]
    changes = np.zeros(len(model), dtype=complex)
    changes[seen] = logs - logs.mean()
    return changes


def change_percent(calibration: Calibration, snapshot: Snapshot) -> float:
    """The rms change of an element's gain that a probe found, in per cent.

    Args:
        calibration: The calibration.
        snapshot: What the probe measured.
    """
    return float(
        100 * np.linalg.norm(gain_changes(calibration, snapshot)) / calibration.model().live.sum() ** 0.5
    )


def as_probed(calibration: Calibration, snapshot: Snapshot, array: Array) -> Array:
    """The array with the gains that a probe found.

    Args:
        calibration: The calibration.
        snapshot: What the probe measured.
        array: The array, as calibrated.
    """
    mixing = calibration.gains if calibration.mixing is None else calibration.mixing
    return replace(array, mixing=(mixing.T * np.exp(gain_changes(calibration, snapshot))).T)


def beyond_certificate_db(
    calibration: Calibration, snapshot: Snapshot, result: Result, array: Array, uncertainty: Uncertainty
) -> float:
    """By how many dB a beam exceeds its certificate, with the gains that a probe found; 0 if it does not.

    A bound on the errors' norm is enough for the worst case. A beam with a `probability` counts on less.

    Args:
        calibration: The calibration.
        snapshot: What the probe measured.
        result: The beam's weights and certificate.
        array: The array, as calibrated.
        uncertainty: The bounds on its errors, as calibrated.
    """
    certificate = result.certificate
    residual = uncertainty.residual
    if certificate.probability is None or (residual.scatter is None and residual.deviation is None):
        return 0.0
    probed = as_probed(calibration, snapshot, array)
    rest = replace(
        uncertainty, residual=replace(residual, epsilon=None, scatter=None, deviation=None, confidence=None)
    )
    return _excess_db(certificate, certify(probed, certificate.beam(), result.weights, rest).certificate)


def as_probed_since(
    calibration: Calibration, snapshot: Snapshot, field: MeasuredField, uncertainty: Uncertainty
) -> Uncertainty:
    """A measured beam's bounds, with the change that a probe found in place of the room for drift.

    Args:
        calibration: The calibration.
        snapshot: What the probe measured.
        field: The beam's measured pattern.
        uncertainty: From `measured_uncertainty`.
    """
    departure = uncertainty.residual.departure
    assert departure is not None
    applied = departure.weights + departure.corrections
    corrections = departure.corrections + applied * np.expm1(_change_since(calibration, snapshot, field))
    now = replace(departure, corrections=corrections, drift=0 * departure.drift)
    return Uncertainty(residual=replace(uncertainty.residual, departure=now))


def beyond_measurement_db(
    calibration: Calibration,
    snapshot: Snapshot,
    readings: int,
    field: MeasuredField,
    result: Result,
    array: Array,
    uncertainty: Uncertainty,
) -> float:
    """By how many dB a measured beam exceeds its certificate, with the gains that a probe found; or 0.

    Args:
        calibration: The calibration.
        snapshot: What the probe measured.
        readings: How many readings the probe averaged.
        field: The beam's measured pattern.
        result: Its weights and certificate.
        array: The array, as calibrated.
        uncertainty: From `measured_uncertainty`.
    """
    change = _change_since(calibration, snapshot, field)[array.live]
    if not is_more_than_noise(
        change, field.channel_noise, field.readings, 1 / readings + 1 / (2 * field.readings)
    ):
        return 0.0
    now = as_probed_since(calibration, snapshot, field, uncertainty)
    return _excess_db(
        result.certificate, certify(array, result.certificate.beam(), result.weights, now).certificate
    )


def _change_since(calibration: Calibration, snapshot: Snapshot, field: MeasuredField) -> Complexes:
    return gain_changes(with_source(calibration, field.source_distance_m, False), snapshot) - field.channels


def is_more_than_noise(change: Complexes, noise: float, readings: int, share: float) -> bool:
    """Of the live gains. `noise` is that of one reading, as two sets of `readings` showed it, and the change
    has a `share` of its variance."""
    dimensions = 2 * (len(change) - 1)
    limit = f_quantile(dimensions, 2 * (readings - 1) * dimensions, 1 - _FALSE_ALARM)
    return bool(np.linalg.norm(change) ** 2 > (len(change) - 1) * share * noise**2 * limit + _ROUNDING**2)


def _excess_db(certificate: Certificate, found: Certificate) -> float:
    claimed, seen_db = (
        [
            -c.margin_db,
            c.peak_sidelobe_db,
            c.null_depth_db or 0,
            float(to_db(c.null_shift_deg or 1)),
            *c.ripple_db,
        ]
        for c in (certificate, found)
    )
    return float(np.subtract(seen_db, claimed).max(initial=0))


def _pattern_check(calibration: Calibration, snapshots: Sequence[Snapshot]) -> float | None:
    """How far the level strays from the element pattern, as a share of what the certificate allows.

    None if the level cannot show it. A common factor hides the pattern from every other check.
    """
    live = calibration.model().live
    snapshots = [
        s
        for s in snapshots
        if is_within(calibration, s.angle_deg, s.elevation_deg) and np.nan_to_num(s.values[live]).any()
    ]
    if (
        calibration.conducted
        or not snapshots
        or direction_count(angles := directions_of(snapshots)) < LEAST_ANGLES
    ):
        return None
    measured = np.array([s.values for s in snapshots])[:, live]
    magnitudes = np.abs(calibration.gains[live])
    values = np.nan_to_num(measured) / magnitudes
    model = arriving(calibration, *angles.T)[:, live] / magnitudes
    strengths = np.linalg.norm(model, axis=1)
    seen = model * np.isfinite(measured)
    factors = (seen.conj() * values).sum(axis=1) / (np.abs(seen) ** 2).sum(axis=1).clip(1e-200)
    levels = (np.abs(factors) * strengths).clip(1e-100)
    noise = np.median(np.linalg.norm(values - factors[:, None] * seen, axis=1) / levels)
    if is_normalised(measured, float(noise)) or unsteady_row(angles, levels, strengths) is not None:
        return None
    curve = LevelCurve.through(angles, levels, strengths)
    profile = np.interp(angles[:, 0], *calibration.profile) if calibration.profile else 1
    units = own_patterns(calibration.model(), *angles.T)
    allowed = calibration.radius * profile * calibration.model().pattern.strongest(units)[:, 0]
    jitter = np.median(np.abs(curve.left_out / levels - 1))
    allowed = allowed + (np.log(calibration.level) / 2 + 3 * jitter) * strengths
    return float((np.abs(curve.at(angles, strengths) / curve.scale - strengths) / allowed.clip(1e-12)).max())


def _power_check(calibration: Calibration, sweep: Sweep, states: States | None) -> dict[str, Any]:
    """How well the model predicts a sweep's powers, against the misfit that the bound and the noise allow."""
    model = calibration.model()
    weights = sweep_weights(sweep, calibration.device_states(states))
    predicted = np.abs(weights @ (arriving(calibration, sweep.angle_deg) * model.live))
    measured = np.sqrt(sweep.power / sweep.power.max())
    scale = predicted @ measured / (predicted @ predicted)
    misfit = np.sqrt(np.mean((scale * predicted - measured) ** 2))
    fit = calibration.fit
    noise = 0.0 if fit.amplitude_misfit_db is None else from_db(fit.amplitude_misfit_db)
    noise *= f_quantile(len(measured), fit.amplitude_freedom or 1, calibration.confidence) ** 0.5
    allowed = np.hypot(noise, scale * calibration.radius * np.abs(weights * calibration.gains).mean())
    power_misfit = np.sqrt(np.mean(((scale * predicted) ** 2 - measured**2) ** 2))
    return {
        "run": sweep.run,
        "angle_deg": sweep.angle_deg,
        "bound_used": float(misfit / allowed),
        "amplitude_misfit_db": float(to_db(misfit)),
        "power_misfit_db": float(to_db(power_misfit)) / 2,
    }


def verify(
    calibration: Calibration, measurements: Measurements, states: States | None = None
) -> dict[str, Any]:
    """A report with `covered`, the share of measurements within the bounds, and `passed`.

    It passes when no more fall outside than the confidence allows by chance, and none by a factor of two.
    Seven directions or more from a steady source check the element pattern too; `pattern_used` is then its
    error as a share of the bound, and must not exceed 1.

    Args:
        calibration: The calibration.
        measurements: Later ones, which played no part in it.
        states: The device's nominal states, for tables of codes; the calibration's own if left out.
    """
    from scipy.special import bdtrc

    rows: list[dict[str, Any]] = []
    measurements = replace(
        measurements, snapshots=tuple(on_the_cut(calibration.array, measurements.snapshots))
    )
    if (
        calibration.echo_path_m
        and measurements.snapshots
        and all(each.band for each in measurements.snapshots)
    ):
        gated = gated_snapshots(calibration.array, measurements.snapshots, calibration.echo_path_m)[0]
        measurements = replace(measurements, snapshots=tuple(gated))
    states = states or calibration.nominal_states
    if calibration.mixing is not None:
        rows += [
            {"run": s.run, "angle_deg": s.angle_deg, "bound_used": bound_used(calibration, s)}
            for s in measurements.snapshots
        ]
        rows += [
            _power_check(calibration, s, states)
            for s in complete_sweeps(measurements.sweeps, calibration.array)[0]
        ]
    if calibration.coupling is not None and measurements.coupling is not None:
        ratios = (measurements.coupling / calibration.coupling / COUPLING_MARGIN)[
            ~np.eye(len(calibration.array), dtype=bool)
        ]
        if np.isfinite(ratios).any():
            rows.append({"run": "coupling", "angle_deg": None, "bound_used": float(np.nanmax(ratios))})
    own_hz = calibration.model().frequency_hz
    for snapshot in measurements.snapshots:
        if (
            snapshot.frequency_hz
            and own_hz
            and not same_frequency(snapshot.frequency_hz, own_hz, FrequencyMatch.SOURCE)
        ):
            raise InputError(
                f"{snapshot.run}: measured at {snapshot.frequency_hz:g} Hz, "
                f"but the calibration is for {own_hz:g} Hz"
            )
    used = np.array([row["bound_used"] for row in rows if row["bound_used"] is not None])
    if not len(used):
        raise InputError(
            "the calibration claims nothing about these measurements: they are of another kind, "
            "or outside its sector"
        )
    outside = int((used > 1).sum())
    # Few runs lower the confidence that is claimed, which is no reason to pass more.
    rarely = 1 - (calibration.fit.asked_confidence or calibration.confidence)
    by_chance = not outside or bdtrc(outside - 1, len(used), rarely) > 0.05
    pattern = None if calibration.mixing is None else _pattern_check(calibration, measurements.snapshots)
    return {
        "covered": 1 - outside / len(used),
        "passed": bool(by_chance and used.max() <= 2 and (pattern or 0) <= 1),
        "pattern_used": pattern,
        "checked": len(used),
        "not_claimed": len(rows) - len(used),
        "confidence": calibration.confidence,
        "measurements": rows,
    }
