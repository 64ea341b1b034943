"""Posing as Hamlib's rotctld, so that a satellite tracker steers the array as it would a dish."""

import contextlib
import ipaddress
import socket
import threading

from beamctl.core import BeamctlError, InputError

from .tracker import Tracker

_DONE = "RPRT 0\n"
_BAD_ARGUMENT = "RPRT -1\n"
_NOT_IMPLEMENTED = "RPRT -4\n"
_AZIMUTHS = (-180, 450)
_HEIGHTS = (-90, 180)
"""Wide enough for any client's idea of a rotator. A flipped pass has heights over 90°."""
_STATE = "1\n1\nmin_az={}\nmax_az={}\nmin_el={}\nmax_el={}\nsouth_zero=0\nrot_type=AzEl\ndone\n"
_ARRIVAL_S = 0.3
"""A move is answered once the beam is there, or after this long: well within a client's own time-out."""
_MOST_CLIENTS = 16
_IDLE_S = 3600.0
_LONGEST_LINE = 256
_POLL_S = 0.2


class RotatorServer:
    """It binds when it is made. Only the latest direction counts, so a slow step skips those before it.

    A direction that the array cannot reach is still accepted: Gpredict asks for the horizon before each pass,
    and gives up after five errors.
    """

    def __init__(self, tracker: Tracker, address: str) -> None:
        self._tracker = tracker
        self._position = tracker.mount.in_sky(tracker.deployed_direction())
        self._wanted: tuple[float, float] | None = None
        self._changed = threading.Condition()
        self._free_connections = threading.Semaphore(_MOST_CLIENTS)
        self._listener = _listen(address)
        host, port = self._listener.getsockname()[:2]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.is_loopback = ipaddress.ip_address(host).is_loopback

    def serve(self, stop: threading.Event) -> None:
        """Steer, until `stop` is set or the daemon refuses the key."""
        threading.Thread(target=self._accept, args=(stop,), name="rotctld", daemon=True).start()
        try:
            while not stop.is_set():
                with self._changed:
                    wanted = self._changed.wait_for(lambda: self._wanted, _POLL_S)
                if wanted is not None:
                    self._move(wanted)
        finally:
            stop.set()
            self._tracker.end()

    def _move(self, wanted: tuple[float, float]) -> None:
        has_arrived = self._tracker.to_sky(wanted) is not None
        with self._changed:
            self._position = wanted if has_arrived else self._position
            if self._wanted == wanted:
                self._wanted = None
            self._changed.notify_all()

    def _accept(self, stop: threading.Event) -> None:
        with self._listener:
            while not stop.is_set():
                with contextlib.suppress(TimeoutError, ConnectionError):
                    connection, _ = self._listener.accept()
                    if self._free_connections.acquire(blocking=False):
                        threading.Thread(target=self._serve_client, args=(connection,), daemon=True).start()
                    else:
                        connection.close()

    def _serve_client(self, connection: socket.socket) -> None:
        connection.settimeout(_IDLE_S)
        with contextlib.suppress(OSError), connection, connection.makefile("rb") as lines:
            while 0 < len(line := lines.readline(_LONGEST_LINE)) < _LONGEST_LINE:
                # A web page can send a request to any local port, and its body must not steer the array.
                if (
                    b"HTTP/" in line
                    or (reply := self._reply(line.decode("ascii", "replace").split())) is None
                ):
                    break
                connection.sendall(reply.encode())
        self._free_connections.release()

    def _reply(self, words: list[str]) -> str | None:
        """None ends the connection."""
        if not words:
            return ""
        match words[0].removeprefix("\\"):
            case "P" | "set_pos":
                return self._set_position(words[1:])
            case "p" | "get_pos":
                return "{:.2f}\n{:.2f}\n".format(*self._position)
            case "S" | "stop" | "K" | "park" | "R" | "reset":
                return _DONE
            case "_" | "get_info":
                return "beamctl\n"
            case "dump_state":
                return _STATE.format(*_AZIMUTHS, *_HEIGHTS)
            case "q" | "Q" | "quit":
                return None
        return _NOT_IMPLEMENTED

    def _set_position(self, words: list[str]) -> str:
        try:
            bearing, height = (float(word.replace(",", ".")) for word in words)
        except ValueError:
            return _BAD_ARGUMENT
        if not (_AZIMUTHS[0] <= bearing <= _AZIMUTHS[1] and _HEIGHTS[0] <= height <= _HEIGHTS[1]):
            return _BAD_ARGUMENT
        with self._changed:
            self._wanted = bearing, height
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._wanted != (bearing, height), _ARRIVAL_S)
        return _DONE


def _listen(address: str) -> socket.socket:
    """A port alone is one on loopback."""
    host, _, port = address.rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError(f"--rotctld takes a port such as 4533, or HOST:PORT; not {address!r}")
    try:
        listener = socket.create_server(
            (host, int(port)), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "that is no host name"
        raise BeamctlError(f"cannot listen at {address}: {cause.partition(' (')[0]}") from None
    listener.settimeout(_POLL_S)
    return listener
