"""What a device can do. A driver is a `Driver`, and any of the others that it has the methods for.

Every method raises `HardwareError` when the device fails, and returns within a time limit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from beamctl.core import Complexes, HardwareError, MeasurementError, Reals, Setting, States


class NoSourceError(MeasurementError):
    """The receiver hears no source at all."""


class ReceiverBusyError(NoSourceError):
    """Another program is using the receiver. Like a missing source, that says nothing against the array."""


class InterferenceError(ReceiverBusyError):
    """Several sources are heard where one is needed. However long that lasts, it casts no doubt."""


class ClippingError(MeasurementError):
    """The receiver is overdriven, so only weaker weights can be read."""


class InstrumentError(HardwareError):
    """An analyser, a turntable or a stream of samples has failed. That says nothing against the array."""


@runtime_checkable
class Driver(Protocol):
    """Applies codes. Making one touches no hardware."""

    states: States | None
    """The nominal states; None if the device takes continuous weights."""

    def write(self, setting: Setting) -> bool:
        """Apply a setting, and say whether the device confirmed it. After an error its state is unknown.

        Args:
            setting: Codes for every element, or complex weights shaped (N,) if `states` is None.
        """

    def close(self) -> None:
        """Let go of the device and leave its beam as it is. The next call connects again."""


@runtime_checkable
class NeedsBringUp(Protocol):
    """Must be prepared after it boots."""

    def bring_up(self) -> None:
        """Make the device ready for `write`. One that is ready is left as it is."""


@runtime_checkable
class Readback(Protocol):
    """Can tell what it holds."""

    def read(self) -> Setting | None:
        """The setting in the device's registers; None if it is in no state that `write` leaves."""


@runtime_checkable
class SharedBeamformer(Protocol):
    """Has a mode, and a transmit/receive switch, which other programs set."""

    def is_set_up(self) -> bool:
        """Whether it is in the mode for a beam."""

    def require_switched_on(self) -> None:
        """Raise `ReceiverBusyError` if it is switched to its other side."""


@runtime_checkable
class Receiver(Protocol):
    """Measures the array's output, in amplitude and phase."""

    receiver_of: tuple[int, ...]
    """The receiver that each element feeds: all 0, or 0 and 1.

    One receiver must be coherent from capture to capture. Two need only be coherent with each other.
    """

    def capture(self) -> Complexes:
        """One complex output for each receiver. Raises `NoSourceError`, or else `MeasurementError`."""


@runtime_checkable
class SweptReceiver(Protocol):
    """A coherent receiver that measures across a band, so that echoes can be gated out."""

    def sweep(self) -> tuple[Reals, Complexes]:
        """Frequencies in Hz, and the array's output at each, from a sweep that began after this call."""


@runtime_checkable
class WidebandReceiver(Protocol):
    """A receiver whose `capture` follows one tone, but which can also give the power of all that it hears."""

    def prepare_to_listen(self) -> None:
        """Make ready for `band_power`. Changes the beam."""

    def band_power(self) -> float:
        """The power of the array's whole output, in any linear unit."""


@runtime_checkable
class ElementReceiver(Protocol):
    """A receiver for each element, ahead of weights that software applies."""

    restarts: int
    """Counts the occasions on which the channels' phases may have jumped."""
    problem: str | None
    """Why the last weights were not confirmed."""

    def samples(self) -> Complexes:
        """Shaped (samples, N), and all taken after this call."""

    def confirms(self, weights: Complexes) -> bool:
        """Whether the samples show that these weights are applied.

        Args:
            weights: Those that were just written, shaped (N,).
        """


@runtime_checkable
class Tuner(Protocol):
    """A receiver that must find its source. Its offsets may jump whenever it is tuned or reconnected."""

    frequency_hz: float
    """Where the source is expected, and so where a freshly booted device is tuned. The caller may set it."""

    @property
    def tunings(self) -> int:
        """Counts those occasions."""

    def acquire(self, search: bool) -> float:
        """Lock to the source, and give its frequency in Hz. Changes the beam.

        Args:
            search: Whether it may sweep its whole band.
        """


@dataclass(frozen=True)
class ReceiverView:
    """What a look at a shared receiver showed.

    Args:
        fault: Why no beam can be certified through it as it is set now.
        change: What another program changed, if that is why `tunings` last rose.
    """

    fault: str | None = None
    change: str | None = None


@runtime_checkable
class SharedReceiver(Protocol):
    """A receiver that other programs use between measurements."""

    def look(self) -> ReceiverView:
        """Read its settings and write nothing. A change since the last look adds to `tunings`."""

    def borrow(self, alive: Callable[[], None]) -> None:
        """Take it for measuring, or raise `ReceiverBusyError` with nothing changed.

        Args:
            alive: To be called at every capture until `give_back`. It may raise, to stop the work.
        """

    def give_back(self) -> None:
        """Put its settings back as they were, and let go of it."""


@runtime_checkable
class PowerDetector(Protocol):
    """Measures the array's output power alone."""

    def power(self) -> float:
        """The power, in any linear unit."""


@runtime_checkable
class Thermometer(Protocol):
    """Knows its temperature."""

    def temperature_c(self) -> float | None:
        """The board's temperature in °C; None if the sensor gives none."""


@runtime_checkable
class Positioner(Protocol):
    """Can put the calibration source at an angle, as a turntable does."""

    def move_source(self, angle_deg: float) -> None:
        """Return once the source is there.

        Args:
            angle_deg: Degrees from broadside.
        """


@runtime_checkable
class Turntable(Protocol):
    """A positioner that takes its time, has limits, or has a second axis."""

    def reaches(self, azimuth_deg: float, elevation_deg: float) -> bool:
        """Whether it can put the source in a direction.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """

    def turn(self, azimuth_deg: float, elevation_deg: float, alive: Callable[[], None]) -> None:
        """Return once the source is there. If anything is raised, the table is stopped first.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
            alive: To be called often while it waits. It may raise, to cancel.
        """


@runtime_checkable
class Rotator(Protocol):
    """A turntable with end stops, which tells where it stands."""

    @property
    def resolution_deg(self) -> float:
        """The step of its readings."""

    def plan(self, directions_deg: Sequence[Sequence[float]]) -> None:
        """Choose a stretch of its travel that holds all these azimuths and elevations, or refuse them."""

    def stood_at(self, azimuth_deg: float, elevation_deg: float) -> tuple[float, float]:
        """Where the source really is, if that is where the table was last sent."""


@runtime_checkable
class FollowsFrequency(Protocol):
    """Needs to know when the array's frequency changes."""

    def tune(self, frequency_hz: float) -> None:
        """Take note of it, and touch no hardware until the next call.

        Args:
            frequency_hz: In Hz.
        """


@dataclass(frozen=True)
class Check:
    """One line of `beamctl doctor`.

    Args:
        name: What is checked.
        run: Gives what it found, in words, or raises a `BeamctlError` that says what is wrong.
        cure: What to do if it raises.
        fatal: Whether its failure makes the checks after it pointless.
    """

    name: str
    run: Callable[[], str]
    cure: str | None = None
    fatal: bool = True


@runtime_checkable
class SelfTest(Protocol):
    """Knows how to check its own set-up."""

    def checks(self) -> list[Check]:
        """The checks, in order. Once all have passed, the device is ready for `write`."""


CONNECTION_CURE = (
    "check the cable, the power and the address or port in [hardware], and that nothing else holds the device"
)
