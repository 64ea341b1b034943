"""A calibration is as old as its measurements, however lately they were estimated."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .._measurements import Snapshot, Sweep
from .._record.calibration import Calibration
from .._record.record import timestamp


def dated(
    found: Calibration, used: Sequence[Snapshot | Sweep], choose: Callable[[list[float]], float]
) -> Calibration:
    """With the time that `choose` picks. Measurements that have none count as new."""
    times = [each.measured_at for each in used if each.measured_at is not None]
    return replace(found, created=timestamp(choose(times))) if times else found
