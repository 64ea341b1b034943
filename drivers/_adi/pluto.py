"""The Pluto: its settings, and captures of its two receivers."""

import atexit
import errno
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from beamctl.core import Complexes, HardwareError

from .._bench.protocols import ReceiverBusyError
from .iio import guarded, load_adi, require_uri
from .loan import Attribute

T = TypeVar("T")
_SAMPLES = 4096
"""A tone of 100 counts is then read to 0.1 %."""
_GATE = "channel1"
FREE_RUNNING = "01"


class Pluto:
    """Connecting writes nothing. `losses` counts broken connections, behind which it may have rebooted."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        self.uri = require_uri("sdr_uri", uri)
        self.losses = 0
        self._timeout_s = timeout_s
        self._sdr: Any = None
        self.intermediate_hz = self._setting("altvoltage0", "frequency", output=True)
        self.rate_hz = self._setting("voltage0", "sampling_frequency")
        self.bandwidth_hz = self._setting("voltage0", "rf_bandwidth")
        self.gain_modes = [self._setting(f"voltage{index}", "gain_control_mode") for index in (0, 1)]
        self.gains_db = [self._setting(f"voltage{index}", "hardwaregain") for index in (0, 1)]

    def attach(self) -> None:
        """Connect, and check that there are two receivers."""
        self._call(lambda: None)

    def close(self) -> None:
        """Free the buffer before its context: the other order crashes the process."""
        if self._sdr is not None:
            atexit.unregister(self.close)
            self.free_buffer()
            self._sdr = None

    def claim_buffer(self) -> None:
        """Ask for one kernel buffer, since with more a capture can predate the weights."""

        def claim() -> None:
            try:
                self._sdr._rxadc.set_kernel_buffers_count(1)
            except OSError as error:
                if error.errno != errno.EBUSY:
                    raise
                raise ReceiverBusyError(
                    "another program is receiving with the Pluto; it must call rx_destroy_buffer(), or stop"
                ) from None

        self._call(claim)

    def free_buffer(self) -> None:
        """Let other programs receive."""
        if self._sdr is not None:
            self._sdr.rx_destroy_buffer()

    def samples(self, discard: int) -> Complexes:
        """A capture, (2, n), after throwing some away."""
        return np.array(self._call(lambda: [self._sdr.rx() for _ in range(discard + 1)][-1]))

    def transmit_tones(self) -> list[Attribute]:
        """The amplitude of each transmit tone that is on."""

        def sounding() -> list[str]:
            tones = [c for c in self._sdr._txdac.channels if {"raw", "scale"} <= c.attrs.keys()]
            return [c.id for c in tones if int(c.attrs["raw"].value) and float(c.attrs["scale"].value)]

        return [self._setting(name, "scale", output=True, device="_txdac") for name in self._call(sounding)]

    def trigger_engine(self) -> Attribute | None:
        """The TDD engine, if the firmware has one. Captures wait for it unless it is `FREE_RUNNING`.

        Its text is two digits: whether it is enabled, and the polarity of the channel that gates captures.
        """

        def engine() -> Any:
            return self._sdr.ctx.find_device("iio-axi-tdd-0")

        def gate() -> Any:
            return engine().find_channel(_GATE, True)

        if not self._call(engine):
            return None
        enable = self._attribute(lambda: engine().attrs["enable"])
        if not self._call(gate):
            return Attribute(lambda: enable.read() + "1", lambda value: enable.write(value[0]))
        polarity = self._attribute(lambda: gate().attrs["polarity"])

        def write(value: str) -> None:
            # The engine takes a polarity only while disabled, and latches it only while enabled. A low one is
            # not latched into an idle engine, since the register need not have shown what was latched.
            enable.write("0")
            polarity.write(value[1])
            if "1" in value:
                enable.write("1")
                enable.write(value[0])

        return Attribute(lambda: enable.read() + polarity.read(), write)

    def _setting(self, channel: str, name: str, output: bool = False, device: str = "_ctrl") -> Attribute:
        return self._attribute(lambda: getattr(self._sdr, device).find_channel(channel, output).attrs[name])

    def _attribute(self, find: Callable[[], Any]) -> Attribute:
        # A gain reads back with its unit.
        return Attribute(
            lambda: self._call(lambda: str(find().value).split()[0]),
            lambda value: self._call(lambda: setattr(find(), "value", value)),
        )

    def _call(self, action: Callable[[], T]) -> T:
        def connected() -> T:
            if self._sdr is None:
                self._open()
            return action()

        return guarded(self.uri, connected, self._lose)

    def _lose(self) -> None:
        self.losses += 1
        self.close()

    def _open(self) -> None:
        sdr = load_adi().ad9361(uri=self.uri)
        sdr.ctx.set_timeout(round(self._timeout_s * 1000))
        if sdr._rxadc.find_channel("voltage2") is None:
            raise HardwareError(
                f"the Pluto at {self.uri} has one receiver; on it, run `fw_setenv attr_name compatible`, "
                "`fw_setenv attr_val ad9361`, `fw_setenv compatible ad9361` and "
                "`fw_setenv mode 2r2t`, then reboot"
            )
        sdr.rx_enabled_channels = [0, 1]
        sdr.rx_buffer_size = _SAMPLES
        self._sdr = sdr
        atexit.register(self.close)
