"""The Python client."""

import contextlib
import getpass
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import msgpack
import zmq

from beamctl.core import BeamctlError, InputError

from .._errors import OutcomeUnknownError, UnreachableError
from .keys import read_key_file
from .wire import DEFAULT_ENDPOINT, PROTOCOL, pack

_PART = 500_000
_PING_S = 0.25
"""Between signs of life while a job runs: often enough for a progress bar."""


def _plain(value: Any) -> Any:
    """Arguments as the wire takes them: arrays as lists, and complex numbers as [re, im]."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def _user() -> str | None:
    with contextlib.suppress(KeyError, OSError, ImportError):
        return getpass.getuser()
    return None


class _Brief(dict[str, Any]):
    """A notebook shows it in one line, and not as hundreds of weights."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        c = self["certificate"]
        state = "valid" if c.get("valid") else "STALE" if c.get("stale") else "met" if c["met"] else "NOT MET"
        printer.text(
            f"<result: {state}, toward {c['steer_deg']}°, sidelobes {c['peak_sidelobe_db']:.2f} dB, "
            f"margin {c['margin_db']:+.2f} dB; keys: {', '.join(self)}>"
        )


class Client:
    """A connection to a daemon, for one thread. A refusal is raised as the `BeamctlError` of its `code`.

    Args:
        endpoint: The daemon's ZMQ endpoint.
        key: Your key file, if the daemon has keys.
        operator: Your name in the history and on the lock; your login if left out.
        timeout_s: It gives up when the daemon is silent for this many seconds.
        limit_s: It also gives up when a command has run for this many.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        key: Path | str | None = None,
        operator: str | None = None,
        timeout_s: float = 3.0,
        limit_s: float = 3600.0,
    ) -> None:
        self.endpoint = endpoint
        self.operator = operator or _user()
        self.timeout_s = timeout_s
        self.limit_s = limit_s
        self._key = None if key is None else read_key_file(Path(key), "public", "secret", "server")
        self._socket: zmq.Socket[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the connection. The next call makes a new one."""
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def call(
        self,
        command: str,
        /,
        *,
        request_id: str | None = None,
        watch: Callable[[dict[str, Any]], None] | None = None,
        **arguments: Any,
    ) -> dict[str, Any]:
        """Give any command of the protocol, and return its result.

        Args:
            command: Its name.
            request_id: A repeat with the same id is carried out once.
            watch: Called with the job's progress while it runs.
            arguments: Those of the command. Numpy arrays and complex numbers are converted.
        """
        identifier = request_id or uuid.uuid4().hex
        connection = self._socket = self._socket or self._connect(zmq.DEALER, self.endpoint)
        if not (
            connection.poll(int(1000 * self.timeout_s), zmq.POLLOUT)
            and self._send(identifier, command, arguments)
        ):
            self.close()
            keys = "need a key" if self._key is None else "accept this key"
            raise UnreachableError(
                f"no daemon answers at {self.endpoint}; is `beamctl serve` running, and does it {keys}?"
            )
        started = heard = time.monotonic()
        ping = None
        while time.monotonic() < min(heard + self.timeout_s + _PING_S, started + self.limit_s):
            if not connection.poll(int(1000 * _PING_S)):
                if ping is None and self._send(fresh := uuid.uuid4().hex, "status", {}):
                    ping = fresh
                continue
            reply = msgpack.unpackb(connection.recv_multipart()[-1])
            # A request too malformed to have an id is refused without one.
            if reply["id"] in {identifier, None}:
                result = outcome_of(reply)
                return _Brief(result) if isinstance(result, dict) and "certificate" in result else result
            if reply["id"] == ping:
                status = outcome_of(reply)
                job = next((job for job in status["jobs"] if job["request_id"] == identifier), None)
                if job is None:
                    break  # the daemon has restarted, or the answer was lost with a connection
                if watch is not None:
                    watch(job)
                heard = time.monotonic()
                ping = None
        self.close()
        raise OutcomeUnknownError(
            f"the daemon at {self.endpoint} did not answer {command}; the outcome is unknown, "
            "so check `status`"
        )

    def status(self) -> dict[str, Any]:
        """The state, and the deployment with its certificate."""
        return self.call("status")

    def calibrate(self, **arguments: Any) -> dict[str, Any]:
        """Measure the array with the source at `angle_deg`, and redeploy the current beam.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("calibrate", **arguments)

    def load_calibration(self, content: str) -> dict[str, Any]:
        """Have the daemon take up a calibration, and redeploy the current beam.

        Args:
            content: The text of a calibration file. A long one is sent in parts.
        """
        parts = [content[start : start + _PART] for start in range(0, len(content) or 1, _PART)]
        for number, part in enumerate(parts, 1):
            outcome = self.call("calibration_load", content=part, part=number, parts=len(parts))
        return outcome

    def measure(self, **arguments: Any) -> dict[str, Any]:
        """Measure the deployed beam against its certificate; see `passed`.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("measure", **arguments)

    def refine(self, **arguments: Any) -> dict[str, Any]:
        """Correct the deployed beam from its measured pattern, and deploy it under a measured certificate.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("refine", **arguments)

    def find(self) -> dict[str, Any]:
        """The directions and levels of the sources that the array hears, in `sources`."""
        return self.call("find")

    def null(self, **arguments: Any) -> dict[str, Any]:
        """Suppress what is heard outside the main lobe, and keep the mask. Gives the deployment.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("null", **arguments)

    def preview(self, **arguments: Any) -> dict[str, Any]:
        """The result for keys of `[beam]`, with the array left as it is.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("preview", **arguments)

    def deploy(self, **arguments: Any) -> dict[str, Any]:
        """Put a beam on the array.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("deploy", **arguments)

    def rollback(self, **arguments: Any) -> dict[str, Any]:
        """Go back to the beam before this one.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("rollback", **arguments)

    @contextlib.contextmanager
    def lent(self) -> Iterator[None]:
        """Leave the array to your own code for a `with` block. Afterwards the daemon puts its beam back."""
        self.call("lend")
        try:
            yield
        finally:
            self.call("reclaim")

    def history(self, **arguments: Any) -> dict[str, Any]:
        """Deployments and calibrations, newest first.

        Args:
            arguments: Those of the wire command.
        """
        return self.call("history", **arguments)

    def events(self, duration_s: float | None = None) -> Iterator[dict[str, Any]]:
        """The daemon's events from now on, across its restarts. Raises when it is gone.

        Args:
            duration_s: For how many seconds; for ever if left out.
        """
        end = time.monotonic() + (float("inf") if duration_s is None else duration_s)
        while time.monotonic() < end:
            status = self.status()
            endpoint = status["events"]
            if self.endpoint.startswith("tcp://") and endpoint.startswith(("tcp://0.0.0.0:", "tcp://[::]:")):
                endpoint = f"{self.endpoint.rpartition(':')[0]}:{endpoint.rpartition(':')[2]}"
            with self._connect(zmq.SUB, endpoint) as subscriber:
                subscriber.subscribe(b"")
                while (left := end - time.monotonic()) > 0:
                    if subscriber.poll(int(1000 * min(left, 2.0))):
                        yield msgpack.unpackb(subscriber.recv())
                    elif self.status()["boot"] != status["boot"]:
                        break

    def _send(self, identifier: str, command: str, arguments: dict[str, Any]) -> bool:
        assert self._socket is not None
        message = {
            "v": PROTOCOL,
            "id": identifier,
            "cmd": command,
            "args": _plain(arguments),
            "operator": self.operator,
        }
        try:
            self._socket.send(pack(message), zmq.NOBLOCK)
        except zmq.Again:
            return False
        except (TypeError, OverflowError) as error:
            raise InputError(f"an argument cannot be sent: {error}") from None
        return True

    def _connect(self, kind: int, endpoint: str) -> "zmq.Socket[bytes]":
        connection: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        connection.setsockopt(zmq.LINGER, 0)
        # Nothing is queued for a daemon that is not there, so nothing is carried out behind the
        # caller's back.
        connection.setsockopt(zmq.IMMEDIATE, 1)
        connection.setsockopt(zmq.IPV6, "[" in endpoint)
        try:
            if self._key is not None:
                for option, name in (
                    (zmq.CURVE_PUBLICKEY, "public"),
                    (zmq.CURVE_SECRETKEY, "secret"),
                    (zmq.CURVE_SERVERKEY, "server"),
                ):
                    connection.setsockopt(option, self._key[name].encode())
            connection.connect(endpoint)
        except zmq.ZMQError as error:
            connection.close()
            raise InputError(
                f"cannot connect to {endpoint!r}: {error.strerror}; give an endpoint like {DEFAULT_ENDPOINT}"
            ) from None
        return connection


def outcome_of(reply: dict[str, Any]) -> dict[str, Any]:
    """A reply's result, or its error raised."""
    if reply["ok"]:
        return dict(reply["result"])
    code = reply["error"]["code"]
    error = next((kind for kind in BeamctlError.__subclasses__() if kind.code == code), BeamctlError)(
        reply["error"]["message"], reply.get("result")
    )
    error.code = code
    raise error
