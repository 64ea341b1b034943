"""The worst-case response of an uncertain array, evaluated quickly at many points.

With the true array b = D·M·(I + E)·P·s + Δ (gain errors D, mixing M, coupling E, position errors P),

    |wᵀb| ≤ |wᵀa| + spread,    spread = factors(point) · slopes(|w|) · |w|.

The spread sums four terms: per-element tolerances, position errors, the stated ball and the
measured ellipsoid. It is convex in w and grows in proportion to it, which the solver relies on.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ._array import Array, unit_vectors
from ._errors import InputError
from ._uncertainty import Uncertainty
from ._units import Complexes, Integers, Reals

PHASOR_ERROR = 1e-6
"""The most that `_phasors` is off; the proof adds it to every bound."""
_CHUNK = 1 << 15
_LATTICE_FROM = 36


def _phasors(wavevectors: Reals, positions: Reals) -> Complexes:
    """exp(j·2π·k·r). Whole turns come off in double precision; the trigonometry is single, for speed."""
    result = np.empty((len(wavevectors), len(positions)), dtype=np.complex64)
    rows = max(1, _CHUNK // len(positions))
    for start in range(0, len(result), rows):
        turns = wavevectors[start : start + rows] @ positions.T
        turns -= np.rint(turns)
        angles = (turns * (2 * np.pi)).astype(np.float32)
        result.real[start : start + rows] = np.cos(angles)
        result.imag[start : start + rows] = np.sin(angles)
    return result


class Model:
    """An array and its uncertainty, with everything that depends on neither weights nor angle worked out."""

    def __init__(self, array: Array, uncertainty: Uncertainty) -> None:
        self.array, self.uncertainty = array, uncertainty
        # Only the magnitude of a response matters, and it bends least about the array's centre.
        self.positions = array.positions - array.positions.mean(axis=0)
        self.position_error = uncertainty.position_wavelengths or 0.0
        self.epsilon = uncertainty.epsilon or 0.0
        self.tilted = len(array.facing) > 1
        residual, count = uncertainty.residual, len(array)
        self._fixed_slopes = np.zeros((2 * len(array.facing) + 2, count))
        self.radius = None if residual.radius is None else residual.radius * array.live
        stated = (uncertainty.gain_phase_delta, self.position_error, array.pattern.misfit)
        measured = (residual.tolerance, residual.stray, uncertainty.coupling_limits(array))
        if any(stated) or any(term is not None for term in measured):
            self._set_tolerances()

    def _set_tolerances(self) -> None:
        array, residual = self.array, self.uncertainty.residual
        mixing = np.abs(array.live_mixing)
        known = np.diag(mixing) if mixing.ndim == 1 else mixing
        growth = np.full(len(array), 1 + self.uncertainty.gain_phase_delta)
        if residual.tolerance is not None:
            growth *= 1 + residual.tolerance
        coupling = self.uncertainty.coupling_limits(array)
        largest = known.copy()
        if coupling is not None:
            largest += mixing[:, None] * coupling if mixing.ndim == 1 else known @ coupling
        largest *= growth[:, None]
        if residual.stray is not None:
            largest += np.diag(residual.stray)
        terms = np.stack([(largest - known).T, largest.T])
        self._fixed_slopes[:-2] = np.concatenate(terms) if self.tilted else terms.sum(axis=1)
        reach = largest.sum(axis=1) * (1 + 3 * np.pi * self.position_error)
        if self.tilted:
            self._fixed_slopes[-2] = array.pattern.misfit * reach
        if self.radius is not None:
            # A measured gain error multiplies the other errors too.
            self.radius = self.radius * reach / np.maximum(known.sum(axis=1), 1e-300)

    @cached_property
    def lattice(self) -> tuple[Reals, Reals, Integers] | None:
        """Positions as sums of a column and a row, and each element's cell, where that saves work."""
        if len(self.array) < _LATTICE_FROM or self.tilted or not self.array.is_planar:
            return None
        columns, column = np.unique(self.positions * [1, 0, 1], axis=0, return_inverse=True)
        heights, row = np.unique(self.positions[:, 1], return_inverse=True)
        if len(columns) * len(heights) > 2 * len(self.array):
            return None
        return columns, heights[:, None] * [0.0, 1.0, 0.0], column.ravel() * len(heights) + row

    def excitation(self, weights: Complexes) -> Complexes:
        """Mᵀw: the weights as the arriving waves see them."""
        mixing = self.array.live_mixing
        return np.asarray(weights * mixing if mixing.ndim == 1 else weights @ mixing)

    def slopes(self, sizes: Reals) -> Reals:
        """The gradient of each term of the spread in the weights' magnitudes, (terms, N)."""
        slopes = self._fixed_slopes.copy()
        if self.epsilon:
            slopes[-2] += sizes * (self.epsilon / (float(sizes @ sizes) ** 0.5 + 1e-300))
        if self.radius is not None:
            scaled = sizes * self.radius
            slopes[-1] = scaled * self.radius / (float(scaled @ scaled) ** 0.5 + 1e-300)
        return slopes

    def terms(self, weights: Complexes) -> Reals:
        """The size of each term of the spread."""
        sizes = np.abs(weights)
        return np.asarray(self.slopes(sizes) @ sizes)

    def level_factor(self, steer: Reals) -> float:
        """The most that the pattern shared by all elements can add to a level."""
        level, misfit = self.uncertainty.residual.level, self.array.pattern.misfit
        if self.tilted or not misfit:
            return level
        peak = float(Samples(self, steer[None]).pattern[0, 0])
        if peak <= misfit:
            raise InputError("the element pattern is too weak or too rough in the steering direction")
        return level * peak / (peak - misfit)

    def aperture(self) -> Reals:
        """How many lobes can fit in one unit of azimuth, elevation and frequency ratio."""
        x, y, z = np.ptp(self.positions, axis=0)
        return np.array([np.hypot(x, z), max(x, y, z), np.hypot(x, y)])


