"""The loop's public front: plain arguments in, plain values out."""

import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from beamctl.calibration import Calibration
from beamctl.core import Angle, InfeasibleError, InputError
from beamctl.drivers import Bench, Driver

from . import _replies
from ._config.file import Config, setup_of
from ._handover import model_of
from ._loop.caller import LOCAL, Caller, watched
from ._loop.closed_loop import ClosedLoop
from ._loop.listening import Listening
from ._loop.loop import Loop
from ._loop.requests import lost_keys, merged
from ._schema.sections import MeasureKeys, NullKeys, RefineKeys, Request, TimingKeys
from ._schema.validation import validated


class Controller:
    """The loop in this process, with no socket and no monitor. `Server` adds both.

    Calls that change anything take turns; the others never wait for them. Each returns what the wire
    command of its name does.

    Args:
        config: The configuration.
        state: The state folder, which is made if it is not there.
        calibration: A calibration to start from.
        driver: The hardware, in place of the one that the configuration describes.
    """

    def __init__(
        self,
        config: Config,
        state: Path | str,
        calibration: Calibration | None = None,
        driver: Driver | Bench | None = None,
    ) -> None:
        self.config = config
        bench = config.bench(driver)
        setup = setup_of(config, bench.beamformer.states, simulated=driver is None)
        self._loop = Loop(setup, bench, config.hardware.deadline_s, Path(state), calibration)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the hardware and the state folder. The beam stays on the array."""
        self._loop.close()

    def status(self) -> dict[str, Any]:
        """The state and the deployment. It touches neither hardware nor disk."""
        return _replies.status(self._loop)

    def history(self, limit: int = 50) -> dict[str, Any]:
        """Who deployed what, under which calibration, newest first.

        Args:
            limit: The most deployments, and the most calibrations, to give.
        """
        return _replies.history(self._loop, limit)

    def preview(
        self,
        caller: Caller = LOCAL,
        /,
        *,
        pattern: bool = False,
        model: bool = False,
        adjust: bool = False,
        **keys: Any,
    ) -> dict[str, Any]:
        """The result for a beam. Raises `InfeasibleError`, which carries the best found.

        Args:
            caller: Who asks.
            pattern: Whether to add the sampled pattern.
            model: Whether to add all that `beamctl check` needs.
            adjust: Whether keys that are left out are the deployed beam's, and not the configuration's.
            keys: Those of `[beam]`; and `taper`, or `weights` as N pairs [re, im], with their own keys.
        """
        loop = self._loop
        planner = self._loop.planner
        request, notes = self._request(keys, adjust)
        plan = loop.plan(caller, request, planner, keys if adjust else None)
        result = _replies.judged(plan.to_dict(), loop.state()) | (model_of(planner, plan) if model else {})
        result |= _replies.registers(planner, plan) | {"notes": result["notes"] + notes}
        if pattern:
            result["pattern"] = _replies.pattern(planner, plan)
        try:
            plan.require_met()
        except InfeasibleError as error:
            raise InfeasibleError(str(error), result) from None
        return result

    def deploy(
        self,
        caller: Caller = LOCAL,
        /,
        *,
        name: str | None = None,
        adjust: bool = False,
        delay_s: float = 0.0,
        track: str | None = None,
        **keys: Any,
    ) -> dict[str, Any]:
        """Put a beam on the array.

        Args:
            caller: Who asks.
            name: A beam of the table, in place of `keys`.
            adjust: As in `preview`. With a direction alone it is quick, and may give up 0.5 dB of gain.
            delay_s: The beam is made at once, and written this many seconds after the request.
            track: Any name. Steps that follow each other under it are one entry of the history.
            keys: Those of `preview`.
        """
        if name is not None and (keys or adjust):
            raise InputError(f"a table beam is deployed as it is; leave out {', '.join(keys) or 'adjust'}")
        loop = self._loop
        validated(TimingKeys, {"delay_s": delay_s, "track": track})
        due = (caller.received or time.monotonic()) + delay_s
        with loop.turn:
            notes: list[str] = []
            if name is None:
                request, notes = self._request(keys, adjust)
                plan = loop.plan(caller, request, loop.planner, keys if adjust else None)
            else:
                plan = loop.table.plan(name, loop.planner, watched(caller))
            spare_s = due - time.monotonic()
            result = _replies.judged(loop.deploy(caller, plan, name, track, due).to_dict(), loop.state())
            timing = (
                {"spare_s": spare_s, "late_s": loop.deployer.written_at - due} if track or delay_s else {}
            )
        return result | timing | {"notes": result["notes"] + notes}

    def _request(self, keys: dict[str, Any], adjust: bool) -> tuple[Request, list[str]]:
        """With a note if it loses something that the deployed beam had."""
        deployed = self._loop.deployer.current
        if adjust:
            if deployed is None:
                raise InputError("no beam is deployed, so there is none to adjust")
            return merged(deployed.plan.request, keys), []
        request = self._loop.planner.request(keys)
        return request, lost_keys(deployed.plan.request, request, keys) if deployed else []

    def rollback(self, caller: Caller = LOCAL, /, *, resynthesise: bool = False) -> dict[str, Any]:
        """Go back one beam. Its codes must meet its mask under today's calibration.

        Args:
            caller: Who asks.
            resynthesise: Whether to make new codes for it instead.
        """
        return _replies.judged(self._loop.rollback(caller, resynthesise).to_dict(), self._loop.state())

    def lend(self, caller: Caller = LOCAL, /) -> dict[str, Any]:
        """Leave the array to another program. Until `reclaim`, nothing is valid and nothing is written.

        Args:
            caller: Who asks.
        """
        self._loop.lend(caller)
        return self.status()

    def reclaim(self, caller: Caller = LOCAL, /) -> dict[str, Any]:
        """Take a lent array back, and put the beam on it again.

        Args:
            caller: Who asks.
        """
        self._loop.reclaim(caller)
        return self.status()

    def calibrate(
        self,
        caller: Caller = LOCAL,
        /,
        *,
        angle_deg: float = 0.0,
        angles_deg: Sequence[Angle] | None = None,
        full: bool = False,
        slide_m: tuple[float, float] | None = None,
    ) -> dict[str, Any]:
        """Measure the array, then synthesise the current beam and the table again.

        Args:
            caller: Who asks.
            angle_deg: Where the source is, in degrees from broadside.
            angles_deg: Many angles in its place, in degrees, to measure coupling and positions too. On a
                planar array each is (azimuth, elevation).
            full: Whether to keep nothing from the last calibration.
            slide_m: From where to where the caller slides the source meanwhile, in metres from the array.
                That removes the room's echoes, and measures them.
        """
        loop = self._loop
        renewal = loop.calibrate(caller, angle_deg if angles_deg is None else list(angles_deg), full, slide_m)
        return _replies.renewed(loop, renewal) | {"interrupted_s": loop.deployer.interrupted_s}

    def load_calibration(self, calibration: Calibration, caller: Caller = LOCAL) -> dict[str, Any]:
        """Take up a calibration, then synthesise the current beam and the table again.

        Args:
            calibration: One for another frequency is kept until that is tuned.
            caller: Who asks.
        """
        renewal = self._loop.take_calibration(caller, calibration)
        in_use = self._loop.planner.calibration is calibration
        return _replies.renewed(self._loop, renewal) | {"calibration": calibration.report(), "in_use": in_use}

    def tune(self, caller: Caller = LOCAL, /, *, frequency_hz: float) -> dict[str, Any]:
        """Go to another frequency and its calibration, then synthesise the beam and the table again.

        Args:
            caller: Who asks.
            frequency_hz: In Hz.
        """
        return _replies.renewed(self._loop, self._loop.tune(caller, frequency_hz))

    def measure(self, caller: Caller = LOCAL, /, **keys: Any) -> dict[str, Any]:
        """Measure the deployed beam against its certificate. If `passed` is false, that is now stale.

        A pattern from a turntable that passes gives a measured certificate, if that is the better one.

        Args:
            caller: Who asks.
            keys: Those of the wire command, such as `angles_deg`.
        """
        found = ClosedLoop(self._loop).measure(caller, validated(MeasureKeys, keys))
        return found | {"deployment": _replies.deployment_of(self._loop.state())}

    def refine(self, caller: Caller = LOCAL, /, **keys: Any) -> dict[str, Any]:
        """Measure the deployed beam, correct its codes, and measure again. Gives the deployment that results.

        Args:
            caller: Who asks.
            keys: `rounds`, the most corrections; and `table`, to refine every beam of the table instead.
        """
        loop = self._loop
        options = validated(RefineKeys, keys)
        with loop.turn:
            if options.table:
                return _replies.refined_table(loop, caller, *ClosedLoop(loop).refine_table(caller, options))
            return _replies.refined(loop, ClosedLoop(loop).refine(caller, options))

    def find(self, caller: Caller = LOCAL, /) -> dict[str, Any]:
        """The directions and levels of the sources that the array hears. The beam is put back afterwards.

        Args:
            caller: Who asks.
        """
        return _replies.heard(Listening(self._loop).find(caller))

    def null(self, caller: Caller = LOCAL, /, **keys: Any) -> dict[str, Any]:
        """Suppress what is heard outside the main lobe, and keep the mask. Gives the deployment.

        Args:
            caller: Who asks.
            keys: `follow_s`, to have a `Server` listen that often and null again; or `off`, to end that.
        """
        loop = self._loop
        with loop.turn:
            readings, notes = Listening(loop).null(caller, validated(NullKeys, keys))
            return _replies.nulled(loop, readings, notes)

    def echoes(self, caller: Caller = LOCAL, /) -> dict[str, Any]:
        """The response against delay from an analyser's sweep, with the echoes that stand out of it.

        Args:
            caller: Who asks.
        """
        return self._loop.echoes(caller)

    def probe(self, caller: Caller = LOCAL, /) -> dict[str, Any]:
        """Check the array against its calibration.

        Args:
            caller: Who asks.
        """
        return asdict(self._loop.probe(caller))


def loop_of(controller: Controller) -> Loop:
    """The loop behind a controller, for the daemon."""
    return controller._loop
