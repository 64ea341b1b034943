"""What the difference between two models of one array says."""

from dataclasses import replace

import numpy as np

from beamctl.core import Array, Directions, Uncertainty, error_norm

from ._estimators.gains import LEAST_FOR_A_SLOPE, best_shift, slope_axes
from ._estimators.renewal import with_gains
from ._measurements import Snapshot
from ._record.calibration import Calibration, distance
from ._record.source import arriving

_ANGLES_COMPARED = 9
"""Along each axis. It is odd, so that one lies in the middle."""
_REST_SHARE = 0.25
"""Of the change, the most that a slope may leave. Of a step between an array's halves it leaves a half."""


def moved_source_deg(earlier: Calibration, later: Calibration | Snapshot) -> tuple[float, float] | None:
    """The later source's apparent azimuth and elevation, if a phase slope alone sets the two apart.

    None if they agree, or if they differ in any other way.

    Args:
        earlier: The calibration in use.
        later: One from a source at a single angle, or what a probe measured.
    """
    if isinstance(later, Snapshot):
        later = _as_probed(earlier, later)
    if not (later.sources_deg and earlier.contradicts(later)) or set(later.dead) - set(earlier.dead):
        return None
    toward = later.sources_deg[0]
    live = earlier.model().live & later.model().live
    if live.sum() < LEAST_FOR_A_SLOPE:
        return None
    expected, found = (each.model().response(*toward)[live] for each in (earlier, later))
    axes = slope_axes(earlier.model(), live)
    stated = Directions.from_degrees(*toward).unit_vectors[0, : axes.shape[1]]
    shift = best_shift(found * expected.conj(), axes, stated)
    rest = distance(found, expected * np.exp(2j * np.pi * axes @ shift))
    if rest > _REST_SHARE * distance(found, expected):
        return None
    u, v = np.append(stated + shift, 0)[:2]
    elevation = np.arcsin(np.clip(v, -1, 1))
    azimuth = np.arcsin(np.clip(u / max(np.cos(elevation), 1e-9), -1, 1))
    return float(np.degrees(azimuth)), float(np.degrees(elevation))


def _as_probed(calibration: Calibration, probed: Snapshot) -> Calibration:
    toward = (probed.angle_deg, probed.elevation_deg)
    gains = (
        np.nan_to_num(probed.values, nan=1) * calibration.gains / (arriving(calibration, *toward) + 1e-300)
    )
    return replace(with_gains(calibration, gains + 1e-300j), sources_deg=(toward,), radius=0.0)


def antenna_has_changed(earlier: Calibration, later: Calibration) -> bool:
    """Whether two scans differ, in the sector that both measured, by more than any gains could make up.

    Args:
        earlier: A calibration. Unless it holds a scan, the answer is no.
        later: Another of the same array, at the same frequency.
    """
    if earlier.sector_deg is None or later.sector_deg is None:
        return False
    sectors = np.reshape([earlier.sector_deg, later.sector_deg], (2, -1, 2))
    spans = zip(sectors[:, :, 0].max(axis=0), sectors[:, :, 1].min(axis=0), strict=True)
    lines = [np.linspace(low, high, _ANGLES_COMPARED * (low <= high)) for low, high in spans]
    angles = [each.ravel() for each in np.meshgrid(*lines)]
    if not len(angles[0]):
        return False
    live = earlier.model().live & later.model().live
    before, after = (each.model().response(*angles)[:, live] for each in (earlier, later))
    middle = len(before) // 2
    regained = before * after[middle] / (before[middle] + 1e-300)
    room = sum(
        each.radius * (np.interp(angles[0], *each.profile) if each.profile else np.ones(len(before)))
        for each in (earlier, later)
    )
    # The gains are taken from the middle direction, and bring its errors with them.
    rooms = np.add(room, np.asarray(room)[middle])
    return any(distance(*rows) > limit for *rows, limit in zip(after, regained, rooms, strict=True))


def refutes_stated_errors(calibration: Calibration, array: Array, uncertainty: Uncertainty) -> bool:
    """Whether the measured array lies outside the stated bounds, toward where the source was.

    Args:
        calibration: The calibration.
        array: The array as it is configured, at the calibration's frequency.
        uncertainty: The bounds that are stated for it, with no calibration.
    """
    if calibration.mixing is None:
        return False
    toward = (*calibration.sources_deg, (0.0, 0.0))[0]
    nominal = array.response(*toward)[array.live]
    found = (calibration.model().response(*toward) * calibration.model().live)[array.live]
    stated = float(error_norm(array, uncertainty, *toward)) * np.sqrt(len(nominal)) / np.linalg.norm(nominal)
    return bool(distance(found, nominal) > stated + calibration.radius)
