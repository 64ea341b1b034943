"""Measurements that fit no array, and the usual mistakes that make them so."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from beamctl.core import InputError, Reals

from .._conventions import CONVENTIONS, in_our_terms
from .._measurements import Snapshot
from .._record.calibration import Calibration, distance
from .._record.source import distance_wavelengths
from .coverage import LEAST_ANGLES, direction_count, directions_of
from .gains import LEAST_FOR_A_SLOPE, best_shift, slope_axes

_POOR = 0.05
_CLEARLY_BETTER = 3
"""The first is a scatter of 13° rms, which coupling and position errors seldom reach."""
_ASTRAY = 0.25
"""A scatter of 30° rms. Under it, each element plainly puts out its own wave before any other's."""
_LEAST_COMPARISONS = 3
"""With fewer, one of the many conventions would fit by chance."""
_MOST_SNAPSHOTS = 200
_MOST_SHUFFLED = 128
"""The search takes the cube of the number of elements."""
_LEAST_ORDERED = 4
_ORDERED_DEG = 4.0
_SCATTERED_DEG = 15.0
"""A source that is placed by hand comes back to within a few degrees, and in no order."""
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
    factor = _CLEARLY_BETTER + 100 / comparisons**2
    if (best := min(misfits.values())) * factor > given:
        _require_elements_in_order(base, snapshots, given / factor)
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


def _require_elements_in_order(base: Calibration, snapshots: Sequence[Snapshot], misfit: float) -> None:
    """Refuse channels that another order brings under a misfit. There are too many orders for few angles."""
    from scipy.optimize import linear_sum_assignment

    angles = directions_of(snapshots)
    count = len(base.array)
    if not _are_visible(angles) or count > _MOST_SHUFFLED or direction_count(angles) < LEAST_ANGLES:
        return
    values = np.nan_to_num([snapshot.values for snapshot in snapshots])
    found = np.exp(1j * np.angle(values)) * (values != 0)
    expected = np.exp(1j * np.angle(base.array.response(*angles.T)))
    # Against one channel, each row's own phase drops out. That channel is tried as each element.
    found = found * found[:, [np.median(np.abs(values), axis=0).argmax()]].conj()
    misfits = {}
    for anchor in range(count):
        matches = np.abs(found.T @ (expected * expected[:, [anchor]].conj()).conj())
        elements = linear_sum_assignment(matches, maximize=True)[1]
        moved = [replace(each, values=each.values[np.argsort(elements)]) for each in snapshots]
        misfits[tuple(elements + 1)] = _misfit(base, moved)
    order = min(misfits, key=lambda each: misfits[each])
    if misfits[order] < min(misfit, _POOR):
        raise InputError(
            "the phases do not follow the source's angle; they would if the columns were elements "
            f"{', '.join(map(str, order))} (--element-order {','.join(map(str, order))})"
        )


def require_repeats(base: Calibration, snapshots: Sequence[Snapshot]) -> None:
    """Refuse runs whose phase slopes put the source at other angles than those that are stated."""
    angles = directions_of(snapshots)
    live = base.array.live & np.isfinite([snapshot.values for snapshot in snapshots]).all(axis=0)
    if base.conducted or not _are_visible(angles) or live.sum() < LEAST_FOR_A_SLOPE:
        return
    snapshots = snapshots[:: len(snapshots) // _MOST_SNAPSHOTS + 1]
    axes = slope_axes(base.array, live)
    stated = np.exp(1j * np.angle(base.array.response(*directions_of(snapshots).T)))
    gains = (np.array([snapshot.values for snapshot in snapshots]) / stated)[:, live]
    shifts = []
    for run in gains:
        shift = best_shift(run * gains[0].conj(), axes, np.zeros(axes.shape[1]))
        rest = distance(run, gains[0] * np.exp(2j * np.pi * axes @ shift))
        if rest**2 < _POOR * live.sum():
            shifts.append(shift)
    along = np.degrees(np.transpose(shifts or [np.zeros(1)]))
    along = along[np.ptp(along, axis=1).argmax()]
    steps = np.diff(along)
    is_ordered = len(along) >= _LEAST_ORDERED and ((steps > 0).all() or (steps < 0).all())
    # One run with a misplaced source is an outlier, so the largest gap does not count.
    spread = np.ptp(along) - np.diff(np.sort(along)).max(initial=0)
    if direction_count(angles) > 1 and spread > _SCATTERED_DEG:
        raise InputError(
            f"{snapshots[0].run} to {snapshots[-1].run} contradict their angles by up to "
            f"{np.ptp(along):.0f}°, going by their phase slopes; check each one's angle, and its sign"
        )
    if direction_count(angles) == 1 and spread > (_ORDERED_DEG if is_ordered else _SCATTERED_DEG):
        raise InputError(
            f"{snapshots[0].run} to {snapshots[-1].run} are no repeats: their phase slopes put the source at "
            f"angles {np.ptp(along):.0f}° apart; give each its angle, in a column or with --angles-in-names"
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


def _are_visible(angles: Reals) -> bool:
    return bool(np.abs(angles[:, 0]).max() <= 180 and np.abs(angles[:, 1]).max() <= 90)


def _misfit(base: Calibration, snapshots: Sequence[Snapshot]) -> float:
    """The share of the phases' power that one phase for each element, and one for each row, leave over."""
    array = base.array
    angles = directions_of(snapshots)
    if not _are_visible(angles):
        return 1.0
    expected = array.response(
        *angles.T, distance_wavelengths=distance_wavelengths(base, base.source_distance_m)
    )
    values = np.nan_to_num([snapshot.values for snapshot in snapshots])
    turns = np.exp(1j * (np.angle(values) - np.angle(expected))) * (values != 0) * (expected != 0)
    if not (known := turns != 0).any():
        return 1.0
    return float(1 - (np.linalg.norm(turns, 2) / np.linalg.norm(known + 0.0, 2)) ** 2)
