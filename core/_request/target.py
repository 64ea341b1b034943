"""A beam on an array: its directions and boxes, with a definite level."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, ELEVATION, FREQUENCY, Directions
from .._geometry.element import known_azimuths
from .._units import Reals, Span, require_range, to_db
from .beam import Beam, Region
from .profile import Profile, envelope_profile
from .shapes import Cover

_WIDEST_BAND = 0.5
"""As a share of the array's frequency, each way. The bound on position errors counts on it."""


@dataclass(frozen=True, eq=False)
class Target:
    """Unlike a `Mask`, it has no main lobe yet."""

    array: Array
    beam: Beam
    sidelobe_db: float
    regions: tuple[Region, ...]
    steer: Directions
    sector: Box
    pointing_loss_db: float | None
    """The limit that a certificate must hold to, if there is one."""
    cover: tuple[Cover, ...] = ()
    """The beam's, each with its lobe once that is chosen."""
    least_tolerance_db: float = 0.0
    """Its proof need come no nearer the true worst case than this."""

    @classmethod
    def of(cls, array: Array, beam: Beam) -> "Target":
        """A beam that asks for "best" starts at 0 dB. Under an envelope, the level is its lowest point's."""
        beam = _steered_into_cover(array, beam)
        if beam.plane == "elevation" and not array.is_planar:
            raise InputError('plane = "elevation" needs an array that extends along y')
        steer = Directions.from_angle(beam.steer_deg)
        if steer.elevation_deg[0] and not array.is_planar:
            raise InputError("steer_deg has an elevation, but the array does not extend along y")
        require_range("the steering elevation", steer.elevation_deg[0].round(9), -90, 90)
        level_db = 0.0 if isinstance(beam.sidelobe_db, str) else beam.sidelobe_db
        if beam.envelope and beam.envelope.unit == "db" and beam.sidelobe_db != "best":
            level_db = beam.envelope.lowest
        behind = abs(np.ravel(beam.steer_deg)[0]) > 90 and np.array_equal(beam.sector_deg, Beam.sector_deg)
        sector = _box(array, beam, (-180.0, 180.0) if behind else beam.sector_deg)
        return cls(
            array, beam, level_db, tuple(beam.regions), steer, sector, beam.pointing_loss_db, beam.cover
        )

    @property
    def is_shaped(self) -> bool:
        """Whether its levels are against something other than the response at `steer`."""
        return bool(self.cover) or self.beam.shape == "difference"

    @property
    def is_in_dbi(self) -> bool:
        """Whether its level depends on the directivity of the weights."""
        return bool(
            self.beam.envelope and self.beam.envelope.unit == "dbi" and self.beam.sidelobe_db != "best"
        )

    @property
    def difference_axis(self) -> int:
        """Along which a difference beam has its two peaks."""
        return ELEVATION if self.beam.plane == "elevation" else AZIMUTH

    @cached_property
    def profile(self) -> Profile | None:
        """The envelope, as a factor on the general level."""
        return envelope_profile(self.beam.envelope, self.steer) if self.beam.envelope else None

    def cover_box(self, cover: Cover) -> Box:
        """Over the beam's band."""
        return _cover_box(self.array, self.beam, cover)

    def holes(self, mainlobe: Box) -> list[Box]:
        """Where the mask does not apply. Between the lobes of several sectors it does."""
        return [self.box(cover.lobe_deg) if cover.lobe_deg else mainlobe for cover in self.cover] or [
            mainlobe
        ]

    def outside(self, area: Box, mainlobe: Box) -> list[Box]:
        """An area less the `holes`."""
        boxes = [area]
        for hole in self.holes(mainlobe):
            boxes = [piece for box in boxes for piece in box.without(hole)]
        return boxes

    @property
    def given_mainlobe(self) -> Box | None:
        """The operator's own, if any."""
        return None if self.beam.mainlobe_deg is None else self.box(self.beam.mainlobe_deg)

    @property
    def strictest_db(self) -> float:
        """The lowest level asked for anywhere."""
        return float(self.parts_db.min())

    @cached_property
    def parts_db(self) -> Reals:
        """The general level, and then each region's."""
        return np.array([self.sidelobe_db, *(region.level_db for region in self.regions)], dtype=float)

    def frequencies(self, count: int) -> Reals:
        """That many frequency ratios across the band, or the one if there is no band."""
        low, high = self.sector.limits[FREQUENCY].tolist()
        return np.linspace(low, high, count if high > low else 1).round(12)

    def half_space(self, azimuth: float) -> Box:
        """As far as a lobe at that azimuth, in radians, can reach: a flat array's horizon, or all round."""
        limits = self.sector.limits.copy()
        middle = np.pi * np.rint(azimuth / np.pi * (1 - 1e-9)) if self.array.is_flat else azimuth
        limits[AZIMUTH] = middle + np.array([-np.pi, np.pi]) / (1 + self.array.is_flat)
        limits[ELEVATION] = np.array([-np.pi, np.pi]) / 2 * self.array.is_planar
        return self.where_known(Box(limits))

    def where_known(self, box: Box) -> Box:
        """A box, less the azimuths at which the elements' pattern is not known."""
        low, high = known_azimuths(self.array.pattern, self.array.facing)
        if not np.isfinite(high - low):
            return box
        turns = 2 * np.pi * np.rint((box.limits[AZIMUTH].mean() - (low + high) / 2) / (2 * np.pi))
        return Box(np.vstack([box.limits[AZIMUTH].clip(low + turns, high + turns), box.limits[1:]]))

    def levels_db(self, directions: Directions) -> Reals:
        """The level asked for in each direction, were there no main lobe."""
        levels = np.full(len(directions), np.nan)
        for region in self.regions:
            inside = self.region_box(region).contains(directions)
            levels[inside] = np.fmin(levels[inside], region.level_db)
        slope_db = to_db(self.profile.at(directions.coordinates)) if self.profile else 0
        return np.where(np.isnan(levels), self.sidelobe_db + slope_db, levels)

    def box(self, span: Span) -> Box:
        """A span over the beam's band. On a planar array a plain span serves both angles."""
        return _box(self.array, self.beam, span)

    def span(self, box: Box) -> Span:
        """The inverse of `box`."""
        return box.span(self.array.is_planar)

    def as_asked(self, azimuth: float) -> float:
        """An azimuth in radians, turned to lie within half a turn of `steer_deg` as the operator wrote it."""
        asked = np.radians(np.ravel(self.beam.steer_deg)[0])
        return float(azimuth + 2 * np.pi * np.rint((asked - azimuth) / (2 * np.pi)))

    def region_box(self, region: Region) -> Box:
        """On a planar array, a region's plain angles mean every elevation."""
        span = np.transpose([region.from_deg, region.to_deg]).tolist()
        return self.box((span, (-90.0, 90.0)) if self.array.is_planar and np.ndim(span) == 1 else span)

    def pieces(self, area: Box, hole: Box | None = None) -> list[tuple[Box, int]]:
        """An area less a hole, divided at the regions' edges: each box, and its place in `parts_db`."""

        def less_hole(box: Box) -> list[Box]:
            return [box] if hole is None else self.outside(box, hole)

        pieces = []
        rest = less_hole(area)
        for part, region in enumerate(self.regions, 1):
            whole = self.region_box(region)
            pieces += [(piece, part) for box in area.overlaps(whole) for piece in less_hole(box)]
            # A stricter region is laid on top of the general level. One that may be looser has to replace it.
            if region.level_db > self.sidelobe_db or self.beam.sidelobe_db == "best":
                rest = [piece for other in rest for piece in other.without(whole)]
        pieces += [(box, 0) for box in rest]
        return [(piece, part) for box, part in pieces for piece in box.wrapped()]

    def at_level(self, parts: tuple[int, ...], level_db: float) -> "Target":
        """The target of an outright request that gives some of `parts_db` another level.

        An envelope slides to that level.
        """
        general, *others = (
            level_db if part in parts else own for part, own in enumerate(self.parts_db.tolist())
        )
        regions = tuple(
            replace(region, level_db=level) for region, level in zip(self.regions, others, strict=True)
        )
        return replace(
            self, beam=replace(self.beam, sidelobe_db=general), sidelobe_db=general, regions=regions
        )

    def within(self, measured: Span | None) -> "Target":
        """With its sector narrowed to the angles that a calibration measured."""
        if measured is None:
            return self
        known = self.box(measured)
        shared = [self.sector] if known.holds(self.sector) else known.overlaps(self.sector)
        shared = [known] if self.sector.holds(known) else shared
        missed = not all(known.overlaps(self.region_box(region)) for region in self.regions)
        missed |= not all(known.holds(self.cover_box(cover)) for cover in self.cover)
        if not shared or missed or not known.holds(self.steer):
            raise InputError(
                f"the calibration measured {measured} degrees, and claims nothing outside; "
                "keep the beam, the regions and the sector within that, or calibrate more widely"
            )
        sector = max(shared, key=lambda box: box.holds(self.steer))
        return replace(self, sector=self.box(self.span(sector)))


