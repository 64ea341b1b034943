"""Step 1: compile a beam into a problem: its masks as samples, its objective, and the limits on its
weights."""

from dataclasses import dataclass, replace

import numpy as np

from .._certify.envelope import beam_dbi, under_envelope
from .._certify.proof import proof_tolerance_db
from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import Box
from .._geometry.directions import FREQUENCY
from .._geometry.mesh import Mesh
from .._model.response import Model, Samples
from .._model.uncertainty import Uncertainty
from .._request.beam import Beam
from .._request.mainlobe import error_floor, mainlobe_of_width
from .._request.mask import Mask
from .._request.pointing import POINTING_ROUNDING_DB, USUAL_LOSS_DB, default_pointing_loss_db
from .._request.profile import Profile
from .._request.shape_mask import LOWER_MASK_NODES, Limit, cover_mask, difference_halves, null_limit
from .._request.states import States
from .._request.target import Target
from .._units import Complexes, Integers, Progress, Reals, from_db, to_db
from . import effort
from .constraints import GENERAL, LOWER, POINTING, Constraints
from .main_lobe import GivenLobe, Inside, MainLobe, PencilLobe, main_lobe_of
from .problem import Problem, sample

_PEAK_REACH = 1.6
"""In lobes: a difference beam has its peaks nearer to its null than this."""
_MAIN_BEAM_SLACK = 0.15
"""A decibel of ripple or pointing is far more of the field than a decibel of sidelobe, so they get less."""


@dataclass(frozen=True, eq=False)
class _Piece:
    """A box of the mesh, with its nodes to a lobe in angle."""

    box: Box
    part: int
    nodes: float
    profile: Profile | None = None
    is_far: bool = False
    """Whether it is a wide stretch of the general level, away from the beam."""


@dataclass(frozen=True, eq=False)
class Request:
    """What every problem of one synthesis is compiled from."""

    model: Model
    target: Target
    states: States | None
    progress: Progress
    least_db: float
    """The usual end of a search for the lowest level, or the level that was asked for, if that is lower."""
    covariance: Complexes | None = None
    """See `Problem`."""


def resolve(
    array: Array,
    beam: Beam,
    uncertainty: Uncertainty,
    states: States | None,
    progress: Progress,
    model: Model | None = None,
) -> Request:
    """With what the beam leaves open filled in: the limit on the pointing loss, and a first guess at dBi.

    `model` spares making that of the array and its errors again.
    """
    target = Target.of(array, beam)
    target.within(uncertainty.residual.sector_deg)
    model = model or Model(array, uncertainty, beam.probability, beam.band_hz)
    centre = Samples(model, target.steer)
    matched = centre.matched()
    if np.abs(matched).max() < 1e-9:
        raise InputError(f"the elements do not respond toward steer_deg {beam.steer_deg}")
    if target.pointing_loss_db is None:
        loss_db = USUAL_LOSS_DB if target.is_shaped else default_pointing_loss_db(centre, target)
        target = replace(target, pointing_loss_db=loss_db)
    target = under_envelope(target, beam_dbi(model, target, matched, progress))
    return Request(model, target, states, progress, min(effort.LOWEST_BEST_DB, target.strictest_db))


