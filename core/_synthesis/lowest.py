"""Which parts of a mask are minimised, for "best" and for the level that a refusal names.

Neither depends on the level that was asked of those parts. So "best", a refusal, and a request for the level
that either names all solve the same problem, and agree.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._certify.result import Result
from .._request.beam import LOWEST_LEVEL_DB
from .._request.mainlobe import boxes_of_widths, widest_half_width
from .._request.target import Target
from .._units import Complexes
from .attempt import attempt, level_of
from .compile import Request, compile_problem
from .constraints import GENERAL
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Lowest:
    """A result that is met with the problem's minimised parts at `level_db`."""

    problem: Problem
    result: Result
    level_db: float


def lowest_general(request: Request, start: Complexes | None, enough_db: float = -np.inf) -> Lowest | None:
    """The lowest general level, with the regions as they are."""
    target = request.target
    first = replace(target, sidelobe_db=0.0, beam=replace(target.beam, sidelobe_db="best"))
    if (found := _minimise(request, first, (GENERAL,), start, enough_db)) is None or not target.regions:
        return found
    # A region that turns out looser than the rest is no longer in the main lobe's way.
    second = replace(first, sidelobe_db=found.level_db)
    widths = [widest_half_width(found.problem.floor)]
    if np.array_equal(boxes_of_widths(first, widths), boxes_of_widths(second, widths)):
        return found
    return _lower_of(found, _minimise(request, second, (GENERAL,), start, enough_db))


def lowest_regions(request: Request, start: Complexes | None) -> Lowest | None:
    """The lowest level that all regions can have together, under the general one."""
    parts = tuple(range(1, len(request.target.parts_db)))
    target = request.target.at_level(parts, LOWEST_LEVEL_DB)
    return _minimise(request, target, parts, start, -np.inf) if parts else None


def lowest_common(request: Request, start: Complexes | None) -> Lowest | None:
    """The lowest level to which every stricter one can be raised.

    The parts that are stricter than the last level found are minimised together, until they stay the same.
    """
    target = request.target
    levels_db = target.parts_db
    stricter = levels_db <= target.sidelobe_db
    best = None
    tried = set()
    while stricter.any() and (parts := tuple(stricter.nonzero()[0].tolist())) not in tried:
        tried.add(parts)
        enough_db = -np.inf if target.is_in_dbi else levels_db[stricter].min()
        found = _minimise(request, target.at_level(parts, LOWEST_LEVEL_DB), parts, start, enough_db)
        if found is None:
            stricter = np.ones(len(levels_db), dtype=bool) if best is None else stricter
            continue
        best = _lower_of(best, found)
        stricter = levels_db < found.level_db
    return best


def _minimise(
    request: Request, target: Target, parts: tuple[int, ...], start: Complexes | None, enough_db: float
) -> Lowest | None:
    problem = compile_problem(replace(request, target=target), parts)
    result = attempt(problem, start, enough_db)
    return None if result is None else Lowest(problem, result, level_of(problem, result))


def _lower_of(one: Lowest | None, other: Lowest | None) -> Lowest | None:
    return other if other and (not one or other.level_db < one.level_db) else one
