"""Directivity: the power at the peak, over its mean on the whole sphere."""

from dataclasses import replace

import numpy as np

from .._geometry.directions import FREQUENCY, Directions, from_vectors
from .._geometry.element import ISOTROPIC
from .._geometry.mixing import mixing_of
from .._model.lattice import manifold_of
from .._model.response import BATCH_ENTRIES, Model, once_per_model
from .._units import Complexes, Progress, Reals, to_db

_SPARE_NODES = 32
"""Beyond those that the array's size calls for: they resolve the elements' own pattern."""
_MAX_ENTRIES = 3e8
"""Directions times elements: some seconds."""


def directivity_dbi(model: Model, weights: Complexes, peak: Reals, progress: Progress) -> float | None:
    """Toward the coordinates `peak`. None for an array so wide that it would take minutes."""
    array = model.array
    frequency = peak[FREQUENCY]
    excitation = mixing_of(array.live_mixing).excitation(weights)
    if array.pattern.is_isotropic:
        shared = _own_shared_power(model) if frequency == 1 else _shared_power(array.positions * frequency)
        parts = np.column_stack([excitation.real, excitation.imag])
        mean: float | None = float((parts * (shared @ parts)).sum())
    else:
        mean = _mean_by_quadrature(model, excitation, frequency, progress)
    if mean is None:
        return None
    return float(to_db(model.magnitudes(weights, peak[None])[0]) - to_db(max(mean, 0) ** 0.5))


def _shared_power(positions: Reals) -> Reals:
    """Two isotropic elements r wavelengths apart share sin(2πr)/(2πr) of their power."""
    from scipy.spatial.distance import cdist

    return np.asarray(np.sinc(2 * cdist(positions, positions)))


@once_per_model
def _own_shared_power(model: Model) -> Reals:
    return _shared_power(model.array.positions)


def _mean_by_quadrature(
    model: Model, excitation: Complexes, frequency: float, progress: Progress
) -> float | None:
    """The midpoint rule, in the angles from and about x. A line needs few nodes about its own axis."""
    array = model.array
    extent = 2 * np.pi * frequency * np.ptp(array.positions, axis=0)
    polar = int(np.linalg.norm(extent)) + 2 * _SPARE_NODES
    around = 4 * int((np.linalg.norm(extent[1:]) * 1.1 + _SPARE_NODES) / 4)
    waves = manifold_of(replace(array, pattern=ISOTROPIC, mixing=None, failed=()))
    entries = waves.entries_per_direction if len(array.facing) == 1 else 4 * len(array)
    if polar * around * entries > _MAX_ENTRIES:
        return None
    total = 0.0
    batch = max(BATCH_ENTRIES // entries // around, 1)
    phi = (np.arange(around) + 0.5) * 2 * np.pi / around
    for start in range(0, polar, batch):
        progress("certifying", None)
        theta = (np.arange(start, min(start + batch, polar))[:, None] + 0.5) * np.pi / polar
        directions: Directions = from_vectors(
            np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), frequency
        )
        gains = array.pattern.over_sphere(directions.unit_vectors, array.facing)
        response = waves.at(directions)
        shared = len(array.facing) == 1
        field = response.field(excitation) * gains[:, 0] if shared else (response.rows() * gains) @ excitation
        total += float((np.abs(field.reshape(-1, around)) ** 2 * np.sin(theta)).sum())
    return total * np.pi / (2 * polar * around)
