"""CITI files. scikit-rf reads only a full matrix with a list of frequencies, and analysers write neither."""

import re
from pathlib import Path

import numpy as np

from beamctl.core import Array, Complexes, InputError, Reals, from_db

from .._text import read_text
from .headings import heading_of
from .network import Network
from .numbers import Lines

_FORMS = ("RI", "MAGANGLE", "DBANGLE")


def read_citi(path: Path, array: Array) -> Network:
    """The S-parameters of one package, swept in frequency alone."""
    lines = Lines(path, read_text(path), comment="!|#|COMMENT|CONSTANT|NAME")
    if not lines.take().upper().startswith("CITIFILE"):
        raise lines.error("not a CITI file")
    names = []
    blocks = list[Complexes]()
    count = 0
    frequencies: Reals = np.empty(0)
    while lines:
        keyword, *rest = lines.take().upper().split()
        if keyword == "VAR":
            if (
                count
                or len(rest) != 3
                or not rest[0].startswith("FREQ")
                or not re.fullmatch(r"[1-9]\d{0,6}", rest[2], re.ASCII)
            ):
                raise lines.error("it must be swept in frequency, and in nothing else")
            count = int(rest[2])
        elif keyword == "DATA" and len(rest) == 2 and rest[1] in _FORMS:
            names.append(rest)
        elif keyword in {"VAR_LIST_BEGIN", "SEG_LIST_BEGIN"}:
            frequencies = _frequencies(lines, keyword, count)
        elif keyword == "BEGIN" and len(blocks) < len(names):
            blocks.append(_values(lines.table(count, 2), names[len(blocks)][1]))
            lines.expect("END")
        else:
            raise lines.error(
                f"{keyword[:30]} is not understood here; keep one package, of RI, MAGANGLE or DBANGLE data"
            )
    if not count or len(frequencies) != count or len(blocks) != len(names):
        raise InputError(f"{path}: cut short, or it has no frequencies")
    sweeps = {
        ports: block
        for (name, _), block in zip(names, blocks, strict=True)
        if (ports := heading_of(name).ports)
    }
    if not sweeps:
        raise InputError(f"{path}: holds no S-parameter with its ports, such as S[2,1]")
    return Network.of(path, frequencies, sweeps, array)


def _frequencies(lines: Lines, keyword: str, count: int) -> Reals:
    parts = [lines.table(count, 1)[:, 0]] if keyword == "VAR_LIST_BEGIN" else [np.empty(0)]
    while lines.peek().upper().startswith("SEG "):
        first, last, points = lines.numbers(lines.take()[3:], 3)
        if not 1 <= points <= count - sum(map(len, parts)):
            raise lines.error(f"its segments do not have {count} points in all")
        parts.append(np.linspace(first, last, int(points)))
    lines.expect(keyword.replace("BEGIN", "END"))
    return np.concatenate(parts)


def _values(pairs: Reals, form: str) -> Complexes:
    first, second = pairs.T
    if form == "RI":
        return np.asarray(first + 1j * second)
    return np.asarray(
        (from_db(first.clip(max=2000)) if form == "DBANGLE" else first) * np.exp(1j * np.radians(second))
    )
