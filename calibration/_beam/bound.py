"""From a measured field to the bounds under which its setting is certified."""

import numpy as np

from beamctl.core import (
    Array,
    Beam,
    Complexes,
    Cover,
    Departure,
    Directions,
    InputError,
    Progress,
    Reals,
    Region,
    Residual,
    Span,
    Uncertainty,
    from_db,
    no_progress,
    to_db,
)

from .._gate import lead
from .._record.calibration import Calibration
from .._record.room import GATE_ASSUMES, OFF_AXIS, PHASE_CENTRE, left_out, room_db
from .._record.source import distance_wavelengths, with_source
from .coverage import axes_over, covers, nyquist_deg, spans_of
from .field import MeasuredField
from .fit import FieldFit, centred_rows

_LEAST_SHIFT_DEG = 0.05
"""A table that reads finely still has play, and the source is not set up better than this."""
_KNOTS = {1: 8, 2: 3}
"""To a Nyquist step, by the number of angles."""
_BETWEEN_KNOTS = 1.05
"""The error is smooth, so between the knots it is no larger than this."""
_RELATIVE_ERRORS = np.append(0, np.geomspace(1e-4, 0.03, 12))
_USUAL_PEAK = 3.0
"""About how many times its rms a random error reaches. It only guides how the error is split."""
_UNSEEN = 2.0
"""In rms errors of a probe: about the change that it needs to tell from noise."""


def measured_uncertainty(
    field: MeasuredField,
    calibration: Calibration,
    stated: Uncertainty,
    beam: Beam,
    progress: Progress = no_progress,
) -> Uncertainty:
    """The bounds under which `certify` gives the measured setting a certificate that is `measured`.

    They stand in for the calibration's, on the array that it gives, and for no other setting.

    Args:
        field: The measured pattern. It must not have played a part in choosing the setting.
        calibration: The calibration under which it was measured.
        stated: The bounds that were stated. Only `reflection_db` and `groups` still count.
        beam: The mask, with its main lobe. Its `probability`, or else the calibration's confidence, is that
            with which the bounds hold.
        progress: Told of each step.
    """
    record = with_source(calibration, field.source_distance_m, False)
    model = record.model()
    if len(field.weights) != len(model):
        raise InputError(f"the measured pattern is not that of {len(model)} elements")
    sector_deg = _measured_sector(field, beam, model)
    fit = FieldFit.of(field, record, progress)
    azimuths, elevations = axes_over(sector_deg, nyquist_deg(model) / _KNOTS[1 + model.is_planar])
    grid = np.stack(np.meshgrid(azimuths, elevations, indexing="ij"), axis=-1).reshape(-1, 2)
    departure, deviations = fit.far_field(grid, progress)
    terms = centred_rows(record, grid, is_far=True) * field.weights
    magnitudes = np.abs(terms.sum(axis=1) + departure)
    relative = _relative_error(magnitudes, deviations)
    drift = float(np.hypot(calibration.drift, field.channel_drift))
    reflection_db = room_db(calibration, stated.reflection_db)

    def by_azimuth(values: Reals) -> Reals:
        return np.asarray(_BETWEEN_KNOTS * values.reshape(len(azimuths), -1).max(axis=1))

    distance = distance_wavelengths(record, field.source_distance_m) or np.inf
    echo = 0.0 if reflection_db is None else from_db(reflection_db) * field.echo_leak
    shift_deg = max(field.angle_error_deg, _LEAST_SHIFT_DEG)
    share = min(_USUAL_PEAK * relative, 0.5)
    residual = Residual(
        departure=Departure(
            weights=field.weights,
            corrections=fit.strengths[: len(model)],
            points=fit.cloud.points,
            strengths=fit.strengths[len(model) :],
            azimuth_deg=azimuths,
            noise=by_azimuth((deviations - relative * magnitudes).clip(0)),
            drift=by_azimuth(drift * _drift_gain(terms, stated.groups)),
            echo=float(echo / (1 - echo) * magnitudes.max()),
            range_error=by_azimuth(_off_axis_error(model, grid, terms) / distance**2),
        ),
        level=(1 + share) / (1 - share) * (1 + field.level_drift),
        sector_deg=sector_deg,
        shift_deg=round(shift_deg + float(np.degrees(PHASE_CENTRE * _widest_edge(beam) / distance)), 3),
        confidence=beam.probability or calibration.fit.asked_confidence or calibration.confidence,
        covers=_covers(field, drift, shift_deg, reflection_db),
        assumes=_assumes(field, drift),
        not_covered=("any other codes or frequency", "drift beyond that allowance, until a probe finds it"),
    )
    if reflection_db is None:
        residual = left_out(residual, "reflections", "reflections during the measurement: not stated")
    if field.source_distance_m is None:
        residual = left_out(residual, "range", "range: the measurement's source was taken to be far away")
    return Uncertainty(residual=residual)


