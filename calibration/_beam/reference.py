"""The measured level that stands for 0 dB: at `steer_deg`, or at a shaped beam's weakest point."""

import numpy as np

from beamctl.core import (
    Angle,
    Array,
    Certificate,
    Directions,
    InputError,
    Reals,
    Result,
    certified_limits,
    from_db,
)

from .._record.calibration import Calibration
from .._record.source import arriving
from .measured import MeasuredPattern

_WITHIN = 0.15
"""Of the beamwidth. A level is then interpolated to 0.05 dB."""
_COVER_NODES = {1: 201, 2: 31}


def reference_level(
    measured: MeasuredPattern, result: Result, array: Array, record: Calibration, slips: Reals
) -> tuple[float, float]:
    """And the factor by which it may be too low, since a source that is off its angle can leave a cover."""
    certificate = result.certificate
    if not certificate.cover:
        return min(_level_at(measured, certificate, angle) for angle in _peaks(certificate)), 1.0
    angles = np.column_stack([measured.angle_deg, measured.elevation_deg])
    shapes = from_db(certified_limits(array, certificate, *angles.T)[1])
    levels = []
    doubt = 1.0
    if (inside := np.isfinite(shapes)).any():
        levels.append(float((measured.level / shapes)[inside].min()))
        slipped = [np.abs(arriving(record, *(angles[inside] + slip).T) @ result.weights) for slip in slips]
        weakest = [(magnitudes / shapes[inside]).min() for magnitudes in slipped]
        doubt = float(weakest[0] / max(min(weakest), 1e-30))
    for cover in certificate.cover:
        if cover.from_deg == cover.to_deg or not inside.any():
            middle = _nodes(certificate, np.mean([cover.from_deg, cover.to_deg], axis=0)[None])[0]
            shape = from_db(certified_limits(array, certificate, *middle[:, None])[1][0])
            levels.append(_level_at(measured, certificate, (float(middle[0]), float(middle[1]))) / shape)
    return max(min(levels), 1e-15 * float(measured.level.max()), 1e-300), doubt


def modelled_reference(result: Result, array: Array, record: Calibration) -> float:
    """The same as the model has it, for the source of a calibration record."""
    certificate = result.certificate
    weights = result.weights * array.live
    if not certificate.cover:
        return float(min(abs(arriving(record, *np.ravel(angle)) @ weights) for angle in _peaks(certificate)))
    sectors = []
    for cover in certificate.cover:
        ends = np.column_stack([np.ravel(cover.from_deg), np.ravel(cover.to_deg)])
        grid = np.meshgrid(*(np.linspace(low, high, _COVER_NODES[len(ends)]) for low, high in ends))
        sectors.append(_nodes(certificate, np.column_stack([each.ravel() for each in grid])))
    angles = np.vstack(sectors).T
    shapes = from_db(certified_limits(array, certificate, *angles)[1])
    return float(np.nanmin(np.abs(arriving(record, *angles) @ weights) / shapes))


def _peaks(certificate: Certificate) -> tuple[Angle, ...]:
    return certificate.peaks_deg or (certificate.steer_deg,)


def _nodes(certificate: Certificate, angles: Reals) -> Reals:
    """Rows of azimuth and elevation. Plain angles lie at the beam's elevation."""
    rows = angles.reshape(len(angles), -1)
    elevations = np.full((len(rows), 1), np.append(certificate.steer_deg, 0)[1])
    return np.hstack([rows, elevations])[:, :2]


def _level_at(measured: MeasuredPattern, certificate: Certificate, angle_deg: Angle) -> float:
    near_deg = _WITHIN * float(np.min(certificate.beamwidth_deg or 10))
    toward = Directions.from_degrees(measured.angle_deg, measured.elevation_deg).unit_vectors
    apart = np.degrees(np.linalg.norm(toward - Directions.from_angle(angle_deg).unit_vectors, axis=1))
    if apart.min() > near_deg:
        raise InputError(f"levels are against that at {angle_deg}°, but no point is within {near_deg:.1f}°")
    angles, levels = measured.cut(measured.elevation_deg[apart.argmin()])
    offsets = (angles - np.ravel(angle_deg)[0] + 180) % 360 - 180
    close = np.abs(offsets) <= 2 * near_deg
    level = np.interp(0, offsets[close], levels[close]) if close.any() else measured.level[apart.argmin()]
    return max(float(level), 1e-15 * float(measured.level.max()), 1e-300)
