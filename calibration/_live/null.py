"""Nulling interferers from the output power alone: find them, notch them on the model, close the loop."""

from dataclasses import replace

import numpy as np

from beamctl.core import (
    Codes,
    Complexes,
    InfeasibleError,
    Result,
    Setting,
    certify,
    from_db,
    least_power,
    quieter_codes,
    to_db,
)

from .._sources.heard import Paths
from .._sources.notch import (
    NO_ROOM,
    Job,
    Notch,
    Nulled,
    Targets,
    notch_covariance,
    peak_response,
    strongest_path,
    targets_among,
)
from .._sources.power_fit import PowerFit, Readings
from .._sources.residual import Residuals
from .find import Search, misfit_notes

_READINGS_PER_NOTCH = 13
"""With a search on a line of 8 and a last check, that makes under 40 for one interferer."""
_STATE_ERROR = 0.008
"""The relative rms error that is assumed of a state. Good chips have less, and poor ones twice this."""
_WORTH_A_TRIAL = 0.9
"""A setting is tried if it is expected to leave less than this share of the power, were it mean_powers."""
_KNOWN = 0.3
"""A residual whose variance is under this share of its power needs no probes."""
_HIDDEN_DB = -50.0
"""An unexplained output above this, against the strongest interferer in the beam, may be a weaker one."""
_SIGNIFICANT = 4.0
_STEADY_DB = 1.5
_CHANGED = "an interferer changed in level or moved meanwhile, so no depth was measured; null again"


def null_by_power(search: Search, job: Job) -> Nulled:
    """The longer search is made only if the quick one finds no interferer, or leaves power unexplained."""
    fit = search.quick()
    targets = targets_among(search.sky, fit.paths, job.result)
    loop = _Loop(search, job, fit, targets) if targets.interferers else None
    if loop is None or loop.may_hide_another():
        known = len(fit.paths.membership)
        fit = search.thorough(fit)
        targets = targets_among(search.sky, fit.paths, job.result)
        has_new_signal = loop is None or len(fit.paths.membership) > known
        if has_new_signal and (targets.interferers or len(targets.reflections)):
            loop = _Loop(search, job, fit, targets)
    if loop is None:
        return Nulled(None, (), search.listener.captures, (*targets.notes, *misfit_notes(fit)))
    notches = loop.notches()
    notes = loop.targets.notes
    if not loop.is_steady():
        notches = tuple(Notch(each.angle_deg) for each in notches)
        notes += (_CHANGED,)
    return Nulled(loop.best, notches, search.listener.captures, notes, loop.level())


