"""The commands that measure: calibrating, probing and measuring the beam; and those that go with them."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from beamctl.core import InputError, require_range

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.status import drift_lines, measurement_lines, probe_lines, report_lines
from .._output.text import gigahertz, labelled
from .._sweeps import Sweep, sweep_directions
from .files import measured_option, table_options
from .options import PATH, Handler, client_options, output_file, plot_option
from .terminal import say, show
from .waiting import call_and_wait, run_job, wait_option

_MOST_SCAN_ANGLES = 1500
"""The daemon's own limit. Far more would not even fit into a request."""


def _sweep_options(what: str) -> Callable[[Handler], Handler]:
    shape: Plain = {"type": (float, float, float), "metavar": "FROM TO STEP"}
    azimuths = click.option("--sweep-deg", help=what, **shape)
    elevations = click.option("--elevation-sweep-deg", help="The same at each of these elevations.", **shape)
    return lambda handler: azimuths(elevations(handler))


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
@_sweep_options("Many source angles, for coupling, positions and element patterns.")
@click.option("--full", is_flag=True, help="Keep nothing from the last calibration.")
@wait_option
@client_options
def calibrate(
    client: Client,
    angle_deg: float,
    sweep_deg: Sweep | None,
    elevation_sweep_deg: Sweep | None,
    full: bool,
    no_wait: bool,
    as_json: bool,
) -> int:
    """Measure the array, and redeploy the current beam. An interrupted scan goes on when it is repeated."""
    if sweep_deg is not None:
        require_range("the sweep's step", sweep_deg[2], 0.25, 30)
    arguments: Plain = {"angle_deg": angle_deg, "full": full}
    if directions := sweep_directions(sweep_deg, elevation_sweep_deg):
        require_range("the number of angles", len(directions), 1, _MOST_SCAN_ANGLES)
        arguments["angles_deg"] = directions
    return _status_of(run_job(client, "calibrate", arguments, no_wait, as_json, _renewal_lines))


@click.command()
@client_options
def probe(client: Client, as_json: bool) -> int:
    """Check the array against its calibration. This interrupts the beam."""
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
@click.argument("file", type=PATH, required=False)
@_sweep_options("The angles; if left out, the certified sector in steps that suit the beam.")
@click.option(
    "--method",
    type=click.Choice(["turntable", "hand", "sweep"]),
    help="Turn the table, move the source by hand, or sweep the beam past it. Left out, a table is used.",
)
@click.option("--source-deg", type=float, help="Where the source is, while the beam is swept past it.")
@click.option("--source-distance-m", type=float, help="If not as configured. A FILE's is otherwise far.")
@click.option("--noise-db", type=float, default=-50.0, show_default=True, help="The FILE's noise floor.")
@click.option("--polarisation", help="Which of the FILE's to take.")
@click.option("--convention", type=click.Choice(["negated", "polar"]), multiple=True, help="Of its angles.")
@table_options
@measured_option
@click.option("--again", type=int, metavar="ID", help="Show a measurement from the history, and make none.")
@plot_option
@click.option("--export", type=PATH, callback=output_file(".csv"), help="Write the points as .csv.")
@client_options
def measure(
    client: Client,
    file: Path | None,
    again: int | None,
    plot: Path | None,
    export: Path | None,
    **options: Any,
) -> int:
    """Measure the deployed beam, or judge the pattern in FILE, against its certificate."""
    arguments = {
        name: options[name]
        for name in ("method", "source_deg", "source_distance_m", "sweep_deg", "elevation_sweep_deg")
        if options[name] is not None
    }
    if file is not None:
        if arguments.keys() - {"source_distance_m"}:
            raise InputError("a FILE has its own angles; leave out --method, --source-deg and --sweep-deg")
        arguments |= _points_in(file, client.status(), options)
    if again is None:
        found = call_and_wait(client, "measure", arguments)
    else:
        found = client.call("measurement", id=again)
    if export is not None:
        from .._output.export import export_points

        export_points(found, export)
    if plot is not None:
        from .._output.plots import measurement_figure, save

        save(measurement_figure(found), plot)
    show(found, options["as_json"], measurement_lines)
    if not found["passed"] and again is None:
        say("beamctl: the measured pattern is beyond its certificate, which is now stale; calibrate again")
    return 0 if found["passed"] else 3


def _points_in(file: Path, status: Plain, options: Plain) -> Plain:
    from beamctl.calibration import ReadOptions, read_beam_pattern
    from beamctl.core import to_db

    table = {name: options[name] for name in ("columns", "where", "sheet")}
    found = read_beam_pattern(
        file,
        (status["calibration"] or status)["frequency_hz"],
        status["planar"],
        polarisation=options["polarisation"],
        options=ReadOptions(conventions=options["convention"], **table),
        steer_deg=status["deployment"]["certificate"]["steer_deg"] if status["deployment"] else 0.0,
    )
    if found.left_out:
        kept = len(found.level)
        say(
            f"beamctl: {kept} of the file's {kept + found.left_out} points are judged: "
            "those around the beam, and elsewhere the strongest of each neighbourhood"
        )
    points = {"angles_deg": found.angle_deg, "elevations_deg": found.elevation_deg}
    measured_at = options["measured"].timestamp() if options["measured"] else file.stat().st_mtime
    points |= {"levels_db": to_db(found.level / found.level.max())}
    return points | {"noise_db": options["noise_db"], "age_s": max(time.time() - measured_at, 0)}


@click.command()
@click.argument("frequency_hz", type=float)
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


COMMANDS = (calibrate, probe, drift, measure, tune, calibration)
