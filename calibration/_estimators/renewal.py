"""New gains on top of an earlier scan: the antenna is characterised once, and its channels often."""

from dataclasses import replace

import numpy as np

from beamctl.core import Complexes, FrequencyMatch, InputError, same_frequency

from .._record.calibration import Calibration
from .._record.fit import Fit, PatternModel
from .._record.parts import AntennaPart, StatePart
from .._record.record import with_part
from .._record.source import arriving

UNMOVED = "the gains have not moved since the scan"
_SCAN_FIGURES = ("delta2", "delta3", "worst_coupling_db", "position_offsets_wavelengths")


def keeping(base: Calibration, previous: Calibration | None) -> Calibration:
    """A new record, with all that new gains do not replace. Nothing is kept from another frequency."""
    if previous is None or not same_frequency(
        base.model().frequency_hz or 1, previous.model().frequency_hz or 1, FrequencyMatch.SOURCE
    ):
        return base
    base = replace(
        with_part(base, StatePart, previous),
        coupling=previous.coupling,
        band=previous.band,
        room_db=previous.room_db,
    )
    if previous.sector_deg is None:
        return base
    scan_hz = previous.scan_frequency_hz or previous.model().frequency_hz
    kept = replace(
        with_part(base, AntennaPart, previous),
        mixing=previous.mixing,
        scan_frequency_hz=scan_hz,
        angle_error_deg=max(base.angle_error_deg, previous.angle_error_deg),
        fit=Fit(
            element_pattern=previous.fit.element_pattern,
            scan_confidence=previous.fit.scan_confidence or previous.confidence,
        ),
        assumes=scan_assumptions(previous),
        findings={name: value for name, value in previous.findings.items() if name in _SCAN_FIGURES},
    )
    if scan_holds_at(kept, kept.model().frequency_hz):
        return kept
    note = f"the earlier scan was made at {scan_hz:g} Hz, too far from this frequency, and is not kept"
    return replace(base, notes=(*base.notes, note))


def scan_assumptions(previous: Calibration) -> tuple[str, ...]:
    """Less that of gains which confirmed the scan."""
    return tuple(words for words in previous.assumes if not words.startswith(UNMOVED))


def scan_holds_at(calibration: Calibration, frequency_hz: float | None) -> bool:
    """An element's own pattern holds the echoes of distant parts, whose phases turn fast with frequency."""
    if not frequency_hz or not calibration.scan_frequency_hz:
        return True
    is_own = calibration.fit.element_pattern == PatternModel.EMBEDDED
    match = FrequencyMatch.CALIBRATION if is_own else FrequencyMatch.SOURCE
    return same_frequency(frequency_hz, calibration.scan_frequency_hz, match)


def is_within(calibration: Calibration, angle_deg: float, elevation_deg: float = 0.0) -> bool:
    """Whether it speaks for a direction."""
    angles = angle_deg if abs(angle_deg) <= 180 else (angle_deg + 180) % 360 - 180, elevation_deg
    spans = np.reshape(calibration.sector_deg or (), (-1, 2))
    return all(low - 1e-6 <= angle <= high + 1e-6 for angle, (low, high) in zip(angles, spans, strict=False))


def at_unit_gain(base: Calibration, angle_deg: float, elevation_deg: float = 0.0) -> Complexes:
    """What the elements would put out for the source, were every gain 1."""
    if base.conducted and base.sector_deg is not None:
        raise InputError("gains through cables cannot be laid on a scan, which did not pass through them")
    if not is_within(base, angle_deg, elevation_deg):
        raise InputError(f"the source must be within the measured sector, {base.sector_deg} degrees")
    return np.asarray(arriving(base, angle_deg, elevation_deg) / base.gains)


def with_gains(base: Calibration, gains: Complexes) -> Calibration:
    """In place of its own."""
    shape = base.relative_coupling
    return replace(base, mixing=gains if shape is None else gains[:, None] * shape)
