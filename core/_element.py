"""The amplitude pattern of one element, with the derivative bounds that the proof needs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._units import Reals, from_db

# Each is offset + scale·cos γ, with γ the angle from the element's normal.
_NAMED = {"isotropic": (1.0, 0.0), "cardioid": (0.5, 0.5), "cosine": (0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """Make one with `named` or `measured`.

    `limits` bounds the pattern and its first two derivatives, per radian. `misfit` is how far the
    true pattern may lie under this one, and `span_deg` the angles from the normal that it knows.
    """

    name: str
    limits: tuple[float, float, float]
    span_deg: tuple[float, float] = (-360.0, 360.0)
    misfit: float = 0.0
    spline: Any = field(default=None, repr=False)
    table: tuple[list[float], list[float]] | None = field(default=None, repr=False)

    @classmethod
    def named(cls, name: str) -> "ElementPattern":
        """One of "isotropic", "cardioid", which is (1 + cos)/2, and "cosine"."""
        if name not in _NAMED:
            raise InputError(f"unknown element pattern {name!r}; known are {', '.join(_NAMED)}")
        scale = _NAMED[name][1]
        return cls(name, (1.0, scale, scale), (-90.0, 90.0) if name == "cosine" else (-360.0, 360.0))

    @classmethod
    def measured(cls, angles_deg: ArrayLike, gain_db: ArrayLike) -> "ElementPattern":
        """A table in the x–z plane: a cubic spline, raised by its interpolation error.

        The error is what a spline through every second point misses at the others.
        """
        from scipy.interpolate import CubicSpline

        angles, first = np.unique(np.radians(angles_deg), return_index=True)
        levels = np.asarray(gain_db, dtype=float)[first]
        if len(angles) < 7 or not (np.isfinite(levels).all() and np.isfinite(angles).all()):
            raise InputError("an element pattern needs finite gains at seven angles or more")
        table = (np.asarray(angles_deg, dtype=float)[first].tolist(), levels.tolist())
        values = from_db(levels - levels.max())
        if np.ptp(angles) + np.diff(angles).max() >= 2 * np.pi - 1e-9:
            keep = angles < angles[0] + 2 * np.pi - 1e-9
            angles = np.concatenate([angles[keep] + turn * 2 * np.pi for turn in range(-2, 3)])
            values = np.tile(values[keep], 5)
        error = float(np.abs(CubicSpline(angles[::2], values[::2])(angles[1:-1:2]) - values[1:-1:2]).max())
        spline = CubicSpline(angles, values + error)
        step = np.diff(angles).max()
        bend = float(np.abs(spline(angles, 2)).max())
        limits = (1 + error + bend * step**2 / 8, np.abs(spline(angles, 1)).max() + bend * step / 2, bend)
        span = (float(np.degrees(angles[0])), float(np.degrees(angles[-1])))
        return cls("measured", limits, span, 2 * error, spline, table)

    def values(self, directions: Reals, azimuths: Reals, normals: Reals) -> Reals:
        """The pattern, (directions, normals), toward unit vectors with the given azimuths in radians."""
        if self.spline is not None:
            return np.asarray(self.spline(azimuths[:, None] - np.arctan2(normals[:, 0], normals[:, 2])))
        offset, scale = _NAMED[self.name]
        return offset + scale * (directions @ normals.T)


ISOTROPIC = ElementPattern.named("isotropic")
