"""Measured beams that wait at their frequency while the array is tuned to another."""

from collections.abc import Iterable

from .._schema.sections import Request
from .planner import Planner
from .store import Store
from .values import Plan

_FACT = "measured "
"""Followed by the frequency."""


def set_aside(store: Store, planner: Planner, plans: Iterable[tuple[str | None, Plan]]) -> None:
    """Keep those that are measured, each under its name in the table, in place of any kept before."""
    kept = [[name, plan.record()] for name, plan in plans if plan.evidence and plan.basis == planner.basis]
    store.put_fact(_FACT + planner.setup.frequency_key, kept)


class SetAside:
    """Those that still hold under a planner. Each is to be proven again."""

    def __init__(self, store: Store, planner: Planner) -> None:
        kept = store.fact(_FACT + planner.setup.frequency_key) or []
        self._plans = {name: Plan.from_dict(plain) for name, plain in kept if plain["basis"] == planner.basis}

    def plan_for(self, name: str | None, request: Request) -> Plan | None:
        """That of a beam of the table, or else of the deployed beam, unless it has been changed since."""
        plan = self._plans.get(name)
        return plan if plan is not None and plan.request == request else None
