"""The signals in a covariance, by factor analysis: R = B·Bᴴ + D, with each channel's own noise in D.

Uncalibrated channels differ in gain, and so in noise. The plain eigenvectors would then lean toward the noisy
ones, and the noise itself would count as further signals.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes, Reals, to_db

from .pieces import Pieces

_PASSES = 30
_SETTLED = 1e-3
_LEAST_NOISE = 0.01
"""Of the most that a channel can have. The fit would otherwise make one channel a signal by itself."""
_CHANCE = 1.6
"""Noise spreads the eigenvalues of T samples up to (1 + √(N/T))². This factor on that root is not reached."""
_CHANCE_MEAN = 200.0
"""The mean of T samples has 1/T of their power, and this many times that if the signal is narrow."""
_LEAST_SIGNAL = 0.1
"""Over the noise, with the array's gain. However long a recording is, receivers share this much of theirs."""
_NOISE_SPREAD = 6.0
"""The most that one channel's noise is taken to exceed another's, where that cannot be measured."""
_DYNAMIC_RANGE = 1e-5
"""Of the strongest signal. Its images and its spread across the band are seldom further down."""


@dataclass(frozen=True, eq=False)
class Signals:
    """`factors` is B, with a column for each signal, the strongest first; `noise` is the diagonal of D."""

    pieces: Pieces
    factors: Complexes
    noise: Reals
    live: np.ndarray
    """The channels that were used. The others have zeros."""
    offset_db: float | None = None
    """Against the noise: a steady part that was left out, if it stood out."""

    def __len__(self) -> int:
        return int(self.factors.shape[1])

    @property
    def powers(self) -> Reals:
        """Of each column, over all channels."""
        return np.asarray((np.abs(self.factors) ** 2).sum(axis=0))

    @property
    def weakest_power(self) -> float:
        """Of a signal that would have been counted."""
        threshold = _threshold(int(self.live.sum()), self.pieces.independent_samples) - 1
        if _is_crowded(int(self.live.sum()), len(self)):
            threshold = _NOISE_SPREAD
        return float(
            max(threshold * self.noise[self.live].mean(), _DYNAMIC_RANGE * self.powers.max(initial=0))
        )

    def signatures(self) -> Complexes:
        """The strongest signal's rms amplitude at each element, in each piece; their phases agree."""
        scales = self.noise**0.5
        whitened = self.pieces.covariances / np.outer(scales, scales) * np.outer(self.live, self.live)
        powers, vectors = np.linalg.eigh(whitened)
        rows = vectors[:, :, -1] * np.sqrt(powers[:, -1:].clip(1) - 1) * scales
        return np.asarray(rows * np.exp(-1j * np.angle(rows @ self.factors[:, :1].conj())))


def signals_in(pieces: Pieces, live: np.ndarray) -> Signals:
    """A steady part counts as the receivers' offset, unless there is no other signal."""
    centred = _analysed(pieces.centred(), live)
    power = np.mean(np.abs(pieces.means.mean(axis=0)[live]) ** 2)
    steady = float(power / centred.noise[live].mean())
    if steady < 1 or power < _CHANCE_MEAN * pieces.covariance.diagonal().real[live].mean() / pieces.samples:
        return centred
    if not len(centred):
        return _analysed(pieces, live)
    return Signals(centred.pieces, centred.factors, centred.noise, live, float(to_db(steady**0.5)))


def _analysed(pieces: Pieces, live: np.ndarray) -> Signals:
    """The fewest signals that leave only noise."""
    total = pieces.covariance
    live = live & (total.diagonal().real > 0)
    noise = np.ones(len(live))
    if live.sum() < 2:
        return Signals(pieces, np.zeros((len(live), 0), dtype=complex), noise, np.ones(len(live), dtype=bool))
    covariance = total[np.ix_(live, live)]
    size = len(covariance)
    # Samples with no noise at all get a little, so that they can be whitened.
    covariance = covariance + 1e-9 * covariance.trace().real / size * np.eye(size)
    plain = np.linalg.eigvalsh(covariance)
    for count in range(size):
        noise[live] = _noise(covariance, count)
        scales = noise[live] ** 0.5
        powers, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        is_noise = powers[-1 - count] < _threshold(size, pieces.independent_samples)
        if _is_crowded(size, count):
            is_noise = powers[-1 - count] < _NOISE_SPREAD * powers[0]
        if is_noise or plain[-1 - count] < _DYNAMIC_RANGE * plain[-1]:
            break
    factors = np.zeros((len(live), count), dtype=complex)
    factors[live] = (scales[:, None] * vectors * np.sqrt(powers.clip(1) - 1))[:, ::-1][:, :count]
    return Signals(pieces, factors, noise, live)


def _threshold(channels: int, samples: float) -> float:
    return float(max((1 + _CHANCE * (channels / samples) ** 0.5) ** 2, 1 + _LEAST_SIGNAL))


def _is_crowded(channels: int, count: int) -> bool:
    """Whether so many signals leave too few equations to tell the channels' noise apart."""
    return bool(count >= channels - channels**0.5)


def _noise(covariance: Complexes, count: int) -> Reals:
    """Among crowded signals it is taken to be equal."""
    size = len(covariance)
    if count == 0:
        return np.asarray(covariance.diagonal().real)
    noise = np.full(size, np.linalg.eigvalsh(covariance)[:-count].mean())
    if _is_crowded(size, count):
        return noise
    # A channel's noise is at most what the other channels leave unpredicted of it.
    most = 1 / np.linalg.inv(covariance).diagonal().real
    for _ in range(_PASSES):
        scales = noise**0.5
        powers, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        shares = np.abs(vectors[:, :-count]) ** 2
        # What each channel has outside the signals' subspace, against what noise alone would have there.
        change = (shares @ powers[:-count] + 1e-9) / (shares.sum(axis=1) + 1e-9)
        last = noise
        noise = np.clip(noise * change, _LEAST_NOISE * most, most)
        if np.abs(noise / last - 1).max() < _SETTLED:
            break
    return noise
