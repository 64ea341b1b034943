"""A pattern for each element, as the field of weak point sources in and around the array.

Whatever an element's port drives (itself, its neighbours, a reflector's edge, a mast) is a current somewhere
near, so its response is a sum of waves from a cloud of points. Their strengths are Gaussian, with a variance
for each kind of point and distance from the element. The data choose the variances, by MacKay's updates
(Neural Computation 4, 1992), together with each measurement's unknown phase and the source's jitter.
"""

import numpy as np

from beamctl.core import Array, Complexes, Directions, Progress, Reals

from .._cloud import KINDS, Cloud, point_waves
from .coverage import SAME_DEG, spread_out
from .left_out import LeftOut
from .scan import Scan

_SHELLS = (0.01, 0.3, 0.55, 0.8, 1.2, 2.1, 4.1)
_MAX_DIRECTIONS = 600
_MAX_WORK = 1e11
"""Elements times points times directions squared: about half a minute. Further ones only judge the fit."""
_TRAINING_ENTRIES = 2e7
_TRAINING_ELEMENTS = (3, 16)
"""The variances are learnt from as many elements as have 320 MB of kernels."""
_ROUNDS = 20
_PHASE_STEPS = 3
_LEAST_NOISE = 1e-9
"""As a variance. It keeps the kernels invertible for data with no noise."""
_MISSING = 1e4
_BATCH = 2_000_000


def _groups(cloud: Cloud, count: int, flat: bool) -> np.ndarray:
    """Which variance each point has for each of `count` elements, (N, J)."""
    from scipy.spatial.distance import cdist

    elements = cloud.points[:count]
    apart = cdist(elements, cloud.points)
    if flat:
        apart[:, count:] = cdist(elements[:, ::2], cloud.points[count:, ::2])
    groups = np.unique(np.searchsorted(_SHELLS, apart) * KINDS + cloud.kinds, return_inverse=True)[1]
    return groups.reshape(apart.shape)


