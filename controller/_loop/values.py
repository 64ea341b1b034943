"""The loop's frozen values. They become dictionaries only in the store and in replies."""

import hashlib
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime
from enum import StrEnum
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from beamctl.calibration import MeasuredField, Notch
from beamctl.core import (
    Beam,
    Certificate,
    Codes,
    InfeasibleError,
    InputError,
    Prospects,
    Result,
    Shortfall,
    Template,
    Uncertainty,
    from_pairs,
)

from .._schema.sections import Request
from .caller import Caller

_CERTIFICATE = TypeAdapter(Certificate)
_NOTCHES = TypeAdapter(tuple[Notch, ...])
_STORED = "the stored codes have not been proven again"
_OFFER_NEAREST = "; --allow-unmet gives the beam that is expected to come nearest, which `refine` can improve"
_OFFER_ANYWAY = "; --allow-unmet takes them as they are"


def timestamp() -> str:
    """Now, in UTC."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False)
class Evidence:
    """The measurement behind a measured certificate."""

    field: MeasuredField
    time: str
    outweighs: tuple[float, ...]
    """The times of the doubts about the antenna and the states that stood then. It does not rest on those."""
    uncertainty: Uncertainty | None = None
    """The bounds that it gives; None until they have been worked out."""

    def to_dict(self) -> dict[str, Any]:
        """For the store and the beam file."""
        return self.field.to_dict() | {"time": self.time, "outweighs": list(self.outweighs)}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Evidence":
        """The inverse of `to_dict`."""
        return cls(MeasuredField.from_dict(plain), str(plain["time"]), tuple(map(float, plain["outweighs"])))


@dataclass(frozen=True, eq=False)
class Plan:
    """The answer to a request. `basis` names the calibration and configuration behind its certificate."""

    request: Request
    result: Result
    calibration_id: int | None
    basis: str
    unproven: str | None = None
    """Why its certificate is not to be believed. A stored one may be the work of an older prover."""
    hint: str = ""
    """For the end of its refusal."""
    evidence: Evidence | None = None
    notes: tuple[str, ...] = ()
    template: Template | None = None
    """From which its next step is made. It is not stored."""
    nulls: tuple[Notch, ...] = ()
    idle_nulls: tuple[Notch, ...] = ()
    """Those that it has no room for now, but its next step may. They are not stored."""

    @property
    def certificate(self) -> Certificate:
        """That of its result."""
        return self.result.certificate

    @cached_property
    def fingerprint(self) -> str:
        """Names its weights, and the certificate's basis and level."""
        claim = f"{self.basis} {self.certificate.peak_sidelobe_db:.2f} {self.certificate.sector_deg}"
        return hashlib.sha256(claim.encode() + self.result.weights.round(9).tobytes()).hexdigest()[:16]

    def beam_to_prove(self) -> Beam:
        """Its certificate's mask, with the sector and the probability as they were asked for."""
        asked = self.request
        return replace(self.certificate.beam(), sector_deg=asked.sector_deg, probability=asked.probability)

    def beam_to_keep(self) -> Beam:
        """The same for other weights, which get a main lobe of their own unless the operator gave one."""
        asked = self.request.beam()
        return replace(self.beam_to_prove(), mainlobe_deg=asked.mainlobe_deg, cover=asked.cover)

    def require_met(self, what: str = "these weights") -> None:
        """Refuse it if it does not meet its mask, unless its request allows that."""
        certificate = self.certificate
        shortfall = self.result.shortfall
        if self.unproven is not None:
            raise InputError(self.unproven)
        if not (certificate.met or self.request.allow_unmet):
            over = (
                f"the mask is not met by {what}: the certified level is {-certificate.margin_db:.2f} dB over "
                f"it at {certificate.worst_angle_deg}°"
            )
            most_db = 1e3 if certificate.max_taper_db is None else certificate.max_taper_db + 1e-6
            if certificate.margin_db >= 0 and (certificate.taper_db or 0) > most_db:
                over = f"the taper of {what} is {certificate.taper_db:.2f} dB, which is over max_taper_db"
            elif certificate.margin_db >= 0:
                over = (
                    f"the pointing loss of {what} is over its limit: the peak, at {certificate.peak_deg}°, "
                    f"is {certificate.pointing_loss_db:.2f} dB above the response at steer_deg"
                )
            offer = _OFFER_NEAREST if self.request.is_synthesised else _OFFER_ANYWAY
            raise InfeasibleError(
                (shortfall.message if shortfall else over + self.hint) + offer, self.to_dict()
            )

    def to_dict(self) -> dict[str, Any]:
        """What the protocol calls a result."""
        return dict(self._plain)

    def record(self) -> dict[str, Any]:
        """What is stored and exported. The measured points are too many for every `status`."""
        return self.to_dict() | ({"evidence": self.evidence.to_dict()} if self.evidence else {})

    @cached_property
    def _plain(self) -> dict[str, Any]:
        """Kept, since every `status` shows it."""
        notes = [f"these weights miss the mask{self.hint}"] if self.hint else []
        if self.request.allow_unmet and self.result.shortfall:
            notes.append(f"this beam is expected to come nearest, but {self.result.shortfall.message}")
        notes += self.notes + self.result.warnings
        origin: dict[str, Any] = {"calibration_id": self.calibration_id, "basis": self.basis}
        origin |= {"measured_at": self.evidence and self.evidence.time}
        origin |= {"nulls": [asdict(notch) for notch in self.nulls]}
        return (
            self.result.to_dict() | origin | {"request": self.request.model_dump(mode="json"), "notes": notes}
        )

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Plan":
        """The inverse of `record`."""
        result = Result(
            from_pairs(plain["weights"]),
            plain["codes"] and Codes.from_dict(plain["codes"]),
            _CERTIFICATE.validate_python(plain["certificate"]),
            tuple(plain["convergence_db"]),
            plain["shortfall"] and Shortfall(**plain["shortfall"]),
            Prospects(**plain["prospects"]) if plain.get("prospects") else None,
            dict(plain.get("gap_db") or {}),
        )
        request = Request.model_validate(plain["request"])
        evidence = Evidence.from_dict(plain["evidence"]) if plain.get("evidence") else None
        nulls = _NOTCHES.validate_python(plain.get("nulls", ()))
        return cls(
            request, result, plain["calibration_id"], plain["basis"], _STORED, evidence=evidence, nulls=nulls
        )


