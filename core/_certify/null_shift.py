"""How far errors can move a difference beam's null."""

import numpy as np

from .._geometry.directions import FREQUENCY, Directions, wrapped
from .._model.response import Model, Samples
from .._request.mask import Mask
from .._request.shape_mask import steer_in
from .._units import Complexes

_NODES = 4001
_FREQUENCIES = 5


def null_shift_deg(model: Model, mask: Mask, peaks: Directions, weights: Complexes, factor: float) -> float:
    """The lowest point between the two peaks is no higher than the most that any point there can be.

    So it lies where the least that the response can be is under that. `factor` is the reference's.
    """
    axis = mask.target.difference_axis
    steer = steer_in(mask.target, mask.mainlobe)
    first, last = peaks.coordinates[:, axis].tolist()
    angles, step = np.linspace(first, last, _NODES, retstep=True)
    shifts = []
    for frequency in mask.target.frequencies(_FREQUENCIES):
        points = np.tile(steer, (_NODES, 1))
        points[:, axis] = angles
        points[:, FREQUENCY] = frequency
        samples = Samples(model, wrapped(points), exact=True)
        limits = model.manifold.limits(weights, frequency)
        field = samples.field(weights)
        spread = samples.spread(weights)
        sag = (limits.curvature[axis] + model.spread_curvature(weights, frequency)) * step**2 / 8
        between = np.abs(np.diff(field)).max() + np.abs(np.diff(spread)).max() + sag + 2 * limits.rounding
        possible = np.abs(field) - spread - between <= (np.abs(field) + spread).min() * factor
        shifts.append(np.abs(angles[possible] - steer[axis]).max() + abs(step))
    return float(np.ceil(1000 * (np.degrees(max(shifts)) + model.uncertainty.residual.shift_deg)) / 1000)
