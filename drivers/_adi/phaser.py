"""The ADI CN0566 Phaser: two ADAR1000 chips, a local oscillator and a two-channel Pluto."""

import contextlib
import errno
from collections.abc import Callable
from typing import Any

import numpy as np

from beamctl.core import SPEED_OF_LIGHT, Array, BeamctlError, Complexes, HardwareError, require_range

from .._bench.protocols import CONNECTION_CURE, Check, ReceiverView
from .adar1000 import Adar1000, adar1000_states
from .front_end import LO_OFF, FrontEnd
from .iio import versions
from .loan import Attribute
from .pluto import Pluto
from .source import SourceLock
from .wideband import Wideband

PHASER_CHIPS = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
PHASER_RECEIVER_OF = (1, 1, 1, 1, 0, 0, 0, 0)
PHASER_SPACING_M = 0.014
_PATH_IS_ON = (
    "its path is on (VCTRL_2), so it radiates any samples that a program sends, which doctor cannot see; "
    "the path is cut while beamctl measures"
)
_RECEIVE_MODE = {
    "sequencer_enable": False,
    "beam_mem_enable": False,
    "bias_mem_enable": False,
    "pol_state": False,
    "pol_switch_enable": False,
    "tr_source": "spi",
    "tr_spi": "rx",
    "tr_switch_enable": True,
    "external_tr_polarity": True,
    "rx_vga_enable": True,
    "rx_vm_enable": True,
    "rx_lna_enable": True,
    "rx_lna_bias_current": 8,
    "rx_vga_vm_bias_current": 22,
    "lna_bias_out_enable": False,
    "mode": "rx",
}


def phaser_array(frequency_hz: float, **options: Any) -> Array:
    """The Phaser's geometry. Element 1 is at the +x end, so that +θ means what it does in ADI's tools.

    Args:
        frequency_hz: From 9.9 to 10.6 GHz, in Hz.
        options: Other keywords of `Array`.
    """
    require_range("the Phaser's frequency_hz", frequency_hz, 9.9e9, 10.6e9)
    positions = np.arange(7.0, -1, -1) * PHASER_SPACING_M * frequency_hz / SPEED_OF_LIGHT
    return Array(positions, frequency_hz=frequency_hz, **options)


