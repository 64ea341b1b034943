"""The configuration's `[hardware]`: each driver's keys, and how it is built from them."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from beamctl.core import Array, InputError, States, Uncertainty, to_db
from beamctl.drivers import (
    Adar1000,
    BinaryFrame,
    Driver,
    GnuRadioWeights,
    Phaser,
    SerialBoard,
    SerialDetectorBoard,
    TextLines,
)
from beamctl.sim import Emitter, Errors, SimDetectorDriver, SimDriver, SimulatedArray

from .._schema.validation import Flag, NonNegative, Number, Positive, Section, Text, Whole, validated
from .plugins import from_entry_point, require_known

Seconds = Annotated[Number, Field(gt=0, le=3600)]
Pause = Annotated[Number, Field(ge=0, le=30)]
_Hex = Annotated[Text, Field(pattern=r"^( *[0-9a-fA-F]{2})* *$")]


class _EmitterKeys(Section):
    angle_deg: Number
    level_db: Number = 0.0
    elevation_deg: Number = 0.0
    is_noise: Flag = False
    rate_deg_s: Number = 0.0
    echo_db: Number | None = None
    echo_deg: Number = Emitter.echo_deg


class SimKeys(Section):
    """The configuration's `[sim]`: the simulator's hidden errors."""

    seed: Annotated[Whole, Field(ge=0)] = 0
    gain_db: Annotated[Number, Field(ge=0, le=40)] | None = None
    phase_deg: Annotated[Number, Field(ge=0, le=180)] | None = None
    position_wavelengths: Annotated[Number, Field(ge=0, le=1)] | None = None
    coupling_db: Annotated[Number, Field(le=0)] | None = None
    noise: Annotated[Number, Field(ge=0, le=10)] = 0.002
    drift_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    time_scale: Annotated[Number, Field(ge=0, le=1e6)] = 1.0
    dead: tuple[Whole, ...] = ()
    power_only: Flag = False
    source_distance_m: Positive | None = None
    reflection_db: Annotated[Number, Field(ge=-300, le=0)] | None = None
    echo_path_m: Annotated[Number, Field(ge=0, le=1e6)] | None = None
    sweep_percent: Annotated[Number, Field(gt=0, le=100)] = 12.0
    sweep_points: Annotated[Whole, Field(ge=2, le=2001)] = 41
    element_pattern: Text | None = None
    pattern_error_db: Annotated[Number, Field(ge=-300, le=0)] | None = None
    scatterer_db: Annotated[Number, Field(ge=-300, le=0)] | None = None
    state_gain_db: Annotated[Number, Field(ge=0, le=20)] | None = None
    state_phase_deg: Annotated[Number, Field(ge=0, le=180)] | None = None
    isolation_db: Annotated[Number, Field(ge=-300, le=0)] | None = None
    interaction_deg: Annotated[Number, Field(ge=0, le=90)] = 0.0
    load_pull_db: Annotated[Number, Field(ge=-300, le=-6)] | None = None
    compression_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    backlash_deg: Annotated[Number, Field(ge=0, le=10)] = 0.0
    emitters: tuple[_EmitterKeys, ...] = ()

    def truth(self, array: Array, stated: Uncertainty) -> SimulatedArray:
        """The hidden array, with its other sources on.

        Args:
            array: The array.
            stated: The bounds of `[uncertainty]`.
        """
        truth = SimulatedArray(array, self.errors(array, stated), self.seed)
        truth.emitters = [Emitter(**keys.model_dump()) for keys in self.emitters]
        return truth

    def errors(self, array: Array, stated: Uncertainty) -> Errors:
        """The bounds to draw from. One that is left out lies within the stated bounds.

        Args:
            array: The array.
            stated: The bounds of `[uncertainty]`.
        """
        defaults: dict[str, Any] = {
            "position_wavelengths": stated.position_wavelengths or 0.0,
            "coupling_db": stated.coupling_db,
            "reflection_db": stated.reflection_db,
            "pattern_error_db": stated.pattern_error_db,
            "state_gain_db": stated.state_gain_db or 0.0,
            "state_phase_deg": stated.state_phase_deg or 0.0,
            "isolation_db": stated.isolation_db,
        }
        if stated.gain_phase_delta:
            own_db = float(abs(to_db(stated.gain)).min()) if stated.gain else stated.gain_db
            defaults |= {
                "gain_db": own_db or 3**0.5 * (stated.gain_rms_db or 0),
                "phase_deg": stated.phase_deg or 3**0.5 * (stated.phase_rms_deg or 0),
            }
        elif stated.epsilon is not None:
            share = stated.epsilon / len(array) ** 0.5 / 2
            defaults |= {"gain_db": float(to_db(1 + share)), "phase_deg": 57.0 * min(share, 1)}
        own = self.model_dump(exclude={"seed", "power_only", "emitters"}, exclude_none=True)
        own["dead"] = (*self.dead, *array.failed)
        return Errors(**defaults | own)


class HardwareKeys(Section):
    """The configuration's `[hardware]`. Each driver adds keys of its own."""

    driver: Text = "sim"
    deadline_s: Seconds = 60.0

    def states(self, array: Array) -> States | None:
        """The nominal states.

        Args:
            array: The array.
        """
        return self.build(array, Uncertainty(), SimKeys()).states

    def groups(self, array: Array) -> tuple[tuple[int, ...], ...]:
        """The elements that share a chip or a receiver, counted from 1, if the driver has such `groups`.

        Args:
            array: The array.
        """
        return tuple(map(tuple, getattr(self.build(array, Uncertainty(), SimKeys()), "groups", ())))

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        """A driver that has not yet touched its hardware.

        Args:
            array: The array.
            stated: The bounds of `[uncertainty]`.
            sim: The keys of `[sim]`.
        """
        raise NotImplementedError


