"""Point sources in and around an array. Whatever its ports drive is a current near one of them."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Array, Complexes, Directions, Integers, Reals

_BODY_STEP = 0.25
_BODY_REACH = 0.52
"""In wavelengths. These points stand for an element's own extent, and for its image in a ground plane."""
_WIDE_STEP = 0.45
_WIDE_REACH = 3.5
"""These stand for scatterers. In three dimensions the step is doubled: the layers fill in each other."""
KINDS = 3


@dataclass(frozen=True, eq=False)
class Cloud:
    """The elements themselves, then their bodies, and then the scatterers."""

    points: Reals
    """From the elements' centre, (J, 3)."""
    kinds: Integers
    """Which of the three each point is, (J,)."""

    @classmethod
    def around(cls, array: Array, flat: bool, distance: float | None) -> "Cloud":
        """A `flat` one serves the x–z plane alone. None of its points is near a source at that distance."""
        elements = array.positions - array.positions.mean(axis=0)
        lattices = (_BODY_STEP, _BODY_REACH), (_WIDE_STEP * (2 - flat), _WIDE_REACH)
        kinds = [elements]
        for step, reach in lattices:
            points = _lattice(elements * [1, not flat, 1], step, reach, flat)
            kinds.append(points[np.linalg.norm(points, axis=1) < 0.7 * (distance or np.inf)])
        return cls(np.vstack(kinds), np.repeat(np.arange(KINDS), list(map(len, kinds))))


def point_waves(points: Reals, angles: Reals, distance: float | None) -> Complexes:
    """Of each point, toward rows of azimuth and elevation, (n, J)."""
    toward = Directions.from_degrees(*angles.T).unit_vectors
    along = toward @ points.T
    squares = (points**2).sum(axis=1)
    if distance is None:
        return np.asarray(np.exp(2j * np.pi * along))
    paths = np.sqrt(distance**2 - 2 * distance * along + squares)
    return np.asarray(
        np.exp(2j * np.pi * (2 * distance * along - squares) / (paths + distance)) * distance / paths
    )


def _lattice(elements: Reals, step: float, reach: float, flat: bool) -> Reals:
    """The points of a cubic lattice that are within reach of an element."""
    from scipy.spatial import KDTree

    ticks = np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
    block = np.stack(np.meshgrid(ticks, [0] if flat else ticks, ticks), axis=-1).reshape(-1, 3)
    points = step * np.unique((np.rint(elements / step)[:, None] + block).reshape(-1, 3) + 0.0, axis=0)
    return np.asarray(points[KDTree(elements).query(points)[0] <= reach])
