"""From a beam to certified weights: compile, solve, quantise, certify, and, if it is not met, diagnose."""

from dataclasses import replace

from numpy.typing import ArrayLike

from .._certify.causes import gap_db
from .._certify.given import certify, checked_weights
from .._certify.result import Result
from .._geometry.array import Array
from .._model.response import Samples
from .._model.uncertainty import NO_ERRORS, Uncertainty
from .._request.beam import Beam
from .._request.mainlobe import natural_mainlobe
from .._request.states import States
from .._units import Complexes, Progress, no_progress
from .attempt import attempt
from .best_effort import best_effort_request
from .bisection import bisect
from .certify import held_to
from .compile import Request, compile_problem, resolve
from .constraints import GENERAL
from .diagnose import diagnose, prospects
from .lowest import Lowest, lowest_common, lowest_general, lowest_regions
from .problem import Problem
from .starts import shaped_start

_NO_BEST_DB = -1.0
"""Where "best" finds nothing, the refusal is that of this level."""
_NEAR_MISS_DB = 6.0
"""Regions that are missed by more than this are not met with the general level minimised either."""
_WORTH_A_GUESS_DB = 1.0
"""The most that a best effort gives up within a scan, to hold its mask beyond it too."""
_COHERENCE_MARGIN = 1.05
"""On the coherence of the last weights, since the next differ a little."""
_PROOF_ROUNDING_DB = 0.02
"""A lowest level is rounded up, so one this far over a mask may still meet it."""


