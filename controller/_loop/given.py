"""Weights that beamctl did not synthesise: the operator's own, or a named taper."""

from collections.abc import Callable

import numpy as np

from beamctl.core import Array, Certificate, Complexes, corrected, from_pairs, named_taper, steered

from .._schema.sections import Request

_USUAL_TAPER_DB = -30.0
_CLEARLY_DB = 3.0


def given_weights(request: Request, nominal: Array, calibrated: Array) -> Complexes:
    """Steered and corrected, as far as the request asks for that."""
    weights: Complexes
    if request.taper is None:
        weights = from_pairs(request.weights)
    else:
        level_db = _USUAL_TAPER_DB if request.sidelobe_db == "best" else request.sidelobe_db
        weights = named_taper(nominal, request.taper, request.taper_db or level_db) + 0j
        if request.shape == "difference":
            places = nominal.positions[:, int(request.plane == "elevation")]
            weights = weights * np.sign((places - places.mean()).round(6))
    if request.taper or request.steer_weights:
        weights = steered(nominal, weights, request.steer_deg)
    return (
        corrected(nominal, calibrated, weights, request.steer_deg)
        if request.taper or request.correct
        else weights
    )


def hint_for(request: Request, given: Certificate, judge: Callable[[Request], Certificate]) -> str:
    """The likeliest reason why they miss their mask, as the end of a sentence."""
    if request.weights is None:
        return '; a named taper has the sidelobes that it has, so ask for that level, or for "best"'
    conjugates = tuple((re, -im) for re, im in request.weights)
    cures = (
        ({"correct": True}, "corrected by the calibration (--correct)"),
        ({"weights": conjugates}, "conjugated, as weights meant for wᴴa need (--convention conjugate)"),
        ({"steer_weights": True}, "steered to steer_deg (--steer-weights)"),
        (
            {"correct": True, "weights": conjugates},
            "conjugated and corrected (--convention conjugate --correct)",
        ),
        ({"correct": True, "steer_weights": True}, "steered and corrected (--steer-weights --correct)"),
    )
    best = given
    hint = ""
    for change, words in cures:
        other = judge(request.model_copy(update=change))
        if best.margin_db < 0 and (other.met or other.margin_db > max(best.margin_db + _CLEARLY_DB, -10)):
            outcome = "meet it" if other.met else f"come within {abs(other.margin_db):.1f} dB of it"
            best = other
            hint = f"; they would {outcome} if {words}"
    return hint
