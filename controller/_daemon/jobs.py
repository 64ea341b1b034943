"""Work that waits its turn on a thread, shows progress and can be cancelled."""

import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamctl.core import Angle, BeamctlError

from .._client.wire import failure, success
from .._errors import BusyError, CancelledError

MAX_QUEUED = 32
"""For each lane. A client that floods the daemon is told so, and does not use up its memory."""
_OPERATOR_LIMIT_S = 900.0
"""For moving the source by hand. After that the operator has gone, and the array is given back."""
log = logging.getLogger("beamctl")


class InternalError(BeamctlError):
    """A bug. The daemon logs its traceback and lives on."""

    code = "internal"


@dataclass(eq=False)
class Job:
    """One request, from the queue to its reply."""

    command: str
    operator: str
    work: Callable[["Job"], Any] | None
    request_id: str | None = None
    beam: str | None = None
    """The name in the table that it adds, removes or deploys."""
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    received: float = field(default_factory=time.monotonic)
    state: str = "queued"
    step: str | None = None
    share: float | None = None
    source_wanted_deg: Angle | None = None
    instruction: str | None = None
    cancelled: bool = False
    proceed: bool = False
    reply: dict[str, Any] | None = None

    def progress(self, step: str, share: float | None) -> None:
        """Note progress. This is where a cancelled job stops."""
        if self.cancelled:
            raise CancelledError("the job was cancelled")
        self.step = step
        self.share = share

    def place_source(self, angle_deg: Angle, alive: Callable[[], None]) -> None:
        """Ask the operator to move the source, and wait for `proceed`."""
        self.source_wanted_deg = angle_deg
        try:
            self.instruct(
                f"put the source at {', '.join(f'{angle:g}°' for angle in np.ravel(angle_deg))}", alive
            )
        finally:
            self.source_wanted_deg = None

    def instruct(self, task: str, alive: Callable[[], None]) -> None:
        """Ask the operator to do something, and wait for `proceed`."""
        self.instruction = task
        limit = time.monotonic() + _OPERATOR_LIMIT_S
        try:
            while not self.proceed:
                self.progress(f"{task}, then proceed", self.share)
                if time.monotonic() > limit:
                    raise CancelledError(f"nobody moved the source within {_OPERATOR_LIMIT_S:g} s")
                alive()
                time.sleep(0.02)
        finally:
            self.instruction = None
            self.proceed = False

    def summary(self) -> dict[str, Any]:
        """What `status` shows of it."""
        shown = (
            "command",
            "operator",
            "request_id",
            "state",
            "step",
            "share",
            "source_wanted_deg",
            "instruction",
            "cancelled",
        )
        return {"job": self.id} | {name: getattr(self, name) for name in shown}

    def run(self) -> None:
        """Do the work, and turn any ending into a reply."""
        work = self.work
        self.work = None
        self.state = "running"
        assert work is not None
        try:
            self.progress("starting", None)
            self.reply = success(work(self))
        except BeamctlError as error:
            self.reply = failure(error)
        except Exception as error:
            log.exception("internal_error", extra={"fields": {"command": self.command}})
            self.reply = failure(InternalError(f"internal error: {type(error).__name__}: {error}"))
        self.state = (
            "done"
            if self.reply["ok"]
            else "cancelled"
            if self.reply["error"]["code"] == "cancelled"
            else "failed"
        )


class Lane:
    """Runs jobs one at a time, and hands each to `finished`."""

    def __init__(self, name: str, finished: Callable[[Job], None]) -> None:
        self._queue: deque[Job] = deque()
        self._finished = finished
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Job, urgent: bool = False) -> None:
        """Queue a job, or refuse it at once. An urgent one goes to the front, however long the queue."""
        with self._changed:
            if not urgent and len(self._queue) >= MAX_QUEUED:
                raise BusyError(f"{MAX_QUEUED} requests are waiting already; try again later")
            self._queue.insert(0 if urgent else len(self._queue), job)
            self._changed.notify()

    def give_way(self, may_pass: Callable[[Job], bool]) -> None:
        """From within a long job: run the queued jobs that may pass it. Each operator's stay in order."""
        with self._changed:
            passing = []
            held_up = set()
            for job in list(self._queue):
                if job.operator in held_up or not may_pass(job):
                    held_up.add(job.operator)
                else:
                    passing.append(job)
                    self._queue.remove(job)
        for job in passing:
            self._run(job)

    def close(self, limit_s: float) -> None:
        """Wait for the queue to drain."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(limit_s)

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closing)
                if not self._queue:
                    return
                job = self._queue.popleft()
            self._run(job)

    def _run(self, job: Job) -> None:
        job.run()
        self._finished(job)
