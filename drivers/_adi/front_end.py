"""The Phaser's LO and Pluto, which are its owner's. We look at them, and borrow them to measure."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from beamctl.core import HardwareError, MeasurementError

from .._bench.protocols import ReceiverView
from .loan import Attribute, Loan
from .pluto import FREE_RUNNING, Pluto
from .spectrum import Tone, tones_in

IF_HZ = 2_100_000_000
IF_RANGE_HZ = (2.0e9 - 1e3, 2.2e9 + 1e3)
"""What the board's mixers and filters are made for, with room for rounding. A Pluto boots at 2.4 GHz."""
OFFSET_HZ = 2e6
"""Where a source is put in the Pluto's band: clear of its offset at 0 Hz, with room to drift."""
START_GAIN_DB = 30
"""What ADI's examples use for a source across the room."""
LO_OFF = "the LO is off, so the board receives nothing"
_AS_BOOTED = "the Pluto is as it booted, and the phase between its receivers is unknown; probe or calibrate"
_AUTOMATIC = "the Pluto's gain is automatic, so the balance of its receivers is not fixed; set it to manual"
_LO_DIVIDER = 4
_LO_START_S = 0.5
"""What ADI's programs wait after switching the LO on."""
_SAME_HZ = 100
"""The synthesisers step by 12 Hz at most, and the kernel rounds what is written to them."""


@dataclass(frozen=True)
class _Setting:
    """In words, and as a frequency if it is one."""

    words: str
    hz: float | None = None

    def differs(self, other: "_Setting") -> bool:
        if self.hz is None or other.hz is None:
            return self.words != other.words
        return abs(self.hz - other.hz) > _SAME_HZ


def _frequency(hz: float, unit: str) -> _Setting:
    return _Setting(f"{round(hz, -2) / (1e9 if unit == 'GHz' else 1e6):.10g} {unit}", hz)


