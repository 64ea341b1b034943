"""The commands that need no daemon."""

import threading
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from beamctl.core import InputError

from .._client.wire import Plain
from .._config.templates import TEMPLATES
from .._errors import CancelledError
from .._output.status import read_lines, report_lines
from .._output.text import table
from .files import read_options
from .options import (
    PATH,
    config_argument,
    json_option,
    plot_option,
)
from .terminal import progress_bar, say, show, stopping

if TYPE_CHECKING:
    from beamctl.calibration import Calibration, ReadOptions

    from .._config.file import Config


@click.command()
@click.argument("kind", type=click.Choice(list(TEMPLATES)), default="sim")
@click.option("--out", type=PATH, default="beamctl.toml", show_default=True)
@json_option
def init(kind: str, out: Path, as_json: bool) -> None:
    """Write a commented configuration."""
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(TEMPLATES[kind])
    except OSError as error:
        raise InputError(f"cannot create {out}: {error.strerror}; name another file with --out") from None
    ask = "before you calibrate over the air, fill in source_distance_m and reflection_db there"
    show(
        {"config": str(out)},
        as_json,
        lambda _: [f"wrote {out}; next: beamctl serve{f' {out}' * (str(out) != 'beamctl.toml')}", ask],
    )


@click.command()
@click.argument("config", type=PATH)
@click.argument("data", type=PATH, nargs=-1)
@click.option("--out", type=PATH, required=True, help="The calibration file to write.")
@click.option("--states", type=PATH, help="A folder with a two-port file for each phase code.")
@click.option(
    "--pair", type=(int, int, PATH), multiple=True, metavar="M N FILE", help="The coupling of two elements."
)
@click.option("--scan", type=PATH, help="A calibration file from a scan, to lay these gains on.")
@click.option("--confidence", type=float, help="Of the bound; 0.99 unless configured.")
@click.option(
    "--temperature-c", type=click.FloatRange(-273, 1000), help="The array's temperature when it was measured."
)
@read_options
@plot_option
@json_option
def estimate(
    config: Path,
    data: tuple[Path, ...],
    out: Path,
    states: Path | None,
    pair: tuple[tuple[int, int, Path], ...],
    scan: Path | None,
    confidence: float | None,
    temperature_c: float | None,
    reading: "ReadOptions",
    plot: Path | None,
    as_json: bool,
) -> None:
    """Turn measurement files or folders into a calibration file."""
    from beamctl import calibration

    from .._config.file import load_config

    if temperature_c != temperature_c:
        raise InputError("--temperature-c must be a number")
    inputs = (config, scan, *data, *(path for _, _, path in pair))
    if out.resolve() in {path.resolve() for path in inputs if path}:
        raise InputError(f"--out {out} would overwrite an input")
    settings = load_config(config)
    array = settings.array
    options = settings.calibration
    measurements = calibration.read_measurements(data, array, reading)
    if states is not None:
        measurements += calibration.read_phase_states(states, array, reading)
    for first, second, path in pair:
        measurements += calibration.read_coupled_pair(path, first, second, array)
    _say_what_was_read(measurements.read, as_json)
    previous = None if scan is None else calibration.load_calibration(scan)
    if previous is not None:
        previous.require_array(array, settings.name)
    with progress_bar() as progress:
        found = calibration.estimate(
            array,
            measurements,
            settings.states(),
            confidence=options.confidence if confidence is None else confidence,
            repeatability_percent=options.repeatability_percent,
            drift_percent=options.drift_percent or 0.0,
            source_distance_m=options.source_distance_m,
            conducted=options.conducted,
            echo_path_m=options.echo_path_m,
            previous=previous,
            progress=progress,
        )
    found = replace(found, name=settings.name, temperature_c=temperature_c)
    calibration.save_calibration(found, out)
    if plot is not None:
        from .._output.plots import calibration_figure, save

        coupling = found.coupling if found.relative_coupling is None else abs(found.relative_coupling)
        save(calibration_figure(found.report(), coupling, found.states and found.states.phase), plot)
    report = found.report() | {"out": str(out), "read": measurements.read, "best": _best(settings, found)}
    show(report, as_json, lambda report: [*report_lines(report), f"wrote {out}"])


def _best(settings: "Config", found: "Calibration") -> Plain | None:
    """What "best" gives toward the configured direction. A formula would miss the room and the aperture."""
    from .._config.file import setup_of
    from .._loop.planner import Planner

    if found.mixing is None:
        return None
    try:
        planner = Planner(setup_of(settings, settings.states()), found)
        with progress_bar() as progress:
            result = planner.plan(planner.request({"sidelobe_db": "best"}), progress=progress).result
    except InputError as error:
        return {"sidelobe_db": None, "reason": str(error)}
    certificate = result.certificate
    return {
        "sidelobe_db": certificate.peak_sidelobe_db if certificate.met else None,
        "expected_db": certificate.typical_sidelobe_db,
        "steer_deg": certificate.steer_deg,
        "reason": result.shortfall and result.shortfall.message,
    }


def _say_what_was_read(read: tuple[str, ...], as_json: bool) -> None:
    """Before the fit, since it may explain a refusal."""
    for line in () if as_json else read_lines(read):
        say(line, err=False)


