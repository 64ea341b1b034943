"""The smooth cost that one stage of the augmented Lagrangian minimises, with its gradient.

It is the sum of the loss of gain in nepers; a soft maximum of the minimised levels, against the level at the
stage's start; a quadratic penalty on every other overshoot, shifted by its multiplier; and a penalty that
keeps the flank of a chosen main lobe smooth. A gradient is a row g, with which the cost changes by Re(g·dw).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._request.flank import Flank
from .._units import Complexes, Reals
from . import effort
from .constraints import Constraints
from .problem import Problem

_PENALTY_PER_SHARPNESS = 0.03
"""About thirty samples press on a fixed limit, and together they are then as stiff as the soft maximum."""
_FLANK_PENALTY = 5.0
"""On the mean square of how far the flank's falls stray, in nepers to a lobe."""
_STEEPER_FOR_ROUNDING = 1.25
"""Rounding would turn a flank that only just falls into a lobe."""
_FLANK_FROM = 0.3
"""Of the sidelobe level. Under it a shoulder does no harm, and the beam must be free to narrow."""
_PEAK_ORDER = -8.0
"""A difference beam's gain is that of its lower peak. This mean of the two is a smooth stand-in."""
_NEGLIGIBLE_TERM = 1e-6
"""Of the soft maximum: not worth a gradient."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cost of some weights."""

    cost: float
    gradient: Complexes
    pulls: Reals
    """Each sample's next multiplier, or its share of the soft maximum."""


