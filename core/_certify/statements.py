"""What a certificate rests on, in words."""

import numpy as np

from .._model.response import Model, Samples
from .._model.tolerance import RMS_LIMIT, Tolerance, bounds_of
from .._request.mask import Mask
from .._request.pointing import USUAL_LOSS_DB, default_pointing_loss_db
from .._request.states import States
from .._request.target import Target
from .._units import Angle, to_db
from .chance import chance_statements
from .completeness import unbounded_kinds

Sentences = tuple[str, ...]


def statements(
    model: Model, asked: Target, proven: Mask, states: States | None
) -> tuple[Sentences, Sentences, Sentences]:
    """What it covers, what it assumes, and what it does not cover."""
    residual = model.uncertainty.residual
    if residual.departure is not None:
        # The measurement stands in for every bound on the array, and has its own words.
        return residual.covers, residual.assumes, (*residual.not_covered, *_angles_left_out(asked, proven))
    covers, unbounded = _errors(model, states)
    assumes = (*chance_statements(model), *residual.assumes, *_assumptions(model, asked, states))
    return tuple(covers), assumes, (*residual.not_covered, *unbounded, *_angles_left_out(asked, proven))


def hidden_lobe_statement(level_db: float, angle_deg: Angle) -> str:
    """For a second lobe over the mask."""
    return f"a second lobe within the main lobe's angles, which reaches {level_db:.1f} dB at {angle_deg}°"


def pointing_statement(model: Model, target: Target, loss_db: float, peak_deg: Angle) -> Sentences:
    """For weights that no limit holds, and that point worse than ours would."""
    if target.pointing_loss_db is not None or loss_db <= USUAL_LOSS_DB or target.is_shaped:
        return ()
    if loss_db <= default_pointing_loss_db(Samples(model, target.steer), target):
        return ()
    return (f"pointing: the peak is at {peak_deg}°, {loss_db:.1f} dB above the response at steer_deg",)


def _errors(model: Model, states: States | None) -> tuple[list[str], list[str]]:
    """The kinds of error that have a bound, and those that have none."""
    stated = model.uncertainty
    covers = []
    unbounded = []
    gain, phase = _tolerance_words(stated.tolerances[0])
    along = "along the line" if model.array.is_line else "in any direction"
    shift = stated.position_wavelengths
    error_db = stated.pattern_error_db
    lacking = unbounded_kinds(model, states)
    measured = stated.residual.measured
    for kind, name, bound, words in (
        ("gain", "gain errors", gain, gain),
        ("phase", "phase errors", phase, phase),
        ("position", "position errors", shift, f"up to {shift or 0:.3g} λ {along}"),
        ("coupling", "coupling", stated.coupling_db, f"between neighbours up to {stated.coupling_db} dB"),
        ("pattern", "errors of the element pattern", error_db, f"up to {error_db} dB against its peak"),
    ):
        if bound is not None:
            covers.append(f"{name} {words}, as stated")
        if ("gain" if kind == "phase" else kind) in measured:
            covers.append(f"{name}, as measured")
        elif bound is None and kind in lacking:
            beyond = ", beyond what fits within epsilon" if stated.epsilon else ""
            unbounded.append(f"{name}: neither measured nor stated{beyond}")
        elif bound is None:
            covers.append(f"{name}, as part of each element's pattern")
    for layer in stated.shared:
        for kind, size in zip(("gain", "phase"), _tolerance_words(layer), strict=True):
            if size:
                covers.append(f"{kind} errors {size}, shared within each of {len(layer.groups)} groups")
    for kind, bound, unit in (("gain", stated.state_gain_db, " dB"), ("phase", stated.state_phase_deg, "°")):
        if bound is not None:
            covers.append(f"state errors of {kind} up to {bound:g}{unit}, as stated")
        elif f"state {kind}" in lacking:
            unbounded.append(f"state errors of {kind}: neither measured nor stated")
    covers += stated.residual.covers
    if stated.epsilon is not None:
        covers.append(f"any error vector of norm up to {stated.epsilon:g}, as stated")
    return covers, unbounded


def _tolerance_words(layer: Tolerance) -> tuple[str | None, str | None]:
    """Its gain and its phase; None for one that it lacks."""
    gain = phase = None
    if layer.gain_rms_db is not None:
        gain = f"of {layer.gain_rms_db:g} dB rms (for the worst case, ±{RMS_LIMIT * layer.gain_rms_db:g} dB)"
    elif layer.gain or layer.gain_db is not None:
        gain = "from {:+.3g} to {:+.3g} dB".format(*to_db(bounds_of(layer, RMS_LIMIT)[:2]))
    if layer.phase_rms_deg is not None:
        phase = f"of {layer.phase_rms_deg:g}° rms (for the worst case, ±{RMS_LIMIT * layer.phase_rms_deg:g}°)"
    elif layer.phase_deg is not None:
        phase = f"up to {layer.phase_deg}°"
    return gain, phase


def _assumptions(model: Model, asked: Target, states: States | None) -> list[str]:
    array = model.array
    assumes = ["the beam is used in the far field"]
    if "pattern" in unbounded_kinds(model):
        assumes = [f"the elements' pattern is {array.pattern.name}, and the beam is used in the far field"]
    if array.pattern.source is not None:
        assumes.append(f"the element pattern is from {array.pattern.source}")
    if array.pattern.table is not None and array.is_planar:
        assumes.append("the element pattern is the same all round its normal as in the cut that was given")
    if not array.is_planar and (array.pattern.table is not None or array.pattern.name == "sampled"):
        assumes.append("for the directivity alone, the element's cut in the x–z plane stands for all others")
    if asked.beam.envelope and asked.beam.envelope.unit == "dbi":
        assumes.append("dBi is against the modelled directivity toward steer_deg, with no errors or losses")
    if array.failed:
        assumes.append(
            f"failed elements {list(array.failed)} pass nothing if they are switched off, and otherwise "
            "no more than was measured, or than a sound element does"
        )
    if asked.beam.band_hz is not None:
        same = "the device's states, the coupling and the element pattern" if array.dispersion else None
        assumes.append(f"{same or 'the weights and the calibrated errors'} are the same across the band")
    stated = model.uncertainty
    if states is not None and not states.measured and None in (stated.state_gain_db, stated.state_phase_deg):
        assumes.append("the device's gain and phase states have their nominal values")
    basis = "of the calibration" if "gain" in stated.residual.measured else "for which the errors are stated"
    assumes.append(f"the polarisation and the drive level are those {basis}")
    return assumes


def _angles_left_out(asked: Target, proven: Mask) -> list[str]:
    sector = proven.target.sector
    angles = 1 + asked.array.is_planar
    left_out = [] if asked.array.is_planar else ["directions outside the x–z plane"]
    if not sector.holds(asked.sector):
        left_out.append(f"angles outside the measured sector, {asked.span(sector)} degrees")
    for region in asked.regions:
        box = asked.region_box(region)
        shared = [part for hole in asked.holes(proven.mainlobe) for part in box.overlaps(hole)]
        in_lobe = any((np.diff(part.limits)[:angles] > 1e-9).all() for part in shared)
        if in_lobe or not sector.holds(box):
            where = "in the main lobe" if in_lobe else "outside the sector"
            left_out.append(
                f"the part of the region from {region.from_deg} to {region.to_deg} that lies {where}"
            )
    return left_out
