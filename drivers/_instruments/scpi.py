"""An analyser or a power meter that speaks SCPI, as the receiver of any beamformer."""

import contextlib
import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from beamctl.core import Array, Complexes, FrequencyMatch, Reals, same_frequency

from .._bench.protocols import Check, InstrumentError, ReceiverView
from .commands import ScpiCommands
from .visa import VisaLink

_NOT_A_NUMBER = 1e30
"""SCPI writes 9.9e37 for an overload, and 9.91e37 for no value."""
_WATCH_S = 1.0
_WATCHED_CHANGES = 3
_POLL_S = 0.002
_CURE = "check resource under [receiver], that remote control is on, and that nothing else is connected"
_YES = {"1", "TRUE"}


def _word(reply: str) -> str:
    return reply.upper().lstrip("+")


class _Scpi:
    def __init__(self, array: Array, link: VisaLink, commands: ScpiCommands, settle_s: float) -> None:
        self._link = link
        self._commands = commands
        self._settle_s = settle_s
        self._frequency_hz = array.frequency_hz or 0.0
        self._alive: Callable[[], None] = lambda: None
        self._owners: list[str] = []
        self._frequencies: Reals | None = None
        self._sweep_s: float | None = None
        """How long a running sweep takes; None until the instrument has been prepared."""

    def tune(self, frequency_hz: float) -> None:
        """Read at another frequency from now on. The instrument's own sweep is left as it is.

        Args:
            frequency_hz: The array's, in Hz.
        """
        self._frequency_hz = frequency_hz
        self._sweep_s = None

    def look(self) -> ReceiverView:
        """Between measurements the instrument is left alone."""
        return ReceiverView()

    def borrow(self, alive: Callable[[], None]) -> None:
        """Note the settings that are to be restored, and send the set-up.

        Args:
            alive: Called while it waits. It may raise, to stop the work.
        """
        self._alive = alive
        commands = self._commands
        self._owners = self._owners or self._owners_settings()
        for command in commands.setup:
            self._link.tell(self._filled(command))
        if commands.frequencies is not None:
            self._frequencies = self._numbers(commands.frequencies)
            self._own_points(self._frequencies)  # refuses a sweep that misses the array's frequency
        self._sweep_s = 0.0 if commands.trigger else self._running_sweep_s()

    def give_back(self) -> None:
        """Restore those settings, and drop the connection."""
        self._sweep_s = None
        self._alive = lambda: None
        try:
            for command in self._owners:
                self._link.tell(command)
            if self._owners:
                self._ask(f"{self._owners[0].split()[0]}?")  # the reply shows that they have arrived
            self._owners = []
        finally:
            self._link.close()

    def close(self) -> None:
        """The same, but a failure is let pass."""
        with contextlib.suppress(InstrumentError):
            self.give_back()

    def checks(self) -> list[Check]:
        """That the instrument gives a reading."""

        def reads() -> str:
            try:
                self._value()
            finally:
                self.close()
            return f"{self._link.resource} gives readings"

        return [Check("receiver", reads, _CURE)]

    def _value(self) -> complex:
        raise NotImplementedError

    def _owners_settings(self) -> list[str]:
        """The commands that put the instrument back as it is now."""
        run = self._commands.run
        settings = [f"{name} {self._ask(name + '?')[:80]}" for name in self._commands.restore]
        return [*settings, run] if run and _word(self._ask(f"{run}?")) in _YES else settings

    def _fresh(self, width: int) -> Reals:
        """Rows of `width` numbers at the array's frequency."""
        frequencies, rows = self._trace(width)
        return np.asarray(rows[self._own_points(frequencies)])

    def _trace(self, width: int) -> tuple[Reals, Reals]:
        """Frequencies, and a row of `width` numbers for each, from a sweep that began after this call."""
        if self._sweep_s is None:
            self.borrow(self._alive)
        time.sleep(self._settle_s + 2 * (self._sweep_s or 0))
        if self._commands.trigger:
            self._trigger(self._commands.trigger, self._commands.done)
        else:
            self._ask(self._commands.query)  # it may be what was measured at the last query
        reply = self._ask(self._commands.query)
        numbers = self._parsed(reply, self._commands.query)
        if reply.startswith("[") and len(numbers) == (1 + width) * reply.count("["):
            rows = numbers.reshape(-1, 1 + width)
            return rows[:, 0], rows[:, 1:]
        frequencies = np.array([self._frequency_hz]) if self._frequencies is None else self._frequencies
        wanted = width * len(frequencies)
        if len(numbers) != wanted:
            advice = (
                "; for a trace set frequencies, and for a level set reply"
                if self._frequencies is None
                else "; with frequencies set, query must give the whole trace"
            )
            raise self._link.failure(f"sent {len(numbers)} numbers, where {wanted} were expected{advice}")
        return frequencies, numbers.reshape(-1, width)

    def _trigger(self, trigger: str, done: str) -> None:
        # In one packet, since a second would wait for the first to be acknowledged.
        limit = time.monotonic() + self._link.timeout_s
        query = f"{trigger}\n{done}"
        while (reply := _word(self._ask(query))) not in _YES:
            if reply not in {"0", "FALSE"}:
                raise self._link.failure(f"answered {reply[:60]!r} to {done}")
            if time.monotonic() > limit:
                raise self._link.failure(f"did not end its sweep within {self._link.timeout_s:g} s")
            query = done
            time.sleep(_POLL_S)

    def _running_sweep_s(self) -> float:
        """An instrument that sweeps by itself repeats its reply until the next sweep has ended."""
        times = [time.monotonic()]
        last = self._numbers(self._commands.query)
        repeats = False
        while len(times) <= _WATCHED_CHANGES and time.monotonic() < times[-1] + _WATCH_S:
            if np.array_equal(reply := self._numbers(self._commands.query), last):
                repeats = True
                time.sleep(_POLL_S)
            else:
                times = [*times, time.monotonic()]
                last = reply
        return 1.1 * float(np.diff(times).max(initial=0)) * repeats

    def _own_points(self, frequencies: Reals) -> np.ndarray:
        if not self._frequency_hz:
            return np.ones(len(frequencies), dtype=bool)
        nearest = float(frequencies[np.abs(frequencies - self._frequency_hz).argmin()])
        if not same_frequency(nearest, self._frequency_hz):
            raise self._link.failure(
                f"has no point within 0.1 % of {self._frequency_hz:g} Hz; the nearest is at {nearest:g} Hz"
            )
        return np.asarray(np.abs(frequencies / nearest - 1) <= FrequencyMatch.SETTING.value)

    def _numbers(self, query: str) -> Reals:
        return self._parsed(self._ask(query), query)

    def _parsed(self, reply: str, query: str) -> Reals:
        try:
            numbers = np.array([float(part.strip("[] ")) for part in reply.split(",")])
        except ValueError:
            numbers = np.array([np.nan])
        if not (np.abs(numbers) < _NOT_A_NUMBER).all() or "_" in reply:
            raise self._link.failure(f"answered {reply[:60]!r} to {self._filled(query)}, which is no reading")
        return numbers

    def _ask(self, query: str) -> str:
        self._alive()
        return self._link.ask(self._filled(query))

    def _filled(self, command: str) -> str:
        return command.replace("{frequency_hz}", f"{self._frequency_hz:.0f}")


