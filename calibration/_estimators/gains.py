"""Gains from repeated runs at one or a few source angles.

Forward model: a run measures zₙ = s · gₙ · aₙ(θ) · (1 + eₙ), with a common factor s of its own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import Array, Complexes, InputError, Reals

from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.record import with_fit
from .band import measured_band
from .dates import dated
from .renewal import at_unit_gain, with_gains
from .statistics import (
    f_quantile,
    find_dead,
    sample_dimensions,
    scatter_of,
    supported_confidence,
    unit_scale,
)

LEAST_FOR_A_SLOPE = 4
"""Among fewer elements, a change of one channel is much like a phase slope."""
_STEPS_PER_LOBE = 4
_OUTLIER_CHANCE = 1e-4
"""Of dropping a good run, which would shrink the bound."""
_SLOPE_CHANCE = 0.01
"""Of taking plain scatter for a misplaced source."""
_LEAST_FREEDOM = 7
"""Fewer runs say too little of what the elements share; so do runs with gaps."""
_TWO_WAY_PASSES = 200
"""With gaps, the terms for runs and elements are fitted in turn. A pass takes microseconds."""
_WIDEST_SLOPE_SEARCH = 500
"""Wavelengths of aperture. The trial slopes grow with it, and wider arrays are searched more coarsely."""


def slope_axes(array: Array, live: np.ndarray) -> Reals:
    """The live elements' centred positions along each way in which a source can be misplaced."""
    axes = array.positions[live, : 1 + array.is_planar]
    return np.asarray(axes - axes.mean(axis=0))


def best_shift(products: Complexes, axes: Reals, stated: Reals) -> Reals:
    """Of the direction cosines: the best of a grid over visible space, and then a least-squares step."""
    widths = np.ptp(axes, axis=0).clip(max=_WIDEST_SLOPE_SEARCH)
    lines = [np.linspace(-1, 1, int(2 * _STEPS_PER_LOBE * width) + 3) for width in widths]
    shifts = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines)) - stated
    waves = [np.exp(-2j * np.pi * np.outer(line, axis)) for line, axis in zip(lines, axes.T, strict=True)]
    centred = products * np.exp(2j * np.pi * axes @ stated)
    sums = (waves[1] * centred @ waves[0].T).ravel() if len(waves) > 1 else waves[0] @ centred
    # Of grating lobes that fit alike, the nearest is taken.
    best = (np.abs(sums) * (1 - 1e-3 * np.linalg.norm(shifts, axis=1))).argmax()
    left = np.angle(products * np.exp(-2j * np.pi * axes @ shifts[best]) * sums[best].conj())
    return np.asarray(shifts[best] + np.linalg.lstsq(2 * np.pi * axes, left, rcond=None)[0])


def log_ratio(ratio: Complexes, axes: Reals) -> Complexes:
    """The logarithm, with its phase unwrapped about the slope that fits best. NaN stays NaN."""
    known = np.isfinite(ratio)
    unit = np.where(known, np.exp(1j * np.angle(np.nan_to_num(ratio))), 0)
    trials = np.linspace(-1.2, 1.2, 2 * int(3 * min(float(np.ptp(axes[:, 0])), _WIDEST_SLOPE_SEARCH)) + 3)
    ramps = np.outer(trials, axes[:, 0])
    sums = np.exp(-1j * ramps) @ unit
    line = ramps[np.abs(sums).argmax()] + np.angle(sums[np.abs(sums).argmax()])
    size = np.log(np.maximum(np.abs(np.nan_to_num(ratio)), 1e-6 * np.nanmax(np.abs(ratio))))
    return np.asarray(np.where(known, size + 1j * (line + np.angle(unit * np.exp(-1j * line))), np.nan))


