"""One measurement of all elements that knows its own error."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Complexes

from .._record.calibration import Calibration
from .renewal import at_unit_gain, with_gains
from .statistics import covariance_dimensions, f_quantile, find_dead, unit_scale


@dataclass(frozen=True, eq=False)
class Reading:
    """Responses, with the expected squared norm of their relative errors and how well that is known."""

    values: Complexes
    variance: float
    dimensions: float
    freedom: float
    noise: float
    """Rms absolute error of one response."""
    largest: float = np.inf
    """The variance of the relative errors along the real direction in which it is largest."""

    def epsilon(self, confidence: float) -> float:
        """A bound on the distance to a second reading like this one."""
        return float(np.sqrt(2 * self.variance * f_quantile(self.dimensions, self.freedom, confidence)))


def reading_from(values: Complexes, spread: Complexes, freedom: float, circular: bool = True) -> Reading:
    """From a matrix that turns unit noise (complex if `circular`) into the errors of `values`."""
    heard = ~find_dead(np.abs(values), np.ones(len(values), dtype=bool))
    if not heard.any():
        return Reading(values, np.inf, 1.0, 1.0, np.inf)
    relative = spread[heard] / values[heard, None]
    relative -= relative.mean(axis=0)
    rows = relative if circular else np.vstack([relative.real, relative.imag])
    covariance = rows @ rows.conj().T
    noise = float(np.sqrt(np.median((np.abs(spread) ** 2).sum(axis=1))))
    variance = float(np.trace(covariance).real)
    largest = np.linalg.eigvalsh(covariance)[-1] / (1 + circular)
    return Reading(values, variance, covariance_dimensions(covariance), freedom, noise, float(largest))


def calibration_from(reading: Reading, angle_deg: float, base: Calibration) -> Calibration:
    """`base` with its gains renewed by a reading of the live elements."""
    usable = base.array.live
    expected = at_unit_gain(base, angle_deg)
    values = np.zeros(len(usable), dtype=complex)
    values[usable] = reading.values
    gains = np.asarray(values / np.where(np.abs(expected) > 1e-9, expected, 1e-9), dtype=complex)
    dead = find_dead(np.abs(gains), usable)
    scale = unit_scale(gains, usable & ~dead)
    gains = np.where(usable & (gains != 0), gains / scale, np.where(usable, 1e-6, 1))
    return replace(
        with_gains(base, gains),
        dead={
            int(index) + 1: float(abs(gains[index]) + 4 * reading.noise / abs(scale))
            for index in np.flatnonzero(dead)
        },
        sources_deg=((angle_deg, 0.0),),
    )
