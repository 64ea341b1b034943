"""The cutting-plane solver: the highest gain of a pencil beam, in a few quick rounds.

The weights that meet a mask form a convex cone, and the best of them is the projection of the matched weights
onto it. Each round adds a half-space that holds the cone at every violated peak, and projects again. What the
Lagrange multipliers leave of the matched weights bounds the gain from above: a low bound shows that the mask
cannot be met, and one near the gain reached, that it is the best.

A chosen main lobe follows the iterate, and cuts that fall inside it are dropped. For the least output power,
all this happens in coordinates in which that power is the weights' length.
"""

import numpy as np

from .._units import Complexes, Integers, Reals, from_db, to_db
from . import effort
from .constraints import Constraints
from .lagrangian import augmented_lagrangian
from .nnls import nonnegative_fit
from .problem import Design, Problem

_NEAR = 0.07
"""Within this share of the mask, it pays to find the peaks between the nodes."""
_DAMP_WITHIN = 0.15
_DAMPING = 10.0
"""Flat cuts let a step slide along the curved cone. Near the mask, a pull toward the last iterate stops
that."""
_WIDEST_TURN = 0.6
_FOLLOW_WITHIN = 0.5
"""Further over the mask, the iterate's main beam is still far too narrow, so the lobe is a usual one."""
_GAP = 1.0005
"""The most that the bound may exceed the gain of an answer: 0.002 dB."""


def cutting_plane(problem: Problem, start: Complexes | None) -> Design | None:
    """A `Solver`. Of a start it uses only the main lobe. Where it would creep, it hands its iterate on."""
    whitening = problem.whitening
    ideal = problem.matched if whitening is None else problem.matched @ whitening.conj()
    matched = iterate = (ideal / np.linalg.norm(ideal)).view(float)
    aims = problem.aims_at(0.0)
    node_limits = problem.nodes.limits(problem.part_levels)
    inactive = problem.in_main_lobe(start)
    cuts: Reals = np.empty((0, len(matched)))
    cut_nodes: Integers = np.empty(0, dtype=np.intp)
    multipliers: Reals = np.empty(0)
    gap = max(_GAP, from_db(problem.slack_db / (2 if problem.is_rough else 8)))
    bound = 1.0
    damping = _DAMPING
    history = []
    for _ in range(effort.CUTTING_PLANE_ROUNDS):
        problem.progress("synthesising", None)
        weights = _weights(iterate, whitening)
        all_excess = problem.nodes.levels(weights) / node_limits
        is_tight = bound * (iterate @ iterate) <= gap * (iterate @ matched) ** 2
        if all_excess.max(where=~inactive, initial=0) < 1 + _FOLLOW_WITHIN:
            inactive = problem.in_main_lobe(weights)
            if (freed := inactive[cut_nodes]).any():
                is_tight = False
                cuts, cut_nodes, multipliers = (each[~freed] for each in (cuts, cut_nodes, multipliers))
        excess = np.where(inactive, -np.inf, all_excess)
        constraints = problem.nodes
        if (worst := excess.max()) > 1 + _NEAR or problem.is_rough:
            index = nodes = problem.peak_nodes(excess, min(worst, 1.0) * from_db(-problem.slack_db / 2))
        else:
            found = problem.assess_levels(weights, excess * node_limits)
            constraints = found.peaks
            limits = constraints.limits(problem.part_levels)
            levels = found.peak_overshoot + limits
            worst = max(worst, (levels / limits).max())
            index = (levels > constraints.limits(aims)).nonzero()[0]
            nodes = found.peak_nodes[index]
        history.append(worst)
        if worst <= 1 and is_tight:
            return Design(weights / np.abs(weights).max(), history_db=tuple(to_db(history).tolist()))

        damping /= 1 if is_tight else 3
        pull = damping if worst < 1 + _DAMP_WITHIN else 0.0
        turns = np.zeros(1)
        if len(weights) <= effort.THREE_CUTS_UP_TO and len(history) > 1:
            # The field could turn this far and raise the peak by half of what it is over now.
            turns = np.array([0, -1, 1]) * min(max(worst - 1, problem.slack_db / 40) ** 0.5, _WIDEST_TURN)
        cuts = np.concatenate([cuts, cuts_at(constraints, weights, index, aims, turns, whitening)[0]])
        nodes = np.tile(nodes, len(turns))
        first = np.concatenate([multipliers, np.zeros(len(nodes))])
        multipliers = nonnegative_fit(cuts, matched + pull * iterate, first)
        rest = matched - multipliers @ cuts
        iterate = (rest + pull * iterate) / (1 + pull)
        if (bound := float(rest @ rest)) < effort.LEAST_GAIN:
            return None
        # Keeping slack cuts saves a few rounds, but costs more than they do.
        binding = multipliers > 0
        cuts = cuts[binding]
        cut_nodes = np.concatenate([cut_nodes, nodes])[binding]
        multipliers = multipliers[binding]
        if len(cuts) > max(effort.MOST_CUTS, len(weights) // 2):
            break
    return augmented_lagrangian(problem, _weights(iterate, whitening))


def _weights(iterate: Reals, whitening: Complexes | None) -> Complexes:
    return iterate.view(complex) if whitening is None else whitening @ iterate.view(complex)


def cuts_at(
    constraints: Constraints,
    weights: Complexes,
    index: Integers,
    aims: Reals,
    turns: Reals,
    whitening: Complexes | None = None,
) -> tuple[Reals, Reals]:
    """Unit rows g with g·w ≤ 0 for all weights that meet the aims, as pairs of reals; and their old lengths.

    Each touches the cone where the field at a sample has its present phase, plus one of the `turns`.
    """
    limits = constraints.limits(aims)
    magnitudes = np.abs(weights)
    rows = constraints.samples.rows(index)
    field = rows @ weights
    rows *= (field.conj() / (np.abs(field) + 1e-300))[:, None]
    gradients = constraints.samples.model.gradients(magnitudes) * (weights.conj() / (magnitudes + 1e-300))
    rest: Complexes = np.asarray(constraints.spread_factors(limits)[index] @ gradients, dtype=complex)
    references = constraints.reference_rows
    if not isinstance(constraints.reference_of, slice):
        references = references[constraints.reference_of[index]]
    rest -= limits[index, None] * references
    rows = (rows * np.exp(1j * turns)[:, None, None] + rest).reshape(-1, len(weights))
    if whitening is not None:
        rows = rows @ whitening
    cuts = np.ascontiguousarray(rows.conj()).view(float)
    lengths = np.sqrt(np.einsum("ij,ij->i", cuts, cuts)) + 1e-300
    return cuts / lengths[:, None], lengths
