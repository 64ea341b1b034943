"""Values at the array's frequency, from values at others."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes, FrequencyMatch, InputError, Reals, same_frequency

_WIDEST_GAP = 0.1
"""Of the frequency. Rows of a table that are further apart are different bands, and not one sweep."""
_LARGEST_TURN_DEG = 150
"""Between two rows. Nearer to half a turn, it is not known which way the phase went."""


@dataclass(frozen=True, eq=False)
class Interpolated:
    """Linear in magnitude and in phase."""

    values: Complexes
    turns_deg: Reals
    """How far each phase moves between the two rows; 0 if one of them is at the frequency."""
    account: str

    @classmethod
    def of(cls, frequencies: Reals, values: Complexes, wanted_hz: float, name: object) -> "Interpolated":
        """From a sweep, with a row for each frequency. Its segments may overlap, and come in any order."""
        points, first = np.unique(frequencies, return_index=True)
        if not same_frequency(wanted_hz, np.clip(wanted_hz, points[0], points[-1]), FrequencyMatch.SETTING):
            raise InputError(
                f"{name}: covers {points[0]:g} to {points[-1]:g} Hz, not the array's {wanted_hz:g} Hz"
            )
        share, below = np.modf(np.interp(wanted_hz, points, np.arange(len(points))))
        ends = [int(below), min(int(below) + 1, len(points) - 1)]
        low, high = values[first[ends]]
        nearest = points[ends[round(share)]]
        turns = np.angle(high * low.conj())
        magnitudes = (1 - share) * np.abs(low) + share * np.abs(high)
        found = np.asarray(magnitudes * np.exp(1j * (np.angle(low) + share * turns)))
        if same_frequency(nearest, wanted_hz, FrequencyMatch.SETTING):
            return cls(found, 0 * turns, f"at {nearest:.9g} Hz")
        return cls(found, np.degrees(turns), f"between {points[ends[0]]:.9g} and {points[ends[1]]:.9g} Hz")


def require_small_turn(turn_deg: float, name: object) -> None:
    """Refuse a phase that cannot be interpolated."""
    if abs(turn_deg) > _LARGEST_TURN_DEG:
        raise InputError(
            f"{name}: the phase turns by {abs(turn_deg):.0f}° between the rows beside the array's "
            "frequency, so it cannot be interpolated; measure at that frequency, or with more points"
        )


def rows_near(frequencies: Reals, wanted_hz: float) -> np.ndarray:
    """Which rows of one series are at the frequency. If all are near it they are repeats, and not a sweep."""
    if same_frequency(frequencies.min(), wanted_hz) and same_frequency(frequencies.max(), wanted_hz):
        return np.ones(len(frequencies), dtype=bool)
    points = np.unique(frequencies)
    near = points[[same_frequency(point, wanted_hz) for point in points]]
    if not len(near):
        return np.zeros(len(frequencies), dtype=bool)
    nearest = near[np.abs(near - wanted_hz).argmin()]
    others = np.setdiff1d(points, near)
    # A few readings of one setting, far closer together than the sweep's step, are repeats too.
    if np.ptp(near) < 0.1 * np.abs(others - nearest).min():
        return np.isin(frequencies, near)
    return np.array([same_frequency(value, nearest, FrequencyMatch.SETTING) for value in frequencies])


def rows_around(frequencies: Reals, wanted_hz: float) -> list[tuple[int, int]]:
    """The pairs of rows to interpolate between, one for each repeat of the sweep."""
    below = frequencies[frequencies < wanted_hz]
    above = frequencies[frequencies > wanted_hz]
    if not (len(below) and len(above)) or above.min() - below.max() > _WIDEST_GAP * wanted_hz:
        return []
    ends = (np.flatnonzero(frequencies == end).tolist() for end in (below.max(), above.min()))
    return list(zip(*ends, strict=False))
