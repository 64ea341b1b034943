"""The daemon's sockets: commands on a ROUTER, events on a PUB."""

import contextlib
import logging
import socket
import threading
from collections import deque
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq

from beamctl.core import BeamctlError, InputError

from .._client.keys import KeyFolder
from .._client.wire import (
    DEFAULT_ENDPOINT,
    MAX_MESSAGE_BYTES,
    Plain,
    failure,
    is_json,
    pack,
    pack_json,
    parse,
    unpack,
)
from .._controller import Controller, loop_of
from .._errors import ForbiddenError
from .._loop.values import timestamp
from .dispatcher import Dispatcher, Key
from .endpoints import endpoints
from .jobs import InternalError, Job

_STOP_LIMIT_S = 20.0
"""For putting the beam back on the way out: a few time-outs of the hardware."""
_KEPT_BLOCK_BYTES = 16 << 20
log = logging.getLogger("beamctl")


class Server:
    """A daemon. It binds when it is made, and `serve` runs until `stop`. A `with` block serves on a thread.

    Args:
        controller: The loop to serve.
        bind: The ZMQ endpoint for commands.
        events: The endpoint for events; any free port if left out.
        keys: A folder made by `beamctl keys`. It is needed beyond loopback.
    """

    def __init__(
        self,
        controller: Controller,
        bind: str = DEFAULT_ENDPOINT,
        *,
        events: str | None = None,
        keys: Path | str | None = None,
    ) -> None:
        bind, events = endpoints(bind, events, keys is not None)
        self._keys = None if keys is None else KeyFolder(Path(keys))
        secret = self._keys.server()["secret"] if self._keys else None
        self._dispatcher = Dispatcher(controller, self._post)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._authenticator: Any = None
        if self._keys is not None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", self._keys)
        self._router = self._context.socket(zmq.ROUTER)
        self._publisher = self._context.socket(zmq.PUB)
        try:
            self.endpoint = _bind(self._router, bind, secret)
            self.events_endpoint = _bind(self._publisher, events, secret)
        except BeamctlError:
            self._dispatcher.close(0)
            self._close_sockets()
            raise
        self._mail: deque[Job | tuple[str, Plain]] = deque()
        self._wake, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._stopping = False
        self._dispatcher.about |= {"events": self.events_endpoint, "seq": 0}
        self._listeners = loop_of(controller).events.listeners
        self._listeners.append(self._on_event)

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self.serve, name="server", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        self._thread.join(_STOP_LIMIT_S + 5)

    def stop(self) -> None:
        """Ask `serve` to end. Safe in a signal handler, and from any thread."""
        self._stopping = True
        self._nudge()

    def serve(self) -> None:
        """Answer requests. On the way out, running work is cancelled and the beam put back."""
        _keep_freed_memory()
        poller = zmq.Poller()
        poller.register(self._router, zmq.POLLIN)
        poller.register(self._wake.fileno(), zmq.POLLIN)
        self._publish("started", {"endpoint": self.endpoint, "events": self.events_endpoint})
        try:
            while not self._stopping:
                ready = dict(poller.poll(1 + int(1000 * min(self._dispatcher.tick(), 1.0))))
                if self._wake.fileno() in ready:
                    self._wake.recv(4096)
                self._deliver()
                if self._router in ready:
                    self._receive(self._router.recv_multipart(copy=False))
        finally:
            self._dispatcher.close(_STOP_LIMIT_S)
            self._deliver()
            self._publish("stopped", {})
            self._listeners.remove(self._on_event)
            self._close_sockets()
            self._wake.close()
            self._waker.close()

    def _receive(self, frames: list[zmq.Frame]) -> None:
        route = [frame.bytes for frame in frames[:-1]]
        identifier = None
        encode = pack_json if is_json(frames[-1].bytes) else pack

        def answer(reply: Plain) -> None:
            self._router.send_multipart([*route, encode({"id": identifier} | reply)])

        try:
            # A REQ socket puts an empty frame, and perhaps a request number, before its message.
            if len(route) > 1 and route[-1]:
                route = route[: route.index(b"") + 1] if b"" in route else route[:1]
                raise InputError("a request is one frame")
            content = unpack(frames[-1].bytes)
            if isinstance(content.get("id"), str | int):
                identifier = content["id"]
            key = None if self._keys is None else _key(self._keys, str(frames[-1].get("User-Id")))
            self._dispatcher.handle(parse(content), key, answer)
        except BeamctlError as error:
            answer(failure(error))
        except Exception as error:
            log.exception("internal_error")
            answer(failure(InternalError(f"internal error: {type(error).__name__}")))

    def _on_event(self, event: str, fields: Plain) -> None:
        self._post((event, fields))

    def _post(self, item: Job | tuple[str, Plain]) -> None:
        self._mail.append(item)
        self._nudge()

    def _nudge(self) -> None:
        with contextlib.suppress(OSError):  # full, so it will wake anyway; or closed
            self._waker.send(b"!")

    def _deliver(self) -> None:
        while self._mail:
            item = self._mail.popleft()
            if isinstance(item, Job):
                self._dispatcher.finish(item)
            else:
                self._publish(*item)

    def _publish(self, event: str, fields: Plain) -> None:
        about = self._dispatcher.about
        about["seq"] += 1
        # A PUB socket drops what a slow subscriber cannot take; the gap shows in seq.
        self._publisher.send(
            pack(fields | {"event": event, "seq": about["seq"], "boot": about["boot"], "time": timestamp()})
        )
        if not (event == "deployed" and fields["step"]):  # a track would flood the log
            logged = {name: value for name, value in fields.items() if name not in {"codes", "weights"}}
            log.info(event, extra={"fields": logged | {"seq": about["seq"]}})

    def _close_sockets(self) -> None:
        self._router.close(200)
        self._publisher.close(200)
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()


def _keep_freed_memory() -> None:
    """Once glibc has freed a block, it keeps others up to that size, and stops returning them to the system.

    A step on a panel otherwise spends a fifth of its time faulting the same pages in again.
    """
    np.empty(_KEPT_BLOCK_BYTES, dtype=np.uint8)


def _key(folder: KeyFolder, public: str) -> Key:
    entry = folder.clients().get(public)
    if entry is None:
        raise ForbiddenError("this key has been removed")
    return Key(*entry, lambda: folder.clients().get(public) == entry)


def _bind(listener: "zmq.Socket[bytes]", endpoint: str, secret: str | None) -> str:
    # A message over our own limit gets a refusal; one far over it loses its connection unread.
    listener.setsockopt(zmq.MAXMSGSIZE, 16 * MAX_MESSAGE_BYTES)
    listener.setsockopt(zmq.RCVHWM, 16)
    listener.setsockopt(zmq.IPV6, "[" in endpoint)
    try:
        if secret:
            listener.setsockopt(zmq.CURVE_SECRETKEY, secret.encode())
            listener.setsockopt(zmq.CURVE_SERVER, 1)
        listener.bind(endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise BeamctlError(
                f"cannot bind {endpoint}: it is in use; is a daemon running already?"
            ) from None
        raise InputError(f"cannot bind {endpoint}: {error.strerror}") from None
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)
