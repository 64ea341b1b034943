"""The covariances of a run of samples, in pieces, and what the samples say against their own receivers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from beamctl.core import Complexes, InputError, Reals

from .skew import skews_in

PIECES = 16
"""Their scatter gives the repeatability to about a fifth."""
LEAST_SAMPLES = 256
_BLOCK_VALUES = 1 << 20
"""Read at a time. With its working copies, a block takes under 100 MB."""
_PILE_BAND = 0.95
_LEAST_PILE = 5
_LEAST_LEVELS = 64
"""A clipped channel has more samples at its limit than in the 5 % under it, as has one of few levels."""
_SKEW_SAMPLES = 1 << 15


@dataclass(frozen=True, eq=False)
class Pieces:
    """`covariances` holds the mean of x·xᴴ for each, shaped (pieces, N, N), and `means` that of x."""

    covariances: Complexes
    means: Complexes
    samples: int
    """In all."""
    clipped: Reals
    """The share of each channel's samples."""
    skews: dict[int, float]
    """By how many samples a channel lags most others, if it does. Channels count from 1."""

    @classmethod
    def of(cls, samples: Complexes) -> "Pieces":
        """From rows of N channels."""
        return cls.read(lambda start, count: samples[start : start + count], *samples.shape)

    @classmethod
    def read(cls, block: Callable[[int, int], np.ndarray], samples: int, channels: int) -> "Pieces":
        """`block` gives some rows, from a start."""
        if samples < LEAST_SAMPLES:
            raise InputError(f"it has {samples} samples, and needs {LEAST_SAMPLES} or more")
        covariances = np.zeros((PIECES, channels, channels), dtype=complex)
        means = np.zeros((PIECES, channels), dtype=complex)
        clipped = np.zeros(channels)
        edges = np.linspace(0, samples, PIECES + 1).astype(int).tolist()
        step = max(_BLOCK_VALUES // channels, 1)
        for piece, (first, end) in enumerate(pairwise(edges)):
            for start in range(first, end, step):
                values = np.ascontiguousarray(block(start, min(step, end - start)).T, dtype=complex)
                if (bad := np.flatnonzero(~(np.abs(values.view(float)) < 1e30).all(axis=1))).size:
                    raise InputError(f"channel {bad[0] + 1} holds NaN or infinity")
                covariances[piece] += values @ values.conj().T / (end - first)
                means[piece] += values.sum(axis=1) / (end - first)
                clipped += [_piled_up(channel.view(float)) for channel in values]
        count = min(_SKEW_SAMPLES, samples, step)
        skews = skews_in(block((samples - count) // 2, count))
        return cls(covariances, means, samples, clipped / samples, skews)

    @property
    def covariance(self) -> Complexes:
        """Of the whole."""
        return np.asarray(self.covariances.mean(axis=0))

    @cached_property
    def independent_samples(self) -> float:
        """From the scatter of the pieces. A band narrower than the sample rate has fewer than `samples`."""
        powers, vectors = np.linalg.eigh(self.covariance)
        heard = powers > 1e-12 * powers.max()
        if heard.sum() < 2:
            return self.samples
        whitening = vectors[:, heard] / powers[heard] ** 0.5
        crossed = (whitening.conj().T @ self.covariances @ whitening)[:, ~np.eye(heard.sum(), dtype=bool)]
        return float(min((PIECES - 1) / (np.mean(np.abs(crossed) ** 2) + 1e-30), self.samples))

    def centred(self) -> "Pieces":
        """Without what is steady: the receivers' offsets, or a tone at exactly their frequency."""
        steady = self.means[:, :, None] * self.means[:, None].conj()
        return Pieces(self.covariances - steady, 0 * self.means, self.samples, self.clipped, self.skews)


def _piled_up(parts: Reals) -> int:
    """How many of a channel's real and imaginary parts sit at a limit."""
    count = 0
    for limit, is_near in ((parts.max(), np.greater), (parts.min(), np.less)):
        near = parts[is_near(parts, _PILE_BAND * limit)]
        piled = int((near == limit).sum())
        if piled >= _LEAST_PILE and piled > len(near) - piled:
            count += piled
    return count if count and len(np.unique(parts[:4096])) > _LEAST_LEVELS else 0
