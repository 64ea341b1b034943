"""Simulated ADAR1000 chips: the kernel driver's attributes, and the weights that they latch."""

import re
import threading
from collections.abc import Mapping, Sequence

import numpy as np

from beamctl.core import Complexes, from_db

from .iiod import Address, Device, IiodServer

_STEP_DEG = 360 / 128
_LAST_DEG = 127 * _STEP_DEG
_SWITCHES = """sequencer_enable pol sw_drv_en_pol sw_drv_en_tr sw_drv_tr_state sw_drv_tr_mode_sel
    tr_source tr_spi rx_en tx_en rx_vga_enable rx_vm_enable rx_lna_enable tx_vga_enable tx_vm_enable
    tx_drv_enable bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv
    lna_bias_out_enable lna_bias_on lna_bias_off bias_ctrl bias_enable rx_load_spi tx_load_spi
    reset"""
_CHANNEL_AT_BOOT = {"hardwaregain": "0", "attenuation": "0", "phase": "0.000000", "powerdown": "1"}
_KIND = {"rx": "in", "tx": "out"}


class Chip(Device):
    """One chip. `flaws` scales its states' errors, and `leakage_db` is what an idle channel passes."""

    def __init__(
        self, number: int, label: str, rng: np.random.Generator, flaws: float, leakage_db: float
    ) -> None:
        super().__init__(f"adar1000_{number}", label=label)
        codes = np.arange(128)
        angles = 2 * np.pi * np.arange(128) / 128

        def draw(size: float, *shape: int) -> Complexes:
            return np.asarray(flaws * (rng.normal(0, size, shape) + 1j * rng.normal(0, size, shape)))

        # Near ADI's fitted curves, which are linear neither in amplitude nor in decibels.
        law_db = 20 * np.log10(0.09 + 0.91 * (codes / 127) ** 0.85) - 0.4 * np.sin(np.pi * codes / 127) ** 2
        bend = 1 + flaws * rng.normal(0, 0.04, (4, 1))
        shift = np.radians(flaws * rng.normal(6, 2, (4, 1))) * (1 - codes / 127)
        transmit_db = 20 * np.log10(0.045 + 0.955 * codes / 127) + 0.2 * np.sin(np.pi * codes / 127) ** 2
        laws_db = {"rx": law_db, "tx": transmit_db}
        self._gain = {side: from_db(law * bend) * np.exp(1j * shift) for side, law in laws_db.items()}
        ripple = draw(0.012, 4, 1) * np.exp(-2j * angles) + draw(0.008, 4, 1) * np.exp(-1j * angles)
        ripple += draw(0.003, 1, 1) * np.cos(4 * angles) + draw(0.0015, 4, 128)
        self._phase = np.exp(1j * angles) * (1 + ripple)
        self._attenuator = from_db(-15.5) * np.exp(draw(0.05, 4))
        self._leakage: Complexes = from_db(leakage_db) * np.exp(2j * np.pi * rng.random(4))
        self.gain_in_thousandths = False
        """Whether a gain reads back as −code/1000, as in the kernel's source, and not as the code."""
        self.boot()

    def boot(self) -> None:
        """Beam memory selected, channels powered down, gain 0 and the attenuator in."""
        self.values = {("", "", name): "0" for name in _SWITCHES.split()}
        self.values |= {("", "", f"{name}_mem_enable"): "1" for name in ("beam", "bias", "common")}
        self.values |= {("debug", "", "direct_reg_access"): "0", ("in", "temp0", "raw"): "148"}
        for channel in range(4):
            for kind in _KIND.values():
                self.values |= {(kind, f"voltage{channel}", name): v for name, v in _CHANNEL_AT_BOOT.items()}
            self.values |= {("out", f"voltage{channel}", f"pa_bias_{when}"): "0" for when in ("on", "off")}
        self.latched = {direction: [(0, 0, 0)] * 4 for direction in _KIND}
        """For each direction and channel: gain code, phase state, and 1 if the attenuator is bypassed."""

    def read(self, address: Address) -> str:
        """As the kernel gives it."""
        value = super().read(address)
        if address[2] == "hardwaregain" and self.gain_in_thousandths:
            return f"{-int(value) / 1000:.6f}"
        # Beyond its table's last entry the kernel applies that entry, and notes the first.
        return "0.000000" if address[2] == "phase" and float(value) > _LAST_DEG else value

    def write(self, address: Address, value: str) -> None:
        """Stage a value as the kernel would, or latch."""
        name = address[2]
        if name != "direct_reg_access" and not re.fullmatch(r"-?\d+(\.\d*)?", value):
            raise ValueError(value)
        if name == "hardwaregain":
            value = str(int(float(value)) & 127)
        elif name == "phase":
            whole = int(float(value))
            degrees = whole % 360 + abs(float(value) - whole)
            nearest = int(degrees / _STEP_DEG + 0.5) * _STEP_DEG
            value = f"{degrees if degrees > _LAST_DEG else nearest:.6f}"
        elif name.endswith("_load_spi"):
            self.latched[name[:2]] = [
                self._staged(_KIND[name[:2]], f"voltage{channel}") for channel in range(4)
            ]
        super().write(address, value)
        if name == "reset":
            self.boot()

    def _staged(self, kind: str, channel: str) -> tuple[int, int, int]:
        gain, phase, bypass = (
            float(self.values[kind, channel, n]) for n in ("hardwaregain", "phase", "attenuation")
        )
        return int(gain), min(round(phase / _STEP_DEG), 127), int(bypass)

    def weights(self, direction: str) -> Complexes:
        """What each channel applies now."""
        flags = {name: value != "0" for (kind, _, name), value in self.values.items() if not kind}
        stages = ("vga_enable", "vm_enable", "lna_enable" if direction == "rx" else "drv_enable")
        running = all(flags[f"{direction}_{stage}"] for stage in stages) and not flags["beam_mem_enable"]
        if flags["tr_source"]:  # the pin is taken to select the side that is asked for
            running &= direction == "tx" or flags["rx_en"]
        else:
            running &= flags[f"{direction}_en"] and flags["tr_spi"] == (direction == "tx")
        weights = self._leakage.copy()
        for channel, (gain, phase, bypass) in enumerate(self.latched[direction]):
            if running and self.values[_KIND[direction], f"voltage{channel}", "powerdown"] == "0":
                weights[channel] = self._gain[direction][channel, gain] * self._phase[channel, phase]
                weights[channel] *= 1 if bypass else self._attenuator[channel]
        return weights


