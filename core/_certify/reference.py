"""What a beam's levels are measured against: its response at `steer_deg`, or a shaped beam's weakest."""

from dataclasses import dataclass

import numpy as np

from .._geometry.box import Box
from .._geometry.directions import Directions, across_band, wrapped
from .._model.response import Model, Samples
from .._request.shape_mask import ShapeMask, shape_mask
from .._request.target import Target
from .._units import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Reference:
    """Its magnitude with no errors, and the least and the most that it can be. These are samples, and
    no proof."""

    modelled: float
    least: float
    most: float
    factor: float
    """The most that the pattern shared by all elements, and a shift of the whole pattern, add to a level."""
    direction: Directions
    """Where gains are quoted."""
    mask: ShapeMask | None = None


def reference_of(
    model: Model, target: Target, mainlobe: Box | None, weights: Complexes, frequency: float
) -> Reference:
    """At a frequency ratio. A shaped beam needs its main lobe, and has one reference for all of a band."""
    shapes: Reals
    if not target.is_shaped:
        steer = across_band(target.steer, frequency)
        mask = None
        shapes = np.ones(1)
        samples = Samples(model, steer, exact=True)
        factor = model.level_factor(target.steer) * model.shift_factor(steer, weights)
    else:
        assert mainlobe is not None
        mask = shape_mask(model, target, mainlobe, weights)
        points, shapes = mask.lower_nodes(model)
        samples = Samples(model, wrapped(points), exact=True)
        factor = model.level_factor(samples.directions)
    magnitudes = np.abs(samples.field(weights)) / shapes
    spreads = samples.spread(weights) / shapes
    weakest = samples.directions[magnitudes.argmin()] if target.beam.shape == "difference" else target.steer
    modelled, least, most = (max(float((magnitudes + sign * spreads).min()), 1e-100) for sign in (0, -1, 1))
    return Reference(modelled, least, most, factor, across_band(weakest, 1.0), mask)
