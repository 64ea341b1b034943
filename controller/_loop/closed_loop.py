"""Putting the measured beam in the loop: `measure`, which judges and certifies it, and `refine`."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.calibration import Range, Refiner, Round
from beamctl.core import InputError, MeasurementError

from .._schema.sections import MeasureKeys, RefineKeys
from .caller import Caller
from .ledger import Part
from .loop import Loop
from .measurer import Observation, angles_of, given_pattern, live_pattern, method_of
from .operator import progress_of
from .refinement import Refinement, why_unmet
from .table import in_turn
from .values import Deployment, Evidence, Plan, timestamp

_NO_TURNTABLE = (
    "without a turntable there can be no measured certificate, since that needs the whole pattern at known "
    "angles"
)


class ClosedLoop:
    """Its calls take turns with the loop's own."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    def measure(self, caller: Caller, keys: MeasureKeys) -> dict[str, Any]:
        """Judge the deployed beam's pattern by its certificate, and keep it in the history.

        A pattern that passes takes the place of that certificate, if it gives a better one.
        """
        loop = self._loop
        with loop.turn:
            method = method_of(keys, loop.hardware.bench)
            plan = self._deployed().plan
            if method == "file":
                found = self._heeded(given_pattern(keys, plan))
            else:
                with loop.measurement(caller), loop.deployer.interruption(), self._then_reviewed():
                    found = self._measured_live(caller, keys, method, plan)
            loop.announce()
            return self._recorded(caller, found, method, plan)

    def refine(self, caller: Caller, keys: RefineKeys) -> Refinement:
        """Correct the deployed beam from its measured pattern, and deploy it under a measured certificate."""
        loop = self._loop
        with loop.turn, self._then_reviewed():
            self._require_turntable()
            self._deployed()
            notes = self._bring_calibration_up(caller)
            old = self._deployed()
            found = self._refined(caller, keys, old.plan)
            if found.plan is not old.plan:
                loop.write(caller, found.plan, "refine", old.name, old.id)
                loop.table.restate(old.name, old.plan, found.plan)
            if np.array_equal(found.final.result.weights, found.plan.result.weights):
                with contextlib.suppress(MeasurementError):
                    report = self._observation(found.final, found.plan).judged(loop.planner)
                    self._recorded(caller, report, "turntable", found.plan)
            return replace(found, notes=notes + found.notes)

    def refine_table(self, caller: Caller, keys: RefineKeys) -> tuple[dict[str, Refinement], list[str]]:
        """The same for every beam of the table, each of which is kept once it is done. Also gives notes."""
        loop = self._loop
        with loop.turn, self._then_reviewed():
            self._require_turntable()
            if not (names := list(loop.table.plans())):
                raise InputError("the table is empty; `beamctl table add` puts beams in it")
            notes = self._bring_calibration_up(caller)
            refined = {}
            for name, progress in in_turn(names, caller):
                old = loop.table.plan(name, loop.planner, progress)
                if old.certificate.band_hz is not None or old.unproven:
                    notes.append(f"{name} is left as it is: {old.unproven or 'it is for a band'}")
                    continue
                refined[name] = found = self._refined(
                    replace(caller, progress=progress, watch=lambda: None), keys, old
                )
                with caller.permit():
                    loop.table.restate(name, old, found.plan)
                current = loop.deployer.current
                if current is not None and current.name == name and found.plan is not old:
                    loop.write(replace(caller, request_key=None), found.plan, "refine", name, current.id)
            return refined, notes

    @contextlib.contextmanager
    def _then_reviewed(self) -> Iterator[None]:
        """The gains that were read on the way speak of whichever beam is deployed in the end."""
        try:
            yield
        finally:
            self._loop.review()
            self._loop.announce()

    def _deployed(self) -> Deployment:
        deployment = self._loop.deployer.current
        if deployment is None:
            raise InputError("no beam is deployed")
        if deployment.plan.unproven:
            raise InputError(deployment.plan.unproven)
        return deployment

    def _require_turntable(self) -> None:
        bench = self._loop.hardware.bench
        if not bench.can_measure:
            raise InputError("this hardware cannot measure itself; add a [receiver] and a [positioner]")
        if bench.positioner is None:
            raise InputError(
                f"{_NO_TURNTABLE}; add a [positioner]. On a desk, `beamctl calibrate --slide-m` gives the "
                "lowest level that can be certified without one"
            )

    def _bring_calibration_up(self, caller: Caller) -> list[str]:
        """Probes watch a measured beam, so they need gains that hold. Gives a note if those were measured."""
        loop = self._loop
        if loop.planner.has_gains:
            # Whatever keeps a probe from passing shows as stale, and calibrating then mends it or names it.
            with contextlib.suppress(MeasurementError):
                loop.probe(caller)
        state = loop.state()
        if loop.planner.has_gains and not state.needs_calibration:
            return []
        reason = state.stale_reason or "it had not been"
        loop.calibrate(replace(caller, request_key=None), loop.source_deg())
        return [f"the array was calibrated first, since {reason.partition(';')[0]}"]

    def _measured_live(self, caller: Caller, keys: MeasureKeys, method: str, plan: Plan) -> dict[str, Any]:
        loop = self._loop
        try:
            refiner = self._refiner_for(caller, keys, method, plan)
        except InputError as obstacle:
            found = self._heeded(
                live_pattern(loop.hardware, caller, keys, plan, loop.planner, loop.source_deg())
            )
            found["notes"].append(f"this gives no measured certificate: {obstacle}")
            return found
        seen = self._kept(loop.hardware.run(lambda: refiner.measured(plan.result.setting)))
        found = self._heeded(self._observation(seen, plan))
        if found["passed"] and _is_better(new := self._plan_from(caller, seen, plan), plan):
            with caller.permit():
                loop.deployer.restate(new, is_kept=True)
                loop.table.restate(self._deployed().name, plan, new)
        elif found["passed"]:
            found["notes"].append(
                f"this measurement would certify {new.certificate.peak_sidelobe_db:.1f} dB"
                f"{'' if new.certificate.complete else ', and not completely'}, so the old certificate stays"
            )
        return found

    def _refiner_for(self, caller: Caller, keys: MeasureKeys, method: str, plan: Plan) -> Refiner:
        """For `measure`. It raises what keeps that from giving a certificate."""
        hardware = self._loop.hardware
        if method != "turntable":
            raise InputError(
                _NO_TURNTABLE if hardware.bench.positioner is None else "that needs the turntable"
            )
        if not self._loop.planner.has_gains:
            raise InputError("the array has no measured gains; calibrate first, or use `refine`, which does")
        angles = hardware.run(lambda: angles_of(keys, plan.certificate, hardware.bench))
        refiner = self._refiner(caller, plan, keys.source_distance_m)
        refiner = replace(refiner, where=replace(refiner.where, angles_deg=angles))
        hardware.run(lambda: refiner.where.directions(hardware.bench, refiner.calibration, plan.certificate))
        return refiner

    def _refiner(self, caller: Caller, plan: Plan, source_distance_m: float | None = None) -> Refiner:
        loop = self._loop
        planner = loop.planner
        assert planner.calibration is not None
        beam = replace(plan.certificate.beam(), probability=plan.request.probability)
        return Refiner(
            loop.hardware.bench,
            replace(planner.calibration, array=planner.nominal),
            planner.setup.uncertainty,
            replace(beam, sidelobe_db="best") if plan.request.sidelobe_db == "best" else beam,
            Range(
                source_deg=loop.source_deg(),
                source_distance_m=source_distance_m or planner.source_distance_m,
                echo_path_m=planner.setup.calibration.echo_path_m,
            ),
            progress_of(caller, loop.hardware),
            plan.request.mainlobe_deg is not None or any(cover.lobe_deg for cover in plan.request.cover),
        )

    def _refined(self, caller: Caller, keys: RefineKeys, plan: Plan) -> Refinement:
        loop = self._loop
        refiner = self._refiner(caller, plan)
        with loop.measurement(caller), loop.deployer.interruption():
            first = self._kept(loop.hardware.run(lambda: refiner.measured(plan.result.setting)))
            has_passed = True
            with contextlib.suppress(MeasurementError):  # one that is inconclusive refutes nothing
                has_passed = self._heeded(self._observation(first, plan), channels_hold=True)["passed"]
            tried, final = loop.hardware.run(lambda: refiner.rounds(first, keys.rounds))
            self._kept(final)
        new = self._plan_from(caller, final, plan)
        if has_passed and not loop.trust.doubts_of_model() and not _is_better(new, plan):
            level_db = new.certificate.peak_sidelobe_db
            note = f"the measurement certifies only {level_db:.1f} dB, so the beam stays as it was"
            return Refinement(plan, first, tried, final, [note])
        if new.certificate.met:
            return Refinement(new, first, tried, final, [])
        # These codes are no worse than the old ones, which are no longer certified to meet the mask either.
        new = replace(new, request=new.request.model_copy(update={"allow_unmet": True}))
        is_scanned = refiner.calibration.sector_deg is not None and not loop.trust.is_refuted(Part.ANTENNA)
        margins_db = [each.result.certificate.margin_db for each in (first, *tried)]
        last_win_db = margins_db[-1] - max(margins_db[:-1], default=-np.inf)
        note = why_unmet(new, last_win_db if len(tried) == keys.rounds else 0.0, is_scanned)
        return Refinement(new, first, tried, final, [note])

    def _kept(self, seen: Round) -> Round:
        """Its gains are the last that were read."""
        loop = self._loop
        loop.last_probe.keep(loop.planner, seen.gains, seen.field.readings)
        return seen

    def _plan_from(self, caller: Caller, seen: Round, old: Plan) -> Plan:
        loop = self._loop
        evidence = Evidence(seen.field, timestamp(), loop.trust.doubts_of_model())
        if not np.array_equal(seen.result.weights, old.result.weights):
            old = replace(
                old, result=replace(seen.result, convergence_db=old.result.convergence_db), nulls=()
            )
        return loop.planner.measured(old, evidence, is_new=True, progress=caller.progress)

    def _observation(self, seen: Round, plan: Plan) -> Observation:
        return Observation(seen.field.pattern(), plan, seen.field.source_distance_m)

    def _heeded(self, seen: Observation, channels_hold: bool = False) -> dict[str, Any]:
        planner = self._loop.planner
        found = seen.judged(planner)
        has_states = planner.calibration is not None and planner.calibration.states is not None
        self._loop.trust.measured(seen, found, has_states, channels_hold)
        return found

    def _recorded(self, caller: Caller, found: dict[str, Any], method: str, plan: Plan) -> dict[str, Any]:
        loop = self._loop
        detail = {"points": found.pop("points"), "beam": plan.certificate.to_dict()}
        found |= {"time": timestamp(), "operator": caller.operator, "method": method}
        found |= {"deployment_id": self._deployed().id, "step": self._deployed().step}
        found |= {"calibration_id": loop.planner.calibration_id}
        number = loop.store.add_measurement(found, detail)
        loop.events.emit("measured", id=number, passed=found["passed"], sidelobe_db=found["sidelobe_db"])
        return found | detail | {"id": number}


def _is_better(new: Plan, old: Plan) -> bool:
    """A fresh measurement always replaces an older one: keeping the better of two would flatter the beam."""
    own = new.certificate
    other = old.certificate
    if old.evidence is not None:
        return True
    if not other.met:
        return own.met or own.margin_db > other.margin_db
    return own.met and own.peak_sidelobe_db < other.peak_sidelobe_db and own.complete >= other.complete
