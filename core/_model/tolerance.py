"""Gain and phase errors as a data sheet states them, and how their sums behave."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._errors import InputError
from .._units import Reals, from_db, require_range

RMS_LIMIT = 3.0
"""An rms value has no worst case, so this many times it stands for one."""
_NODES = 16
_BEARINGS = np.linspace(0, np.pi, 13)
_TILTS = np.geomspace(0.03, 12, 24)
_BETWEEN_SAMPLES = 1.005
"""The deviation changes slowly with bearing and tilt, and exceeds its largest sample by less."""


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """A gain and a phase error. Each is uniform within a bound, or normal with an rms value.

    Args:
        gain_db: The gain is within plus or minus this, in dB.
        gain: In its place, the lowest and highest factor on the amplitude.
        gain_rms_db: In its place, the rms error in dB.
        phase_deg: The phase is within plus or minus this, in degrees.
        phase_rms_deg: In its place, the rms error in degrees.
        groups: The elements that share one such error, such as those of a chip, counted from 1. Every element
            is in one group. With no groups, each has its own.
    """

    gain_db: float | None = None
    gain: tuple[float, float] | None = None
    gain_rms_db: float | None = None
    phase_deg: float | None = None
    phase_rms_deg: float | None = None
    groups: tuple[tuple[int, ...], ...] = ()

    def __post_init__(self) -> None:
        for names in (("gain", "gain_db", "gain_rms_db"), ("phase_deg", "phase_rms_deg")):
            if len(given := [name for name in names if getattr(self, name) is not None]) > 1:
                raise InputError(f"give {given[0]} or {given[1]}, not both")
        if self.gain is not None and not 0 <= self.gain[0] <= self.gain[1] <= 10:
            raise InputError(f"gain must be [lowest, highest] within 0 to 10, not {list(self.gain)}")
        require_range("gain_db", self.gain_db or 0, 0, 20)
        require_range("gain_rms_db", self.gain_rms_db or 0, 0, 6)
        require_range("phase_deg", self.phase_deg or 0, 0, 180)
        require_range("phase_rms_deg", self.phase_rms_deg or 0, 0, 60)
        object.__setattr__(self, "gain", self.gain and tuple(self.gain))
        object.__setattr__(self, "groups", tuple(tuple(group) for group in self.groups))

    @property
    def is_normal(self) -> bool:
        """Whether it has an rms value."""
        return bool(self.gain_rms_db or self.phase_rms_deg)


def bounds_of(tolerance: Tolerance, rms_limit: float) -> tuple[float, float, float]:
    """The lowest and highest amplitude, and the largest phase in degrees."""
    gain_db = tolerance.gain_db or rms_limit * (tolerance.gain_rms_db or 0)
    low, high = tolerance.gain or (from_db(-gain_db), from_db(gain_db))
    return low, high, tolerance.phase_deg or rms_limit * (tolerance.phase_rms_deg or 0)


def group_numbers(groups: tuple[tuple[int, ...], ...], elements: int) -> np.ndarray:
    """Each element's group, counted from 0."""
    if not groups:
        return np.arange(elements)
    members = [element for group in groups for element in group]
    if sorted(members) != list(range(1, elements + 1)):
        raise InputError(f"the groups of a shared error must hold each of the {elements} elements once")
    return np.repeat(np.arange(len(groups)), [len(group) for group in groups])[np.argsort(members)]


@lru_cache(maxsize=256)
def moments(tolerance: Tolerance, rms_limit: float, turn: float = 0.0) -> tuple[float, float]:
    """The mean of the complex factor D, and a deviation σ that bounds the tails of any sum of such errors.

    For every complex t, E exp Re(t·(D − mean)) ≤ exp(σ²|t|²/2). `turn` is a further uniform phase error, in
    radians. A normal error is cut off at `rms_limit`.
    """
    from scipy.special import logsumexp

    low, high, phase_deg = bounds_of(tolerance, rms_limit)
    steps, gain_chances = _law(rms_limit if tolerance.gain_rms_db else 0)
    gains = (low + high + (high - low) * steps) / 2 if tolerance.gain else high**steps
    steps, phase_chances = _law(rms_limit if tolerance.phase_rms_deg else 0)
    shifts, shift_chances = _law(0) if turn else (np.zeros(1), np.ones(1))
    phases = np.add.outer(np.radians(phase_deg) * steps, turn * shifts)
    factors = np.multiply.outer(gains, np.exp(1j * phases)).ravel()
    chances = np.multiply.outer(gain_chances, np.outer(phase_chances, shift_chances)).ravel()
    mean = float((chances @ factors).real)
    along = ((factors - mean) * np.exp(1j * _BEARINGS[:, None])).real
    variance = float((along**2 @ chances).max())
    if variance < 1e-18:
        return mean, 0.0
    for tilt in _TILTS / variance**0.5:
        variance = max(variance, 2 * float(logsumexp(tilt * along, axis=1, b=chances).max()) / tilt**2)
    return mean, _BETWEEN_SAMPLES * variance**0.5


def _law(rms_limit: float) -> tuple[Reals, Reals]:
    """Gauss's nodes from −1 to 1, with their chances: uniform, or normal out to that many deviations."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES * (1 + bool(rms_limit)))
    chances = weights * np.exp(-((rms_limit * nodes) ** 2) / 2)
    return nodes, chances / chances.sum()
