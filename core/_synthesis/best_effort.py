"""The request whose answer is expected to come nearest a mask that cannot be certified.

Weights that are best against a wide bound are nearly uniform, and truly far worse than they could be. These
are designed for the rms errors, with the modelled sidelobes far enough under the mask to leave them room.
"""

from dataclasses import replace

import numpy as np

from .._model.response import Samples
from .._model.uncertainty import Residual, Uncertainty, for_weights
from .._request.beam import LOWEST_LEVEL_DB
from .._request.mainlobe import error_floor
from .._units import Span, from_db, to_db
from .compile import Request, resolve

_REGULARISING = 0.5
"""Of the rms error. As a norm bound, this much keeps the weights from being superdirective."""
_TAPER_NOISE = 1.25
"""A deep taper passes this much more of the errors than matched weights do."""
_MOST_ROOM = 0.25
"""Of the mask. Modelled sidelobes 12 dB under it leave nearly all of it to the errors."""
_DEEPEST = 0.15
"""Of the rms error. Lower modelled sidelobes would cost gain, and change the true ones by under 1 dB."""


def best_effort_request(request: Request, sector_deg: Span) -> Request:
    """For the same beam, over a sector."""
    model = request.model
    beam = replace(request.target.beam, probability=None, sector_deg=sector_deg)
    errors = Uncertainty(
        epsilon=min(_REGULARISING * _rms_error(request), 1e3),
        residual=Residual(sector_deg=model.uncertainty.residual.sector_deg),
    )
    found = resolve(model.array, beam, errors, request.states, request.progress)
    target = found.target
    floor = _TAPER_NOISE * min(error_floor(Samples(found.model, target.steer)), 1.0)
    asked = from_db(target.parts_db)
    if beam.sidelobe_db == "best":
        asked[0] = 0.0
    bound = error_floor(Samples(model, target.steer))
    modelled = np.maximum(asked - bound, _MOST_ROOM * asked).clip(_DEEPEST * floor / _REGULARISING)
    for part, level_db in enumerate(to_db(modelled + floor).clip(LOWEST_LEVEL_DB, -1).tolist()):
        target = target.at_level((part,), round(level_db, 2))
    return replace(found, target=target, least_db=min(found.least_db, target.strictest_db))


def _rms_error(request: Request) -> float:
    """Of one element, were the tolerances uniform and the norm bounds shared by all elements."""
    model = request.model
    steer = request.target.steer
    weights = Samples(model, steer).matched()
    worst_case = model.with_errors(for_weights(model.uncertainty, weights), None)
    return float(np.sqrt(Samples(worst_case, steer).variance(weights)[0]) / np.linalg.norm(weights))
