"""How far the pattern's peak may exceed the response in the steering direction."""

from functools import partial

import numpy as np

from .._geometry.directions import AZIMUTH, FREQUENCY, across_band
from .._geometry.mesh import climb
from .._geometry.mixing import mixing_of
from .._model.response import Model, Samples
from .._units import Complexes, from_db, to_db
from .fan import beam_centres
from .mainlobe import boxes_of_widths
from .target import Target

USUAL_LOSS_DB = 1.0
POINTING_ROUNDING_DB = 0.005
"""So that a peak which lies at `steer_deg` holds a limit of zero."""
_OVER_MATCHED_DB = 0.1
"""Room for rounding to a device's states, where even matched weights lose more than is usual."""
_RIPPLE_NODES = 32
"""To a lobe: finer than the table of any element pattern beside a main beam that is wide enough to matter."""


def default_pointing_loss_db(centre: Samples, target: Target) -> float:
    """The usual loss, or a little more than matched weights lose anywhere in the band.

    The ripple of a noisy element pattern is allowed for on top, since no weights could take it off.
    """
    model = centre.model
    matched = centre.matched()
    loss_db = _matched_loss_db(model.smoothed, target, matched) + _OVER_MATCHED_DB
    limit_db = max(USUAL_LOSS_DB, loss_db) + _ripple_db(model, target, matched)
    return float(np.ceil(limit_db * 100 - 1e-9) / 100)


def _matched_loss_db(model: Model, target: Target, matched: Complexes) -> float:
    array = model.array
    if target.beam.band_hz is None and array.dispersion is None:
        # Nothing is higher than every wave in phase, and mostly even that is within the usual loss.
        ceiling = np.abs(mixing_of(array.live_mixing).excitation(matched)).sum() * array.pattern.limits[0]
        if ceiling < np.vdot(matched, matched).real * from_db(USUAL_LOSS_DB - 2 * _OVER_MATCHED_DB):
            return 0.0
    magnitude = partial(model.magnitudes, matched)
    frequencies = np.unique(target.sector.limits[FREQUENCY])
    starts = beam_centres(target, frequencies).coordinates
    limits = np.tile(target.half_space(starts[0, AZIMUTH]).limits, (len(starts), 1, 1))
    steps = np.tile([1, array.is_planar, 0] / (8 * model.lobes_per_unit(1.0)), (len(starts), 1))
    peaks = climb(magnitude, starts, steps, limits, refinements=1)[1]
    return float((to_db(peaks) - to_db(magnitude(across_band(target.steer, frequencies).coordinates))).max())


def _ripple_db(model: Model, target: Target, matched: Complexes) -> float:
    """The most that the ripple lifts the top of the beam against the steering direction."""
    if model.smoothed is model:
        return 0.0
    top = boxes_of_widths(target, [0.5])
    points = np.vstack(
        [target.steer.coordinates, model.mesh(top, np.array([1, 1, 0]) * _RIPPLE_NODES).points]
    )
    smooth = model.smoothed.magnitudes(matched, points)
    ripple_db = to_db(model.magnitudes(matched, points)) - to_db(smooth)
    return float(ripple_db[smooth >= smooth[0] / 2].max() - ripple_db[0])