def compile_problem(
    request: Request,
    minimised: tuple[int, ...] = (),
    widen: float = 1.0,
    mainlobe: Box | None = None,
    room: Box | None = None,
) -> Problem:
    """The objective is the common level of the `minimised` parts, or with none the beam's own.

    Parts count as in `Target.parts_db`. Where the beam has no main lobe, `mainlobe` gives it one, or else
    `widen` scales the room in which one is chosen. A pencil beam's can be confined to a `room`.
    """
    model = request.model
    target = request.target
    centre = Samples(model, target.steer)
    floor = error_floor(centre)
    usual_db = target.sidelobe_db
    if GENERAL in minimised:
        usual_db = min(max(float(to_db(floor)), request.least_db), 0)
    main_lobe = (
        GivenLobe((target, mainlobe)) if mainlobe else main_lobe_of(model, target, floor, usual_db, widen)
    )
    if room is not None and isinstance(main_lobe, PencilLobe):
        main_lobe = main_lobe.confined(room)
    lower, upper = _shape_limits(model, main_lobe)
    mask = Mask.of(model, *main_lobe.room)
    pieces = _pieces(model, mask, main_lobe, lower, upper)
    mesh = _mesh(model, target, pieces)
    profiles = {row: piece.profile for row, piece in enumerate(pieces) if piece.profile}
    parts = np.array([piece.part for piece in pieces])[mesh.box_of]
    nodes = sample(centre, target, profiles, mesh.points, parts, mesh.box_of)

    if target.cover:
        level_factor = model.level_factor(nodes.samples.directions[nodes.lower])
    elif target.is_shaped:
        level_factor = model.level_factor(target.steer)  # the peaks are not known yet, and lie near it
    else:
        level_factor = model.level_factor(target.steer) * model.shift_factor(target.steer, centre.matched())
    part_levels, part_slack = _levels(target, upper, level_factor, floor)
    is_minimised = np.zeros(len(part_levels), dtype=bool)
    is_minimised[list(minimised)] = True
    if target.beam.shape == "difference" and target.beam.null_db is None:
        is_minimised[len(target.parts_db)] = is_minimised[GENERAL]
    is_fine = len(mesh.axes) < 2 and len(model.array) <= effort.SMALL_ARRAY
    return Problem(
        model=model,
        target=target,
        states=request.states,
        main_lobe=main_lobe,
        centre=centre,
        floor=floor,
        least_db=request.least_db,
        part_levels=part_levels,
        part_slack=part_slack,
        level_factor=level_factor,
        minimised=is_minimised,
        profiles=profiles,
        mesh=mesh,
        outer_boxes=len(mask.boxes),
        nodes=nodes,
        in_main_lobe=_in_main_lobe(target, main_lobe, nodes),
        halves=_halves(target, mesh, nodes),
        least_weight=_least_weight(target, request.states),
        slack_db=effort.SLACK_DB[min(len(mesh.axes), 2)],
        tolerance_db=effort.LEVEL_TOLERANCE_DB if is_fine else effort.COARSE_LEVEL_TOLERANCE_DB,
        progress=request.progress,
        covariance=None if minimised else request.covariance,
    )


def _shape_limits(model: Model, main_lobe: MainLobe) -> tuple[tuple[Limit, ...], tuple[Limit, ...]]:
    """The lower mask, and the upper limits within the main lobe. A pencil beam has neither."""
    target, room = main_lobe.room
    if target.cover:
        mask = cover_mask(model, target)
        return mask.lower, mask.upper
    if target.beam.shape != "difference":
        return (), ()
    near = room.overlaps(mainlobe_of_width(target, _PEAK_REACH))[0]
    return tuple(Limit(Box(half)) for half in difference_halves(target, near)), (null_limit(model, target),)


def _pieces(
    model: Model, mask: Mask, main_lobe: MainLobe, lower: tuple[Limit, ...], upper: tuple[Limit, ...]
) -> list[_Piece]:
    target = mask.target
    angles = 1 + model.array.is_planar
    has_band = target.beam.band_hz is not None
    nodes = effort.LINE_NODES if len(model.array) <= effort.SMALL_ARRAY else effort.LONG_LINE_NODES
    nodes = effort.PLANE_NODES if angles == 2 else min(nodes, effort.LONG_LINE_NODES) if has_band else nodes
    beside = effort.BESIDE_BEAM_NODES[angles]

    def sidelobes(box: Box, part: int, nodes: float, is_far: bool = False) -> _Piece:
        return _Piece(box, part, nodes, mask.profile if part == GENERAL else None, is_far)

    pieces = [
        sidelobes(box, part, nodes, part == GENERAL)
        for box, part in zip(mask.boxes, mask.parts.tolist(), strict=True)
    ]
    for lobe in main_lobe.sampled:
        for area in target.sector.overlaps(lobe):
            pieces += [sidelobes(box, part, beside) for box, part in target.pieces(area)]
    for part, limit in enumerate(upper, len(target.parts_db)):
        pieces += [_Piece(box, part, beside, limit.profile) for box in limit.box.wrapped()]
    if target.pointing_loss_db is not None:
        for lobe in main_lobe.peak_boxes:
            pieces += [_Piece(box, POINTING, nodes) for box in target.where_known(lobe).wrapped()]
    for limit in lower:
        axes = int((np.diff(limit.box.limits) > 0).sum())
        if target.cover:
            pieces += [
                _Piece(box, LOWER, LOWER_MASK_NODES[axes], limit.profile) for box in limit.box.wrapped()
            ]
        else:
            pieces.append(_Piece(limit.box, LOWER, effort.DIFFERENCE_PEAK_NODES[angles]))
    return pieces


