"""Sources other than the one for calibrating: interferers, and signals that are wanted."""

import time
from dataclasses import dataclass, field

from beamctl.core import require_range


@dataclass(frozen=True)
class Emitter:
    """A far source. It is independent of every other, and stays where it is when the turntable moves.

    Args:
        angle_deg: θ, or azimuth, in degrees.
        level_db: Against the calibration source, in dB.
        elevation_deg: In degrees.
        is_noise: Whether it sends Gaussian noise, and not a tone of a frequency of its own.
        rate_deg_s: How fast its azimuth moves, in degrees a second, from when it is made.
        echo_db: A second path of the same signal, against the first, in dB.
        echo_deg: That path's azimuth less the first's, in degrees.
    """

    angle_deg: float
    level_db: float = 0.0
    elevation_deg: float = 0.0
    is_noise: bool = False
    rate_deg_s: float = 0.0
    echo_db: float | None = None
    echo_deg: float = 35.0
    _since: float = field(default_factory=time.monotonic, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_range("a source's angles", [self.angle_deg, self.echo_deg], -360, 360)
        require_range("a source's elevation", self.elevation_deg, -90, 90)
        require_range("a source's level in dB", self.level_db, -200, 100)
        require_range("its echo in dB", self.echo_db or 0, -200, 0)
        require_range("its rate in degrees a second", self.rate_deg_s, -1000, 1000)

    def angle_now_deg(self) -> float:
        """Its azimuth."""
        return self.angle_deg + self.rate_deg_s * (time.monotonic() - self._since)
