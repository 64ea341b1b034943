"""The commands of the beam table."""

from pathlib import Path
from typing import Any

import click

from beamctl.core import InfeasibleError

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import beam_words
from .._output.text import direction, table
from .beam import beam_options, span_of
from .files import WithWeights, through, weights_options
from .options import PATH, client_options, output_file
from .terminal import say, show
from .waiting import run_job, wait_option


@click.group("table")
def beam_table() -> None:
    """Synthesise named beams ahead of time; `deploy --name` switches to one."""


def _beam_lines(found: Plain) -> list[str]:
    rows = (
        [
            b["name"],
            beam_words(b),
            b["sidelobe_db"],
            *((b["margin_db"], b["complete"], b.get("measured")) if b["current"] else (None,) * 3),
        ]
        for b in found["beams"]
    )
    lines = table(["name", "beam", "mask (dB)", "margin (dB)", "complete", "measured"], rows)
    if found.get("stale_reason"):
        lines.insert(0, f"STALE: {found['stale_reason']}")
    if "crossover_db" in found:
        level = "no beam at all" if found["crossover_db"] < -100 else f"{found['crossover_db']:.2f} dB"
        lines.append(f"the sector's weakest direction, {direction(found['crossover_deg'])}, has {level}")
    return lines + [f"left out {name}: {reason}" for name, reason in found.get("unmet", {}).items()]


@beam_table.command("add")
@click.argument("name")
@click.option(
    "--sweep-deg",
    type=(float, float, float),
    metavar="FROM TO STEP",
    help="A beam for each angle, named NAME+ANGLE.",
)
@click.option(
    "--fill-deg", nargs=2, metavar="FROM TO", help="As many beams as fill a sector, in one angle or two."
)
@click.option("--crossover-db", type=float, metavar="DB", help="Where those may cross; -3 if left out.")
@beam_options
@weights_options
@wait_option
@client_options
def add_beam(
    client: Client,
    name: str,
    keys: Plain,
    with_weights: WithWeights,
    no_wait: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Add a beam, or a set of them. Of a set, those that can be met are kept."""
    options["fill_deg"] = options["fill_deg"] and span_of(options["fill_deg"])
    arguments = (
        with_weights(keys, through(client))
        | {"name": name}
        | {k: v for k, v in options.items() if v is not None}
    )
    try:
        run_job(client, "table_add", arguments, no_wait, as_json, _beam_lines)
    except InfeasibleError as error:
        if as_json or "beams" not in (error.result or {}):
            raise
        show(error.result or {}, False, _beam_lines)
        say(f"beamctl: {error}")
        return 3
    return 0


@beam_table.command("remove")
@click.argument("name")
@client_options
def remove_beam(client: Client, name: str, as_json: bool) -> None:
    """Remove a beam, or the whole set of that name."""
    show(client.call("table_remove", name=name), as_json, _beam_lines)


@beam_table.command("list")
@client_options
def list_beams(client: Client, as_json: bool) -> None:
    """Show the table."""
    show(client.call("table"), as_json, _beam_lines)


@beam_table.command("export")
@click.argument("file", type=PATH, callback=output_file(".csv", ".mat", ".h"))
@client_options
def export_beams(client: Client, file: Path, as_json: bool) -> None:
    """Write every beam with its codes, as .csv, .mat or a C header (.h)."""
    from .._output.table_files import export_table

    beams = client.call("table", codes=True)["beams"]
    export_table(beams, file)
    show({"file": str(file), "beams": len(beams)}, as_json, lambda _: [f"wrote {len(beams)} beams to {file}"])
    if reason := client.status()["stale_reason"]:
        say(f"beamctl: their certificates are stale: {reason}")


COMMANDS = (beam_table,)
