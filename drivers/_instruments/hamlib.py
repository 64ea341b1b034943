"""The wire to Hamlib's rotctld, which answers a command to move at once, before the rotator has moved."""

import contextlib
import re
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.core import InputError, Reals

from .._bench.protocols import InstrumentError

_LONGEST_REPLY = 400
_DESCRIPTION_S = 1.0
"""rotctld describes its rotator from memory. A program that only poses as it may not answer at all."""
_GS232 = 6
_STEPS_DEG = {2: 0.1, 4: 1.0, _GS232: 1.0, 9: 1.0}
"""By the hundreds of Hamlib's model number: EasyComm, Rotor-EZ, GS-232 and SPID."""


@dataclass(frozen=True)
class Description:
    """The readings that each axis can go to, and their step. The defaults claim nothing."""

    limits_deg: tuple[tuple[float, float], tuple[float, float]] = ((-np.inf, np.inf), (-np.inf, np.inf))
    resolution_deg: float = 0.0


class HamlibLink:
    """Connects at first use. Any failure drops the connection."""

    def __init__(self, address: str, timeout_s: float) -> None:
        host, _, port = address.rpartition(":")
        if not (host and port.isascii() and port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(f"a rotator's address is host:port, such as 127.0.0.1:4533, not {address!r}")
        self._address = address
        self._where = (host.strip("[]"), int(port))
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None

    def close(self) -> None:
        """Drop the connection."""
        link = self._socket
        self._socket = None
        if link is not None:
            link.close()

    def failure(self, what: str) -> InstrumentError:
        """The error to raise."""
        self.close()
        return InstrumentError(f"the turntable at {self._address} {what}")

    def position(self) -> Reals:
        """The readings of both axes."""
        lines = self._ask("p", lambda lines: len(lines) >= 2)
        with contextlib.suppress(ValueError):
            if len(lines) == 2 and (np.abs(found := np.array(lines, dtype=float)) < 1e4).all():
                return found
        raise self.failure(f"answered {' '.join(lines)[:60]!r}, which is no position")

    def send_to(self, goal: Reals) -> None:
        """Start a move."""
        if (reply := self._ask(f"P {goal[0]:.3f} {goal[1]:.3f}")[0]) != "RPRT 0":
            raise self.failure(f"will not go to {goal[0]:g}°, {goal[1]:g}°: it answered {reply[:40]!r}")

    def stop(self) -> None:
        """As far as it can still be told."""
        with contextlib.suppress(InstrumentError):
            self._ask("S")

    def description(self) -> Description:
        """From `\\dump_state`: its version, the model, and four limits, which later versions label."""
        try:
            lines = self._ask("\\dump_state", lambda lines: len(lines) >= 6, _DESCRIPTION_S)
            model, low, high, lowest, highest = (float(re.sub(r"^\w+=", "", line)) for line in lines[1:6])
        except (InstrumentError, ValueError):
            return Description()
        finally:
            self.close()  # with any further lines
        family = int(model // 100)
        # Hamlib takes −5° for a GS-232, but sends it the long way round, as 355°.
        azimuths = (max(low, 0) if family == _GS232 else low, high)
        return Description((azimuths, (lowest, highest)), _STEPS_DEG.get(family, 0.0))

    def _ask(
        self, command: str, is_whole: Callable[[list[bytes]], bool] = bool, limit_s: float = np.inf
    ) -> list[str]:
        """The lines of a reply, or the one that reports an error."""
        reply = b""
        limit_s = min(limit_s, self._timeout_s)
        end = time.monotonic() + limit_s
        try:
            self._socket = self._socket or socket.create_connection(self._where, self._timeout_s)
            self._socket.settimeout(limit_s)
            self._socket.sendall(f"{command}\n".encode())
            while not (is_whole(reply.split(b"\n")[:-1]) or re.match(rb"RPRT.*\n", reply)):
                if time.monotonic() > end or len(reply) > _LONGEST_REPLY:
                    raise self.failure(f"answered {reply[:60]!r}, with no end")
                if not (part := self._socket.recv(_LONGEST_REPLY)):
                    raise self.failure("closed the connection")
                reply += part
        except TimeoutError:
            raise self.failure(f"did not answer within {limit_s:g} s") from None
        except (OSError, UnicodeError) as error:
            raise self.failure(f"cannot be reached: {error}") from None
        return reply.decode(errors="replace").strip().splitlines() or [""]
