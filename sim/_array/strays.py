"""Waves that beamctl's matrix model has no term for: from a scatterer, and from each element's own flaws."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Array, Complexes, Reals, from_db

_FLAW_WAVELENGTHS = 0.6
"""How far from its element a flaw radiates: a feed line, or the edge of its board."""
_SCATTERER_WAVELENGTHS = (0.7, 1.5)
"""How far beyond the array's end a scatterer stands, and how far in front of it."""


@dataclass(frozen=True, eq=False)
class Strays:
    """Points, against the array's centre, and how much of each one's wave every element takes in."""

    centre: Reals
    points: Reals
    shares: Complexes

    @classmethod
    def drawn(
        cls,
        array: Array,
        pattern_error_db: float | None,
        scatterer_db: float | None,
        rng: np.random.Generator,
    ) -> "Strays":
        centre = array.positions.mean(axis=0)
        count = len(array)
        elements = array.positions - centre
        ways = rng.normal(size=(count, 3))
        flaws = elements + _FLAW_WAVELENGTHS * ways / np.linalg.norm(ways, axis=1, keepdims=True)
        beside, before = rng.uniform(*_SCATTERER_WAVELENGTHS, 2)
        scatterer = np.array([elements[:, 0].max() + beside, 0, elements[:, 2].max() + before])
        paths = np.linalg.norm(elements - scatterer, axis=1)
        flaw, strongest = (0.0 if db is None else from_db(db) for db in (pattern_error_db, scatterer_db))
        own = np.diag(flaw * np.exp(2j * np.pi * rng.random(count)))
        scattered = strongest * paths.min() / paths * np.exp(-2j * np.pi * paths)
        return cls(centre, np.vstack([flaws, scatterer]), np.vstack([own, scattered]))

    def response(self, toward: Reals, distance: float | None) -> Complexes:
        """For unit vectors shaped (n, 3), and a source that many wavelengths from the centre, or far away."""
        waves = np.exp(2j * np.pi * toward @ self.points.T)
        if distance is not None:
            paths = np.linalg.norm(distance * toward[:, None] - self.points, axis=2)
            waves = np.exp(-2j * np.pi * (paths - distance)) * distance / paths
        return np.asarray(np.exp(2j * np.pi * toward @ self.centre)[:, None] * waves @ self.shares)
