"""Deployments as transactions: recorded, written, confirmed, and undone on failure."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

from beamctl.core import HardwareError, InputError, Setting

from .._errors import StorageError
from .events import Events
from .hardware import HardwareThread, Loss
from .store import Store
from .values import Condition, Deployment, Outcome, Plan, State, timestamp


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
        if (borrower := store.fact("lent")) is not None:
            self._enter_lent(borrower)

    @property
    def current(self) -> Deployment | None:
        """The last deployment that reached the array."""
        return self.state.deployment

    def deploy(self, deployment: Deployment, request_key: str | None, read_back: bool) -> Deployment:
        """Put a deployment on the array. On failure the old beam is back, or the state is unknown."""
        number = self._store.begin(deployment, request_key, self.current.id if self.current else None)
        self._enter(Condition.WRITING)
        try:
            confirmed = self._hardware.write(deployment.plan.result.setting, read_back)
            outcome = Outcome.CONFIRMED if confirmed else Outcome.UNCONFIRMED
            self._store.finish(number, outcome)
        except Exception as error:
            with contextlib.suppress(StorageError):
                self._store.finish(number, Outcome.FAILED)
            self.lose(str(error))
            after = "the previous beam is back" if self.restore() else "the array's state is unknown"
            self._emit("deploy_failed", id=number, message=str(error))
            kind = StorageError if isinstance(error, StorageError) else HardwareError
            raise kind(f"{error}; {after}") from None
        deployment = replace(deployment, id=number, outcome=outcome)
        if deployment.operator != "monitor":
            self.foreign_write = None
        self._settle(deployment, confirmed)
        self._emit(
            "deployed",
            id=number,
            operator=deployment.operator,
            reason=deployment.reason,
            outcome=outcome.value,
        )
        return deployment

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
        self.state = State(Condition.DEPLOYED if confirmed else Condition.UNCONFIRMED, deployment)
