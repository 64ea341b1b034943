"""The pattern that all elements share, from a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core import ElementPattern, InputError, Reals, to_db

from ..options import NO_OPTIONS, ReadOptions
from .farfield import FarField, polarised
from .formats import account, read_fields
from .sampling import sampled_from_sphere

_WIDEST_GAP_DEG = 30.0
_UNEVEN = 3
"""A gap that is wider than this, and so many times the usual step, was not measured."""


def read_element_pattern(
    path: Path | str,
    frequency_hz: float,
    broadside_deg: float = 0.0,
    *,
    polarisation: str | None = None,
    extent: str = "cut",
    options: ReadOptions = NO_OPTIONS,
) -> ElementPattern:
    """From a table, or from the far field of HFSS, CST, FEKO or NEC. Its `source` says what was taken.

    Args:
        path: The file.
        frequency_hz: The frequency to take from it, in Hz.
        broadside_deg: The angle in its cut that is the element's normal, in degrees.
        polarisation: "x", "y", "rhcp", "lhcp", "theta", "phi" or "total"; left out, the one with most power.
        extent: "cut" for all of the x–z plane; "front" for no more of a sphere than that plane's front half;
            "hemisphere" for all in front of the element, if the file has that.
        options: What a table does not say.
    """
    field, *others = read_fields(Path(path), frequency_hz, options)
    if others:
        field = _joined([field, *others])
    if extent == "hemisphere" and not broadside_deg and (grid := field.hemisphere()) is not None:
        values, chosen = polarised([field], grid[2], polarisation, needs_phase=False)
        # A phase that all elements share changes no level, and it may turn fast.
        pattern = sampled_from_sphere(grid[0], grid[1], np.abs(values) + 0j, path)
        return replace(
            pattern, source=account([field], chosen, Path(path).name) + ", over the front hemisphere"
        )
    angles, rows = field.cut()
    if extent != "cut" and not broadside_deg and field.theta_deg.min() >= 0 and angles[0] < 0:
        angles, rows = angles[np.abs(angles) <= 90], rows[np.abs(angles) <= 90]
    values, chosen = polarised([field], rows, polarisation, needs_phase=False)
    try:
        cut = ElementPattern.measured(_unbroken(angles - broadside_deg), to_db(values[:, 0]).clip(-300))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(cut, source=account([field], chosen, Path(path).name) + ", in the x–z plane")


def _joined(fields: list[FarField]) -> FarField:
    """Several cuts of one antenna. Where they meet they agree, which patterns of several ports do not."""
    first = fields[0]
    theta, phi = (
        np.concatenate([getattr(field, name) for field in fields]) for name in ("theta_deg", "phi_deg")
    )
    repeated = len(theta) - len(np.unique(np.column_stack([theta, phi]), axis=0))
    if repeated > 2 * len(fields) or any(
        field.components.keys() != first.components.keys() for field in fields
    ):
        raise InputError(
            f"{first.path}: holds {len(fields)} patterns at this frequency; keep one, or one for each element"
        )
    components = {
        name: np.concatenate([field.components[name] for field in fields]) for name in first.components
    }
    return replace(first, theta_deg=theta, phi_deg=phi, components=components)


def _unbroken(angles: Reals) -> Reals:
    """Rising angles, turned so that what was not measured lies outside them: 300° to 60° is −60° to 60°."""
    if len(angles) < 3:
        return angles
    gaps = np.diff(angles)
    widest = int(gaps.argmax())
    usual = float(np.median(gaps))
    if gaps[widest] > max(360 - np.ptp(angles), _UNEVEN * usual):
        angles = np.where(np.arange(len(angles)) > widest, angles - 360, angles)
    angles = angles - 360 * round(float(angles.min() + angles.max()) / 720 - 1e-9) * (
        np.ptp(angles) + usual < 360
    )
    rising = np.unique(angles)
    if (gaps := np.diff(rising)).max() > max(_WIDEST_GAP_DEG, _UNEVEN * usual):
        first, last = rising[gaps.argmax() :][:2]
        raise InputError(f"it has nothing from {first:g}° to {last:g}° off the element's normal")
    return angles