def _box(array: Array, beam: Beam, span: Span) -> Box:
    limits = np.array([[0.0, 0.0], [0.0, 0.0], [1.0, 1.0]])
    if np.ndim(span) == 2 and not array.is_planar:
        raise InputError(f"{span} spans two angles, but the array does not extend along y")
    limits[: 1 + array.is_planar] = np.radians(span)
    if array.is_planar and np.ndim(span) == 1 and (np.abs(span).max() > 180 or np.abs(np.mean(span)) > 90):
        limits[ELEVATION] = -np.pi, np.pi  # such angles can only be azimuths
    limits[ELEVATION] = limits[ELEVATION].clip(-np.pi / 2, np.pi / 2)
    if beam.band_hz is not None:
        if array.frequency_hz is None:
            raise InputError("band_hz needs an array with a frequency_hz")
        reach = _WIDEST_BAND * array.frequency_hz
        require_range("band_hz", beam.band_hz, array.frequency_hz - reach, array.frequency_hz + reach)
        limits[FREQUENCY] = np.divide(beam.band_hz, array.frequency_hz)
    return Box(limits)


def _cover_box(array: Array, beam: Beam, cover: Cover) -> Box:
    span = np.transpose([cover.from_deg, cover.to_deg]).tolist()
    if array.is_planar and np.ndim(span) == 1:
        span = span, [float(np.append(beam.steer_deg, 0)[1])] * 2
    return _box(array, beam, span)


def _steered_into_cover(array: Array, beam: Beam) -> Beam:
    """A cover is steered to the middle of its first sector, unless `steer_deg` lies in one."""
    boxes = [_cover_box(array, beam, cover) for cover in beam.cover]
    if not boxes or any(box.holds(Directions.from_angle(beam.steer_deg)) for box in boxes):
        return beam
    azimuth, elevation = np.degrees(boxes[0].limits[:FREQUENCY].mean(axis=1)).round(9).tolist()
    return replace(beam, steer_deg=(azimuth, elevation) if array.is_planar else azimuth)
