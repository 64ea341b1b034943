"""From weights and a mask to their certificate: the proof, the pattern's figures and the statements."""

from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from .._errors import InputError
from .._geometry.box import Box
from .._geometry.directions import AZIMUTH, FREQUENCY, Directions, across_band, angle_of, wrapped
from .._model.response import Model, Samples, once_per_model
from .._model.uncertainty import with_tolerances
from .._request.mask import Mask
from .._request.pointing import POINTING_ROUNDING_DB
from .._request.states import States
from .._request.target import Target
from .._units import Complexes, Progress, to_db
from .certificate import Certificate
from .completeness import completing_step
from .directivity import directivity_dbi
from .envelope import proven_envelope
from .figures import beamwidth_deg, gain_figures, taper_db, typical_level
from .levels import Level, ProvenLevels, prove_levels
from .lobes import Survey, survey
from .null_shift import null_shift_deg
from .statements import hidden_lobe_statement, pointing_statement, statements

USUAL_PROBABILITY = 0.99
_SURVEYED_FREQUENCIES = 5
_TAPER_ROUNDING_DB = 1e-6


def issue_certificate(
    model: Model, target: Target, mainlobe: Box, weights: Complexes, states: States | None, progress: Progress
) -> Certificate:
    """Prove the levels of weights, at the angles of the target that the calibration measured.

    In a main lobe that the operator did not give, any second lobe counts against the mask.
    """
    beam = target.beam
    planar = model.array.is_planar
    _require_own_measurement(model, weights)
    model = model.for_weights(weights)
    mask = Mask.of(model, target.within(model.uncertainty.residual.sector_deg), mainlobe)
    other = _counterpart(model)
    averaging = model.averaging or other.averaging
    assert averaging is not None
    proven = prove_levels(model, other if averaging.averages else None, mask, weights, progress)
    reference = proven.reference

    surveys = _surveys(model, mask, weights, reference.modelled if reference else None, progress)
    inner = [lobe for each in surveys for lobe in _inner_lobes(model, target, weights, each)]
    hidden = min((lobe for lobe in inner if lobe.margin_db < 0), key=attrgetter("margin_db"), default=None)
    is_chosen = beam.mainlobe_deg is None
    counted = inner if is_chosen else []
    worst = min(proven.sidelobes + proven.shape + counted, key=attrgetter("margin_db"))
    peak_db = max([proven.peak_db, *(lobe.level_db for lobe in counted)])
    modelled = [each.outside + each.hidden if is_chosen else each.outside for each in surveys]
    typical_model = _typical_model(other if model.averaging else model)
    typical = max(
        typical_level(typical_model, weights, lobes, each.reference)
        for lobes, each in zip(modelled, surveys, strict=True)
    )

    peak = surveys[0].peak
    turns = target.as_asked(peak.points[0, AZIMUTH]) - peak.points[0, AZIMUTH]
    peak_deg = angle_of(Directions(peak.points + np.array([turns, 0, 0])), planar)
    intended = reference.mask.highest if reference and reference.mask else 1.0
    pointing_db = max(float(to_db(max(each.peak.magnitudes[0] for each in surveys) / intended)), 0.0)
    meets_pointing = (
        target.pointing_loss_db is None or pointing_db <= target.pointing_loss_db + POINTING_ROUNDING_DB
    )
    taper = taper_db(model, weights)
    meets_taper = beam.max_taper_db is None or taper <= beam.max_taper_db + _TAPER_ROUNDING_DB

    covers, assumes, not_covered = statements(model, target, mask, states)
    hidden_deg = None if hidden is None else angle_of(hidden.direction, planar)
    if hidden is not None and hidden_deg is not None:
        not_covered += (hidden_lobe_statement(hidden.level_db, hidden_deg),)
    step = completing_step(model, states)
    worst_case_db, probable_db = _both_levels(model, peak_db, proven.other_peak_db, averaging.averages)
    return Certificate(
        met=worst.margin_db >= 0 and meets_pointing and meets_taper,
        margin_db=worst.margin_db,
        peak_sidelobe_db=peak_db,
        typical_sidelobe_db=min(float(to_db(typical)), peak_db),
        worst_angle_deg=angle_of(worst.direction, planar),
        steer_deg=beam.steer_deg,
        sidelobe_db=target.sidelobe_db,
        regions=target.regions,
        mainlobe_deg=target.span(mainlobe),
        sector_deg=target.span(mask.target.sector),
        frequency_hz=model.array.frequency_hz,
        band_hz=beam.band_hz,
        confidence=model.uncertainty.residual.confidence,
        covers=covers,
        assumes=assumes,
        not_covered=not_covered + pointing_statement(model, target, pointing_db, peak_deg),
        peak_deg=peak_deg,
        beamwidth_deg=beamwidth_deg(model, target, weights, peak),
        directivity_dbi=directivity_dbi(model, weights, peak.points[0], progress),
        modelled_sidelobe_db=float(to_db(max(lobes.magnitudes.max() for lobes in modelled))),
        pointing_loss_db=pointing_db,
        pointing_limit_db=target.pointing_loss_db,
        hidden_lobe_db=None if hidden is None else hidden.level_db,
        hidden_lobe_deg=hidden_deg,
        complete=step is None,
        to_complete=step,
        probability=averaging.probability if model.averaging else None,
        worst_case_sidelobe_db=worst_case_db,
        probable_sidelobe_db=probable_db,
        probable_share=averaging.probability,
        shape=beam.shape,
        plane=beam.plane,
        null_db=beam.null_db,
        cover=target.cover,
        envelope=proven_envelope(model, target, weights, progress),
        envelope_excess_db=proven.envelope_excess_db,
        max_taper_db=beam.max_taper_db,
        taper_db=taper,
        measured=model.uncertainty.residual.departure is not None,
        **gain_figures(model, reference.direction if reference else target.steer, weights),
        **_shape_figures(model, mask, proven, weights),
    )


