"""The one rule that turns a model's errors on directions that it has not seen into its bound."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Complexes, Reals

from .coverage import Sector
from .statistics import f_quantile, sample_dimensions

STRONG = 0.3
"""Of the strongest direction. In a weaker one, a relative error is mostly noise."""
_BEYOND_CHANCE = 0.99
"""Errors near one azimuth that are this unlikely, were all directions alike, set the bound there."""
_NEAREST = 3
"""The fewest measurements that speak for an azimuth: the nearest, and one to each side."""
_USUAL_PEAK = 2.5
"""No pattern of random errors is bounded at less than this many times its rms."""
_USUAL = 0.9
"""Normal errors stay under this quantile so often that only what exceeds it counts as a heavy tail."""
_LEAST_MODELLED = 0.3
"""Of the left-out variance. A small difference of two estimates would be mostly their own error."""
_BEAMS = 257
"""Along each axis: two to a lobe for a line of 128 elements."""
_FINER = 4
"""The expected error is looked up this many times between two knots."""


@dataclass(frozen=True, eq=False)
class LeftOut:
    """How a model misses each of K measurements when that direction is left out of the fit.

    Errors are against each element's own gain. A measurement's common factor splits them in two.
    """

    shape: Complexes
    """What no common factor explains, turned so that real parts are errors of gain, (K, live elements)."""
    level: Reals
    """The relative error of the common factor's size, (K,). It is 0 unless the source was steady."""
    strength: Reals
    """The norm of the modelled response, (K,)."""
    expected: Reals
    """The squared norm of `shape` that the model expects, up to one factor for all, (K,)."""
    expected_at: Callable[[Reals], Reals]
    """The same for a new measurement, at rows of azimuth and elevation."""
    freedom: float
    """The number of measurements, less what the fit has used up of them."""
    waves: Complexes
    """The modelled phase of each cell, as a factor. Times `shape`, it gives the errors as they were."""
    positions: Reals
    """Of the live elements, in wavelengths."""
    modelled_at: Callable[[Reals], Reals] | None = None
    """The part of `expected_at` that is the model's own error, if the model can tell that from noise."""


@dataclass(frozen=True, eq=False)
class Bound:
    """A new measurement is the model times a factor within `level`, plus an error of at most `norms`."""

    norms: Reals
    """At the sector's knots."""
    level: float
    deviations: Reals
    """The rms error of the model of one element at those knots, which holds no new measurement's noise."""

    @property
    def cost(self) -> float:
        """In proportion to the lowest sidelobe level that it can certify."""
        return float(self.norms.mean() * self.level)

    def over(self, unit: Reals | float) -> "Bound":
        """Against another unit of response."""
        return Bound(self.norms / unit, self.level, self.deviations / unit)

    def widened(self, norm: Reals | float, join: np.ufunc) -> "Bound":
        """With a further error that may line up with any beam, and so counts in full at the peak."""
        return Bound(join(self.norms, norm), self.level, join(self.deviations, norm / _USUAL_PEAK))


def bound_of(errors: LeftOut, angles: Reals, sector: Sector, confidence: float, noise: float = 0.0) -> Bound:
    """The expected error at each azimuth, times the factor that covers the left-out ones.

    `noise` is the variance of a cell that is known to be no part of the pattern, against the strongest row.
    """
    share = _level_share(errors, confidence)
    beyond = (np.abs(errors.level) - share).clip(0) * errors.strength
    ratios = ((np.abs(errors.shape) ** 2).sum(axis=1) + beyond**2) / errors.expected
    dimensions = sample_dimensions(errors.shape / np.sqrt(errors.expected)[:, None], len(ratios))
    freedom = dimensions * errors.freedom
    knots = sector.knots
    usual = ratios.mean() * f_quantile(dimensions, freedom, confidence)
    factors = np.full(len(knots), _with_heavy_tails(usual, ratios, angles, confidence))
    tails = np.ones(len(knots))
    for index, knot in enumerate(knots):
        gaps = np.abs((angles[:, 0] - knot + 180) % 360 - 180)
        near = ratios[gaps <= max(np.sort(gaps)[_NEAREST - 1], knots[1] - knots[0]) + 1e-9]
        local = dimensions * len(near)
        highest = ratios.mean() * f_quantile(dimensions, freedom, _USUAL ** (1 / len(near)))
        tails[index] = max(near.max() / highest, 1)
        if near.mean() > ratios.mean() * f_quantile(local, freedom, _BEYOND_CHANCE):
            factors[index] = near.mean() * f_quantile(dimensions, local, confidence)
        if near.max() > ratios.mean() * f_quantile(dimensions, freedom, _BEYOND_CHANCE ** (1 / len(ratios))):
            factors[index] = max(factors[index], near.max())
    floor = 1e-7 * errors.strength.max()
    expected = _highest(errors.expected_at, sector)
    own = _own_variances(errors, sector, ratios.mean(), expected, noise)
    deviations = np.sqrt(own * tails * _coherent_gain(errors))
    return Bound(np.sqrt(factors * expected) + floor, float(np.exp(2 * share)), deviations + floor)


