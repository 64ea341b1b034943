"""What synthesis returns."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias

from .._request.states import Codes, Setting
from .._units import Complexes, to_pairs
from .certificate import Certificate

Cause: TypeAlias = Literal[
    "uncertainty", "aperture", "grating lobe", "resolution", "method", "pointing", "taper"
]
"""What keeps a mask from being met."""

MUCH_GAIN_DB = 3.0
"""A level that costs half the gain is worth a word."""


@dataclass(frozen=True)
class Shortfall:
    """Why a mask was not met.

    Args:
        cause: The first thing whose removal would let it be met.
        reachable_db: Raise every stricter level to this, in dB, and the mask is met.
        message: Both, with the remedy, in one line.
        probable_db: If errors are the cause, about the level that `probability = 0.99` would allow, in dB.
    """

    cause: Cause
    reachable_db: float
    message: str
    probable_db: float | None = None


@dataclass(frozen=True)
class Prospects:
    """What would lower a level that was found by a search: "best", or a shortfall's.

    Args:
        wider_lobe_db: About how many dB a wider main lobe would win.
        halved_errors_db: How many dB these same weights would win if every error bound were halved.
        message: Both, in one line.
        cost: If the level costs more than half the gain: how much, and a higher level that would cost far
            less.
    """

    wider_lobe_db: float
    halved_errors_db: float
    message: str
    cost: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Weights and their certificate.

    Args:
        weights: The complex weights as the device applies them, shaped (N,).
        codes: The codes that select them; None if the device is continuous.
        certificate: What is proven of them.
        convergence_db: How far the continuous design was over the mask at each step, in dB.
        shortfall: Why the mask was not met, if synthesis could not meet it.
        prospects: What would lower the level, if it was found by a search.
        gap_db: What the certified level is over the expected one for, in dB by cause, the largest first.
    """

    weights: Complexes
    codes: Codes | None
    certificate: Certificate
    convergence_db: tuple[float, ...] = ()
    shortfall: Shortfall | None = None
    prospects: Prospects | None = None
    gap_db: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        c = self.certificate
        kind = "weights" if self.codes is None else "codes"
        share = "in the worst case" if c.probability is None else f"for {100 * c.probability:.6g} % of arrays"
        remarks = [self.shortfall.message, *self.warnings] if self.shortfall else self.warnings
        why = "".join(f"; {remark}" for remark in remarks)
        return (
            f"<Result: {'met' if c.met else 'NOT MET'}, {len(self.weights)} {kind} toward {c.steer_deg}°, "
            f"sidelobes {c.peak_sidelobe_db:.2f} dB {share}, margin {c.margin_db:+.2f} dB"
            f"{'' if c.complete else ', incomplete'}{why}>"
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a verdict of met does not tell: an envelope that the main lobe breaks, and a costly level."""
        certificate = self.certificate
        found = []
        if certificate.envelope and (excess_db := certificate.envelope_excess_db or 0) > 0:
            first_deg = certificate.envelope.points[0][0]
            found.append(
                f"the beam is up to {excess_db:.2f} dB over the envelope from {first_deg:g}° on, "
                "main lobe included; a regulator would ask for that much back-off"
            )
        is_pencil = certificate.shape == "pencil" and not certificate.cover
        if self.prospects and self.prospects.cost:
            found.append(self.prospects.cost)
        elif is_pencil and self.convergence_db and certificate.gain_loss_db > MUCH_GAIN_DB:
            found.append(f"this mask costs {certificate.gain_loss_db:.1f} dB of gain against matched weights")
        return tuple(found)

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
            "prospects": None if self.prospects is None else asdict(self.prospects),
            "gap_db": dict(self.gap_db),
        }