class EmbeddedFit:
    """Fitted to a steady scan. `turns` are first guesses at each measurement's phase, against the origin."""

    def __init__(self, array: Array, scan: Scan, turns: Reals, progress: Progress) -> None:
        self._scan = scan
        self._progress = progress
        self._live = np.flatnonzero(scan.live).tolist()
        flat = bool(np.abs(scan.angles[:, 1]).max() <= SAME_DEG)
        self._cloud = Cloud.around(array, flat, scan.distance)
        self._groups = _groups(self._cloud, len(array), flat)
        affordable = (_MAX_WORK / self._groups.size) ** 0.5
        self._rows, self._twins = spread_out(scan.angles, int(min(_MAX_DIRECTIONS, affordable)))
        self._waves = point_waves(self._cloud.points, scan.angles[self._rows], scan.distance)
        self._data = (scan.values * scan.weights)[self._rows]
        self._gaps = _MISSING * (scan.weights[self._rows] == 0)
        # Started off its centre, the cloud settles to one side, and a near source makes that a squint.
        turns = turns + 2 * np.pi * scan.directions @ array.positions.mean(axis=0)
        self._logs = -1j * turns[self._rows]
        self._jitter = 1e-5
        counts = np.bincount(self._groups.ravel()) / len(array)
        self._variances = 0.1 / counts.clip(1)
        self._noise = 1e-3
        count = int(np.clip(_TRAINING_ENTRIES / len(counts) / len(self._rows) ** 2, *_TRAINING_ELEMENTS))
        self._training = np.random.default_rng(0).permutation(self._live)[:count].tolist()
        self._learn()
        if len(self._training) < len(self._live):
            self._align([self._inverse(n) for n in self._live], self._live)
        self._strengths = np.zeros((len(self._cloud.points), len(array)), dtype=complex)
        self._leave_one_out = np.zeros((len(self._rows) + 1, len(array)), dtype=complex)
        for element in self._live:
            self._solve(element)

    @property
    def size(self) -> int:
        """How many figures were chosen to suit all directions."""
        return len(self._variances) + 2

    @property
    def noise(self) -> float:
        """The variance of a cell that no source near the array explains."""
        return self._noise

    def patterns(self, angles: Reals, distance: float | None = None) -> Complexes:
        """Each element's response over its own plane wave, in the scan's weighted units, (n, N)."""
        step = max(_BATCH // len(self._cloud.points), 1)
        count = self._strengths.shape[1]
        parts = []
        for start in range(0, len(angles), step):
            self._progress("learning each element's pattern", None)
            parts.append(
                point_waves(self._cloud.points, angles[start : start + step], distance) @ self._strengths
            )
        toward = Directions.from_degrees(*angles.T).unit_vectors
        return np.asarray(np.vstack(parts) * np.exp(-2j * np.pi * toward @ self._cloud.points[:count].T))

    def left_out(self) -> LeftOut:
        """Its errors on directions that it has not seen."""
        scan = self._scan
        known = self._scan.weights > 0
        own = np.exp(2j * np.pi * scan.directions @ self._cloud.points[: known.shape[1]].T)
        corrections = self._leave_one_out / np.vstack([own[self._rows], own[:1]])
        model = (self.patterns(scan.angles, scan.distance) - corrections[self._twins]) * own * known
        data = scan.values * scan.weights
        strength = np.linalg.norm(model, axis=1) + 1e-100
        data = data * np.exp(-1j * np.angle((model.conj() * data).sum(axis=1, keepdims=True)))
        along = (model.conj() * data).sum(axis=1).real / strength**2
        shape = (data - along[:, None] * model) * np.exp(-1j * np.angle(model))
        judges = [(n, self._inverse(n)) for n in self._training[: _TRAINING_ELEMENTS[0]]]

        def expected_at(angles: Reals) -> Reals:
            return np.asarray(self._expected(angles, judges)[0])

        def modelled_at(angles: Reals) -> Reals:
            return np.asarray(self._expected(angles, judges)[1])

        # Leaving a direction out takes the noise from the diagonal of the inverse, which a gap would spoil.
        alone = np.min([1 / np.diag(inverse).real for _, inverse in judges], axis=0)
        expected = np.append(alone, 0)[self._twins].clip(max=1)
        unseen = self._twins < 0
        expected[unseen] = expected_at(scan.angles[unseen]) if unseen.any() else 0
        freedom = len(data) - self.size / (2 * len(self._live) - 2)
        expected *= known.sum(axis=1) / len(self._live)
        waves = np.exp(1j * np.angle(model))[:, self._live]
        positions = self._cloud.points[self._live]
        return LeftOut(
            shape[:, self._live],
            along - 1,
            strength,
            expected,
            expected_at,
            freedom,
            waves,
            positions,
            modelled_at,
        )

    def _expected(self, angles: Reals, judges: list[tuple[int, Complexes]]) -> Reals:
        """The variance of a new measurement of a typical element, and that of the model alone, (2, n)."""
        step = max(_BATCH // len(self._cloud.points), 1)
        found = []
        for start in range(0, len(angles), step):
            self._progress("learning each element's pattern", None)
            waves = point_waves(self._cloud.points, angles[start : start + step], self._scan.distance)
            each = []
            for element, inverse in judges:
                prior = self._variances[self._groups[element]]
                shared = (waves * prior) @ self._waves.conj().T
                shares = shared @ inverse
                unknown = np.abs(waves) ** 2 @ prior - (shares * shared.conj()).real.sum(axis=1)
                # With few directions, noise can pass for distant scatterers. So take it all as noise too.
                noise = np.median(np.diag(inverse).real / (np.abs(inverse) ** 2).sum(axis=1))
                passed_on = noise * (np.abs(shares) ** 2).sum(axis=1)
                each.append(np.maximum([unknown + self._noise, unknown], [passed_on + noise, passed_on]))
            found.append(np.mean(each, axis=0))
        return np.concatenate(found, axis=1)

    def _learn(self) -> None:
        groups = self._groups
        waves = self._waves
        kernels = np.empty((len(self._training), len(self._variances), len(waves), len(waves)), dtype=complex)
        for (index, group), _ in np.ndenumerate(kernels[:, :, 0, 0]):
            part = waves[:, groups[self._training[index]] == group]
            kernels[index, group] = part @ part.conj().T
        for round_ in range(_ROUNDS):
            self._progress("learning each element's pattern", round_ / _ROUNDS)
            inverses = [
                np.linalg.inv(np.tensordot(self._variances, own, 1) + np.diag(self._noise + self._gaps[:, n]))
                for n, own in zip(self._training, kernels, strict=True)
            ]
            self._align(inverses, self._training)
            used, allowed = np.full((2, len(self._variances) + 1), 1e-100)
            for element, own, inverse in zip(self._training, kernels, inverses, strict=True):
                pull = inverse @ (self._data[:, element] * np.exp(self._logs))
                flat = own.reshape(len(own), -1)
                used += np.append((flat @ np.outer(pull.conj(), pull).ravel()).real, np.vdot(pull, pull).real)
                allowed += np.append((flat @ inverse.T.ravel()).real, np.trace(inverse).real)
            changes = (used / allowed).clip(0.1, 10)
            self._variances = (self._variances * changes[:-1]).clip(1e-14, 10)
            self._noise = max(self._noise * changes[-1], _LEAST_NOISE)

    def _align(self, inverses: list[Complexes], elements: list[int]) -> None:
        """Gauss–Newton on the logarithm of each measurement's factor, with a prior on its size."""
        count = len(self._rows)
        misfit = sum(np.outer(z.conj(), z) * k for z, k in zip(self._data.T[elements], inverses, strict=True))
        cells = (self._gaps[:, elements] == 0).sum(axis=1)
        for _ in range(_PHASE_STEPS):
            factors = np.exp(self._logs)
            form = 2 * misfit * np.outer(factors.conj(), factors)
            slope = form.sum(axis=1) - 2 * cells + self._logs.real / self._jitter
            hessian = np.block([[form.real, -form.imag], [form.imag, form.real]])
            hessian += np.diag(np.repeat([1 / self._jitter, 1.0], count))
            inverse = np.linalg.inv(hessian)
            step = inverse @ np.concatenate([slope.real, slope.imag])
            self._logs = self._logs - step[:count] - 1j * step[count:]
        settled = count - np.trace(inverse[:count, :count]) / self._jitter
        self._jitter = float(np.clip((self._logs.real**2).sum() / max(settled, 1e-3), 1e-8, 1e-2))

    def _inverse(self, element: int) -> Complexes:
        self._progress("learning each element's pattern", None)
        kernel = (self._waves * self._variances[self._groups[element]]) @ self._waves.conj().T
        return np.linalg.inv(kernel + np.diag(self._noise + self._gaps[:, element]))

    def _solve(self, element: int) -> None:
        inverse = self._inverse(element)
        prior = self._variances[self._groups[element]]
        pull = inverse @ (self._data[:, element] * np.exp(self._logs))
        self._strengths[:, element] = prior * (pull @ self._waves.conj())
        self._leave_one_out[:-1, element] = pull * (
            1 / np.diag(inverse).real - self._noise - self._gaps[:, element]
        )
