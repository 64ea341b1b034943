"""What the codes beside a setting's own really do.

A move of one code is no larger than the error of an unmeasured state, so a search that trusted the nominal
steps would undo half of what it won. With the source in a sidelobe, many elements are moved at once, at
random, and each state is fitted to the levels that result. That needs no coherent receiver and no turning.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Codes, Complexes, Integers, Progress, Reals, States, to_db
from beamctl.drivers import Bench

from .reader import LiveGate, gated, read_output

_OFFSETS = np.array([1, 2, 3, 6, 12])
_REACH = (0.22, 0.13)
"""Of the moves beyond the first, in radians and in nepers: about 12° and 1 dB."""
_STEP_ERROR = 0.025
"""The rms relative error of the step from one state to another."""
_TABLE_NOISE = 0.01
"""Of full gain. A measured table has that error in every gain state, however weak."""
_GROUP = 32
"""Elements that are moved together. The fit grows as the cube of their number."""
_READINGS_PER_STATE = 4
"""Twice as many as there are real unknowns."""
_STEPS = 12
_ROUNDING_DB = 1e-8
"""So that a state exactly at the limit on the taper is allowed, however its logarithm rounds."""
_SWITCHED_OFF = 1e-9
"""Stands for a weight of zero, which no table of states may hold."""


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A row of codes for each element: the measured one, then the one aimed at, then those beside that."""

    phase_codes: Integers
    gain_codes: Integers
    off: tuple[int, ...]
    phase: Complexes
    gain: Complexes
    """What they apply, the phases against the first."""
    table_noise: float

    @classmethod
    def of(cls, states: States, codes: Codes, aim: Codes, max_taper_db: float | None) -> "Neighbours":
        """As the states have them. No gain is weak or strong enough to break a limit on the taper."""
        phase, gain = states.tables(len(codes.phase))
        is_allowed = np.ones(gain.shape, dtype=bool)
        if max_taper_db is not None:
            top = np.abs(states.realise(aim)).max() / np.abs(phase).mean(axis=1, keepdims=True)
            under_db = to_db(top) - to_db(gain)
            is_allowed = (under_db >= -_ROUNDING_DB) & (under_db <= max_taper_db + _ROUNDING_DB)
        own_gains, aimed_gains = (np.subtract(each.gain, states.first_gain_code) for each in (codes, aim))
        phase_codes = np.column_stack([codes.phase, _beside(np.angle(phase), np.array(aim.phase), _REACH[0])])
        gain_codes = np.column_stack(
            [own_gains, _beside(np.log(np.abs(gain)), aimed_gains, _REACH[1], is_allowed)]
        )
        turns = np.take_along_axis(phase, phase_codes, 1)
        gains = np.take_along_axis(gain, gain_codes, 1) * turns[:, :1]
        gains[states.realise(codes) == 0] = _SWITCHED_OFF
        noise = _TABLE_NOISE * float(np.abs(gain).max()) if states.measured else 0.0
        return cls(
            phase_codes, gain_codes + states.first_gain_code, codes.off, turns / turns[:, :1], gains, noise
        )

    @property
    def states(self) -> States:
        """Those to search among. Their code 0 is the one aimed at."""
        return States(self.phase[:, 1:], self.gain[:, 1:], can_switch_off=False)

    def device_codes(self, found: Codes) -> Codes:
        """From codes of `states`."""
        return self._codes_at(np.add([found.phase, found.gain], 1))

    def _codes_at(self, places: Integers) -> Codes:
        rows = np.arange(len(self.phase))
        phase = self.phase_codes[rows, places[0]]
        return Codes(tuple(phase.tolist()), tuple(self.gain_codes[rows, places[1]].tolist()), self.off)

    def measured(
        self, bench: Bench, gate: LiveGate | None, response: Complexes, field: complex, progress: Progress
    ) -> "Neighbours":
        """With the source where the elements give `response`, and the setting was found to give `field`."""
        rng = np.random.default_rng(0)
        found = self
        movable = np.flatnonzero((np.abs(self.gain[:, 0]) > _SWITCHED_OFF) & (response != 0))
        groups = np.array_split(rng.permutation(movable), -(-len(movable) // _GROUP))
        for number, group in enumerate(groups):
            places = self._random_places(group, rng)
            sweeps = []
            for row, chosen in enumerate(places):
                progress("measuring the codes beside these", (number + row / len(places)) / len(groups))
                sweeps.append(read_output(bench, gate, self._codes_at(chosen), 1)[:, 0])
            columns = np.transpose(sweeps)
            delay = 0.0
            if gate is not None:
                delay = gate.gate.delay(columns - columns.mean(axis=1, keepdims=True))
            found = found._fitted(
                group, places[:, :, group], np.abs(gated(gate, columns, delay)), response, field
            )
        return found

    def _random_places(self, group: Integers, rng: np.random.Generator) -> Integers:
        """A phase and a gain for every element in each reading, (readings, 2, N)."""
        sizes = np.array([self.phase_codes.shape[1], self.gain_codes.shape[1]])
        count = _READINGS_PER_STATE * len(group) * max(int(sizes.sum()) - 2, 4)
        places = np.zeros((count, 2, len(self.phase_codes)), dtype=int)
        places[:, :, group] = rng.integers(sizes[:, None], size=(count, 2, len(group)))
        return places

    def _fitted(
        self, group: Integers, places: Integers, levels: Reals, response: Complexes, field: complex
    ) -> "Neighbours":
        phase = self.phase.copy()
        gain = self.gain.copy()
        shares = phase[group, places[:, 0]] * gain[group, places[:, 1]] * response[group]
        # One unknown for each state. A code that a table repeats is the same state, and the own one is known.
        firsts = [_first_places(table[group]) for table in (self.phase_codes, self.gain_codes)]
        width = phase.shape[1] + gain.shape[1]
        columns = np.arange(len(group))[:, None] * width + np.hstack([firsts[0], firsts[1] + phase.shape[1]])
        system = np.zeros((len(levels), len(group) * width), dtype=complex)
        for chosen in (places[:, 0], places[:, 1] + phase.shape[1]):
            np.put_along_axis(system, columns[np.arange(len(group)), chosen], shares, 1)
        system[:, columns[:, [0, phase.shape[1]]]] = 0
        predicted = field + (shares - gain[group, 0] * response[group]).sum(axis=1)
        priors = np.full((len(group), width), _STEP_ERROR)
        priors[:, phase.shape[1] :] = np.hypot(_STEP_ERROR, self.table_noise / np.abs(gain[group]))
        factors = 1 + (priors.ravel() * _errors(system * priors.ravel(), predicted, levels))[columns]
        phase[group] *= factors[:, : phase.shape[1]]
        gain[group] *= factors[:, phase.shape[1] :]
        return replace(self, phase=phase, gain=gain)


def _beside(values: Reals, own: Integers, reach: float, is_allowed: np.ndarray | None = None) -> Integers:
    """Each row's own column, and those that rank beside it.

    Phases go round; of gains, the last is repeated.
    """
    size = values.shape[1]
    order = np.argsort(values, axis=1)
    ranks = (order == own[:, None]).argmax(axis=1)[:, None]
    step = np.ptp(values, axis=1).max() / max(size - 1, 1)
    away = _OFFSETS[((step * _OFFSETS <= reach) | (_OFFSETS == 1)) & (size > _OFFSETS)]
    beside = ranks + np.concatenate([[0], away, -away])
    if is_allowed is None:
        return np.take_along_axis(order, beside % size, 1)
    allowed = np.where(np.take_along_axis(is_allowed, order, 1), np.arange(size), ranks)
    return np.take_along_axis(
        order, beside.clip(allowed.min(1, keepdims=True), allowed.max(1, keepdims=True)), 1
    )


def _first_places(codes: Integers) -> Integers:
    """For each entry, where its code first stands in its row."""
    return np.asarray((codes[:, :, None] == codes[:, None, :]).argmax(axis=2))


def _errors(system: Complexes, predicted: Complexes, levels: Reals) -> Complexes:
    """The most probable e, of unit variance, with levels = unit·|predicted + system·e|, by Gauss–Newton.

    The unit, an error common to all readings and the noise are unknown too.
    """
    spread = float(np.sqrt(np.mean(np.abs(system) ** 2) * system.shape[1]))
    system = np.column_stack([system, np.full(len(levels), spread)])
    errors = np.zeros(system.shape[1], dtype=complex)
    for step in range(_STEPS):
        field = predicted + system @ errors
        misses = levels * (np.linalg.norm(field) / np.linalg.norm(levels)) - np.abs(field)
        # The fit takes up half of the noise.
        noise = max(2 * np.mean(misses**2), (1e-3 * spread) ** 2)
        if step == 0:
            noise /= 4  # nothing is fitted yet, so the misses are mostly the states' own errors
        turned = system * np.exp(-1j * np.angle(field))[:, None]
        slopes = np.hstack([turned.real, -turned.imag])
        now = np.append(errors.real, errors.imag)
        normal = slopes.T @ slopes + 2 * noise * np.eye(len(now))
        real, imaginary = np.split(np.linalg.solve(normal, slopes.T @ (misses + slopes @ now)), 2)
        errors = real + 1j * imaginary
    return errors[:-1]
