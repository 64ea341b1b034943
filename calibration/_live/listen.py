"""Reading the array's output power, whatever the signals are, and whatever measures them."""

import time
from collections.abc import Callable

import numpy as np

from beamctl.core import Array, Codes, Complexes, InputError, MeasurementError, Progress, Setting, States
from beamctl.drivers import Bench, ClippingError, NoSourceError, WidebandReceiver

from .._sources.power_fit import Readings

_STEADY = 0.01
"""Where levels repeat to this share of a typical one, one capture makes a reading."""
_AIM = 0.025
_LEAST_CAPTURES = 6
_MOST_CAPTURES = 400
_LONGEST_S = 1.0
"""Otherwise they are averaged until the level is known to that share. Single samples of noise need 400."""
_LEAST_SCALE = 0.25
"""Of full gain, which is within the range of any attenuator."""
_NEGLIGIBLE = 1e-3
"""Of a typical level. No reading has to be more exact than this."""


class Listener:
    """It keeps every reading. It leaves the last setting on the array."""

    def __init__(self, bench: Bench, array: Array, states: States | None, progress: Progress) -> None:
        if not bench.can_measure:
            raise InputError("this hardware cannot listen; add a [receiver], or give `find` a recording")
        self.array = array
        self.states = states
        self.captures = 0
        self._bench = bench
        self._progress = progress
        self._rows: list[tuple[Complexes, float, float]] = []
        self._typical = 0.0
        self._scale = 1.0
        self._steady_error: float | None = None

    @property
    def readings(self) -> Readings:
        """All so far."""
        return Readings(*map(np.array, zip(*self._rows, strict=True)))

    def scattered(self, seed: int) -> Complexes:
        """Random phases, with which every direction is heard about equally."""
        return np.asarray(np.exp(2j * np.pi * np.random.default_rng(seed).random(len(self.array))))

    def read_near(self, weights: Complexes, share: float | None = None) -> Readings:
        """One reading with the nearest setting that there is, at the highest scale that does not clip."""
        self._unclipped(lambda: self.read(self._setting_for(weights), share))
        return Readings(*(np.array([part]) for part in self._rows[-1]))

    def _setting_for(self, weights: Complexes) -> Setting:
        weights = weights * self.array.live
        if self.states is None:
            return np.asarray(self._scale * weights / np.abs(weights).max())
        return self.states.round(self._scale * self.states.full_scale(weights))

    def _unclipped(self, action: Callable[[], object]) -> None:
        while True:
            try:
                action()
                return
            except ClippingError:
                if self._scale <= _LEAST_SCALE:
                    raise
                self._scale /= 2

    def _weights_of(self, setting: Setting) -> Complexes:
        """What it is believed to apply."""
        return (
            self.states.realise(setting)
            if self.states and isinstance(setting, Codes)
            else np.asarray(setting)
        )

    def prepare(self) -> None:
        """Before the first reading."""
        if isinstance(self._bench.receiver, WidebandReceiver):
            self._bench.receiver.prepare_to_listen()

    def begin(self, beam: Setting | None) -> None:
        """See whether the output is steady. Two signals beat most where a beam brings them to one level."""
        self.prepare()
        self._unclipped(lambda: self._begin(beam if self._scale == 1 else None))

    def _begin(self, beam: Setting | None) -> None:
        settings = [
            self._setting_for(self.scattered(0)),
            self._setting_for(self.scattered(1)) if beam is None else beam,
        ]
        levels = [
            np.sqrt(self._captured(setting, count)) for setting, count in zip(settings, (3, 2), strict=True)
        ]
        self._typical = float(max(each.mean() for each in levels))
        error = max(float(each.std(ddof=1)) for each in levels)
        if error <= _STEADY * min(self._typical, levels[0].mean() * len(self.array) ** 0.5):
            self._steady_error = error
            self._rows = [
                (self._weights_of(s), each.mean(), error) for s, each in zip(settings, levels, strict=True)
            ]
        else:
            for setting in settings:
                self.read(setting)

    def read(self, setting: Setting, share: float | None = None) -> tuple[float, float]:
        """The square root of the output power, and its standard error."""
        self._progress("listening", share)
        if self._steady_error is None:
            level, error = self._averaged(self._captured(setting, _LEAST_CAPTURES), share)
        else:
            level = self._captured(setting, 1)[0] ** 0.5
            error = self._steady_error
        self._rows.append((self._weights_of(setting), level, error))
        return level, error

    def _averaged(self, powers: list[float], share: float | None) -> tuple[float, float]:
        limit = time.monotonic() + _LONGEST_S
        while True:
            level = float(np.mean(powers)) ** 0.5
            # Student's t has this variance: a few captures may agree by chance.
            error = float(np.std(powers)) / (len(powers) - 3) ** 0.5 / (2 * level + 1e-300)
            is_spent = len(powers) >= _MOST_CAPTURES or time.monotonic() > limit
            if error <= max(_AIM * level, _NEGLIGIBLE * self._typical) or is_spent:
                return level, error
            self._progress("listening", share)
            powers += [self._power() for _ in range(min(len(powers), 32))]

    def _captured(self, setting: Setting, count: int) -> list[float]:
        self._bench.beamformer.write(setting)
        return [self._power() for _ in range(count)]

    def _power(self) -> float:
        self.captures += 1
        receiver = self._bench.receiver
        try:
            if isinstance(receiver, WidebandReceiver):
                power = receiver.band_power()
            elif receiver is not None:
                power = abs(receiver.capture().sum()) ** 2
            else:
                assert self._bench.detector is not None
                power = self._bench.detector.power()
        except NoSourceError as error:
            if type(error) is not NoSourceError:
                raise
            return 0.0
        if not np.isfinite(power):
            raise MeasurementError("the receiver gives a reading that is not a number")
        return max(float(power), 0.0)
