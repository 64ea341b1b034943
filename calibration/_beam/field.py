"""One setting's pattern in amplitude and phase, with what a certificate needs to know of its measurement."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from beamctl.core import Complexes, InputError, Reals, from_pairs, require_range, to_pairs

from .._gate import Gate
from .measured import MeasuredPattern

MOST_POINTS = 3000
"""A grid for 20×20 elements. The fit takes a time that grows as the cube of their number."""
_COMPLEX = ("weights", "values", "channels")
_REAL = ("angle_deg", "elevation_deg", "deviations", "own_delays")
_RANGES = {
    "noise": (0, 1e9),
    "freedom": (0, 1e9),
    "level_drift": (0, 1e3),
    "angle_error_deg": (0, 90),
    "channel_noise": (0, 1e3),
    "channel_drift": (0, 1e3),
    "readings": (1, 1000),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredField:
    """The complex pattern of one setting at n directions, in the unit and the phase of the calibrated model.

    Args:
        weights: What the setting is modelled to apply, shaped (N,).
        angle_deg: The source's θ, or azimuth, in degrees, shaped (n,).
        elevation_deg: Its elevation in degrees, shaped (n,).
        values: The array's output, shaped (n,).
        deviations: The rms error that noise leaves in each value, its phase included, shaped (n,).
        noise: The same for a magnitude alone.
        freedom: From how many complex samples that is known.
        level_drift: By what share the beam's peak changed during the measurement.
        angle_error_deg: How far the turntable may have stood from those angles, in degrees.
        source_distance_m: From the array's centre to the source, in metres; None if taken to be far.
        gate: The figures of the time gate through which it was measured, if any.
        own_delays: The delay of each element's own line, in wavelengths, shaped (N,). The gate needs them.
        channels: The logarithm of each gain against its calibration at the time, shaped (N,).
        channel_noise: The rms error of one reading of a gain, against that gain.
        readings: How many readings of the gains were averaged, before the pattern and again after it.
        channel_drift: The rms change of a gain between the two, if it was more than noise.
    """

    weights: Complexes
    angle_deg: Reals
    elevation_deg: Reals
    values: Complexes
    deviations: Reals
    noise: float
    freedom: float
    level_drift: float
    angle_error_deg: float
    source_distance_m: float | None
    gate: dict[str, Any] | None
    own_delays: Reals
    channels: Complexes
    channel_noise: float
    readings: int
    channel_drift: float

    def pattern(self) -> MeasuredPattern:
        """Its levels alone."""
        return MeasuredPattern(
            angle_deg=self.angle_deg,
            elevation_deg=self.elevation_deg,
            level=np.abs(self.values),
            noise=self.noise,
            freedom=self.freedom,
            drift=self.level_drift,
            angle_error_deg=self.angle_error_deg,
            echo_leak=self.echo_leak,
        )

    @property
    def echo_leak(self) -> float:
        """The share of an echo that it still holds."""
        if (gate := gate_of(self)) is None:
            return 1.0
        return gate.leak(gate.margin + float(np.abs(self.own_delays).max()))

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or msgpack."""
        plain: dict[str, Any] = {name: to_pairs(getattr(self, name)) for name in _COMPLEX}
        plain |= {name: getattr(self, name).tolist() for name in _REAL}
        plain |= {name: getattr(self, name) for name in (*_RANGES, "source_distance_m")}
        return plain | {"gate": self.gate}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "MeasuredField":
        """The inverse of `to_dict`.

        Args:
            plain: What that gave.
        """
        arrays: dict[str, Any] = {name: from_pairs(plain[name]) for name in _COMPLEX}
        arrays |= {name: np.array(plain[name], dtype=float) for name in _REAL}
        for names in (
            ("values", "angle_deg", "elevation_deg", "deviations"),
            ("weights", "channels", "own_delays"),
        ):
            shapes = {arrays[name].shape for name in names}
            if len(shapes) > 1 or len(shapes.pop()) != 1:
                raise InputError(f"the measured {', '.join(names)} must be lists of one length")
        for name, values in arrays.items():
            require_range(f"the measured {name}", np.abs(values), 0, 1e9)
        require_range("the number of measured points", len(arrays["values"]), 1, MOST_POINTS)
        for name, (low, high) in _RANGES.items():
            require_range(f"the measurement's {name}", float(plain[name]), low, high)
        return cls(
            gate=plain["gate"] and asdict(_gate_from(plain["gate"])),
            source_distance_m=plain["source_distance_m"],
            **arrays,
            **{name: plain[name] for name in _RANGES},
        )


def gate_of(field: MeasuredField) -> Gate | None:
    """That through which it was measured."""
    return None if field.gate is None else Gate(**field.gate)


def _gate_from(plain: dict[str, Any]) -> Gate:
    gate = Gate(**plain)
    require_range("the gate's count", gate.count, 3, 20_001)
    require_range("the gate's step", gate.step, 1e-12, 1)
    require_range("the gate's path", gate.path - gate.margin, 1e-9, gate.range / 3)
    return gate
