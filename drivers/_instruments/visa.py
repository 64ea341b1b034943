"""Lines of text to and from a VISA resource. Any failure drops the connection, and with it any late reply."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from beamctl.core import InputError

from .._bench.protocols import InstrumentError

_LONGEST_REPLY = 8_000_000
"""Bytes: a trace of 100,001 complex points."""
_CHUNK = 512


class VisaLink:
    """Connects at first use."""

    def __init__(self, resource: str, timeout_s: float, library: str = "", baud: int | None = None) -> None:
        from pyvisa.rname import InvalidResourceName, parse_resource_name

        try:
            parse_resource_name(resource)
        except InvalidResourceName:
            raise InputError(
                f"{resource!r} is not a VISA resource, such as TCPIP::192.168.0.2::5025::SOCKET"
            ) from None
        if baud is not None and not resource.upper().startswith("ASRL"):
            raise InputError(f"baud is for a serial resource, such as ASRL3::INSTR, and not for {resource}")
        self._library = library
        self._serial: dict[str, Any] = {} if baud is None else {"baud_rate": baud}
        self.resource = resource
        self.timeout_s = timeout_s
        self._device: Any = None

    def close(self) -> None:
        """Drop the connection."""
        device = self._device
        self._device = None
        if device is not None:
            with contextlib.suppress(Exception):
                device.close()

    def failure(self, what: str) -> InstrumentError:
        """The error to raise. The connection is dropped."""
        self.close()
        return InstrumentError(f"the analyser at {self.resource} {what}")

    def tell(self, command: str) -> None:
        """A command that has no reply."""
        with self._connected(command) as device:
            device.write(command)

    def ask(self, query: str) -> str:
        """The next line that is not empty."""
        limit = time.monotonic() + self.timeout_s
        reply = b""
        with self._connected(query) as device:
            device.write(query)
            while not (reply.endswith(b"\n") and reply.strip()):
                if time.monotonic() > limit or len(reply) > _LONGEST_REPLY:
                    raise self.failure(f"does not end its reply to {query}")
                reply += device.read_bytes(_CHUNK, break_on_termchar=True)
        return reply.decode(errors="replace").strip()

    @contextlib.contextmanager
    def _connected(self, command: str) -> Iterator[Any]:
        import pyvisa

        try:
            if self._device is None:
                milliseconds = round(1000 * self.timeout_s)
                self._device = pyvisa.ResourceManager(self._library).open_resource(
                    self.resource,
                    open_timeout=milliseconds,
                    timeout=milliseconds,
                    read_termination="\n",
                    write_termination="\n",
                    **self._serial,
                )
                if not self.resource.upper().endswith("SOCKET"):
                    # Unlike a new socket, a bus may still hold a late reply.
                    with contextlib.suppress(pyvisa.Error, NotImplementedError):
                        self._device.clear()
            yield self._device
        except InstrumentError:
            raise
        except Exception as error:  # the back end raises plain ones too
            if getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout:
                raise self.failure(f"did not answer {command} in full within {self.timeout_s:g} s") from None
            raise self.failure(f"cannot be reached: {' '.join(str(error).split())[:200]}") from None
