"""What real beamformer chips do to the weights that their codes stand for."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Array, Codes, Complexes, States, from_db, to_db

_INTERACTION_RANGE_DB = 30.0
"""The attenuation over which the phase moves by the whole of `interaction_deg`."""


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """Those of the chips and the turntable, which no model of the array holds.

    Args:
        state_gain_db: The most that a setting's gain is off, in dB. Half is common to all elements.
        state_phase_deg: The same for its phase, in degrees.
        isolation_db: What an element that is off still passes, in dB.
        interaction_deg: How far the phase moves over 30 dB of attenuation, in degrees. The gain moves with
            the phase by as much.
        load_pull_db: How much each neighbour's setting changes an element's weight, in dB against it.
        compression_db: The gain that an element at full gain loses at full drive, in dB.
        backlash_deg: The turntable's play, in degrees. It stops short by half of this.
    """

    state_gain_db: float = 0.0
    state_phase_deg: float = 0.0
    isolation_db: float | None = None
    interaction_deg: float = 0.0
    load_pull_db: float | None = None
    compression_db: float = 0.0
    backlash_deg: float = 0.0


class Chips:
    """One board's own draw of the flaws."""

    def __init__(self, array: Array, flaws: Flaws, seed: int) -> None:
        self._flaws = flaws
        self._neighbours = array.neighbours
        self._seed = seed
        self._leak_phases = np.exp(2j * np.pi * np.random.default_rng([seed, 1]).normal(0, 0.1, len(array)))

    def applied(self, states: States, codes: Codes, drive: float) -> Complexes:
        """`drive` is the signal's power, as a share of that at which `compression_db` holds."""
        flaws = self._flaws
        weights = states.realise(codes)
        magnitudes = np.abs(weights) / np.abs(states.gain).max()
        turns = np.angle(weights)
        if flaws.state_gain_db or flaws.state_phase_deg:
            weights = weights * self._state_errors(states, codes)
        attenuation = (-to_db(magnitudes) / _INTERACTION_RANGE_DB).clip(0, 1)
        weights = weights * np.exp(np.radians(flaws.interaction_deg) * (1j * attenuation + np.sin(turns) / 2))
        if flaws.load_pull_db is not None:
            # A wave passes through the neighbour's shifter and attenuator twice.
            reflected = self._neighbours @ (magnitudes**2 * np.exp(2j * turns))
            weights = weights * (1 + from_db(flaws.load_pull_db) * reflected)
        weights = weights * from_db(-flaws.compression_db * drive * magnitudes**2)
        if flaws.isolation_db is not None:
            leaked = from_db(flaws.isolation_db) * np.abs(states.gain).max() * self._leak_phases
            weights = np.where(magnitudes == 0, leaked, weights)
        return np.asarray(weights)

    def _state_errors(self, states: States, codes: Codes) -> Complexes:
        """Against the first phase code at full gain, as a data sheet has them."""
        rng = np.random.default_rng([self._seed, 2])
        count = len(codes.phase)
        gain_codes = np.subtract(codes.gain, states.first_gain_code)
        errors = np.zeros((2, count))
        for table, chosen, reference in (
            (states.phase, codes.phase, 0),
            (states.gain, gain_codes, np.abs(states.gain[0]).argmax()),
        ):
            common, own = (rng.uniform(-1, 1, (2, rows, table.shape[1])) for rows in (1, count))
            drawn = (common + own) / 4
            drawn[:, :, reference] = 0
            errors += drawn[:, np.arange(count), chosen]
        turn = np.radians(self._flaws.state_phase_deg) * errors[1]
        return np.asarray(from_db(self._flaws.state_gain_db * errors[0]) * np.exp(1j * turn))
