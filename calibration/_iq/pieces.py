"""The covariances of a run of samples, in pieces, and what the samples say against their own receivers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from beamctl.core import Complexes, InputError, Reals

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
_LONGEST_SKEW = 4096
_SKEW_SIGMAS = 6.0
_SKEW_PROMINENCE = 3.0
"""Over the median correlation. A tone has the same at every lag, and so shows no skew."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """`covariances` holds the mean of x·xᴴ for each, shaped (pieces, N, N), and `means` that of x."""

    covariances: Complexes
    means: Complexes
    samples: int
    """In all."""
    clipped: Reals
    """The share of each channel's samples."""
    skews: dict[int, int]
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
        count = min(_SKEW_SAMPLES, samples, 4 * step)
        skews = _skews(block((samples - count) // 2, count))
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


def _skews(samples: np.ndarray) -> dict[int, int]:
    """From the peak of each channel's correlation with the strongest."""
    from scipy.fft import fft, ifft

    centred = (samples - samples.mean(axis=0)).T
    lengths = np.linalg.norm(centred, axis=1) + 1e-30
    spectra = fft(centred / lengths[:, None], 2 * len(samples))
    reach = min(_LONGEST_SKEW, len(samples) // 4)
    lags = np.arange(-reach, reach + 1)
    found = np.zeros(len(spectra), dtype=int)
    is_heard = np.zeros(len(spectra), dtype=bool)
    for channel, spectrum in enumerate(spectra):
        sizes = np.abs(ifft(spectrum * spectra[lengths.argmax()].conj())[lags])
        peak = int(sizes.argmax())
        is_heard[channel] = sizes[peak] > _SKEW_PROMINENCE * np.median(sizes)
        # Channels that are in step have a correlation as strong at −lag as at +lag.
        if is_heard[channel] and sizes[peak] - sizes[-1 - peak] > _SKEW_SIGMAS / len(samples) ** 0.5:
            found[channel] = lags[peak]
    if not is_heard.any():
        return {}
    values, counts = np.unique(found[is_heard], return_counts=True)
    found -= values[counts.argmax()]
    return {int(channel) + 1: int(found[channel]) for channel in np.flatnonzero(found * is_heard)}
