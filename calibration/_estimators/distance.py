"""How far a measurement lies from a calibration's model."""

import numpy as np

from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.source import arriving, unit_response
from .coverage import directions_of
from .gains import log_ratio, slope_axes
from .renewal import is_within
from .statistics import relative_distance


def bound_used(calibration: Calibration, snapshot: Snapshot) -> float | None:
    """A snapshot's distance from the model as a share of the bound; None outside the measured sector."""
    model = calibration.model()
    azimuth, elevation = directions_of([snapshot])[0]
    seen = model.live & np.isfinite(snapshot.values)
    if seen.sum() < 2 or not is_within(calibration, azimuth, elevation):
        return None
    expected = arriving(calibration, azimuth, elevation)[seen]
    values = snapshot.values[seen]
    peak = unit_response(calibration, azimuth, elevation)
    if peak < 1e-9 or not values.any():
        return None if peak < 1e-9 else 1e9
    # A dead element that comes back passes more than the bound allows it. The 2 % is room for noise.
    heard = np.abs(snapshot.values) * np.linalg.norm(expected) / np.linalg.norm(values) / peak
    revived = (heard[number - 1] / (2 * leakage + 0.02) for number, leakage in calibration.dead.items())
    used = float(max((share for share in revived if np.isfinite(share)), default=0.0))
    if calibration.slope_limit is not None:
        axes = slope_axes(model, seen)
        slope = np.linalg.lstsq(axes, log_ratio(values / expected, axes).imag, rcond=None)[0]
        values = values * np.exp(-1j * axes @ slope)
        used = max(used, float(np.linalg.norm(slope)) / calibration.slope_limit)
    bound = calibration.radius * (np.interp(azimuth, *calibration.profile) if calibration.profile else 1)
    return max(
        used,
        float(
            relative_distance(values, expected, peak * np.abs(calibration.gains[seen])) / max(bound, 1e-12)
        ),
    )