@click.command()
@click.argument("calibration", type=PATH)
@click.argument("data", type=PATH, nargs=-1, required=True)
@click.option(
    "--source-distance-m",
    type=click.FloatRange(1e-6, 1e9),
    help="Of these measurements; the calibration's own if left out.",
)
@click.option(
    "--config", type=PATH, help="Gives the states for a table of codes, if the calibration has none."
)
@read_options
@json_option
def verify(
    calibration: Path,
    data: tuple[Path, ...],
    source_distance_m: float | None,
    config: Path | None,
    reading: "ReadOptions",
    as_json: bool,
) -> int:
    """Check that later measurements lie within a calibration's bounds."""
    import beamctl.calibration as calibrations

    from .._config.file import load_config

    found = calibrations.load_calibration(calibration)
    if source_distance_m is not None:
        found = replace(found, source_distance_m=source_distance_m, conducted=False)
    measurements = calibrations.read_measurements(data, found.array, reading)
    _say_what_was_read(measurements.read, as_json)
    states = None if config is None else load_config(config).states()
    if measurements.sweeps and not (states or found.nominal_states or found.states):
        raise InputError(
            "a table of codes needs the hardware's states, and the calibration has none; give --config"
        )
    report = calibrations.verify(found, measurements, states)
    report["read"] = measurements.read

    def describe(report: Plain) -> list[str]:
        rows = sorted(report["measurements"], key=lambda row: -(row["bound_used"] or 0))[:10]
        summary = f"covered {100 * report['covered']:.1f} % of {report['checked']} measurements"
        if report["not_claimed"]:
            summary += f"; {report['not_claimed']} more are outside the sector"
        return [
            *table(
                ["run", "angle (°)", "share of the bound"],
                ([r["run"], r["angle_deg"], r["bound_used"]] for r in rows),
            ),
            summary,
            "the element pattern is not checked: that takes seven directions or more, and a steady source"
            if report["pattern_used"] is None
            else f"the element pattern is at {report['pattern_used']:.2f} of its bound",
        ]

    show(report, as_json, describe)
    if (report["pattern_used"] or 0) > 1:
        say("beamctl: the calibration's element pattern is wrong; calibrate from a scan with a steady source")
    elif not report["passed"]:
        say("beamctl: the measurements lie outside the calibration's bounds; calibrate again, with more runs")
    return 0 if report["passed"] else 3


@click.command()
@config_argument
@json_option
def doctor(config: Path, as_json: bool) -> int:
    """Check the libraries, the connection, the signal and the elements. Stop the daemon first."""
    from .._config.file import load_config
    from .._doctor import examine, room_questions

    stop = threading.Event()

    def progress(step: str, share: float | None) -> None:
        if stop.is_set():
            raise CancelledError("interrupted; the beam is put back")

    settings = load_config(config)
    with stopping(stop.set):
        checks = [asdict(finding) for finding in examine(settings, progress)]
    healthy = all(check["ok"] for check in checks)

    def describe(report: Plain) -> list[str]:
        return [
            f"{'ok  ' if c['ok'] else 'FAIL'}  {c['check']}: {c['detail']}"
            + (f"; to mend it, {c['cure']}" if c["cure"] else "")
            for c in checks
        ] + [f"ask   {question}" for question in report["questions"]]

    show({"ok": healthy, "checks": checks, "questions": room_questions(settings)}, as_json, describe)
    return 0 if healthy else 1


@click.group()
def keys() -> None:
    """Make and revoke the keys that a daemon beyond loopback needs."""


@keys.command("add")
@click.argument("folder", type=PATH)
@click.argument("name")
@click.option("--read-only", is_flag=True, help="The key may look and preview, but change nothing.")
@click.option("--out", type=PATH, help="The client's key file; NAME.key if left out.")
@json_option
def add_key(folder: Path, name: str, read_only: bool, out: Path | None, as_json: bool) -> None:
    """Make a key for a client, and enter it in the daemon's key FOLDER."""
    from .._client.keys import KeyFolder

    out = out or Path(f"{name}.key")
    role = "read" if read_only else "control"
    KeyFolder(folder).add(name, role, out)
    show(
        {"name": name, "role": role, "key": str(out)},
        as_json,
        lambda _: [f"wrote {out}; give it to {name}, to use with --key"],
    )


@keys.command("remove")
@click.argument("folder", type=PATH)
@click.argument("name")
@json_option
def remove_key(folder: Path, name: str, as_json: bool) -> None:
    """Revoke a client's key."""
    from .._client.keys import KeyFolder

    KeyFolder(folder).remove(name)
    show({"removed": name}, as_json, lambda _: [f"removed the key of {name}"])


@keys.command("list")
@click.argument("folder", type=PATH)
@json_option
def list_keys(folder: Path, as_json: bool) -> None:
    """Show who has a key."""
    from .._client.keys import KeyFolder

    KeyFolder(folder).server()
    clients = dict(KeyFolder(folder).clients().values())
    show({"clients": clients}, as_json, lambda _: table(["name", "role"], clients.items()))


COMMANDS = (init, estimate, verify, doctor, keys)
