"""Deployments as transactions: recorded, written, confirmed, and undone on failure."""

import contextlib
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any

from beamctl.core import HardwareError

from ._errors import StorageError
from ._planner import setting_of
from ._rig import Rig
from ._store import Record, Store

Emit = Callable[..., None]
"""Called with an event's name and its fields."""


def timestamp() -> str:
    """Now, in UTC."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Deployer:
    """Knows which deployment belongs on the array, and whether it is there.

    `view` is both at once, for other threads: the deployment, and one of "idle", "deployed",
    "unconfirmed", "writing", "measuring" and "unknown".
    """

    def __init__(self, rig: Rig, store: Store, emit: Emit) -> None:
        self._rig, self._store, self._emit = rig, store, emit
        current = store.applied()
        self.view: tuple[Record | None, str] = (current, "unknown" if store.history(1)[0] else "idle")
        self.fault: str | None = None
        self.interrupted_s: float | None = None

    @property
    def current(self) -> Record | None:
        """The last deployment that reached the array."""
        return self.view[0]

    def deploy(
        self, result: Record, fields: Record, request_key: str | None = None, read_back: bool = True
    ) -> Record:
        """Put a result on the array. On failure the old beam is back, or the state is unknown."""
        old = self.current
        record = (
            {key: value for key, value in result.items() if key not in {"id", "outcome"}}
            | fields
            | {"time": timestamp()}
        )
        number = self._store.begin(record, request_key, old["id"] if old else None)
        self.view = (old, "writing")
        try:
            outcome = "confirmed" if self._rig.write(setting_of(result), read_back) else "unconfirmed"
            self._store.finish(number, outcome)
        except Exception as error:
            with contextlib.suppress(StorageError):
                self._store.finish(number, "failed")
            self.lose(str(error))
            after = "the previous beam is back" if self.restore() else "the array's state is unknown"
            self._emit("deploy_failed", id=number, message=str(error))
            kind = StorageError if isinstance(error, StorageError) else HardwareError
            raise kind(f"{error}; {after}") from None
        record |= {"id": number, "outcome": outcome}
        self._settle(record, outcome == "confirmed")
        self._emit(
            "deployed", id=number, operator=record["operator"], reason=record["reason"], outcome=outcome
        )
        return record

    def lose(self, reason: str) -> None:
        """Admit that the array may hold anything."""
        if self.fault is None:
            self._emit("unknown", message=reason)
        self.view, self.fault = (self.current, "unknown"), reason

    def restore(self, announce: bool = True) -> bool:
        """Write the current deployment again, and say whether that worked."""
        current = self.current
        if current is None:
            return False
        try:
            self._settle(current, self._rig.write(setting_of(current)))
        except HardwareError as error:
            self.lose(str(error))
            return False
        if announce:
            self._emit("restored", id=current["id"])
        return True

    @contextlib.contextmanager
    def interruption(self) -> Iterator[Any]:
        """Lend the array out for measuring, and put the beam back whatever happens.

        Gives that beam's setting.
        """
        current, state = self.view
        before = self._rig.read() if current is None else setting_of(current)
        self.view, started = (current, "measuring"), time.monotonic()
        try:
            yield before
        finally:
            if current is not None:
                self.restore(announce=False)
            else:
                self.view = (None, state)
                try:
                    if before is not None:
                        self._rig.write(before)
                except HardwareError as error:
                    self.lose(str(error))
            self.interrupted_s = time.monotonic() - started

    def _settle(self, record: Record, confirmed: bool) -> None:
        self.view, self.fault = (record, "deployed" if confirmed else "unconfirmed"), None
