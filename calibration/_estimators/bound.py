"""From an estimator's own error to the calibration's bound. Files and live measurements both end here."""

from dataclasses import replace

import numpy as np

from .._record.calibration import Calibration
from .._record.record import with_fit
from .._record.source import unit_response
from .renewal import at_unit_gain
from .statistics import f_quantile

_STATE_FREEDOM = 40
"""The states' error is known from at least this many real samples: five checks on each of four elements."""


def with_whole_bound(found: Calibration, drift_percent: float) -> Calibration:
    """Add the states' error, that of an earlier scan, and room for each element to drift by an rms share."""
    elements = int(found.model().live.sum())
    drift = drift_percent / 100
    has_scatter = found.fit.scatter_radius == found.radius
    quantile = f_quantile(2 * (elements - 1), _STATE_FREEDOM, found.confidence)
    errors = [found.radius, found.state_error * (elements * quantile) ** 0.5]
    deviations = [found.state_error, found.channel_deviation]
    is_on_scan = found.profile is not None and not found.has_scan_gains
    if is_on_scan:
        errors += [found.shape_radius, carried(found) * found.shape_radius]
        deviations += [error / elements**0.5 for error in (errors[0], errors[-1])]
        found = replace(found, confidence=min(found.confidence, found.fit.scan_confidence or 1))
    found = replace(
        found,
        radius=float(np.linalg.norm(errors)) + drift * elements**0.5,
        drift=drift,
        channel_deviation=float(np.linalg.norm(deviations)),
    )
    has_additions = is_on_scan or drift or found.state_error or found.method == "live angles"
    if found.profile is not None and has_additions:
        # What was added is as large at every angle, also where the scan fits best.
        found = replace(found, profile=(found.profile[0], np.maximum(found.profile[1], 1)))
    if found.fit.scatter is None or not has_scatter:
        return found
    own = found.fit.scatter.own + found.state_error**2
    scatter = replace(found.fit.scatter, own=min(own, 1.0), drift=drift**2)
    return with_fit(found, scatter=scatter, scatter_radius=found.radius)


def carried(found: Calibration) -> float:
    """New gains take in the scan's error toward their source, and carry it to every other angle."""
    assert found.profile is not None
    live = found.model().live
    factors = [1.0]
    for source in found.sources_deg:
        weakest = max(float(np.abs(at_unit_gain(found, *source)[live]).min()), 1e-6)
        factors.append(float(np.interp(source[0], *found.profile)) * unit_response(found, *source) / weakest)
    return max(factors)
