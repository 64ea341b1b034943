"""A simulated two-channel Pluto: tuning attributes, and a buffer that can be stale."""

import re
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamctl.core import Complexes, from_db

from .clocks import ad9361_lo_hz, ad9361_rate_hz
from .iiod import Address, Device

_NOISE_COUNTS = 3.0
_MAX_SAMPLES = 1 << 20
"""A larger buffer would keep the server from its other clients for seconds."""


class Transceiver(Device):
    """The `ad9361-phy` device. Retuning it makes the phase between its receivers jump."""

    def __init__(self, rng: np.random.Generator, crystal_hz: int) -> None:
        super().__init__("ad9361-phy")
        self._crystal_hz = crystal_hz
        self._rng = rng
        self._sizes = np.array([1.0, from_db(rng.uniform(-2, 2))])
        self.boot()

    def boot(self) -> None:
        """Automatic gain, and a new phase between the receivers."""
        self.values = {
            ("out", "altvoltage0", "frequency"): "2400000000",
            ("out", "altvoltage1", "frequency"): "2450000000",
        }
        self.values |= {
            ("in", "out", "voltage_filter_fir_en"): "0",
            ("", "", "filter_fir_config"): "FIR Rx: 0,0 Tx: 0,0",
            ("", "", "tx_path_rates"): "",
        }
        for channel in ("voltage0", "voltage1"):
            self.values |= {
                ("in", channel, "gain_control_mode"): "slow_attack",
                ("in", channel, "hardwaregain"): "71.000000 dB",
                ("in", channel, "sampling_frequency"): "30720000",
                ("in", channel, "rf_bandwidth"): "18000000",
                ("in", channel, "quadrature_tracking_en"): "1",
                ("out", channel, "hardwaregain"): "-10.000000 dB",
                ("out", channel, "rf_bandwidth"): "18000000",
            }
        options = (
            "adi,frequency-division-duplex-mode-enable",
            "adi,ensm-enable-txnrx-control-enable",
            "initialize",
        )
        self.values |= {("debug", "", name): "0" for name in options}
        self._jump()

    def read(self, address: Address) -> str:
        """An attribute's value. The transmit clocks follow the sample rate."""
        if address[2] != "tx_path_rates":
            return super().read(address)
        rate = int(self.number("in", "voltage0", "sampling_frequency"))
        clocks = {"BBPLL": 64, "DAC": 16, "T2": 8, "T1": 4, "TF": 4, "TXSAMP": 1}
        return " ".join(f"{name}:{factor * rate}" for name, factor in clocks.items())

    def write(self, address: Address, value: str) -> None:
        """Set an attribute, within the chip's limits."""
        kind, channel, name = address
        if (kind, name) == ("in", "hardwaregain"):
            if self.values[kind, channel, "gain_control_mode"] != "manual" or not -3 <= float(value) <= 71:
                raise ValueError(value)
            value = f"{int(float(value))}.000000 dB"
        elif name in {"frequency", "sampling_frequency", "rf_bandwidth"} and int(value) <= 0:
            raise ValueError(value)
        elif name == "frequency":
            if not 70e6 <= int(value) <= 6e9:
                raise ValueError(value)
            value = str(ad9361_lo_hz(int(value), self._crystal_hz))
        elif name == "sampling_frequency":
            if int(value) > 61_440_000:
                raise ValueError(value)
            value = str(ad9361_rate_hz(int(value), self._crystal_hz))
        super().write(address, value)
        if name in {"sampling_frequency", "rf_bandwidth"}:
            self.values |= {(kind, each, name): value for each in ("voltage0", "voltage1")}
        if address == ("out", "altvoltage0", "frequency"):
            self._jump()
        elif name == "initialize":
            self.boot()
        elif (name, value) == ("voltage_filter_fir_en", "1"):
            self._apply_filter()

    def _apply_filter(self) -> None:
        """A filter file may name its own clocks, the last of which is the sample rate, and its bandwidth."""
        text = self.values["", "", "filter_fir_config"]
        for key, name in (("RRX", "sampling_frequency"), ("BWRX", "rf_bandwidth")):
            if found := re.search(rf"(?m)^{key}\s[\d \t]*?(\d+)\s*$", text):
                self.values |= {("in", channel, name): found[1] for channel in ("voltage0", "voltage1")}

    def number(self, *address: str) -> float:
        """An attribute's numerical value."""
        return float(self.values[address[0], address[1], address[2]].split()[0])

    def offsets(self) -> Complexes:
        """Each receiver's gain against the first's setting, and its phase, which moves with that setting."""
        setting = np.array([self.number("in", f"voltage{index}", "hardwaregain") for index in (0, 1)])
        return np.asarray(
            self._sizes
            * from_db(setting - setting[0])
            * np.exp(1j * np.array([0, self._phase + 0.002 * setting[1]]))
        )

    def _jump(self) -> None:
        self._phase = self._rng.uniform(-np.pi, np.pi)


