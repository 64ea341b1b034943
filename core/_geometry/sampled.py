"""Complex element patterns on a grid of directions, as a solver gives them or a scan learns them."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._units import Complexes, Reals, require_range
from .element import ElementPattern

MAX_SAMPLES = 2_000_000
"""Directions times elements: 21 MB in a calibration file."""
_CUBIC = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledPattern(ElementPattern):
    """A pattern that all elements share, or one for each, in the array's own angles. Make one with `of`.

    Each phase is against the element's own position. Between the samples it is a cubic spline, and
    `misfit` is how far the truth may lie from that.

    Args:
        azimuth_deg: The grid's azimuths in degrees, shaped (A,).
        elevation_deg: Its elevations in degrees, shaped (E,); one alone for a cut.
        samples: The complex amplitudes, shaped (A, E, 1) if they are shared, and otherwise (A, E, N).
    """

    azimuth_deg: Reals = field(repr=False)
    elevation_deg: Reals = field(repr=False)
    samples: Complexes = field(repr=False)

    @classmethod
    def of(cls, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, samples: ArrayLike) -> "SampledPattern":
        """From a grid. The samples are kept in single precision.

        Args:
            azimuth_deg: Four or more, rising, within ±180°.
            elevation_deg: One, or four or more, rising, within ±90°.
            samples: Complex amplitudes, shaped (azimuths, elevations, 1 or N).
        """
        from scipy.interpolate import make_interp_spline

        azimuths, elevations = (np.array(a, dtype=float, ndmin=1) for a in (azimuth_deg, elevation_deg))
        values = np.ascontiguousarray(samples, dtype=np.complex64)
        _require_grid(azimuths, elevations, values)
        axes = [azimuths, elevations][: 1 + (len(elevations) > 1)]
        knots: list[Reals] = []
        coefficients = values.astype(complex).view(float)
        limits = np.zeros(3)
        for axis, angles in enumerate(axes):
            spline = make_interp_spline(np.radians(angles), coefficients, _CUBIC, axis=axis)
            knots = [*knots, spline.t]
            coefficients = np.moveaxis(spline.c, 0, axis)
        coefficients = np.ascontiguousarray(coefficients).view(complex)
        for axis, along in enumerate(knots):
            limits = np.maximum(limits, _limits(along, np.moveaxis(coefficients, axis, 0)))
        return cls(
            "sampled",
            (float(limits[0]), float(limits[1]), float(limits[2])),
            (float(azimuths[0]), float(azimuths[-1])),
            spline=(knots, coefficients.reshape(-1, values.shape[2]).view(float)),
            azimuth_deg=azimuths,
            elevation_deg=elevations,
            samples=values,
        )

    @property
    def count(self) -> int:
        """1 if all elements share it, and otherwise their number."""
        return int(self.samples.shape[2])

    @property
    def identity(self) -> str:
        """Text that differs between patterns."""
        parts = (self.azimuth_deg, self.elevation_deg, self.samples)
        return "sampled, " + hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]

    def values(self, directions: Reals, azimuths: Reals, normals: Reals) -> Any:
        """The complex amplitude, shaped (n, `count`). Beyond the grid it is that at the grid's edge.

        Args:
            directions: Unit vectors, shaped (n, 3).
            azimuths: Their azimuths in radians, shaped (n,).
            normals: Not used.
        """
        from scipy.interpolate import BSpline
        from scipy.sparse import csr_array

        knots, coefficients = self.spline
        turns = np.where(np.abs(azimuths) > np.pi + 1e-9, np.rint(azimuths / (2 * np.pi)), 0)
        angles = (azimuths - 2 * np.pi * turns, np.arcsin(directions[:, 1].clip(-1, 1)))
        count = len(azimuths)
        if not count:
            return np.empty((0, self.count), dtype=complex)
        shares = np.ones((count, 1))
        places = np.zeros((count, 1), dtype=np.int32)
        for along, angle in zip(knots, angles, strict=False):
            basis = BSpline.design_matrix(angle.clip(along[0], along[-1]), along, _CUBIC, extrapolate=True)
            shares = (shares[:, :, None] * basis.data.reshape(count, 1, -1)).reshape(count, -1)
            places = (places[:, :, None] * basis.shape[1] + basis.indices.reshape(count, 1, -1)).reshape(
                count, -1
            )
        starts = np.arange(count + 1) * shares.shape[1]
        matrix = csr_array((shares.ravel(), places.ravel(), starts), shape=(count, len(coefficients)))
        return (matrix @ coefficients).view(complex)

    def over_sphere(self, directions: Reals, normals: Reals) -> Any:
        """A guess in any direction, shaped (n, `count`). A grid that lies in front has nothing behind it.

        A cut in front is taken to depend on u alone, and any other on azimuth alone.

        Args:
            directions: Unit vectors, shaped (n, 3).
            normals: Not used.
        """
        x, _, z = directions.T
        in_front = max(map(abs, self.span_deg)) <= 90
        azimuths = np.arcsin(x.clip(-1, 1)) if in_front and len(self.elevation_deg) == 1 else np.arctan2(x, z)
        return self.values(directions, azimuths, normals) * ((z >= 0) | (not in_front))[:, None]

    def strongest(self, amplitudes: Any) -> Reals:
        """Its peak, shaped (n, 1): the error of such a pattern does not fall where the pattern does.

        Args:
            amplitudes: From `values`, shaped (n, `count`).
        """
        return np.full((len(amplitudes), 1), self.limits[0])


def _require_grid(azimuths: Reals, elevations: Reals, values: Complexes) -> None:
    require_range("a pattern's azimuth", azimuths, -180, 180)
    require_range("a pattern's elevation", elevations, -90, 90)
    rising = all(a.ndim == 1 and (np.diff(a) > 0).all() for a in (azimuths, elevations))
    if not rising or len(azimuths) <= _CUBIC or len(elevations) in {0, 2, 3}:
        raise InputError(
            "a sampled pattern needs four rising azimuths or more, and one elevation, or four or more"
        )
    if values.ndim != 3 or values.shape[:2] != (len(azimuths), len(elevations)):
        raise InputError(f"its samples must be shaped ({len(azimuths)}, {len(elevations)}, 1 or N)")
    if not (np.isfinite(values).all() and values.any()) or values.size > MAX_SAMPLES:
        raise InputError(f"a sampled pattern needs finite values, not all zero, and at most {MAX_SAMPLES}")


def _limits(knots: Reals, coefficients: Complexes) -> list[float]:
    """A spline, and each derivative of it along the first axis, lies within its own coefficients."""
    found = [float(np.abs(coefficients).max())]
    for degree in (_CUBIC, _CUBIC - 1):
        knots = knots[1:-1]
        coefficients = (
            np.diff(coefficients, axis=0) * (degree / (knots[degree:] - knots[:-degree]))[:, None, None]
        )
        found.append(float(np.abs(coefficients).max()))
    return found