class _StepKeys(HardwareKeys):
    phase_bits: Whole | None = None
    gain_step_db: NonNegative | None = None
    gain_range_db: NonNegative | None = None
    phase_sign: Literal[1, -1] = 1

    def _steps(self, can_switch_off: bool) -> States | None:
        if self.gain_range_db and not self.gain_step_db:
            raise InputError("hardware.gain_range_db needs gain_step_db")
        if self.phase_bits is None:
            if self.gain_step_db:
                raise InputError("hardware.gain_step_db needs phase_bits")
            return None
        gain_range = 31.5 if self.gain_range_db is None else self.gain_range_db
        return States.uniform(
            self.phase_bits,
            self.gain_step_db,
            gain_range,
            phase_sign=self.phase_sign,
            can_switch_off=can_switch_off,
        )


class _SimDriverKeys(_StepKeys):
    def states(self, array: Array) -> States | None:
        return self._steps(can_switch_off=True)

    def groups(self, array: Array) -> tuple[tuple[int, ...], ...]:
        return ()

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        truth = sim.truth(array, stated)
        return (SimDetectorDriver if sim.power_only else SimDriver)(truth, self.states(array))


class _PhaserKeys(HardwareKeys):
    uri: Text
    sdr_uri: Text
    timeout_s: Seconds = 5.0
    discard: Annotated[Whole, Field(ge=0, le=16)] = 1
    settle_s: Pause = 0.0
    attenuator: Flag = False

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        assert array.frequency_hz is not None
        return Phaser(
            self.uri,
            self.sdr_uri,
            array.frequency_hz,
            timeout_s=self.timeout_s,
            discard=self.discard,
            settle_s=self.settle_s,
            attenuator=self.attenuator,
        )


class _Adar1000Keys(HardwareKeys):
    uri: Text
    chips: dict[str, tuple[Whole, Whole, Whole, Whole]]
    direction: Literal["rx", "tx"] = "rx"
    phase_sign: Literal[1, -1] = -1
    timeout_s: Seconds = 5.0

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        if 4 * len(self.chips) != len(array):
            raise InputError(
                f"hardware.chips has {4 * len(self.chips)} channels, but the array has {len(array)} elements"
            )
        return Adar1000(
            self.uri,
            self.chips,
            direction=self.direction,
            phase_sign=self.phase_sign,
            timeout_s=self.timeout_s,
            failed=array.failed,
        )


