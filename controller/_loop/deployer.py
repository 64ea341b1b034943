"""Deployments as transactions: recorded, written, confirmed, and undone on failure."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

from beamctl.core import HardwareError, Setting

from .._errors import StorageError
from .events import Events
from .hardware import HardwareThread
from .store import Store
from .values import Condition, Deployment, Outcome, Plan, State


class Deployer:
    """Knows which deployment belongs on the array, and whether it is there. Any thread may read `state`."""

    def __init__(self, hardware: HardwareThread, store: Store, events: Events) -> None:
        self._hardware = hardware
        self._store = store
        self._emit = events.emit
        self.state = State(Condition.UNKNOWN if store.history(1)[0] else Condition.IDLE, store.applied())
        self.interrupted_s: float | None = None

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
        self._settle(deployment, confirmed)
        self._emit(
            "deployed",
            id=number,
            operator=deployment.operator,
            reason=deployment.reason,
            outcome=outcome.value,
        )
        return deployment

    def restate(self, plan: Plan) -> None:
        """Give the current deployment a new certificate for the same codes."""
        if self.current is not None:
            self.state = replace(self.state, deployment=replace(self.current, plan=plan))

    def keep_in_place(self) -> bool:
        """Look at the array, write the current deployment again if it has gone, and say if it is there."""
        if self.current is not None and self.state.condition != Condition.UNKNOWN:
            try:
                if self._hardware.holds(self.current.plan.result.setting):
                    return True
                self.lose("the array no longer holds the deployed codes")
            except HardwareError as error:
                self.lose(str(error))
        return self.restore()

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
        """Lend the array out for measuring, and put the beam back whatever happens. Gives that beam."""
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
