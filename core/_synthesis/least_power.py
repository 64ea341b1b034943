"""The least output power under a mask: the sequence with a covariance in its objective.

A deep notch is finer than a device's steps. So the codes are then moved, one or two at a time, among those
that keep the mask.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from .._certify.causes import gap_db
from .._certify.result import Result
from .._errors import InputError
from .._geometry.array import Array
from .._model.uncertainty import NO_ERRORS, Uncertainty
from .._request.beam import Beam
from .._request.states import Codes, States
from .._units import Complexes, Progress, Reals, no_progress
from . import effort
from .attempt import attempt
from .certify import certify_candidate
from .compile import Request, compile_problem, resolve
from .problem import Candidate, Design, Problem
from .ranked_states import RankedStates, Ranks

_LOADING = 1e-7
"""Of the strongest signal. It keeps a covariance with no noise in it invertible."""
_COHERENCE_MARGIN = 1.5
"""On that of matched weights, since a taper raises it. The proof takes the weights' own."""


def least_power(
    array: Array,
    beam: Beam,
    covariance: ArrayLike,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    *,
    progress: Progress = no_progress,
) -> Result | None:
    """The certified weights that put out the least power for a given response of the beam.

    With no mask this would be MVDR. It gives None if it finds no weights that meet the mask.

    Args:
        array: The array.
        beam: The steering direction and the mask, with a number for its level.
        covariance: The mean of x·xᴴ over the elements' outputs x, shaped (N, N), of all that is unwanted.
        uncertainty: The bounds on the array's errors.
        states: The device's states; with none, the weights are continuous.
        progress: Told of each step.
    """
    request = _request(array, beam, covariance, uncertainty, states, progress)
    problem = compile_problem(request)
    if (result := attempt(problem)) is None:
        return None
    if states is not None and result.codes is not None:
        ranked = RankedStates(states, array.live, beam.max_taper_db)
        path = [stage[0] for stage in _descent(problem, ranked, ranked.ranks(result.codes), 1)]
        candidates = (Candidate(Design(ranked.weights(ranks)), ranked.codes(ranks)) for ranks in path[::-1])
        proven = (certify_candidate(problem, candidate) for candidate in candidates)
        result = next((each for each in proven if each.certificate.met), result)
    return replace(result, gap_db=gap_db(request.model, result.weights, result.certificate))


def quieter_codes(
    array: Array,
    beam: Beam,
    covariance: ArrayLike,
    codes: Codes,
    uncertainty: Uncertainty,
    states: States,
    *,
    progress: Progress = no_progress,
) -> list[Codes]:
    """Codes near some others that should put out less power, and appear to keep the mask. None is certified.

    Args:
        array: The array.
        beam: The steering direction and the mask.
        covariance: As for `least_power`.
        codes: Those to start from.
        uncertainty: The bounds on the array's errors.
        states: The device's states.
        progress: Told of each step.
    """
    problem = compile_problem(_request(array, beam, covariance, uncertainty, states, progress))
    ranked = RankedStates(states, array.live, beam.max_taper_db)
    stages = _descent(problem, ranked, ranked.ranks(codes), effort.NOTCH_CHOICES)
    return [ranked.codes(ranks) for stage in stages for ranks in stage]


def _request(
    array: Array,
    beam: Beam,
    covariance: ArrayLike,
    uncertainty: Uncertainty,
    states: States | None,
    progress: Progress,
) -> Request:
    if beam.sidelobe_db == "best":
        raise InputError('the least power needs a mask; give sidelobe_db a number in place of "best"')
    beam = replace(beam, objective="gain", method="optimal")
    request = resolve(array, beam, uncertainty, states, progress)
    matched = request.model.toward(request.target.steer).matched()
    model = request.model.for_weights(matched, _COHERENCE_MARGIN)
    return replace(request, model=model, covariance=_scaled(array, covariance))


