"""Snapshots from swept files, with their echoes gated out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import Array, Complexes, InputError

from .._gate import DirectPath, Gate, lead
from .._measurements import Band, Snapshot
from .._record.calibration import Calibration
from .echoes import unseen_echo_notes


def gated_snapshots(
    array: Array, snapshots: Sequence[Snapshot], echo_path_m: float
) -> tuple[list[Snapshot], float]:
    """And the largest share of an echo that is left in them.

    Their sweeps are dropped, since those hold it all.
    """
    gates = []
    sweeps = []
    for snapshot in snapshots:
        if snapshot.band is None:
            raise InputError(
                f"{snapshot.run}: echo_path_m needs a sweep of every element, at the same frequencies; "
                "measure with a sweep, or leave echo_path_m out"
            )
        gates.append(Gate.of(snapshot.band[0], array, echo_path_m, snapshot.run))
        sweeps.append(np.nan_to_num(gates[-1].taken(*snapshot.band, array.frequency_hz or 1)) * array.live)
    leads = [lead(array, each.angle_deg, each.elevation_deg)[0] for each in snapshots]
    strongest = int(np.argmax([np.mean(np.abs(each) ** 2) for each in sweeps]))
    path = DirectPath.found(gates[strongest], sweeps[strongest], leads[strongest])
    found = []
    for snapshot, gate, sweep, ahead in zip(snapshots, gates, sweeps, leads, strict=True):
        assert snapshot.band is not None
        is_whole = np.isfinite(gate.taken(*snapshot.band, array.frequency_hz or 1)).all(axis=0)
        values: Complexes = np.where(is_whole, path.gated(gate, sweep, ahead), np.nan)
        found.append(replace(snapshot, values=values, band=None))
    return found, max(gate.leak() for gate in set(gates))


def with_gate(found: Calibration, echo_path_m: float | None, leak: float, band: Band) -> Calibration:
    """A scan or gains whose measurements were gated. `band` is one of their sweeps, before the gate."""
    found = replace(
        found, echo_path_m=echo_path_m, notes=(*found.notes, *unseen_echo_notes(found.array, band))
    )
    return replace(found, scan_echo_leak=leak) if found.is_scan else replace(found, echo_leak=leak)