def estimate_gains(base: Calibration, snapshots: Sequence[Snapshot], repeatability: float) -> Calibration:
    """Each element's gain, and a bound on the next run. `repeatability` stands in where no runs repeat."""
    array = base.array
    values = np.array([s.values for s in snapshots])
    usable = base.array.live
    toward = {
        way: at_unit_gain(base, *way)
        for way in dict.fromkeys((s.angle_deg, s.elevation_deg) for s in snapshots)
    }
    nominal = np.array([toward[s.angle_deg, s.elevation_deg] for s in snapshots])
    # An element that faces away from the source says nothing of its gain.
    values = np.where(np.abs(nominal) > 0.02, values / np.where(nominal == 0, 1, nominal), np.nan)
    for snapshot, row in zip(snapshots, values, strict=True):
        if (np.abs(np.nan_to_num(row[usable])) > 0).sum() < 2:
            raise InputError(f"{snapshot.run}: fewer than two elements respond")
    if len(unseen := np.flatnonzero(usable & np.isnan(values).all(axis=0))):
        raise InputError(f"element {unseen[0] + 1} is in no measurement; list it under failed, or measure it")
    magnitudes = np.abs(values) / np.nanmax(np.abs(values[:, usable]), axis=1, keepdims=True)
    magnitudes[:, ~usable] = 0
    dead = find_dead(np.nanmedian(magnitudes, axis=0), usable)
    live = usable & ~dead
    if live.sum() < 2:
        raise InputError("fewer than two elements respond")
    axes = slope_axes(array, live)
    names = [s.run for s in snapshots]
    notes = []
    if (blank := (values == 0) & live).any():
        run, element = np.argwhere(blank)[0]
        notes.append(
            f"{blank.sum()} cells of exactly 0 count as missing, first element {element + 1} of {names[run]}"
        )
        values = np.where(blank, np.nan, values)
    start = _first_guess(values[:, live])
    logs = np.array([log_ratio(row / start, axes) for row in values[:, live]])
    kept = _distinct(logs)
    if len(kept) < len(logs):
        notes.append(f"{len(logs) - len(kept)} runs are exact copies of others, and are counted once")
    outliers = []
    while len(kept) >= 4 and (worst := _outlier(logs[kept], axes)) is not None:
        outliers.append(names[kept.pop(worst)])
    notes += [f"{name} disagrees with the other runs, and is left out" for name in outliers]
    mean, errors, freedom = _two_way(logs[kept])
    gains = np.ones(len(array), dtype=complex)
    gains[live] = start * np.exp(mean)
    gains[live] /= unit_scale(gains, live)
    leakage = 2 * np.nanmax(
        magnitudes / np.sqrt(np.nanmean(magnitudes[:, live] ** 2, axis=1, keepdims=True)), axis=0
    )
    gains[dead] = np.maximum(leakage[dead] / 2, 1e-6)
    found = replace(
        with_gains(base, gains),
        method="gains",
        sources_deg=tuple(toward),
        dead={int(index) + 1: float(leakage[index]) for index in np.flatnonzero(dead)},
        notes=tuple(notes),
        fit=replace(base.fit, runs=len(kept), asked_confidence=base.confidence),
        findings=base.findings | {"outlier_runs": outliers},
    )
    used = [snapshots[row] for row in kept]
    # The bound covers every run that is used, so it last held at the latest.
    found = dated(replace(found, band=measured_band(found, used) or found.band), used, max)
    if freedom < 0.5:
        guess = (
            f"one run cannot show repeatability: it is taken to be {100 * repeatability:g} % rms, "
            "not measured"
        )
        return replace(
            found, radius=repeatability * float(live.sum()) ** 0.5, assumes=(*found.assumes, guess)
        )
    if len(kept) == 2:
        words = "the elements' errors are independent, which two runs cannot show"
        found = replace(found, assumes=(*found.assumes, words))
    inflation = 1 + float(np.mean(1 / np.isfinite(logs[kept]).sum(axis=0)))
    return _bounded(found, errors, freedom, inflation, axes)


def _first_guess(values: Complexes) -> Complexes:
    """The most complete run, with its gaps filled from the others."""
    order = np.argsort(np.isnan(values).sum(axis=1), kind="stable")
    guess = values[order[0]].copy()
    for row in (*values[order[1:]], *values[order[1:]]):
        both = np.isfinite(guess) & np.isfinite(row)
        if both.any():
            guess = np.where(
                np.isnan(guess), row * np.vdot(row[both], guess[both]) / np.vdot(row[both], row[both]), guess
            )
    if np.isnan(guess).any():
        raise InputError("some runs share no element with the rest, so their phases cannot be compared")
    return np.asarray(guess)


