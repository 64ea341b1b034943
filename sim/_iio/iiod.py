"""An iiod server on loopback: libiio's text protocol, over devices that others define."""

import contextlib
import errno
import socket
import socketserver
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, tostring

from beamctl.core import InputError
from beamctl.drivers._posix import CAN_REUSE_ADDRESS

Fault = Literal["stall", "late", "refuse", "die"]
Address = tuple[str, str, str]
"""An attribute: ("in", "out", "debug" or "" for the device's own, the channel or "", its name)."""

_MAX_PAYLOAD = 1 << 24
"""Bytes; twice the largest buffer that the simulated Pluto opens."""
_KEPT_WRITES = 100_000
"""Many calibrations' worth, so that a simulator which runs for days does not grow."""
# libiio validates against an inline DTD, and complains on stderr when there is none.
_CHILDREN = {
    "context": "(device)*",
    "device": "(channel|attribute|debug-attribute)*",
    "channel": "(scan-element?,attribute*)",
    "attribute": "EMPTY",
    "debug-attribute": "EMPTY",
    "scan-element": "EMPTY",
}
_XML_ATTRIBUTES = {
    "context": "name",
    "device": "id name label",
    "channel": "id name type",
    "attribute": "name",
    "debug-attribute": "name",
    "scan-element": "index format",
}


@dataclass
class Device:
    """One IIO device, whose attributes hold text. Subclasses give them meaning.

    Args:
        name: As libiio shows it.
        values: Each attribute's text, by its address as `read` takes it.
        label: A second name, if it has one.
        scan_channels: How many channels its buffer has.
        transmits: Whether clients write to that buffer, in place of reading it.
        channel_names: A second name for any of its channels.
    """

    name: str
    values: dict[tuple[str, str, str], str] = field(default_factory=dict)
    label: str | None = None
    scan_channels: int = 0
    transmits: bool = False
    channel_names: dict[str, str] = field(default_factory=dict)

    def read(self, address: tuple[str, str, str]) -> str:
        """An attribute's value.

        Args:
            address: "in", "out", "debug" or "" for the device's own; the channel or ""; and the attribute's
                name.
        """
        return self.values[address]

    def write(self, address: tuple[str, str, str], value: str) -> None:
        """Set an attribute, or refuse the value with `ValueError`.

        Args:
            address: As for `read`.
            value: The text that the client sent.
        """
        self.values[address] = value

    def buffer(self, command: str, count: int, mask: int = 0) -> bytes:
        """Serve a command for the buffer, and give any data.

        Args:
            command: "BUFFERS_COUNT", "OPEN", "READBUF", "WRITEBUF" or "CLOSE".
            count: The buffers, samples or bytes that it asks for.
            mask: A bit for each channel.
        """
        raise ValueError(command)


