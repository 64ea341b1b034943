"""The configuration's `[array]`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from beamctl.calibration import ReadOptions, read_element_pattern, read_element_patterns, read_positions
from beamctl.core import (
    SPEED_OF_LIGHT,
    Array,
    ElementPattern,
    InputError,
    Reals,
    arc_array,
    grid_array,
    triangular_array,
)
from beamctl.drivers import phaser_array

from .._schema.validation import Name, Number, Positive, Section, Text, Whole

_Vector = tuple[Number, Number, Number]
_Spacing = Positive | tuple[Positive, Positive] | None
_Positions = list[Number] | list[_Vector] | list[tuple[Number, Number]] | Text | None
_UNITS = ("wavelengths", "m", "mm")
_GEOMETRIES = tuple(f"{kind}_{unit}" for kind in ("spacing", "positions", "arc_radius") for unit in _UNITS)
_OF_A_FILE = ("pattern_phase_reference", "polarisation", "pattern_columns", "pattern_where")
_FARTHEST_WAVELENGTHS = 100
"""Between neighbours. A usual spacing in millimetres, taken for metres, is several times this."""


class ArrayKeys(Section):
    """The geometry comes in one of several forms."""

    name: Name | None = None
    frequency_hz: Annotated[Number, Field(ge=100, le=1e15)]  # a smaller one was meant in GHz
    elements: Whole | tuple[Whole, Whole] | None = None
    spacing_wavelengths: _Spacing = None
    spacing_m: _Spacing = None
    spacing_mm: _Spacing = None
    lattice: Literal["rectangular", "triangular"] = "rectangular"
    positions_wavelengths: _Positions = None
    positions_m: _Positions = None
    positions_mm: _Positions = None
    arc_radius_wavelengths: Positive | None = None
    arc_radius_m: Positive | None = None
    arc_radius_mm: Positive | None = None
    arc_half_angle_deg: Positive | None = None
    normals: list[_Vector] | None = None
    element_pattern: Text = "isotropic"
    element_broadside_deg: Number = 0.0
    pattern_phase_reference: Literal["origin", "element"] | None = None
    polarisation: Literal["x", "y", "rhcp", "lhcp", "theta", "phi", "total"] | None = None
    pattern_columns: dict[Text, Text] | None = None
    pattern_where: dict[Text, Text | Number] | None = None
    failed: tuple[Whole, ...] = ()


def build_array(keys: ArrayKeys, phaser: bool, folder: Path) -> Array:
    """The array that the keys describe. A file that they name is relative to `folder`."""
    array = _phaser(keys) if phaser else _geometry(keys, folder)
    return replace(array, pattern=_pattern(keys, array, folder))


def array_at(keys: ArrayKeys, phaser: bool, folder: Path, frequency_hz: float) -> Array:
    """The same antenna at another frequency. Its size in metres stays, and a pattern file is read again."""
    if phaser:
        return build_array(keys.model_copy(update={"frequency_hz": frequency_hz}), phaser, folder)
    array = _geometry(keys, folder)
    array = replace(
        array, positions=array.positions * frequency_hz / keys.frequency_hz, frequency_hz=frequency_hz
    )
    return replace(
        array, pattern=_pattern(keys.model_copy(update={"frequency_hz": frequency_hz}), array, folder)
    )


def _pattern(keys: ArrayKeys, array: Array, folder: Path) -> ElementPattern:
    name = keys.element_pattern
    path = folder / keys.element_pattern
    if name.startswith("cos^") or ("." not in name and not path.is_dir()):
        pattern = ElementPattern.named(name)
        if given := [key for key in _OF_A_FILE if getattr(keys, key) is not None]:
            raise InputError(f"array.{given[0]} goes with an element_pattern that is a file or a folder")
        return pattern
    where = {heading: str(value) for heading, value in (keys.pattern_where or {}).items()}
    options = ReadOptions(columns=keys.pattern_columns or {}, where=where)
    if path.is_dir() or keys.pattern_phase_reference is not None:
        if keys.element_broadside_deg:
            raise InputError(
                "patterns for each element are in the array's own angles; leave out element_broadside_deg"
            )
        return read_element_patterns(
            path, array, keys.pattern_phase_reference, polarisation=keys.polarisation, options=options
        )
    extent = "cut" if array.normals is not None else "hemisphere" if array.is_planar else "front"
    return read_element_pattern(
        path,
        keys.frequency_hz,
        keys.element_broadside_deg,
        polarisation=keys.polarisation,
        extent=extent,
        options=options,
    )


def _given(keys: ArrayKeys) -> list[str]:
    return [name for name in _GEOMETRIES if getattr(keys, name) is not None]


def _phaser(keys: ArrayKeys) -> Array:
    sizes = [(name, getattr(keys, name)) for name in _given(keys)]
    if keys.elements not in {None, 8} or sizes not in ([], [("spacing_m", 0.014)], [("spacing_mm", 14)]):
        raise InputError(
            "the phaser driver supplies the geometry, 8 elements 14 mm apart; leave it out of [array]"
        )
    return phaser_array(keys.frequency_hz, failed=keys.failed)


def _geometry(keys: ArrayKeys, folder: Path) -> Array:
    if len(given := _given(keys)) != 1:
        raise InputError(
            f"[array] needs exactly one of {', '.join(_GEOMETRIES)}; it has {' and '.join(given) or 'none'}"
        )
    kind, _, unit = given[0].rpartition("_")
    size = _in_wavelengths(keys, given[0], folder)
    options: dict[str, Any] = {"frequency_hz": keys.frequency_hz, "failed": keys.failed}
    if (kind == "arc_radius") != (keys.arc_half_angle_deg is not None):
        raise InputError("an arc needs both its radius and arc_half_angle_deg")
    if keys.lattice == "triangular" and (kind != "spacing" or not isinstance(keys.elements, tuple)):
        raise InputError("a triangular lattice needs elements = [columns, rows], and a spacing")
    if unit == "m" and kind != "arc_radius" and (nearest := _nearest(size, kind)) > _FARTHEST_WAVELENGTHS:
        raise InputError(
            f"array.{kind}_m is in metres, and comes to {nearest:.0f} wavelengths; for millimetres write "
            f"{kind}_mm, and if that size is meant, {kind}_wavelengths"
        )
    if kind == "positions":
        if keys.elements is not None and np.prod(keys.elements) != len(size):
            raise InputError(f"array.elements is {keys.elements}, but there are {len(size)} positions")
        return Array(size, normals=None if keys.normals is None else np.array(keys.normals), **options)
    if keys.elements is None:
        raise InputError("the key 'array.elements' is missing")
    if keys.normals is not None:
        raise InputError("array.normals goes with a list of positions")
    columns, rows = (keys.elements, 1) if isinstance(keys.elements, int) else keys.elements
    if keys.arc_half_angle_deg is None:
        build = triangular_array if keys.lattice == "triangular" else grid_array
        return build(columns, rows, size, **options)
    if rows != 1:
        raise InputError("an arc has one row of elements")
    return arc_array(columns, float(size), keys.arc_half_angle_deg, **options)


def _in_wavelengths(keys: ArrayKeys, name: str, folder: Path) -> Reals:
    value = getattr(keys, name)
    unit = name.rpartition("_")[2]
    if isinstance(value, str):
        return read_positions(folder / value, keys.frequency_hz, unit)
    size = np.array(value, dtype=float)
    if size.shape[1:] == (2,):
        size = np.pad(size, ((0, 0), (0, 1)))
    if unit == "wavelengths":
        return size
    return np.asarray(size / (1000 if unit == "mm" else 1) * (keys.frequency_hz / SPEED_OF_LIGHT))


def _nearest(size: Reals, kind: str) -> float:
    """Roughly how far apart neighbours are."""
    if kind != "positions":
        return float(size.min())
    steps = np.linalg.norm(np.diff(size.reshape(len(size), -1), axis=0), axis=1) if len(size) > 1 else [0]
    return float(np.min(steps))
