"""A serial board, an analyser and a turntable on real ports, around a hidden antenna."""

import contextlib
import os
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
from support import db, noise, wait_until

from beamctl.core import Codes, States, line_array
from beamctl.sim import Errors, SimulatedArray, SimulatedRotator, SimulatedSerialBoard
from beamctl.sim._instruments.lines import LineServer

needs_hamlib = pytest.mark.skipif(
    not os.environ.get("CI") and not shutil.which("rotctld"),
    reason="run: sudo apt-get install libhamlib-utils",
)


def flawed_states(count, seed=0):
    """Six bits and half decibels, with an error in each switched section, and in each state besides."""
    rng, nominal = np.random.default_rng(seed), States.uniform(6, 0.5, can_switch_off=False)
    bits = np.arange(64)[:, None] >> np.arange(6) & 1
    phase, gain = (
        table * np.exp(noise(rng, 0.02, count, 6) @ bits.T + noise(rng, 0.01, count, 64))
        for table in (nominal.phase, nominal.gain)
    )
    return States(phase, gain, can_switch_off=False)


@contextlib.contextmanager
def hamlib(model=1, *options):
    """The address of a rotctld. Model 1 is its dummy rotator, which turns at 6° a second."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen(
        ["rotctld", "-m", str(model), *options, "-T", "127.0.0.1", "-t", str(port)]
    ) as process:
        try:
            wait_until(lambda: reading_of(f"127.0.0.1:{port}") is not None)
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


def reading_of(address):
    with (
        contextlib.suppress(OSError),
        socket.create_connection(("127.0.0.1", int(address.split(":")[1])), 5) as link,
    ):
        link.sendall(b"p\n")
        return float(link.recv(100).split()[0])


class Room:
    """`response` gives the antenna's own at an angle. `fault` may replace the analyser's reply."""

    def __init__(self, response=None, rotator=None, seed=0):
        self.rng = np.random.default_rng(seed)
        self.response = response or line_array(8).response
        self.gains = 10 ** self.rng.uniform(-0.05, 0.05, 8) * np.exp(1j * self.rng.uniform(-3, 3, 8))
        self.table = SimulatedArray(line_array(8), Errors())
        self.board = SimulatedSerialBoard(self.table, flawed_states(8, seed), text=True, ack=True)
        self.rotator, self.address = SimulatedRotator(self.table), rotator
        self.analyser, self.heard, self.fault = LineServer(lambda line: self.answer(line)), [], None
        self._size = np.abs(self.response(np.zeros(1))).mean()

    def close(self):
        for device in (self.board, self.rotator, self.analyser):
            device.close()

    def value(self):
        angle = reading_of(self.address) if self.address else self.table.source_deg
        output = self.response(np.array([angle]))[0] * self.gains @ self.board.weights() / self._size
        return 0.003 * complex(output + noise(self.rng, 0.003))

    def answer(self, line):
        self.heard.append(line)
        if line == "LEVEL?":
            return f"{db(self.value()):.7f}\n"
        if line != "MEAS?":
            return ""
        value = self.value()
        reply = f"{value.real:+.6E},{value.imag:+.6E}\n"
        return self.fault(reply) if self.fault else reply

    def toml(self, receiver='query = "MEAS?"', positioner=True, more=""):
        return (
            "[array]\nfrequency_hz = 299792458\nelements = 8\nspacing_m = 0.5\n"
            "[uncertainty]\nreflection_db = -80\n[calibration]\nsource_distance_m = 1e5\n"
            f'[hardware]\ndriver = "serial"\nport = "{self.board.port}"\nphase_bits = 6\ngain_step_db = 0.5\n'
            '[hardware.text]\nline = "SET {element} {phase} {gain}"\nack = "OK"\n'
            f'[receiver]\ndriver = "scpi"\nresource = "TCPIP::127.0.0.1::{self.analyser.port}::SOCKET"\n'
            f"settle_s = 0\ntimeout_s = 1\n{receiver}\n"
            + f'[positioner]\ndriver = "rotctld"\naddress = "{self.address or self.rotator.address}"\n'
            * positioner
            + more
        )

    def holds(self, result):
        return np.allclose(self.board.weights(), self.board.states.realise(Codes.from_dict(result["codes"])))

    def true_db(self, result, angles=None):
        c = result["certificate"]
        angles = np.linspace(*c["sector_deg"], 1500) if angles is None else np.array(angles)
        angles = np.append(
            angles[(angles < c["mainlobe_deg"][0]) | (angles > c["mainlobe_deg"][1])], c["steer_deg"]
        )
        levels = db(self.response(angles) * self.gains @ self.board.weights())
        return levels[:-1].max() - levels[-1]


def after(count, fault):
    """A fault that begins after so many good replies."""
    left = iter(range(count))
    return lambda reply: reply if next(left, None) is not None else fault(reply)


def late(reply):
    time.sleep(1.5)
    return reply
