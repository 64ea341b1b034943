"""From the waves that arrive at the elements to their outputs. Plain gains stay a vector, for speed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._units import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Gains:
    """Each element puts out its own wave alone."""

    values: Complexes

    def outputs(self, waves: Complexes) -> Complexes:
        """M·s for waves shaped (..., N)."""
        return np.asarray(waves * self.values)

    def excitation(self, weights: Complexes) -> Complexes:
        """Mᵀw: the weights as the arriving waves see them."""
        return np.asarray(weights * self.values)

    def magnitudes(self, further: Reals | None = None) -> Reals:
        """|M|, (N, N), or |M| times a further matrix."""
        magnitudes = np.abs(self.values)
        return np.diag(magnitudes) if further is None else magnitudes[:, None] * further


@dataclass(frozen=True, eq=False)
class Coupled:
    """Each element puts out a sum of waves. The methods are those of `Gains`."""

    values: Complexes

    def outputs(self, waves: Complexes) -> Complexes:
        """Waves of single precision come from a search, and are mixed in that precision, for speed."""
        return np.asarray(
            waves @ (self._single if waves.dtype == np.complex64 else self.values).T, dtype=complex
        )

    @cached_property
    def _single(self) -> Complexes:
        return self.values.astype(np.complex64)

    def excitation(self, weights: Complexes) -> Complexes:
        return np.asarray(weights @ self.values)

    def magnitudes(self, further: Reals | None = None) -> Reals:
        magnitudes = np.abs(self.values)
        return magnitudes if further is None else magnitudes @ further


def mixing_of(values: Complexes) -> Gains | Coupled:
    """The kind that suits a vector or a matrix."""
    return Gains(values) if values.ndim == 1 else Coupled(values)
