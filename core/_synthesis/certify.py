"""Step 4: certify a candidate. The proof has the last word, and what it finds goes back into the problem."""

import math
from dataclasses import replace

import numpy as np

from .._certify.envelope import beam_dbi, under_envelope
from .._certify.issue import issue_certificate
from .._certify.proof import proof_tolerance_db
from .._certify.result import Result
from .._geometry.directions import FREQUENCY, Directions, across_band
from .._request.target import Target
from .._units import from_db
from . import effort
from .constraints import POINTING
from .problem import Candidate, Problem


def certify_candidate(problem: Problem, candidate: Candidate) -> Result:
    """Against the problem's mask. Minimised parts get the lowest level, in hundredths, that the proof
    allows."""
    if not problem.minimises:
        return _against(problem, problem.target, candidate)
    level_db = problem.level_db(candidate.design.level) + 1.5 * proof_tolerance_db(problem.target)
    margin_db = -math.inf
    for _ in range(effort.PROOFS):
        level_db = min(max(math.ceil(level_db * 100) / 100, problem.least_db), effort.HIGHEST_DB)
        result = _against(problem, problem.target.at_level(problem.minimised_parts, level_db), candidate)
        if not margin_db + 1e-6 < result.certificate.margin_db < 0:
            break  # it is met, or what fails is not minimised
        margin_db = result.certificate.margin_db
        level_db -= margin_db
    return result


def held_to(problem: Problem, result: Result) -> Result:
    """The same weights and main lobe, certified against a problem's mask."""
    target = replace(_in_own_dbi(problem, problem.target, result.weights), cover=result.certificate.cover)
    mainlobe = target.box(result.certificate.mainlobe_deg)
    certificate = issue_certificate(
        problem.model, target, mainlobe, result.weights, problem.states, problem.progress
    )
    return replace(result, certificate=certificate)


def with_finding(problem: Problem, result: Result, tighten: bool) -> Problem:
    """The problem again, with what a certificate that is not met has found between the samples."""
    certificate = result.certificate
    levels = problem.part_levels.copy()
    if certificate.margin_db >= 0:
        over_db = (certificate.pointing_loss_db or 0) - (certificate.pointing_limit_db or 0)
        levels[POINTING] = max(levels[POINTING] * from_db(-2 * max(over_db, 0)), 1.0001)
        return replace(problem, part_levels=levels)
    if tighten or problem.target.is_shaped:
        levels[:POINTING] *= from_db(max(certificate.margin_db, -1.0) - 0.001)
    problem = replace(problem, part_levels=levels)
    return problem if problem.target.is_shaped else _watching(problem, result)


def _against(problem: Problem, target: Target, candidate: Candidate) -> Result:
    weights = candidate.design.weights
    if not problem.minimises:
        target = _in_own_dbi(problem, target, weights)
    target, mainlobe = problem.main_lobe.of(target, weights)
    certificate = issue_certificate(
        problem.model, target, mainlobe, weights, problem.states, problem.progress
    )
    return Result(weights, candidate.codes, certificate, candidate.design.history_db)


def _in_own_dbi(problem: Problem, target: Target, weights: np.ndarray) -> Target:
    if not target.is_in_dbi:
        return target
    return under_envelope(target, beam_dbi(problem.model, target, weights, problem.progress))


def _watching(problem: Problem, result: Result) -> Problem:
    """With the worst direction as a sample, in the box of the nearest active node of each part that has
    it."""
    worst = Directions.from_angle(result.certificate.worst_angle_deg)
    directions = across_band(worst, problem.target.frequencies(effort.WATCHED_FREQUENCIES))
    if len(directions) > 1:
        # At another frequency the main beam may lie there.
        directions = directions[~problem.main_lobe.inside(directions)(result.weights)]
    nodes = problem.nodes
    distances = np.linalg.norm(nodes.samples.directions.unit_vectors - worst.unit_vectors, axis=1)
    distances[problem.inactive(result.weights, at_shoulders=False) | (nodes.parts < 0)] = np.inf
    angles = worst.coordinates[0, :FREQUENCY]
    watched = [problem.watched]
    points = [problem.watched_points]
    for box, limits in enumerate(problem.mesh.boxes[:, :FREQUENCY]):
        nearest = np.where(problem.mesh.box_of == box, distances, np.inf)
        if np.isfinite(nearest.min()) and np.abs(angles.clip(*limits.T) - angles).max() < 1e-4:
            watched.append(np.full(len(directions), nearest.argmin()))
            points.append(directions.coordinates)
    return replace(problem, watched=np.concatenate(watched), watched_points=np.concatenate(points))
