"""The commands that serve simulated devices."""

import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._client.wire import Plain
from .options import PATH, PORT, config_argument, json_option, output_file
from .terminal import show, stopping

if TYPE_CHECKING:
    from beamctl.sim import SimulatedArray

    from .._config.file import Config

_RECORDED_SAMPLES = 1 << 16


@click.group()
def sim() -> None:
    """Run a simulated device."""


@sim.command()
@click.option(
    "--port", type=PORT, default=30431, show_default=True, help="The Pi's iiod; 0 for any free port."
)
@click.option("--sdr-port", type=PORT, help="The Pluto's iiod; 50901, or any free port if --port is 0.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Which board.")
@click.option("--source-deg", type=float, default=0.0, help="Where the source is.")
@click.option(
    "--source-hz", type=float, help="The source's frequency; drawn from 10.1 to 10.5 GHz if left out."
)
@click.option("--source-distance-m", type=float, help="From the array's centre; far if left out.")
@click.option(
    "--rotator-port", type=PORT, default=0, help="For `beamctl sim move`; any free port if left out."
)
@click.option("--reflection-db", type=float, help="An echo of the source; none if left out.")
@click.option("--element-pattern", help="The true one, such as cos^1; isotropic if left out.")
@click.option("--coupling-db", type=float, help="Between neighbours; none if left out.")
@click.option("--drift-deg", type=float, default=0.0, help="Rms phase drift in an hour.")
@click.option("--dead", type=int, multiple=True, help="A dead element; may be repeated.")
@json_option
def phaser(
    port: int,
    sdr_port: int | None,
    seed: int,
    source_deg: float,
    source_hz: float | None,
    source_distance_m: float | None,
    rotator_port: int,
    reflection_db: float | None,
    element_pattern: str | None,
    coupling_db: float | None,
    drift_deg: float,
    dead: tuple[int, ...],
    as_json: bool,
) -> None:
    """Serve a simulated Phaser to libiio and pyadi-iio, on 127.0.0.1."""
    from beamctl.core import require_range
    from beamctl.sim import PHASER_ERRORS, SimulatedPhaser, SimulatedRotator

    require_range("--source-deg", source_deg, -90, 90)
    require_range("--source-hz", 1e10 if source_hz is None else source_hz, 8e9, 12e9)
    require_range("--coupling-db", coupling_db or 0, -300, 0)
    require_range("--reflection-db", reflection_db or 0, -300, 0)
    require_range("--source-distance-m", 1 if source_distance_m is None else source_distance_m, 0.1, 1e9)
    require_range("--drift-deg", drift_deg, 0, 180)
    errors = replace(
        PHASER_ERRORS,
        coupling_db=coupling_db,
        drift_deg=drift_deg,
        time_scale=1.0,
        dead=dead,
        source_distance_m=source_distance_m,
        reflection_db=reflection_db,
        element_pattern=element_pattern,
    )
    sdr_port = (50901 if port else 0) if sdr_port is None else sdr_port
    board = SimulatedPhaser(errors, seed=seed, source_hz=source_hz, port=port, sdr_port=sdr_port)
    stopped = threading.Event()
    board.truth.source_deg = source_deg
    where: Plain = {"uri": board.server.uri, "sdr_uri": board.sdr_server.uri, "source_hz": board.source_hz}
    line = "a simulated Phaser: uri {uri}, sdr_uri {sdr_uri}, source at {source_hz:.0f} Hz"
    with (
        closing(board),
        closing(SimulatedRotator(board.truth, rotator_port)) as rotator,
        stopping(stopped.set),
    ):
        move = f"to move the source: beamctl sim move --port {rotator.address.split(':')[1]} --angle-deg 30"
        show(where | {"rotator": rotator.address}, as_json, lambda _: [line.format(**where), move])
        while not stopped.wait(0.5):
            pass