def synthesise(
    array: Array,
    beam: Beam,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    *,
    start: ArrayLike | None = None,
    allow_unmet: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Weights for a beam, with their certificate.

    If the mask cannot be met, the result is the best found: its certificate is not met, and its
    `shortfall` gives the reachable level and the cause. For that level and for "best", `prospects` says what
    would lower it.

    Args:
        array: The array.
        beam: The steering direction and the mask.
        uncertainty: The bounds on the array's errors.
        states: The device's states; with none, the weights are continuous.
        start: The complex weights, shaped (N,), from which C²-WORD begins; matched ones if left out.
        allow_unmet: If the mask cannot be certified, or is "best", give the beam that is expected to come
            nearest to it, with whatever certificate that has.
        progress: Told of each step.
    """
    first = None if start is None else checked_weights(array, start)
    first = first if beam.method == "c2word" else None
    request = resolve(array, beam, uncertainty, states, progress)
    result = _with_crosstalk(request, first) if uncertainty.residual.coherence else _certified(request, first)
    if allow_unmet and (beam.sidelobe_db == "best" or not result.certificate.met):
        result = _expected_nearest(request, first, result)
    return replace(result, gap_db=gap_db(request.model, result.weights, result.certificate))


def _with_crosstalk(request: Request, start: Complexes | None) -> Result:
    """The solver takes the weights' coherence as fixed, so a first answer gives it for a second."""
    weights = Samples(request.model, request.target.steer).matched()
    results = []
    for _ in range(2):
        model = request.model.for_weights(weights, _COHERENCE_MARGIN)
        results.append(_certified(replace(request, model=model), start))
        weights = results[-1].weights

    def rank(result: Result) -> tuple[bool, float]:
        level_db = result.shortfall.reachable_db if result.shortfall else result.certificate.sidelobe_db
        return not result.certificate.met, level_db

    return min(reversed(results), key=rank)


def _expected_nearest(request: Request, start: Complexes | None, certified: Result) -> Result:
    """Designed for the errors that are expected, and proven under those that are bounded."""
    model = request.model
    asked = request.target.beam
    design = _certified(best_effort_request(request, asked.sector_deg), start)
    measured = request.target.within(model.uncertainty.residual.sector_deg).sector
    if not (design.certificate.met or measured.holds(request.target.sector)):
        # Beyond a scan the model is a guess, which is not worth much of what can be had within it.
        within = _certified(best_effort_request(request, request.target.span(measured)), start)
        if within.certificate.margin_db > design.certificate.margin_db + _WORTH_A_GUESS_DB:
            design = within
    shaped = design.certificate
    beam = replace(
        asked, mainlobe_deg=shaped.mainlobe_deg, cover=shaped.cover, pointing_loss_db=shaped.pointing_limit_db
    )
    result = certify(
        model.array, beam, design.setting, model.uncertainty, request.states, progress=request.progress
    )
    shortfall = None if result.certificate.met else certified.shortfall
    return replace(result, convergence_db=design.convergence_db, shortfall=shortfall)


def _certified(request: Request, first: Complexes | None) -> Result:
    if request.target.beam.sidelobe_db == "best":
        if found := lowest_for_best(request, first):
            return _with_prospects(request, found, found.result)
        request = replace(request, target=request.target.at_level((GENERAL,), _NO_BEST_DB))
        # With regions, it is those that cannot be met, and their lowest level is the one to name.
        found = lowest_regions(request, first)
        return _refusal(compile_problem(request), request, found)

    problem = compile_problem(request)
    result, found = search(request, problem, first)
    return result or _refusal(problem, request, found)


def lowest_for_best(request: Request, start: Complexes | None) -> Lowest | None:
    """What "best" gives.

    The search for codes may fail to hold a region near its own lowest level while it lowers the rest. Fixed
    masks can still be met then, so the level is found by bisection.
    """
    if (found := lowest_general(request, start)) or request.states is None or not request.target.regions:
        return found

    def trial(level_db: float) -> Result | None:
        fixed = replace(request, target=request.target.at_level((GENERAL,), level_db))
        return search(fixed, compile_problem(fixed), start)[0]

    if (least := bisect(trial, request.least_db, _NO_BEST_DB)) is None:
        return None
    level_db, result = least
    return Lowest(compile_problem(request, (GENERAL,)), result, level_db)


def search(
    request: Request, problem: Problem, start: Complexes | None
) -> tuple[Result | None, Lowest | None]:
    """A result that meets a mask, or else the lowest level that was found.

    A direct attempt is quick, but near the lowest level it can miss. So that level decides.
    """
    if result := _adjusted(request, start) or attempt(problem, start):
        return result, None
    target = request.target
    found = lowest_common(request, start)
    met = _if_met(problem, found)
    if not met and target.regions and (found is None or found.level_db < target.strictest_db + _NEAR_MISS_DB):
        # A level that "best" names must not be refused.
        met = _if_met(problem, lowest_general(request, start, target.sidelobe_db))
    if not met:
        return None, found
    # Now that the mask is known to be possible, it is worth solving for the gain from there.
    return (target.beam.method == "optimal" and attempt(problem, met.weights)) or met, None


def _adjusted(request: Request, start: Complexes | None) -> Result | None:
    """An adjustment keeps the main lobe that it finds, if it can."""
    target = request.target
    if start is None or target.beam.mainlobe_deg is not None:
        return None
    return attempt(compile_problem(request, mainlobe=natural_mainlobe(request.model, target, start)), start)


def _if_met(problem: Problem, found: Lowest | None) -> Result | None:
    if found is None:
        return None
    levels_db = found.problem.target.at_level(found.problem.minimised_parts, found.level_db).parts_db
    if not problem.target.is_in_dbi and (levels_db > problem.target.parts_db + _PROOF_ROUNDING_DB).any():
        return None
    result = held_to(problem, found.result)
    return result if result.certificate.met else None


def _refusal(problem: Problem, request: Request, found: Lowest | None) -> Result:
    if found:
        result = held_to(problem, found.result)
        if result.certificate.met:
            return result
        if request.target.is_in_dbi:
            request = replace(
                request, target=replace(request.target, sidelobe_db=result.certificate.sidelobe_db)
            )
        return _with_prospects(request, found, replace(result, shortfall=diagnose(request, found)))
    model = request.model
    target = request.target
    weights = shaped_start(problem) if target.is_shaped else problem.matched
    beam = replace(target.beam, pointing_loss_db=target.pointing_loss_db)
    result = certify(model.array, beam, weights, model.uncertainty, request.states, progress=request.progress)
    return result if result.certificate.met else replace(result, shortfall=diagnose(request, None))


def _with_prospects(request: Request, found: Lowest, result: Result) -> Result:
    return result if request.target.is_shaped else replace(result, prospects=prospects(request, found))
