"""Measuring the array. It neither keeps what it finds, nor puts the beam back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from beamctl.calibration import (
    Calibration,
    MeasurementLog,
    Snapshot,
    calibrate,
    calibrate_angles,
    calibrate_slide,
    find_sources,
    probe,
    survey_echoes,
)
from beamctl.core import Angle, InputError, MeasurementError, Setting
from beamctl.drivers import InterferenceError, NoSourceError

from .caller import Caller
from .hardware import HardwareThread
from .operator import bench_for, progress_of
from .planner import Planner
from .setup import Setup
from .source import moved_source

_ELSEWHERE_DEG = 10.0
_LIVE_DRIFT_PERCENT = 1.0
"""Room to drift, unless the configuration says otherwise. With none, the next probe would often fail."""


class Calibrator:
    """Runs the live procedures on the hardware's thread, with the configuration's settings."""

    def __init__(self, hardware: HardwareThread, setup: Setup) -> None:
        self._hardware = hardware
        self._bench = hardware.bench
        self._setup = setup

    def require_able(self, caller: Caller, angles_deg: Sequence[Angle] = (), slides: bool = False) -> None:
        """Refuse what this bench cannot do, before the beam is interrupted for it."""
        if slides and (angles_deg or self._setup.calibration.conducted):
            raise InputError("slide_m goes with one angle, over the air")
        if slides and caller.instruct is None:
            raise InputError("a slide needs an operator to move the source")
        if angles_deg:
            bench = bench_for(caller, self._hardware, None)
            self._hardware.run_as_is(lambda: bench.require_reach(angles_deg))
        if not self._bench.can_measure:
            raise InputError(
                "this hardware cannot measure itself; add a [receiver], or use `beamctl estimate` on files"
            )

    def calibrate(
        self,
        caller: Caller,
        where_deg: float | Sequence[Angle],
        previous: Calibration | None,
        beam: Setting | None,
        log: MeasurementLog,
        slide_m: tuple[float, float] | None = None,
    ) -> Calibration:
        """A calibration with the source at one angle, or at each of many."""
        bench = self._bench
        array = self._setup.array
        keys = self._setup.calibration
        progress = progress_of(caller, self._hardware)
        drift = _LIVE_DRIFT_PERCENT if keys.drift_percent is None else keys.drift_percent

        def measure() -> Calibration:
            if slide_m is not None and caller.instruct is not None and not isinstance(where_deg, Sequence):
                words = (
                    f"slide the source slowly from {slide_m[0]:g} m to {slide_m[1]:g} m, and leave it there"
                )
                slide = partial(caller.instruct, words)
                return calibrate_slide(
                    bench,
                    array,
                    slide_m,
                    slide,
                    where_deg,
                    previous,
                    confidence=keys.confidence,
                    drift_percent=drift,
                    log=log,
                    progress=progress,
                )
            if not isinstance(where_deg, Sequence):
                return calibrate(
                    bench,
                    array,
                    where_deg,
                    previous,
                    confidence=keys.confidence,
                    drift_percent=drift,
                    source_distance_m=keys.source_distance_m,
                    conducted=keys.conducted,
                    echo_path_m=keys.echo_path_m,
                    log=log,
                    progress=progress,
                )
            move = partial(bench_for(caller, self._hardware, beam).place_source, progress=progress)
            return calibrate_angles(
                bench,
                array,
                where_deg,
                move,
                previous,
                confidence=keys.confidence,
                drift_percent=drift,
                source_distance_m=keys.source_distance_m,
                echo_path_m=keys.echo_path_m,
                log=log,
                progress=progress,
            )

        try:
            found = self._hardware.run(measure)
        except InputError as error:
            # Data that no array could have given are a finding, and no mistake of the operator's.
            is_complete = len(log.snapshots) > (len(where_deg) if isinstance(where_deg, Sequence) else 0)
            raise MeasurementError(str(error)) if is_complete else error from None
        return replace(found, name=self._setup.name, signal_path=dict(self._setup.signal_path))

    def probe(self, caller: Caller, planner: Planner, readings: int) -> tuple[float, Snapshot]:
        """The share of its bound that the array has used, and what was measured."""
        assert planner.calibration is not None
        calibration = replace(planner.calibration, array=planner.nominal)
        try:
            used, seen = self._probed(caller, calibration, readings)
        except MeasurementError as error:
            # A receiver that looks for a tone loses it under a jammer's noise.
            is_lost = type(error) is NoSourceError and self._bench.tuner is not None
            if is_lost or not isinstance(error, NoSourceError):
                self._require_one_source(caller, planner, is_lost)
            raise
        if used > 1 and moved_source(calibration, seen):
            self._require_one_source(caller, planner)  # a receiver may have locked to a stronger one
        return used, seen

    def _require_one_source(self, caller: Caller, planner: Planner, is_lost: bool = False) -> None:
        """An array's own errors can feign echoes, but no second signal. An analyser hears only its own."""
        if self._bench.instruments:
            return
        progress = progress_of(caller, self._hardware)
        try:
            heard = self._hardware.run(
                lambda: find_sources(
                    self._bench, planner.array, planner.uncertainty, planner.states, progress=progress
                )
            )
        except MeasurementError:
            return
        signals = [each for each in heard.sources if each.coherent_with is None]
        source_deg = self.source_deg(planner.calibration)
        is_elsewhere = any(abs(np.ravel(each.angle_deg)[0] - source_deg) > _ELSEWHERE_DEG for each in signals)
        if len(signals) > 1 or (is_lost and is_elsewhere):
            where = " and ".join(f"{each.angle_deg}°" for each in signals)
            raise InterferenceError(
                f"signals are heard at {where}, so the probe cannot check the array, and casts no "
                "doubt on it; `beamctl null` suppresses an interferer"
            ) from None

    def _probed(self, caller: Caller, calibration: Calibration, readings: int) -> tuple[float, Snapshot]:
        angle_deg = self.source_deg(calibration)
        distance_m = self._setup.calibration.source_distance_m
        progress = progress_of(caller, self._hardware)
        log = MeasurementLog()
        used = self._hardware.run(
            lambda: probe(
                self._bench,
                calibration,
                angle_deg,
                progress,
                source_distance_m=distance_m,
                readings=readings,
                log=log,
            )
        )
        return used, log.snapshots[0]

    def echoes(self, caller: Caller, angle_deg: float) -> dict[str, Any]:
        """The report of `echo_profile`."""
        progress = progress_of(caller, self._hardware)

        def measure() -> dict[str, Any]:
            self._bench.place_source(angle_deg, progress)
            return survey_echoes(self._bench, self._setup.array, progress)

        return self._hardware.run(measure)

    def source_deg(self, calibration: Calibration | None) -> float:
        """Where the source is for unattended measurements: as configured, or where it last was."""
        if self._setup.monitor.source_deg is not None:
            return self._setup.monitor.source_deg
        return calibration.sources_deg[0][0] if calibration and calibration.sources_deg else 0.0
