"""Each channel's change with frequency, from runs that were swept."""

from collections.abc import Sequence

import numpy as np

from beamctl.core import Directions

from .._measurements import Band, Snapshot
from .._record.band import relative_band
from .._record.calibration import Calibration


def measured_band(found: Calibration, snapshots: Sequence[Snapshot]) -> Band | None:
    """The mean of the runs nearest to broadside, if they share their frequencies."""
    model = found.model()
    swept = [s for s in snapshots if s.band is not None]
    nearest = min((np.hypot(s.angle_deg, s.elevation_deg) for s in swept), default=0)
    bands = []
    for snapshot in (s for s in swept if np.hypot(s.angle_deg, s.elevation_deg) == nearest):
        assert snapshot.band is not None
        frequencies, values = snapshot.band
        own_hz = model.frequency_hz or 1
        if not found.conducted:
            # The source's own slope across the array grows with the frequency.
            toward = Directions.from_degrees(snapshot.angle_deg, snapshot.elevation_deg).unit_vectors[0]
            values = values * np.exp(-2j * np.pi * np.outer(frequencies / own_hz, model.positions @ toward))
        if band := relative_band(frequencies, values, own_hz, model.live):
            bands.append(band)
    alike = [logs for frequencies, logs in bands if np.array_equal(frequencies, bands[0][0])]
    return (bands[0][0], np.mean(alike, axis=0)) if bands else None
