"""Bounds on the worst-case response at every direction of some boxes, not only at sampled ones.

In a cell, the field and the spread each lie within their sag of the multilinear interpolation of the corners.
So the response is at most its highest corner plus the sags. The reference is bounded from below in the same
way, and the ratio of two multilinear functions is largest at a corner. Branch and bound does the rest: cells
whose bound is not yet close to the highest sample are divided, and so on down.
"""

from dataclasses import dataclass

import numpy as np

from .._geometry.directions import FREQUENCY, Directions, across_band
from .._model.response import Model, Samples
from .._request.profile import Profile
from .._request.shape_mask import Limit
from .._request.target import Target
from .._units import Complexes, Progress, Reals, from_db
from .cells import Cells, Pieces, Subdivision, subdivisions

_LARGE_ARRAY = 256
"""With more elements than this, a proof in two angles is less tight, to keep it within seconds."""
_MAX_CELLS = 400_000
_MAX_DEPTH = 12
"""At either limit the dividing stops. The bound is then looser than wanted, but it still holds."""
_FIRST_NODES = {0: 1, 1: 10, 2: 6, 3: 4}
"""To a lobe, by the number of axes: enough that most cells need no dividing."""
_FIRST_PIECES = {0: 0, 1: 10, 2: 10, 3: 5}
"""The first nodes come in cells of this many pieces a side, which share one sag."""
_PIECES = {0: 0, 1: 10, 2: 3, 3: 3}
"""Into how many a side is divided after that."""
_BAND_NODES = 2049
"""For a first lower bound on the main beam across a band."""
_AT_THE_LIMIT = 20
"""The tolerance is this many times smaller where it would decide the verdict."""
_CLOSE_ENOUGH = 1e-6
"""A bound this near the highest sample is within the rounding of both."""


def proof_tolerance_db(target: Target) -> float:
    """How close the proven level comes to the true worst case. Closeness costs more in more dimensions."""
    one_frequency = target.beam.band_hz is None
    if target.array.is_planar:
        usual_db = 0.01 if len(target.array) <= _LARGE_ARRAY and one_frequency else 0.03
    else:
        usual_db = 0.002 if one_frequency else 0.01
    return max(usual_db, target.least_tolerance_db)


@dataclass(frozen=True, eq=False)
class Bound:
    """A proven magnitude, and where the highest sample lies."""

    magnitude: float
    highest: Directions


@dataclass(frozen=True, eq=False)
class Ratio:
    """What is to be bounded: the worst-case response of a model, over its reference and over a profile."""

    reference: "ProvenReference"
    tolerance_db: float
    profile: Profile | None = None
    limit: float = np.inf
    """A bound that lies just over it is tightened further, so that the tolerance decides no verdict."""

    def enough(self, highest: float) -> float:
        """The bound at which a cell needs no dividing, beside the highest sample."""
        usual = highest * from_db(self.tolerance_db) + _CLOSE_ENOUGH
        limit = self.limit / self.reference.factor
        if highest < limit < usual:
            return float(max(limit, highest * from_db(self.tolerance_db / _AT_THE_LIMIT) + _CLOSE_ENOUGH))
        return float(usual)


