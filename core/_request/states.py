"""The weights that a device can really apply, and the codes that select them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._units import Complexes, Integers, Reals, from_db, require_range


@dataclass(frozen=True)
class Codes:
    """A phase code and a gain code for each element.

    Args:
        phase: The N phase codes.
        gain: The N gain codes.
        off: The elements that are switched off, counted from 1.
    """

    phase: tuple[int, ...]
    gain: tuple[int, ...]
    off: tuple[int, ...] = ()

    def to_dict(self) -> dict[str, list[int]]:
        """Plain values, for JSON or msgpack."""
        return {"phase": list(self.phase), "gain": list(self.gain), "off": list(self.off)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Codes":
        """The inverse of `to_dict`.

        Args:
            values: `phase`, `gain` and `off`, as in a reply's `codes`.
        """
        # MATLAB writes every number as a float.
        lists = [values[name] for name in ("phase", "gain", "off")]
        if not all(isinstance(code, Real) and float(code).is_integer() for codes in lists for code in codes):
            raise InputError("codes must be whole numbers")
        return cls(*(tuple(map(int, codes)) for codes in lists))


Setting: TypeAlias = Codes | Complexes
"""What is written to a device: codes, or weights if it is continuous."""


@dataclass(frozen=True, eq=False)
class States:
    """Element n applies phase[n, phase code] · gain[n, gain code − first_gain_code].

    Both tables are complex, so each setting may disturb the other. A table of one row serves all elements.

    Args:
        phase: The complex factor of each phase code, shaped (N, codes) or (codes,).
        gain: The complex factor of each gain code, shaped likewise.
        first_gain_code: The code of the first column of `gain`.
        can_switch_off: Whether the device can switch an element off.
        measured: Whether the tables were measured. If not, a certificate says that it assumes them.
    """

    phase: Complexes
    gain: Complexes
    first_gain_code: int = 0
    can_switch_off: bool = True
    measured: bool = False

    def __post_init__(self) -> None:
        for name in ("phase", "gain"):
            table = np.atleast_2d(np.asarray(getattr(self, name), dtype=complex))
            if table.ndim != 2 or not table.size or not (np.isfinite(table).all() and table.all()):
                raise InputError(f"the {name} states must be a table of finite, non-zero values")
            object.__setattr__(self, name, table)

    @classmethod
    def uniform(
        cls,
        phase_bits: int,
        gain_step_db: float | None = None,
        gain_range_db: float = 31.5,
        *,
        phase_sign: int = 1,
        can_switch_off: bool = True,
    ) -> "States":
        """Even phase steps, and an attenuator whose code 0 is full gain.

        Args:
            phase_bits: From 1 to 16.
            gain_step_db: The attenuator's step in dB. With none the device is phase-only.
            gain_range_db: The attenuator's range in dB.
            phase_sign: 1 if a larger code leads, and −1 if it lags.
            can_switch_off: Whether the device can switch an element off.
        """
        require_range("phase_bits", phase_bits, 1, 16)
        require_range("gain_range_db", gain_range_db, 0, 120)
        attenuation_db: Reals = np.zeros(1)
        if gain_step_db:
            require_range("gain_step_db", gain_step_db, 0.005, 60)
            attenuation_db = gain_step_db * np.arange(int(gain_range_db / gain_step_db + 1e-9) + 1)
        phase = np.exp(phase_sign * 2j * np.pi * np.arange(2**phase_bits) / 2**phase_bits)
        return cls(phase, from_db(-attenuation_db), can_switch_off=can_switch_off)

    def tables(self, elements: int) -> tuple[Complexes, Complexes]:
        """The phase and gain tables, with a row for each element.

        Args:
            elements: The number of elements.
        """
        if not {len(self.phase), len(self.gain)} <= {1, elements}:
            raise InputError(f"the state tables are not for {elements} elements")
        phase, gain = (
            np.broadcast_to(table, (elements, table.shape[1])) for table in (self.phase, self.gain)
        )
        return phase, gain

    def check(self, codes: Codes, elements: int) -> None:
        """Refuse codes that the device does not have.

        Args:
            codes: The codes to check.
            elements: The number of elements.
        """
        if not len(codes.phase) == len(codes.gain) == elements:
            count = len(codes.gain if len(codes.phase) == elements else codes.phase)
            raise InputError(f"codes for {elements} elements are needed, not {count}")
        require_range("a phase code", codes.phase, 0, self.phase.shape[1] - 1)
        require_range(
            "a gain code", codes.gain, self.first_gain_code, self.first_gain_code + self.gain.shape[1] - 1
        )
        require_range("an element switched off", codes.off, 1, elements)
        if codes.off and not self.can_switch_off:
            raise InputError("this device cannot switch an element off")

    def realise(self, codes: Codes) -> Complexes:
        """The weights that codes apply.

        Args:
            codes: Codes for N elements.
        """
        rows = np.arange(len(codes.phase))
        self.check(codes, len(rows))
        phase, gain = self.tables(len(rows))
        weights = phase[rows, codes.phase] * gain[rows, np.subtract(codes.gain, self.first_gain_code)]
        return np.where(np.isin(rows + 1, codes.off), 0, weights)

    def full_scale(self, weights: Complexes) -> Complexes:
        """The weights scaled so that the one nearest its element's limit just reaches it.

        Args:
            weights: Complex weights, shaped (N,).
        """
        self.tables(len(weights))
        limits = np.abs(self.gain).max(axis=1) * np.abs(self.phase).mean(axis=1)
        return np.asarray(weights / (np.abs(weights) / limits).max())

    def round(self, weights: Complexes) -> Codes:
        """The nearest codes to weights as they stand.

        A zero weight is switched off where that is possible.

        Args:
            weights: Complex weights, shaped (N,).
        """
        phase, gain = self.tables(len(weights))
        rows = np.arange(len(weights))
        phase_magnitude = np.abs(self.phase).mean(axis=1)
        gain_magnitudes = np.abs(self.gain)
        turns = self.phase / np.abs(self.phase)
        for _ in range(2):
            gains: Integers = np.abs(gain_magnitudes - (np.abs(weights) / phase_magnitude)[:, None]).argmin(
                axis=1
            )
            phases = (turns * (gain[rows, gains] * weights.conj())[:, None]).real.argmax(axis=1)
            phase_magnitude = np.abs(phase[rows, phases])
        off = (np.flatnonzero(weights == 0) + 1).tolist() if self.can_switch_off else []
        return Codes(tuple(phases.tolist()), tuple((gains + self.first_gain_code).tolist()), tuple(off))
