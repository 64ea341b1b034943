"""Finding a free-running source with a borrowed front end, and reading it as the owner's settings would."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.core import Codes, Complexes, MeasurementError, from_db, to_db

from .._bench.protocols import NoSourceError
from .front_end import IF_RANGE_HZ, OFFSET_HZ, START_GAIN_DB, FrontEnd
from .spectrum import FULL_SCALE, Tone

_BAND_HZ = (10.0e9, 10.6e9)
_DRIFT_HZ = 7e6
"""How far a probe follows a source: within the 0.1 % over which a calibration carries."""
_LEVEL = FULL_SCALE / 11
"""For the stronger of two elements: four in phase, each 6 dB stronger still, stay clear of clipping."""
_GOOD_LEVEL_DB = (-8, 2)
"""About `_LEVEL`. Within this the gain is left as it is."""
_GAIN_RANGE_DB = (0, 70)
_GAIN_STEPS = 5
"""From clipping at full gain, steps of 20 dB and one correction get there."""
_STRONG = _LEVEL / from_db(50)
"""Counts at 0 dB of gain. A weaker line may be a spur, so the whole band is searched before it is taken."""
_MAX_WEAK_LINES = 4
"""Each is tried at some ten captures, and the source is seldom not the strongest."""
_CARRY_AIM = 1e-3
_CARRY_LIMIT = 5e-3
_CARRY_CAPTURES = 256
"""The relative error wanted and allowed in carrying a reading to the owner's gain; the most captures."""
_PAIRS = ((4, 5), (3, 6), (2, 7), (1, 8))
_ALL_OFF = Codes((0,) * 8, (127,) * 8, tuple(range(1, 9)))
_SCATTERED = (Codes((0, 32, 0, 64) * 2, (127,) * 8), Codes((0, 96, 64, 32) * 2, (127,) * 8))
"""Beams with no deep null in common, and which need no particular element to be alive."""


@dataclass(frozen=True)
class _Guess:
    """Where a source may be. Theory says that its offset rises with the LO, a `sense` of 1; no board has."""

    source_hz: float
    sense: int = 1
    least_level: float = 0.0


def pair_codes(pair: tuple[int, int], step: int = 0, gain: int = 127) -> Codes:
    """Two elements alone, with the first turned by some phase codes."""
    phases = tuple(step * (element == pair[0]) for element in range(1, 9))
    return Codes(phases, (gain,) * 8, tuple(sorted(set(range(1, 9)) - set(pair))))


def _is_good(level: float) -> bool:
    return bool(_GOOD_LEVEL_DB[0] < to_db(level / _LEVEL) < _GOOD_LEVEL_DB[1])


