"""A header with the rows under it, and the numbers in them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.core import InputError, Reals

from .cells import Row, sheets_of
from .headings import is_unit, words
from .options import NO_OPTIONS, ReadOptions

SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx"}
FLAG_ADVICE = "--column '{heading}={meaning}'"
IsHeader = Callable[[list[str]], bool]
_HEADER_WITHIN = 50
"""Lines. Titles and instruments' preambles are shorter."""
_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?{_UNSIGNED}", re.ASCII)
_COMPLEX = re.compile(
    rf"\(?(?:([-+]?{_UNSIGNED})(?=[-+]))?(?:\+(?=-))?([-+]?(?:{_UNSIGNED})?)\*?[ij]\)?", re.ASCII
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")
}
_MISSING = {"", "nan", "na", "n/a", "#n/a"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0_]*[!?]|#N/[AV]|#{3,}")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_PLAIN.fullmatch(cell.replace(",", ".")))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.casefold() in _MISSING


def is_complex(cell: str) -> bool:
    """Whether it looks like a complex number as MATLAB or Python writes one."""
    return any(map(str.isdigit, cell)) and bool(_COMPLEX.fullmatch(cell.replace(",", ".").replace(" ", "")))


@dataclass(frozen=True)
class Sheet:
    """`skipped` says what in the file is no part of it. `advice` says how a column is given a meaning."""

    path: Path
    header_line: int
    header: list[str]
    rows: list[Row]
    decimal_mark: str = "."
    skipped: tuple[str, ...] = ()
    advice: str = FLAG_ADVICE

    def error(self, line: int, message: str) -> InputError:
        """A refusal that names the file and the line. What has no lines has line 0."""
        return InputError(f"{self.path}, line {line}: {message}" if line else f"{self.path}: {message}")

    def refusal(self, message: str) -> InputError:
        """Of the header."""
        return self.error(self.header_line, message)

    def name(self, column: int) -> str:
        """For messages."""
        return f"column {self.header[column][:80]!r}" if self.header[column] else f"column {column + 1}"

    def option(self, column: int, meaning: str, numbered: bool = False) -> str:
        """How to give a column a meaning, or all that differ from it by a number."""
        heading = re.sub(r"\d+", "", self.header[column]).strip() if numbered else self.header[column]
        is_own = heading and not is_number(heading) and (numbered or self.header.count(heading) == 1)
        return self.advice.format(
            heading=heading if is_own and "'" not in heading else column + 1, meaning=meaning
        )

    def cells(self, column: int) -> list[str]:
        """From top to bottom."""
        return [cells[column] for _, cells in self.rows]

    def numbers(self, column: int, missing_ok: bool = False) -> Reals:
        """A whole column."""
        return np.array([self.number(row, column, missing_ok) for row in self.rows])

    def number(self, row: Row, column: int, missing_ok: bool = False) -> float:
        """A cell's finite value; NaN for an empty cell or "NaN", if that is allowed."""
        line, cells = row
        cell = cells[column]
        name = self.header[column] or f"column {column + 1}"
        if missing_ok and is_missing(cell):
            return np.nan
        if cell.endswith("j)") and (found := _COMPLEX.fullmatch(cell)) and not float(found[2] + "0"):
            cell = found[1] or "0"  # as numpy.savetxt writes a real column beside complex ones
        text = (
            re.sub(r"(?<=\d)[ '’](?=\d{3})", "", cell) if " " in cell or "'" in cell or "’" in cell else cell
        )
        group = "," if self.decimal_mark == "." else "."
        if group in text:
            if _GROUPED[group].fullmatch(text) and (text.count(group) > 1 or self.decimal_mark in text):
                text = text.replace(group, "")
            elif is_number(text):
                mark = self.decimal_mark
                raise self.error(
                    line, f"{name} is {cell!r}, but other numbers use {mark!r} as the decimal mark"
                )
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or not abs(float(text)) < 1e100:
            raise self.error(line, f"{name} is {repr(cell[:40]) if cell else 'empty'}, not a finite number")
        return float(text)

    def complex_number(self, row: Row, column: int, missing_ok: bool = False) -> complex:
        """A cell of complex text, or a real number."""
        cell = row[1][column]
        if missing_ok and "nan" in cell.casefold():
            return complex(np.nan)
        if is_complex(cell) and (found := _COMPLEX.fullmatch(cell.replace(",", ".").replace(" ", ""))):
            value = complex(float(found[1] or 0), float(found[2] + ("1" if found[2] in "+-" else "")))
            if max(abs(value.real), abs(value.imag)) < 1e100:
                return value
        return complex(self.number(row, column, missing_ok))

    def integer(self, row: Row, column: int) -> int:
        """A cell's whole value."""
        value = self.number(row, column)
        if value != round(value) or abs(value) > 1e9:
            raise self.error(row[0], f"{self.header[column]} is {row[1][column]!r}, not a whole number")
        return round(value)


