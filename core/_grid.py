"""The points at which a search looks at a mask, and how it finds the peaks between them.

The *load* at a point is (upper / level + spread at the steering direction) / response there.
It is at most 1 exactly where the mask holds, and stays finite when errors could cancel the beam.
"""

import numpy as np

from ._errors import InputError
from ._mask import Mask
from ._model import Model, Samples, steer_samples
from ._units import Angle, Complexes, Integers, Reals

_MAX_POINTS = 1_500_000
_MAX_TABLE = 130_000_000


def node_counts(model: Model, box: Reals, per_lobe: float) -> Integers:
    """How many nodes to put along each axis of a box: one on a flat axis, and otherwise three or more."""
    width = box[:, 1] - box[:, 0]
    lobes = width * np.maximum(model.aperture() * [box[2, 1], box[2, 1], 0.5], 1.0)
    return np.where(width > 0, np.maximum(np.ceil(lobes * per_lobe) + 1, 3), 1).astype(np.int64)


def node_offsets(counts: Integers) -> Reals:
    """The nodes of a unit box, (n, 3), with the last axis fastest."""
    return np.asarray(np.indices(counts.tolist()).reshape(3, -1).T / np.maximum(counts - 1, 1))


def check_size(model: Model, points: float) -> None:
    """Refuse a problem whose search would not fit in 2 GB."""
    width = len(model.array) if model.lattice is None else sum(map(len, model.lattice[:2]))
    if points > _MAX_POINTS or points * width * (5 if model.tilted else 1) > _MAX_TABLE:
        raise InputError(
            f"too large: {points:.0f} directions for {len(model.array)} elements; "
            "narrow sector_deg or band_hz, and check the units of the positions"
        )


class Checks:
    """Points of a mask, each with the level allowed there."""

    def __init__(self, model: Model, steer: Reals, points: Reals, levels: Reals, centre: Samples) -> None:
        self.model, self.levels, self.samples = model, levels, Samples(model, points)
        self.reference, self.reference_of = centre, np.zeros(1, dtype=np.intp)
        if (points[:, 2] != 1).any():
            frequencies, self.reference_of = np.unique(points[:, 2], return_inverse=True)
            self.reference = steer_samples(model, steer, frequencies)

    def at_reference(self, values: np.ndarray, index: Integers | slice = slice(None)) -> np.ndarray:
        """Of values for the steering direction, those at the frequencies of some points."""
        return values if len(values) == 1 else values[self.reference_of[index]]

    def load(self, weights: Complexes, tighten: float = 1.0) -> Reals:
        """The load at every point, with all levels multiplied by `tighten`."""
        terms = self.model.terms(weights)
        upper = np.abs(self.samples.field(weights)) + self.samples.factors @ terms
        spread = self.at_reference(self.reference.factors @ terms)
        main = self.at_reference(np.abs(self.reference.field(weights))) + 1e-30
        return np.asarray((upper / (self.levels * tighten) + spread) / main)

    def cuts(self, weights: Complexes, index: Integers, tighten: float) -> Complexes:
        """Rows g with Re(g·w) ≤ 0 for all w that meet the mask, touching it as seen from `weights`."""
        sizes = np.abs(weights)
        slopes = self.model.slopes(sizes)
        rows = self.samples.rows(index)
        field = rows @ weights
        scale = 1 / (self.levels[index] * tighten)
        factors = self.samples.factors[index] * scale[:, None]
        factors += self.at_reference(self.reference.factors, index)
        rows *= (field.conj() * scale / (np.abs(field) + 1e-300))[:, None]
        rows += (factors @ slopes) * (weights.conj() / (sizes + 1e-300))
        rows -= self.at_reference(self.reference.rows(), index)
        return rows


