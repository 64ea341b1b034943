"""A manifold whose elements' gains change with frequency."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import Box
from .._geometry.directions import FREQUENCY, Directions
from .._geometry.dispersion import Dispersion
from .._units import Complexes, Integers
from .lattice import manifold_of
from .manifold import PHASOR_ERROR, FieldLimits, PlaneWaves, Response


class Dispersive:
    """The field is Σₖ xᵏ·(w ∘ cₖ)ᵀa, with x = f/f₀ − 1 and cₖ the dispersion's coefficients."""

    def __init__(self, array: Array, dispersion: Dispersion) -> None:
        self._plain = manifold_of(array)
        self._dispersion = dispersion
        self._magnitudes = PlaneWaves(replace(array, mixing=np.abs(array.live_mixing) + 0j))
        self.lobes_per_unit = self._plain.lobes_per_unit + np.array(
            [0, 0, dispersion.largest(1).max() / np.pi]
        )
        self.entries_per_direction = self._plain.entries_per_direction + len(dispersion.coefficients)

    def at(self, directions: Directions, exact: bool = False) -> Response:
        return _Response(self._plain.at(directions, exact), self._dispersion, directions)

    def limits(self, weights: Complexes, top_frequency: float) -> FieldLimits:
        """By the product rule, with no credit for waves that cancel."""
        own, first, second = (
            self._magnitudes.limits(np.abs(weights) * self._dispersion.largest(order) + 0j, top_frequency)
            for order in range(3)
        )
        per_rounding = 1 / (2 * PHASOR_ERROR)
        curvature = own.curvature.copy()
        curvature[FREQUENCY] += 2 * first.frequency_gradient + second.rounding * per_rounding
        return FieldLimits(curvature, own.frequency_gradient + first.rounding * per_rounding, own.rounding)

    def require_domain(self, sector: Box, steer: Directions) -> None:
        self._plain.require_domain(sector, steer)
        low, high = self._dispersion.span
        offsets = sector.limits[FREQUENCY] - 1
        if offsets[0] < low - 1e-9 or offsets[1] > high + 1e-9:
            raise InputError("band_hz reaches beyond the band for which the calibration was applied")

    def fingerprint(self) -> str:
        return self._plain.fingerprint()


class _Response:
    def __init__(self, plain: Response, dispersion: Dispersion, directions: Directions) -> None:
        self._plain = plain
        self._terms = dispersion.coefficients
        self._powers = (directions.frequency_ratio[:, None] - 1) ** np.arange(len(self._terms))
        self.wavevectors = plain.wavevectors
        self.element_pattern = plain.element_pattern

    def rows(self, index: Integers | slice = slice(None)) -> Complexes:
        return np.asarray(self._plain.rows(index) * (self._powers[index] @ self._terms))

    def field(self, weights: Complexes) -> Complexes:
        parts = zip(self._powers.T, self._terms, strict=True)
        return np.asarray(sum(power * self._plain.field(weights * term) for power, term in parts))

    def array_factor(self, weights: Complexes) -> Complexes:
        parts = zip(self._powers.T, self._terms, strict=True)
        return np.asarray(sum(power * self._plain.array_factor(weights * term) for power, term in parts))

    def combined(self, shares: Complexes, index: Integers) -> Complexes:
        parts = zip(self._powers[index].T, self._terms, strict=True)
        return np.asarray(sum(term * self._plain.combined(shares * power, index) for power, term in parts))
