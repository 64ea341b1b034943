"""A shaped beam as limits: where it must be strong, and where it may not be stronger than that.

All its levels are against one reference: the least that the response can be on its lower mask, each part
divided by its shape. The lower mask of a cover is its sectors, and that of a difference beam is its two
peaks.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._errors import InputError
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, FREQUENCY
from .._geometry.mesh import Mesh, climb
from .._model.response import Model
from .._units import Complexes, Reals, from_db
from .profile import Profile, cover_profile
from .target import Target

LOWER_MASK_NODES = {0: 1, 1: 48, 2: 10, 3: 5}
"""To a lobe, by the number of axes. They find the weakest point to a few thousandths of a decibel."""
_HALF_LOBE_CELLS = 32


@dataclass(frozen=True, eq=False)
class Limit:
    """A level over a box, times a profile."""

    box: Box
    level: float = 1.0
    profile: Profile | None = None

    def factors(self, points: Reals) -> Reals:
        """The profile at coordinates (n, 3)."""
        return np.ones(len(points)) if self.profile is None else self.profile.at(points)


@dataclass(frozen=True, eq=False)
class ShapeMask:
    """`upper` has a cover's ripples, in the order of its sectors, or a difference beam's null."""

    lower: tuple[Limit, ...]
    upper: tuple[Limit, ...]
    highest: float
    """The highest level that the main beam is meant to have."""

    def lower_nodes(self, model: Model) -> tuple[Reals, Reals]:
        """The coordinates of nodes over the lower mask, and its shape at each."""
        boxes = np.array([limit.box.limits for limit in self.lower])
        mesh = model.mesh(boxes, LOWER_MASK_NODES[int((np.diff(boxes) > 0).any(axis=0).sum())])
        shapes = [limit.factors(mesh.points[mesh.box_of == row]) for row, limit in enumerate(self.lower)]
        return mesh.points, np.concatenate(shapes)


def shape_mask(model: Model, target: Target, mainlobe: Box, weights: Complexes) -> ShapeMask:
    """That of some weights, which decide where a difference beam has its peaks."""
    if target.cover:
        return cover_mask(model, target)
    peaks = difference_peaks(model, target, mainlobe, weights)
    lower = tuple(Limit(_with_shift(model, point_box(target, peak))) for peak in peaks)
    return ShapeMask(lower, (null_limit(model, target),), 1.0)


def cover_mask(model: Model, target: Target) -> ShapeMask:
    """Each limit is held to its strictest within any shift of the whole pattern."""
    shift = np.radians(model.uncertainty.residual.shift_deg)
    lower = []
    upper = []
    for sector, cover in zip(cover_sectors(target), target.cover, strict=True):
        for part in sector.box.wrapped():
            model.manifold.require_domain(part, target.steer)
        assert sector.profile is not None
        box = _with_shift(model, sector.box)
        lower.append(Limit(box, 1.0, replace(sector.profile, shift=shift, is_lower_limit=True)))
        upper.append(Limit(box, from_db(cover.ripple_db), replace(sector.profile, shift=shift)))
    return ShapeMask(tuple(lower), tuple(upper), max(limit.level for limit in upper))


def null_limit(model: Model, target: Target) -> Limit:
    """A difference beam's, at `steer_deg`."""
    null_db = target.sidelobe_db if target.beam.null_db is None else target.beam.null_db
    return Limit(_with_shift(model, point_box(target, target.steer.coordinates[0])), from_db(null_db))


def cover_sectors(target: Target) -> tuple[Limit, ...]:
    """Each sector with its shape."""
    top_db = max((cover.level_db for cover in target.cover), default=0.0)
    return tuple(Limit(target.cover_box(cover), 1.0, cover_profile(cover, top_db)) for cover in target.cover)


def point_box(target: Target, coordinates: Reals) -> Box:
    """One direction, over the beam's band."""
    angles = np.repeat(coordinates[:FREQUENCY, None], 2, axis=1)
    return Box(np.vstack([angles, target.sector.limits[FREQUENCY]]))


def _with_shift(model: Model, box: Box) -> Box:
    return box.grown(np.radians(model.uncertainty.residual.shift_deg), model.array.is_planar)


def steer_in(target: Target, box: Box) -> Reals:
    """The coordinates of `steer_deg`, at the turn of a box."""
    steer = target.steer.coordinates[0].copy()
    steer[AZIMUTH] += 2 * np.pi * np.rint((box.limits[AZIMUTH].mean() - steer[AZIMUTH]) / (2 * np.pi))
    steer[FREQUENCY] = np.clip(1, *box.limits[FREQUENCY])
    return np.asarray(steer)


def difference_halves(target: Target, mainlobe: Box) -> Reals:
    """The limits of the main lobe on each side of the null, (2, 3, 2)."""
    axis = target.difference_axis
    halves = np.array([target.where_known(mainlobe).limits] * 2)
    halves[0, axis, 1] = halves[1, axis, 0] = steer_in(target, mainlobe)[axis]
    if (np.diff(halves[:, axis]) <= 0).any():
        raise InputError("a difference beam needs a main lobe that reaches to both sides of steer_deg")
    return halves


def difference_peaks(model: Model, target: Target, mainlobe: Box, weights: Complexes) -> Reals:
    """The highest point of the main lobe on each side of the null, (2, 3)."""
    halves = difference_halves(target, mainlobe)
    halves[:, FREQUENCY] = steer_in(target, mainlobe)[FREQUENCY]
    mesh = Mesh(halves, (_HALF_LOBE_CELLS - 0.5) / np.maximum(np.diff(halves)[..., 0], 1e-100))
    magnitude = partial(model.magnitudes, weights)
    starts = mesh.points.reshape(2, -1, 3)[[0, 1], magnitude(mesh.points).reshape(2, -1).argmax(axis=1)]
    peaks = climb(magnitude, starts, mesh.steps, halves, refinements=2)[0]
    # As a reply shows them, so that the points which are proven are those that are stated.
    peaks[:, :FREQUENCY] = np.radians(np.degrees(peaks[:, :FREQUENCY]).round(3))
    return peaks
