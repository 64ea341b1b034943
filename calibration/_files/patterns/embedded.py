"""Each element's own complex pattern: from a folder of far fields, or from one measurement table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core import Array, Complexes, Directions, InputError, Reals, SampledPattern

from ..._text import folder_entries
from ..numbering import in_element_order
from ..options import NO_OPTIONS, ReadOptions
from ..sheet import SUFFIXES, read_sheet
from ..table import EXPECTED, from_sheet, is_table_header
from .farfield import FarField, polarised
from .formats import account, pattern_format, read_field
from .sampling import sampled, sampled_from_sphere

_SMOOTHER = 3.0
"""Patterns that are this much smoother when read in one way were written in that way."""


def read_element_patterns(
    path: Path | str,
    array: Array,
    phase_reference: str | None = None,
    *,
    polarisation: str | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> SampledPattern:
    """A pattern for each element, with the others terminated. Its `source` says what was taken.

    Args:
        path: A folder with a far field for each element, or a measurement table with all on one grid.
        array: The array, which gives the elements' positions and the frequency.
        phase_reference: "origin" if all phases are against one point, or "element" if each is against that
            element's own position. It may be left out where the phases plainly show it.
        polarisation: As for `read_element_pattern`.
        options: What a table does not say.
    """
    if phase_reference not in {None, "origin", "element"}:
        raise InputError(
            f'the phase reference of element patterns is "origin" or "element", not {phase_reference!r}'
        )
    if (path := Path(path)).is_dir():
        return _from_fields(path, array, phase_reference, polarisation, options)
    snapshots = from_sheet(read_sheet(path, is_table_header, EXPECTED, options), array, options).snapshots
    if not snapshots:
        raise InputError(f"{path}: it holds powers, and not patterns")
    angles = np.array([(s.angle_deg, s.elevation_deg) for s in snapshots])
    azimuths, elevations, values = _grid(angles, np.array([s.values for s in snapshots]), array.live, path)
    toward = Directions.from_degrees(azimuths[:, None], elevations).unit_vectors
    values, reference = _against_elements(values, array, toward, phase_reference, path)
    return replace(sampled(azimuths, elevations, values, path), source=f"{path.name}, with {reference}")


def _from_fields(
    folder: Path, array: Array, phase_reference: str | None, polarisation: str | None, options: ReadOptions
) -> SampledPattern:
    fields = _fields_in(folder, array, options)
    first = fields[0]
    grid = fields[0].hemisphere() if array.is_planar else None
    if array.is_planar and grid is None:
        raise InputError(
            f"{first.path}: a planar array needs theta from 0° to 90°, and phi all round in steps of 45° or "
            "less"
        )
    azimuths, rows = first.cut() if grid is None else (grid[0], grid[2])
    if grid is None and np.ptp(array.positions[:, 2]) < 1e-9 and azimuths[0] < 0:
        azimuths, rows = azimuths[np.abs(azimuths) <= 90], rows[np.abs(azimuths) <= 90]
    rows = rows.reshape(len(rows), -1)
    values, chosen = polarised(fields, rows, polarisation, needs_phase=True)
    toward = Directions.from_theta_phi(first.theta_deg[rows], first.phi_deg[rows]).unit_vectors
    ratio = (first.frequency_hz or array.frequency_hz or 1) / (array.frequency_hz or 1)
    values, reference = _against_elements(values, array, ratio * toward, phase_reference, folder)
    if grid is None:
        azimuths, values = _within_a_turn(azimuths, values, folder)
        pattern = sampled(azimuths, np.zeros(1), values, folder)
    else:
        pattern = sampled_from_sphere(grid[0], grid[1], values, folder)
    files = f"{folder.name} ({first.path.name} as element 1, on to {fields[-1].path.name})"
    return replace(pattern, source=f"{account(fields, chosen, files)}, with {reference}")


def _fields_in(folder: Path, array: Array, options: ReadOptions) -> list[FarField]:
    """A solver's folder holds its input and its logs too, so files of the most likely kind are taken."""
    if array.frequency_hz is None:
        raise InputError("reading far fields needs an array with a frequency_hz")
    files = [path for path in folder_entries(folder) if path.is_file() and path.suffix.casefold() != ".nec"]
    solved = [path for path in files if pattern_format(path) or path.suffix.casefold() == ".out"]
    if not (files := solved or [path for path in files if path.suffix.casefold() in SUFFIXES]):
        raise InputError(f"{folder}: holds no far fields")
    fields = []
    for path in in_element_order(files, len(array))[0]:
        field = read_field(path, array.frequency_hz, options)
        fields.append(field)
        samples = [
            (own.theta_deg.tolist(), own.phi_deg.tolist(), own.frequency_hz) for own in (fields[0], field)
        ]
        if samples[0] != samples[1]:
            raise InputError(f"{path}: its angles or its frequency are not those of {fields[0].path.name}")
    return fields


