"""How each element's gain changes across a band."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from .._units import Complexes, Reals

_MOST_TERMS = 6
_NODES = 513
_BETWEEN_NODES = 1.001
"""A polynomial of this degree exceeds its largest sample by less."""


@dataclass(frozen=True, eq=False)
class Dispersion:
    """A factor on each element's output: a polynomial in f/f₀ − 1, which is 1 at the array's frequency f₀.

    Args:
        coefficients: From the constant upward, shaped (terms, N).
        span: The lowest and highest f/f₀ − 1 at which it is used.
    """

    coefficients: Complexes
    span: tuple[float, float]

    @classmethod
    def through(cls, ratios: Reals, factors: Complexes) -> "Dispersion":
        """The polynomial that fits best. It ends at the first term that no longer helps.

        Args:
            ratios: f/f₀, shaped (F,).
            factors: Each element's factor there, shaped (F, N).
        """
        offsets = ratios - 1
        fits = []
        reach = max(float(np.abs(offsets).max()), 1e-12)
        for terms in range(2, _MOST_TERMS + 1):
            powers = np.arange(1, terms)
            basis = (offsets[:, None] / reach) ** powers
            fit = np.linalg.lstsq(basis, factors - 1, rcond=None)[0]
            misfit = np.abs(basis @ fit + 1 - factors).max(axis=0).mean()
            fits.append((misfit + 2e-4 * terms, fit / reach ** powers[:, None]))
        best = min(fits, key=lambda found: found[0])[1]
        span = min(float(offsets.min()), 0.0), max(float(offsets.max()), 0.0)
        return cls(np.vstack([np.ones(factors.shape[1]), best]), span)

    def at(self, ratios: Reals) -> Complexes:
        """The factors, shaped (n, N).

        Args:
            ratios: f/f₀, shaped (n,).
        """
        return np.asarray(polynomial.polyval(ratios - 1, self.coefficients).T)

    def largest(self, derivative: int = 0) -> Reals:
        """A bound on each element's factor within the span, or on a derivative of it, shaped (N,).

        Args:
            derivative: Its order, in f/f₀.
        """
        values = polynomial.polyval(
            np.linspace(*self.span, _NODES), polynomial.polyder(self.coefficients, derivative)
        )
        return np.asarray(_BETWEEN_NODES * np.abs(values).max(axis=1))
