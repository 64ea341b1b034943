"""What the page may ask for: the daemon's own commands, and a few that take more than one call."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from beamctl.core import BeamctlError, InputError

from .._client.client import Client
from .._client.wire import Plain
from .._schema.validation import Number, Section, Text, validated
from .._sweeps import scan_directions

Call = Callable[..., Plain]

_PASSED_ON = {
    *("capabilities", "status", "view", "drift", "history", "table", "preview", "cancel"),
    *("deploy", "rollback", "tune", "table_remove"),
    *("calibrate", "probe", "measure", "refine", "find", "null"),
}


class _NameTakenError(BeamctlError):
    code = "name_taken"


class _Scan(Section):
    sweep_deg: tuple[Number, Number, Number]
    elevation_sweep_deg: tuple[Number, Number, Number] | None = None
    full: bool = False


class _Proceed(Section):
    job: Text
    instruction: Text


class _Download(Section):
    kind: Literal["json", "csv", "html"]


def carry_out(client: Client, command: str, arguments: Plain, request_id: str | None) -> Plain:
    """The page names each request, so that it can find it among the daemon's jobs, and cancel it."""
    if {"watch", "request_id", "wait"} & set(arguments):
        raise InputError("the console has no such argument")
    call = partial(client.call, request_id=request_id)
    if command in _PASSED_ON:
        return call(command, **arguments)
    if command in _OWN:
        return _OWN[command](call, arguments)
    raise InputError("the console has no such command")


def _scan(call: Call, arguments: Plain) -> Plain:
    keys = validated(_Scan, arguments)
    directions = scan_directions(keys.sweep_deg, keys.elevation_sweep_deg)
    return call("calibrate", angles_deg=directions, full=keys.full)


def _proceed(call: Call, arguments: Plain) -> Plain:
    """A page that lags must not answer the next instruction: that would measure at the wrong angle."""
    keys = validated(_Proceed, arguments)
    if call("job", job=keys.job)["instruction"] != keys.instruction:
        raise InputError("that instruction has been answered already")
    return call("proceed", job=keys.job)


def _table_add(call: Call, arguments: Plain) -> Plain:
    """The daemon replaces a beam of the same name without asking, and the page's list may be old."""
    may_replace = arguments.pop("replace", False)
    name = arguments.get("name")
    if not may_replace and any(beam["name"] == name for beam in call("table")["beams"]):
        raise _NameTakenError("the table has a beam of that name already")
    return call("table_add", **arguments)


def _download(call: Call, arguments: Plain) -> Plain:
    """The deployed beam as the text of a file."""
    from .._handover import beam_file_of
    from .._output.export import exported
    from .._output.page import checked_page

    kind = validated(_Download, arguments).kind
    content = call("export")
    if kind == "html":
        return {"name": "report.html", "text": checked_page(beam_file_of(content, "the daemon's beam"))[0]}
    return {"name": f"beam.{kind}", "text": exported(content, f".{kind}").decode()}


_OWN = {
    "scan": _scan,
    "proceed": _proceed,
    "table_add": _table_add,
    "download": _download,
}
