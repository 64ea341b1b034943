"""What the array hears: `find`, `null`, and following an interferer that moves."""

import contextlib
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace

from beamctl.calibration import Heard, Nulled, find_sources, null_interferers, output_level
from beamctl.core import BeamctlError, HardwareError, InputError, Setting

from .._errors import CancelledError
from .._schema.sections import NullKeys
from .caller import Caller
from .loop import Loop
from .operator import progress_of
from .values import Condition, Deployment, Following

_RISE = 1.06
_RISE_ERRORS = 4.0
"""An interferer has left its notch once the output is up by 0.5 dB, and by this many standard errors.

It is then 9 dB under a wanted signal that is on.
"""
_NOTHING = "nothing is heard outside the main lobe, so the beam stays as it was"


class Listening:
    """Whatever it hears, and however it fails, it enters nothing into the ledger."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    def find(self, caller: Caller) -> Heard:
        """The sources, on the calibrated model."""
        loop = self._loop
        with loop.turn, self._interruption() as beam:
            planner = loop.planner
            heard = loop.hardware.run(
                lambda: find_sources(
                    loop.hardware.bench,
                    planner.array,
                    planner.uncertainty,
                    planner.states,
                    beam=beam,
                    progress=progress_of(caller, loop.hardware),
                )
            )
        return replace(heard, notes=(*heard.notes, *self._doubts()))

    def null(self, caller: Caller, keys: NullKeys) -> tuple[int, list[str]]:
        """Notch the deployed beam, or stop following. Gives the number of readings, and notes."""
        loop = self._loop
        with loop.turn:
            self._deployed()
            if keys.off:
                with caller.permit():
                    loop.following = None
                    loop.deployer.record_step()
                return 0, ["the notches stay where they are; `rollback` takes them away"]
            track = None if keys.follow_s is None else f"null-{uuid.uuid4().hex[:8]}"
            found = self._null(caller, track)
            loop.following = None
            if keys.follow_s is not None and track is not None:
                level = self._level(caller)[0] if found.level is None else found.level
                loop.following = Following(caller, keys.follow_s, track, level, time.monotonic())
            return found.readings, list(found.notes)

    def due_in_s(self) -> float:
        """Seconds until `check` is needed."""
        following = self._loop.following
        return float("inf") if following is None else following.at + following.interval_s - time.monotonic()

    def check(self, caller: Caller) -> None:
        """Read the output, and null again if it has risen. A failure is reported once."""
        loop = self._loop
        with loop.turn:
            if (following := loop.following) is None:
                return
            owner = following.caller
            caller = replace(caller, operator=owner.operator, permit=owner.permit)
            problem = None
            try:
                level, error = self._level(caller)
                has_risen = level > _RISE * following.level + _RISE_ERRORS * error
                following.level = level if has_risen else min(level + 2 * error, following.level)
                if has_risen:
                    found = self._null(caller, self._deployed().track or following.track)
                    following.level = found.level or level
            except CancelledError:
                pass
            except BeamctlError as failure:
                problem = str(failure)
                if following.problem is None:
                    loop.events.emit("null_failed", code=failure.code, message=problem)
            finally:
                following.problem = problem
                following.at = time.monotonic()

    def _null(self, caller: Caller, track: str | None) -> Nulled:
        loop = self._loop
        planner = loop.planner
        old = self._deployed()
        if not old.plan.certificate.met:
            raise InputError("null keeps a certified mask, and this beam misses its own; deploy a looser one")
        array, uncertainty = planner.model(old.plan.certificate.band_hz)
        with self._interruption():
            found = loop.hardware.run(
                lambda: null_interferers(
                    loop.hardware.bench,
                    array,
                    old.plan.beam_to_keep(),
                    old.plan.result,
                    uncertainty,
                    planner.states,
                    progress=progress_of(caller, loop.hardware),
                )
            )
        notes = [*found.notes, *self._doubts()]
        if found.result is None:
            return replace(found, notes=(*notes, _NOTHING))
        plan = planner.with_result(old.plan.request, found.result, found.notches)
        loop.write(caller, plan, "null", None, old.id, track)
        loss_db = old.plan.certificate.wng_db - plan.certificate.wng_db
        return replace(found, notes=(*notes, f"the notches cost {max(loss_db, 0):.2f} dB of gain"))

    def _level(self, caller: Caller) -> tuple[float, float]:
        """Of the deployed beam, which stays on the array unless a receiver has to be tuned for this."""
        loop = self._loop
        hardware = loop.hardware
        loop.deployer.require_ours()
        if loop.deployer.state.condition == Condition.UNKNOWN:
            raise HardwareError(loop.deployer.state.fault or "it is not known what the array holds")
        setting = self._deployed().plan.result.setting
        progress = progress_of(caller, hardware)
        with contextlib.nullcontext() if hardware.bench.tuner is None else self._interruption():
            return hardware.run(lambda: output_level(hardware.bench, loop.planner.array, setting, progress))

    def _deployed(self) -> Deployment:
        deployment = self._loop.deployer.current
        if deployment is None:
            raise InputError(
                "no beam is deployed, so there is none to notch; `beamctl deploy` gives the mask"
            )
        if deployment.plan.unproven:
            raise InputError(deployment.plan.unproven)
        return deployment

    @contextlib.contextmanager
    def _interruption(self) -> Iterator[Setting | None]:
        loop = self._loop
        loop.deployer.require_ours()
        if not loop.hardware.bench.can_measure:
            raise InputError("this hardware cannot listen; add a [receiver], or give `find` a recording")
        try:
            with contextlib.suppress(HardwareError):  # a board that has restarted answers the next time
                loop.hardware.look()
            with loop.deployer.listening() as beam:
                yield beam
        finally:
            loop.announce()

    def _doubts(self) -> list[str]:
        if not self._loop.planner.has_gains:
            return ["the array has no measured gains, so directions may be far off; calibrate first"]
        objection = self._loop.state().objection
        return [f"directions may be off, since {objection}"] if objection else []
