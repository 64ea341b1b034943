"""Complex values from a table's columns: real and imaginary parts, a level and a phase, or complex text."""

import re
from collections.abc import Sequence

import numpy as np

from beamctl.core import Complexes, Reals, from_db

from .columns import Columns
from .headings import POWERS, VALUE_ROLES
from .sheet import Sheet, is_complex

_ROUNDING = 0.005
"""Two forms of one value may differ by this share, beyond their last digits: less than any code's step."""
_LEVELS = {"db": "in dB", "amplitude": "as an amplitude", "power": "as a power"}


def complex_columns(columns: Columns) -> list[int]:
    """The unclaimed ones that hold complex text, whatever they are called."""
    rows = columns.sheet.rows[:200]
    return [column for column in columns.unclaimed if any(is_complex(cells[column]) for _, cells in rows)]


def value_columns(columns: Columns) -> dict[int, str]:
    """Each column that could be part of a value, with its role."""
    roles = {column: role for role in VALUE_ROLES for column in columns.having(role)}
    return dict(sorted((roles | dict.fromkeys(complex_columns(columns), "complex")).items()))


def read_values(
    columns: Columns, roles: dict[int, str], missing_ok: bool, groups: Sequence[int] | None = None
) -> tuple[Complexes, str]:
    """A value for each row, from the columns of one element; and their form, in words.

    Two forms must agree: up to a factor within each of `groups`, or else exactly.
    """
    sheet = columns.sheet
    text, real, imaginary, level, phase = _one_of_each(columns, roles)
    # A row with no value at all is a gap, wherever it is.
    gaps = [missing_ok or not any(cells[column] for column in roles) for _, cells in sheet.rows]

    def numbers(column: int) -> Reals:
        return np.array([sheet.number(row, column, gap) for row, gap in zip(sheet.rows, gaps, strict=True)])

    if text is not None:
        used = [text]
        form = "complex numbers"
        values = np.array(
            [sheet.complex_number(row, text, gap) for row, gap in zip(sheet.rows, gaps, strict=True)]
        )
    elif real is not None and imaginary is not None:
        used = [real, imaginary]
        form = "real and imaginary parts"
        values = numbers(real) + 1j * numbers(imaginary)
    elif level is not None and phase is not None:
        _require_units(columns, level, phase)
        unit = columns.headings[level].unit
        in_radians = columns.headings[phase].unit == "rad"
        used = [level, phase]
        form = f"a level {_LEVELS[unit]} and a phase in {'radians' if in_radians else 'degrees'}"
        levels = numbers(level)
        if unit == "db" and (levels > 0).all() and (levels == 1).any():
            form += " (the levels may be linear, as one is exactly 1; if so, call them amplitude_linear)"
        turns = np.exp(1j * numbers(phase) * (1 if in_radians else np.pi / 180))
        values = amplitudes(sheet, level, levels, unit) * turns
    else:
        found = ", ".join(map(sheet.name, roles)) or "none of them"
        raise sheet.refusal(
            f"the table needs both re and im, or both gain_db and phase_deg, and has {found}; --column "
            "gives a column one of those meanings, but a loss or a lag must first be negated"
        )
    _require_one_path(columns, used)
    for column in (level, phase):
        if column is not None and column not in used and any(sheet.cells(column)):
            _require_agreement(columns, values, used, column, groups)
            used.append(column)
    for column in used:
        columns.claim(column)
    return values, form


def amplitudes(sheet: Sheet, column: int, levels: Reals, unit: str) -> Reals:
    """From levels in "db", or as an "amplitude" or a "power"."""
    if len(bad := np.flatnonzero(levels > 300 if unit == "db" else levels < 0)):
        problem = "over 300 dB" if unit == "db" else "negative, so it is not linear"
        raise sheet.error(
            sheet.rows[bad[0]][0], f"{sheet.name(column)} is {levels[bad[0]]:g}, which is {problem}"
        )
    return np.asarray(from_db(levels) if unit == "db" else np.sqrt(levels) if unit == "power" else levels)