def _grid(angles: Reals, values: Complexes, live: np.ndarray, path: Path) -> tuple[Reals, Reals, Complexes]:
    if len(np.unique(angles, axis=0)) < len(angles):
        raise InputError(f"{path}: a direction appears twice; keep one run, and one polarisation")
    azimuths, elevations = (np.unique(column) for column in angles.T)
    if len(azimuths) * len(elevations) != len(angles):
        raise InputError(
            f"{path}: its {len(angles)} directions do not fill a grid of {len(azimuths)} azimuths by "
            f"{len(elevations)} elevations"
        )
    if len(gaps := np.argwhere(~np.isfinite(values) & live)):
        raise InputError(
            f"{path}: element {gaps[0, 1] + 1} has no value at {angles[gaps[0, 0]].tolist()} degrees"
        )
    grid = np.nan_to_num(values)[np.lexsort(angles.T[::-1])].reshape(len(azimuths), len(elevations), -1)
    azimuths, grid = _within_a_turn(azimuths, grid, path)
    return azimuths, elevations, grid


def _within_a_turn(azimuths: Reals, grid: Complexes, path: Path) -> tuple[Reals, Complexes]:
    if len(azimuths) > 1 and np.ptp(azimuths) + np.diff(azimuths).max() >= 360 - 1e-6:
        turn, first = np.unique((azimuths + 180) % 360 - 180, return_index=True)
        if turn[0] != -180:
            raise InputError(f"{path}: patterns that go all the way round need values at 180°")
        return np.append(turn, 180), grid[np.append(first, first[0])]
    if azimuths[-1] > 180:
        raise InputError(f"{path}: give azimuths within ±180°, with broadside at 0")
    return azimuths, grid


def _against_elements(
    values: Complexes, array: Array, toward: Reals, stated: str | None, path: Path
) -> tuple[Complexes, str]:
    """A wrong reference, or a reversed sign, would steer every beam elsewhere, so both are checked."""
    origins = [
        np.exp(2j * np.pi * toward @ (array.positions - point).T).reshape(values.shape)
        for point in (0, array.positions.mean(axis=0))
    ]
    readings = {
        "origin": min((values / wave for wave in origins), key=_roughness),
        "element": values,
        "reversed": min((values * wave for wave in origins), key=_roughness),
    }
    rough = {name: _roughness(reading, apart=True) for name, reading in readings.items()}
    plausible = [
        name for name in rough if rough[name] <= _SMOOTHER * min(rough.values()) + 1e-9 * np.abs(values).max()
    ]
    if plausible == ["reversed"]:
        raise InputError(
            f"{path}: its phases fall toward +x: the sign of phase, of angle or the elements' order is "
            "reversed"
        )
    if stated is None and len(plausible) > 1:
        raise InputError(
            f'{path}: its phases do not show their reference; set pattern_phase_reference to "origin" if all '
            'are against one point, or to "element" if each is against its own position'
        )
    if (reference := stated or plausible[0]) not in plausible:
        raise InputError(
            f'{path}: its phases are those of the reference "{plausible[0]}", and not "{reference}"'
        )
    found = np.where(values.any(axis=(0, 1)) | array.live, readings[reference], np.abs(values).max())
    return found, "phases against " + ("one origin" if reference == "origin" else "each element's position")


def _roughness(values: Complexes, apart: bool = False) -> float:
    """The rms change along the first axis. `apart` leaves out a phase that all elements share."""
    turns = (
        np.exp(1j * np.angle((values[1:] * values[:-1].conj()).sum(axis=2, keepdims=True))) if apart else 1
    )
    return float(np.linalg.norm(values[1:] - values[:-1] * turns))
