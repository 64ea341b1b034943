"""Where the mask leaves the main beam free.

A main lobe that the operator did not give follows the weights, within a fixed *room*. The mask is sampled
in the room too, and samples inside the current main lobe are inactive.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._errors import InputError
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, FREQUENCY, Directions
from .._model.response import Model
from .._request.fan import Fan
from .._request.flank import Flank
from .._request.mainlobe import as_replied, boxes_of_widths, usual_half_width, widest_half_width
from .._request.shaped_lobes import Lobed, NaturalLobes, has_chosen_lobes, with_lobes_of_width
from .._request.target import Target
from .._units import Complexes, from_db
from . import effort

_NARROWEST = 0.5
"""In lobes. Narrower than this, no beam is down by half its power."""
_OVERLAP = 0.3
"""In lobes. The samples of the room reach this far out of it, so that no peak falls on a seam."""
_DIFFERENCE_WIDER = 0.7
"""In lobes: a Bayliss pattern's first null lies about this far beyond that of a Taylor pattern."""


class Inside(Protocol):
    """Tells which of some directions lie in a main lobe."""

    def __call__(
        self, weights: Complexes | None, beyond: float = 0.0, at_shoulders: bool = True
    ) -> np.ndarray:
        """That of some weights, or for None a usual one. A chosen one reaches `beyond` lobes further.

        Solvers end a pencil beam `at_shoulders`, so that they make none. A certificate does not mind them.
        """


class MainLobe(Protocol):
    """The main lobe of one problem."""

    @property
    def room(self) -> Lobed:
        """The most that it can be."""

    @property
    def sampled(self) -> list[Box]:
        """Where the mask applies to some weights and not to others."""

    @property
    def peak_boxes(self) -> list[Box]:
        """Where the beam's peak can be."""

    def inside(self, directions: Directions) -> Inside:
        """For directions that are tested many times."""

    def flank(self, weights: Complexes) -> Flank | None:
        """That of some weights, if a shoulder on it would end the main lobe."""

    def of(self, target: Target, weights: Complexes) -> Lobed:
        """The one that a certificate of some weights states, under the target's levels."""


def main_lobe_of(model: Model, target: Target, floor: float, usual_db: float, widen: float) -> MainLobe:
    """A usual lobe suits the level `usual_db`, with errors of `floor`. `widen` scales a chosen one's room."""
    usual = usual_half_width(floor, usual_db, model.array.is_planar)
    widest = widen * widest_half_width(floor)
    if not target.is_shaped:
        given = target.given_mainlobe
        return GivenLobe((target, given)) if given else PencilLobe(model, target, usual, widest)
    if not has_chosen_lobes(target):
        return GivenLobe(with_lobes_of_width(target, usual))
    wider = 0 if target.cover else _DIFFERENCE_WIDER
    return ShapedLobes(model, target, usual + wider, widest + wider)


@dataclass(frozen=True, eq=False)
class GivenLobe:
    """The operator's own."""

    room: Lobed

    @property
    def sampled(self) -> list[Box]:
        return []

    @property
    def peak_boxes(self) -> list[Box]:
        target, box = self.room
        return target.holes(box)

    def inside(self, directions: Directions) -> Inside:
        return lambda weights, beyond=0.0, at_shoulders=True: np.zeros(len(directions), dtype=bool)

    def flank(self, weights: Complexes) -> None:
        return None

    def of(self, target: Target, weights: Complexes) -> Lobed:
        lobed, box = self.room
        return replace(target, cover=lobed.cover), box


