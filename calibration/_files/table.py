"""The measurement table: long, with a row for each element, or wide, with columns for each."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from beamctl.core import Array, Complexes, InputError, Reals

from .._measurements import Band, Measurements, Snapshot
from .columns import Columns
from .frequency import Interpolated, require_small_turn, rows_around, rows_near
from .headings import VALUE_ROLES, heading_of
from .options import ReadOptions
from .pairs import from_pairs, sheet_pairs
from .powers import is_power_header, read_powers
from .sheet import Sheet
from .values import read_values, value_columns
from .wide import element_values

EXPECTED = (
    "element and re, im or gain_db, phase_deg (or an angle and re, im for each element; or ph1, ph2, … and "
    "power_dbm); --column names a column that is called otherwise"
)
_Key = tuple[str, float, float]


@dataclass(frozen=True, eq=False)
class _Cells:
    """One entry for each value of the table."""

    rows: np.ndarray
    elements: np.ndarray
    values: Complexes
    times: list[float] | None
    """For each row of the table."""


def is_table_header(header: list[str]) -> bool:
    """Whether it could head any of the forms."""
    headings = [heading_of(text) for text in header]
    roles = [heading.role for heading in headings]
    if _is_long(header) or is_power_header(header):
        return True
    numbered = sum(heading.number is not None or heading.ports is not None for heading in headings)
    has_condition = (
        bool({"angle", "theta", "frequency", "run"} & set(roles)) or headings[0].unit in {"deg", "rad"}
        if header
        else False
    )
    has_words = all(
        heading.names or heading.ports or heading.unit or not text
        for heading, text in zip(headings[:1], header, strict=False)
    )
    named = sum(heading.number is not None and bool(heading.names) for heading in headings)
    values = sum(role in VALUE_ROLES for role in roles)
    return has_words and (
        (has_condition and (numbered >= 2 or len(header) >= 5 or values >= 2))
        or values >= 4
        or named == len(header) >= 2
    )


def from_sheet(sheet: Sheet, array: Array, options: ReadOptions) -> Measurements:
    """Whichever form the header shows."""
    if halves := sheet_pairs(sheet):
        first, second = (from_sheet(half, array, options) for half in halves)
        return from_pairs(first, second, sheet.path)
    columns = Columns(sheet)
    if _is_long(sheet.header):
        return _long(columns, array, options)
    return (read_powers if is_power_header(sheet.header) else _wide)(columns, array, options)


def _is_long(header: list[str]) -> bool:
    headings = [heading_of(text) for text in header]
    roles = {heading.role for heading in headings}
    bare_el = any(h.names == {"el"} and h.role and not h.unit for h in headings) and not roles & {
        "angle",
        "theta",
    }
    values = [
        h
        for h in headings
        if h.role in VALUE_ROLES or h.names & {"value", "response", "weight", "complex", "iq"} or h.ports
    ]
    return ("element" in roles or bare_el) and bool(values) and sum(h.number is not None for h in values) < 2


def _long(columns: Columns, array: Array, options: ReadOptions) -> Measurements:
    sheet = columns.sheet
    elements, first = columns.elements(len(array))
    runs = columns.runs()
    angles = columns.directions(options)
    frequencies = columns.frequencies(array.frequency_hz)
    ways = [tuple(row) for row in angles.tolist()]
    conditions = list(
        zip(runs, ways, np.zeros(len(runs)) if frequencies is None else frequencies, strict=True)
    )
    numbering = {condition: number for number, condition in enumerate(dict.fromkeys(conditions))}
    groups = [numbering[condition] for condition in conditions]
    roles = value_columns(columns)
    values, form = read_values(columns, roles, len(set(ways)) >= 3, groups)
    columns.understood.append(
        f"{', '.join(sheet.header[c] for c in roles if c not in columns.unclaimed)} as {form}"
    )
    cells = _Cells(np.arange(len(runs)), elements, values, columns.times())
    is_unique = len(set(zip(groups, elements.tolist(), strict=True))) == len(groups)
    columns.set_aside(elements.tolist(), ways, groups=groups if is_unique else None)
    snapshots = _snapshots(columns, array, cells, runs, angles, frequencies, first)
    absent = np.flatnonzero(array.live & np.isnan([s.values for s in snapshots]).all(axis=0)) + first
    if len(absent):
        raise InputError(
            f"{sheet.path}: the array has {len(array)} elements, but there is no value for element "
            f"{absent[0]}"
        )
    notes = (f"{sheet.path}: its elements count from 0",) if first == 0 else ()
    return Measurements(snapshots, notes=notes, read=columns.account())


def _wide(columns: Columns, array: Array, options: ReadOptions) -> Measurements:
    columns.take_first_as_angle()
    runs = columns.runs()
    angles = columns.directions(options)
    frequencies = columns.frequencies(array.frequency_hz)
    values = element_values(columns, len(array), options)
    rows, elements = np.divmod(np.arange(values.size), len(array))
    cells = _Cells(rows, elements, values.ravel(), columns.times())
    columns.set_aside([tuple(row) for row in angles.tolist()])
    snapshots = _snapshots(columns, array, cells, runs, angles, frequencies, None)
    return Measurements(snapshots, read=columns.account())


def _snapshots(
    columns: Columns,
    array: Array,
    cells: _Cells,
    runs: list[str],
    angles: Reals,
    frequencies: Reals | None,
    first: int | None,
) -> tuple[Snapshot, ...]:
    """An element that comes again in one run and direction begins a repeat. `first` is None if wide."""
    keys = [(run, *way) for run, way in zip(runs, angles.tolist(), strict=True)]
    series: dict[tuple[_Key, int], list[int]] = defaultdict(list)
    for entry, (row, element) in enumerate(zip(cells.rows.tolist(), cells.elements.tolist(), strict=True)):
        series[keys[row], element].append(entry)
    repeats: dict[tuple[_Key, int], dict[int, tuple[int, complex]]] = defaultdict(dict)
    chooser = _AtFrequency(columns.sheet, frequencies, array.frequency_hz)
    for (key, element), entries in series.items():
        for repeat, cell in enumerate(chooser.pick(cells.rows[entries], cells.values[entries])):
            repeats[key, repeat][element] = cell
    chooser.report(columns)

    def band_of(key: _Key) -> Band | None:
        """Only where every element has one sweep, at the same frequencies."""
        each = [series.get((key, element), []) for element in range(len(array))]
        if frequencies is None or len({tuple(frequencies[cells.rows[entries]]) for entries in each}) > 1:
            return None
        swept = frequencies[cells.rows[each[0]]]
        is_sweep = len(set(swept)) == len(swept) > 1 and (key, 1) not in repeats
        return (swept, cells.values[np.transpose(each)]) if is_sweep else None

    snapshots = []
    for ((run, *way), repeat), found in sorted(
        repeats.items(), key=lambda item: min(row for row, _ in item[1].values())
    ):
        if repeat and first is not None and 2 * len(found) <= len(repeats[(run, way[0], way[1]), 0]):
            element, (row, _) = next(iter(found.items()))
            message = f"element {element + first} appears twice in one run; add a run column if that is meant"
            raise columns.sheet.error(columns.sheet.rows[row][0], message)
        values = np.full(len(array), np.nan, dtype=complex)
        values[list(found)] = [value for _, value in found.values()]
        snapshots.append(
            Snapshot(
                f"{run} (repeat {repeat + 1})" if repeat and first is not None else run,
                values,
                way[0],
                way[1],
                band=band_of((run, way[0], way[1])),
                measured_at=min(cells.times[row] for row, _ in found.values()) if cells.times else None,
                one_at_a_time=True,
            )
        )
    columns.understood.append(summary(snapshots))
    return tuple(snapshots)


def summary(snapshots: list[Snapshot]) -> str:
    """How many there are, and where."""
    spans = [
        f"{min(values):g}°" + (f" to {max(values):g}°" if min(values) < max(values) else "")
        for values in ([s.angle_deg for s in snapshots], [s.elevation_deg for s in snapshots])
    ]
    where = spans[0] if spans[1] == "0°" else f"azimuth {spans[0]}, elevation {spans[1]}"
    return f"{len(snapshots)} measurement{'s' * (len(snapshots) > 1)} at {where}"


class _AtFrequency:
    """Takes each series to the array's frequency, and remembers which rows that used."""

    def __init__(self, sheet: Sheet, frequencies: Reals | None, wanted_hz: float | None) -> None:
        self._sheet = sheet
        self._frequencies = frequencies
        self._wanted_hz = wanted_hz or (0.0 if frequencies is None else float(frequencies[0]))
        self._used = np.zeros(len(sheet.rows), dtype=bool)
        self._interpolated = False

    def pick(self, rows: np.ndarray, values: Complexes) -> list[tuple[int, complex]]:
        """A row and a value for each repeat."""
        if self._frequencies is None:
            return list(zip(rows.tolist(), values.tolist(), strict=True))
        frequencies = self._frequencies[rows]
        near = rows_near(frequencies, self._wanted_hz)
        self._used[rows[near]] = True
        found = list(zip(rows[near].tolist(), values[near].tolist(), strict=True))
        for pair in [] if found else map(list, rows_around(frequencies, self._wanted_hz)):
            between = Interpolated.of(frequencies[pair], values[pair], self._wanted_hz, self._sheet.path)
            require_small_turn(
                float(between.turns_deg), f"{self._sheet.path}, line {self._sheet.rows[rows[pair[0]]][0]}"
            )
            self._used[rows[pair]] = True
            self._interpolated = True
            found.append((int(rows[pair[0]]), complex(between.values)))
        return found

    def report(self, columns: Columns) -> None:
        if self._frequencies is None:
            columns.understood.append("no frequency, so it is the array's")
        else:
            columns.report_frequencies(self._frequencies, self._used, self._wanted_hz, self._interpolated)
