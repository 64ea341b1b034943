"""What elements that were off may have put into readings of one element at a time.

Element n was read as bₙ + Σ ℓₘbₘ over the others, with |ℓₘ| at most the isolation and of any phase. That is
bₙ(1 − ℓₙ) + C, and C is the same in every reading. It repeats exactly, so no scatter in the data shows it.
"""

from dataclasses import replace

import numpy as np

from beamctl.core import Array, Reals, Residual, from_db

from .record import Record
from .room import left_out, sector_grid, with_tolerance
from .source import arriving

_NEGLIGIBLE = 1e-7
"""Less leakage is not worth a second synthesis."""
_HOPELESS = 1e-3
"""Leakage that can outweigh the element itself has no bound. This stands in for a divisor of zero."""


def with_leakage(
    residual: Residual, calibration: Record, model: Array, isolation_db: float | None
) -> Residual:
    """Its bound, or else that it is not covered."""
    in_scan = calibration.scan_one_at_a_time if calibration.sector_deg is not None else False
    in_gains = calibration.one_at_a_time if calibration.has_own_gains else False
    if isolation_db is None:
        words = "leakage of idle elements, in data that may be of one element at a time: not stated"
        return left_out(residual, "isolation", words) if in_scan or in_gains else residual
    if in_scan is False and in_gains is False:
        return residual
    leak = from_db(isolation_db) / (1 - from_db(isolation_db))
    own = np.full(len(model), leak)
    if in_scan is not False:
        residual = _in_scan(with_tolerance(residual, "isolation", own), calibration, model, leak)
    if in_gains is not False:
        for error in (own, _in_gains(calibration, model, leak)):
            residual = with_tolerance(residual, "isolation", error)
    words = f"leakage of idle elements up to {isolation_db:g} dB, as stated"
    return replace(residual, covers=(*residual.covers, words))


def _common(responses: Reals, leak: float) -> Reals:
    """The most that C can be, from rows of magnitudes that hold it themselves."""
    return np.asarray(leak * responses.sum(axis=-1) / max(1 - leak * responses.shape[-1], _HOPELESS))


def _in_scan(residual: Residual, calibration: Record, model: Array, leak: float) -> Residual:
    """C reaches the pattern through the sum of the weights, unless later gains have scaled it unevenly."""
    seen = np.abs(replace(model, failed=()).response(*sector_grid(calibration).T))
    return replace(
        residual,
        crosstalk=_common(seen, leak).max() * model.live,
        coherence=1.0 if calibration.has_scan_gains and leak > _NEGLIGIBLE else None,
    )


def _in_gains(calibration: Record, model: Array, leak: float) -> Reals:
    """Each gain is wrong by C over its reading. What they share of that is a common factor, and harmless."""
    readings = arriving(calibration, *np.transpose(calibration.sources_deg))
    common = _common(np.abs(readings), leak)[:, None]
    inverses = model.live / np.where(readings == 0, 1e-12, readings)
    shared = inverses.sum(axis=1, keepdims=True) / model.live.sum()
    errors = common * np.abs(inverses - shared) / (1 - common * np.abs(shared)).clip(_HOPELESS)
    return np.asarray(errors.max(axis=0))
