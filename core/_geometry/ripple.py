"""The ripple that measurement noise leaves on an element pattern. It makes peaks that are no lobes."""

from functools import lru_cache

import numpy as np

from .._units import Reals, from_db, to_db
from .element import ElementPattern
from .sampled import SampledPattern

_WINDOW_DEG = 40.0
"""An element is about a wavelength across, so within this angle its pattern is nearly a parabola."""
_LEAST_RIPPLE = 0.003
"""Against the peak: 0.03 dB, which is the rounding of a table in dB with one decimal."""
_STRONG = 0.3
"""Of the peak. A weaker pattern has real nulls and kinks, and no main beam is steered there."""
_MOST_SAMPLES = 3601


@lru_cache(maxsize=8)
def without_ripple(pattern: ElementPattern) -> ElementPattern | None:
    """A smoothed copy of a noisy pattern; None for one that is smooth already."""
    if isinstance(pattern, SampledPattern):
        along_azimuth = _smoothed(pattern.azimuth_deg, pattern.samples, 0)
        samples = _smoothed(pattern.elevation_deg, along_azimuth, 1)
        if samples is pattern.samples:
            return None
        return SampledPattern.of(pattern.azimuth_deg, pattern.elevation_deg, samples)
    if pattern.table is None:
        return None
    angles, levels_db = np.array(pattern.table)
    count = min(round(np.ptp(angles) / np.median(np.diff(angles))) + 1, _MOST_SAMPLES)
    even = np.linspace(angles[0], angles[-1], max(count, len(angles)))
    amplitudes = np.interp(even, angles, from_db(levels_db - levels_db.max()))
    smoothed = _smoothed(even, amplitudes, 0)
    return None if smoothed is amplitudes else ElementPattern.measured(even, to_db(smoothed))


def _smoothed(angles_deg: Reals, values: np.ndarray, axis: int) -> np.ndarray:
    """By Savitzky and Golay's filter; or the same values, if they have no ripple or are too far apart."""
    if len(angles_deg) < 5:
        return values
    half_window = min(round(_WINDOW_DEG / 2 / np.diff(angles_deg).mean()), (len(angles_deg) - 1) // 2)
    along = np.moveaxis(values, axis, 0) / np.abs(values).max()
    # One sample that is off by 1 has a fourth difference of 6.
    ripple = np.abs(np.diff(along, 4, axis=0)) / 6 * (np.abs(along[2:-2]) > _STRONG)
    if half_window < 2 or ripple.max() < _LEAST_RIPPLE:
        return values
    from scipy.signal import savgol_filter

    real, imaginary = savgol_filter([values.real, values.imag], 2 * half_window + 1, 2, axis=axis + 1)
    return np.asarray(real + 1j * imaginary)
