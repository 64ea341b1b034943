"""The parts that lines of text are made of."""

from collections.abc import Iterable, Sequence
from typing import Any

Rows = list[tuple[str, object]]
"""Labels with their text. A row whose text is None is left out."""
LABEL_WIDTH = 17


class Detail(str):
    """A line that is shown only if it is asked for."""


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    return "–" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Aligned columns."""
    cells = [list(headings), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in cells
    ]


def labelled(rows: Rows) -> list[str]:
    """Each text beside its label."""
    return [f"{label:<{LABEL_WIDTH}}{text}" for label, text in rows if text is not None]


def listed(label: str, items: Iterable[str]) -> Rows:
    """A row for each item, with the label on the first."""
    return [(label if index == 0 else "", item) for index, item in enumerate(items)]


def gigahertz(frequency_hz: float) -> str:
    """With its unit."""
    return f"{frequency_hz / 1e9:.6g} GHz"


def span(ends: Any) -> str:
    """A range of one angle or two."""
    if isinstance(ends[0], list | tuple):
        return f"azimuth {span(ends[0])}, elevation {span(ends[1])}"
    return f"{ends[0]:.2f}° to {ends[1]:.2f}°"


def angle(value: Any) -> str:
    """A direction that was found, to a hundredth of a degree."""
    if isinstance(value, list | tuple):
        return f"azimuth {angle(value[0])}, elevation {angle(value[1])}"
    return f"{round(value, 2) + 0:.2f}°"


def direction(angle: Any) -> str:
    """As it was given, with no digits added."""
    if isinstance(angle, list | tuple):
        return f"azimuth {angle[0]:g}°, elevation {angle[1]:g}°"
    return f"{angle:g}°"
