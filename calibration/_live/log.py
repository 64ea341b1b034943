"""The raw measurements of a live calibration."""

from .._measurements import Snapshot
from .._record.calibration import Calibration


class MeasurementLog:
    """A live calibration adds to it as it goes. A scan that is given an unfinished one goes on from there.

    Override its methods to keep it on a disk.
    """

    def __init__(self) -> None:
        self.base: Calibration | None = None
        """What had been measured before the first snapshot: the source's frequency, and the states."""
        self.snapshots: list[Snapshot] = []

    def begin(self, base: Calibration, snapshots: list[Snapshot]) -> None:
        """Replace all that it holds.

        Args:
            base: What has been measured so far, but the snapshots.
            snapshots: Those that still count.
        """
        self.base = base
        self.snapshots = list(snapshots)

    def add(self, snapshot: Snapshot) -> None:
        """Keep one more.

        Args:
            snapshot: Every element's response at one angle.
        """
        self.snapshots.append(snapshot)