def read_sheet(
    path: Path,
    is_header: IsHeader,
    expected: str,
    options: ReadOptions = NO_OPTIONS,
    otherwise: Sequence[IsHeader] = (),
) -> Sheet:
    """The table under the first row that `is_header` accepts, or else each of `otherwise` in turn.

    `expected` describes that row.
    """
    sheets = sheets_of(path)
    if options.sheet is not None and "" not in sheets:
        if options.sheet not in sheets:
            raise InputError(f"{path}: has no sheet {options.sheet!r}, but only {', '.join(sheets)}")
        sheets = {options.sheet: sheets[options.sheet]}
    for test in (is_header, *otherwise):
        found = {name: find_table(path, rows, test, options) for name, rows in sheets.items()}
        if tables := {name: table for name, table in found.items() if table}:
            break
    if len(tables) > 1:
        raise InputError(f"{path}: the sheets {', '.join(tables)} each hold a table; choose one with --sheet")
    if not tables:
        tops = [trimmed(cells) for rows in sheets.values() for _, cells in rows[:_HEADER_WITHIN]]
        widest = max([[], *tops], key=len)
        seen = f"found {', '.join(widest)[:120]!r}" if widest else "the file is empty"
        raise InputError(f"{path}, line 1: no header with {expected}; {seen}")
    ((name, table),) = tables.items()
    others = [f"the sheet {other!r}, which has no table" for other in sheets if other != name]
    return replace(table, skipped=(*table.skipped, *others))


def find_table(path: Path, rows: list[Row], is_header: IsHeader, options: ReadOptions) -> Sheet | None:
    """Among the rows of one sheet."""
    margin = min((column for _, cells in rows[:200] for column, cell in enumerate(cells) if cell), default=0)
    rows = [(line, trimmed(cells[margin:])) for line, cells in rows]
    for index, (line, written) in enumerate(rows[:_HEADER_WITHIN]):
        # NumPy and FEKO write the header as a comment.
        written = [written[0].lstrip("#% "), *written[1:]] if written else []
        below = rows[index + 1][1] if index + 1 < len(rows) else []
        body = rows[index + 1 :]
        if written and not written[0] and len(below) == len(written) - 1 and rows[index][1][0]:
            written = written[1:]
        if rows[index][1][:1] != written[:1]:
            written = _split_like(written, below)
        if (
            len(below) <= len(written)
            and any(map(is_unit, below))
            and all(is_unit(c) or c in "-" for c in below)
        ):
            units = [*below, *[""] * len(written)]
            written = [
                f"{name} ({unit})" if is_unit(unit) and words(unit)[0] not in words(name) else name
                for name, unit in zip(written, units, strict=False)
            ]
            body = body[1:]
        header = renamed(written, options)
        if is_header([name for name in header if name != "ignore"]):
            if all(map(is_number, written)) and not any(map(is_number, header)):
                body = rows[index:]  # it has no header but the user's
            table = _sheet(path, line, header, [rows[index][1], below][: len(rows) - index - len(body)], body)
            above = [f"{index} line{'s' * (index > 1)} above the header"] if index else []
            return selected(replace(table, skipped=(*above, *table.skipped)), written, options)
    return None


