"""The augmented Lagrangian solver: any objective, under any mask and any limit on the weights.

Each stage minimises a smooth `Penalty` by L-BFGS. Between stages the multipliers are updated, the penalty
sharpens, the main lobe follows the weights, and new peaks join the samples. It needs gradients alone, and
stays sure at the lowest level, where cutting planes take hundreds of rounds.

A lower mask, or a lower limit on the weights, is not convex. The answer is then a local optimum.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._units import Complexes, Integers, Reals, from_db, to_db
from . import effort
from .penalty import Penalty
from .problem import Assessment, Design, Problem
from .starts import least_squares_start
from .unknowns import Cartesian, Polar, Unknowns, preconditioner

_FIRST_SHARPNESS = 50.0
_LAST_SHARPNESS = 600.0
"""Of the soft maximum, to which a sample 0.015 dB under the highest then counts a third as much."""
_LAST_PENALTY_SHARPNESS = 200.0
"""With no level to minimise the multipliers do the rest, and a stiffer penalty would only slow L-BFGS."""
_BEYOND_EDGES = 0.1
"""In lobes. A stage leaves this much free beyond the main lobe's edges, so that the beam can widen."""
_BEYOND_SHRINK = 0.8
"""A fixed limit has to hold there in the end, so under one that margin shrinks at each stage."""
_LEAST_SLACK_DB = 0.01
"""Multipliers close in on the mask more slowly than cutting planes do."""
_SINGLE_PRECISION_LEVEL = 3e-3
"""Under this magnitude, sums in single precision are too noisy for a line search."""
_PROMISING_DB = 0.05
_BINDING_PULL = 1e-5
_MEMORY = 20


@dataclass(frozen=True, eq=False)
class _Multipliers:
    """One for each of a problem's nodes, and then for some peaks, each in the box of a node."""

    points: Reals
    nodes: Integers
    values: Reals

    def with_peaks(self, found: Assessment, count: int) -> "_Multipliers":
        """Earlier peaks, which follow the first `count` samples, stay for as long as they bind."""
        kept = self.values > _BINDING_PULL
        kept[:count] = True
        return _Multipliers(
            np.concatenate([self.points[kept], found.peaks.points]),
            np.concatenate([self.nodes[kept], found.peak_nodes]),
            np.concatenate([self.values[kept], np.zeros(len(found.peaks))]),
        )


@dataclass(frozen=True, eq=False)
class _Iterate:
    """Where a stage ended."""

    weights: Complexes
    multipliers: _Multipliers
    found: Assessment
    loss_db: float = np.inf
    """Of the objective's gain, against matched weights."""
    held_pull: float = 0.0
    """How many decibels of the objective a decibel more on the fixed limits would win."""

    @property
    def cost_db(self) -> float:
        """The objective."""
        if not self.found.level:
            return self.loss_db
        return float(to_db(self.found.level)) + self.loss_db / effort.GAIN_PER_LEVEL

    @property
    def is_answer(self) -> bool:
        """Whether it holds the fixed limits, with a gain that is of use."""
        return self.found.holds and from_db(-2 * self.loss_db) > effort.LEAST_GAIN


def augmented_lagrangian(problem: Problem, start: Complexes | None) -> Design | None:
    """A `Solver`."""
    problem = replace(problem, slack_db=max(problem.slack_db, _LEAST_SLACK_DB))
    iterate = _first_iterate(problem, least_squares_start(problem) if start is None else start)
    basis = None
    if not (problem.least_weight or problem.is_eirp):
        unit = problem.unit_at(min(iterate.found.level, 2 * problem.floor + 1e-4))
        basis = preconditioner(problem, iterate.weights, unit)
    best = None
    last_progress = 0
    history = []
    for stage in range(effort.STAGES):
        problem.progress("synthesising", None)
        last = iterate
        iterate = _stage(problem, last, basis, stage)
        history.append(iterate.found.level or 1 + iterate.found.held_overshoot / problem.unit_at(0))
        if iterate.is_answer and (best is None or iterate.cost_db < best.cost_db):
            if best is None or iterate.cost_db < best.cost_db - problem.tolerance_db / 2:
                last_progress = stage
            best = iterate
            history_db = to_db(np.divide(history, iterate.found.level or 1))
        if iterate.held_pull > effort.GAIN_PER_LEVEL:
            break
        if best is None:
            continue
        # An iterate that is far better than the best answer is worth waiting for, until it holds too.
        is_promising = not problem.minimises and iterate.cost_db < best.cost_db - _PROMISING_DB
        is_stalled = stage > last_progress + effort.STALLED_STAGES and not is_promising
        if is_stalled or _is_settled(problem, stage, last, iterate, best):
            break
    if best is None:
        return None
    return Design(problem.within_range(best.weights), best.found.level, tuple(history_db.tolist()))


