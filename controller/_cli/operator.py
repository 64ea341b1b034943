"""The commands that talk to a daemon."""

import contextlib
import itertools
from pathlib import Path
from typing import Any

import click

from beamctl.core import InfeasibleError, InputError

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import beam_words, result_lines
from .._output.status import status_lines
from .._output.text import table
from .beam import beam_options
from .design import draw, write
from .files import WithWeights, through, weights_options
from .options import PATH, client_options, details_option, export_option, plot_option
from .terminal import show
from .waiting import call_and_wait, run_job, wait_option

_adjust_option = click.option(
    "--adjust", is_flag=True, help="Take what is left out from the deployed beam, not from the configuration."
)


def _save_deployed(client: Client, plot: Path | None, export: Path | None) -> None:
    if plot is not None:
        view = client.call("view")
        if view["pattern"] is None:
            raise InputError("there is no certified beam to draw or export; deploy one first")
        draw(view["deployment"] | {"pattern": view["pattern"]}, view["calibration"], plot)
    if export is not None:
        write(client.call("export"), export)


@click.command()
@plot_option
@export_option
@details_option
@client_options
def status(client: Client, plot: Path | None, export: Path | None, as_json: bool) -> None:
    """Show the state, and the certificate of the deployed beam."""
    _save_deployed(client, plot, export)
    show(client.status(), as_json, status_lines)


@click.command()
@beam_options
@_adjust_option
@weights_options
@plot_option
@export_option
@details_option
@client_options
def preview(
    client: Client,
    keys: Plain,
    adjust: bool,
    with_weights: WithWeights,
    plot: Path | None,
    export: Path | None,
    as_json: bool,
) -> None:
    """Give the result for a beam, and leave the array alone."""
    wanted = {"adjust": adjust, "pattern": plot, "model": export and export.suffix.casefold() == ".json"}
    arguments = with_weights(keys, through(client)) | {name: True for name in wanted if wanted[name]}
    try:
        result = call_and_wait(client, "preview", arguments)
    except InfeasibleError as error:
        draw(error.result or {}, None, plot)
        raise
    draw(result, None, plot)
    write(result, export)
    show({key: value for key, value in result.items() if key != "model"}, as_json, result_lines)


@click.command()
@beam_options
@_adjust_option
@click.option("--name", help="A beam of the table.")
@weights_options
@plot_option
@export_option
@wait_option
@details_option
@client_options
def deploy(
    client: Client,
    keys: Plain,
    with_weights: WithWeights,
    plot: Path | None,
    export: Path | None,
    no_wait: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Put a certified beam on the array."""
    if no_wait and (plot or export):
        raise InputError("--plot and --export need the result; leave out --no-wait")
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    arguments = with_weights(keys, through(client)) | given
    if no_wait:
        run_job(client, "deploy", arguments, no_wait, as_json, result_lines)
        return
    result = call_and_wait(client, "deploy", arguments)
    # The files come first, since a reader such as `head` may close the pipe.
    _save_deployed(client, plot, export)
    show(result, as_json, result_lines)


@click.command()
@click.option(
    "--resynthesise", is_flag=True, help="Make new codes for the old beam, under today's calibration."
)
@details_option
@client_options
def rollback(client: Client, resynthesise: bool, as_json: bool) -> None:
    """Go back to the beam before this one."""
    run_job(client, "rollback", {"resynthesise": resynthesise}, False, as_json, result_lines)


@click.command()
@click.option("--limit", type=int, default=20, show_default=True)
@client_options
def history(client: Client, limit: int, as_json: bool) -> None:
    """Show who deployed what, under which calibration."""
    keys = (
        "id",
        "time",
        "operator",
        "reason",
        "beam",
        "sidelobe_db",
        "margin_db",
        "complete",
        "measured",
        "calibration_id",
        "outcome",
    )
    headings = (
        "id",
        "time (UTC)",
        "operator",
        "reason",
        "beam",
        "mask (dB)",
        "margin (dB)",
        "complete",
        "measured",
        "calibration",
        "outcome",
    )

    def describe(found: Plain) -> list[str]:
        worded = (row | {"time": row["time"][:19], "beam": beam_words(row)} for row in found["deployments"])
        rows = ([row.get(key) for key in keys] for row in worded)
        shown = ("deployment_id", "method", "sidelobe_db", "passed")
        measured = [[row["id"], row["time"][:19], *(row[k] for k in shown)] for row in found["measurements"]]
        titles = ("measurement", "time (UTC)", "deployment", "method", "sidelobe (dB)", "passed")
        return table(headings, rows) + (["", *table(titles, measured)] if measured else [])

    show(client.history(limit=limit), as_json, describe)


@click.command()
@click.argument("folder", type=PATH)
@client_options
def backup(client: Client, folder: Path, as_json: bool) -> None:
    """Copy a running daemon's state into a new FOLDER, which `serve --state` can start from."""
    from beamctl.calibration import write_atomically

    from .._loop.folder import DATABASE

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is there already; a backup goes into a new folder")
    first = client.call("backup", part=1)
    later = (client.call("backup", part=n, copy_id=first["copy_id"]) for n in range(2, first["parts"] + 1))
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / DATABASE, (reply["database"] for reply in itertools.chain([first], later)))
    size = (folder / DATABASE).stat().st_size
    show({"folder": str(folder), "bytes": size}, as_json, lambda _: [f"wrote {folder}"])


