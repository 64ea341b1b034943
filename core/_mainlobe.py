"""Choosing a main lobe when the operator gives none."""

from dataclasses import replace

import numpy as np

from ._array import unit_vectors
from ._beam import Beam
from ._grid import node_offsets
from ._mask import box_span, holds, overlap, region_box, span_box, steer_point
from ._model import Model, Samples, steer_samples
from ._units import Complexes, Reals, from_db

_WIDEST = 2.6
"""In units of 1/aperture: enough for a taper with nominal sidelobes near −60 dB."""


def floor_level(model: Model, beam: Beam) -> float:
    """About the lowest magnitude that the uncertainty allows: what errors add to matched weights."""
    centre = steer_samples(model, steer_point(model.array, beam))
    weights = centre.rows()[0].conj()
    spread = centre.spread(weights)[0]
    return float(spread / max(abs(centre.field(weights)[0]) - spread, 1e-30))


def half_widths(model: Model, beam: Beam) -> list[float]:
    """Half-widths to try, narrowest first, in units of 1/aperture.

    The first is the null of a Chebyshev pattern low enough to leave room for the errors.
    """
    assert not isinstance(beam.sidelobe_db, str)
    level = from_db(beam.sidelobe_db)
    nominal = max(level - floor_level(model, beam), level / 10)
    first = max(1.04 * float(np.hypot(np.arccosh(1 / nominal) / np.pi, 0.5)), 1.0)
    last = max(_WIDEST, 1.3 * first)
    growth = 1.15 if model.array.is_planar else 1.07
    return [*(first * growth ** np.arange(np.ceil(np.log(last / first) / np.log(growth)))).tolist(), last]


def with_half_width(model: Model, beam: Beam, half_width: float) -> Beam:
    """The beam with a main lobe of that half-width, which stops short of any notch."""
    array, steer = model.array, steer_point(model.array, beam)
    box = span_box(array, beam, beam.sector_deg)
    positions = model.positions[array.live]
    flat = np.ptp(positions[:, 2]) < 0.1 and abs(steer[0]) <= np.pi / 2
    across = np.array([[1, 0, 0] if flat else [np.cos(steer[0]), 0, -np.sin(steer[0])], [0, 1, 0]])
    apertures = np.maximum(12**0.5 * (positions @ across.T).std(axis=0), 1e-3)
    half = np.minimum(half_width / (apertures * box[2, 0]), 0.9) * [1, array.is_planar]
    # The rim of the lobe in direction cosines, where the beam squints to at each end of the band.
    turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    centre = unit_vectors(steer[:1], steer[1:2])[0, :2] * [flat, 1] / box[2, :, None, None]
    u, v = (centre + np.column_stack([np.cos(turn), np.sin(turn)]) * half).reshape(-1, 2).T
    elevation = np.arcsin(v.clip(-1, 1))
    azimuth = np.arcsin((u / np.maximum(np.cos(elevation), 1e-9)).clip(-1, 1)) + (0 if flat else steer[0])
    for axis, angles in enumerate((azimuth, elevation)):
        box[axis] = np.clip([min(angles.min(), steer[axis]), max(angles.max(), steer[axis])], -np.pi, np.pi)
    if apertures[0] < 0.01:
        box[0] = -np.pi, np.pi
    for region in beam.regions:
        notch = region_box(array, beam, region)
        stricter = isinstance(beam.sidelobe_db, str) or region.level_db <= beam.sidelobe_db
        if (stricter or holds(box, notch)) and not holds(notch, steer) and overlap(box, notch) is not None:
            gaps = np.column_stack([steer - notch[:, 1], notch[:, 0] - steer])[:2]
            axis, side = divmod(int(gaps.argmax()), 2)
            # A hair short, so that a notch of no width stays outside.
            box[axis, side] = notch[axis, 1 - side] + (1 - 2 * side) * min(1e-7, gaps.max() / 2)
    return replace(beam, mainlobe_deg=box_span(array, box))


