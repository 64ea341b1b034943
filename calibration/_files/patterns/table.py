"""A pattern as a table: plain columns, HFSS's CSV, or a chamber's matrix of angles by frequencies."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.core import Complexes, Reals

from .. import matrices
from ..columns import Columns, unit_near
from ..headings import HERTZ, VALUE_ROLES, heading_of, words
from ..options import ReadOptions
from ..sheet import Sheet, is_missing, is_number, read_sheet
from ..values import amplitudes
from .farfield import FarField, nearest_frequency

KEY_ADVICE = 'pattern_columns = {{ "{heading}" = "{meaning}" }}'
_COMPONENTS = {"theta": "theta", "phi": "phi", "lhcp": "lhcp", "rhcp": "rhcp", "l3x": "x", "l3y": "y"}
_FIELD = re.compile(r"(?<![a-z])r?e_?(?:theta|phi|total|lhcp|rhcp|l3)")
_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_ANGLES = ("angle", "theta", "phi")


@dataclass(frozen=True)
class _Column:
    """One that holds part of the field."""

    index: int
    part: str
    """One of "level", "phase", "re" and "im"."""
    unit: str
    component: str
    conditions: dict[str, str]
    scale: float
    """HFSS picks a prefix for each column by itself."""


def read_pattern_table(path: Path, frequency_hz: float, options: ReadOptions, advice: str) -> FarField:
    """At the nearest frequency, which must be within 2 %."""
    sheet = _sheet(path, options, advice)
    return (_matrix if _is_matrix(sheet.header) else _columns)(sheet, frequency_hz)


def read_pattern_sweep(path: Path, frequency_hz: float, options: ReadOptions, advice: str) -> list[FarField]:
    """One for each frequency of a table's column, in rising order; none if it has no such column."""
    sheet = _sheet(path, options, advice)
    if _is_matrix(sheet.header) or (frequencies := Columns(sheet).frequencies(frequency_hz)) is None:
        return []
    return [
        _columns(replace(sheet, rows=[sheet.rows[row] for row in np.flatnonzero(frequencies == each)]), each)
        for each in np.unique(frequencies)
    ]


def _sheet(path: Path, options: ReadOptions, advice: str) -> Sheet:
    if path.suffix.casefold() in matrices.SUFFIXES:
        sheet = matrices.vectors_sheet(path, options)
    else:
        # A row of numbers alone is a header only if nothing else is.
        expected = "angle_deg and gain_db, or a row of frequencies"
        expected += (
            f" (name other columns by heading or place: {advice.format(heading=1, meaning='angle_deg')})"
        )
        sheet = read_sheet(path, _is_header, expected, options, (_is_angle_beside_names, _is_matrix))
    return replace(sheet, advice=advice)


def _is_matrix(header: list[str]) -> bool:
    return len(header) > 3 and all(is_number(text) for text in header[1:] if text) and any(header[1:])


def _is_header(header: list[str]) -> bool:
    has_level = _has_angle(header) and any(_column(0, text) for text in header)
    return has_level or (_is_matrix(header) and not is_number(header[0]))


def _is_angle_beside_names(header: list[str]) -> bool:
    return len(header) > 1 and _has_angle(header) and not any(map(is_number, header))


def _has_angle(header: list[str]) -> bool:
    return any(heading_of(text).role in _ANGLES for text in header)


def _column(index: int, text: str) -> _Column | None:
    heading = heading_of(text)
    name = text.partition(" - ")[0].casefold()
    parts = set(words(text.partition(" - ")[0]))
    is_field = bool(_FIELD.search(name))
    is_gain = any(word in name for word in ("gain", "directivity")) or "dir" in parts
    if heading.role in {*_ANGLES, "frequency", "remark"} or not (
        is_field or is_gain or heading.role in VALUE_ROLES
    ):
        return None
    component = next((own for word, own in _COMPONENTS.items() if word in name), "total")
    component = "cross" if parts & {"cross", "xpol"} else component
    if re.match(r"(re|im)\b", name) or heading.role in {"re", "im"}:
        part = heading.role if heading.role in {"re", "im"} else name[:2]
        unit = ""
    elif re.match(r"c?ang", name) or "phase" in parts or heading.role == "phase":
        part = "phase"
        unit = "rad" if "rad" in parts else "deg" if parts & {"deg", "degrees"} else ""
    elif heading.unit in {"db", "amplitude", "power"} and not is_gain and not is_field:
        part = "level"
        unit = heading.unit
    else:
        # HFSS marks a plain ratio with empty brackets, or with abs() or mag().
        is_linear = "[]" in name or parts & {"linear", "lin"} or re.match(r"(abs|mag)\(", name) or is_field
        in_db = any(word.startswith("db") for word in parts)
        part = "level"
        unit = "db" if in_db else ("amplitude" if is_field else "power") if is_linear else ""
    prefix = re.search(r"\[([kmun]?)V(?:/m)?\]", text)
    scale = _PREFIXES[prefix[1]] if prefix and unit != "db" else 1.0
    return _Column(index, str(part), unit, component, dict(heading.conditions), scale)


