"""Boxes about the steering direction: one of a given width, and the one that given weights have.

Widths are in *lobes*: the change in direction cosines times the aperture in that direction. A uniform line
has its first null at 1.
"""

import math

import numpy as np

from .._geometry.array import aperture_matrix
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, ELEVATION, FREQUENCY
from .._model.response import Model, Samples
from .._units import Complexes, Reals, from_db
from .target import Target

NATURAL_REACH = 5.2
"""In lobes: beyond the first null of any taper that hardware can hold."""
_LEAST_ROOM = 2.6
"""In lobes, each way: enough for a taper with error-free sidelobes near −60 dB."""
_PAST_CHEBYSHEV = {1: 1.04, 2: 1.1}
"""By the number of angles: the beam of highest gain is about this much wider than Chebyshev's."""
_MINIMUM_NODES = 400
"""Along a cut of about five lobes, to find its first minimum."""
_RIM = np.exp(2j * np.pi * np.arange(32) / 32)


def error_floor(centre: Samples) -> float:
    """About the lowest magnitude that the uncertainty allows: what errors add to matched weights."""
    weights = centre.matched()
    spread = float(centre.spread(weights)[0])
    return spread / max(float(np.vdot(weights, weights).real) - spread, 1e-30)


def _chebyshev_null(level: float) -> float:
    """In lobes from the peak, for sidelobes of that magnitude."""
    return math.hypot(math.acosh(max(1 / level, 1)) / math.pi, 0.5)


def usual_half_width(floor: float, level_db: float, two_angles: bool) -> float:
    """In lobes, of a Chebyshev pattern low enough to leave room for errors of `floor` under a level."""
    level = from_db(level_db)
    return max(_PAST_CHEBYSHEV[1 + two_angles] * _chebyshev_null(max(level - floor, level / 30)), 1.0)


def widest_half_width(floor: float) -> float:
    """In lobes. Beyond it the error-free sidelobes are so far under the floor that width wins nothing."""
    return max(_LEAST_ROOM, 1.35 * _chebyshev_null(max(floor / 10, 1e-5)))


def mainlobe_of_width(target: Target, half_width: float) -> Box:
    """A main lobe of that half-width in lobes, which stops short of any notch."""
    return as_replied(target, boxes_of_widths(target, [half_width])[0])


def boxes_of_widths(target: Target, half_widths: list[float]) -> Reals:
    """The limits of several such main lobes, (n, 3, 2), before they are rounded."""
    array = target.array
    azimuth, elevation, _ = target.steer.coordinates[0].tolist()
    band = target.sector.limits[FREQUENCY]
    in_sines = array.is_flat and abs(azimuth) <= math.pi / 2
    across = np.array([[1, 0, 0] if in_sines else [math.cos(azimuth), 0, -math.sin(azimuth)], [0, 1, 0]])
    apertures = np.sqrt(np.maximum((across @ aperture_matrix(array) * across).sum(axis=1), 1e-6))
    half_u, half_v = np.minimum(np.divide.outer(half_widths, apertures * band[0]), 0.9).T[:, :, None, None]
    # The rim of the lobe in direction cosines, about where the beam squints to at each end of the band.
    u = math.cos(elevation) * math.sin(azimuth) * in_sines / band[:, None] + half_u * _RIM.real
    v = math.sin(elevation) / band[:, None] + half_v * array.is_planar * _RIM.imag
    elevations = np.arcsin(np.minimum(np.maximum(v, -1), 1))
    azimuths = np.arcsin(np.minimum(np.maximum(u / np.maximum(np.cos(elevations), 1e-9), -1), 1))
    rim = np.array([azimuths + (0 if in_sines else azimuth), elevations]).reshape(2, len(half_widths), -1)
    limits = np.empty((len(half_widths), 3, 2))
    limits[:, :FREQUENCY, 0] = np.minimum(rim.min(axis=2).T, (azimuth, elevation))
    limits[:, :FREQUENCY, 1] = np.maximum(rim.max(axis=2).T, (azimuth, elevation))
    limits[:, FREQUENCY] = band
    if apertures[0] < 0.01:
        limits[:, AZIMUTH] = -np.pi, np.pi
    for region in target.regions:
        notch = target.region_box(region)
        if region.level_db <= target.sidelobe_db and not notch.holds(target.steer):
            for lobe in limits:
                _stop_short(lobe, notch, target.steer.coordinates[0])
    return limits


def _stop_short(lobe: Reals, notch: Box, steer: Reals) -> None:
    """Draw in the side of a lobe's limits on which a notch is farthest from the beam."""
    if not (shared := Box(lobe).overlaps(notch)):
        return
    limits = shared[0].limits
    gaps = np.column_stack([steer - limits[:, 1], limits[:, 0] - steer])[[AZIMUTH, ELEVATION]]
    axis, side = divmod(int(gaps.argmax()), 2)
    # A hair short, so that a notch of no width stays outside.
    lobe[axis, side] = limits[axis, 1 - side] + (1 - 2 * side) * min(1e-7, gaps.max() / 2)


def as_replied(target: Target, limits: Reals) -> Box:
    """Rounded as a reply shows it, so that the box which is proven is the one that is stated."""
    middle = sum(limits[AZIMUTH].tolist()) / 2
    turns = target.as_asked(middle) - middle
    return target.box(target.span(Box(limits).turned(turns) if turns else Box(limits)))


def natural_mainlobe(model: Model, target: Target, weights: Complexes) -> Box:
    """The main lobe that given weights have: out to the first minimum each way."""
    limits = mainlobe_of_width(target, NATURAL_REACH).limits.copy()
    steer = target.steer.coordinates[0].copy()
    steer[AZIMUTH] = target.as_asked(steer[AZIMUTH])
    for axis, side in np.ndindex(1 + model.array.is_planar, 2):
        points = np.tile(steer, (_MINIMUM_NODES, 1))
        points[:, axis] = np.linspace(steer[axis], limits[axis, side], len(points))
        magnitudes = model.smoothed.magnitudes(weights, points)
        rising = np.flatnonzero((np.diff(magnitudes) > 0) & (magnitudes[:-1] < 0.7 * magnitudes[0]))
        if len(rising):
            limits[axis, side] = points[rising[0], axis]
    return as_replied(target, limits)
