"""Deployments as transactions: recorded, written, confirmed, and undone on failure."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace

from beamctl.core import HardwareError, InputError, Setting

from .._errors import StorageError
from .events import Events
from .hardware import HardwareThread, Loss
from .store import Store
from .values import Condition, Deployment, Outcome, Plan, State, timestamp

_RECORD_EVERY_S = 60.0
"""For a track: no wear on a card, and after a kill the beam goes back by no more than this."""
_SYNC_EVERY_S = 1.0
"""For a quick run of steps. Each outlasts a kill, but a power cut may take the beam back by this much."""


class Deployer:
    """Knows which deployment belongs on the array, and whether it is there. Any thread may read `state`."""

    def __init__(self, hardware: HardwareThread, store: Store, events: Events) -> None:
        self._hardware = hardware
        self._store = store
        self._emit = events.emit
        self.state = State(Condition.UNKNOWN if store.history(1)[0] else Condition.IDLE, store.applied())
        self.interrupted_s: float | None = None
        self.foreign_write: str | None = None
        """When another program's codes were last found on the array, if no operator has deployed since."""
        self.written_at = 0.0
        self.stepped_at: float | None = None
        """By `time.monotonic`: when a beam was last written, and the same if a track wrote it and goes on."""
        self._recorded_at = 0.0
        self._synced_at = -math.inf
        self._is_recorded = True
        if (borrower := store.fact("lent")) is not None:
            self._enter_lent(borrower)

    @property
    def current(self) -> Deployment | None:
        """The last deployment that reached the array."""
        return self.state.deployment

    def deploy(self, deployment: Deployment, request_key: str | None, read_back: bool) -> Deployment:
        """Put a deployment on the array. On failure the old beam is back, or the state is unknown.

        The next step of a track takes the place of the last, and is recorded only now and then. A start
        writes the recorded one again, so the array then holds what the daemon believes.
        """
        last = self.current
        if last is not None and deployment.continues(last):
            deployment = replace(deployment, id=last.id, previous=last.previous, step=last.step + 1)
        else:
            self.record_step()
            number = self._store.begin(deployment, request_key, last.id if last else None)
            deployment = replace(deployment, id=number)
            self._recorded_at = time.monotonic()
        deployment = self._written(deployment, read_back)
        if deployment.operator != "monitor":
            self.foreign_write = None
        self._settle(deployment, deployment.outcome == Outcome.CONFIRMED)
        self._is_recorded = not deployment.step
        self.stepped_at = time.monotonic() if deployment.reason == "track" else None
        self._emit("deployed", **deployment.summary())
        with contextlib.suppress(StorageError):  # the step is on the array, and the next one tries again
            self.record_step(if_due=True)
        return deployment

    def _written(self, deployment: Deployment, read_back: bool) -> Deployment:
        """With its outcome."""

        def finish(outcome: Outcome) -> None:
            if deployment.step:
                return
            is_step = deployment.plan.template is not None and outcome != Outcome.FAILED
            is_synced = not is_step or time.monotonic() > self._synced_at + _SYNC_EVERY_S
            self._store.finish(deployment.id, outcome, is_synced)
            if is_synced:
                self._synced_at = time.monotonic() if is_step else -math.inf

        self._enter(Condition.WRITING)
        try:
            confirmed = self._hardware.write(deployment.plan.result.setting, read_back)
            self.written_at = time.monotonic()
            outcome = Outcome.CONFIRMED if confirmed else Outcome.UNCONFIRMED
            finish(outcome)
        except Exception as error:
            with contextlib.suppress(StorageError):
                finish(Outcome.FAILED)
            self.lose(str(error))
            after = "the previous beam is back" if self.restore() else "the array's state is unknown"
            self._emit("deploy_failed", id=deployment.id, message=str(error))
            kind = StorageError if isinstance(error, StorageError) else HardwareError
            raise kind(f"{error}; {after}") from None
        return replace(deployment, outcome=outcome)

    def record_step(self, if_due: bool = False) -> None:
        """Bring a track's record up to its last step."""
        is_early = if_due and time.monotonic() < self._recorded_at + _RECORD_EVERY_S
        if self.current is not None and not (self._is_recorded or is_early):
            self._store.restate(self.current)
            self._is_recorded = True
            self._recorded_at = time.monotonic()

    def end_track(self) -> None:
        """Its client has no more steps."""
        self.stepped_at = None
        self.record_step()

    def restate(self, plan: Plan, is_kept: bool = False) -> None:
        """Give the current deployment a new certificate for the same codes.

        A start makes one anew, unless kept.
        """
        if self.current is not None:
            deployment = replace(self.current, plan=plan)
            if is_kept:
                self._store.restate(deployment)
            self.state = replace(self.state, deployment=deployment)

    def keep_in_place(self) -> bool:
        """Look at the array, write the current deployment again if it has gone, and say if it is there."""
        if self.state.condition == Condition.LENT:
            return False
        if self.current is not None and self.state.condition != Condition.UNKNOWN:
            try:
                if self._hardware.bench.readback is None:
                    # All that can be done is to write it again, which may be confirmed this time or not.
                    self._settle(self.current, self._hardware.write(self.current.plan.result.setting))
                    return True
                if (loss := self._hardware.loss_of(self.current.plan.result.setting)) is None:
                    return True
                if loss == Loss.FOREIGN:
                    self.foreign_write = timestamp()
                self.lose(loss.value)
            except HardwareError as error:
                self.lose(str(error))
        return self.restore()

    def lend(self, operator: str) -> None:
        """Leave the hardware alone until `reclaim`, also after a restart."""
        self._store.put_fact("lent", operator)
        self._enter_lent(operator)
        self.foreign_write = None
        self._hardware.release()
        self._emit("lent", operator=operator)

    def reclaim(self, operator: str) -> None:
        """Take a lent array back, and write the current deployment again."""
        if self.state.condition == Condition.LENT:
            self._store.put_fact("lent", None)
            self.state = State(Condition.UNKNOWN if self.current else Condition.IDLE, self.current)
            self._emit("reclaimed", operator=operator)
            self.restore()

    def require_ours(self) -> None:
        """Refuse to touch an array that is lent."""
        if self.state.condition == Condition.LENT:
            raise InputError(self.state.fault or "")

    def _enter_lent(self, operator: str) -> None:
        fault = f"{operator} has lent the array to another program; `beamctl reclaim` takes it back"
        self.state = State(Condition.LENT, self.current, fault)

    def lose(self, reason: str) -> None:
        """Admit that the array may hold anything."""
        if self.state.fault is None:
            self._emit("unknown", message=reason)
        self.state = State(Condition.UNKNOWN, self.current, reason)

    def restore(self, announce: bool = True) -> bool:
        """Write the current deployment again, and say whether that worked."""
        current = self.current
        if current is None:
            return False
        try:
            self._settle(current, self._hardware.write(current.plan.result.setting))
        except HardwareError as error:
            self.lose(str(error))
            return False
        if announce:
            self._emit("restored", id=current.id)
        return True

    def listening(self) -> contextlib.AbstractContextManager[Setting | None]:
        """An `interruption`, unless every element has a receiver, and the beam can stay."""
        if self._hardware.bench.elements is None:
            return self.interruption()
        self.interrupted_s = 0.0
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def interruption(self) -> Iterator[Setting | None]:
        """Give the array over to a measurement, and put the beam back whatever happens. Gives that beam."""
        old = self.state
        before = self._hardware.read() if old.deployment is None else old.deployment.plan.result.setting
        self._enter(Condition.MEASURING)
        started = time.monotonic()
        try:
            yield before
        finally:
            if old.deployment is not None:
                self.restore(announce=False)
            else:
                self.state = old
                try:
                    if before is not None:
                        self._hardware.write(before)
                except HardwareError as error:
                    self.lose(str(error))
            self.interrupted_s = time.monotonic() - started

    def _enter(self, condition: Condition) -> None:
        self.state = replace(self.state, condition=condition)

    def _settle(self, deployment: Deployment, confirmed: bool) -> None:
        if confirmed and deployment.outcome == Outcome.UNCONFIRMED:
            deployment = replace(deployment, outcome=Outcome.CONFIRMED)
            with contextlib.suppress(StorageError):  # the history then understates it
                self._store.finish(deployment.id, Outcome.CONFIRMED)
        stream = self._hardware.bench.elements
        condition = Condition.DEPLOYED if confirmed else Condition.UNCONFIRMED
        self.state = State(condition, deployment, unconfirmed_reason=stream.problem if stream else None)
