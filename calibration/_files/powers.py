"""The table of codes and powers."""

from collections import defaultdict

import numpy as np

from beamctl.core import Array

from .._measurements import Measurements, Sweep
from .columns import Columns
from .frequency import rows_near
from .headings import heading_of
from .options import ReadOptions
from .values import amplitudes


def _numbered(header: list[str], names: set[str]) -> list[int]:
    """The columns called name + number, in the order of their numbers."""
    headings = enumerate(map(heading_of, header))
    found = sorted((h.number, column) for column, h in headings if h.number is not None and h.names & names)
    return [column for _, column in found]


def _power_columns(header: list[str]) -> list[int]:
    headings = enumerate(map(heading_of, header))
    return [
        column for column, h in headings if h.role == "level" and h.number is None and "gain" not in h.names
    ]


def is_power_header(header: list[str]) -> bool:
    """Whether it has phases for several elements, and one level for them all."""
    has_parts = any(heading_of(text).role in {"re", "im"} for text in header)
    return bool(_power_columns(header)) and len(_numbered(header, {"ph", "phase"})) >= 2 and not has_parts


def read_powers(columns: Columns, array: Array, options: ReadOptions) -> Measurements:
    """A sweep for each run and angle."""
    sheet = columns.sheet
    count = len(array)
    codes = _codes(columns, count)
    power = _power(columns)
    runs = columns.runs()
    angles = columns.directions(options)
    frequencies = columns.frequencies(array.frequency_hz)
    if angles[:, 1].any():
        raise sheet.refusal("a table of codes and powers is for a source at elevation 0")
    columns.set_aside([tuple(row) for row in codes.tolist()], angles[:, 0].tolist())
    groups: dict[tuple[str, float], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(runs, angles[:, 0].tolist(), strict=True)):
        groups[key].append(row)
    used = np.ones(len(runs), dtype=bool)
    if frequencies is not None:
        wanted_hz = array.frequency_hz or float(frequencies[0])
        for rows in groups.values():
            used[rows] = rows_near(frequencies[rows], wanted_hz)
        columns.report_frequencies(frequencies, used, wanted_hz)
    sweeps = tuple(
        Sweep(
            run,
            codes[kept, :count],
            power[kept],
            codes[kept, count:] if codes.shape[1] > count else None,
            angle,
        )
        for (run, angle), rows in groups.items()
        if (kept := [row for row in rows if used[row]])
    )
    columns.understood.append(f"{used.sum()} powers in {len(sweeps)} sweep{'s' * (len(sweeps) > 1)}")
    return Measurements(sweeps=sweeps, read=columns.account())


def _codes(columns: Columns, count: int) -> np.ndarray:
    """Each row's phase codes, and then its gain codes if there are any."""
    sheet = columns.sheet
    phases = _numbered(sheet.header, {"ph", "phase"})
    gains = _numbered(sheet.header, {"gain"})
    if len(phases) != count or len(gains) not in {0, count}:
        raise sheet.refusal(
            f"{len(phases)} phase and {len(gains)} gain columns, but the array has {count} elements"
        )
    for column in dict.fromkeys(phases + gains):
        if columns.claim(column).unit:
            raise sheet.refusal(f"{sheet.name(column)} must hold codes, and not values with a unit")
    for kind, found in (("phase", phases), ("gain", gains)):
        columns.understood += (
            [f"{sheet.header[found[0]]} to {sheet.header[found[-1]]} as {kind} codes"] if found else []
        )
    return np.array([[sheet.integer(row, column) for column in phases + gains] for row in sheet.rows])


def _power(columns: Columns) -> np.ndarray:
    sheet = columns.sheet
    found = _power_columns(columns.sheet.header)
    column, *others = [c for c in found if "power" in columns.headings[c].names] or found
    if others:
        raise sheet.refusal(
            f"two columns give the power; leave one out, as with {sheet.option(others[0], 'ignore')}"
        )
    if (unit := columns.headings[column].unit) not in {"db", "power", "amplitude"}:
        choices = " or ".join(
            sheet.option(column, name) for name in ("power_dbm", "power_linear", "amplitude_linear")
        )
        raise sheet.refusal(f"the unit of {sheet.name(column)} is not clear; give {choices}")
    columns.claim(column, f"the output, {'in dB' if unit == 'db' else f'as a linear {unit}'}")
    return np.asarray(amplitudes(sheet, column, sheet.numbers(column), unit).clip(1e-30) ** 2)
