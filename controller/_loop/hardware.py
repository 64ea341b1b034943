"""The one thread that touches the hardware, and our own deadline on it."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np

from beamctl.core import BeamctlError, Codes, HardwareError, Setting
from beamctl.drivers import Bench, ReceiverView

T = TypeVar("T")
_LOOK_HOLDS_S = 1.0
"""A look takes several times as long as a switch of beams, so a run of switches shares one."""


class Loss(StrEnum):
    """Why a device does not hold what was written."""

    RESTART = "the array no longer holds the deployed codes: it has restarted, or its mode has been changed"
    FOREIGN = "the array no longer holds the deployed codes: another program has written its own"


def same_setting(first: Setting | None, second: Setting) -> bool:
    """Whether a setting read back is the one written. An element that is off has no codes to compare."""
    if isinstance(first, Codes) and isinstance(second, Codes):
        on = [index for index in range(len(second.phase)) if index + 1 not in second.off]
        same_codes = all((first.phase[i], first.gain[i]) == (second.phase[i], second.gain[i]) for i in on)
        return same_codes and set(first.off) == set(second.off)
    return isinstance(first, np.ndarray) and isinstance(second, np.ndarray) and np.allclose(first, second)


class HardwareThread:
    """Runs actions on a bench. While one hangs no other starts, so a late write cannot mix two beams.

    Every bring-up ends in a look at the receiver and the thermometer, which `seen` is told of. So no beam is
    put back after a fault before it is known what else has changed.
    """

    def __init__(
        self,
        bench: Bench,
        deadline_s: float,
        seen: Callable[[ReceiverView, float | None], None] = lambda *_: None,
    ) -> None:
        self.bench = bench
        self._deadline_s = deadline_s
        self._seen = seen
        self.temperature_c: float | None = None
        """At the last look."""
        self._ready = False
        self._beat = 0.0
        self._run_began: float | None = None
        """When a switch of beams looked at the device, if nothing but switches has happened since."""
        self._hung: Future[Any] | None = None
        self._queue: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="hardware", daemon=True).start()

    def run(self, action: Callable[[], T]) -> T:
        """Run an action on the hardware thread, after bringing the device up if that is due."""

        def prepared() -> T:
            if not self._ready:
                self._bring_up()
            return action()

        return self.run_as_is(prepared)

    def beat(self) -> None:
        """Called by a long action, to show that it is alive."""
        if self._hung is not None:
            raise HardwareError("the hardware answered after its deadline")
        self._beat = time.monotonic()

    def write(self, setting: Setting, read_back: bool = True) -> bool:
        """Apply a setting, and say whether it was confirmed.

        With `read_back` the device is looked at first, and read afterwards. Without, both follow the write,
        unless it is one of a quick run of such writes.
        """
        readback = self.bench.readback

        def write() -> bool:
            confirmed = self.bench.write(setting)
            began = self._run_began
            look_is_due = not read_back and (began is None or time.monotonic() - began > _LOOK_HOLDS_S)
            if look_is_due:
                self._bring_up()
                self._run_began = time.monotonic()
            if (
                (read_back or look_is_due)
                and readback is not None
                and not same_setting(readback.read(), setting)
            ):
                self._bring_up()
                confirmed = self.bench.write(setting)
                if not same_setting(readback.read(), setting):
                    raise HardwareError(
                        "the device does not hold what was written; is another program using it?"
                    )
            return confirmed

        self._ready &= not read_back
        return self.run(write)

    def read(self) -> Setting | None:
        """What the device holds, if it can tell."""
        return None if self.bench.readback is None else self.run(self.bench.readback.read)

    def look(self) -> None:
        """Check the device's set-up, and look at it again."""
        self._ready = False
        self.run(lambda: None)

    def loss_of(self, setting: Setting) -> Loss | None:
        """Check the registers of a device that can be read, and then look at it."""
        assert self.bench.readback is not None
        # Before any bring-up, which would mend a chip's mode without anybody hearing of it.
        held = self.run_as_is(self.bench.readback.read)
        self._ready = False
        if same_setting(held, setting):
            return self.run(lambda: None)
        return Loss.RESTART if held is None and self.run_as_is(self.bench.has_restarted) else Loss.FOREIGN

    def release(self) -> None:
        """Drop every connection, so that another program can have the ports. The next action connects."""
        self._ready = False
        with contextlib.suppress(HardwareError):
            self.run_as_is(self.bench.close)

    def close(self) -> None:
        """Let go of the device, unless it hangs."""
        self.release()
        self._queue.put(None)

    def _bring_up(self) -> None:
        bench = self.bench
        if bench.setup is not None:
            bench.setup.bring_up()
        self.temperature_c = bench.temperature_c()
        self._seen(ReceiverView() if bench.shared is None else bench.shared.look(), self.temperature_c)
        self._ready = True
        self._run_began = None

    def run_as_is(self, action: Callable[[], T]) -> T:
        """Run an action on the hardware thread, with no bring-up."""
        if self._hung is not None and not self._hung.done():
            raise HardwareError("the hardware still hangs in an earlier call")
        future: Future[T] = Future()
        self._hung = None
        self._beat = time.monotonic()
        self._queue.put((action, future))
        while not wait([future], max(self._beat + self._deadline_s - time.monotonic(), 0)).done:
            if time.monotonic() >= self._beat + self._deadline_s:
                self._hung = future
                self._ready = False
                raise HardwareError(f"the hardware has not answered for {self._deadline_s:g} s")
        return future.result()

    def _serve(self) -> None:
        while (item := self._queue.get()) is not None:
            action, future = item
            try:
                future.set_result(action())
            except BeamctlError as error:
                self._ready &= not isinstance(error, HardwareError)
                future.set_exception(error)
            except Exception as error:  # whatever a driver raises, the array's state is in doubt
                self._ready = False
                future.set_exception(HardwareError(f"the driver failed: {type(error).__name__}: {error}"))
