"""Enters what is found into the ledger, and asks the judge whether a certificate is valid."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from beamctl.calibration import Calibration
from beamctl.core import BeamctlError, HardwareError, MeasurementError
from beamctl.drivers import (
    Bench,
    InstrumentError,
    InterferenceError,
    NoSourceError,
    ReceiverBusyError,
    ReceiverView,
)

from .._errors import StorageError
from . import findings
from .clock import SteadyClock
from .events import Events
from .judge import Situation, band_objection, changed_keys, objection, pattern_objection
from .ledger import Confirmation, Doubt, Ledger, Part
from .ledger_store import ledger_facts, stored_ledger
from .measurer import Observation
from .planner import Planner
from .setup import Setup
from .store import Store
from .values import Condition, Plan, State

_SILENT_TRIES = 3
"""A source may be off for a moment, but an array that has died is silent too."""
_KEPT_PATTERNS = 10
_SAVE_SHARE = 0.01
"""Of `max_age_s`, between records of the time: little for a kill to lose, and no wear on a card."""


@dataclass(frozen=True)
class LiveRun:
    """The parts that a live calibration measured, and the bench's count of tunings at its end."""

    parts: set[Part]
    tunings: int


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
        self._interrupts = False
        was_interrupted = store.is_flagged()
        self._ledger = self._ledger.on_path(setup.signal_path)
        self._enter(setup)
        if store.lost_changes:
            self._doubt("the state folder has lost its last records, and with them what was last measured")
        elif was_interrupted:
            self._doubt("the daemon stopped before it could record what it last measured")
        self._save()

    def tune(self, setup: Setup) -> None:
        """Go on at another frequency."""
        self._enter(setup)
        self._save()

    def _enter(self, setup: Setup) -> None:
        held = self._ledger.confirmations.get(setup.frequency_key) or Confirmation(time.time())
        if held.signal_path is None:
            held = replace(held, signal_path=setup.signal_path)
        self._ledger = self._ledger.with_confirmation(setup.frequency_key, held)
        self._setup = setup
        self._clock = SteadyClock(max(self._ledger.latest, held.measured_at))
        self._receiver = ReceiverView()
        self._silent = 0
        self._announced = False
        self._failed_patterns: list[Observation] = []
        """All those behind the doubt about the antenna or the states here, or none if some are not known."""
        self._tunings: int | None = None
        """The bench's count when the calibration last held. What happened before the start is unknown."""

    def judge(self, placed: State, planner: Planner) -> State:
        """The deployer's state, with all that speaks against the certificate. Any thread may ask."""
        ledger = self._ledger
        frequency = planner.setup.frequency_key
        reason = objection(ledger, self._situation(planner))
        against_any = reason or pattern_objection(ledger, frequency, None)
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
            outweighed = plan.evidence.outweighs if plan.evidence else ()
            reason = reason or pattern_objection(ledger, frequency, plan.fingerprint, outweighed)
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
        if self._measuring and self._interrupts:
            return Condition.MEASURING
        if stale_reason is not None:
            return Condition.STALE
        return placed if plan.certificate.met else Condition.UNMET

    def _situation(self, planner: Planner) -> Situation:
        fault = self._receiver.fault or planner.fault
        if self._bench.tuner is not None and not planner.has_gains:
            fault = fault or "the phase between the receivers has not been measured; calibrate"
        return Situation(
            now=self._clock.now(),
            frequency=planner.setup.frequency_key,
            max_age_s=planner.setup.monitor.max_age_s,
            signal_path=planner.setup.signal_path,
            is_calibrated=planner.calibration is not None,
            has_gains=planner.has_gains,
            was_slid=planner.calibration is not None and planner.calibration.standing_echo is not None,
            can_measure=self._bench.can_measure,
            is_clock_unset=self._clock.is_unset(),
            fault=fault,
            receiver_doubt=self._receiver_doubt(planner),
        )

    def _receiver_doubt(self, planner: Planner) -> str | None:
        is_stream = self._bench.elements is not None and planner.has_gains
        if not (self._bench.tuner or is_stream) or self._tunings == self._bench.tunings:
            return None
        if self._tunings is None:
            return (
                "the receivers have not been probed since the daemon started or lent the array, "
                "and their phase may have jumped"
            )
        if is_stream:
            return (
                "the stream has restarted, or paused for longer than timeout_s under [receiver], so the "
                "channels' phases may have jumped"
            )
        cause = self._receiver.change or "the receivers were retuned or reconnected"
        return f"{cause}, so the phase between the receivers may have jumped"

    @property
    def _held(self) -> Confirmation:
        return self._ledger.confirmations[self._setup.frequency_key]

    def forget_receivers(self) -> None:
        """As after a start, the phase between the receivers has to be probed."""
        self._tunings = None

    def age_s(self) -> float:
        """Since the calibration last held."""
        return self._clock.now() - self._held.measured_at

    def changed_keys(self) -> list[str]:
        """Those of the signal path that differ from when the calibration last held."""
        return changed_keys(self._ledger, self._setup.frequency_key, self._setup.signal_path)

    def observe(self, receiver: ReceiverView, temperature_c: float | None, planner: Planner) -> None:
        """Take in a look at the hardware."""
        self._receiver = receiver
        if temperature_c is not None and planner.has_gains:
            limit_c = self._setup.monitor.max_temperature_change_c
            self._keep(findings.after_temperature(*self._context(), temperature_c, limit_c))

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
    def measurement(self, unattended: bool, interrupts: bool = True) -> Iterator[None]:
        """A measurement that fails in this block casts doubt. If it `interrupts`, nothing is valid meanwhile.

        The store is flagged first, so that a finding which cannot be recorded is not forgotten at a restart.
        """
        self._measuring = True
        self._interrupts = interrupts
        try:
            self._store.set_flag(True)
            yield
        except InterferenceError:
            raise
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
        was_refuted = self.is_refuted(Part.CHANNELS)
        clock = SteadyClock() if bound_used <= 1 else self._clock
        seen = Confirmation(clock.now(), temperature_c, self._setup.signal_path)
        self._keep(findings.after_probe(self._ledger, self._setup.frequency_key, seen, bound_used))
        if self._held is seen:
            self._clock = clock
            self._tunings = tunings
        elif not (bound_used <= 1 or was_refuted):
            self._announced = False

    def is_refuted(self, part: Part) -> bool:
        """Whether a measurement speaks against a part at this frequency."""
        return any(doubt.refutes for doubt in self._ledger.standing(part, self._setup.frequency_key))

    def refuted(self, finding: str, *parts: Part) -> None:
        """Take in a measurement that the calibration cannot explain. Any of these parts may be the cause."""
        self._announced = False
        self._keep(findings.after_refutation(*self._context(), finding, set(parts)))

    def doubts_of_model(self) -> tuple[float, ...]:
        """The times of those about the antenna and the states that stand."""
        parts = Part.ANTENNA, Part.STATES
        frequency = self._setup.frequency_key
        return tuple(doubt.measured_at for part in parts for doubt in self._ledger.standing(part, frequency))

    def measured(
        self, seen: Observation, report: dict[str, Any], has_measured_states: bool, channels_hold: bool
    ) -> None:
        """Take in a pattern. One that was swept past a fixed source says nothing of the antenna.

        `channels_hold` says that a probe has just passed, so that the gains are not what is wrong.
        """
        is_swept = seen.measured.weights is not None
        if report["passed"]:
            self._take_passed(seen, report, [Part.STATES] if is_swept else [Part.STATES, Part.ANTENNA])
            return
        if not (self.is_refuted(Part.ANTENNA) or self.is_refuted(Part.STATES)):
            self._failed_patterns = [seen]
            self._before_patterns = self._ledger
        elif self._failed_patterns:
            has_room = len(self._failed_patterns) < _KEPT_PATTERNS
            self._failed_patterns = [*self._failed_patterns, seen] if has_room else []
        parts = [Part.STATES] if is_swept else [Part.ANTENNA]
        if has_measured_states:
            parts.append(Part.STATES)
        finding = (
            f"the measured pattern is {-report['margin_db']:.1f} dB beyond its certificate at "
            f"{report['worst_angle_deg']}°"
        )
        self.refuted(finding, *(parts if channels_hold else [Part.CHANNELS, *parts]))

    def _take_passed(self, seen: Observation, report: dict[str, Any], parts: list[Part]) -> None:
        """It speaks for its own beam, or else the report says why it does not."""
        doubts = [doubt for part in parts for doubt in self._ledger.standing(part, self._setup.frequency_key)]
        why = None
        if seen.age_s and any(doubt.measured_at > self._clock.now() - seen.age_s for doubt in doubts):
            why = "it is older than the doubt; if the file's date is wrong, give --measured"
        elif not report["follows_model"]:
            why = "it does not follow the model; scan again, or state wider errors under [uncertainty]"
        elif Part.ANTENNA in parts and not report["covers_sector"]:
            why = "it does not cover the sector; measure at the usual angles"
        if why is None:
            for part in parts:
                self._keep(self._ledger.sparing(part, seen.plan.fingerprint))
        elif doubts:
            report["notes"].append(f"this pattern lifts no doubt, since {why}")

    def review_patterns(self, planner: Planner) -> None:
        """After a live calibration. Patterns that its gains explain speak against nothing else."""
        if self._failed_patterns and all(seen.is_explained_by(planner) for seen in self._failed_patterns):
            self._failed_patterns = []
            ledger = self._ledger.withdrawn(Part.ANTENNA, self._before_patterns)
            self._keep(ledger.withdrawn(Part.STATES, self._before_patterns))

    def calibrated(
        self,
        setup: Setup,
        calibration: Calibration,
        replaced: Calibration | None,
        live: LiveRun | None,
        store: Callable[[dict[str, Any]], int],
    ) -> int:
        """Take in one for any frequency, once `store` has kept it with these facts. A file has no `live`."""
        frequency = setup.frequency_key
        if live is None:
            ledger = findings.after_file(self._ledger, frequency, calibration)
        else:
            held = Confirmation(time.time(), calibration.temperature_c, setup.signal_path)
            ledger = findings.after_calibration(
                self._ledger, frequency, held, live.parts, calibration.sector_deg is not None
            )
        now = self._clock.now()
        for doubt in findings.doubts_from(self._ledger, frequency, now, calibration, replaced, live is None):
            ledger = ledger.with_doubt(doubt)
        is_present = frequency == self._setup.frequency_key
        if is_present:
            ledger = replace(ledger, latest=ledger.confirmations[frequency].measured_at)
        number = store(ledger_facts(ledger))
        self._saved = self._ledger = ledger
        if live is None or calibration.is_scan:
            self._failed_patterns = []  # either can change the doubts about the antenna
        if is_present:
            self._clock = SteadyClock(ledger.latest)
            self._tunings = None if live is None else live.tunings
            self._announced = False
        return number

    def facts_for_a_copy(self, planner: Planner) -> dict[str, Any]:
        """A backup misses all that is found after it, so hardware that can be probed has to be."""
        ledger, frequency, now = self._context()
        if not self._bench.can_measure:
            return ledger_facts(ledger)
        doubt = Doubt(
            Part.CHANNELS, "the state comes from a backup, and has not been probed since", now, frequency
        )
        if not planner.has_gains and ledger.own_doubt(frequency) is None:
            doubt = doubt.lifted_at(frequency)  # there is nothing to probe against
        return ledger_facts(ledger.with_doubt(doubt))

    def _context(self) -> tuple[Ledger, str, float]:
        """The ledger, the frequency and the time, as each rule takes them."""
        return self._ledger, self._setup.frequency_key, self._clock.now()

    def _doubt(self, reason: str) -> None:
        self._keep(findings.after_failed_check(*self._context(), reason))

    def _keep(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._save()

    def _save(self) -> None:
        """Record the ledger. The flag stays up while the store's is more hopeful than ours."""
        ledger = self._ledger
        with contextlib.suppress(StorageError):
            if ledger != self._saved:
                self._store.put_facts(ledger_facts(ledger))
                has_new_doubt = not self._saved.is_as_doubtful(ledger)
                self._saved = ledger
                if has_new_doubt:
                    self._store.checkpoint()
        with contextlib.suppress(StorageError):
            self._store.set_flag(self._measuring or not self._saved.is_as_doubtful(ledger))
