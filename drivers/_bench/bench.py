"""A beamformer and the instruments around it."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamctl.core import (
    Angle,
    BeamctlError,
    Codes,
    InputError,
    MeasurementError,
    Progress,
    Setting,
    no_progress,
)

from .protocols import (
    Check,
    Driver,
    ElementReceiver,
    FollowsFrequency,
    NeedsBringUp,
    Positioner,
    PowerDetector,
    Readback,
    Receiver,
    Rotator,
    SelfTest,
    SharedBeamformer,
    SharedReceiver,
    Thermometer,
    Tuner,
    Turntable,
)


@dataclass(frozen=True, eq=False)
class Bench:
    """Each job on the bench, and the device that does it. One device may do many, and None means nobody does.

    Args:
        beamformer: Applies the codes.
        setup: Prepares the beamformer after it boots.
        readback: Tells what the beamformer holds.
        receiver: Measures the array's output in amplitude and phase.
        detector: Measures its power alone.
        tuner: Finds a source that runs free.
        thermometer: Gives the array's temperature.
        positioner: Puts the source at an angle. A person at a prompt is one too.
        self_test: Gives checks for `beamctl doctor`.
        shared: Lends the receiver, where other programs use it too.
        instruments: The devices that stand beside the beamformer.
        elements: Gives every element's samples at once.
    """

    beamformer: Driver
    setup: NeedsBringUp | None = None
    readback: Readback | None = None
    receiver: Receiver | None = None
    detector: PowerDetector | None = None
    tuner: Tuner | None = None
    thermometer: Thermometer | None = None
    positioner: Positioner | None = None
    self_test: SelfTest | None = None
    shared: SharedReceiver | None = None
    instruments: tuple[Any, ...] = ()
    elements: ElementReceiver | None = None

    @classmethod
    def of(cls, driver: "Driver | Bench") -> "Bench":
        """The bench on which one driver does every job that it has the methods for.

        Args:
            driver: A driver. A bench is returned as it is.
        """
        if isinstance(driver, Bench):
            return driver

        def able(protocol: Any) -> Any:
            return driver if isinstance(driver, protocol) else None

        return cls(
            driver,
            setup=able(NeedsBringUp),
            readback=able(Readback),
            receiver=able(Receiver),
            detector=able(PowerDetector),
            tuner=able(Tuner),
            thermometer=able(Thermometer),
            positioner=able(Positioner),
            self_test=able(SelfTest),
            shared=able(SharedReceiver),
            elements=able(ElementReceiver),
        )

    def beside(
        self,
        receiver: Receiver | PowerDetector | ElementReceiver | None = None,
        positioner: Positioner | None = None,
    ) -> "Bench":
        """With instruments of their own in place of the beamformer's.

        Args:
            receiver: An analyser, a power meter, or a receiver for each element.
            positioner: A turntable.
        """
        bench = replace(self, instruments=(*self.instruments, *filter(None, (receiver, positioner))))
        if receiver is not None:
            bench = replace(
                bench,
                receiver=receiver if isinstance(receiver, Receiver) else None,
                detector=receiver if isinstance(receiver, PowerDetector) else None,
                shared=receiver if isinstance(receiver, SharedReceiver) else None,
                elements=receiver if isinstance(receiver, ElementReceiver) else None,
            )
        return replace(bench, positioner=positioner or self.positioner)

    def reaches(self, azimuth_deg: float, elevation_deg: float = 0.0) -> bool:
        """Whether the positioner can put the source in a direction.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """
        if isinstance(self.positioner, Turntable):
            return self.positioner.reaches(azimuth_deg, elevation_deg)
        return self.positioner is not None and not elevation_deg

    def require_reach(self, angles_deg: Sequence[Angle]) -> None:
        """Refuse directions that the positioner cannot visit in one run. It is not moved.

        Args:
            angles_deg: Each θ, or (azimuth, elevation), in degrees.
        """
        directions = [_azimuth_elevation(angle) for angle in angles_deg]
        if isinstance(self.positioner, Rotator):
            self.positioner.plan(directions)
        if beyond := [each for each in directions if not self.reaches(*each)]:
            raise InputError("{:g}° at elevation {:g}° is beyond the positioner's reach".format(*beyond[0]))

    def stood_at(self, angle_deg: Angle) -> tuple[float, float]:
        """The source's azimuth and elevation by the positioner's own reading, after `place_source`.

        Args:
            angle_deg: Where it was sent: θ, or (azimuth, elevation), in degrees.
        """
        azimuth, elevation = _azimuth_elevation(angle_deg)
        if isinstance(self.positioner, Rotator):
            return self.positioner.stood_at(azimuth, elevation)
        return azimuth, elevation

    @property
    def angle_error_deg(self) -> float:
        """How far the source may be from that reading: half of its step."""
        return self.positioner.resolution_deg / 2 if isinstance(self.positioner, Rotator) else 0.0

    def has_restarted(self) -> bool:
        """For a beamformer whose registers hold no setting: whether a boot or a reset may be why."""
        return not (isinstance(self.beamformer, SharedBeamformer) and self.beamformer.is_set_up())

    def place_source(self, angle_deg: Angle, progress: Progress = no_progress) -> None:
        """Put the source in a direction, if there is a positioner.

        Args:
            angle_deg: θ, or (azimuth, elevation), in degrees.
            progress: Told of the wait. It may raise, to stop the table.
        """
        azimuth, elevation = _azimuth_elevation(angle_deg)
        if isinstance(self.positioner, Turntable):
            self.positioner.turn(azimuth, elevation, lambda: progress(f"turning to {azimuth:g}°", None))
        elif self.positioner is not None:
            self.positioner.move_source(azimuth)

    def tune(self, frequency_hz: float) -> None:
        """Tell each device that follows the array's frequency.

        Args:
            frequency_hz: In Hz.
        """
        for device in (self.beamformer, *self.instruments):
            if isinstance(device, FollowsFrequency):
                device.tune(frequency_hz)

    def checks(self) -> list[Check]:
        """Those of the instruments."""
        return [check for each in self.instruments if isinstance(each, SelfTest) for check in each.checks()]

    def close(self) -> None:
        """Let go of every device."""
        for device in (*self.instruments, self.beamformer):
            getattr(device, "close", lambda: None)()

    @property
    def can_measure(self) -> bool:
        """Whether it has a receiver or a detector."""
        return any(each is not None for each in (self.receiver, self.detector, self.elements))

    @property
    def tunings(self) -> int:
        """How often the receivers' offsets may have jumped."""
        if self.elements is not None:
            return self.elements.restarts
        return 0 if self.tuner is None else self.tuner.tunings

    def write(self, setting: Setting) -> bool:
        """Apply a setting, and say whether the beamformer or the samples confirm it.

        Args:
            setting: Codes for every element, or complex weights shaped (N,).
        """
        if self.beamformer.write(setting):
            return True
        return (
            self.elements is not None and not isinstance(setting, Codes) and self.elements.confirms(setting)
        )

    def temperature_c(self) -> float | None:
        """The array's temperature in °C; None if nothing gives it."""
        return None if self.thermometer is None else self.thermometer.temperature_c()

    @contextlib.contextmanager
    def measuring(self, progress: Progress) -> Iterator[Progress]:
        """Borrow a shared receiver for a `with` block, which reports through the `Progress` that this gives.

        Args:
            progress: Told of each step, and of the same step again at every capture of a long one.
        """
        last: tuple[str, float | None] = ("finding the source", None)

        def report(step: str, share: float | None) -> None:
            nonlocal last
            last = step, share
            progress(step, share)

        with self._switched_on(), self._borrowed(lambda: progress(*last)):
            yield report

    @contextlib.contextmanager
    def _switched_on(self) -> Iterator[None]:
        """An idle side reads as a dead array, so a switch during the block voids whatever it found."""
        if not isinstance(self.beamformer, SharedBeamformer):
            yield
            return
        self.beamformer.require_switched_on()
        try:
            yield
        except MeasurementError:
            self.beamformer.require_switched_on()
            raise
        self.beamformer.require_switched_on()

    @contextlib.contextmanager
    def _borrowed(self, alive: Callable[[], None]) -> Iterator[None]:
        if self.shared is None:
            yield
            return
        try:
            self.shared.borrow(alive)
            yield
        except BaseException:
            with contextlib.suppress(BeamctlError):  # the first failure is the one to tell of
                self.shared.give_back()
            raise
        self.shared.give_back()


def _azimuth_elevation(angle_deg: Angle) -> list[float]:
    return list(np.append(angle_deg, 0.0)[:2].tolist())
