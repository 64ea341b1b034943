"""Rotator controllers on a pseudo-terminal, behind Hamlib's own back ends for them."""

import contextlib
import re
import threading
import time

import numpy as np
from benches import hamlib

from beamctl.drivers._posix import PseudoTerminal


class Motor:
    """It never passes its stops, and the table lags it by `backlash_deg` on the way back."""

    def __init__(self, reading, speed, backlash_deg=0.0):
        self.speed = speed
        self.backlash_deg = backlash_deg
        self.goals = []
        self._from = self._goal = self._table = float(reading)
        self._since = time.monotonic()

    @property
    def reading(self):
        most = self.speed * (time.monotonic() - self._since)
        return self._from + np.clip(self._goal - self._from, -most, most)

    @property
    def table(self):
        return np.clip(self._table, self.reading, self.reading + self.backlash_deg)

    @property
    def is_moving(self):
        return self.reading != self._goal

    def send_to(self, goal):
        self._table = self.table
        self._from = self.reading
        self._since = time.monotonic()
        self._goal = goal
        self.goals.append(goal)


def gs232b(motor, line):
    if found := re.fullmatch(r"W(\d{3}) \d{3}", line):
        motor.send_to(float(found[1]))
    if line == "S":
        motor.send_to(motor.reading)
    return f"AZ={round(motor.reading):03d}  EL=000\r\n" if line == "C2" else ""


def easycomm(motor, line):
    if found := re.match(r"AZ([\d.]+) EL", line):
        motor.send_to(float(found[1]))
    if line.startswith("SA"):
        motor.send_to(motor.reading)
    return f"AZ{motor.reading:.1f} EL0.0\n" if line == "AZ EL" else ""


@contextlib.contextmanager
def behind_hamlib(controller, motor):
    """The address of a rotctld that drives the motor."""
    terminal = PseudoTerminal()
    ended = threading.Event()

    def serve():
        pending = ""
        while not ended.is_set():
            if (data := terminal.read(0.01)) is None:
                ended.wait(0.005)
            *lines, pending = re.split(r"[\r\n]", pending + (data or b"").decode())
            for line in lines:
                terminal.write(controller(motor, line.strip()).encode())

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        with hamlib({gs232b: 603, easycomm: 202}[controller], "-r", terminal.port) as address:
            yield address
    finally:
        ended.set()
        thread.join(5)
        terminal.close()
