"""Gains, coupling and positions as one matrix on the configured patterns. Left-out angles choose its size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.core import Array, Complexes, Progress, Reals

from .angle_fit import Fit, stacked
from .coverage import Sector, direction_count, repeat_groups
from .left_out import LeftOut
from .scan import Scan, geometry
from .statistics import f_quantile

WORTH = 1.15
"""A larger model must beat a smaller by this much, since it is the luckier for having more ways to fit."""
_REACHES = (0, 1, 2, 4, 8, 16, 32)
"""Of coupling, in steps from neighbour to neighbour."""
_MAX_PARAMETERS = 1500
"""Each step of a fit solves a dense system of this size, and each left-out angle uses its inverse."""
_MAX_WORK = 2e10
"""Equations times parameters squared: about a second for each step of a fit."""

_Shape = tuple[int, np.ndarray, Reals]


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """One size of model, fitted."""

    array: Array
    scan: Scan
    fit: Fit
    reach: int
    inverse: Reals
    misfit: Complexes
    expected: Reals

    @property
    def factors(self) -> Complexes:
        """Each snapshot's common factor."""
        return self.fit.residuals(self.scan)[1]

    def left_out(
        self, level_at: Callable[[Reals], Reals] | None = None, levels: Reals | None = None
    ) -> LeftOut:
        """Its errors against each snapshot's own factor, or else in the scan's units.

        For the latter, `level_at` models the factor's size, and `levels` are its left-out values.
        """
        scan = self.scan
        fit = self.fit
        factors = self.factors
        known = scan.weights > 0
        magnitudes = np.maximum(np.abs(factors), 1e-9)
        model = fit.waves(scan.directions, scan.nominal) @ fit.mixing.T * self._scale * scan.live
        shape = self.misfit / np.where(known, scan.weights, 1) * known * self._scale
        shape *= np.exp(-1j * np.angle(model * factors[:, None]))
        strength = np.linalg.norm(model, axis=1)
        cells = 2 * (scan.live.sum() - 1)
        if levels is None:
            shape = shape / magnitudes[:, None]
            level = 0 * magnitudes
        else:
            levels = np.maximum(levels, 1e-6 * magnitudes.max())
            strength = strength * levels
            level = magnitudes / levels - 1

        def expected_at(angles: Reals) -> Reals:
            squares = (magnitudes**2).mean() if level_at is None else level_at(angles) ** 2
            return np.asarray(cells + self._leverage(angles) * squares * self._unit)

        return LeftOut(
            shape[:, scan.live],
            level,
            strength,
            self.expected,
            expected_at,
            len(magnitudes) - fit.size / cells,
            np.exp(1j * np.angle(model))[:, scan.live],
            self.array.positions[scan.live],
        )

    def open_level(self, sector: Sector, confidence: float) -> float:
        """With no steady level to go by, how far the fit may have bent the elements' shared pattern."""
        elevations = np.unique(np.quantile(sector.elevations, [0, 0.5, 1]))
        points = np.array([(knot, elevation) for knot in sector.knots for elevation in elevations])
        along = np.concatenate([part.real for _, part in self._gradients(points)])
        noise = ((np.abs(self.misfit) ** 2).sum(axis=1) / self.expected).mean()
        spread = along @ self.inverse @ along.T * noise
        widest = (np.diag(spread)[:, None] + np.diag(spread) - 2 * spread).max()
        freedom = 2 * (self.scan.live.sum() - 1) * len(self.expected) - self.fit.size
        return float(np.exp(min(np.sqrt(max(widest, 0) * f_quantile(1, freedom, confidence)), 5)))

    @property
    def _scale(self) -> Reals:
        return np.asarray(1 / np.where(self.scan.live, np.abs(np.diag(self.fit.mixing)), 1))

    @property
    def _unit(self) -> float:
        """The squared weight of a cell, once it is against its element's fitted gain."""
        return float(((self.scan.weights / self._scale) ** 2).sum() / np.count_nonzero(self.scan.weights))

    def _leverage(self, angles: Reals) -> Reals:
        """The variance of the model's response, for unit noise and a common factor of 1."""
        found = []
        for gradients, _ in self._gradients(angles):
            flat = stacked(gradients).reshape(-1, self.fit.size)
            found.append(((flat @ self.inverse) * flat).reshape(len(gradients), -1).sum(axis=1))
        return np.concatenate(found)

    def _gradients(self, angles: Reals) -> Iterator[tuple[Complexes, Complexes]]:
        directions, nominal, _ = geometry(self.array, angles, self.scan.distance)
        weights = np.tile(self._scale * self.scan.live, (len(angles), 1))
        return (found[1:] for found in self.fit.derivatives(directions, nominal, weights))


def first_fit(array: Array, scan: Scan) -> Fit:
    """Not yet solved: the richest model that couples neighbours alone."""
    near = (shape for shape in _shapes(array, scan) if shape[0] <= 1)
    return Fit(*max(near, key=lambda shape: shape[0] + len(shape[2]))[1:], scan.gains)


def best_matrix(array: Array, scan: Scan, start: Fit, progress: Progress) -> tuple[MatrixModel, MatrixModel]:
    """The smallest model that is nearly the best, and the one like it that has some coupling."""
    shapes = _shapes(array, scan)
    groups = repeat_groups(scan.angles)
    models = []
    for index, (reach, pattern, axes) in enumerate(shapes):
        progress("fitting models", index / len(shapes))
        fit = Fit(pattern, axes, start)
        fit.solve(scan)
        inverse = fit.inverse(scan)
        models.append(MatrixModel(array, scan, fit, reach, inverse, *fit.left_out(scan, groups, inverse)))
    scores = np.array([(np.abs(model.misfit) ** 2).sum() for model in models])
    good = (
        model for model, score in zip(models, scores, strict=True) if score <= WORTH * scores.min() + 1e-20
    )
    best = min(good, key=lambda model: model.fit.size)
    like = (m for m in models if m.reach == max(best.reach, 1) and len(m.fit.axes) == len(best.fit.axes))
    return best, next(like, best)


def _shapes(array: Array, scan: Scan) -> list[_Shape]:
    """The reaches of coupling, and the axes of position, that the data are numerous enough to try."""
    _, spread, ways = np.linalg.svd(scan.directions - scan.directions.mean(axis=0), full_matrices=False)
    choices = [np.empty((0, 3)), ways[spread > 0.02 * spread[0]]]
    if array.is_line and len(choices[1]) > 1:
        choices.insert(1, np.array([[1.0, 0, 0]]))
    step = (array.neighbours | np.eye(len(array), dtype=bool)).astype(float)
    equations = 2 * (scan.live.sum() - 1) * (direction_count(scan.angles) - 1)
    most = min(0.75 * equations, _MAX_PARAMETERS, (_MAX_WORK / (2 * scan.values.size)) ** 0.5)
    shapes: list[_Shape] = []
    last = None
    for reach in _REACHES:
        pattern = (np.linalg.matrix_power(step, reach) > 0) & scan.live[:, None]
        if last is None or (pattern != last).any():
            for axes in choices:
                if not shapes or 2 * pattern.sum() + len(array) * len(axes) <= most:
                    shapes.append((reach, pattern, axes))
        last = pattern
    return shapes
