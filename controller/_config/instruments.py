"""The configuration's `[receiver]` and `[positioner]`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from beamctl.core import Array, InputError
from beamctl.drivers import (
    Axis,
    ElementReceiver,
    GnuRadioStream,
    Positioner,
    PowerDetector,
    Receiver,
    Rotctld,
    ScpiCommands,
    ScpiDetector,
    ScpiReceiver,
)

from .._schema.validation import Flag, Number, Pair, Section, Text, Whole, validated
from .hardware import Pause, Seconds
from .plugins import from_entry_point, require_known

_Angle = Annotated[Number, Field(ge=-720, le=720)]


class InstrumentKeys(Section):
    """The configuration's `[receiver]` or `[positioner]`. Each driver adds keys of its own."""

    driver: Text

    def build(self, array: Array) -> Any:
        """An instrument that has not yet been touched.

        Args:
            array: The array.
        """
        raise NotImplementedError


class _ScpiKeys(InstrumentKeys):
    resource: Text
    analyser: Text | None = None
    query: Text | None = None
    setup: tuple[Text, ...] | None = None
    trigger: Text | None = None
    done: Text | None = None
    frequencies: Text | None = None
    restore: tuple[Text, ...] | None = None
    run: Text | None = None
    visa_library: Text = ""
    baud: Annotated[Whole, Field(gt=0, le=10**8)] | None = None
    reply: Literal["complex", "db", "power"] = "complex"
    timeout_s: Seconds = 5.0
    settle_s: Pause = 0.005

    def build(self, array: Array) -> ScpiReceiver | ScpiDetector:
        names = {"query", "setup", "trigger", "done", "frequencies", "restore", "run"}
        own = self.model_dump(include=names, exclude_none=True)
        link = self.model_dump(include={"timeout_s", "settle_s", "visa_library", "baud"})
        if self.analyser is None and self.query is None:
            raise InputError("[receiver] needs a query, or the name of an analyser")
        commands = replace(ScpiCommands.of(self.analyser), **own) if self.analyser else ScpiCommands(**own)
        if self.reply == "complex":
            return ScpiReceiver(array, self.resource, commands, **link)
        return ScpiDetector(array, self.resource, commands, self.reply, **link)


class _GnuRadioKeys(InstrumentKeys):
    connect: Text
    output: Flag = False
    samples: Annotated[Whole, Field(ge=1024, le=2**20)] = 16384
    settle_s: Pause = 0.2
    timeout_s: Annotated[Number, Field(gt=0, le=10)] = 2.0

    def build(self, array: Array) -> GnuRadioStream:
        return GnuRadioStream(elements=len(array), **self.model_dump(exclude={"driver"}))


class _RotctldKeys(InstrumentKeys):
    address: Text
    sign: Literal[1, -1] = 1
    zero_deg: _Angle = 0.0
    travel_deg: Pair = (-180.0, 180.0)
    on_top: Literal["azimuth", "elevation"] | None = None
    elevation_sign: Literal[1, -1] = 1
    elevation_zero_deg: _Angle = 0.0
    elevation_travel_deg: Pair = (-90.0, 90.0)
    tolerance_deg: Annotated[Number, Field(ge=0.001, le=5)] = 0.1
    resolution_deg: Annotated[Number, Field(ge=0, le=10)] | None = None
    backlash_deg: Annotated[Number, Field(ge=0, le=30)] = 2.0
    timeout_s: Seconds = 5.0
    settle_s: Pause = 0.0

    def build(self, array: Array) -> Rotctld:
        if self.on_top is None and (given := [k for k in self.model_fields_set if k.startswith("elevation")]):
            raise InputError(
                f'positioner.{min(given)} is for two axes; say which carries the array, as on_top = "azimuth"'
            )
        if any(low >= high for low, high in (self.travel_deg, self.elevation_travel_deg)):
            raise InputError("a positioner's travel must be [lowest, highest]")
        elevation = Axis(self.elevation_sign, self.elevation_zero_deg, self.elevation_travel_deg)
        return Rotctld(
            self.address,
            Axis(self.sign, self.zero_deg, self.travel_deg),
            elevation if self.on_top else None,
            on_top=self.on_top or "azimuth",
            tolerance_deg=self.tolerance_deg,
            resolution_deg=self.resolution_deg,
            backlash_deg=self.backlash_deg,
            timeout_s=self.timeout_s,
            settle_s=self.settle_s,
        )


class _OtherReceiverKeys(InstrumentKeys):
    model_config = ConfigDict(extra="allow")

    def build(self, array: Array) -> Any:
        made = from_entry_point("receiver", self.driver, array, self.model_extra)
        if not isinstance(made, Receiver | PowerDetector | ElementReceiver):
            raise InputError(f"the {self.driver} receiver has neither capture and receiver_of, nor power")
        return made


class _OtherPositionerKeys(InstrumentKeys):
    model_config = ConfigDict(extra="allow")

    def build(self, array: Array) -> Any:
        made = from_entry_point("positioner", self.driver, array, self.model_extra)
        if not isinstance(made, Positioner):
            raise InputError(f"the {self.driver} positioner lacks move_source")
        return made


_KINDS: dict[str, tuple[dict[str, type[InstrumentKeys]], type[InstrumentKeys]]] = {
    "receiver": ({"scpi": _ScpiKeys, "gnuradio": _GnuRadioKeys}, _OtherReceiverKeys),
    "positioner": ({"rotctld": _RotctldKeys}, _OtherPositionerKeys),
}
"""The drivers that are built in, the default first; and the keys of any other."""


def instrument_keys(kind: str, section: dict[str, Any] | None) -> InstrumentKeys | None:
    """Check a section against the keys of the driver that it names."""
    if section is None:
        return None
    built_in, other_keys = _KINDS[kind]
    require_known(kind, name := str(section.get("driver", next(iter(built_in)))), list(built_in))
    return validated(built_in.get(name, other_keys), {"driver": name} | section, kind)