class ProvenReference:
    """A lower bound on what one model's levels are against: `least`, or else the response at `steer`."""

    def __init__(self, model: Model, target: Target, weights: Complexes, least: float | None = None) -> None:
        self.model = model
        self.parts = model.parts(weights)
        low, high = target.sector.limits[FREQUENCY].tolist()
        self.spread_curvature = model.spread_curvature(weights, high)
        self.factor = 1.0
        """On every level, for the doubt about the element pattern and about the pointing."""
        self._steer = target.steer
        self._weights = weights
        self._least = least
        if least is not None:
            return
        band = across_band(target.steer, target.frequencies(3))
        self.factor = model.level_factor(target.steer) * model.shift_factor(band, weights)
        self._limits = model.manifold.limits(weights, high)
        if high == low:
            self._least = float(model.toward(band).lower(weights)[0]) - self._limits.rounding
            return
        # |F|″ ≤ |F″| + |F′|²/|F|, with |F| bounded from below on a fine grid first.
        frequencies, step = np.linspace(low, high, _BAND_NODES, retstep=True)
        beam = model.magnitudes(weights, across_band(target.steer, frequencies).coordinates)
        gradient = self._limits.frequency_gradient
        weakest = max(beam.min() - gradient * step / 2 - self._limits.rounding, 1e-100)
        self._curvature = self._limits.curvature[FREQUENCY] + self.spread_curvature + gradient**2 / weakest

    def at_nodes(self, cells: Subdivision) -> tuple[Reals | float, Reals | float]:
        """Its value, and that less its sag. Both are positive."""
        if self._least is not None:
            return max(self._least, 1e-100), max(self._least, 1e-100)
        frequencies = cells.directions.axes[FREQUENCY]
        distinct, index = np.unique(frequencies.ravel(), return_inverse=True)
        lower = Samples(self.model, across_band(self._steer, distinct), exact=True).lower(self._weights)
        lower = lower[index].reshape(frequencies.shape)
        sag = cells.steps[:, FREQUENCY] ** 2 * self._curvature / 8 + self._limits.rounding
        return np.maximum(lower, 1e-100), np.maximum(lower - sag, 1e-100)

    def spread(self, cells: Subdivision) -> tuple[Reals, Reals]:
        """The model's spread at the nodes, and its sag in each cell."""
        spread = self.model.factors(cells.directions, cells.response) @ self.parts
        return spread.reshape(cells.field.shape), (cells.steps**2).sum(axis=1) * (self.spread_curvature / 8)


def upper_bounds(boxes: Reals, weights: Complexes, ratios: list[Ratio], progress: Progress) -> list[Bound]:
    """A bound on each ratio over some boxes, (n, 3, 2). One set of samples serves them all."""
    model = ratios[0].reference.model
    limits = model.manifold.limits(weights, boxes[0, FREQUENCY, 1])
    cells, pieces = _first_cells(model, boxes)
    highest = [Bound(0.0, Directions(boxes[:1, :, 0]))] * len(ratios)
    proven = np.zeros(len(ratios))
    for depth in reversed(range(1 + _MAX_DEPTH)):
        loose_cells = []
        loose_bounds = []
        for batch in subdivisions(model, weights, limits, cells, pieces):
            progress("certifying", None)
            magnitudes = np.abs(batch.field)
            found = [_bound_pieces(ratio, batch, magnitudes) for ratio in ratios]
            highest = [
                max(old, new, key=lambda sample: sample.magnitude)
                for old, (new, _) in zip(highest, found, strict=True)
            ]
            bounds = np.array([each.ravel() for _, each in found])
            enough = np.array(
                [[ratio.enough(top.magnitude)] for ratio, top in zip(ratios, highest, strict=True)]
            )
            loose = np.asarray((bounds > enough).any(axis=0))
            proven = np.maximum(proven, (bounds * ~loose).max(axis=1))
            loose_cells.append(batch.pieces(loose.reshape(found[0][1].shape)))
            loose_bounds.append(bounds[:, loose])
        # A later batch may have raised the highest sample.
        bounds = np.concatenate(loose_bounds, axis=1)
        loose = np.asarray((bounds > enough).any(axis=0))
        if not (depth and any(pieces) and 0 < np.count_nonzero(loose) <= _MAX_CELLS):
            break
        proven = np.maximum(proven, (bounds * ~loose).max(axis=1))
        cells = Cells.joined(loose_cells)[loose]
        pieces = _pieces(cells)
    proven = np.maximum(proven, bounds.max(axis=1, initial=0))
    return [
        Bound(ratio.reference.factor * float(bound), sample.highest)
        for ratio, bound, sample in zip(ratios, proven, highest, strict=True)
    ]


