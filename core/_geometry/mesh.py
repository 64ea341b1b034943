"""A mesh of directions over several boxes, and the peaks of a function on and between its nodes."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._units import Integers, Reals
from .box import node_indices
from .directions import FREQUENCY

_SINE_RATE = 0.9
"""A flat array's lobes are evenly spaced in sin θ. Nodes that are even in sin 0.9θ follow them, and still
resolve the element pattern at the horizon. In two angles, that takes half as many."""
_LONGEST_MOVE = 1.5
"""Of one iteration of a climb, in steps."""
_SHRINK = 0.3
"""Once the peak is within a step, the step shrinks by this much."""
_FLAT = 1e-3
"""A climb along a ridge ends where a whole step wins less than this share of the height."""
_MAX_MOVES = 30


class Mesh:
    """`limits` is (boxes, 3, 2), and `density` the nodes to a unit along each axis, (3,) or (boxes, 3).

    An axis with no width or no density has one node, and any other has three or more. Nodes are evenly
    spaced in the mesh's own coordinates: the angles themselves, or with `in_sines` nearly their sines.
    """

    def __init__(self, limits: Reals, density: Reals, in_sines: bool = False) -> None:
        self._in_sines = in_sines and np.abs(limits[:, :FREQUENCY]).max() <= np.pi / 2 + 0.05
        self.boxes = limits
        self.limits = limits.copy()
        """The same, in the mesh's own coordinates."""
        if self._in_sines:
            self.limits[:, :FREQUENCY] = np.sin(_SINE_RATE * limits[:, :FREQUENCY]) / _SINE_RATE
        widths = self.limits[:, :, 1] - self.limits[:, :, 0]
        cells = np.ceil(widths * density)
        counts = np.where(cells > 0, np.maximum(cells + 1, 3), 1)
        self.box_of, indices = node_indices(counts)
        counts = counts.astype(np.intp)
        self.axes = np.flatnonzero((counts > 1).any(axis=0))
        self.steps = widths / np.maximum(counts - 1, 1)
        self.nodes = self.limits[:, :, 0].take(self.box_of, 0) + indices * self.steps.take(self.box_of, 0)
        self.points = self.angles(self.nodes)
        """The nodes as coordinates of `Directions`."""
        strides = counts.prod(axis=1, keepdims=True) // counts.cumprod(axis=1)
        strides = strides.T[self.axes].take(self.box_of, 1)
        last = counts.T[self.axes].take(self.box_of, 1) - 1
        self._along = along = indices.T[self.axes]
        own = np.arange(len(indices))
        self.neighbours = np.concatenate([own - strides * (along > 0), own + strides * (along < last)])
        """(2·axes, n): the node before along each axis, and then the one after. At an edge, the node
        itself."""

    def angles(self, nodes: Reals) -> Reals:
        """From the mesh's own coordinates, (n, 3), to those of `Directions`."""
        if not self._in_sines:
            return nodes
        points = np.arcsin(np.minimum(np.maximum(_SINE_RATE * nodes, -1), 1)) / _SINE_RATE
        points[:, FREQUENCY] = nodes[:, FREQUENCY]
        return np.asarray(points)

    def angle_steps(self, index: Integers) -> Reals:
        """How far some nodes are from their neighbours, in the coordinates of `Directions`, (n, 3)."""
        steps = self.steps[self.box_of[index]]
        return np.asarray(
            steps / np.cos(_SINE_RATE * self.points[index] * [1, 1, 0]) if self._in_sines else steps
        )

    def thinned(self, stride: int) -> np.ndarray:
        """Marks the nodes that are a multiple of `stride` steps along every axis, or the last on it."""
        at_end = self.neighbours[len(self.axes) :] == np.arange(len(self.nodes))
        return np.asarray(((self._along % stride == 0) | at_end).all(axis=0))

    def maxima(self, values: Reals, above: Reals | float) -> Integers:
        """The nodes whose value is above a threshold, and no lower than their neighbours'."""
        index = (values > above).nonzero()[0]
        return np.asarray(index[(values[index] >= values[self.neighbours.take(index, 1)]).all(axis=0)])

    def interpolated(self, values: Reals, index: Integers) -> tuple[Reals, Reals]:
        """The peaks of parabolas through some maxima, in the mesh's own coordinates, and their heights.

        Where a neighbour is missing, or has the value −∞, the parabola runs through the two nodes on the
        other side, since a peak can lie between an edge and the next node.
        """
        axes = np.arange(len(self.axes))[:, None]
        sides = self.neighbours.reshape(2, len(axes), -1)
        before, after = beside = sides.take(index, 2)
        lacks_before, lacks_after = (beside == index) | (values[beside] == -np.inf)
        shifts = lacks_before.astype(int) - lacks_after
        middle = np.where(shifts > 0, after, np.where(shifts < 0, before, index))
        three = np.array([values[sides[0, axes, middle]], values[middle], values[sides[1, axes, middle]]])
        usable = np.isfinite(three).all(axis=0) & ~(lacks_before & lacks_after)
        first, second, third = np.where(usable, three, 0)
        moves = parabola_moves(first, second, third)
        usable &= shifts * (moves + shifts) >= 0
        heights = second + moves * (third - first + moves * (first + third - 2 * second)) / 2
        nodes = self.nodes[index]
        nodes[:, self.axes] += ((moves + shifts) * usable).T * self.steps[:, self.axes].take(
            self.box_of[index], 0
        )
        return nodes, values[index] + ((heights - values[index]) * usable).sum(axis=0)


