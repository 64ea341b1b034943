"""Sweeps of the source's angle, each given as from, to and step."""

from beamctl.core import Angle, InputError, require_range

Sweep = tuple[float, float, float]

_MOST_DIRECTIONS = 40_000
"""Every degree of a hemisphere fits. The reply then has some megabytes."""
_MOST_SCAN_DIRECTIONS = 1500


def sweep_angles(first: float, last: float, step: float) -> list[float]:
    """From one end toward the other."""
    require_range("the sweep's ends", [first, last], -360, 360)
    require_range("the sweep's step", abs(step), 0.01, 360)
    step = abs(step) if last >= first else -abs(step)
    return [first + index * step for index in range(int((last - first) / step + 1e-9) + 1)]


def sweep_directions(sweep_deg: Sweep | None, elevation_sweep_deg: Sweep | None) -> list[Angle] | None:
    """Each row runs back along the one before, so that the table has no way back to go."""
    if sweep_deg is None:
        if elevation_sweep_deg is not None:
            raise InputError("a sweep of the elevation goes with one of the azimuth")
        return None
    require_range("the sweep's ends", sweep_deg[:2], -180, 180)
    azimuths = sweep_angles(*sweep_deg)
    if elevation_sweep_deg is None:
        return list(azimuths)
    require_range("the elevation sweep's ends", elevation_sweep_deg[:2], -90, 90)
    elevations = sweep_angles(*elevation_sweep_deg)
    if len(azimuths) * len(elevations) > _MOST_DIRECTIONS:
        raise InputError(
            f"{len(azimuths)} by {len(elevations)} directions are more than the {_MOST_DIRECTIONS} "
            "that one sweep can have; take longer steps"
        )
    rows = enumerate(elevations)
    return [(azimuth, elevation) for row, elevation in rows for azimuth in azimuths[:: (-1) ** row]]


def scan_directions(sweep_deg: Sweep | None, elevation_sweep_deg: Sweep | None) -> list[Angle] | None:
    """The same for a calibration, within the daemon's limits. Far more would not even fit into a request."""
    if sweep_deg is not None:
        require_range("a scan's step", sweep_deg[2], 0.25, 30)
    directions = sweep_directions(sweep_deg, elevation_sweep_deg)
    if directions is not None:
        require_range("the number of angles in a scan", len(directions), 1, _MOST_SCAN_DIRECTIONS)
    return directions