def _bound_pieces(ratio: Ratio, cells: Subdivision, magnitudes: Reals) -> tuple[Bound, Reals]:
    """The highest sample, and a bound in every piece."""
    spread, spread_sag = ratio.reference.spread(cells)
    reference, least_reference = ratio.reference.at_nodes(cells)
    upper = magnitudes + spread
    sampled = (upper / reference).ravel()
    bounds = cells.highest_corner((upper + (cells.sag + spread_sag)) / least_reference)
    if ratio.profile is not None:
        sampled /= ratio.profile.at(cells.directions.coordinates)
        pieces = cells.pieces(np.ones(bounds.shape, dtype=bool))
        bounds /= ratio.profile.extremes(pieces.corners, pieces.sides)[0].reshape(bounds.shape)
    row = sampled.argmax()
    return Bound(float(sampled[row]), cells.directions[row]), bounds


def lower_bound(
    model: Model, limit: Limit, weights: Complexes, tolerance_db: float, progress: Progress
) -> float:
    """The least that the response over a lower limit's shape can be; negative if errors could cancel it.

    The field's part along one phase is linear in the field, so it has the field's sag.
    """
    boxes = np.array([box.limits for box in limit.box.wrapped()])
    top_frequency = boxes[0, FREQUENCY, 1]
    limits = model.manifold.limits(weights, top_frequency)
    spread_curvature = model.spread_curvature(weights, top_frequency)
    parts = model.parts(weights)
    cells, pieces = _first_cells(model, boxes)
    lowest = proven = np.inf
    for depth in reversed(range(1 + _MAX_DEPTH)):
        divided = []
        found = []
        for batch in subdivisions(model, weights, limits, cells, pieces):
            progress("certifying", None)
            spread = (model.factors(batch.directions, batch.response) @ parts).reshape(batch.field.shape)
            sampled = (np.abs(batch.field) - spread).ravel() / limit.factors(batch.directions.coordinates)
            lowest = min(lowest, float(sampled.min()))
            corners = np.array(batch.corner_values(batch.field))
            along = (corners * np.exp(-1j * np.angle(corners.sum(axis=0)))).real
            sag = batch.sag + (batch.steps**2).sum(axis=1) * spread_curvature / 8
            least = (along - batch.corner_values(spread)).min(axis=0) - sag
            divided.append(batch.pieces(np.ones(least.shape, dtype=bool)))
            found.append(least.ravel())
        cells = Cells.joined(divided)
        bounds = np.concatenate(found)
        if limit.profile is not None:
            bounds /= limit.profile.extremes(cells.corners, cells.sides)[1]
        loose = bounds < lowest / from_db(tolerance_db)
        if not (depth and lowest > 0 and any(pieces) and 0 < np.count_nonzero(loose) <= _MAX_CELLS / 4):
            break
        proven = min(proven, bounds[~loose].min(initial=np.inf))
        cells = cells[loose]
        pieces = _pieces(cells)
    return float(min(proven, bounds.min()))


def _first_cells(model: Model, boxes: Reals) -> tuple[Cells, Pieces]:
    has_width = (boxes[:, :, 1] - boxes[:, :, 0]).max(axis=0) > 0
    axes = int(has_width.sum())
    # Working in batches, the proof can afford four times the directions of a search.
    model.require_room(boxes, _FIRST_NODES[axes] / 4 ** (1 / max(axes, 1)))
    cells = Cells.covering(model, boxes, max(_FIRST_PIECES[axes], 1) / _FIRST_NODES[axes])
    azimuth, elevation, frequency = (_FIRST_PIECES[axes] * has_width).tolist()
    return cells, (azimuth, elevation, frequency)


def _pieces(cells: Cells) -> Pieces:
    has_width = cells.sides.max(axis=0) > 0
    azimuth, elevation, frequency = (_PIECES[int(has_width.sum())] * has_width).tolist()
    return azimuth, elevation, frequency
