"""Measuring a beam: by turning the table under it, or by sweeping it past a fixed source."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import (
    Angle,
    Array,
    Codes,
    MeasurementError,
    Progress,
    Reals,
    Result,
    Setting,
    States,
    no_progress,
)
from beamctl.drivers import Bench, NoSourceError

from .._beam.measured import MeasuredPattern

_LEAST_FREEDOM = 32
"""Repeats in all, from which the noise is known to about 12 %."""
_IN_A_NULL = 2.3
"""The power of the noise, over the variance of a magnitude: 2 on a lobe, and 4.7 in a deep null."""
_UNSTEADY = 0.12
"""A source that changes by more than a decibel says too little of the sidelobes."""


def measure_pattern(
    bench: Bench, result: Result, angles_deg: Sequence[Angle], progress: Progress = no_progress
) -> MeasuredPattern:
    """Turn the table to each direction in turn, and at last to `steer_deg` again, to see any drift.

    Args:
        bench: With a positioner, and a receiver or a detector.
        result: The beam.
        angles_deg: Each θ, or (azimuth, elevation), in degrees. `steer_deg` is put among them.
        progress: Told of each step.
    """
    steer = np.append(result.certificate.steer_deg, 0.0)[:2]
    points = np.array([np.append(angle, 0.0)[:2] for angle in angles_deg])
    place = int(np.abs(points - steer).sum(axis=1).argmin())
    if not np.allclose(points[place], steer):
        points = np.insert(points, place, steer, axis=0)
    bench.require_reach(points.tolist())
    stood: dict[int, tuple[float, float]] = {}

    def prepare(row: int, report: Progress) -> Setting:
        bench.place_source(tuple(points[row].tolist()), report)
        stood.setdefault(row, bench.stood_at(points[row].tolist()))
        return result.setting

    found = _measured(bench, points, place, prepare, progress)
    azimuths, elevations = np.transpose(list(stood.values()))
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
    found = _measured(bench, points, strongest, lambda row, _: settings[row], progress)
    return replace(found, source_deg=source_deg, weights=wanted)


def _measured(
    bench: Bench,
    points: Reals,
    reference: int,
    prepare: Callable[[int, Progress], Setting],
    progress: Progress,
) -> MeasuredPattern:
    """Magnitudes alone are used, since a source that runs free has another phase at each capture."""
    repeats = 1 - (-2 * _LEAST_FREEDOM // len(points))
    rows = []
    with bench.measuring(progress) as report:
        for step, row in enumerate([*range(len(points)), reference]):
            setting = prepare(row, report)
            report(f"measuring at {points[row, 0]:g}°", step / (len(points) + 1))
            rows.append([_level(bench, setting, row == reference) for _ in range(repeats)])
    levels = np.mean(rows[:-1], axis=1)
    again = float(np.mean(rows[-1]))
    if not np.isfinite(rows).all() or not levels.any():
        raise MeasurementError("the receiver gives no signal")
    if len(levels) > 2 and not np.ptp(rows):
        raise MeasurementError(
            "the receiver gives the very same reading at every point; has its sweep stopped?"
        )
    # Noise that grows with the level would overstate that on the sidelobes.
    quiet = levels <= np.median(levels)
    noise = float(np.sqrt(_IN_A_NULL * np.var(rows[:-1], axis=1, ddof=1)[quiet].mean()))
    found = MeasuredPattern(
        angle_deg=points[:, 0],
        elevation_deg=points[:, 1],
        level=levels,
        noise=noise,
        freedom=quiet.sum() * (repeats - 1) / 2,
        drift=abs(again - levels[reference]) / float(levels.max()),
    )
    if found.drift > _UNSTEADY + found.noise_bound / levels.max():
        raise MeasurementError("the source's level changed by over a decibel during the measurement")
    return found


def _level(bench: Bench, setting: Setting, must_hear: bool) -> float:
    if bench.tuner is not None:
        bench.tuner.acquire(search=False)
    bench.beamformer.write(setting)
    if bench.receiver is None:
        assert bench.detector is not None
        return float(np.sqrt(bench.detector.power()))
    try:
        return float(abs(bench.receiver.capture().sum()))
    except NoSourceError:
        # A receiver that looks for a tone loses it in a null. It has just found the source by itself.
        if bench.tuner is None or must_hear:
            raise
        return 0.0
