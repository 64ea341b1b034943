"""What the operator asks for."""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np

from .._errors import InputError
from .._units import Angle, Span, require_range
from .shapes import FARTHEST_DEG, Cover, Envelope, require_span

LOWEST_LEVEL_DB = -100.0
"""The proof's own rounding is near −114 dB."""
MAX_REGIONS = 200
"""Each region splits the mask into more boxes, and each box is searched and proven by itself."""
_MOST_SECTORS = 16
T = TypeVar("T")


@dataclass(frozen=True)
class Region:
    """Angles with a level of their own. On a planar array, plain angles mean every elevation.

    Args:
        from_deg: Where it starts, in degrees: θ, or (azimuth, elevation).
        to_deg: Where it ends, in the same form.
        level_db: The highest level allowed there, in dB against the response at `steer_deg`.
    """

    from_deg: Angle
    to_deg: Angle
    level_db: float

    def __post_init__(self) -> None:
        require_range("a region's level_db", self.level_db, LOWEST_LEVEL_DB, 0)
        if np.shape(self.from_deg) != np.shape(self.to_deg) or np.shape(self.to_deg) not in {(), (2,)}:
            raise InputError("a region's from_deg and to_deg must both be angles or [azimuth, elevation]")
        require_range("a region's angles", [self.from_deg, self.to_deg], -FARTHEST_DEG, FARTHEST_DEG)
        if np.any(np.greater(self.from_deg, self.to_deg)):
            raise InputError(
                f"a region's from_deg {self.from_deg} is above its to_deg {self.to_deg}; "
                "one that crosses the back is written as 170 to 190"
            )


@dataclass(frozen=True, kw_only=True)
class Beam:
    """A steering direction and a mask; the keys of the configuration's `[beam]`.

    Args:
        steer_deg: Where to point, in degrees: θ, or (azimuth, elevation).
        sidelobe_db: The highest level allowed outside the main lobe, in dB against the response at
            `steer_deg`; or "best", the lowest that can be certified.
        regions: Angles with a stricter or a looser level. Each may also be (from_deg, to_deg, level_db).
        mainlobe_deg: The angles that the mask leaves free, in degrees. They are chosen for you if left out.
        sector_deg: The angles at which the mask applies, in degrees. For a beam that is steered beyond ±90°,
            the default becomes the whole circle.
        band_hz: The lowest and highest frequency at which the same weights must meet the mask, in Hz.
        method: "optimal" gives the highest gain. "c2word" takes the paper's steps, which change a beam
            little.
        pointing_loss_db: The most that the modelled pattern's peak may exceed its response at `steer_deg`, in
            dB. If left out it is 1, or a little more than matched weights lose if that is more.
        probability: The share of arrays for which the mask must hold, at all angles at once. If left out, it
            must hold in the worst case.
        shape: "difference" has a null at `steer_deg`, and levels are against the lower of its two peaks.
        plane: The angle along which those two peaks lie.
        null_db: The highest level allowed in that null, in dB; `sidelobe_db` if left out.
        cover: Sectors that the beam must fill. Levels are then against their weakest point.
        envelope: A sloped mask in place of `sidelobe_db`. With "best", it slides down as far as it can.
        objective: "gain" gives the highest white-noise gain. "eirp" gives the most power toward the beam when
            every element's amplifier has the same ceiling.
        max_taper_db: The most that the strongest element's weight may exceed the weakest, in dB.
    """

    steer_deg: Angle = 0.0
    sidelobe_db: float | Literal["best"] = -20.0
    regions: tuple[Region, ...] = ()
    mainlobe_deg: Span | None = None
    sector_deg: Span = (-90.0, 90.0)
    band_hz: tuple[float, float] | None = None
    method: Literal["optimal", "c2word"] = "optimal"
    pointing_loss_db: float | None = None
    probability: float | None = None
    shape: Literal["pencil", "difference"] = "pencil"
    plane: Literal["azimuth", "elevation"] = "azimuth"
    null_db: float | None = None
    cover: tuple[Cover, ...] = ()
    envelope: Envelope | None = None
    objective: Literal["gain", "eirp"] = "gain"
    max_taper_db: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "regions", _each_as(Region, "regions", self.regions))
        object.__setattr__(self, "cover", _each_as(Cover, "cover", self.cover))
        if not isinstance(self.envelope, Envelope | None):
            raise InputError("envelope must be an Envelope, such as Envelope(((10, -15), (60, -30)))")
        if np.shape(self.steer_deg) not in {(), (2,)}:
            raise InputError("steer_deg must be an angle, or [azimuth, elevation]")
        require_range("steer_deg", self.steer_deg, -360, 360)
        if isinstance(self.sidelobe_db, str):
            if self.sidelobe_db != "best":
                raise InputError(f'sidelobe_db must be a number or "best", not {self.sidelobe_db!r}')
        else:
            require_range("sidelobe_db", self.sidelobe_db, LOWEST_LEVEL_DB, 0)
        if self.method not in {"optimal", "c2word"}:
            raise InputError(f'method must be "optimal" or "c2word", not {self.method!r}')
        if self.pointing_loss_db is not None:
            require_range("pointing_loss_db", self.pointing_loss_db, 0, 100)
        if self.probability is not None:
            require_range("probability", self.probability, 0.5, 0.999999)
        require_range("the number of regions", len(self.regions), 0, MAX_REGIONS)
        for name, span in (("mainlobe_deg", self.mainlobe_deg), ("sector_deg", self.sector_deg)):
            if span is not None:
                require_span(name, span)
        if self.band_hz is not None and not 0 < self.band_hz[0] <= self.band_hz[1] < np.inf:
            raise InputError(f"band_hz must be [lowest, highest], not {list(self.band_hz)}")
        self._check_shape()

    def _check_shape(self) -> None:
        for name, known in (
            ("shape", "pencil difference"),
            ("plane", "azimuth elevation"),
            ("objective", "gain eirp"),
        ):
            if getattr(self, name) not in known.split():
                raise InputError(f"{name} must be {known.replace(' ', ' or ')}, not {getattr(self, name)!r}")
        require_range("the number of sectors to cover", len(self.cover), 0, _MOST_SECTORS)
        require_range("null_db", self.null_db or 0, LOWEST_LEVEL_DB, 0)
        require_range("max_taper_db", self.max_taper_db or 0, 0, 120)
        is_difference = self.shape == "difference"
        if is_difference and self.cover:
            raise InputError('give cover or shape = "difference", not both')
        if not is_difference and (self.null_db is not None or self.plane != "azimuth"):
            raise InputError('null_db and plane go with shape = "difference"')
        is_shaped = is_difference or bool(self.cover)
        if is_shaped and self.envelope and self.envelope.unit == "dbi":
            raise InputError("an envelope in dBi goes with a pencil beam; give this one in dB under the beam")
        if self.method == "c2word" and (
            is_shaped or self.objective != "gain" or self.max_taper_db is not None
        ):
            raise InputError('method = "c2word" makes pencil beams alone, with no objective or max_taper_db')


def _each_as(kind: type[T], name: str, items: Any) -> tuple[T, ...]:
    """From such values, or from their fields in order or by name."""
    try:
        return tuple(
            each if isinstance(each, kind) else kind(**each) if isinstance(each, dict) else kind(*each)
            for each in items
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a list, each a {kind.__name__} or its fields; not {items!r:.80}"
        ) from None