class ScpiReceiver(_Scpi):
    """A network analyser, whose reply is "re,im". It serves receive and transmit arrays alike.

    Args:
        array: Gives the number of elements and the frequency.
        resource: Any VISA resource, such as "TCPIP::192.168.0.2::5025::SOCKET". Lines end in a newline.
        commands: What to send.
        timeout_s: The longest wait for one reply or one sweep, in seconds.
        settle_s: The pause between setting the weights and reading, in seconds.
        visa_library: A VISA library's path, or "@py" for PyVISA's own back end. If it is empty, the one that
            is installed is used, or else PyVISA's.
        baud: The rate of a serial resource; VISA's 9600 if left out.
    """

    def __init__(
        self,
        array: Array,
        resource: str,
        commands: ScpiCommands,
        *,
        timeout_s: float = 5.0,
        settle_s: float = 0.005,
        visa_library: str = "",
        baud: int | None = None,
    ) -> None:
        super().__init__(array, VisaLink(resource, timeout_s, visa_library, baud), commands, settle_s)
        self.receiver_of: tuple[int, ...] = (0,) * len(array)

    def capture(self) -> Complexes:
        """The array's output."""
        return np.array([self._value()])

    def sweep(self) -> tuple[Reals, Complexes]:
        """The whole trace: its frequencies in Hz, and the output at each. A single reading is one point."""
        frequencies, rows = self._trace(2)
        return frequencies, rows @ np.array([1, 1j])

    def _value(self) -> complex:
        return complex(*self._fresh(2).mean(axis=0))


class ScpiDetector(_Scpi):
    """A spectrum analyser or a power meter, whose reply is one level.

    Args:
        array: Gives the frequency.
        resource: Any VISA resource. Lines end in a newline.
        commands: What to send.
        unit: "db" for a level in dB or dBm, and "power" for one in any linear unit of power.
        timeout_s: The longest wait for one reply or one sweep, in seconds.
        settle_s: The pause between setting the weights and reading, in seconds.
        visa_library: A VISA library's path, or "@py" for PyVISA's own back end. If it is empty, the one that
            is installed is used, or else PyVISA's.
        baud: The rate of a serial resource; VISA's 9600 if left out.
    """

    def __init__(
        self,
        array: Array,
        resource: str,
        commands: ScpiCommands,
        unit: Literal["db", "power"] = "db",
        *,
        timeout_s: float = 5.0,
        settle_s: float = 0.005,
        visa_library: str = "",
        baud: int | None = None,
    ) -> None:
        super().__init__(array, VisaLink(resource, timeout_s, visa_library, baud), commands, settle_s)
        self._in_db = unit == "db"

    def power(self) -> float:
        """The power of the array's output."""
        levels = self._fresh(1)
        if self._in_db and np.abs(levels).max() > 300:
            raise self._link.failure(f"gave a level of {levels.max():g} dB")
        # A meter that has been zeroed reads a little under nothing in a null.
        return float(np.mean(10 ** (levels / 10) if self._in_db else levels.clip(0)))

    def _value(self) -> complex:
        return self.power()
