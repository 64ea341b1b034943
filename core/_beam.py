"""What the operator asks for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ._errors import InputError
from ._units import Angle, Span, require_range

LOWEST_LEVEL_DB = -100.0


@dataclass(frozen=True)
class Region:
    """Angles with a level of their own. On a planar array, plain angles mean every elevation."""

    from_deg: Angle
    to_deg: Angle
    level_db: float

    def __post_init__(self) -> None:
        require_range("a region's level_db", self.level_db, LOWEST_LEVEL_DB, 0)
        if np.shape(self.from_deg) != np.shape(self.to_deg) or np.shape(self.to_deg) not in {(), (2,)}:
            raise InputError("a region's from_deg and to_deg must both be angles or [azimuth, elevation]")
        require_range("a region's angles", [self.from_deg, self.to_deg], -180, 180)
        if np.any(np.greater(self.from_deg, self.to_deg)):
            raise InputError(f"a region's from_deg {self.from_deg} is above its to_deg {self.to_deg}")


@dataclass(frozen=True, kw_only=True)
class Beam:
    """A steering direction and a mask; the keys of the configuration's `[beam]`."""

    steer_deg: Angle = 0.0
    sidelobe_db: float | Literal["best"] = -20.0
    regions: tuple[Region, ...] = ()
    mainlobe_deg: Span | None = None
    sector_deg: Span = (-90.0, 90.0)
    band_hz: tuple[float, float] | None = None
    method: Literal["optimal", "c2word"] = "optimal"

    def __post_init__(self) -> None:
        if np.shape(self.steer_deg) not in {(), (2,)}:
            raise InputError("steer_deg must be an angle, or [azimuth, elevation]")
        require_range("steer_deg", self.steer_deg, -180, 180)
        if isinstance(self.sidelobe_db, str):
            if self.sidelobe_db != "best":
                raise InputError(f'sidelobe_db must be a number or "best", not {self.sidelobe_db!r}')
        else:
            require_range("sidelobe_db", self.sidelobe_db, LOWEST_LEVEL_DB, 0)
        if self.method not in {"optimal", "c2word"}:
            raise InputError(f'method must be "optimal" or "c2word", not {self.method!r}')
        require_range("the number of regions", len(self.regions), 0, 200)
        for name, span in (("mainlobe_deg", self.mainlobe_deg), ("sector_deg", self.sector_deg)):
            if span is not None:
                require_range(name, span, -180, 180)
                if np.shape(span) not in {(2,), (2, 2)} or (np.diff(span) <= 0).any():
                    raise InputError(f"{name} must be [from, to] with from below to, not {span}")
        if self.band_hz is not None and not 0 < self.band_hz[0] <= self.band_hz[1] < np.inf:
            raise InputError(f"band_hz must be [lowest, highest], not {list(self.band_hz)}")
