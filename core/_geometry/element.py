"""The amplitude pattern of one element, with the derivative bounds that the proof needs."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._units import Reals, from_db, require_range

# Each is offset + scale·cos γ, with γ the angle from the element's normal.
_NAMED = {"isotropic": (1.0, 0.0), "cardioid": (0.5, 0.5), "cosine": (0.0, 1.0)}
_POWER_OF_COSINE = re.compile(r"cos\^(\d+\.?\d*|\.\d+)")
_ROUNDED_HORIZON = 0.004
"""In cos γ. The proof needs a pattern with no corner, so that of a power of the cosine is rounded off."""
_LEAST_ANGLES = 7
"""Every second one must make a cubic spline, which takes four."""


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """The amplitude pattern of one element. Make one with `named` or `measured`.

    Args:
        name: "isotropic", "cardioid", "cosine", "cos^q" with a number for q, or "measured".
        limits: Bounds on the amplitude and on its first two derivatives, per radian.
        span_deg: The angles from the normal at which it is known, in degrees.
        misfit: How far the true amplitude may lie under this one, whose peak is about 1.
        spline: For a measured pattern, the amplitude as a function of radians.
        table: For a measured pattern, the angles in degrees and the gains in dB that made it.
        source: For one from a file, what was taken from which; a certificate repeats it.
    """

    name: str
    limits: tuple[float, float, float]
    span_deg: tuple[float, float] = (-360.0, 360.0)
    misfit: float = 0.0
    spline: Any = field(default=None, repr=False)
    table: tuple[list[float], list[float]] | None = field(default=None, repr=False)
    source: str | None = None

    @classmethod
    def named(cls, name: str) -> "ElementPattern":
        """A pattern that has a formula.

        Args:
            name: "isotropic"; "cardioid", which is (1 + cos)/2; "cosine", for in front only; or a power of
                the cosine with nothing behind it, as "cos^1.5". All are amplitudes.
        """
        if power := _POWER_OF_COSINE.fullmatch(name):
            return _power_of_cosine(name, float(power[1]))
        if name not in _NAMED:
            raise InputError(f"unknown element pattern {name!r}; known are {', '.join(_NAMED)} and cos^q")
        scale = _NAMED[name][1]
        return cls(name, (1.0, scale, scale), (-90.0, 90.0) if name == "cosine" else (-360.0, 360.0))

    @classmethod
    def measured(cls, angles_deg: ArrayLike, gain_db: ArrayLike) -> "ElementPattern":
        """A table in the x–z plane: a cubic spline, raised by its interpolation error.

        The error is what a spline through every second point misses at the others.

        Args:
            angles_deg: Degrees from the element's normal, shaped (n,), with n at least 7.
            gain_db: The gain at each, in dB against any reference.
        """
        from scipy.interpolate import CubicSpline

        angles, first = np.unique(np.radians(angles_deg), return_index=True)
        levels = np.asarray(gain_db, dtype=float)[first]
        if len(angles) < _LEAST_ANGLES or not (np.isfinite(levels).all() and np.isfinite(angles).all()):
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
        curvature = float(np.abs(spline(angles, 2)).max())
        limits = (
            1 + error + curvature * step**2 / 8,
            np.abs(spline(angles, 1)).max() + curvature * step / 2,
            curvature,
        )
        span = (float(np.degrees(angles[0])), float(np.degrees(angles[-1])))
        return cls("measured", limits, span, 2 * error, spline, table)

    @property
    def is_isotropic(self) -> bool:
        """Whether it is 1 in every direction."""
        return self.name == "isotropic"

    @property
    def count(self) -> int:
        """1 if every element has it about its own normal, and otherwise the number of elements."""
        return 1

    @property
    def identity(self) -> str:
        """Text that differs between patterns."""
        return f"'{self.name}', {self.table}"

    def strongest(self, amplitudes: Any) -> Reals:
        """The magnitude that a calibration's bound is relative to, shaped (n, 1): the strongest element's.

        Args:
            amplitudes: From `values`, shaped (n, m).
        """
        return np.asarray(np.abs(amplitudes).max(axis=1, keepdims=True))

    def values(self, directions: Reals, azimuths: Reals, normals: Reals) -> Reals:
        """The amplitude, shaped (n, m), for n directions and m elements.

        Args:
            directions: Unit vectors, shaped (n, 3).
            azimuths: Their azimuths in radians, shaped (n,).
            normals: Unit vectors, shaped (m, 3).
        """
        if self.spline is not None:
            return np.asarray(self.spline(azimuths[:, None] - np.arctan2(normals[:, 0], normals[:, 2])))
        if self.is_isotropic:
            return np.ones((len(directions), len(normals)))
        offset, scale = _NAMED[self.name]
        return offset + scale * (directions @ normals.T)

    def over_sphere(self, directions: Reals, normals: Reals) -> Reals:
        """The amplitude in any direction, shaped (n, m). It is zero where the pattern is not known.

        A table holds one plane alone. It is turned about the normal, from its one side into its other.

        Args:
            directions: Unit vectors, shaped (n, 3).
            normals: Unit vectors, shaped (m, 3).
        """
        along = directions @ normals.T
        if self.spline is None:
            offset, scale = _NAMED[self.name]
            return np.asarray((offset + scale * along).clip(0))
        angle = np.arccos(along.clip(-1, 1))
        low, high = np.radians(self.span_deg)
        right, left = (np.where((low <= a) & (a <= high), self.spline(a), 0) for a in (angle, -angle))
        side = directions @ np.cross([0, 1, 0], normals).T / (np.sin(angle) + 1e-12)
        return np.asarray((right + left + side * (right - left)) / 2)


@dataclass(frozen=True, eq=False)
class RoundPattern(ElementPattern):
    """One that is the same all round its normal. Its `spline` is a function of the cosine from there."""

    def values(self, directions: Reals, azimuths: Reals, normals: Reals) -> Reals:
        return np.asarray(self.spline(directions @ normals.T))

    def over_sphere(self, directions: Reals, normals: Reals) -> Reals:
        along = directions @ normals.T
        return np.where(along >= np.cos(np.radians(min(self.span_deg[1], 180))), self.spline(along), 0)


def _rounded_power(power: float, cosines: Reals) -> Reals:
    return np.asarray(((cosines + np.hypot(cosines, _ROUNDED_HORIZON)) / 2) ** power)


def _power_of_cosine(name: str, power: float) -> RoundPattern:
    require_range("the power of the cosine", power, 0.5, 50)
    cosines = _ROUNDED_HORIZON * np.sinh(np.linspace(-1, 1, 4001) * np.arcsinh(1 / _ROUNDED_HORIZON))
    amplitudes = _rounded_power(power, cosines)
    radii = np.hypot(cosines, _ROUNDED_HORIZON)
    gradients = amplitudes * power / radii
    curvatures = np.abs(gradients * (power - cosines / radii) / radii)
    # Along any axis the cosine changes no faster than the sine, and its second derivative is at most 1.
    sines = np.sqrt((1 - cosines**2).clip(0))
    limits = (
        float(amplitudes[-1]),
        1.01 * (gradients * sines).max(),
        1.01 * (curvatures * sines**2 + gradients).max(),
    )
    misfit = float((amplitudes - cosines.clip(0) ** power).max())
    return RoundPattern(name, limits, misfit=misfit, spline=partial(_rounded_power, power))


def turned_about_normal(cut: ElementPattern) -> RoundPattern:
    """A measured cut for an array in two angles: the mean of its sides, raised to lie over both."""
    from scipy.interpolate import CubicSpline

    reach = min(-cut.span_deg[0], cut.span_deg[1], 180)
    if reach < 30:
        raise InputError("in two angles, an element pattern must reach 30° to each side of its normal")
    # Even steps in the cosine, since the pattern must have no corner at the normal.
    cosines = np.linspace(np.cos(np.radians(reach)), 1, 101)
    angles = np.radians(np.linspace(0, reach, 3601))
    spline = CubicSpline(cosines, (cut.spline(np.arccos(cosines)) + cut.spline(-np.arccos(cosines))) / 2)
    errors = spline(np.cos(angles)) - [cut.spline(angles), cut.spline(-angles)]
    spline.c[-1] -= errors.min()
    step = cosines[1] - cosines[0]
    curvature = float(np.abs(spline(cosines, 2)).max())
    gradient = float(np.abs(spline(cosines, 1)).max() + curvature * step / 2)
    limits = (float(np.abs(spline(cosines)).max() + curvature * step**2 / 8), gradient, curvature + gradient)
    misfit = cut.misfit + float(np.ptp(errors))
    return RoundPattern(cut.name, limits, (-reach, reach), misfit, spline, cut.table)


def known_azimuths(pattern: ElementPattern, normals: Reals) -> tuple[float, float]:
    """The azimuths, in radians, between which every element with these normals has a known pattern."""
    if np.ptp(pattern.span_deg) >= 360:
        return -np.inf, np.inf
    facing = np.arctan2(normals[:, 0], normals[:, 2])
    low, high = np.radians(pattern.span_deg)
    return facing.max() + low, facing.min() + high


def require_known(pattern: ElementPattern, normals: Reals, azimuths: Reals, two_angles: bool) -> None:
    """Refuse azimuths, in radians, at which elements with these normals have no known pattern."""
    if np.ptp(pattern.span_deg) >= 360:
        return
    if np.abs(normals[:, 1]).max() > 1e-9 or (
        two_angles and pattern.table is not None and pattern.span_deg[1] < 90 - 1e-6
    ):
        raise InputError(
            f"a {pattern.name} element pattern is not known at all the angles that this array needs; "
            "give a table that goes further round, or use cos^1 or cardioid"
        )
    offsets = np.degrees(azimuths[:, None] - np.arctan2(normals[:, 0], normals[:, 2]))
    low, high = pattern.span_deg
    if offsets.min() < low - 1e-6 or offsets.max() > high + 1e-6:
        may_be_radians = max(-low, high) < 2 * np.pi + 0.01
        cure = "if those are radians, head them angle_rad" if may_be_radians else "narrow sector_deg"
        raise InputError(
            f"the element pattern is known from {low:g}° to {high:g}° off an element's normal, but the "
            f"sector needs {offsets.min():.0f}° to {offsets.max():.0f}°; {cure}"
        )


ISOTROPIC = ElementPattern.named("isotropic")