@sim.command()
@click.option("--port", type=PORT, required=True, help="The rotator's, as `beamctl sim phaser` printed it.")
@click.option("--angle-deg", type=float, help="From broadside.")
@click.option("--distance-m", type=float, help="Slide it along its direction to this distance.")
@click.option("--seconds", type=float, default=0.0, help="How long the slide takes; it returns at the end.")
@json_option
def move(port: int, angle_deg: float | None, distance_m: float | None, seconds: float, as_json: bool) -> None:
    """Move the source of a simulator that is running."""
    from beamctl.core import InputError
    from beamctl.sim import SimulatedRotator

    if angle_deg is None and distance_m is None:
        raise InputError("give --angle-deg or --distance-m")
    places = []
    if angle_deg is not None:
        SimulatedRotator.move(port, angle_deg)
        places.append(f"{angle_deg:g}°")
    if distance_m is not None:
        SimulatedRotator.slide(port, distance_m, seconds)
        time.sleep(seconds)
        places.append(f"{distance_m:g} m")
    where = {"source_deg": angle_deg, "source_distance_m": distance_m}
    show(where, as_json, lambda _: [f"the source is at {' and '.join(places)}"])


@sim.command()
@click.option("--port", type=PORT, required=True, help="The rotator's, as the simulator printed it.")
@click.option("--angle-deg", type=float, help="From broadside.")
@click.option("--level-db", type=float, default=0.0, help="Against the calibration source.")
@click.option("--noise", "is_noise", is_flag=True, help="It sends noise, and not a tone.")
@click.option("--rate-deg-s", type=float, default=0.0, help="How fast it moves.")
@click.option("--echo-db", type=float, help="A second path, 35° further on; none if left out.")
@click.option("--off", is_flag=True, help="Switch off all but the calibration source.")
@json_option
def emit(port: int, off: bool, as_json: bool, **keys: Any) -> None:
    """Switch on another source, such as a jammer, in a simulator that is running."""
    from beamctl.core import InputError
    from beamctl.sim import Emitter, SimulatedRotator

    if off == (keys["angle_deg"] is not None):
        raise InputError("give --angle-deg or --off")
    SimulatedRotator.emit(port, None if off else Emitter(**keys))
    line = "only the calibration source is on" if off else f"one more source is on, at {keys['angle_deg']:g}°"
    show({"emitter": None if off else keys}, as_json, lambda _: [line])


@sim.command()
@click.argument("config", type=PATH)
@click.option("--analyser-port", type=PORT, default=0, help="Any free port if left out.")
@click.option("--rotator-port", type=PORT, default=0, help="Any free port if left out.")
@json_option
def bench(config: Path, analyser_port: int, rotator_port: int, as_json: bool) -> None:
    """Serve a serial board, an analyser and a turntable, as CONFIG names them, with the errors of [sim].

    The board is on a pseudo-terminal, and CONFIG's port is made a link to it.
    """
    from beamctl.core import InputError
    from beamctl.sim import SimulatedAnalyser, SimulatedRotator, SimulatedSerialBoard

    settings, truth = _simulated_array(config)
    stopped = threading.Event()
    keys = settings.hardware.model_dump()
    states = settings.states()
    if keys["driver"] != "serial" or states is None:
        raise InputError(f"{config} must be for a serial board, as `beamctl init sim-bench` writes it")
    if (link := Path(keys["port"])).exists() or link.is_absolute():
        raise InputError(f"hardware.port must be a new name in this folder, and not {link}")
    with ExitStack() as running, stopping(stopped.set):
        board = SimulatedSerialBoard(truth, states, text=keys["text"] is not None, ack=True)
        running.callback(board.close)
        analyser = running.enter_context(closing(SimulatedAnalyser(truth, board.weights, analyser_port)))
        rotator = running.enter_context(closing(SimulatedRotator(truth, rotator_port)))
        link.unlink(missing_ok=True)  # one that leads nowhere
        link.symlink_to(board.port)
        running.callback(link.unlink, missing_ok=True)
        where = {"port": str(link), "resource": analyser.resource, "rotator": rotator.address}
        line = "a simulated bench: port {port}, resource {resource}, rotator at {rotator}"
        show(where, as_json, lambda _: [line.format(**where)])
        while not stopped.wait(0.5):
            pass


