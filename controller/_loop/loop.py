"""The order of things: measure, synthesise, certify, write. The parts that do them do not know each other."""

import contextlib
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from beamctl.calibration import Calibration, MeasurementLog, calibration_to_json, change_percent
from beamctl.core import (
    Angle,
    BeamctlError,
    Codebook,
    HardwareError,
    InfeasibleError,
    InputError,
    MeasurementError,
    Span,
    same_frequency,
)
from beamctl.drivers import Bench, ReceiverView

from .._errors import CancelledError, StorageError
from .._schema.sections import Request
from .calibrator import Calibrator
from .caller import Caller, wait_until, watched
from .deployer import Deployer
from .drift import DriftLog
from .events import Events
from .findings import made_at
from .hardware import HardwareThread
from .identity import claim_folder
from .last_probe import LastProbe
from .ledger import Part
from .log import StoredLog, plain_snapshot
from .planner import Planner
from .requests import only_steers
from .set_aside import SetAside, set_aside
from .setup import Setup, is_simulated
from .shelf import at_other_frequencies, digest_of, planner_with, stored_planner
from .source import moved_since_other_frequency, moved_source
from .store import Store
from .table import BeamTable
from .trust import LiveRun, Trust
from .values import Deployment, Following, Plan, Probed, Renewal, State, timestamp

CALIBRATION_SUMMARY = ("created", "method", "frequency_hz", "temperature_c", "residual_percent", "dead")
_FIRST_HZ_ROUNDING = 6e-6
_ONLY_SIMULATED = (
    "this probe measured the simulator, and not the array of the calibration's files, so it says nothing of "
    'that array; to hand weights to software, use driver = "gnuradio" under [hardware]'
)


