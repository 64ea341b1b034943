"""Whether a certificate leaves any kind of error without a bound, and what to do about it."""

from .._model.response import Model
from .._request.states import States

_SCAN = "calibrate from a scan of many angles, with a steady source"
_STATED_AFTERWARDS = {
    "reflections": "reflection_db",
    "isolation": "isolation_db",
    "state gain": "state_gain_db",
    "state phase": "state_phase_deg",
}
"""The keys of `[uncertainty]` that need no new calibration."""
_STATED_ON_PAPER = {
    "gain": "gain_db",
    "phase": "phase_deg",
    "position": "position_wavelengths",
    "coupling": "coupling_db",
    "pattern": "pattern_error_db",
}
"""Those that complete a design which has no calibration."""
_LEFT_OUT = ("coupling", "elevation", "range", "reflections", "isolation")


def unbounded_kinds(model: Model, states: States | None = None) -> list[str]:
    """Of gain, phase, position, coupling, pattern, elevation, range, and those that are stated afterwards."""
    stated = model.uncertainty
    residual = model.uncertainty.residual
    left_out = [kind for kind in _LEFT_OUT if kind in residual.unbounded]
    if residual.departure is not None:
        return left_out
    # Each element's own pattern holds its position and its coupling, so a bound on it bounds them too.
    embedded = stated.pattern_error_db if model.array.pattern.count > 1 else None
    bounds = {
        "gain": stated.gain or (stated.gain_db if stated.gain_rms_db is None else stated.gain_rms_db),
        "phase": stated.phase_deg if stated.phase_rms_deg is None else stated.phase_rms_deg,
        "position": embedded if stated.position_wavelengths is None else 0,
        "coupling": embedded if stated.coupling_db is None else 0,
        "pattern": stated.pattern_error_db,
    }
    # Until a calibration replaces them, the bounds on gain and phase hold the states' errors too.
    if "gain" in residual.measured and states is not None and not states.measured:
        bounds |= {"state gain": stated.state_gain_db, "state phase": stated.state_phase_deg}
    measured = residual.measured | ({"phase"} if "gain" in residual.measured else set())
    return [kind for kind, bound in bounds.items() if bound is None and kind not in measured] + left_out


def completing_step(model: Model, states: States | None) -> str | None:
    """The one step that would bound every kind of error; None if all are bounded."""
    if not (kinds := set(unbounded_kinds(model, states))):
        return None
    is_measured = model.uncertainty.residual.departure is not None
    if not (is_measured or "gain" in model.uncertainty.residual.measured or kinds - set(_STATED_ON_PAPER)):
        stated = ", ".join(key for kind, key in _STATED_ON_PAPER.items() if kind in kinds)
        return f"state {stated} under [uncertainty], or calibrate" + (
            " from a scan" if kinds - {"gain", "phase"} else ""
        )
    keys = ["source_distance_m under [calibration]"] if "range" in kinds else []
    if later := [key for kind, key in _STATED_AFTERWARDS.items() if kind in kinds]:
        keys.append(f"{', '.join(later)} under [uncertainty]")
    kinds -= set(_STATED_AFTERWARDS)
    steps = [f"state {' and '.join(keys)}"] if keys else []
    if is_measured:
        steps.append("refine again")
    elif kinds == {"range"}:
        steps.append("calibrate again")
    elif kinds - {"gain", "phase", "range"}:
        steps.append(_SCAN + (", over both azimuth and elevation" if model.array.is_planar else ""))
    elif kinds:
        steps.append("calibrate")
    return ", and ".join(steps)
