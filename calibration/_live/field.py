"""Measuring a setting's pattern in amplitude and phase, averaged until its sidelobes clear the noise."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from beamctl.core import (
    Angle,
    Certificate,
    Complexes,
    InputError,
    Progress,
    Reals,
    Result,
    States,
    from_db,
    require_range,
)
from beamctl.drivers import Bench

from .._beam.coverage import covers, grid_over, spans_of
from .._beam.field import MOST_POINTS, MeasuredField
from .._beam.fit import centred_rows
from .._check import gain_changes, is_more_than_noise
from .._estimators.reading import Reading
from .._gate import lead
from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.source import with_source
from .beam import require_steady, require_varied, stops_of
from .reader import LiveGate, gate_on, gated, is_coherent, read_output
from .reference import Reference
from .steps import mean_reading, read_twice_if_need_be, snapshot_of

_CLEARANCE = from_db(-26)
"""Of the noise, against the sidelobes. The bound is then about 1 dB over them."""
_DEEPEST_DB = -50.0
"""No codes truly hold a lower general level, whatever the model says."""
_REPEATS = (2, 64)
_FIRST_REPEATS = 16
"""They give the noise to about 12 %, which is enough to choose the averaging."""
_READINGS = (2, 16)
_UNSEEN_SHARE = 0.025
"""Of the sidelobe level: the rms pattern of a probe's noise, with which it sees a change of about 1 dB."""


@dataclass(frozen=True, kw_only=True)
class Range:
    """A test range: where a pattern is measured, and how the source stands.

    Args:
        angles_deg: Each θ, or (azimuth, elevation), in degrees; if left out, a grid over the beam's sector.
        source_deg: Where the source is put to read the gains, in degrees, as it is for a probe.
        source_distance_m: From the array's centre to the source, in metres. Left out, it is taken to be far.
        echo_path_m: The least that any echo travels further than the direct path, if sweeps are to be gated.
    """

    angles_deg: Sequence[Angle] | None = None
    source_deg: float = 0.0
    source_distance_m: float | None = None
    echo_path_m: float | None = None

    def directions(self, bench: Bench, calibration: Calibration, certificate: Certificate) -> Reals:
        """Rows of azimuth and elevation. Raises `InputError` if they could not bound the beam's pattern.

        Args:
            bench: With a turntable. A grid goes no further than that reaches.
            calibration: The array's.
            certificate: The beam's.
        """
        array = calibration.model()
        if certificate.band_hz is not None:
            raise InputError("a measurement is of one frequency, and this beam is for a band")
        if self.angles_deg is None:
            grid = grid_over(array, certificate.sector_deg, certificate.steer_deg)
            bench.require_reach([certificate.steer_deg])  # a rotator tells its limits when it is first asked
            angles = grid[[bench.reaches(*row) for row in grid.tolist()]]
            spans = np.transpose([angles.min(axis=0), angles.max(axis=0)])
        else:
            angles = np.array([np.append(angle, 0.0)[:2] for angle in self.angles_deg])
            spans = spans_of(certificate.sector_deg)
        if not covers(array, tuple(spans.tolist()), angles):
            raise InputError(
                "these angles leave gaps in the sector, in which a lobe could hide; `refine` measures it all"
            )
        require_range("the number of directions to measure", len(angles), 1, MOST_POINTS - 1)
        return np.asarray(angles)


