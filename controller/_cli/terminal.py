"""What the command line prints. Text from users and daemons is never taken for markup or terminal codes."""

import contextlib
import json
import os
import shutil
import signal
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator

import click

from beamctl.core import BeamctlError, Progress, no_progress

from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.text import LABEL_WIDTH, Detail

DETAILS = "beamctl.details"
"""Where --details is kept in a command's context."""


def _printable(text: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text))


def say(text: str, err: bool = True) -> None:
    """One line, on standard error unless told otherwise."""
    stream = sys.stderr if err else sys.stdout
    encoding = stream.encoding or "utf-8"
    # Through sys.stderr as it is now, so that a progress bar can make room for the line.
    print(_printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def show(value: Plain, as_json: bool, describe: Callable[[Plain], Iterable[str]]) -> None:
    """A command's outcome, as JSON or as lines."""
    if as_json:
        click.echo(json.dumps(value))
    else:
        context = click.get_current_context(silent=True)
        _print(describe(value), context is not None and context.meta.get(DETAILS, False))


def _print(lines: Iterable[str], details: bool) -> None:
    """On a terminal, a long line is wrapped under its label."""
    width = shutil.get_terminal_size().columns
    for line in lines:
        if isinstance(line, Detail) and not details:
            continue
        is_labelled = line[LABEL_WIDTH - 1 : LABEL_WIDTH] == " " and "  " not in line[LABEL_WIDTH:]
        if sys.stdout.isatty() and is_labelled and 2 * LABEL_WIDTH < width < len(line):
            for part in textwrap.wrap(line, width, subsequent_indent=" " * LABEL_WIDTH):
                say(part, err=False)
        else:
            say(line, err=False)


def fail(error: BeamctlError, as_json: bool, details: bool) -> None:
    """One line on standard error, after the best result found if there is one.

    On a terminal that it would overrun, each of its clauses gets a line.
    """
    try:
        if as_json:
            click.echo(
                json.dumps((error.result or {}) | {"error": {"code": error.code, "message": str(error)}})
            )
        elif error.result is not None:
            _print(
                [*result_lines(error.result), "this is the best that was found; nothing was written"], details
            )
    except BrokenPipeError:
        # A reader such as `head` has had enough. What is left in the buffer would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    line = f"beamctl: {error}"
    is_long = sys.stderr.isatty() and len(line) > shutil.get_terminal_size().columns
    first, *rest = line.split("; ") if is_long else [line]
    for part in (first, *(f"  {clause}" for clause in rest)):
        say(part)


@contextlib.contextmanager
def stopping(stop: Callable[[], None]) -> Iterator[None]:
    """Within this block, any signal that would end the program calls `stop`, so that it can clear up.

    One that is ignored, as under nohup, stays ignored; but a shell ignores Ctrl-C for all that it starts.
    """
    from beamctl.drivers._posix import ending_signals

    endings = ending_signals()
    heeded = [each for each in endings if each == signal.SIGINT or signal.getsignal(each) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop()) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal, and nothing in a pipe."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda step, share: bar.update(
            task, description=_printable(step), total=None if share is None else 1, completed=share or 0
        )
