"""Readings in pairs: each element at two phase settings, 180° apart. What the others leak cancels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.core import Complexes, InputError

from .._measurements import Measurements, Snapshot
from .headings import heading_of
from .sheet import Sheet

_SETTING = re.compile(r"[ _-]+(?:flip|phase|ph|state)?_?(0+|180)(?:deg)?$")
_MOST_UNLIKE = 0.2
"""Against an element's signal. That is a turn 23° off, or an isolation of only 14 dB."""


def sheet_pairs(sheet: Sheet) -> tuple[Sheet, Sheet] | None:
    """The rows at 0° and those at 180°, if a column gives that setting."""
    roles = [heading_of(text).role for text in sheet.header]
    if "flip" not in roles:
        return None
    column = roles.index("flip")
    settings = np.abs(sheet.numbers(column))
    if set(settings) not in ({0, 180}, {0, 1}):
        raise sheet.refusal(
            f"{sheet.name(column)} must be 0 for one reading of each pair, and 180 for the other; if the "
            f"readings are no pairs, {sheet.option(column, 'ignore')}"
        )

    def half(is_flipped: bool) -> Sheet:
        rows = (row for row, setting in zip(sheet.rows, settings, strict=True) if bool(setting) == is_flipped)
        return replace(
            sheet,
            header=["" if place == column else text for place, text in enumerate(sheet.header)],
            rows=[(line, [*cells[:column], "", *cells[column + 1 :]]) for line, cells in rows],
        )

    return half(False), half(True)


def file_pairs(paths: Sequence[Path]) -> tuple[dict[Path, int], dict[Path, int]] | None:
    """If names end in 0 and 180 in pairs: for each setting, a name without it, and that file's place."""
    halves: tuple[dict[Path, int], dict[Path, int]] = {}, {}
    for place, path in enumerate(paths):
        if (found := _SETTING.search(path.stem.casefold())) is None or not found.start():
            return None
        halves[found[1] == "180"][path.with_stem(path.stem[: found.start()])] = place
    if not all(halves):
        return None
    for name in sorted(halves[0].keys() ^ halves[1].keys()):
        raise InputError(
            f"{name.parent}: {name.stem} needs one file at 0° and one at 180°, as the others have"
        )
    return halves


def from_pairs(first: Measurements, second: Measurements, where: Path) -> Measurements:
    """Half the difference of the readings at 0° and at 180°."""
    halves = [sorted(each.snapshots, key=_which) for each in (first, second)]
    if not first.snapshots or list(map(_which, halves[0])) != list(map(_which, halves[1])):
        raise InputError(f"{where}: every reading at 0° needs one at 180°, in the same run and direction")
    flipped = dict(zip(halves[0], halves[1], strict=True))
    _require_opposed(np.array([[each.values, flipped[each].values] for each in first.snapshots]), where)
    snapshots = tuple(_difference(each, flipped[each]) for each in first.snapshots)
    read = (*first.read, f"{where}: pairs 180° apart, so what idle elements leak cancels")
    return replace(first, snapshots=snapshots, read=read)


def _require_opposed(readings: Complexes, where: Path) -> None:
    """The sums of the pairs are the leakage, which is nearly the same for every element, (runs, 2, N)."""
    readings = np.nan_to_num(readings)
    known = readings.all(axis=1)
    sums = readings.sum(axis=1) * known
    differences = np.abs(readings[:, 0] - readings[:, 1]) * known
    shared = sums.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    unlike = np.linalg.norm((sums - shared) * known, axis=0)
    whole = np.linalg.norm(differences)
    if np.linalg.norm(sums) > whole or unlike.max() > _MOST_UNLIKE * whole / len(unlike) ** 0.5:
        raise InputError(
            f"{where}: the two readings of a pair are not opposed, least of all for element "
            f"{unlike.argmax() + 1}; they need one phase reference, and a turn of 180° between them"
        )


def _which(snapshot: Snapshot) -> tuple[str, float, float]:
    return snapshot.run, snapshot.angle_deg, snapshot.elevation_deg


def _difference(first: Snapshot, second: Snapshot) -> Snapshot:
    band = None
    if first.band and second.band and np.array_equal(first.band[0], second.band[0]):
        band = first.band[0], (first.band[1] - second.band[1]) / 2
    return replace(
        first, values=(first.values - second.values) / 2, band=band, one_at_a_time=False, paired=True
    )
