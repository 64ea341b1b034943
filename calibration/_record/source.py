"""What a calibration's model expects from its source, which may be near, or at the end of a cable."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamctl.core import SPEED_OF_LIGHT, Array, Complexes, Directions, InputError, require_range

from .record import AnyRecord, Record

_SAME_DISTANCE = 0.01
_SAME_PLACE_DEG = 0.5


def with_source(base: AnyRecord, distance_m: float | None, conducted: bool) -> AnyRecord:
    """A record for measurements with this source."""
    if distance_m is not None:
        require_range("source_distance_m", distance_m, 1e-6, 1e9)
        if conducted:
            raise InputError("a conducted calibration has no source_distance_m")
    found = replace(base, source_distance_m=distance_m, conducted=conducted, standing_echo=None)
    offsets = base.array.positions - base.array.positions.mean(axis=0)
    if (distance := distance_wavelengths(found, distance_m)) and distance <= np.linalg.norm(
        offsets, axis=1
    ).max():
        raise InputError(f"source_distance_m is {distance_m:g}, which is within the array; it is in metres")
    return found


def distance_wavelengths(calibration: Record, distance_m: float | None) -> float | None:
    """None for a source that is taken to be far."""
    if distance_m is None:
        return None
    if not (frequency_hz := calibration.frequency_hz or calibration.array.frequency_hz):
        raise InputError("source_distance_m needs the array's frequency_hz")
    return min(distance_m * frequency_hz / SPEED_OF_LIGHT, 1e9)


def is_at_scan_distance(calibration: Record) -> bool:
    """Whether the gains were measured from as far away as the scan was."""
    gains_m = calibration.source_distance_m
    scan_m = calibration.scan_distance_m
    return bool(gains_m and scan_m and abs(gains_m / scan_m - 1) <= _SAME_DISTANCE)


def arriving(calibration: Record, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
    """Each element's output, shaped (*angles, N). Dead elements are as they were modelled."""
    model = replace(calibration.model(), failed=())
    if calibration.conducted:
        return model.mix(np.ones((*np.broadcast(angle_deg, elevation_deg).shape, len(model)), dtype=complex))
    distance = distance_wavelengths(calibration, calibration.source_distance_m)
    if calibration.near_pattern is not None and is_at_scan_distance(calibration):
        model = replace(model, pattern=calibration.near_pattern)
        distance = None
    outputs = model.response(angle_deg, elevation_deg, distance_wavelengths=distance)
    if calibration.standing_echo is None:
        return outputs
    is_there = np.abs(np.subtract(angle_deg, calibration.sources_deg[0][0])) < _SAME_PLACE_DEG
    return np.asarray(outputs * np.where(is_there[..., None], calibration.standing_echo, 1))


def own_patterns(array: Array, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
    """The elements' patterns at n directions, shaped (n, 1) if they share one, and otherwise (n, N)."""
    directions = Directions.from_degrees(angle_deg, elevation_deg)
    values = array.pattern.values(directions.unit_vectors, np.radians(directions.azimuth_deg), array.facing)
    return np.asarray(values, dtype=complex)


def unit_response(calibration: Record, angle_deg: float, elevation_deg: float = 0.0) -> float:
    """The size of response that the calibration's `radius` is relative to, in one direction."""
    model = calibration.model()
    if calibration.conducted:
        return 1.0
    return float(model.pattern.strongest(own_patterns(model, angle_deg, elevation_deg))[0, 0])
