"""Non-negative least squares, for a run of problems that each add a few rows to the last."""

import numpy as np

from .._units import Reals
from . import effort

_CHOLESKY_UP_TO = 300
"""It is quicker, but holds the interpreter's lock while it runs."""
_GREEDY_STEPS = 60
_RETURNS = 4
"""How often dropped rows are taken back. A rough fit will do, as the solver's next round improves on it."""


def nonnegative_fit(rows: Reals, wanted: Reals, start: Reals) -> Reals:
    """Multipliers m ≥ 0 that bring m·rows nearer to `wanted` than `start` does; usually as near as can be."""
    from scipy.optimize import nnls

    if not len(rows):
        return start
    if len(rows) * rows.size > effort.EXACT_FIT_WORK:
        multipliers = _greedy(rows @ rows.T, rows @ wanted, start)
        if multipliers is not start:
            return multipliers
    return np.asarray(nnls(rows.T, wanted, maxiter=50 * len(rows) + 100)[0])


def _greedy(gram: Reals, target: Reals, start: Reals) -> Reals:
    """Drop every negative multiplier at once, and take back those that are missed.

    Quick, but it may find nothing.
    """
    free = np.ones(len(gram), dtype=bool)
    best = start
    returns = _RETURNS
    for _ in range(_GREEDY_STEPS):
        index = free.nonzero()[0]
        multipliers = np.zeros(len(gram))
        multipliers[index] = _solve_positive(gram.take(index, 0).take(index, 1), target[index])
        if (multipliers < 0).any():
            free &= multipliers > 0
            continue
        if multipliers @ target > best @ (2 * target - gram @ best) + 1e-14:
            best = multipliers
        wanted = ~free & (target - gram @ multipliers > 1e-7)
        if not (wanted.any() and returns):
            break
        free |= wanted
        returns -= 1
    return best


def _solve_positive(system: Reals, target: Reals) -> Reals:
    """For a symmetric system that is positive definite, or nearly so. It is changed."""
    from scipy.linalg.lapack import dposv

    system.flat[:: len(system) + 1] += 1e-11  # constraints can be nearly parallel
    if 0 < len(system) <= _CHOLESKY_UP_TO:
        _, solution, failed = dposv(system.T, target)
        if not failed:
            return np.asarray(solution)
    return np.linalg.solve(system, target)
