"""Who asks for a piece of work."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

from beamctl.core import Angle, Progress, no_progress

_CANCEL_WITHIN_S = 0.05


@dataclass(frozen=True, kw_only=True)
class Caller:
    """Who asks, and how to keep them informed.

    Args:
        operator: Their name in the history.
        progress: Told of each step. It may raise, to cancel the work.
        place_source: Given an angle in degrees, or azimuth and elevation, it returns once they have put the
            source there. While it waits it calls its second argument, to show that nothing hangs.
        instruct: The same for any other task, which it is given in words.
        request_key: Stored with a deployment, so that a repeat of the request can be recognised.
        permit: Each change is made within this context. Entering it raises if they may no longer make it.
        watch: Called often during a synthesis, so that the array can be looked at meanwhile.
        give_way: Called between the beams of a table, so that others can deploy meanwhile.
        unattended: Whether nobody has asked for this, and so nobody has seen to the source.
        received: When their request arrived, by `time.monotonic`; now, if left out.
    """

    operator: str = "local"
    progress: Progress = no_progress
    place_source: Callable[[Angle, Callable[[], None]], None] | None = None
    request_key: str | None = None
    permit: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext
    watch: Callable[[], None] = lambda: None
    give_way: Callable[[], None] = lambda: None
    unattended: bool = False
    instruct: Callable[[str, Callable[[], None]], None] | None = None
    received: float | None = None


LOCAL = Caller()


def wait_until(caller: Caller, due: float) -> None:
    """Until a time of `time.monotonic`, unless they cancel."""
    while (left_s := due - time.monotonic()) > 0:
        caller.progress("waiting for its time", None)
        time.sleep(min(left_s, _CANCEL_WITHIN_S))


def watched(caller: Caller, label: str | None = None, share: float | None = None) -> Progress:
    """The caller's progress for a synthesis, perhaps as one beam of many."""

    def progress(step: str, own_share: float | None) -> None:
        caller.progress(*((step, own_share) if label is None else (f"{step} {label}", share)))
        caller.watch()

    return progress