def _distinct(logs: Complexes) -> list[int]:
    centred = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))
    return sorted(np.unique(centred.view(float).round(8) + 0.0, axis=0, return_index=True)[1].tolist())


def _two_way(logs: Complexes) -> tuple[Complexes, Complexes, float]:
    """Fit a term for each element and run: the elements' terms, the residuals, and their worth in runs."""
    known = np.isfinite(logs)
    filled = np.nan_to_num(logs)
    elements = np.zeros(logs.shape[1], dtype=complex)
    for _ in range(1 if known.all() else _TWO_WAY_PASSES):
        runs = ((filled - elements) * known).sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
        elements = ((filled - runs) * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    freedom = (known.sum() - sum(logs.shape) + 1) / (logs.shape[1] - 1)
    return elements, (filled - runs - elements) * known, float(freedom)


def _without_slopes(errors: Complexes, axes: Reals) -> tuple[Complexes, Reals]:
    slopes = np.linalg.lstsq(axes, errors.imag.T, rcond=None)[0].T
    return errors - 1j * slopes @ axes.T, slopes


def _outlier(logs: Complexes, axes: Reals) -> int | None:
    """The run whose gains, or phases less their slope, differ most from the rest, if beyond chance."""
    errors = _without_slopes(_two_way(logs)[1], axes)[0]
    count = len(logs)
    excess = []
    for part in (errors.real, errors.imag):
        worst = int((part**2).sum(axis=1).argmax())
        others = np.delete(part, worst, axis=0)
        rest = others - others.mean(axis=0)
        # A few runs cannot show that errors are independent, and a run wrongly dropped shrinks the bound.
        dimensions = min(sample_dimensions(rest + 0j, count - 2), count - 1)
        expected = (rest**2).sum() / (count - 2) * count / (count - 1) + 1e-12
        limit = f_quantile(dimensions, dimensions * (count - 2), 1 - _OUTLIER_CHANCE)
        excess.append((((part[worst] - others.mean(axis=0)) ** 2).sum() / expected / limit, worst))
    ratio, worst = max(excess)
    return worst if ratio > 1 and np.isfinite(np.delete(logs, worst, axis=0)).any(axis=0).all() else None


def _bounded(
    found: Calibration, errors: Complexes, freedom: float, inflation: float, axes: Reals
) -> Calibration:
    """Add the bound. Slopes that stand out from the scatter are a misplaced source, and are bounded apart."""
    level, slopes = _without_slopes(errors, axes)
    ways = axes.shape[1]
    confidence = found.confidence
    slope_limit = None
    rest = len(axes) - 1 - ways
    if rest >= 2:
        ratio = ((slopes @ axes.T) ** 2).sum() / ways / max((level.imag**2).sum() / rest, 1e-100)
        if ratio > f_quantile(ways * freedom, rest * freedom, 1 - _SLOPE_CHANCE):
            errors = level
            confidence = (1 + confidence) / 2
            slope_limit = 0.0
    slope = float(
        np.sqrt((slopes**2).sum() / freedom * inflation * f_quantile(ways, ways * freedom, confidence))
    )
    dimensions = sample_dimensions(errors, int(freedom + 1e-9))
    if freedom > 1.5:
        # An error that elements share can be small in every one of a few runs, so leave room for one.
        dimensions = 1 / (1 / dimensions + 0.25 / freedom)
    variance = (np.abs(errors) ** 2).sum() / freedom * inflation
    factor = f_quantile(dimensions, dimensions * freedom, confidence)
    supported = supported_confidence(errors, freedom, factor) - (confidence - found.confidence)
    if supported < found.confidence:
        found = replace(found, confidence=max(float(np.floor(100 * supported)) / 100, 0.5))
    radius = float(np.sqrt(variance * factor))
    pointing = float(np.degrees(np.arcsin(min(slope / (2 * np.pi), 1.0))))
    found = replace(
        found, radius=radius, pointing_deg=pointing, slope_limit=None if slope_limit is None else slope
    )
    if freedom < _LEAST_FREEDOM or freedom < len(errors) - 1:
        return found
    return with_fit(found, scatter=scatter_of(errors, inflation), scatter_radius=radius)
