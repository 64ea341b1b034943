"""A calibration from many source angles. Error on left-out angles chooses the model, and gives its bound.

From the plainest to the richest: a matrix on the configured pattern, a matrix on a shared pattern that is
learnt, and a pattern for each element. The last two need a source whose level is steady.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from beamctl.core import Array, Complexes, Progress, Reals, to_db

from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.fit import PatternModel
from .._record.source import distance_wavelengths, own_patterns
from .coverage import SAME_DEG, Sector, direction_count, measured_azimuths, sector_of
from .distance import bound_used
from .embedded import EmbeddedFit
from .left_out import STRONG, Bound, LeftOut, bound_of
from .level import STEADY, LevelCurve, is_normalised, unsteady_row
from .matrix import WORTH, MatrixModel, best_matrix, first_fit
from .mistakes import without_false_coupling
from .outliers import without_outliers
from .scan import Scan, geometry, scan_of
from .statistics import f_quantile, unit_scale
from .tabulate import tabulate

_KEEP_CONFIGURED = 1.03
"""The configured pattern stays if learning one gains less than this, a quarter of a decibel."""
_DEEPEST_FALL = 0.1
"""A bound on a configured pattern falls with it, so it cannot serve where that is under the noise."""
_LEAST_PARALLAX = 0.002
"""In radians. If the source sees the array under less, every element has it in the same direction."""
_LEAST_NOISE = 1e-5
"""No measurement is better, so a level that moves less than this would move it has been divided out."""
_TABLE_SHARE = 0.05
"""Of the bound, that is spent on storing a pattern as samples."""
_FADED = "the source's level was not steady: it had changed when an angle was measured again"
_UNSTEADY = "the source's level was not steady from angle to angle"
_SMOOTHING_DEG = 10.0
"""The rms width of the kernel. Narrower ripples of single elements average out in the array's level."""
_WIDE_LEVEL = 1.4
"""Where coupling leaves the shared pattern open by over 3 dB, even levels that jump say more of it."""
_OTHER_CUT = "the scan does not cover the cut at elevation 0, which is the one that is certified"
_NORMALISED = "each measurement seems to have been divided by its own level"


def estimate_angles(
    base: Calibration, snapshots: Sequence[Snapshot], progress: Progress, level_change: float = 0.0
) -> Calibration:
    """`base` gives the array, the confidence and the source's distance.

    `level_change` is how far the source's level was seen to move over half of the scan, as a share.
    """
    array = base.array
    base = replace(base, method="angles", conducted=False)
    scan, wild_cells = scan_of(array, snapshots, distance_wavelengths(base, base.source_distance_m))
    progress("looking for outliers", 0.0)
    doubt = _doubt_of_level(array, scan)
    start = first_fit(array, scan)
    scan, bad_cells, bad_rows = without_outliers(start, scan if doubt else scan.as_measured())
    if doubt and (bad_cells or bad_rows) and not (doubt := _doubt_of_level(array, scan)):
        scan = scan.as_measured()
    sector = sector_of(array, scan.angles)
    matrix, coupled = best_matrix(array, scan, start, progress)
    base = replace(base, sector_deg=sector.span, scan_distance_m=base.source_distance_m)
    base = _with_matrix(base, matrix, steady=not doubt)
    doubt = doubt or (_FADED if level_change >= STEADY else None)
    is_steady = not doubt and not is_normalised(scan.measured[:, scan.live], _LEAST_NOISE)
    found = _with_pattern(base, matrix, sector, progress) if is_steady else None
    if found is not None:
        found = replace(found, level=found.level * float(np.exp(2 * level_change)))
    else:
        bound = bound_of(matrix.left_out(), scan.angles, sector, base.confidence)
        # Coupling too weak to be chosen still bends the pattern that all elements share.
        bound = replace(bound, level=coupled.open_level(sector, base.confidence))
        found = _bounded(base, sector, bound, PatternModel.CONFIGURED)
        if doubt and doubt.startswith(_UNSTEADY) and found.level > _WIDE_LEVEL:
            found = min(found, _with_smoothed_level(base, matrix, sector, progress) or found, key=_cost)
    notes = [f"{name} disagrees with the angles beside it, and is left out" for name in bad_rows]
    bad_cells += wild_cells
    if bad_cells:
        notes.append(f"{bad_cells} cells are gross outliers, and are left out")
    assumes = "the source was at the stated angles, and its level did not drift during the scan"
    if not found.pattern_measured:
        assumes = (
            "the source was at the stated angles, and the elements' shared pattern is the configured one"
        )
        notes.append(f"{doubt or _NORMALISED}, so the element pattern is not measured")
        if found.fit.element_pattern != PatternModel.CONFIGURED:
            assumes = "the source was at the stated angles, and its level jumped at random about a steady one"
            notes.append(
                f"a smooth curve through its levels stands in, to within {to_db(found.level):.1f} dB"
            )
    findings = {"angles": direction_count(scan.angles), "outlier_cells": bad_cells, "outlier_runs": bad_rows}
    found = replace(
        found, assumes=(assumes, *found.assumes), notes=tuple(notes), findings=findings | found.findings
    )
    if bad_cells or bad_rows:
        found = _with_outlier_rate(found, snapshots)
    return without_false_coupling(found, snapshots)


