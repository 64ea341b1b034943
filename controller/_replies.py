"""The loop's values as the dictionaries that `Controller` returns and the daemon sends."""

import json
import time
from dataclasses import asdict, replace
from typing import Any

from beamctl.calibration import Heard
from beamctl.core import InfeasibleError, InputError, no_progress
from beamctl.drivers import Adar1000

from ._client.wire import Plain
from ._handover import model_of
from ._loop.caller import Caller
from ._loop.loop import CALIBRATION_SUMMARY, Loop
from ._loop.monitor import Monitor
from ._loop.planner import Planner
from ._loop.refinement import Refinement
from ._loop.values import Condition, Plan, Renewal, State
from ._sampling import sampled

_NOT_VALID = {
    Condition.IDLE: "nothing is deployed",
    Condition.UNCONFIRMED: "nothing confirms the write, so the beam may not be on the array",
    Condition.WRITING: "a beam is being written",
    Condition.MEASURING: "the beam is interrupted for a measurement",
    Condition.UNKNOWN: "it is not known what the array holds",
    Condition.LENT: "the array is lent",
    Condition.STALE: "the certificate is stale",
    Condition.UNMET: "the codes do not meet their mask",
}


def judged(result: Plain, state: State) -> Plain:
    """A result or a deployment, of any age, with what `state` says of its certificate."""
    stale_reason = state.stale_reason
    if state.deployment is not None and state.deployment.is_numbered(result.get("id"), result.get("step")):
        result = result | state.deployment.to_dict() | {"notes": result["notes"]}
        why = _NOT_VALID.get(state.condition)
        details = {Condition.STALE: stale_reason, Condition.UNKNOWN: state.fault, Condition.LENT: state.fault}
        details[Condition.UNCONFIRMED] = state.unconfirmed_reason
        if detail := details.get(state.condition):
            why = f"{why}: {detail}"
    else:
        why = "another beam has replaced it" if "id" in result else "it is not deployed"
        outdated = (
            None if result["basis"] == state.basis else "the calibration or the configuration has changed"
        )
        stale_reason = state.objection or outdated
    marks = {
        "valid": why is None,
        "invalid_reason": why,
        "stale": stale_reason is not None,
        "stale_reason": stale_reason,
    }
    return result | {"certificate": result["certificate"] | marks}


def rejudged(result: Any, state: State) -> Any:
    """The result of any command, in which a certificate is valid only if it still is."""
    if "certificate" in result:
        return judged(result, state)
    return (
        result | {"deployment": judged(result["deployment"], state)} if result.get("deployment") else result
    )


def deployment_of(state: State) -> Plain | None:
    """The deployment that belongs on the array."""
    return None if state.deployment is None else judged(state.deployment.to_dict(), state)


def status(loop: Loop) -> Plain:
    """The state, and the deployment with its certificate."""
    state = loop.state()
    report = loop.planner.report
    setup = loop.setup
    notes = list(loop.notes)
    stepped_at = loop.deployer.stepped_at
    if (found_at := loop.deployer.foreign_write) is not None:
        notes.append(
            f"another program's codes were on the array at {found_at[:19]} UTC, and were overwritten; "
            "`beamctl lend` leaves the array to it"
        )
    if state.unconfirmed_reason and state.condition != Condition.UNCONFIRMED:
        notes.append(f"the weights are not confirmed: {state.unconfirmed_reason}")
    following = loop.following
    if following and following.problem:
        notes.append(f"the interferer is not being followed: {following.problem}")
    return {
        "state": state.condition.value,
        "deployment": deployment_of(state),
        "stale_reason": state.stale_reason,
        "fault": state.fault,
        "calibration": report and {key: report[key] for key in ("id", *CALIBRATION_SUMMARY)},
        "verified_age_s": report and loop.trust.age_s(),
        "interrupted_s": loop.deployer.interrupted_s,
        "notes": notes,
        "frequency_hz": setup.array.frequency_hz,
        "calibrated_hz": loop.calibrated_hz,
        "name": setup.name,
        "driver": setup.driver,
        "elements": len(setup.array),
        "planar": setup.array.is_planar,
        "line": setup.array.is_line,
        "flat": setup.array.is_flat,
        "echo_path_m": setup.calibration.echo_path_m,
        "track_age_s": None if stepped_at is None else time.monotonic() - stepped_at,
        "nulling_s": following and following.interval_s,
    }


def drift(loop: Loop, monitor: Monitor) -> Plain:
    """The monitor's rounds, what the probes have seen, and the allowance in use."""
    calibration = loop.planner.calibration
    return loop.drift.summary() | {
        "allowed_percent": 100 * calibration.drift if calibration and calibration.drift else None,
        "samples": [asdict(seen) for seen in list(monitor.rounds)],
    }


def history(loop: Loop, limit: int) -> Plain:
    """The last deployments, calibrations and measured patterns, newest first."""
    deployments, calibrations = loop.store.history(limit)
    if current := loop.deployer.current:  # a track's record lags its steps
        deployments = [current if each.id == current.id and current.step else each for each in deployments]
    kept = ("id", "time", "operator", "reason", "outcome", "calibration_id", "name", "previous", "step")
    levels: tuple[str, ...] = (
        "steer_deg",
        "sidelobe_db",
        "regions",
        "met",
        "margin_db",
        "peak_sidelobe_db",
        "complete",
    )
    levels += ("shape", "plane", "cover", "measured")
    rows = [
        {key: row[key] for key in kept} | {key: row["certificate"][key] for key in levels}
        for row in (deployment.to_dict() for deployment in deployments)
    ]
    return {"deployments": rows, "calibrations": calibrations, "measurements": loop.store.measurements(limit)}


