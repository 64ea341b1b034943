"""What every format of recording gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.core import Reals


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of a recording with one frequency, and the source in one place."""

    name: str
    block: Callable[[int, int], np.ndarray]
    """From a start and a count, that many rows of all channels."""
    samples: int
    channels: int
    frequency_hz: float | None = None
    bearing_deg: tuple[float, float] | None = None
    """As SigMF has it: clockwise from boresight, and above the horizon."""
    geometry_m: Reals | None = None
    """As SigMF has it: boresight is +x, and up is +z."""
    measured_at: float | None = None
    remarks: tuple[str, ...] = ()
    """What was left out of it."""