def _one_of_each(columns: Columns, roles: dict[int, str]) -> list[int | None]:
    found: list[int | None] = []
    for wanted in ("complex", *VALUE_ROLES):
        having = [column for column, role in roles.items() if role == wanted]
        # Beside a gain, a power is the source's or the receiver's.
        having = [c for c in having if not columns.headings[c].names & POWERS] or having
        if len(having) > 1:
            sheet = columns.sheet
            raise sheet.refusal(
                f"two columns give one value, {sheet.name(having[0])} and {sheet.name(having[1])}; leave "
                f"one out, as with {sheet.option(having[1], 'ignore')}"
            )
        found.append(having[0] if having else None)
    if (found[0] is not None or None not in found[1:3]) and found[3] is not None:
        found[3] = None if columns.headings[found[3]].names & POWERS else found[3]
    return found


def _require_one_path(columns: Columns, used: list[int]) -> None:
    sheet = columns.sheet
    paths = {columns.headings[column].ports for column in used} - {None}
    if len(paths) > 1:
        raise sheet.refusal(f"{' and '.join(map(sheet.name, used))} are parts of different S-parameters")
    if any(ports and ports[0] == ports[1] for ports in paths):
        raise sheet.refusal(f"{sheet.name(used[0])} is a reflection, and not a transmission such as S21")


def _require_units(columns: Columns, level: int, phase: int) -> None:
    """Every meaning that the column could have is offered, since a wrong one would pass unseen."""
    sheet = columns.sheet
    unit = columns.headings[level].unit
    meanings = {} if unit else {"gain_db": "dB"}
    meanings |= {"amplitude_linear": "a ratio of voltages", "power_linear": "a ratio of powers"}
    unclear = {level: meanings} if unit not in _LEVELS else {}
    if not columns.headings[phase].unit:
        unclear[phase] = {"phase_deg": "degrees", "phase_rad": "radians"}
    for column, choices in unclear.items():
        numbered = columns.headings[column].number is not None
        options = ", or ".join(
            f"{sheet.option(column, name, numbered)} for {kind}" for name, kind in choices.items()
        )
        raise sheet.refusal(f"the unit of {sheet.name(column)} is not clear; give {options}")


def _last_digit(cells: list[str]) -> float:
    places = (re.findall(r"[.,](\d*)(?:[eE]([-+]?\d{1,2}))?", cell) for cell in cells[:2000])
    return 10.0 ** -max(
        (len(digits) - int(power or 0) for found in places for digits, power in found), default=0
    )


def _require_agreement(
    columns: Columns, values: Complexes, used: list[int], column: int, groups: Sequence[int] | None
) -> None:
    """A level or a phase beside the parts says the same, in one of the units that it could have."""
    sheet = columns.sheet
    heading = columns.headings[column]
    given = sheet.numbers(column, missing_ok=True)
    digit = _last_digit(sheet.cells(column))
    magnitudes = np.abs(values)
    with np.errstate(all="ignore"):
        if heading.role == "phase":
            readings = {
                unit: (magnitudes * np.exp(1j * given * size), magnitudes * digit * size)
                for unit, size in (("deg", np.pi / 180), ("rad", 1))
            }
        else:
            turns = np.exp(1j * np.angle(values))
            from_decibels = from_db(given.clip(-1000, 300))
            readings = {
                "db": (from_decibels * turns, magnitudes * digit * np.log(10) / 20),
                "amplitude": (given * turns, digit + 0 * magnitudes),
                "power": (np.sqrt(given.clip(0)) * turns, digit / np.maximum(magnitudes, digit**0.5)),
            }
        allowed = _ROUNDING * magnitudes + min(
            _last_digit(sheet.cells(used[0])), 0.01 * np.nanmax(magnitudes, initial=0)
        )
        misses = []
        for other, rounding in [readings[heading.unit]] if heading.unit in readings else readings.values():
            # A weight of 0 is shown as some very low level.
            miss = np.abs(other - values) > allowed + rounding + 1e-9 * np.nanmax(magnitudes, initial=0)
            if groups is not None and miss.any():
                products = np.nan_to_num(values * other.conj())
                powers = np.nan_to_num(np.abs(other) ** 2)
                sums = np.bincount(groups, products.real) + 1j * np.bincount(groups, products.imag)
                miss = np.abs(other * (sums / np.bincount(groups, powers))[groups] - values) > 2 * (
                    allowed + rounding
                )
            misses.append(np.flatnonzero(miss))
    if len(fewest := min(misses, key=len)):
        raise sheet.error(
            sheet.rows[fewest[0]][0],
            f"{sheet.name(column)} disagrees with {' and '.join(map(sheet.name, used[:2]))}; delete the "
            f"columns that are not meant, or leave them out, as with {sheet.option(column, 'ignore')}",
        )
