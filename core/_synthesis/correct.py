"""Correcting a setting whose pattern was measured: its mask is tightened for as long as it can be met."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._geometry.array import Array
from .._model.spread import MeasuredEllipsoid
from .._model.uncertainty import Uncertainty
from .._request.beam import Beam
from .._request.states import Codes, Setting, States
from .._units import Complexes, Progress, Reals, from_db, no_progress, to_db
from . import effort
from .compile import compile_problem, resolve
from .constraints import GENERAL, LOWER, POINTING
from .problem import Problem
from .quantise import improve, rounding_errors
from .ranked_states import RankedStates, Ranks
from .solve import solve

_ROOM_DB = 1.5
"""Under a mask. The next measurement finds other errors, and more room would cost gain."""
_WIDE_ROOM = 1.5
"""The lobe was chosen for wider errors than the measured ones, and so in more room."""
_FREE_GAIN_DB = 0.1
_GAIN_PER_DB = 0.08
"""What a correction may cost, and more for each decibel that it wins. A Chebyshev taper pays about 0.05."""
_WHOLE_RANGE_DB = 200.0
_WORTH_REDESIGN_DB = 1.5
"""Codes that are far from the measured ones have other errors, which take back about this much."""
Found = TypeVar("Found")


def corrected_setting(
    array: Array,
    beam: Beam,
    setting: Setting,
    uncertainty: Uncertainty,
    states: States | None = None,
    *,
    is_lobe_given: bool = True,
    redesign: bool = True,
    progress: Progress = no_progress,
) -> Setting:
    """A setting that is predicted to come nearer to its mask than a measured one. It is not certified.

    Args:
        array: The array, as calibrated.
        beam: The mask, with its main lobe. With "best", the sidelobes are lowered as far as they will go.
        setting: The codes to start from, or the weights if there are no states.
        uncertainty: With the departure that was measured for that setting, or for one near it.
        states: Those among which to choose.
        is_lobe_given: Whether the operator gave the main lobe. If not, it may hide no second lobe.
        redesign: Whether to find the taper, which may be designed anew, or else the very best codes for it.
        progress: Told of each step.
    """
    request = resolve(array, beam, uncertainty, states, progress)
    target = request.target.within(uncertainty.residual.sector_deg)
    room = None if is_lobe_given or target.is_shaped else target.given_mainlobe
    if room is not None:
        target = replace(target, beam=replace(target.beam, mainlobe_deg=None))
    problem = compile_problem(replace(request, target=target), widen=_WIDE_ROOM, room=room)
    if states is None or not isinstance(setting, Codes):
        weights = np.asarray(setting)
        return _redesigned(problem, _Limits(problem, weights), weights)
    ranked = RankedStates(states, array.live, beam.max_taper_db)
    start = ranked.ranks(setting)
    limits = _Limits(problem, ranked.weights(start))
    kicks = 0 if redesign else min(effort.CORRECTION_KICKS // len(array), effort.MOST_KICKS)
    best, excess_db = _moved(problem, limits, ranked, start, kicks)
    if redesign and excess_db > limits.lowest_db.min():
        rounding = MeasuredEllipsoid(rounding_errors(array, ranked), None, array.pattern)
        design = _redesigned(problem.on(problem.model.with_term(rounding)), limits, ranked.weights(start))
        other, other_db = _moved(problem, limits, ranked, ranked.rounded(design), kicks)
        best = other if other_db < excess_db - _WORTH_REDESIGN_DB else best
    return ranked.codes(best)


def _moved(
    problem: Problem, limits: "_Limits", states: RankedStates, start: Ranks, kicks: int
) -> tuple[Ranks, float]:
    """By tabu search, which is restarted from near the best so far. Also gives their excess."""
    rng = np.random.default_rng(0)

    def meeting(trial: Problem, ranks: Ranks) -> Ranks | None:
        found = improve(trial, states, ranks, 0.0, 0.0, rng)
        return found[0] if found and limits.is_worth_its_gain(states.weights(found[0])) else None

    def excess_db(ranks: Ranks) -> float:
        return limits.excess_db(problem, states.weights(ranks))

    best = _tightened(problem, limits, start, meeting, excess_db, effort.CORRECTION_STEPS_DB)
    least_db = excess_db(best)
    for _ in range(kicks):
        if least_db <= limits.lowest_db.min():
            break
        trial = replace(problem, part_levels=limits.at(least_db - effort.CORRECTION_STEPS_DB[-1]))
        if (found := meeting(trial, states.kicked(best, rng))) is not None:
            best = _tightened(problem, limits, found, meeting, excess_db, effort.CORRECTION_STEPS_DB[-2:])
            least_db = excess_db(best)
    return best, least_db


def _redesigned(problem: Problem, limits: "_Limits", start: Complexes) -> Complexes:
    """Continuous weights, in the phase and at the scale of the start."""

    def meeting(trial: Problem, weights: Complexes) -> Complexes | None:
        if (design := solve(trial, weights)) is None or not limits.is_worth_its_gain(design.weights):
            return None
        along = np.vdot(design.weights, start)
        return np.asarray(design.weights * along / abs(along) * np.abs(start).max())

    excess_db = partial(limits.excess_db, problem)
    return _tightened(problem, limits, start, meeting, excess_db, effort.REDESIGN_STEPS_DB)


def _tightened(
    problem: Problem,
    limits: "_Limits",
    start: Found,
    meeting: Callable[[Problem, Found], Found | None],
    excess_db: Callable[[Found], float],
    steps_db: Sequence[float],
) -> Found:
    """The last that met the mask, as that is tightened by each step for as long as it can be."""
    best = start
    reached_db = excess_db(start)
    tries = iter(range(effort.CORRECTION_TRIES))
    for step_db in steps_db:
        while reached_db > limits.lowest_db.min() and next(tries, None) is not None:
            trial = replace(problem, part_levels=limits.at(reached_db - step_db))
            if (better := meeting(trial, best)) is None:
                break
            best = better
            reached_db = min(reached_db - step_db, excess_db(best))
    return best


class _Limits:
    """A problem's limits, all moved by one excess in dB. A ripple moves by only its share of that."""

    def __init__(self, problem: Problem, weights: Complexes) -> None:
        self._problem = problem
        self._levels = problem.part_levels.copy()
        self._shares = problem.part_slack.copy()
        self._shares[[POINTING, LOWER]] = 0
        self.lowest_db = np.full(len(self._levels), -_ROOM_DB)
        now = _highest(problem, weights)
        self._levels[POINTING] = max(self._levels[POINTING], now[POINTING])
        beam = problem.target.beam
        if beam.sidelobe_db == "best":
            parts = [GENERAL]
            if beam.shape == "difference" and beam.null_db is None:
                parts.append(len(problem.target.parts_db))
            self._levels[parts] = now[parts].max()
            self.lowest_db[parts] = -_WHOLE_RANGE_DB
        self._first_db = self._excess_of(now)
        self._first_gain_db = _gain_db(problem, weights)

    def at(self, excess_db: float) -> Reals:
        """The table of the parts' levels."""
        return np.asarray(self._levels * from_db(np.maximum(excess_db, self.lowest_db) * self._shares))

    def is_worth_its_gain(self, weights: Complexes) -> bool:
        """A wide main lobe leaves room to spoil the beam, for a little less of a sidelobe."""
        won_db = self._first_db - self.excess_db(self._problem, weights)
        return self._first_gain_db - _gain_db(self._problem, weights) <= _FREE_GAIN_DB + _GAIN_PER_DB * won_db

    def excess_db(self, problem: Problem, weights: Complexes) -> float:
        """The least at which some weights meet them."""
        return self._excess_of(_highest(problem, weights))

    def _excess_of(self, highest: Reals) -> float:
        moves = self._shares > 0
        each_db = to_db(highest[moves] / self._levels[moves]) / self._shares[moves]
        return float(each_db.max(where=each_db > self.lowest_db[moves], initial=self.lowest_db.min()))


def _gain_db(problem: Problem, weights: Complexes) -> float:
    """The white-noise gain toward `steer_deg`, or at a shaped beam's peak."""
    samples = problem.nodes.samples if problem.target.is_shaped else problem.centre
    return float(to_db(np.abs(samples.field(weights)).max() / np.linalg.norm(weights)))


def _highest(problem: Problem, weights: Complexes) -> Reals:
    """The level of each part."""
    found = problem.assess(weights, reach=np.inf, at_shoulders=False)
    highest = np.zeros(len(problem.part_levels))
    for samples, inactive in ((problem.nodes, found.inactive), (found.peaks, None)):
        np.maximum.at(highest, samples.parts, samples.levels(weights, inactive) / samples.shape)
    return highest
