"""The configuration file."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from beamctl.calibration import read_envelope, read_text
from beamctl.core import (
    SPEED_OF_LIGHT,
    Array,
    InputError,
    States,
    Uncertainty,
)
from beamctl.drivers import Bench, Driver

from .._loop.setup import SIMULATED, Setup
from .._schema.sections import BeamKeys, CalibrationKeys, EnvelopeKeys, MonitorKeys
from .._schema.validation import (
    Section,
    validated,
)
from .array import ArrayKeys, array_at, build_array
from .hardware import HardwareKeys, SimKeys, hardware_keys, signal_path
from .instruments import InstrumentKeys, instrument_keys
from .uncertainty import UncertaintyKeys, build_uncertainty

_MAX_BYTES = 5_000_000
"""Positions and normals for 2,048 elements take a tenth of this."""


class _FileKeys(Section):
    array: ArrayKeys
    uncertainty: UncertaintyKeys = UncertaintyKeys()
    beam: BeamKeys = BeamKeys()
    hardware: dict[str, Any] = Field(default_factory=dict)
    receiver: dict[str, Any] | None = None
    positioner: dict[str, Any] | None = None
    calibration: CalibrationKeys = CalibrationKeys()
    monitor: MonitorKeys = MonitorKeys()
    sim: SimKeys = SimKeys()


@dataclass(frozen=True, eq=False)
class Config:
    """A checked configuration. Make one with `load_config` or `from_dict`.

    Args:
        name: The board's name, if it has one.
        array: From `[array]`.
        uncertainty: From `[uncertainty]`.
        beam: The keys of `[beam]`.
        hardware: The keys of `[hardware]`.
        calibration: The keys of `[calibration]`.
        monitor: The keys of `[monitor]`.
        sim: The keys of `[sim]`.
        receiver: The keys of `[receiver]`, if there is one.
        positioner: The keys of `[positioner]`, if there is one.
        array_at: Gives the same antenna at another frequency, in Hz.
    """

    name: str | None
    array: Array
    uncertainty: Uncertainty
    beam: BeamKeys
    hardware: HardwareKeys
    calibration: CalibrationKeys
    monitor: MonitorKeys
    sim: SimKeys
    receiver: InstrumentKeys | None = None
    positioner: InstrumentKeys | None = None
    array_at: Callable[[float], Array] | None = None

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], folder: Path = Path()) -> "Config":
        """From the tables of a configuration file.

        Args:
            content: A dictionary for each section.
            folder: Paths in it are relative to this.
        """
        keys = validated(_FileKeys, _with_envelope_read(content, folder))
        hardware = hardware_keys(keys.hardware)
        array = build_array(keys.array, hardware.driver == "phaser", folder)
        if keys.monitor.recalibrate and keys.monitor.probe is False:
            raise InputError("monitor.recalibrate needs to probe, but monitor.probe is false")
        if keys.calibration.conducted and keys.calibration.source_distance_m is not None:
            raise InputError("a conducted calibration has no source_distance_m")
        _require_outside(array, keys.calibration.source_distance_m)
        keys.beam.beam()
        # The simulated source stands where the operator says, unless the simulator is to disagree.
        sim = keys.sim
        distance_m = keys.calibration.source_distance_m
        if distance_m and sim.source_distance_m is None:
            sim = sim.model_copy(update={"source_distance_m": distance_m})
        if keys.calibration.echo_path_m and sim.echo_path_m is None:
            sim = sim.model_copy(update={"echo_path_m": 1.1 * keys.calibration.echo_path_m})
        config = cls(
            keys.array.name,
            array,
            build_uncertainty(keys.uncertainty, array, hardware.groups(array)),
            keys.beam,
            hardware,
            keys.calibration,
            keys.monitor,
            sim,
            instrument_keys("receiver", keys.receiver),
            instrument_keys("positioner", keys.positioner),
            partial(array_at, keys.array, hardware.driver == "phaser", folder),
        )
        if config.receiver is not None and hardware.driver == "phaser":
            raise InputError("a Phaser has its own receivers; leave out [receiver]")
        has_codes = config.states() is not None
        if (
            config.receiver
            and config.receiver.driver == "gnuradio"
            and (has_codes or hardware.driver == "sim")
        ):
            raise InputError(
                'the gnuradio receiver needs weights in software; set driver = "gnuradio" under [hardware]'
            )
        for instrument in filter(None, (config.receiver, config.positioner)):
            instrument.build(array)
        return config

    def driver(self) -> Driver:
        """A driver for the hardware, not yet connected."""
        return self.hardware.build(self.array, self.uncertainty, self.sim)

    def bench(self, driver: Driver | Bench | None = None) -> Bench:
        """The hardware with its instruments, not yet connected.

        Args:
            driver: The hardware, in place of the one that `[hardware]` describes.
        """
        receiver, positioner = (
            keys.build(self.array) if keys else None for keys in (self.receiver, self.positioner)
        )
        return Bench.of(driver or self.driver()).beside(receiver, positioner)

    def states(self) -> States | None:
        """The hardware's nominal states."""
        return self.hardware.states(self.array)


def _with_envelope_read(content: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """Only a configuration may name a file for it, since no wire command takes a path."""
    beam = content.get("beam")
    keys = beam.get("envelope") if isinstance(beam, dict) else None
    if not isinstance(beam, dict) or not isinstance(keys, dict) or not isinstance(keys.get("file"), str):
        return content
    if "points" in keys:
        raise InputError("give beam.envelope a file or points, not both")
    others = {name: value for name, value in keys.items() if name != "file"}
    validated(EnvelopeKeys, others | {"points": ()}, "beam.envelope")
    return {**content, "beam": beam | {"envelope": asdict(read_envelope(folder / keys["file"], **others))}}


def _require_outside(array: Array, distance_m: float | None) -> None:
    if distance_m is not None and array.frequency_hz:
        try:
            array.response(0, distance_wavelengths=distance_m * array.frequency_hz / SPEED_OF_LIGHT)
        except InputError as error:
            raise InputError(f"calibration.source_distance_m is in metres: {error}") from None


def setup_of(config: Config, states: States | None, simulated: bool = False) -> Setup:
    """What the loop needs of a configuration, on hardware with these nominal states.

    `simulated` says that `[sim]` and `[uncertainty]` make the hardware, should its driver be the simulator.
    """
    path = signal_path(config.hardware)
    if simulated and config.hardware.driver == "sim":
        hidden = config.sim.errors(config.array, config.uncertainty)
        drawn = (hidden.gain_db, hidden.phase_deg, hidden.position_wavelengths, hidden.coupling_db)
        path[SIMULATED] = [config.sim.seed, *drawn, *config.sim.dead]
        flaws = hidden.element_pattern, hidden.pattern_error_db, hidden.scatterer_db
        if any(flaw is not None for flaw in flaws):
            path[SIMULATED] += flaws
    keys = config.beam, config.calibration, config.monitor, path, config.array_at
    return Setup(config.name, config.hardware.driver, config.array, config.uncertainty, states, *keys)


def load_config(path: Path | str) -> Config:
    """Read and check a TOML configuration.

    Args:
        path: The file.
    """
    path = Path(path)
    text = read_text(path, limit=_MAX_BYTES).replace("\xa0", " ")
    try:
        return Config.from_dict(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        lines = [line for number, line in enumerate(text.split("\n"), 1) if f"line {number}," in str(error)]
        raise InputError(
            f"{path}: not valid TOML: {error}" + (f": {lines[0].strip()[:80]!r}" if lines else "")
        ) from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
