"""Where the elements are, and what is known of how they respond."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .._units import Complexes, Reals, require_range
from .directions import AZIMUTH, Directions
from .dispersion import Dispersion
from .element import ISOTROPIC, ElementPattern, RoundPattern, turned_about_normal
from .mixing import mixing_of

MAX_ELEMENTS = 2048
"""A coupling matrix of this size is 64 MB, and a synthesis still fits in 2 GB."""
_PLANAR_FROM_WAVELENGTHS = 0.1
"""An array that is shorter along y has no pattern to speak of in elevation."""
_FLAT_WAVELENGTHS = 0.1
_NEIGHBOUR_CANDIDATES = 16
"""The nearest elements that are looked at. No lattice in space has more than 12 neighbours."""


@dataclass(frozen=True, eq=False)
class Array:
    """An array whose response is a(θ) = mixing · (pattern(θ) ∘ exp(+j·2π·positions·d(θ))).

    Here d(θ) is the unit vector toward the source, and N is the number of elements.

    Args:
        positions: In wavelengths: x alone, shaped (N,), or x, y and z, shaped (N, 3).
        frequency_hz: The frequency of that wavelength. Bands and measurement files need it.
        pattern: The pattern that every element has about its own normal, or a `SampledPattern`.
        normals: The way that each element faces, shaped (N, 3); +z if left out.
        mixing: What calibration has learnt: complex gains, shaped (N,), or gains and coupling, shaped (N, N).
        failed: The elements to leave out, counted from 1. Any weight left on one counts against the mask.
        dispersion: How each element's output changes across a band, if that is known.
    """

    positions: Reals
    frequency_hz: float | None = field(default=None, kw_only=True)
    pattern: ElementPattern = field(default=ISOTROPIC, kw_only=True)
    normals: Reals | None = field(default=None, kw_only=True)
    mixing: Complexes | None = field(default=None, kw_only=True)
    failed: tuple[int, ...] = field(default=(), kw_only=True)
    dispersion: Dispersion | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        positions = np.array(self.positions, dtype=float)
        if positions.ndim == 1:
            positions = positions[:, None] * [1.0, 0.0, 0.0]
        if positions.ndim != 2 or positions.shape[1] != 3 or not (np.abs(positions) < 1e6).all():
            raise InputError("positions must be a list of finite x, or of [x, y, z], within 1e6 wavelengths")
        count = len(positions)
        if self.frequency_hz is not None:
            require_range("frequency_hz", self.frequency_hz, 1, 1e15)
        require_range("the number of elements", count, 2, MAX_ELEMENTS)
        if len(np.unique(positions, axis=0)) < count:
            raise InputError("two elements have the same position")
        require_range("a failed element", self.failed, 1, count)
        if len(set(self.failed)) > count - 2:
            raise InputError("fewer than two elements are left after the failed ones")
        object.__setattr__(self, "positions", positions)
        object.__setattr__(self, "failed", tuple(sorted(set(self.failed))))
        if self.normals is not None:
            normals = np.array(self.normals, dtype=float)
            if normals.shape != (count, 3) or not (np.linalg.norm(normals, axis=1) > 0).all():
                raise InputError(f"normals must be {count} non-zero vectors [x, y, z]")
            object.__setattr__(self, "normals", normals / np.linalg.norm(normals, axis=1, keepdims=True))
        if self.mixing is not None:
            mixing = np.array(self.mixing, dtype=complex)
            if mixing.shape not in {(count,), (count, count)} or not np.isfinite(mixing).all():
                raise InputError(f"mixing must be {count} finite gains or a {count} × {count} matrix")
            object.__setattr__(self, "mixing", mixing)
        self._suit_pattern()

    def _suit_pattern(self) -> None:
        pattern = self.pattern
        if pattern.count not in {1, len(self)}:
            raise InputError(
                f"there are patterns for {pattern.count} elements, but the array has {len(self)}"
            )
        two_angles = self.is_planar or np.abs(self.facing[:, 1]).max() > 1e-9
        if two_angles and pattern.table is not None and not isinstance(pattern, RoundPattern):
            object.__setattr__(self, "pattern", turned_about_normal(pattern))

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def is_planar(self) -> bool:
        """Whether it extends along y, so that its beams and masks take two angles."""
        return bool(np.ptp(self.positions[:, 1]) > _PLANAR_FROM_WAVELENGTHS)

    @cached_property
    def is_flat(self) -> bool:
        """Whether its live elements have so little depth that its pattern is one of u and v."""
        return bool(np.ptp(self.positions[self.live, 2]) < _FLAT_WAVELENGTHS)

    @cached_property
    def is_line(self) -> bool:
        """Whether it lies along x alone."""
        return bool(np.ptp(self.positions[:, 1:], axis=0).max() < 1e-9)

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        """True for each element that has not failed, shaped (N,)."""
        return ~np.isin(np.arange(1, len(self) + 1), self.failed)

    @cached_property
    def facing(self) -> Reals:
        """The normals that matter, shaped (N, 3), or (1, 3) if all elements have the same pattern."""
        if self.normals is None or self.pattern.name in {"isotropic", "sampled"}:
            return np.tile([0.0, 0.0, 1.0], (self.pattern.count, 1))
        return self.normals

    @cached_property
    def live_mixing(self) -> Complexes:
        """`mixing`, with nothing coming out of a failed element."""
        mixing = np.ones(len(self), dtype=complex) if self.mixing is None else self.mixing
        return np.asarray((mixing.T * self.live).T)

    @cached_property
    def neighbours(self) -> NDArray[np.bool_]:
        """Adjacent pairs, (N, N): those that no third element is nearer to, or between."""
        if self.is_line:
            rank = np.argsort(np.argsort(self.positions[:, 0]))
            return np.asarray(np.abs(rank[:, None] - rank) == 1)
        squared = sum((axis[:, None] - axis) ** 2 for axis in self.positions.T)
        rows = np.arange(len(self))[:, None]
        near = np.argsort(squared, axis=1)[:, 1 : _NEIGHBOUR_CANDIDATES + 1]
        gap = np.asarray(squared)[rows, near]
        # Gabriel's graph: no other element on or in the sphere that has the pair as its diameter.
        detour = gap[:, None, :] + np.asarray(squared)[near[:, :, None], near[:, None, :]]
        blockers = (detour <= gap[:, :, None] * 1.05).sum(axis=2) - 1
        pairs = np.zeros((len(self), len(self)), dtype=bool)
        pairs[rows, near] = blockers == 0
        return pairs | pairs.T

    def mix(self, waves: Complexes) -> Complexes:
        """The elements' outputs, shaped like the waves.

        Args:
            waves: The complex waves that arrive at the elements, shaped (..., N).
        """
        return mixing_of(self.live_mixing).outputs(waves)

    def response(
        self,
        angle_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        distance_wavelengths: float | None = None,
    ) -> Complexes:
        """a(θ), shaped (*angles, N). The pattern of weights w is `response(θ) @ w`.

        Args:
            angle_deg: θ, or azimuth, in degrees, of any shape.
            elevation_deg: In degrees. It broadcasts with `angle_deg`.
            distance_wavelengths: Of the source from the elements' centre; far, if left out. Each element then
                has its own path to the source, and sees it in its own direction.
        """
        directions = Directions.from_degrees(angle_deg, elevation_deg)
        toward = directions.unit_vectors
        waves: Any = np.exp(2j * np.pi * toward @ self.positions.T)
        if distance_wavelengths is None:
            waves *= self.pattern.values(toward, directions.coordinates[:, AZIMUTH], self.facing)
        else:
            waves *= self._near_factors(toward, distance_wavelengths)
        return self.mix(waves).reshape(*np.broadcast(angle_deg, elevation_deg).shape, len(self))

    def _near_factors(self, toward: Reals, distance: float) -> Complexes:
        """Each element's pattern toward a near source, times its spherical wave over the plane one."""
        offsets = self.positions - self.positions.mean(axis=0)
        if not np.linalg.norm(offsets, axis=1).max() < distance < np.inf:
            raise InputError(f"a source {distance:.3g} wavelengths from the array's centre is not outside it")
        factors = np.empty((len(toward), len(self)), dtype=complex)
        for index, offset in enumerate(offsets):
            rays = distance * toward - offset
            paths = np.linalg.norm(rays, axis=1)
            normal = self.facing[[index % len(self.facing)]]
            own = self.pattern.values(rays / paths[:, None], np.arctan2(rays[:, 0], rays[:, 2]), normal)
            factors[:, index] = own[:, index % own.shape[1]] * distance / paths
            # The path less the distance, in a form that stays exact for a source that is far.
            nearer = (2 * distance * toward @ offset - offset @ offset) / (paths + distance)
            factors[:, index] *= np.exp(2j * np.pi * (nearer - toward @ offset))
        return factors