class PencilLobe:
    """It ends at the first minimum on each ray out from the beam's middle."""

    def __init__(self, model: Model, target: Target, usual: float, half_width: float) -> None:
        proven = target.within(model.uncertainty.residual.sector_deg).sector
        while True:
            widths = [half_width, half_width + _OVERLAP, max(half_width / 2, 1)]
            limits, surroundings, core = boxes_of_widths(target, widths)
            room = as_replied(target, limits)
            if not room.holds(proven):
                break
            # With nothing asked beyond the sector, a squeezed beam would only move its power out there.
            if half_width <= (1 if room.holds(target.sector) else _NARROWEST):
                raise InputError(
                    f"the sector, {target.span(proven)} degrees, is no wider than this array's main beam "
                    "and leaves no sidelobe angle; widen sector_deg, or calibrate more widely"
                )
            half_width /= 1.1
        self.room = target, room
        self.sampled = [Box(surroundings)]
        self.peak_boxes = [Box(core)]
        self._can_widen = np.abs(surroundings - limits)[:FREQUENCY] > 1e-9
        self._shift = np.radians(model.uncertainty.residual.shift_deg)
        self._usual = usual
        nodes = int(1.1 * half_width * effort.RAY_NODES[1 + model.array.is_planar])
        self._fan = Fan(model, target, 1.1 * half_width, effort.RAYS, nodes)

    def confined(self, room: Box) -> "PencilLobe":
        """The same, but it may not reach out of a box."""
        lobe = copy(self)
        lobe.room = self.room[0], room
        lobe.sampled = lobe.peak_boxes = [room]
        return lobe

    def inside(self, directions: Directions) -> Inside:
        target, room = self.room
        # The mask holds on the room's sides, except where the sector ends too.
        ends = np.abs(np.sin((room.limits - target.sector.limits) / 2)) < 1e-10
        left, right = target.sector.limits[AZIMUTH].tolist()
        ends[AZIMUTH] &= right - left < 2 * np.pi - 1e-9
        inner = room.grown(-1e-9 - 1.001 * self._shift, target.array.is_planar)
        index = Box(np.where(ends, room.limits, inner.limits)).contains(directions).nonzero()[0]
        located = self._fan.locate(directions[index])

        def inside(weights: Complexes | None, beyond: float = 0.0, at_shoulders: bool = True) -> np.ndarray:
            edges = (
                self._fan.circle(self._usual) if weights is None else self._fan.edges(weights, at_shoulders)
            )
            found = np.zeros(len(directions), dtype=bool)
            found[index] = located.within(edges + beyond)
            return found

        return inside

    def flank(self, weights: Complexes) -> Flank:
        return self._fan.flank(weights)

    def of(self, target: Target, weights: Complexes) -> Lobed:
        """The smallest box that holds the main beam, down to where it falls under the target's mask."""
        room = self.room[1].limits
        planar = target.array.is_planar
        touching = [r.level_db for r in target.regions if target.region_box(r).holds(target.steer)]
        outline = self._fan.outline(weights, 0.99 * from_db(min([target.sidelobe_db, *touching])))
        points = np.concatenate([outline, target.steer.coordinates])
        points[:, AZIMUTH] -= (
            2 * np.pi * np.rint((points[:, AZIMUTH] - room[AZIMUTH].sum() / 2) / (2 * np.pi))
        )
        beam = Box(np.array([points.min(axis=0), points.max(axis=0)]).T)
        # The mask's boxes grow by the shift, and those beside the beam lie at slightly higher elevations.
        low, high = np.degrees(beam.grown(1.1 * self._shift, planar).limits).T
        between_rays = 0.005 * (high - low) * planar
        hundredths = np.array([np.floor(100 * (low - between_rays)), np.ceil(100 * (high + between_rays))]).T
        limits = np.minimum(np.maximum(np.radians(hundredths / 100), room[:, :1]), room[:, 1:])
        return target, as_replied(target, limits)

    def is_filled_by(self, box: Box) -> bool:
        """Whether a box comes to a side of the room beyond which there is more."""
        touches = np.isclose(box.limits, self.room[1].limits, atol=2e-3)[:FREQUENCY]
        return bool((touches & self._can_widen).any())


class ShapedLobes:
    """Each ends at the first minimum on each side of its sector, or of a difference beam's peaks."""

    def __init__(self, model: Model, target: Target, usual: float, half_width: float) -> None:
        self.room = with_lobes_of_width(target, half_width)
        proven = target.within(model.uncertainty.residual.sector_deg).sector
        while half_width > 1 and not self.room[0].outside(proven, self.room[1]):
            half_width /= 1.1
            self.room = with_lobes_of_width(target, half_width)
        self.sampled = self.peak_boxes = self.room[0].holes(self.room[1])
        lobed, bounds = with_lobes_of_width(target, min(usual, half_width))
        self._usual = np.array([lobe.limits for lobe in lobed.holes(bounds)])
        self._rooms = np.array([lobe.limits for lobe in self.sampled])
        self._outward = np.outer([1, 1, 0] / model.lobes_per_unit(1.0), [-1, 1])
        self._natural = NaturalLobes(model, target, self.room)
        self._shift = np.radians(model.uncertainty.residual.shift_deg)

    def inside(self, directions: Directions) -> Inside:
        target = self.room[0]
        angles = 1 + target.array.is_planar
        # Each direction at the turn of each lobe, shaped (lobes, angles, n).
        points = np.tile(directions.coordinates.T[:angles], (len(self._usual), 1, 1))
        middles = self._usual[:, AZIMUTH].mean(axis=1, keepdims=True)
        points[:, AZIMUTH] -= 2 * np.pi * np.rint((points[:, AZIMUTH] - middles) / (2 * np.pi))
        inset = (1e-9 + 1.1 * self._shift) * np.array([1, -1])

        def inside(weights: Complexes | None, beyond: float = 0.0, at_shoulders: bool = True) -> np.ndarray:
            limits = self._usual if weights is None else self._natural.limits(weights)
            limits = np.clip(limits + beyond * self._outward, self._rooms[..., :1], self._rooms[..., 1:])
            # The mask holds on a lobe's sides, except where the sector ends too.
            ends = np.abs(limits - target.sector.limits) < 1e-9
            inner = (limits + np.where(ends, -inset, inset))[:, :angles]
            return np.asarray(((inner[..., :1] < points) & (points < inner[..., 1:])).all(axis=1).any(axis=0))

        return inside

    def flank(self, weights: Complexes) -> Flank:
        return self._natural.flank(weights)

    def of(self, target: Target, weights: Complexes) -> Lobed:
        return self._natural.of(target, weights)
