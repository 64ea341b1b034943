"""Following a timed list. Each step is asked for ahead of time, and the daemon writes it when it is due."""

import bisect
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from beamctl.calibration import Waypoint
from beamctl.core import InfeasibleError, InputError, Progress

from .._client.wire import Plain
from .tracker import Tracker, cause_of

_FIRST_LEAD_S = 0.5
_LONGEST_LEAD_S = 8.0
"""A step is asked for this long ahead, or twice as long as any has taken. Other changes wait meanwhile."""


def follow(
    tracker: Tracker, waypoints: Sequence[Waypoint], stop: threading.Event, progress: Progress
) -> Plain:
    """To its end, or until `stop` is set. Gives what became of its steps."""
    _require_usable(tracker, waypoints)
    times = [waypoint.time_s for waypoint in waypoints]
    clock = _clock_of(waypoints)
    lead_s = _FIRST_LEAD_S
    lateness_s = []
    deployment = None
    index = skipped = 0
    while index < len(times):
        progress("tracking" if index else "waiting for the first step", index / len(times))
        if stop.wait(np.clip(times[index] - lead_s - clock(), 0, 1)):
            break
        if times[index] - clock() > lead_s:
            continue
        present = max(bisect.bisect_right(times, clock()) - 1, index)
        skipped += present - index
        ahead_s = times[present] - clock()
        delay_s = float(np.clip(ahead_s, 0, lead_s))
        if step := _step(tracker, waypoints[present], delay_s):
            deployment = step
            lateness_s.append(step["late_s"] + delay_s - ahead_s)
            lead_s = min(max(lead_s, 2 * (delay_s - step["spare_s"])), _LONGEST_LEAD_S)
        index = present + 1
    tracker.end()
    _require_followed(tracker)
    median_s, high_s = np.percentile(lateness_s, [50, 99]).tolist() if lateness_s else (None, None)
    counts = {"steps": len(times), "written": tracker.written, "held": tracker.held, "skipped": skipped}
    return counts | {"late_median_s": median_s, "late_99_s": high_s, "deployment": deployment}


def _require_usable(tracker: Tracker, waypoints: Sequence[Waypoint]) -> None:
    if waypoints[-1].is_dated and waypoints[-1].time_s < time.time():
        ended = datetime.fromtimestamp(waypoints[-1].time_s, UTC)
        raise InputError(f"this track ended at {ended:%Y-%m-%d %H:%M:%S} UTC; check its dates and their zone")
    if names := {waypoint.name for waypoint in waypoints if waypoint.name}:
        tracker.require_beams(names)
    else:
        tracker.deployed_direction()


def _clock_of(waypoints: Sequence[Waypoint]) -> Callable[[], float]:
    """A list with no dates starts as soon as its first step can be on time."""
    if waypoints[0].is_dated:
        return time.time
    start = time.monotonic() + _FIRST_LEAD_S
    return lambda: time.monotonic() - start


def _step(tracker: Tracker, waypoint: Waypoint, delay_s: float) -> Plain | None:
    if waypoint.sky_deg is not None:
        return tracker.to_sky(waypoint.sky_deg, waypoint.attitude_deg, delay_s=delay_s)
    if waypoint.steer_deg is not None:
        return tracker.to_angle(waypoint.steer_deg, delay_s)
    return tracker.to_beam(str(waypoint.name), delay_s)


def _require_followed(tracker: Tracker) -> None:
    """A pass may well end where the array cannot point. Any other refusal at its end is a failure."""
    refusal = tracker.refusal
    if refusal is None or (tracker.written and isinstance(refusal, InfeasibleError | InputError)):
        return
    outcome = (
        f"the track ended on a held beam, after {tracker.written} steps"
        if tracker.written
        else "no step was written"
    )
    raise type(refusal)(f"{outcome}: {cause_of(refusal)}")
