"""A target with its main lobe: an upper limit in each of some boxes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, ELEVATION, Directions
from .._geometry.element import known_azimuths
from .._geometry.sampled import SampledPattern
from .._model.response import Model
from .._units import Integers, Reals, from_db
from .profile import Profile
from .target import Target


@dataclass(frozen=True, eq=False)
class Mask:
    """Upper limits on the level, against the response at `target.steer`, everywhere but in `mainlobe`."""

    target: Target
    mainlobe: Box
    boxes: tuple[Box, ...]
    """Within ±180°. They are closed and share their edges, so the stricter level holds on a border."""
    parts: Integers
    """Which of the target's `parts_db` each box has."""
    profile: Profile | None
    """The target's, held to its strictest within any shift of the whole pattern."""

    @classmethod
    def of(cls, model: Model, target: Target, mainlobe: Box) -> "Mask":
        """Divide the sector at the edges of the main lobe and of every region."""
        if not mainlobe.holds(target.steer):
            raise InputError(
                f"mainlobe_deg {target.span(mainlobe)} does not contain steer_deg {target.beam.steer_deg}"
            )
        for cover, hole in zip(target.cover, target.holes(mainlobe), strict=False):
            if not hole.holds(target.cover_box(cover)):
                raise InputError(
                    f"the main lobe {target.span(hole)} does not hold the cover from {cover.from_deg} "
                    f"to {cover.to_deg}"
                )
        # Beyond a scan nothing is claimed, and a learnt pattern is held at its edge as a guess to design on.
        for part in target.within(model.uncertainty.residual.sector_deg).sector.wrapped():
            model.manifold.require_domain(part, target.steer)
        for region in target.regions:
            shared = target.sector.overlaps(target.region_box(region))
            hidden = all(not target.outside(box, mainlobe) and not box.holds(mainlobe) for box in shared)
            if not shared or (hidden and region.level_db <= target.sidelobe_db):
                where = "inside the main lobe" if shared else "outside the sector"
                raise InputError(f"the region from {region.from_deg} to {region.to_deg} lies {where}")
        pieces = target.pieces(target.sector, mainlobe)
        if not pieces:
            raise InputError(f"the main lobe {target.span(mainlobe)} leaves no sidelobe angle in the sector")
        if shift := np.radians(model.uncertainty.residual.shift_deg):
            pieces = [(piece, part) for box, part in pieces for piece in _grown(box, shift, model.array)]
        boxes, parts = zip(*pieces, strict=True)
        return cls(
            target, mainlobe, boxes, np.array(parts), target.profile and replace(target.profile, shift=shift)
        )

    @cached_property
    def levels(self) -> Reals:
        """The magnitude allowed in each box."""
        return np.asarray(from_db(self.target.parts_db[self.parts]))

    @cached_property
    def limits(self) -> Reals:
        """Those of every box, (n, 3, 2)."""
        return np.array([box.limits for box in self.boxes])

    def whole_sector(self, model: Model) -> Reals:
        """The limits of boxes that hold the sector, main lobe and all, and any shift of the pattern."""
        shift = np.radians(model.uncertainty.residual.shift_deg)
        boxes = [piece for box in self.target.sector.wrapped() for piece in _grown(box, shift, model.array)]
        return np.array([box.limits for box in boxes])

    def allowed(self, directions: Directions) -> Reals:
        """The magnitude allowed in each direction; NaN where there is no limit."""
        allowed = np.full(len(directions), np.nan)
        for box, level, part in zip(self.boxes, self.levels, self.parts, strict=True):
            inside = box.contains(directions)
            if self.profile and not part:
                level = level * self.profile.at(directions.coordinates[inside])
            allowed[inside] = np.fmin(allowed[inside], level)
        return allowed


def _grown(box: Box, shift: float, array: Array) -> list[Box]:
    """By a shift of the whole pattern, up to the poles and to the ends of a pattern that has no more."""
    limits = box.grown(shift, array.is_planar).limits
    limits[ELEVATION] = limits[ELEVATION].clip(-np.pi / 2, np.pi / 2)
    if not isinstance(array.pattern, SampledPattern):
        low, high = known_azimuths(array.pattern, array.facing)
        left, right = box.limits[AZIMUTH]
        limits[AZIMUTH] = limits[AZIMUTH].clip(min(low, left), max(high, right))
    if np.ptp(limits[AZIMUTH]) >= 2 * np.pi:
        limits[AZIMUTH] = -np.pi, np.pi
    return Box(limits).wrapped()
