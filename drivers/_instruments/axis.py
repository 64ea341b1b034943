"""One axis of a rotator: from the source's angle to a reading that lies between its end stops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

_TURNS_DEG = (0, 360, -360)


@dataclass(frozen=True)
class Axis:
    """One axis of a rotator, which reads zero_deg + sign · (the source's angle).

    Args:
        sign: 1, or −1 if the source's angle falls as the rotator's rises.
        zero_deg: The rotator's reading with the source at broadside, in degrees.
        travel_deg: The lowest and highest reading that it may be sent to, in degrees.
    """

    sign: int = 1
    zero_deg: float = 0.0
    travel_deg: tuple[float, float] = (-180.0, 180.0)

    def reading(self, angle_deg: float) -> float | None:
        """For an angle of the source; None if that is beyond its travel.

        Args:
            angle_deg: In degrees from broadside.
        """
        return next((zero + self.sign * angle_deg for zero in zeros_for(self, [angle_deg])), None)


def zeros_for(axis: Axis, angles_deg: Sequence[float]) -> list[float]:
    """The readings of broadside, whole turns apart, about which all these angles lie within the travel."""
    low, high = axis.travel_deg
    zeros = [axis.zero_deg + turn for turn in _TURNS_DEG]
    return [zero for zero in zeros if all(low <= round(zero + axis.sign * a, 6) <= high for a in angles_deg)]


def within(axis: Axis, limits_deg: tuple[float, float]) -> Axis:
    """With no travel beyond a rotator's own. On a compass scale, the usual travel lies about `zero_deg`."""
    low, high = axis.travel_deg
    if axis.travel_deg == Axis.travel_deg and limits_deg[0] >= 0:
        middle = axis.zero_deg if axis.zero_deg >= 0 else axis.zero_deg + 360
        low += middle
        high += middle
    return replace(axis, travel_deg=(max(low, limits_deg[0]), min(high, limits_deg[1])))
