"""The power of everything in the Pluto's band, in the sum of its receivers, as at the owner's gain."""

import time
from collections.abc import Callable

import numpy as np

from beamctl.core import Codes, Complexes, from_db, to_db

from .._bench.protocols import ClippingError
from .front_end import OFFSET_HZ, FrontEnd
from .source import pair_codes
from .spectrum import FULL_SCALE, is_clipped

_PAIR = (4, 5)
_HEADROOM = 7.0
"""Over one element's peak: four elements in phase, each 5 dB stronger than that one."""
_CLIPPED_STEP_DB = 20
_CARRY_CAPTURES = 8


class Wideband:
    """It looks for no tone, so it hears noise and several sources alike. `write` sets the beamformer."""

    def __init__(
        self, front: FrontEnd, write: Callable[[Codes], object], discard: int, settle_s: float
    ) -> None:
        self._front = front
        self._write = write
        self._discard = discard
        self._settle_s = settle_s
        self._to_owners_gain: Complexes = np.ones(2, dtype=complex)

    def prepare(self, frequency_hz: float) -> None:
        """Bring a frequency into the band, and lower the gain until no beam would clip."""
        front = self._front
        centre_hz = frequency_hz + front.intermediate_hz
        if not OFFSET_HZ / 20 < abs(front.lo_hz() - centre_hz) < front.half_band_hz / 2:
            front.tune(centre_hz + min(OFFSET_HZ, front.half_band_hz / 3))
        first = front.gains_db
        self._write(pair_codes(_PAIR))
        while min(front.gains_db) > 0 and (over_db := self._over_db()) > 0:
            lower_db = min(np.ceil(over_db), min(front.gains_db))
            front.set_gains([float(gain_db - lower_db) for gain_db in front.gains_db])
        self._to_owners_gain = from_db(first[0] - front.gains_db[0]) * np.array([1, self._carry(first)])

    def power(self) -> float:
        """In counts squared."""
        samples = self._samples()
        if is_clipped(samples):
            raise ClippingError(
                "the receiver is clipping even at its lowest gain; move the strongest source away"
            )
        return float(np.var(self._to_owners_gain @ samples))

    def _over_db(self) -> float:
        samples = self._samples()
        return (
            _CLIPPED_STEP_DB
            if is_clipped(samples)
            else float(to_db(_HEADROOM * np.abs(samples).max() / FULL_SCALE))
        )

    def _carry(self, owners: list[float]) -> complex:
        """By what the ratio of the receivers changes from our gain to the owner's, measured on one beam."""
        front = self._front
        ours = front.gains_db
        if ours == owners:
            return 1
        front.set_gains(owners)
        for gain in (127, 64, 24, 0):
            self._write(pair_codes(_PAIR, gain=gain))
            if not is_clipped(self._samples()):
                break
        theirs = self._ratio()
        front.set_gains(ours)
        return theirs / self._ratio()

    def _ratio(self) -> complex:
        covariance = sum(np.cov(self._samples()) for _ in range(_CARRY_CAPTURES))
        (first, _), (shared, second) = np.asarray(covariance)
        return complex(np.sqrt(second.real / first.real) * np.exp(1j * np.angle(shared)))

    def _samples(self) -> Complexes:
        time.sleep(self._settle_s)
        return self._front.pluto.samples(self._discard)
