"""A scan's level against direction: whether the source was steady, and the smooth curve that it then draws.

The curve is a Gaussian process with a Matérn kernel, about a multiple of the level that was expected. Its
length and its noise are those of the highest marginal likelihood (Rasmussen and Williams, chapter 5).
"""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes, Directions, Reals

from .coverage import LEAST_ANGLES, spread_out

STEADY = 0.04
"""The median miss of a steady level. At this much, covering the scatter already costs 2.6 dB of sidelobe."""
_LENGTHS = (0.15, 0.3, 0.6, 1.2, 2.4)
"""In radians: from the ripple of a wide ground plane to the fall of a plain dipole."""
_SIGNAL_OVER_NOISE = np.append(0, np.logspace(-1, 9, 21))
_MAX_DIRECTIONS = 400
_TOO_EVEN = 0.2
"""Noise moves a measured level. One that moves by less than this share of the noise has been divided out."""
_JUMP = 0.15
_JUMP_OVER_TYPICAL = 10
"""A miss of this share of the usual level, and this many times the usual miss, is a jump of the source."""


@dataclass(frozen=True, eq=False)
class _Process:
    """One choice of length and noise, fitted."""

    cost: float
    length: float
    weights: Reals
    leave_one_out: Reals
    """What each measurement adds to the curve at itself."""
    variance: float
    """Of the curve, far from every measurement."""
    whitener: Reals


@dataclass(frozen=True, eq=False)
class LevelCurve:
    """`scale` times the expected level, plus a smooth departure."""

    scale: float
    left_out: Reals
    """The curve at each measurement, had that direction been left out."""
    _directions: Reals
    _process: _Process

    @classmethod
    def through(cls, angles: Reals, levels: Reals, expected: Reals) -> "LevelCurve":
        """From rows of azimuth and elevation, with the measured and the expected level at each."""
        rows, twins = spread_out(angles, _MAX_DIRECTIONS)
        scale = float(levels @ expected) / max(float(expected @ expected), 1e-300)
        directions = Directions.from_degrees(*angles.T).unit_vectors
        rest = (levels - scale * expected)[rows]
        # A receiver's noise is the same at every level, and a source's jitter is in proportion to it.
        noises = np.ones(len(rows)), np.hypot(levels[rows] / levels.max(), 0.1)
        fits = (_fit(directions[rows], rest, length, noise) for length in _LENGTHS for noise in noises)
        best = min(fits, key=lambda fit: fit.cost)
        curve = scale * expected + _matern(directions, directions[rows], best.length) @ best.weights
        return cls(scale, curve - np.append(best.leave_one_out, 0)[twins], directions[rows], best)

    def at(self, angles: Reals, expected: Reals) -> Reals:
        """At rows of azimuth and elevation, with the expected level at each."""
        return np.asarray(self.scale * expected + self._kernel(angles) @ self._process.weights)

    def deviation(self, angles: Reals) -> Reals:
        """The curve's standard deviation, which grows in a gap between the measurements."""
        known = ((self._kernel(angles) @ self._process.whitener) ** 2).sum(axis=1)
        return np.asarray(np.sqrt(self._process.variance * (1 - known).clip(0)))

    def _kernel(self, angles: Reals) -> Reals:
        toward = Directions.from_degrees(*angles.T).unit_vectors
        return _matern(toward, self._directions, self._process.length)


def unsteady_row(angles: Reals, levels: Reals, expected: Reals) -> int | None:
    """The level that follows least from those of the other directions; None if all follow well enough."""
    misses = np.abs(LevelCurve.through(angles, levels, expected).left_out - levels)
    jumps = misses.max() > max(_JUMP * np.quantile(levels, 0.75), _JUMP_OVER_TYPICAL * np.median(misses))
    return int(misses.argmax()) if jumps or np.median(misses / levels) >= STEADY else None


def is_normalised(values: Complexes, noise: float) -> bool:
    """Whether each row was divided by its norm, its mean, its median, its largest cell or one element's.

    `values` has NaN for a missing cell, and `noise` is the relative rms error of a cell.
    """
    magnitudes = np.abs(values)
    count = values.shape[1]
    rounding = _rounding(values)
    if (complete := np.isfinite(magnitudes).all(axis=1)).sum() >= LEAST_ANGLES:
        magnitudes = magnitudes[complete]
    whole = [
        total(magnitudes**power, axis=1) ** (1 / power)
        for total in (np.nanmean, np.nansum)
        for power in (1, 2)
    ]
    single = [np.nanmax(magnitudes, axis=1), np.nanmedian(magnitudes, axis=1), *magnitudes.T]
    for divisors, averaged in ((whole, count), (single, 1)):
        least = max(min(_TOO_EVEN * noise / np.sqrt(2 * averaged), 3e-4), 1.5 * rounding / averaged**0.5)
        for divisor in divisors:
            known = divisor[np.isfinite(divisor)]
            middle = np.median(known) if 2 * len(known) > len(divisor) else 0
            if middle and np.quantile(np.abs(known / middle - 1), 0.7) < least:
                return True
    return False


def _rounding(values: Complexes) -> float:
    """The rms relative error of size that writing the values with few decimals has left."""
    cells = values[np.isfinite(values) & (values != 0)]
    magnitudes = np.abs(cells)
    forms = (np.append(cells.real, cells.imag), magnitudes, 20 * np.log10(magnitudes))
    for decimals in range(1, 6):
        for form, unit in zip(forms, [1 / np.median(magnitudes)] * 2 + [np.log(10) / 20], strict=True):
            steps = form * 10**decimals
            if np.abs(steps).max() > 0.5 and np.abs(steps - steps.round()).max() < 1e-6:
                return float(unit / 10**decimals / 12**0.5)
    return 0.0


def _matern(first: Reals, second: Reals, length: float) -> Reals:
    apart = np.sqrt(5 * (2 - 2 * first @ second.T).clip(0)) / length
    return np.asarray((1 + apart + apart**2 / 3) * np.exp(-apart))


def _fit(directions: Reals, values: Reals, length: float, noise: Reals) -> _Process:
    powers, ways = np.linalg.eigh(_matern(directions, directions, length) / np.outer(noise, noise))
    parts = ways.T @ (values / noise)
    variances = np.outer(_SIGNAL_OVER_NOISE, powers.clip(0)) + 1
    scatters = (parts**2 / variances).mean(axis=1)
    costs = len(values) * np.log(scatters + 1e-300) + np.log(variances).sum(axis=1)
    best = int(costs.argmin())
    signal = _SIGNAL_OVER_NOISE[best]
    misses = ways @ (parts / variances[best])
    return _Process(
        cost=costs[best] + 2 * np.log(noise).sum(),
        length=length,
        weights=signal * misses / noise,
        leave_one_out=noise * misses * (1 / (ways**2 @ (1 / variances[best])) - 1),
        variance=signal * scatters[best],
        whitener=ways / noise[:, None] * np.sqrt(signal / variances[best]),
    )
