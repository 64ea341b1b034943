"""A named lock that expires. It keeps operators out of each other's way; it is not access control."""

import contextlib
import threading
import time
from collections.abc import Iterator

from .._client.wire import Plain
from .._errors import LockedError, StorageError
from .._loop.events import Events
from .._loop.store import Store

LONGEST_S = 7 * 86400


class OperatorLock:
    """It runs down by a clock that cannot be set, and survives a restart."""

    def __init__(self, store: Store, events: Events) -> None:
        self._store = store
        self._emit = events.emit
        self._changing = threading.Lock()
        self._held: tuple[str, str | None, float] | None = None
        with store.decoding():
            if stored := store.fact("lock"):
                left_s = min(stored["expires"] - time.time(), stored.get("remaining_s", LONGEST_S))
                self._held = stored["operator"], stored["note"], time.monotonic() + left_s
                self.keep_time()

    def holder(self) -> Plain | None:
        """Who holds it, why, and for how much longer."""
        return _described(self._held)

    def require(self, operator: str) -> None:
        """Refuse anyone but the holder."""
        if (held := self.holder()) and held["operator"] != operator:
            note = f" ({held['note']})" if held["note"] else ""
            raise LockedError(
                f"{held['operator']} holds the lock{note} for another {held['remaining_s']:.0f} s"
            )

    @contextlib.contextmanager
    def change_by(self, operator: str) -> Iterator[None]:
        """Nobody is granted the lock within this block, which the hardware's deadline keeps short."""
        with self._changing:
            self.require(operator)
            yield

    def take(self, operator: str, ttl_s: float, note: str | None) -> Plain:
        """Take it, or extend it, once any change that has begun is over."""
        with self.change_by(operator):
            self._set((operator, note, time.monotonic() + ttl_s))
        self._emit("locked", operator=operator, note=note, ttl_s=ttl_s)
        return {"lock": self.holder()}

    def release(self, operator: str, force: bool) -> Plain:
        """Give it up; with `force`, take it from its holder."""
        if not force:
            self.require(operator)
        self._set(None)
        self._emit("unlocked", operator=operator, forced=force)
        return {"lock": None}

    def keep_time(self) -> None:
        """Record what is left of it, which is the most that it can have after a restart."""
        if self._held is not None:
            with contextlib.suppress(StorageError):
                self._set(self._held if self.holder() else None)

    def _set(self, held: tuple[str, str | None, float] | None) -> None:
        self._store.put_fact("lock", _described(held))
        self._held = held


def _described(held: tuple[str, str | None, float] | None) -> Plain | None:
    if held is None or (left_s := held[2] - time.monotonic()) <= 0:
        return None
    return {"operator": held[0], "note": held[1], "expires": time.time() + left_s, "remaining_s": left_s}
