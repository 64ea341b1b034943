"""The simulated array as an in-process driver."""

from collections.abc import Callable

import numpy as np

from beamctl.core import Codes, Complexes, InputError, Reals, Setting, States
from beamctl.drivers import NoSourceError

from .physics import SimulatedArray

_DETECTOR_SAMPLES = 2000
"""Its bandwidth times the time over which it averages."""


class _SimulatedBoard:
    def __init__(self, truth: SimulatedArray, states: States | None = None) -> None:
        self.truth = truth
        self.states = states
        self.weights: Complexes = np.zeros(len(truth.nominal), dtype=complex)
        """What the last setting really applies."""
        self._setting: Setting | None = None

    def write(self, setting: Setting) -> bool:
        """Apply codes, or weights if there are no states.

        Args:
            setting: Codes for every element, or complex weights shaped (N,).
        """
        if isinstance(setting, Codes) and self.states is not None:
            self.states.check(setting, len(self.weights))
            self.weights = self.truth.applied(self.states, setting)
        elif not isinstance(setting, Codes) and self.states is None and setting.shape == self.weights.shape:
            self.weights = setting.copy()
        else:
            raise InputError(f"this array takes {len(self.weights)} {'codes' if self.states else 'weights'}")
        self._setting = setting
        return True

    def read(self) -> Setting | None:
        """The last setting."""
        return self._setting

    def temperature_c(self) -> float:
        """The array's temperature."""
        return self.truth.temperature_c

    def move_source(self, angle_deg: float) -> None:
        """Turn the turntable. A source that is off stays off.

        Args:
            angle_deg: Degrees from broadside.
        """
        self.turn(angle_deg, 0.0, lambda: None)

    def reaches(self, azimuth_deg: float, elevation_deg: float) -> bool:
        """The turntable has two axes, and no stops.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """
        return True

    def turn(self, azimuth_deg: float, elevation_deg: float, alive: Callable[[], None]) -> None:
        """The same as `move_source`, in two angles.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
            alive: Not called, since the table arrives at once.
        """
        if self.truth.source_deg is not None:
            self.truth.turn(azimuth_deg, elevation_deg)

    def tune(self, frequency_hz: float) -> None:
        """Move the source and the receiver to another frequency.

        Args:
            frequency_hz: In Hz.
        """
        self.truth.tune(frequency_hz)

    def close(self) -> None:
        """There is nothing to let go of."""

    def _outputs(self, samples: int) -> Complexes:
        """The noise is that of the whole reading, however many samples it has."""
        truth = self.truth
        if truth.source_deg is None and not truth.emitters:
            raise NoSourceError("no source")
        outputs = truth.arriving() + truth.emitted(samples if truth.emitters else 1)
        return np.asarray(outputs @ self.weights + truth.noise() * len(self.weights) ** 0.5)


class SimDriver(_SimulatedBoard):
    """A simulated array with one coherent receiver.

    Args:
        truth: The hidden array.
        states: What its codes apply; with none it takes continuous weights.
    """

    def __init__(self, truth: SimulatedArray, states: States | None = None) -> None:
        super().__init__(truth, states)
        self.receiver_of = (0,) * len(truth.nominal)

    def capture(self) -> Complexes:
        """The array's output."""
        return self._outputs(1)

    def sweep(self) -> tuple[Reals, Complexes]:
        """The frequencies of a sweep in Hz, and the array's output at each."""
        if self.truth.source_deg is None:
            raise NoSourceError("no source")
        frequencies, outputs = self.truth.swept()
        outputs = outputs + self.truth.emitted(len(outputs))
        return frequencies, outputs @ self.weights + self.truth.noise(len(outputs)) * len(self.weights) ** 0.5


class SimDetectorDriver(_SimulatedBoard):
    """A simulated array with only a power detector.

    Args:
        truth: The hidden array.
        states: What its codes apply; with none it takes continuous weights.
    """

    def power(self) -> float:
        """The power of the array's output."""
        return float(np.mean(np.abs(self._outputs(_DETECTOR_SAMPLES)) ** 2))
