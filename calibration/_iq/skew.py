"""Channels that are out of step, from their correlation with the strongest. A pure tone shows none."""

import numpy as np

from beamctl.core import Complexes, Reals

LONGEST_SKEW = 4096
_SIGMAS = 6.0
_PROMINENCE = 3.0
"""Of a correlation's peak over its median. A tone has the same at every lag."""
_FRACTIONS = np.linspace(-0.8, 0.8, 161)
_BANDS = 256
_LEAST_LOSS = 0.002
"""A delay takes some of a wide signal's correlation, which passes for lower gain. So much is harmless."""


def skews_in(samples: np.ndarray) -> dict[int, float]:
    """By how many samples a channel lags most others, if it does. Channels count from 1."""
    from scipy.fft import fft, ifft

    count = len(samples)
    centred = (samples - samples.mean(axis=0)).T
    lengths = np.linalg.norm(centred, axis=1) + 1e-30
    spectra = fft(centred / lengths[:, None], 2 * _BANDS * -(-count // _BANDS))
    crossed = spectra * spectra[lengths.argmax()].conj()
    reach = min(LONGEST_SKEW, count // 4)
    lags = np.arange(-reach, reach + 1)
    magnitudes = np.abs(ifft(crossed)[:, lags])
    channels = np.arange(len(magnitudes))
    peaks = magnitudes.argmax(axis=1)
    is_heard = magnitudes.max(axis=1) > np.maximum(
        _PROMINENCE * np.median(magnitudes, axis=1), _SIGMAS / count**0.5
    )
    if not is_heard.any():
        return {}
    # Channels that are in step have a correlation as strong at −lag as at +lag.
    is_skewed = magnitudes[channels, peaks] - magnitudes[channels, -1 - peaks] > _SIGMAS / count**0.5
    found = lags[peaks] * is_skewed
    values, counts = np.unique(found[is_heard], return_counts=True)
    found = (found - values[counts.argmax()]) * is_heard
    if not found.any():
        found = _fractions(crossed, is_heard, count)
    return {int(channel) + 1: float(found[channel]) for channel in np.flatnonzero(found)}


def _fractions(crossed: Complexes, is_heard: np.ndarray, count: int) -> Reals:
    """The correlation between whole lags, from the cross spectrum."""
    from scipy.fft import fftfreq

    bands = crossed.reshape(len(crossed), _BANDS, -1).mean(axis=2) / _BANDS
    middles = fftfreq(crossed.shape[1]).reshape(_BANDS, -1).mean(axis=1)
    magnitudes = np.abs(bands @ np.exp(2j * np.pi * np.outer(middles, _FRACTIONS)))
    peaks = magnitudes.argmax(axis=1)
    usual = int(np.median(peaks[is_heard]))
    highest = magnitudes.max(axis=1) + 1e-30
    chance = _SIGMAS * (1 - highest**2).clip(0) / (highest * count**0.5)
    is_late = 1 - magnitudes[:, usual] / highest > np.maximum(chance, _LEAST_LOSS)
    return np.asarray((_FRACTIONS[peaks] - _FRACTIONS[usual]).round(2) * is_late * is_heard)