class IiodServer:
    """Serves devices until closed. `writes` lists every attribute write as (device, address, value)."""

    def __init__(self, devices: list[Device], lock: "threading.RLock", port: int = 0) -> None:
        self.devices = {f"iio:device{number}": device for number, device in enumerate(devices)}
        self.writes: list[tuple[str, Address, str]] = []
        self.lock = lock
        self._fault: tuple[Fault, int, float] | None = None
        self._connections: set[socket.socket] = set()
        self._closing = threading.Event()
        self.port = port
        self.start()

    @property
    def uri(self) -> str:
        """What to give libiio."""
        return f"ip:127.0.0.1:{self.port}"

    def start(self) -> None:
        """Listen; after `close`, on the same port again."""
        serve = self._serve

        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self) -> None:
                serve(self)

        class Server(socketserver.ThreadingTCPServer):
            daemon_threads = True
            allow_reuse_address = CAN_REUSE_ADDRESS

        try:
            self._server = Server(("127.0.0.1", self.port), Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {self.port}: {error}") from None
        self._closing = threading.Event()
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self) -> None:
        """Stop listening, and cut every connection."""
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
        self._cut()

    def fail(self, fault: Fault, after: int = 0, seconds: float = 1.0) -> None:
        """Spoil the write or capture that follows `after` good ones.

        "stall" never answers it, "late" applies and answers it after `seconds`, "refuse" gives an
        error, and "die" cuts every connection.
        """
        self._fault = (fault, after, seconds)

    def _cut(self) -> None:
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _serve(self, handler: socketserver.StreamRequestHandler) -> None:
        self._connections.add(handler.connection)
        opened: dict[str, int] = {}
        try:
            while (line := handler.rfile.readline(4096)) and line.strip() != b"EXIT":
                words = line.decode(errors="replace").split()
                if words[:1] == ["WRITEBUF"]:
                    handler.wfile.write(b"0\n")  # the client waits for this before it sends the samples
                if words:
                    handler.wfile.write(self._answer(words, handler.rfile.read, opened))
        except OSError:
            pass  # the client has gone, as clients do
        finally:
            self._connections.discard(handler.connection)
            with self.lock:
                for name in opened:
                    self.devices[name].buffer("CLOSE", 0)

    def _answer(self, words: list[str], receive: Callable[[int], bytes], opened: dict[str, int]) -> bytes:
        try:
            payload = receive(_size(words[-1])) if words[0] in {"WRITE", "WRITEBUF"} else b""
            if words[0] in {"WRITE", "READBUF"} and self._misbehave():
                return b"-%d\n" % errno.EIO
            with self.lock:
                return self._execute(words, payload, opened)
        except KeyError:
            return b"-%d\n" % errno.ENOENT
        except TimeoutError:
            return b"-%d\n" % errno.ETIMEDOUT
        except BlockingIOError:
            return b"-%d\n" % errno.EBUSY
        except (ValueError, IndexError, OverflowError):
            return b"-%d\n" % errno.EINVAL

    def _misbehave(self) -> bool:
        """Carry out a fault that is due. True if the command is to be refused."""
        with self.lock:
            if self._fault is None:
                return False
            fault, after, seconds = self._fault
            self._fault = (fault, after - 1, seconds) if after else None
        if after:
            return False
        if fault in {"stall", "late"}:
            self._closing.wait(seconds if fault == "late" else 600)
        if fault == "die":
            self._cut()
        return fault != "late"

    def _execute(self, words: list[str], payload: bytes, opened: dict[str, int]) -> bytes:
        match words:
            case ["PRINT"]:
                return _sized(self._xml())
            case ["VERSION"]:
                return b"0.25.beamctl\n"
            case ["TIMEOUT", _]:
                pass
            case ["READ", name, *target]:
                return _sized(self.devices[name].read(self._address(name, target)).encode() + b"\0")
            case ["WRITE", name, *target, _]:
                device = self.devices[name]
                address = self._address(name, target)
                value = payload.rstrip(b"\0").decode().strip()
                device.write(address, value)
                del self.writes[:-_KEPT_WRITES]
                self.writes.append((device.label or device.name, address, value))
                return b"%d\n" % len(payload)
            case ["SET", name, "BUFFERS_COUNT", count]:
                self.devices[name].buffer("BUFFERS_COUNT", _size(count))
            case ["OPEN", name, samples, mask, *_]:
                self.devices[name].buffer("OPEN", _size(samples), int(mask, 16))
                opened[name] = int(mask, 16)
            case ["READBUF", name, size]:
                data = self.devices[name].buffer("READBUF", _size(size), opened[name])
                return b"%d\n%08x\n" % (len(data), opened[name]) + data
            case ["WRITEBUF", name, _]:
                self.devices[name].buffer("WRITEBUF", len(payload), opened[name])
                return b"%d\n" % len(payload)
            case ["CLOSE", name]:
                del opened[name]
                self.devices[name].buffer("CLOSE", 0)
            case _:
                raise ValueError(words)
        return b"0\n"

    def _address(self, name: str, target: list[str]) -> Address:
        kinds = {"INPUT": "in", "OUTPUT": "out", "DEBUG": "debug"}
        address = (
            kinds[target[0]] if len(target) > 1 else "",
            target[1] if len(target) > 2 else "",
            target[-1],
        )
        if address not in self.devices[name].values:
            raise KeyError(address)
        return address

    def _xml(self) -> bytes:
        root = Element("context", name="network")
        for identifier, device in self.devices.items():
            node = SubElement(root, "device", id=identifier, name=device.name)
            if device.label:
                node.set("label", device.label)
            channels: dict[tuple[str, str], Element] = {}
            way = "out" if device.transmits else "in"
            for index in range(device.scan_channels):
                channel = channels[way, f"voltage{index}"] = SubElement(
                    node, "channel", id=f"voltage{index}", type=f"{way}put"
                )
                bits = 16 if device.transmits else 12
                SubElement(channel, "scan-element", index=str(index), format=f"le:S{bits}/16>>0")
            for kind, name, attribute in device.values:
                if name and (kind, name) not in channels:
                    channels[kind, name] = SubElement(node, "channel", id=name, type=f"{kind}put")
                    if name in device.channel_names:
                        channels[kind, name].set("name", device.channel_names[name])
                tag = "debug-attribute" if kind == "debug" else "attribute"
                SubElement(channels.get((kind, name), node), tag, name=attribute)
        rules = [f"<!ELEMENT {tag} {children}>" for tag, children in _CHILDREN.items()]
        rules += [
            f"<!ATTLIST {tag} {n} CDATA #IMPLIED>"
            for tag, names in _XML_ATTRIBUTES.items()
            for n in names.split()
        ]
        return (
            f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{"".join(rules)}]>'.encode()
            + tostring(root)
        )


def _size(text: str) -> int:
    if not 0 <= int(text) <= _MAX_PAYLOAD:
        raise ValueError(text)
    return int(text)


def _sized(payload: bytes) -> bytes:
    return b"%d\n%s\n" % (len(payload), payload)