def _first_iterate(problem: Problem, start: Complexes) -> _Iterate:
    weights = problem.within_range(start)
    found = problem.assess(weights)
    nodes = problem.nodes
    if problem.target.is_shaped:
        lower = nodes.lower[~found.inactive[nodes.lower]]
        weights = weights / np.mean(np.abs(nodes.samples.field(weights)[lower]) / nodes.shape[lower])
    return _Iterate(weights, _Multipliers(nodes.points, np.arange(len(nodes)), np.zeros(len(nodes))), found)


def _sharpness(problem: Problem, stage: int) -> float:
    """It doubles at each stage. A penalty alone stops sooner, and grows again only if it is slow to hold."""
    last = _LAST_SHARPNESS if problem.minimises else _LAST_PENALTY_SHARPNESS * 1.2 ** max(stage - 10, 0)
    return float(min(_FIRST_SHARPNESS * 2**stage, last))


def _is_settled(problem: Problem, stage: int, last: _Iterate, iterate: _Iterate, best: _Iterate) -> bool:
    tolerance_db = effort.GAIN_TOLERANCE_DB + problem.slack_db / 20
    if problem.minimises:
        tolerance_db = problem.tolerance_db
        if problem.level_db(best.found.level) < problem.least_db - 0.1:
            return True
        is_sharp = (
            _sharpness(problem, stage) * tolerance_db >= _LAST_SHARPNESS * effort.LEVEL_TOLERANCE_DB / 2
        )
        if not is_sharp or last.loss_db - iterate.loss_db > 3 * tolerance_db:
            return False
    return (
        abs(iterate.cost_db - last.cost_db) < tolerance_db and best.cost_db < iterate.cost_db + tolerance_db
    )


def _stage(problem: Problem, last: _Iterate, basis: Complexes | None, stage: int) -> _Iterate:
    """With no `basis`, the unknowns are polar."""
    start = last.weights
    samples = last.multipliers
    level = min(max(last.found.level, from_db(problem.least_db - 1)), 1.0)
    off_peak = problem.off_peak(start)
    beyond = _BEYOND_EDGES * (1 if problem.minimises else _BEYOND_SHRINK**stage)
    active = ~(off_peak | problem.in_main_lobe(start, beyond))[samples.nodes]
    exact = problem.is_small or problem.unit_at(level) < _SINGLE_PRECISION_LEVEL
    constraints = problem.constraints_at(samples.points[active], samples.nodes[active], exact)
    penalty = Penalty(problem, constraints, start, level, samples.values[active], _sharpness(problem, stage))
    iterations = effort.STAGE_ITERATIONS if problem.is_small else effort.LARGE_STAGE_ITERATIONS
    if basis is None:
        weights = _minimise(penalty, Polar(problem, start), 2 * iterations)
    else:
        weights = _minimise(penalty, Cartesian(start, basis), iterations)

    values = np.zeros(len(active))
    values[active] = pulls = penalty(weights).pulls
    if problem.halves:
        # A difference beam's peaks take their multipliers with them.
        lower = problem.nodes.lower
        values[lower[~problem.off_peak(weights)[lower]]] = values[lower[~off_peak[lower]]]
    found = problem.assess(weights)
    multipliers = replace(samples, values=values).with_peaks(found, len(problem.nodes))
    matched = np.linalg.norm(problem.matched, 1 if problem.is_eirp else 2)
    length = np.abs(weights).max() if problem.is_eirp else problem.power(weights) ** 0.5
    loss_db = float(to_db(matched * length / penalty.gain(weights)))
    return _Iterate(weights, multipliers, found, loss_db, penalty.held_pull(pulls))


def _minimise(penalty: Penalty, unknowns: Unknowns, iterations: int) -> Complexes:
    from scipy.optimize import minimize

    def cost(values: Reals) -> tuple[float, Reals]:
        weights = unknowns.weights(values)
        found = penalty(weights)
        return unknowns.cost(values, weights, found.cost, found.gradient)

    bounds = None if unknowns.bounds is None else unknowns.bounds.T
    options = {"maxiter": iterations, "maxcor": _MEMORY, "ftol": 1e-9, "gtol": 0}
    with _blas().limit(limits=1):  # on matrices this small, BLAS threads cost twenty times the work
        found = minimize(cost, unknowns.first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return unknowns.weights(found.x)


@cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
