"""An upper bound on the worst-case level at every point of a mask, not only at sampled ones.

The worst-case response is a maximum of smooth functions whose second derivatives along axis i are
at most Kᵢ. So in a cell with sides hᵢ it exceeds the multilinear interpolation of its corners by at
most Σ Kᵢhᵢ²/8. The response in the steering direction is bounded from below in the same way, and
the ratio of two multilinear functions is largest at a corner. Cells whose bound is not yet close
to the highest sample are split, and so on down.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ._grid import check_size, node_counts, node_offsets
from ._mask import Mask
from ._model import PHASOR_ERROR, Model, Samples, steer_samples
from ._units import Complexes, Integers, Progress, Reals, from_db

_BATCH = 400_000
_MAX_CELLS = 400_000
_SPLIT = {0: 1, 1: 6, 2: 3, 3: 2}


@dataclass(frozen=True, eq=False)
class Proof:
    """For each distinct level of a mask: the proven bound under it, and the highest point sampled."""

    levels: Reals
    bounds: Reals
    points: Reals


def prove(model: Model, mask: Mask, weights: Complexes, tolerance_db: float, progress: Progress) -> Proof:
    """Bound the level under each part of the mask, to within `tolerance_db` of the truth."""
    prover = _Prover(model, mask, weights, progress)
    levels = np.unique(mask.levels)
    found = [prover.bound(mask.boxes[mask.levels == level], from_db(tolerance_db)) for level in levels]
    bounds, points = zip(*found, strict=True)
    return Proof(levels, np.array(bounds) * model.level_factor(mask.steer), np.array(points))


def _curvatures(model: Model, weights: Complexes, top_frequency: float) -> tuple[Reals, Reals]:
    """Bounds on the second derivatives of the field and of the spread, along each axis."""
    x, y, z = model.positions.T
    reach = np.sqrt(x**2 + y**2 + z**2)
    rates = 2 * np.pi * np.stack([top_frequency * np.hypot(x, z), top_frequency * reach, reach])
    size, slope, bend = model.array.pattern.limits
    field = (size * (rates**2 + rates) + 2 * slope * rates + bend) @ np.abs(model.excitation(weights))
    terms, width = model.terms(weights), len(model.array.facing)
    shift = 2 * np.pi * model.position_error * max(top_frequency, 1.0)
    spread = terms[:width].sum() * bend
    spread += terms[width:-2].sum() * (size * (shift**2 + shift) + 2 * slope * shift + min(shift, 2) * bend)
    angles, factors = model.uncertainty.residual.profile or (np.arange(2.0), np.ones(2))
    steepest = np.abs(np.diff(factors) / np.radians(np.diff(angles))).max()
    spread += terms[-1] * (factors.max() * bend + 2 * steepest * slope)
    return field, np.full(3, spread)


class _Prover:
    def __init__(self, model: Model, mask: Mask, weights: Complexes, progress: Progress) -> None:
        self.model, self.steer, self.weights, self.progress = model, mask.steer, weights, progress
        low, high = mask.boxes[0, 2]
        field, spread = _curvatures(model, weights, high)
        self.curvature = field + spread
        total = np.abs(model.excitation(weights)) * model.array.pattern.limits[0]
        self.rounding = 2 * PHASOR_ERROR * total.sum()
        self.main_curvature = 0.0
        if high > low:
            # |F|'' ≤ |F''| + |F'|²/|F|, with |F| bounded from below on a fine grid first.
            rate = 2 * np.pi * np.linalg.norm(model.positions, axis=1) @ total
            main = steer_samples(model, self.steer, np.linspace(low, high, 2049), exact=True).field(weights)
            least = np.abs(main).min() - rate * (high - low) / 4096 - self.rounding
            self.main_curvature = self.curvature[2] + rate**2 / max(least, 1e-100)
        self._main: Reals | None = None
        if high == low:
            self._main = self._lower_main(np.array([low]))

    def bound(self, boxes: Reals, tolerance: float) -> tuple[float, Reals]:
        """The proven level over some boxes, and the highest point sampled."""
        self._top, self._top_point = 0.0, boxes[0, :, 0]
        pieces = [piece for box in boxes for piece in self._smooth_pieces(box)]
        dimensions = int((boxes[:, :, 1] > boxes[:, :, 0]).sum(axis=1).max())
        counts = [node_counts(self.model, piece, 8 if dimensions < 2 else 5) for piece in pieces]
        check_size(self.model, sum(count.prod(dtype=float) for count in counts) / 4)
        cells = [
            self._split(piece[None, :, 0], np.diff(piece).T, count)
            for piece, count in zip(pieces, counts, strict=True)
        ]
        corners, sides, bounds = (np.concatenate(part) for part in zip(*cells, strict=True))
        proven = 0.0
        for _ in range(12):
            loose = bounds > self._top * tolerance + 1e-6
            if not 0 < loose.sum() <= _MAX_CELLS:
                break
            proven = max(proven, bounds[~loose].max(initial=0))
            # Split only the axes that account for much of the slack.
            slack = self.curvature * sides[loose].max(axis=0) ** 2
            count = np.where(slack > slack.max() / 6, _SPLIT[dimensions] + 1, 1 + (slack > 0))
            corners, sides, bounds = self._split(corners[loose], sides[loose], count)
        return max(proven, float(bounds.max())), self._top_point

    def _smooth_pieces(self, box: Reals) -> list[Reals]:
        """The box cut at the corners of the error profile, where the second derivative has no bound."""
        profile = self.model.uncertainty.residual.profile
        knots = np.radians(profile[0]) if profile else np.empty(0)
        edges = [box[0, 0], *knots[(knots > box[0, 0]) & (knots < box[0, 1])], box[0, 1]]
        return [np.vstack([span, box[1:]]) for span in pairwise(edges)]

    def _lower_main(self, frequencies: Reals) -> Reals:
        if self._main is not None:
            return self._main
        unique, index = np.unique(frequencies, return_inverse=True)
        main = steer_samples(self.model, self.steer, unique, exact=True)
        return np.asarray((np.abs(main.field(self.weights)) - main.spread(self.weights))[index])

    def _split(self, corners: Reals, sides: Reals, counts: Integers) -> tuple[Reals, Reals, Reals]:
        """Cut cells at `counts` nodes along each axis: the new cells' corners, sides and bounds."""
        offsets = node_offsets(counts)
        nodes = corners[:, None] + sides[:, None] * offsets
        points = nodes.reshape(-1, 3)
        upper = np.empty(len(points))
        lattice = self.model.lattice
        rows = _BATCH // (len(self.weights) if lattice is None else 4 * len(lattice[0]))
        for start in range(0, len(points), rows):
            self.progress("certifying", None)
            upper[start : start + rows] = Samples(self.model, points[start : start + rows], True).upper(
                self.weights
            )
        main = np.broadcast_to(self._lower_main(points[:, 2]), upper.shape)
        sampled = upper / np.maximum(main, 1e-100)
        if sampled.max() > self._top:
            self._top, self._top_point = float(sampled.max()), points[sampled.argmax()]
        sides = sides / np.maximum(counts - 1, 1)
        above = upper.reshape(len(corners), -1) + (sides**2 @ self.curvature / 8 + self.rounding)[:, None]
        below = main.reshape(above.shape) - (sides[:, 2:] ** 2 * self.main_curvature / 8 + self.rounding)
        bounds = (above / np.maximum(below, 1e-100)).reshape(len(corners), *counts)
        for axis in np.flatnonzero(counts > 1) + 1:
            along = bounds.swapaxes(0, axis)
            bounds = np.maximum(along[:-1], along[1:]).swapaxes(0, axis)
        first = (offsets < 1).all(axis=1)
        return nodes[:, first].reshape(-1, 3), np.repeat(sides, first.sum(), axis=0), bounds.ravel()