def _scaled(array: Array, covariance: ArrayLike) -> Complexes:
    """So that its weakest eigenvalue is 1, and a power can be read as a loss of gain."""
    matrix = np.asarray(covariance, dtype=complex)
    if matrix.shape != (len(array),) * 2 or not np.isfinite(matrix).all() or not matrix.trace().real > 0:
        raise InputError(f"the covariance must be a finite matrix of {len(array)} by {len(array)}, and not 0")
    live = np.ix_(array.live, array.live)
    powers, vectors = np.linalg.eigh(matrix[live])
    powers = powers.clip(_LOADING * powers.max())
    scaled = np.eye(len(array), dtype=complex)
    scaled[live] = vectors * (powers / powers.min()) @ vectors.conj().T
    return scaled


def _descent(problem: Problem, states: RankedStates, ranks: Ranks, count: int) -> Iterator[list[Ranks]]:
    """Each stage has the best few moves that keep the mask, and the next goes on from the first of them."""
    rng = np.random.default_rng(0)
    for _ in range(effort.NOTCH_STAGES):
        problem.progress("deepening the notch", None)
        weights = states.weights(ranks)
        now = problem.assess(weights, at_shoulders=False)
        limits = problem.nodes.limits(problem.part_levels)
        allowed = max(now.held_overshoot, 0)
        moves = _quieter_moves(problem, states, ranks, rng)
        stage = list(islice(_within_mask(problem, states, moves, now.inactive, limits, allowed), count))
        if not stage:
            return
        yield stage
        ranks = stage[0]


def _within_mask(
    problem: Problem,
    states: RankedStates,
    choices: Iterator[Ranks],
    inactive: np.ndarray,
    limits: Reals,
    allowed: float,
) -> Iterator[Ranks]:
    """The nodes alone are quick, and rule most out."""
    for ranks in choices:
        weights = states.weights(ranks)
        if (problem.nodes.levels(weights, inactive) - limits).max() > allowed:
            continue
        if problem.assess(weights, at_shoulders=False).held_overshoot <= allowed:
            yield ranks


def _quieter_moves(
    problem: Problem, states: RankedStates, ranks: Ranks, rng: np.random.Generator
) -> Iterator[Ranks]:
    """The ranks after each move of one element or two that lowers the power, the best first."""
    assert problem.covariance is not None
    weights = states.weights(ranks)
    chosen = rng.permutation(np.flatnonzero(problem.model.array.live))[: effort.NOTCH_ELEMENTS]
    options = states.options(ranks[:, chosen], chosen) - weights[chosen, None]
    # The first is no move at all, so that the pairs include the single moves.
    changes = np.append(0, options)
    elements = np.append(-1, chosen.repeat(options.shape[1]))
    crossed = changes[:, None] * problem.covariance[np.ix_(elements, elements)] * changes.conj()
    own = 2 * (changes * (problem.covariance @ weights.conj())[elements]).real + crossed.diagonal().real
    powers = problem.power(weights) + own[:, None] + own + 2 * crossed.real
    reference = _reference(problem, weights)
    gains = changes * reference[elements]
    costs = powers / np.abs(weights @ reference + gains[:, None] + gains) ** 2
    worth = costs[0, 0] * (1 - effort.NOTCH_LEAST_WIN)
    is_move = np.append(True, options != 0)
    pairs = np.argwhere((costs < worth) & (elements[:, None] < elements) & is_move[:, None] & is_move)
    most = effort.NOTCH_TRIES // (1 if problem.is_small else 10)
    for pair in pairs[np.argsort(costs[tuple(pairs.T)])[:most]]:
        pair = pair[pair > 0]
        moved = ranks.copy()
        moved[:, elements[pair]] = states.moved(ranks[:, elements[pair]], (pair - 1) % options.shape[1])
        yield moved


def _reference(problem: Problem, weights: Complexes) -> Complexes:
    """The row whose product with nearby weights is the beam's response; for a shaped one, its mean."""
    if not problem.target.is_shaped:
        return problem.matched.conj()
    lower = problem.nodes.samples.rows(problem.nodes.lower)
    return np.asarray(np.exp(-1j * np.angle(lower @ weights)) @ lower)
