"""A simulated CN0566 Phaser: two iiod servers that libiio and pyadi-iio take for the Pi and the Pluto."""

import numpy as np

from beamctl.core import SPEED_OF_LIGHT, Array, Complexes, from_db

from .._array.physics import Errors, SimulatedArray
from .adar1000 import SimulatedAdar1000
from .clocks import adf4159_hz
from .iiod import Address, Device, IiodServer
from .pluto import Converter, Pins, Signal, TddEngine, Transceiver, Transmitter

# The board's wiring is written out here, not taken from the driver, so that a slip in either shows.
_CHIPS = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
_PINS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW", "BURST")
_PLL_OPTIONS = """delay-start-word delay-clk-sel-pfd-x-clk1-enable delay-start-enable ramp-delay-enable
    txdata-trigger-delay-enable single-full-triangle-enable txdata-trigger-enable"""
_RAMPS = "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst"
_EMITTER_SPACING_HZ = 0.7e6
PHASER_ERRORS = Errors(gain_db=1.5, phase_deg=60.0, noise=0.001)
"""The errors of a Phaser that has not been calibrated."""


class _Monitor(Device):
    def __init__(self, truth: SimulatedArray) -> None:
        super().__init__(
            "ad7291",
            {("in", "temp0", "raw"): "0", ("in", "temp0", "mean_raw"): "0", ("in", "temp0", "scale"): "250"},
        )
        for index, raw in enumerate((1475, 2458, 2703, 1839, 2052, 2043, 900, 1480)):
            self.values |= {
                ("in", f"voltage{index}", "raw"): str(raw),
                ("in", f"voltage{index}", "scale"): "0.610351562",
            }
        self._truth = truth

    def read(self, address: Address) -> str:
        return (
            str(round(4 * self._truth.temperature_c))
            if address[1] == "temp0" and address[2].endswith("raw")
            else super().read(address)
        )


class _Synthesiser(Device):
    def write(self, address: Address, value: str) -> None:
        if address[2] == "ramp_mode" and value not in _RAMPS.split():
            raise ValueError(value)
        super().write(address, str(adf4159_hz(int(value))) if address[2] == "frequency" else value)


