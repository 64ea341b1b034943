"""Any number of ADAR1000 beamformer chips, over IIO."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np

from beamctl.core import Codes, HardwareError, InputError, Setting, States, from_db, require_range

from .._bench.protocols import CONNECTION_CURE, Check, ReceiverBusyError
from .iio import guarded, load_adi, require_uri, versions

T = TypeVar("T")
PHASE_STEP_DEG = 2.8125
LOWEST_GAIN_CODE = 8
"""Under this the gain steps are coarse and close to the leakage."""
# ADI's fitted curves, from its X-band kit: decibels by gain code.
_GAIN_LAWS = {
    "rx": {8: -15.7, 16: -12.7, 32: -9.2, 48: -7.2, 64: -5.6, 80: -4.2, 96: -2.9, 112: -1.5, 127: 0.0},
    "tx": {8: -19.6, 16: -15.5, 32: -10.4, 64: -5.4, 96: -2.1, 127: 0.0},
}
_ATTENUATOR_DB = -15.5
_ATTENUATED = 128 - LOWEST_GAIN_CODE
"""The second is added to a gain code for which the attenuator is in."""
_AMPLIFIERS = {"rx": ("lna", "vga", "vm"), "tx": ("drv", "vga", "vm")}


def adar1000_states(
    phase_sign: int, can_switch_off: bool, direction: str = "rx", attenuator: bool = False
) -> States:
    """The chip's nominal states. With the attenuator, gain codes 128 to 247 are 8 to 127 with it in."""
    law = _GAIN_LAWS[direction]
    gain = from_db(np.interp(np.arange(LOWEST_GAIN_CODE, 128), list(law), list(law.values())))
    gain = np.append(gain, gain * from_db(_ATTENUATOR_DB)) if attenuator else gain
    return States(States.uniform(7, phase_sign=phase_sign).phase, gain, LOWEST_GAIN_CODE, can_switch_off)


def _is_on(chip: Any, name: str) -> bool:
    """The bit itself, since pyadi-iio's `mode` can raise."""
    return bool(int(chip._ctrl.attrs[name].value))


