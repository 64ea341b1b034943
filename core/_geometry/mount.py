"""How an array stands on the ground or on a vehicle, and so where the sky lies for it."""

from dataclasses import dataclass

import numpy as np

from .._units import Reals, require_range
from .directions import Directions, from_vectors

_LEVEL_TO_NORTH = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Mount:
    """The way that broadside faces. With no roll, +x is level and +y points up the slope.

    The default faces up, with +x east and +y north.

    Args:
        bearing_deg: Of broadside, in degrees clockwise from north, or from a vehicle's nose.
        height_deg: Of broadside, in degrees above the horizon, or above a vehicle's deck.
        roll_deg: The turn about broadside that takes +x toward +y, in degrees.
    """

    bearing_deg: float = 180.0
    height_deg: float = 90.0
    roll_deg: float = 0.0

    def __post_init__(self) -> None:
        require_range("a mount's bearing and roll", [self.bearing_deg, self.roll_deg], -360, 360)
        require_range("a mount's height", self.height_deg, -90, 90)

    def toward(
        self,
        bearing_deg: float,
        height_deg: float,
        attitude_deg: tuple[float, float, float] = _LEVEL_TO_NORTH,
    ) -> Directions:
        """A point of the sky, as a direction of the array.

        Args:
            bearing_deg: In degrees clockwise from north.
            height_deg: In degrees above the horizon. One over 90° has passed the zenith.
            attitude_deg: A vehicle's heading, pitch and roll in degrees, applied in that order. Positive is
                clockwise from north, nose up, and right side down.
        """
        heading, pitch, roll = attitude_deg
        nose = _unit(heading, pitch)
        deck = _turned(_unit(heading + 90, 0), _unit(heading, pitch + 90), -roll)
        on_vehicle = np.array([deck[0], nose, deck[1]]) @ _unit(bearing_deg, height_deg)
        x, y, z = (self._axes() @ on_vehicle).round(15)
        return from_vectors(x, y, z)

    def in_sky(self, direction: Directions) -> tuple[float, float]:
        """The bearing and the height in degrees of a direction of the array, on the ground.

        Args:
            direction: One direction.
        """
        east, north, up = (direction.unit_vectors[0] @ self._axes()).round(15)
        return float(np.degrees(np.arctan2(east, north)) % 360), float(np.degrees(np.arcsin(up.clip(-1, 1))))

    def _axes(self) -> Reals:
        """A row for each of x, y and z: how far to the right, ahead and up it points."""
        broadside = _unit(self.bearing_deg, self.height_deg)
        up_slope = _unit(self.bearing_deg, self.height_deg + 90)
        return np.array([*_turned(np.cross(up_slope, broadside), up_slope, self.roll_deg), broadside])


def _unit(bearing_deg: float, height_deg: float) -> Reals:
    """East, north and up."""
    bearing, height = np.radians([bearing_deg, height_deg])
    return np.array([np.sin(bearing) * np.cos(height), np.cos(bearing) * np.cos(height), np.sin(height)])


def _turned(first: Reals, second: Reals, angle_deg: float) -> tuple[Reals, Reals]:
    """Two axes, after a turn that takes the first toward the second."""
    cosine = np.cos(np.radians(angle_deg))
    sine = np.sin(np.radians(angle_deg))
    return cosine * first + sine * second, cosine * second - sine * first
