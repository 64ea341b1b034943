"""Every element's samples, from a flowgraph's PUB Sink."""

import contextlib
import struct
import threading
import time
from collections.abc import Generator

import numpy as np
import zmq

from beamctl.core import Complexes

from .._bench.protocols import Check, InstrumentError
from .sockets import POLL_MS, require_endpoint, socket_for

_TAG_HEADER = struct.Struct("<HBQQ")
_TAG_MAGIC = 0x5FF0
"""With `pass_tags` a message starts with this, a version, an offset and the number of tags."""
_LARGEST_MESSAGE = 64 << 20
_LEAST_SAMPLES = 1024
_LONGEST_READING_S = 1.0
"""A slow stream gives fewer samples than were asked for, but no fewer than that."""
_SAME_WEIGHTS = 1e-3
"""Relative. Single precision leaves far less, and an error of this size adds lobes under −60 dB."""
_RANK_LIMIT = 1e-4
"""Along a direction in which the samples are this weak, they say nothing of the weights."""


class GnuRadioStream:
    """A receiver for each element. Each reading makes a new subscription, so it holds no queued samples.

    Args:
        connect: The ZMQ endpoint of the PUB Sink. Its items are vectors of complex64.
        elements: The number of elements, and so of values in a vector.
        output: Whether each vector has one more value, the weighted sum.
        samples: How many vectors make a reading.
        settle_s: How long a sample may take from the antenna to the sink, in seconds.
        timeout_s: A stream that is silent for this many seconds has stopped.
    """

    def __init__(
        self,
        connect: str,
        elements: int,
        *,
        output: bool = False,
        samples: int = 16384,
        settle_s: float = 0.2,
        timeout_s: float = 2.0,
    ) -> None:
        require_endpoint("receiver.connect", connect)
        self._endpoint = connect
        self._elements = elements
        self._width = elements + output
        self._count = samples
        self._fit_samples = max(4 * elements, 64)
        """Enough to solve for the weights."""
        self._settle_s = settle_s
        self._timeout_s = timeout_s
        self._lag_s = 0.0
        """How long the last weights took to come back. A move of the source takes no less."""
        self._stop: threading.Event | None = None
        self._heard_at = 0.0
        self.restarts = 0
        self.problem: str | None = None

    def samples(self) -> Complexes:
        """Shaped (samples, N), and all taken after this call."""
        self._watch()
        blocks = []
        # The wait is spent unsubscribed, so that nothing from before its end can queue up.
        time.sleep(self._settle_s + self._lag_s)
        fresh_at = time.monotonic()
        with contextlib.closing(self._blocks()) as stream:
            for block in stream:
                blocks.append(block)
                count = sum(map(len, blocks))
                is_long = time.monotonic() > fresh_at + _LONGEST_READING_S
                if count >= self._count or (is_long and count >= _LEAST_SAMPLES):
                    break
                if time.monotonic() > fresh_at + _LONGEST_READING_S + 5 * self._timeout_s:
                    raise InstrumentError(
                        f"the stream from {self._endpoint} is too slow: {count} samples so far; if it has "
                        "many tags, switch pass_tags off"
                    )
        found = np.concatenate(blocks)[: self._count].astype(complex)
        if self._width > self._elements:
            self._require_a_sum(found[:_LEAST_SAMPLES])
        return found[:, : self._elements]

    def confirms(self, weights: Complexes) -> bool:
        """Whether the sum that comes back is that of these weights. If not, `problem` says why.

        Args:
            weights: Those that were just published, shaped (N,).
        """
        self._watch()
        self.problem = None
        if self._width == self._elements:
            self.problem = "the stream has no weighted sum; add it, and set output = true under [receiver]"
            return False
        try:
            if time.monotonic() > self._heard_at + self._timeout_s:
                raise self._stopped()
            return self._awaited(weights)
        except InstrumentError as error:
            self.problem = str(error)
            return False

    def checks(self) -> list[Check]:
        """That samples arrive."""
        cure = "start the flowgraph, and check its PUB Sink's address and vector length"
        return [Check("receiver", lambda: f"{len(self.samples())} samples of each element arrive", cure)]

    def close(self) -> None:
        """Stop watching the stream. What it does meanwhile is unknown, which counts as a restart."""
        if self._stop is not None:
            self._stop.set()
            self.restarts += 1
        self._stop = None

    def _awaited(self, weights: Complexes) -> bool:
        began = time.monotonic()
        recent = np.empty((0, self._width), dtype=complex)
        needed = self._fit_samples
        with contextlib.closing(self._blocks()) as stream:
            for block in stream:
                recent = np.concatenate([recent, block[-needed:]])[-needed:]
                if len(recent) == needed:
                    if _is_sum(recent, weights):
                        return True
                    self._lag_s = time.monotonic() - began
                if time.monotonic() > began + self._timeout_s:
                    break
        self._lag_s = 0.0
        self._require_a_sum(recent)
        raise InstrumentError(
            "the flowgraph's sum is not that of the weights; connect its SUB Message Source to "
            "hardware.publish and to set_A, and give the matrix the channels in the sink's order, unscaled"
        )

    def _require_a_sum(self, vectors: Complexes) -> None:
        """Of any weights. With a wrong length that happens to divide the messages, it is none."""
        for part in np.array_split(vectors, max(len(vectors) // self._fit_samples, 1)):
            channels = part[:, :-1]
            sums = part[:, -1]
            if not sums.any() or _is_sum(part, np.linalg.lstsq(channels, sums, rcond=None)[0]):
                return
        raise self._wrong_length("its last value is no weighted sum of the others")

    def _blocks(self) -> Generator[Complexes, None, None]:
        """Each message's vectors, from a new subscription."""
        with self._subscriber() as socket:
            socket.connect(self._endpoint)
            while socket.poll(int(1000 * self._timeout_s)):
                yield self._vectors(socket.recv_multipart()[-1])
        raise self._stopped()

    def _vectors(self, message: bytes) -> Complexes:
        if len(message) >= _TAG_HEADER.size:
            magic, version, _, tags = _TAG_HEADER.unpack_from(message)
            if (magic, version) == (_TAG_MAGIC, 1) and tags < len(message):
                # Tags have no fixed size. They are rare, so a message with any is left out.
                message = b"" if tags else message[_TAG_HEADER.size :]
        if len(message) % (8 * self._width):
            raise self._wrong_length(f"a message has {len(message)} bytes")
        vectors = np.frombuffer(message, "<c8").reshape(-1, self._width)
        if (bad := np.flatnonzero(~np.isfinite(vectors).all(axis=0))).size:
            where = f"channel {bad[0] + 1}" if bad[0] < self._elements else "its sum"
            raise InstrumentError(f"the stream from {self._endpoint} carries NaN or infinity in {where}")
        return vectors

    def _wrong_length(self, finding: str) -> InstrumentError:
        parts = f"{self._elements} elements" + (" and their sum" if self._width > self._elements else "")
        return InstrumentError(
            f"the stream from {self._endpoint} has the wrong vector length: {finding}; it needs "
            f"{self._width} complex values, for {parts}. Check vlen, and output under [receiver]"
        )

    def _stopped(self) -> InstrumentError:
        return InstrumentError(
            f"the stream from {self._endpoint} has stopped: no samples for {self._timeout_s:g} s; is the "
            "flowgraph running? For a slow one, raise timeout_s under [receiver]"
        )

    def _subscriber(self) -> "zmq.Socket[bytes]":
        socket = socket_for(zmq.SUB, self._endpoint, zmq.Context.instance())
        socket.setsockopt(zmq.MAXMSGSIZE, _LARGEST_MESSAGE)
        socket.setsockopt(zmq.RCVHWM, 64)
        socket.subscribe(b"")
        return socket

    def _watch(self) -> None:
        if self._stop is not None:
            return
        socket = self._subscriber()
        socket.setsockopt(zmq.RCVHWM, 1)
        monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            monitor.close()
            socket.close()
            raise InstrumentError(f"cannot connect to {self._endpoint}: {error.strerror}") from None
        self._heard_at = time.monotonic()
        self._stop = threading.Event()
        threading.Thread(target=self._count_restarts, args=(socket, monitor, self._stop), daemon=True).start()

    def _count_restarts(
        self, socket: "zmq.Socket[bytes]", monitor: "zmq.Socket[bytes]", stop: threading.Event
    ) -> None:
        """A stream has no clock in it. A lost connection or a silence is all that shows a restart."""
        is_running = False
        with socket, monitor:
            while not stop.is_set():
                if socket.poll(POLL_MS):
                    socket.recv_multipart(copy=False)
                    self._heard_at = time.monotonic()
                    is_running = True
                is_silent = is_running and time.monotonic() > self._heard_at + self._timeout_s
                if is_silent or (monitor.poll(0) and monitor.recv_multipart()):
                    self.restarts += 1
                    is_running = False
            socket.disable_monitor()


def _is_sum(vectors: Complexes, weights: Complexes) -> bool:
    """A strong source hides an error that is orthogonal to it, so the weights themselves are solved for."""
    channels = vectors[:, :-1].astype(complex)
    misses = vectors[:, -1] - channels @ weights
    errors = np.linalg.lstsq(channels, misses, rcond=_RANK_LIMIT)[0]
    limit = _SAME_WEIGHTS * np.linalg.norm(weights)
    size = np.linalg.norm(channels) / channels.shape[1] ** 0.5
    return bool(np.linalg.norm(errors) <= limit and np.linalg.norm(misses) < limit * size)
