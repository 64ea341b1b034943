"""From a beam to certified weights, and from given weights to their certificate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ._array import Array
from ._attempt import attempt
from ._beam import LOWEST_LEVEL_DB, Beam
from ._certificate import covered_beam, issue_certificate
from ._diagnosis import diagnose
from ._errors import InputError
from ._mainlobe import floor_level, natural_mainlobe
from ._mask import steer_point
from ._model import Model, steer_samples
from ._result import Result
from ._states import Codes, States
from ._uncertainty import Uncertainty
from ._units import Complexes, Progress, no_progress, to_db

NO_ERRORS = Uncertainty()
_LOWEST_BEST_DB = -80.0


def synthesise(
    array: Array,
    beam: Beam,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    *,
    start: ArrayLike | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Weights for a beam, in the device's `states` if given, with their certificate.

    If the mask cannot be met, the result is the best found: its certificate is not met, and its
    `shortfall` gives the reachable level and the cause. `start` is where C²-WORD begins.
    """
    model = Model(array, uncertainty)
    covered_beam(model, beam)
    if np.abs(steer_samples(model, steer_point(array, beam)).rows()).max() < 1e-9:
        raise InputError(f"the elements do not respond toward steer_deg {beam.steer_deg}")
    first = None if start is None else checked_weights(array, start)
    tries = [beam] if beam.sidelobe_db != "best" else []
    if tries and first is not None and beam.method == "c2word" and beam.mainlobe_deg is None:
        # An adjustment keeps the main lobe that it finds, if it can.
        tries.insert(0, natural_mainlobe(model, beam, first))
    for wanted in tries:
        if result := attempt(model, wanted, states, first, True, progress):
            return _noting_states(result, states)

    def relaxed(level_db: float) -> Result | None:
        if beam.sidelobe_db == "best":
            easier = replace(beam, sidelobe_db=level_db)
        else:
            regions = tuple(
                replace(region, level_db=max(region.level_db, level_db)) for region in beam.regions
            )
            easier = replace(beam, sidelobe_db=max(beam.sidelobe_db, level_db), regions=regions)
        return attempt(model, easier, states, first, False, progress)

    levels = [_LOWEST_BEST_DB if beam.sidelobe_db == "best" else beam.sidelobe_db]
    level_db, best = _lowest(model, beam, min(levels + [r.level_db for r in beam.regions]), states, relaxed)
    if beam.sidelobe_db == "best":
        if best is not None:
            return _noting_states(best, states)
        return synthesise(array, replace(beam, sidelobe_db=-1.0), uncertainty, states, progress=progress)
    if best is None:
        matched = steer_samples(model, steer_point(array, beam)).rows()[0].conj()
        judged = certify(array, beam, matched, uncertainty, states, progress=progress)
        level_db = max(judged.certificate.peak_sidelobe_db, 0.0)
    else:
        lobe = replace(beam, mainlobe_deg=best.certificate.mainlobe_deg)
        judged = replace(best, certificate=issue_certificate(model, lobe, best.weights, progress))
        judged = _noting_states(judged, states)
    if judged.certificate.met:
        return judged
    return replace(judged, shortfall=diagnose(model, beam, states is not None, level_db, progress))


def certify(
    array: Array,
    beam: Beam,
    setting: Codes | ArrayLike,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    *,
    progress: Progress = no_progress,
) -> Result:
    """The certificate of given codes or weights. Weights are rounded to `states`, if given.

    With no main lobe in the beam, it reaches the pattern's first minimum on each side.
    """
    model, codes = Model(array, uncertainty), None
    if isinstance(setting, Codes):
        if states is None:
            raise InputError("codes need the device's states")
        states.check(setting, len(array))
        codes, weights = setting, states.realise(setting)
    else:
        weights = checked_weights(array, setting)
        if states is None:
            # They are written as given, so a weight on a dead element stays in the bound.
            weights = np.asarray(setting, dtype=complex)
        else:
            codes = states.round(states.full_scale(weights))
            weights = states.realise(codes)
    if beam.mainlobe_deg is None:
        beam = natural_mainlobe(model, beam, weights)
    if beam.sidelobe_db == "best":
        peak_db = issue_certificate(model, replace(beam, sidelobe_db=0.0), weights, progress).peak_sidelobe_db
        beam = replace(
            beam, sidelobe_db=float(np.clip(np.ceil(peak_db * 100 + 0.5) / 100, LOWEST_LEVEL_DB, 0))
        )
    return _noting_states(Result(weights, codes, issue_certificate(model, beam, weights, progress)), states)


def checked_weights(array: Array, weights: ArrayLike) -> Complexes:
    """Weights as a vector with none on failed elements, or a clear refusal."""
    vector = np.asarray(weights, dtype=complex)
    if vector.shape != (len(array),):
        raise InputError(f"the array has {len(array)} elements, but {vector.size} weights were given")
    if not (np.isfinite(vector).all() and 1e-12 < np.abs(vector * array.live).max() < 1e12):
        raise InputError("weights must be finite, with the largest between 1e-12 and 1e12")
    return np.asarray(vector * array.live)


def _lowest(
    model: Model, beam: Beam, asked_db: float, states: States | None, meet: Callable[[float], Result | None]
) -> tuple[float, Result | None]:
    """The lowest level at which `meet` succeeds, by doubling steps upward and then halving."""
    large = len(model.array) > 256 or (model.array.is_planar and len(model.array) > 100)
    tolerance_db = 1.0 if large else 0.02 if states is None and not model.array.is_planar else 0.2
    # Position errors vanish toward broadside, so there the floor at the beam is no floor elsewhere.
    floor_db = -np.inf if model.position_error or model.tilted else to_db(floor_level(model, beam)) - 1
    isotropic = model.array.pattern.name == "isotropic"
    low = min(max(asked_db, floor_db if isotropic else -np.inf), -0.5)
    step = 4.0
    if large and beam.sidelobe_db != "best":
        # The last decibels above the floor take minutes to settle, and this answer is wanted soon.
        low, step, tolerance_db = min(max(low, floor_db + 5), -0.5), 2.0, 2.0
    while (best := meet(high := round(min(float(low) + step, -0.25), 2))) is None:
        if high >= -0.25:
            return 0.0, None
        low, step = high, 2 * step
    while high - low > tolerance_db + 1e-9:
        middle = round(float(low + high) / 2, 2)
        if (result := meet(middle)) is None:
            low = middle
        else:
            high, best = middle, result
    return high, best


def _noting_states(result: Result, states: States | None) -> Result:
    if states is None or states.measured:
        return result
    assumes = (*result.certificate.assumes, "the device's gain and phase states have their nominal values")
    return replace(result, certificate=replace(result.certificate, assumes=assumes))
