"""The commands that hand a beam to somebody else, and check one that was handed over."""

from pathlib import Path

import click

from beamctl.core import InputError

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.text import labelled, listed
from .options import PATH, client_options, details_option, json_option, output_file
from .terminal import say, show

_PAGES = (".html", ".htm")


@click.command()
@click.argument("file", type=PATH)
@details_option
@json_option
def check(file: Path, as_json: bool) -> int:
    """Prove again the beam that --export FILE.json or `report` wrote. It needs nothing but that file."""
    from .._handover import checked, read_beam_file, reservations

    beam_file = read_beam_file(file)

    def describe(found: Plain) -> list[str]:
        outcome = "passed: the certificate is proven again from the file" if found["passed"] else "FAILED"
        if found["passed"] and reservations(beam_file):
            outcome = "passed on paper only: the file records a doubt about the array; see the note"
        return [*labelled([("check", outcome), *listed("problem", found["problems"])]), *result_lines(found)]

    found = checked(beam_file)
    if file.suffix.casefold() in _PAGES:
        found["notes"].append(
            "the beam file inside the page is checked, not the page's text; compare it with this"
        )
    show(found, as_json, describe)
    if not found["passed"]:
        say(f"beamctl: {file} fails the check: {found['problems'][0]}")
    return 0 if found["passed"] else 3


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option("--out", type=PATH, default="report.html", show_default=True, callback=output_file(*_PAGES))
@client_options
def report(client: Client, file: Path | None, out: Path, as_json: bool) -> int:
    """Write one self-contained HTML page on the deployed beam, or on the one exported to FILE."""
    from beamctl.calibration import write_atomically

    from .._handover import beam_file_of, read_beam_file
    from .._output.page import checked_page

    if file is not None and file.suffix.casefold() in _PAGES:
        raise InputError(f"FILE is an exported .json; to write the page there, give --out {file}")
    page, found = checked_page(
        read_beam_file(file) if file else beam_file_of(client.call("export"), "the daemon's beam")
    )
    write_atomically(out, page.encode())
    show(
        {"report": str(out), "passed": found["passed"], "problems": found["problems"]},
        as_json,
        lambda _: [f"wrote {out}"],
    )
    if not found["passed"]:
        say(f"beamctl: the page warns against this certificate: {found['problems'][0]}")
    return 0 if found["passed"] else 3


COMMANDS = (check, report)
