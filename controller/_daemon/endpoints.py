"""Where a daemon may listen."""

import ipaddress
from pathlib import Path

from beamctl.core import BeamctlError, InputError
from beamctl.drivers._posix import is_listened_at, require_unix_sockets

from .._client.wire import DEFAULT_ENDPOINT


def endpoints(bind: str, events: str | None, has_keys: bool) -> tuple[str, str]:
    """Those for commands and for events, in the form that is bound and told to clients."""
    bind = _spelt_out(bind)
    events = _spelt_out(
        events or (f"{bind}.events" if bind.startswith("ipc://") else f"{bind.rpartition(':')[0]}:*")
    )
    for endpoint in (bind, events):
        if not has_keys and not _is_local(endpoint):
            raise InputError(
                f"{endpoint} is beyond loopback, which needs --keys; `beamctl keys add` makes them"
            )
        if endpoint.startswith("ipc:///"):
            _require_free(Path(endpoint.removeprefix("ipc://")))
    if bind == events and not bind.endswith(("*", ":0")):
        raise InputError(f"commands and events cannot share {bind}")
    return bind, events


def _spelt_out(endpoint: str) -> str:
    """A client in another folder cannot find a relative path."""
    scheme, _, address = endpoint.partition("://")
    if scheme not in {"tcp", "ipc"} or not address:
        raise InputError(f"{endpoint!r} is no endpoint; give one like {DEFAULT_ENDPOINT}")
    if scheme == "ipc":
        require_unix_sockets(endpoint)
        return endpoint if address.startswith(("@", "*")) else f"ipc://{Path(address).absolute()}"
    host, _, port = address.rpartition(":")
    return f"tcp://127.0.0.1:{port}" if host.casefold() == "localhost" else endpoint


def _is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    try:
        return scheme == "ipc" or ipaddress.ip_address(address.rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False


def _require_free(path: Path) -> None:
    """ZMQ deletes whatever is at a path before it binds there, be it a running daemon's socket or a file."""
    if path.exists() and not path.is_socket():
        raise InputError(f"cannot bind ipc://{path}: something that is no socket is there")
    if is_listened_at(path):
        raise BeamctlError(f"cannot bind ipc://{path}: it is in use; is a daemon running already?")
