"""The main lobe of a shaped beam: one about each sector, or one about a difference beam's two peaks."""

from dataclasses import replace

import numpy as np

from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, FREQUENCY, wrapped
from .._model.response import Model, Samples
from .._units import Complexes, Integers, Reals
from .flank import Flank
from .mainlobe import NATURAL_REACH, as_replied, mainlobe_of_width
from .shape_mask import point_box
from .target import Target

Lobed = tuple[Target, Box]
"""A target in which each sector has its lobe, and the bounds of them all."""

_CUTS = 9
_CUT_NODES = {1: 200, 2: 64}
"""By the number of angles."""
_CLEAR_FALL = 1.0
"""In nepers to a lobe."""
_IN_THE_BEAM = 0.3
"""A cut that stays weaker than this, against the strongest, may run through a sidelobe."""


def with_lobes_of_width(target: Target, half_width: float) -> Lobed:
    """A lobe that the operator did not give reaches that many lobes beyond its sector."""
    lobes = []
    for core, given in _cores(target):
        azimuths, elevations = core.limits[:FREQUENCY].tolist()
        corners = wrapped(np.array(sorted({(a, e, 1.0) for a in azimuths for e in elevations})))
        around = (
            mainlobe_of_width(replace(target, steer=corners[row]), half_width) for row in range(len(corners))
        )
        lobes.append(given or _bounds(target, [core, *around]))
    return _with_lobes(target, lobes)


class NaturalLobes:
    """A lobe that the operator did not give ends at the weights' first minimum on each side, within `room`.

    In two angles that is on the cut through the beam that reaches farthest, since in angles a beam is curved.
    """

    def __init__(self, model: Model, target: Target, room: Lobed | None = None) -> None:
        widest, bounds = room or with_lobes_of_width(target, NATURAL_REACH)
        cores = _cores(target)
        self._rooms = np.array([hole.limits for hole in widest.holes(bounds)])
        self._chosen = [row for row, (_, given) in enumerate(cores) if given is None]
        self._angles = 1 + model.array.is_planar
        nodes = _CUT_NODES[self._angles]
        along = []
        points = []
        for row in self._chosen:
            for axis, side in np.ndindex(self._angles, 2):
                core = cores[row][0].limits
                along.append(np.linspace(core[axis, side], self._rooms[row, axis, side], nodes))
                points.append(_cuts(along[-1], core, self._rooms[row], axis, self._angles))
        self._starts_in_null = not target.cover
        self._along = np.reshape(along, (-1, nodes))
        per_radian = np.resize(np.repeat(model.lobes_per_unit(1.0)[: self._angles], 2), len(along))
        self._step_lobes = np.abs(self._along[:, 1] - self._along[:, 0]) * per_radian + 1e-12
        self._samples = Samples(model.smoothed, wrapped(np.reshape(points, (-1, 3))))

    def limits(self, weights: Complexes) -> Reals:
        """Those of each lobe, (lobes, 3, 2)."""
        limits = self._rooms.copy()
        if not self._chosen:
            return limits
        ends, _ = self._ends(weights)
        edges = self._along[np.arange(len(ends)), ends.max(axis=1)]
        limits[self._chosen, : self._angles] = edges.reshape(-1, self._angles, 2)
        return limits

    def flank(self, weights: Complexes) -> Flank:
        """The steps from half of the beam's magnitude down to its first minimum."""
        ends, is_low = self._ends(weights)
        steps = (is_low & (np.arange(is_low.shape[2]) < ends[:, :, None])).nonzero()
        inner = np.ravel_multi_index(steps, is_low.shape)
        least, most = np.outer([_CLEAR_FALL, np.inf], np.ones(len(inner)))
        return Flank(self._samples, np.array([inner, inner]), self._step_lobes[steps[0]], least, most)

    def _ends(self, weights: Complexes) -> tuple[Integers, np.ndarray]:
        """The first minimum on each side and cut, or 0 on one that misses the beam; and the nodes under
        half."""
        sides, nodes = self._along.shape
        cuts = np.abs(self._samples.field(weights)).reshape(sides, -1, nodes)
        highest = np.maximum.accumulate(cuts, axis=2)
        is_low = cuts < 0.5 * highest
        if self._starts_in_null:
            # The null can lie a little to one side, and does not end the lobe there.
            is_low &= highest > 0.5 * highest[:, :, -1:]
        ended = np.ones(cuts.shape, dtype=bool)
        ended[:, :, :-1] = (cuts[:, :, 1:] > cuts[:, :, :-1]) & is_low[:, :, :-1]
        in_beam = highest[:, :, -1] >= _IN_THE_BEAM * highest[:, :, -1].max(axis=1, keepdims=True)
        return ended.argmax(axis=2) * in_beam, is_low

    def of(self, target: Target, weights: Complexes) -> Lobed:
        """As a certificate states them."""
        lobes = zip(_cores(target), self.limits(weights), strict=True)
        return _with_lobes(target, [given or as_replied(target, limits) for (_, given), limits in lobes])


def has_chosen_lobes(target: Target) -> bool:
    """Whether the operator left any of a shaped beam's lobes out."""
    return not all(given for _, given in _cores(target))


def _cuts(along: Reals, core: Reals, room: Reals, axis: int, angles: int) -> Reals:
    """The coordinates of cuts along one axis, spread over the other and at both ends of the band."""
    across = core[1 - axis, :1]
    if angles == 2:
        across = np.append(np.linspace(room[1 - axis, 0], room[1 - axis, 1], _CUTS), core[1 - axis])
    frequency, other, own = np.meshgrid(np.unique(room[FREQUENCY]), across, along, indexing="ij")
    return np.stack([own, other, frequency] if axis == AZIMUTH else [other, own, frequency], axis=-1)


def _cores(target: Target) -> list[tuple[Box, Box | None]]:
    """What each lobe has to hold, and the lobe that the operator gave for it."""
    if not target.cover:
        return [(point_box(target, np.radians(np.append(target.beam.steer_deg, 0))), target.given_mainlobe)]
    return [
        (target.cover_box(cover), target.box(cover.lobe_deg) if cover.lobe_deg else target.given_mainlobe)
        for cover in target.beam.cover
    ]


def _bounds(target: Target, boxes: list[Box]) -> Box:
    """Of boxes that are each taken at the turn nearest to the first."""
    middles = np.array([box.limits[AZIMUTH].mean() for box in boxes])
    turns = 2 * np.pi * np.rint((middles[0] - middles) / (2 * np.pi) * (1 - 1e-9))
    limits = np.array([box.turned(turn).limits for box, turn in zip(boxes, turns, strict=True)])
    bounds = Box(np.column_stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)]))
    return target.box(target.span(bounds))


def _with_lobes(target: Target, lobes: list[Box]) -> Lobed:
    cover = (
        replace(each, lobe_deg=target.span(lobe)) for each, lobe in zip(target.cover, lobes, strict=False)
    )
    return replace(target, cover=tuple(cover)), _bounds(target, lobes)
