"""The loop, its daemon and its client. Names load on first use, so that a client starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._client import Client
    from ._config import Config, load_config
    from ._loop import Controller
    from ._server import Server

__all__ = ["Client", "Config", "Controller", "Server", "load_config"]
_HOMES = {
    "Client": "_client",
    "Config": "_config",
    "load_config": "_config",
    "Controller": "_loop",
    "Server": "_server",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
