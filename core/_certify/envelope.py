"""An envelope in dBi is one in dB under the beam, once the beam's directivity is known."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._geometry.directions import FREQUENCY, across_band
from .._model.response import Model
from .._request.beam import LOWEST_LEVEL_DB
from .._request.shapes import Envelope, raised
from .._request.target import Target
from .._units import Complexes, Progress, to_db
from .directivity import directivity_dbi

_POWER_FREQUENCIES = 5
_BEAM_FREQUENCIES = 2049


def beam_dbi(model: Model, target: Target, weights: Complexes, progress: Progress) -> float:
    """What 0 dB is in the envelope's unit: the directivity toward `steer`, at its highest in the band."""
    if target.beam.envelope is None or target.beam.envelope.unit == "db":
        return 0.0
    coarse = across_band(target.steer, target.frequencies(_POWER_FREQUENCIES)).coordinates
    found = [directivity_dbi(model, weights, point, progress) for point in coarse]
    if None in found:
        raise InputError("this array is too wide to find its directivity; give the envelope in dB")
    # The beam squints through `steer` quickly, but the power that it radiates changes slowly.
    power_db = to_db(model.magnitudes(weights, coarse)) - np.array(found, dtype=float)
    fine = across_band(target.steer, target.frequencies(_BEAM_FREQUENCIES)).coordinates
    power_db = np.interp(fine[:, FREQUENCY], coarse[:, FREQUENCY], power_db)
    return float((to_db(model.magnitudes(weights, fine)) - power_db).max())


def under_envelope(target: Target, beam_level_dbi: float) -> Target:
    """With the level of its envelope's lowest point, unless it asks for "best"."""
    if target.beam.envelope is None or target.beam.sidelobe_db == "best":
        return target
    level_db = target.beam.envelope.lowest - beam_level_dbi
    if not LOWEST_LEVEL_DB <= level_db <= 0:
        raise InputError(f"the envelope's lowest point comes to {level_db:+.1f} dB against this beam")
    return replace(target, sidelobe_db=level_db)


def proven_envelope(model: Model, target: Target, weights: Complexes, progress: Progress) -> Envelope | None:
    """The beam's own, moved to the target's level."""
    envelope = target.beam.envelope
    if envelope is None:
        return None
    return raised(envelope, target.sidelobe_db + beam_dbi(model, target, weights, progress) - envelope.lowest)
