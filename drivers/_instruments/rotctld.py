"""A turntable behind Hamlib's rotctld: within its end stops, always from one side, and at rest."""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from beamctl.core import Directions, InputError, Reals

from .._bench.protocols import Check
from .axis import Axis, within, zeros_for
from .hamlib import HamlibLink

_POLL_S = 0.02
_LONGEST_MOVE_S = 600.0
"""A slow rotator goes once round in three minutes. One that hunts never arrives."""
_SLOWEST_DEG_PER_S = 2.0
"""That rotator's speed. A reading that stands for as long as it takes over one step shows a table at rest."""
_CURE = "start rotctld, and check address under [positioner]"
_REMOUNT = "turn the array on its mount until broadside lies in the middle, and give that reading as zero_deg"
_PLAIN = Axis()


class Rotctld:
    """A turntable of one or two axes.

    Args:
        address: Its daemon's "host:port".
        azimuth: The first axis.
        elevation: The second, if it is used. If not, it stays where it is.
        on_top: With two axes, the one that carries the array.
        tolerance_deg: How near it must come, in degrees. One step of its readings is always near enough.
        timeout_s: The longest wait for a reply, and the longest that it may stand still on its way.
        settle_s: The pause after it has arrived, in seconds.
        resolution_deg: The step of its readings, in degrees; left out, that of its model.
        backlash_deg: It comes to each angle from at least this many degrees below it.
    """

    def __init__(
        self,
        address: str,
        azimuth: Axis = _PLAIN,
        elevation: Axis | None = None,
        *,
        on_top: Literal["azimuth", "elevation"] = "azimuth",
        tolerance_deg: float = 0.1,
        timeout_s: float = 5.0,
        settle_s: float = 0.0,
        resolution_deg: float | None = None,
        backlash_deg: float = 2.0,
    ) -> None:
        self.address = address
        self._link = HamlibLink(address, timeout_s)
        self._axes = [azimuth] if elevation is None else [azimuth, elevation]
        self._signs = np.array([axis.sign for axis in self._axes])
        self._on_top = on_top
        self._tolerance_deg = tolerance_deg
        self._timeout_s = timeout_s
        self._settle_s = settle_s
        self._resolution_deg = resolution_deg
        self._backlash_deg = backlash_deg
        self._is_described = False
        self._zeros: Reals | None = None
        """Each axis's reading of broadside, on the stretch of its travel that is in use."""
        self._last: tuple[tuple[float, float], Reals] | None = None
        """The direction of the last move that ended well, and the readings there."""

    @property
    def resolution_deg(self) -> float:
        """The step of its readings in degrees, as far as that is known before it has been moved."""
        return self._resolution_deg or 0.0

    def reaches(self, azimuth_deg: float, elevation_deg: float) -> bool:
        """Whether a direction of the source is within its travel.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """
        if elevation_deg and len(self._axes) == 1:
            return False
        angles = self._axis_angles(azimuth_deg, elevation_deg)
        return all(zeros_for(axis, [angle]) for axis, angle in zip(self._axes, angles, strict=True))

    def plan(self, directions_deg: Sequence[Sequence[float]]) -> None:
        """Choose the nearest stretch of its travel that holds a whole run, or refuse the run.

        Args:
            directions_deg: Rows of the source's azimuth and elevation, in degrees.
        """
        with contextlib.closing(self._link):
            self._zeros = self._nearest_zeros(directions_deg, self._start())

    def turn(self, azimuth_deg: float, elevation_deg: float, alive: Callable[[], None]) -> None:
        """Return once it has arrived and stands still. On any failure it is stopped.

        Args:
            azimuth_deg: The source's, in degrees from broadside.
            elevation_deg: The source's, in degrees.
            alive: Called while it waits. It may raise, to stop the table.
        """
        direction = (azimuth_deg, elevation_deg)
        if not self.reaches(*direction):
            raise self._beyond([direction])
        with contextlib.closing(self._link):
            here = self._start()
            legs = self._legs(here, self._goal(direction, here))
            self._last = None
            try:
                for goal in legs:
                    self._link.send_to(goal)
                    here = self._wait(here, goal, alive)
            except BaseException:
                self._link.stop()
                raise
        self._last = direction, here
        time.sleep(self._settle_s)

    def stood_at(self, azimuth_deg: float, elevation_deg: float) -> tuple[float, float]:
        """The source's azimuth and elevation by its readings, if this is where it was last sent.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """
        if self._last is None or self._zeros is None or self._last[0] != (azimuth_deg, elevation_deg):
            return azimuth_deg, elevation_deg
        wanted = self._axis_angles(azimuth_deg, elevation_deg)
        angles = wanted + _wrapped(self._signs * (self._last[1][: len(wanted)] - self._zeros) - wanted)
        first, second = np.append(angles, 0.0)[:2]
        if self._is_elevation_on_top:
            # With the two angles exchanged, the transform is its own inverse.
            second, first = self._axis_angles(second, first)
        return round(float(first), 6), round(float(second), 6)

    def move_source(self, angle_deg: float) -> None:
        """Turn to an azimuth.

        Args:
            angle_deg: Degrees from broadside.
        """
        self.turn(angle_deg, 0.0, lambda: None)

    def close(self) -> None:
        """Drop the connection."""
        self._link.close()

    def checks(self) -> list[Check]:
        """That it tells where it is, and how far it can go. It is not moved."""

        def answers() -> str:
            with contextlib.closing(self._link):
                here = self._start()
            self._nearest_zeros([(0.0, 0.0)], here)  # broadside must be within reach
            reading = here[0]
            axis = self._axes[0]
            source_deg = _wrapped(axis.sign * (reading - axis.zero_deg))
            travel = "it may go from {:g}° to {:g}°".format(*axis.travel_deg)
            return f"it reads {reading:g}°, which puts the source at {source_deg:g}°; {travel}"

        return [Check("positioner", answers, _CURE, fatal=False)]

    @property
    def _is_elevation_on_top(self) -> bool:
        return len(self._axes) == 2 and self._on_top == "elevation"

    def _axis_angles(self, azimuth_deg: float, elevation_deg: float) -> Reals:
        if self._is_elevation_on_top:
            x, y, z = Directions.from_degrees(azimuth_deg, elevation_deg).unit_vectors[0]
            return np.degrees([np.arcsin(x), np.arctan2(y, z)])
        return np.array([azimuth_deg, elevation_deg][: len(self._axes)], dtype=float)

    def _start(self) -> Reals:
        """Its readings. The first time, it is asked for its limits too."""
        here = self._link.position()
        if not self._is_described:
            found = self._link.description()
            self._axes = [within(*pair) for pair in zip(self._axes, found.limits_deg, strict=False)]
            if self._resolution_deg is None:
                self._resolution_deg = found.resolution_deg
            self._is_described = True
        return here

    def _nearest_zeros(self, directions_deg: Sequence[Sequence[float]], here: Reals) -> Reals:
        angles = np.array([self._axis_angles(*each) for each in directions_deg])
        zeros = []
        for axis, own, reading in zip(self._axes, angles.T, here, strict=False):
            if not (choices := np.array(zeros_for(axis, own.tolist()))).size:
                raise self._beyond(directions_deg)
            zeros.append(choices[np.abs(choices + axis.sign * own[0] - reading).argmin()])
        return np.array(zeros)

    def _goal(self, direction: tuple[float, float], here: Reals) -> Reals:
        """The readings for a direction. It leaves its stretch of travel only for one that is near."""
        offsets = self._signs * self._axis_angles(*direction)
        zeros = self._zeros
        if zeros is None or not np.allclose(self._clipped(zeros + offsets), zeros + offsets):
            zeros = self._nearest_zeros([direction], here)
            if self._last and np.abs(zeros + offsets - here[: len(offsets)]).max() > 180:
                raise self._beyond([self._last[0], direction])
        self._zeros = zeros
        return self._stepped(zeros + offsets)

    def _legs(self, here: Reals, goal: Reals) -> list[Reals]:
        """Where to send it in turn, so that each axis ends with the source's angle rising."""
        count = len(goal)
        ahead = self._signs * (goal - here[:count])
        is_taken_up = self._last is not None and np.allclose(here, self._last[1], atol=self._tolerance_deg)
        is_direct = ahead >= (-self._tolerance_deg if is_taken_up else self._backlash_deg)
        run_up = np.where(is_direct, goal, self._stepped(goal - self._signs * self._backlash_deg))
        legs = [goal] if np.allclose(run_up, goal) else [run_up, goal]
        return [np.append(leg, here[count:]) for leg in legs]

    def _clipped(self, readings: Reals) -> Reals:
        return np.asarray(np.clip(readings, *np.transpose([axis.travel_deg for axis in self._axes])))

    def _stepped(self, readings: Reals) -> Reals:
        step = self.resolution_deg
        return self._clipped(np.round(readings / step) * step if step else readings)

    @property
    def _near_deg(self) -> float:
        return max(self._tolerance_deg, self.resolution_deg) + 1e-6

    def _wait(self, start: Reals, goal: Reals, alive: Callable[[], None]) -> Reals:
        """The readings at rest. They must stand for twice as long as any did on the way."""
        began = changed = advanced = time.monotonic()
        still_s = self.resolution_deg / _SLOWEST_DEG_PER_S
        mark = last = start
        while True:
            alive()
            here = self._link.position()
            now = time.monotonic()
            if self._apart(here, last) > self._tolerance_deg / 10:
                if last is not start:
                    still_s = min(max(still_s, 2 * (now - changed)), self._timeout_s / 2)
                changed = now
                last = here
            elif self._apart(here, goal) <= self._near_deg and now - changed >= still_s:
                return here
            if self._apart(here, mark) > self._tolerance_deg:
                mark = here
                advanced = now
            if now > advanced + self._timeout_s + still_s or now > began + _LONGEST_MOVE_S:
                raise self._link.failure(self._stopped_short(here, goal))
            time.sleep(_POLL_S)

    def _apart(self, first: Reals, second: Reals) -> float:
        return float(np.abs(_wrapped(first - second))[: len(self._axes)].max())

    def _stopped_short(self, here: Reals, goal: Reals) -> str:
        where = [", ".join(f"{a:g}°" for a in each[: len(self._axes)]) for each in (here, goal)]
        is_coarse = self._apart(here, goal) < 1 and not (here % 1).any()
        cure = "; if it reads whole degrees, set resolution_deg = 1" if is_coarse else ""
        return "stopped short: it is at {}, and was sent to {}".format(*where) + cure

    def _beyond(self, directions_deg: Sequence[Sequence[float]]) -> InputError:
        spans = [sorted({min(each), max(each)}) for each in zip(*directions_deg, strict=True)]
        azimuths, elevations = (" to ".join(f"{angle:g}°" for angle in span) for span in spans)
        travel = " and ".join("{:g}° to {:g}°".format(*axis.travel_deg) for axis in self._axes)
        return InputError(
            f"{azimuths} at elevation {elevations} is beyond the turntable's travel, or across its end stop: "
            f"it may go from {travel}; {_REMOUNT}"
        )


def _wrapped(angles_deg: Reals) -> Reals:
    return (angles_deg + 180) % 360 - 180
