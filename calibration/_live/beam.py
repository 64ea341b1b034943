"""Measuring a beam: by turning the table under it, or by sweeping it past a fixed source."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import (
    Angle,
    Array,
    Codes,
    Complexes,
    InputError,
    MeasurementError,
    Progress,
    Reals,
    Result,
    Setting,
    States,
    no_progress,
)
from beamctl.drivers import Bench

from .._beam.judge import require_a_limit
from .._beam.measured import MeasuredPattern
from .reader import LiveGate, gate_on, gated, read_output

_LEAST_FREEDOM = 32
"""Repeats in all, from which the noise is known to about 12 %."""
_IN_A_NULL = 2.3
"""The power of the noise, over the variance of a magnitude: 2 on a lobe, and 4.7 in a deep null."""
_UNSTEADY = 0.12
"""A source that changes by more than a decibel says too little of the sidelobes."""


def measure_pattern(
    bench: Bench,
    result: Result,
    angles_deg: Sequence[Angle],
    progress: Progress = no_progress,
    *,
    array: Array | None = None,
    echo_path_m: float | None = None,
) -> MeasuredPattern:
    """Turn the table to each direction in turn, and at last to `steer_deg` again, to see any drift.

    Args:
        bench: With a positioner, and a receiver or a detector.
        result: The beam.
        angles_deg: Each θ, or (azimuth, elevation), in degrees. `steer_deg` is put among them.
        progress: Told of each step.
        array: The array. A gate needs it; and with it, angles that the certificate does not speak of are
            refused.
        echo_path_m: The least that any echo travels further than the direct path, if sweeps are to be gated.
    """
    directions = np.array([np.append(angle, 0.0)[:2] for angle in angles_deg])
    if array is not None:
        require_a_limit(array, result.certificate, *directions.T)
    elif echo_path_m is not None:
        raise InputError("echo_path_m needs the array")
    points, place = stops_of(bench, result, directions)
    stood: dict[int, tuple[float, float]] = {}

    def prepare(row: int, report: Progress) -> Setting:
        bench.place_source(tuple(points[row].tolist()), report)
        stood.setdefault(row, bench.stood_at(points[row].tolist()))
        return result.setting

    with bench.measuring(progress) as report:
        gate = None if array is None else gate_on(bench, array, echo_path_m)
        found = _measured(bench, gate, points, place, prepare, report)
    azimuths, elevations = np.transpose([stood[row] for row in range(len(points))])
    # An elevation within the table's tolerance still belongs to its cut.
    off_cut = float(np.abs(elevations - found.elevation_deg).max())
    return replace(found, angle_deg=azimuths, angle_error_deg=bench.angle_error_deg + off_cut)


def sweep_beam(
    bench: Bench,
    result: Result,
    array: Array,
    states: States | None,
    source_deg: float,
    angles_deg: Sequence[float],
    progress: Progress = no_progress,
    *,
    echo_path_m: float | None = None,
) -> MeasuredPattern:
    """Steer a beam's taper to each azimuth in turn, and measure what a fixed source gives.

    Args:
        bench: With a receiver or a detector.
        result: The beam.
        array: The array, as calibrated.
        states: The device's states; None if it is continuous.
        source_deg: Where the source is, in degrees from broadside.
        angles_deg: Where to steer, in degrees.
        progress: Told of each step.
        echo_path_m: The least that any echo travels further than the direct path, if sweeps are to be gated.
    """
    angles = np.array(angles_deg, dtype=float)
    waves = Array(array.positions)
    ramps = waves.response(*np.ravel(result.certificate.steer_deg)) / waves.response(angles)
    wanted = result.weights * ramps
    settings: list[Setting] = list(wanted)
    if states is not None:
        codes: list[Codes] = []
        for row in wanted:
            progress("preparing the sweep", len(codes) / len(wanted))
            codes.append(states.round(row))
        settings = list(codes)
        wanted = np.array([states.realise(each) for each in codes])
    bench.place_source(source_deg, progress)
    source_deg = bench.stood_at(source_deg)[0]
    strongest = int(np.abs(wanted @ array.response(source_deg)).argmax())
    points = np.column_stack([angles, 0 * angles])
    with bench.measuring(progress) as report:
        gate = gate_on(bench, array, echo_path_m)
        found = _measured(bench, gate, points, strongest, lambda row, _: settings[row], report)
    return replace(found, source_deg=source_deg, weights=wanted)


def stops_of(bench: Bench, result: Result, points: Reals) -> tuple[Reals, int]:
    """Rows of azimuth and elevation with `steer_deg` among them, and its place. The table must reach them."""
    steer = np.append(result.certificate.steer_deg, 0.0)[:2]
    place = int(np.abs(points - steer).sum(axis=1).argmin())
    if not np.allclose(points[place], steer):
        points = np.insert(points, place, steer, axis=0)
    bench.require_reach(points.tolist())
    return points, place


def require_varied(readings: Complexes | Reals) -> None:
    """Refuse the readings of a pattern if the receiver cannot have been listening."""
    if not readings.any():
        raise MeasurementError("the receiver gives no signal")
    if len(readings) > 3 and not np.ptp(np.abs(readings)):
        raise MeasurementError(
            "the receiver gives the very same reading at every point; has its sweep stopped?"
        )


def require_steady(found: MeasuredPattern) -> None:
    """Refuse a pattern whose peak did not come again."""
    if found.drift > _UNSTEADY + found.noise_bound / found.level.max():
        raise MeasurementError("the source's level changed by over a decibel during the measurement")


def _measured(
    bench: Bench,
    gate: LiveGate | None,
    points: Reals,
    reference: int,
    prepare: Callable[[int, Progress], Setting],
    progress: Progress,
) -> MeasuredPattern:
    """Magnitudes alone are used. A gate stays where the direct path is for the `reference` point."""
    repeats = 1 - (-2 * _LEAST_FREEDOM // len(points))
    sweeps = []
    for step, row in enumerate([*range(len(points)), reference]):
        setting = prepare(row, progress)
        progress(f"measuring at {points[row, 0]:g}°", step / (len(points) + 1))
        sweeps.append(read_output(bench, gate, setting, repeats, row == reference))
    delay = 0.0 if gate is None else gate.gate.delay(sweeps[reference])
    rows = np.abs([gated(gate, each, delay) for each in sweeps])
    require_varied(rows)
    levels = rows[:-1].mean(axis=1)
    # Noise that grows with the level would overstate that on the sidelobes.
    quiet = levels <= np.median(levels)
    found = MeasuredPattern(
        angle_deg=points[:, 0],
        elevation_deg=points[:, 1],
        level=levels,
        noise=float(np.sqrt(_IN_A_NULL * np.var(rows[:-1], axis=1, ddof=1)[quiet].mean())),
        freedom=quiet.sum() * (repeats - 1) / 2,
        drift=float(abs(rows[-1].mean() - levels[reference]) / (levels.max() + 1e-300)),
        echo_leak=1.0 if gate is None else gate.gate.leak(2 * gate.gate.margin),
    )
    require_steady(found)
    return found
