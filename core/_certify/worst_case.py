"""The errors, within the bounds, that come nearest to a certificate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._geometry.array import Array
from .._geometry.directions import Directions
from .._geometry.mixing import mixing_of
from .._model.response import Model, Samples
from .._model.uncertainty import Uncertainty
from .._request.target import Target
from .._units import Angle, Complexes, Reals, to_db
from .reference import reference_of
from .result import Result

_PASSES = 4
"""Each error is turned to suit the others. They are small, so a few passes settle it."""


@dataclass(frozen=True, eq=False)
class WorstCase:
    """An array b = gains ∘ (M·(I + coupling)·s(positions + offsets)) + extra, and the level that it shows.

    Args:
        angle_deg: Where it shows that level, in degrees.
        level_db: The level, in dB against its response in the steering direction, or at a difference
            beam's lower peak.
        gains: The complex factor on each element, shaped (N,).
        offsets_wavelengths: Each element's shift in wavelengths, shaped (N, 3).
        coupling: The further coupling, shaped (N, N).
        extra: The norm-bounded error toward `angle_deg`, and toward the steering direction, shaped (2, N).
    """

    angle_deg: Angle
    level_db: float
    gains: Complexes
    offsets_wavelengths: Reals
    coupling: Complexes
    extra: Complexes


def worst_case(array: Array, result: Result, uncertainty: Uncertainty) -> WorstCase:
    """Turn each error to raise the response where the margin is smallest, at the array's own frequency.

    Args:
        array: The array that the result is for.
        result: Weights and their certificate.
        uncertainty: The bounds on the array's errors.
    """
    model = Model(array, uncertainty)
    weights = result.weights
    certificate = result.certificate
    target = Target.of(array, certificate.beam())
    toward = reference_of(model, target, target.box(certificate.mainlobe_deg), weights, 1.0).direction
    both = Directions.from_angle(certificate.worst_angle_deg), toward
    directions = Directions(np.vstack([each.coordinates for each in both]))
    count = len(array)
    gains = np.ones(count, dtype=complex)
    offsets = np.zeros((count, 3))
    coupling = np.zeros((count, count), dtype=complex)
    limits = uncertainty.coupling_limits(array)
    low, high = uncertainty.gain_range
    reach = np.radians(uncertainty.phase_limit_deg)

    def arriving() -> Complexes:
        shifted = replace(array, positions=array.positions + offsets, mixing=None, failed=())
        return shifted.response(directions.azimuth_deg, directions.elevation_deg)

    def outputs() -> Complexes:
        return array.mix(arriving() @ (np.eye(count) + coupling).T)

    def gradient() -> Complexes:
        """The gradient of log(|side| / |main|) in the two complex responses."""
        responses = outputs() * gains @ weights
        return np.asarray(np.array([1, -1]) / np.where(responses == 0, 1e-30, responses))

    for _ in range(_PASSES):
        wanted = gradient() @ outputs() * weights
        turn = np.exp(1j * np.clip(-np.angle(wanted), -reach, reach))
        gains = np.where((wanted * turn).real > 0, high, low) * turn
        seen = mixing_of(array.live_mixing).excitation(weights * gains)
        if limits is not None:
            coupling = limits * np.exp(-1j * np.angle(np.outer(seen, gradient() @ arriving())))
        shift = (
            1j * gradient()[:, None] * arriving() * (seen + seen @ coupling)
        ).real.T @ directions.unit_vectors
        shift *= [1, 0, 0] if array.is_line else 1
        shift /= np.maximum(np.linalg.norm(shift, axis=1, keepdims=True), 1e-300)
        offsets = (uncertainty.position_wavelengths or 0.0) * shift
    extra: Any = Samples(model, directions).norm_errors(weights) * np.exp(
        -1j * np.angle(np.outer(gradient(), weights))
    )
    side, main = (outputs() * gains + extra) @ weights
    return WorstCase(certificate.worst_angle_deg, float(to_db(side / main)), gains, offsets, coupling, extra)
