"""Which directions a scan covers. `angles` are rows of azimuth and elevation, in degrees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Array, Directions, InputError, Reals, Span

from .._measurements import Snapshot

LEAST_ANGLES = 7
"""With fewer, leaving one out leaves too little to fit coupling to."""
_WIDEST_GAP_DEG = 30.0
"""Across a wider gap, the coupling between neighbours can turn by a quarter of a cycle unseen."""
SAME_DEG = 0.3
"""Directions this close are repeats, as a turntable's encoder reads them."""
_JITTER_DEG = 3.0
"""The cosine of this elevation is within 0.14 % of 1, which is under the noise of a good scan."""
_MAX_REPEATS = 8
"""Repeats of a direction are left out together, at a cost that grows as the cube of their number."""
_MAX_KNOTS = 61
"""Of a bound's profile. The proof divides its boxes at each."""


@dataclass(frozen=True, eq=False)
class Sector:
    """The directions that a scan speaks for."""

    span: Span
    knots: Reals
    """Azimuths, at and between the measured ones."""
    elevations: Reals
    """The same for elevations; 0 alone for an array in one angle."""

    @property
    def points(self) -> Reals:
        """Every knot at every elevation."""
        return np.stack(np.meshgrid(self.knots, self.elevations, indexing="ij"), axis=-1).reshape(-1, 2)


def sector_of(array: Array, angles: Reals) -> Sector:
    """A scan that goes all the way round closes the circle."""
    azimuths = measured_azimuths(angles)
    if len(azimuths) < 2:
        raise InputError("too few angles agree with each other")
    ends = float(azimuths[0]), float(azimuths[-1])
    if 360 - np.ptp(azimuths) <= np.diff(azimuths).max() + SAME_DEG:
        ends = -180.0, 180.0
    knots = np.linspace(*ends, min(2 * len(azimuths) - 1, _MAX_KNOTS))
    if not array.is_planar:
        return Sector(ends, knots, np.zeros(1))
    rows = _filled_elevations(angles)
    elevations = np.linspace(rows[0], rows[-1], min(2 * len(rows) - 1, _MAX_KNOTS // 2))
    return Sector((ends, (float(rows[0] - 1e-3), float(rows[-1] + 1e-3))), knots, elevations)


def directions_of(snapshots: Sequence[Snapshot]) -> Reals:
    """Azimuth, within ±180°, and elevation of each snapshot."""
    angles = np.array([(s.angle_deg, s.elevation_deg) for s in snapshots], dtype=float)
    angles[:, 0] = np.where(np.abs(angles[:, 0]) > 180, (angles[:, 0] + 180) % 360 - 180, angles[:, 0])
    return angles


def on_the_cut(array: Array, snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """For an array in one angle, elevations that only jitter about its cut are taken to lie on it."""
    if array.is_planar or any(abs(each.elevation_deg) > _JITTER_DEG for each in snapshots):
        return list(snapshots)

    def moved(snapshot: Snapshot) -> Snapshot:
        azimuth = snapshot.angle_deg
        if array.is_line and snapshot.elevation_deg and abs(azimuth) <= 90:
            # A line's phases depend on one direction cosine alone.
            along = Directions.from_degrees(azimuth, snapshot.elevation_deg).unit_vectors[0, 0]
            azimuth = float(np.degrees(np.arcsin(along)))
        return replace(snapshot, angle_deg=azimuth, elevation_deg=0.0)

    return list(map(moved, snapshots))


def measured_azimuths(angles: Reals) -> Reals:
    """The longest stretch of distinct azimuths with no gap so wide that something could hide in it."""
    azimuths = np.unique(_merged(angles)[:, 0])
    gaps = np.flatnonzero(np.diff(azimuths) > _WIDEST_GAP_DEG + SAME_DEG)
    return max(np.split(azimuths, gaps + 1), key=len)


def _merged(angles: Reals) -> Reals:
    """Each angle replaced by the mean of those that repeat it."""
    merged = angles.astype(float)
    for column in merged.T:
        start = -np.inf
        for value in np.unique(column):
            if value > start + SAME_DEG:
                start = value
                repeats = (column >= value) & (column <= value + SAME_DEG)
                column[repeats] = column[repeats].mean().round(9)
    return merged


def direction_count(angles: Reals) -> int:
    return len(np.unique(_merged(angles), axis=0))


def _filled_elevations(angles: Reals) -> Reals:
    """Those of the box that the directions fill. Two cuts do not: they cannot show diagonal coupling."""
    axes = measured_azimuths(angles), measured_azimuths(angles[:, ::-1])
    inside = np.stack(np.meshgrid(*(np.linspace(axis[0], axis[-1], 15) for axis in axes)), -1).reshape(-1, 2)
    holes = np.linalg.norm(inside[:, None] - angles, axis=2).min(axis=1)
    pitch = np.hypot(*(np.diff(axis).max(initial=0) for axis in axes))
    scatter = np.sqrt(np.ptp(axes[0]) * np.ptp(axes[1]) / direction_count(angles))
    if holes.max() > max(0.75 * float(pitch), min(2 * float(scatter), _WIDEST_GAP_DEG)):
        raise InputError(
            f"nothing was measured within {holes.max():.0f}° of {inside[holes.argmax()].round().tolist()}; "
            "a planar array needs source directions that fill a range of azimuth and elevation"
        )
    return axes[1]


def repeat_groups(angles: Reals) -> np.ndarray:
    """Rows to leave out together: those of one direction, a few at a time."""
    same = np.unique(_merged(angles), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(same, kind="stable")
    repeat = np.empty(len(same), dtype=int)
    repeat[order] = np.arange(len(same)) - np.searchsorted(same[order], same[order])
    return np.asarray(same + len(same) * (repeat // _MAX_REPEATS))


def spread_out(angles: Reals, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows in different directions, as far apart as can be; and each row's twin among those, or −1."""
    toward = Directions.from_degrees(*angles.T).unit_vectors
    rows: list[int] = []
    nearest = np.full(len(angles), np.inf)
    twins = np.full(len(angles), -1)
    while len(rows) < most and nearest.max() > np.radians(SAME_DEG):
        row = int(nearest.argmax())
        apart = np.linalg.norm(toward - toward[row], axis=1)
        twins[(apart <= np.radians(SAME_DEG)) & (apart < nearest)] = len(rows)
        rows = [*rows, row]
        nearest = np.minimum(nearest, apart)
    return np.array(rows), twins