def parabola_moves(before: Reals, middle: Reals, after: Reals) -> Reals:
    """The steps from the middle of three values to the peak of their parabola; at most two."""
    rise = after - before
    return np.asarray(rise / np.maximum(4 * middle - 2 * (before + after), np.abs(rise) / 2 + 1e-30))


def climb(
    height: Callable[[Reals], Reals],
    points: Reals,
    steps: Reals,
    limits: Reals,
    refinements: int,
    most_moves: int = _MAX_MOVES,
) -> tuple[Reals, Reals]:
    """The peaks that Newton's method reaches from some points, and their heights.

    `points` and `steps` are (n, 3), and `limits` is (n, 3, 2). Only angles that have a step move.
    """
    axes = 1 + bool(steps[:, 1].any())
    stencil, differences = _stencil(axes)
    points = points.copy()
    steps = steps.copy()
    heights = np.zeros(len(points))
    refinements_left = np.full(len(points), refinements)
    for _ in range(most_moves):
        if not len(going := refinements_left.nonzero()[0]):
            break
        here = points[going]
        step = steps[going]
        low, high = limits[going].transpose(2, 0, 1)
        values = height((here[:, None] + step[:, None] * stencil).reshape(-1, 3)).reshape(len(going), -1)
        derivatives = values @ differences
        free = np.where(derivatives[:, :axes] > 0, (here < high)[:, :axes], (here > low)[:, :axes])
        gradient = derivatives[:, :axes] * free
        curvature = derivatives[:, axes:].reshape(-1, axes, axes) * free[:, None] * free[:, :, None]
        move = np.zeros_like(here)
        move[:, :axes] = _newton_move(gradient, curvature, 1e-9 * values.max(axis=1))
        points[going] = np.minimum(np.maximum(here + move * step, low), high)
        move = ((points[going] - here) / (step + 1e-300))[:, :axes]
        rise = (move * (gradient - (curvature * move[:, None]).sum(axis=2) / 2)).sum(axis=1)
        heights[going] = values[:, len(stencil) // 2] + rise
        near = going[np.abs(move).max(axis=1) < 1]
        steps[near] *= _SHRINK
        refinements_left[near] -= 1
        refinements_left[going[(np.abs(move).max(axis=1) >= 1) & (rise < _FLAT * heights[going])]] = 0
    return points, heights


def _newton_move(gradient: Reals, curvature: Reals, rounding: Reals) -> Reals:
    """On a ridge or a flank the peak is far off or nowhere, so the curvature is raised to shorten the
    move."""
    least = np.sqrt((gradient**2).sum(axis=1)) / _LONGEST_MOVE + rounding + 1e-30
    if gradient.shape[1] == 1:
        return np.asarray(gradient / np.maximum(curvature[:, 0], least[:, None]))
    first, shared, _, second = curvature.reshape(-1, 4).T
    gap = np.hypot(first - second, 2 * shared)
    lowest = (first + second - gap) / 2
    raised = np.maximum(lowest, least)
    diagonal = np.column_stack([second, first]) + (raised - lowest)[:, None]
    return np.asarray(
        (diagonal * gradient - shared[:, None] * gradient[:, ::-1]) / (raised * (raised + gap))[:, None]
    )


@cache
def _stencil(axes: int) -> tuple[Reals, Reals]:
    """Offsets about a point, and the differences that give the gradient and the downward curvature there."""
    same, first, second = np.array([[0.0, 1, 0], [-0.5, 0, 0.5], [-1, 2, -1]])
    if axes == 1:
        return np.outer([-1.0, 0, 1], [1, 0, 0]), np.column_stack([first, second])
    pairs = (first, same), (same, first), (second, same), (-first, first), (-first, first), (same, second)
    offsets = node_indices(np.array([[3, 3, 1]]))[1] - [1.0, 1.0, 0.0]
    return offsets, np.column_stack([np.kron(*pair) for pair in pairs])
