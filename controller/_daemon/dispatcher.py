"""From a request to its reply: permissions, repeats, jobs and the monitor's turn. It knows no socket."""

import contextlib
import hashlib
import json
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

from beamctl.core import InputError

from .. import _replies
from .._client.wire import PROTOCOL, Message, Plain, success
from .._controller import Controller, loop_of
from .._errors import ForbiddenError
from .._loop.caller import Caller
from .._loop.listening import Listening
from .._loop.monitor import Monitor
from .._schema.validation import as_lists, suggestion, validated
from .commands import Command, command_table
from .jobs import MAX_QUEUED, Job, Lane
from .lock import OperatorLock

Answer = Callable[[Plain], None]
_KEPT_JOBS = 200
_KEPT_REQUESTS = 1000
"""Each keeps its reply, which for the largest array is some hundred kilobytes."""


_QUICK = {"deploy", "track_end", "rollback", "probe"}
"""These may pass a long table, since they change neither it nor the calibration."""


@dataclass(frozen=True)
class Key:
    """A client's key. `holds` looks again whether it is still in the key folder."""

    name: str
    role: str
    holds: Callable[[], bool]


class Dispatcher:
    """All methods belong to the server's thread.

    `finished` is called from the others, with each job that ends.
    """

    def __init__(self, controller: Controller, finished: Callable[[Job], None]) -> None:
        self._loop = loop_of(controller)
        self.monitor = Monitor(self._loop)
        self._duties: list[Monitor | Listening] = [self.monitor, Listening(self._loop)]
        self.about: Plain = {"boot": uuid.uuid4().hex}
        """Added to every status."""
        self._lock = OperatorLock(self._loop.store, self._loop.events)
        self._commands = command_table(controller, self.monitor, self._lock)
        self._lanes = {name: Lane(name, finished) for name in ("hardware", "synthesis", "records", "lock")}
        self._waiting: dict[Job, list[Answer]] = {}
        self._jobs: OrderedDict[str, Job] = OrderedDict()
        self._requests: OrderedDict[tuple[str | None, str], tuple[str, Job]] = OrderedDict()
        self._round: Job | None = None
        self._started = time.monotonic()

    def handle(self, message: Message, key: Key | None, answer: Answer) -> None:
        """Answer now or later, or raise. `key` is None where there are no keys."""
        command = self._commands.get(message.command)
        if command is None:
            hint = suggestion(message.command[:40], self._commands)
            raise InputError(f"unknown command {message.command[:40]!r}; {hint}")
        owner, role = (key.name, key.role) if key else (None, "control")
        operator = owner or message.operator or "anonymous"
        if command.control and role != "control":
            raise ForbiddenError(f"the key of {owner} is read-only")
        arguments = as_lists(command.arguments, message.arguments)
        keys = validated(command.arguments, arguments).model_dump(exclude_unset=True)
        if command.lane is None:
            answer(success(self._at_once(message.command, keys, owner, operator, role)))
            return
        if message.command in {"backup", "calibration_get"} and not message.wait:
            raise InputError(f"the result of {message.command} is too large to keep as a job; wait for it")
        job = self._job_for(message, command, keys, key, operator)
        if not message.wait:
            self._remember(self._jobs, job.id, job, _KEPT_JOBS)
            answer(success({"job": job.id}))
        elif job in self._waiting:
            self._waiting[job] = [*self._waiting[job][-MAX_QUEUED:], answer]
        else:
            assert job.reply is not None
            answer(success(self._repeated(job.reply["result"])))

    def finish(self, job: Job) -> None:
        """Answer all who wait for a job that has ended."""
        assert job.reply is not None
        for answer in self._waiting.pop(job, []):
            answer(job.reply)
        if job.id in self._jobs:
            self._loop.events.emit("job", **job.summary())
        if job is self._round:
            self._round = None

    def tick(self) -> float:
        """Queue a round of the monitor, or of `null`, if it is due. Gives the seconds until the next."""
        duty = min(self._duties, key=lambda each: each.due_in_s())
        if self._round is None and (wait_s := duty.due_in_s()) > 0:
            return wait_s
        if self._round is None:
            self._round = Job("monitor", "monitor", partial(self._round_of, duty))
            self._waiting[self._round] = []
            self._lanes["hardware"].submit(self._round, urgent=True)
        return 1.0

    def close(self, limit_s: float) -> None:
        """Cancel all work, and wait for the beam to be put back."""
        for job in self._waiting:
            job.cancelled = True
        for name, lane in self._lanes.items():
            lane.close(limit_s if name == "hardware" else 1.0)
        self._lock.keep_time()

    def _job_for(
        self, message: Message, command: Command, keys: Plain, key: Key | None, operator: str
    ) -> Job:
        """A new job, or the one that this very request has started before."""
        owner = key.name if key else None
        content = json.dumps(
            [owner, operator, message.id, message.command, message.arguments], sort_keys=True
        )
        digest = hashlib.sha256(content.encode()).hexdigest()
        seen = self._requests.get((owner, message.id)) if command.control else None
        # One that failed has changed nothing, so it may be tried again.
        if seen and seen[0] == digest and (seen[1] in self._waiting or seen[1].state == "done"):
            return seen[1]
        if command.lane == "hardware":
            self._lock.require(operator)

        @contextlib.contextmanager
        def permit() -> Iterator[None]:
            if key is not None and not key.holds():
                raise ForbiddenError("this key has been removed")
            with self._lock.change_by(operator) if command.lane == "hardware" else contextlib.nullcontext():
                yield

        def work(job: Job) -> Any:
            assert command.run is not None
            # A repeat from before a restart is found in the store.
            if command.lane == "hardware" and not seen and (done := self._loop.store.applied_for(digest)):
                return self._repeated(done.to_dict())
            caller = self._sharing(job) if command.lane == "hardware" else Caller(progress=job.progress)
            with permit():
                caller = replace(caller, operator=operator, request_key=digest, permit=permit)
            return command.run(caller, keys)

        job = Job(message.command, operator, work, message.id, keys.get("name"))
        assert command.lane is not None
        self._lanes[command.lane].submit(job)
        self._waiting[job] = []
        # A step of a track does no harm if it is repeated, and its replies would crowd out all others.
        if command.control and not keys.get("track"):
            self._remember(self._requests, (owner, message.id), (digest, job), _KEPT_REQUESTS)
        return job

    def _sharing(self, job: Job) -> Caller:
        """The caller of a job in the hardware's lane, which lets the monitor and quick jobs in."""

        def may_pass(other: Job) -> bool:
            being_made = job.beam is not None and (other.beam or "").startswith(job.beam)
            return other.command in _QUICK and not being_made

        return Caller(
            progress=job.progress,
            place_source=job.place_source,
            instruct=job.instruct,
            received=job.received,
            watch=self.monitor.watch,
            give_way=lambda: self._lanes["hardware"].give_way(may_pass),
        )

    def _round_of(self, duty: Monitor | Listening, job: Job) -> Plain:
        duty.check(self._sharing(job))
        return {}

    def _repeated(self, result: Plain) -> Plain:
        return dict(_replies.rejudged(result, self._loop.state()), repeated=True)

    def _at_once(self, name: str, keys: Plain, owner: str | None, operator: str, role: str) -> Plain:
        if name == "status":
            return (
                _replies.status(self._loop)
                | self.about
                | {
                    "lock": self._lock.holder(),
                    "jobs": [job.summary() for job in self._waiting],
                    "monitor_problem": self.monitor.problem,
                    "uptime_s": time.monotonic() - self._started,
                }
            )
        if name == "capabilities":
            commands = {key: list(command.arguments.model_fields) for key, command in self._commands.items()}
            about = {"protocol": PROTOCOL, "version": version("beamctl"), "commands": commands}
            return about | {"role": role, "operator": operator}
        job = self._find(keys["job"], owner, operator)
        if job is None:
            raise InputError(
                f"no job {keys['job']!r}; only the last {_KEPT_JOBS} are kept, and none across a restart"
            )
        if name != "job" and role != "control" and (job.operator, job.command) != (operator, "preview"):
            raise ForbiddenError("a read-only key can cancel only its own previews")
        if name != "job" and job.operator != operator:
            self._lock.require(operator)
        if name == "cancel":
            job.cancelled = True
            self._remember(self._jobs, job.id, job, _KEPT_JOBS)
        elif name == "proceed":
            if job.source_wanted_deg is None and job.instruction is None:
                raise InputError("that job is not waiting for the source to be moved")
            job.source_wanted_deg = job.instruction = None
            job.proceed = True
        reply = job.reply
        if reply is not None and "result" in reply:
            reply = reply | {"result": _replies.rejudged(reply["result"], self._loop.state())}
        return job.summary() | {"reply": reply}

    def _find(self, name: str, owner: str | None, operator: str) -> Job | None:
        """By its own id, or by that of the operator's request, which a client knows before any answer."""
        seen = self._requests.get((owner, name))
        for job in (*self._waiting, *filter(None, [self._jobs.get(name), seen and seen[1]])):
            if job.id == name or (job.request_id, job.operator) == (name, operator):
                return job
        return None

    @staticmethod
    def _remember(recent: "OrderedDict[Any, Any]", key: Any, value: Any, limit: int) -> None:
        recent[key] = value
        recent.move_to_end(key)
        if len(recent) > limit:
            recent.popitem(last=False)
