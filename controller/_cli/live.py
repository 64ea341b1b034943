"""The commands for a live beam: following a target, finding sources, and nulling them."""

import threading
from pathlib import Path
from typing import Any

import click

from beamctl.core import InputError, Mount, Uncertainty

from .._client.client import Client
from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.live import source_lines, track_lines
from .files import frequency_option, order_option
from .options import PATH, calibration_option, client_options, details_option, plot_option
from .terminal import progress_bar, say, show, stopping
from .waiting import call_and_wait, run_job, wait_option


def _mount(context: click.Context, parameter: click.Parameter, text: str | None) -> Mount:
    if text is None:
        return Mount()
    try:
        bearing, height, *roll = map(float, text.split(","))
        return Mount(bearing, height, *roll)
    except (ValueError, TypeError):
        raise click.BadParameter("give two or three angles with commas between, such as 180,45") from None


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option("--rotctld", metavar="[HOST:]PORT", help="Pose as a Hamlib rotator; on loopback with no HOST.")
@click.option(
    "--mount-deg",
    "mount",
    metavar="BEARING,HEIGHT[,ROLL]",
    callback=_mount,
    help="Where broadside faces. Left out, it faces up, with +x east and +y north.",
)
@details_option
@client_options
def track(client: Client, file: Path | None, rotctld: str | None, mount: Mount, as_json: bool) -> None:
    """Steer the deployed beam along the timed list in FILE, or wherever a satellite tracker says."""
    from beamctl.calibration import read_track

    from .._tracking.rotator import RotatorServer
    from .._tracking.timed import follow
    from .._tracking.tracker import Tracker

    if (file is None) == (rotctld is None):
        raise InputError("give a FILE or --rotctld, and not both")
    waypoints = [] if file is None else read_track(file)
    tracker = Tracker(client, mount, lambda words: say(f"beamctl: {words}"))
    stop = threading.Event()
    with stopping(stop.set):
        if rotctld is None:
            with progress_bar() as progress:
                outcome = follow(tracker, waypoints, stop, progress)
            show(outcome, as_json, track_lines)
            return
        server = RotatorServer(tracker, rotctld)
        if not server.is_loopback:
            say(f"beamctl: Hamlib has no keys, so anyone who reaches {server.address} can steer the array")
        line = f"posing as a rotator at {server.address}; Ctrl-C stops"
        show({"rotctld": server.address}, as_json, lambda _: [line])
        server.serve(stop)


@click.command()
@click.argument("recording", type=PATH, required=False)
@click.option("--config", type=PATH, help="Describes a RECORDING's array; beamctl.toml if left out.")
@calibration_option
@frequency_option
@order_option
@click.option(
    "--convention",
    "conventions",
    type=click.Choice(["conjugate", "reversed"]),
    multiple=True,
    help="How the RECORDING differs.",
)
@plot_option
@client_options
def find(client: Client, recording: Path | None, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Give the directions and levels of the sources that the array hears, or that are in a RECORDING."""
    if recording is None and any(options.values()):
        raise InputError("these options go with a RECORDING; the daemon has its own calibration")
    heard = call_and_wait(client, "find", {}) if recording is None else _heard_in(recording, **options)
    if plot is not None:
        from .._output.plots import save, sources_figure

        save(sources_figure(heard), plot)
    show(heard, as_json, source_lines)


def _heard_in(recording: Path, config: Path | None, calibration: Path | None, **reading: Any) -> Plain:
    """A calibration file knows its array, so with one the configuration may be left out."""
    from beamctl.calibration import ReadOptions, find_in_recording, load_calibration

    from .._config.file import load_config
    from .._replies import heard

    found = None if calibration is None else load_calibration(calibration)
    if found is not None and config is None:
        model = found.apply(found.array, Uncertainty())
    else:
        settings = load_config(config or Path("beamctl.toml"))
        model = settings.array, settings.uncertainty
        if found is not None:
            found.require_array(settings.array, settings.name)
            model = found.apply(*model)
    sources = heard(find_in_recording(recording, *model, ReadOptions(**reading)))
    if found is None:
        sources["notes"].append("with no --calibration, the channels are taken to be equal in gain and phase")
    return sources


@click.command()
@click.option("--follow-s", type=float, help="Leave it on: the daemon listens this often, and nulls again.")
@click.option("--off", is_flag=True, help="Stop following. The notches stay.")
@wait_option
@details_option
@client_options
def null(client: Client, follow_s: float | None, off: bool, no_wait: bool, as_json: bool) -> None:
    """Put notches on the interferers outside the main lobe, and keep the mask."""
    run_job(client, "null", {"follow_s": follow_s, "off": off}, no_wait, as_json, result_lines)


COMMANDS = (track, find, null)