class Samples:
    """A model at fixed points, (n, 3). `exact` sums in double precision, as the proof needs."""

    def __init__(self, model: Model, points: Reals, exact: bool = False) -> None:
        self.model, self.points = model, points
        self._type: Any = np.complex128 if exact else np.complex64
        array = model.array
        toward = unit_vectors(points[:, 0], points[:, 1])
        self._wavevectors = toward * points[:, 2:]
        self.pattern = array.pattern.values(toward, points[:, 0], array.facing)
        size, width = np.abs(self.pattern), len(array.facing)
        self.factors = np.zeros((len(points), 2 * width + 2))
        self.factors[:, :width] = size
        if model.position_error:
            along = np.abs(self._wavevectors[:, :1]) if array.is_line else points[:, 2:]
            self.factors[:, width:-2] = size * 2 * np.sin(np.pi * model.position_error * along)
        self.factors[:, -2] = 1
        if model.radius is not None:
            self.factors[:, -1] = size.max(axis=1)
            if (profile := model.uncertainty.residual.profile) is not None:
                self.factors[:, -1] *= np.interp(np.degrees(points[:, 0]), *profile)

    @cached_property
    def _waves(self) -> Complexes:
        waves = _phasors(self._wavevectors, self.model.positions).astype(self._type, copy=False)
        if self.model.array.pattern.name != "isotropic":
            waves *= self.pattern
        return waves

    @cached_property
    def _lattice_waves(self) -> list[Complexes]:
        assert self.model.lattice is not None
        parts = self.model.lattice[:2]
        return [_phasors(self._wavevectors, part).astype(self._type, copy=False) for part in parts]

    def rows(self, index: Integers | slice = slice(None)) -> Complexes:
        """The modelled response a at some of the points, (n, N)."""
        if self.model.lattice is None:
            return self.model.array.mix(self._waves[index])
        waves = _phasors(self._wavevectors[index], self.model.positions)
        return self.model.array.mix(waves * self.pattern[index])

    def field(self, weights: Complexes) -> Complexes:
        """wᵀa at every point."""
        excitation = self.model.excitation(weights).astype(self._type)
        if self.model.lattice is None:
            return np.asarray(self._waves @ excitation)
        across, up = self._lattice_waves
        cells = np.zeros(across.shape[1] * up.shape[1], dtype=self._type)
        cells[self.model.lattice[2]] = excitation
        rows = across @ cells.reshape(across.shape[1], -1)
        return np.asarray(np.einsum("pr,pr->p", rows, up) * self.pattern[:, 0])

    def spread(self, weights: Complexes) -> Reals:
        """The most that errors can add to, or take from, |wᵀa| at every point."""
        return np.asarray(self.factors @ self.model.terms(weights))

    def upper(self, weights: Complexes) -> Reals:
        """The largest |wᵀb| at every point."""
        return np.asarray(np.abs(self.field(weights)) + self.spread(weights))

    def epsilon(self) -> Reals:
        """The paper's ε: the radius of a ball that holds every error at each point."""
        model = self.model
        ball = np.linalg.norm(self.factors @ model.slopes(np.zeros(len(model.array))), axis=1) + model.epsilon
        return np.asarray(ball if model.radius is None else ball + self.factors[:, -1] * model.radius.max())

    def least_epsilon(self) -> Reals:
        """At each point, a spread that no weights of unit length on the live elements stay under."""
        model = self.model
        radius = 0.0 if model.radius is None else model.radius[model.array.live].min()
        return np.asarray(model.epsilon + self.factors[:, -1] * radius)


def steer_samples(model: Model, steer: Reals, frequencies: Any = 1.0, exact: bool = False) -> Samples:
    """The steering direction at each frequency ratio."""
    points = np.empty((np.size(frequencies), 3))
    points[:] = steer
    points[:, 2] = frequencies
    return Samples(model, points, exact)
