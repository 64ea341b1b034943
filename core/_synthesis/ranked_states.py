"""A device's states in order, so that a move to a neighbouring state is a small one whatever the codes
are."""

from dataclasses import replace

import numpy as np

from .._request.states import Codes, States
from .._units import Complexes, Integers, to_db

Ranks = Integers
"""Each element's place among the phases by angle, and among the gains by magnitude, shaped (2, N)."""

_FULL_DITHER = 300
"""Elements. Dither doubles the rounding's noise, which only a large array averages well under those lobes."""
_LONG_MOVES = (2 * np.pi / 64, 0.05)
"""In radians and in nepers. A fine device also moves this far at once, or a search would only creep."""


class RankedStates:
    """The states that a beam may use: a limit on the taper rules out the weakest gains."""

    def __init__(self, states: States, live: np.ndarray, max_taper_db: float | None) -> None:
        self._device = states
        self._live = live
        self._gain_codes = _gains_within(states, max_taper_db)
        self._usable = replace(states, gain=states.gain[:, self._gain_codes], first_gain_code=0)
        phase, gain = self._usable.tables(len(live))
        self._phase_order = np.broadcast_to(np.argsort(np.angle(self._usable.phase)), phase.shape)
        self._gain_order = np.broadcast_to(np.argsort(np.abs(self._usable.gain)), gain.shape)
        elements = np.arange(len(live))[:, None]
        self._phase = phase[elements, self._phase_order]
        self._gain = gain[elements, self._gain_order]
        self._off = tuple((np.flatnonzero(~live) + 1).tolist()) if states.can_switch_off else ()
        nepers = np.log(np.abs(self._gain[live.argmax()]))
        phase_step = 2 * np.pi / phase.shape[1]
        self.gain_step = (
            float(np.sort(nepers[1:] - nepers[:-1])[len(nepers) // 2 - 1]) if len(nepers) > 1 else 0.0
        )
        """The median, in nepers."""
        self.rounding_error = float(np.hypot(phase_step, self.gain_step)) / 12**0.5
        """Of a weight: relative, and rms."""
        rises = (-1, 0, 1) if self.gain_step else (0,)
        moves = {(turn, rise) for turn in (-1, 0, 1) for rise in rises}
        for sign in (-1, 1):
            moves.add((sign * int(_LONG_MOVES[0] / phase_step + 1e-9), 0))
            moves.add((0, sign * int(_LONG_MOVES[1] / self.gain_step) if self.gain_step else 0))
        self._moves = np.array(sorted(moves - {(0, 0)})).T

    def rounded(self, weights: Complexes, common: complex = 1) -> Ranks:
        """The nearest to some weights at full scale, times a common factor."""
        codes = self._usable.round(self._usable.full_scale(weights) * common)
        return self._ranks(np.array(codes.phase), np.array(codes.gain))

    def dithered(self, weights: Complexes, count: int, rng: np.random.Generator) -> Ranks:
        """That many roundings, shaped (2, count, N), at random common phases within one step.

        An even array's rounding errors repeat along it, and add up to quantisation lobes. So each element's
        threshold between two phases is moved at random too, the more so the larger the array.
        """
        elements = np.arange(len(self._live))
        phases, gains = self.rounded(weights)
        steps = self._phase.shape[1]
        misses = np.angle(weights / (self._phase[elements, phases] * self._gain[elements, gains]))
        dither = min(len(elements) / _FULL_DITHER, 1) * (rng.random((count, len(elements))) - 0.5)
        moves = np.rint(misses * (steps / (2 * np.pi)) + rng.random((count, 1)) + dither).astype(np.intp)
        return np.array([(phases + moves) % steps, np.broadcast_to(gains, moves.shape)])

    def ranks(self, codes: Codes) -> Ranks:
        """Of the device's codes. A gain that is ruled out becomes the nearest that is not."""
        columns = np.subtract(codes.gain, self._device.first_gain_code)
        return self._ranks(np.array(codes.phase), np.abs(columns[:, None] - self._gain_codes).argmin(axis=1))

    def _ranks(self, phases: Integers, gains: Integers) -> Ranks:
        orders = (self._phase_order, phases), (self._gain_order, gains)
        return np.array([(order == chosen[:, None]).argmax(axis=1) for order, chosen in orders])

    def weights(self, ranks: Ranks) -> Complexes:
        """What the device applies."""
        elements = np.arange(len(self._live))
        weights = self._phase[elements, ranks[0]] * self._gain[elements, ranks[1]]
        return np.asarray(weights * self._live if self._off else weights)

    def codes(self, ranks: Ranks) -> Codes:
        """As the device numbers them."""
        elements = np.arange(len(self._live))
        gains = self._gain_codes[self._gain_order[elements, ranks[1]]] + self._device.first_gain_code
        return Codes(tuple(self._phase_order[elements, ranks[0]].tolist()), tuple(gains.tolist()), self._off)

    def moved(self, ranks: Ranks, moves: Integers) -> Ranks:
        """Some elements' ranks after one move each."""
        return self._in_range(ranks + self._moves[:, moves])

    def kicked(self, ranks: Ranks, rng: np.random.Generator) -> Ranks:
        """With about half of the live elements moved at random."""
        moves = self._moves[:, rng.integers(self._moves.shape[1], size=len(self._live))]
        return self._in_range(ranks + moves * (self._live & (rng.random(len(self._live)) < 0.5)))

    def options(self, ranks: Ranks, elements: Integers) -> Complexes:
        """The weights of some elements after each move, (elements, moves). A failed element stays as it
        is."""
        phases, gains = self._in_range(ranks[:, :, None] + self._moves[:, None] * self._live[elements, None])
        weights = self._phase[elements[:, None], phases] * self._gain[elements[:, None], gains]
        return np.asarray(weights * self._live[elements, None] if self._off else weights)

    def _in_range(self, ranks: Ranks) -> Ranks:
        ranks[0] %= self._phase.shape[1]
        ranks[1] = np.minimum(np.maximum(ranks[1], 0), self._gain.shape[1] - 1)
        return ranks


def _gains_within(states: States, max_taper_db: float | None) -> Integers:
    """The strongest columns of the gain table. Phase states that differ in magnitude use part of the
    limit."""
    columns = np.arange(states.gain.shape[1])
    if max_taper_db is None:
        return columns
    levels_db = to_db(states.gain)
    room_db = max_taper_db - np.ptp(to_db(states.phase)) + 1e-9
    kept = levels_db.min(axis=0) >= levels_db.max() - room_db
    return np.asarray(columns[kept] if kept.any() else levels_db.min(axis=0).argmax(keepdims=True))