class SourceLock:
    """`write` sets the beamformer, and `alive` is called before every capture."""

    def __init__(
        self, front: FrontEnd, write: Callable[[Codes], object], discard: int, settle_s: float
    ) -> None:
        self._front = front
        self._write = write
        self._discard = discard
        self._settle_s = settle_s
        self.alive: Callable[[], None] = lambda: None
        self.locked = self._conjugate = False
        self._sense = 1
        self._offset_hz = 0.0
        self._spurs: list[Tone] = []
        self._to_owners_gain: Complexes = np.ones(2, dtype=complex)

    @property
    def _wanted_offset_hz(self) -> float:
        return min(OFFSET_HZ, self._front.half_band_hz / 3)

    def acquire(self, expected_hz: float, search: bool) -> float:
        """Lock to the source, and give its frequency."""
        try:
            return self._lock(_Guess(expected_hz, self._sense, _STRONG if search else 0.0))
        except MeasurementError:
            # What was heard there may be a spur. A sweep tells those apart, and finds a real source again.
            failure: MeasurementError = NoSourceError(self._nothing_found(search))
        for guess in self._sweep(expected_hz, search):
            try:
                return self._lock(guess)
            except NoSourceError:
                continue
            except MeasurementError as error:
                failure = error
                # A strong source that cannot be used must not give way to a lesser line.
                if guess.least_level:
                    break
        raise failure

    def capture(self) -> Complexes:
        """The source in each receiver, in the sense in which a larger phase code leads."""
        try:
            amplitudes = self._tone().amplitudes * self._to_owners_gain
        except MeasurementError:
            self.locked = False
            raise
        return amplitudes.conj() if self._conjugate else amplitudes

    def _lock(self, guess: _Guess) -> float:
        front = self._front
        self._offset_hz = self._wanted_offset_hz
        lo_hz = guess.source_hz + front.intermediate_hz + guess.sense * self._offset_hz
        if abs(front.lo_hz() - lo_hz) > self._offset_hz / 4:
            front.tune(lo_hz)
        pair, tone = self._working_pair(guess.least_level)
        self._write(pair_codes(pair, step=32))
        before = tone.amplitudes
        after = self._tone().amplitudes
        turn = np.degrees(np.angle(after[1] * before[0] * np.conj(after[0] * before[1])))
        if abs(abs(turn) - 90) > 35:
            raise MeasurementError(
                f"a 90° step on element {pair[0]} moved the signal by {turn:.0f}°; "
                "it may be a spur, not the source"
            )
        self._to_owners_gain = np.array([1, self._carry(pair)])
        self._conjugate = bool(turn < 0)
        self._sense = guess.sense
        self.locked = True
        front.settle_in()
        return front.lo_hz() - front.intermediate_hz - guess.sense * self._offset_hz

    def _working_pair(self, least_level: float) -> tuple[tuple[int, int], Tone]:
        """An element on each receiver that hears the source, with the gain set to suit them."""
        heard = False
        for pair in _PAIRS:
            self._write(pair_codes(pair))
            # The strongest of all must be ours: a lesser line where we tune to may be its harmonic.
            tones = self._tones()
            if tones and self._is_ours(tones[0]) and self._at_no_gain(tones[0]) >= least_level:
                heard = True
                self._offset_hz = tones[0].offset_hz
                tone = self._level(tones[0])
                if np.abs(tone.amplitudes).min() > 0.15 * tone.level:
                    return pair, tone
        if heard:
            raise MeasurementError("one half of the array receives nothing; check both cables to the Pluto")
        raise NoSourceError("no source")

    def _level(self, tone: Tone) -> Tone:
        front = self._front
        owners = front.owners_gains_db
        if owners and owners != front.gains_db and _is_good(self._at_no_gain(tone) * from_db(max(owners))):
            front.set_gains(owners)
            tone = self._tone(allow_clipping=True)
        for _ in range(_GAIN_STEPS):
            over_db = to_db(tone.level / _LEVEL)
            if not tone.clipped and _is_good(tone.level):
                break
            gain_db = float(
                np.clip(round(max(front.gains_db) - (20 if tone.clipped else over_db)), *_GAIN_RANGE_DB)
            )
            if front.gains_db == [gain_db] * 2:
                break
            front.set_gains([gain_db] * 2)
            tone = self._tone(allow_clipping=True)
        return tone

    def _carry(self, pair: tuple[int, int]) -> complex:
        """By what the ratio of the receivers changes from our gain to the owner's, measured on one beam."""
        front = self._front
        ours = self._front.gains_db
        owners = self._front.owners_gains_db
        if owners is None or owners == ours:
            return 1
        front.set_gains(owners)
        for codes in (*(pair_codes(pair, gain=gain) for gain in (127, 24, 0)), _ALL_OFF):
            self._write(codes)
            if not any(tone.clipped for tone in self._tones()):
                break
        try:
            theirs = self._ratio()
            front.set_gains(ours)
            return theirs / self._ratio()
        except MeasurementError:
            raise MeasurementError(
                f"the source cannot be read at the Pluto's gain of {max(owners):g} dB; "
                f"set it nearer {ours[0]:g} dB"
            ) from None

    def _ratio(self) -> complex:
        first = self._tone()
        error = first.noise / np.abs(first.amplitudes).min()
        count = int(np.clip(np.ceil((error / _CARRY_AIM) ** 2), 1, _CARRY_CAPTURES))
        if error / count**0.5 > _CARRY_LIMIT:
            raise MeasurementError("too weak")
        more = (self._tone(settled=True) for _ in range(count - 1))
        lower, upper = np.transpose([tone.amplitudes for tone in (first, *more)])
        return complex(np.vdot(lower, upper) / np.vdot(lower, lower))

    def _sweep(self, expected_hz: float, search: bool) -> Iterator[_Guess]:
        """Step the LO outward from the expected frequency. Strong lines come at once, and weak ones last."""
        front = self._front
        step_hz = 1.8 * self._front.half_band_hz
        low, high = _BAND_HZ if search else (expected_hz - _DRIFT_HZ, expected_hz + _DRIFT_HZ)
        reach = int(max(high - expected_hz, expected_hz - low) / step_hz) + 2
        # The second pass lies between the steps of the first, whose middles are blind.
        for shift, codes in zip((0, 0.5), _SCATTERED, strict=True):
            centres = expected_hz + self._wanted_offset_hz + step_hz * (np.arange(-reach, reach + 1) + shift)
            centres = centres[(centres > low - step_hz / 2) & (centres < high + step_hz / 2)]
            weak: list[tuple[float, list[_Guess]]] = []
            self._note_spurs(codes)
            for centre_hz in centres[np.argsort(np.abs(centres - expected_hz))].tolist():
                front.tune(centre_hz + front.intermediate_hz)
                # Each find is confirmed, so the first pass can risk a stale capture.
                for tone in self._tones(settled=True, discard=self._discard if shift else 0)[:1]:
                    level = self._at_no_gain(tone)
                    guesses = [
                        _Guess(source_hz, sense, _STRONG / 4 * (level >= _STRONG))
                        for sense in (1, -1)
                        if low - OFFSET_HZ * search <= (source_hz := centre_hz - sense * tone.offset_hz)
                        and source_hz <= high + OFFSET_HZ * search
                    ]
                    if level < _STRONG:
                        weak.append((level, guesses))
                    else:
                        yield from guesses
                        self._listen_with(codes)
            for _, guesses in sorted(weak, key=lambda line: -line[0])[:_MAX_WEAK_LINES]:
                yield from guesses

    def _listen_with(self, codes: Codes) -> None:
        self._front.set_gains([START_GAIN_DB] * 2)
        self._write(codes)

    def _note_spurs(self, codes: Codes) -> None:
        """A line that is no weaker with every element off does not come through the array."""
        self._spurs = []
        self._listen_with(_ALL_OFF)
        idle = self._tones()
        self._listen_with(codes)
        heard = self._tones()
        self._spurs = [s for s in idle if not any(s.coincides(t) and t.level > 3 * s.level for t in heard)]

    def _tones(self, settled: bool = False, discard: int | None = None) -> list[Tone]:
        """Those of a fresh capture that are no spurs. `settled` says that weights and gain are as before."""
        self.alive()
        time.sleep(0 if settled else self._settle_s)
        tones = self._front.tones((0 if settled else self._discard) if discard is None else discard)
        gain_db = max(self._front.gains_db) - START_GAIN_DB
        ceiling = 3 * from_db(max(gain_db, 0))
        return [
            t for t in tones if not any(t.coincides(s) and t.level < ceiling * s.level for s in self._spurs)
        ]

    def _tone(self, allow_clipping: bool = False, settled: bool = False) -> Tone:
        """The source, which is followed as it drifts."""
        tone = next(filter(self._is_ours, self._tones(settled)), None)
        if tone is None:
            raise NoSourceError("the source has gone, or drifted out of the receiver's band")
        if tone.clipped and not allow_clipping:
            raise MeasurementError(
                "the receiver is clipping; move the source away, or seek an interferer with `beamctl find`"
            )
        self._offset_hz = tone.offset_hz
        return tone

    def _is_ours(self, tone: Tone) -> bool:
        return abs(tone.offset_hz - self._offset_hz) < 0.8 * self._wanted_offset_hz

    def _at_no_gain(self, tone: Tone) -> float:
        """A clipped tone is at least as strong as any."""
        return np.inf if tone.clipped else float(tone.level / from_db(max(self._front.gains_db)))

    def _nothing_found(self, search: bool) -> str:
        if not IF_RANGE_HZ[0] <= self._front.intermediate_hz <= IF_RANGE_HZ[1]:
            tuned_ghz = self._front.intermediate_hz / 1e9
            return f"no source found; the Pluto is tuned to {tuned_ghz:g} GHz, not 2.0 to 2.2"
        if search:
            return "no source found from 10.0 to 10.6 GHz; switch it on and aim it at the array"
        return f"no source within {_DRIFT_HZ / 1e6:g} MHz of where it was; calibrating searches further"
