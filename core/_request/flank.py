"""The flank of a main beam, as steps outward along which it has to keep falling."""

from dataclasses import dataclass

from .._model.response import Samples
from .._units import Integers, Reals


@dataclass(frozen=True, eq=False)
class Flank:
    """Each step runs from a pair of some samples to the pair of the next ones, and falls as their sums do."""

    samples: Samples
    inner: Integers
    """Shaped (2, steps). A step on one ray has the same sample twice."""
    lengths: Reals
    """In lobes."""
    least_falls: Reals
    """In nepers to a lobe. A flank that falls this fast is well clear of being taken for a shoulder."""
    most_falls: Reals
    """One that falls no faster does not make the rest of the flank look like one."""