class Penalty:
    """For a stage that starts from `weights`, whose minimised parts are at `level`.

    `sharpness` is that of the soft maximum, and sets the penalty too. A shaped beam's reference is 1.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: Constraints,
        weights: Complexes,
        level: float,
        multipliers: Reals,
        sharpness: float,
    ) -> None:
        self._model = problem.model
        self._constraints = constraints
        self._multipliers = multipliers
        self._sharpness = sharpness
        self._penalty = _PENALTY_PER_SHARPNESS * sharpness
        self._unit = problem.unit_at(level)
        self._limits = constraints.limits(problem.aims_at(level))
        self._factors = constraints.spread_factors(self._limits)
        self._minimised = problem.minimised[constraints.parts].nonzero()[0]
        self._minimised_limits = self._limits[self._minimised]
        self._order = _PEAK_ORDER if problem.halves else 1.0
        self._loss_weight = 1 / effort.GAIN_PER_LEVEL if problem.minimises else 1.0
        self._is_eirp = problem.is_eirp
        self._covariance = problem.covariance
        # A magnitude has no gradient at zero, so its tip is rounded off, by less as the stages sharpen.
        sidelobe = self._unit * self.gain(weights)
        self._field_tip = (sidelobe / sharpness / 2) ** 2
        self._weight_tip = problem.model.array.live * np.mean(np.abs(weights / sharpness) ** 2) + 1e-300
        flank = problem.main_lobe.flank(weights)
        if flank and problem.is_rough:
            flank = replace(flank, least_falls=_STEEPER_FOR_ROUNDING * flank.least_falls)
        self._flank = flank and _FlankPenalty(flank, weights, sidelobe)

    def gain(self, weights: Complexes) -> float:
        """The modelled response at `steer_deg`, or its mean over the lower mask."""
        constraints = self._constraints
        if constraints.reference is not None:
            return float(abs(constraints.reference_rows[0] @ weights)) + 1e-30
        return self._mean(np.abs(constraints.samples.field(weights)) + 1e-30)[0]

    def held_pull(self, pulls: Reals) -> float:
        """How much cost a small share more on every fixed limit would save, for that share."""
        scales = np.minimum(np.abs(self._limits) / self._unit, 1)
        scales[self._minimised] = 0
        return float(pulls @ scales)

    def __call__(self, weights: Complexes) -> Evaluation:
        constraints = self._constraints
        magnitudes = np.sqrt(weights.real**2 + weights.imag**2 + self._weight_tip)
        part_gradients = self._model.gradients(magnitudes)
        field = constraints.samples.field(weights)
        amplitudes = np.sqrt(field.real**2 + field.imag**2 + self._field_tip)
        levels = constraints.signs * amplitudes + self._factors @ (part_gradients @ magnitudes)

        gradient: Any = 0
        if constraints.reference is None:
            cost, pulls, by_level = self._of_levels(levels)
            gain, by_lower = self._mean(amplitudes)
            by_amplitude = by_level * constraints.signs
            by_amplitude[constraints.lower] -= self._loss_weight * by_lower
        else:
            main = constraints.reference_rows @ weights
            references = np.abs(main) + 1e-30
            levels /= references[constraints.reference_of]
            cost, pulls, by_level = self._of_levels(levels)
            gain = references[0]
            by_amplitude = by_level = by_level / references[constraints.reference_of]
            if isinstance(constraints.reference_of, slice):
                by_reference = np.array([by_level @ levels])
            else:
                by_reference = np.bincount(constraints.reference_of, by_level * levels, len(main))
            by_reference[0] += self._loss_weight / gain
            gradient = -(by_reference * main.conj() / references) @ constraints.reference_rows
        index = by_amplitude.nonzero()[0]
        gradient += constraints.samples.combined((field.conj() * (by_amplitude / amplitudes))[index], index)
        by_magnitude = by_level @ self._factors @ part_gradients

        cost -= self._loss_weight * math.log(gain)
        if self._covariance is not None:
            by_weight = self._covariance @ weights.conj()
            power = (weights @ by_weight).real
            cost += math.log(power) / 2
            gradient += by_weight / power
        elif not self._is_eirp:  # whose ceiling on the weights is among the unknowns
            power = magnitudes @ magnitudes
            cost += self._loss_weight * math.log(power) / 2
            by_magnitude += magnitudes * (self._loss_weight / power)
        gradient += weights.conj() * (by_magnitude / magnitudes)
        if self._flank:
            flank_cost, flank_gradient = self._flank(weights)
            cost += flank_cost
            gradient += flank_gradient
        return Evaluation(cost, gradient, pulls)

    def _of_levels(self, levels: Reals) -> tuple[float, Reals, Reals]:
        """The mask's part of the cost, each sample's pull, and the gradient in the levels."""
        pulls = np.maximum(self._multipliers + (levels - self._limits) * (self._penalty / self._unit), 0)
        pulls[self._minimised] = 0
        cost = float(pulls @ pulls) / (2 * self._penalty)
        by_level = pulls / self._unit
        if len(self._minimised):
            exponents = levels[self._minimised] * (self._sharpness / self._minimised_limits)
            highest = exponents.max()
            terms = np.maximum(np.exp(np.maximum(exponents - highest, -30)) - _NEGLIGIBLE_TERM, 0)
            total = terms.sum()
            cost += (highest + math.log(total)) / self._sharpness
            pulls[self._minimised] = terms = terms / total
            by_level[self._minimised] = terms / self._minimised_limits
        return cost, pulls, by_level

    def _mean(self, amplitudes: Reals) -> tuple[float, Reals]:
        """Over the lower mask, less its shape; and the gradient of its logarithm in the amplitudes there."""
        lower = amplitudes[self._constraints.lower]
        terms = (lower / self._constraints.shape[self._constraints.lower]) ** self._order
        total = terms.sum()
        return float((total / len(terms)) ** (1 / self._order)), terms / (total * lower)


class _FlankPenalty:
    """Holds the fall of each step of the flank within its limits.

    A stage does not sample the inside of the main lobe. Left free there, it would split a high sidelobe off
    the beam, which the next stage would have to undo.
    """

    def __init__(self, flank: Flank, weights: Complexes, sidelobe: float) -> None:
        self._samples = flank.samples
        heights = np.abs(flank.samples.field(weights))[flank.inner].mean(axis=0)
        high = heights > _FLANK_FROM * sidelobe
        self._inner = flank.inner[:, high]
        self._outer = self._inner + 1
        self._ends = np.append(self._inner, self._outer)
        self._highest = np.exp(-flank.least_falls * flank.lengths)[high]
        self._lowest = np.exp(-flank.most_falls * flank.lengths)[high]
        self._scale = (_FLANK_PENALTY / max(high.sum(), 1)) ** 0.5 / ((heights + sidelobe) * flank.lengths)[
            high
        ]

    def __call__(self, weights: Complexes) -> tuple[float, Complexes | float]:
        field = self._samples.field(weights)
        heights = np.abs(field) + 1e-30
        inner = heights[self._inner].sum(axis=0) / 2
        outer = heights[self._outer].sum(axis=0) / 2
        ratios = np.minimum(np.maximum(outer / inner, self._lowest), self._highest)
        strays = (outer - ratios * inner) * self._scale
        if (cost := float(strays @ strays) / 2) < 1e-14:
            return 0.0, 0.0
        by_outer = strays * self._scale / 2
        by_inner = -by_outer * ratios
        by_height = np.bincount(
            self._ends, np.concatenate([by_inner, by_inner, by_outer, by_outer]), len(heights)
        )
        index = by_height.nonzero()[0]
        return cost, self._samples.combined((field.conj() * (by_height / heights))[index], index)