def _over_mask(model: Model, beam: Beam, weights: Complexes) -> tuple[Reals, np.ndarray]:
    """Points that fill the main lobe, (azimuths, elevations, 3), and whether each is over the level."""
    assert beam.mainlobe_deg is not None
    array, steer = model.array, steer_point(model.array, beam)
    box = span_box(array, beam, beam.mainlobe_deg)
    counts = np.array([*((49, 49) if array.is_planar else (257, 1)), 1 if beam.band_hz is None else 5])
    points = box[:, 0] + node_offsets(counts) * (box[:, 1] - box[:, 0])
    main = steer_samples(model, steer, points[: counts[2], 2])
    allowed = from_db(beam.sidelobe_db) * (np.abs(main.field(weights)) - main.spread(weights))
    upper = Samples(model, points).upper(weights).reshape(counts) * model.level_factor(steer)
    return points.reshape(*counts, 3)[:, :, 0], (upper > 0.99 * allowed).any(axis=2)


def lobe_shape(model: Model, beam: Beam, weights: Complexes) -> tuple[bool, bool]:
    """Whether the main beam presses on the lobe's edge, and whether the lobe holds a second beam."""
    points, over = _over_mask(model, beam, weights)
    steer, sector = steer_point(model.array, beam), span_box(model.array, beam, beam.sector_deg)
    row, column = np.unravel_index(np.abs(points - steer)[..., :2].sum(axis=2).argmin(), over.shape)
    presses = doubled = False
    cuts = [(over[:, column], points[:, column, 0]), (over[row], points[row, :, 1])]
    for axis, (cut, angles) in enumerate(cuts[: 1 + model.array.is_planar]):
        inside = (angles[[0, -1]] - sector[axis]) * [1, -1] > 1e-9
        middle = (row, column)[axis]
        presses |= bool((inside[0] and cut[: middle + 1].all()) or (inside[1] and cut[middle:].all()))
        doubled |= bool(np.count_nonzero(np.diff(cut.astype(int), prepend=0) == 1) > 1)
    return presses, doubled


def trimmed(model: Model, beam: Beam, weights: Complexes) -> Beam:
    """The beam with its main lobe drawn in to where the weights fall under the mask."""
    assert beam.mainlobe_deg is not None and not isinstance(beam.sidelobe_db, str)
    array, steer = model.array, steer_point(model.array, beam)
    lobe = span_box(array, beam, beam.mainlobe_deg)
    touching = [r.level_db for r in beam.regions if holds(region_box(array, beam, r), steer)]
    points, over = _over_mask(model, replace(beam, sidelobe_db=min([beam.sidelobe_db, *touching])), weights)
    inside = np.vstack([points[over], steer])
    pad = (lobe[:, 1] - lobe[:, 0])[:2] / np.maximum(np.array(over.shape) - 1, 1)
    low = np.floor(np.degrees(inside.min(axis=0)[:2] - pad) * 100) / 100
    high = np.ceil(np.degrees(inside.max(axis=0)[:2] + pad) * 100) / 100
    lobe[:2] = np.radians(np.column_stack([low, high])).clip(lobe[:2, :1], lobe[:2, 1:])
    return replace(beam, mainlobe_deg=box_span(array, lobe))


def natural_mainlobe(model: Model, beam: Beam, weights: Complexes) -> Beam:
    """The beam with the main lobe that given weights have: out to the first minimum each way."""
    array, steer = model.array, steer_point(model.array, beam)
    widest = with_half_width(model, beam, 2 * _WIDEST).mainlobe_deg
    assert widest is not None
    box = span_box(array, beam, widest)
    for axis in range(1 + array.is_planar):
        for side in (0, 1):
            points = np.tile(steer, (400, 1))
            points[:, axis] = np.linspace(steer[axis], box[axis, side], len(points))
            size = np.abs(Samples(model, points).field(weights))
            rising = np.flatnonzero((np.diff(size) > 0) & (size[:-1] < 0.7 * size[0]))
            if len(rising):
                box[axis, side] = points[rising[0], axis]
    return replace(beam, mainlobe_deg=box_span(array, box))