class SimulatedPhaser(SimulatedAdar1000):
    """A CN0566 Phaser, as it is after boot, on 127.0.0.1.

    `server` is the Pi and `sdr_server` the Pluto. `truth` holds the hidden errors and the source's angle.
    `spurs` lists further tones as (Hz, dB against the source). One within 30 MHz of zero is the Pluto's own,
    and stays at that offset; any other arrives through the array from 40°. Each of `truth.emitters` lies
    0.7 MHz under the one before it, the first under the source; one that sends noise fills the Pluto's band.

    Args:
        errors: The bounds of the hidden errors.
        seed: Chooses the board.
        source_hz: The source's frequency in Hz; drawn from 10.1 to 10.5 GHz if left out.
        level_db: Raises the source's strength, in dB.
        receivers: How many the Pluto has switched on.
        port: The Pi's TCP port; 0 for any free one.
        sdr_port: The Pluto's.
        pin_labels: Whether the pins have a `label` attribute. Through a 1.x iiod they have none.
        crystal_hz: The Pluto's corrected reference, in Hz. Off 40 MHz, no round frequency reads back exact.
    """

    def __init__(
        self,
        errors: Errors = PHASER_ERRORS,
        *,
        seed: int = 0,
        source_hz: float | None = None,
        level_db: float = 0.0,
        receivers: int = 2,
        port: int = 0,
        sdr_port: int = 0,
        pin_labels: bool = True,
        crystal_hz: int = 40_000_000,
    ) -> None:
        rng = np.random.default_rng([seed, 566])
        self.source_hz = source_hz or float(rng.uniform(10.1e9, 10.5e9))
        self.level_db = level_db + float(rng.uniform(-8, 8))
        # ADI steers to +θ with phases that rise along the elements, so element 1 is the first to be reached.
        positions = -np.arange(8) * 0.014 * self.source_hz / SPEED_OF_LIGHT
        self.truth = SimulatedArray(Array(positions, frequency_hz=self.source_hz), errors, seed)
        self.spurs: list[tuple[float, float]] = []
        self._pin_labels = pin_labels
        self._pins = Device("one-bit-adc-dac")
        self._pll = _Synthesiser("adf4159")
        self._boot_board()
        super().__init__(_CHIPS, seed=seed, port=port, others=[self._pins, _Monitor(self.truth), self._pll])
        self._phy = Transceiver(rng, crystal_hz)
        self._transmitter = Transmitter()
        self._trigger = TddEngine()
        self._converter = Converter(self._phy, self._trigger, self._signal, rng, receivers)
        self.sdr_server = IiodServer(
            [self._phy, self._transmitter, self._converter, self._trigger, Pins()], self.lock, sdr_port
        )

    @property
    def captures(self) -> int:
        """How many buffers have been read."""
        return self._converter.captures

    def weights(self, direction: str = "rx") -> Complexes:
        """What each element applies to the sum of the two receivers, their offsets included.

        Args:
            direction: "rx" or "tx".
        """
        with self.lock:
            return super().weights(direction) * np.repeat(self._phy.offsets()[::-1], 4)

    def reboot(self) -> None:
        """Cut the power and restore it: connections drop, and every register is as after boot."""
        self.close()
        with self.lock:
            self._boot_board()
            self._phy.boot()
            self._transmitter.boot()
            self._trigger.boot()
            for chip in self.chips:
                chip.boot()
        self.server.start()
        self.sdr_server.start()

    def close(self) -> None:
        """Stop both servers."""
        super().close()
        self.sdr_server.close()

    def _boot_board(self) -> None:
        self._pins.values = {("in", "voltage0", "label"): "MUXOUT", ("in", "voltage0", "raw"): "0"}
        for index, label in enumerate(_PINS):
            self._pins.values |= {
                ("out", f"voltage{index}", "label"): label,
                ("out", f"voltage{index}", "raw"): "0",
            }
        if not self._pin_labels:
            self._pins.values = {
                address: v for address, v in self._pins.values.items() if address[2] != "label"
            }
        output = {
            "frequency": "3000000000",
            "powerdown": "0",
            "ramp_mode": "disabled",
            "ramp_mode_available": _RAMPS,
        }
        output |= {f"frequency_deviation_{name}": "0" for name in ("range", "step", "time")}
        self._pll.values = {("out", "altvoltage0", name): value for name, value in output.items()}
        self._pll.values |= {("debug", "", f"adi,{name}"): "0" for name in _PLL_OPTIONS.split()}

    def _signal(self) -> list[Signal]:
        pll = {name: value for (_, _, name), value in self._pll.values.items()}
        lo_hz = 4 * float(pll["frequency"])
        level = 6 * from_db(self.level_db)
        powered = pll["powerdown"] == "0" and self._pins.values["out", "voltage6", "raw"] == "1"
        # A ramp carries a tone across the Pluto's band in microseconds, and leaves no line.
        mixing = powered and not pll["ramp_mode"].startswith("continuous")

        def received(frequency_hz: float, arriving: Complexes, is_noise: bool = False) -> Signal:
            sums = (arriving * self.weights()).reshape(2, 4).sum(axis=1)[::-1] * (1 + self.truth.noise(2))
            # The LO lies above the signal, which turns the spectrum over.
            return Signal(lo_hz - frequency_hz, mixing * level * sums.conj(), is_noise)

        tones = [received(self.source_hz, self.truth.arriving())]
        for hz, spur_db in self.spurs:
            if abs(hz) < 30e6:
                own_hz = self._phy.number("out", "altvoltage0", "frequency") + hz
                tones.append(Signal(own_hz, level * from_db(spur_db) * np.ones(2, dtype=complex)))
            else:
                tones.append(received(hz, from_db(spur_db) * self.truth.response(40)))
        for number, emitter in enumerate(list(self.truth.emitters), 1):
            hz = self.source_hz - number * _EMITTER_SPACING_HZ
            tones.append(received(hz, self.truth.signature(emitter), emitter.is_noise))
        return tones