def measure_field(
    bench: Bench,
    result: Result,
    calibration: Calibration,
    where: Range,
    expected_db: float,
    progress: Progress,
) -> tuple[MeasuredField, Snapshot]:
    """A beam's pattern, whose sidelobes may be as low as `expected_db`; and the gains as they were last read.

    The gains are read before the pattern and after it, so that later probes can tell if it still holds.
    """
    record = with_source(calibration, where.source_distance_m, False)
    states = calibration.device_states(bench.beamformer.states)
    stops, steer = stops_of(bench, result, where.directions(bench, calibration, result.certificate))
    rows = centred_rows(record, stops)
    main = float(np.abs(rows @ result.weights).max())
    sidelobe = main * _level_to_resolve(result.certificate, expected_db)
    reference = Reference.of(result, states, rows, None if is_coherent(bench) else sidelobe)
    unseen = max(
        _UNSEEN_SHARE * sidelobe / np.linalg.norm(rows[steer] * result.weights), calibration.drift / 2
    )
    with bench.measuring(progress) as report:
        gate = gate_on(bench, record.model(), where.echo_path_m)
        gains = _Gains(bench, record, states, gate, where.source_deg, report)
        gains.read(unseen)
        table = _Table(bench, gate, record, result, reference, stops, report)
        first = table.visit(steer, _FIRST_REPEATS, must_hear=True)
        unit = np.abs(first[0]).mean() / abs(rows[steer] @ result.weights)
        noise = _noise(table.visit(0, _FIRST_REPEATS)[:1], is_coherent(bench))
        repeats = int(np.clip(np.ceil((noise / (_CLEARANCE * sidelobe * unit + 1e-300)) ** 2), *_REPEATS))
        readings = np.array([table.visit(row, repeats) for row in range(len(stops))])
        stood = np.array([table.stood[row] for row in range(len(stops))])
        last = table.visit(steer, _FIRST_REPEATS, must_hear=True)
        gains.read(unseen)
    require_varied(readings)
    own_delays = gate.path.own if gate and gate.path else np.zeros(len(result.weights))
    rows = centred_rows(record, stood)
    passed = 1.0 if gate is None else gate.gate.passed(own_delays - lead(record.model(), *stood.T))
    reference = replace(
        reference, waves=(rows * passed * result.weights)[np.arange(len(rows)), reference.elements]
    )
    values, deviations, noise, unit = _field(
        readings, (rows * passed) @ result.weights, reference, is_coherent(bench)
    )
    before, after = (np.abs(each[0]).mean() / unit for each in (first, last))
    field = MeasuredField(
        weights=result.weights,
        angle_deg=stood[:, 0],
        elevation_deg=stood[:, 1],
        values=values,
        deviations=deviations,
        noise=noise,
        freedom=len(values) * (repeats - 1) / 4,
        level_drift=float(abs(after - before) / np.abs(values).max()),
        angle_error_deg=bench.angle_error_deg,
        source_distance_m=where.source_distance_m,
        gate=None if gate is None else asdict(gate.gate),
        own_delays=own_delays,
        channels=np.mean(gains.changes, axis=0),
        channel_noise=gains.noise,
        readings=gains.count,
        channel_drift=gains.drift,
    )
    require_steady(field.pattern())
    return field, gains.snapshot


def _level_to_resolve(certificate: Certificate, expected_db: float) -> float:
    """The general one, or that of a notch."""
    notches_db = [region.level_db for region in certificate.regions]
    return float(from_db(min([max(expected_db, _DEEPEST_DB), *notches_db, certificate.null_db or 0])))


class _Table:
    """Reads the beam at a stop, and then the beam with its reference element turned."""

    def __init__(
        self,
        bench: Bench,
        gate: LiveGate | None,
        record: Calibration,
        result: Result,
        reference: Reference,
        stops: Reals,
        progress: Progress,
    ) -> None:
        self._bench = bench
        self._gate = gate
        self._setting = result.setting
        self._reference = reference
        self._stops = stops
        self._leads = lead(record.model(), *stops.T)
        self._progress = progress
        self.stood: dict[int, tuple[float, float]] = {}

    def visit(self, row: int, repeats: int, must_hear: bool = False) -> Complexes:
        """A row of repeats for each setting."""
        bench = self._bench
        stop = self._stops[row].tolist()
        element = self._reference.elements[row]
        bench.place_source(tuple(stop), self._progress)
        self.stood[row] = bench.stood_at(stop)
        columns = []
        for setting in (self._setting, *self._reference.settings[element]):
            self._progress(f"measuring at {stop[0]:.4g}°", row / len(self._stops))
            columns.append(read_output(bench, self._gate, setting, repeats, must_hear))
        delay = 0.0
        if self._gate is not None and (path := self._gate.path) is not None:
            # In a null the echo may be all that there is, but the turned element always hears the source.
            offset = path.own[element] - self._leads[row, element]
            alone = (columns[1] - columns[0]).mean(axis=1, keepdims=True)
            delay = self._gate.gate.delay(alone, path.common + offset) - offset
        return np.array([gated(self._gate, each, delay) for each in columns])