class Grid(Checks):
    """Evenly spaced checks in every box of a mask."""

    def __init__(self, model: Model, mask: Mask) -> None:
        self.mask = mask
        self.axes = np.flatnonzero((mask.boxes[:, :, 1] > mask.boxes[:, :, 0]).any(axis=0))
        # With five nodes to a lobe, one beside the main lobe can hide, and the proof has to find it.
        per_lobe = 16 if len(self.axes) < 2 else 7 if len(self.axes) == 2 and len(model.array) <= 256 else 5
        counts = np.array([node_counts(model, box, per_lobe) for box in mask.boxes])
        check_size(model, counts.prod(axis=1, dtype=float).sum())
        self._box_of = np.repeat(np.arange(len(counts)), counts.prod(axis=1))
        width = mask.boxes[:, :, 1] - mask.boxes[:, :, 0]
        self._steps = width / np.maximum(counts - 1, 1)
        offsets = np.concatenate([node_offsets(count) for count in counts])
        points = mask.boxes[self._box_of, :, 0] + offsets * width[self._box_of]
        strides = (counts.prod(axis=1, keepdims=True) // counts.cumprod(axis=1) * (counts > 1))[self._box_of]
        own = np.arange(len(points))[:, None]
        before, after = own - strides * (offsets > 0), own + strides * (offsets < 1)
        self._neighbours = np.hstack([before[:, self.axes], after[:, self.axes]])
        self._on_edge = (self._neighbours == own).any(axis=1)
        self._watched: Reals = np.empty((0, 4))
        self.centre = steer_samples(model, mask.steer)
        levels = mask.levels[self._box_of] / model.level_factor(mask.steer)
        super().__init__(model, mask.steer, points, levels, self.centre)

    def peaks(self, load: Reals, above: float) -> Integers:
        """The nodes whose load is above a threshold, and no lower than their neighbours'."""
        index = (load > above).nonzero()[0]
        return np.asarray(index[load[index] >= load[self._neighbours[index]].max(axis=1, initial=0)])

    def checks(self, points: Reals, levels: Reals) -> Checks:
        """Checks at other points of the same mask."""
        return Checks(self.model, self.mask.steer, points, levels, self.centre)

    def summits(self, weights: Complexes, load: Reals, above: float, tighten: float = 1.0) -> Checks:
        """The tops of the lobes that may be above a threshold, found between the nodes."""
        coarse = len(self.axes) > 1
        index = self.peaks(load, above * (0.88 if coarse else 0.985))
        if not len(index):
            index = np.array([load.argmax()])
        points, levels, boxes = self.samples.points[index], self.levels[index], self._box_of[index]
        steps, around = self._steps[boxes], load[self._neighbours[index]]
        moved = self._climb(points, load[index], around, steps * ~self._on_edge[index, None])
        if coarse:
            # In more dimensions the grid is too blunt for one parabola, and a lobe can hide beside an edge.
            low, high = self.mask.boxes[boxes, :, 0], self.mask.boxes[boxes, :, 1]
            moved = moved.clip(low + 0.4 * steps, high - 0.4 * steps)
            signs = np.vstack([np.zeros(3), -np.eye(3)[self.axes], np.eye(3)[self.axes]])
            for close in (0.3 * steps, 0.1 * steps):
                stencil = (moved[:, None] + close[:, None] * signs).reshape(-1, 3)
                near = self.checks(stencil, np.repeat(levels, len(signs))).load(weights, tighten)
                near = near.reshape(len(moved), -1)
                moved = self._climb(moved, near[:, 0], near[:, 1:], close).clip(low, high)
            edge = self._on_edge[index]
            moved, levels = np.vstack([moved, points[edge]]), np.append(levels, levels[edge])
        if len(self._watched):
            moved, levels = np.vstack([moved, self._watched[:, :3]]), np.append(levels, self._watched[:, 3])
        return self.checks(moved, levels)

    def watch(self, angle_deg: Angle) -> None:
        """Count a direction among the summits from now on, because the proof found a peak there."""
        angles = np.radians(np.append(angle_deg, 0.0)[:2])
        for number, box in enumerate(self.mask.boxes):
            inside = angles.clip(box[:2, 0], box[:2, 1])
            if np.abs(inside - angles).max() < 1e-4:
                level = self.levels[self._box_of == number][0]
                rows = [
                    [*inside, frequency, level]
                    for frequency in np.unique(np.linspace(box[2, 0], box[2, 1], 9))
                ]
                self._watched = np.vstack([self._watched, rows])

    def _climb(self, points: Reals, middle: Reals, around: Reals, steps: Reals) -> Reals:
        """Move each point to the top of the parabola through it and its neighbours, axis by axis."""
        before, after = around[:, : len(self.axes)], around[:, len(self.axes) :]
        bend = np.maximum(2 * middle[:, None] - before - after, 1e-12)
        moved = points.copy()
        moved[:, self.axes] += ((after - before) / (2 * bend)).clip(-2, 2) * steps[:, self.axes]
        return moved
