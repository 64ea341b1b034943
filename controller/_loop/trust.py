"""Enters what is found into the ledger, and asks the judge whether a certificate is valid."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

from beamctl.calibration import Calibration, antenna_has_changed
from beamctl.core import BeamctlError, HardwareError, MeasurementError
from beamctl.drivers import Bench, InstrumentError, NoSourceError, ReceiverBusyError, ReceiverView

from .._errors import StorageError
from .clock import SteadyClock
from .events import Events
from .judge import ADDRESSES, Situation, antenna_objection, band_objection, changed_keys, objection
from .ledger import Confirmation, Doubt, Ledger, Part
from .ledger_store import ledger_facts, stored_ledger
from .measurer import Observation
from .planner import Planner
from .setup import Setup
from .store import Store
from .values import Condition, Plan, State

_DRIFTED = "the array has drifted to"
_WARMED = "the temperature has changed by"
_SILENT_TRIES = 3
"""A source may be off for a moment, but an array that has died is silent too."""
_KEPT_PATTERNS = 10
_SAVE_SHARE = 0.01
"""Of `max_age_s`, between records of the time: little for a kill to lose, and no wear on a card."""


def made_at(calibration: Calibration) -> float:
    """In seconds since 1970."""
    return datetime.fromisoformat(calibration.created).timestamp()


class Trust:
    """The ledger is kept in memory first: a full disk must not keep a certificate valid."""

    def __init__(self, setup: Setup, bench: Bench, store: Store, events: Events) -> None:
        self._bench = bench
        self._store = store
        self._emit = events.emit
        self._saved = self._ledger = stored_ledger(store)
        self._before_patterns = self._ledger
        """As it was before the first of `_failed_patterns`."""
        self._measuring = False
        was_interrupted = store.is_flagged()
        self._enter(setup)
        if was_interrupted:
            self._doubt("the daemon stopped before it could record what it last measured")
        self._save()

    def tune(self, setup: Setup) -> None:
        """Go on at another frequency."""
        self._enter(setup)
        self._save()

    def _enter(self, setup: Setup) -> None:
        held = self._ledger.confirmations.get(setup.channel) or Confirmation(time.time())
        if held.signal_path is None:
            held = replace(held, signal_path=setup.signal_path)
        self._ledger = self._ledger.with_confirmation(setup.channel, held)
        self._setup = setup
        self._clock = SteadyClock(max(self._ledger.latest, held.measured_at))
        self._receiver = ReceiverView()
        self._silent = 0
        self._announced = False
        self._failed_patterns: list[Observation] = []
        """All those behind the doubt about the antenna here, or none if some are not known."""
        self._tunings: int | None = None
        """The bench's count when the calibration last held. What happened before the start is unknown."""

    def judge(self, placed: State, planner: Planner) -> State:
        """The deployer's state, with all that speaks against the certificate. Any thread may ask."""
        ledger = self._ledger
        frequency = planner.setup.channel
        reason = objection(ledger, self._situation(planner))
        against_any = reason or antenna_objection(ledger, frequency, None)
        needs_calibration = reason is not None
        condition = placed.condition
        if placed.deployment is None:
            reason = against_any
        else:
            plan = placed.deployment.plan
            reason = (
                reason
                or plan.unproven
                or (None if plan.basis == planner.basis else "the calibration has changed")
            )
            needs_calibration = reason is not None
            reason = reason or antenna_objection(ledger, frequency, plan.fingerprint)
            reason = reason or band_objection(plan.certificate.band_hz, planner.setup.array.frequency_hz)
            condition = self._condition(condition, plan, reason)
        return replace(
            placed,
            condition=condition,
            stale_reason=reason,
            objection=against_any,
            needs_calibration=needs_calibration,
            basis=planner.basis,
        )

    def _condition(self, placed: Condition, plan: Plan, stale_reason: str | None) -> Condition:
        if placed not in {Condition.DEPLOYED, Condition.UNCONFIRMED}:
            return placed
        if self._measuring:
            return Condition.MEASURING
        if stale_reason is not None:
            return Condition.STALE
        return placed if plan.certificate.met else Condition.UNMET

    def _situation(self, planner: Planner) -> Situation:
        fault = self._receiver.fault or planner.set_aside
        if self._bench.tuner is not None and not planner.has_gains:
            fault = fault or "the phase between the receivers has not been measured; calibrate"
        return Situation(
            now=self._clock.now(),
            frequency=planner.setup.channel,
            max_age_s=planner.setup.monitor.max_age_s,
            signal_path=planner.setup.signal_path,
            is_calibrated=planner.calibration is not None,
            has_gains=planner.has_gains,
            can_measure=self._bench.can_measure,
            is_clock_unset=self._clock.is_unset(),
            fault=fault,
            receiver_doubt=self._receiver_doubt(),
        )

    def _receiver_doubt(self) -> str | None:
        if self._bench.tuner is None or self._tunings == self._bench.tunings:
            return None
        if self._tunings is None:
            return (
                "the receivers have not been probed since the daemon started, and their phase may have jumped"
            )
        cause = self._receiver.change or "the receivers were retuned or reconnected"
        return f"{cause}, so the phase between the receivers may have jumped"

    @property
    def _held(self) -> Confirmation:
        return self._ledger.confirmations[self._setup.channel]

    def age_s(self) -> float:
        """Since the calibration last held."""
        return self._clock.now() - self._held.measured_at

    def changed_keys(self) -> list[str]:
        """Those of the signal path that differ from when the calibration last held."""
        return changed_keys(self._ledger, self._setup.channel, self._setup.signal_path)

    def observe(self, receiver: ReceiverView, temperature_c: float | None, planner: Planner) -> None:
        """Take in a look at the hardware."""
        self._receiver = receiver
        if temperature_c is None or not planner.has_gains:
            return
        doubt = self._own_doubt()
        if self._held.temperature_c is None:
            if doubt is None:
                held = replace(self._held, temperature_c=temperature_c)
                self._keep(self._ledger.with_confirmation(self._setup.channel, held))
            return
        change_c = temperature_c - self._held.temperature_c
        if abs(change_c) > self._setup.monitor.max_temperature_change_c:
            finding = f"{_WARMED} {change_c:+.1f} °C since the bounds last held"
            if doubt is None:
                self._doubt(finding)
            elif doubt.reason.startswith(_WARMED):
                self._keep(self._ledger.seen_again(doubt, finding))

    def announce(self, state: State) -> None:
        """Tell listeners once that a certificate has gone stale."""
        stale = state.stale_reason is not None and state.deployment is not None
        if stale and not self._announced:
            self._emit("stale", message=state.stale_reason)
        self._announced = stale

    def keep_time(self, closing: bool = False) -> None:
        """Record how late it is, so that a clock which is set back over a restart shows."""
        self._clock.advance()
        now = self._clock.now()
        if closing or now - self._ledger.latest > _SAVE_SHARE * self._setup.monitor.max_age_s:
            self._ledger = replace(self._ledger, latest=now)
        self._save()

    @contextlib.contextmanager
    def measurement(self, unattended: bool) -> Iterator[None]:
        """Nothing is valid within this block, and a measurement that fails in it casts doubt.

        The store is flagged first, so that a finding which cannot be recorded is not forgotten at a restart.
        """
        self._measuring = True
        try:
            self._store.set_flag(True)
            yield
        except (MeasurementError, HardwareError, StorageError) as error:
            # An operator expects the source to be there. The monitor merely hopes so.
            excused = isinstance(error, ReceiverBusyError | InstrumentError) or (
                unattended and isinstance(error, NoSourceError)
            )
            self._silent += 1
            if not excused or self._silent >= _SILENT_TRIES:
                self._doubt(f"the array cannot be checked: {error}")
            raise
        else:
            self._silent = 0
        finally:
            self._measuring = False
            self._save()

    @contextlib.contextmanager
    def unless_adopted(self) -> Iterator[None]:
        """A calibration that is measured and then dropped may have shown a fault."""
        try:
            yield
        except BeamctlError as error:
            self._doubt(f"the array was measured anew, but the result was not taken up: {error}")
            raise

    def probed(self, bound_used: float, temperature_c: float | None, tunings: int) -> None:
        """Take in a probe, which ended with the bench at that count of tunings."""
        finding = f"{_DRIFTED} {bound_used:.1f} times the calibration's bound"
        has_passed = bound_used <= 1
        doubt = self._own_doubt()
        if doubt is not None and doubt.refutes:
            if not has_passed:
                reason = finding if doubt.reason.startswith(_DRIFTED) else doubt.reason
                self._keep(self._ledger.seen_again(doubt, reason))
        elif not has_passed:
            self.refuted(finding, Part.CHANNELS)
        elif set(self.changed_keys()) <= ADDRESSES:
            self._clock = SteadyClock()
            self._tunings = tunings
            held = Confirmation(self._clock.now(), temperature_c, self._setup.signal_path)
            self._ledger = replace(
                self._ledger.after_probe(self._setup.channel, held), latest=held.measured_at
            )

    def refuted(self, finding: str, *parts: Part) -> None:
        """Take in a measurement that the calibration cannot explain, and that may be due to any of some
        parts."""
        self._announced = False
        ledger = self._ledger
        for part in parts:
            ledger = ledger.with_doubt(
                Doubt(part, finding, self._clock.now(), self._setup.channel, refutes=True)
            )
        self._keep(ledger)

    def measured(self, seen: Observation, report: dict[str, Any]) -> None:
        """Take in a pattern. One that was swept past a fixed source says nothing of the antenna."""
        is_turned = seen.measured.weights is None
        if report["passed"]:
            if report["covers_sector"] and report["follows_model"]:
                self._keep(replace(self._ledger, measured_beam=seen.plan.fingerprint))
            return
        finding = (
            f"the measured pattern is {-report['margin_db']:.1f} dB beyond its certificate at "
            f"{report['worst_angle_deg']}°"
        )
        if not is_turned:
            self.refuted(finding, Part.CHANNELS)
            return
        if not self._ledger.standing(Part.ANTENNA, self._setup.channel):
            self._failed_patterns = [seen]
            self._before_patterns = self._ledger
        elif self._failed_patterns:
            has_room = len(self._failed_patterns) < _KEPT_PATTERNS
            self._failed_patterns = [*self._failed_patterns, seen] if has_room else []
        self.refuted(finding, Part.CHANNELS, Part.ANTENNA)

    def review_patterns(self, planner: Planner) -> None:
        """After a live calibration. Patterns that its gains explain no longer speak against the antenna."""
        if self._failed_patterns and all(seen.is_explained_by(planner) for seen in self._failed_patterns):
            self._failed_patterns = []
            self._keep(self._ledger.withdrawn(Part.ANTENNA, self._before_patterns))

    def calibrated(
        self,
        setup: Setup,
        calibration: Calibration,
        replaced: Calibration | None,
        tunings: int | None,
        store: Callable[[dict[str, Any]], int],
    ) -> int:
        """Take in one for any frequency, once `store` has kept it with these facts. A file has no
        `tunings`."""
        frequency = setup.channel
        is_file = tunings is None
        measured_at = made_at(calibration) if is_file else time.time()
        held = Confirmation(measured_at, calibration.temperature_c, setup.signal_path)
        if is_file or calibration.is_scan:
            self._failed_patterns = []  # either can change the doubts about the antenna
        if is_file:
            ledger = self._ledger.after_file(frequency, held, _parts_of(calibration))
        else:
            ledger = self._ledger.after_calibration(frequency, held, calibration.is_scan)
        for doubt in self._doubts_from(calibration, replaced, frequency, is_file):
            ledger = ledger.with_doubt(doubt)
        is_present = frequency == self._setup.channel
        ledger = replace(ledger, latest=measured_at) if is_present else ledger
        number = store(ledger_facts(ledger))
        self._saved = self._ledger = ledger
        if is_present:
            self._clock = SteadyClock(measured_at)
            self._tunings = tunings
            self._announced = False
        return number

    def _doubts_from(
        self, new: Calibration, replaced: Calibration | None, frequency: str, is_file: bool
    ) -> Iterator[Doubt]:
        """About itself, if it is an old file, and otherwise about the calibrations at other frequencies."""
        held = self._ledger.confirmations
        if is_file and replaced is not None and made_at(new) < made_at(replaced):
            reason = "this file is older than the calibration that it replaced, and disagrees with it"
            elsewhere = tuple(sorted(held.keys() - {frequency}))
            if new.contradicts(replaced):
                yield Doubt(Part.CHANNELS, reason, self._clock.now(), frequency, lifted=elsewhere)
            if antenna_has_changed(new, replaced):
                yield Doubt(Part.ANTENNA, reason, made_at(replaced), frequency, True, elsewhere)
            return

        def is_news(part: Part) -> bool:
            standing = self._ledger.standing(part, frequency)
            return not any(doubt.refutes and doubt.frequency != frequency for doubt in standing)

        since = {name for name, each in held.items() if is_file and each.measured_at >= made_at(new)}
        lifted = tuple(sorted(since | {frequency}))
        if is_news(Part.CHANNELS) and (change := _change(replaced, new)):
            yield Doubt(Part.CHANNELS, change, made_at(new), frequency, True, lifted)
        if is_news(Part.ANTENNA) and replaced and new.is_scan and antenna_has_changed(replaced, new):
            yield Doubt(
                Part.ANTENNA,
                "a scan has found that the antenna has changed",
                made_at(new),
                frequency,
                True,
                (frequency,),
            )

    def facts_for_a_copy(self, planner: Planner) -> dict[str, Any]:
        """A backup misses all that is found after it, so hardware that can be probed has to be."""
        if not self._bench.can_measure:
            return ledger_facts(self._ledger)
        doubt = self._new_doubt("the state comes from a backup, and has not been probed since")
        if not planner.has_gains and self._own_doubt() is None:
            doubt = doubt.lifted_at(self._setup.channel)  # there is nothing to probe against
        return ledger_facts(self._ledger.with_doubt(doubt))

    def _own_doubt(self) -> Doubt | None:
        """The strongest about the channels that was found at this frequency, and stands."""
        standing = self._ledger.standing(Part.CHANNELS, self._setup.channel)
        return next((doubt for doubt in standing if doubt.frequency == self._setup.channel), None)

    def _new_doubt(self, reason: str) -> Doubt:
        return Doubt(Part.CHANNELS, reason, self._clock.now(), self._setup.channel)

    def _doubt(self, reason: str) -> None:
        """The first cause is the one to tell."""
        first = self._own_doubt()
        self._keep(self._ledger.with_doubt(self._new_doubt(first.reason if first else reason)))

    def _keep(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._save()

    def _save(self) -> None:
        """Record the ledger. The flag stays up while the store's is more hopeful than ours."""
        ledger = self._ledger
        with contextlib.suppress(StorageError):
            if ledger != self._saved:
                self._store.put_facts(ledger_facts(ledger))
                self._saved = ledger
        with contextlib.suppress(StorageError):
            self._store.set_flag(self._measuring or not self._saved.is_as_doubtful(ledger))


def _parts_of(calibration: Calibration) -> set[Part]:
    """Those that were measured when it was made. Later gains keep an earlier scan, whose date is lost."""
    if calibration.is_scan:
        return {Part.CHANNELS, Part.ANTENNA}
    return set() if calibration.mixing is None else {Part.CHANNELS}


def _change(replaced: Calibration | None, calibration: Calibration) -> str | None:
    """What a calibration has found that those at other frequencies do not know."""
    if dead := sorted(set(calibration.dead) - set(replaced.dead if replaced else ())):
        return f"a calibration has found elements {dead} dead"
    if replaced is not None and replaced.contradicts(calibration):
        return "a calibration disagrees with the one before it, so the array has changed"
    return None
