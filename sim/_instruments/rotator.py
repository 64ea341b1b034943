"""A turntable for a simulated array's source, which speaks the part of Hamlib's rotctld that moves one."""

import contextlib
import json
import socket
from dataclasses import fields

from beamctl.core import HardwareError, InputError, require_range

from .._array.emitters import Emitter
from .._array.physics import SimulatedArray
from .lines import LineServer

_REPLY_S = 5.0
_LONGEST_LINE = 200
_REFUSED = "refused: "
_DESCRIPTION = "1\n1\nmin_az=-180\nmax_az=180\nmin_el=-90\nmax_el=90\nsouth_zero=0\nrot_type=AzEl\ndone\n"


class SimulatedRotator:
    """Moves a source at `P azimuth elevation`, and tells where it is at `p`. It listens at `address`.

    Args:
        truth: The hidden array.
        port: On 127.0.0.1; 0 for any free one.
    """

    def __init__(self, truth: SimulatedArray, port: int = 0) -> None:
        self._truth = truth
        self._play_deg = 0.0
        self._server = LineServer(self._answer, port)
        self.address = f"127.0.0.1:{self._server.port}"

    @staticmethod
    def move(port: int, angle_deg: float) -> None:
        """Move the source of a simulator in another process.

        Args:
            port: Its rotator's, on 127.0.0.1.
            angle_deg: Degrees from broadside.
        """
        require_range("the angle", angle_deg, -180, 180)
        _tell(port, f"P {angle_deg} 0")

    @staticmethod
    def slide(port: int, distance_m: float, seconds: float = 0.0) -> None:
        """Begin to slide that source along its direction.

        Args:
            port: Its rotator's, on 127.0.0.1.
            distance_m: From the array's centre to where it is left, in metres.
            seconds: How long it takes.
        """
        _tell(port, f"slide {distance_m} {seconds}")

    @staticmethod
    def emit(port: int, emitter: Emitter | None) -> None:
        """Switch on one more source in a simulator in another process.

        Args:
            port: Its rotator's, on 127.0.0.1.
            emitter: The source; None switches off all but the one for calibrating.
        """
        keys = emitter and {each.name: getattr(emitter, each.name) for each in fields(emitter) if each.init}
        _tell(port, f"emit {json.dumps(keys)}")

    def close(self) -> None:
        """Stop listening."""
        self._server.close()

    def _answer(self, line: str) -> str:
        truth = self._truth
        command, *values = line.split() or [""]
        if command == "\\dump_state":
            return _DESCRIPTION
        if command == "p":
            # The encoder is on the motor's side of the play.
            reading = (truth.source_deg or 0) + self._play_deg
            return f"{reading:.6f}\n{truth.source_elevation_deg:.6f}\n"
        if command == "emit":
            try:
                keys = json.loads("".join(values))
                truth.emitters = [*truth.emitters, Emitter(**keys)] if keys else []
            except (InputError, ValueError, TypeError) as error:
                return f"{_REFUSED}{error}\n"
            return "RPRT 0\n"
        if command == "slide":
            try:
                truth.slide(*map(float, values))
            except (InputError, ValueError, TypeError) as error:
                return f"{_REFUSED}{error}\n"
            return "RPRT 0\n"
        with contextlib.suppress(ValueError):
            azimuth, elevation = map(float, values)
            if command == "P" and abs(azimuth) <= 180 and abs(elevation) <= 90:
                truth.turn(azimuth, elevation)
                self._play_deg = azimuth - (truth.source_deg or 0)
                return "RPRT 0\n"
        return "RPRT 0\n" if command == "S" else "RPRT -1\n"


def _tell(port: int, command: str) -> None:
    try:
        with socket.create_connection(("127.0.0.1", port), _REPLY_S) as link:
            link.sendall(f"{command}\n".encode())
            reply = link.recv(_LONGEST_LINE).decode(errors="replace")
    except OSError as error:
        raise HardwareError(
            f"no simulated rotator answers on port {port}: {error.strerror or error}"
        ) from None
    if reply.startswith(_REFUSED):
        raise InputError(reply.removeprefix(_REFUSED).strip())
    if reply != "RPRT 0\n":
        raise HardwareError(f"port {port} is not that of a simulated rotator")
