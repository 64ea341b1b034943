"""The figures of the hardware that a designer can choose, each of which can be scaled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._model.tolerance import Tolerance
from .._model.uncertainty import Uncertainty
from .._request.states import States
from .._units import to_db

_LARGEST = {
    "gain_db": 20.0,
    "gain_rms_db": 6.0,
    "phase_deg": 180.0,
    "phase_rms_deg": 60.0,
    "state_gain_db": 20.0,
    "state_phase_deg": 180.0,
    "position_wavelengths": 0.25,
    "epsilon": 1e3,
    "coupling_db": 0.0,
    "pattern_error_db": 0.0,
}
_LEVELS = ("coupling_db", "pattern_error_db")
_OF_A_LAYER = ("gain_db", "gain_rms_db", "phase_deg", "phase_rms_deg")
_USUAL = {"gain_db": 0.5, "phase_deg": 3.0}
"""Where a search starts for a tolerance that is not stated. The two do about the same harm."""
_USUAL_STATES = (6, 0.5)


@dataclass(frozen=True, eq=False)
class Hardware:
    """Errors and states."""

    uncertainty: Uncertainty
    states: States | None


@dataclass(frozen=True)
class Allowance:
    """One key of the configuration. `start` is its value there, or a usual one if it is not `stated`."""

    key: str
    start: float
    stated: bool
    put: Callable[[Hardware, float], Hardware]

    @property
    def is_step(self) -> bool:
        """Whether it is the device's resolution, and not an error."""
        return self.key.startswith("hardware.")

    def scaled(self, value: float, factor: float) -> float:
        """A value whose error is that many times as large, written as a person would, and within range."""
        name = self.key.rpartition(".")[2]
        if name == "phase_bits":
            return int(np.clip(value - math.ceil(math.log2(factor) - 1e-9), 1, 16))
        if name in _LEVELS:
            return float(np.clip(round(value + float(to_db(factor)), 2), -300, 0))
        least, most = (0.005, 60.0) if self.is_step else (0.0, _LARGEST[name])
        return float(np.clip(float(f"{value * factor:.3g}"), least, most))

    def without(self, hardware: Hardware) -> Hardware:
        """With this error as small as it can be."""
        return self.put(hardware, self.scaled(self.start, 1e-9))


def allowances_of(hardware: Hardware) -> list[Allowance]:
    """Each error that is stated, gain and phase in any case, and the resolution if its steps are even."""
    own = hardware.uncertainty
    found = []
    if own.gain is not None:
        own = replace(own, gain=None, gain_db=round(float(np.ptp(to_db(own.gain))) / 2, 3))
    for name in _LARGEST:
        value = getattr(own, name)
        stated = value is not None and (value != 0 or name in _LEVELS)
        if stated or (name in _USUAL and getattr(own, name.replace("_", "_rms_")) is None):
            found.append(
                Allowance(f"uncertainty.{name}", value if stated else _USUAL[name], stated, _own(name))
            )
    for index, layer in enumerate(own.shared):
        found += [
            Allowance(f"uncertainty.shared[{index + 1}].{name}", value, True, _shared(index, name))
            for name in _OF_A_LAYER
            if (value := getattr(layer, name))
        ]
    states = hardware.states or States.uniform(*_USUAL_STATES)
    count = states.phase.shape[1]
    steps_db = -np.diff(to_db(states.gain[0]))
    if not states.measured and count & (count - 1) == 0:
        found.append(Allowance("hardware.phase_bits", count.bit_length() - 1, bool(hardware.states), _bits))
        if len(steps_db) and np.ptp(steps_db) < 1e-6 < steps_db[0]:
            step_db = round(float(steps_db[0]), 6)
            put = partial(_gain_step, range_db=round(float(steps_db.sum()), 6))
            found.append(Allowance("hardware.gain_step_db", step_db, bool(hardware.states), put))
    return found


def _own(name: str) -> Callable[[Hardware, float], Hardware]:
    def put(hardware: Hardware, value: float) -> Hardware:
        keys: dict[str, Any] = {name: value} | ({"gain": None} if name == "gain_db" else {})
        return replace(hardware, uncertainty=replace(hardware.uncertainty, **keys))

    return put


def _shared(index: int, name: str) -> Callable[[Hardware, float], Hardware]:
    def put(hardware: Hardware, value: float) -> Hardware:
        layers: list[Tolerance] = list(hardware.uncertainty.shared)
        keys: dict[str, Any] = {name: value}
        layers[index] = replace(layers[index], **keys)
        return replace(hardware, uncertainty=replace(hardware.uncertainty, shared=tuple(layers)))

    return put


def _bits(hardware: Hardware, bits: float) -> Hardware:
    states = hardware.states or States.uniform(*_USUAL_STATES)
    sign = -1 if np.angle(states.phase[0, 1] / states.phase[0, 0]) < 0 else 1
    return replace(hardware, states=replace(states, phase=States.uniform(int(bits), phase_sign=sign).phase))


def _gain_step(hardware: Hardware, step_db: float, range_db: float) -> Hardware:
    states = hardware.states or States.uniform(*_USUAL_STATES)
    return replace(hardware, states=replace(states, gain=States.uniform(1, step_db, range_db).gain))
