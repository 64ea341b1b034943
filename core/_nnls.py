"""Non-negative least squares, for a run of problems that each add a few rows to the last."""

import numpy as np

from ._units import Reals

_EXACT_WORK = 1 << 22
"""An exact fit saves rounds, but its cost grows as the rows' length times the square of their number."""
_CHOLESKY_UP_TO = 300
"""It is quicker, but holds the interpreter's lock while it runs."""


def nonnegative_fit(rows: Reals, wanted: Reals, start: Reals) -> Reals:
    """Forces f ≥ 0 that bring f·rows nearer to `wanted` than `start` does, and usually as near as can be."""
    from scipy.optimize import nnls

    if len(rows) * rows.size <= _EXACT_WORK:
        return np.asarray(nnls(rows.T, wanted, maxiter=50 * len(rows) + 100)[0])
    gram, target = rows @ rows.T, rows @ wanted
    forces = _greedy(gram, target, start)
    return _projected_newton(gram, target, start) if forces is start else forces


def _greedy(gram: Reals, target: Reals, start: Reals) -> Reals:
    """Drop every negative force at once, and take back those that are missed.

    Quick, but it may find nothing.
    """
    free, best, returns = np.ones(len(gram), dtype=bool), start, 4
    for _ in range(60):
        index = free.nonzero()[0]
        forces = np.zeros(len(gram))
        forces[index] = _solve(gram.take(index, 0).take(index, 1), target[index])
        if (forces < 0).any():
            free &= forces > 0
            continue
        if forces @ target > best @ (2 * target - gram @ best) + 1e-14:
            best = forces
        wanted = ~free & (target - gram @ forces > 1e-7)
        if not (wanted.any() and returns):
            break
        free |= wanted
        returns -= 1
    return best


def _projected_newton(gram: Reals, target: Reals, forces: Reals) -> Reals:
    """Slower, but no step makes the fit worse."""
    free, slope, returns = np.ones(len(gram), dtype=bool), target - gram @ forces, 3
    for _ in range(100):
        index = free.nonzero()[0]
        step = np.zeros(len(gram))
        step[index] = _solve(gram.take(index, 0).take(index, 1), slope[index])
        if (blocked := (forces == 0) & (step < 0)).any():
            free &= ~blocked
            continue
        # The longest step that still gains once it is cut off at zero. Up to the first zero, any does.
        falling = step < 0
        first = (forces[falling] / -step[falling]).min(initial=1.0) * (1 + 1e-12)
        for share in (1.0, first**0.25, first**0.5, first):
            change = np.maximum(forces + share * step, 0) - forces
            pull = gram @ change
            if change @ (slope - pull / 2) > 0:
                break
        forces, slope = np.maximum(forces + change, 0), slope - pull
        free = forces > 0
        if first >= 1:
            wanted = ~free & (slope > 1e-7)
            if not (wanted.any() and returns):
                break
            free |= wanted
            returns -= 1
    return forces


def _solve(system: Reals, target: Reals) -> Reals:
    from scipy.linalg.lapack import dposv

    system.flat[:: len(system) + 1] += 1e-11  # cuts can be nearly parallel
    if 0 < len(system) <= _CHOLESKY_UP_TO:
        _, solution, failed = dposv(system.T, target)
        if not failed:
            return np.asarray(solution)
    return np.linalg.solve(system, target)
