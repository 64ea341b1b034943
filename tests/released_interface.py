"""The public interface as plain values, so that a release can be recorded and later ones held to it.

To record a release, run `python tests/released_interface.py tests/released/COMMIT` once.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import click
import msgpack
import released_requests
import released_results
import zmq
from support import LINE, LOOPBACK, STEPS, wait_until

from beamctl.calibration import save_calibration
from beamctl.controller import Config, Controller, Server
from beamctl.controller._cli import beamctl, run

PACKAGES = ("core", "drivers", "calibration", "sim", "controller")


def parameters(function):
    """Each parameter's name, kind and default. A default that is no plain value shows only as being there."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | bytes | int | float | tuple | None) else "optional"

    return [
        [p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    names = {name for name in dir(kind) if not name.startswith("_")}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names |= {name for name in getattr(kind, "__annotations__", {}) if not name.startswith("_")}
    return sorted(names - set(dir(Exception)))


def names():
    """Every public name and member, with its parameters if it can be called."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"beamctl.{package}")
        for name in module.__all__:
            value, path = getattr(module, name), f"{package}.{name}"
            made = inspect.isclass(value) and not getattr(value, "_is_protocol", False)
            found[path] = parameters(value) if made or inspect.isfunction(value) else None
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                callable_ = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{path}.{member}"] = parameters(method) if callable_ else None
    return found


def commands(command=beamctl, path="beamctl"):
    """Every command's flags and arguments: how many values each takes, its default, and its variable."""
    found = {path: {}}
    for index, option in enumerate(command.params):
        default = option.default if isinstance(option.default, str | int | float) and option.default else None
        for flag in option.opts if isinstance(option, click.Option) else [f"argument {index}"]:
            values = 0 if getattr(option, "is_flag", False) else option.nargs
            found[path][flag] = [values, option.multiple, option.required, default, option.envvar]
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def key_paths(value, path=""):
    """The path of every key in a reply, with the kind of its value unless that is nil."""
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}.{key}")} | {path}
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")} | {path}
    kind = "flag" if isinstance(value, bool) else "text" if isinstance(value, str) else "number"
    return {path} if value is None else {path, f"{path}: {kind}"}


def replies(folder):
    """The keys of the reply to every wire command, and of the events that those commands cause."""
    config = Config.from_dict(tomllib.loads(LINE + STEPS + "[monitor]\ninterval_s = 0.2\n"))
    found, context = {}, zmq.Context.instance()
    with (
        Controller(config, folder / "state") as controller,
        Server(controller, LOOPBACK) as server,
        context.socket(zmq.REQ) as socket,
        context.socket(zmq.SUB) as events,
    ):

        def ask(command, label=None, identifier=None, **arguments):
            message = {"v": 1, "id": identifier or str(time.monotonic()), "cmd": command, "args": arguments}
            socket.send(msgpack.packb(message))
            reply = msgpack.unpackb(socket.recv())
            found.setdefault(label or command, set()).update(key_paths(reply))
            return reply.get("result")

        socket.linger, socket.rcvtimeo, events.linger = 0, 60_000, 0
        socket.connect(server.endpoint)
        events.connect(server.events_endpoint)
        events.subscribe(b"")
        wait_until(lambda: ask("unlock") and events.poll(50))
        for command, arguments in ask("capabilities")["commands"].items():
            found[f"arguments of {command}"] = set(arguments)
        notch = [{"from_deg": 40, "to_deg": 50, "level_db": -24}]
        ask("deploy", regions=notch)
        ask("calibrate", angles_deg=list(range(-90, 91, 10)))
        ask("preview", regions=notch, pattern=True, band_hz=[2.09e9, 2.11e9])
        ask("preview", "infeasible", sidelobe_db=-70)
        ask("preview", "bad input", steer_deg="left")
        ask("table_add", name="a")
        ask("table_add", name="b", sweep_deg=[-10, 10, 20])
        ask("table_remove", name="a")
        for _ in range(2):
            ask("deploy", identifier="twice", name="b+10")
        ask("lock", note="range test")
        wait_until(lambda: ask("drift")["samples"])
        for command in ("rollback", "probe", "history", "view", "table", "export", "backup"):
            ask(command)
        ask("measurement", id=ask("measure")["id"])
        ask("calibration_load", content=ask("calibration_get")["content"])
        ask("tune", frequency_hz=2.1e9)
        job = ask("deploy", "no wait", wait=False, steer_deg=5)["job"]
        wait_until(lambda: ask("job", "waiting", job=job)["reply"])
        del found["waiting"]
        for command in ("job", "cancel"):
            ask(command, job=job)
        wait_until(lambda: not ask("status", "busy")["jobs"])
        del found["busy"]
        ask("status")
        while events.poll(200):
            event = msgpack.unpackb(events.recv())
            found.setdefault(f"event {event['event']}", set()).update(key_paths(event))
    # A round of the monitor may or may not be running, and a step may or may not be named.
    return {
        name: sorted(p for p in paths if ".jobs[]" not in p and ".step:" not in p)
        for name, paths in found.items()
    }


def printed(folder):
    """The keys that the commands which need no daemon print with --json."""

    examples, found = Path(__file__).parents[1] / "examples", {}
    for arguments in (
        ["init", "sim"],
        ["estimate", "beamctl.toml", examples / "runs.csv", "--out", "c.json"],
        ["verify", "c.json", examples / "later-run.csv"],
        ["synth", "beamctl.toml", "--calibration", "c.json"],
        ["doctor", "beamctl.toml"],
        ["keys", "add", "keys", "lab"],
        ["keys", "list", "keys"],
        ["keys", "remove", "keys", "lab"],
    ):
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as out:
            run([*map(str, arguments), "--json"])
        found[" ".join(arguments[: 1 + (arguments[0] == "keys")])] = sorted(
            key_paths(json.loads(out.getvalue()))
        )
    return found


def write(path, sections):
    """JSON with one entry to a line."""
    parts = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in entries.items())
        + "\n}"
        for name, entries in sections.items()
    )
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        interface = {"names": names(), "commands": commands()}
        interface |= {"replies": replies(Path(scratch)), "printed": printed(Path(scratch))}
    write(Path(sys.argv[1], "interface.json"), interface)
    write(Path(sys.argv[1], "results.json"), released_results.record())
    write(Path(sys.argv[1], "requests.json"), {"requests": released_requests.record()})
    Path(sys.argv[1], "calibrations").mkdir()
    for name, calibration in released_results.calibrations().items():
        save_calibration(calibration, Path(sys.argv[1], "calibrations", f"{name.replace(' ', '-')}.json"))
