"""A turntable behind Hamlib's rotctld, which answers a command to move at once, before it has moved."""

import contextlib
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.core import Directions, InputError, Reals

from .._bench.protocols import Check, InstrumentError

_POLL_S = 0.02
_LONGEST_REPLY = 200
_LONGEST_MOVE_S = 600.0
"""A slow rotator goes once round in three minutes. One that hunts never arrives."""
_CURE = "start rotctld, and check address under [positioner]"


@dataclass(frozen=True)
class Axis:
    """One axis of a rotator, which reads zero_deg + sign · (the source's angle).

    Args:
        sign: 1, or −1 if the source's angle falls as the rotator's rises.
        zero_deg: The rotator's reading with the source at broadside, in degrees.
        travel_deg: The lowest and highest reading that it may be sent to, in degrees.
    """

    sign: int = 1
    zero_deg: float = 0.0
    travel_deg: tuple[float, float] = (-180.0, 180.0)

    def reading(self, angle_deg: float) -> float | None:
        """For an angle of the source; None if that is beyond its travel.

        Args:
            angle_deg: In degrees from broadside.
        """
        turns = (self.zero_deg + self.sign * angle_deg + turn for turn in (0, 360, -360))
        return next(
            (each for each in turns if self.travel_deg[0] <= round(each, 6) <= self.travel_deg[1]), None
        )


_PLAIN = Axis()


class Rotctld:
    """A turntable of one or two axes.

    Args:
        address: Its daemon's "host:port".
        azimuth: The first axis.
        elevation: The second, if it is used. If not, it stays where it is.
        on_top: With two axes, the one that carries the array.
        tolerance_deg: How near it must come, in degrees.
        timeout_s: The longest wait for a reply, and the longest that it may stand still on its way.
        settle_s: The pause after it has arrived, in seconds.
    """

    def __init__(
        self,
        address: str,
        azimuth: Axis = _PLAIN,
        elevation: Axis | None = None,
        *,
        on_top: Literal["azimuth", "elevation"] = "azimuth",
        tolerance_deg: float = 0.1,
        timeout_s: float = 5.0,
        settle_s: float = 0.0,
    ) -> None:
        host, _, port = address.rpartition(":")
        if not (host and port.isascii() and port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(f"a rotator's address is host:port, such as 127.0.0.1:4533, not {address!r}")
        self.address = address
        self._where = (host.strip("[]"), int(port))
        self._azimuth = azimuth
        self._elevation = elevation
        self._on_top = on_top
        self._tolerance_deg = tolerance_deg
        self._timeout_s = timeout_s
        self._settle_s = settle_s
        self._socket: socket.socket | None = None

    def reaches(self, azimuth_deg: float, elevation_deg: float) -> bool:
        """Whether a direction of the source is within its travel.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """
        return self._readings(azimuth_deg, elevation_deg) is not None

    def turn(self, azimuth_deg: float, elevation_deg: float, alive: Callable[[], None]) -> None:
        """Return once it has arrived and stands still. On any failure it is stopped.

        Args:
            azimuth_deg: The source's, in degrees from broadside.
            elevation_deg: The source's, in degrees.
            alive: Called while it waits. It may raise, to stop the table.
        """
        if (readings := self._readings(azimuth_deg, elevation_deg)) is None:
            raise InputError(
                f"{azimuth_deg:g}° at elevation {elevation_deg:g}° is beyond the turntable's travel"
            )
        try:
            start = self._position()
            goal = np.array([*readings, start[1]][:2])
            if (reply := self._ask(f"P {goal[0]:.3f} {goal[1]:.3f}", 1)[0]) != "RPRT 0":
                raise self._failure(f"will not go to {goal[0]:g}°, {goal[1]:g}°: it answered {reply[:40]!r}")
            self._wait(start, goal, alive)
        except BaseException:
            with contextlib.suppress(InstrumentError):
                self._ask("S", 1)
            raise
        finally:
            self.close()
        time.sleep(self._settle_s)

    def move_source(self, angle_deg: float) -> None:
        """Turn to an azimuth.

        Args:
            angle_deg: Degrees from broadside.
        """
        self.turn(angle_deg, 0.0, lambda: None)

    def close(self) -> None:
        """Drop the connection."""
        link = self._socket
        self._socket = None
        if link is not None:
            link.close()

    def checks(self) -> list[Check]:
        """That it tells where it is. It is not moved."""

        def answers() -> str:
            with contextlib.closing(self):
                reading = self._position()[0]
            source_deg = (self._azimuth.sign * (reading - self._azimuth.zero_deg) + 180) % 360 - 180
            return f"it reads {reading:g}°, which puts the source at {source_deg:g}°"

        return [Check("positioner", answers, _CURE, fatal=False)]

    def _readings(self, azimuth_deg: float, elevation_deg: float) -> list[float] | None:
        if self._elevation is None:
            found = [None if elevation_deg else self._azimuth.reading(azimuth_deg)]
        else:
            if self._on_top == "elevation":
                x, y, z = Directions.from_degrees(azimuth_deg, elevation_deg).unit_vectors[0]
                azimuth_deg, elevation_deg = np.degrees([np.arcsin(x), np.arctan2(y, z)]).tolist()
            found = [self._azimuth.reading(azimuth_deg), self._elevation.reading(elevation_deg)]
        return None if None in found else [reading or 0.0 for reading in found]

    def _wait(self, start: Reals, goal: Reals, alive: Callable[[], None]) -> None:
        def apart(first: Reals, second: Reals) -> float:
            return float(np.abs((first - second + 180) % 360 - 180).max())

        began = moved = time.monotonic()
        mark = last = start
        while True:
            alive()
            now = time.monotonic()
            here = self._position()
            if apart(here, goal) <= self._tolerance_deg and apart(here, last) <= self._tolerance_deg / 10:
                return
            if apart(here, mark) > self._tolerance_deg:
                mark = here
                moved = now
            if now > moved + self._timeout_s or now > began + _LONGEST_MOVE_S:
                where = [
                    ", ".join(f"{a:g}°" for a in each[: 1 + bool(self._elevation)]) for each in (here, goal)
                ]
                raise self._failure("stopped short: it is at {}, and was sent to {}".format(*where))
            last = here
            time.sleep(_POLL_S)

    def _position(self) -> Reals:
        lines = self._ask("p", 2)
        with contextlib.suppress(ValueError):
            if len(lines) == 2 and (np.abs(found := np.array(lines, dtype=float)) < 1e4).all():
                return found
        raise self._failure(f"answered {' '.join(lines)[:60]!r}, which is no position")

    def _ask(self, command: str, count: int) -> list[str]:
        """That many lines, or the one that reports an error."""
        reply = b""
        limit = time.monotonic() + self._timeout_s
        try:
            self._socket = self._socket or socket.create_connection(self._where, self._timeout_s)
            self._socket.sendall(f"{command}\n".encode())
            while reply.count(b"\n") < (1 if reply.startswith(b"RPRT") else count):
                if time.monotonic() > limit or len(reply) > _LONGEST_REPLY:
                    raise self._failure(f"answered {reply[:60]!r}, with no end")
                if not (part := self._socket.recv(_LONGEST_REPLY)):
                    raise self._failure("closed the connection")
                reply += part
        except TimeoutError:
            raise self._failure(f"did not answer within {self._timeout_s:g} s") from None
        except (OSError, UnicodeError) as error:
            raise self._failure(f"cannot be reached: {error}") from None
        return reply.decode(errors="replace").strip().splitlines() or [""]

    def _failure(self, what: str) -> InstrumentError:
        self.close()
        return InstrumentError(f"the turntable at {self.address} {what}")
