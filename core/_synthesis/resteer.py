"""Re-pointing: the sequence with a steered design in the place of the solver's.

A *template* is a continuous design with some room under its mask. Steering its excitation moves the whole
pattern, so a step only has to round, mend and prove. A bound on the best gain says when that has become
wasteful, and a new template is then made.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._certify.causes import gap_db
from .._certify.envelope import beam_dbi, under_envelope
from .._certify.result import Result
from .._geometry.array import Array, aperture_matrix
from .._geometry.directions import Directions
from .._geometry.mixing import mixing_of
from .._model.uncertainty import NO_ERRORS, Uncertainty
from .._request.beam import Beam
from .._request.states import States
from .._request.target import Target
from .._units import Complexes, Progress, Reals, no_progress, to_db
from . import effort
from .attempt import at_its_directivity
from .certify import certify_candidate
from .compile import Request, compile_problem, resolve
from .constraints import POINTING
from .gain_bound import Duals
from .problem import Candidate, Design, Problem
from .quantise import improve, rounding_noise
from .ranked_states import RankedStates
from .sequence import synthesise
from .solve import solve

_RESPONDS = 0.02
"""Of the strongest element. The phase of a weaker one says nothing of where it points."""


@dataclass(frozen=True, eq=False)
class Template:
    """What one step of `resteer` hands to the next. Its fields are no part of the interface."""

    _problem: Problem
    _ranked: RankedStates | None
    _unmixing: Complexes
    _design: Design | None = None
    _duals: Duals | None = None
    """Both are None where the mask leaves no room."""


def resteer(
    array: Array,
    beam: Beam,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    template: Template | None = None,
    *,
    progress: Progress = no_progress,
) -> tuple[Result, Template | None]:
    """`synthesise` for one step along a path: several times quicker, for at most 0.5 dB of gain.

    That loss is against the best weights for this very direction, so it does not add up. The proof is the
    usual one. A beam that cannot be had this way is synthesised: a shaped one, "best", or one near its limit.

    Args:
        array: The array.
        beam: The new direction, and the mask.
        uncertainty: The bounds on the array's errors.
        states: The device's states; with none, the weights are continuous.
        template: The one that the last step returned. One of another array or mask is ignored.
        progress: Told of each step.
    """
    if not _can_step(beam, uncertainty):
        return synthesise(array, beam, uncertainty, states, progress=progress), None
    if template is not None and not _suits(template, array, beam, uncertainty, states):
        template = None
    request = resolve(
        array, beam, uncertainty, states, progress, template._problem.model if template else None
    )
    found = template and _step(request, template)
    is_known_tight = template and not template._design and _still_serves(template._problem, request.target)
    if not (found or is_known_tight):
        template = _template(request, template)
        found = _step(request, template)
    return found or (synthesise(array, beam, uncertainty, states, progress=progress), template)


def _can_step(beam: Beam, uncertainty: Uncertainty) -> bool:
    """The bound is on the gain of a pencil beam, whose errors do not depend on the weights' phases."""
    is_pencil = beam.shape == "pencil" and not beam.cover
    wants_gain = beam.sidelobe_db != "best" and beam.objective == "gain" and beam.method == "optimal"
    return is_pencil and wants_gain and not uncertainty.residual.coherence


def _suits(
    template: Template, array: Array, beam: Beam, uncertainty: Uncertainty, states: States | None
) -> bool:
    problem = template._problem
    model = problem.model
    is_same_hardware = model.array is array and model.uncertainty is uncertainty and problem.states is states
    return is_same_hardware and vars(problem.target.beam) | {"steer_deg": beam.steer_deg} == vars(beam)


def _template(request: Request, old: Template | None) -> Template:
    problem = compile_problem(request)
    if problem.target.is_in_dbi:
        problem = at_its_directivity(problem, None) or problem
    array = request.model.array
    ranked = old._ranked if old else None
    if ranked is None and request.states is not None:
        ranked = RankedStates(request.states, array.live, request.target.beam.max_taper_db)
    unmixing = old._unmixing if old else _inverse(array.live_mixing)
    rough = replace(problem, slack_db=effort.TEMPLATE_SLACK_DB, is_rough=not problem.is_small)
    room = _room(problem, ranked)
    for _ in range(effort.TEMPLATE_TRIES):
        roomy = replace(rough, part_levels=problem.part_levels - room)
        loss_db = np.inf
        if design := solve(roomy, error=ranked.rounding_error / 2 if ranked else 0.0):
            duals = Duals.fitted(problem, design.weights)
            loss_db = duals.highest_gain_db(problem, design.weights) - _gain_db(problem, design.weights)
            if loss_db <= effort.TEMPLATE_LOSS_DB:
                return Template(problem, ranked, unmixing, design, duals)
        room = room * max(0.9 * (effort.TEMPLATE_LOSS_DB / loss_db) ** 1.5, 0.3)
    return Template(problem, ranked, unmixing)


