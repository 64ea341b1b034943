"""Samples from a file as a `SampledPattern`, with an estimate of the error between them."""

from dataclasses import replace

import numpy as np

from beamctl.core import Complexes, Directions, InputError, Reals, SampledPattern

from .farfield import in_array_angles

LEAST_ANGLES = 7
"""Every second one must make a cubic spline, which takes four."""
_HALVED = 8
"""Halving the step divides a cubic spline's error by 16. Half of that is counted on."""
_COARSEST = 0.03
_FINEST_STEP_DEG = 2.0
_MAX_SAMPLES = 1_500_000


def sampled(
    azimuths: Reals, elevations: Reals, values: Complexes, name: object, error: float = 0.0
) -> SampledPattern:
    """Scaled to a peak of 1. `error` is what the samples have already."""
    if len(azimuths) < LEAST_ANGLES or 1 < len(elevations) < LEAST_ANGLES:
        raise InputError(
            f"{name}: patterns need seven azimuths or more, at one elevation or at seven or more"
        )
    if not (peak := np.abs(values).max()):
        raise InputError(f"{name}: all its values are 0")
    try:
        half = SampledPattern.of(azimuths[::2], elevations[::2], values[::2, ::2] / peak)
        whole = SampledPattern.of(azimuths, elevations, values / peak)
    except InputError as problem:
        raise InputError(f"{name}: {problem}") from None
    rows, columns = (2 * len(kept) - 1 for kept in (half.azimuth_deg, half.elevation_deg))
    grid = Directions.from_degrees(azimuths[:rows, None], elevations[:columns])
    found = half.values(grid.unit_vectors, np.radians(grid.azimuth_deg), grid.unit_vectors)
    misfit = float(
        np.abs(found - whole.samples[:rows, :columns].reshape(found.shape)).max() / _HALVED + error / peak
    )
    if misfit > _COARSEST:
        raise InputError(
            f"{name}: its angles are too far apart to follow the patterns, or its phases are against a "
            "point far from the array's centre"
        )
    return replace(whole, misfit=misfit)


def sampled_from_sphere(thetas: Reals, phis: Reals, values: Complexes, name: object) -> SampledPattern:
    """From a grid in θ and φ over the front hemisphere, shaped (T, P, N)."""
    most = int((_MAX_SAMPLES / values.shape[2]) ** 0.5)
    step = max(float(np.diff(thetas).max()) / 2, _FINEST_STEP_DEG)
    angles = np.linspace(-90, 90, min(2 * int(90 / step) + 1, most - 1 + most % 2))
    kept = np.unique([*range(0, len(thetas), 2), len(thetas) - 1])
    full = in_array_angles(thetas, phis, values, angles)
    half = in_array_angles(thetas[kept], phis[::2], values[kept, ::2], angles)
    return sampled(angles, angles, full, name, float(np.abs(full - half).max()) / _HALVED)