class _FrameKeys(Section):
    header: _Hex = ""
    fields: Annotated[tuple[Literal["phase", "gain"], ...], Field(min_length=1, max_length=2)] = ("phase",)
    field_bytes: Literal[1, 2] = 1
    byte_order: Literal["big", "little"] = "big"
    checksum: Literal["none", "sum", "xor"] = "none"
    footer: _Hex = ""
    ack: _Hex | Literal["echo"] | None = None


class _LineKeys(Section):
    line: Text
    commit: Text | None = None
    terminator: Annotated[Text, Field(min_length=1)] = "\n"
    ack: Text | None = None
    power_query: Text | None = None


class _SerialKeys(_StepKeys):
    port: Text
    phase_bits: Whole
    baud: Annotated[Whole, Field(gt=0, le=10**8)] = 115200
    boot_delay_s: Pause = 0.0
    timeout_s: Seconds = 2.0
    frame: _FrameKeys | None = None
    text: _LineKeys | None = None

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        states = self._steps(can_switch_off=False)
        frame = self.frame
        text = self.text
        assert states is not None
        options: dict[str, Any] = {
            "baud": self.baud,
            "boot_delay_s": self.boot_delay_s,
            "timeout_s": self.timeout_s,
        }
        if frame is not None and text is None:
            keys: dict[str, Any] = frame.model_dump(exclude={"ack"}) | {
                "header": bytes.fromhex(frame.header),
                "footer": bytes.fromhex(frame.footer),
            }
            options["ack"] = "echo" if frame.ack == "echo" else bytes.fromhex(frame.ack or "") or None
            return SerialBoard(self.port, len(array), states, BinaryFrame(**keys), **options)
        if text is None or frame is not None:
            raise InputError("the serial driver needs one of [hardware.frame] and [hardware.text]")
        options["ack"] = "echo" if text.ack == "echo" else (text.ack or "").strip().encode() or None
        lines = TextLines(line=text.line, commit=text.commit, terminator=text.terminator)
        if text.power_query is None:
            return SerialBoard(self.port, len(array), states, lines, **options)
        query = (text.power_query + text.terminator).encode()
        return SerialDetectorBoard(self.port, len(array), states, lines, power_query=query, **options)


class _GnuRadioKeys(HardwareKeys):
    publish: Text

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        return GnuRadioWeights(self.publish, len(array))


class _PluginKeys(HardwareKeys):
    """A third party's driver."""

    model_config = ConfigDict(extra="allow")

    def build(self, array: Array, stated: Uncertainty, sim: SimKeys) -> Driver:
        driver = from_entry_point("hardware", self.driver, array, self.model_extra)
        if not isinstance(driver, Driver):
            raise InputError(f"the {self.driver} driver lacks states, write or close")
        return driver


_BUILT_IN: dict[str, type[HardwareKeys]] = {
    "sim": _SimDriverKeys,
    "phaser": _PhaserKeys,
    "adar1000": _Adar1000Keys,
    "serial": _SerialKeys,
    "gnuradio": _GnuRadioKeys,
}


def signal_path(keys: HardwareKeys) -> dict[str, Any]:
    """The keys that may change what codes do to the signal: all but waits, and how replies are read."""
    replies = {"ack", "power_query"}
    exchange: Any = {"driver": True, "baud": True, "discard": True, "frame": replies, "text": replies}
    path = keys.model_dump(mode="json", exclude_defaults=True, exclude=exchange)
    return {name: value for name, value in path.items() if not name.endswith("_s")}


def hardware_keys(section: dict[str, Any]) -> HardwareKeys:
    """Check the section against the keys of the driver that it names."""
    require_known("hardware", name := str(section.get("driver", "sim")), list(_BUILT_IN))
    return validated(_BUILT_IN.get(name, _PluginKeys), section, "hardware")
