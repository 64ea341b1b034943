"""Requests in, plans out, under one configuration and one calibration. It touches no hardware."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.calibration import Calibration, Snapshot, as_probed, beyond_certificate_db
from beamctl.core import (
    Array,
    Progress,
    Result,
    Uncertainty,
    certify,
    no_progress,
    synthesise,
)

from .._schema.sections import Request
from .given import given_weights, hint_for
from .requests import merged
from .setup import Setup
from .values import Plan


class Planner:
    """Never changes, so any thread may use it."""

    def __init__(
        self,
        setup: Setup,
        calibration: Calibration | None = None,
        number: int | None = None,
        set_aside: str | None = None,
        others: Mapping[int, Calibration] | None = None,
    ) -> None:
        self.setup = setup
        self.calibration = calibration
        self.calibration_id = number
        self.set_aside = set_aside
        """Why neither a stored calibration nor the stated errors can be relied on, if that is so."""
        self.nominal = setup.array
        self.uncertainty = setup.uncertainty
        self.states = setup.states
        self.array = setup.array
        self.basis = setup.basis(number, list(others or ()))
        self.swept = calibration and calibration.beside(list((others or {}).values()))
        """The calibration, with what those at other frequencies say of the band."""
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
        return self.swept.apply(self.nominal, self.setup.uncertainty, band_hz)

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
        return Plan(request, result, self.calibration_id, self.basis, hint=hint)

    def has_proven(self, plan: Plan) -> bool:
        """Whether a plan's certificate is today's."""
        return plan.basis == self.basis and plan.unproven is None

    def recertify(self, plan: Plan, progress: Progress = no_progress) -> Plan:
        """The same codes, proven on today's basis by today's prover."""
        if self.has_proven(plan):
            return plan
        beam = plan.beam_to_prove()
        beams = [beam]
        array, stated = self.model(beam.band_hz)
        if plan.request.mainlobe_deg is None:
            # A main lobe that we chose hugs the old pattern, so a small change would break it.
            beams.append(replace(beam, mainlobe_deg=None, cover=plan.request.beam().cover))
        for each in beams:
            result = certify(array, each, plan.result.setting, stated, self.states, progress=progress)
            # Only a main lobe that the operator gave may hide a second lobe.
            if result.certificate.met and result.certificate.hidden_lobe_db is None:
                break
        result = replace(result, convergence_db=plan.result.convergence_db)
        return Plan(plan.request, result, self.calibration_id, self.basis)

    def probed_level_db(self, plan: Plan, probed: Snapshot) -> float | None:
        """A beam's highest sidelobe with the gains that a probe found, and no other error."""
        if self.calibration is None or plan.unproven:
            return None
        array = as_probed(self.calibration, probed, self.model(plan.certificate.band_hz)[0])
        return certify(array, plan.certificate.beam(), plan.result.weights).certificate.peak_sidelobe_db

    def objection(self, plan: Plan, probed: Snapshot) -> str | None:
        """A beam with a probability counts on errors not lining up. Say so if a probe shows that they do."""
        if self.calibration is None or plan.basis != self.basis:
            return None
        excess_db = beyond_certificate_db(
            self.calibration, probed, plan.result, *self.model(plan.certificate.band_hz)
        )
        words = (
            f"the array's errors have lined up, and put the pattern {excess_db:.1f} dB beyond its certificate"
        )
        return words if excess_db > 0 else None
