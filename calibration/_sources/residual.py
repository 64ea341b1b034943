"""What a notch leaves of each signal, in amplitude and phase, from the output powers of nearby settings.

A signal's output is wᵀb as modelled, and a Gaussian error. That error has a part which is linear in the
weights, from the response b, and a part for each state that an element is in. The readings are fitted with
those as the prior. Three probes thus give the residual's phase, and every later reading adds to what is
known.
"""

from collections.abc import Sequence

import numpy as np

from beamctl.core import Codes, Complexes, Reals, Setting

from .power_fit import Readings

_STARTS = 6
"""One reading gives a residual's size and not its phase, so the fit starts from several."""
_LEAST_RELATIVE_ERROR = 0.002
"""No source is steadier than this from one reading to the next."""


class Residuals:
    """`model_error` and `state_error` are relative and rms. `signatures` has a row for each signal."""

    def __init__(
        self,
        signatures: Complexes,
        settings: Sequence[Setting],
        readings: Readings,
        model_error: float,
        state_error: float,
    ) -> None:
        self._signatures = signatures
        self._settings = settings
        self._readings = readings
        self._errors = np.hypot(readings.errors, _LEAST_RELATIVE_ERROR * readings.levels) + 1e-300
        self._variances = model_error**2, state_error**2
        self._amplitudes = np.sqrt(np.mean(np.abs(signatures) ** 2, axis=1))
        strengths, vectors = np.linalg.eigh(self._kernel(settings, readings.weights)[0])
        kept = strengths > 1e-12 * strengths.max()
        self._whitening = vectors[:, kept] / strengths[kept] ** 0.5
        self._loadings = vectors[:, kept] * strengths[kept] ** 0.5
        self._values, self._spread = self._fitted()

    @property
    def floor(self) -> float:
        """The root of the power that none of the signals explains."""
        return abs(float(self._values[-1])) * self._unit

    def outputs(self, settings: Sequence[Setting], weights: Complexes) -> tuple[Complexes, Reals]:
        """Each signal's expected output and its variance, both shaped (settings, signals)."""
        shared, own = self._kernel(settings, weights)
        loadings = shared @ self._whitening
        unseen = (own - (np.abs(loadings) ** 2).sum(axis=1)).clip(0)
        spread = self._spread[:-1].reshape(len(self._amplitudes), -1, 2, len(self._values))
        seen = (np.abs(loadings @ (spread[:, :, 0] + 1j * spread[:, :, 1])) ** 2).sum(axis=2).T
        return self._fields(self._values, weights, loadings), (seen + unseen[:, None]) * self._amplitudes**2

    def signatures_at(self, setting: Setting, weights: Complexes) -> Complexes:
        """The signatures, changed as little as will give one setting its expected outputs."""
        misses = self.outputs([setting], weights[None])[0][0] - self._signatures @ weights
        return np.asarray(self._signatures + np.outer(misses, weights.conj()) / np.vdot(weights, weights))

    @property
    def _unit(self) -> float:
        return float(self._readings.levels.min() + self._errors.min())

    def _kernel(self, settings: Sequence[Setting], weights: Complexes) -> tuple[Complexes, Reals]:
        """For a signal of 1: the covariance of their errors with the readings', and their variance."""
        model, state = self._variances
        shared = model * weights @ self._readings.weights.conj().T
        if isinstance(settings[0], Codes):
            same = (_table(settings)[:, None] == _table(self._settings)).mean(axis=2)
            shared += state * np.einsum("an,abn,bn->ab", weights, same, self._readings.weights.conj())
            model += state
        return shared, model * (np.abs(weights) ** 2).sum(axis=1)

    def _fields(self, values: Reals, weights: Complexes, loadings: Complexes) -> Complexes:
        errors = np.ascontiguousarray(values[:-1]).view(complex).reshape(len(self._amplitudes), -1)
        return np.asarray(weights @ self._signatures.T + loadings @ errors.T * self._amplitudes)

    def _fitted(self) -> tuple[Reals, Reals]:
        """The errors as pairs of reals, and then the floor; and a root of their covariance."""
        from scipy.optimize import least_squares

        readings = self._readings
        count = 2 * len(self._amplitudes) * self._loadings.shape[1] + 1
        prior = np.append(np.full(count - 1, 2**0.5), 1.0)

        def modelled(values: Reals) -> tuple[Complexes, Reals]:
            fields = self._fields(values, readings.weights, self._loadings)
            powers = (np.abs(fields) ** 2).sum(axis=1) + (values[-1] * self._unit) ** 2
            return fields, np.sqrt(powers) + 1e-300

        def misfit(values: Reals) -> Reals:
            return np.append((modelled(values)[1] - readings.levels) / self._errors, prior * values)

        def jacobian(values: Reals) -> Reals:
            fields, levels = modelled(values)
            gradients = (fields * self._amplitudes)[:, :, None] * self._loadings.conj()[:, None]
            by_floor = np.full(len(levels), values[-1] * self._unit**2)
            columns = np.column_stack([gradients.reshape(len(levels), -1).copy().view(float), by_floor])
            return np.vstack([columns / (levels * self._errors)[:, None], np.diag(prior)])

        starts = np.random.default_rng(0).normal(0, 0.3, (_STARTS, count))
        fits = (
            least_squares(misfit, start, jacobian, method="lm", x_scale=1.0, ftol=1e-4, max_nfev=60)
            for start in starts
        )
        best = min(fits, key=lambda fit: fit.cost)
        return best.x, np.linalg.pinv(np.linalg.qr(best.jac, mode="r"))


def _table(settings: Sequence[Setting]) -> np.ndarray:
    """Shaped (settings, 2, N)."""
    return np.array([(each.phase, each.gain) for each in settings if isinstance(each, Codes)])
