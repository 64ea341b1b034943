"""The printout of NEC-2 and NEC-4: a table under each heading RADIATION PATTERNS."""

import re
from pathlib import Path

import numpy as np

from beamctl.core import InputError, from_db

from ..numbers import Lines
from .farfield import FarField

_FREQUENCY = re.compile(r"FREQUENCY *[:=] *(\S+) +MHZ", re.IGNORECASE)
_HEADING_LINES = 8
_GAINS_ONLY = 7
_WITH_FIELDS = 11


def is_nec(text: str) -> bool:
    """Whether it has such a table."""
    return bool(re.search(r"- +RADIATION PATTERNS +-", text))


def read_nec(path: Path, text: str) -> list[FarField]:
    """A field for each table: for each frequency, and each excitation."""
    lines = Lines(path, text)
    fields = []
    frequency_hz = None
    while lines:
        line = lines.take()
        if found := _FREQUENCY.search(line[:200]):
            frequency_hz = 1e6 * lines.numbers(found[1], 1)[0]
        elif is_nec(line):
            fields.append(_table(lines, frequency_hz))
    if not fields:
        raise InputError(f"{path}: this NEC printout has no radiation pattern; add an RP card")
    return fields


def _table(lines: Lines, frequency_hz: float | None) -> FarField:
    for _ in range(_HEADING_LINES):
        if lines.take().startswith("DEGREES"):
            break
    else:
        raise lines.error("the heading of a radiation pattern was expected")
    rows: list[list[float]] = []
    while re.match(r"-?\d", lines.peek()):
        # The sense of polarisation is a word, which is left out where there is no field.
        text = re.sub(r"(?<=\d)-(?=\d)", " -", re.sub("LINEAR|RIGHT|LEFT", " ", lines.take()))
        rows.append(
            lines.numbers(
                text,
                len(rows[0]) if rows else _WITH_FIELDS if len(text.split()) > _GAINS_ONLY else _GAINS_ONLY,
            )
        )
    if not rows:
        raise lines.error("no rows follow")
    table = np.array(rows)
    if table.shape[1] == _GAINS_ONLY:
        total = {"total": from_db(table[:, 4].clip(max=1000)) + 0j}
        return FarField(lines.path, table[:, 0], table[:, 1], total, False, frequency_hz)
    along_theta, along_phi = (table[:, [7, 9]] * np.exp(1j * np.radians(table[:, [8, 10]]))).T
    return FarField(
        lines.path, table[:, 0], table[:, 1], {"theta": along_theta, "phi": along_phi}, True, frequency_hz
    )
