"""The evidence about the hardware. Only a later measurement of the same part lifts a doubt.

Times are in seconds since 1970, and are those of the measurement. A frequency is named as in the store.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

_KEPT_PATHS = 20


class Part(StrEnum):
    """What a measurement can confirm or refute."""

    CHANNELS = "channels"
    """The gains and phases, which a probe or any calibration measures."""
    STATES = "states"
    """What each code does, which a calibration measures only if it has no states to keep."""
    ANTENNA = "antenna"
    """The positions, coupling and element patterns, which only a scan measures."""
    SOURCE = "source"
    """Where the source stands, which a probe that passes shows, and an operator can state."""


@dataclass(frozen=True)
class Confirmation:
    """When, how warm and on which signal path the calibration at one frequency last held."""

    measured_at: float
    temperature_c: float | None = None
    signal_path: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class FormerPath:
    """A signal path, and when the daemon last ran on it."""

    until: float
    signal_path: Mapping[str, Any]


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
    spared: str | None = None
    """Names the beam whose own pattern has followed the model since."""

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
    former_paths: tuple[FormerPath, ...] = ()
    """The oldest first."""
    signal_path: Mapping[str, Any] | None = None
    """The one on which the daemon last ran."""

    def standing(self, part: Part, frequency: str) -> list[Doubt]:
        """The doubts about a part at a frequency: those that were found there first, and the strongest."""
        doubts = [doubt for doubt in self.doubts if doubt.part == part and frequency not in doubt.lifted]
        return sorted(doubts, key=lambda doubt: (doubt.frequency != frequency, not doubt.refutes))

    def with_doubt(self, doubt: Doubt) -> "Ledger":
        """With one more."""
        kept = tuple(older for older in self.doubts if not doubt.implies(older))
        return replace(self, doubts=(*kept, doubt)).sparing(doubt.part, None)

    def sparing(self, part: Part, beam: str | None) -> "Ledger":
        """With one beam exempt from the doubts about a part, or none."""
        doubts = (replace(doubt, spared=beam) if doubt.part == part else doubt for doubt in self.doubts)
        return replace(self, doubts=tuple(doubts))

    def on_path(self, signal_path: Mapping[str, Any]) -> "Ledger":
        """At a start, with the hardware as it is configured now."""
        before = self.signal_path
        if before is None and self.confirmations:
            before = max(self.confirmations.values(), key=lambda each: each.measured_at).signal_path
        former = self.former_paths
        if before is not None and before != signal_path:
            former = (*former, FormerPath(self.latest, before))
        if len(former) > _KEPT_PATHS:
            former = (FormerPath(former[1].until, {"signal path": "unknown"}), *former[2:])
        return replace(self, former_paths=former, signal_path=signal_path)

    def path_at(self, time: float) -> Mapping[str, Any] | None:
        """That of a measurement. One made after the daemon last ran on a path is taken to be of the next."""
        return next((each.signal_path for each in self.former_paths if time <= each.until), self.signal_path)

    def own_doubt(self, frequency: str) -> Doubt | None:
        """The strongest about the channels that was found at a frequency, and stands."""
        standing = self.standing(Part.CHANNELS, frequency)
        return next((doubt for doubt in standing if doubt.frequency == frequency), None)

    def with_confirmation(self, frequency: str, confirmation: Confirmation) -> "Ledger":
        """In place of the last one at that frequency. It lifts nothing."""
        return replace(self, confirmations={**self.confirmations, frequency: confirmation})

    def lifted(self, part: Part, frequency: str, measured_at: float = math.inf) -> "Ledger":
        """After a part's model at a frequency is replaced by one of that time. Later doubts stand again."""
        doubts = (
            doubt.lifted_at(frequency, doubt.measured_at <= measured_at) if doubt.part == part else doubt
            for doubt in self.doubts
        )
        return replace(self, doubts=tuple(doubts))

    def seen_again(self, old: Doubt, reason: str) -> "Ledger":
        """With the latest figure in its reason. It keeps its time, and stands again everywhere."""
        again = replace(old, reason=reason, lifted=())
        return replace(self, doubts=tuple(again if doubt == old else doubt for doubt in self.doubts))

    def withdrawn(self, part: Part, earlier: "Ledger") -> "Ledger":
        """With the doubts about a part as they were in an earlier ledger."""
        others = (doubt for doubt in self.doubts if doubt.part != part)
        return replace(self, doubts=(*others, *(doubt for doubt in earlier.doubts if doubt.part == part)))

    def is_as_doubtful(self, other: "Ledger") -> bool:
        """Whether it implies every doubt of another."""
        return all(any(own.implies(doubt) for own in self.doubts) for doubt in other.doubts)
