"""Named beams, synthesised ahead of time."""

import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from beamctl.core import Angle, Codebook, InputError, Progress, Result, Span, codebook

from .._schema.sections import Request
from .caller import Caller, watched
from .planner import Planner
from .set_aside import SetAside
from .store import Store
from .values import Plan

MAX_BEAMS = 2000
"""A beam for every degree of a 45° square. All are held in memory, and renewed after each calibration."""
_ANGLES = r"[+-][\d.]+(e-\d+)?(,[+-][\d.]+)?"


def member_name(name: str, angle_deg: Angle) -> str:
    """Of one beam of a sweep or a codebook, such as scan+10 or grid-12.5,+8."""
    angles = angle_deg if isinstance(angle_deg, tuple) else (angle_deg,)
    return name + ",".join(f"{angle + 0:+g}" for angle in angles)


class BeamTable:
    """Held in memory, so that switching beams reads no disk. A stored beam is proven at its first use."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._changing = threading.Lock()
        self._beams = store.beams()

    def add(self, requests: Mapping[str, Request], planner: Planner, caller: Caller) -> dict[str, Plan]:
        """Synthesise beams, keep those that are met, and give the others."""
        if len(self._beams.keys() | requests.keys()) > MAX_BEAMS:
            raise InputError(f"the table holds at most {MAX_BEAMS} beams")
        plans = {
            name: planner.plan(requests[name], progress=tell) for name, tell in in_turn(requests, caller)
        }
        return self._keep(plans, caller)

    def fill(
        self,
        name: str,
        keys: Mapping[str, Any],
        span_deg: Span,
        crossover_db: float,
        planner: Planner,
        caller: Caller,
    ) -> tuple[dict[str, Plan], Codebook]:
        """The same for a codebook, which replaces the set of that name."""
        plans: dict[Angle, Plan] = {}

        def make(angle: Angle) -> Result:
            caller.give_way()
            request = planner.request({"mainlobe_deg": None, **keys, "steer_deg": angle})
            if request.cover or request.shape != "pencil":
                raise InputError("a sector is filled with pencil beams")
            plans[angle] = planner.plan(request, progress=watched(caller, member_name(name, angle)))
            return plans[angle].result

        old = self._members(name)
        book = codebook(planner.array, span_deg, crossover_db, make, MAX_BEAMS - len(self._beams) + len(old))
        return self._keep({member_name(name, angle): plans[angle] for angle in book.beams}, caller, old), book

    def _keep(self, plans: dict[str, Plan], caller: Caller, replaced: Iterable[str] = ()) -> dict[str, Plan]:
        met = {name: plan for name, plan in plans.items() if plan.certificate.met or plan.request.allow_unmet}
        if met:
            with caller.permit():
                self._put(dict.fromkeys(replaced) | met)
        return {name: plan for name, plan in plans.items() if name not in met}

    def remove(self, name: str, caller: Caller) -> None:
        """Forget a beam; or, if none has that name, the set that does."""
        if name in self._beams or not (names := self._members(name)):
            self._known(name)
            names = [name]
        with caller.permit():
            self._put(dict.fromkeys(names))

    def _members(self, name: str) -> list[str]:
        return [each for each in self._beams if re.fullmatch(re.escape(name) + _ANGLES, each)]

    def plan(self, name: str, planner: Planner, progress: Progress) -> Plan:
        """A beam on the planner's basis; synthesised again only if that has changed."""
        plan = self._known(name)
        if plan.basis == planner.basis:
            return self._proven(name, plan, planner, progress)
        plan = planner.plan(plan.request, progress=progress)
        self._put({name: plan})
        return plan

    def listed(self, planner: Planner, caller: Caller) -> dict[str, Plan]:
        """Every beam, with those on the planner's basis proven. Any thread may ask."""
        beams = self.plans()
        stored = [name for name, plan in beams.items() if plan.unproven and plan.basis == planner.basis]
        for name, progress in in_turn(stored, caller):
            beams[name] = self._proven(name, beams[name], planner, progress)
        return beams

    def renew(self, planner: Planner, caller: Caller) -> list[str]:
        """Bring every beam to the planner's basis, and name those that can no longer be met."""
        unmet = []
        for name, progress in in_turn(self._beams, caller):
            try:
                if not self.plan(name, planner, progress).certificate.met:
                    unmet.append(name)
            except InputError:
                unmet.append(name)
        return unmet

    def plans(self) -> dict[str, Plan]:
        """Its beams as they are held, proven or not."""
        return dict(self._beams)

    def take_back(self, waiting: SetAside) -> None:
        """Put measured beams in the place of their own requests' other answers."""
        found = {name: waiting.plan_for(name, plan.request) for name, plan in self._beams.items()}
        self._put({name: plan for name, plan in found.items() if plan is not None})

    def restate(self, name: str | None, old: Plan, new: Plan) -> None:
        """Replace a beam by its measured or refined form, unless it has been changed since it was `old`."""
        held = self._beams.get(name or "")
        if name and held is not None and held.fingerprint == old.fingerprint:
            self._put({name: new})

    def _proven(self, name: str, plan: Plan, planner: Planner, progress: Progress) -> Plan:
        try:
            proven = planner.recertify(plan, progress)
        except InputError as error:
            return replace(plan, unproven=f"beam {name!r} cannot be certified: {error}")
        with self._changing:
            if self._beams.get(name) is plan is not proven:
                self._beams = self._beams | {name: proven}
        return proven

    def _known(self, name: str) -> Plan:
        if name not in self._beams:
            raise InputError(f"no beam is named {name!r}; `beamctl table list` shows them")
        return self._beams[name]

    def _put(self, plans: Mapping[str, Plan | None]) -> None:
        with self._changing:
            self._store.put_beams(plans)
            self._beams = {name: plan for name, plan in {**self._beams, **plans}.items() if plan is not None}


def in_turn(beams: Iterable[str], caller: Caller) -> Iterator[tuple[str, Progress]]:
    """Each name with its progress. Between them, other work may go first."""
    names = list(beams)
    for index, name in enumerate(names):
        caller.give_way()
        yield name, watched(caller, name, index / len(names))
