"""What the tests and benchmarks share: outside data, daemons in real processes, and waiting."""

import contextlib
import json
import os
import select
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from beamctl.controller import Client, Server
from beamctl.controller._controller import loop_of
from beamctl.core import Departure, HardwareError, Residual, Uncertainty
from beamctl.drivers._adi.iio import load_adi

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"
BEAMCTL = [sys.executable, "-m", "beamctl.controller"]
LOOPBACK = "tcp://127.0.0.1:*"
LINE = "[array]\nfrequency_hz = 2.1e9\nelements = 16\nspacing_wavelengths = 0.5\n"
STEPS = "[hardware]\nphase_bits = 7\ngain_step_db = 0.5\n"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
"""Chromium's options, so that it reaches nothing but loopback."""


def _has_libiio():
    try:
        return bool(load_adi())
    except HardwareError:
        return False


needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the measurements in ../shared")
needs_libiio = pytest.mark.skipif(
    not os.environ.get("CI") and not _has_libiio(), reason="run: sudo apt-get install libiio0"
)


def short_and_long(short, long):
    """A size for `make test`, and one for `make soak`."""
    return [short, pytest.param(long, marks=pytest.mark.soak)]


def quick_then_soak(cases, quick=1):
    """The first few for `make test`, and the rest for `make soak`."""
    return [pytest.param(case, marks=[pytest.mark.soak] * (n >= quick)) for n, case in enumerate(cases)]


def driver_of(controller):
    return loop_of(controller).hardware.bench.beamformer


def db(value):
    return 20 * np.log10(np.abs(value))


def weights_of(result):
    return np.array(result["weights"]) @ [1, 1j]


def noise(rng, size, *shape):
    return size * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def wait_until(condition, limit_s=20):
    end = time.monotonic() + limit_s
    while not (found := condition()):
        assert time.monotonic() < end, "waited too long"
        time.sleep(0.01)
    return found


@contextlib.contextmanager
def served(controller, **options):
    """A client of a daemon in this process."""
    with Server(controller, LOOPBACK) as server, Client(server.endpoint, timeout_s=20, **options) as client:
        yield client


def true_level_db(truth, weights, result):
    """The highest true sidelobe, where a result's certificate speaks."""
    return truth.peak_sidelobe_db(weights, SimpleNamespace(**result["certificate"]))


def bend(truth, seed=0):
    """Moves the elements along the line, which a source at broadside cannot show."""
    shifts = np.random.default_rng(seed).normal(0, 0.06, len(truth.gains))
    truth.positions = truth.positions + np.outer(shifts, [1, 0, 0])
    truth._shape = replace(truth._shape, positions=truth.positions)


def phaser_toml(board, timeout_s=5):
    return (
        f'[array]\nfrequency_hz = 10.25e9\n[hardware]\ndriver = "phaser"\nuri = "{board.server.uri}"\n'
        f'sdr_uri = "{board.sdr_server.uri}"\ntimeout_s = {timeout_s}\n'
    )


class Service:
    """A beamctl command that keeps running. `info` is the object that it prints when it is ready."""

    def __init__(self, *arguments, log):
        self.log = log
        with log.open("a") as errors:
            self.process = subprocess.Popen(
                [*BEAMCTL, *map(str, arguments), "--json"], stdout=subprocess.PIPE, stderr=errors
            )
        ready = select.select([self.process.stdout], [], [], 60)[0]
        self.info = json.loads(self.process.stdout.readline() if ready else "{}")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait(20)
        self.process.stdout.close()


class Daemon(Service):
    """`beamctl serve` on a free loopback port, with its state in `folder`."""

    def __init__(self, folder, toml, *options):
        (folder / "array.toml").write_text(toml)
        super().__init__(
            "serve", folder / "array.toml", "--bind", LOOPBACK, *options, log=folder / "daemon.log"
        )
        assert "endpoint" in self.info, self.log.read_text()
        self.endpoint = self.info["endpoint"]
        self.client = Client(self.endpoint, timeout_s=15)

    def kill(self):
        super().kill()
        self.client.close()

    def events(self):
        return [
            json.loads(line)["event"] for line in self.log.read_text().splitlines() if line.startswith("{")
        ]


def departed(weights, corrections=None, points=(), strengths=(), **errors):
    """The bounds of a measured beam, with errors that are the same at every angle."""
    sizes = {name: np.full(2, errors.pop(name, 0.0)) for name in ("noise", "drift", "range_error")}
    departure = Departure(
        weights=weights,
        corrections=0 * weights if corrections is None else corrections,
        points=np.reshape(points, (-1, 3)),
        strengths=np.array(strengths, dtype=complex),
        azimuth_deg=np.array([-90.0, 90.0]),
        **sizes | {"echo": 0.0} | errors,
    )
    return Uncertainty(residual=Residual(departure=departure, confidence=0.99))
