"""Gains from one angle that only confirm a scan's. Taking them up would add their errors, and win nothing."""

from dataclasses import replace

import numpy as np

from .._record.calibration import Calibration, distance
from .bound import carried
from .gains import best_shift, slope_axes
from .renewal import UNMOVED, scan_assumptions

_LINED_UP = 3.0
"""Noise puts under this many times its rms into any one direction, at 99 % on a line of a few dozen."""
_USUAL_SHARE = 0.6
"""Of the square of a scan's bound. Three readings in four differ from it by less."""


def with_confirmed_gains(
    found: Calibration, previous: Calibration | None, drift_percent: float
) -> Calibration:
    """The scan's gains in place of new ones, if noise explains the difference. `found` has its own bound."""
    if previous is None or not previous.has_scan_gains or found.sector_deg is None:
        return found
    if found.dead.keys() != previous.dead.keys() or found.states is not previous.states:
        return found
    live = found.model().live & previous.model().live
    ratios = (found.gains / previous.gains)[live]
    scan_noise = carried(found) * found.shape_radius
    # A noisy measurement agrees with anything, so it gets no more room than the scan had, or a probe would.
    whole_bound = scan_noise + drift_percent / 100 * len(ratios) ** 0.5
    noise = min(float(np.hypot(scan_noise, min(found.radius, scan_noise))), whole_bound)
    if (apart := distance(ratios, np.ones(len(ratios), dtype=complex))) > noise:
        return found
    changes = ratios / ratios.mean() - 1
    axes = slope_axes(found.array, live)
    wave = np.exp(2j * np.pi * axes @ best_shift(changes, axes, np.zeros(axes.shape[1])))
    if abs(np.vdot(wave, changes)) > _LINED_UP * noise:
        return found
    # A probable bound leaves a reading's noise out, so a change that hides in that noise can still beat it.
    unexplained = apart**2 - _USUAL_SHARE * scan_noise**2 - (whole_bound - scan_noise) ** 2
    unseen = f"{UNMOVED}; a change under {100 * noise / len(ratios) ** 0.5:.2g} % rms would not have shown"
    return replace(
        found,
        channel_deviation=float(np.sqrt(max(unexplained, 0) / len(ratios))),
        paired=previous.paired,
        mixing=previous.mixing,
        dead=previous.dead,
        radius=previous.shape_radius,
        confidence=previous.confidence,
        slope_limit=None,
        pointing_deg=None,
        confirms_scan=True,
        fit=previous.fit,
        findings=previous.findings,
        assumes=(*scan_assumptions(previous), unseen),
        notes=(*found.notes, "the new gains agree with the scan's, which are kept"),
    )
