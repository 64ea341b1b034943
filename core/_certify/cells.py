"""Cells of directions, and how far the field can stray inside one from the interpolation of its corners.

That distance is the *sag*. If the second derivative along axis i is at most Kᵢ, a cell with sides hᵢ has a
sag of at most Σ Kᵢhᵢ²/8. But Kᵢ is the main beam's, which is far more than a sidelobe's.

So where the elements share a pattern, the array factor's own samples give its curvature. Along an axis, the
cubic through four nodes leaves the chord by at most δ²/8 + δ³/15, for the largest second and third
differences. The array factor leaves that cubic by under Qᵢhᵢ⁴/24, with Qᵢ a bound on its fourth derivative.
Between the lines of nodes a second difference has a sag of its own, which the mixed fourth derivatives bound.
A third difference has twice that, so together they add (1/8 + 2/15)/8 of such a derivative's term.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from .._geometry.box import node_indices
from .._geometry.directions import AZIMUTH, FREQUENCY, DirectionGrid
from .._model.manifold import FieldLimits, Response
from .._model.response import BATCH_ENTRIES, Model
from .._units import Complexes, Reals

Pieces = tuple[int, int, int]
"""Into how many a cell is divided along each axis: 0 where it has no width, and otherwise 3 or more."""

_REMAINDERS = np.where(np.eye(3), 1 / 24, (1 / 8 + 2 / 15) / 8)
_BATCH_NODES = 8000
"""A batch's values then stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The lowest corner and the sides of each, (n, 3)."""

    corners: Reals
    sides: Reals

    @classmethod
    def covering(cls, model: Model, boxes: Reals, lobes: float) -> "Cells":
        """Cells of at most that many lobes a side, which fill some boxes, (n, 3, 2)."""
        if len(model.kinks):
            boxes = np.array([piece for box in boxes for piece in _smooth_pieces(model, box)])
        widths = boxes[:, :, 1] - boxes[:, :, 0]
        counts = np.maximum(np.ceil(widths * model.lobes_per_unit(boxes[0, FREQUENCY, 1]) / lobes), 1)
        box_of, indices = node_indices(counts)
        sides = (widths / counts).take(box_of, 0)
        return cls(boxes[:, :, 0].take(box_of, 0) + indices * sides, sides)

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        """One list from several."""
        corners = np.concatenate([part.corners for part in parts])
        return cls(corners, np.concatenate([part.sides for part in parts]))

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, index: slice | np.ndarray) -> "Cells":
        return Cells(self.corners[index], self.sides[index])


def _smooth_pieces(model: Model, box: Reals) -> list[Reals]:
    """A box's limits, divided where the spread has no second derivative."""
    left, right = box[AZIMUTH]
    edges = [left, *model.kinks[(model.kinks > left) & (model.kinks < right)], right]
    return [np.vstack([span, box[1:]]) for span in pairwise(edges)]


@dataclass(frozen=True, eq=False)
class Subdivision:
    """Some cells, each divided evenly, with the field at the nodes.

    Values at the nodes are shaped (azimuth, elevation, frequency, cell).
    """

    corners: Reals
    steps: Reals
    """The sides of each cell's pieces, (cells, 3)."""
    directions: DirectionGrid
    response: Response
    field: Complexes
    sag: Reals
    """Of the field in any piece of each cell, with the error of computing it."""

    def corner_values(self, values: np.ndarray) -> list[np.ndarray]:
        """From values at the nodes, those at each corner of every piece."""
        corners = [values]
        for axis in range(3):
            if values.shape[axis] > 1:
                corners = [part for each in corners for part in _shifted(each, axis)]
        return corners

    def highest_corner(self, values: Reals) -> Reals:
        """From values at the nodes, the highest in every piece."""
        for axis in range(3):
            if values.shape[axis] > 1:
                values = np.maximum(*_shifted(values, axis))
        return values

    def pieces(self, chosen: np.ndarray) -> Cells:
        """Those that are marked."""
        *place, cell = chosen.nonzero()
        steps = self.steps.take(cell, 0)
        return Cells(self.corners.take(cell, 0) + np.transpose(place) * steps, steps)


def subdivisions(
    model: Model, weights: Complexes, limits: FieldLimits, cells: Cells, pieces: Pieces
) -> Iterator[Subdivision]:
    """A batch of cells at a time, which bounds memory. `limits` are those of the weights."""
    offsets = _offsets(pieces)
    nodes = min(_BATCH_NODES, BATCH_ENTRIES // model.manifold.entries_per_direction)
    batch = max(nodes // math.prod(count + 1 for count in pieces), 1)
    for start in range(0, len(cells), batch):
        some = cells[start : start + batch]
        steps = some.sides / np.maximum(pieces, 1)
        directions = DirectionGrid.of(
            *(some.corners[:, axis] + offsets[axis] * steps[:, axis] for axis in range(3))
        )
        shape = (*(count + 1 for count in pieces), len(some))
        response = model.manifold.at(directions, exact=True)
        sag = steps**2 @ limits.curvature / 8
        if limits.array_factor is None:
            field = response.field(weights).reshape(shape)
        else:
            factor = response.array_factor(weights).reshape(shape)
            field = factor * response.element_pattern.reshape(factor.shape)
            sag = np.minimum(sag, _local_sag(model, limits, factor, steps))
        yield Subdivision(some.corners, steps, directions, response, field, sag + limits.rounding)


def _local_sag(model: Model, limits: FieldLimits, factor: Complexes, steps: Reals) -> Reals:
    """From the array factor at the nodes."""
    assert limits.array_factor is not None
    fourth, rounding = limits.array_factor
    squares = steps**2
    axes = [axis for axis in range(3) if factor.shape[axis] > 1]
    firsts = [_difference(factor, axis) for axis in axes]
    sag = (squares @ (fourth * _REMAINDERS) * squares).sum(axis=1)
    for axis, first in zip(axes, firsts, strict=True):
        second = _difference(first, axis)
        sag += (_largest(second) + 4 * rounding) / 8 + (
            _largest(_difference(second, axis)) + 8 * rounding
        ) / 15
    if model.array.pattern.is_isotropic:
        return np.asarray(sag)
    # A product g·A leaves its chord by g·(A − chord) + (g − chord)·A and a quarter of Δg·ΔA.
    amplitude, gradient, curvature = model.array.pattern.limits
    unseen = sag + rounding
    total = amplitude * sag + curvature * squares[:, :FREQUENCY].sum(axis=1) / 8 * (_largest(factor) + unseen)
    for axis, first in zip(axes, firsts, strict=True):
        if axis != FREQUENCY:
            total += gradient * steps[:, axis] * (_largest(first) + 2 * unseen) / 4
    return np.asarray(total)


def _shifted(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """All but the last along an axis, and all but the first."""
    before = (slice(None),) * axis
    return values[(*before, slice(-1))], values[(*before, slice(1, None))]


def _difference(values: Complexes, axis: int) -> Complexes:
    earlier, later = _shifted(values, axis)
    return np.asarray(later - earlier)


def _largest(values: Complexes) -> Reals:
    """The highest magnitude in each cell."""
    return np.asarray(np.abs(values).reshape(-1, values.shape[-1]).max(axis=0))


@cache
def _offsets(pieces: Pieces) -> tuple[Reals, ...]:
    """Of a cell's nodes along each axis, in steps. They broadcast to (azimuth, elevation, frequency, 1)."""
    return tuple(np.indices([*(count + 1 for count in pieces), 1], dtype=float, sparse=True)[:3])