def _with_outlier_rate(found: Calibration, snapshots: Sequence[Snapshot]) -> Calibration:
    """The bound leaves gross outliers out, but the next measurement has them as often as these did."""
    used = [share for snapshot in snapshots if (share := bound_used(found, snapshot)) is not None]
    beyond = sum(share > 1 for share in used)
    covered = float(np.floor(100 * (1 - (beyond + 1) / (len(used) + 1))) / 100)
    return replace(found, confidence=max(min(found.confidence, covered), 0.5)) if beyond else found


def _doubt_of_level(array: Array, scan: Scan) -> str | None:
    """Why the scan's levels do not show the element pattern, if they do not."""
    if not array.is_planar:
        cut = scan.angles[np.abs(scan.angles[:, 1]) <= SAME_DEG]
        ends = measured_azimuths(scan.angles)[[0, -1]]
        if not len(cut) or np.abs(measured_azimuths(cut)[[0, -1]] - ends).max() > SAME_DEG:
            return _OTHER_CUT
    if (row := unsteady_row(scan.angles, scan.levels, _configured_level(array, scan.angles))) is None:
        return None
    return f"{_UNSTEADY} (least of all in {scan.names[row]})"


def _configured_level(array: Array, angles: Reals) -> Reals:
    return np.asarray(np.sqrt((np.abs(own_patterns(array, *angles.T)) ** 2).mean(axis=1)).clip(1e-100))


def _with_matrix(base: Calibration, model: MatrixModel, steady: bool) -> Calibration:
    scan = model.scan
    fit = model.fit
    magnitudes = np.abs(np.nan_to_num(scan.measured))
    dead = base.array.live & ~scan.live
    magnitudes = magnitudes[scan.levels > STRONG * steady]
    leakage = 2 * (magnitudes / np.sqrt((magnitudes[:, scan.live] ** 2).mean(axis=1, keepdims=True))).max(
        axis=0
    )
    mixing = fit.mixing / unit_scale(np.diag(fit.mixing), scan.live)
    mixing[~scan.live] = np.diag(np.where(dead, np.maximum(leakage / 2, 1e-6), 1))[~scan.live]
    return replace(
        base,
        mixing=mixing if model.reach else np.diag(mixing),
        offsets_wavelengths=fit.offsets if len(fit.axes) else None,
        dead={int(index) + 1: float(leakage[index]) for index in np.flatnonzero(dead)},
        findings=base.findings | {"coupling_reach": model.reach, "position_axes": len(fit.axes)},
    )


def _bounded(found: Calibration, sector: Sector, bound: Bound, model: PatternModel) -> Calibration:
    radius = float(np.median(bound.norms))
    return replace(
        found,
        radius=radius,
        shape_radius=radius,
        profile=(sector.knots, bound.norms / radius),
        deviation=bound.deviations,
        level=bound.level,
        fit=replace(found.fit, element_pattern=model),
    )


def _cost(found: Calibration) -> float:
    return found.radius * found.level


