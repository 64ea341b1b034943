"""The table of wire commands: their arguments, who may give them, and where they run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from beamctl.core import InputError

from ._caller import Caller
from ._lock import OperatorLock
from ._loop import Controller
from ._monitor import Monitor
from ._planner import Request
from ._schema import Flag, Name, Number, Section, Text, Whole
from ._store import Record

_Angle = Annotated[Number, Field(ge=-180, le=180)]


class _Preview(Request):
    pattern: Flag = False


class _Deploy(Request):
    name: Name | None = None


class _Rollback(Section):
    resynthesise: Flag = False


class _Calibrate(Section):
    angle_deg: _Angle = 0.0
    angles_deg: tuple[_Angle, ...] | None = None
    full: Flag = False


class _History(Section):
    limit: Annotated[Whole, Field(ge=1, le=10_000)] = 50


class _Named(Section):
    name: Name


class _TableAdd(Request):
    name: Name
    sweep_deg: tuple[_Angle, _Angle, Annotated[Number, Field(ge=0.01)]] | None = None


class _Lock(Section):
    ttl_s: Annotated[Number, Field(gt=0, le=7 * 86400)] = 600.0
    note: Name | None = None


class _Unlock(Section):
    force: Flag = False


class _OfJob(Section):
    job: Text


@dataclass(frozen=True)
class Command:
    """`lane` is None for a command that the server answers on the spot. `control` needs a control key."""

    arguments: type[Section]
    lane: Literal["hardware", "synthesis", "records"] | None
    control: bool = False
    run: Callable[[Caller, Record], Any] | None = None


def command_table(controller: Controller, monitor: Monitor, lock: OperatorLock) -> dict[str, Command]:
    """Every command. None of them takes a path."""

    def table(caller: Caller, keys: Record) -> Record:
        shown = ("steer_deg", "sidelobe_db", "met", "margin_db", "wng_db")
        return {
            "beams": [
                {"name": name, "current": beam["basis"] == controller.planner.basis}
                | {k: beam["certificate"][k] for k in shown}
                for name, beam in controller.table.beams.items()
            ]
        }

    def table_add(caller: Caller, keys: Record) -> Record:
        name, sweep = keys.pop("name"), keys.pop("sweep_deg", None)
        beams = {name: keys}
        if sweep is not None:
            first, last, step = sweep
            elevation = np.ravel(keys.get("steer_deg", controller.config.beam.steer_deg))[1:].tolist()
            angles = np.arange(first, last + 1e-9, step).round(6).tolist()
            if not 0 < len(angles) <= 2000 or len(name) > 52:
                raise InputError(
                    "sweep_deg must be [from, to, step] with 1 to 2000 angles, "
                    "and its name at most 52 characters"
                )
            beams = {
                f"{name}{a + 0:+g}": {"mainlobe_deg": None}
                | keys
                | {"steer_deg": [a, *elevation] if elevation else a}
                for a in angles
            }
        with controller.turn:
            planner = controller.planner
            controller.table.add(
                {key: planner.request(beam) for key, beam in beams.items()}, planner, caller.progress
            )
        return table(caller, {})

    def table_remove(caller: Caller, keys: Record) -> Record:
        with controller.turn:
            controller.table.remove(keys["name"])
        return table(caller, {})

    def view(caller: Caller, keys: Record) -> Record:
        planner, deployment = controller.planner, controller.status()["deployment"]
        drawable = deployment is not None and deployment["basis"] == planner.basis
        return {
            "deployment": deployment,
            "pattern": planner.pattern(deployment) if drawable else None,
            "calibration": planner.report,
            "failed": list(controller.config.array.failed),
        }

    return {
        "status": Command(Section, None),
        "capabilities": Command(Section, None),
        "job": Command(_OfJob, None),
        "cancel": Command(_OfJob, None),
        "proceed": Command(_OfJob, None, True),
        "preview": Command(
            _Preview, "synthesis", False, lambda caller, keys: controller.preview(caller, **keys)
        ),
        "history": Command(_History, "records", False, lambda caller, keys: controller.history(**keys)),
        "view": Command(Section, "records", False, view),
        "drift": Command(Section, "records", False, lambda caller, keys: {"samples": list(monitor.drift)}),
        "table": Command(Section, "records", False, table),
        "lock": Command(
            _Lock,
            "records",
            True,
            lambda c, keys: lock.take(c.operator, keys.get("ttl_s", 600.0), keys.get("note")),
        ),
        "unlock": Command(
            _Unlock, "records", True, lambda c, keys: lock.release(c.operator, keys.get("force", False))
        ),
        "deploy": Command(_Deploy, "hardware", True, lambda caller, keys: controller.deploy(caller, **keys)),
        "rollback": Command(
            _Rollback, "hardware", True, lambda caller, keys: controller.rollback(caller, **keys)
        ),
        "calibrate": Command(
            _Calibrate, "hardware", True, lambda caller, keys: controller.calibrate(caller, **keys)
        ),
        "probe": Command(Section, "hardware", True, lambda caller, keys: controller.probe(caller)),
        "table_add": Command(_TableAdd, "hardware", True, table_add),
        "table_remove": Command(_Named, "hardware", True, table_remove),
    }
