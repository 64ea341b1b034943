"""Tabu search among a device's states.

Each step makes the move of one code that leaves the least summed squared overshoot, even if that is uphill.
An element that has just moved may not move again for a few steps, which carries the search out of a local
minimum.
"""

from dataclasses import dataclass

import numpy as np

from .._units import Complexes, Integers, Reals
from . import effort
from .constraints import Constraints
from .problem import Problem
from .ranked_states import RankedStates, Ranks

_MARGIN = 0.01
"""Overshoots count from this share of the level under the mask, so that the score does not fade before it."""
_HELD_WEIGHT = 3.0
"""A level that is minimised counts only once the fixed limits hold, so their overshoots weigh more."""
_CURVATURE = 0.3
"""A move of size d adds d²/4 to the slope of each overshoot's square, and lifts a few more samples over."""
_REACH = 3
"""While one step makes several moves, a sample that this many of the worst would not lift over is left
out."""


@dataclass(frozen=True, eq=False)
class _Table:
    """The samples as dense arrays, each scaled by the weight of its overshoot."""

    rows: Complexes
    """(N, samples)."""
    reference_rows: Complexes
    """(N, samples), or (N, 1) if they share one reference."""
    factors: Reals
    limits: Reals
    margins: Reals


def tabu_search(
    problem: Problem,
    constraints: Constraints,
    level: float,
    states: RankedStates,
    start: Ranks,
    rng: np.random.Generator,
) -> Ranks:
    """The ranks of least overshoot on the way, with the minimised parts at `level`. It stops if all hold."""
    weights = states.weights(start)
    table = _tabulate(problem, constraints, level, weights)
    rows = table.rows.astype(np.complex64)
    powers = rows.real**2 + rows.imag**2
    reference_rows = table.reference_rows
    signs = constraints.signs.astype(np.float32) if len(constraints.lower) else None
    factors = table.factors.T.astype(np.float32)
    aims = (table.limits - table.margins).astype(np.float32)
    ranks = start.copy()
    options = states.options(ranks, np.arange(len(weights)))
    free_at = np.zeros(len(weights), dtype=int)
    at_once = max(len(weights) // effort.ELEMENTS_PER_MOVE, 1)
    patience = effort.TABU_STEPS if rows.size < effort.TABU_ENTRIES else 2
    best = start
    least = least_score = np.inf
    step = last_progress = 0
    while (step := step + 1) <= last_progress + patience + 1:
        magnitudes = np.abs(weights)
        gradients = problem.model.gradients(magnitudes)
        parts = gradients @ magnitudes
        field = weights.astype(np.complex64) @ rows
        amplitudes = np.abs(field)
        worst = (amplitudes if signs is None else signs * amplitudes) + parts @ factors
        main = weights @ reference_rows
        if signs is None:
            overshoot = worst / np.abs(main) - aims
            highest = (overshoot - table.margins).max()
        else:
            lower = constraints.lower
            weakest = max((worst[lower] / table.limits[lower]).min(), 1e-3 * abs(main[0]))
            highest = (worst / weakest - table.limits - (signs < 0)).max()
            balanced = _balanced(worst, aims, weakest)
            reference_rows = reference_rows * (balanced / abs(main[0]))
            main = weights @ reference_rows
            overshoot = worst / balanced - aims
        if highest < least:
            best = ranks.copy()
            least = highest
            last_progress = step
        if (overshoot - table.margins / 2).max() <= 0 and highest <= 0:
            break

        # Only the moves that point downhill are worth working out in full.
        pulls = np.maximum(overshoot, 0)
        if (score := pulls @ pulls) < 0.99 * least_score:
            least_score = score
            last_progress = step
        along = pulls / (amplitudes + 1e-30) * field.conj()
        gradient = rows @ (along if signs is None else signs * along).astype(np.complex64)
        by_reference = pulls * (overshoot + aims)
        gradient -= reference_rows @ (
            main.conj() / np.abs(main) * (by_reference if len(main) > 1 else by_reference.sum())
        )
        changes = options - weights[:, None]
        growths = np.abs(options) - magnitudes[:, None]
        slopes = (changes * gradient[:, None]).real + growths * (factors @ pulls @ gradients)[:, None]
        curvature = powers @ (pulls > 0).astype(np.float32) * (_CURVATURE / abs(main[0]))
        slopes += (changes.real**2 + changes.imag**2) * curvature[:, None]
        slopes[(changes == 0) | (free_at > step)[:, None]] = np.inf
        chosen = np.argsort(slopes, axis=None)[: effort.TABU_MOVES]
        element, move = np.divmod(chosen[np.isfinite(slopes.take(chosen))], slopes.shape[1])
        if not len(element):
            break
        change = changes[element, move][:, None]
        trial = np.abs(field + change.astype(np.complex64) * rows[element])
        if signs is not None:
            trial *= signs
        trial += (parts + growths[element, move, None] * gradients.T[element]).astype(np.float32) @ factors
        trial *= (1 / (np.abs(main + change * reference_rows[element]) + 1e-20)).astype(np.float32)
        trial -= aims
        taken = _best_moves(overshoot.astype(np.float32), trial, element, at_once)
        moved = element[taken]
        weights[moved] = options[moved, move[taken]]
        ranks[:, moved] = states.moved(ranks[:, moved], move[taken])
        options[moved] = states.options(ranks[:, moved], moved)
        if problem.is_small:
            free_at[moved] = step + 2 + rng.integers(1 + len(weights) // 4)
    return best


def _tabulate(problem: Problem, constraints: Constraints, level: float, weights: Complexes) -> _Table:
    limits = constraints.limits(problem.levels_at(level))
    scale = np.where(problem.minimised[constraints.parts], 1.0, _HELD_WEIGHT)
    rows = constraints.samples.rows()
    if constraints.reference is None:
        # A shaped beam's reference moves with its mean over the lower mask.
        lower = rows[constraints.lower]
        references = (np.exp(-1j * np.angle(lower @ weights)) @ lower)[None]
    else:
        references = constraints.reference_rows[constraints.reference_of]
    margins = _MARGIN * np.minimum(np.abs(limits), problem.unit_at(level)) * constraints.is_uncertain
    factors = constraints.spread_factors(limits) * scale[:, None]
    return _Table(
        np.ascontiguousarray(rows.T) * scale, references.T, factors, limits * scale, margins * scale
    )


def _balanced(worst: Reals, aims: Reals, reference: float) -> float:
    """The reference of a shaped beam that leaves the least score, by two steps of Newton's method."""
    for _ in range(2):
        over = worst >= aims * (reference * (1 + 1e-4 * -np.sign(aims)))
        if over.any():
            reference = float(worst[over] @ aims[over] / (aims[over] @ aims[over]))
    return max(reference, 1e-30)


def _best_moves(now: np.ndarray, after: np.ndarray, element: Integers, most: int) -> list[int]:
    """The best move; and up to `most` of other elements while they help, taking their effects to add.

    `now` is each sample's overshoot, and a row of `after` the same after one move alone.
    """
    if most == 1:
        over = np.maximum(after, 0)
        return [int(np.einsum("ij,ij->i", over, over).argmin())]
    effects = after - now
    near = now + _REACH * effects.max(axis=0) > 0
    now = now[near]
    effects = effects[:, near]
    barred = np.zeros(len(element))
    taken: list[int] = []
    score = np.inf
    while len(taken) < most and score > 0:
        over = np.maximum(now + effects, 0)
        scores = np.einsum("ij,ij->i", over, over) + barred
        if scores[best := int(scores.argmin())] >= score * 0.999:
            break
        taken.append(best)
        now = now + effects[best]
        score = scores[best]
        barred[element == element[best]] = np.inf
    return taken
