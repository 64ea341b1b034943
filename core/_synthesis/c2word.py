"""Robust C²-WORD: set the worst-case level at one angle, and repeat.

X. Zhang, Z. He and X. Zhang, "Pattern Synthesis via Complex-Coefficient Weight Vector Orthogonal
Decomposition, Part II: Robust Sidelobe Synthesis".
The paper's weight vectors are the conjugates of these, and so is its β.
"""

from dataclasses import replace

import numpy as np

from .._errors import InfeasibleError
from .._units import Complexes, Reals, from_db, to_db
from . import effort
from .bisection import bisect
from .constraints import POINTING, Constraints
from .cutting_plane import cutting_plane
from .lagrangian import augmented_lagrangian
from .problem import Design, Problem

_SLACK_DB = 0.02
"""Each step sets its angle this much further under the mask, since the next ones raise it a little again."""
_NEAR = from_db(0.5)
"""Within this of the mask, it pays to find the peaks between the nodes."""


def _split(weights: Complexes, response: Complexes) -> tuple[Complexes, Complexes]:
    """w⊥, which has a null toward `response`, and w∥, the rest."""
    along = response.conj() * (response @ weights) / max(float(np.linalg.norm(response)) ** 2, 1e-300)
    return weights - along, along


def level_floor(main: Complexes, epsilon: float, main_epsilon: float) -> float:
    """The paper's χ: the magnitude that no weights can keep the worst case under.

    Args:
        main: The response a(θ₀) in the steering direction, shaped (N,).
        epsilon: The norm of the error at the sidelobe angle.
        main_epsilon: The norm of the error in the steering direction.
    """
    room = float(np.linalg.norm(main)) - main_epsilon
    return epsilon / room if room > 0 else np.inf


def reachable_level(
    weights: Complexes, main: Complexes, response: Complexes, epsilon: float, main_epsilon: float
) -> float:
    """The lowest worst-case magnitude that one step from `weights` can set toward `response`.

    Args:
        weights: The complex weights before the step, shaped (N,).
        main: The response a(θ₀) in the steering direction, shaped (N,).
        response: The response a(θₖ) at the angle to set, shaped (N,).
        epsilon: The norm of the error at the sidelobe angle.
        main_epsilon: The norm of the error in the steering direction.
    """
    across = _split(weights, response)[0]
    norm = float(np.linalg.norm(across))
    room = abs(across @ main) - main_epsilon * norm
    return float(epsilon * norm / room) if room > 1e-12 * np.linalg.norm(weights) else np.inf


def c2word_step(
    weights: Complexes,
    main: Complexes,
    response: Complexes,
    level: float,
    epsilon: float,
    main_epsilon: float,
) -> tuple[Complexes, complex]:
    """New weights w⊥ + β·w∥ whose worst-case magnitude toward `response` is `level`, and β.

    |β| solves level·(P + tQ) − tR = γ·√(‖w⊥‖² + t²‖w∥‖²). Where no t raises the response to the level, as
    at a null, the weights are returned unchanged.

    Args:
        weights: The complex weights before the step, shaped (N,).
        main: The response a(θ₀) in the steering direction, shaped (N,).
        response: The response a(θₖ) at the angle to set, shaped (N,).
        level: The worst-case magnitude wanted there, as a ratio and not in dB.
        epsilon: The norm of the error at the sidelobe angle.
        main_epsilon: The norm of the error in the steering direction.
    """
    lowest = reachable_level(weights, main, response, epsilon, main_epsilon)
    if level < lowest:
        raise InfeasibleError(f"one step reaches {to_db(lowest):.2f} dB at best, not {to_db(level):.2f} dB")
    across, along = _split(weights, response)
    p = across @ main
    q = along @ main
    gamma = level * main_epsilon + epsilon
    offset = level * abs(p)
    slope = abs(along @ response) - level * abs(q)
    fixed = gamma * np.linalg.norm(across)
    moving = gamma * np.linalg.norm(along)
    # The smaller root of the squared equation, in the form that survives a vanishing leading term.
    root = np.sqrt(max((slope * fixed) ** 2 + moving**2 * (offset**2 - fixed**2), 0))
    divisor = offset * slope + root
    if divisor <= 1e-12 * offset**2:
        return weights, 1.0
    beta = complex((offset**2 - fixed**2) / divisor * np.exp(1j * (np.angle(p) - np.angle(q))))
    return across + beta * along, beta


