"""Reading all elements at once through a driver, with a check on fresh settings.

All elements stay on, with scattered phases, so leakage plays no part and a dead element needs no
special care. One coherent receiver measures y = Σ wₙzₙ. Two that share an unknown factor give
y₁·Σ₀ wₙzₙ − y₀·Σ₁ wₙzₙ = 0, with each sum over one receiver's elements.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beamctl.core import (
    Angle,
    Array,
    Complexes,
    InputError,
    MeasurementError,
    Progress,
    Reals,
    States,
    no_progress,
    to_db,
)
from beamctl.drivers import Bench, Driver, SweptReceiver

from .._estimators.echoes import echo_profile
from .._estimators.power import fit_powers
from .._estimators.reading import Reading, reading_from
from .._estimators.statistics import f_quantile, find_dead
from .._gate import DirectPath, lead
from .._measurements import Band
from .channels import read_channels
from .reader import LiveGate

_CHECK_CHANCE = 1e-4
"""Of refusing a good reading. A monitor takes over a thousand a day."""
_NOISIEST = 0.2
"""The rms relative error beyond which a reading says too little to use."""
_MAX_DETECTOR_ELEMENTS = 256
"""Powers alone take 16 settings for each element, and a fit that grows as the cube of their number."""


class FreshCheckError(MeasurementError):
    """Fresh settings did not give what the others predict, so something changed during the reading."""


@dataclass(frozen=True)
class Survey:
    """A quick look at the signal and the elements.

    Args:
        frequency_hz: Where a free-running source was found, in Hz.
        signal_to_noise_db: The median element's response over the error of reading it, in dB.
        spread_db: The strongest element over the weakest, in dB.
        dead: The elements that are 20 dB under the median, counted from 1.
    """

    frequency_hz: float | None
    signal_to_noise_db: float
    spread_db: float
    dead: tuple[int, ...]


def survey(driver: Driver | Bench, array: Array, progress: Progress = no_progress) -> Survey:
    """Find the source and read every element once, with no calibration.

    Args:
        driver: Hardware that can measure itself.
        array: The array. Its failed elements are left out.
        progress: Told of each step.
    """
    bench = Bench.of(driver)
    with bench.measuring(progress) as report:
        frequency_hz = None if bench.tuner is None else bench.tuner.acquire(search=True)
        reading = read_elements(bench, array, bench.beamformer.states, report)
    magnitudes = np.abs(reading.values)
    dead = np.flatnonzero(array.live)[find_dead(magnitudes, np.ones(len(magnitudes), dtype=bool))] + 1
    clear_db, spread_db = to_db(
        [np.median(magnitudes) / reading.noise, magnitudes.max() / (magnitudes.min() + 1e-300)]
    ).tolist()
    return Survey(frequency_hz, clear_db, spread_db, tuple(dead.tolist()))


def survey_echoes(driver: Driver | Bench, array: Array, progress: Progress = no_progress) -> dict[str, Any]:
    """Sweep every element with an analyser, and give the report of `echo_profile`.

    Args:
        driver: Hardware with an analyser that sends its whole trace.
        array: The array.
        progress: Told of each step.
    """
    bench = Bench.of(driver)
    with bench.measuring(progress) as report:
        return echo_profile(array, _sweep_elements(bench, array, bench.beamformer.states, report))


def read_elements(
    bench: Bench,
    array: Array,
    states: States | None,
    progress: Progress,
    gate: LiveGate | None = None,
    toward: Angle = 0.0,
) -> Reading:
    """The live elements' responses to the source. It leaves the last trial setting on the array.

    A gate has to know that the source is `toward` there.
    """
    if bench.elements is not None:
        progress("measuring", None)
        return read_channels(bench.elements, array)
    driven = _driven(array, states)
    count = int(driven.sum())
    coherent = bench.receiver is not None
    if not bench.can_measure or (not coherent and count > _MAX_DETECTOR_ELEMENTS):
        raise InputError("this hardware cannot measure itself; use `beamctl estimate` on measurement files")
    side = np.array((0,) * len(array) if bench.receiver is None else bench.receiver.receiver_of)[driven]
    is_single = coherent and not side.any()

    def read(is_orthogonal: bool) -> Reading:
        turns, rows = _trial_phases(count, coherent, is_orthogonal)
        output = partial(_output, bench) if gate is None else gate.sweep
        applied, measured = _trials(bench, driven, states, turns, output, progress)
        if gate is not None:
            return _gated(gate, applied, measured.T, rows, driven, lead(array, *np.ravel(toward))[0])
        return (
            _coherent(applied, measured, side, rows)
            if coherent
            else _from_powers(applied, measured[:, 0], rows)
        )

    try:
        reading = read(is_orthogonal=is_single)
    except FreshCheckError:
        if not is_single:
            raise
        # Orthogonal settings pass least noise, but the chips' own errors can line up with them.
        reading = read(is_orthogonal=False)
    if not reading.variance < _NOISIEST**2 * count:
        raise MeasurementError("the measurements are mostly noise; is the source on, and still?")
    return replace(reading, values=reading.values[array.live[driven]])


def _sweep_elements(bench: Bench, array: Array, states: States | None, progress: Progress) -> Band:
    """An analyser's whole sweep for each element, with 0 for a failed one."""
    receiver = bench.receiver
    if not isinstance(receiver, SweptReceiver) or len(frequencies := receiver.sweep()[0]) < 2:
        raise InputError(
            "this receiver gives no sweep, so echoes cannot be told apart by delay; have an analyser send "
            "its whole trace, or calibrate with --slide-m, which measures them"
        )
    driven = _driven(array, states)
    turns = _trial_phases(int(driven.sum()), coherent=True, is_orthogonal=True)[0]
    applied, measured = _trials(bench, driven, states, turns, lambda: receiver.sweep()[1], progress)
    return frequencies, _element_sweeps(applied, measured.T, driven) * array.live


