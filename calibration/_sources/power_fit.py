"""Sources from the output powers of known weights.

Weights w put out Σₛ|Σₚ cₚ·wᵀa(θₚ)|² and noise, summed over the independent signals s and over each one's
paths p. That holds for any modulation, and for any receiver. Paths are added one at a time, and after each
the whole is fitted again, to the readings' square roots, whose errors are nearly equal. The answer is the
largest model in which every path stands out of the noise, and of what the array's own errors could feign.
A near source has a curved wavefront, which plane waves would explain by an echo on each side.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Complexes, Reals

from .heard import BOUND_SIGMAS, Paths, spurious_share
from .sky import Sky

_MOST_PATHS = 6
_FALSE_ALARM = 30.0
"""The least fall of χ² for a path. Noise gives this much in some direction about once in 10,000 scans."""
_SURE_ECHO = 0.07
"""A calibration that is worth having leaves smaller errors than this."""
_COHERENT_COST = 4.0
"""In χ². A second path of one signal has a phase to fit, which an independent source has not."""
_STARTS = 2
_SPLIT_LOBES = 0.4
"""Two sources in one beam are first fitted as one. Their halves start this far to each side."""
_FIRST_CURVATURE = 0.2
"""In radians rms. A swept beam's power is even in the curvature, so a fit cannot start from none."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Each row of `weights`, the square root of the power that it put out, and that root's standard error."""

    weights: Complexes
    levels: Reals
    errors: Reals

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: slice) -> "Readings":
        return Readings(self.weights[index], self.levels[index], self.errors[index])

    @property
    def lengths(self) -> Reals:
        """Of the weights."""
        return np.asarray(np.linalg.norm(self.weights, axis=1))


@dataclass(frozen=True, eq=False)
class PowerFit:
    """`noise` holds the roots of the receiver's own noise, and of that for weights of unit length."""

    paths: Paths
    noise: Reals
    chi_square: float
    freedom: int
    model_error: float
    """The relative rms error of an element that would explain the misfit; at least the one expected."""
    jacobian: Reals

    @property
    def scale(self) -> float:
        """By how much the errors' variance seems to have been underrated."""
        return max(self.chi_square / self.freedom, 1.0)

    def least_amplitude(self, elements: int) -> float:
        """A weaker path could be made by the array's errors."""
        strongest = float(np.abs(self.paths.amplitudes).max(initial=0))
        return strongest * min(spurious_share(self.model_error, elements), 1)

    def standard_errors(self) -> tuple[Reals, Reals]:
        """Of each path's angles in degrees, and of its amplitude as a share."""
        count, axes = self.paths.angles.shape
        lengths = np.linalg.norm(self.jacobian, axis=0) + 1e-30
        spread = np.linalg.pinv(self.jacobian / lengths, rcond=1e-6) / lengths[:, None] * self.scale**0.5
        real, imaginary = spread[count * axes : count * (axes + 2)].reshape(count, 2, -1).transpose(1, 0, 2)
        amplitudes = self.paths.amplitudes[:, None]
        along = (real * amplitudes.real + imaginary * amplitudes.imag) / (np.abs(amplitudes) ** 2 + 1e-300)
        by_angle = np.linalg.norm(spread[: count * axes], axis=1)
        return by_angle.reshape(count, axes), np.linalg.norm(along, axis=1)