def aperture_matrix(array: Array) -> Reals:
    """A, (3, 3), such that a change d of unit vector spans √(dᵀAd) lobes. A uniform line's first null
    is at 1."""
    positions = array.positions[array.live] * [1, array.is_planar, 1]
    positions -= positions.sum(axis=0) / len(positions)
    return np.asarray(positions.T @ positions * (12 / len(positions)))


def line_array(elements: int, spacing_wavelengths: float = 0.5, **options: Any) -> Array:
    """Evenly spaced elements along +x.

    Args:
        elements: How many.
        spacing_wavelengths: Between neighbours, in wavelengths.
        options: Keywords of `Array`.
    """
    return grid_array(elements, 1, spacing_wavelengths, **options)


def grid_array(columns: int, rows: int, spacing_wavelengths: Any = 0.5, **options: Any) -> Array:
    """A grid in x and y, numbered along x first.

    Args:
        columns: How many elements lie along x.
        rows: How many lie along y.
        spacing_wavelengths: In wavelengths: one number, or (x, y).
        options: Keywords of `Array`.
    """
    require_range("the number of elements", [columns, rows], 1, MAX_ELEMENTS)
    require_range("the spacing in wavelengths", spacing_wavelengths, 1e-3, 1e3)
    y, x = np.divmod(np.arange(columns * rows), columns)
    return Array(np.column_stack([np.column_stack([x, y]) * spacing_wavelengths, 0 * x]), **options)


