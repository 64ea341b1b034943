"""Measurements, whatever file or device they came from."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from beamctl.core import Complexes, Integers, Reals

Band: TypeAlias = tuple[Reals, Complexes]
"""F frequencies in Hz, and a value for each element at each, shaped (F, N)."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Every element's response to one source, up to a common factor.

    Args:
        run: Its name in reports.
        values: The complex responses, shaped (N,); NaN where one is missing.
        angle_deg: The source's θ, or azimuth, in degrees.
        elevation_deg: Its elevation in degrees.
        frequency_hz: Its frequency in Hz, only if it ran free of the array's own.
        band: If it was swept, the frequencies in Hz, shaped (F,), and the responses there, shaped (F, N).
        measured_at: When it was measured, in seconds since 1970; None counts as now.
        one_at_a_time: Whether each element may have been read with the others merely off, so that they leaked
            into it. Left out, it is taken to be so if the device has states.
        paired: Whether each value is half the difference of two readings, 180° apart.
    """

    run: str
    values: Complexes
    angle_deg: float = 0.0
    elevation_deg: float = 0.0
    frequency_hz: float | None = None
    band: Band | None = None
    measured_at: float | None = None
    one_at_a_time: bool | None = None
    paired: bool = False


@dataclass(frozen=True, eq=False)
class Sweep:
    """The array's output power, in a linear unit, for each row of codes.

    Args:
        run: Its name in reports.
        phase_codes: Shaped (rows, N).
        power: Shaped (rows,).
        gain_codes: Shaped (rows, N); full gain if left out.
        angle_deg: The source's θ in degrees.
        measured_at: When it was measured, in seconds since 1970; None counts as now.
    """

    run: str
    phase_codes: Integers
    power: Reals
    gain_codes: Integers | None = None
    angle_deg: float = 0.0
    measured_at: float | None = None


@dataclass(frozen=True, eq=False)
class Measurements:
    """Anything that `estimate` can use. Add two to join them.

    Args:
        snapshots: Complex responses.
        sweeps: Output powers.
        coupling: |S| between elements, shaped (N, N); NaN for a pair that was not measured.
        phase_states: One phase shifter's complex transmission, shaped (codes,).
        notes: Sentences for the calibration's report.
        read: How each file was understood, and what in it was skipped.
    """

    snapshots: tuple[Snapshot, ...] = ()
    sweeps: tuple[Sweep, ...] = ()
    coupling: Reals | None = None
    phase_states: Complexes | None = None
    notes: tuple[str, ...] = ()
    read: tuple[str, ...] = ()

    def __add__(self, other: "Measurements") -> "Measurements":
        coupling = other.coupling if self.coupling is None else self.coupling
        if self.coupling is not None and other.coupling is not None:
            coupling = np.fmax(self.coupling, other.coupling)
        states = other.phase_states if self.phase_states is None else self.phase_states
        return Measurements(
            self.snapshots + other.snapshots,
            self.sweeps + other.sweeps,
            coupling,
            states,
            self.notes + other.notes,
            self.read + other.read,
        )
