"""A time gate: the weighted mean of a sweep, which keeps the direct path and drops later ones.

Delays are in wavelengths at the array's frequency, and frequencies are relative to it: x = f/f₀ − 1. A path
of delay τ then varies as exp(−j·2π·x·τ). The window is Dolph–Chebyshev, since no other leaks less of every
delay beyond a given one.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.core import SPEED_OF_LIGHT, Array, Complexes, Directions, InputError, Reals, from_db

_LEAST_CYCLES = 1.4
"""By which the nearest echo must turn across the sweep. The window then leaks −32 dB."""
ENOUGH_CYCLES = 2.42
"""That leaks −60 dB. A wider sweep would only add the antenna's own change with frequency."""
_LEAST_RANGE = 3
"""In echo paths. Delays repeat with this period, so later echoes would fold back into the gate."""
_LEAST_SIDE = 4
"""Points on each side of the array's frequency."""
_UNEVEN = 1e-3
"""Of a step: what the rounding of a file's frequencies leaves."""
_MOST_DB = 150.0
_OVERSAMPLING = 16
_WEAKEST_DIRECT = from_db(-26)
"""Against the strongest path. Toward the horizon an element hears an echo better than the source."""


@dataclass(frozen=True)
class Gate:
    """For `count` points that are `step` apart, about the one at `middle`. It stops delays from `path` on."""

    count: int
    step: float
    middle: float
    path: float
    margin: float
    """It begins to stop this much earlier, since the elements are nearer to an echo than their centre is."""

    @classmethod
    def of(cls, frequencies_hz: Reals, array: Array, echo_path_m: float, name: str) -> "Gate":
        """Refuse a sweep that cannot part such an echo from the direct path. `name` says whose it is."""
        if array.frequency_hz is None:
            raise InputError("echo_path_m needs the array's frequency_hz")
        path = echo_path_m * array.frequency_hz / SPEED_OF_LIGHT
        margin = float(np.linalg.norm(array.positions - array.positions.mean(axis=0), axis=1).max())
        if path <= 1.1 * margin:
            raise InputError(
                f"echo_path_m is {echo_path_m:g}, which is within the array's own size, so no gate can "
                "remove such an echo; leave it out"
            )
        offsets = np.unique(frequencies_hz) / array.frequency_hz - 1
        middle = int(np.abs(offsets).argmin())
        side = min(middle, len(offsets) - 1 - middle)
        wanted = ENOUGH_CYCLES / (path - margin)
        side = min(
            side, max(int(np.searchsorted(offsets[middle:] - offsets[middle], wanted / 2)), _LEAST_SIDE)
        )
        steps = np.diff(offsets[middle - side : middle + side + 1])
        advice = _sweep_that_would_do(array.frequency_hz, wanted, path)
        if steps.sum() * (path - margin) < _LEAST_CYCLES:
            span_mhz = steps.sum() * array.frequency_hz / 1e6
            raise InputError(
                f"{name}: the part of the sweep that is centred on the array's frequency spans "
                f"{span_mhz:.4g} MHz, which is too narrow to remove echoes of {echo_path_m:g} m; {advice}"
            )
        if side < _LEAST_SIDE or steps.max() * path * _LEAST_RANGE > 1:
            step_mhz = steps.max() * array.frequency_hz / 1e6
            raise InputError(
                f"{name}: steps of {step_mhz:.4g} MHz are too coarse to remove echoes of {echo_path_m:g} m; "
                f"{advice}"
            )
        if np.ptp(steps) > _UNEVEN * steps.mean():
            raise InputError(f"{name}: a gate needs evenly spaced frequencies; {advice}")
        return cls(2 * side + 1, float(steps.mean()), float(offsets[middle]), path, margin)

    @cached_property
    def offsets(self) -> Reals:
        """The relative frequencies that it takes."""
        return self.middle + self.step * (np.arange(self.count, dtype=float) - self.count // 2)

    @cached_property
    def window(self) -> Reals:
        """Their weights, which sum to 1."""
        from scipy.signal.windows import chebwin

        edge = np.arccosh(1 / np.cos(np.pi * (self.path - self.margin) * self.step))
        attenuation_db = min(20 * np.log10(np.cosh(min((self.count - 1) * edge, 50))), _MOST_DB)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its advice is for spectral analysis
            window = chebwin(self.count, attenuation_db)
        return np.asarray(window / window.sum())

    @property
    def range(self) -> float:
        """The period with which delays repeat."""
        return 1 / self.step

    def taken(self, frequencies_hz: Reals, sweeps: Complexes, frequency_hz: float) -> Complexes:
        """Its own rows of sweeps that are shaped (F, ...)."""
        apart = np.abs(frequencies_hz[:, None] / frequency_hz - 1 - self.offsets)
        return np.asarray(sweeps[apart.argmin(axis=0)])

    def passed(self, delays: Reals) -> Reals:
        """The share of a path that it passes, by that path's delay from the gate's centre."""
        return np.asarray(np.interp(np.abs(delays), *self._response))

    @cached_property
    def _response(self) -> tuple[Reals, Reals]:
        """Delays up to half the range, and the window's transform at each."""
        grid = np.linspace(0, self.range / 2, _OVERSAMPLING * 4 * self.count)
        padded = np.pad(self.window, (0, 2 * (len(grid) - 1) - self.count))
        return grid, np.fft.rfft(np.roll(padded, -(self.count // 2))).real

    def leak(self, offset: float = 0.0) -> float:
        """The most that it passes of an echo, if the direct path is that far from its centre."""
        nearest = max(self.path - max(offset, self.margin), 0)
        return float(
            np.abs(self.passed(np.linspace(nearest, self.range / 2, _OVERSAMPLING * self.count))).max()
        )

    def mean(self, sweeps: Complexes, delays: Reals | float) -> Complexes:
        """The value at the array's frequency of each column, gated about its own delay or a common one."""
        return np.asarray(self.window @ advanced(sweeps, self.offsets, delays))

    def delay(self, sweeps: Complexes, expected: float | None = None) -> float:
        """Of the direct path that some columns share: the peak nearest to an expected one, or the highest."""
        grid, power = delay_profile(sweeps * self.window[:, None], self.step)
        peak = int(power.argmax())
        apart = (grid - (expected or 0) + self.range / 2) % self.range - self.range / 2
        if expected is not None:
            is_peak = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
            is_near = is_peak & (np.abs(apart) < self.path / 2) & (power > _WEAKEST_DIRECT**2 * power[peak])
            peak = int(np.where(is_near, np.abs(apart), np.inf).argmin()) if is_near.any() else peak
        before, top, after = power[np.arange(peak - 1, peak + 2) % len(power)]
        between = (before - after) / (2 * min(before - 2 * top + after, -1e-300))
        return float((expected or 0) + apart[peak] + between * grid[1])


@dataclass(frozen=True, eq=False)
class DirectPath:
    """Its delay to the array's centre, and what each element's own line adds, shaped (N,)."""

    common: float
    own: Reals

    @classmethod
    def found(cls, gate: Gate, sweeps: Complexes, ahead: Reals) -> "DirectPath":
        """From a sweep of each element, with a source that they hear well. `ahead` is from `lead`."""
        aligned = advanced(sweeps, gate.offsets, -ahead)
        common = gate.delay(aligned)
        own = [gate.delay(column[:, None]) - common if column.any() else 0.0 for column in aligned.T]
        return cls(common, (np.array(own) + gate.range / 2) % gate.range - gate.range / 2)

    def gated(self, gate: Gate, sweeps: Complexes, ahead: Reals) -> Complexes:
        """Each element's value.

        The centre's delay is found anew, since it need not be on the table's axis.
        """
        aligned = advanced(sweeps, gate.offsets, self.own - ahead)
        return gate.mean(aligned, gate.delay(aligned, self.common))


def lead(array: Array, angle_deg: Reals | float, elevation_deg: Reals | float = 0.0) -> Reals:
    """By how much each element is nearer to a source than their centre is, shaped (n, N)."""
    toward = Directions.from_degrees(angle_deg, elevation_deg).unit_vectors
    return np.asarray(toward @ (array.positions - array.positions.mean(axis=0)).T)


def advanced(sweeps: Complexes, offsets: Reals, delays: Reals | float) -> Complexes:
    """Columns with a delay taken out of each, and the same values at the array's frequency."""
    return np.asarray(sweeps * np.exp(2j * np.pi * offsets[:, None] * delays))


def delay_profile(windowed: Complexes, step: float) -> tuple[Reals, Reals]:
    """Delays over one period, and the mean power of the columns at each."""
    size = _OVERSAMPLING * len(windowed)
    power = (np.abs(np.fft.ifft(windowed, size, axis=0) * size) ** 2).mean(axis=1)
    return np.arange(size) / (size * step), power


def _sweep_that_would_do(frequency_hz: float, span: float, path: float) -> str:
    points = 2 * max(int(np.ceil(span * path * 2 * _LEAST_RANGE / 2)), 10) + 1
    low, high = frequency_hz * (1 + np.array([-span, span]) / 2) / 1e9
    if low <= 0:
        return "no sweep is wide enough for so short a path, so leave echo_path_m out"
    return (
        f"a span of {span * frequency_hz / 1e6:.4g} MHz would do: sweep {low:.4g} to {high:.4g} GHz "
        f"in {points} points or more, or leave echo_path_m out"
    )
