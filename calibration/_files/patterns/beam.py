"""A whole array's measured pattern, from a chamber's file."""

from pathlib import Path

import numpy as np

from beamctl.core import Angle, Directions, InputError, Integers, Reals, from_db, same_frequency

from ..._beam.measured import MeasuredPattern
from ..options import NO_OPTIONS, ReadOptions
from ..sheet import FLAG_ADVICE
from .farfield import polarised
from .formats import read_field

_MOST_POINTS = 6000
"""What one request to a daemon holds."""
_POINTS_AROUND_BEAM = 1000
"""They show its peak, its width and a difference beam's null, none of which is the strongest of a cell."""


def read_beam_pattern(
    path: Path | str,
    frequency_hz: float,
    planar: bool = False,
    *,
    noise_db: float = -50.0,
    polarisation: str | None = None,
    options: ReadOptions = NO_OPTIONS,
    steer_deg: Angle = 0.0,
) -> MeasuredPattern:
    """From any format that an element's pattern may have. Of very many points, some are left out.

    Those around the beam are all kept, and elsewhere the strongest in each small cell.

    Args:
        path: The file.
        frequency_hz: The array's, in Hz.
        planar: Whether to take every direction, and not only the x–z plane.
        noise_db: The file's noise floor, in dB against its peak.
        polarisation: As for `read_element_pattern`.
        options: What a table does not say. Of the conventions, "negated" and "polar" apply.
        steer_deg: Where the beam points, in degrees.
    """
    field = read_field(Path(path), frequency_hz, options, FLAG_ADVICE)
    if field.frequency_hz and not same_frequency(field.frequency_hz, frequency_hz):
        raise InputError(f"{path}: is for {field.frequency_hz:g} Hz, but the beam for {frequency_hz:g} Hz")
    if unknown := set(options.conventions) - {"negated", "polar"}:
        raise InputError(f"the convention {unknown.pop()!r} does not apply to a pattern")
    if planar:
        found = Directions.from_theta_phi(field.theta_deg, field.phi_deg)
        rows = np.arange(len(field.phi_deg))
        azimuths = found.azimuth_deg.round(6)
        elevations = found.elevation_deg.round(6)
    else:
        azimuths, rows = field.cut()
        elevations = 0 * azimuths
    azimuths = 90 - azimuths if "polar" in options.conventions else azimuths
    azimuths = (azimuths * (-1 if "negated" in options.conventions else 1) + 180) % 360 - 180
    levels = np.abs(polarised([field], rows, polarisation, needs_phase=False)[0][:, 0])
    kept = _thinned(Directions.from_degrees(azimuths, elevations), levels, Directions.from_angle(steer_deg))
    return MeasuredPattern(
        angle_deg=azimuths[kept],
        elevation_deg=elevations[kept],
        level=levels[kept],
        noise=float(levels.max() * from_db(noise_db)),
        left_out=len(levels) - len(kept),
    )


def _thinned(directions: Directions, levels: Reals, steer: Directions) -> Integers:
    """The rows to keep: those around the beam, its cut in azimuth, and elsewhere the strongest of each
    cell."""
    kept = np.arange(len(levels))
    if len(kept) <= _MOST_POINTS:
        return kept
    distances = np.linalg.norm(directions.unit_vectors - steer.unit_vectors, axis=1)
    off_cut = np.abs(directions.elevation_deg - steer.elevation_deg)
    nearest = np.argsort(distances)
    cut = nearest[off_cut[nearest] <= off_cut.min() + 1e-6]
    around = np.union1d(nearest[:_POINTS_AROUND_BEAM], cut[:_POINTS_AROUND_BEAM])
    order = np.argsort(-levels)
    angles_deg = np.column_stack([directions.azimuth_deg, directions.elevation_deg])[order]
    cell_deg = 0.02
    while len(kept) > _MOST_POINTS:
        cell_deg *= 1.2
        kept = np.union1d(around, order[np.unique(angles_deg // cell_deg, axis=0, return_index=True)[1]])
    return kept
