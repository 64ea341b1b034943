"""What beamctl's other packages share with the core. It is no part of the public interface."""

from ._array import unit_vectors
from ._pattern import element_tolerances
from ._uncertainty import Residual
from ._units import (
    SPEED_OF_LIGHT,
    Angle,
    Complexes,
    Integers,
    Progress,
    Reals,
    Span,
    from_db,
    from_pairs,
    no_progress,
    require_range,
    to_db,
    to_pairs,
)

__all__ = [
    "SPEED_OF_LIGHT",
    "Angle",
    "Complexes",
    "Integers",
    "Progress",
    "Reals",
    "Residual",
    "Span",
    "element_tolerances",
    "from_db",
    "from_pairs",
    "no_progress",
    "require_range",
    "to_db",
    "to_pairs",
    "unit_vectors",
]
