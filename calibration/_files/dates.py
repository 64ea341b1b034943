"""When a file's measurements were made."""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from .._measurements import Measurements, Snapshot, Sweep
from .options import ReadOptions


def seconds_of(cells: Sequence[str]) -> list[float] | None:
    """Since 1970, if every cell is a date in ISO 8601. One with no zone is in local time."""
    try:
        moments = {cell: datetime.fromisoformat(cell).timestamp() for cell in set(cells) if "-" in cell}
        return [moments[cell] for cell in cells]
    except (KeyError, ValueError, OverflowError, OSError):
        return None


def dated_by(found: Measurements, paths: Sequence[Path], options: ReadOptions) -> Measurements:
    """Nothing was measured after its file was written. A run in several files is as old as the first."""
    written = min(time.time(), *(path.stat().st_mtime for path in paths))

    def moment(stated: float | None) -> float:
        if options.measured is not None:
            return options.measured.timestamp()
        return written if stated is None else min(stated, written)

    runs: list[Snapshot | Sweep] = [*found.snapshots, *found.sweeps]
    read = found.read
    if options.measured is None and read and any(run.measured_at is None for run in runs):
        read = (
            f"{read[0]}; dated as the file is, {datetime.fromtimestamp(written):%Y-%m-%d %H:%M}",
            *read[1:],
        )
    return replace(
        found,
        read=read,
        snapshots=tuple(replace(each, measured_at=moment(each.measured_at)) for each in found.snapshots),
        sweeps=tuple(replace(each, measured_at=moment(each.measured_at)) for each in found.sweeps),
    )
