"""Third parties' drivers. An entry point is called with the array and its section's other keys."""

from importlib.metadata import entry_points
from typing import Any

from beamctl.core import Array, BeamctlError, InputError

from .._schema.validation import suggestion

_GROUPS = {
    "hardware": "beamctl.drivers",
    "receiver": "beamctl.receivers",
    "positioner": "beamctl.positioners",
}


def require_known(section: str, name: str, built_in: list[str]) -> None:
    """Refuse a driver that is neither built in nor installed."""
    if name not in built_in and name not in (installed := entry_points(group=_GROUPS[section]).names):
        raise InputError(f"unknown driver {name!r}; {suggestion(name, [*built_in, *installed])}")


def from_entry_point(section: str, name: str, array: Array, keys: dict[str, Any] | None) -> Any:
    """Whatever it makes."""
    try:
        return entry_points(group=_GROUPS[section])[name].load()(array, **keys or {})
    except BeamctlError:
        raise
    except Exception as error:  # somebody else's code
        raise InputError(f"the {name} driver cannot be made from [{section}]: {error}") from None