def triangular_array(columns: int, rows: int, spacing_wavelengths: Any = 0.5, **options: Any) -> Array:
    """A grid with every second row moved toward +x by half a spacing, numbered along x first.

    Args:
        columns: How many elements lie along x.
        rows: How many rows there are.
        spacing_wavelengths: The side of equilateral triangles, or (along a row, between rows).
        options: Keywords of `Array`.
    """
    spacing = np.multiply(spacing_wavelengths, 1 if np.ndim(spacing_wavelengths) else [1, 3**0.5 / 2])
    positions = grid_array(columns, rows, spacing).positions.copy()
    positions[:, 0] += np.arange(columns * rows) // columns % 2 * spacing[0] / 2
    return Array(positions, **options)


def arc_array(elements: int, radius_wavelengths: float, half_angle_deg: float, **options: Any) -> Array:
    """Elements that face outward from an arc in the x–z plane, centred on broadside.

    Args:
        elements: How many.
        radius_wavelengths: The arc's radius, in wavelengths.
        half_angle_deg: From the middle of the arc to its last element, in degrees.
        options: Keywords of `Array`.
    """
    require_range("the number of elements", elements, 2, MAX_ELEMENTS)
    require_range("the arc's radius in wavelengths", radius_wavelengths, 1e-3, 1e4)
    require_range("the arc's half angle", half_angle_deg, 1e-3, 180)
    angles = np.linspace(-half_angle_deg, half_angle_deg, elements)
    # The signs of these zeros are part of the stored `manifold_fingerprint`.
    normals = Directions.from_degrees(angles, 0 * angles).unit_vectors
    return Array(radius_wavelengths * normals, normals=normals, **options)