def _simulated_array(config: Path) -> "tuple[Config, SimulatedArray]":
    from .._config.file import load_config

    settings = load_config(config)
    return settings, settings.sim.truth(settings.array, settings.uncertainty)


_snr_option = click.option(
    "--snr-db", type=click.FloatRange(-60, 100), default=20.0, show_default=True, help="At one element."
)


@sim.command()
@config_argument
@_snr_option
@click.option("--rotator-port", type=PORT, default=0, help="For `sim move` and `sim emit`; any if left out.")
@json_option
def flowgraph(config: Path, snr_db: float, rotator_port: int, as_json: bool) -> None:
    """Stand in for the GNU Radio flowgraph that CONFIG names, with the errors of [sim]."""
    from beamctl.core import InputError
    from beamctl.sim import SimulatedFlowgraph, SimulatedRotator

    settings, truth = _simulated_array(config)
    keys = settings.hardware.model_dump() | (settings.receiver.model_dump() if settings.receiver else {})
    if not {"publish", "connect"} <= keys.keys():
        raise InputError(f"{config} must be for a flowgraph, as `beamctl init gnuradio` writes it")
    if not keys["connect"].startswith(("tcp://127.0.0.1:", "ipc://")):
        raise InputError(f"the simulator serves 127.0.0.1 alone, and receiver.connect is {keys['connect']}")
    stopped = threading.Event()
    stream = SimulatedFlowgraph(truth, keys["publish"], keys["connect"], output=keys["output"], snr_db=snr_db)
    with closing(stream), closing(SimulatedRotator(truth, rotator_port)) as rotator, stopping(stopped.set):
        where = {"connect": stream.endpoint, "rotator": rotator.address}
        show(
            where,
            as_json,
            lambda _: ["a simulated flowgraph: samples at {connect}, rotator at {rotator}".format(**where)],
        )
        while not stopped.wait(0.5):
            pass


@sim.command()
@click.argument("config", type=PATH)
@click.argument("out", type=PATH, callback=output_file(".sigmf-meta"))
@click.option("--source-deg", type=click.FloatRange(-180, 180), default=0.0, help="Where the source is.")
@_snr_option
@json_option
def record(config: Path, out: Path, source_deg: float, snr_db: float, as_json: bool) -> None:
    """Write a SigMF recording of CONFIG's array, with the errors and the other sources of [sim]."""
    from sigmf import SigMFFile

    from beamctl.core import InputError

    settings, truth = _simulated_array(config)
    data = out.with_suffix(".sigmf-data")
    if out.exists() or data.exists():
        raise InputError(f"{out} is there already; give another name")
    truth.source_deg = source_deg
    truth.sampled(_RECORDED_SAMPLES, snr_db).astype("<c8").tofile(data)
    about = {"core:datatype": "cf32_le", "core:num_channels": len(settings.array), "core:sample_rate": 1e6}
    spatial = {"name": "spatial", "version": "1.1.0", "optional": True}
    about |= {
        "core:extensions": [spatial],
        "spatial:num_elements": len(settings.array),
        "spatial:channel_index": 0,
    }
    recording = SigMFFile(data_file=data, global_info=about)
    capture = {
        "core:frequency": settings.array.frequency_hz,
        "spatial:emitter_bearing": {"azimuth": 0 - source_deg},
    }
    recording.add_capture(0, capture)
    recording.tofile(out)
    show({"out": str(out)}, as_json, lambda _: [f"wrote {out} and {data}"])


COMMANDS = (sim,)