def _measured_sector(field: MeasuredField, beam: Beam, model: Array) -> Span:
    """The beam's, or else as much of it as the table went through."""
    angles = np.column_stack([field.angle_deg, field.elevation_deg])
    asked = spans_of(beam.sector_deg)
    reached = np.transpose([angles.min(axis=0), angles.max(axis=0)]).clip(asked[:, :1], asked[:, 1:])
    for spans in (asked, reached.round(6)):
        azimuths, elevations = map(tuple, spans.tolist())
        if covers(model, (azimuths, elevations), angles):
            return (azimuths, elevations) if model.is_planar else azimuths
    raise InputError("the measured points are too far apart to bound the pattern between them")


def _relative_error(magnitudes: Reals, deviations: Reals) -> float:
    """The share of the field that is best counted as a factor on every level, and not as an error beside it.

    The main beam is known less exactly than the sidelobes, but beside them its error would be far too large.
    """
    sidelobe = np.quantile(magnitudes, 0.6)
    costs = [(deviations - each * magnitudes).max() + 2 * each * sidelobe for each in _RELATIVE_ERRORS]
    return float(_RELATIVE_ERRORS[np.argmin(costs)])


def _drift_gain(terms: Complexes, groups: tuple[tuple[int, ...], ...]) -> Reals:
    """The rms change of the field for a unit drift. A chip's elements may drift together, or each alone."""
    alone = np.linalg.norm(terms, axis=1)
    if not groups:
        return np.asarray(alone)
    together = np.linalg.norm([terms[:, np.subtract(group, 1)].sum(axis=1) for group in groups], axis=0)
    return np.asarray(np.maximum(alone, together))


def _off_axis_error(model: Array, grid: Reals, terms: Complexes) -> Reals:
    """Times the source's distance squared.

    Each element errs as the square of its angle off the source's axis.

    That is by the same factor for all, so it bends the whole aperture, and little of it reaches a sidelobe.
    """
    offsets = model.positions - model.positions.mean(axis=0)
    aside = (offsets**2).sum(axis=1) - lead(model, *grid.T) ** 2
    common = (np.abs(terms) * aside).sum(axis=1, keepdims=True) / (
        np.abs(terms).sum(axis=1, keepdims=True) + 1e-300
    )
    return np.asarray(OFF_AXIS * np.abs((terms * (aside - common)).sum(axis=1)))


def _widest_edge(beam: Beam) -> float:
    """The largest sine at which the mask has an edge.

    Only there does it matter that the pattern may be shifted.
    """
    sectors: list[Region | Cover] = [*beam.regions, *beam.cover]
    spans = [beam.mainlobe_deg or beam.sector_deg]
    spans += [np.transpose([each.from_deg, each.to_deg]).tolist() for each in sectors]
    corners = [Directions.from_degrees(*np.meshgrid(*spans_of(span))).unit_vectors for span in spans]
    return float(np.linalg.norm(np.vstack(corners)[:, :2], axis=1).max())


def _covers(
    field: MeasuredField, drift: float, shift_deg: float, reflection_db: float | None
) -> tuple[str, ...]:
    floor_db = to_db(field.noise / np.abs(field.values).max())
    covers = [
        f"every error of the array and of these codes, as measured at {len(field.values)} directions",
        f"noise, at {floor_db:.0f} dB, and the pattern between those directions",
        f"the turntable's readings, to within {shift_deg:g}°",
    ]
    if drift:
        covers.append(f"drift of {100 * drift:.2g} % rms in each element's gain")
    if field.source_distance_m is not None:
        covers.append(f"range: the source was {field.source_distance_m:g} m away, as stated")
    if reflection_db is not None:
        gated = "" if field.gate is None else f", less {-to_db(field.echo_leak):.0f} dB for the gate"
        covers.append(f"reflections during the measurement up to {reflection_db:g} dB{gated}")
    return tuple(covers)


def _assumes(field: MeasuredField, drift: float) -> tuple[str, ...]:
    assumes = [
        "the codes, the frequency, the drive level and the polarisation are those of the measurement",
        "all that radiates is within a few wavelengths of the elements, and the noise is normal",
        "elements drift independently, unless they share a chip",
        "the beam is used in the far field",
    ]
    if (unseen := _UNSEEN * field.channel_noise / field.readings**0.5) > drift:
        assumes.append(
            f"the gains stay as they were; a probe would not see a change under {100 * unseen:.1g} % rms"
        )
    if field.gate is not None:
        assumes.append(GATE_ASSUMES)
    return tuple(assumes)
