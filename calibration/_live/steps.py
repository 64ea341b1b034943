"""The steps that the live procedures share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import Angle, Array, MeasurementError, Progress, Scatter, States
from beamctl.drivers import Bench

from .._estimators.agreement import with_confirmed_gains
from .._estimators.bound import with_whole_bound
from .._estimators.reading import Reading
from .._estimators.renewal import keeping
from .._estimators.statistics import relative_distance
from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.record import with_fit
from .elements import read_elements
from .reader import LiveGate
from .shifters import measure_shifters
from .states import measure_states

_WIDEST_BOUND = 0.3
"""The rms error of an element. A wider bound would pass any check, and certify nothing."""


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


def unless_any_was_dead(previous: Calibration | None, array: Array) -> Calibration | None:
    """For a procedure that is too long to begin again, should an element prove to have come back."""
    return None if previous and set(previous.model().failed) - set(array.failed) else previous


def read_twice_if_need_be(
    bench: Bench,
    array: Array,
    states: States | None,
    progress: Progress,
    gate: LiveGate | None,
    toward: Angle,
) -> Reading:
    """The source may have moved in level or frequency since it was found."""
    try:
        return read_elements(bench, array, states, progress, gate, toward)
    except MeasurementError:
        if bench.tuner is not None:
            bench.tuner.acquire(search=True)
        return read_elements(bench, array, states, progress, gate, toward)


def mean_reading(readings: Sequence[Reading]) -> tuple[Reading, float]:
    """Their mean, and the rms relative error of one element in one of them; 0 if there is but one.

    The mean keeps the first one's own error, which may hold a misfit that does not average out.
    """
    first = readings[0].values
    values = np.array(
        [each.values * np.exp(-1j * np.angle(np.vdot(first, each.values))) for each in readings]
    )
    mean = values.mean(axis=0)
    sizes = np.maximum(np.abs(mean), np.median(np.abs(mean)) / 2)
    squares = sum(relative_distance(each, mean, sizes) ** 2 for each in values)
    noise = np.sqrt(squares / max(len(values) - 1, 1) / (len(mean) - 1))
    return replace(readings[0], values=mean), float(noise)


def snapshot_of(array: Array, reading: Reading, angle_deg: Angle) -> Snapshot:
    """With NaN for the failed elements."""
    values = np.full(len(array), np.nan, dtype=complex)
    values[array.live] = reading.values
    azimuth, elevation = np.append(angle_deg, 0.0)[:2].tolist()
    return Snapshot("live", values, azimuth, elevation, one_at_a_time=False)


def bounded_gains(
    found: Calibration, reading: Reading, kept: Calibration | None, drift_percent: float
) -> Calibration:
    """Gains from one direction, with the bound that their reading gives."""
    radius = reading.epsilon(found.confidence)
    scatter = Scatter(own=min(2 * reading.largest, 1.0), own_freedom=max(reading.freedom, 1.0))
    found = with_fit(replace(found, radius=radius), scatter=scatter, scatter_radius=radius)
    require_useful(
        with_whole_bound(found, 0).radius / found.model().live.sum() ** 0.5,
        "calibrate with --full, to keep nothing from the last calibration",
    )
    return with_whole_bound(with_confirmed_gains(found, kept, drift_percent), drift_percent)


def require_useful(share: float, advice: str) -> None:
    if share > _WIDEST_BOUND:
        raise MeasurementError(
            f"the measurements fit only to {100 * share:.0f} %, and are not used; {advice}"
        )
