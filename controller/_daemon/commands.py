"""The table of wire commands: their arguments, who may give them, and where they run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictStr

from beamctl.calibration import calibration_from_json, calibration_to_json
from beamctl.core import InputError, no_progress

from .. import _replies
from .._client.wire import Plain
from .._controller import Controller, loop_of
from .._loop.caller import Caller
from .._loop.monitor import Monitor
from .._loop.table import MAX_BEAMS, member_name
from .._schema.sections import Azimuth, Elevation, MeasureKeys, NullKeys, RefineKeys, Request, TimingKeys
from .._schema.validation import Flag, Name, Number, Pair, Positive, Section, Text, Whole
from .backup import Backups
from .lock import LONGEST_S, OperatorLock

_Steer = Annotated[Number, Field(ge=-360, le=360)]
_MOST_PARTS = 400
"""Of a calibration file, which may be far larger than one message."""
_LONGEST_SWEEP_NAME = 52
_LONGEST_FILL_NAME = 50
"""With an angle after it, a name must stay within 64 characters."""


class _Preview(Request):
    pattern: Flag = False
    adjust: Flag = False
    model: Flag = False


class _Deploy(Request, TimingKeys):
    name: Name | None = None
    adjust: Flag = False


class _Rollback(Section):
    resynthesise: Flag = False


class _Calibrate(Section):
    angle_deg: Azimuth = 0.0
    angles_deg: tuple[Azimuth | tuple[Azimuth, Elevation], ...] | None = None
    full: Flag = False
    slide_m: tuple[Positive, Positive] | None = None


class _Load(Section):
    content: StrictStr
    part: Annotated[Whole, Field(ge=1)] = 1
    parts: Annotated[Whole, Field(ge=1, le=_MOST_PARTS)] = 1


class _Backup(Section):
    part: Annotated[Whole, Field(ge=1)] | None = None
    copy_id: Text | None = None


class _Tune(Section):
    frequency_hz: Positive


class _Numbered(Section):
    id: Annotated[Whole, Field(ge=1, le=2**62)]


class _History(Section):
    limit: Annotated[Whole, Field(ge=1, le=10_000)] = 50


class _Named(Section):
    name: Name


class _TableAdd(Request):
    name: Name
    sweep_deg: tuple[_Steer, _Steer, Annotated[Number, Field(ge=0.01)]] | None = None
    fill_deg: Pair | tuple[Pair, Pair] | None = None
    crossover_db: Number = -3.0


class _Table(Section):
    codes: Flag = False


class _Lock(Section):
    ttl_s: Annotated[Number, Field(gt=0, le=LONGEST_S)] = 600.0
    note: Name | None = None


class _Unlock(Section):
    force: Flag = False


class _OfJob(Section):
    job: Text


@dataclass(frozen=True)
class Command:
    """`lane` is None for a command that the server answers on the spot. `control` needs a control key."""

    arguments: type[Section]
    lane: Literal["hardware", "synthesis", "records", "lock"] | None
    control: bool = False
    run: Callable[[Caller, Plain], Any] | None = None


def _sweep(name: str, sweep_deg: tuple[float, float, float], keys: Plain, steer_deg: Any) -> dict[str, Plain]:
    """The keys of a beam for each azimuth of a sweep, by name."""
    first, last, step = sweep_deg
    elevation = np.ravel(keys.get("steer_deg", steer_deg))[1:].tolist()
    angles = np.arange(first, last + 1e-9, step).round(6).tolist()
    if not 0 < len(angles) <= MAX_BEAMS or len(name) > _LONGEST_SWEEP_NAME:
        raise InputError(
            f"sweep_deg must be [from, to, step] with 1 to {MAX_BEAMS} angles, "
            f"and its name at most {_LONGEST_SWEEP_NAME} characters"
        )
    return {
        member_name(name, a): {"mainlobe_deg": None}
        | keys
        | {"steer_deg": [a, *elevation] if elevation else a}
        for a in angles
    }


def command_table(controller: Controller, monitor: Monitor, lock: OperatorLock) -> dict[str, Command]:
    """Every command. None of them takes a path."""
    loop = loop_of(controller)
    backups = Backups(loop)

    def committed(caller: Caller) -> Caller:
        """It is too late to cancel a change that has been stored."""
        return replace(caller, progress=no_progress)

    def table_add(caller: Caller, keys: Plain) -> Plain:
        name = keys.pop("name")
        sweep = keys.pop("sweep_deg", None)
        fill = keys.pop("fill_deg", None)
        found: Plain = {}
        if fill is None and "crossover_db" in keys:
            raise InputError("crossover_db goes with fill_deg")
        if fill is None:
            beams = {name: keys} if sweep is None else _sweep(name, sweep, keys, loop.setup.beam.steer_deg)
            unmet = loop.add_beams(caller, {key: loop.planner.request(beam) for key, beam in beams.items()})
        elif sweep is not None or "steer_deg" in keys or len(name) > _LONGEST_FILL_NAME:
            raise InputError(
                "fill_deg takes no sweep_deg or steer_deg, "
                f"and a name of at most {_LONGEST_FILL_NAME} characters"
            )
        else:
            unmet, book = loop.fill_sector(caller, name, keys, fill, keys.pop("crossover_db", -3.0))
            found = {"crossover_db": book.crossover_db, "crossover_deg": book.crossover_deg}
        found |= _replies.table(loop, committed(caller))
        return _replies.unless_unmet(found, unmet, is_set=bool(sweep or fill))

    def table_remove(caller: Caller, keys: Plain) -> Plain:
        loop.remove_beam(caller, keys["name"])
        return _replies.table(loop, committed(caller))

    def track_end(caller: Caller, keys: Plain) -> Plain:
        with loop.turn:
            loop.deployer.end_track()
        return {}

    arrived: list[tuple[str, str]] = []

    def calibration_load(caller: Caller, keys: Plain) -> Plain:
        load = _Load(**keys)
        arrived[:] = arrived if load.part > 1 else []
        if [operator for operator, _ in arrived] != [caller.operator] * (load.part - 1):
            raise InputError("the parts of a calibration must come in turn; send it again")
        arrived.append((caller.operator, load.content))
        if load.part < load.parts:
            return {"part": load.part}
        content = "".join(text for _, text in arrived)
        arrived[:] = []
        return controller.load_calibration(calibration_from_json(content, "the calibration"), caller)

    def calibration_get(caller: Caller, keys: Plain) -> Plain:
        planner = loop.planner
        if planner.calibration is None or planner.calibration_id is None:
            raise InputError("there is no calibration at this frequency")
        content = calibration_to_json(planner.calibration)
        raw = loop.store.raw(planner.calibration_id)
        return {"id": planner.calibration_id, "content": content, "measurements": raw}

    def measurement(caller: Caller, keys: Plain) -> Plain:
        if (found := loop.store.measurement(keys["id"])) is None:
            raise InputError(f"there is no measurement {keys['id']}; `beamctl history` shows them")
        return found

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
        "view": Command(Section, "records", False, lambda caller, keys: _replies.view(loop)),
        "drift": Command(Section, "records", False, lambda caller, keys: _replies.drift(loop, monitor)),
        "table": Command(_Table, "records", False, lambda caller, keys: _replies.table(loop, caller, **keys)),
        "export": Command(Section, "records", False, lambda caller, keys: _replies.beam_file(loop)),
        "backup": Command(_Backup, "records", False, lambda caller, keys: backups.fetch(**keys)),
        "lock": Command(
            _Lock,
            "lock",
            True,
            lambda c, keys: lock.take(c.operator, keys.get("ttl_s", 600.0), keys.get("note")),
        ),
        "unlock": Command(
            _Unlock, "lock", True, lambda c, keys: lock.release(c.operator, keys.get("force", False))
        ),
        "deploy": Command(_Deploy, "hardware", True, lambda caller, keys: controller.deploy(caller, **keys)),
        "track_end": Command(Section, "hardware", True, track_end),
        "rollback": Command(
            _Rollback, "hardware", True, lambda caller, keys: controller.rollback(caller, **keys)
        ),
        "calibrate": Command(
            _Calibrate, "hardware", True, lambda caller, keys: controller.calibrate(caller, **keys)
        ),
        "probe": Command(Section, "hardware", True, lambda caller, keys: controller.probe(caller)),
        "lend": Command(Section, "hardware", True, lambda caller, keys: controller.lend(caller)),
        "reclaim": Command(Section, "hardware", True, lambda caller, keys: controller.reclaim(caller)),
        "measure": Command(MeasureKeys, "hardware", True, lambda c, keys: controller.measure(c, **keys)),
        "refine": Command(RefineKeys, "hardware", True, lambda c, keys: controller.refine(c, **keys)),
        "find": Command(Section, "hardware", True, lambda caller, keys: controller.find(caller)),
        "null": Command(NullKeys, "hardware", True, lambda caller, keys: controller.null(caller, **keys)),
        "echoes": Command(Section, "hardware", True, lambda caller, keys: controller.echoes(caller)),
        "measurement": Command(_Numbered, "records", False, measurement),
        "tune": Command(_Tune, "hardware", True, lambda caller, keys: controller.tune(caller, **keys)),
        "calibration_load": Command(_Load, "hardware", True, calibration_load),
        "calibration_get": Command(Section, "records", False, calibration_get),
        "table_add": Command(_TableAdd, "hardware", True, table_add),
        "table_remove": Command(_Named, "hardware", True, table_remove),
    }
