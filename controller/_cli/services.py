"""The commands that keep running: the daemon, the console and the demonstration."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from pathlib import Path

import click

from .._client.client import Client
from .._client.wire import DEFAULT_ENDPOINT, Plain
from .._output.text import table
from .options import PATH, PORT, calibration_option, client_options, config_argument, json_option, plot_option
from .terminal import say, show, stopping


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()} | getattr(
            record, "fields", {}
        )
        return json.dumps(
            entry | ({"traceback": self.formatException(record.exc_info)} if record.exc_info else {})
        )


@click.command()
@config_argument
@click.option("--bind", default=DEFAULT_ENDPOINT, show_default=True, metavar="ENDPOINT")
@click.option("--state", type=PATH, help="The state folder; CONFIG with the ending .state if left out.")
@calibration_option
@click.option("--events", metavar="ENDPOINT", help="Where events go out; any free port if left out.")
@click.option("--keys", type=PATH, help="A key folder from `beamctl keys`; needed beyond loopback.")
@json_option
def serve(
    config: Path,
    bind: str,
    state: Path | None,
    calibration: Path | None,
    events: str | None,
    keys: Path | None,
    as_json: bool,
) -> None:
    """Run the daemon. It restores the last beam, and deploys nothing new until told to."""
    # Loaded now, since an import in the middle of a request would hold up every other.
    import scipy.interpolate
    import scipy.optimize  # noqa: F401

    from beamctl.calibration import load_calibration

    from .._config.file import load_config
    from .._controller import Controller, loop_of
    from .._daemon.server import Server
    from .._loop.folder import warning_if_new

    settings = load_config(config)
    given = None if calibration is None else load_calibration(calibration)
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.getLogger("beamctl").addHandler(handler)
    logging.getLogger("beamctl").setLevel(logging.INFO)
    # Hand the interpreter over quickly, so that `status` is answered during a synthesis.
    sys.setswitchinterval(2e-4)
    state = state or config.with_suffix(".state")
    warning = warning_if_new(state)
    with Controller(settings, state, given) as controller:
        if warning is not None:
            loop_of(controller).notes.append(warning)
        server = Server(controller, bind, events=events, keys=keys)
        for note in controller.status()["notes"]:
            logging.getLogger("beamctl").warning("note", extra={"fields": {"message": note}})
        with stopping(server.stop):
            where = {"endpoint": server.endpoint, "events": server.events_endpoint}
            show(where, as_json, lambda _: [f"listening at {server.endpoint}"])
            server.serve()


def _serve_console(client: Client, port: int, as_json: bool, browse: bool = False) -> None:
    from .._console import Console

    page = Console(client, port)
    with stopping(page.stop):
        show({"url": page.url}, as_json, lambda _: [f"the console is at {page.url}"])
        if browse and sys.stdout.isatty():
            import webbrowser

            threading.Thread(target=webbrowser.open, args=(page.url,), daemon=True).start()
        page.serve()


@click.command()
@click.option("--port", type=PORT, default=0, help="On 127.0.0.1; any free one if left out.")
@client_options
def console(client: Client, port: int, as_json: bool) -> None:
    """Serve the web console on this machine, and print its address."""
    _serve_console(client, port, as_json)


@click.command()
@click.option(
    "--console", "with_console", is_flag=True, help="Open the console on a drifting simulated array."
)
@plot_option
@json_option
def demo(with_console: bool, plot: Path | None, as_json: bool) -> None:
    """Run the whole loop on a simulated array, through a real daemon and socket."""
    from .._demo import demo_daemon, run_demo, start_beam

    if with_console:
        with demo_daemon(drifting=True) as (server, _), Client(server.endpoint) as client:
            start_beam(client)
            _serve_console(client, 0, as_json, browse=True)
        return

    def describe(found: Plain) -> list[str]:
        rows = (
            [r["weights"], r["asked_db"], r["certified_db"] or "stale", r["true_db"]] for r in found["rows"]
        )
        return [
            "",
            *table(["sidelobe level (dB)", "asked", "certified", "true"], rows),
            "",
            f"the pattern is in {found['plot']}",
        ]

    show(run_demo(plot or Path("beamctl-demo.png"), say), as_json, describe)


COMMANDS = (serve, console, demo)
