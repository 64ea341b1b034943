"""Publishing weights to a flowgraph's Multiply by Matrix block."""

import struct
import threading
import time

import numpy as np
import zmq

from beamctl.core import Codes, Complexes, HardwareError, InputError, Setting, States

from .sockets import POLL_MS, require_endpoint, socket_for

_REPEAT_S = 1.0
"""The block acknowledges nothing, and its flowgraph may set the matrix itself, so weights are repeated."""
_PMT_VECTOR = 0x08
_PMT_UNIFORM_VECTOR = 0x0A
_PMT_COMPLEX64 = 0x0A


def matrix_message(weights: Complexes) -> bytes:
    """A serialised PMT: a vector of one row, which is a c32vector with one byte of padding."""
    header = struct.pack(">BIBBIBB", _PMT_VECTOR, 1, _PMT_UNIFORM_VECTOR, _PMT_COMPLEX64, len(weights), 1, 0)
    return header + weights.astype(">c8").tobytes()


class GnuRadioWeights:
    """Hands continuous weights to a flowgraph. One that subscribes late, or again, gets them at once.

    Args:
        publish: The ZMQ endpoint to bind. A SUB Message Source connects to it, and feeds `set_A`.
        elements: The number of elements.
    """

    states: States | None = None

    def __init__(self, publish: str, elements: int) -> None:
        require_endpoint("hardware.publish", publish)
        self._endpoint = publish
        self._elements = elements
        self._lock = threading.Lock()
        self._socket: zmq.Socket[bytes] | None = None
        self._message: bytes | None = None

    def bring_up(self) -> None:
        """Bind the socket."""
        if self._socket is not None:
            return
        # To a subscriber this is a PUB socket. It also shows us each subscription.
        socket = socket_for(zmq.XPUB, self._endpoint)
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        try:
            socket.bind(self._endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise HardwareError(
                f"cannot bind {self._endpoint}: {error.strerror.partition(' (')[0]}; the flowgraph's "
                "SUB Message Source must connect, and not bind"
            ) from None
        self._socket = socket
        threading.Thread(target=self._repeat, args=(socket,), name="weights", daemon=True).start()

    def write(self, setting: Setting) -> bool:
        """Publish weights. It gives False, since only the samples can confirm them.

        Args:
            setting: Complex weights, shaped (N,).
        """
        if isinstance(setting, Codes) or setting.shape != (self._elements,) or not np.isfinite(setting).all():
            raise InputError(f"a flowgraph takes {self._elements} finite weights")
        self.bring_up()
        with self._lock:
            assert self._socket is not None
            self._message = matrix_message(setting)
            self._socket.send(self._message)
        return False

    def close(self) -> None:
        """Stop publishing. The flowgraph keeps its weights."""
        with self._lock:
            if self._socket is not None:
                self._socket.close(POLL_MS)
                self._socket.context.term()  # which waits until the port is free
            self._socket = None
            self._message = None

    def _repeat(self, socket: "zmq.Socket[bytes]") -> None:
        due = 0.0
        while True:
            time.sleep(POLL_MS / 1000)
            with self._lock:
                if socket.closed:
                    return
                while socket.poll(0):
                    socket.recv()
                    due = 0.0
                if self._message is not None and time.monotonic() >= due:
                    socket.send(self._message)
                    due = time.monotonic() + _REPEAT_S
