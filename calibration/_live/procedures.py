"""Calibrating and probing through a bench."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beamctl.core import (
    Angle,
    Array,
    InputError,
    MeasurementError,
    Progress,
    no_progress,
    require_range,
    same_frequency,
)
from beamctl.drivers import Bench, Driver

from .._estimators.angles import estimate_angles
from .._estimators.bound import with_whole_bound
from .._estimators.coverage import LEAST_ANGLES, measured_azimuths
from .._estimators.distance import bound_used
from .._estimators.mistakes import require_our_conventions
from .._estimators.reading import calibration_from
from .._estimators.renewal import at_unit_gain
from .._record.calibration import Calibration
from .._record.record import timestamp
from .._record.source import own_patterns, unit_response, with_source
from .elements import read_elements
from .log import MeasurementLog
from .reader import gate_on
from .scan import scan
from .steps import (
    bounded_gains,
    mean_reading,
    prepared,
    read_twice_if_need_be,
    require_useful,
    snapshot_of,
)

_FRESH_LIMIT = 1.25
"""Of the bound. One fresh angle in a hundred lies beyond it by chance, but seldom by this much."""
_LEAST_REPEATS = 2
_MAX_ANGLES = 1500
"""Every 5° of a hemisphere."""


def calibrate(
    driver: Driver | Bench,
    array: Array,
    angle_deg: float = 0.0,
    previous: Calibration | None = None,
    *,
    confidence: float = 0.99,
    drift_percent: float = 1.0,
    source_distance_m: float | None = None,
    conducted: bool = False,
    echo_path_m: float | None = None,
    log: MeasurementLog | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Measure the gains with the source at one angle.

    States, patterns, coupling and positions are kept from `previous`; where there are no measured states,
    two receivers or an analyser measure them first. If an element has come back to life, nothing
    is kept.

    Args:
        driver: Hardware that can measure itself.
        array: The array as it was designed.
        angle_deg: Where the source is, in degrees from broadside.
        previous: The last calibration of this board.
        confidence: The probability that the bound covers the next measurement.
        drift_percent: The rms error of an element that is added to the bound as room to drift, in per cent.
        source_distance_m: From the array's centre to the source, in metres. Left out, it is taken to be far.
        conducted: Whether the signal comes through cables, the same to every element.
        echo_path_m: The least that any echo travels further than the direct path, if sweeps are to be gated.
        log: Is given the measurement.
        progress: Told of each step.
    """
    require_range("angle_deg", angle_deg, -180, 180)
    require_range("confidence", confidence, 0.5, 0.999999)
    new = with_source(
        Calibration(array=array, method="live", confidence=confidence), source_distance_m, conducted
    )
    bench = Bench.of(driver)
    bench.place_source(angle_deg, progress)
    angle_deg = bench.stood_at(angle_deg)[0]
    new = replace(new, angle_error_deg=bench.angle_error_deg)
    with bench.measuring(progress) as report:
        gate = gate_on(bench, array, None if conducted else echo_path_m, is_needed=True)
        for kept in (previous, None):
            base = prepared(bench, new, kept, report)
            at_unit_gain(base, angle_deg)  # refuses a source that the scan cannot speak for
            states = base.device_states(bench.beamformer.states)
            reading = read_twice_if_need_be(bench, array, states, report, gate, angle_deg)
            found = calibration_from(reading, angle_deg, base)
            if not _has_come_back(kept, found):
                break
    if log is not None:
        log.begin(base, [snapshot_of(array, reading, angle_deg)])
    if gate is not None:
        found = gate.noted_in(found, echo_path_m)
    return bounded_gains(found, reading, kept, drift_percent)