@click.command()
@click.option("--seconds", type=click.FloatRange(0), help="Stop after this long.")
@client_options
def watch(client: Client, seconds: float | None, as_json: bool) -> None:
    """Follow the daemon's events, a line each, until Ctrl-C."""

    def describe(event: Plain) -> list[str]:
        shown = {
            k: v for k, v in event.items() if k not in {"time", "seq", "boot", "event"} and v is not None
        }
        fields = " ".join(f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in shown.items())
        return [f"{event['time'][11:19]} #{event['seq']} {event['event']} {fields}"]

    with contextlib.suppress(KeyboardInterrupt):
        for event in client.events(seconds):
            show(event, as_json, describe)


@click.command()
@click.option("--ttl-s", type=float, default=600.0, show_default=True, help="Seconds until it expires.")
@click.option("--note", help="Why; others see it when they are refused.")
@client_options
def lock(client: Client, ttl_s: float, note: str | None, as_json: bool) -> None:
    """Keep other operators from changing the array."""
    show(client.call("lock", ttl_s=ttl_s, note=note), as_json, lambda _: [f"locked for {ttl_s:g} s"])


@click.command()
@click.option("--force", is_flag=True, help="Take it from another operator.")
@client_options
def unlock(client: Client, force: bool, as_json: bool) -> None:
    """Release the lock."""
    show(client.call("unlock", force=force), as_json, lambda _: ["unlocked"])


@click.command()
@client_options
def lend(client: Client, as_json: bool) -> None:
    """Leave the array to another program. Nothing is valid or written until `reclaim`."""
    show(client.call("lend"), as_json, lambda _: ["lent; `beamctl reclaim` takes the array back"])


@click.command()
@details_option
@client_options
def reclaim(client: Client, as_json: bool) -> None:
    """Take a lent array back, and put the beam on it again."""
    client.call("reclaim")
    show(client.status(), as_json, status_lines)


@click.command()
@click.argument("job_id")
@click.option("--cancel", "command", flag_value="cancel", help="Stop it; the beam is put back.")
@click.option("--proceed", "command", flag_value="proceed", help="Tell it that the source has been moved.")
@details_option
@client_options
def job(client: Client, job_id: str, command: str | None, as_json: bool) -> None:
    """Show a job that was started with --no-wait."""

    def describe(found: Plain) -> list[str]:
        detail = found["step"] if found["reply"] is None else found["reply"].get("error", {}).get("message")
        result = (found["reply"] or {}).get("result") or {}
        beam = result if "certificate" in result else result.get("deployment")
        return [
            f"{found['command']}: {found['state']}" + (f": {detail}" if detail else ""),
            *(result_lines(beam) if beam else []),
        ]

    show(client.call(command or "job", job=job_id), as_json, describe)


COMMANDS = (
    status,
    preview,
    deploy,
    rollback,
    history,
    backup,
    watch,
    lock,
    unlock,
    lend,
    reclaim,
    job,
)
