"""The directions at which a pattern has to be measured, so that no lobe can hide between them."""

import numpy as np

from beamctl.core import Angle, Array, Directions, Reals, Span

_BEYOND = 2.0
"""In wavelengths. What radiates is wider than the elements' centres by about this much."""
_OVERSAMPLING = {1: 3.0, 2: 1.4}
"""By the number of angles. A line can afford more points than it needs, which averages their noise."""
_COARSEST_DEG = {1: 2.5, 2: 10.0}


def nyquist_deg(array: Array) -> float:
    """The widest step that still determines its pattern."""
    extent = np.ptp(array.positions, axis=0)
    return float(np.degrees(1 / (np.hypot(extent[:2].max(), extent[2]) + _BEYOND)))


def spans_of(sector_deg: Span) -> Reals:
    """Rows of the lowest and highest azimuth and elevation."""
    return np.vstack([np.reshape(sector_deg, (-1, 2)), np.zeros(2)])[:2]


def axes_over(sector_deg: Span, step_deg: float) -> list[Reals]:
    """Even azimuths and elevations from edge to edge, no further apart than a step."""
    return [
        np.linspace(low, high, int(np.ceil((high - low) / step_deg - 1e-9)) + 1)
        for low, high in spans_of(sector_deg)
    ]


def grid_over(array: Array, sector_deg: Span, steer_deg: Angle) -> Reals:
    """Rows of azimuth and elevation in the order of a raster, with both cuts through the beam among them."""
    angles = 1 + array.is_planar
    step_deg = min(nyquist_deg(array) / _OVERSAMPLING[angles], _COARSEST_DEG[angles])
    steer_azimuth, steer_elevation = np.append(steer_deg, 0.0)[:2]
    azimuths, elevations = spans_of(sector_deg)
    rows = []
    for elevation in _through(elevations, steer_elevation, step_deg):
        # Toward the poles, azimuths are closer together.
        wider_deg = step_deg / max(np.cos(np.radians(elevation)), 0.1)
        rows += [(azimuth, elevation) for azimuth in _through(azimuths, steer_azimuth, wider_deg)]
    return np.array(rows)


def _through(span: Reals, middle: float, step_deg: float) -> Reals:
    """From edge to edge, in even steps on each side of one angle."""
    low, high = span.tolist()
    middle = min(max(middle, low), high)
    sides = (axes_over(ends, step_deg)[0] for ends in ((low, middle), (middle, high)))
    return np.unique(np.concatenate(list(sides)).round(6))


def covers(array: Array, sector_deg: Span, angles: Reals) -> bool:
    """Whether points at rows of azimuth and elevation are near enough to every direction of a sector."""
    from scipy.spatial import KDTree

    step_deg = nyquist_deg(array)
    azimuths, elevations = axes_over(sector_deg, step_deg / 4)
    wanted = Directions.from_degrees(azimuths[:, None], elevations).unit_vectors
    gaps = KDTree(Directions.from_degrees(*angles.T).unit_vectors).query(wanted)[0]
    return bool(np.degrees(gaps.max()) <= step_deg * (1 + array.is_planar) ** 0.5 / 2)
