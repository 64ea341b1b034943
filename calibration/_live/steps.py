"""The steps that the live procedures share."""

from dataclasses import replace

import numpy as np

from beamctl.core import Angle, Array, MeasurementError, Progress, States
from beamctl.drivers import Bench

from .._estimators.reading import Reading
from .._estimators.renewal import keeping
from .._measurements import Snapshot
from .._record.calibration import Calibration
from .elements import read_elements
from .shifters import measure_shifters
from .states import measure_states


def prepared(bench: Bench, new: Calibration, previous: Calibration | None, progress: Progress) -> Calibration:
    """A new record with the source's frequency, what can be kept from the previous one, and the states."""
    progress("finding the source", None)
    source_hz = None if bench.tuner is None else bench.tuner.acquire(search=True)
    base = keeping(replace(new, frequency_hz=source_hz, temperature_c=bench.temperature_c()), previous)
    receiver = bench.receiver
    nominal = bench.beamformer.states
    if receiver is None or nominal is None or base.states is not None:
        return base
    if any(receiver.receiver_of) and nominal.can_switch_off:
        states, error = measure_states(bench.beamformer, receiver, nominal, new.array, progress)
    elif receiver in bench.instruments:
        states, error = measure_shifters(bench.beamformer, receiver, nominal, new.array, progress)
    else:
        return base
    return replace(base, states=states, state_error=error)


def read_twice_if_need_be(bench: Bench, array: Array, states: States | None, progress: Progress) -> Reading:
    """The source may have moved in level or frequency since it was found."""
    try:
        return read_elements(bench, array, states, progress)
    except MeasurementError:
        if bench.tuner is not None:
            bench.tuner.acquire(search=True)
        return read_elements(bench, array, states, progress)


def snapshot_of(array: Array, reading: Reading, angle_deg: Angle) -> Snapshot:
    """With NaN for the failed elements."""
    values = np.full(len(array), np.nan, dtype=complex)
    values[array.live] = reading.values
    azimuth, elevation = np.append(angle_deg, 0.0)[:2].tolist()
    return Snapshot("live", values, azimuth, elevation, one_at_a_time=False)