class Outcome(StrEnum):
    """How the writing of a deployment ended."""

    PENDING = "pending"
    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, eq=False)
class Deployment:
    """A plan that was sent to the array. `previous` is the deployment that a rollback goes to."""

    plan: Plan
    operator: str
    reason: str
    name: str | None
    previous: int | None
    time: str
    id: int = 0
    outcome: Outcome = Outcome.PENDING
    track: str | None = None
    """Names the run of steps that it belongs to. They share one id, and one record in the store."""
    step: int = 0

    def is_numbered(self, number: int | None, step: int | None) -> bool:
        """Whether an id and a step are its own."""
        return (number, step or 0) == (self.id, self.step)

    def continues(self, last: "Deployment") -> bool:
        """Whether it is the next step of the track that another is part of."""
        return self.track is not None and self.track == last.track and self.reason in {"track", "null"}

    def summary(self) -> dict[str, Any]:
        """What its event carries."""
        plain = self.to_dict()
        shown = ("id", "operator", "reason", "outcome", "name", "track", "step", "codes")
        summary = {key: plain[key] for key in shown} | {"steer_deg": self.plan.certificate.steer_deg}
        return summary if summary["codes"] else summary | {"weights": plain["weights"]}

    def to_dict(self) -> dict[str, Any]:
        """What the protocol calls a deployment."""
        own = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return self.plan.to_dict() | own | {"outcome": self.outcome.value}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Deployment":
        """The inverse of `to_dict`."""
        own = {field.name: plain[field.name] for field in fields(cls)[1:] if field.name in plain}
        own["outcome"] = Outcome(own["outcome"])
        return cls(Plan.from_dict(plain), **own)


class Condition(StrEnum):
    """What `status` calls the state. The deployer uses all but the last two, which are a judgement."""

    IDLE = "idle"
    DEPLOYED = "deployed"
    UNCONFIRMED = "unconfirmed"
    WRITING = "writing"
    MEASURING = "measuring"
    UNKNOWN = "unknown"
    LENT = "lent"
    STALE = "stale"
    UNMET = "unmet"


@dataclass(frozen=True, eq=False)
class State:
    """The deployment that belongs on the array, and how things stand with it, at one moment."""

    condition: Condition
    deployment: Deployment | None
    fault: str | None = None
    stale_reason: str | None = None
    objection: str | None = None
    """The part of `stale_reason` that speaks against any beam, and not only this one."""
    needs_calibration: bool = False
    """Whether `stale_reason` is one that a calibration of the channels may lift."""
    basis: str | None = None
    """Today's."""
    unconfirmed_reason: str | None = None


@dataclass(eq=False)
class Following:
    """`null` that was left on. It lasts until it is turned off, a rollback or a restart."""

    caller: Caller
    interval_s: float
    track: str
    level: float
    """The least output since the last null."""
    at: float
    """Of the last reading, by `time.monotonic`."""
    problem: str | None = None


@dataclass(frozen=True)
class Renewal:
    """How the beams fared after a calibration. What fails is only reported, since the calibration stands."""

    problem: str | None
    unmet_beams: list[str]


@dataclass(frozen=True)
class Probed:
    """What a probe found, and for how long it took the beam away."""

    bound_used: float
    temperature_c: float | None
    interrupted_s: float | None
    finding: str | None
    """What speaks against the deployed beam, though the errors are within their bound."""
    change_percent: float
    """The rms change of an element since the calibration, with the probe's own noise."""
    sidelobe_db: float | None
    """The deployed beam's highest sidelobe, with the gains as they were probed."""
    notes: list[str]