def _require_own_measurement(model: Model, weights: Complexes) -> None:
    if (departure := model.uncertainty.residual.departure) is None:
        return
    if model.band_hz is not None:
        raise InputError("a measured pattern is of one frequency, so it cannot certify a band")
    if weights.shape != departure.weights.shape or not np.allclose(weights, departure.weights, 0, 1e-9):
        raise InputError("the measured pattern is that of other codes, and says nothing of these")


def _both_levels(model: Model, own_db: float, other_db: float, averages: bool) -> tuple[float, float]:
    """The highest sidelobe in the worst case, and the probable one."""
    if not averages:
        return own_db, own_db
    if model.averaging:
        return other_db, own_db
    # A normal error has no worst case, so its probable level can be the higher of the two.
    is_bounded = not any(layer.is_normal for layer in model.uncertainty.tolerances)
    return own_db, min(own_db, other_db) if is_bounded else other_db


def _shape_figures(model: Model, mask: Mask, proven: ProvenLevels, weights: Complexes) -> dict[str, Any]:
    """The fields of a certificate that a cover or a difference beam adds."""
    reference = proven.reference
    if reference is None or reference.mask is None:
        return {}
    if mask.target.cover:
        return {"ripple_db": tuple(level.level_db for level in proven.shape)}
    peaks = Directions(np.array([limit.box.limits.mean(axis=1) for limit in reference.mask.lower]))
    return {
        "null_depth_db": proven.shape[0].level_db,
        "null_shift_deg": null_shift_deg(model, mask, peaks, weights, reference.factor),
        "peaks_deg": tuple(angle_of(peaks[row], model.array.is_planar) for row in range(2)),
    }


@once_per_model
def _counterpart(model: Model) -> Model:
    """In the worst case or with a probability, whichever it is not."""
    return model.with_errors(model.uncertainty, None if model.averaging else USUAL_PROBABILITY)


@once_per_model
def _typical_model(worst_case: Model) -> Model:
    """With each rms value as the bound of a uniform error of that size, and a scan's own rms error."""
    stated = worst_case.uncertainty
    residual = stated.residual
    if residual.deviation is not None and residual.profile is not None:
        norms = np.hypot(residual.deviation, residual.drift) * len(worst_case.array) ** 0.5
        profile = residual.profile[0], np.minimum(norms, residual.profile[1])
        stated = replace(stated, residual=replace(residual, profile=profile))
    if any(layer.is_normal for layer in stated.tolerances):
        stated = with_tolerances(stated, stated.tolerances, 3**0.5)
    return worst_case.with_errors(stated, None)


def _surveys(
    model: Model, mask: Mask, weights: Complexes, reference: float | None, progress: Progress
) -> list[Survey]:
    """The first is at the array's own frequency, or at the nearest in the band."""
    low, high = mask.target.sector.limits[FREQUENCY].tolist()
    found = []
    for frequency in dict.fromkeys(
        [min(max(1.0, low), high), *mask.target.frequencies(_SURVEYED_FREQUENCIES)]
    ):
        progress("certifying", None)
        found.append(survey(model, mask, weights, float(frequency), reference))
    return found


def _inner_lobes(model: Model, target: Target, weights: Complexes, found: Survey) -> list[Level]:
    if not len(found.hidden.magnitudes):
        return []
    directions = wrapped(found.hidden.points)
    main = Samples(model, across_band(target.steer, directions.frequency_ratio[0]), exact=True).lower(weights)
    upper = Samples(model, directions, exact=True).upper(weights) * model.level_factor(target.steer)
    levels_db = to_db(upper / max(main[0], 1e-100))
    margins_db = target.levels_db(directions) - levels_db
    return [
        Level(float(levels_db[row]), float(margins_db[row]), directions[row]) for row in range(len(upper))
    ]
