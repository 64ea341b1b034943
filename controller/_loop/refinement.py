"""What `refine` reports of one beam: its rounds, and why its mask is still missed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamctl.calibration import Round
from beamctl.core import to_db

from .values import Plan

_CURES = {
    "drift": "lower drift_percent to what `beamctl drift` supports, and calibrate again",
    "reflections": "gate them with echo_path_m, or quieten the room and lower reflection_db",
    "noise": "raise the source's level",
    "range": "move the source further away",
}
_FURTHER_ROUNDS = 2
"""Each wins less than the one before, so all that follow win about this many times the last."""


@dataclass(frozen=True, eq=False)
class Refinement:
    """How one beam was refined. Its plan is the old one, if the measurement gave nothing better."""

    plan: Plan
    first: Round
    tried: list[Round]
    final: Round
    notes: list[str]

    def to_dict(self, points: bool = True) -> dict[str, Any]:
        """Each round's levels, and the patterns before and after."""
        rounds = [self.first, *self.tried]
        is_adopted = self.plan.evidence is not None and self.plan.evidence.field is self.final.field
        final = replace(self.final, result=self.plan.result) if is_adopted else self.final
        found: dict[str, Any] = {
            "rounds": [_summary(each, self.first) for each in rounds],
            "final": _summary(final, self.first),
        }
        return found | ({"before": _points(self.first)} if points else {})


def why_unmet(plan: Plan, last_win_db: float, is_scanned: bool) -> str:
    """With the step that is most likely to help. `last_win_db` is 0 unless the rounds ran out."""
    over_db = -plan.certificate.margin_db
    cause, size_db = next(iter(plan.result.gap_db.items()), ("", 0.0))
    if size_db >= over_db > 0:
        step = f"{size_db:.1f} dB of that level is the allowance for {cause}; {_CURES[cause]}"
    elif last_win_db * _FURTHER_ROUNDS > over_db:
        step = "refine again"
    elif not is_scanned:
        step = (
            "calibrate from a scan, which tells the corrections how each element responds, and refine again"
        )
    else:
        step = "these codes can do no better: widen the main lobe, or raise the mask by that much"
    return f"the mask is still missed by {max(over_db, 0):.1f} dB; {step}"


def _summary(seen: Round, first: Round) -> dict[str, Any]:
    certificate = seen.result.certificate
    return {
        "sidelobe_db": seen.level_db,
        "certified_db": certificate.peak_sidelobe_db,
        "met": certificate.met,
        "elements_changed": int(np.count_nonzero(seen.result.weights != first.result.weights)),
    }


def _points(seen: Round) -> dict[str, Any]:
    field = seen.field
    levels = np.abs(field.values)
    # The measurement that it is drawn beside is against the response at steer_deg.
    peak_db = seen.result.certificate.pointing_loss_db or 0
    return {
        "angle_deg": field.angle_deg.tolist(),
        "elevation_deg": field.elevation_deg.tolist(),
        "level_db": (to_db(levels / levels.max()) + peak_db).round(3).tolist(),
    }
