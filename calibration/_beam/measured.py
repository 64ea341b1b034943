"""A beam's pattern as it was measured, and the figures that its points give."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes, Reals, to_db

_FALSE_ALARM = 1e-3
"""The chance that noise alone puts any point of a true pattern beyond its allowance."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPattern:
    """Levels at n directions.

    Args:
        angle_deg: The source's θ, or azimuth, in degrees, shaped (n,).
        elevation_deg: Its elevation in degrees, shaped (n,).
        level: The magnitude of the array's output, in any unit, shaped (n,).
        noise: The rms magnitude of the noise on one point, in that unit.
        freedom: From how many complex samples `noise` is known.
        drift: By what share the level of the beam's peak changed during the measurement.
        source_deg: If the beam was swept past a fixed source, where that was, in degrees. The angles are then
            those to which the beam was steered.
        weights: In that case, the weights at each point, shaped (n, N).
        left_out: How many more points its file had.
        angle_error_deg: How far the turntable may have stood from those angles, in degrees.
        echo_leak: The share of an echo that is left in the levels, if they were gated.
    """

    angle_deg: Reals
    elevation_deg: Reals
    level: Reals
    noise: float
    freedom: float = 1e6
    drift: float = 0.0
    source_deg: float | None = None
    weights: Complexes | None = None
    left_out: int = 0
    angle_error_deg: float = 0.0
    echo_leak: float = 1.0

    @property
    def noise_bound(self) -> float:
        """What noise stays under at every point: the tail of Rayleigh's law, for an estimated scale."""
        chances = len(self.level) / _FALSE_ALARM
        return float(self.noise * np.sqrt(self.freedom * np.expm1(np.log(chances) / self.freedom)))

    def cut(self, elevation_deg: float) -> tuple[Reals, Reals]:
        """The rising azimuths and the levels of the points that lie nearest to an elevation.

        Args:
            elevation_deg: In degrees.
        """
        apart = np.abs(self.elevation_deg - elevation_deg)
        rows = np.flatnonzero(apart <= apart.min() + 1e-6)
        angles, first = np.unique(self.angle_deg[rows], return_index=True)
        return angles, self.level[rows[first]]


def peak_and_width(angles: Reals, levels: Reals) -> tuple[float, float | None]:
    """Of a cut, in degrees. There is no width unless it falls to half power on both sides."""
    top = int(levels.argmax())
    levels_db = to_db(levels)
    peak_deg = float(angles[top])
    peak_db = levels_db[top]
    if 0 < top < len(angles) - 1:
        curvature, slope, middle = np.polyfit(
            angles[top - 1 : top + 2] - peak_deg, levels_db[top - 1 : top + 2], 2
        )
        if curvature < 0:
            peak_deg = peak_deg - slope / (2 * curvature)
            peak_db = middle - slope**2 / (4 * curvature)
    edges = []
    half_db = peak_db - 3.0103
    for way in (slice(top, None, -1), slice(top, None)):
        if not len(under := np.flatnonzero(levels_db[way] < half_db)) or not under[0]:
            return float(peak_deg), None
        pair = [under[0], under[0] - 1]
        edges.append(np.interp(half_db, levels_db[way][pair], angles[way][pair]))
    return float(peak_deg), float(edges[1] - edges[0])
