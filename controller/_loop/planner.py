"""Requests in, plans out, under one configuration and one calibration. It touches no hardware."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.calibration import (
    Calibration,
    Notch,
    Snapshot,
    as_probed,
    as_probed_since,
    beyond_certificate_db,
    beyond_measurement_db,
    measured_uncertainty,
    with_notches,
)
from beamctl.core import (
    Array,
    Beam,
    InputError,
    Progress,
    Result,
    Uncertainty,
    certify,
    no_progress,
    resteer,
    synthesise,
)

from .._schema.sections import Request
from .given import given_weights, hint_for
from .requests import merged
from .setup import Setup
from .values import Evidence, Plan

_RING_DEPTH = 0.6
"""Of its width. Half a circle has 0.5."""
_OTHER_BASIS = (
    "these codes were measured under another calibration or configuration; `refine` measures them again"
)


class Planner:
    """Never changes, so any thread may use it."""

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration | None = None,
        number: int | None = None,
        fault: str | None = None,
        others: Mapping[int, Calibration] | None = None,
    ) -> None:
        self.setup = setup
        self.calibration = calibration
        self.calibration_id = number
        self.fault = fault
        """Why neither a stored calibration nor the stated errors can be relied on, if that is so."""
        self.nominal = setup.array
        self.uncertainty = setup.uncertainty
        self.states = setup.states
        self.array = setup.array
        self.basis = setup.basis(number, list(others or ()))
        self.swept = calibration and calibration.beside(list((others or {}).values()))
        """The calibration, with what those at other frequencies say of the band."""
        self._last_band: tuple[tuple[float, float], tuple[Array, Uncertainty]] | None = None
        self.report: dict[str, Any] | None = None
        self.has_gains = calibration is not None and calibration.mixing is not None
        if calibration is not None:
            if self.has_gains and len(calibration.array) == len(setup.array):
                # A repaired element stays out until a calibration has measured it.
                self.nominal = replace(setup.array, failed=(*setup.array.failed, *calibration.array.failed))
            calibration.require_array(self.nominal, setup.name)
            self.array, self.uncertainty = calibration.apply(self.nominal, setup.uncertainty)
            self.states = calibration.device_states(setup.states)
            self.report = calibration.report() | {"id": number}

    def model(self, band_hz: tuple[float, float] | None) -> tuple[Array, Uncertainty]:
        """The array and its bounds, with what was measured across a band."""
        if band_hz is None or self.swept is None:
            return self.array, self.uncertainty
        last = self._last_band  # the steps along a path must all get the same model
        if last is None or last[0] != band_hz:
            last = self._last_band = band_hz, self.swept.apply(self.nominal, self.setup.uncertainty, band_hz)
        return last[1]

    @property
    def source_distance_m(self) -> float | None:
        """Where a slide left the source, or else as configured."""
        if self.calibration is not None and self.calibration.standing_echo is not None:
            return self.calibration.source_distance_m
        return self.setup.calibration.source_distance_m

    @property
    def reflection_db(self) -> float | None:
        """The room's echoes: as stated, or else as a slide measured them."""
        stated_db = self.setup.uncertainty.reflection_db
        return self.calibration.room_db if stated_db is None and self.calibration else stated_db

    def request(self, keys: Mapping[str, Any]) -> Request:
        """Keys over the configuration's `[beam]`."""
        return merged(self.setup.beam, keys)

    def plan(self, request: Request, deployed: Plan | None = None, progress: Progress = no_progress) -> Plan:
        """The answer to a request. C²-WORD starts from the deployed weights if they point the same way."""
        beam = request.beam()
        start = None
        hint = ""
        array, stated = self.model(beam.band_hz)

        def judge(asked: Request) -> Result:
            weights = given_weights(asked, self.nominal, self.array)
            return certify(array, beam, weights, stated, self.states, progress=progress)

        if not request.is_synthesised:
            if (result := judge(request)).certificate.margin_db < 0:
                hint = hint_for(request, result.certificate, lambda other: judge(other).certificate)
        else:
            if beam.method == "c2word" and deployed and deployed.calibration_id == self.calibration_id:
                same_way = np.array_equal(deployed.certificate.steer_deg, beam.steer_deg)
                is_pencil = deployed.certificate.shape == "pencil" and not deployed.certificate.cover
                start = deployed.result.weights if same_way and is_pencil else None
            result = synthesise(
                array,
                beam,
                stated,
                self.states,
                start=start,
                allow_unmet=request.allow_unmet,
                progress=progress,
            )
        return replace(self.with_result(request, result), hint=hint)

    def step(self, request: Request, deployed: Plan, progress: Progress = no_progress) -> Plan:
        """The same for a request that only re-points the deployed beam. It may give up a little gain."""
        if not request.is_synthesised or request.allow_unmet or request.method == "c2word":
            return self.plan(request, deployed, progress)
        beam = request.beam()
        array, stated = self.model(beam.band_hz)
        result, template = resteer(array, beam, stated, self.states, deployed.template, progress=progress)
        return replace(self.with_result(request, result), template=template)

    def _back_lobe_notes(self, request: Request) -> tuple[str, ...]:
        """A ring hears as well behind as in front, which the default sector leaves out."""
        across, _, deep = np.ptp(self.array.positions, axis=0)
        is_front_only = request.sector_deg == Beam.sector_deg and abs(np.ravel(request.steer_deg)[0]) <= 90
        if not (is_front_only and deep > _RING_DEPTH * across):
            return ()
        return (
            "the mask holds from -90° to 90° only; for the back lobes too, give sector_deg = [-180, 180]",
        )

    def with_result(self, request: Request, result: Result, nulls: tuple[Notch, ...] = ()) -> Plan:
        """For one that was proven on this planner's model."""
        return Plan(
            request,
            result,
            self.calibration_id,
            self.basis,
            nulls=nulls,
            notes=self._back_lobe_notes(request),
        )

    def notched(self, plan: Plan, old: Plan, progress: Progress = no_progress) -> Plan:
        """A new plan with the notches of the one that it is made from, as far as they fit."""
        wanted = old.nulls + old.idle_nulls
        if not (wanted and plan.certificate.met):
            return plan
        array, stated = self.model(plan.certificate.band_hz)
        result, nulls = with_notches(
            array, plan.beam_to_keep(), plan.result, wanted, stated, self.states, progress=progress
        )
        idle = tuple(each for each in wanted if Notch(each.angle_deg) not in nulls)
        notes = (
            f"there is no notch at {each.angle_deg}° for now, since it is too near the beam" for each in idle
        )
        return replace(plan, result=result, nulls=nulls, idle_nulls=idle, notes=(*plan.notes, *notes))

    def has_proven(self, plan: Plan) -> bool:
        """Whether a plan's certificate is today's."""
        return plan.basis == self.basis and plan.unproven is None

    def model_of(self, plan: Plan) -> tuple[Array, Uncertainty]:
        """The array and the bounds behind a proven plan's certificate."""
        if plan.evidence is not None and plan.evidence.uncertainty is not None:
            return self.array, plan.evidence.uncertainty
        return self.model(plan.certificate.band_hz)

    def recertify(self, plan: Plan, progress: Progress = no_progress) -> Plan:
        """The same codes, proven on today's basis by today's prover.

        A measurement holds on its own basis alone.
        """
        if self.has_proven(plan):
            return plan
        if plan.evidence is None:
            return self.predicted(plan, progress)
        if plan.basis == self.basis:
            return self.measured(plan, plan.evidence, progress=progress)
        return replace(self.predicted(plan, progress), notes=(_OTHER_BASIS,))

    def predicted(self, plan: Plan, progress: Progress = no_progress) -> Plan:
        """The same codes, proven on the calibration and not on any measurement of them."""
        result = self._proven(plan, plan.beam_to_prove(), self.model(plan.certificate.band_hz), progress)
        # A depth speaks of the moment at which it was measured.
        return self.with_result(plan.request, result, tuple(Notch(each.angle_deg) for each in plan.nulls))

    def measured(
        self, plan: Plan, evidence: Evidence, is_new: bool = False, progress: Progress = no_progress
    ) -> Plan:
        """The same codes, proven on their measurement.

        A new one also gives a request for "best" its level.
        """
        beam = plan.beam_to_prove()
        if is_new and plan.request.sidelobe_db == "best":
            beam = replace(beam, sidelobe_db="best")
        bounds = self.bounds_from(evidence, plan, progress)
        result = self._proven(plan, beam, (self.array, bounds), progress)
        if result.certificate.mainlobe_deg != plan.certificate.mainlobe_deg:
            # The bounds allow for a shift at the main lobe's edge, so they follow it.
            bounds = self.bounds_from(evidence, replace(plan, result=result), progress)
            beam = replace(beam, mainlobe_deg=result.certificate.mainlobe_deg, cover=result.certificate.cover)
            result = certify(self.array, beam, result.setting, bounds, self.states, progress=progress)
        return Plan(
            plan.request,
            result,
            self.calibration_id,
            self.basis,
            evidence=replace(evidence, uncertainty=bounds),
            nulls=plan.nulls,
        )

    def bounds_from(self, evidence: Evidence, plan: Plan, progress: Progress = no_progress) -> Uncertainty:
        """Those that a measurement gives for a plan's mask."""
        if self.calibration is None:
            raise InputError("a measured certificate needs the calibration under which it was measured")
        beam = replace(plan.certificate.beam(), probability=plan.request.probability)
        calibration = replace(self.calibration, array=self.nominal)
        return measured_uncertainty(evidence.field, calibration, self.setup.uncertainty, beam, progress)

    def _proven(self, plan: Plan, beam: Beam, model: tuple[Array, Uncertainty], progress: Progress) -> Result:
        array, stated = model
        result = certify(array, beam, plan.result.setting, stated, self.states, progress=progress)
        # Only a main lobe that the operator gave may hide a second lobe.
        hides_a_lobe = result.certificate.hidden_lobe_db is not None
        if plan.request.mainlobe_deg is None and (hides_a_lobe or not result.certificate.met):
            # One that we chose hugs the old pattern, so a small change would break it.
            free = replace(beam, mainlobe_deg=None, cover=plan.request.beam().cover)
            own = certify(array, free, plan.result.setting, stated, self.states, progress=progress)
            if hides_a_lobe or own.certificate.met or plan.basis != self.basis:
                result = own
        return replace(result, convergence_db=plan.result.convergence_db)

    def probed_level_db(self, plan: Plan, probed: Snapshot) -> float | None:
        """A beam's highest sidelobe with the gains that a probe found, and no other error."""
        if self.calibration is None or plan.unproven:
            return None
        array, stated = self.model_of(plan)
        if plan.evidence is None:
            array = as_probed(self.calibration, probed, array)
            stated = Uncertainty()
        else:
            stated = as_probed_since(self.calibration, probed, plan.evidence.field, stated)
        return certify(
            array, plan.certificate.beam(), plan.result.weights, stated
        ).certificate.modelled_sidelobe_db

    def objection(self, plan: Plan, probed: Snapshot, readings: int) -> str | None:
        """A probe within its bound still speaks against a beam with a probability, or a measured one."""
        if self.calibration is None or not self.has_proven(plan):
            return None
        array, stated = self.model_of(plan)
        if plan.evidence is None:
            excess_db = beyond_certificate_db(self.calibration, probed, plan.result, array, stated)
            cause = "the array's errors have lined up"
        else:
            field = plan.evidence.field
            excess_db = beyond_measurement_db(
                self.calibration, probed, readings, field, plan.result, array, stated
            )
            cause = "the gains have changed since this beam was measured"
        return (
            f"{cause}, and put the pattern {excess_db:.1f} dB beyond its certificate"
            if excess_db > 0
            else None
        )