def _own_variances(errors: LeftOut, sector: Sector, scale: float, expected: Reals, noise: float) -> Reals:
    """Of one element's model at each knot: that of a left-out measurement, less its noise."""
    variances = scale * expected / (errors.shape.shape[1] - 1)
    white = noise * errors.strength.max() ** 2
    if errors.modelled_at is not None:
        # Misses beyond those that the model expects are its own, and fewer say that the noise is less too.
        white = (expected - _highest(errors.modelled_at, sector)) * np.minimum(variances / expected, 1)
    return np.asarray(np.maximum(variances - white, _LEAST_MODELLED * variances))


def _with_heavy_tails(factor: float, ratios: Reals, angles: Reals, confidence: float) -> float:
    """If misses beyond a factor come in more places than chance allows, the next may come anywhere.

    The factor is then the order statistic that covers a new miss, whatever their distribution.
    """
    from scipy.special import bdtrc

    is_beyond = ratios[np.argsort(angles[:, 0], kind="stable")] > factor
    places = int((is_beyond & ~np.append(False, is_beyond[:-1])).sum())
    # A model may fail at both ends of its sector, and be sound between them.
    if places <= 2 or bdtrc(places - 1, len(ratios), 1 - confidence) > 1 - _USUAL:
        return factor
    rank = min(int(np.ceil((len(ratios) + 1) * confidence)), len(ratios))
    return max(factor, float(np.sort(ratios)[rank - 1]))


def _coherent_gain(errors: LeftOut) -> float:
    """The most by which any beam gathers more of the errors than it would of independent ones.

    An echo lines them up as a wave from elsewhere, and an error of a chip does so about the source's own.
    """
    centred = errors.positions - errors.positions.mean(axis=0)
    sines = np.linspace(-1, 1, _BEAMS)
    beams = np.exp(2j * np.pi * np.multiply.outer(sines, centred.T)).reshape(-1, len(centred))
    relative = errors.shape / np.sqrt(errors.expected)[:, None]
    gathered = [
        (np.abs(cells @ beams.T) ** 2).sum(axis=0).max() for cells in (relative, relative * errors.waves)
    ]
    # Each of the two is looked at about twice in a lobe, and the highest look is high by chance.
    chance = f_quantile(2 * len(relative), 1e9, 1 - 1 / (4 * len(centred)))
    return max(float(max(gathered) / ((np.abs(relative) ** 2).sum() + 1e-300)) / chance, 1.0)


def _level_share(errors: LeftOut, confidence: float) -> float:
    """The relative error of level that is covered as a factor. Any more counts in the norm."""
    strong = errors.strength > STRONG * errors.strength.max()
    # A direction at the sector's edge is extrapolated when it is left out, and no new one is.
    squares = errors.level**2 * np.minimum(np.median(errors.expected) / errors.expected, 1)
    return min(float(np.sqrt(squares[strong].mean() * f_quantile(1, strong.sum() - 1, confidence))), 0.5)


def _highest(expected_at: Callable[[Reals], Reals], sector: Sector) -> Reals:
    """At each knot, the most that is expected at any elevation, from there to the knots beside it."""
    from scipy.ndimage import maximum_filter1d

    finer = _FINER if len(sector.elevations) == 1 else 1
    azimuths = np.linspace(sector.knots[0], sector.knots[-1], finer * (len(sector.knots) - 1) + 1)
    highest = expected_at(replace(sector, knots=azimuths).points).reshape(len(azimuths), -1).max(axis=1)
    return np.asarray(maximum_filter1d(highest, 2 * finer + 1)[::finer])
