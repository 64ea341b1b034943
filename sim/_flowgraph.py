"""A simulated array behind the two ZMQ blocks of a GNU Radio flowgraph."""

import contextlib
import struct
import threading

import numpy as np
import zmq

from beamctl.core import Complexes, InputError

from ._array.physics import SimulatedArray

_BLOCK = 2039
_BLOCK_S = 0.01
"""About 200,000 samples a second. A prime, so that no wrong vector length divides a message by chance."""


class SimulatedFlowgraph:
    """A PUB Sink of every element's samples, and a SUB Message Source that sets a Multiply by Matrix.

    Like that block it starts with a matrix of its own, acknowledges nothing, and ignores a wrong message.
    `endpoint` is where its samples are, and `weights` what it applies.

    Args:
        truth: The hidden array.
        subscribe: The endpoint at which weights are published.
        bind: The endpoint for its samples.
        output: Whether each vector ends with the weighted sum.
        snr_db: Of the calibration source at one element, in dB.
    """

    def __init__(
        self,
        truth: SimulatedArray,
        subscribe: str,
        bind: str = "tcp://127.0.0.1:*",
        *,
        output: bool = True,
        snr_db: float = 20.0,
    ) -> None:
        self.truth = truth
        self.weights: Complexes = np.ones(len(truth.gains), dtype=complex)
        self._output = output
        self._snr_db = snr_db
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sink = self._context.socket(zmq.PUB)
        self._source = self._context.socket(zmq.SUB)
        try:
            self._sink.bind(bind)
            self._source.connect(subscribe)
        except zmq.ZMQError as error:
            self._context.destroy(0)
            raise InputError(f"the simulated flowgraph cannot use its endpoints: {error.strerror}") from None
        self._source.subscribe(b"")
        self.endpoint = self._sink.getsockopt_string(zmq.LAST_ENDPOINT)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="flowgraph", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop the stream."""
        self._stop.set()
        self._thread.join(10)
        self._context.destroy(0)

    def _run(self) -> None:
        while not self._stop.wait(_BLOCK_S):
            while self._source.poll(0):
                self._set_matrix(self._source.recv())
            self._sink.send(self._message())

    def _message(self) -> bytes:
        vectors = self.truth.sampled(_BLOCK, self._snr_db).astype("<c8")
        if self._output:
            vectors = np.column_stack([vectors, vectors @ self.weights.astype("<c8")])
        return vectors.tobytes()

    def _set_matrix(self, message: bytes) -> None:
        with contextlib.suppress(struct.error):
            *kinds, count, padding = struct.unpack_from(">BIBBIB", message)
            values = message[12 + padding :]
            if kinds == [8, 1, 10, 10] and count == len(self.weights) and len(values) == 8 * count:
                self.weights = np.frombuffer(values, ">c8").astype(complex)
