"""Constraint samples: the mask at fixed directions.

Each sample belongs to a *part* of the mask: the general level, a region, a ripple or null, the limit on the
pointing loss, or the lower mask. With F the field and s the spread there, and R the reference, its *level* is

    (|F| + s) / R  for an upper limit,    |F| / R  for the pointing,    −(|F| − s) / R  for the lower mask,

and its *overshoot* is that less its limit, which is negative for the lower mask. The mask holds where no
overshoot is positive. A pencil beam's reference is its least response at `steer_deg`, at the sample's own
frequency, or for the pointing its modelled response. A shaped beam's is the weakest point of its lower mask.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.response import Model, Samples
from .._units import Complexes, Integers, Reals

GENERAL = 0
POINTING = -2
LOWER = -1
"""Places in a table of the parts' levels. The regions, and then the ripples or the null, follow the first."""

_LEAST_REFERENCE = 1e-3
"""As a share of the modelled one. It keeps levels finite where errors could cancel the beam."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """`shape` is each sample's factor on the level of its part."""

    samples: Samples
    parts: Integers
    shape: Reals
    reference: Samples | None
    """A pencil beam's steering direction: at the array's own frequency, and then at those of a band."""
    reference_of: Integers | slice
    """Each sample's row there. With one row it is a slice, which broadcasts."""

    def __len__(self) -> int:
        return len(self.parts)

    @property
    def points(self) -> Reals:
        """Their coordinates, (n, 3)."""
        return self.samples.directions.coordinates

    @cached_property
    def signs(self) -> Reals:
        """−1 on the lower mask, and otherwise 1."""
        return np.where(self.parts == LOWER, -1.0, 1.0)

    @cached_property
    def is_uncertain(self) -> Reals:
        """1 where the errors count, and 0 for the pointing."""
        return np.where(self.parts == POINTING, 0.0, 1.0)

    @cached_property
    def lower(self) -> Integers:
        """The samples of the lower mask."""
        return np.flatnonzero(self.parts == LOWER)

    @cached_property
    def reference_rows(self) -> Complexes:
        """The response in each row of `reference`."""
        assert self.reference is not None
        return self.reference.rows()

    def on(self, model: Model) -> "Constraints":
        """The same samples, with other errors."""
        reference = self.reference and self.reference.on(model)
        return Constraints(self.samples.on(model), self.parts, self.shape, reference, self.reference_of)

    def limits(self, part_levels: Reals) -> Reals:
        """Each sample's limit, from a table of the parts' levels."""
        return np.asarray(part_levels[self.parts] * self.shape)

    def levels(self, weights: Complexes, inactive: np.ndarray | None = None) -> Reals:
        """Each sample's level; −∞ for those that are marked inactive."""
        parts = self.samples.model.parts(weights)
        spread = self.samples.factors @ parts * self.is_uncertain
        magnitudes = np.abs(self.samples.field(weights))
        if self.reference is None:
            worst = self.signs * magnitudes + spread
            if inactive is not None:
                worst[inactive] = -np.inf
            return np.asarray(worst / max(self.weakest(worst), _LEAST_REFERENCE * magnitudes.max(), 1e-30))
        modelled = np.abs(self.reference_rows @ weights) + 1e-30
        loss = np.minimum(self.reference.factors @ parts, (1 - _LEAST_REFERENCE) * modelled)
        reference = modelled[self.reference_of] - self.is_uncertain * loss[self.reference_of]
        levels = (magnitudes + spread) / reference
        if inactive is not None:
            levels[inactive] = -np.inf
        return np.asarray(levels)

    def weakest(self, worst: Reals) -> float:
        """A shaped beam's reference, from the samples' levels before they are divided by it."""
        return -float((worst[self.lower] / self.shape[self.lower]).max())

    def spread_factors(self, limits: Reals) -> Reals:
        """Factors on the parts of the spread, (n, parts), with which the overshoot has a simpler form.

        It then has the sign of (±|F| + factors·parts) / R − limit, with R free of errors. So a pencil beam's
        constraints are convex, since the errors at `steer_deg` have moved to the other side.
        """
        factors = self.samples.factors
        if self.reference is not None:
            factors = factors + limits[:, None] * self.reference.factors[self.reference_of]
        return np.asarray(factors * self.is_uncertain[:, None])
