"""A learnt pattern as samples on a grid, which is how the proof and the calibration file take it."""

from collections.abc import Callable

import numpy as np

from beamctl.core import Complexes, Directions, Reals, SampledPattern

from .coverage import Sector

_FIRST_STEP_DEG = 5.0
_FINEST_STEP_DEG = 0.1
_SHRINK = 0.7
_MAX_SAMPLES = 1_000_000
"""Directions times elements: 11 MB in a calibration file."""
_CHECKS = 1000


def tabulate(
    pattern: Callable[[Reals], Complexes], sector: Sector, enough: float
) -> tuple[SampledPattern, float]:
    """Refine a grid until the norm of its error is `enough`, or it is too large. Gives that error too."""
    low, high = np.array([sector.knots[[0, -1]], sector.elevations[[0, -1]]]).T
    checks = np.random.default_rng(0).uniform(low, high, (_CHECKS, 2))
    toward = Directions.from_degrees(*checks.T).unit_vectors
    wanted = pattern(checks)
    step = _FIRST_STEP_DEG
    while True:
        counts = np.where(high > low, np.maximum(np.ceil((high - low) / step) + 1, 4), 1).astype(int)
        axes = [np.linspace(*axis) for axis in zip(low, high, counts, strict=True)]
        samples = pattern(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2))
        table = SampledPattern.of(axes[0], axes[1], samples.reshape(*counts, -1))
        error = float(
            np.linalg.norm(table.values(toward, np.radians(checks[:, 0]), toward) - wanted, axis=1).max()
        )
        step *= _SHRINK
        if error <= enough or step < _FINEST_STEP_DEG or samples.size / _SHRINK**2 > _MAX_SAMPLES:
            return table, error
