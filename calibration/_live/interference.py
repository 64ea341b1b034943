"""`find` and `null` through a bench, by whichever method its receiver allows."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core import (
    Array,
    Beam,
    Codes,
    Progress,
    Result,
    Setting,
    States,
    Uncertainty,
    least_power,
    no_progress,
)
from beamctl.drivers import Bench, Driver

from .._files.options import NO_OPTIONS, ReadOptions
from .._files.recordings.reader import recorded_signals
from .._sources.heard import Heard
from .._sources.music import heard_in
from .._sources.notch import Job, Notch, Nulled, in_main_lobe, notch_covariance
from .._sources.sky import Sky
from . import channels
from .find import Search
from .listen import Listener
from .null import null_by_power


def find_sources(
    driver: Driver | Bench,
    array: Array,
    uncertainty: Uncertainty,
    states: States | None = None,
    *,
    beam: Setting | None = None,
    progress: Progress = no_progress,
) -> Heard:
    """The directions and levels of the sources that an array hears.

    With a receiver for each element it uses MUSIC. Otherwise it sweeps beams, and leaves one on the array.

    Args:
        driver: Hardware with a receiver or a power detector. A turntable stays where it is.
        array: The calibrated array.
        uncertainty: The bounds on its errors.
        states: Its calibrated states, unless it takes continuous weights.
        beam: The setting that was on the array.
        progress: Told of each step.
    """
    bench = Bench.of(driver)
    if bench.elements is not None:
        return heard_in(Sky(array), channels.captured(bench.elements, array.live), uncertainty)
    with bench.measuring(progress) as report:
        listener = Listener(bench, array, states, report)
        listener.begin(beam)
        search = Search(listener, uncertainty)
        return search.heard(search.thorough(search.quick()))


def find_in_recording(
    path: Path | str, array: Array, uncertainty: Uncertainty, options: ReadOptions = NO_OPTIONS
) -> Heard:
    """The same from a recording of every channel. Of several captures, it takes the longest.

    Args:
        path: A SigMF recording or collection, or a .npy file.
        array: The calibrated array.
        uncertainty: The bounds on its errors.
        options: The recording's frequency, the order of its channels, and whether it is conjugated.
    """
    return heard_in(Sky(array), recorded_signals(Path(path), array, options), uncertainty)


def null_interferers(
    driver: Driver | Bench,
    array: Array,
    beam: Beam,
    deployed: Result,
    uncertainty: Uncertainty,
    states: States | None = None,
    *,
    progress: Progress = no_progress,
) -> Nulled:
    """Certified weights that suppress what is heard outside a main lobe.

    It leaves a trial setting on the array, and raises `InfeasibleError` if no notch fits under the mask.

    Args:
        driver: Hardware with a receiver or a power detector.
        array: The calibrated array.
        beam: The mask to keep, with a number for its level.
        deployed: The beam as it is now. What arrives through its main lobe is the wanted signal.
        uncertainty: The bounds on the array's errors.
        states: Its calibrated states, unless it takes continuous weights.
        progress: Told of each step.
    """
    bench = Bench.of(driver)
    with bench.measuring(progress) as report:
        job = Job(beam, deployed, uncertainty, states, report)
        if bench.elements is not None:
            return channels.null_by_covariance(bench.elements, Sky(array), job)
        listener = Listener(bench, array, states, report)
        listener.begin(deployed.setting)
        return null_by_power(Search(listener, uncertainty), job)


def output_level(
    driver: Driver | Bench, array: Array, setting: Setting, progress: Progress = no_progress
) -> tuple[float, float]:
    """The root of a setting's output power, and its standard error. Only a Phaser's beam is disturbed.

    Args:
        driver: Hardware with a receiver or a power detector.
        array: The array.
        setting: The codes or weights.
        progress: Told of each step.
    """
    bench = Bench.of(driver)
    if bench.elements is not None and not isinstance(setting, Codes):
        return channels.output_level(channels.captured(bench.elements, array.live), setting)
    with bench.measuring(progress) as report:
        listener = Listener(bench, array, bench.beamformer.states, report)
        listener.prepare()
        return listener.read(setting)


def with_notches(
    array: Array,
    beam: Beam,
    result: Result,
    notches: Sequence[Notch],
    uncertainty: Uncertainty,
    states: States | None = None,
    *,
    progress: Progress = no_progress,
) -> tuple[Result, tuple[Notch, ...]]:
    """A new beam with an earlier one's notches, on the model alone; and those of them that it has.

    Args:
        array: The calibrated array.
        beam: The mask, with a number for its level.
        result: The new beam. It is kept if no notch lies outside its main lobe, or none fits.
        notches: The earlier beam's.
        uncertainty: The bounds on the array's errors.
        states: Its calibrated states, unless it takes continuous weights.
        progress: Told of each step.
    """
    kept = [each for each in notches if not in_main_lobe(array, result.certificate, np.ravel(each.angle_deg))]
    if not kept:
        return result, ()
    covariance = notch_covariance(Sky(array).vectors(np.array([np.ravel(each.angle_deg) for each in kept])))
    if (notched := least_power(array, beam, covariance, uncertainty, states, progress=progress)) is None:
        return result, ()
    return notched, tuple(replace(each, depth_db=None, is_floor=False) for each in kept)