def _driven(array: Array, states: States | None) -> np.ndarray:
    """A failed element that cannot be switched off would spoil the readings, so it is read too."""
    return array.live | (states is not None and not states.can_switch_off)


def _trial_phases(count: int, coherent: bool, is_orthogonal: bool) -> tuple[Reals, int]:
    """A row of turns for each setting, and how many of them are fitted before the rest check the fit."""
    fresh = max(3, count // 4) if coherent else 2 * count
    rows = max(2 * count - 1, 15) if coherent else max(14 * count, 64)
    turns = np.random.default_rng(1).random((rows + fresh, count))
    if is_orthogonal:
        turns[:rows] = turns[0] + np.outer(np.arange(rows), np.arange(count)) / rows
    return turns, rows


def _trials(
    bench: Bench,
    driven: np.ndarray,
    states: States | None,
    turns: Reals,
    read: Callable[[], np.ndarray],
    progress: Progress,
) -> tuple[Complexes, np.ndarray]:
    """The weights that each setting applies, and what was read for it."""
    weights = []
    outputs = []
    for index, row in enumerate(np.exp(2j * np.pi * turns)):
        progress("measuring", index / len(turns))
        wanted = np.zeros(len(driven), dtype=complex)
        wanted[driven] = row * (1 if states is None else 1e3)  # beyond reach, so the gain is full
        codes = None if states is None else states.round(wanted)
        bench.beamformer.write(wanted if codes is None else codes)
        weights.append((states.realise(codes) if states and codes else wanted)[driven])
        outputs.append(read())
    measured = np.array(outputs)
    if not (np.isfinite(measured).all() and measured.any()):
        raise MeasurementError("the receiver gives no signal")
    return np.array(weights), measured


def _element_sweeps(weights: Complexes, sweeps: Complexes, driven: np.ndarray) -> Complexes:
    """From a column for each setting to one for each element."""
    found = np.zeros((len(sweeps), len(driven)), dtype=complex)
    found[:, driven] = np.linalg.lstsq(weights, sweeps.T, rcond=None)[0].T
    return found


def _gated(
    gate: LiveGate, weights: Complexes, sweeps: Complexes, fitted: int, driven: np.ndarray, ahead: Reals
) -> Reading:
    """One gate for their sum gives the noise and the check. Each element's value needs its own delay."""
    each = _element_sweeps(weights, sweeps, driven)
    if gate.path is None:
        gate.path = DirectPath.found(gate.gate, each, ahead)
        gate.band = gate.frequency_hz * (1 + gate.gate.offsets), each
    together = gate.gate.mean(sweeps, gate.gate.delay(sweeps, gate.path.common))
    reading = _coherent(weights, together[:, None], np.zeros(weights.shape[1], dtype=int), fitted)
    return replace(reading, values=gate.path.gated(gate.gate, each, ahead)[driven])


def _output(bench: Bench) -> np.ndarray:
    if bench.receiver is not None:
        return bench.receiver.capture()
    assert bench.detector is not None
    return np.array([bench.detector.power()])


def _fail_check(ratio: float, dimensions: float, freedom: float) -> None:
    if ratio > f_quantile(dimensions, freedom, 1 - _CHECK_CHANCE):
        raise FreshCheckError(
            "the check on fresh measurements failed: "
            f"they miss the estimate by {ratio**0.5:.1f} times the noise"
        )


def _coherent(weights: Complexes, outputs: Complexes, side: np.ndarray, fitted: int) -> Reading:
    paired = bool(side.any())
    target: Complexes
    if paired:
        unit = outputs / np.maximum(np.linalg.norm(outputs, axis=1, keepdims=True), 1e-300)
        system = weights * np.where(side == 0, unit[:, 1:], -unit[:, :1])
        target = np.zeros(len(weights), dtype=complex)
    else:
        system = weights
        target = outputs[:, 0]

    def solve(rows: int) -> tuple[Complexes, Complexes, float, int]:
        left, strengths, right = np.linalg.svd(system[:rows], full_matrices=False)
        known = len(strengths) - paired
        spread = right[:known].conj().T / np.maximum(strengths[:known], 1e-12 * strengths[0])
        values = right[-1].conj() if paired else spread @ (left.conj().T @ target[:rows])
        misfit = (np.abs(system[:rows] @ values - target[:rows]) ** 2).sum()
        return (
            values,
            spread,
            misfit / (rows - known) + 1e-14 * np.mean(np.abs(values) ** 2),
            2 * (rows - known),
        )

    values, spread, noise, freedom = solve(fitted)
    fresh = system[fitted:] @ spread
    misses = system[fitted:] @ values - target[fitted:]
    squared = np.vdot(misses, np.linalg.solve(np.eye(len(misses)) + fresh @ fresh.conj().T, misses)).real
    _fail_check(squared / len(misses) / noise, 2 * len(misses), freedom)
    values, spread, noise, freedom = solve(len(system))
    level = 1.0
    if paired:
        # The equations leave the common factor open, and a scan learns the element pattern from its size.
        sums = [(weights * (side == receiver)) @ values for receiver in (0, 1)]
        level = float(np.linalg.norm(outputs) / np.linalg.norm(sums))
    return reading_from(level * values, level * spread * noise**0.5, freedom)


def _from_powers(weights: Complexes, power: np.ndarray, fitted: int) -> Reading:
    first = fit_powers(weights[:fitted], power[:fitted])
    misses = np.abs(weights[fitted:] @ first.reading.values) - np.sqrt(power[fitted:] / power[:fitted].max())
    # Noise that grows with the level has heavy tails, which halving the degrees of freedom allows for.
    _fail_check(
        np.mean(misses**2) / (1.2 * first.amplitude_rms**2 + 1e-12), len(misses) / 2, first.freedom / 2
    )
    fit = fit_powers(weights, power)
    if fit.rivals:
        raise MeasurementError(
            "the powers fit more than one set of gains; the phase states may be too coarse"
        )
    level = float(np.sqrt(power.max()))
    return replace(fit.reading, values=fit.reading.values * level, noise=fit.reading.noise * level)
