"""Waiting for a daemon's job at a terminal."""

import sys
import time
import uuid
from collections.abc import Callable, Iterable

import click

from beamctl.core import BeamctlError, InputError

from .._client.client import Client, outcome_of
from .._client.wire import Plain
from .._output.text import direction
from .terminal import progress_bar, say, show

_STOP_LIMIT_S = 150.0
"""A job stops at its next step, unless the hardware hangs in a write and again in putting the beam back."""

wait_option = click.option("--no-wait", is_flag=True, help="Print a job id, and return at once.")


def run_job(
    client: Client,
    command: str,
    arguments: Plain,
    no_wait: bool,
    as_json: bool,
    describe: Callable[[Plain], Iterable[str]],
) -> Plain:
    """Give a command, and show its outcome or its job."""
    outcome = (
        client.call(command, wait=False, **arguments)
        if no_wait
        else call_and_wait(client, command, arguments)
    )
    show(outcome, as_json, (lambda job: [f"job {job['job']}"]) if no_wait else describe)
    return outcome


def call_and_wait(client: Client, command: str, arguments: Plain) -> Plain:
    """Give a command with a progress bar. It asks when the source is to be moved, and Ctrl-C cancels it."""
    request_id = uuid.uuid4().hex
    try:
        with progress_bar() as progress:

            def watch(job: Plain) -> None:
                if job["source_wanted_deg"] is None and job.get("instruction") is None:
                    progress(job["step"] or job["state"], job["share"])
                    return
                progress("waiting for you", job["share"])
                say(f"{_task(job)}, then press Enter")
                if not sys.stdin.readline():
                    raise KeyboardInterrupt
                client.call("proceed", job=job["job"])

            return client.call(command, request_id=request_id, watch=watch, **arguments)
    except KeyboardInterrupt:
        return _cancel(client, request_id)


def _task(job: Plain) -> str:
    if job["source_wanted_deg"] is None:
        return str(job["instruction"]).capitalize()
    return f"Put the source at {direction(job['source_wanted_deg'])}"


def _cancel(client: Client, request_id: str) -> Plain:
    """Say "cancelled" only once the daemon has. A job that was too far along gives its result."""
    unknown = BeamctlError("interrupted; the outcome is unknown, so check `status`")
    limit = time.monotonic() + _STOP_LIMIT_S
    try:
        job = client.call("cancel", job=request_id)
        while job["reply"] is None:
            if time.monotonic() > limit:
                raise unknown
            time.sleep(0.05)
            job = client.call("job", job=job["job"])
    except (KeyboardInterrupt, InputError):
        raise unknown from None
    if job["reply"]["ok"]:
        say("beamctl: too late to cancel; it was carried out")
    return outcome_of(job["reply"])
