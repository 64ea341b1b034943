"""From given weights or codes to their certificate."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import Box
from .._model.response import Model
from .._model.uncertainty import NO_ERRORS, Uncertainty
from .._request.beam import LOWEST_LEVEL_DB, Beam
from .._request.mainlobe import natural_mainlobe
from .._request.shaped_lobes import NaturalLobes
from .._request.states import Codes, States
from .._request.tapers import weight_vector
from .._request.target import Target
from .._units import Complexes, Progress, no_progress
from .causes import gap_db
from .envelope import beam_dbi, under_envelope
from .issue import issue_certificate
from .result import Result


def certify(
    array: Array,
    beam: Beam,
    setting: Codes | ArrayLike,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    *,
    progress: Progress = no_progress,
) -> Result:
    """The certificate of given codes or weights.

    Args:
        array: The array.
        beam: The mask to judge them by. With no main lobe, it reaches the first minimum on each side.
        setting: Codes, or complex weights shaped (N,).
        uncertainty: The bounds on the array's errors.
        states: The device's states. Codes need them, and weights are rounded to them.
        progress: Told of each step.
    """
    target = Target.of(array, beam)
    weights, codes = _realised(array, setting, states)
    model = Model(array, uncertainty, beam.probability, beam.band_hz)
    target, mainlobe = as_weights_have_it(model, target, weights, progress)
    certificate = issue_certificate(model, target, mainlobe, weights, states, progress)
    if beam.sidelobe_db == "best":
        reached_db = certificate.peak_sidelobe_db
        if beam.envelope is not None:
            reached_db = target.sidelobe_db - certificate.margin_db
        elif beam.shape == "difference" and beam.null_db is None:
            reached_db = max(reached_db, certificate.null_depth_db or 0)
        level_db = np.clip(np.ceil(reached_db * 100 + 0.5) / 100, LOWEST_LEVEL_DB, 0)
        target = replace(target, sidelobe_db=float(level_db))
        certificate = issue_certificate(model, target, mainlobe, weights, states, progress)
    return Result(weights, codes, certificate, gap_db=gap_db(model, weights, certificate))


def as_weights_have_it(
    model: Model, target: Target, weights: Complexes, progress: Progress
) -> tuple[Target, Box]:
    """With all that the beam leaves open taken from some weights: the main lobe, and what a dBi is."""
    target = under_envelope(target, beam_dbi(model, target, weights, progress))
    if target.is_shaped:
        return NaturalLobes(model, target).of(target, weights)
    return target, target.given_mainlobe or natural_mainlobe(model, target, weights)


def _realised(
    array: Array, setting: Codes | ArrayLike, states: States | None
) -> tuple[Complexes, Codes | None]:
    """The weights that the device will apply, and its codes if it has any."""
    if isinstance(setting, Codes):
        if states is None:
            raise InputError("codes need the device's states")
        states.check(setting, len(array))
        return states.realise(setting), setting
    weights = checked_weights(array, setting)
    if states is None:
        # They are written as given, so a weight on a dead element stays in the bound.
        return np.asarray(setting, dtype=complex), None
    codes = states.round(states.full_scale(weights))
    return states.realise(codes), codes


def checked_weights(array: Array, weights: ArrayLike) -> Complexes:
    """Weights as a vector with none on failed elements, or a clear refusal."""
    vector = weight_vector(array, weights)
    if not (np.isfinite(vector).all() and 1e-12 < np.abs(vector * array.live).max() < 1e12):
        raise InputError("weights must be finite, with the largest between 1e-12 and 1e12")
    return np.asarray(vector * array.live)
