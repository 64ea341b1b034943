"""Measuring the deployed beam, and judging it. It neither keeps what it finds, nor puts the beam back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beamctl.calibration import MeasuredPattern, judge_pattern, measure_pattern, sweep_beam
from beamctl.core import Angle, Certificate, InputError, MeasurementError, from_db
from beamctl.drivers import Bench

from .._schema.sections import MeasureKeys
from .._sweeps import sweep_directions
from .caller import Caller
from .hardware import HardwareThread
from .operator import bench_for, progress_of
from .planner import Planner
from .values import Plan

_POINTS_PER_BEAMWIDTH = 6
_COARSEST_DEG = 2.0
_FINEST_DEG = 0.1
"""A sidelobe is about half as wide as the beam, so its peak is missed by 1 dB at the most."""


def method_of(keys: MeasureKeys, bench: Bench) -> str:
    """How a request is to be measured. It refuses what this bench cannot do."""
    if sweep_directions(keys.sweep_deg, keys.elevation_sweep_deg) and (keys.angles_deg or keys.levels_db):
        raise InputError("sweep_deg takes the place of angles_deg, and goes with no levels_db")
    if keys.levels_db is not None:
        return "file"
    if not bench.can_measure:
        raise InputError("this hardware cannot measure itself; add a [receiver], or judge a chamber's file")
    if keys.method == "turntable" and bench.positioner is None:
        raise InputError("there is no [positioner]; move the source by hand, or sweep the beam past it")
    return keys.method or ("sweep" if bench.positioner is None else "turntable")


@dataclass(frozen=True, eq=False)
class Observation:
    """A plan's pattern as it was measured. It can be judged under any calibration."""

    measured: MeasuredPattern
    plan: Plan
    source_distance_m: float | None
    is_elsewhere: bool = False
    """Whether it is from another room, whose echoes are not ours."""
    age_s: float = 0.0
    """How long before it was handed in it was measured."""

    def judged(self, planner: Planner) -> dict[str, Any]:
        """The report of `judge_pattern`."""
        is_swept = self.measured.weights is not None  # other codes, of which only the calibration speaks
        plan = (
            planner.predicted(self.plan) if is_swept and self.plan.evidence else planner.recertify(self.plan)
        )
        room_db = None if self.is_elsewhere else planner.reflection_db
        stated = planner.model_of(plan)[1] if plan.evidence else planner.uncertainty
        return judge_pattern(
            self.measured,
            plan.result,
            planner.array,
            replace(stated, reflection_db=room_db),
            planner.calibration,
            source_distance_m=self.source_distance_m,
        )

    def is_explained_by(self, planner: Planner) -> bool:
        """Whether a later calibration predicts every point, so that its gains account for a failure."""
        try:
            return bool(self.judged(planner)["follows_model"])
        except (InputError, MeasurementError):
            return False


def given_pattern(keys: MeasureKeys, plan: Plan) -> Observation:
    """From the points in a request."""
    angles = np.array(keys.angles_deg or (), dtype=float)
    levels = from_db(np.array(keys.levels_db))
    elevations = 0 * levels if keys.elevations_deg is None else np.array(keys.elevations_deg)
    if not angles.shape == elevations.shape == levels.shape:
        raise InputError("levels_db needs as many angles_deg, and as many elevations_deg or none")
    measured = MeasuredPattern(
        angle_deg=angles, elevation_deg=elevations, level=levels, noise=levels.max() * from_db(keys.noise_db)
    )
    return Observation(measured, plan, keys.source_distance_m, is_elsewhere=True, age_s=keys.age_s)


def live_pattern(
    hardware: HardwareThread,
    caller: Caller,
    keys: MeasureKeys,
    plan: Plan,
    planner: Planner,
    source_deg: float,
) -> Observation:
    """`source_deg` is where the source is, unless the keys say otherwise."""
    method = method_of(keys, hardware.bench)
    result = plan.result
    progress = progress_of(caller, hardware)
    bench = bench_for(caller, hardware, result.setting, by_hand=True) if method == "hand" else hardware.bench
    echo_path_m = planner.setup.calibration.echo_path_m
    if method == "sweep":
        asked = keys.angles_deg or sweep_directions(keys.sweep_deg, keys.elevation_sweep_deg)
        azimuths = [float(np.ravel(a)[0]) for a in asked or _spaced((-90, 90), plan.certificate, 0)]
        toward = source_deg if keys.source_deg is None else keys.source_deg
        measure = partial(sweep_beam, bench, result, planner.array, planner.states, toward, azimuths)
    else:
        angles = hardware.run(lambda: angles_of(keys, plan.certificate, bench))
        measure = partial(measure_pattern, bench, result, angles, array=planner.array)
    found = hardware.run(lambda: measure(progress=progress, echo_path_m=echo_path_m))
    return Observation(found, plan, keys.source_distance_m or planner.source_distance_m)


def angles_of(keys: MeasureKeys, certificate: Certificate, bench: Bench) -> Sequence[Angle]:
    """Where the source is to be put. It may ask the positioner for its limits."""
    asked = keys.angles_deg or sweep_directions(keys.sweep_deg, keys.elevation_sweep_deg)
    return asked or _usual_angles(certificate, bench)


def _usual_angles(certificate: Certificate, bench: Bench) -> list[Angle]:
    """A cut through the beam along each angle, as far as the sector and the table's travel go."""
    steer = np.append(certificate.steer_deg, 0.0)[:2].tolist()
    points = list[Angle]()
    if bench.reaches(*steer):
        bench.require_reach([(steer[0], steer[1])])  # a rotator tells its limits when it is first asked
    for axis, span in enumerate(np.reshape(certificate.sector_deg, (-1, 2)).tolist()):
        along = _spaced(span, certificate, axis)
        cut = [(steer[0], angle) if axis else (angle, steer[1]) for angle in along]
        points += [point for point in cut if bench.reaches(*point) and point not in points]
    # A shaped beam's levels are against points that the cuts may miss.
    peaks = [*certificate.peaks_deg, *(c.from_deg for c in certificate.cover if c.from_deg == c.to_deg)]
    extra = [tuple(np.append(peak, steer[1])[:2].tolist()) for peak in peaks]
    points += [point for point in extra if bench.reaches(*point) and point not in points]
    if not points:
        raise InputError("the beam lies beyond the positioner's reach")
    return points


def _spaced(span: Any, certificate: Certificate, axis: int) -> list[float]:
    """Even steps that include the steering direction."""
    middle = float(np.append(certificate.steer_deg, 0.0)[axis])
    widths = np.ravel(certificate.beamwidth_deg or 10.0)
    step = np.clip(round(widths[axis % len(widths)] / _POINTS_PER_BEAMWIDTH, 1), _FINEST_DEG, _COARSEST_DEG)
    first = np.ceil((span[0] - middle) / step)
    last = np.floor((span[1] - middle) / step)
    return list((middle + step * np.arange(first, last + 1)).round(6).tolist())
