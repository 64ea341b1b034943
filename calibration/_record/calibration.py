"""A calibration: what was learnt of one array, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamctl.core import Array, Complexes, InputError, States, Uncertainty, same_frequency

from .band import across_band, band_through
from .bounds import uncertainty_after
from .record import Record
from .report import report_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Record):
    """The model b = mixing · s(θ; positions + offsets), and how far the next measurement may lie from it.

    That distance is the norm of the elements' relative errors, after the best common factor.
    """

    def require_array(self, array: Array, name: str | None = None) -> None:
        """Refuse an array that this was not made for.

        Args:
            array: The array as it is configured.
            name: The board's name, if it has one.
        """
        own = self.array
        if len(own) != len(array):
            reason = f"it has {len(own)} elements, not {len(array)}"
        elif (
            own.frequency_hz
            and array.frequency_hz
            and not same_frequency(own.frequency_hz, array.frequency_hz)
        ):
            reason = f"it is for {own.frequency_hz:g} Hz, not {array.frequency_hz:g} Hz"
        elif np.ptp(own.positions - array.positions, axis=0).max() > 2e-3 * max(
            1.0, float(np.ptp(own.positions))
        ):
            reason = "its elements are at other positions"
        elif (len(own.facing) > 1 or len(array.facing) > 1) and not _same_elements(own, array):
            reason = "its elements have another pattern, or face other ways"
        elif name is not None and self.name is not None and name != self.name:
            reason = f"it is for {self.name!r}, not {name!r}"
        elif unmeasured := [n for n in own.failed if n not in array.failed and self.mixing is not None]:
            reason = f"it left out elements {unmeasured}, which are not listed as failed now"
        else:
            return
        raise InputError(f"the calibration belongs to another array: {reason}")

    def apply(
        self, array: Array, stated: Uncertainty, band_hz: tuple[float, float] | None = None
    ) -> tuple[Array, Uncertainty]:
        """The calibrated array, and its uncertainty with measured bounds in place of stated ones.

        Args:
            array: The array as it is configured.
            stated: The bounds that were stated for it.
            band_hz: The beam's band, in Hz, so that what was measured across it is used.
        """
        self.require_array(array)
        model = self.model(array)
        stated = uncertainty_after(self, array, model, stated)
        return across_band(self.band, model, stated, band_hz) if band_hz and self.band else (model, stated)

    def beside(self, others: Sequence["Calibration"]) -> "Calibration":
        """With a `band` from calibrations at other frequencies, unless it has one of its own.

        Args:
            others: Those of the same array.
        """
        return replace(self, band=self.band or band_through(self, others))

    def contradicts(self, other: "Calibration") -> bool:
        """Whether no array could lie within the bounds of both, toward where the other's source was.

        Args:
            other: Another calibration of this array, at the same frequency.
        """
        if self.mixing is None or other.mixing is None:
            return False
        toward = (*other.sources_deg, (0.0, 0.0))[0]
        live = self.model().live & other.model().live
        apart = distance(self.model().response(*toward)[live], other.model().response(*toward)[live])
        room = sum(each.radius * (each.profile[1].max() if each.profile else 1) for each in (self, other))
        return bool(apart > room or set(other.dead) - set(self.model().failed))

    def device_states(self, nominal: States | None) -> States | None:
        """The measured states where there are any, and otherwise the nominal ones.

        Args:
            nominal: The device's nominal states; None if it is continuous.
        """
        if self.states is None:
            return nominal
        if nominal is None:
            return self.states
        if nominal.phase.shape[1] != self.states.phase.shape[1]:
            raise InputError(
                f"the calibration has {self.states.phase.shape[1]} phase states, "
                f"but the hardware has {nominal.phase.shape[1]}"
            )
        if self.states.gain.shape[1] == 1:
            return replace(nominal, phase=self.states.phase, measured=nominal.gain.shape[1] == 1)
        if (nominal.gain.shape[1], nominal.first_gain_code) != (
            self.states.gain.shape[1],
            self.states.first_gain_code,
        ):
            raise InputError("the calibration's gain states are not those of this hardware")
        return self.states

    def report(self) -> dict[str, Any]:
        """What an engineer wants to know, as plain values. A δ that was not measured is None."""
        return report_of(self)


def distance(one: Complexes, other: Complexes) -> float:
    """The norm of the elements' relative errors, after the best common factor."""
    along = abs(np.vdot(one, other)) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300)
    return float(np.sqrt(max(1 - along**2, 0) * len(one)))


def _same_elements(first: Array, second: Array) -> bool:
    return (
        first.pattern.identity == second.pattern.identity
        and first.facing.shape == second.facing.shape
        and np.allclose(first.facing, second.facing)
    )
