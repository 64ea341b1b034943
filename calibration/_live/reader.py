"""Reading the array's output for one setting, through a time gate if there is one."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Array, Codes, Complexes, InputError, MeasurementError, Setting
from beamctl.drivers import Bench, ElementReceiver, NoSourceError, SweptReceiver

from .._estimators.gating import with_gate
from .._gate import DirectPath, Gate
from .._iq.pieces import PIECES
from .._measurements import Band
from .._record.calibration import Calibration
from .channels import source_signatures

_NAME = "the analyser"


@dataclass(eq=False)
class LiveGate:
    """An analyser's gate. It keeps the direct path that it first finds, where the source is heard well."""

    receiver: SweptReceiver
    gate: Gate
    frequency_hz: float
    path: DirectPath | None = None
    band: Band | None = None
    """Each element's sweep, in which that was found."""

    def sweep(self) -> Complexes:
        """At the gate's own frequencies."""
        return self.gate.taken(*self.receiver.sweep(), self.frequency_hz)

    def noted_in(self, found: Calibration, echo_path_m: float | None) -> Calibration:
        """A calibration that was measured through it."""
        assert self.band is not None
        return with_gate(found, echo_path_m, self.gate.leak(), self.band)


def gate_on(
    bench: Bench, array: Array, echo_path_m: float | None, is_needed: bool = False
) -> LiveGate | None:
    """Within a measurement. A receiver that gives no sweep goes without, unless the gate is needed."""
    if echo_path_m is None:
        return None
    if isinstance(bench.receiver, SweptReceiver) and len(frequencies := bench.receiver.sweep()[0]) > 1:
        return LiveGate(
            bench.receiver, Gate.of(frequencies, array, echo_path_m, _NAME), array.frequency_hz or 1
        )
    if is_needed:
        raise InputError(
            "echo_path_m needs complex sweeps, which this receiver does not give; have an analyser send its "
            "whole trace (`query` and `frequencies` under [receiver]), or leave echo_path_m out and "
            "calibrate with --slide-m"
        )
    return None


def is_coherent(bench: Bench) -> bool:
    """Whether one reading can be compared with the next in phase."""
    return bench.receiver is not None and not any(bench.receiver.receiver_of)


def read_output(
    bench: Bench, gate: LiveGate | None, setting: Setting, repeats: int, must_hear: bool = False
) -> Complexes:
    """A column for each repeat, with a row for each of the gate's frequencies, or else one row.

    Unless the bench is coherent they are magnitudes, since a free source has another phase at each capture.
    """
    if bench.elements is not None and not isinstance(setting, Codes):
        return _summed(bench.elements, setting, repeats)
    if bench.tuner is not None:
        bench.tuner.acquire(search=False)
    bench.beamformer.write(setting)
    read = (lambda: np.array([_output(bench, must_hear)])) if gate is None else gate.sweep
    columns = np.array([read() for _ in range(repeats)], dtype=complex).T
    if not np.isfinite(columns).all():
        raise MeasurementError("the receiver gives no signal")
    return columns


def gated(gate: LiveGate | None, columns: Complexes, delay: float) -> Complexes:
    """One value for each column."""
    return columns[0] if gate is None else gate.gate.mean(columns, delay)


def _summed(receiver: ElementReceiver, weights: Complexes, repeats: int) -> Complexes:
    """The weights are applied here, to the source's signature. Its pieces serve as the repeats."""
    captures = [source_signatures(receiver, weights != 0) for _ in range(-(-repeats // PIECES))]
    groups = np.array_split(np.concatenate(captures) @ weights, repeats)
    return np.array([[abs(group.mean()) for group in groups]], dtype=complex)


def _output(bench: Bench, must_hear: bool) -> complex:
    if bench.receiver is None:
        assert bench.detector is not None
        return complex(np.sqrt(bench.detector.power()))
    try:
        output = complex(bench.receiver.capture().sum())
    except NoSourceError:
        # A receiver that looks for a tone loses it in a null. It has just found the source by itself.
        if bench.tuner is None or must_hear:
            raise
        return 0.0
    return output if is_coherent(bench) else abs(output)
