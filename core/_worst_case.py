"""The errors, within the bounds, that come nearest to a certificate."""

from dataclasses import dataclass, replace

import numpy as np

from ._array import Array, unit_vectors
from ._model import Model, Samples
from ._result import Result
from ._uncertainty import Uncertainty
from ._units import Angle, Complexes, Reals, to_db


@dataclass(frozen=True, eq=False)
class WorstCase:
    """An array b = gains ∘ (M·(I + coupling)·s(positions + offsets)) + extra, and the level that it shows.

    `extra` is the norm-bounded error toward `angle_deg` and toward the steering direction, (2, N).
    """

    angle_deg: Angle
    level_db: float
    gains: Complexes
    offsets_wavelengths: Reals
    coupling: Complexes
    extra: Complexes


def worst_case(array: Array, result: Result, uncertainty: Uncertainty) -> WorstCase:
    """Turn each error to raise the response where the margin is smallest, at the array's own frequency."""
    model, weights, certificate = Model(array, uncertainty), result.weights, result.certificate
    angles = np.array([np.append(a, 0.0)[:2] for a in (certificate.worst_angle_deg, certificate.steer_deg)])
    points = np.column_stack([np.radians(angles), np.ones(2)])
    toward, count = unit_vectors(points[:, 0], points[:, 1]), len(array)
    gains, offsets = np.ones(count, dtype=complex), np.zeros((count, 3))
    coupling, limits = np.zeros((count, count), dtype=complex), uncertainty.coupling_limits(array)
    low, high = uncertainty.gain_range
    reach = np.radians(uncertainty.phase_deg or 0)

    def arriving() -> Complexes:
        return replace(array, positions=array.positions + offsets, mixing=None, failed=()).response(*angles.T)

    def outputs() -> Complexes:
        return array.mix(arriving() @ (np.eye(count) + coupling).T)

    def pulls() -> Complexes:
        """The gradient of log(|side| / |main|) in the two complex responses."""
        responses = outputs() * gains @ weights
        return np.asarray(np.array([1, -1]) / np.where(responses == 0, 1e-30, responses))

    for _ in range(4):
        wanted = pulls() @ outputs() * weights
        turn = np.exp(1j * np.clip(-np.angle(wanted), -reach, reach))
        gains = np.where((wanted * turn).real > 0, high, low) * turn
        seen = model.excitation(weights * gains)
        if limits is not None:
            coupling = limits * np.exp(-1j * np.angle(np.outer(seen, pulls() @ arriving())))
        push = (1j * pulls()[:, None] * arriving() * (seen + seen @ coupling)).real.T @ toward
        push *= [1, 0, 0] if array.is_line else 1
        offsets = (
            model.position_error * push / np.maximum(np.linalg.norm(push, axis=1, keepdims=True), 1e-300)
        )
    sizes = np.abs(weights)
    factors = Samples(model, points).factors[:, -2:]
    reaches = factors @ (model.slopes(sizes) - model.slopes(0 * sizes))[-2:]
    extra = reaches * np.exp(-1j * np.angle(np.outer(pulls(), weights)))
    side, main = (outputs() * gains + extra) @ weights
    return WorstCase(certificate.worst_angle_deg, float(to_db(side / main)), gains, offsets, coupling, extra)
