"""What a measured field has beyond its model, as a Gaussian process. An aperture's pattern is band-limited.

The departure is a sum of waves: from the calibrated elements, with errors in their weights, and from a cloud
of points in and around the array. Each point's error holds the receiver's noise, the source's jitter and the
table's. The data choose the variance of each kind, by MacKay's updates (Neural Computation 4, 1992).
"""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes, Directions, Progress, Reals

from .._cloud import KINDS, Cloud, point_waves
from .._gate import lead
from .._record.calibration import Calibration
from .._record.source import arriving, distance_wavelengths
from .field import MeasuredField, gate_of

_ROUNDS = 25
_ROUND_WORK = 2e10
"""Rounds times points cubed: a few seconds. A large grid has the data to settle in fewer."""
_FIRST_ERRORS = (0.02, 3e-3, 3e-3, 1e-3)
"""Against the weights' norm: where the search starts for the elements' errors, and each kind of point's."""
_WEAK_WEIGHT = 0.1
"""Of the strongest. What a weaker element gets wrong, such as leakage, does not fall with its weight."""
_LEAST_SHARE = 0.02
"""Of the noise's power. No data can show that a kind of source is weaker, so none is taken to be."""
_LEAST_NOISE = 1e-5
"""Against the weights' norm. It keeps the covariance invertible for data with no noise."""
_SLOPE_STEP_DEG = 0.01
_BATCH = 2_000_000


def centred_rows(record: Calibration, angles: Reals, is_far: bool = False) -> Complexes:
    """The live elements' responses at rows of azimuth and elevation, with phases against their centre."""
    model = record.model()
    rows = model.response(*angles.T) if is_far else arriving(record, *angles.T) * model.live
    toward = Directions.from_degrees(*angles.T).unit_vectors
    return np.asarray(rows * np.exp(-2j * np.pi * toward @ model.positions.mean(axis=0))[:, None])


@dataclass(frozen=True, eq=False)
class FieldFit:
    """The posterior of the strengths: the elements' first, and then those of the cloud's points."""

    record: Calibration
    cloud: Cloud
    strengths: Complexes
    prior: Reals
    whitened: Complexes
    """Their covariance is that of the prior, less this matrix's conjugate transpose times itself."""

    @classmethod
    def of(cls, field: MeasuredField, record: Calibration, progress: Progress) -> "FieldFit":
        """`record` has the measurement's own source."""
        model = record.model()
        cloud = Cloud.around(
            model, not model.is_planar, distance_wavelengths(record, field.source_distance_m)
        )
        basis = _basis(field, record, cloud)
        count = len(model)
        misfit = field.values - basis[:, :count] @ field.weights
        length = float(np.linalg.norm(field.weights * record.gains))
        sizes = np.abs(field.weights) ** 2 + (_WEAK_WEIGHT * np.abs(field.weights).max()) ** 2
        kinds = np.append(np.zeros(count, dtype=int), cloud.kinds + 1)
        shapes = np.append(sizes, length**2 / np.bincount(cloud.kinds)[cloud.kinds])
        kernels = [
            (basis[:, kinds == kind] * shapes[kinds == kind]) @ basis[:, kinds == kind].conj().T
            for kind in range(1 + KINDS)
        ]
        known = field.deviations**2 + (_LEAST_NOISE * length) ** 2
        variances, covariance = _learnt(kernels, _scatters(field, record), known, misfit, progress)
        prior = variances[kinds] * shapes
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        whitened = np.asarray(whitener @ basis * prior, dtype=complex)
        return cls(record, cloud, np.asarray(whitened.conj().T @ (whitener @ misfit)), prior, whitened)

    def far_field(self, angles: Reals, progress: Progress) -> tuple[Complexes, Reals]:
        """The departure at rows of azimuth and elevation, and its rms error."""
        step = max(_BATCH // len(self.prior), 1)
        means = []
        variances = []
        for start in range(0, len(angles), step):
            progress("bounding the measured pattern", start / len(angles))
            part = angles[start : start + step]
            waves = np.hstack(
                [centred_rows(self.record, part, is_far=True), point_waves(self.cloud.points, part, None)]
            )
            explained = (np.abs(waves @ self.whitened.conj().T) ** 2).sum(axis=1)
            means.append(waves @ self.strengths)
            variances.append(np.abs(waves) ** 2 @ self.prior - explained)
        return np.concatenate(means), np.sqrt(np.concatenate(variances).clip(0))


def _basis(field: MeasuredField, record: Calibration, cloud: Cloud) -> Complexes:
    """What each strength gives at the measured points. A gate passes less of the array's ends."""
    angles = np.column_stack([field.angle_deg, field.elevation_deg])
    waves = np.hstack(
        [
            centred_rows(record, angles),
            point_waves(cloud.points, angles, distance_wavelengths(record, field.source_distance_m)),
        ]
    )
    if (gate := gate_of(field)) is None:
        return waves
    toward = Directions.from_degrees(*angles.T).unit_vectors
    delays = np.hstack([field.own_delays - lead(record.model(), *angles.T), toward @ cloud.points.T])
    return np.asarray(waves * gate.passed(delays))


def _scatters(field: MeasuredField, record: Calibration) -> Reals:
    """How the variance of a point grows with more noise, with the source's jitter and with the table's."""
    angles = np.column_stack([field.angle_deg, field.elevation_deg])
    steps = _SLOPE_STEP_DEG * np.eye(2)[: 1 + record.array.is_planar]
    here = centred_rows(record, angles) @ field.weights
    slopes = sum(np.abs(centred_rows(record, angles + step) @ field.weights - here) ** 2 for step in steps)
    scatters = np.array([np.ones(len(angles)), np.abs(field.values) ** 2, slopes])
    return np.asarray(scatters / (scatters.mean(axis=1, keepdims=True) + 1e-300))


def _learnt(
    kernels: list[Complexes], scatters: Reals, known: Reals, misfit: Complexes, progress: Progress
) -> tuple[Reals, Complexes]:
    """The variance of each kernel and scatter, and the covariance of the points that they give."""
    powers = np.array([np.diag(kernel).real.mean() for kernel in kernels] + [1.0] * len(scatters))
    least = _LEAST_SHARE * np.median(known) / (powers + 1e-300)
    variances = np.append(np.square(_FIRST_ERRORS), np.full(len(scatters), np.median(known)))

    def covariance() -> Complexes:
        signal = sum(variance * kernel for variance, kernel in zip(variances, kernels, strict=False))
        return np.asarray(signal + np.diag(known + variances[len(kernels) :] @ scatters))

    rounds = int(np.clip(_ROUND_WORK / len(misfit) ** 3, 5, _ROUNDS))
    for round_ in range(rounds):
        progress("fitting the measured pattern", round_ / rounds)
        inverse = np.linalg.inv(covariance())
        pull = inverse @ misfit
        used = np.append(
            [np.vdot(pull, kernel @ pull).real for kernel in kernels], scatters @ np.abs(pull) ** 2
        )
        allowed = np.append(
            [np.vdot(inverse, kernel).real for kernel in kernels], scatters @ np.diag(inverse).real
        )
        variances = np.maximum(variances * ((used + 1e-300) / (allowed + 1e-300)).clip(0.1, 10), least)
    return variances, covariance()
