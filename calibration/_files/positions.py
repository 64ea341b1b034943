"""The elements' positions from a table."""

from pathlib import Path

import numpy as np

from beamctl.core import SPEED_OF_LIGHT, InputError, Reals

from .._text import read_text
from .columns import Columns, counts_rows
from .headings import words
from .sheet import Sheet, is_number, read_sheet

_METRES = {
    "m": 1.0,
    "metres": 1.0,
    "meters": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "mil": 2.54e-5,
    "inch": 0.0254,
    "in": 0.0254,
}
_WAVELENGTHS = {"wavelengths", "wavelength", "lambda", "wl", "λ"}


def read_positions(path: Path | str, frequency_hz: float, unit: str) -> Reals:
    """In wavelengths, shaped (N, 3): in the order of an element column, or else of the rows.

    Args:
        path: A table with the columns x, and y and z if they are not 0.
        frequency_hz: The array's frequency, in Hz.
        unit: "m", "mm" or "wavelengths", for columns whose headings have none.
    """
    columns = Columns(
        read_sheet(Path(path), lambda header: "x" in map(_axis, header), "x, and perhaps y and z")
    )
    sheet = columns.sheet
    positions = np.zeros((len(columns.sheet.rows), 3))
    scales = {name: size * frequency_hz / SPEED_OF_LIGHT for name, size in _METRES.items()} | dict.fromkeys(
        _WAVELENGTHS, 1.0
    )
    found = {column: axis for column, text in enumerate(sheet.header) if (axis := _axis(text))}
    units = {
        column: [w for w in words(sheet.header[column]) if w not in {axis, "pos", "position"}]
        for column, axis in found.items()
    }
    if len(set(found.values())) < len(found):
        raise sheet.refusal("two columns give one coordinate; delete one")
    for column, axis in found.items():
        own = [word for word in units[column] if word != "in"] or units[column]
        if own[1:] or (own and own[0] not in scales) or (not own and any(units.values())):
            raise sheet.refusal(
                f"the unit of {sheet.name(column)} is not clear; after it, write the one that its numbers "
                f"are in: {', '.join(_METRES)} or wavelengths"
            )
        columns.claim(column)
        positions[:, "xyz".index(axis)] = sheet.numbers(column) * scales[own[0] if own else unit]
    order = columns.elements(len(positions))[0] if columns.having("element") else np.arange(len(positions))
    if len(set(order)) < len(order):
        raise InputError(f"{path}: an element has two rows")
    for column in columns.unclaimed:
        cells = sheet.cells(column)
        if len(set(cells)) > 1 and all(map(is_number, cells)) and not counts_rows(cells):
            raise sheet.refusal(f"{sheet.name(column)} is not understood; call it x, y or z, or delete it")
    if not any(units.values()):
        _require_no_other_unit(
            sheet, {name for name, size in scales.items() if size != scales[unit]} - {"in"}
        )
    return np.asarray(positions[np.argsort(order)])


def _require_no_other_unit(sheet: Sheet, others: set[str]) -> None:
    """A title may give the unit that the headings lack."""
    if sheet.path.suffix.casefold() != ".xlsx":
        title = " ".join(read_text(sheet.path).split("\n")[: sheet.header_line - 1])
        if named := others & {word.replace("inches", "inch") for word in words(title)}:
            raise sheet.refusal(f"the lines above it speak of {min(named)}; write the unit in each heading")


def _axis(heading: str) -> str | None:
    names = [word for word in words(heading) if word not in {"pos", "position"}]
    return names[0] if names and names[0] in "xyz" and len(names[0]) == 1 else None