class Phaser(Adar1000):
    """The ADI CN0566 Phaser.

    It never switches a transmitter on. It changes the LO and the Pluto only to measure, and puts them back.

    Args:
        uri: The Raspberry Pi's address for libiio.
        sdr_uri: The Pluto's.
        frequency_hz: Where the source is expected, in Hz.
        timeout_s: The longest wait for one exchange, in seconds.
        discard: How many captures are thrown away before each one that counts.
        settle_s: The pause before those, in seconds.
        attenuator: Whether to use each element's attenuator, as gain codes 128 to 247.
    """

    receiver_of: tuple[int, ...] = PHASER_RECEIVER_OF

    def __init__(
        self,
        uri: str,
        sdr_uri: str,
        frequency_hz: float,
        *,
        timeout_s: float = 5.0,
        discard: int = 1,
        settle_s: float = 0.0,
        attenuator: bool = False,
    ) -> None:
        super().__init__(uri, PHASER_CHIPS, timeout_s=timeout_s)
        self.states = adar1000_states(phase_sign=1, can_switch_off=True, attenuator=attenuator)
        self.pluto = Pluto(sdr_uri, timeout_s)
        self.frequency_hz = frequency_hz
        self._front = FrontEnd(self._output_attribute, self.pluto)
        self._source = SourceLock(self._front, self.write, discard, settle_s)
        self._wideband = Wideband(self._front, self.write, discard, settle_s)

    @property
    def tunings(self) -> int:
        """How often the receivers' offsets may have jumped."""
        return self._front.tunings

    def close(self) -> None:
        """Put back what is borrowed, and drop both connections."""
        with contextlib.suppress(BeamctlError):
            self.give_back()
        super().close()
        self.pluto.close()

    def bring_up(self) -> None:
        """Put the chips into receive mode. After a boot or a shut-down, switch the LO on as well."""
        super().bring_up()

    def look(self) -> ReceiverView:
        """Read the LO's and the Pluto's settings, and write nothing."""
        return self._front.look()

    def borrow(self, alive: Callable[[], None]) -> None:
        """Take the Pluto and the LO for measuring, with any transmitter silenced.

        Args:
            alive: Called before every capture. It may raise, to stop the work.
        """
        self._source.alive = alive
        if not self._front.borrowed:
            self._front.borrow()

    def give_back(self) -> None:
        """Put the LO, the Pluto and the transmitter back as they were, and let go of the buffer."""
        self._source.alive = lambda: None
        self._source.locked = False
        if self._front.borrowed:
            self._front.give_back()

    def checks(self) -> list[Check]:
        """The libraries, both connections, the chips' mode, the LO and the transmitter."""

        def chips() -> str:
            self.read()
            return f"both chips answer at {self.uri}"

        def pluto() -> str:
            self.pluto.attach()
            return f"the Pluto answers at {self.pluto.uri}"

        def mode() -> str:
            self.bring_up()
            return "both chips are in receive mode"

        def oscillator() -> str:
            if not self._front.lo_is_on():
                raise HardwareError(LO_OFF)
            return "it is on"

        def transmitter() -> str:
            connected, sounding = self._front.transmitter()
            if sounding:
                raise HardwareError("a transmitter is on: the Pluto is sending a tone")
            return _PATH_IS_ON if connected else "it is off"

        return [
            Check("libiio", versions),
            Check("connection", chips, CONNECTION_CURE),
            Check("second receiver", pluto, "check sdr_uri; through the Pi, the Pluto is on port 50901"),
            Check("receive mode", mode, "check that uri names a Phaser, and reboot it"),
            Check("LO", oscillator, "open the board with adi.CN0566, which switches it on, or reboot it"),
            Check(
                "transmitter", transmitter, "unless it is meant, call disable_dds() on the Pluto", fatal=False
            ),
        ]

    def temperature_c(self) -> float | None:
        """The board's own sensor; the chips' sensors give only a code."""

        def read() -> float | None:
            try:
                sensor = self._attributes("ad7291", "temp0", False)
                return float(sensor["raw"].value) * float(sensor["scale"].value) / 1000
            except (HardwareError, KeyError, ValueError):
                return None
            except OSError as error:
                if error.errno in {errno.EINVAL, errno.ENOENT, errno.ENODEV, errno.EIO}:
                    return None
                raise

        return self._call(read)

    def capture(self) -> Complexes:
        """The source in each receiver, as at the Pluto's own gain. A larger phase code leads."""
        if not self._source.locked:
            self.acquire(search=False)
        return self._source.capture()

    def prepare_to_listen(self) -> None:
        """Tune to `frequency_hz`, at a gain that no source clips. Like `acquire`, it borrows the receiver."""
        self.borrow(self._source.alive)
        self._source.locked = False
        self._wideband.prepare(self.frequency_hz)

    def band_power(self) -> float:
        """That of the two receivers' sum, across the Pluto's band, as at the Pluto's own gain."""
        return self._wideband.power()

    def acquire(self, search: bool) -> float:
        """Find the source, set the gain clear of clipping, and measure the sense of phase.

        It borrows the receiver if that has not been done, until `give_back` or `close`.

        Args:
            search: Whether it may sweep from 10.0 to 10.6 GHz. If not, it follows a drift of 7 MHz.
        """
        if not self._source.locked:
            self.borrow(self._source.alive)
            self.frequency_hz = self._source.acquire(self.frequency_hz, search)
        return self.frequency_hz

    def _attributes(self, device: str, channel: str, output: bool) -> Any:
        found = self._array.ctx.find_device(device)
        found = found and found.find_channel(channel, output)
        if found is None:
            raise HardwareError(f"{self.uri} has no {device} {channel}; is it a Phaser?")
        return found.attrs

    def _output_attribute(self, device: str, channel: str, name: str) -> Attribute:
        """Not through pyadi-iio, whose pins belong to whichever board was opened last."""
        return Attribute(
            lambda: self._call(lambda: str(self._attributes(device, channel, True)[name].value)),
            lambda value: self._call(
                lambda: setattr(self._attributes(device, channel, True)[name], "value", value)
            ),
        )

    def _is_idle(self) -> bool:
        """The board's chips only receive."""
        return False

    def _prepare(self) -> None:
        if self._is_set_up():
            return
        # With the chips out of use and the LO off, no program is running that we could disturb.
        if not self._front.lo_is_on():
            self._front.start_lo(self.frequency_hz)
        # The mode comes last, so that a bring-up which was cut short is begun again.
        for chip in self._array.devices.values():
            for channel in chip.channels:
                channel.rx_enable = True
            self._ensure(chip, _RECEIVE_MODE)
        self._written.clear()
