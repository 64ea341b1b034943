"""What both ends of a flowgraph's ZMQ links have in common."""

import re

import zmq

from beamctl.core import InputError

POLL_MS = 50
_ENDPOINT = re.compile(r"tcp://[^\s/]+:\d{1,5}|ipc://.+")


def require_endpoint(key: str, endpoint: str) -> None:
    """Refuse text that names no host and port."""
    if not _ENDPOINT.fullmatch(endpoint) or (endpoint[0] == "t" and int(endpoint.rpartition(":")[2]) > 65535):
        raise InputError(f"{key} must be an endpoint such as tcp://127.0.0.1:5570, not {endpoint!r}")


def socket_for(
    kind: int, endpoint: str, context: "zmq.Context[zmq.Socket[bytes]] | None" = None
) -> "zmq.Socket[bytes]":
    """In a context of its own, unless one is given."""
    socket: zmq.Socket[bytes] = (context or zmq.Context()).socket(kind)
    socket.setsockopt(zmq.LINGER, 0)
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    return socket