def table(loop: Loop, caller: Caller, codes: bool = False) -> Plain:
    """The named beams. One that is not `current` will be made again when it is deployed."""
    planner = loop.planner
    shown = (
        "steer_deg",
        "sidelobe_db",
        "met",
        "margin_db",
        "wng_db",
        "complete",
        "peak_sidelobe_db",
        "probability",
        "worst_case_sidelobe_db",
        "measured",
        "confidence",
    )
    rows = [
        {"name": name, "current": planner.has_proven(plan)}
        | {key: getattr(plan.certificate, key) for key in (*shown, "shape", "plane")}
        | {"cover": [asdict(cover) for cover in plan.certificate.cover]}
        | {key: plan.to_dict()[key] for key in ("codes", "weights") if codes}
        | (registers(planner, plan) if codes else {})
        for name, plan in loop.table.listed(planner, caller).items()
    ]
    return {"beams": rows, "stale_reason": loop.state().objection}


def unless_unmet(found: Plain, unmet: dict[str, Plan], is_set: bool) -> Plain:
    """The table, or else a refusal that carries it, and the best that was found for the first unmet beam."""
    reasons = {}
    for name, plan in unmet.items():
        try:
            plan.require_met(f"beam {name!r}")
        except InfeasibleError as error:
            reasons[name] = str(error)
    found = found | {"unmet": reasons}
    for name, reason in reasons.items():
        if is_set:
            reason = f"{len(reasons)} of the beams cannot be met, and any others are kept; {name}: {reason}"
        raise InfeasibleError(reason, unmet[name].to_dict() | (found if is_set else {}))
    return found


def beam_file(loop: Loop) -> Plain:
    """The deployed beam with all that its proof needs, and its last measurement."""
    planner = loop.planner
    state = loop.state()
    if state.deployment is None or not planner.has_proven(state.deployment.plan):
        raise InputError("there is no certified beam to draw or export; deploy one first")
    return (
        state.deployment.plan.record()
        | judged(state.deployment.to_dict(), state)
        | model_of(planner, state.deployment.plan)
        | registers(planner, state.deployment.plan)
        | {"measurement": _measurement_of(loop, state)}
    )


def registers(planner: Planner, plan: Plan) -> Plain:
    """What the device's registers are set to. With measured states, that is not what the codes realise."""
    codes = plan.result.codes
    states = planner.setup.states
    if codes is None or states is None:
        return {"registers": None}
    found: Plain = {"phase_deg": [360 * code / states.phase.shape[1] for code in codes.phase]}
    if planner.setup.driver in {"phaser", "adar1000"}:
        found |= Adar1000.registers(codes)
    return {"registers": found}


def view(loop: Loop) -> Plain:
    """All that a picture of the array needs."""
    planner = loop.planner
    state = loop.state()
    plan = state.deployment.plan if state.deployment else None
    return {
        "deployment": deployment_of(state),
        "pattern": pattern(planner, plan) if plan and planner.has_proven(plan) else None,
        "measurement": _measurement_of(loop, state),
        "calibration": planner.report,
        "failed": list(loop.setup.array.failed),
        "positions_wavelengths": loop.setup.array.positions.round(4).tolist(),
        "defaults": loop.setup.beam.model_dump(mode="json"),
    }


def _measurement_of(loop: Loop, state: State) -> Plain | None:
    """The last one, if it is of the beam that is deployed."""
    for last in loop.store.measurements(1):
        if state.deployment and state.deployment.is_numbered(last["deployment_id"], last.get("step")):
            return loop.store.measurement(last["id"])
    return None


def renewed(loop: Loop, renewal: Renewal) -> Plain:
    """What follows a change of the calibration."""
    return asdict(renewal) | {"calibration": loop.planner.report, "deployment": deployment_of(loop.state())}


def refined(loop: Loop, found: Refinement) -> Plain:
    """The deployment, with its rounds and its last measurement."""
    state = loop.state()
    deployment = deployment_of(state)
    assert deployment is not None
    extra = {"notes": deployment["notes"] + found.notes, "measurement": _measurement_of(loop, state)}
    return deployment | found.to_dict() | extra


def heard(found: Heard) -> Plain:
    """With lists for its tuples, as on the wire."""
    return dict(json.loads(json.dumps(asdict(found))))


def nulled(loop: Loop, readings: int, notes: list[str]) -> Plain:
    """The deployment, with what it took."""
    deployment = deployment_of(loop.state())
    assert deployment is not None
    return deployment | {"notes": deployment["notes"] + notes, "readings": readings}


def refined_table(loop: Loop, caller: Caller, found: dict[str, Refinement], notes: list[str]) -> Plain:
    """The table, with the rounds of each beam that was refined."""
    rounds = {name: each.to_dict(points=False) | {"notes": each.notes} for name, each in found.items()}
    beams = table(loop, replace(caller, progress=no_progress))["beams"]
    rows = [row | rounds.get(row["name"], {}) for row in beams]
    return {"beams": rows, "notes": notes, "deployment": deployment_of(loop.state())}


def pattern(planner: Planner, plan: Plan) -> Plain:
    """A plan's sampled pattern. A planar array gives rows of azimuths, one for each elevation."""
    return sampled(plan.result, *planner.model_of(plan))