def _matrix(sheet: Sheet, frequency_hz: float) -> FarField:
    top = (sheet.header_line, sheet.header)
    filled = [i for i, text in enumerate(sheet.header) if i and text]
    frequencies = np.array([sheet.number(top, index) for index in filled])
    frequencies *= HERTZ[unit_near(frequencies, frequency_hz) or "hz"]
    nearest = nearest_frequency(frequencies, frequency_hz, f"{sheet.path}, line {sheet.header_line}")
    column, *others = np.array(filled)[frequencies == nearest].tolist()
    if others:
        raise sheet.refusal(
            f"columns {column + 1} and {others[0] + 1} are both for {nearest:g} Hz, and one may be a phase; "
            f"leave out the one that is not the level in dB, as with {sheet.option(column, 'ignore')}"
        )
    angles = sheet.numbers(0)
    total = amplitudes(sheet, column, sheet.numbers(column), "db") + 0j
    return FarField(sheet.path, angles, 0 * angles, {"total": total}, False, nearest)


def _columns(sheet: Sheet, wanted_hz: float) -> FarField:
    found = _field_columns(sheet)
    # An angle with no values at all was not measured.
    measured = [row for row in sheet.rows if not all(is_missing(row[1][column.index]) for column in found)]
    sheet = replace(sheet, rows=measured or sheet.rows)
    columns = Columns(sheet)
    frequencies = columns.frequencies(wanted_hz)
    rows = np.arange(len(sheet.rows))
    frequency_hz = None
    if frequencies is not None:
        frequency_hz = nearest_frequency(frequencies, wanted_hz, f"{sheet.path}, line {sheet.header_line}")
        rows = np.flatnonzero(np.abs(frequencies / frequency_hz - 1) < 1e-5)
    if all("freq" in column.conditions for column in found):
        each = np.array([_condition(sheet, column, "freq", HERTZ) for column in found])
        frequency_hz = nearest_frequency(each, wanted_hz, f"{sheet.path}, line {sheet.header_line}")
        found = [column for column, own in zip(found, each, strict=True) if own == frequency_hz]
    angles = _angles(columns)
    cuts = defaultdict(list)
    for column in found:
        cuts[_cut_of(sheet, column, angles)].append(column)
    blocks = [_components(sheet, group) for group in cuts.values()]
    shared = [name for name in blocks[0][0] if all(name in components for components, _ in blocks)]
    theta, phi = (
        np.concatenate(
            [angles[name][rows] if cut[axis] is None else np.full(len(rows), cut[axis]) for cut in cuts]
        )
        for axis, name in enumerate(("theta", "phi"))
    )
    _require_one_each(columns, theta, phi, rows, {column.index for column in found})
    components = {name: np.concatenate([own[name][rows] for own, _ in blocks]) for name in shared}
    return FarField(
        sheet.path, theta, phi, components, all(has_phase for _, has_phase in blocks), frequency_hz
    )


def _field_columns(sheet: Sheet) -> list[_Column]:
    if not _has_angle(sheet.header):
        raise sheet.refusal(f"it has no angle; name one, as with {sheet.option(0, 'angle_deg')}")
    if found := [column for index, text in enumerate(sheet.header) if (column := _column(index, text))]:
        return found
    roles = [heading_of(text).role for text in sheet.header]
    others = [index for index, role in enumerate(roles) if role in {None, "remark"} and sheet.header[index]]
    if not others:
        raise sheet.refusal("it has no level; it needs gain_db, or the real and imaginary parts of a field")
    raise sheet.refusal(
        f"it is not clear whether {' or '.join(map(sheet.name, others[:4]))} is the level in the array's "
        f"plane; name the one that is, as with {sheet.option(others[0], 'gain_db')}"
    )


def _angles(columns: Columns) -> dict[str, Reals]:
    """θ and φ, as far as columns give them. A plain angle is in the array's plane, whatever else is said."""
    sheet = columns.sheet
    angle, theta, phi, elevation = map(columns.only, (*_ANGLES, "elevation"))
    found = {} if phi is None else {"phi": columns.degrees(phi, "φ")}
    if theta is not None:
        return found | {"theta": columns.degrees(theta, "θ")}
    if angle is None:
        return found
    azimuths = columns.degrees(angle, "the angle")
    if elevation is None or not (elevations := np.radians(columns.degrees(elevation, "the elevation"))).any():
        return {"phi": np.zeros(len(sheet.rows)), "plain": azimuths} | found | {"theta": azimuths}
    x = np.sin(np.radians(azimuths)) * np.cos(elevations)
    y = np.sin(elevations)
    off_plane = np.degrees(np.arccos(np.cos(np.radians(azimuths)) * np.cos(elevations)))
    return {
        "theta": np.where(y == 0, azimuths, off_plane),
        "phi": np.where(y == 0, 0, np.degrees(np.arctan2(y, x))),
    }


