"""Has the source been carried aside? Gains from there would swing every beam by as much."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from beamctl.calibration import Calibration, Snapshot, moved_source_deg

_SQUINT = 10
"""The most that a feed turns the beam, in sine for each relative change of frequency: a serpentine's."""


def moved_source(earlier: Calibration, later: Calibration | Snapshot, squint: float = 0.0) -> str | None:
    """The finding, if a slope of more than `squint` in sine is all that sets the two apart."""
    if (moved := moved_source_deg(earlier, later)) is None:
        return None
    stated = (
        later.sources_deg[0] if isinstance(later, Calibration) else (later.angle_deg, later.elevation_deg)
    )
    if np.abs(np.sin(np.radians(moved)) - np.sin(np.radians(stated))).max() <= squint:
        return None
    where = f"{moved[0]:.1f}°, elevation {moved[1]:.1f}°" if earlier.array.is_planar else f"{moved[0]:.1f}°"
    return (
        f"the source seems to have moved to {where}, since the phases have changed by a slope alone; "
        "put it back and calibrate, or calibrate with its true angle, or in full to aim the beams anew"
    )


def moved_since_other_frequency(others: Iterable[Calibration], first: Calibration) -> str | None:
    """For a frequency's first gains, against those that are nearest to it."""
    frequency_hz = first.model().frequency_hz or 1

    def apart(other: Calibration) -> float:
        return abs((other.model().frequency_hz or 1) / frequency_hz - 1)

    usable = (each for each in others if each.mixing is not None and len(each.array) == len(first.array))
    if (nearest := min(usable, key=apart, default=None)) is None:
        return None
    return moved_source(replace(nearest, frequency_hz=frequency_hz), first, _SQUINT * apart(nearest))