def fit_sources(sky: Sky, readings: Readings, model_error: float) -> PowerFit:
    """`model_error` is the relative rms error that is expected of each element's response."""
    if not readings.levels.any():
        return PowerFit(Paths.none(sky), np.zeros(2), 0.0, 1, model_error, np.empty(0))
    fitter = _Fitter(sky, readings, model_error)
    elements = int(sky.array.live.sum())
    last = best = fitter.fitted(Paths.none(sky))
    for count in range(1, min(_MOST_PATHS, max(elements // 2, 1) + (elements < 8)) + 1):
        if last.chi_square < _FALSE_ALARM or count * (sky.axes + 1) + 3 >= len(readings):
            break
        fit = fitter.focused(min(map(fitter.fitted, fitter.starts(last)), key=_cost, default=last))
        is_strong = np.abs(fit.paths.amplitudes).min(initial=np.inf) >= fit.least_amplitude(elements)
        if _stands_out(fit, last) and is_strong and _has_real_echoes(fit.paths, model_error):
            best = fit
        last = fit
    return best


def _stands_out(fit: PowerFit, simpler: PowerFit) -> bool:
    return simpler.chi_square - fit.chi_square > _FALSE_ALARM * fit.scale


def _has_real_echoes(paths: Paths, model_error: float) -> bool:
    """Errors that line up, though within their bound, make a signal seem to have a second path."""
    strengths = paths.membership * np.abs(paths.amplitudes)
    least = min(BOUND_SIGMAS * model_error, _SURE_ECHO) * strengths.max(axis=1, initial=0, keepdims=True)
    return bool((strengths >= least * paths.membership).all())


def _cost(fit: PowerFit) -> float:
    """Twice the negative log-likelihood, with the errors' scale fitted too."""
    coherent = len(fit.paths) - len(fit.paths.membership)
    return float(fit.chi_square / fit.scale + fit.freedom * np.log(fit.scale) + _COHERENT_COST * coherent)


class _Fitter:
    def __init__(self, sky: Sky, readings: Readings, model_error: float) -> None:
        self._sky = sky
        self._weights = readings.weights
        self._lengths = readings.lengths
        self._levels = readings.levels
        self._expected_error = model_error
        self._per_element = float(np.mean((readings.levels / self._lengths) ** 2)) ** 0.5
        self._model_errors = model_error * self._per_element * self._lengths / 2**0.5
        self._errors = np.hypot(readings.errors, self._model_errors) + 1e-300
        self._node_fields = readings.weights @ sky.node_vectors.T

    def starts(self, fit: PowerFit) -> Iterator[Paths]:
        """With one more path: where the misfit points, or beside one that may be two."""
        paths = fit.paths
        fields = self._weights @ paths.signatures(self._sky).T
        modelled = self._modelled(fields, fit.noise)
        scales = 1 / (self._errors * (self._levels + modelled + self._errors))
        misfit = (self._levels**2 - modelled**2) * scales
        new_signal = int(paths.signals.max(initial=0)) + 1

        # The noise is fitted too, so only what a constant leaves counts.
        shapes = np.abs(self._node_fields) ** 2 * scales[:, None]
        shapes -= np.outer(scales, scales @ shapes) / (scales @ scales)
        powers = (misfit @ shapes).clip(0) / ((shapes**2).sum(axis=0) + 1e-300)
        for row in self._sky.peaks(powers * (misfit @ shapes), _STARTS):
            yield paths.with_path(self._sky.nodes[row], powers[row] ** 0.5, new_signal)
        for signal, field in zip(np.unique(paths.signals), fields.T, strict=True):
            crossed = (field.conj() * scales)[:, None] * self._node_fields
            pulls = misfit @ crossed
            amplitudes = pulls.conj() / ((np.abs(crossed) ** 2).sum(axis=0) + 1e-300)
            for row in self._sky.peaks((pulls * amplitudes).real, _STARTS):
                yield paths.with_path(self._sky.nodes[row], amplitudes[row], signal)
        for row, axis in np.ndindex(len(paths), self._sky.axes):
            step = _SPLIT_LOBES * self._sky.lobe_deg * np.eye(self._sky.axes)[axis]
            rest = paths[np.arange(len(paths)) != row]
            half = complex(paths.amplitudes[row]) / 2**0.5
            own = int(paths.signals[row])
            first = rest.with_path(paths.angles[row] - step, half, own)
            yield first.with_path(paths.angles[row] + step, half, new_signal)
            yield first.with_path(paths.angles[row] + step, half, own)

    def focused(self, fit: PowerFit) -> PowerFit:
        """With plane waves, unless curved ones fit far better."""
        paths = fit.paths
        is_curved = paths.curvatures != 0
        plane = self.fitted(replace(paths, curvatures=np.zeros(len(paths)))) if is_curved.any() else fit
        curvatures = np.where(is_curved, paths.curvatures, _FIRST_CURVATURE)
        curved = self.fitted(replace(paths, curvatures=curvatures))
        return curved if _stands_out(curved, plane) else plane

    def fitted(self, start: Paths) -> PowerFit:
        """By Levenberg and Marquardt. A wave that starts plane stays so."""
        from scipy.optimize import least_squares

        count = start.angles.size
        unit = self._per_element * self._weights.shape[1] ** 0.5 + 1e-300
        is_curved = start.curvatures != 0
        noise_at = count + 2 * len(start)
        scales = np.concatenate(
            [
                np.tile(self._sky.lobe_deg, len(start)),
                np.full(2 * len(start) + 2, unit),
                np.ones(is_curved.sum()),
            ]
        )

        def unpacked(values: Reals) -> tuple[Paths, Reals]:
            amplitudes = unit * np.ascontiguousarray(values[count:noise_at]).view(complex)
            angles = (scales * values)[:count].reshape(start.angles.shape)
            curvatures = np.zeros(len(start))
            curvatures[is_curved] = values[noise_at + 2 :]
            noise = unit * values[noise_at : noise_at + 2]
            return Paths(angles, amplitudes, start.signals, curvatures), noise

        def misfit(values: Reals) -> Reals:
            paths, noise = unpacked(values)
            modelled = self._modelled(self._weights @ paths.signatures(self._sky).T, noise)
            return np.asarray((modelled - self._levels) / self._errors)

        noise = self._levels.min() / 2 * np.array([1, 1 / self._lengths.max()]) + 1e-4 * unit
        parts = start.amplitudes.astype(complex).view(float)
        first = np.concatenate([start.angles.ravel(), parts, noise, start.curvatures[is_curved]]) / scales
        if len(first) > len(self._levels):
            return PowerFit(start, noise, np.inf, 1, np.inf, np.empty(0))
        found = least_squares(
            misfit,
            first,
            lambda values: self._jacobian(*unpacked(values), is_curved) * scales,
            method="lm",
            x_scale=1.0,
            ftol=1e-4,
            max_nfev=40,
        )
        paths, noise = unpacked(found.x)
        # The array's errors are N numbers, and each path has taken up one of them.
        elements = self._sky.array.live.sum()
        unexplained = np.mean(found.fun**2) * elements / max(elements - len(paths), 1) - 1
        share = np.mean((self._model_errors / self._errors) ** 2) + 1e-30
        error = self._expected_error * (1 + max(unexplained, 0) / max(share, 0.1)) ** 0.5
        paths = replace(paths, angles=self._sky.folded(paths.angles))
        freedom = max(len(self._levels) - len(first) + len(paths.membership), 1)
        jacobian = self._jacobian(paths, noise, is_curved)
        return PowerFit(paths, noise, 2 * found.cost, freedom, float(error), jacobian)

    def _modelled(self, fields: Complexes, noise: Reals) -> Reals:
        powers = (np.abs(fields) ** 2).sum(axis=1) + noise[0] ** 2 + (noise[1] * self._lengths) ** 2
        return np.asarray(np.sqrt(powers) + 1e-300)

    def _jacobian(self, paths: Paths, noise: Reals, is_curved: np.ndarray) -> Reals:
        """Of the weighted misfit, in the angles, the amplitudes' two parts, the noise and the curvatures."""
        vectors, gradients = self._sky.vectors_and_gradients(paths.angles)
        factors = paths.curvature_factors(self._sky)
        vectors = vectors * factors
        gradients = gradients * factors[:, None]
        each = self._weights @ vectors.T
        fields = each * paths.amplitudes @ paths.membership.T
        own = (fields @ paths.membership).conj()
        by_angle = (
            np.einsum("kn,pan->kpa", self._weights, gradients) * (own * paths.amplitudes)[:, :, None]
        ).real
        by_amplitude = np.ascontiguousarray((own * each).conj()).view(float)
        by_noise = noise * np.column_stack([np.ones(len(each)), self._lengths**2])
        lagged = self._weights @ (vectors * self._sky.wavefronts(paths.angles)).T
        by_curvature = (lagged * own * paths.amplitudes).imag[:, is_curved]
        columns = np.hstack([by_angle.reshape(len(each), -1), by_amplitude, by_noise, by_curvature])
        return np.asarray(columns / (self._modelled(fields, noise) * self._errors)[:, None])
