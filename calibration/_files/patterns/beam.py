"""A whole array's measured pattern, from a chamber's file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core import Angle, Array, Directions, InputError, Integers, Reals, from_db, same_frequency

from ..._beam.measured import MeasuredPattern
from ..._gate import Gate
from ..options import NO_OPTIONS, ReadOptions
from ..sheet import FLAG_ADVICE, SUFFIXES
from .farfield import FarField, polarised
from .formats import read_field
from .table import read_pattern_sweep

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
    echo_path_m: float | None = None,
    array: Array | None = None,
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
        echo_path_m: The least that any echo travelled further than the direct path. A table of complex values
            at many frequencies is then gated, and has an `echo_leak` under 1.
        array: The array, which a gate needs.
    """
    field = read_field(Path(path), frequency_hz, options, FLAG_ADVICE)
    echo_leak = 1.0
    if echo_path_m is not None and field.has_phase and field.path.suffix.casefold() in SUFFIXES:
        field, echo_leak = _gated(field, frequency_hz, options, array, echo_path_m)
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
        echo_leak=echo_leak,
    )


def _gated(
    field: FarField, frequency_hz: float, options: ReadOptions, array: Array | None, echo_path_m: float
) -> tuple[FarField, float]:
    """With the share of an echo that is left.

    The gate stays where the direct path is at the pattern's peak.
    """
    if array is None:
        raise InputError("echo_path_m needs the array")
    if len(fields := read_pattern_sweep(field.path, frequency_hz, options, FLAG_ADVICE)) < 2:
        return field, 1.0
    if not all(
        np.array_equal([each.theta_deg, each.phi_deg], [field.theta_deg, field.phi_deg]) for each in fields
    ):
        raise InputError(f"{field.path}: a gate needs the same angles, in the same order, at every frequency")
    frequencies = np.array([each.frequency_hz for each in fields])
    gate = Gate.of(frequencies, replace(array, frequency_hz=frequency_hz), echo_path_m, str(field.path))
    sweeps = {
        name: gate.taken(frequencies, np.array([each.components[name] for each in fields]), frequency_hz)
        for name in field.components
    }
    columns = np.hstack(list(sweeps.values()))
    delay = gate.delay(columns[:, [np.abs(columns).mean(axis=0).argmax()]])
    components = {name: gate.mean(each, delay) for name, each in sweeps.items()}
    return replace(field, components=components, frequency_hz=frequency_hz), gate.leak(2 * gate.margin)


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
