"""A table's columns that say which measurement a row is; and those that nothing has claimed."""

import difflib
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from beamctl.core import Directions, Reals

from .dates import seconds_of
from .headings import HERTZ, VALUE_ROLES, Heading, heading_of, words
from .options import ReadOptions, source_angle
from .sheet import Sheet, is_number

_FIRST_CHOICE = {"element", "elem", "channel", "run", "angle", "azimuth", "az", "frequency", "freq"}
"""Where two columns could have one role, these names win."""
_SPELLINGS = ("element", "run", "gain_db", "phase_deg", "angle_deg", "elevation_deg", "frequency_hz")
_TIME_WORDS = {"time", "timestamp", "date", "datetime"}
_ANGLE_WORDS = {
    "deg",
    "degrees",
    "rad",
    "angle",
    "az",
    "azimuth",
    "theta",
    "phi",
    "pan",
    "tilt",
    "aoa",
    "doa",
}


class Columns:
    """Every column must be claimed, or shown not to matter. `understood` and `skipped` say which."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.headings = [heading_of(text) for text in sheet.header]
        self.unclaimed = [i for i, text in enumerate(sheet.header) if text or any(sheet.cells(i))]
        self.understood: list[str] = []
        self.skipped = list(sheet.skipped)

    def having(self, role: str) -> list[int]:
        """The unclaimed columns with a role."""
        return [column for column in self.unclaimed if self.headings[column].role == role]

    def claim(self, column: int, meaning: str | None = None) -> Heading:
        """Take a column as understood."""
        self.unclaimed.remove(column)
        if meaning is not None:
            self.understood.append(f"{self.sheet.header[column] or f'column {column + 1}'} as {meaning}")
        return self.headings[column]

    def only(self, role: str) -> int | None:
        """The column with a role, if there is one."""
        found = self.having(role)
        first = [column for column in found if self.headings[column].names & _FIRST_CHOICE]
        if len(found := first or found) > 1:
            names = " and ".join(map(self.sheet.name, found[:2]))
            raise self.sheet.refusal(
                f"two columns give the {role}, {names}; leave one out, as with "
                f"{self.sheet.option(found[1], 'ignore')}"
            )
        return found[0] if found else None

    def elements(self, count: int) -> tuple[np.ndarray, int]:
        """Each row's element, counted from 0, and the number that the table counts from."""
        sheet = self.sheet
        column = self.only("element")
        column = self.having("elevation")[0] if column is None else column  # "el", with no azimuth beside it
        named = [re.fullmatch(r"([^\W\d][^\d]*)(\d{1,9})", cell) for cell in sheet.cells(column)]
        if all(named):
            if len(kinds := {found[1].casefold().strip() for found in named if found}) > 1:
                raise sheet.refusal(
                    f"its elements are of several kinds, {sorted(kinds)[:4]}; keep one in a file"
                )
            numbers = np.array([int(found[2]) for found in named if found])
        else:
            numbers = np.array([sheet.integer(row, column) for row in sheet.rows])
        first = 0 if numbers.min() == 0 else 1
        if len(bad := np.flatnonzero((numbers < first) | (numbers >= first + count))):
            message = f"element {numbers[bad[0]]}, but the array has {count} elements (counted from {first})"
            raise sheet.error(sheet.rows[bad[0]][0], message)
        self.claim(column, f"the element, counted from {first}")
        return numbers - first, first

    def runs(self) -> list[str]:
        """The name of each row's run: the file's, with the run column's value if there is one."""
        if (column := self.only("run")) is None:
            return [str(self.sheet.path)] * len(self.sheet.rows)
        self.claim(column, "the run")
        if "" in (labels := self.sheet.cells(column)):
            raise self.sheet.error(self.sheet.rows[labels.index("")][0], "run is empty")
        return [f"{self.sheet.path}:{label}" for label in labels]

    def times(self) -> list[float] | None:
        """When each row was measured, in seconds since 1970, if a column says so in ISO 8601."""
        for column in self.having("remark"):
            if self.headings[column].names & _TIME_WORDS and (found := seconds_of(self.sheet.cells(column))):
                self.claim(column, "the time")
                return found
        return None

    def degrees(self, column: int, meaning: str) -> Reals:
        """An angle column."""
        in_radians = self.headings[column].unit == "rad"
        self.claim(column, f"{meaning}, in {'radians' if in_radians else 'degrees'}")
        values = self.sheet.numbers(column) * (180 / np.pi if in_radians else 1)
        if len(bad := np.flatnonzero(np.abs(values) > 360.01)):
            raise self.sheet.error(
                self.sheet.rows[bad[0]][0], f"{meaning} is {values[bad[0]]:g}°, beyond ±360"
            )
        return values

    def directions(self, options: ReadOptions) -> Reals:
        """Each row's azimuth and elevation."""
        sheet = self.sheet
        zeros = np.zeros(len(self.sheet.rows))
        angle, theta, phi, elevation = map(self.only, ("angle", "theta", "phi", "elevation"))
        if theta is not None and phi is not None and angle is None and elevation is None:
            found = Directions.from_theta_phi(
                self.degrees(theta, "θ from broadside"), self.degrees(phi, "φ from +x")
            )
            return np.column_stack([found.azimuth_deg, found.elevation_deg]).round(9) + 0.0
        if angle is not None and theta is not None:
            raise sheet.refusal(
                f"both {sheet.name(angle)} and {sheet.name(theta)} could be the source's angle; leave one "
                f"out, as with {sheet.option(theta, 'ignore')}"
            )
        if (angle := theta if angle is None else angle) is not None:
            azimuths = self.degrees(angle, "the source's angle from broadside")
        elif len(options.source_deg) == len(zeros) > 1:
            azimuths = np.array(options.source_deg)
            self.understood.append("the angles that you gave")
        elif len(options.source_deg) > 1:
            raise sheet.refusal(f"it has {len(zeros)} rows, but {len(options.source_deg)} angles were given")
        else:
            angle_deg, account = source_angle(options, sheet.path)
            azimuths = zeros + angle_deg
            self.understood.append(account)
        return np.column_stack(
            [azimuths, zeros if elevation is None else self.degrees(elevation, "its elevation")]
        )

    def frequencies(self, wanted_hz: float | None) -> Reals | None:
        """Each row's, in Hz."""
        if (column := self.only("frequency")) is None:
            return None
        values = self.sheet.numbers(column)
        unit = self.headings[column].unit
        if not (unit := unit or (wanted_hz and unit_near(values, wanted_hz)) or ""):
            option = self.sheet.option(column, "frequency_hz")
            raise self.sheet.refusal(
                f"the unit of {self.sheet.name(column)} is not clear; give it, as with {option}"
            )
        self.claim(column, f"the frequency, in {unit[:-2].upper().replace('K', 'k')}Hz")
        return values * HERTZ[unit]

    def report_frequencies(
        self, frequencies: Reals, used: np.ndarray, wanted_hz: float, interpolated: bool = False
    ) -> None:
        """Say which rows were at the array's frequency. Refuse the table if none was."""
        if not used.any():
            nearest = frequencies[np.abs(frequencies - wanted_hz).argmin()]
            raise self.sheet.refusal(
                f"no rows at the array's {wanted_hz:g} Hz; the nearest are at {nearest:g} Hz"
            )
        low = frequencies[used].min()
        high = frequencies[used].max()
        span = f"{low:.9g}" + (f" to {high:.9g}" if high > low else "")
        self.understood.append(
            f"the rows at {span} Hz" + (f", interpolated to {wanted_hz:g} Hz" if interpolated else "")
        )
        if not used.all():
            self.skipped.append(f"{(~used).sum()} rows at other frequencies")

    def take_first_as_angle(self) -> None:
        """A wide table's first column is, if its heading has an angle's unit."""
        heading = self.headings[0]
        cells = self.sheet.cells(0)
        if heading.role or heading.number is not None or self.having("angle") or self.having("theta"):
            return
        if 0 not in self.unclaimed or not all(map(is_number, cells)):
            return
        if heading.unit in {"deg", "rad"}:
            self.headings[0] = replace(heading, role="angle")
        elif not heading.unit and (values := self.sheet.numbers(0)).min() < 0 < values.max():
            raise self.sheet.refusal(self._unknown(0, "angle_deg"))

    def set_aside(self, *determined_by: Sequence[Hashable], groups: Sequence[Hashable] | None = None) -> None:
        """Skip the unclaimed columns that cannot tell measurements apart, and refuse the others.

        One cannot if it follows from any of `determined_by`, or if it changes within each of `groups`.
        """
        for column in self.unclaimed:
            cells = self.sheet.cells(column)
            heading = self.headings[column]
            if heading.role != "remark" and any(cells):
                self._require_no_near_miss(column)
                is_idle = (
                    len(set(cells)) == 1 or counts_rows(cells) or (groups and _varies_within(cells, groups))
                )
                if not (is_idle or any(_follows(cells, keys) for keys in determined_by)):
                    raise self.sheet.refusal(self._unknown(column))
            self.skipped.append(self.sheet.name(column))
        self.unclaimed = []

    def account(self) -> tuple[str, ...]:
        """What was read, and what was not."""
        read = f"{self.sheet.path}: {'; '.join(self.understood)}"
        return (read, f"{self.sheet.path}: skipped {'; '.join(self.skipped)}") if self.skipped else (read,)

    def _require_no_near_miss(self, column: int) -> None:
        """Even a constant column matters if it is the angle or the frequency."""
        sheet = self.sheet
        parts = words(self.sheet.header[column])
        is_zero = all(
            is_number(cell) and not float(cell.replace(",", ".")) for cell in set(sheet.cells(column))
        )
        if self.headings[column].role in VALUE_ROLES or is_zero:
            return
        if _ANGLE_WORDS & set(parts) and not ({"phase", "ph"} & set(parts)):
            has_angle = any(heading.role in {"angle", "theta"} for heading in self.headings)
            if not has_angle or {"phi", "tilt"} & set(parts):
                raise sheet.refusal(self._unknown(column, "elevation_deg" if has_angle else "angle_deg"))
        roles = {heading.role for heading in self.headings}
        absent = [name for name in _SPELLINGS if heading_of(name).role not in roles]
        if (near := difflib.get_close_matches("_".join(parts), absent, 1, 0.8)) and not any(
            map(str.isdecimal, parts)
        ):
            raise sheet.refusal(f"unknown {sheet.name(column)}; did you mean {near[0]}? See --column")

    def _unknown(self, column: int, meaning: str | None = None) -> str:
        sheet = self.sheet
        cells = self.sheet.cells(column)
        ignore = f"if it does not matter, {sheet.option(column, 'ignore')}"
        if meaning is not None:
            option = sheet.option(column, meaning.replace("deg", self.headings[column].unit or "deg"))
            return (
                f"{sheet.name(column)} may be an angle; if it is the source's, call it {meaning}, with "
                f"{option}; {ignore}"
            )
        return (
            f"{sheet.name(column)} is not understood, and tells rows apart; say what it is, as with "
            f"{sheet.option(column, 'run')} (or angle_deg, or frequency_ghz), or keep one of its values, as "
            f"with --where '{sheet.header[column]}={cells[0][:40]}'; {ignore}"
        )


def unit_near(frequencies: Reals, wanted_hz: float) -> str | None:
    """Only one of Hz, kHz, MHz and GHz can put frequencies near the array's."""
    near = (unit for unit, size in HERTZ.items() if np.abs(frequencies * size / wanted_hz - 1).min() < 0.5)
    return units[0] if len(units := list(near)) == 1 else None


def counts_rows(cells: list[str]) -> bool:
    """Whether a column just numbers the rows."""
    return cells in ([str(first + row) for row in range(len(cells))] for first in (0, 1))


def _follows(cells: list[str], keys: Sequence[Hashable]) -> bool:
    return len(set(zip(keys, cells, strict=True))) == len(set(keys))


def _varies_within(cells: list[str], groups: Sequence[Hashable]) -> bool:
    return len(set(zip(groups, cells, strict=True))) >= 1.5 * len(set(groups))
