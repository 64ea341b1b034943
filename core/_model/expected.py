"""The errors that an array is expected to have, as opposed to those that it cannot exceed."""

import numpy as np

from .._geometry.directions import Directions
from .response import Model, Samples
from .uncertainty import Residual, Uncertainty, for_weights

_PEAK_OVER_RMS = 1.5
"""The median of the highest of about ten lobes of random errors."""


def expected_errors(model: Model, steer: Directions) -> Uncertainty:
    """One norm bound, which adds about as much to the highest sidelobe as random errors would."""
    weights = Samples(model, steer).matched()
    worst_case = model.with_errors(for_weights(model.uncertainty, weights), None)
    rms = float(np.sqrt(Samples(worst_case, steer).variance(weights)[0]) / np.linalg.norm(weights))
    sector = Residual(sector_deg=model.uncertainty.residual.sector_deg)
    return Uncertainty(epsilon=min(_PEAK_OVER_RMS * rms, 1e3), residual=sector)
