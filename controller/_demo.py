"""The whole loop on a simulated array. Only this script reads the simulator's truth; the daemon does not."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core import certify
from beamctl.sim import Errors, SimDriver, SimulatedArray

from ._client.client import Client
from ._client.wire import Plain
from ._config.file import Config
from ._controller import Controller
from ._daemon.server import Server
from ._loop.values import Plan

_STEER_DEG = 20.0
_LEVEL_DB = -28.0
_REFINED_LOBE_DEG = (5.0, 36.0)
"""No wider than the main beam, so that no sidelobe lies in it."""
_ERRORS = Errors(
    gain_db=1.0,
    phase_deg=10.0,
    position_wavelengths=0.005,
    coupling_db=-30.0,
    drift_deg=2.0,
    source_distance_m=100.0,
    reflection_db=-60.0,
)


@contextlib.contextmanager
def demo_daemon(drifting: bool = False) -> Iterator[tuple[Server, SimDriver]]:
    """A daemon on a loopback port, in this process. If `drifting`, it goes stale in about a minute."""
    config = Config.from_dict(
        {
            "array": {"frequency_hz": 2.4e9, "elements": 16, "spacing_wavelengths": 0.5},
            "uncertainty": {
                "gain_db": 1.0,
                "phase_deg": 10.0,
                "position_wavelengths": 0.005,
                "coupling_db": -30.0,
                "reflection_db": _ERRORS.reflection_db,
            },
            "calibration": {
                "source_distance_m": _ERRORS.source_distance_m,
                "drift_percent": 1.0 if drifting else 0.1,
            },
            "beam": {"steer_deg": _STEER_DEG, "sidelobe_db": _LEVEL_DB},
            "hardware": {"phase_bits": 7, "gain_step_db": 0.25},
            "monitor": {"interval_s": 1.0 if drifting else 3600.0, "probe": drifting},
        }
    )
    driver = SimDriver(
        SimulatedArray(config.array, replace(_ERRORS, time_scale=6.0 * drifting), seed=1), config.states()
    )
    with (
        tempfile.TemporaryDirectory() as state,
        Controller(config, state, driver=driver) as controller,
        Server(controller, "tcp://127.0.0.1:*") as server,
    ):
        yield server, driver


def start_beam(client: Client) -> Plain:
    """Calibrate at many angles, and deploy the configured beam."""
    client.calibrate(angles_deg=np.linspace(-90, 90, 25))
    return client.deploy()


def run_demo(plot: Path, say: Callable[[str], None]) -> Plain:
    """Calibrate, deploy, drift, recalibrate and refine; draw the result, and give the table's rows."""
    with demo_daemon() as (server, driver), Client(server.endpoint, operator="demo") as client:
        truth = driver.truth
        array = driver.truth.nominal

        def row(name: str, result: Plain) -> Plain:
            beam = Plan.from_dict(result).certificate.beam()
            certificate = result["certificate"]
            true_db = truth.peak_sidelobe_db(driver.weights, certify(array, beam, driver.weights).certificate)
            certified_db = None if certificate["stale"] else certificate["peak_sidelobe_db"]
            return {
                "weights": name,
                "asked_db": certificate["sidelobe_db"],
                "certified_db": certified_db,
                "true_db": true_db,
            }

        say("1. A Chebyshev taper goes on a simulated 16-element array, whose errors are hidden.")
        rows = [row("Chebyshev taper, uncalibrated", client.deploy(taper="chebyshev", allow_unmet=True))]
        before = client.call("measure")
        say("2. beamctl calibrates at 25 source angles, and deploys certified codes.")
        rows.append(row("beamctl, calibrated", start_beam(client)))
        truth.advance(8 * 3600)
        used = client.call("probe")["bound_used"]
        say(f"3. After 8 hours of drift a probe finds {used:.1f} times the bound: the certificate is stale.")
        rows.append(row("beamctl, after drift", client.status()["deployment"]))
        say("4. It recalibrates at one angle.")
        rows.append(row("beamctl, recalibrated", client.calibrate()["deployment"]))
        say("5. It asks for the lowest level, measures that beam on the turntable, and corrects its codes.")
        rows.append(
            row(
                "beamctl, lowest predicted", client.deploy(sidelobe_db="best", mainlobe_deg=_REFINED_LOBE_DEG)
            )
        )
        refined = client.refine()
        rows.append(row("beamctl, refined and measured", refined))
        measurement = refined["measurement"]
    _draw(before, measurement, plot)
    return {"rows": rows, "measurement": measurement, "plot": str(plot)}


def _draw(before: Plain, after: Plain, path: Path) -> None:
    from matplotlib.figure import Figure

    from ._output.plots import draw_before, draw_measurement, save

    figure = Figure((9, 4.4), layout="constrained")
    axes = figure.add_subplot()
    draw_before(axes, before["points"], _STEER_DEG, 0, "uncalibrated Chebyshev")
    draw_measurement(axes, after)
    certified_db = after["beam"]["peak_sidelobe_db"]
    figure.suptitle(
        f"Simulated array: sidelobes certified at {certified_db:.1f} dB, "
        f"from a measurement that shows {after['beam']['modelled_sidelobe_db']:.1f} dB"
    )
    save(figure, path)