def _with_smoothed_level(
    base: Calibration, matrix: MatrixModel, sector: Sector, progress: Progress
) -> Calibration | None:
    """With each row brought to a smooth curve through the levels, whose own error goes into `level`."""
    array = base.array
    scan = matrix.scan
    expected = _configured_level(array, scan.angles)
    logs = np.log(scan.levels / expected)
    toward = scan.directions
    kernel = np.exp((toward @ toward.T - 1) / np.radians(_SMOOTHING_DEG) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    jumps = logs - kernel @ logs
    scan = scan.as_measured()
    levelled = replace(scan, values=scan.values / np.exp(jumps)[:, None])
    matrix = best_matrix(array, levelled, matrix.fit, progress)[0]
    if (found := _with_pattern(_with_matrix(base, matrix, steady=False), matrix, sector, progress)) is None:
        return None
    # A level is the ratio of two directions, and the curve errs independently at each.
    variance = 2 * jumps.var() * np.median((kernel**2).sum(axis=1))
    error = min(np.sqrt(variance * f_quantile(1, len(jumps) - 1, base.confidence)), 5)
    return replace(found, level=found.level * float(np.exp(error)), pattern_measured=False)


def _with_pattern(
    base: Calibration, matrix: MatrixModel, sector: Sector, progress: Progress
) -> Calibration | None:
    """The best of the three models for a steady scan. None if its level has been divided out."""
    array = base.array
    scan = matrix.scan
    base = replace(base, pattern_measured=True)
    fit = EmbeddedFit(array, scan, np.angle(matrix.factors), progress)
    own_errors = fit.left_out()
    noise = fit.noise / own_errors.strength.max() ** 2
    judge = partial(bound_of, angles=scan.angles, sector=sector, confidence=base.confidence, noise=noise)
    # The matrix sees patterns scaled to a largest element of 1. Their rms is the level, since it is smooth.
    evenness = np.sqrt((np.abs(scan.nominal) ** 2).mean(axis=1))
    largest = geometry(array, scan.angles, scan.distance)[2]
    curve = LevelCurve.through(scan.angles, np.abs(matrix.factors) * evenness, largest * evenness)

    def shared_level(angles: Reals) -> Reals:
        return curve.at(angles, _configured_level(array, angles))

    def configured_level(angles: Reals) -> Reals:
        return curve.scale * geometry(array, angles, None)[2]

    shared_errors = matrix.left_out(shared_level, curve.left_out / evenness)
    shared = judge(shared_errors)
    configured = judge(matrix.left_out(configured_level, curve.scale * largest))
    shared = _across_gaps(shared, curve, shared_level(sector.points), sector, base)
    if is_normalised(scan.measured[:, scan.live], min(_noise(shared_errors), _noise(own_errors))):
        return None
    own = judge(own_errors)
    own_cost = WORTH * own.cost / own_errors.strength.max() * shared_errors.strength.max()
    weakest = configured_level(sector.points).reshape(len(sector.knots), -1).min(axis=1)
    fits = configured.cost <= _KEEP_CONFIGURED * shared.cost
    if fits and configured.cost <= own_cost and weakest.min() > _DEEPEST_FALL * weakest.max():
        return _bounded(base, sector, configured.over(weakest), PatternModel.CONFIRMED)
    # From a near source each element sees another part of a shared pattern, which a matrix would take in.
    if shared.cost <= own_cost and (fits or not _is_near(array, scan)):

        def pattern(angles: Reals) -> Complexes:
            each = own_patterns(array, *angles.T) / _configured_level(array, angles)[:, None]
            return np.asarray(shared_level(angles)[:, None] * (each if each.shape[1] > 1 else 1 + 0j))

        return _tabulated(base, sector, shared, pattern, PatternModel.SHARED)
    return _with_own_patterns(base, scan, sector, fit, own)


def _across_gaps(bound: Bound, curve: LevelCurve, levels: Reals, sector: Sector, base: Calibration) -> Bound:
    """Left-out angles show the curve's error where there are measurements. In a gap it can be larger."""
    errors = curve.deviation(sector.points) * f_quantile(1, len(curve.left_out) - 1, base.confidence) ** 0.5
    strong = levels > STRONG * levels.max()
    share = max(np.log(bound.level) / 2, min((errors[strong] / levels[strong]).max(), 0.5))
    beyond = (errors - share * np.abs(levels)).clip(0).reshape(len(sector.knots), -1).max(axis=1)
    return replace(bound.widened(beyond * len(base.array) ** 0.5, np.hypot), level=float(np.exp(2 * share)))


def _is_near(array: Array, scan: Scan) -> bool:
    size = np.linalg.norm(np.ptp(array.positions, axis=0))
    return scan.distance is not None and bool(size > _LEAST_PARALLAX * scan.distance)


def _noise(errors: LeftOut) -> float:
    return float(np.median(np.linalg.norm(errors.shape, axis=1) / errors.strength))


def _with_own_patterns(
    base: Calibration, scan: Scan, sector: Sector, fit: EmbeddedFit, bound: Bound
) -> Calibration:
    def pattern(angles: Reals, distance: float | None = None) -> Complexes:
        return np.where(scan.live, fit.patterns(angles, distance) * np.abs(scan.gains) / scan.gains, 1)

    # The matrix still says best how strong the coupling is, and how far the elements are from their places.
    figures = ("delta2", "delta3", "worst_coupling_db", "position_offsets_wavelengths")
    report = base.report()
    base = replace(
        base,
        mixing=np.where(scan.live, scan.gains / unit_scale(scan.gains, scan.live), base.gains),
        offsets_wavelengths=None,
        findings=base.findings | {name: report[name] for name in figures},
    )
    found = _tabulated(base, sector, bound, pattern, PatternModel.EMBEDDED)
    if not _is_near(base.array, scan):
        return found
    near = tabulate(partial(pattern, distance=scan.distance), sector, _TABLE_SHARE * bound.norms.min())[0]
    return replace(found, near_pattern=near)


def _tabulated(
    base: Calibration,
    sector: Sector,
    bound: Bound,
    pattern: Callable[[Reals], Complexes],
    model: PatternModel,
) -> Calibration:
    # An error in one shared pattern is an error in every element's.
    copies = (len(base.array) / pattern(sector.points[:1]).shape[1]) ** 0.5
    table, error = tabulate(pattern, sector, _TABLE_SHARE * bound.norms.min() / copies)
    bound = bound.widened(error * copies, np.add).over(table.limits[0])
    return _bounded(replace(base, pattern=table), sector, bound, model)
