"""What an engineer wants to know of a calibration."""

from typing import Any

import numpy as np

from beamctl.core import to_db

from .record import Record


def report_of(calibration: Record) -> dict[str, Any]:
    """Plain values. A δ that was not measured is None."""
    model = calibration.model()
    shaped = calibration.sector_deg is not None
    gains = calibration.gains
    live = model.live
    report: dict[str, Any] = {
        "method": calibration.method,
        "created": calibration.created,
        "name": calibration.name,
        "elements": len(gains),
        "frequency_hz": model.frequency_hz,
        "temperature_c": calibration.temperature_c,
        "confidence": calibration.confidence,
        "delta1": None,
        "delta2": None,
        "delta3": None,
        "epsilon": None,
        "residual_percent": None,
        "gain_db": None,
        "phase_deg": None,
        "position_offsets_wavelengths": None,
        "worst_coupling_db": None,
        "dead": sorted(calibration.dead),
        "pointing_deg": calibration.pointing_deg,
        "sector_deg": calibration.sector_deg,
        "measured_states": calibration.states is not None,
        "element_pattern": "configured",
        "source_distance_m": calibration.source_distance_m,
        "conducted": calibration.conducted,
        "level_db": float(to_db(calibration.level)),
        "reflection_db": calibration.room_db,
        "echo_leak_db": float(
            to_db(calibration.echo_leak if calibration.has_own_gains else calibration.scan_echo_leak)
        ),
    }
    coupling: Any = (
        None
        if calibration.coupling is None
        else np.nan_to_num(calibration.coupling) * ~np.eye(len(gains), dtype=bool)
    )
    if calibration.mixing is not None:
        report["delta1"] = float(np.abs(gains[live] - 1).max())
        report["epsilon"] = calibration.radius * float(
            np.median(calibration.profile[1]) if calibration.profile else 1
        )
        report["residual_percent"] = 100 * report["epsilon"] / float(live.sum()) ** 0.5
        report["gain_db"] = to_db(gains).round(4).tolist()
        report["phase_deg"] = np.degrees(np.angle(gains)).round(3).tolist()
    if shaped and calibration.mixing is not None:
        offsets = (
            np.zeros((len(gains), 3))
            if calibration.offsets_wavelengths is None
            else calibration.offsets_wavelengths
        )
        report["position_offsets_wavelengths"] = offsets.round(6).tolist()
        report["delta2"] = float(2 * np.sin(np.pi * min(np.linalg.norm(offsets, axis=1).max(), 0.5)))
        shape = calibration.relative_coupling
        identity = np.eye(len(gains))
        coupling = ((identity if shape is None else shape) - identity)[np.ix_(live, live)]
    if coupling is not None:
        report["delta3"] = float(np.linalg.norm(coupling, 2))
        report["worst_coupling_db"] = (
            float(to_db(np.abs(coupling).max())) if report["delta3"] > 1e-12 else None
        )
    known = {
        "gain and phase": calibration.mixing is not None,
        "positions": shaped,
        "coupling": coupling is not None,
        "element pattern": calibration.pattern_measured,
    }
    report["not_measured"] = [name for name, measured in known.items() if not measured]
    return report | calibration.findings | {"notes": [*calibration.assumes, *calibration.notes]}