class FrontEnd:
    """`pi` gives an output channel's attribute on the Raspberry Pi, by device, channel and name."""

    def __init__(self, pi: Callable[[str, str, str], Attribute], pluto: Pluto) -> None:
        self.pluto = pluto
        self._loan = Loan()
        self._synthesiser = replace(pi("adf4159", "altvoltage0", "frequency"), is_truncated=True)
        self._ramp = pi("adf4159", "altvoltage0", "ramp_mode")
        self._powerdown = pi("adf4159", "altvoltage0", "powerdown")
        # VCTRL_1 and VCTRL_2, by number: through a 1.x iiod the pins show no labels.
        self._lo_power, self._transmit_path = (pi("one-bit-adc-dac", f"voltage{n}", "raw") for n in (6, 7))
        self._seen: dict[str, _Setting] | None = None
        self._changes = 0
        self._last_change = (0, "")
        self.borrowed = self._unused = False
        self.intermediate_hz = self.half_band_hz = self._rate_hz = 0.0
        self.gains_db: list[float] = []
        self.owners_gains_db: list[float] | None = None
        """Those that are put back, unless the owner leaves the gain to the Pluto or to us."""

    @property
    def tunings(self) -> int:
        """How often the phase between the receivers may have jumped."""
        return self._changes + self.pluto.losses

    def look(self) -> ReceiverView:
        """Read the settings, and count a change since the last look as a tuning."""
        off = not self.lo_is_on()
        try:
            now = self._settings(off)
        except HardwareError as error:
            return ReceiverView(fault=LO_OFF if off else f"the receivers do not answer: {error}")
        changed = [
            f"{name} from {old.words} to {now[name].words}"
            for name, old in (self._seen or {}).items()
            if old.differs(now[name])
        ]
        if changed:
            self._changes += 1
            self._last_change = self.tunings, f"something else retuned the receiver: {', '.join(changed)}"
        self._seen = now
        when, change = self._last_change
        fault = LO_OFF if off else None
        if "automatic" in now["the gain"].words and not off:
            fault = _AS_BOOTED if self._is_unused() else _AUTOMATIC
        return ReceiverView(fault, change if change and when == self.tunings else None)

    def lo_is_on(self) -> bool:
        """Whether the board's own LO has power."""
        return self._lo_power.read() == "1" and self._powerdown.read() == "0"

    def start_lo(self, source_hz: float) -> None:
        """For a board that has booted or been shut down: switch the LO on for good, tuned to a source."""
        self._transmit_path.write("0")
        self._synthesiser.write(str(round((source_hz + IF_HZ + OFFSET_HZ) / _LO_DIVIDER)))
        for attribute, value in ((self._ramp, "disabled"), (self._powerdown, "0"), (self._lo_power, "1")):
            attribute.write(value)
        self._changes = self._changes + 1
        self._seen = None

    def transmitter(self) -> tuple[bool, bool]:
        """Whether the LO reaches the transmit mixer, and whether the Pluto sends a tone."""
        return self._transmit_path.read() == "1", bool(self.pluto.transmit_tones())

    def borrow(self) -> None:
        """Take the buffer, silence the transmitter, and hold the LO and the gain still.

        The Pluto's frequency and rate are used as they are, since a retune would move the very phase that
        is being measured. Only a Pluto that nobody has set up since it booted gets ours.
        """
        pluto = self.pluto
        loan = self._loan
        self.look()
        pluto.claim_buffer()
        self.borrowed = True
        for attribute in (self._transmit_path, *pluto.transmit_tones()):
            loan.set(attribute, "0")
        if (engine := pluto.trigger_engine()) is not None:
            loan.set(engine, FREE_RUNNING)
        loan.set(self._ramp, "disabled")
        if not self.lo_is_on():
            loan.set(self._powerdown, "0")
            loan.set(self._lo_power, "1")
            time.sleep(_LO_START_S)
        manual = self._gain_is_manual()
        self._unused = self._is_unused()
        if self._unused:
            self._changes += 1
            loan.set(pluto.intermediate_hz, str(IF_HZ))
        self.intermediate_hz = float(pluto.intermediate_hz.read())
        self._rate_hz = float(pluto.rate_hz.read())
        # The last fifth of the sampled band lies in the skirt of the Pluto's filter.
        self.half_band_hz = min(0.4 * self._rate_hz, float(pluto.bandwidth_hz.read()) / 2)
        self.gains_db = [float(gain.read()) for gain in pluto.gains_db]
        self.owners_gains_db = self.gains_db if manual else None
        if not manual:
            for mode in pluto.gain_modes:
                loan.set(mode, "manual")
            self.set_gains([START_GAIN_DB] * 2)

    def settle_in(self) -> None:
        """The source has been found. A Pluto that nobody had set up stays tuned to it."""
        if self._unused:
            self._loan.keep(
                self._synthesiser, self.pluto.intermediate_hz, *self.pluto.gain_modes, *self.pluto.gains_db
            )
            self._seen = None

    def give_back(self) -> None:
        """Put every setting back, and let go of the buffer."""
        self.borrowed = False
        self.pluto.free_buffer()
        self._loan.put_back()
        before = self._changes
        change = self.look().change
        if self._changes != before:
            raise MeasurementError(f"the measurement is void, since meanwhile {change}")

    def lo_hz(self) -> float:
        """The LO's frequency."""
        return _LO_DIVIDER * float(self._synthesiser.read())

    def tune(self, lo_hz: float) -> None:
        """Move the LO. It feeds both mixers, so it leaves the phase between them alone."""
        self._loan.set(self._synthesiser, str(round(lo_hz / _LO_DIVIDER)))

    def set_gains(self, gains_db: list[float]) -> None:
        """One for each receiver."""
        if gains_db != self.gains_db:
            for attribute, gain_db in zip(self.pluto.gains_db, gains_db, strict=True):
                self._loan.set(attribute, f"{gain_db:f}")
            self.gains_db = gains_db

    def tones(self, discard: int) -> list[Tone]:
        """Those of a fresh capture, the strongest first."""
        return tones_in(self.pluto.samples(discard), self._rate_hz)

    def _gain_is_manual(self) -> bool:
        return all(mode.read() == "manual" for mode in self.pluto.gain_modes)

    def _is_unused(self) -> bool:
        """With automatic gain and no IF that the board puts out, nobody can be receiving a beam."""
        tuned = IF_RANGE_HZ[0] <= float(self.pluto.intermediate_hz.read()) <= IF_RANGE_HZ[1]
        return not (tuned or self._gain_is_manual())

    def _settings(self, lo_is_off: bool) -> dict[str, _Setting]:
        pluto = self.pluto
        gains = (
            f"{float(gain.read()):g} dB" if mode.read() == "manual" else "automatic"
            for mode, gain in zip(pluto.gain_modes, pluto.gains_db, strict=True)
        )
        return {
            "the IF": _frequency(float(pluto.intermediate_hz.read()), "GHz"),
            "the sample rate": _frequency(float(pluto.rate_hz.read()), "MS/s"),
            "the bandwidth": _frequency(float(pluto.bandwidth_hz.read()), "MHz"),
            "the gain": _Setting(" and ".join(gains)),
            "the LO": _Setting("off") if lo_is_off else _frequency(self.lo_hz(), "GHz"),
            "the ramp": _Setting(self._ramp.read()),
        }
