"""The sections of a configuration that the loop itself reads, and requests for a beam."""

from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.core import Beam, Cover, Directions, Envelope, InputError, Region, TaperName

from .validation import Flag, Name, Number, Pair, Positive, Section, Whole

Azimuth = Annotated[Number, Field(ge=-180, le=180)]
Elevation = Annotated[Number, Field(ge=-90, le=90)]
STEERING = ("steer_deg", "steer_theta_phi_deg", "steer_uv")


class RegionKeys(Section):
    """One of a beam's regions."""

    from_deg: Number | Pair
    to_deg: Number | Pair
    level_db: Number


class CoverKeys(Section):
    """One of the sectors that a beam must fill."""

    from_deg: Number | Pair
    to_deg: Number | Pair
    ripple_db: Number = Cover.ripple_db
    level_db: Number = 0.0
    slope_db: Number = 0.0
    horizon_deg: Number | None = None
    lobe_deg: Pair | tuple[Pair, Pair] | None = None


class EnvelopeKeys(Section):
    """A sloped mask."""

    points: tuple[Pair, ...]
    unit: Literal["db", "dbi"] = "db"
    angles: Literal["off_beam", "azimuth"] = "off_beam"
    between: Literal["linear", "log"] = "linear"


class BeamKeys(Section):
    """The configuration's `[beam]`, and the arguments that override it."""

    steer_deg: Number | Pair = 0.0
    steer_theta_phi_deg: Pair | None = Field(default=None, exclude=True)
    steer_uv: Number | Pair | None = Field(default=None, exclude=True)
    sidelobe_db: Number | Literal["best"] = -20.0
    regions: tuple[RegionKeys, ...] = ()
    mainlobe_deg: Pair | tuple[Pair, Pair] | None = None
    sector_deg: Pair | tuple[Pair, Pair] = (-90.0, 90.0)
    band_hz: Pair | None = None
    method: Literal["optimal", "c2word"] = "optimal"
    pointing_loss_db: Number | None = None
    probability: Number | None = None
    shape: Literal["pencil", "difference"] = "pencil"
    plane: Literal["azimuth", "elevation"] = "azimuth"
    null_db: Number | None = None
    cover: tuple[CoverKeys, ...] = ()
    envelope: EnvelopeKeys | None = None
    objective: Literal["gain", "eirp"] = "gain"
    max_taper_db: Number | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _as_steer_deg(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """A direction in another form becomes `steer_deg` here, so that nothing else knows of those forms."""
        keys = validate(data)
        if keys.steer_uv is not None:
            direction = Directions.from_uv(*np.ravel(keys.steer_uv))
        elif keys.steer_theta_phi_deg is not None:
            direction = Directions.from_theta_phi(*keys.steer_theta_phi_deg)
        else:
            return keys
        if len(given := [name for name in STEERING if data.get(name) is not None]) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        azimuth, elevation = (np.append(direction.azimuth_deg, direction.elevation_deg).round(9) + 0).tolist()
        steer = (azimuth, elevation) if elevation else azimuth
        return validate({name: data[name] for name in data if name not in STEERING} | {"steer_deg": steer})

    def beam(self) -> Beam:
        """The core's value for these keys."""
        keys = {field.name: getattr(self, field.name) for field in fields(Beam)}
        keys["regions"] = tuple(Region(**region.model_dump()) for region in self.regions)
        keys["cover"] = tuple(Cover(**cover.model_dump()) for cover in self.cover)
        keys["envelope"] = self.envelope and Envelope(**self.envelope.model_dump())
        return Beam(**keys)


class Request(BeamKeys):
    """A beam to synthesise, or a taper or the operator's own weights to certify against it."""

    weights: Annotated[tuple[Pair, ...], Field(min_length=1)] | None = None
    allow_unmet: Flag = False
    correct: Flag = False
    steer_weights: Flag = False
    taper: TaperName | None = None
    taper_db: Annotated[Number, Field(ge=-100, le=-3)] | None = None

    @property
    def is_synthesised(self) -> bool:
        """Whether beamctl chooses the weights."""
        return self.weights is None and self.taper is None

    @property
    def follows_calibration(self) -> bool:
        """Whether a new calibration gives it new codes."""
        return self.weights is None or self.correct


class TimingKeys(Section):
    """When a beam is written, and as a step of which track."""

    delay_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    track: Name | None = None


class MeasureKeys(Section):
    """How to measure the deployed beam; or, with `levels_db`, points that were measured elsewhere."""

    angles_deg: Annotated[tuple[Azimuth | tuple[Azimuth, Elevation], ...], Field(min_length=1)] | None = None
    sweep_deg: tuple[Number, Number, Number] | None = None
    elevation_sweep_deg: tuple[Number, Number, Number] | None = None
    method: Literal["turntable", "hand", "sweep"] | None = None
    source_deg: Azimuth | None = None
    source_distance_m: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None
    elevations_deg: tuple[Elevation, ...] | None = None
    levels_db: (
        Annotated[tuple[Annotated[Number, Field(ge=-400, le=400)], ...], Field(min_length=1)] | None
    ) = None
    noise_db: Annotated[Number, Field(ge=-300, le=0)] = -50.0
    age_s: Annotated[Number, Field(ge=0)] = 0.0


class RefineKeys(Section):
    """How far to refine, and whether the table in place of the deployed beam."""

    rounds: Annotated[Whole, Field(ge=0, le=20)] = 4
    table: Flag = False


class NullKeys(Section):
    """Whether the daemon goes on nulling, and how often it listens."""

    follow_s: Annotated[Number, Field(ge=0.01, le=86400)] | None = None
    off: Flag = False

    @model_validator(mode="after")
    def _on_or_off(self) -> Self:
        if self.off and self.follow_s is not None:
            raise InputError("give follow_s or off, not both")
        return self


class CalibrationKeys(Section):
    """The configuration's `[calibration]`."""

    confidence: Annotated[Number, Field(ge=0.5, le=0.999999)] = 0.99
    repeatability_percent: Annotated[Number, Field(gt=0, le=100)] = 2.0
    drift_percent: Annotated[Number, Field(ge=0, le=100)] | None = None
    source_distance_m: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None
    conducted: Flag = False
    echo_path_m: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = None


class MonitorKeys(Section):
    """The configuration's `[monitor]`."""

    interval_s: Annotated[Number, Field(ge=0.01, le=1e7)] = 60.0
    recalibrate: Flag = False
    probe: Flag | None = None
    source_deg: Annotated[Number, Field(ge=-180, le=180)] | None = None
    max_age_s: Positive = 7 * 86400.0
    max_temperature_change_c: Positive = 5.0
    max_history: Annotated[Whole, Field(ge=10, le=10**7)] = 1000
