"""Reading every element at many source angles, and going on with a scan that was interrupted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.core import Angle, Progress, same_frequency
from beamctl.drivers import Bench

from .._estimators.reading import Reading
from .._estimators.statistics import relative_distance
from .._measurements import Snapshot
from .._record.calibration import Calibration
from .log import MeasurementLog
from .reader import LiveGate
from .steps import prepared, read_twice_if_need_be, snapshot_of, unless_any_was_dead

_UNCHANGED = 0.005
"""The rms change of an element, beyond the noise, up to which two parts of a scan are of one array."""


def scan(
    bench: Bench,
    gate: LiveGate | None,
    new: Calibration,
    angles_deg: Sequence[Angle],
    place_source: Callable[[Any], None],
    previous: Calibration | None,
    log: MeasurementLog,
    progress: Progress,
) -> Calibration:
    """A new record. The log then has a snapshot at each angle."""
    array = new.array

    def at(index: int) -> Progress:
        where = ", ".join(f"{a:g}°" for a in np.ravel(angles_deg[index]))
        count = len(angles_deg)
        return lambda step, share: progress(f"{step} at {where}", (index + (share or 0)) / count)

    def read(base: Calibration, index: int) -> Reading:
        states = base.device_states(bench.beamformer.states)
        return read_twice_if_need_be(bench, array, states, at(index), gate, angles_deg[index])

    if gate is not None:
        # The direct path is found where the elements hear it best.
        place_source(angles_deg[-1])
        read(new, len(angles_deg) - 1)

    done = log.snapshots[: len(angles_deg) - 1] if log.base is not None else []
    kept = unless_any_was_dead(previous, array)
    place_source(angles_deg[last := max(len(done) - 1, 0)])
    base = prepared(bench, new, log.base or kept, at(last))
    if done and log.base is not None:
        factor = _level_change(done[-1], read(base, last), array.live)
        is_unchanged = factor is not None and same_frequency(
            base.frequency_hz or 1, log.base.frequency_hz or 1
        )
        # Elements that have moved across one direction show from another, or on a plane from a third.
        for index in sorted({last // 2, 0 if array.is_planar else last} - {last}):
            if is_unchanged:
                place_source(angles_deg[index])
                is_unchanged = _level_change(done[index], read(base, index), array.live) is not None
        if is_unchanged and factor is not None:
            done = [replace(each, values=each.values * factor) for each in done]
            base = replace(base, notes=(f"the scan was interrupted, and went on after {len(done)} angles",))
        else:
            done = []
            base = replace(base, notes=("the array had changed, so the scan was begun again",))
            place_source(angles_deg[0])
    log.begin(base, done)
    for index in range(len(done), len(angles_deg)):
        if index:
            place_source(angles_deg[index])
        log.add(snapshot_of(array, read(base, index), bench.stood_at(angles_deg[index])))
    return base


def _level_change(before: Snapshot, now: Reading, live: np.ndarray) -> float | None:
    """The factor on the source's level; None if anything else has changed."""
    old = before.values[live]
    magnitudes = np.abs(now.values)
    apart = relative_distance(old, now.values, np.maximum(magnitudes, np.median(magnitudes)))
    if apart > now.epsilon(0.999) + _UNCHANGED * len(old) ** 0.5:
        return None
    return float(np.linalg.norm(magnitudes) / np.linalg.norm(old))