class TddEngine(Device):
    """The `iio-axi-tdd-0` device. Its channel 1 gates captures, and idles at the polarity last latched."""

    def __init__(self) -> None:
        super().__init__("iio-axi-tdd-0")
        self.boot()

    def boot(self) -> None:
        """Disabled, with the gate open."""
        own = "enable sync_soft sync_external sync_internal sync_reset burst_count"
        times = [f"{name}_{unit}" for name in ("frame_length", "startup_delay") for unit in ("ms", "raw")]
        self.values = {("", "", name): "0" for name in (*own.split(), *times)}
        for channel in range(3):
            for name in ("enable", "polarity", "on_ms", "on_raw", "off_ms", "off_raw"):
                self.values["out", f"channel{channel}", name] = "0"
        self.values["out", "channel1", "polarity"] = "1"
        self._idles_high = True

    def write(self, address: Address, value: str) -> None:
        """While it is enabled, polarities are latched, and cannot be changed."""
        if address[2] == "polarity" and self.values["", "", "enable"] != "0":
            return
        super().write(address, value)
        if self.values["", "", "enable"] != "0":
            self._idles_high = self.values["out", "channel1", "polarity"] != "0"

    def passes_captures(self) -> bool:
        """Nothing here sends the pulse that an enabled engine waits for."""
        return self._idles_high and self.values["", "", "enable"] == "0"


class Signal(NamedTuple):
    """At the input, with its rms amplitudes in counts at 0 dB of gain."""

    frequency_hz: float
    amplitudes: Complexes
    is_noise: bool = False


class Converter(Device):
    """The `cf-ad9361-lpc` device.

    `signal` gives all that is at the input, and `trigger` is the TDD engine.
    """

    def __init__(
        self,
        phy: Transceiver,
        trigger: TddEngine,
        signal: Callable[[], list[Signal]],
        rng: np.random.Generator,
        receivers: int,
    ) -> None:
        super().__init__("cf-ad9361-lpc", scan_channels=2 * receivers)
        self.captures = 0
        self._phy = phy
        self._trigger = trigger
        self._signal = signal
        self._rng = rng
        self._kernel_buffers = 4
        self._samples = 0
        self._readers = 0
        self._queue: deque[bytes] = deque()

    def buffer(self, command: str, count: int, mask: int = 0) -> bytes:
        """With N kernel buffers, N − 1 are filled ahead of the reader. N is fixed while any client reads."""
        if command == "READBUF":
            if not self._trigger.passes_captures():
                raise TimeoutError
            self.captures += 1
            self._queue.extend(self._acquire(mask) for _ in range(self._kernel_buffers - len(self._queue)))
            return self._queue.popleft()[:count]
        if command == "CLOSE":
            self._readers -= 1
        elif command == "OPEN":
            if not 0 < count <= _MAX_SAMPLES:
                raise ValueError(count)
            self._samples = count
            self._readers = self._readers + 1
        elif self._readers:
            raise BlockingIOError
        else:
            self._kernel_buffers = min(max(count, 1), 64)
        self._queue.clear()
        return b""

    def _acquire(self, mask: int) -> bytes:
        phy = self._phy
        rng = self._rng
        rate = phy.number("in", "voltage0", "sampling_frequency")
        edge = min(phy.number("in", "voltage0", "rf_bandwidth"), rate) / 2
        gain = from_db(phy.number("in", "voltage0", "hardwaregain"))
        samples = np.full((self._samples, 2), 4 - 3j)
        for frequency_hz, amplitudes, is_noise in self._signal():
            offset_hz = frequency_hz - phy.number("out", "altvoltage0", "frequency")
            passed = (abs(offset_hz) < rate / 2) / np.hypot(1, (offset_hz / edge) ** 4)
            # The source runs free, so its phase is new in every capture.
            tone = np.exp(2j * np.pi * (offset_hz / rate * np.arange(self._samples) + rng.random()))
            if is_noise:
                tone = rng.normal(size=2 * self._samples).view(complex) / 2**0.5
            samples += np.outer(tone, passed * gain * amplitudes)
        parts = samples.view(float) + rng.normal(0, _NOISE_COUNTS, (self._samples, 4))
        wanted = [index for index in range(4) if mask >> index & 1]
        return bytes(np.rint(parts[:, wanted]).clip(-2048, 2047).astype("<i2").tobytes())


class Pins(Device):
    """The `one-bit-adc-dac` device, which ADI's radar labs set. Its pins drive nothing here."""

    def __init__(self) -> None:
        super().__init__("one-bit-adc-dac")
        for index, label in enumerate(("PHASER_ENABLE", "TDD_EXT_SYNC")):
            self.values |= {
                ("out", f"voltage{index}", "label"): label,
                ("out", f"voltage{index}", "raw"): "0",
            }


class Transmitter(Device):
    """The `cf-ad9361-dds-core-lpc` device. It takes tones and samples, and radiates nothing."""

    def __init__(self) -> None:
        names = [f"TX{output}_{part}_F{tone}" for output in (1, 2) for part in "IQ" for tone in (1, 2)]
        super().__init__(
            "cf-ad9361-dds-core-lpc",
            scan_channels=4,
            transmits=True,
            channel_names={f"altvoltage{index}": name for index, name in enumerate(names)},
        )
        self.boot()

    def boot(self) -> None:
        """Every tone off."""
        settings = ("raw", "frequency", "scale", "phase")
        self.values = {("out", channel, name): "0" for channel in self.channel_names for name in settings}

    def buffer(self, command: str, count: int, mask: int = 0) -> bytes:
        """Samples are dropped."""
        return b""