class Adar1000:
    """Any number of ADAR1000 chips.

    Power-up, amplifier bias and the transmit/receive switch are left to the board's own procedure. While the
    board is switched to its other side, this one takes and keeps its codes, but cannot be measured.

    Args:
        uri: The board's address for libiio, such as "ip:192.168.2.1".
        chips: Each chip's label, with its four elements in channel order, counted from 1.
        direction: Which side of the chips to set.
        phase_sign: 1 if a larger phase code leads, and −1 if it lags. With −1 and elements along +x, +θ
            means what it does in pyadi-iio's `steer_rx`.
        timeout_s: The longest wait for one exchange, in seconds.
        failed: Elements that the board's owner may have powered down, counted from 1.
    """

    def __init__(
        self,
        uri: str,
        chips: Mapping[str, Sequence[int]],
        *,
        direction: Literal["rx", "tx"] = "rx",
        phase_sign: int = -1,
        timeout_s: float = 5.0,
        failed: Sequence[int] = (),
    ) -> None:
        numbers = sorted(number for elements in chips.values() for number in elements)
        if (
            not chips
            or any(len(four) != 4 for four in chips.values())
            or numbers != list(range(1, len(numbers) + 1))
        ):
            raise InputError("chips must give each chip four elements, and each element from 1 upward once")
        self.uri = require_uri("uri", uri)
        self.elements = len(numbers)
        self.states: States | None = adar1000_states(phase_sign, False, direction)
        self.groups = tuple(tuple(four) for four in chips.values())
        """The elements of each chip, whose errors may be shared."""
        self._failed = set(failed)
        self._chips = dict(chips)
        self._direction = direction
        self._timeout_s = timeout_s
        self._array: Any = None
        self._channels: list[Any] = []
        self._written: dict[tuple[int, str], int] = {}

    def close(self) -> None:
        """Drop the connection."""
        self._detach()

    def _detach(self) -> None:
        """With the connection goes all knowledge of the registers."""
        self._array = None
        self._channels = []
        self._written = {}

    def bring_up(self) -> None:
        """Take the chips out of beam memory. Refuse a chip or a channel that passes no signal."""
        self._call(self._prepare)

    def checks(self) -> list[Check]:
        """The libraries, and that the chips answer and are ready."""

        def answers() -> str:
            self.read()
            return "the device answers"

        def ready() -> str:
            self.bring_up()
            if self._call(self._is_idle):
                return f"the {self._direction} side is idle, and takes codes for when it is switched on"
            return "every chip and channel is on"

        return [
            Check("libiio", versions),
            Check("connection", answers, CONNECTION_CURE),
            Check("power", ready),
        ]

    def write(self, setting: Setting) -> bool:
        """Stage what differs on every chip, and only then latch.

        Args:
            setting: Codes for every element.
        """
        assert self.states is not None
        if not isinstance(setting, Codes) or not len(setting.phase) == len(setting.gain) == self.elements:
            raise InputError(f"this array takes codes for {self.elements} elements")
        require_range("an ADAR1000 code", setting.phase, 0, 127)
        require_range("an ADAR1000 code", setting.gain, 0, self._top_gain_code)
        if setting.off and not self.states.can_switch_off:
            raise InputError("this device cannot switch an element off")
        self._call(lambda: self._write(setting))
        return True

    def read(self) -> Codes | None:
        """The staged codes; None after a reboot, or if something else has changed the chips' mode."""
        return self._call(self._read)

    def is_set_up(self) -> bool:
        """Whether the chips are in the mode for a beam, which they are not after a boot or a reset."""
        return self._call(self._is_set_up)

    def require_switched_on(self) -> None:
        """Refuse to measure a side that is idle."""
        if self._call(self._is_idle):
            raise ReceiverBusyError(
                f"the board is switched to its other side; switch it to {self._direction} to measure"
            )

    @staticmethod
    def registers(codes: Codes) -> dict[str, list[int]]:
        """Each element's `gain`, from 0 to 127, and its `attenuator`, which is 1 if that is in.

        Args:
            codes: Codes for every element.
        """
        is_on = ~np.isin(np.arange(1, len(codes.gain) + 1), codes.off)
        is_attenuated = np.array(codes.gain) > 127
        gains = is_on * (codes.gain - _ATTENUATED * is_attenuated)
        return {"gain": gains.tolist(), "attenuator": (is_attenuated | ~is_on).astype(int).tolist()}

    @property
    def _top_gain_code(self) -> int:
        assert self.states is not None
        return int(LOWEST_GAIN_CODE + self.states.gain.shape[1] - 1)

    def _call(self, action: Callable[[], T]) -> T:
        def connected() -> T:
            if self._array is None:
                self._attach()
            return action()

        return guarded(self.uri, connected, self._detach)

    def _attach(self) -> None:
        numbered = {number: list(four) for number, four in enumerate(self._chips.values(), 1)}
        everything = [list(range(1, self.elements + 1))]
        self._array = load_adi().adar1000_array(
            self.uri, list(self._chips), [list(numbered)], everything, numbered
        )
        self._array.ctx.set_timeout(round(self._timeout_s * 1000))
        self._channels = list(self._array.elements.values())
        for chip in self._array.devices.values():
            if f"{self._direction}_load_spi" not in chip._ctrl.attrs:
                raise HardwareError(
                    f"the kernel driver of {chip.chip_id} cannot latch; update the board's image"
                )

    def _prepare(self) -> None:
        if not self._is_idle():
            self._require_signal()
        for chip in self._array.devices.values():
            self._ensure(chip, {"sequencer_enable": False, "beam_mem_enable": False})

    def _require_signal(self) -> None:
        down = {index + 1 for index in range(self.elements) if not self._get(index, "enable")} - self._failed
        if down:
            raise HardwareError(
                f"elements {sorted(down)} are powered down; run the board's own power-up first, "
                "or list them under failed"
            )
        for chip in self._array.devices.values():
            if (why := self._silent(chip)) is not None:
                raise HardwareError(
                    f"{chip.chip_id} passes no signal: {why}; run the board's own power-up first"
                )

    def _ensure(self, device: Any, wanted: Mapping[str, Any]) -> None:
        for name, value in wanted.items():
            if getattr(device, name) != value:
                setattr(device, name, value)
                self._written.clear()

    def _get(self, index: int, name: str) -> int:
        value = getattr(self._channels[index], f"{self._direction}_{name}")
        if name == "phase":
            state = round(value / PHASE_STEP_DEG) % 128
            # With its table file loaded, the kernel reads the last state back as 0.
            return 127 if state == 0 and self._written.get((index, name)) == 127 else int(state)
        # Some kernels give the gain as −code/1000.
        return int(round(-value * 1000) if value < 0 else value)

    def _set(self, index: int, name: str, value: int) -> bool:
        """Write a value unless the chip has it.

        Gain and phase are read, since anyone may have staged others.
        """
        if self._written.get((index, name)) == value and (
            name not in {"gain", "phase"} or self._get(index, name) == value
        ):
            return False
        raw = value * PHASE_STEP_DEG if name == "phase" else value
        setattr(self._channels[index], f"{self._direction}_{name}", raw)
        self._written[index, name] = value
        return True

    def _write(self, codes: Codes) -> None:
        assert self.states is not None
        fresh = not self._written
        changed = set()
        if fresh:
            for name in ("attenuator", "enable"):
                self._written |= {(index, name): self._get(index, name) for index in range(self.elements)}
        registers = self.registers(codes) | {"phase": list(codes.phase)}
        for index in range(self.elements):
            if sum(self._set(index, name, values[index]) for name, values in registers.items()):
                changed.add(index + 1)
        for chip, elements in zip(self._array.devices.values(), self._chips.values(), strict=True):
            if changed.intersection(elements):
                getattr(chip, f"latch_{self._direction}_settings")()
        if self.states.can_switch_off:
            # This acts at once, with no latch, so it goes with the new beam rather than before it.
            for index in range(self.elements):
                self._set(index, "enable", int(index + 1 not in codes.off))

    def _is_set_up(self) -> bool:
        chips = self._array.devices.values()
        if any(chip.beam_mem_enable or chip.sequencer_enable for chip in chips):
            return False
        return self._is_idle() or not any(map(self._silent, chips))

    def _is_idle(self) -> bool:
        """Whether every chip is switched to its other side. One alone would leave a hole in the array."""
        other = "tx" if self._direction == "rx" else "rx"
        return all(
            _is_on(chip, "tr_spi") == (other == "tx")
            and _is_on(chip, f"{other}_en")
            and not _is_on(chip, "tr_source")
            for chip in self._array.devices.values()
        )

    def _silent(self, chip: Any) -> str | None:
        """Why a chip passes nothing, if so."""
        side = self._direction
        by_pin = _is_on(chip, "tr_source")
        # Under the control of its pin, which we cannot read, a chip transmits without its enable bit.
        if not (_is_on(chip, f"{side}_en") or (by_pin and side == "tx")):
            return f"its {side} side is disabled"
        if not by_pin and _is_on(chip, "tr_spi") != (side == "tx"):
            return f"its switch is not set to {side}"
        stages = [f"{side}_{name}_enable" for name in _AMPLIFIERS[side]]
        off = [stage for stage in stages if not _is_on(chip, stage)]
        return f"{' and '.join(off)} is off" if off else None

    def _read(self) -> Codes | None:
        every = range(self.elements)
        values = {
            name: [self._get(i, name) for i in every] for name in ("phase", "gain", "attenuator", "enable")
        }
        if any(values[name][index] != value for (index, name), value in self._written.items()):
            self._written.clear()
        if self._is_idle():
            # Its owner may power an idle side down.
            values["enable"] = [index + 1 not in self._failed for index in every]
        off = tuple(
            index + 1 for index in every if not values["enable"][index] and index + 1 not in self._failed
        )
        attenuated = np.logical_and(values["attenuator"], values["enable"])
        gains = values["gain"] + _ATTENUATED * attenuated
        if not ((gains > 127) & (gains <= self._top_gain_code))[attenuated].all() or not self._is_set_up():
            self._written.clear()
            return None
        return Codes(tuple(values["phase"]), tuple(gains.tolist()), off)
