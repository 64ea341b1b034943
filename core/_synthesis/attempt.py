"""Steps 2 to 4 for one problem: solve, quantise and certify."""

import math
from dataclasses import replace

from .._certify.envelope import beam_dbi, under_envelope
from .._certify.result import Result
from .._units import Complexes, from_db
from . import effort
from .certify import certify_candidate, with_finding
from .constraints import GENERAL
from .problem import Candidate, Problem
from .quantise import quantise
from .solve import solve

_DBI_BACKOFF_DB = 0.02
_ENOUGH_UNDER_DB = 0.05
"""Codes that appear this far under a level nearly always pass its proof."""


def attempt(problem: Problem, start: Complexes | None = None, enough_db: float = -math.inf) -> Result | None:
    """A result that is met, or None. The search for codes lowers a minimised level only to `enough_db`."""
    if problem.target.is_in_dbi and not problem.minimises:
        if (settled := at_its_directivity(problem, start)) is None:
            return None
        problem = settled
    best = None
    for failures in range(effort.PROOFS):
        if (candidate := _candidate(problem, start, enough_db - _ENOUGH_UNDER_DB)) is None:
            break
        result = certify_candidate(problem, candidate)
        sampled_db = max(problem.level_db(candidate.design.level), problem.least_db)
        if problem.minimises and candidate.codes and sampled_db <= enough_db - _ENOUGH_UNDER_DB:
            # The search stopped early. If that was too soon, the full one decides, as it does for "best".
            is_enough = result.certificate.met and level_of(problem, result) <= enough_db
            return result if is_enough else attempt(problem, start)
        if result.certificate.met:
            if not problem.minimises:
                return result
            best = min(best or result, result, key=lambda each: level_of(problem, each))
            if level_of(problem, best) <= sampled_db + 4 * problem.tolerance_db:
                break
        problem = with_finding(problem, result, tighten=failures > 0)
    return best


def level_of(problem: Problem, result: Result) -> float:
    """The level in dB that a certificate gives the problem's minimised parts."""
    certificate = result.certificate
    levels_db = [certificate.sidelobe_db, *(region.level_db for region in certificate.regions)]
    return levels_db[problem.minimised.argmax()]


def _candidate(problem: Problem, start: Complexes | None, enough_db: float) -> Candidate | None:
    if problem.states is not None:
        return quantise(problem, start, from_db(enough_db) / problem.level_factor)
    design = solve(problem, start)
    return None if design is None else Candidate(design)


def at_its_directivity(problem: Problem, start: Complexes | None) -> Problem | None:
    """What a dBi is depends on the answer, so each answer gives the level for the next."""
    for _ in range(effort.DBI_ROUNDS):
        if (design := solve(replace(problem, least_weight=0.0), start)) is None:
            return None
        target = under_envelope(
            problem.target, beam_dbi(problem.model, problem.target, design.weights, problem.progress)
        )
        change_db = target.sidelobe_db - _DBI_BACKOFF_DB - problem.target.sidelobe_db
        levels = problem.part_levels.copy()
        levels[GENERAL] *= from_db(change_db)
        target = replace(target, sidelobe_db=problem.target.sidelobe_db + change_db)
        problem = replace(problem, target=target, part_levels=levels)
        if abs(change_db) < 3 * _DBI_BACKOFF_DB:
            break
    return problem
