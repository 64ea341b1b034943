"""Step 2: solve a problem for continuous weights, by the method that suits it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._units import Complexes
from .c2word import c2word
from .cutting_plane import cutting_plane
from .lagrangian import augmented_lagrangian
from .problem import Design, Problem, Solver
from .starts import even_starts, free_starts

_NEGLIGIBLE = 1e-5
"""A relative change of the weights that no level down to −60 dB would show."""


def solve(
    problem: Problem, start: Complexes | None = None, seed: int = 0, error: float = 0.0
) -> Design | None:
    """The best weights that were found, or None.

    The limit on the weights' range comes in only if the answer without it breaks it, by more than a relative
    `error` that rounding will make anyway. So a limit that does not bind changes nothing.
    """
    if problem.is_under_floor:
        return None
    free = replace(problem, least_weight=0.0) if problem.least_weight else problem
    design = _best(_solver_for(free, start), free, free_starts(free) if start is None else [start])
    if design is None:
        return None
    if not range_binds(problem, design.weights, error):
        return replace(design, weights=problem.within_range(design.weights))
    if problem.target.beam.method == "c2word":
        return design  # its steps know no such limit, which the search for codes then has to make up for
    return _best(augmented_lagrangian, problem, even_starts(problem, design.weights, seed))


def range_binds(problem: Problem, weights: Complexes, error: float = 0.0) -> bool:
    """Whether raising the weakest weights into the range would change them by more than a relative error."""
    magnitudes = np.abs(weights[problem.model.array.live])
    shortfall = np.maximum(problem.least_weight * magnitudes.max() - magnitudes, 0)
    return bool(shortfall @ shortfall > max(error, _NEGLIGIBLE) ** 2 * (magnitudes @ magnitudes))


def _solver_for(problem: Problem, start: Complexes | None) -> Solver:
    beam = problem.target.beam
    if beam.method == "c2word":
        return c2word
    is_plain = beam.objective == "gain" and not (problem.minimises or problem.target.is_shaped)
    return cutting_plane if is_plain and start is None else augmented_lagrangian


def _best(solver: Solver, problem: Problem, starts: Iterable[Complexes | None]) -> Design | None:
    """The lowest level from any start; or, under a fixed mask, the first weights that meet it."""
    designs = filter(None, (solver(problem, start) for start in starts))
    if problem.minimises:
        return min(designs, key=lambda design: design.level, default=None)
    return next(designs, None)
