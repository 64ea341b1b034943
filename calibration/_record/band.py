"""Gains that were measured across a band, in the model and in its bounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import Array, Complexes, Dispersion, Reals, Uncertainty

from .._measurements import Band
from .record import Record
from .room import with_tolerance

_NODES = 65
_MOST_POINTS = 801
_WIDEST = 0.5


def relative_band(frequencies: Reals, values: Complexes, own_hz: float, live: np.ndarray) -> Band | None:
    """Each element's response against its own at `own_hz`, less all that the elements share.

    What they share changes no level, and through long cables it turns too fast to follow.
    """
    frequencies, first = np.unique(frequencies, return_index=True)
    near = np.flatnonzero(np.abs(frequencies / own_hz - 1) <= 1.1 * _WIDEST)
    near = near[:: len(near) // _MOST_POINTS + 1]
    frequencies = frequencies[near]
    values = values[first[near]][:, live]
    if len(near) < 2 or not (np.isfinite(values).all() and values.all()):
        return None
    relative = values / values[:, [np.abs(values).mean(axis=0).argmax()]]
    logs = np.log(np.abs(relative)) + 1j * np.unwrap(np.angle(relative), axis=0)
    logs -= _interpolated(frequencies, logs, np.array([own_hz]))
    whole = np.zeros((len(near), len(live)), dtype=complex)
    whole[:, live] = logs - logs.mean(axis=1, keepdims=True)
    return frequencies, whole


def band_through(own: Record, others: Sequence[Record]) -> Band | None:
    """From calibrations of one array at several frequencies, as each sees a source at broadside."""
    models = [each.model() for each in (own, *others) if each.mixing is not None]
    live = np.all([model.live for model in models], axis=0)
    if own.mixing is None or (live != models[0].live).any():
        return None
    values = [model.response(0) / Array(model.positions).response(0) for model in models]
    frequencies = np.array([model.frequency_hz or 1 for model in models])
    return relative_band(frequencies, np.array(values), frequencies[0], live)


def across_band(
    band: Band, model: Array, stated: Uncertainty, band_hz: tuple[float, float]
) -> tuple[Array, Uncertainty]:
    """The smooth part of the change goes into the model, and the rest into the bounds."""
    measured, logs = band
    own_hz = model.frequency_hz or 1
    inside = measured[(measured > band_hz[0]) & (measured < band_hz[1])]
    frequencies = np.append(np.linspace(*band_hz, _NODES), inside)
    factors = np.exp(_interpolated(measured, logs, frequencies))
    dispersion = Dispersion.through(frequencies / own_hz, factors)
    misfit = np.abs(factors / dispersion.at(frequencies / own_hz) - 1).max(axis=0)
    low = max(band_hz[0], measured[0])
    high = min(band_hz[1], measured[-1])
    residual = stated.residual
    covers = f"each channel's change across the band, as measured at {len(measured)} frequencies"
    beyond = f"the channels outside {measured[0]:g} to {measured[-1]:g} Hz: their change is extrapolated"
    residual = replace(
        with_tolerance(residual, "calibration", misfit),
        covers=(*residual.covers, covers),
        not_covered=(
            *residual.not_covered,
            *([beyond] if not np.allclose([low, high], band_hz, rtol=1e-6) else []),
        ),
    )
    return replace(model, dispersion=dispersion), replace(stated, residual=residual)


def _interpolated(known: Reals, logs: Complexes, wanted: Reals) -> Complexes:
    """Linear between points. Beyond them it keeps the mean slope, as a length of line does."""
    within = wanted.clip(known[0], known[-1])
    slope = (logs[-1] - logs[0]) / (known[-1] - known[0])
    found = np.column_stack([np.interp(within, known, column) for column in logs.T])
    return np.asarray(found + np.outer(wanted - within, slope))
