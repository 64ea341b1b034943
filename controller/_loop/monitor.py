"""Keeping the certificate true: one round of checks, and the repairs that are allowed."""

import contextlib
import time
from collections import deque
from dataclasses import dataclass, replace

from beamctl.core import BeamctlError, MeasurementError
from beamctl.drivers import ReceiverBusyError

from .._errors import CancelledError, StorageError
from .caller import LOCAL, Caller
from .loop import Loop
from .values import Condition, timestamp

_RETRY_S = 2.0
"""Between tries to put a lost beam back: soon after a board has booted, without flooding one that is down."""
_LONGEST_PAUSE = 16
"""Rounds between unattended calibrations that keep failing, each of which takes the beam away."""
_KEPT_ROUNDS = 500
"""A working day at the default interval."""


@dataclass
class Round:
    """What one round saw. `bound_used` is None unless it probed."""

    time: str
    temperature_c: float | None
    bound_used: float | None = None


class Monitor:
    """Call `check` whenever `due_in_s` has passed. It leaves the hardware alone until a beam is deployed."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._settings = loop.setup.monitor
        self.rounds: deque[Round] = deque(maxlen=_KEPT_ROUNDS)
        self.problem: str | None = None
        self._last = -float("inf")
        self._pause = self._skip = 0

    def due_in_s(self) -> float:
        """Seconds to the next round. A beam that is lost, or awaits its flowgraph, is retried sooner."""
        interval_s = self._settings.interval_s
        condition = self._loop.deployer.state.condition
        may_be_confirmed = (
            condition == Condition.UNCONFIRMED and self._loop.hardware.bench.elements is not None
        )
        if condition == Condition.UNKNOWN or may_be_confirmed:
            interval_s = min(interval_s, _RETRY_S)
        return self._last + interval_s - time.monotonic()

    def check(self, caller: Caller = LOCAL, repair: bool = True) -> None:
        """One round. A failure is reported once, not at every round."""
        loop = self._loop
        problem = None
        self._last = time.monotonic()
        try:
            with loop.turn:
                loop.trust.keep_time()
                in_place = loop.deployer.keep_in_place()
                loop.announce()
                with contextlib.suppress(StorageError):  # a full disk must not stop the checks
                    loop.deployer.record_step(if_due=True)
                if in_place:
                    self._check_bounds(replace(caller, operator="monitor", unattended=True), repair)
        except CancelledError:
            pass
        except BeamctlError as error:
            problem = str(error)
            if self.problem is None:
                loop.events.emit("check_failed", code=error.code, message=problem)
        finally:
            self._last = time.monotonic()
            self.problem = problem

    def watch(self) -> None:
        """A round with no repairs, if one is due. Long work calls this, so as not to blind the monitor."""
        if self.due_in_s() <= 0:
            self.check(repair=False)

    def _check_bounds(self, caller: Caller, repair: bool) -> None:
        loop = self._loop
        settings = self._settings
        self.rounds.append(seen := Round(timestamp(), loop.hardware.temperature_c))
        allowed = (settings.probe or settings.recalibrate) and loop.hardware.bench.can_measure
        if not (allowed and loop.planner.has_gains):
            return
        repair &= settings.recalibrate
        try:
            seen.bound_used = loop.probe(caller).bound_used
        except MeasurementError as error:
            # After a long drift the source must be searched for, which only calibrating does.
            if isinstance(error, ReceiverBusyError) or not (repair and self._needs_repair()):
                raise
        if not self._needs_repair():
            self._pause = self._skip = 0
        elif repair:
            self._recalibrate(caller)

    def _needs_repair(self) -> bool:
        state = self._loop.state()
        request = state.deployment.plan.request if state.deployment else None
        # A beam that was accepted as unmet would be recalibrated at every round.
        ours = request is not None and request.follows_calibration and not request.allow_unmet
        return state.needs_calibration or (state.condition == Condition.UNMET and ours)

    def _recalibrate(self, caller: Caller) -> None:
        """Each failure doubles the rounds to sit out, or a missing source would keep the beam off."""
        if self._skip:
            self._skip -= 1
            return
        self._skip = self._pause
        self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)
        self._loop.calibrate(caller, self._loop.source_deg())
        if not self._needs_repair():
            self._pause = self._skip = 0
