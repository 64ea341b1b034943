"""The tones in a capture of two receivers."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes

FULL_SCALE = 2048
_LEAST_SNR = 60
"""Against the median bin. Noise alone gets this far in none of a million captures."""
_TONE_BINS = 4
"""A tone fills this many bins each way under the Blackman window, and so does the receivers' own offset."""
_MAX_TONES = 8
"""The source, its image and harmonics, and some spurs."""


@dataclass(frozen=True, eq=False)
class Tone:
    """A line of a spectrum. `amplitudes` are in counts, one for each receiver, and so is `noise`."""

    offset_hz: float
    width_hz: float
    amplitudes: Complexes
    noise: float
    clipped: bool

    @property
    def level(self) -> float:
        """In the stronger receiver."""
        return float(np.abs(self.amplitudes).max())

    def coincides(self, other: "Tone") -> bool:
        """Whether the two cannot be told apart."""
        return abs(self.offset_hz - other.offset_hz) <= self.width_hz


def is_clipped(samples: Complexes) -> bool:
    """Whether any reaches full scale."""
    return bool(max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= FULL_SCALE - 2)


def tones_in(samples: Complexes, rate_hz: float) -> list[Tone]:
    """The tones in samples shaped (2, n), the strongest first."""
    count = samples.shape[1]
    window = np.blackman(count)
    spectrum = np.fft.fft(samples * window) / window.sum()
    power = (np.abs(spectrum) ** 2).sum(axis=0)
    offsets = np.fft.fftfreq(count, 1 / rate_hz)
    noise = max(float(np.median(power)), 1e-4)
    width_hz = _TONE_BINS * rate_hz / count
    bins = np.flatnonzero((power >= _LEAST_SNR * noise) & (np.abs(offsets) > width_hz))
    around = (bins[:, None] + np.arange(-_TONE_BINS, _TONE_BINS + 1)) % count
    peaks = bins[power[bins] >= power[around].max(axis=1)]
    clipped = is_clipped(samples)
    strongest = peaks[np.argsort(-power[peaks])][:_MAX_TONES]
    return [Tone(float(offsets[k]), width_hz, spectrum[:, k], noise**0.5, clipped) for k in strongest]