def _cut_of(sheet: Sheet, column: _Column, angles: dict[str, Reals]) -> tuple[float | None, float | None]:
    """The θ and φ that a column's heading fixes; None for one that the rows give."""
    degrees = {"deg": 1.0, "rad": 180 / np.pi, "": 1.0}
    if "theta" not in angles:
        plane = f" at theta = {column.conditions['theta']}" if "theta" in column.conditions else ""
        index = next(i for i, text in enumerate(sheet.header) if heading_of(text).role == "phi")
        raise sheet.refusal(
            f"this is a sweep of phi{plane}, as HFSS exports it, but the array's plane is phi = 0; if that "
            f"sweep is the angle from your element's normal, set {sheet.option(index, 'angle_deg')}"
        )
    if "phi" in angles and ("plain" in angles or "phi" not in column.conditions):
        return None, None
    return None, _condition(sheet, column, "phi", degrees) if "phi" in column.conditions else 0.0


def _condition(sheet: Sheet, column: _Column, name: str, units: dict[str, float]) -> float:
    found = re.fullmatch(r"([-+\d.,]+(?:e[-+]?\d{1,2})?) ?([a-z]*)", column.conditions[name].casefold())
    if not found or not is_number(found[1]) or found[2] not in units:
        raise sheet.refusal(f"{name} is not clear in {sheet.name(column.index)}")
    return float(found[1].replace(",", ".")) * units[found[2]]


def _components(sheet: Sheet, group: list[_Column]) -> tuple[dict[str, Complexes], bool]:
    """The fields of one cut, and whether all have a phase. If some have, those that do not are left out."""
    with_phase = {}
    magnitudes = {}
    for component in dict.fromkeys(column.component for column in group if column.component != "cross"):
        parts = {
            part: _values(sheet, [c for c in group if (c.component, c.part) == (component, part)])
            for part in VALUE_ROLES
        }
        if parts["re"] is not None and parts["im"] is not None:
            with_phase[component] = parts["re"] + 1j * parts["im"]
        elif parts["level"] is not None and parts["phase"] is not None:
            with_phase[component] = parts["level"] * np.exp(1j * parts["phase"])
        elif parts["level"] is not None:
            magnitudes[component] = parts["level"] + 0j
    if not (with_phase or magnitudes):
        raise sheet.refusal("it has no level; it needs gain_db, or the real and imaginary parts of a field")
    return with_phase or magnitudes, bool(with_phase)


def _values(sheet: Sheet, columns: list[_Column]) -> Reals | None:
    """Amplitudes, radians or parts. Two columns of levels must have one shape, as gain and directivity do."""
    found = []
    for column in columns:
        values = sheet.numbers(column.index) * column.scale
        if column.part == "level" and not column.unit:
            choices = " or ".join(f'"{name}"' for name in ("power_linear", "amplitude_linear"))
            raise sheet.refusal(
                f"the unit of {sheet.name(column.index)} is not clear; set "
                f"{sheet.option(column.index, 'gain_db')} if it is dB, or else {choices}"
            )
        if column.part == "level":
            found.append(amplitudes(sheet, column.index, values, column.unit))
        elif column.part != "phase" or column.unit:
            found.append(np.radians(values) if column.unit == "deg" else values)
    for column, other in zip(columns[1:], found[1:], strict=False):
        if (
            np.abs(other * np.abs(found[0]).max() - found[0] * np.abs(other).max()).max()
            > 0.005 * np.abs(found[0]).max() * np.abs(other).max()
        ):
            raise sheet.refusal(
                f"{sheet.name(columns[0].index)} and {sheet.name(column.index)} are different patterns; "
                f"leave one out, as with {sheet.option(column.index, 'ignore')}"
            )
    return found[0] if found else None


def _require_one_each(columns: Columns, theta: Reals, phi: Reals, rows: np.ndarray, used: set[int]) -> None:
    sheet = columns.sheet
    if len(np.unique(np.column_stack([theta, phi]), axis=0)) < len(theta):
        others = [
            c
            for c in columns.unclaimed
            if c not in used and 1 < len({sheet.rows[row][1][c] for row in rows}) < len(rows)
        ]
        cause = "keep one cut at one frequency"
        if others:
            value = sheet.rows[rows[0]][1][others[0]]
            option = f'pattern_where = {{ "{sheet.header[others[0]]}" = "{value}" }}'
            cause = f"{sheet.name(others[0])} tells them apart; keep one value, as with {option}"
        if columns.having("element"):
            cause = "for a pattern for each element, set pattern_phase_reference"
        raise sheet.refusal(f"an angle appears twice; {cause}")