def _split_like(names: list[str], row: list[str]) -> list[str]:
    """A header that was written as a comment may have another delimiter than its rows."""
    if len(names) < len(row):
        for marks in (r"[,;\t]+", r"[,;\s]+"):
            if len(parts := re.split(marks, " ".join(names).strip())) == len(row):
                return [part.strip() for part in parts]
    return [name.rstrip(",") for name in names]


def renamed(header: list[str], options: ReadOptions) -> list[str]:
    """With the meanings that the user has given."""
    meanings = {heading.strip().casefold(): meaning.strip() for heading, meaning in options.columns.items()}

    def meaning_of(place: int, heading: str) -> str:
        if own := meanings.get(str(place)) or (not is_number(heading) and meanings.get(heading.casefold())):
            return str(own)
        shared = meanings.get(re.sub(r"\d+", "", heading).strip().casefold())
        if not shared or not heading:
            return heading
        return shared if shared == "ignore" else " ".join([shared, *re.findall(r"\d+", heading)])

    return [meaning_of(place, heading) for place, heading in enumerate(header, 1)]


def selected(sheet: Sheet, written: list[str], options: ReadOptions) -> Sheet:
    """With only the rows and columns that the user wants. A column that is left out is emptied."""
    rows = sheet.rows
    skipped = list(sheet.skipped)
    names = [name.casefold() for name in written]
    unwanted = {i for i, name in enumerate(sheet.header) if name == "ignore"}
    skipped += [f"column {written[column] or column + 1!r}, as you asked" for column in sorted(unwanted)]
    for heading, value in options.where.items():
        if heading.casefold() not in names:
            raise sheet.refusal(f"there is no column {heading!r} to choose rows by")
        column = names.index(heading.casefold())
        if not (rows := [row for row in rows if _same(row[1][column], value)]):
            raise sheet.refusal(f"no row has {heading} = {value}")
        skipped.append(f"the rows in which {heading} is not {value}")
    if unwanted:
        rows = [
            (line, ["" if i in unwanted else cell for i, cell in enumerate(cells)]) for line, cells in rows
        ]
    header = ["" if column in unwanted else name for column, name in enumerate(sheet.header)]
    return replace(sheet, header=header, rows=rows, skipped=tuple(skipped))


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at its end."""
    return (
        cells
        if cells[-1:] != [""]
        else cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
    )


def _same(cell: str, value: str) -> bool:
    if is_number(cell) and is_number(value):
        return float(cell.replace(",", ".")) == float(value.replace(",", "."))
    return cell.casefold() == value.casefold()


def _without_footer(body: list[Row]) -> tuple[list[Row], list[Row]]:
    """A summary stands after a blank line, and none of its rows begins with a number as the table's do."""
    end = len(body)
    while end and not any(is_number(cell) or _SPREADSHEET_ERROR.match(cell) for cell in body[end - 1][1][:1]):
        end -= 1
    is_apart = 0 < end < len(body) and body[end][0] > body[end - 1][0] + 1
    is_short = len(body) - end < end
    return (body[:end], body[end:]) if is_apart and is_short else (body, [])


def _sheet(path: Path, line: int, header: list[str], repeated: list[list[str]], body: list[Row]) -> Sheet:
    body, footer = _without_footer(body)
    rows = []
    comments = []
    for number, cells in body:
        first = cells[0] if cells else ""
        if cells in repeated or not cells or re.fullmatch(r"[-=]{3,}", first):
            continue
        if first.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(first):
            comments.append(number)
        elif len(cells) > len(header):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values under a header of {len(header)} columns"
            )
        else:
            rows.append((number, cells + [""] * (len(header) - len(cells))))
    if not rows:
        raise InputError(f"{path}, line {line}: no rows under the header")
    sample = [cell for _, cells in rows[:2000] for cell in cells if is_number(cell)]
    votes = {mark: sum(mark in cell for cell in sample) for mark in ".,"}
    skipped: tuple[str, ...] = (
        (f"{len(comments)} lines of comment, from line {comments[0]}",) if comments else ()
    )
    skipped += (f"the lines under the table, from line {footer[0][0]}",) if footer else ()
    return Sheet(path, line, header, rows, "," if votes[","] > votes["."] else ".", skipped)
