"""The ledger as the state folder keeps it, and as versions 1 to 3 of the folder did."""

from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from .ledger import Confirmation, Doubt, Ledger, Part
from .store import Store

_FACT = "ledger"
_LEDGER = TypeAdapter(Ledger)
_OLD_FACT = "standing"
"""Followed by the frequency."""
_OLD_PATTERN_FINDING = "the measured pattern is"


def ledger_facts(ledger: Ledger) -> dict[str, Any]:
    """What to put into the store."""
    return {_FACT: _LEDGER.dump_python(ledger, mode="json")}


def stored_ledger(store: Store) -> Ledger:
    """An empty one for a new folder."""
    if (plain := store.fact(_FACT)) is not None:
        return _LEDGER.validate_python(plain)
    facts = store.facts_beginning(_OLD_FACT)
    standings = {name.removeprefix(_OLD_FACT).strip(): standing for name, standing in facts.items()}
    return _LEDGER.validate_python(ledger_facts(_converted(standings, store.fact("alarm")))[_FACT])


def _converted(standings: dict[str, Any], alarm_at: float | None) -> Ledger:
    """Each frequency had one doubt at most, and the `alarm` was the time of the last at any frequency."""
    confirmations = {
        frequency: Confirmation(float(old["verified_at"]), old.get("temperature_c"), old.get("signal_path"))
        for frequency, old in standings.items()
    }

    def confirmed_since(time: float) -> set[str]:
        return {frequency for frequency, each in confirmations.items() if each.measured_at >= time}

    doubts = []
    for frequency, old in standings.items():
        if reason := old.get("doubt"):
            time = old.get("doubted_at") or old["verified_at"]
            lifted = tuple(sorted(confirmed_since(time) - {frequency}))
            doubt = Doubt(Part.CHANNELS, reason, time, frequency, old.get("failed", False), lifted)
            doubts.append(doubt)
            if reason.startswith(_OLD_PATTERN_FINDING):
                doubts.append(replace(doubt, part=Part.ANTENNA, lifted=()))
    if alarm_at and confirmations:
        # Its cause was not kept, nor where it arose.
        newest = max(confirmations, key=lambda frequency: confirmations[frequency].measured_at)
        reason = "a check of the array has failed since this calibration last held"
        doubts.append(
            Doubt(Part.CHANNELS, reason, alarm_at, newest, lifted=tuple(sorted(confirmed_since(alarm_at))))
        )
    latest = max((old.get("latest", 0.0) for old in standings.values()), default=0.0)
    return Ledger(confirmations, tuple(doubts), latest)
