"""Checks of a set-up, each with its cure."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

from beamctl.calibration import survey
from beamctl.core import Array, BeamctlError, Progress, no_progress
from beamctl.drivers import Check, ReceiverBusyError

from ._config.file import Config
from ._errors import CancelledError
from ._loop.hardware import HardwareThread

_CLEAR_DB = 25
"""An element is then read to about 5 %, and a noisier calibration would certify little."""


@dataclass(frozen=True)
class Finding:
    """The outcome of one check."""

    check: str
    ok: bool
    detail: str
    cure: str | None = None


def examine(config: Config, progress: Progress = no_progress) -> list[Finding]:
    """Run the checks in order, up to the first that makes the rest pointless, and put the beam back."""
    hardware = HardwareThread(config.bench(), config.hardware.deadline_s)
    try:
        return list(_findings(hardware, config.array, progress))
    finally:
        hardware.close()


def room_questions(config: Config) -> list[str]:
    """What only the operator knows of a calibration over the air. No check can find it out."""
    questions = []
    keys = config.calibration
    if keys.source_distance_m is None and not keys.conducted:
        questions.append(
            "how far is the source from the array's centre? Set source_distance_m under [calibration], or "
            "conducted = true; until then, range is not covered"
        )
    if config.uncertainty.reflection_db is None and not keys.conducted:
        questions.append(
            "how strong are the room's echoes? Set reflection_db under [uncertainty]; until then, they are "
            "not covered"
        )
    return questions


def _findings(hardware: HardwareThread, array: Array, progress: Progress) -> Iterator[Finding]:
    bench = hardware.bench
    deaf = False

    def answers() -> str:
        if bench.setup is not None:
            bench.setup.bring_up()
        if bench.readback is not None:
            bench.readback.read()
        return "the device answers"

    plain = Check("connection", answers, "check the cable, the power and the keys of [hardware]")
    own = [plain] if bench.self_test is None else bench.self_test.checks()
    # The instruments go first, since they can be checked whatever is wrong with the board.
    for check in [*(replace(each, fatal=False) for each in bench.checks()), *own]:
        try:
            yield Finding(check.name, True, hardware.run_as_is(check.run))
        except BeamctlError as error:
            yield Finding(check.name, False, str(error), check.cure)
            deaf |= check.name == "receiver"
            if check.fatal:
                return
    if bench.can_measure and not deaf:
        yield from _signal(hardware, array, progress)


def _signal(hardware: HardwareThread, array: Array, progress: Progress) -> Iterator[Finding]:
    def alive(step: str, share: float | None) -> None:
        hardware.beat()
        progress(step, share)

    before = None
    try:
        before = hardware.read()
        found = hardware.run(lambda: survey(hardware.bench, array, alive))
    except CancelledError:
        raise
    except BeamctlError as error:
        cure = "put the source in front of the array, and switch it on"
        yield Finding("signal", False, str(error), None if isinstance(error, ReceiverBusyError) else cure)
        return
    finally:
        if before is not None:
            with contextlib.suppress(BeamctlError):
                hardware.write(before)
    where = f"a source at {found.frequency_hz / 1e9:.4f} GHz; " if found.frequency_hz else ""
    clear = found.signal_to_noise_db > _CLEAR_DB
    detail = f"{where}elements read {found.signal_to_noise_db:.0f} dB above the scatter"
    yield Finding("signal", clear, detail, None if clear else "move the source closer, and hold it still")
    if found.dead:
        cure = (
            f"check their connections, or set failed = {sorted([*array.failed, *found.dead])} under [array]"
        )
        yield Finding("elements", False, f"elements {list(found.dead)} are dead", cure)
    else:
        yield Finding("elements", True, f"all respond, within {found.spread_db:.1f} dB of each other")
