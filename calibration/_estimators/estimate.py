"""From measurements of any kind to one calibration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import (
    Array,
    Complexes,
    FrequencyMatch,
    InputError,
    Progress,
    Reals,
    States,
    no_progress,
    require_range,
    same_frequency,
    to_db,
)

from .._measurements import Measurements, Snapshot, Sweep
from .._record.bounds import SCAN_INSTEAD
from .._record.calibration import Calibration
from .._record.record import with_fit
from .._record.source import with_source
from .agreement import with_confirmed_gains
from .angles import estimate_angles
from .band import measured_band
from .bound import with_whole_bound
from .coverage import LEAST_ANGLES, directions_of, measured_azimuths, on_the_cut
from .dates import dated
from .gains import estimate_gains
from .gating import gated_snapshots, with_gate
from .mistakes import require_our_conventions, require_repeats, require_useful
from .power import PowerFit, fit_powers, sweep_weights
from .reading import calibration_from
from .renewal import keeping, scan_holds_at
from .statistics import relative_distance

_STRONGEST_COUPLING = 0.6
"""The norm of |S|. Beyond it, waves that pass through several elements outweigh the direct one."""


def estimate(
    array: Array,
    measurements: Measurements,
    states: States | None = None,
    *,
    confidence: float = 0.99,
    repeatability_percent: float = 2.0,
    drift_percent: float = 0.0,
    source_distance_m: float | None = None,
    conducted: bool = False,
    echo_path_m: float | None = None,
    previous: Calibration | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """All that the measurements determine, with a bound that covers the next one.

    Args:
        array: The array as it was designed.
        measurements: What was measured.
        states: The device's nominal states; tables of codes need them.
        confidence: The probability that the bound covers the next measurement.
        repeatability_percent: The rms error of an element that is assumed if there is only one run, in per
            cent.
        drift_percent: The rms error of an element that is added to the bound as room to drift, in per cent.
        source_distance_m: From the array's centre to the source, in metres. Left out, it is taken to be far.
        conducted: Whether the signal came through cables, the same to every element.
        echo_path_m: The least that any echo travels further than the direct path. Each sweep is then gated.
        previous: An earlier scan of this array, whose patterns and coupling are kept under the new gains.
        progress: Told of each step.
    """
    require_range("confidence", confidence, 0.5, 0.999999)
    base = with_source(
        Calibration(array=array, method="parts", confidence=confidence), source_distance_m, conducted
    )
    found = base if previous is None else _on_scan(base, previous)
    if measurements.phase_states is not None:
        found = _with_states(found, measurements.phase_states, states)
    if any(len(snapshot.values) != len(array) for snapshot in measurements.snapshots):
        raise InputError(f"a measurement does not have the array's {len(array)} elements")
    notes = [*measurements.notes, *found.notes]
    if measurements.snapshots or measurements.sweeps:
        bands = [each.band for each in measurements.snapshots if each.band is not None]
        measurements, echo_leak = _gated(array, measurements, None if conducted else echo_path_m)
        main = _from_signals(
            replace(found, notes=()), measurements, states, repeatability_percent / 100, progress
        )
        leaks = _one_at_a_time(measurements, states)
        main = replace(main, scan_one_at_a_time=leaks) if main.is_scan else replace(main, one_at_a_time=leaks)
        if echo_leak < 1:
            main = with_gate(
                main, echo_path_m, echo_leak, max(bands, key=lambda band: np.nanmean(abs(band[1])))
            )
        main = replace(main, paired=any(snapshot.paired for snapshot in measurements.snapshots))
        found = with_whole_bound(with_confirmed_gains(main, previous, drift_percent), drift_percent)
        notes += found.notes
    elif previous is not None or (measurements.coupling is None and found.states is None):
        raise InputError("there are no measurements to estimate from")
    if previous is not None and (back := sorted(set(previous.dead) - set(found.model().failed))):
        raise InputError(
            f"element {back[0]} was dead in the earlier scan, so its pattern is not known; scan again"
        )
    if measurements.coupling is not None:
        found = _with_coupling(found, measurements.coupling)
    require_useful(found)
    return replace(found, notes=tuple(notes), nominal_states=states)


def _gated(array: Array, measurements: Measurements, echo_path_m: float | None) -> tuple[Measurements, float]:
    """With the share of an echo that is left in them."""
    if echo_path_m is None:
        return measurements, 1.0
    if measurements.sweeps:
        raise InputError("echo_path_m needs complex sweeps, and cannot gate a table of powers; leave it out")
    snapshots, leak = gated_snapshots(array, measurements.snapshots, echo_path_m)
    return replace(measurements, snapshots=tuple(snapshots)), leak


def _one_at_a_time(measurements: Measurements, states: States | None) -> bool | None:
    """None if the snapshots do not say, and the device has no elements to switch off."""
    flags = {snapshot.one_at_a_time for snapshot in measurements.snapshots}
    if True in flags or (None in flags and states is not None):
        return True
    return None if None in flags else False


def _on_scan(base: Calibration, previous: Calibration) -> Calibration:
    previous.require_array(base.array)
    if previous.sector_deg is None:
        raise InputError("the earlier calibration is not a scan: it has no patterns or coupling to keep")
    return keeping(replace(base, frequency_hz=previous.frequency_hz), previous)


def _from_signals(
    base: Calibration,
    measurements: Measurements,
    states: States | None,
    repeatability: float,
    progress: Progress,
) -> Calibration:
    """From snapshots, and from sweeps, each of which is worth a snapshot unless it is ambiguous."""
    array = base.array
    snapshots = on_the_cut(array, measurements.snapshots)
    sweeps, aborted = complete_sweeps(measurements.sweeps, array)
    notes = [f"{name} was cut short, and is left out" for name in aborted]
    fits = []
    for index, sweep in enumerate(sweeps):
        progress("fitting powers", index / len(sweeps))
        fits.append(fit_powers(sweep_weights(sweep, base.device_states(states))[:, array.live], sweep.power))
        if fits[-1].dropped:
            notes.append(f"{sweep.run}: {fits[-1].dropped} gross outliers are left out")
    ambiguous = any(fit.rivals for fit in fits)
    if not snapshots and (ambiguous or len(fits) == 1):
        found = _from_one_sweep(base, sweeps, fits)
    else:
        if ambiguous:
            notes.append("the power tables are ambiguous, and are left out")
        for sweep, fit in zip(sweeps, [] if ambiguous else fits, strict=False):
            values = np.full(len(array), np.nan, dtype=complex)
            values[array.live] = fit.reading.values * np.sqrt(sweep.power.max())
            snapshots.append(Snapshot(sweep.run, values, sweep.angle_deg, measured_at=sweep.measured_at))
        found = _from_snapshots(base, snapshots, repeatability, progress)
        if fits:
            # Sweeps that share their codes share their misfit, which their scatter does not show.
            misfit = float(np.median([fit.reading.epsilon(base.confidence) for fit in fits]))
            found = replace(found, radius=max(found.radius, misfit))
    if measurements.sweeps:
        found = replace(found, findings=found.findings | {"aborted_runs": aborted, "ambiguous": ambiguous})
    return replace(found, notes=(*notes, *found.notes))


def complete_sweeps(sweeps: Sequence[Sweep], array: Array) -> tuple[list[Sweep], list[str]]:
    """The sweeps that ran to their end, and the names of those under half the longest."""
    needed = max(4 * int(array.live.sum()), max((len(sweep.power) for sweep in sweeps), default=0) // 2)
    complete = [sweep for sweep in sweeps if len(sweep.power) >= needed]
    if sweeps and not complete:
        raise InputError(
            f"{sweeps[0].run}: {len(sweeps[0].power)} powers, where {needed} are needed; "
            "was the sweep aborted?"
        )
    return complete, [sweep.run for sweep in sweeps if len(sweep.power) < needed]


def _from_snapshots(
    base: Calibration, snapshots: list[Snapshot], repeatability: float, progress: Progress
) -> Calibration:
    require_our_conventions(base, snapshots)
    if len(measured_azimuths(directions_of(snapshots))) >= LEAST_ANGLES:
        if base.sector_deg is not None:
            raise InputError("these measurements are a scan themselves; leave the earlier one out")
        found = estimate_angles(base, snapshots, progress)
        # A scan needs every angle, so it is as old as the first.
        return dated(replace(found, band=measured_band(found, snapshots)), snapshots, min)
    require_repeats(base, snapshots)
    found = estimate_gains(base, snapshots, repeatability)
    frequencies = [snapshot.frequency_hz for snapshot in snapshots if snapshot.frequency_hz]
    if frequencies and not same_frequency(max(frequencies), min(frequencies), FrequencyMatch.SOURCE):
        raise InputError(
            f"the runs were measured at {min(frequencies):g} to {max(frequencies):g} Hz; use one source"
        )
    for frequency_hz in frequencies:
        if not scan_holds_at(base, frequency_hz):
            raise InputError(
                f"the runs were measured at {frequency_hz:g} Hz, "
                f"but the scan at {base.scan_frequency_hz:g} Hz"
            )
    return replace(found, frequency_hz=float(np.median(frequencies)) if frequencies else base.frequency_hz)


def _from_one_sweep(base: Calibration, sweeps: list[Sweep], fits: list[PowerFit]) -> Calibration:
    """The sweep nearest broadside, with a bound wide enough for every answer that fits."""
    index = min(range(len(sweeps)), key=lambda i: abs(sweeps[i].angle_deg))
    sweep = sweeps[index]
    fit = fits[index]
    found = calibration_from(fit.reading, sweep.angle_deg, replace(base, method="power"))
    best = fit.reading.values
    rivals = fit.rivals + [
        other.reading.values for s, other in zip(sweeps, fits, strict=True) if s.angle_deg == sweep.angle_deg
    ]
    apart = max(relative_distance(rival, best, np.abs(best) + 1e-9) for rival in rivals)
    notes = [f"only {sweep.run} is used"] if len(sweeps) > 1 else []
    if fit.rivals:
        notes.append(
            f"the table is ambiguous: {len(fit.rivals) + 1} sets of gains fit it equally well, "
            "as with linear ramps, "
            "and the bound spans them all; measure with random codes"
        )
    found = with_fit(
        found, amplitude_misfit_db=float(to_db(fit.amplitude_rms)), amplitude_freedom=fit.freedom
    )
    radius = min(fit.reading.epsilon(base.confidence) + apart, 1e6)
    return dated(replace(found, radius=radius, notes=tuple(notes)), [sweep], max)


def _with_states(found: Calibration, transmission: Complexes, nominal: States | None) -> Calibration:
    count = len(transmission)
    if nominal is not None and nominal.phase.shape[1] != count:
        raise InputError(f"{count} phase states were measured, but the hardware has {nominal.phase.shape[1]}")
    if not transmission.all():
        raise InputError("a phase state passes nothing")
    ramp = np.exp(2j * np.pi * np.arange(count) / count)
    sign = 1 if abs(transmission @ ramp.conj()) >= abs(transmission @ ramp) else -1
    common = (transmission * ramp ** (-sign)).mean()
    table = transmission / (np.abs(transmission).mean() * np.exp(1j * np.angle(common)))
    errors_deg = np.degrees(np.angle(table * ramp ** (-sign)))
    loss_db = -to_db(transmission)
    return replace(
        found,
        states=States(table, np.ones(1, dtype=complex), can_switch_off=False, measured=True),
        assumes=(*found.assumes, "every element's phase shifter has the states of the one that was measured"),
        notes=("the phase falls as the code rises; the measured states allow for it",) if sign < 0 else (),
        findings=found.findings
        | {
            "phase_sign": sign,
            "phase_rms_deg": float(errors_deg.std()),
            "loss_db": [float(loss_db.min()), float(loss_db.max())],
        },
    )


def _with_coupling(found: Calibration, coupling: Reals) -> Calibration:
    apart = ~np.eye(len(coupling), dtype=bool)
    magnitudes = np.nan_to_num(coupling) * apart
    if (norm := np.linalg.norm(magnitudes, 2)) > _STRONGEST_COUPLING and found.sector_deg is None:
        first, second = np.add(np.unravel_index(magnitudes.argmax(), magnitudes.shape), 1)
        raise InputError(
            f"coupling is {to_db(magnitudes.max()):.2f} dB between elements {first} and {second} "
            f"(δ₃ = {norm:.2f}): {SCAN_INSTEAD}"
        )
    unknown = int((np.isnan(coupling) & apart).sum() // 2)
    return replace(found, coupling=coupling, findings=found.findings | {"unmeasured_pairs": unknown})
