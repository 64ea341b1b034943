"""The operator's own weights, from a table, from MATLAB or NumPy, or from one of our exports."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.core import Complexes, InputError

from .._text import read_text
from . import matrices
from .cells import clean, split
from .columns import Columns
from .headings import VALUE_ROLES, heading_of
from .options import NO_OPTIONS, ReadOptions
from .sheet import Sheet, is_complex, is_number, read_sheet
from .values import read_values, value_columns
from .wide import element_values

_ON = {"1", "1.0", "true", "yes", "on"}
_OFF = {"0", "0.0", "false", "no", "off"}


@dataclass(frozen=True, eq=False)
class Weights:
    """What a file of weights says.

    Args:
        shown: The complex weights as the file shows them, shaped (N,).
        enabled: Which elements it has on, shaped (N,).
        codes: The codes that it shows beside them, if any: "phase" and "gain", each shaped (N,).
        read: How it was understood, in words.
    """

    shown: Complexes
    enabled: np.ndarray
    codes: dict[str, np.ndarray]
    read: tuple[str, ...]

    @property
    def values(self) -> Complexes:
        """The weights to apply: 0 for an element that is not enabled."""
        return np.asarray(self.shown * self.enabled)


def read_weights(path: Path | str, elements: int, options: ReadOptions = NO_OPTIONS) -> Weights:
    """One weight for each element. Columns that give it twice must agree.

    Args:
        path: A table, a list of complex numbers, or a .mat, .npy or .npz file.
        elements: How many the array has.
        options: What the file does not say.
    """
    columns = Columns(_sheet(Path(path), options))
    sheet = columns.sheet
    order = np.arange(len(columns.sheet.rows))
    if len(sheet.rows) == 1 < elements:
        values = element_values(columns, elements, options)[0]
        columns.set_aside()
        return Weights(_require_finite(values, sheet), np.ones(elements, dtype=bool), {}, columns.account())
    if columns.having("element"):
        order = columns.elements(elements)[0]
    if sorted(order) != list(range(elements)):
        raise InputError(
            f"{path}: must hold one weight for each of the {elements} elements, and has {len(order)} rows"
        )
    roles = value_columns(columns) or dict.fromkeys(_named_weights(columns), "complex")
    _assume_linear(columns, roles)
    values, form = read_values(columns, roles, missing_ok=False)
    columns.understood.append(f"the weights as {form}")
    values = _require_finite(values, sheet)
    enabled = _enabled(columns)
    codes = {}
    for column in list(columns.unclaimed):
        for kind in ("phase", "gain"):
            if columns.headings[column].names == {kind, "code"}:
                columns.claim(column)
                codes[kind] = np.array([sheet.integer(row, column) for row in sheet.rows])[np.argsort(order)]
    columns.set_aside(order.tolist())
    return Weights(values[np.argsort(order)], enabled[np.argsort(order)], codes, columns.account())


def _sheet(path: Path, options: ReadOptions) -> Sheet:
    if path.suffix.casefold() in matrices.SUFFIXES:
        variables, skipped = matrices.read_variables(path, options)
        vectors = {name: value for name, value in variables.items() if value.ndim}
        if len({value.shape for value in vectors.values()}) != 1 or any(v.ndim > 1 for v in vectors.values()):
            raise InputError(f"{path}: must hold a vector of weights, and nothing of another length")
        return matrices.sheet_of(
            path, vectors if len(vectors) > 1 else {"weights": next(iter(vectors.values()))}, skipped
        )
    if path.suffix.casefold() != ".xlsx" and (bare := _bare_list(path)):
        return bare
    return read_sheet(
        path, _is_header, "re and im, gain_db and phase_deg, or weights as complex numbers", options
    )


def _bare_list(path: Path) -> Sheet | None:
    """Complex numbers with no header, in one column or in one row."""
    text = read_text(path)
    lines = [(number, [clean(line)]) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [row for row in lines if not row[1][0].startswith(("#", "%"))]
    if len(lines) == 1:
        lines = [(line, [cell]) for line, cells in split(lines[0][1][0], path) for cell in cells if cell]
    cells = [cell for _, (cell,) in lines]
    if any(map(is_complex, cells)) and all(is_complex(cell) or is_number(cell) for cell in cells):
        return Sheet(path, lines[0][0], ["weights"], lines)
    return None


def _is_header(header: list[str]) -> bool:
    headings = [heading_of(text) for text in header]
    values = sum(heading.role in VALUE_ROLES for heading in headings)
    named = any(
        heading.names and heading.names <= {"weight", "weights", "w", "value"} for heading in headings
    )
    return values >= 2 or named or (values == 1 and "element" in [heading.role for heading in headings])


def _named_weights(columns: Columns) -> list[int]:
    """Real weights, as a taper is."""
    return [c for c in columns.unclaimed if columns.headings[c].names & {"weight", "weights", "w", "value"}]


def _assume_linear(columns: Columns, roles: dict[int, str]) -> None:
    """An amplitude of weights that is never negative is not in dB. The certificate is for what was read."""
    for column, role in roles.items():
        heading = columns.headings[column]
        is_open = role == "level" and not heading.unit and not heading.names & {"gain", "level", "power"}
        if is_open and (levels := columns.sheet.numbers(column)).min() >= 0 and 0 < levels.max() <= 1:
            columns.headings[column] = replace(heading, unit="amplitude")


def _enabled(columns: Columns) -> np.ndarray:
    if (column := columns.only("enabled")) is None:
        return np.ones(len(columns.sheet.rows), dtype=bool)
    columns.claim(column, "which elements are on")
    for line, cells in columns.sheet.rows:
        if cells[column].casefold() not in _ON | _OFF:
            raise columns.sheet.error(line, f"enabled is {cells[column][:20]!r}, and not 1 or 0")
    return np.array([cell.casefold() in _ON for cell in columns.sheet.cells(column)])


def _require_finite(values: Complexes, sheet: Sheet) -> Complexes:
    if not np.isfinite(values).all():
        raise InputError(f"{sheet.path}: weight {np.isfinite(values).argmin() + 1} is missing")
    return values
