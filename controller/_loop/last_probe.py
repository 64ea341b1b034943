"""The last reading of the gains. It speaks of any beam, also one that is deployed later."""

from typing import Any

from beamctl.calibration import Snapshot

from .._errors import StorageError
from .log import plain_snapshot, snapshot_from
from .planner import Planner
from .store import Store
from .values import Plan

_FACT = "probed "
"""Followed by the frequency."""


class LastProbe:
    """One for the calibration at each frequency."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._facts = store.facts_beginning(_FACT)

    def readings(self, planner: Planner) -> int:
        """How many a probe has to average, to watch every beam that was measured under this calibration."""
        return int(self._of(planner).get("most_readings", 1))

    def keep(self, planner: Planner, snapshot: Snapshot, readings: int = 1) -> None:
        """Take in the mean of some readings."""
        name = _FACT + planner.setup.frequency_key
        self._facts[name] = plain_snapshot(snapshot) | {
            "calibration_id": planner.calibration_id,
            "readings": readings,
            "most_readings": max(readings, self.readings(planner)),
        }
        try:
            self._store.put_fact(name, self._facts[name])
        except StorageError:
            # Readings are averaged only where a beam was measured, whose certificate must not outlast this.
            if self.readings(planner) > 1:
                raise

    def objection(self, planner: Planner, plan: Plan) -> str | None:
        """What it has against a plan's certificate."""
        seen = self._of(planner)
        return planner.objection(plan, snapshot_from(seen), seen["readings"]) if seen else None

    def _of(self, planner: Planner) -> dict[str, Any]:
        seen = self._facts.get(_FACT + planner.setup.frequency_key, {})
        return seen if seen and seen["calibration_id"] == planner.calibration_id else {}
