"""What the gap between the certified and the expected level is spent on, and what would close it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._geometry.directions import Directions
from .._model.response import Model, Samples, once_per_model
from .._model.spread import measurement_errors
from .._model.uncertainty import NO_ERRORS, Residual, Uncertainty
from .._units import Complexes, to_db
from .certificate import Certificate

CURES = {
    "gain and phase": "calibrate, which replaces the stated gain_db and phase_deg",
    "states": "measure them with an analyser, or state less in state_gain_db and state_phase_deg",
    "position": "a scan of many angles would measure the positions, in place of their bound",
    "coupling": "a scan of many angles would measure the coupling, in place of its bound",
    "element pattern": "a scan with a steady source would measure it, in place of its bound",
    "epsilon": "calibrate, which replaces the stated epsilon",
    "reflections": "remove them with echo_path_m or --slide-m, or use absorbers and lower reflection_db",
    "isolation": "measure in pairs, 180° apart, which need no isolation_db; any scan too",
    "gains from one angle": "a scan of many angles would tell the gains from what else is wrong there",
    "range": "calibrate with the source further away",
    "drift": "lower drift_percent (1 unless it is set) to what `beamctl drift` supports, and calibrate again",
    "calibration": "a tighter calibration lowers that: a steadier signal, more angles, or repeated runs",
    "failed elements": "switch them off or repair them, or let a calibration measure what they pass",
}
_KEYS = {
    "gain and phase": ("gain_db", "gain", "phase_deg", "gain_rms_db", "phase_rms_deg", "shared", "groups"),
    "states": ("state_gain_db", "state_phase_deg"),
    "position": ("position_wavelengths",),
    "coupling": ("coupling_db",),
    "element pattern": ("pattern_error_db",),
    "epsilon": ("epsilon",),
}
_RESIDUAL_KEYS = {
    "coupling": ("coupling",),
    "reflections": ("echo",),
    "isolation": ("crosstalk", "coherence"),
    "calibration": ("epsilon", "profile", "scatter", "deviation", "drift", "confidence"),
    "tolerance": ("tolerance",),
}
_LEAST_DB = 0.05
_NO_BOUND_DB = 200
"""A certificate gives 300 dB if errors could cancel the beam."""


def shares_of_error(model: Model, weights: Complexes, toward: Directions) -> dict[str, float]:
    """Each cause's share of the spread in one direction, the largest first."""
    residual = model.uncertainty.residual
    if residual.departure is None:
        spreads = _spreads(model, weights, toward)
    else:
        spreads = {
            cause: float(np.interp(toward.azimuth_deg[0], residual.departure.azimuth_deg, bound))
            for cause, bound in measurement_errors(model.array, residual).items()
        }
    total = sum(spreads.values())
    ranked = sorted(spreads.items(), key=lambda item: -item[1])
    return {cause: size / total for cause, size in ranked if size > 0}


def _spreads(model: Model, weights: Complexes, toward: Directions) -> dict[str, float]:
    """What each cause would add by itself."""
    samples = Samples(model, toward)
    bare, alone = _models_by_cause(model.for_weights(weights))
    unavoidable = float(samples.on(bare).spread(weights)[0])
    spreads = defaultdict(
        float, {"failed elements" if model.array.failed else "element pattern": unavoidable}
    )
    for cause, own in alone.items():
        spread = float(samples.on(own).spread(weights)[0])
        for name, share in _divided(cause, model):
            spreads[name] += share * (spread - unavoidable)
    return spreads


@once_per_model
def _models_by_cause(model: Model) -> tuple[Model, dict[str, Model]]:
    """With none of the causes, and with each alone."""
    stated = model.uncertainty
    bare = Uncertainty(residual=Residual(leakage=stated.residual.leakage))
    alone = {}
    for cause in _KEYS | _RESIDUAL_KEYS:
        own = _given(stated, _KEYS.get(cause, ()))
        measured = _given(stated.residual, _RESIDUAL_KEYS.get(cause, ()))
        if own or measured:
            errors = replace(bare, **own, residual=replace(bare.residual, **measured))
            alone[cause] = model.with_errors(errors, model.probability)
    return model.with_errors(bare, model.probability), alone


def gap_db(model: Model, weights: Complexes, certificate: Certificate) -> dict[str, float]:
    """The certified level less the expected one, divided among its causes as the spread is."""
    whole_db = certificate.peak_sidelobe_db - certificate.typical_sidelobe_db
    if not _LEAST_DB < whole_db < _NO_BOUND_DB:
        return {}
    # The shared pattern's level is a factor, so it costs the same at any depth.
    level_db = min(float(to_db(model.uncertainty.residual.level)), whole_db)
    shares = shares_of_error(model, weights, Directions.from_angle(certificate.worst_angle_deg))
    gaps = {cause: share * (whole_db - level_db) for cause, share in shares.items()}
    cause = "noise" if certificate.measured else "calibration"
    gaps[cause] = gaps.get(cause, 0.0) + level_db
    ranked = sorted(gaps.items(), key=lambda item: -item[1])
    return {cause: round(size_db, 2) for cause, size_db in ranked if size_db >= _LEAST_DB}


def _given(errors: Uncertainty | Residual, keys: tuple[str, ...]) -> dict[str, Any]:
    defaults = NO_ERRORS if isinstance(errors, Uncertainty) else NO_ERRORS.residual
    return {key: getattr(errors, key) for key in keys if getattr(errors, key) is not getattr(defaults, key)}


def _divided(cause: str, model: Model) -> Iterable[tuple[str, float]]:
    """Two of a calibration's bounds each hold several causes."""
    residual = model.uncertainty.residual
    if cause == "tolerance":
        return residual.tolerance_causes or [("calibration", 1.0)]
    if cause != "calibration":
        return [(cause, 1.0)]
    drift = min(residual.drift * float(model.array.live.sum()) ** 0.5, 1.0)
    if model.averaging and model.averaging.calibration and residual.deviation is not None:
        drift = residual.drift**2 / (residual.drift**2 + float((residual.deviation**2).mean()) + 1e-30)
    return [("drift", drift), ("calibration", 1 - drift)]
