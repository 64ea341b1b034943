"""Directions in space, each at a frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._units import Angle, Reals

AZIMUTH, ELEVATION, FREQUENCY = range(3)
"""The axes of `Directions.coordinates`, and of a `Box`."""


@dataclass(frozen=True, eq=False)
class Directions:
    """A list of directions. Make one with `from_degrees`, `from_theta_phi` or `from_uv`.

    Broadside is +z. Azimuth turns from there toward +x, and elevation then toward +y, so the unit vector is
    (cos el·sin az, sin el, cos el·cos az).

    Args:
        coordinates: Azimuth and elevation in radians, and frequency over the array's own, shaped (n, 3).
    """

    coordinates: Reals

    @classmethod
    def from_degrees(
        cls, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, frequency_ratio: ArrayLike = 1.0
    ) -> "Directions":
        """From arguments that broadcast together. The list runs through them in numpy's order.

        Args:
            azimuth_deg: Degrees toward +x.
            elevation_deg: Degrees toward +y.
            frequency_ratio: The frequency over the array's own.
        """
        coordinates = np.empty((*np.broadcast(azimuth_deg, elevation_deg, frequency_ratio).shape, 3))
        coordinates[..., AZIMUTH] = np.radians(azimuth_deg)
        coordinates[..., ELEVATION] = np.radians(elevation_deg)
        coordinates[..., FREQUENCY] = frequency_ratio
        return cls(coordinates.reshape(-1, 3))

    @classmethod
    def from_angle(cls, angle_deg: Angle) -> "Directions":
        """One direction, as an operator gives it.

        Args:
            angle_deg: θ, or (azimuth, elevation), in degrees.
        """
        return wrapped(cls.from_degrees(*np.ravel(angle_deg)).coordinates)

    @classmethod
    def from_theta_phi(cls, theta_deg: ArrayLike, phi_deg: ArrayLike) -> "Directions":
        """From spherical angles, as field solvers use them. They broadcast together.

        Args:
            theta_deg: Degrees from +z.
            phi_deg: Degrees from +x toward +y.
        """
        theta = np.radians(theta_deg)
        phi = np.radians(phi_deg)
        return from_vectors(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta))

    @classmethod
    def from_uv(cls, u: ArrayLike, v: ArrayLike = 0.0) -> "Directions":
        """From direction cosines, in front of the array. They broadcast together.

        Args:
            u: The x component of the unit vector.
            v: Its y component. u² + v² is at most 1.
        """
        depth = 1 - np.square(u) - np.square(v)
        if not np.all(depth >= -1e-12):
            raise InputError(f"u = {u!s} and v = {v!s} are no direction: u² + v² must be at most 1")
        return from_vectors(u, v, np.sqrt(np.maximum(depth, 0)))

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, index: Any) -> "Directions":
        return Directions(self.coordinates[index].reshape(-1, 3))

    @property
    def azimuth_deg(self) -> Reals:
        """In degrees, shaped (n,)."""
        return np.degrees(self.coordinates[:, AZIMUTH])

    @property
    def elevation_deg(self) -> Reals:
        """In degrees, shaped (n,)."""
        return np.degrees(self.coordinates[:, ELEVATION])

    @property
    def frequency_ratio(self) -> Reals:
        """The frequency over the array's own, shaped (n,)."""
        return self.coordinates[:, FREQUENCY]

    @property
    def unit_vectors(self) -> Reals:
        """x, y and z, shaped (n, 3). The first two are u and v."""
        azimuth = self.coordinates[:, AZIMUTH]
        elevation = self.coordinates[:, ELEVATION]
        vectors = np.empty((len(azimuth), 3))
        flat = np.cos(elevation)
        vectors[:, 0] = flat * np.sin(azimuth)
        vectors[:, 1] = np.sin(elevation)
        vectors[:, 2] = flat * np.cos(azimuth)
        return vectors


@dataclass(frozen=True, eq=False)
class DirectionGrid(Directions):
    """Every combination of some azimuths, elevations and frequencies, which takes far less trigonometry."""

    axes: tuple[Reals, Reals, Reals]
    """They broadcast together, to the order of `coordinates`."""

    @classmethod
    def of(cls, azimuths: Reals, elevations: Reals, frequencies: Reals) -> "DirectionGrid":
        """From radians, and frequency ratios."""
        return cls(_stacked(azimuths, elevations, frequencies), (azimuths, elevations, frequencies))

    @property
    def unit_vectors(self) -> Reals:
        azimuths, elevations, frequencies = self.axes
        flat = np.cos(elevations) + 0 * frequencies
        return _stacked(flat * np.sin(azimuths), np.sin(elevations), flat * np.cos(azimuths))


def _stacked(*columns: Reals) -> Reals:
    """Shaped (n, 3), with each column in one piece of memory."""
    stacked = np.empty((3, *np.broadcast(*columns).shape))
    for row, column in enumerate(columns):
        stacked[row] = column
    return stacked.reshape(3, -1).T


def wrapped(coordinates: Reals) -> Directions:
    """Coordinates, (n, 3), with whole turns taken off the azimuths that lie beyond ±180°."""
    if np.abs(coordinates[:, AZIMUTH]).max(initial=0) > np.pi:
        coordinates = coordinates.copy()
        coordinates[:, AZIMUTH] -= 2 * np.pi * np.rint(coordinates[:, AZIMUTH] / (2 * np.pi))
    return Directions(coordinates)


def from_vectors(x: Any, y: Any, z: Any, frequency_ratio: Any = 1.0) -> Directions:
    """From the components of vectors of any length. They broadcast together."""
    azimuth = np.arctan2(x, z)
    elevation = np.arctan2(y, np.hypot(x, z))
    return Directions.from_degrees(np.degrees(azimuth), np.degrees(elevation), frequency_ratio)


def across_band(direction: Directions, frequency_ratios: ArrayLike) -> Directions:
    """One direction at each of some frequencies."""
    coordinates = np.empty((np.size(frequency_ratios), 3))
    coordinates[:] = direction.coordinates
    coordinates[:, FREQUENCY] = frequency_ratios
    return Directions(coordinates)


def angle_of(direction: Directions, two_angles: bool) -> Angle:
    """One direction as a reply shows it."""
    azimuth, elevation = np.degrees(direction.coordinates[0, :FREQUENCY]).round(3).tolist()
    return (azimuth, elevation) if two_angles else azimuth
