"""The calibration file: versioned JSON."""

import base64
import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.core import (
    Array,
    Complexes,
    ElementPattern,
    InputError,
    Reals,
    SampledPattern,
    States,
    Uncertainty,
    from_pairs,
    require_range,
    to_pairs,
)

from .._measurements import Band
from .._text import read_text, write_atomically
from .calibration import Calibration
from .fit import PatternModel
from .source import arriving

FORMAT = "beamctl-calibration"
VERSION = 2
_ADDED_IN_2 = {
    "pattern": None,
    "near_pattern": None,
    "pattern_measured": False,
    "source_distance_m": None,
    "scan_distance_m": None,
    "scan_frequency_hz": None,
    "conducted": False,
}
"""With what a file of version 1 means by leaving each out."""


def _unwritten(method: str) -> dict[str, Any]:
    """The keys that are written only if they differ from these. Data from files may hold leakage."""
    return {
        "angle_error_deg": 0.0,
        "drift": 0.0,
        "channel_deviation": 0.0,
        "confirms_scan": False,
        "paired": False,
        "echo_path_m": None,
        "echo_leak": 1.0,
        "scan_echo_leak": 1.0,
        "room_db": None,
        "one_at_a_time": method == "gains",
        "scan_one_at_a_time": method in ("gains", "angles"),
    }


def _optional(convert: Callable[[Any], Any], value: Any) -> Any:
    return None if value is None else convert(value)


def _span(rows: Reals) -> Any:
    return tuple(rows[0].tolist() if len(rows) == 1 else map(tuple, rows.tolist()))


def _listed(values: Any) -> Any:
    return np.asarray(values).tolist()


def _encode_numbers(values: Complexes) -> str:
    return base64.b64encode(values.astype("<c8").tobytes()).decode()


def _decode_numbers(text: str) -> Complexes:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype="<c8")


def _decode_band(content: dict[str, Any] | None, count: int) -> Band | None:
    if content is None:
        return None
    frequencies = np.array(content["frequency_hz"], dtype=float)
    logs = _decode_numbers(content["log_gains"]).reshape(len(frequencies), count).astype(complex)
    if len(frequencies) < 2 or not ((np.diff(frequencies) > 0).all() and (np.abs(logs) < 1e4).all()):
        raise ValueError("band must have rising frequencies and finite gains")
    return frequencies, logs


def _encode_samples(pattern: SampledPattern) -> dict[str, Any]:
    return {
        "azimuth_deg": _listed(pattern.azimuth_deg),
        "elevation_deg": _listed(pattern.elevation_deg),
        "samples": _encode_numbers(pattern.samples),
    }


def _decode_samples(content: dict[str, Any]) -> SampledPattern:
    azimuths = content["azimuth_deg"]
    elevations = content["elevation_deg"]
    samples = _decode_numbers(content["samples"])
    return SampledPattern.of(azimuths, elevations, samples.reshape(len(azimuths), len(elevations), -1))


def _decode_pattern(content: Any) -> ElementPattern:
    if isinstance(content, dict):
        return _decode_samples(content)
    return ElementPattern.named(content) if isinstance(content, str) else ElementPattern.measured(*content)


def _encode_states(states: States) -> dict[str, Any]:
    return {
        "phase": to_pairs(states.phase),
        "gain": to_pairs(states.gain),
        "first_gain_code": states.first_gain_code,
        "can_switch_off": states.can_switch_off,
    }


def _decode_states(table: dict[str, Any] | None, measured: bool) -> States | None:
    if not table:
        return None
    phase = from_pairs(table["phase"])
    gain = from_pairs(table["gain"])
    return States(phase, gain, int(table["first_gain_code"]), bool(table["can_switch_off"]), measured)


def _flag(content: dict[str, Any], name: str) -> bool:
    if not isinstance(content[name], bool):
        raise ValueError(f"{name} must be true or false")
    return bool(content[name])


def _flag_or_none(content: dict[str, Any], name: str) -> bool | None:
    return None if content[name] is None else _flag(content, name)


