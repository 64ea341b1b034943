"""Step 3: quantise. One search finds codes that meet a mask, and those with the lowest level.

Each restart takes a design that leaves some room for rounding, rounds it at a random common phase and gain,
and improves the codes by tabu search. It is seeded, so it repeats exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._geometry.array import Array
from .._model.spread import MeasuredEllipsoid
from .._units import Complexes, Integers, Reals, from_db, to_db
from . import effort
from .constraints import Constraints
from .problem import Assessment, Candidate, Design, Problem
from .ranked_states import RankedStates, Ranks
from .solve import solve
from .starts import is_cramped
from .tabu import tabu_search

_REACH = 1.5
"""A pass of the search moves the pattern by about this many times the rounding's noise."""
_TILT = 0.12
"""In lobes. It loses under 0.2 dB at `steer_deg`."""
_SLACK_SHARE = 0.7
_ROUGHEST_DB = 0.5
"""A design that will be rounded may lie that share of the noise further under the mask, up to this much."""


def quantise(problem: Problem, start: Complexes | None, enough: float = 0.0) -> Candidate | None:
    """The best codes that were found, or None. A minimised level is lowered no further than `enough`."""
    assert problem.states is not None
    states = RankedStates(problem.states, problem.model.array.live, problem.target.beam.max_taper_db)
    rng = np.random.default_rng(0)
    patience = max(effort.RECORD_PATIENCE // len(problem.matched), 1)
    best = None
    record = np.inf
    last_progress = 0
    for restart, design in enumerate(_designs(problem, states, start)):
        ranks = _best_rounding(problem, states, design, rng) if restart else states.rounded(design.weights)
        aim = min(record, design.level) * from_db(-effort.RECORD_STEP_DB)
        if found := improve(problem, states, ranks, aim, enough, rng):
            ranks, level = found
            if level < record * from_db(-effort.RECORD_GAIN_DB):
                last_progress = restart
            if level < record:
                record = level
                best = Candidate(Design(states.weights(ranks), level, design.history_db), states.codes(ranks))
        if record <= enough or (problem.minimises and restart >= last_progress + patience):
            break
    return best


def _best_rounding(problem: Problem, states: RankedStates, design: Design, rng: np.random.Generator) -> Ranks:
    """Of a few at random common gains and phases.

    For the lowest level, most have the beam slightly tilted. On an even array, some tilt makes the phase step
    between elements a whole number of codes.
    """
    count = max(effort.ROUNDINGS // len(design.weights), 1)
    commons = np.exp(-states.gain_step * rng.random(count) + 2j * np.pi * rng.random(count))
    if count == 1:
        return states.rounded(design.weights, commons[0])
    positions = problem.model.array.positions
    tilts = rng.uniform(-_TILT, _TILT, (count, 3)) / np.maximum(np.ptp(positions, axis=0), 1)
    tilts[:: 4 if problem.minimises else 1] = 0
    tilted = design.weights * np.exp(2j * np.pi * tilts @ positions.T)
    roundings = [states.rounded(weights, common) for weights, common in zip(tilted, commons, strict=True)]
    inactive = problem.inactive(design.weights)
    limits = problem.nodes.limits(problem.levels_at(design.level))
    return min(
        roundings, key=lambda ranks: (problem.nodes.levels(states.weights(ranks), inactive) - limits).max()
    )


def _designs(problem: Problem, states: RankedStates, start: Complexes | None) -> Iterator[Design]:
    """One for each restart. They take turns in how much room they leave for rounding."""
    shares: tuple[float, ...] = effort.ROUNDING_SHARES if problem.is_small else effort.LARGE_ROUNDING_SHARES
    shares = effort.RECORD_SHARES if problem.minimises else shares
    if problem.target.beam.method == "c2word" or problem.is_eirp:
        # One is to change a beam as little as it can, and the other pays far more for any room.
        shares = tuple(sorted(shares))
    design_for = _designer(problem, states, start)
    designs: dict[float, Design | None] = {}
    for restart in range(effort.RECORD_RESTARTS if problem.minimises else effort.RESTARTS):
        problem.progress("searching the device's states", None)
        share = shares[restart % len(shares)]
        if any(design is None and less <= share for less, design in designs.items()):
            share = 0.0  # a fixed limit leaves no room
            if designs.get(share, True) is None:
                return
        if (known := designs.get(share)) is None:
            designs[share] = design_for(share, restart)
        elif restart < effort.EVEN_DESIGNS and is_cramped(problem, known.weights):
            designs[share] = design_for(share, restart) or known
        if design := designs[share]:
            yield design


def _designer(
    problem: Problem, states: RankedStates, start: Complexes | None
) -> Callable[[float, int], Design | None]:
    """Gives the design that allows for a share of the rounding error, as if it were an error of the array."""
    array = problem.model.array
    # A failed element that cannot be switched off uses up part of the mask, whatever the others do.
    leakage = 0.0
    if array.failed:
        rounded = states.weights(states.rounded(problem.matched))
        leakage = float(problem.centre.spread(rounded * ~array.live)[0] / np.linalg.norm(rounded))
    noise = rounding_noise(problem, states, problem.matched)
    slack_db = (
        0.0
        if problem.minimises or problem.is_eirp
        else float(to_db(1 + _SLACK_SHARE * noise / problem.unit_at(0)))
    )
    rough = replace(
        problem,
        slack_db=max(min(slack_db, _ROUGHEST_DB), problem.slack_db),
        tolerance_db=effort.ROUGH_DB,
        is_rough=True,
    )

    def design_for(share: float, seed: int) -> Design | None:
        epsilon = share * rounding_errors(array, states) + leakage * array.live
        model = problem.model.with_term(MeasuredEllipsoid(epsilon, None, array.pattern))
        return solve(rough.on(model) if epsilon.any() else rough, start, seed, states.rounding_error / 2)

    return design_for


def rounding_errors(array: Array, states: RankedStates) -> Reals:
    """The rms error that rounding makes in each element's output, for a weight of 1."""
    gains = np.sqrt((np.abs(array.live_mixing.reshape(len(array), -1)) ** 2).sum(axis=1))
    return np.asarray(states.rounding_error * gains)


def rounding_noise(problem: Problem, states: RankedStates, weights: Complexes) -> float:
    """The rms level that rounding adds to the pattern of some weights."""
    main = (
        np.abs(problem.nodes.samples.field(weights)).max()
        if problem.target.is_shaped
        else abs(problem.matched.conj() @ weights)
    )
    return float(states.rounding_error * np.linalg.norm(weights * problem.matched) / max(main, 1e-30))


def improve(
    problem: Problem, states: RankedStates, start: Ranks, aim: float, enough: float, rng: np.random.Generator
) -> tuple[Ranks, float] | None:
    """The best ranks that hold the fixed limits on the way from these, and their minimised level.

    Each pass starts from the best so far. The peaks of one that did worse stay among the samples.
    """
    reach = _REACH * rounding_noise(problem, states, states.weights(start))
    ranks = best = start
    found = least = problem.assess(states.weights(ranks), reach, at_shoulders=False)
    peaks = _Peaks(np.empty((0, 3)), np.empty(0, dtype=np.intp))
    failures = 0
    aim = min(aim, least.level * from_db(-effort.RECORD_STEP_DB))
    for _ in range(effort.PASSES):
        if (least.holds and least.level <= enough) or failures > effort.FAILED_PASSES:
            break
        problem.progress("searching the device's states", None)
        peaks = peaks.after(found)
        samples = _working_set(problem, least, peaks, states.weights(best), aim, reach)
        ranks = tabu_search(problem, samples, aim, states, best, rng)
        found = problem.assess(states.weights(ranks), reach, at_shoulders=False)
        if _standing(found) < _standing(least):
            best = ranks
            least = found
        else:
            failures += 1
        aim = least.level * from_db(-effort.RECORD_STEP_DB / 2**failures)
    return (best, least.level) if least.holds else None


def _standing(found: Assessment) -> tuple[float, float]:
    return (0.0 if found.holds else found.held_overshoot), found.level


@dataclass(frozen=True, eq=False)
class _Peaks:
    """Those of the passes so far, the latest first, each in the box of a node."""

    points: Reals
    nodes: Integers

    def after(self, found: Assessment) -> "_Peaks":
        points = np.concatenate([found.peaks.points, self.points])
        return _Peaks(
            points[: effort.TABU_PEAKS], np.append(found.peak_nodes, self.nodes)[: effort.TABU_PEAKS]
        )


def _working_set(
    problem: Problem, found: Assessment, peaks: _Peaks, weights: Complexes, aim: float, reach: float
) -> Constraints:
    """The samples on which moves are scored.

    On a large array the peaks hardly move, so they are enough. A small array's search goes far, so it also
    needs nodes all over the mask, and on the skirt of the main lobe, where a new lobe could rise.
    """
    counts = ~found.inactive
    index = np.empty(0, dtype=np.intp)
    if problem.is_small:
        levels = problem.nodes.levels(weights, problem.off_peak(weights))
        overshoot = levels - problem.nodes.limits(problem.levels_at(aim))
        counts |= (overshoot < 0) & (overshoot > -np.inf)
        stride = 2 if len(problem.mesh.axes) < 2 else 1
        index = (counts & (overshoot > -2 * reach) & problem.mesh.thinned(stride)).nonzero()[0]
    kept = counts[peaks.nodes]
    points = np.concatenate([peaks.points[kept], problem.nodes.points[index]])
    return problem.constraints_at(points, np.append(peaks.nodes[kept], index))
