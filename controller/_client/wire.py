"""The messages: one map each way, in msgpack or in JSON."""

import base64
import json
import math
import re
from dataclasses import dataclass
from typing import Any

import msgpack

from beamctl.core import BeamctlError, InputError

Plain = dict[str, Any]
"""A value as it goes on the wire, or is printed."""

PROTOCOL = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5566"
MAX_MESSAGE_BYTES = 1 << 20
_MAX_DEPTH = 8
_MAX_ITEMS = 20_000
"""The largest request, weights for 2,048 elements with 200 regions, stays under half of each limit."""
_KEYS = ("v", "id", "cmd", "args", "wait", "operator")


@dataclass(frozen=True)
class Message:
    """A request that is well formed."""

    id: str
    command: str
    arguments: dict[str, Any]
    wait: bool
    operator: str | None


def pack(value: Any) -> bytes:
    """Encode a message. Stray surrogates, as from a file name, become question marks."""
    return bytes(msgpack.packb(value, unicode_errors="replace"))


def is_json(data: bytes) -> bool:
    """No msgpack map begins as a JSON object or list does."""
    return re.match(rb"(\xef\xbb\xbf)?\s*[\[{]", data) is not None


def pack_json(value: Any) -> bytes:
    """Encode a reply. JSON has neither bytes nor infinities, so they become base64 and null."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [plain(each) for each in item]
        if isinstance(item, bytes):
            return base64.b64encode(item).decode()
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value)).encode()


def unpack(data: bytes) -> dict[str, Any]:
    """Decode a request, within the limits on size."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is larger than {MAX_MESSAGE_BYTES} bytes")
    budget = [_MAX_ITEMS]

    def counted(container: Any) -> Any:
        budget[0] -= 1 + len(container)
        if budget[0] < 0:
            raise InputError(f"the message has more than {_MAX_ITEMS} values; a long sweep goes as sweep_deg")
        return container

    def recounted(value: Any) -> Any:
        if isinstance(value, dict | list):
            for item in counted(value).values() if isinstance(value, dict) else counted(value):
                recounted(item)
        return value

    try:
        if is_json(data):
            # A C string's terminator may have been sent with it.
            content = recounted(json.loads(data.rstrip(b"\0").decode("utf-8-sig")))
        else:
            content = msgpack.unpackb(
                data, max_array_len=_MAX_ITEMS, max_map_len=100, list_hook=counted, object_hook=counted
            )
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException) as error:
        kind = "JSON object" if is_json(data) else "msgpack map"
        raise InputError(
            f"the message is not one {kind} within the limits: {str(error)[:100] or 'too deeply nested'}"
        ) from None
    if not isinstance(content, dict):
        raise InputError("the message must be a msgpack map or a JSON object")
    return content


def parse(content: dict[str, Any]) -> Message:
    """Check a request's envelope."""
    _check_values(content, _MAX_DEPTH)
    # MATLAB and LabVIEW write an empty list for no value.
    content = {key: value for key, value in content.items() if value != []}
    if unknown := [key for key in content if key not in _KEYS]:
        raise InputError(f"unknown key {unknown[0][:60]!r} in the message; known are {', '.join(_KEYS)}")
    if type(content.get("v")) not in {int, float} or content["v"] != PROTOCOL:
        raise InputError(f"v must be {PROTOCOL}, the protocol's version")
    identifier = content.get("id")
    command = content.get("cmd")
    operator = content.get("operator")
    if not (isinstance(identifier, str) and len(identifier) <= 1000 and isinstance(command, str)):
        raise InputError("id must be text of at most 1000 characters, and cmd must be text")
    if operator is not None and not (
        isinstance(operator, str) and 0 < len(operator) <= 64 and operator.isprintable()
    ):
        raise InputError("operator must be printable text of at most 64 characters")
    arguments = {} if content.get("args") is None else content["args"]
    if not isinstance(arguments, dict):
        raise InputError("args must be a map")
    wait = arguments.pop("wait", content.get("wait", True))
    if not isinstance(wait, int | float) or wait not in {0, 1}:
        raise InputError("wait must be true or false")
    return Message(identifier, command, arguments, bool(wait), operator)


def _check_values(value: Any, depth: int) -> None:
    if isinstance(value, dict | list):
        if not depth:
            raise InputError(f"the message is nested more than {_MAX_DEPTH} deep")
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            raise InputError("keys must be text")
        for item in value.values() if isinstance(value, dict) else value:
            _check_values(item, depth - 1)
    elif isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise InputError("a whole number must fit in 64 bits")
    elif isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError("text must be valid Unicode")
    elif value is not None and not isinstance(value, str | int | float):
        raise InputError("the message may hold only maps, lists, text, numbers, booleans and nil")


def success(result: Any) -> dict[str, Any]:
    """A reply, less its id."""
    return {"ok": True, "result": result}


def failure(error: BeamctlError) -> dict[str, Any]:
    """A reply, less its id. It carries the best result found, if there is one."""
    reply = {"ok": False, "error": {"code": error.code, "message": str(error)}}
    return reply if error.result is None else reply | {"result": error.result}
