"""Measurements that fit no array, and the usual mistakes that make them so."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from beamctl.core import InputError

from .._conventions import CONVENTIONS, in_our_terms
from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.source import distance_wavelengths
from .coverage import direction_count, directions_of

_POOR = 0.05
_CLEARLY_BETTER = 3
"""The first is a scatter of 13° rms, which coupling and position errors seldom reach."""
_ASTRAY = 0.25
"""A scatter of 30° rms. Under it, each element plainly puts out its own wave before any other's."""
_LEAST_COMPARISONS = 3
"""With fewer, one of the many conventions would fit by chance."""
_MOST_SNAPSHOTS = 200
_SIGNS = ("negated", "conjugate", "reversed")


def require_our_conventions(base: Calibration, snapshots: Sequence[Snapshot]) -> None:
    """Refuse measurements whose phases follow the angle far better when they are read in another way."""
    snapshots = snapshots[:: len(snapshots) // _MOST_SNAPSHOTS + 1]
    comparisons = (direction_count(directions_of(snapshots)) - 1) * (base.array.live.sum() - 1)
    if base.conducted or comparisons < _LEAST_COMPARISONS or (given := _misfit(base, snapshots)) < _POOR:
        return
    misfits = {}
    for choice in product((None, "radians"), (None, "polar", "swapped"), (None, *_SIGNS)):
        names = tuple(filter(None, choice))
        misfits[names] = _misfit(base, [in_our_terms(snapshot, names) for snapshot in snapshots])
    # Few comparisons are matched by chance more easily, so they must be matched better.
    if (best := min(misfits.values())) * (_CLEARLY_BETTER + 100 / comparisons**2) > given:
        return
    fits = [names for names, misfit in misfits.items() if misfit <= 1.5 * best + 1e-3]
    ways = [
        f"{' and '.join(CONVENTIONS[name].meaning for name in names)} (--convention {','.join(names)})"
        for names in fits
        if len(names) == min(map(len, fits))
    ]
    alike = ". The data cannot tell these apart, and the wrong one spoils every beam" if len(ways) > 1 else ""
    raise InputError(
        f"the phases do not follow the source's angle; they would if {', or if '.join(ways)}{alike}"
    )


def without_false_coupling(found: Calibration, snapshots: Sequence[Snapshot]) -> Calibration:
    """A narrow scan leaves the coupling open. It may then come out over 0 dB, and still predict well."""
    snapshots = snapshots[:: len(snapshots) // _MOST_SNAPSHOTS + 1]
    if (found.report()["worst_coupling_db"] or 0) <= 0 or _misfit(found, snapshots) > _ASTRAY:
        return found
    note = "the scan is too narrow to give a figure for the coupling; within its sector the model holds"
    unknown = {"worst_coupling_db": None, "delta3": None}
    return replace(found, findings=found.findings | unknown, notes=(*found.notes, note))


def require_useful(found: Calibration) -> None:
    """Refuse a calibration that certifies nothing, or that no antenna could have."""
    report = found.report()
    advice = "check the angles, the array's frequency and spacing, and that all runs are of one board"
    if (report["residual_percent"] or 0) > 100 and not report.get("ambiguous"):
        raise InputError(
            f"the measurements disagree so much that the bound is {report['residual_percent']:.0f} %, which "
            f"certifies nothing; {advice}"
        )
    if (report["worst_coupling_db"] or 0) > 0:
        raise InputError(
            f"only coupling of {report['worst_coupling_db']:+.1f} dB fits, which is stronger than the signal "
            f"itself; {advice}"
        )


def _misfit(base: Calibration, snapshots: Sequence[Snapshot]) -> float:
    """The share of the phases' power that one phase for each element, and one for each row, leave over."""
    array = base.array
    angles = directions_of(snapshots)
    if np.abs(angles[:, 0]).max() > 180 or np.abs(angles[:, 1]).max() > 90:
        return 1.0
    expected = array.response(
        *angles.T, distance_wavelengths=distance_wavelengths(base, base.source_distance_m)
    )
    values = np.nan_to_num([snapshot.values for snapshot in snapshots])
    turns = np.exp(1j * (np.angle(values) - np.angle(expected))) * (values != 0) * (expected != 0)
    if not (known := turns != 0).any():
        return 1.0
    return float(1 - (np.linalg.norm(turns, 2) / np.linalg.norm(known + 0.0, 2)) ** 2)
