"""A beam's mask as closed boxes, each with one level.

A *point* is (azimuth, elevation, frequency): radians, radians, and a ratio to the array's own.
A *box* is (3, 2): the lowest and highest of each. Boxes share their edges, so the stricter level
holds on a border.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ._array import Array
from ._beam import Beam, Region
from ._errors import InputError
from ._units import Angle, Reals, Span, from_db, require_range


@dataclass(frozen=True, eq=False)
class Mask:
    """The boxes outside the main lobe, (n, 3, 2), and the magnitude allowed in each."""

    steer: Reals
    boxes: Reals
    levels: Reals


def steer_point(array: Array, beam: Beam) -> Reals:
    """The steering direction at the array's own frequency."""
    azimuth, elevation = np.append(beam.steer_deg, 0.0)[:2]
    if elevation and not array.is_planar:
        raise InputError("steer_deg has an elevation, but the array does not extend along y")
    require_range("the steering elevation", elevation, -90, 90)
    return np.array([np.radians(azimuth), np.radians(elevation), 1.0])


def span_box(array: Array, beam: Beam, span: Span) -> Reals:
    """The box of a span over the beam's band. On a planar array a plain span serves both angles."""
    box = np.array([[0.0, 0.0], [0.0, 0.0], [1.0, 1.0]])
    if np.ndim(span) == 2 and not array.is_planar:
        raise InputError(f"{span} spans two angles, but the array does not extend along y")
    box[: 1 + array.is_planar] = np.radians(span)
    box[1] = box[1].clip(-np.pi / 2, np.pi / 2)
    if beam.band_hz is not None:
        if array.frequency_hz is None:
            raise InputError("band_hz needs an array with a frequency_hz")
        require_range("band_hz", beam.band_hz, array.frequency_hz / 2, array.frequency_hz * 1.5)
        box[2] = np.divide(beam.band_hz, array.frequency_hz)
    return box


def box_span(array: Array, box: Reals) -> Span:
    """The inverse of `span_box`."""
    (left, right), (low, high) = np.degrees(box[:2]).round(9).tolist()
    return ((left, right), (low, high)) if array.is_planar else (left, right)


def point_angle(array: Array, point: Reals) -> Angle:
    """A point's direction as the operator gives one."""
    azimuth, elevation = np.degrees(point[:2]).round(3).tolist()
    return (azimuth, elevation) if array.is_planar else azimuth


def region_box(array: Array, beam: Beam, region: Region) -> Reals:
    """The box of a region."""
    span = np.transpose([region.from_deg, region.to_deg]).tolist()
    every_elevation = array.is_planar and np.ndim(span) == 1
    return span_box(array, beam, (span, (-90.0, 90.0)) if every_elevation else span)


def holds(outer: Reals, inner: Reals) -> bool:
    """Whether the angles of a box, or of a point, all lie in `outer`."""
    angles = inner.reshape(3, -1)[:2]
    return bool(((outer[:2, :1] - 1e-12 <= angles) & (angles <= outer[:2, 1:] + 1e-12)).all())


def overlap(first: Reals, second: Reals) -> Reals | None:
    """The box that two boxes share, if any."""
    box = np.column_stack([np.maximum(first[:, 0], second[:, 0]), np.minimum(first[:, 1], second[:, 1])])
    return box if (box[:, 0] <= box[:, 1]).all() else None


def build_mask(array: Array, beam: Beam) -> Mask:
    """Cut the sector into boxes at the edges of the main lobe and of every region."""
    assert beam.mainlobe_deg is not None and not isinstance(beam.sidelobe_db, str)
    steer = steer_point(array, beam)
    sector, lobe = span_box(array, beam, beam.sector_deg), span_box(array, beam, beam.mainlobe_deg)
    if not holds(lobe, steer):
        raise InputError(f"mainlobe_deg {beam.mainlobe_deg} does not contain steer_deg {beam.steer_deg}")
    _check_element_span(array, sector, steer)
    pieces = []
    for region in beam.regions:
        box = overlap(region_box(array, beam, region), sector)
        if box is None or (holds(lobe, box) and not holds(box, lobe)):
            where = "outside the sector" if box is None else "inside the main lobe"
            raise InputError(f"the region from {region.from_deg} to {region.to_deg} lies {where}")
        pieces += [(part, region.level_db) for part in _without(box, lobe)]
    rest = _without(sector, lobe)
    # A region may be looser than the general level, so it is cut out rather than laid on top.
    for region in beam.regions:
        if region.level_db > beam.sidelobe_db:
            hole = region_box(array, beam, region)
            rest = list(itertools.chain.from_iterable(_without(box, hole) for box in rest))
    pieces += [(box, beam.sidelobe_db) for box in rest]
    if not pieces:
        raise InputError(f"the main lobe {beam.mainlobe_deg} leaves no sidelobe angle in the sector")
    boxes, levels = zip(*pieces, strict=True)
    return Mask(steer, np.array(boxes), from_db(np.array(levels, dtype=float)))


def _without(box: Reals, hole: Reals) -> list[Reals]:
    if overlap(box, hole) is None:
        return [box]
    parts, rest = [], box.copy()
    for axis, side in itertools.product((0, 1), (0, 1)):
        if (hole[axis, side] - rest[axis, side]) * (1 - 2 * side) > 1e-12:
            parts.append(rest.copy())
            parts[-1][axis, 1 - side] = rest[axis, side] = hole[axis, side]
    return parts


def _check_element_span(array: Array, sector: Reals, steer: Reals) -> None:
    pattern, normals = array.pattern, array.facing
    if pattern.name in {"isotropic", "cardioid"}:
        return
    tilted_in_y = bool(np.abs(normals[:, 1]).max() > 1e-9)
    if tilted_in_y or (pattern.name == "measured" and array.is_planar):
        raise InputError(f"a {pattern.name} element pattern cannot serve this array; use cardioid")
    offsets = np.degrees(np.append(sector[0], steer[0])[:, None] - np.arctan2(normals[:, 0], normals[:, 2]))
    low, high = pattern.span_deg
    if offsets.min() < low - 1e-6 or offsets.max() > high + 1e-6:
        raise InputError(
            f"the element pattern is known from {low:g}° to {high:g}° off an element's normal, but the "
            f"sector needs {offsets.min():.0f}° to {offsets.max():.0f}°; narrow sector_deg"
        )