def calibrate_angles(
    driver: Driver | Bench,
    array: Array,
    angles_deg: Sequence[Angle],
    place_source: Callable[[Any], None],
    previous: Calibration | None = None,
    *,
    confidence: float = 0.99,
    drift_percent: float = 1.0,
    source_distance_m: float | None = None,
    echo_path_m: float | None = None,
    log: MeasurementLog | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Measure gains, coupling, positions and element patterns, with the source at many angles.

    Args:
        driver: Hardware that can measure itself.
        array: The array as it was designed.
        angles_deg: Seven or more, in degrees, at most 30° apart; or as many rows of (azimuth, elevation).
        place_source: Called with one of them; returns once the source is there.
        previous: The last calibration of this board, whose states are kept.
        confidence: The probability that the bound covers the next measurement.
        drift_percent: The rms error of an element that is added to the bound as room to drift, in per cent.
        source_distance_m: From the array's centre to the source, in metres. Left out, it is taken to be far.
        echo_path_m: The least that any echo travels further than the direct path, if sweeps are to be gated.
        log: Is given each measurement. If it holds the start of this scan, the last of those angles is
            measured again, and the scan goes on from there unless the array has changed.
        progress: Told of each step.
    """
    if len({np.shape(angle) for angle in angles_deg}) > 1:
        raise InputError("angles_deg must be all angles, or all pairs of azimuth and elevation")
    require_range("angles_deg", angles_deg, -180, 180)
    require_range("confidence", confidence, 0.5, 0.999999)
    require_range("the number of angles", len(angles_deg), LEAST_ANGLES, _MAX_ANGLES)
    if len(measured_azimuths(np.reshape(angles_deg, (len(angles_deg), -1)))) < LEAST_ANGLES:
        raise InputError(f"angles_deg needs {LEAST_ANGLES} different angles or more, at most 30° apart")
    new = with_source(
        Calibration(array=array, method="live", confidence=confidence), source_distance_m, False
    )
    bench = Bench.of(driver)
    log = log or MeasurementLog()
    with bench.measuring(progress) as report:
        # The middle angle comes again at the end, as the fresh measurement that the model must predict.
        angles = [*angles_deg, angles_deg[len(angles_deg) // 2]]
        gate = gate_on(bench, array, echo_path_m, is_needed=True)
        base = scan(bench, gate, new, angles, place_source, previous, log, report)
    snapshots = log.snapshots
    nominal = replace(new, frequency_hz=base.frequency_hz).model()
    try:
        require_our_conventions(replace(new, array=nominal), snapshots)
    except InputError:
        raise MeasurementError(
            "the phases do not follow the source's angle; was the source at each angle? Check sign under "
            "[positioner], phase_sign under [hardware], and which end element 1 is at"
        ) from None
    first, again = (np.nansum(np.abs(snapshots[row].values) ** 2) for row in (len(angles_deg) // 2, -1))
    found = estimate_angles(
        replace(new, array=nominal), snapshots[:-1], progress, abs(np.log(again / first)) / 2
    )
    coupling_db = found.report()["worst_coupling_db"]
    if coupling_db is not None and coupling_db > 0:
        raise MeasurementError("only coupling stronger than the signal fits; was the source at each angle?")
    require_useful(found.radius / len(array) ** 0.5, "was the source at each angle?")
    found = replace(
        found,
        array=array,
        method="live angles",
        created=timestamp(),
        frequency_hz=base.frequency_hz,
        temperature_c=base.temperature_c,
        states=base.states,
        state_error=base.state_error,
        angle_error_deg=bench.angle_error_deg,
        sources_deg=((snapshots[-1].angle_deg, snapshots[-1].elevation_deg),),
        notes=(*base.notes, *found.notes),
    )
    if gate is not None:
        found = gate.noted_in(found, echo_path_m)
    found = with_whole_bound(found, drift_percent)
    if (used := bound_used(found, snapshots[-1])) is None or used > _FRESH_LIMIT:
        raise MeasurementError(
            "the check on fresh measurements failed: the array or the source changed meanwhile"
        )
    return found


def probe(
    driver: Driver | Bench,
    calibration: Calibration,
    angle_deg: float,
    progress: Progress = no_progress,
    *,
    source_distance_m: float | None = None,
    readings: int = 1,
    log: MeasurementLog | None = None,
) -> float:
    """Measure the array, and give its distance from the calibration as a share of the bound.

    Raises `MeasurementError` if there is no source, or too much noise to tell.

    Args:
        driver: Hardware that can measure itself.
        calibration: The calibration to check.
        angle_deg: Where the source is, in degrees from broadside.
        progress: Told of each step.
        source_distance_m: From the array's centre to the source, in metres; left out, or after a slide,
            the calibration's.
        readings: How many readings to average.
        log: Is given the measurement.
    """
    if source_distance_m is not None and calibration.standing_echo is None:
        calibration = with_source(calibration, source_distance_m, False)
    bench = Bench.of(driver)
    bench.place_source(angle_deg, progress)
    angle_deg = bench.stood_at(angle_deg)[0]
    array = calibration.array
    own_hz = calibration.model().frequency_hz
    with bench.measuring(progress) as report:
        source_hz = None if bench.tuner is None else bench.tuner.acquire(search=False)
        if source_hz and own_hz and not same_frequency(source_hz, own_hz):
            raise MeasurementError(
                f"the source has drifted to {source_hz / 1e9:.4f} GHz, "
                f"but the calibration is for {own_hz / 1e9:.4f} GHz"
            )
        gate = gate_on(bench, array, calibration.echo_path_m)
        states = calibration.device_states(bench.beamformer.states)
        read = partial(read_elements, bench, array, states, report, gate, angle_deg)
        taken = [read() for _ in range(readings)]
        # A reading's own estimate of its noise holds the errors of unmeasured states, which repeat exactly.
        noise = taken[0].epsilon(calibration.confidence) / 2**0.5 / max(calibration.radius, 1e-12)
        if noise > 1:
            taken += [read() for _ in range(_LEAST_REPEATS - len(taken))]
    reading, scatter = mean_reading(taken)
    snapshot = snapshot_of(array, reading, angle_deg)
    if log is not None:
        log.begin(calibration, [snapshot])
    used = bound_used(calibration, snapshot)
    if used is None:
        raise MeasurementError(f"the source at {angle_deg:g}° is outside the calibration's sector")
    if not calibration.conducted:
        # A gain that has drifted does more harm where the pattern is stronger than it is toward the source.
        used *= (
            unit_response(calibration, angle_deg) / np.abs(own_patterns(calibration.model(), angle_deg)).max()
        )
    if noise > 1:
        noise *= scatter * ((len(reading.values) - 1) / reading.variance / len(taken)) ** 0.5
    if noise > 1 and used < 1 + noise:
        raise MeasurementError("the probe is too noisy to check the calibration's bound")
    return float(used)


def _has_come_back(previous: Calibration | None, found: Calibration) -> bool:
    """Whether an element is alive whose states or coupling, kept from before, were never measured."""
    if previous is None or (
        previous.sector_deg is None and (previous.states is None or len(previous.states.phase) == 1)
    ):
        return False
    return bool(set(previous.model().failed) - set(found.model().failed))
