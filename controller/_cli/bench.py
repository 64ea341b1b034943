"""The commands that measure the array: calibrating and probing; and those that go with them."""

import json
from pathlib import Path

import click

from beamctl.core import InputError

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.status import drift_lines, probe_lines, report_lines
from .._output.text import gigahertz, labelled
from .._sweeps import Sweep, scan_directions
from .options import PATH, client_options, details_option, output_file, sweep_options
from .terminal import say, show
from .waiting import run_job, wait_option


def _renewal_lines(outcome: Plain) -> list[str]:
    lines = report_lines(outcome["calibration"]) if outcome["calibration"] else []
    if "interrupted_s" in outcome:
        lines += labelled([("measured for", f"{outcome['interrupted_s']:.2f} s")])
    if outcome["unmet_beams"]:
        lines.append(f"table beams that cannot be met: {', '.join(outcome['unmet_beams'])}")
    return lines + (["", *result_lines(outcome["deployment"])] if outcome["deployment"] else [])


def _status_of(outcome: Plain) -> int:
    if outcome.get("problem"):
        say(f"beamctl: {outcome['problem']}")
        return 3 if outcome["deployment"] and not outcome["deployment"]["certificate"]["met"] else 1
    return 0


@click.command()
@click.option(
    "--angle-deg", "--angle", type=float, default=0.0, help="Where the source is; broadside if left out."
)
@sweep_options("Many source angles, for coupling, positions and element patterns.")
@click.option(
    "--slide-m",
    type=(float, float),
    metavar="FROM TO",
    help="You slide the source between two distances meanwhile. That removes the room's echoes.",
)
@click.option("--full", is_flag=True, help="Keep nothing from the last calibration.")
@wait_option
@details_option
@client_options
def calibrate(
    client: Client,
    angle_deg: float,
    sweep_deg: Sweep | None,
    elevation_sweep_deg: Sweep | None,
    slide_m: tuple[float, float] | None,
    full: bool,
    no_wait: bool,
    as_json: bool,
) -> int:
    """Measure the array, and redeploy the current beam. An interrupted scan goes on when it is repeated."""
    arguments: Plain = {"angle_deg": angle_deg, "full": full}
    if slide_m is not None:
        arguments["slide_m"] = slide_m
    if directions := scan_directions(sweep_deg, elevation_sweep_deg):
        arguments["angles_deg"] = directions
    return _status_of(run_job(client, "calibrate", arguments, no_wait, as_json, _renewal_lines))


@click.command()
@client_options
def probe(client: Client, as_json: bool) -> int:
    """Check the array against its calibration. That interrupts any beam but a digital one."""
    found = run_job(client, "probe", {}, False, as_json, probe_lines)
    if not as_json and (reason := client.status()["stale_reason"]):
        say(f"stale: {reason}")
    return 3 if found["bound_used"] > 1 or found["finding"] else 0


@click.command()
@client_options
def drift(client: Client, as_json: bool) -> None:
    """Show how far the probes have seen the array drift, and the allowance that this supports."""
    show(client.call("drift"), as_json, drift_lines)


@click.command()
@click.argument("frequency_hz", type=float)
@details_option
@client_options
def tune(client: Client, frequency_hz: float, as_json: bool) -> int:
    """Change to another frequency, with its own calibration, and make the beam and the table again."""

    def describe(outcome: Plain) -> list[str]:
        lacking = "" if outcome["calibration"] else ", which has no calibration yet"
        return [f"tuned to {gigahertz(frequency_hz)}{lacking}", *_renewal_lines(outcome)]

    return _status_of(run_job(client, "tune", {"frequency_hz": frequency_hz}, False, as_json, describe))


@click.group()
def calibration() -> None:
    """Give a calibration file to a running daemon, or take one from it."""


@calibration.command()
@click.argument("file", type=PATH)
@details_option
@client_options
def load(client: Client, file: Path, as_json: bool) -> int:
    """Send FILE, and renew the beam and the table. One for another frequency is kept until that is tuned."""
    from beamctl.calibration import calibration_to_json, load_calibration

    outcome = client.load_calibration(calibration_to_json(load_calibration(file)))
    kept = (
        []
        if outcome["in_use"]
        else ["it is for another frequency, and is kept until `beamctl tune` goes there"]
    )
    show(outcome, as_json, lambda found: kept + _renewal_lines(found))
    return _status_of(outcome)


@calibration.command()
@click.argument("file", type=PATH)
@click.option(
    "--measurements", type=PATH, callback=output_file(".csv"), help="Write a live one's raw data as .csv."
)
@client_options
def save(client: Client, file: Path, measurements: Path | None, as_json: bool) -> None:
    """Write the calibration that is in use to FILE."""
    from beamctl.calibration import write_atomically

    from .._output.export import export_snapshots

    found = client.call("calibration_get")
    if measurements is not None and not found["measurements"]:
        raise InputError("this calibration was not measured live, so the daemon has no raw data for it")
    write_atomically(file, found["content"].encode())
    if measurements is not None:
        export_snapshots(found["measurements"], json.loads(found["content"])["created"], measurements)
    written = [str(path) for path in (file, measurements) if path]
    show({"id": found["id"], "written": written}, as_json, lambda _: [f"wrote {' and '.join(written)}"])


COMMANDS = (calibrate, probe, drift, tune, calibration)