def _room(problem: Problem, states: RankedStates | None) -> Reals:
    """How far a template stays under each part of the mask, for rounding and for lobes that rise."""
    noise = rounding_noise(problem, states, problem.matched) if states else 0.0
    least, most = np.outer(effort.TEMPLATE_SHARES, (problem.part_levels - problem.floor).clip(0))
    room = np.clip(effort.TEMPLATE_NOISES * noise, least, most)
    room[POINTING] = min(noise, effort.TEMPLATE_SHARES[0] * (problem.part_levels[POINTING] - 1))
    return np.asarray(room)


def _inverse(mixing: Complexes) -> Complexes:
    """It leaves nothing on a failed element."""
    if mixing.ndim == 1:
        return np.asarray(np.divide(1, mixing, out=np.zeros_like(mixing), where=mixing != 0))
    live = mixing.any(axis=1)
    inverse = np.zeros_like(mixing)
    inverse[:, live] = np.linalg.solve(mixing[live] @ mixing[live].conj().T, mixing[live]).conj().T
    return inverse


def _step(request: Request, template: Template) -> tuple[Result, Template] | None:
    """A result that is met and loses little, or None."""
    design = template._design
    duals = template._duals
    if design is None or duals is None:
        return None
    model = request.model
    weights = _steered(model.array, template._unmixing, design.weights, duals.steer, request.target.steer)
    if request.target.is_in_dbi:
        level_dbi = beam_dbi(model, request.target, weights, request.progress)
        request = replace(request, target=under_envelope(request.target, level_dbi))
    if not _still_serves(template._problem, request.target):
        template = replace(template, _problem=compile_problem(request))
    target = replace(request.target, least_tolerance_db=effort.STEP_PROOF_DB)
    problem = replace(template._problem.steered_to(target), progress=request.progress)
    least_db = duals.moved_to(problem).highest_gain_db(problem, weights) - effort.STEP_LOSS_DB
    if _gain_db(problem, weights) < least_db:
        return None
    for candidate in _candidates(problem, template._ranked, replace(design, weights=weights)):
        if _gain_db(problem, candidate.design.weights) >= least_db:
            result = certify_candidate(problem, candidate)
            if result.certificate.met:
                return replace(result, gap_db=gap_db(model, result.weights, result.certificate)), template
    return None


def _still_serves(problem: Problem, target: Target) -> bool:
    """Whether its samples suit a beam nearby. An envelope moves with the beam."""
    move = target.steer.unit_vectors[0] - problem.target.steer.unit_vectors[0]
    is_near = move @ aperture_matrix(target.array) @ move < effort.STEP_SAMPLES_LOBES**2
    is_same_turn = abs(np.ravel(target.beam.steer_deg)[0] - np.ravel(problem.target.beam.steer_deg)[0]) < 180
    is_same_mask = target.profile is None and np.array_equal(
        target.sector.limits, problem.target.sector.limits
    )
    return is_near and is_same_turn and is_same_mask and problem.main_lobe.room[1].holds(target.steer)


def _steered(
    array: Array, unmixing: Complexes, weights: Complexes, old: Directions, new: Directions
) -> Complexes:
    """The excitation is turned by the change of each arriving wave, so coupling keeps the pattern whole."""
    ends = Directions(np.vstack([old.coordinates, new.coordinates]))
    before, after = np.exp(2j * np.pi * ends.unit_vectors @ array.positions.T) * array.pattern.values(
        ends.unit_vectors, ends.coordinates[:, 0], array.facing
    )
    responds = np.abs(after) > _RESPONDS * np.abs(after).max()
    turns = np.exp(1j * np.angle(before * after.conj()) * responds)
    excitation = mixing_of(array.live_mixing).excitation(weights) * turns
    return mixing_of(unmixing).excitation(excitation)


def _candidates(problem: Problem, states: RankedStates | None, design: Design) -> Iterator[Candidate]:
    """The best of some roundings, if it appears to meet the mask; and then the same after a search."""
    if states is None:
        yield Candidate(replace(design, weights=problem.within_range(design.weights)))
        return
    rng = np.random.default_rng(0)
    count = max(effort.STEP_ROUNDINGS // len(design.weights) ** 2, 1)
    roundings = states.dithered(design.weights, count, rng)
    ranks = roundings[:, 0]
    if count > 1:
        inactive = problem.in_main_lobe(design.weights, at_shoulders=False)
        excess = problem.highest_excess(states.weights(roundings), inactive)
        ranks = roundings[:, excess.argmin()]
        if excess.min() <= 1 - problem.node_loss / 3:
            yield Candidate(replace(design, weights=states.weights(ranks)), states.codes(ranks))
    if found := improve(problem, states, ranks, 0.0, 0.0, rng):
        yield Candidate(replace(design, weights=states.weights(found[0])), states.codes(found[0]))


def _gain_db(problem: Problem, weights: Complexes) -> float:
    return float(to_db(np.vdot(problem.matched, weights) / np.linalg.norm(weights)))
