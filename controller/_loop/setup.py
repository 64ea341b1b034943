"""What the loop needs to know of a configuration."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from beamctl.core import Array, InputError, States, Uncertainty, manifold_fingerprint, require_range

from .._schema.sections import BeamKeys, CalibrationKeys, MonitorKeys

_ROUNDING = 1e-5
"""Of a frequency, as a folder has always recorded it."""
_BASIS = (
    "({calibration_id}, Uncertainty(gain_db={u.gain_db}, gain={u.gain}, phase_deg={u.phase_deg}, "
    "position_wavelengths={u.position_wavelengths}, coupling_db={u.coupling_db}, epsilon={u.epsilon}, "
    "residual=Residual(radius=None, profile=None, tolerance=None, stray=None, coupling=None, level=1.0, "
    "sector_deg=None, confidence=None, measured=frozenset(), assumes=(), not_covered=())), {elements})"
)
"""Part of the stored format: change a letter, and users' table beams are all remade. It follows no class.
A new fact is appended to it, and only when that fact is set."""
_LATER_BOUNDS = (
    *("pattern_error_db", "reflection_db", "gain_rms_db", "phase_rms_deg"),
    *("state_gain_db", "state_phase_deg", "isolation_db"),
)

SIMULATED = "simulated array"
"""The part of a signal path that names the simulator's hidden errors."""


@dataclass(frozen=True, eq=False)
class Setup:
    """One array on one driver. `states` are the nominal ones, and `beam` holds the defaults of a request."""

    name: str | None
    driver: str
    array: Array
    uncertainty: Uncertainty
    states: States | None
    beam: BeamKeys
    calibration: CalibrationKeys
    monitor: MonitorKeys
    signal_path: Mapping[str, Any]
    """The keys that say which hardware this is, and what codes do to it."""
    array_at: Callable[[float], Array] | None = None
    frequency_key: str = ""
    """Names the array's frequency in the store. It is empty for the one with which the folder began."""

    def at(self, frequency_hz: float, first_hz: float) -> "Setup":
        """The same hardware at a frequency, in a folder that began with `first_hz`."""
        own_hz = self.array.frequency_hz or frequency_hz
        frequency_key = "" if abs(frequency_hz / first_hz - 1) < _ROUNDING else f"{frequency_hz:.6g}"
        if abs(frequency_hz / own_hz - 1) < _ROUNDING:
            return replace(self, frequency_key=frequency_key)
        if self.array_at is None:
            raise InputError("this configuration has one frequency alone")
        require_range("frequency_hz", frequency_hz, own_hz / 4, own_hz * 4)
        shift = self.uncertainty.position_wavelengths
        stated = replace(self.uncertainty, position_wavelengths=shift and shift * frequency_hz / own_hz)
        return replace(
            self, array=self.array_at(frequency_hz), uncertainty=stated, frequency_key=frequency_key
        )

    def basis(self, calibration_id: int | None, beside: Sequence[int] = ()) -> str:
        """Names all that a certificate rests on, under a calibration and those `beside` it in frequency."""
        text = _BASIS.format(
            calibration_id=calibration_id, u=self.uncertainty, elements=manifold_fingerprint(self.array)
        )
        for name in _LATER_BOUNDS:
            if (bound := getattr(self.uncertainty, name)) is not None:
                text += f", {name}={bound}"
        for layer in self.uncertainty.shared:
            sizes = layer.gain_db, layer.gain_rms_db, layer.phase_deg, layer.phase_rms_deg
            text += f", shared={sizes} by {layer.groups}"
        if self.frequency_key:
            text += f", at {self.frequency_key}"
        if beside:
            text += f", beside {list(beside)}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def is_simulated(signal_path: Mapping[str, Any] | None) -> bool:
    """Whether it is that of the `sim` driver."""
    return SIMULATED in (signal_path or {})
