"""A factor on a limit that changes with one angle: the slope of a mask, or the shape of a covered sector."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._geometry.box import NEAR_POLE
from .._geometry.directions import AZIMUTH, ELEVATION, FREQUENCY, Directions, wrapped
from .._units import Reals, from_db
from .shapes import Cover, Envelope


@dataclass(frozen=True, eq=False)
class Profile:
    """`factor` is of `angle`, in degrees, and that of coordinates (n, 3). It has no minimum but at `dips`."""

    angle: Callable[[Reals], Reals]
    factor: Callable[[Reals], Reals]
    axis: int | None
    """The one axis along which the angle changes, if there is only one."""
    dips: tuple[float, ...] = ()
    shift: float = 0.0
    """How far the whole pattern may lie from its angles, in radians. A limit is its strictest within that."""
    is_lower_limit: bool = False
    starts_at: float = -np.inf
    """The angle under which there is no limit."""

    def at(self, points: Reals) -> Reals:
        """The factor at coordinates (n, 3)."""
        if self.shift:
            return self.extremes(points, 0 * points)[self.is_lower_limit]
        angles = self.angle(points)
        return np.where(angles < self.starts_at, np.inf, self.factor(angles))

    def extremes(self, corners: Reals, sides: Reals) -> tuple[Reals, Reals]:
        """The least factor in each of some cells; and the greatest, if it has no maximum inside."""
        width = np.hypot(*sides.T[:FREQUENCY]) if self.axis is None else sides[:, self.axis]
        shift: Reals | float = self.shift
        if self.axis == AZIMUTH:
            elevations = np.abs(corners[:, ELEVATION] + sides[:, ELEVATION] / 2) + sides[:, ELEVATION] / 2
            shift = self.shift / np.cos(elevations.clip(0, NEAR_POLE))
        middle = self.angle(corners + sides / 2)
        reach = np.degrees(width / 2 + shift)
        first = np.maximum(middle - reach, self.starts_at)
        last = middle + reach
        ends = self.factor(first), self.factor(last)
        least = np.minimum(*ends)
        for dip in self.dips:
            inside = (first <= dip) & (dip <= last)
            least[inside] = np.minimum(least[inside], self.factor(np.array([dip])))
        return np.where(last < first, np.inf, least), np.maximum(*ends)


def from_first_angle(profile: Profile, envelope: Envelope) -> Profile:
    """An envelope's profile, with no limit nearer to the beam than its first point."""
    return replace(profile, starts_at=envelope.points[0][0])


def envelope_profile(envelope: Envelope, steer: Directions) -> Profile:
    """It is 1 at the envelope's lowest point."""
    angles, levels = np.transpose(envelope.points)
    dips = angles[1:-1][(levels[1:-1] <= levels[:-2]) & (levels[1:-1] <= levels[2:])]

    toward = steer.unit_vectors

    def spaced(angle: Reals) -> Reals:
        return np.log(np.maximum(angle, 1e-9)) if envelope.between == "log" else angle

    def off_beam(points: Reals) -> Reals:
        chords = np.sqrt((Directions(points).unit_vectors - toward) ** 2 @ np.ones(3))
        return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))))

    def factor(angle: Reals) -> Reals:
        return np.asarray(from_db(np.interp(spaced(angle), spaced(angles), levels - levels.min())))

    if envelope.angles == "azimuth":
        return Profile(lambda points: wrapped(points).azimuth_deg, factor, AZIMUTH, tuple(dips))
    return Profile(off_beam, factor, None, tuple(dips))


def cover_profile(cover: Cover, top_db: float) -> Profile:
    """Its shape. `top_db` is the highest `level_db` of the beam's sectors, which stands for 1."""
    axis = cover.axis
    horizon = cover.horizon_deg
    ends = np.array([np.ravel(end)[axis] for end in (cover.from_deg, cover.to_deg)], dtype=float)

    def shape(angle: Reals) -> Reals:
        if horizon is not None:
            return np.asarray(1 / np.abs(np.sin(np.radians(angle.clip(*ends) - horizon))))
        return np.asarray(from_db(np.interp(angle, ends, [0, cover.slope_db])))

    def angle(points: Reals) -> Reals:
        return np.asarray((np.degrees(points[:, axis]) - ends.mean() + 180) % 360 - 180 + ends.mean())

    scale = from_db(cover.level_db - top_db) / shape(ends).max()
    return Profile(angle, lambda angles: scale * shape(angles), axis)
