"""Ranges of azimuth, elevation and frequency. Azimuths that differ by whole turns are the same."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._units import Integers, Reals, Span
from .directions import AZIMUTH, ELEVATION, FREQUENCY, Directions

_ROUNDING = 1e-12
_TURN = 2 * math.pi
NEAR_POLE = math.radians(80)


@dataclass(frozen=True, eq=False)
class Box:
    """A closed range. `limits` is (3, 2): the lowest and highest along each axis of `Directions`."""

    limits: Reals

    def span(self, two_angles: bool) -> Span:
        """Its angles as a reply shows them."""
        (left, right), (low, high) = np.degrees(self.limits[:FREQUENCY]).round(9).tolist()
        return ((left, right), (low, high)) if two_angles else (left, right)

    def contains(self, directions: Directions) -> np.ndarray:
        """Whether each direction's angles lie in it."""
        (left, right), (low, high) = self.limits[:FREQUENCY]
        azimuth, elevation = directions.coordinates[:, :FREQUENCY].T
        around = (azimuth - left + _ROUNDING) % _TURN <= right - left + 2 * _ROUNDING
        return np.asarray(around & (low - _ROUNDING <= elevation) & (elevation <= high + _ROUNDING))

    def holds(self, inner: "Box | Directions") -> bool:
        """Whether all the angles of another box, or of some directions, lie in it."""
        return not inner.without(self) if isinstance(inner, Box) else bool(self.contains(inner).all())

    def overlaps(self, other: "Box") -> list["Box"]:
        """What the two share, at this one's azimuths. Round the back, they can meet a second time."""
        found = []
        for copy in self._copies_of(other):
            limits = np.maximum(self.limits, copy)
            limits[:, 1] = np.minimum(self.limits[:, 1], copy[:, 1])
            if (limits[:, 0] <= limits[:, 1]).all():
                found.append(Box(limits))
        return found

    def without(self, hole: "Box") -> list["Box"]:
        """Boxes that cover what is left. They keep the hole's edges."""
        parts = [self.limits]
        for copy in self._copies_of(hole):
            parts = [rest for part in parts for rest in _subtract(part, copy)]
        return [Box(part) for part in parts]

    def turned(self, azimuth: float) -> "Box":
        """Moved along azimuth by an angle in radians."""
        return Box(self.limits + np.array([[azimuth], [0], [0]]))

    def grown(self, angle: float, two_angles: bool) -> "Box":
        """With every direction that is within an angle of it, in radians. A negative one shrinks it."""
        steps = np.array([azimuth_stretch(self.limits[ELEVATION]), two_angles, 0]) * angle
        return Box(self.limits + np.outer(steps, [-1, 1]))

    def wrapped(self) -> list["Box"]:
        """The same directions within ±180°: one box, or two if it crosses the back."""
        left, right = self.limits[AZIMUTH]
        if -np.pi - _ROUNDING <= left and right <= np.pi + _ROUNDING:
            return [self]
        parts = Box(np.vstack([[-np.pi, np.pi], self.limits[1:]])).overlaps(self)
        return [part for part in parts if np.ptp(part.limits[AZIMUTH]) > _ROUNDING] or parts

    def _copies_of(self, other: "Box") -> list[Reals]:
        """Its limits at each whole turn at which its azimuths meet ours."""
        left, right = self.limits[AZIMUTH].tolist()
        start, end = other.limits[AZIMUTH].tolist()
        turns = range(math.ceil((left - end) / _TURN), math.floor((right - start) / _TURN) + 1)
        return [other.turned(turn * _TURN).limits if turn else other.limits for turn in turns]


def azimuth_stretch(elevations: Reals) -> float:
    """How much azimuth a small angle spans, at the most. A beam near a pole has all azimuths anyway."""
    return float(1 / np.cos(min(np.abs(elevations).max(), NEAR_POLE)))


def _subtract(box: Reals, hole: Reals) -> list[Reals]:
    if (box[:, 0] > hole[:, 1]).any() or (box[:, 1] < hole[:, 0]).any():
        return [box]
    parts = []
    rest = box.copy()
    for axis, side in itertools.product((AZIMUTH, ELEVATION), (0, 1)):
        if (hole[axis, side] - rest[axis, side]) * (1 - 2 * side) > _ROUNDING:
            part = rest.copy()
            part[axis, 1 - side] = rest[axis, side] = hole[axis, side]
            parts.append(part)
    return parts


def node_indices(counts: np.ndarray) -> tuple[Integers, Integers]:
    """For boxes with `counts` nodes along each axis, (boxes, 3): each node's box, and its indices there.

    The last axis runs fastest.
    """
    counts = counts.astype(np.int32)
    totals = counts.prod(axis=1, dtype=np.int32)
    box_of = np.repeat(np.arange(len(counts)), totals)
    rest = np.arange(len(box_of), dtype=np.int32) - np.repeat(totals.cumsum(dtype=np.int32) - totals, totals)
    indices = np.zeros((3, len(box_of)), dtype=np.int32)
    for axis in (FREQUENCY, ELEVATION):
        if counts[:, axis].max() > 1:
            rest, indices[axis] = np.divmod(rest, np.repeat(counts[:, axis], totals))
    indices[AZIMUTH] = rest
    return box_of, indices.T
