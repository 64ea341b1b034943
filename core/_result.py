"""What synthesis returns."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

from ._certificate import Certificate
from ._states import Codes, Setting
from ._units import Complexes, to_pairs

Cause: TypeAlias = Literal["uncertainty", "aperture", "grating lobe", "resolution", "method"]


@dataclass(frozen=True)
class Shortfall:
    """Why a mask was not met. Raising every stricter level to `reachable_db` makes one that is."""

    cause: Cause
    reachable_db: float
    message: str


@dataclass(frozen=True, eq=False)
class Result:
    """Weights as the device applies them, its codes if it has any, and their certificate."""

    weights: Complexes
    codes: Codes | None
    certificate: Certificate
    convergence_db: tuple[float, ...] = ()
    """How far the continuous design was over the mask, at each step or round."""
    shortfall: Shortfall | None = None

    @property
    def setting(self) -> Setting:
        """What to write to the device."""
        return self.weights if self.codes is None else self.codes

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or msgpack."""
        return {
            "weights": to_pairs(self.weights),
            "codes": None if self.codes is None else self.codes.to_dict(),
            "certificate": self.certificate.to_dict(),
            "convergence_db": [round(value, 4) for value in self.convergence_db],
            "shortfall": None if self.shortfall is None else asdict(self.shortfall),
        }
