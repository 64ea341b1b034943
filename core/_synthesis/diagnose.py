"""Step 5: say why a mask cannot be met, what would lower a level, and what a level costs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._certify.causes import CURES, shares_of_error
from .._certify.issue import USUAL_PROBABILITY
from .._certify.result import MUCH_GAIN_DB, Cause, Prospects, Shortfall
from .._errors import InputError
from .._geometry.directions import Directions, angle_of
from .._model.response import Model, Samples
from .._model.uncertainty import Residual, Uncertainty
from .._request.beam import LOWEST_LEVEL_DB
from .._request.mainlobe import error_floor, mainlobe_of_width
from .._request.target import Target
from .._units import Angle, Complexes, from_db, to_db
from . import effort
from .attempt import attempt
from .bisection import bisect
from .compile import Request, compile_problem
from .lowest import Lowest
from .main_lobe import PencilLobe
from .quantise import rounding_noise
from .ranked_states import RankedStates
from .solve import solve

_WIDER = 1.5
"""A chosen main lobe that fills its room is tried with this much more."""
_AT_LIMIT_DB = 0.25
"""A limit on the pointing or the taper binds if the answer is this near it."""
_HALF_DB = 6.0
_GRATING_LIKENESS = 0.6
"""No sidelobe of matched weights is this high, even on a ring."""
_RELAXATIONS_DB = (3, 6, 10)
_MOST_RIPPLE_DB = 12.0
_ALL_ERRORS_DB = 0.75
"""A wider main lobe takes a deeper taper, which gives the errors most of such a share back."""


def diagnose(request: Request, found: Lowest | None) -> Shortfall:
    """Name the first thing whose removal would let the mask be met."""
    target = request.target
    reachable_db = found.level_db if found else 0.0
    cause, reason = _cause(request, found)
    if target.is_shaped and cause in {"uncertainty", "aperture"} and not (target.cover and found):
        reason += _looser_shape(request)
    if found is None and target.is_shaped:
        shape = "ripple" if target.cover else "null and peaks"
        reach = f"no weights were found that hold its {shape} at any sidelobe level"
    elif found is None:
        reach = "no level under 0 dB can be reached"
    elif target.beam.envelope:
        reach = f"the envelope can be met {reachable_db - target.sidelobe_db:.2f} dB higher"
    else:
        where = "" if 0 in found.problem.minimised_parts else " in the regions"
        reach = f"{reachable_db:.2f} dB can be reached{where}"
    message = f"the mask cannot be met: {reach}; limited by {cause}: {reason}"
    probable_db = None
    if cause == "uncertainty" and request.model.probability is None:
        probable_db = _probable_db(request, found)
        gain = "nothing lower" if probable_db is None else f"about {probable_db:.1f} dB"
        message += f"; probability = {USUAL_PROBABILITY} in place of the worst case would allow {gain}"
    return Shortfall(cause, reachable_db, message, probable_db)


def _cause(request: Request, found: Lowest | None) -> tuple[Cause, str]:
    target = request.target
    beam = target.beam
    ideal = _ideal(request)
    start = found.result.weights if found else None
    if (request.states is not None or beam.method == "c2word") and _is_feasible(ideal, start):
        if request.states is not None:
            return "resolution", "continuous weights would meet it, but no codes were found that do"
        return "method", 'the C²-WORD steps do not get there; method = "optimal" does'

    certificate = found.result.certificate if found else None
    untapered = _with_keys(ideal, max_taper_db=None)
    if beam.max_taper_db is not None and _is_feasible(untapered, start):
        return "taper", "it needs weights that differ by more than max_taper_db"
    limit_db = target.pointing_loss_db or 0
    pointing: tuple[Cause, str] = (
        "pointing",
        f"lower sidelobes would put the peak more than {limit_db:g} dB above the response at steer_deg; "
        "steer less, or raise pointing_loss_db",
    )
    at_limit = certificate is not None and (certificate.pointing_loss_db or 0) > limit_db - _AT_LIMIT_DB
    unpointed = replace(untapered, target=replace(untapered.target, pointing_loss_db=None))
    if (at_limit or not found) and _is_feasible(unpointed, start):
        return pointing
    if (lobe := _grating_lobe(request.model, target)) is not None:
        return "grating lobe", f"the array cannot tell {lobe}° from the beam; steer less or narrow sector_deg"

    if found:
        floor_db = _level_db(found, modelled=0, errors=1)
        mostly_errors = floor_db > found.level_db - _HALF_DB
    else:
        floor_db = float(to_db(error_floor(Samples(request.model, target.steer))))
        mostly_errors = floor_db > -_HALF_DB
    if mostly_errors:
        reach = f"about {floor_db:.1f} dB" if floor_db < 0 else "the beam's own level"
        return "uncertainty", f"errors alone can reach {reach}; {_remedy(request, found)}"
    if at_limit:
        return pointing
    perfect = Uncertainty(residual=Residual(sector_deg=request.model.uncertainty.residual.sector_deg))
    flawless = request.model.with_errors(perfect, None)
    if _is_feasible(replace(untapered, model=flawless), start):
        if beam.max_taper_db is not None and not _is_feasible(replace(ideal, model=flawless), start):
            return "taper", "it needs weights that differ by more than max_taper_db, and smaller errors too"
        return "uncertainty", f"it would be met with no errors; {_remedy(request, found)}"
    remedy = "widen it or move the notch" if target.regions else "widen it"
    return "aperture", f"the array is too small for that level beside this main lobe; {remedy}"


def _ideal(request: Request) -> Request:
    """With continuous weights, and the method of highest gain."""
    return _with_keys(replace(request, states=None), method="optimal")


def _with_keys(request: Request, **keys: Any) -> Request:
    return replace(request, target=replace(request.target, beam=replace(request.target.beam, **keys)))


def _is_feasible(request: Request, start: Complexes | None) -> bool:
    """Near its lowest level, a mask is met only from weights that are near the answer."""
    problem = compile_problem(request)
    return bool(solve(problem) or (start is not None and solve(problem, start)))


def _rough_level_db(request: Request, parts: tuple[int, ...], widen: float = 1.0) -> float:
    """About the lowest that continuous weights give some parts; 0 dB if there is none."""
    problem = replace(compile_problem(_ideal(request), parts, widen), tolerance_db=effort.ROUGH_DB)
    design = solve(problem)
    return min(max(problem.level_db(design.level), problem.least_db), 0.0) if design else 0.0


def _probable_db(request: Request, found: Lowest | None) -> float | None:
    """For the parts that the refusal names. None if that is no lower, as when no error averages out."""
    model = request.model.with_errors(request.model.uncertainty, USUAL_PROBABILITY)
    if not (model.averaging and model.averaging.averages):
        return None
    parts = found.problem.minimised_parts if found else tuple(range(len(request.target.parts_db)))
    target = request.target.at_level(parts, LOWEST_LEVEL_DB)
    level_db = _rough_level_db(replace(request, model=model, target=target), parts)
    level_db = math.ceil(10 * (level_db + effort.COARSE_LEVEL_TOLERANCE_DB)) / 10
    return level_db if level_db < (found.level_db if found else -0.1) else None


def _remedy(request: Request, found: Lowest | None) -> str:
    """For errors that are too large."""
    toward = request.target.steer
    weights = Samples(request.model, toward).matched()
    if found:
        toward = Directions.from_angle(found.result.certificate.worst_angle_deg)
        weights = found.result.weights
    shares = shares_of_error(request.model, weights, toward) or {"calibration": 1.0}
    cause, share = next(iter(shares.items()))
    return f"{100 * share:.0f} % of their bound is for {cause}: {CURES[cause]}"


def _grating_lobe(model: Model, target: Target) -> Angle | None:
    """The angle of a far lobe that looks like the steering direction, if the sector holds one."""
    plain = replace(target, regions=(), cover=())
    boxes = [
        part for box in plain.outside(plain.sector, mainlobe_of_width(plain, 1.0)) for part in box.wrapped()
    ]
    if not boxes:
        return None
    nodes = effort.PLANE_NODES if model.array.is_planar else effort.LINE_NODES
    points = model.mesh(np.array([box.limits for box in boxes]), np.array([nodes, nodes, 0.5])).points
    matched = Samples(model, target.steer).matched()
    likeness = model.magnitudes(matched, points) / np.linalg.norm(matched) ** 2
    likest = Directions(points)[likeness.argmax()]
    return angle_of(likest, model.array.is_planar) if likeness.max() > _GRATING_LIKENESS else None


def _looser_shape(request: Request) -> str:
    """How much shallower a null, or how much more ripple, would let the sidelobes be as they are asked."""
    target = request.target

    def loosened(more_db: float) -> Request:
        if not target.cover:
            return _with_keys(request, null_db=round(min(first_db + more_db, effort.HIGHEST_DB), 2))
        cover = tuple(replace(each, ripple_db=min(each.ripple_db + more_db, 40)) for each in target.cover)
        return _with_keys(replace(request, target=replace(target, cover=cover)), cover=cover)

    first_db = target.sidelobe_db if target.beam.null_db is None else target.beam.null_db
    most_db = _MOST_RIPPLE_DB if target.cover else -first_db
    found = bisect(lambda more_db: attempt(compile_problem(loosened(more_db))), 0.0, most_db)
    if found is None:
        return ""
    if target.cover:
        return f", or keep these sidelobes and allow {found[0]:.2f} dB more ripple"
    return f", or keep these sidelobes with null_db = {loosened(found[0]).target.beam.null_db:.2f}"


def prospects(request: Request, found: Lowest) -> Prospects:
    """What a wider main lobe and a better calibration would each win, and what the level costs if it is
    much."""
    now_db, then_db = (_level_db(found, modelled=1, errors=errors) for errors in (1, 0.5))
    wider_db = round(_wider_lobe_db(request, found), 1)
    halved_db = math.floor(10 * (now_db - then_db)) / 10
    wider = f"about {wider_db:g} dB" if wider_db else "little"
    halved = f"at least {halved_db:g} dB" if halved_db else "little"
    message = f"a wider main lobe would win {wider}, and halving every error bound {halved}"
    return Prospects(wider_db, halved_db, message, _cost(request, found))


def _cost(request: Request, found: Lowest) -> str | None:
    """With the first higher level that wins half of the gain back."""
    loss_db = found.result.certificate.gain_loss_db
    if loss_db <= MUCH_GAIN_DB:
        return None
    words = f"{found.level_db:g} dB costs {loss_db:.1f} dB of gain against matched weights"
    for relaxation_db in _RELAXATIONS_DB:
        if (level_db := round(found.level_db + relaxation_db)) >= 0:
            break
        target = found.problem.target.at_level(found.problem.minimised_parts, level_db)
        problem = compile_problem(_ideal(replace(request, target=target)))
        if design := solve(problem) or solve(problem, found.result.weights):
            gain = abs(problem.matched.conj() @ design.weights) / np.linalg.norm(design.weights)
            relaxed_db = float(to_db(np.linalg.norm(problem.matched) / gain))
            if relaxed_db <= loss_db / 2:
                return f"{words}; {level_db} dB would cost about {relaxed_db:.1f} dB"
    return words


def _wider_lobe_db(request: Request, found: Lowest) -> float:
    """Codes are taken to win as much in magnitude as continuous weights do."""
    lobe = found.problem.main_lobe
    target = found.problem.target
    is_chosen = isinstance(lobe, PencilLobe)
    if isinstance(lobe, PencilLobe):
        is_filled = lobe.is_filled_by(target.box(found.result.certificate.mainlobe_deg))
        if not is_filled or _is_all_errors(found):
            return 0.0
    parts = found.problem.minimised_parts
    narrow = replace(request, target=target)
    try:
        wide_db = _rough_level_db(_with_keys(narrow, mainlobe_deg=None), parts, _WIDER if is_chosen else 1.0)
    except InputError:
        return 0.0  # the sector has no room for it
    is_ideal = request.states is None and target.beam.method == "optimal"
    won = from_db(found.level_db if is_ideal else _rough_level_db(narrow, parts)) - from_db(wide_db)
    return max(found.level_db - float(to_db(max(from_db(found.level_db) - won, from_db(wide_db)))), 0.0)


def _is_all_errors(found: Lowest) -> bool:
    """Whether errors and rounding, which no main lobe removes, make up nearly all of a level."""
    unremovable = from_db(_level_db(found, modelled=0, errors=1))
    if states := found.problem.states:
        ranked = RankedStates(states, found.problem.model.array.live, None)
        # The search for codes leaves peaks of about the rms noise of plain rounding.
        unremovable += rounding_noise(found.problem, ranked, found.result.weights)
    return bool(to_db(unremovable) > found.level_db - _ALL_ERRORS_DB)


def _level_db(found: Lowest, modelled: float, errors: float) -> float:
    """The highest level of the minimised parts, with the modelled sidelobes and the error bounds scaled."""
    nodes = found.problem.nodes
    weights = found.result.weights
    active = ~found.problem.inactive(weights, at_shoulders=False)
    magnitudes = np.abs(nodes.samples.field(weights))
    spread = errors * nodes.samples.spread(weights)
    if nodes.reference is None:
        reference = nodes.weakest(np.where(active, spread - magnitudes, -np.inf))
    else:
        reference = np.abs(nodes.reference.field(weights)) - errors * nodes.reference.spread(weights)
        reference = reference[nodes.reference_of]
    levels = (modelled * magnitudes + spread) / np.maximum(reference, 1e-30) / nodes.shape
    return found.problem.level_db(
        levels.max(where=found.problem.minimised[nodes.parts] & active, initial=1e-9)
    )
