"""A far field as any format gives it, and its samples in the array's own angles."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamctl.core import Complexes, Directions, FrequencyMatch, InputError, Reals, same_frequency

POLARISATIONS = ("x", "y", "rhcp", "lhcp", "theta", "phi", "total")
_DOMINANT = 0.75
"""Of the power. With less in any one polarisation, only the user knows which is meant."""
_WIDEST_PHI_STEP_DEG = 45.0


@dataclass(frozen=True, eq=False)
class FarField:
    """Samples at θ from +z, which may be negative, and φ from +x toward +y. A nearer source leads."""

    path: Path
    theta_deg: Reals
    phi_deg: Reals
    components: dict[str, Complexes]
    """By polarisation. With `has_phase`, "theta" and "phi" together give all the others."""
    has_phase: bool
    frequency_hz: float | None = None
    skipped: tuple[str, ...] = field(default=())

    @classmethod
    def of_parts(cls, path: Path, angles: Reals, parts: Reals, frequency_hz: float | None) -> "FarField":
        """From rows of θ and φ, and rows of the real and imaginary parts of Eθ and Eφ."""
        along_theta, along_phi = (parts[:, ::2] + 1j * parts[:, 1::2]).T
        return cls(
            path, angles[:, 0], angles[:, 1], {"theta": along_theta, "phi": along_phi}, True, frequency_hz
        )

    def polarisations(self) -> dict[str, Complexes]:
        """All that it gives. x and y are Ludwig's third definition, and the hands are the IEEE's."""
        found = dict(self.components)
        if {"theta", "phi"} <= found.keys():
            theta = found["theta"]
            phi = found["phi"]
            turn = np.radians(self.phi_deg)
            found.setdefault("total", np.hypot(np.abs(theta), np.abs(phi)) + 0j)
            if self.has_phase:
                x = theta * np.cos(turn) - phi * np.sin(turn)
                y = theta * np.sin(turn) + phi * np.cos(turn)
                found |= {"x": x, "y": y, "rhcp": (x + 1j * y) / 2**0.5, "lhcp": (x - 1j * y) / 2**0.5}
        return found

    def cut(self) -> tuple[Reals, np.ndarray]:
        """The angles from broadside of the samples in the x–z plane, and their rows. A pole counts once."""
        phi = (self.phi_deg + 90) % 360 - 90
        ahead = np.abs(phi) < 1e-3
        behind = np.abs(phi - 180) < 1e-3
        rows = np.concatenate([np.flatnonzero(ahead), np.flatnonzero(behind)])
        if not len(rows):
            cuts = ", ".join(f"{value:g}°" for value in np.unique(self.phi_deg)[:6])
            raise InputError(
                f"{self.path}: has no cut at phi = 0, the plane of the array, but only at {cuts}"
            )
        angles = np.where(ahead[rows], 1, -1) * self.theta_deg[rows]
        if behind.any() and self.theta_deg[ahead].min(initial=0) >= 0:
            angles = np.where(angles > 180, angles - 360, angles)
        elif ahead.any():
            rows, angles = rows[ahead[rows]], angles[ahead[rows]]
        angles, first = np.unique(angles.round(6) + 0.0, return_index=True)
        return angles, rows[first]

    def hemisphere(self) -> tuple[Reals, Reals, np.ndarray] | None:
        """θ from 0 to 90°, φ all round, and the row at each pair; None unless the samples fill that grid."""
        theta = ((self.theta_deg + 180) % 360 - 180).round(6)
        phi = ((self.phi_deg + 180 * (theta < 0)).round(6) % 360).round(6)
        front = np.flatnonzero(np.abs(theta) <= 90)
        (thetas, row), (phis, column) = (
            np.unique(a[front], return_inverse=True) for a in (np.abs(theta), phi)
        )
        if (
            len(thetas) < 7
            or len(phis) < 8
            or len(thetas) * len(phis) > 2 * len(front)
            or thetas[0]
            or thetas[-1] < 90
        ):
            return None
        rows = np.full((len(thetas), len(phis)), -1)
        rows[row, column] = front
        rows[0] = np.where(rows[0] < 0, rows[0].max(), rows[0])
        is_full = rows.min() >= 0 and np.diff(phis, append=phis[0] + 360).max() <= _WIDEST_PHI_STEP_DEG
        return (thetas, phis, rows) if is_full else None


def at_frequency(fields: list[FarField], wanted_hz: float) -> list[FarField]:
    """Those at the nearest frequency, which must be within 2 %."""
    known = [field.frequency_hz for field in fields if field.frequency_hz is not None]
    nearest = nearest_frequency(np.array(known), wanted_hz, fields[0].path) if known else None
    return [field for field in fields if field.frequency_hz == nearest]


def nearest_frequency(frequencies: Reals, wanted_hz: float, name: object) -> float:
    """Refuses one that is more than 2 % away."""
    nearest = float(frequencies[np.abs(frequencies - wanted_hz).argmin()])
    if not same_frequency(nearest, wanted_hz, FrequencyMatch.ELEMENT):
        raise InputError(
            f"{name}: no pattern within 2 % of {wanted_hz:g} Hz; the nearest is at {nearest:g} Hz"
        )
    return nearest


def polarised(
    fields: list[FarField], rows: np.ndarray, asked: str | None, needs_phase: bool
) -> tuple[Complexes, str]:
    """Some rows of each field, with the fields along a last axis, in one polarisation; and its name."""
    each = [field.polarisations() for field in fields]
    path = fields[0].path
    found = {
        name: np.stack([own[name][rows] for own in each], -1)
        for name in POLARISATIONS
        if all(name in own for own in each)
    }
    if needs_phase and not all(field.has_phase for field in fields):
        raise InputError(f"{path}: has no phase, which a pattern for each element needs")
    choices = [name for name in found if name != "total" or not needs_phase or len(found) == 1]
    if asked is not None and asked not in choices:
        raise InputError(f"{path}: cannot give the polarisation {asked!r}, but only {', '.join(choices)}")
    if not any(values.any() for values in found.values()):
        raise InputError(f"{path}: its field is 0 everywhere")
    if asked is None:
        asked = choices[0] if len(choices) == 1 else _dominant(found, "x" in found and "theta" in found, path)
    return found[asked], asked


def _dominant(found: dict[str, Complexes], is_vector: bool, path: Path) -> str:
    if "total" in found and not is_vector:
        return "total"
    powers = {name: float((np.abs(values) ** 2).sum()) for name, values in found.items() if name != "total"}
    whole = powers["theta"] + powers["phi"] if is_vector else sum(powers.values())
    if max(powers.values()) < _DOMINANT * whole:
        raise InputError(
            f"{path}: no one polarisation has most of its power; set polarisation to one of "
            f"{', '.join(found)}"
        )
    # In a principal cut two names can have the same power, and differ by a jump of sign at broadside.
    best = [name for name, power in powers.items() if power > 0.99 * max(powers.values())]
    jumps = {name: float(np.linalg.norm(np.diff(found[name], axis=0))) for name in best}
    return next(name for name in best if jumps[name] <= 1.001 * min(jumps.values()))


def in_array_angles(thetas: Reals, phis: Reals, values: Complexes, angles_deg: Reals) -> Complexes:
    """From a grid in θ and φ, shaped (T, P, N), to a square one in azimuth and elevation, by splines."""
    from scipy.interpolate import RectBivariateSpline

    x, y, z = Directions.from_degrees(angles_deg[:, None], angles_deg).unit_vectors.T
    points = np.degrees(np.arccos(z.clip(-1, 1))), np.degrees(np.arctan2(y, x)) % 360
    around = np.concatenate([phis - 360, phis, phis + 360])
    turns = np.tile(values, (1, 3, 1))
    parts = np.ascontiguousarray(turns, dtype=complex).view(float).transpose(2, 0, 1)
    found = np.column_stack([RectBivariateSpline(thetas, around, part).ev(*points) for part in parts])
    return found.view(complex).reshape(len(angles_deg), len(angles_deg), -1)