class SimulatedAdar1000:
    """ADAR1000 chips, freshly booted, behind an iiod server on 127.0.0.1. Its address is `server.uri`.

    Args:
        chips: Each chip's label, with its four elements in channel order, counted from 1.
        seed: Chooses the chips' errors.
        flaws: Scales the errors of their states; 0 for none.
        leakage_db: What an idle channel passes, in dB.
        port: The TCP port; 0 for any free one.
        others: Further devices for the server.
    """

    def __init__(
        self,
        chips: Mapping[str, Sequence[int]],
        *,
        seed: int = 0,
        flaws: float = 1.0,
        leakage_db: float = -45.0,
        port: int = 0,
        others: Sequence[Device] = (),
    ) -> None:
        rng = np.random.default_rng([seed, 1000])
        self.chips = [Chip(number, label, rng, flaws, leakage_db) for number, label in enumerate(chips)]
        self._order = np.argsort([element for four in chips.values() for element in four])
        self.lock = threading.RLock()
        # As on a real board, the device numbers do not follow the labels.
        self.server = IiodServer([*others, *reversed(self.chips)], self.lock, port)

    def weights(self, direction: str = "rx") -> Complexes:
        """What each element applies now, computed from the latched registers.

        Args:
            direction: "rx" or "tx".
        """
        with self.lock:
            return np.concatenate([chip.weights(direction) for chip in self.chips])[self._order]

    def close(self) -> None:
        """Stop serving."""
        self.server.close()
