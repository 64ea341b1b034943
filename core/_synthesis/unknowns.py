"""The real unknowns in which a stage of the augmented Lagrangian moves the weights."""

import math
from typing import Protocol

import numpy as np

from .._units import Complexes, Reals
from .problem import Problem

_FIRST_STEP = 0.1
"""L-BFGS begins with a step of unit length, which has to be a small one."""
_MASK_STIFFNESS = 10.0
"""About what the mask's curvature is to that of the gain, for a change of the pattern as large as a
sidelobe."""


class Unknowns(Protocol):
    """About the weights at which one stage starts."""

    first: Reals
    bounds: Reals | None
    """The lowest and highest value of each, (2, n)."""

    def weights(self, values: Reals) -> Complexes:
        """What some values stand for."""

    def cost(
        self, values: Reals, weights: Complexes, cost: float, gradient: Complexes
    ) -> tuple[float, Reals]:
        """From a cost and its gradient in the weights, those in the unknowns."""


def preconditioner(problem: Problem, weights: Complexes, unit: float) -> Complexes:
    """A basis in which the cost's Hessian is about the identity, for sidelobes of `unit`.

    Without it, the few directions that only reshape the main beam are thousands of times softer than the
    rest.
    """
    from scipy.linalg import cholesky
    from scipy.linalg.lapack import ztrtri

    gain = np.abs(problem.nodes.samples.field(weights)).max() / np.linalg.norm(weights)
    of_power = np.eye(len(weights)) if problem.covariance is None else problem.covariance.conj()
    hessian = problem.gram * (_MASK_STIFFNESS / (gain * unit) ** 2) + of_power
    return np.asarray(ztrtri(cholesky(hessian, check_finite=False))[0] * problem.model.array.live[:, None])


class Cartesian:
    """For weights of any magnitude: their change, in a preconditioner's basis."""

    bounds: Reals | None = None

    def __init__(self, start: Complexes, basis: Complexes) -> None:
        self._start = start
        self._basis = basis * (_FIRST_STEP * np.linalg.norm(start))
        self.first: Reals = np.zeros(2 * len(start))

    def weights(self, values: Reals) -> Complexes:
        return np.asarray(self._start + self._basis @ values.view(complex))

    def cost(
        self, values: Reals, weights: Complexes, cost: float, gradient: Complexes
    ) -> tuple[float, Reals]:
        return cost, (gradient @ self._basis).conj().view(float)


class Polar:
    """For a limited range, or an objective of EIRP: magnitudes up to a ceiling, phases, and the
    ceiling's log."""

    def __init__(self, problem: Problem, start: Complexes) -> None:
        self._live = problem.model.array.live
        self._is_eirp = problem.is_eirp
        self._ceiling = float(np.abs(start).max())
        count = len(start)
        # A pencil beam's levels do not depend on its scale, so its ceiling stays as it is.
        self._ceiling_step = count**-0.5 if problem.target.is_shaped else 0.0
        magnitudes = np.maximum(np.abs(start) / self._ceiling, problem.least_weight)
        self.first: Reals = np.concatenate([magnitudes, np.angle(start), [0.0]]) / _FIRST_STEP
        bounds = np.tile([[-np.inf], [np.inf]], len(self.first))
        bounds[:, :count] = [[problem.least_weight / _FIRST_STEP], [1 / _FIRST_STEP]]
        self.bounds: Reals | None = bounds

    def weights(self, values: Reals) -> Complexes:
        return np.asarray(values[: len(self._live)] * self._phasors(values))

    def cost(
        self, values: Reals, weights: Complexes, cost: float, gradient: Complexes
    ) -> tuple[float, Reals]:
        by_log = gradient * weights
        by_ceiling = (by_log.real.sum() + self._is_eirp) * self._ceiling_step * _FIRST_STEP
        cost += self._is_eirp * self._ceiling_step * _FIRST_STEP * values[-1]
        by_magnitude = (gradient * self._phasors(values)).real
        return cost, np.concatenate([by_magnitude, -_FIRST_STEP * by_log.imag, [by_ceiling]])

    def _phasors(self, values: Reals) -> Complexes:
        """Each weight, for a unit of its magnitude's unknown."""
        ceiling = self._ceiling * math.exp(min(self._ceiling_step * _FIRST_STEP * values[-1], 50))
        phases = _FIRST_STEP * values[len(self._live) : -1]
        return np.asarray(np.exp(1j * phases) * (self._live * (ceiling * _FIRST_STEP)))
