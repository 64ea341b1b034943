"""A simulated microcontroller board at the far end of a pseudo-terminal."""

import re
import threading
import time

import numpy as np

from beamctl.core import Codes, Complexes, States
from beamctl.drivers._posix import PseudoTerminal

from ._array.physics import SimulatedArray


class SimulatedSerialBoard:
    """A microcontroller board at the far end of a pseudo-terminal, whose name is `port`.

    Its binary frame is one phase byte for each element. Its text lines are `SET <element> <phase> <gain>`,
    and `POWER?`, which it answers in dB.

    Args:
        truth: The hidden array.
        states: What its codes apply.
        text: Whether it takes lines of text in place of frames.
        ack: Whether it answers a frame with 0x06, and a line with `OK`.
        boot_s: For how many seconds it is deaf, as it restarts whenever the port is opened. With 0 it runs
            on.
        chatty: Whether it echoes each line, repeats the numbers after `OK`, and labels its power.
    """

    def __init__(
        self,
        truth: SimulatedArray,
        states: States,
        *,
        text: bool = False,
        ack: bool = False,
        boot_s: float = 0.0,
        chatty: bool = False,
    ) -> None:
        self.truth = truth
        self.states = states
        self.boots = 0
        self.lose_bytes = 0
        self._text = text
        self._ack = ack
        self._boot_s = boot_s
        self._chatty = chatty
        self._phase = [0] * len(truth.nominal)
        self._gain = [0] * len(truth.nominal)
        self._terminal = PseudoTerminal()
        self.port = self._terminal.port
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def weights(self) -> Complexes:
        """What the bytes received so far apply."""
        return self.truth.applied(self.states, Codes(tuple(self._phase), tuple(self._gain)))

    def close(self) -> None:
        """Unplug the board."""
        if not self._stop.is_set():
            self._stop.set()
            self._thread.join(5)
            self._terminal.close()

    def _run(self) -> None:
        awake_at = None
        pending = b""
        while not self._stop.is_set():
            if (data := self._terminal.read(0.002)) is None:
                awake_at = None
                self._stop.wait(0.001)
                continue
            if awake_at is None:
                awake_at = time.monotonic() + self._boot_s
                if self._boot_s:
                    pending = b""
                    self._phase = [0] * len(self._phase)
                    self._gain = [0] * len(self._gain)
                    self.boots += 1
            if time.monotonic() >= awake_at:
                lost = min(self.lose_bytes, len(data))
                self.lose_bytes -= lost
                pending = self._consume(pending + data[lost:])

    def _consume(self, pending: bytes) -> bytes:
        count = len(self._phase)
        while not self._text and len(pending) >= count:
            self._phase = [code % self.states.phase.shape[1] for code in pending[:count]]
            pending = pending[count:]
            self._terminal.write(b"\x06" * self._ack)
        while self._text and b"\n" in pending:
            line, pending = pending.split(b"\n", 1)
            self._terminal.write((line + b"\r\n") * self._chatty + self._obey(line.strip()))
        return pending

    def _obey(self, line: bytes) -> bytes:
        if line == b"POWER?":
            output = self.truth.arriving() @ self.weights() + self.truth.noise()
            return b"CH1: " * self._chatty + b"%.4f dBm\n" % (20 * np.log10(abs(output) + 1e-9) - 40)
        found = re.fullmatch(rb"SET (\d+) (\d+) (\d+)", line)
        if found is None or not 1 <= int(found[1]) <= len(self._phase):
            return b"ERROR\n" * self._ack
        index = int(found[1]) - 1
        self._phase[index] = int(found[2])
        self._gain[index] = int(found[3])
        return (b"OK" + line[3:] * self._chatty + b"\n") * self._ack