def c2word(problem: Problem, start: Complexes | None) -> Design | None:
    """A `Solver`. It repeats the step where the worst case most exceeds the mask.

    The steps choose no main lobe, so they take that of the best weights. They tell only whether they get to
    a level, so the lowest is found by bisection.
    """
    levels = problem.part_levels.copy()
    levels[POINTING] = 1e9  # the paper's steps do not hold the pointing
    problem = replace(problem, part_levels=levels, slack_db=problem.slack_db + _SLACK_DB)
    if not problem.minimises:
        return _at_fixed_levels(problem, start)
    if (lowest := augmented_lagrangian(problem, None)) is None:
        return None

    def trial(level_db: float) -> Design | None:
        fixed = replace(
            problem,
            part_levels=problem.levels_at(from_db(level_db)),
            minimised=np.zeros_like(problem.minimised),
        )
        design = _at_fixed_levels(fixed, start)
        return design and replace(design, level=problem.assess(design.weights, at_shoulders=False).level)

    found = bisect(trial, round(float(to_db(lowest.level)), 2), effort.HIGHEST_DB)
    return found and found[1]


def _at_fixed_levels(problem: Problem, start: Complexes | None) -> Design | None:
    """From matched weights the steps use the paper's ε, until that is met at the nodes.

    After that, and from a `start`, they use the certificate's own, tighter bound. So sidelobes that are
    certified already are left alone.
    """
    if (best := cutting_plane(problem, None) or augmented_lagrangian(problem, None)) is None:
        return None
    inactive = problem.inactive(best.weights)
    weights = problem.matched if start is None else start * problem.model.array.live
    nodes = problem.nodes
    ball = nodes.samples.epsilon() if start is None else None
    limits = nodes.limits(problem.part_levels)
    aims = problem.aims_at(0.0)
    steps = effort.C2WORD_STEPS + effort.C2WORD_STEPS_PER_ELEMENT * len(weights)
    history = []
    for _ in range(min(steps, int(effort.C2WORD_WORK / (len(nodes) * len(weights))))):
        problem.progress("synthesising", None)
        constraints = nodes
        levels = nodes.levels(weights) if ball is None else _ball_levels(nodes, weights, ball)
        excess = levels / limits * ~inactive
        if ball is None and excess.max() < _NEAR:
            found = problem.assess_levels(weights, np.where(inactive, -np.inf, levels))
            constraints = found.peaks
            excess = 1 + found.peak_overshoot / constraints.limits(problem.part_levels)
        worst = int(excess.argmax())
        history.append(excess[worst])
        if excess[worst] > 1:
            try:
                weights = _step(constraints, worst, weights, aims, ball)
            except InfeasibleError:
                return None
        elif ball is not None:
            ball = None
        elif (inactive & ~(own := problem.inactive(weights))).any():
            inactive &= own  # its main beam is narrower, and uncovers more of the mask
        else:
            return Design(weights / np.abs(weights).max(), history_db=tuple(to_db(history).tolist()))
    return None


def _ball_levels(nodes: Constraints, weights: Complexes, epsilon: Reals) -> Reals:
    """The paper's bound at every node."""
    assert nodes.reference is not None
    length = np.linalg.norm(weights)
    main = np.abs(nodes.reference_rows @ weights) - nodes.reference.epsilon() * length
    upper = np.abs(nodes.samples.field(weights)) + epsilon * length
    return np.asarray(upper / np.maximum(main, 1e-30)[nodes.reference_of])


def _step(
    constraints: Constraints, sample: int, weights: Complexes, aims: Reals, ball: Reals | None
) -> Complexes:
    reference = constraints.reference
    assert reference is not None
    row = 0 if isinstance(constraints.reference_of, slice) else constraints.reference_of[sample]
    if ball is None:
        length = np.linalg.norm(weights)
        epsilon = constraints.samples.spread(weights)[sample] / length
        main_epsilon = reference.spread(weights)[row] / length
    else:
        epsilon = ball[sample]
        main_epsilon = reference.epsilon()[row]
    response = constraints.samples.rows(np.array([sample]))[0]
    level = constraints.limits(aims)[sample]
    weights = c2word_step(weights, constraints.reference_rows[row], response, level, epsilon, main_epsilon)[0]
    return np.asarray(weights / np.abs(weights).max())
