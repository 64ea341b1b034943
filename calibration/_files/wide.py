"""Which columns of a wide table belong to which element."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from beamctl.core import Complexes

from .columns import Columns
from .network import element_ports
from .options import ReadOptions
from .values import read_values, value_columns

_LEAST_ROWS = 7
_POLAR_HINTS = {"a", "p", "m", "g", "phi", "theta", "level", "gain", "phase", "mag", "amp"}


def element_values(columns: Columns, count: int, options: ReadOptions) -> Complexes:
    """Shaped (rows, elements). A gap is NaN."""
    roles = value_columns(columns)
    sheet = columns.sheet
    if not {"re", "im", "complex"} & set(roles.values()) and not {"level", "phase"} <= set(roles.values()):
        return _unnamed_pairs(columns, count)
    groups = _by_element(columns, roles, count, options)
    if len(groups) != count:
        raise sheet.refusal(f"it has columns for {len(groups)} elements, but the array has {count}")
    values, forms = zip(*(read_values(columns, group, missing_ok=True) for group in groups), strict=True)
    ends = (" and ".join(sheet.header[column] for column in group) for group in (groups[0], groups[-1]))
    columns.understood.append("{} as element 1, on to {} as element {}: {}".format(*ends, count, forms[0]))
    return np.column_stack(values)


def _by_element(
    columns: Columns, roles: dict[int, str], count: int, options: ReadOptions
) -> list[dict[int, str]]:
    """By their ports, by their numbers, or else from left to right."""
    headings = columns.headings
    sheet = columns.sheet
    groups: dict[Hashable, dict[int, str]] = defaultdict(dict)
    if all(headings[column].ports for column in roles):
        for column, role in roles.items():
            groups[headings[column].ports][column] = role
        chosen = element_ports(
            {headings[c].ports or ("", ""): None for c in roles}, count, options, sheet.path
        )
        for column in (column for ports, group in groups.items() if ports not in chosen for column in group):
            columns.claim(column)
            columns.skipped.append(sheet.name(column))
        return [groups[ports] for ports in chosen]
    numbered = {column: role for column, role in roles.items() if headings[column].number is not None}
    if len({headings[column].number for column in numbered}) >= count:
        for column, role in sorted(numbered.items(), key=lambda item: headings[item[0]].number or 0):
            groups[headings[column].number][column] = role
        return list(groups.values())
    for column, role in roles.items():
        groups[sum(roles[earlier] == role for earlier in roles if earlier < column)][column] = role
    return list(groups.values())


def _unnamed_pairs(columns: Columns, count: int) -> Complexes:
    """Real and imaginary parts in turn, if the numbers could be nothing else."""
    sheet = columns.sheet
    found = [c for c in columns.unclaimed if columns.headings[c].role != "remark"]
    has_hint = any(
        columns.headings[c].role or columns.headings[c].unit or columns.headings[c].names & _POLAR_HINTS
        for c in found
    )
    if len(found) == 2 * count and len(sheet.rows) >= _LEAST_ROWS and not has_hint:
        first, second = (
            np.column_stack([sheet.numbers(c, True) for c in found[start::2]]) for start in (0, 1)
        )
        rms = [np.sqrt(np.mean(np.nan_to_num(part) ** 2)) for part in (first, second)]
        # Levels keep their sign and phases are far larger, but parts swing alike about 0.
        swings = all(
            np.mean((part > 0).any(axis=0) & (part < 0).any(axis=0)) >= 0.5 for part in (first, second)
        )
        if swings and max(rms) < 1.7 * min(rms):
            for column in found:
                columns.claim(column)
            columns.understood.append("its other columns as real and imaginary parts in turn")
            return np.asarray(first + 1j * second)
    if len(found) < 2:
        raise sheet.refusal(f"it has no columns for the array's {count} elements")
    raise sheet.refusal(
        f"it is not clear what {sheet.name(found[0])} and {sheet.name(found[1])} hold; each element needs "
        "re and im, or gain_db and phase_deg (or amplitude_linear, or phase_rad); say which, as in "
        f"{sheet.option(found[0], 'MEANING', numbered=True)}"
    )