def _mesh(model: Model, target: Target, pieces: list[_Piece]) -> Mesh:
    density = np.array([[piece.nodes] * 3 for piece in pieces], dtype=float)
    low, high = target.sector.limits[FREQUENCY].tolist()
    if high > low:
        density[:, FREQUENCY] = effort.PLANE_NODES
        few = (effort.FLAT_ARRAY_FREQUENCIES - 1.5) / ((high - low) * model.lobes_per_unit(high)[FREQUENCY])
        for row, piece in enumerate(pieces):
            if piece.is_far and model.array.is_flat:
                density[row, FREQUENCY] = min(few, effort.PLANE_NODES)
    return model.mesh(np.array([piece.box.limits for piece in pieces]), density)


def _levels(target: Target, upper: tuple[Limit, ...], factor: float, floor: float) -> tuple[Reals, Reals]:
    """The table of the parts' levels, and each one's share of the slack."""
    # A shaped beam's reference has a proof of its own, and in two angles a peak is found less exactly.
    backoff_db = proof_tolerance_db(target) * (3.5 if target.is_shaped or target.array.is_planar else 1.5)
    levels = np.append(from_db(target.parts_db), [limit.level for limit in upper]) * from_db(-backoff_db)
    slack = [1.0] * len(target.parts_db) + [_MAIN_BEAM_SLACK if target.cover else 1.0] * len(upper)
    # The peak is never under the response at steer_deg, so a limit of zero leaves no slack at all.
    loss_db = target.pointing_loss_db or 0
    pointing = from_db(max(loss_db - 0.003, 0.9 * POINTING_ROUNDING_DB))
    if target.is_shaped:
        pointing *= max(limit.level for limit in upper) if target.cover else 1 + min(floor, 1)
    pointing_slack = min(loss_db, _MAIN_BEAM_SLACK)
    return np.append(levels / factor, [pointing, -1.0]), np.array([*slack, pointing_slack, 0.0])


def _in_main_lobe(target: Target, main_lobe: MainLobe, nodes: Constraints) -> Inside:
    inside = main_lobe.inside(nodes.samples.directions)
    is_sidelobe = (nodes.parts >= 0) & (nodes.parts < len(target.parts_db))
    return lambda weights, beyond=0.0, at_shoulders=True: inside(weights, beyond, at_shoulders) & is_sidelobe


def _halves(target: Target, mesh: Mesh, nodes: Constraints) -> tuple[Integers, ...]:
    if target.beam.shape != "difference":
        return ()
    halves = [(mesh.box_of == box).nonzero()[0] for box in np.unique(mesh.box_of[nodes.lower])]
    return tuple(half.reshape(-1, len(np.unique(nodes.points[half, FREQUENCY]))) for half in halves)


def _least_weight(target: Target, states: States | None) -> float:
    """The device's gain range is a limit on the taper too."""
    range_db = np.inf if states is None else float(np.ptp(to_db(states.gain), axis=1).min())
    taper_db = target.beam.max_taper_db
    return float(from_db(-min(range_db, np.inf if taper_db is None else taper_db)))
