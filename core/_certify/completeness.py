"""Whether a certificate leaves any kind of error without a bound, and what to do about it."""

from .._model.response import Model

_SCAN = "calibrate from a scan of many angles, with a steady source"
_ROOM = {"range": "source_distance_m under [calibration]", "reflections": "reflection_db under [uncertainty]"}


def unbounded_kinds(model: Model) -> list[str]:
    """Of gain, phase, position, coupling, pattern, range and reflections."""
    stated = model.uncertainty
    residual = model.uncertainty.residual
    # Each element's own pattern holds its position and its coupling, so a bound on it bounds them too.
    embedded = stated.pattern_error_db if model.array.pattern.count > 1 else None
    bounds = {
        "gain": stated.gain or (stated.gain_db if stated.gain_rms_db is None else stated.gain_rms_db),
        "phase": stated.phase_deg if stated.phase_rms_deg is None else stated.phase_rms_deg,
        "position": embedded if stated.position_wavelengths is None else 0,
        "coupling": embedded if stated.coupling_db is None else 0,
        "pattern": stated.pattern_error_db,
    }
    measured = residual.measured | ({"phase"} if "gain" in residual.measured else set())
    return [kind for kind, bound in bounds.items() if bound is None and kind not in measured] + [
        kind for kind in ("coupling", "elevation", *_ROOM) if kind in residual.unbounded
    ]


def completing_step(model: Model) -> str | None:
    """The one step that would bound every kind of error; None if all are bounded."""
    kinds = set(unbounded_kinds(model))
    residual = model.uncertainty.residual
    if not kinds:
        return None
    if kinds == {"reflections"}:
        return f"state {_ROOM['reflections']}"
    # With no calibration yet, the room is still to be described.
    room = [keys for kind, keys in _ROOM.items() if kind in kinds or "gain" not in residual.measured]
    room = [keys for keys in room if keys != _ROOM["reflections"] or model.uncertainty.reflection_db is None]
    if kinds <= set(_ROOM):
        step = "calibrate again"
    elif kinds <= {"gain", "phase"}:
        step = "calibrate"
    else:
        step = _SCAN + (", over both azimuth and elevation" if model.array.is_planar else "")
    return f"state {' and '.join(room)}, and {step}" if room else step