def calibration_to_json(calibration: Calibration) -> str:
    """The text of a calibration file, in the oldest version that holds it.

    Args:
        calibration: The calibration.
    """
    array = calibration.array
    added = {name: getattr(calibration, name) for name in _ADDED_IN_2}
    added |= {name: _optional(_encode_samples, added[name]) for name in ("pattern", "near_pattern")}
    configured: Any = array.pattern.table or array.pattern.name
    if isinstance(array.pattern, SampledPattern):
        configured = _encode_samples(array.pattern)
    is_new = added != _ADDED_IN_2 or array.pattern.name.startswith(("sampled", "cos^"))
    content = {
        "format": FORMAT,
        "version": VERSION if is_new else 1,
        "array": {
            "frequency_hz": array.frequency_hz,
            "positions_wavelengths": _listed(array.positions),
            "normals": _optional(_listed, array.normals),
            "failed": list(array.failed),
            "element_pattern": configured,
        },
        **{
            name: getattr(calibration, name)
            for name in (
                "name",
                "method",
                "created",
                "frequency_hz",
                "temperature_c",
                "confidence",
                "radius",
                "shape_radius",
                "level",
                "sector_deg",
                "sources_deg",
                "pointing_deg",
                "slope_limit",
                "state_error",
                "assumes",
                "notes",
                "findings",
            )
        },
        "mixing": _optional(to_pairs, calibration.mixing),
        "offsets_wavelengths": _optional(_listed, calibration.offsets_wavelengths),
        "profile": _optional(_listed, calibration.profile),
        "dead": sorted(calibration.dead.items()),
        "coupling": None
        if calibration.coupling is None
        else np.where(np.isnan(calibration.coupling), -1, calibration.coupling).tolist(),
        "states": _optional(_encode_states, calibration.states),
    } | (added if is_new else {})
    for name, usual in _unwritten(calibration.method).items():
        if getattr(calibration, name) != usual:
            content[name] = getattr(calibration, name)
    if calibration.deviation is not None:
        content["deviation"] = _listed(calibration.deviation)
    if calibration.standing_echo is not None:
        content["standing_echo"] = to_pairs(calibration.standing_echo)
    if calibration.nominal_states is not None:
        content["nominal_states"] = _encode_states(calibration.nominal_states)
    if calibration.signal_path is not None:
        content["signal_path"] = calibration.signal_path
    if calibration.band is not None:
        content["band"] = {
            "frequency_hz": _listed(calibration.band[0]),
            "log_gains": _encode_numbers(calibration.band[1]),
        }
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def calibration_from_json(text: str, source: str) -> Calibration:
    """The calibration in the text of a file.

    Args:
        text: The text.
        source: What a refusal calls it.
    """
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{source}: not a beamctl calibration file")
    if content.get("version") not in (1, VERSION):
        raise InputError(
            f"{source}: format version {content.get('version')!r}, "
            f"but this beamctl reads 1 and {VERSION}; upgrade it"
        )
    try:
        calibration = _decode(content | (_ADDED_IN_2 if content["version"] == 1 else {}))
        _require_whole(calibration, content["version"])
        calibration.apply(calibration.array, Uncertainty())
        arriving(calibration, 0.0)
    except KeyError as error:
        raise InputError(f"{source}: damaged: the key {error} is missing") from None
    except (InputError, ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(f"{source}: damaged: {error}") from None
    return calibration


def _require_whole(calibration: Calibration, version: int) -> None:
    """A scan with a part missing would still load, and claim what it no longer holds."""
    if (
        calibration.fit.element_pattern in {PatternModel.SHARED, PatternModel.EMBEDDED}
        and calibration.pattern is None
    ):
        raise ValueError("the pattern that was learnt is missing")
    # Version 1 could be written with one bound for all of a sector.
    if (calibration.sector_deg is None) != (calibration.profile is None) and (
        version > 1 or calibration.sector_deg is None
    ):
        raise ValueError("a scan has both sector_deg and profile")
    if calibration.sector_deg is None and (
        calibration.pattern or calibration.pattern_measured or calibration.has_scan_gains
    ):
        raise ValueError("the scan's sector_deg is missing")
    if calibration.sector_deg is not None and calibration.conducted:
        raise ValueError("a scan cannot be conducted")


def _decode(content: dict[str, Any]) -> Calibration:
    def numbers(name: str, low: float, high: float, shape: tuple[int, ...] = (), needed: bool = False) -> Any:
        if content[name] is None and not needed:
            return None
        values: Reals = np.array(content[name], dtype=float)
        require_range(name, values, low, high)
        return values.reshape(shape) if shape else float(values)

    content = _unwritten(content["method"]) | {"deviation": None, "standing_echo": None} | content
    described = content["array"]
    array = Array(
        described["positions_wavelengths"],
        frequency_hz=_optional(float, described["frequency_hz"]),
        pattern=_decode_pattern(described["element_pattern"]),
        normals=described["normals"],
        failed=tuple(map(int, described["failed"])),
    )
    count = len(array)
    coupling = numbers("coupling", -1, 1e3, (count, count))
    profile = numbers("profile", -360, 1e9, (2, -1))
    if profile is not None and (
        (np.diff(profile[0]) <= 0).any() or (profile[1] < 0).any() or profile.shape[1] < 2
    ):
        raise ValueError("profile must have rising angles and positive factors")
    standing = numbers("standing_echo", -10, 10, (count, 2))
    sector = numbers("sector_deg", -180, 180, (-1, 2))
    dead = numbers("dead", 0, 1e6, (-1, 2), needed=True)
    return Calibration(
        array=array,
        name=_optional(str, content["name"]),
        method=str(content["method"]),
        created=datetime.fromisoformat(content["created"]).isoformat(timespec="milliseconds"),
        frequency_hz=numbers("frequency_hz", 1, 1e15),
        temperature_c=numbers("temperature_c", -274, 1e3),
        signal_path=_optional(dict, content.get("signal_path")),
        confidence=numbers("confidence", 0.5, 1, needed=True),
        mixing=_optional(from_pairs, content["mixing"]),
        offsets_wavelengths=numbers("offsets_wavelengths", -1e6, 1e6, (count, 3)),
        pattern=_optional(_decode_samples, content["pattern"]),
        near_pattern=_optional(_decode_samples, content["near_pattern"]),
        pattern_measured=_flag(content, "pattern_measured"),
        source_distance_m=numbers("source_distance_m", 1e-6, 1e9),
        scan_distance_m=numbers("scan_distance_m", 1e-6, 1e9),
        scan_frequency_hz=numbers("scan_frequency_hz", 1, 1e15),
        conducted=_flag(content, "conducted"),
        radius=numbers("radius", 0, 1e9, needed=True),
        shape_radius=numbers("shape_radius", 0, 1e9, needed=True),
        profile=None if profile is None else (profile[0], profile[1]),
        level=numbers("level", 1, 1e9, needed=True),
        sector_deg=_optional(_span, sector),
        sources_deg=tuple(map(tuple, numbers("sources_deg", -360, 360, (-1, 2), needed=True).tolist())),
        pointing_deg=numbers("pointing_deg", 0, 180),
        slope_limit=numbers("slope_limit", 0, 1e9),
        angle_error_deg=numbers("angle_error_deg", 0, 90, needed=True),
        drift=numbers("drift", 0, 1e3, needed=True),
        channel_deviation=numbers("channel_deviation", 0, 1e9, needed=True),
        deviation=None if profile is None else numbers("deviation", 0, 1e9, profile.shape[1:]),
        paired=_flag(content, "paired"),
        echo_path_m=numbers("echo_path_m", 1e-6, 1e9),
        echo_leak=numbers("echo_leak", 0, 1, needed=True),
        scan_echo_leak=numbers("scan_echo_leak", 0, 1, needed=True),
        room_db=numbers("room_db", -300, -6),
        standing_echo=None if standing is None else standing @ np.array([1, 1j]),
        confirms_scan=_flag(content, "confirms_scan"),
        one_at_a_time=_flag_or_none(content, "one_at_a_time"),
        scan_one_at_a_time=_flag_or_none(content, "scan_one_at_a_time"),
        dead={int(number): float(leakage) for number, leakage in dead},
        coupling=None if coupling is None else np.where(coupling < 0, np.nan, coupling),
        states=_decode_states(content["states"], measured=True),
        nominal_states=_decode_states(content.get("nominal_states"), measured=False),
        band=_decode_band(content.get("band"), count),
        state_error=numbers("state_error", 0, 1e3, needed=True),
        assumes=tuple(map(str, content["assumes"])),
        notes=tuple(map(str, content["notes"])),
        findings=dict(content["findings"]),
    )


def save_calibration(calibration: Calibration, path: Path | str) -> None:
    """Write a calibration file, whole or not at all.

    Args:
        calibration: The calibration.
        path: The file.
    """
    write_atomically(Path(path), calibration_to_json(calibration).encode())


def load_calibration(path: Path | str) -> Calibration:
    """Read a calibration file.

    Args:
        path: The file.
    """
    return calibration_from_json(read_text(Path(path)), str(path))