class _Loop:
    """It runs when it is made. Only certified settings can become `best`; probes are near them."""

    def __init__(self, search: Search, job: Job, fit: PowerFit, targets: Targets) -> None:
        self.targets = targets
        self._listener = search.listener
        self._sky = search.sky
        self._job = job
        self._paths: Paths = fit.paths
        self._model_error = fit.model_error
        self._signatures = fit.paths.signatures(search.sky)
        self._first = len(self._listener.readings)
        self._settings: list[Setting] = []
        if (designed := self._designed(self._signatures)) is None:
            raise InfeasibleError(NO_ROOM)
        self._tried = [designed]
        self.best = designed
        self._read([designed.setting])
        self._deepen(_READINGS_PER_NOTCH * len(targets.interferers))

    def notches(self) -> tuple[Notch, ...]:
        """With the depths as they were measured."""
        outputs, variances = self._outputs(self.best)
        peak = peak_response(self._sky, self.best)
        found = []
        for place, output, variance in zip(self.targets.interferers, outputs, variances, strict=True):
            row = strongest_path(self._paths, place)
            # Two standard errors, and all the power that is not explained, might be its own.
            doubt = 4 * variance + self._residuals.floor**2 + self._readings.errors.min() ** 2
            depth = (abs(output) ** 2 + doubt) ** 0.5 / (peak * abs(self._paths.amplitudes[row]))
            angle = self._sky.as_angle(self._paths.angles[row])
            found.append(Notch(angle, round(float(to_db(depth)), 1), bool(doubt > abs(output) ** 2)))
        return (*found, *(Notch(self._sky.as_angle(angles)) for angles in self.targets.reflections))

    def is_steady(self) -> bool:
        """Whether each interferer is still as it was found. One that has stopped would seem nulled."""
        for signature in self._signatures[self.targets.interferers]:
            reading = self._listener.read_near(signature.conj())
            expected = np.hypot(np.linalg.norm(self._signatures @ reading.weights[0]), self._residuals.floor)
            allowed = (from_db(_STEADY_DB) - 1) * expected + _SIGNIFICANT * reading.errors[0]
            if abs(reading.levels[0] - expected) > allowed:
                return False
        return True

    def level(self) -> float:
        """The reading of `best`."""
        row = next(row for row, setting in enumerate(self._settings) if setting is self.best.setting)
        return float(self._readings.levels[row])

    def may_hide_another(self) -> bool:
        """Whether more power is left than the signals and the noise explain."""
        strongest = np.linalg.norm(self._signatures[self.targets.interferers[0]])
        in_beam = strongest * peak_response(self._sky, self.best)
        floor = self._residuals.floor
        return bool(
            floor > _SIGNIFICANT * self._readings.errors.min() and to_db(floor / in_beam) > _HIDDEN_DB
        )

    @property
    def _readings(self) -> Readings:
        return self._listener.readings[self._first : self._first + len(self._settings)]

    def _deepen(self, budget: int) -> None:
        probed = None
        while len(self._settings) < budget:
            outputs, variances = self._outputs(self.best)
            power = float((np.abs(outputs) ** 2 + variances).sum())
            probes = self._probes(power**0.5)
            has_room = len(self._settings) + len(probes) < budget
            if probed is not self.best and has_room and variances.sum() > _KNOWN * power:
                probed = self.best
                self._read(probes)
            elif trial := self._trial():
                self._tried.append(trial)
                self._read([trial.setting])
            else:
                break

    def _read(self, settings: list[Setting]) -> None:
        for setting in settings:
            self._listener.read(setting)
        self._settings += settings
        self._residuals = Residuals(
            self._signatures, self._settings, self._readings, self._model_error, _STATE_ERROR
        )
        self.best = min(self._tried, key=self._power)

    def _outputs(self, result: Result) -> tuple[Complexes, np.ndarray]:
        outputs, variances = self._residuals.outputs([result.setting], result.weights[None])
        return outputs[0, self.targets.interferers], variances[0, self.targets.interferers]

    def _power(self, result: Result) -> float:
        outputs, variances = self._outputs(result)
        return float((np.abs(outputs) ** 2 + variances).sum() / peak_response(self._sky, result) ** 2)

    def _covariance(self, signatures: Complexes) -> Complexes:
        rows = signatures[self.targets.interferers]
        size = np.linalg.norm(rows, axis=1).max() if len(rows) else 1.0
        return notch_covariance(np.vstack([rows, size * self._sky.vectors(self.targets.reflections)]))

    def _designed(self, signatures: Complexes) -> Result | None:
        job = self._job
        covariance = self._covariance(signatures)
        states = self._listener.states
        return least_power(
            self._sky.array, job.beam, covariance, job.uncertainty, states, progress=job.progress
        )

    def _trial(self) -> Result | None:
        """The certified setting that is expected to do best, if it promises more than `best`."""
        job = self._job
        best = self.best
        array = self._sky.array
        states = self._listener.states
        signatures = self._residuals.signatures_at(best.setting, best.weights)
        if states is None or best.codes is None:
            outputs, variances = self._outputs(best)
            return self._designed(signatures) if (np.abs(outputs) ** 2).sum() > variances.sum() else None
        covariance = self._covariance(signatures)
        choices = quieter_codes(
            array, job.beam, covariance, best.codes, job.uncertainty, states, progress=job.progress
        )
        if not (choices := [codes for codes in choices if codes not in self._settings]):
            return None
        outputs, variances = self._residuals.outputs(choices, np.array([states.realise(c) for c in choices]))
        mean_powers = (np.abs(outputs[:, self.targets.interferers]) ** 2).sum(axis=1)
        now = self._power(best) * peak_response(self._sky, best) ** 2
        for row in np.argsort(mean_powers + variances[:, self.targets.interferers].sum(axis=1)):
            if mean_powers[row] < _WORTH_A_TRIAL * now:
                result = certify(
                    array, job.beam, choices[row], job.uncertainty, states, progress=job.progress
                )
                if result.certificate.met:
                    return result
        return None

    def _probes(self, residual: float) -> list[Setting]:
        """Turns of single elements that change the outputs by about the residual, in unlike directions."""
        from scipy.linalg import qr

        weights = self.best.weights
        signatures = self._signatures[self.targets.interferers]
        magnitudes = np.linalg.norm(signatures * weights, axis=0)
        elements = np.flatnonzero(magnitudes > 0.3 * magnitudes.max())
        turns = np.clip(residual / magnitudes[elements], 0.03, 1.5)
        moves = [
            (element, sign * turn) for element, turn in zip(elements, turns, strict=True) for sign in (1, -1)
        ]
        changes = np.array([signatures[:, n] * weights[n] * (np.exp(1j * turn) - 1) for n, turn in moves])
        # With a constant column for the floor, a greedy choice of the largest volume puts three 120° apart.
        unit = changes / (np.linalg.norm(signatures, axis=1) + 1e-300)
        unit /= np.linalg.norm(unit, axis=1, keepdims=True)
        rows = np.column_stack([unit.real, unit.imag, np.full(len(unit), 0.7)])
        order = qr(rows.T, mode="r", pivoting=True)[1]
        return [self._turned(*moves[row]) for row in order[: rows.shape[1]]]

    def _turned(self, element: int, turn: float) -> Setting:
        """`best`, with one element's phase moved by that much, or by one state if that is more."""
        codes = self.best.codes
        states = self._listener.states
        if states is None or not isinstance(codes, Codes):
            weights = self.best.weights.copy()
            weights[element] *= np.exp(1j * turn)
            return weights
        phases = states.tables(len(codes.phase))[0][element]
        moves = np.angle(phases / phases[codes.phase[element]])
        code = int(np.where(moves * turn > 1e-9, np.abs(moves - turn), np.inf).argmin())
        return replace(codes, phase=(*codes.phase[:element], code, *codes.phase[element + 1 :]))
