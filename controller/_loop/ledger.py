"""The evidence about the hardware. Only a later measurement of the same part lifts a doubt.

Times are in seconds since 1970, and are those of the measurement. A frequency is named as in the store.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any


class Part(StrEnum):
    """What a measurement can confirm or refute."""

    CHANNELS = "channels"
    """The gains and phases, which a probe or any calibration measures."""
    ANTENNA = "antenna"
    """The positions, coupling and element patterns, which only a scan measures."""


@dataclass(frozen=True)
class Confirmation:
    """When, how warm and on which signal path the calibration at one frequency last held."""

    measured_at: float
    temperature_c: float | None = None
    signal_path: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Doubt:
    """What was found against a part at one frequency. It stands at every frequency where it is not `lifted`.

    Where it was found, a probe does not lift one that `refutes`, so an array at the edge of its bounds does
    not flap.
    """

    part: Part
    reason: str
    measured_at: float
    frequency: str
    refutes: bool = False
    lifted: tuple[str, ...] = ()

    def lifted_at(self, frequency: str, is_lifted: bool = True) -> "Doubt":
        """The same, after a measurement at a frequency."""
        others = set(self.lifted) - {frequency}
        return replace(self, lifted=tuple(sorted(others | {frequency} if is_lifted else others)))

    def implies(self, other: "Doubt") -> bool:
        """Whether whatever lifts it lifts the other too."""
        is_as_strong = self.refutes or not other.refutes
        is_alike = (self.part, self.frequency) == (other.part, other.frequency)
        return is_alike and is_as_strong and set(self.lifted) <= set(other.lifted)


@dataclass(frozen=True)
class Ledger:
    """It keeps no doubt that a later one implies, so it stays small."""

    confirmations: Mapping[str, Confirmation] = field(default_factory=dict)
    doubts: tuple[Doubt, ...] = ()
    latest: float = 0.0
    """The latest time that the daemon has seen."""
    measured_beam: str | None = None
    """Names the beam whose pattern has followed the model since the antenna was refuted."""

    def standing(self, part: Part, frequency: str) -> list[Doubt]:
        """The doubts about a part at a frequency: those that were found there first, and the strongest."""
        doubts = [doubt for doubt in self.doubts if doubt.part == part and frequency not in doubt.lifted]
        return sorted(doubts, key=lambda doubt: (doubt.frequency != frequency, not doubt.refutes))

    def with_doubt(self, doubt: Doubt) -> "Ledger":
        """With one more."""
        kept = tuple(older for older in self.doubts if not doubt.implies(older))
        measured_beam = None if doubt.part == Part.ANTENNA else self.measured_beam
        return replace(self, doubts=(*kept, doubt), measured_beam=measured_beam)

    def with_confirmation(self, frequency: str, confirmation: Confirmation) -> "Ledger":
        """In place of the last one at that frequency. It lifts nothing."""
        return replace(self, confirmations={**self.confirmations, frequency: confirmation})

    def after_probe(self, frequency: str, confirmation: Confirmation) -> "Ledger":
        """After one that passed."""
        if any(
            doubt.refutes and doubt.frequency == frequency
            for doubt in self.standing(Part.CHANNELS, frequency)
        ):
            return self
        return self.with_confirmation(frequency, confirmation)._lifted(Part.CHANNELS, frequency)

    def after_calibration(self, frequency: str, confirmation: Confirmation, is_scan: bool) -> "Ledger":
        """After a live one, which is later than every doubt, whatever the clock says."""
        ledger = self.with_confirmation(frequency, confirmation)._lifted(Part.CHANNELS, frequency)
        return ledger._lifted(Part.ANTENNA, frequency) if is_scan else ledger

    def after_file(self, frequency: str, confirmation: Confirmation, parts: set[Part]) -> "Ledger":
        """After a file that measured some parts. It replaces the calibration that lifted the earlier
        doubts."""
        ledger = self.with_confirmation(frequency, confirmation)
        for part in parts:
            ledger = ledger._lifting(
                part, frequency, lambda doubt: doubt.measured_at <= confirmation.measured_at
            )
        if Part.ANTENNA not in parts:
            ledger = ledger._lifting(Part.ANTENNA, frequency, lambda _: False)
        return ledger

    def _lifted(self, part: Part, frequency: str) -> "Ledger":
        """With no doubt about a part left standing at a frequency."""
        return self._lifting(part, frequency, lambda _: True)

    def seen_again(self, old: Doubt, reason: str) -> "Ledger":
        """With the latest figure in its reason. It keeps its time, but stands again wherever it was
        lifted."""
        again = replace(old, reason=reason, lifted=())
        return replace(self, doubts=tuple(again if doubt == old else doubt for doubt in self.doubts))

    def withdrawn(self, part: Part, earlier: "Ledger") -> "Ledger":
        """With the doubts about a part as they were in an earlier ledger."""
        others = (doubt for doubt in self.doubts if doubt.part != part)
        return replace(self, doubts=(*others, *(doubt for doubt in earlier.doubts if doubt.part == part)))

    def is_as_doubtful(self, other: "Ledger") -> bool:
        """Whether it implies every doubt of another."""
        return all(any(own.implies(doubt) for own in self.doubts) for doubt in other.doubts)

    def _lifting(self, part: Part, frequency: str, is_lifted: Callable[[Doubt], bool]) -> "Ledger":
        doubts = (d.lifted_at(frequency, is_lifted(d)) if d.part == part else d for d in self.doubts)
        return replace(self, doubts=tuple(doubts))
