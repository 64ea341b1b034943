"""The exchange with a serial board."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, Literal

from beamctl.core import Codes, HardwareError, InputError, MeasurementError, Setting, States

from .._bench.protocols import CONNECTION_CURE, Check
from .messages import BinaryFrame, TextLines
from .replies import acknowledges, level_db

_LONGEST_LINE = 1024
"""Bytes. A board that babbles must not be read for ever."""
_SKIPPED_LINES = 3
"""An echo, with an empty line each side."""
_REALIGNING_BYTES = 8
"""Each that goes unanswered costs a time-out. A board that is further out of step is better restarted."""


class SerialBoard:
    """A board on a serial port. The port stays open, since opening it restarts many boards.

    Args:
        port: Such as "/dev/ttyACM0".
        elements: How many the board drives.
        states: What its codes apply.
        protocol: The messages that carry them.
        baud: Bits per second.
        ack: The reply to each message, or "echo" for the message itself. With none, writes are unconfirmed.
        boot_delay_s: The pause after opening the port, in seconds.
        timeout_s: The longest wait for one reply, in seconds.
    """

    def __init__(
        self,
        port: str,
        elements: int,
        states: States,
        protocol: BinaryFrame | TextLines,
        *,
        baud: int = 115200,
        ack: bytes | Literal["echo"] | None = None,
        boot_delay_s: float = 0.0,
        timeout_s: float = 2.0,
    ) -> None:
        protocol.check(states)
        self.port = port
        self.elements = elements
        self.protocol = protocol
        self.states: States | None = states
        self._baud = baud
        self._ack = ack
        self._boot_delay_s = boot_delay_s
        self._timeout_s = timeout_s
        self._serial: Any = None
        self._in_doubt = False

    def close(self) -> None:
        """Close the port."""
        port = self._serial
        self._serial = None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def bring_up(self) -> None:
        """Open the port and wait out the boot."""
        import serial

        if self._serial is None:
            limit = self._timeout_s
            try:
                self._serial = serial.Serial(
                    self.port, self._baud, timeout=limit, write_timeout=limit, exclusive=True
                )
            except (OSError, ValueError) as error:
                raise HardwareError(f"cannot open {self.port}: {error}") from None
            time.sleep(self._boot_delay_s)

    def checks(self) -> list[Check]:
        """That the port opens."""

        def opens() -> str:
            self.bring_up()
            return "the port opens; only a deployment can test the protocol"

        return [Check("connection", opens, CONNECTION_CURE)]

    def write(self, setting: Setting) -> bool:
        """Send every code.

        A missing reply closes the port, so that the next write starts on a clean frame.

        Args:
            setting: Codes for every element.
        """
        assert self.states is not None
        if not isinstance(setting, Codes):
            raise InputError("a serial board takes codes")
        self.states.check(setting, self.elements)
        for message in self.protocol.encode(setting, self.states):
            expected = message if self._ack == "echo" else self._ack or b""
            if (
                self._in_doubt
                and expected
                and isinstance(self.protocol, BinaryFrame)
                and not self.protocol.header
            ):
                self._realign(message, len(expected))
            self._in_doubt = True
            accepted, reply = self._send(message, expected)
            if not accepted:
                self.close()
                raise HardwareError(f"{self.port} answered {reply[:60]!r}, not {expected[:60]!r}")
            self._in_doubt = False
            if self._ack is None:
                time.sleep(10 * len(message) / self._baud)  # or a reading could overtake it
        return self._ack is not None

    def _send(self, message: bytes, expected: bytes) -> tuple[bool, bytes]:
        """Whether the board accepted a message, and its reply."""
        if not (expected and isinstance(self.protocol, TextLines)):
            return (reply := self._exchange(message, len(expected))) == expected, reply
        ack = expected.removesuffix(message[-1:]).strip()

        def accepts(line: bytes) -> bool:
            return line == ack if self._ack == "echo" else acknowledges(line, ack)

        reply, _ = self._ask(message, accepts)
        return accepts(reply), reply

    def _realign(self, frame: bytes, ack_length: int) -> None:
        """Complete any frame that the board holds part of, or it would acknowledge shifted ones for ever.

        A board that holds nothing answers only at the last byte; one that answers sooner is
        fed to its next answer.
        """
        self._exchange(frame[:-1], ack_length)
        if not any(self._exchange(frame[-1:], ack_length) for _ in range(min(len(frame), _REALIGNING_BYTES))):
            self.close()
            raise HardwareError(f"{self.port} does not answer, or is out of step; restart the board")

    def _exchange(self, message: bytes, length: int) -> bytes:
        """Send a message, and read a reply of that length."""
        with self._sent(message):
            return bytes(self._serial.read(length))

    def _ask(self, line: bytes, wanted: Callable[[bytes], bool]) -> tuple[bytes, bool]:
        """Send a line. Gives the line that answers it, and whether that came whole.

        Empty lines are passed over, and so is an echo, unless it is a `wanted` reply.
        """
        end = line[-1:] if isinstance(self.protocol, TextLines) else b"\n"
        sent = line[:-1].strip()
        with self._sent(line):
            for _ in range(_SKIPPED_LINES + 1):
                reply = bytes(self._serial.read_until(end, _LONGEST_LINE))
                said = reply.strip().removesuffix(end).strip()
                is_echo = bool(sent) and said.endswith(sent) and not wanted(said)
                if not reply.endswith(end) or (said and not is_echo):
                    break
        return said, reply.endswith((end, b"\r", b"\n"))

    @contextlib.contextmanager
    def _sent(self, message: bytes) -> Iterator[None]:
        self.bring_up()
        try:
            self._serial.reset_input_buffer()
            self._serial.write(message)
            yield
        except Exception as error:  # a vanished port raises termios.error, which is no OSError
            self.close()
            raise HardwareError(f"{self.port} failed: {error}") from None


class SerialDetectorBoard(SerialBoard):
    """A serial board that also reports the power of its output.

    Args:
        arguments: Those of `SerialBoard`.
        power_query: The line to send, with its terminator. The reply holds a level in dB.
        options: The keywords of `SerialBoard`.
    """

    def __init__(self, *arguments: Any, power_query: bytes, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._power_query = power_query

    def power(self) -> float:
        """The detector's reading, as a linear power."""
        reply, whole = self._ask(self._power_query, lambda line: level_db(line) is not None)
        if reply and not whole:
            raise MeasurementError(f"{self.port} answered {reply[:60]!r}, and did not end the line")
        if (found_db := level_db(reply)) is None:
            raise MeasurementError(f"{self.port} answered {reply[:60]!r}, not one power in dB")
        return float(10 ** (found_db / 10))
