"""Measuring the gains while the operator slides the source."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.core import (
    Array,
    InputError,
    Progress,
    from_db,
    no_progress,
    require_range,
    to_db,
)
from beamctl.drivers import Bench, Driver

from .._estimators.reading import calibration_from
from .._estimators.renewal import at_unit_gain
from .._estimators.slide import Slide
from .._record.calibration import Calibration
from .._record.source import with_source
from .elements import FreshCheckError, read_elements
from .log import MeasurementLog
from .steps import (
    bounded_gains,
    prepared,
    read_twice_if_need_be,
    snapshot_of,
    unless_any_was_dead,
)

_LEAST_SLIDE = 1.4
"""The level then falls by 3 dB, which tells where the source is."""


def calibrate_slide(
    driver: Driver | Bench,
    array: Array,
    slide_m: tuple[float, float],
    slide: Callable[[Callable[[], None]], None],
    angle_deg: float = 0.0,
    previous: Calibration | None = None,
    *,
    confidence: float = 0.99,
    drift_percent: float = 1.0,
    log: MeasurementLog | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Measure the gains while the source slides along one direction.

    That removes the echoes, and measures them.

    Args:
        driver: Hardware that can measure itself.
        array: The array as it was designed.
        slide_m: From the array's centre to where the source is now, and to where it will be left, in metres.
        slide: Has the source slid there. Until it has arrived, it keeps calling its argument, which takes a
            reading.
        angle_deg: The source's direction, in degrees from broadside.
        previous: The last calibration of this board. All is kept of it that `calibrate` would keep.
        confidence: The probability that the bound covers the next measurement.
        drift_percent: The rms error of an element that is added to the bound as room to drift, in per cent.
        log: Is given the last measurement.
        progress: Told of each step.
    """
    require_range("angle_deg", angle_deg, -180, 180)
    require_range("confidence", confidence, 0.5, 0.999999)
    new = Calibration(array=array, method="live slide", confidence=confidence)
    for distance_m in slide_m:
        new = with_source(new, distance_m, False)
    if max(slide_m) < _LEAST_SLIDE * min(slide_m):
        raise InputError(f"a slide must change the source's distance by a factor of {_LEAST_SLIDE:g} or more")
    bench = Bench.of(driver)
    bench.place_source(angle_deg, progress)
    angle_deg = bench.stood_at(angle_deg)[0]
    with bench.measuring(progress) as report:
        kept = unless_any_was_dead(previous, array)
        base = prepared(bench, replace(new, angle_error_deg=bench.angle_error_deg), kept, report)
        at_unit_gain(base, angle_deg)  # refuses a source that the scan cannot speak for
        states = base.device_states(bench.beamformer.states)
        readings = [read_twice_if_need_be(bench, array, states, report, None, angle_deg)]

        def read_on_the_way() -> None:
            # A reading fails its own check if the hand jerks, and the next one serves as well.
            with contextlib.suppress(FreshCheckError):
                readings.append(read_elements(bench, array, states, lambda *_: report("sliding", None)))

        slide(read_on_the_way)
        readings.append(last := read_elements(bench, array, states, report))
    if log is not None:
        log.begin(base, [snapshot_of(array, last, angle_deg)])
    slid = Slide.of(base, angle_deg, slide_m[0], [each.values for each in readings])
    direct = last.values / slid.standing_echo
    found = calibration_from(replace(last, values=direct), angle_deg, base)
    standing = np.ones(len(array), dtype=complex)
    standing[array.live] = slid.standing_echo
    room_db = float(np.ceil(10 * to_db(slid.room)) / 10)
    found = replace(
        found, room_db=room_db, echo_leak=float(slid.left / from_db(room_db)), standing_echo=standing
    )
    return bounded_gains(found, last, kept, drift_percent)