class Loop:
    """Owns one bench and one state folder. Calls that change anything take turns; the others never wait."""

    def __init__(
        self, setup: Setup, bench: Bench, deadline_s: float, folder: Path, given: Calibration | None
    ) -> None:
        self.setup = setup
        self.events = Events()
        self.turn = threading.RLock()
        self._configured = setup
        self._closed = False
        self.following: Following | None = None
        Planner(setup, given)  # refuses a wrong calibration before the folder is touched
        self.store = Store(folder, setup.monitor.max_history)
        self.hardware = HardwareThread(bench, deadline_s, self._observe)
        self.notes: list[str] = []
        """What the operator should know of how the daemon started."""
        try:
            self._load(given)
        except BaseException:
            self.hardware.close()
            self.store.close()
            raise

    def _load(self, given: Calibration | None) -> None:
        with self.store.decoding():
            self._first_hz = claim_folder(self.store, self.setup)
            setup = self._setup_at_start()
            self.trust = Trust(setup, self.hardware.bench, self.store, self.events)
            self._enter(setup)
            self.last_probe = LastProbe(self.store)
        self.deployer = Deployer(self.hardware, self.store, self.events)
        self.table = BeamTable(self.store)
        if given is not None:
            self._import(given)
        self._rejudge()
        self.review()
        if self.store.lost_changes:
            self.notes.append(
                f"the state folder has lost its last {self.store.lost_changes} changes: it was restored, or "
                "its write-ahead log was cut short; check the history"
            )
        if waiting := sorted(set(self.planner.nominal.failed) - set(self.setup.array.failed)):
            self.notes.append(f"elements {waiting} stay out of use until a calibration has measured them")
        self._expect_source()

    def _setup_at_start(self) -> Setup:
        """A frequency that was tuned holds until the configured one is changed, or it cannot be had."""
        configured_hz, tuned_hz = self.store.fact("tuned") or (None, None)
        if configured_hz != self.setup.array.frequency_hz or tuned_hz in {None, configured_hz}:
            return self._at(None)
        try:
            setup = self._at(tuned_hz)
        except InputError as error:
            self.store.put_fact("tuned", None)
            self.notes.append(f"the tuning to {tuned_hz / 1e9:g} GHz is dropped: {error}")
            return self._at(None)
        self.notes.append(
            f"the array is still tuned to {tuned_hz / 1e9:g} GHz, and not to its configured frequency"
        )
        return setup

    def _at(self, frequency_hz: float | None) -> Setup:
        """None stands for the configured frequency."""
        return self._configured.at(frequency_hz or self._configured.array.frequency_hz or 1, self._first_hz)

    def _enter(self, setup: Setup) -> None:
        planner = stored_planner(self.store, setup)
        if setup.array.frequency_hz and setup.array.frequency_hz != self.setup.array.frequency_hz:
            self.hardware.bench.tune(setup.array.frequency_hz)
        self.trust.tune(setup)
        self.planner = planner
        self.setup = setup
        self.calibrator = Calibrator(self.hardware, setup)
        self.drift = DriftLog()
        self._note_frequencies()

    def _note_frequencies(self) -> None:
        """The folder's first frequency is kept to five parts in a million, so it takes the shortest name."""
        roundings = (float(f"{self._first_hz:.{digits}g}") for digits in (5, 6, 7))
        own = next(hz for hz in roundings if abs(hz / self._first_hz - 1) < _FIRST_HZ_ROUNDING)
        self.calibrated_hz = sorted(
            float(frequency_key or own) for frequency_key in self.store.calibration_ids()
        )

    def _expect_source(self) -> None:
        if (tuner := self.hardware.bench.tuner) is not None and self.planner.array.frequency_hz:
            tuner.frequency_hz = self.planner.array.frequency_hz

    def _calibration_at(self, setup: Setup) -> Calibration | None:
        is_present = setup.frequency_key == self.setup.frequency_key
        return (self.planner if is_present else stored_planner(self.store, setup)).calibration

    def _import(self, given: Calibration) -> None:
        """A file is named at every start, so it counts once, and never in place of a newer calibration."""
        setup = self._at(None)
        digest = digest_of(given)
        seen = self.store.fact("imported") or []
        current = self._calibration_at(setup)
        in_use = current is not None and digest_of(current) == digest
        outdated = current is not None and made_at(given) < made_at(current) and not self.trust.changed_keys()
        if not (in_use or outdated or digest in seen):
            self._adopt(setup, given, "file", facts={"imported": [*seen, digest]})
            return
        if digest not in seen:
            # Or it would pass for news once the signal path has changed.
            self.store.put_fact("imported", [*seen, digest])
        if not in_use:
            self.notes.append(
                f"the calibration file of {given.created[:19]} is not used, since another came after it"
            )

    def close(self) -> None:
        """Let go of the hardware and the state folder. The beam stays on the array."""
        if not self._closed:
            self._closed = True
            self.hardware.close()
            with contextlib.suppress(StorageError):
                self.deployer.record_step()
            self.trust.keep_time(closing=True)
            self.store.close()

    def state(self) -> State:
        """How things stand now. It touches neither hardware nor disk."""
        return self.trust.judge(self.deployer.state, self.planner)

    def announce(self) -> None:
        """Tell listeners if the certificate has gone stale."""
        self.trust.announce(self.state())

    def backup(self, path: Path) -> None:
        """Write a database that a daemon can start from."""
        self.store.copy(path, self.trust.facts_for_a_copy(self.planner))

    def plan(
        self, caller: Caller, request: Request, planner: Planner, adjusted: Mapping[str, Any] | None
    ) -> Plan:
        """The answer to a request, whether or not it meets the mask.

        `adjusted` has the keys by which it differs from the deployed beam, if it is made from that.
        """
        current = self.deployer.current
        if current is None or adjusted is None:
            return planner.plan(request, current.plan if current else None, watched(caller))
        make = planner.step if only_steers(adjusted) else planner.plan
        return planner.notched(make(request, current.plan, watched(caller)), current.plan, watched(caller))

    def deploy(
        self, caller: Caller, plan: Plan, name: str | None, track: str | None, due: float
    ) -> Deployment:
        """Put an operator's beam on the array, no sooner than `due`. `name` is its name in the table."""
        self.deployer.require_ours()
        plan.require_met(
            f"the stored codes of beam {name!r} (add it to the table again)" if name else "these weights"
        )
        wait_until(caller, due)
        previous = self.deployer.current.id if self.deployer.current else None
        is_quick = bool(name or track or plan.template)
        reason = "track" if track else "deploy"
        return self.write(caller, plan, reason, name, previous, track, read_back=not is_quick)

    def rollback(self, caller: Caller, resynthesise: bool) -> Deployment:
        """Go back one beam, with its old codes or with new ones."""
        with self.turn:
            current = self.deployer.current
            old = self.store.applied(current.previous) if current and current.previous else None
            if old is None:
                raise InputError("there is no earlier beam to roll back to")
            if resynthesise:
                plan = self.planner.plan(old.plan.request, progress=watched(caller))
            else:
                plan = self.planner.recertify(old.plan, watched(caller))
                plan.require_met(
                    "the old codes under today's calibration (roll back with resynthesise instead)"
                )
            deployment = self.write(caller, plan, "rollback", old.name, old.previous)
            self.following = None
            return deployment

    def lend(self, caller: Caller) -> None:
        """Leave the array to another program. That may retune the receivers, which no look would show."""
        with self.turn, caller.permit():
            self.deployer.lend(caller.operator)
            self.trust.forget_receivers()

    def reclaim(self, caller: Caller) -> None:
        """Take it back, and put the beam on it again."""
        with self.turn, caller.permit():
            self.deployer.reclaim(caller.operator)
            self.announce()

    def add_beams(self, caller: Caller, requests: Mapping[str, Request]) -> dict[str, Plan]:
        """Synthesise beams for the table, and give those that could not be met and were left out."""
        with self.turn:
            return self.table.add(requests, self.planner, caller)

    def fill_sector(
        self, caller: Caller, name: str, keys: Mapping[str, Any], span_deg: Span, crossover_db: float
    ) -> tuple[dict[str, Plan], Codebook]:
        """The same for as many beams as fill a sector. They replace the earlier set of that name."""
        with self.turn:
            return self.table.fill(name, keys, span_deg, crossover_db, self.planner, caller)

    def remove_beam(self, caller: Caller, name: str) -> None:
        """Forget a beam of the table, or a whole set."""
        with self.turn:
            self.table.remove(name, caller)

    def calibrate(
        self,
        caller: Caller,
        where_deg: float | Sequence[Angle],
        full: bool = False,
        slide_m: tuple[float, float] | None = None,
    ) -> Renewal:
        """Measure the array with the source at one angle or many, then renew the beam and the table."""
        angles = where_deg if isinstance(where_deg, Sequence) else ()
        with self.turn:
            self.deployer.require_ours()
            self.calibrator.require_able(caller, angles, slide_m is not None)
            setup = self.setup
            previous = self._calibration_to_keep(full)
            is_unmoved = not full and where_deg == self.source_deg()
            if (
                is_unmoved
                and self.trust.is_refuted(Part.SOURCE)
                and not (previous and self.planner.has_gains)
            ):
                raise InputError(
                    "the source seems to have moved, and no gains here can show whether it is back; "
                    "once it is, calibrate in full"
                )
            settings = angles, full, setup.signal_path, setup.basis(None), setup.calibration
            log = StoredLog(self.store, settings) if angles else MeasurementLog()
            with self.measurement(caller):
                with self.deployer.interruption() as beam:
                    try:
                        found = self.calibrator.calibrate(caller, where_deg, previous, beam, log, slide_m)
                    finally:
                        if isinstance(log, StoredLog) and len(log.snapshots) > len(angles):
                            log.forget()
                    live = LiveRun(_measured_parts(found, previous, full), self.hardware.bench.tunings)
                if is_unmoved:
                    self._require_source_in_place(previous, found)
                with self.trust.unless_adopted(), caller.permit():
                    self._adopt(setup, found, caller.operator, live, list(map(plain_snapshot, log.snapshots)))
                if found.confirms_scan:
                    # Its gains were not taken up, so it speaks of each beam as a probe does.
                    self.last_probe.keep(self.planner, log.snapshots[0])
                self.notes = []
                self._rejudge()
                self.trust.review_patterns(self.planner)
            return self._renew(caller)

    def _calibration_to_keep(self, full: bool) -> Calibration | None:
        """States and coupling that were measured on another signal path say nothing of this one."""
        previous = None if full or self.trust.changed_keys() else self.planner.calibration
        if previous is not None and self.trust.is_refuted(Part.STATES):
            return replace(previous, states=None, state_error=0.0)
        return previous

    def _require_source_in_place(self, previous: Calibration | None, found: Calibration) -> None:
        if previous is not None and previous.mixing is not None:
            finding = moved_source(previous, found)
        elif self.trust.changed_keys():
            return
        else:
            finding = moved_since_other_frequency(
                at_other_frequencies(self.store, self.setup).values(), found
            )
        if finding is not None:
            self.trust.refuted(finding, Part.SOURCE)
            raise MeasurementError(finding)

    def take_calibration(self, caller: Caller, calibration: Calibration) -> Renewal:
        """Use one from a file, and renew the beam and the table. One for another frequency is only kept."""
        with self.turn:
            frequency_hz = calibration.array.frequency_hz
            own_hz = self.setup.array.frequency_hz
            elsewhere = frequency_hz and own_hz and not same_frequency(frequency_hz, own_hz)
            with caller.permit():
                self._adopt(self._at(frequency_hz) if elsewhere else self.setup, calibration, caller.operator)
            self.notes = self.notes if elsewhere else []
            self._rejudge()
            self._expect_source()
            self.announce()
            return Renewal(None, []) if elsewhere else self._renew(caller)

    def tune(self, caller: Caller, frequency_hz: float) -> Renewal:
        """Go to another frequency and its calibration, and renew the beam and the table."""
        with self.turn:
            setup = self._at(frequency_hz)
            with caller.permit():
                current = self.deployer.current
                deployed = [(None, current.plan)] if current else []
                set_aside(self.store, self.planner, [*self.table.plans().items(), *deployed])
                self.trust.keep_time(closing=True)
                self.store.put_fact("tuned", [self._configured.array.frequency_hz, frequency_hz])
                if setup.frequency_key != self.setup.frequency_key:
                    self._enter(setup)
                waiting = SetAside(self.store, self.planner)
                self.table.take_back(waiting)
            self.notes = []
            self._rejudge()
            self._expect_source()
            self.events.emit("tuned", frequency_hz=frequency_hz, operator=caller.operator)
            measured = waiting.plan_for(None, current.plan.request) if current else None
            return self._renew(caller, "tuning", measured)

    def probe(self, caller: Caller) -> Probed:
        """Check the array against its calibration."""
        with self.turn:
            calibration = self.planner.calibration
            if calibration is None or calibration.mixing is None:
                raise InputError("there are no measured gains to check; calibrate first")
            self.calibrator.require_able(caller)
            was_stale = self.state().stale_reason is not None
            with self.measurement(caller, self.hardware.bench.elements is None), self.deployer.listening():
                readings = self.last_probe.readings(self.planner)
                used, seen = self.calibrator.probe(caller, self.planner, readings)
                self.last_probe.keep(self.planner, seen, readings)
                finding = self.review() if used <= 1 else None
                self.trust.probed(used, self.hardware.temperature_c, self.hardware.bench.tunings)
                if used > 1 and (finding := moved_source(calibration, seen)):
                    self.trust.refuted(finding, Part.SOURCE)
            change = change_percent(calibration, seen)
            if not self.trust.is_refuted(Part.SOURCE):
                self.drift.add(made_at(calibration), change)
            current = self.deployer.current
            level_db = self.planner.probed_level_db(current.plan, seen) if current else None
            if was_stale and self.state().stale_reason is None:
                self.events.emit("verified")
            notes = (
                [_ONLY_SIMULATED]
                if is_simulated(self.setup.signal_path) and not is_simulated(calibration.signal_path)
                else []
            )
            found = Probed(
                used,
                self.hardware.temperature_c,
                self.deployer.interrupted_s,
                finding,
                change,
                level_db,
                notes,
            )
            self.events.emit("probed", **asdict(found))
            return found

    def _reviewed(self, plan: Plan) -> tuple[Plan, str | None]:
        """After what the last probe has against it. A measurement that it outdates is dropped, if the
        calibration alone still proves the mask."""
        finding = self.last_probe.objection(self.planner, plan)
        if finding and plan.evidence and (predicted := self.planner.predicted(plan)).certificate.met:
            return self._reviewed(
                replace(predicted, notes=(f"the measured certificate has lapsed: {finding}",))
            )
        if finding and not self.trust.is_refuted(Part.CHANNELS):
            self.trust.refuted(finding, Part.CHANNELS)
        return plan, finding

    def review(self) -> str | None:
        """The same for the deployed beam. Gives what makes it stale."""
        if (current := self.deployer.current) is None:
            return None
        plan, finding = self._reviewed(current.plan)
        self.deployer.restate(plan)
        return finding

    def echoes(self, caller: Caller) -> dict[str, Any]:
        """The response against delay, with the source where a probe has it."""
        with self.turn:
            self.calibrator.require_able(caller)
            with self.measurement(caller), self.deployer.interruption():
                return self.calibrator.echoes(caller, self.source_deg())

    def source_deg(self) -> float:
        """Where the source is for unattended measurements."""
        return self.calibrator.source_deg(self.planner.calibration)

    @contextlib.contextmanager
    def measurement(self, caller: Caller, interrupts: bool = True) -> Iterator[None]:
        """A failure in this block casts doubt. If it `interrupts` the beam, nothing is valid meanwhile."""
        self.deployer.require_ours()
        try:
            with self.trust.measurement(caller.unattended, interrupts):
                # A board that has restarted fails this look, and answers on the next connection.
                with contextlib.suppress(HardwareError):
                    self.hardware.look()
                yield
        finally:
            self.announce()

    def _observe(self, receiver: ReceiverView, temperature_c: float | None) -> None:
        self.trust.observe(receiver, temperature_c, self.planner)

    def write(
        self,
        caller: Caller,
        plan: Plan,
        reason: str,
        name: str | None,
        previous: int | None,
        track: str | None = None,
        read_back: bool = True,
    ) -> Deployment:
        """Put a plan on the array. `previous` is the deployment that a rollback goes to."""
        self.deployer.require_ours()
        plan.require_met()
        plan = self._reviewed(plan)[0]
        deployment = Deployment(plan, caller.operator, reason, name, previous, timestamp(), track=track)
        try:
            with caller.permit():
                caller.progress("writing", None)
                return self.deployer.deploy(deployment, caller.request_key, read_back)
        finally:
            self.announce()

    def _adopt(
        self,
        setup: Setup,
        calibration: Calibration,
        operator: str,
        live: LiveRun | None = None,
        raw: Any = None,
        facts: dict[str, Any] | None = None,
    ) -> None:
        """At the frequency of `setup`, which need not be the present one."""
        Planner(setup, calibration)  # refuses an unusable one before it is stored
        report = calibration.report()
        content = calibration_to_json(calibration)
        summary = {key: report[key] for key in CALIBRATION_SUMMARY} | {"operator": operator}
        is_present = setup.frequency_key == self.setup.frequency_key
        number = self.trust.calibrated(
            setup,
            calibration,
            self._calibration_at(setup),
            live,
            lambda found: self.store.add_calibration(
                setup.frequency_key, summary, content, raw, (facts or {}) | found
            ),
        )
        self.planner = (
            planner_with(self.store, setup, calibration, number)
            if is_present
            else stored_planner(self.store, self.setup)
        )
        self._note_frequencies()
        self.events.emit("calibrated", id=number, **summary)

    def _rejudge(self) -> None:
        """Prove the codes that are on the array on today's basis, or say why that cannot be done."""
        if (current := self.deployer.current) is not None:
            try:
                self.deployer.restate(self.planner.recertify(current.plan))
            except InputError as error:
                self.deployer.restate(
                    replace(current.plan, unproven=f"the deployed beam cannot be certified: {error}")
                )

    def _renew(self, caller: Caller, reason: str = "recalibration", measured: Plan | None = None) -> Renewal:
        """The deployed beam is made anew, unless its request has a `measured` answer that still holds."""
        current = self.deployer.current
        problem = None
        unmet = []
        try:
            try:
                if current is not None and (measured or current.plan.request.follows_calibration):
                    plan = (
                        self.planner.recertify(measured, watched(caller))
                        if measured
                        else self.planner.plan(current.plan.request, progress=watched(caller))
                    )
                    if not measured:
                        plan = self.planner.notched(plan, current.plan, watched(caller))
                    unkeyed = replace(caller, request_key=None)
                    self.write(unkeyed, plan, reason, current.name, current.previous, current.track)
            except (InfeasibleError, InputError) as error:
                problem = f"the beam was not redeployed: {error}"
            unmet = self.table.renew(self.planner, caller)
        except CancelledError:
            problem = f"cancelled after the {reason}; deploy again to renew the beam"
        except BeamctlError as error:
            problem = f"the beams were not all renewed: {error}"
        if problem:
            self.events.emit("not_renewed", message=problem)
        return Renewal(problem, unmet)


def _measured_parts(found: Calibration, previous: Calibration | None, full: bool) -> set[Part]:
    """Where states cannot be measured, beginning anew is all that can be done about them."""
    parts = {Part.CHANNELS}
    if found.is_scan:
        parts.add(Part.ANTENNA)
    if full or (found.states is not None and (previous is None or previous.states is None)):
        parts.add(Part.STATES)
    return parts
