"""The commands that measure the beam and the room."""

import time
from pathlib import Path
from typing import Any

import click

from beamctl.core import InputError

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.measuring import echo_lines, refined_table_lines, refinement_lines
from .._output.status import measurement_lines
from .files import measured_option, read_options, table_options
from .options import PATH, client_options, details_option, output_file, plot_option, sweep_options
from .terminal import say, show
from .waiting import call_and_wait, run_job, wait_option


@click.command()
@click.argument("file", type=PATH, required=False)
@sweep_options("The angles; if left out, the certified sector in steps that suit the beam.")
@click.option(
    "--method",
    type=click.Choice(["turntable", "hand", "sweep"]),
    help="Turn the table, move the source by hand, or sweep the beam past it. Left out, a table is used.",
)
@click.option("--source-deg", type=float, help="Where the source is, while the beam is swept past it.")
@click.option("--source-distance-m", type=float, help="If not as configured. A FILE's is otherwise far.")
@click.option("--noise-db", type=float, default=-50.0, show_default=True, help="The FILE's noise floor.")
@click.option(
    "--echo-path-m", type=click.FloatRange(1e-6, 1e6), help="Gates a swept FILE, if not as configured."
)
@click.option("--polarisation", help="Which of the FILE's to take.")
@click.option("--convention", type=click.Choice(["negated", "polar"]), multiple=True, help="Of its angles.")
@table_options
@measured_option
@click.option("--again", type=int, metavar="ID", help="Show a measurement from the history, and make none.")
@plot_option
@click.option("--export", type=PATH, callback=output_file(".csv"), help="Write the points as .csv.")
@details_option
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
        arguments |= _points_in(file, client, options)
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
    show(found, options["as_json"], _measure_lines)
    if not found["passed"] and again is None:
        say(
            "beamctl: the measured pattern is beyond its certificate, which is now stale; calibrate "
            "again, or refine"
        )
    return 0 if found["passed"] else 3


def _measure_lines(found: Plain) -> list[str]:
    """With the certificate that it has given, if it has."""
    deployment = found.get("deployment")
    is_new = deployment and deployment["certificate"].get("measured") and found["passed"]
    return measurement_lines(found) + (["", *result_lines(deployment)] if deployment and is_new else [])


def _points_in(file: Path, client: Client, options: Plain) -> Plain:
    from beamctl.calibration import ReadOptions, read_beam_pattern
    from beamctl.core import Array, to_db

    status = client.status()
    echo_path_m = options["echo_path_m"] or status.get("echo_path_m")
    table = {name: options[name] for name in ("columns", "where", "sheet")}
    found = read_beam_pattern(
        file,
        (status["calibration"] or status)["frequency_hz"],
        status["planar"],
        polarisation=options["polarisation"],
        options=ReadOptions(conventions=options["convention"], **table),
        steer_deg=status["deployment"]["certificate"]["steer_deg"] if status["deployment"] else 0.0,
        echo_path_m=echo_path_m,
        array=Array(client.call("view")["positions_wavelengths"]) if echo_path_m else None,
    )
    if echo_path_m and found.echo_leak == 1:
        say("beamctl: the file is not gated, since it holds no complex sweep")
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
@click.option("--rounds", type=int, help="The most corrections; 4 if left out. With 0, it only certifies.")
@click.option("--table", is_flag=True, help="Refine every beam of the table, in place of the deployed one.")
@plot_option
@wait_option
@details_option
@client_options
def refine(
    client: Client, rounds: int | None, table: bool, plot: Path | None, no_wait: bool, as_json: bool
) -> int:
    """Measure the deployed beam on the turntable, correct its codes, and certify what is then measured."""
    if plot is not None and (table or no_wait):
        raise InputError("--plot draws one beam when it is done; leave out --table and --no-wait")
    arguments: Plain = {"table": table} | ({} if rounds is None else {"rounds": rounds})
    found = run_job(
        client, "refine", arguments, no_wait, as_json, refined_table_lines if table else refinement_lines
    )
    if no_wait:
        return 0
    if plot is not None and found["measurement"]:
        from .._output.plots import refinement_figure, save

        save(refinement_figure(found), plot)
    beams = found["beams"] if table else [found["certificate"]]
    return 0 if all(beam["met"] for beam in beams) else 3


@click.command()
@click.argument("data", type=PATH, nargs=-1)
@click.option(
    "--config", type=PATH, default="beamctl.toml", show_default=True, help="Describes the DATA's array."
)
@read_options
@plot_option
@client_options
def echoes(
    client: Client, data: tuple[Path, ...], config: Path, reading: Any, plot: Path | None, as_json: bool
) -> None:
    """Show the room's echoes against delay, from the daemon's analyser or from swept DATA."""
    found = _echoes_in(data, config, reading) if data else call_and_wait(client, "echoes", {})
    if plot is not None:
        from .._output.plots import echoes_figure, save

        save(echoes_figure(found), plot)
    show(found, as_json, echo_lines)


def _echoes_in(data: tuple[Path, ...], config: Path, reading: Any) -> Plain:
    """Of the run that is nearest to broadside."""
    from beamctl.calibration import echo_profile, read_measurements

    from .._config.file import load_config

    array = load_config(config).array
    swept = [each for each in read_measurements(data, array, reading).snapshots if each.band is not None]
    if not swept:
        raise InputError("these files hold no sweep of every element, at the same frequencies")
    band = min(swept, key=lambda each: abs(each.angle_deg) + abs(each.elevation_deg)).band
    assert band is not None
    return echo_profile(array, band)


COMMANDS = (measure, refine, echoes)