class _Gains:
    """The gains against their calibration, each time that they were read."""

    def __init__(
        self,
        bench: Bench,
        record: Calibration,
        states: States | None,
        gate: LiveGate | None,
        source_deg: float,
        progress: Progress,
    ) -> None:
        self._bench = bench
        self._record = record
        self._states = states
        self._gate = gate
        self._source_deg = source_deg
        self._progress = progress
        self._noises: list[float] = []
        self.count = 0
        self.changes: list[Complexes] = []

    def read(self, unseen: float) -> None:
        """The first time, as many readings are taken as bring their noise down to `unseen`."""
        self._bench.place_source(self._source_deg, self._progress)
        toward = self._bench.stood_at(self._source_deg)
        array = self._record.array

        def one() -> Reading:
            return read_twice_if_need_be(self._bench, array, self._states, self._progress, self._gate, toward)

        readings = [one() for _ in range(_READINGS[0])]
        self.count = self.count or int(
            np.clip(np.ceil((mean_reading(readings)[1] / unseen) ** 2), *_READINGS)
        )
        mean, noise = mean_reading(readings + [one() for _ in range(self.count - len(readings))])
        self.snapshot = snapshot_of(array, mean, toward)
        self.changes.append(gain_changes(self._record, self.snapshot))
        self._noises.append(noise)

    @property
    def noise(self) -> float:
        """Of one reading."""
        return float(np.sqrt(np.mean(np.square(self._noises))))

    @property
    def drift(self) -> float:
        """Between the first time and the last."""
        change = (self.changes[-1] - self.changes[0])[self._record.model().live]
        is_real = is_more_than_noise(change, self.noise, self.count, 2 / self.count)
        return float(np.sqrt(np.mean(np.abs(change) ** 2))) if is_real else 0.0


def _noise(repeats: Complexes, coherent: bool) -> float:
    """Of one reading, from rows of repeats. A magnitude shows only half of its power."""
    power = np.var(repeats, axis=1, ddof=1).mean()
    return float(np.sqrt(power if coherent else 2 * power))


def _field(
    readings: Complexes, modelled: Complexes, reference: Reference, coherent: bool
) -> tuple[Complexes, Reals, float, float]:
    """In the model's unit: the values, their rms errors, and that of a magnitude; and the size of that unit.

    `readings` are shaped (directions, settings, repeats).
    """
    levels = np.abs(readings[:, 0]).mean(axis=1)
    unit = float(levels @ np.abs(modelled) / np.linalg.norm(modelled) ** 2)
    readings = readings / unit
    # Noise that grows with the level would overstate that on the sidelobes.
    single = _noise(readings[levels <= np.median(levels), 0], coherent)
    noise = single / readings.shape[2] ** 0.5
    if coherent:
        values, variances = reference.coherent_field(readings.mean(axis=2))
    else:
        powers = np.mean(readings.real**2, axis=2) - single**2
        values, variances = reference.field_from_levels(np.sqrt(powers.clip(0)))
        # Near a null, the noise's own power is most of what was averaged.
        variances += single**2 / (2 * np.abs(values) ** 2 + single * noise + 1e-300)
    return values, np.minimum(noise * np.sqrt(variances), np.hypot(single, np.abs(values))), noise, unit
