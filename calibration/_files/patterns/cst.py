"""CST's far-field source, .ffs, and its ASCII export."""

import re
from pathlib import Path

import numpy as np

from beamctl.core import InputError, from_db

from ..numbers import Lines
from .farfield import FarField

_COLUMN = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")
_AMPLITUDE = re.compile(r"abs\([ehv]\).*|.*\[[kmu]?[va](/m)?\]")
_POWER = re.compile(r"abs\((dir|gain|grlz|rcs|p\)).*|.*\[[kmu]?(w|va/).*")
_COMPONENTS = {"theta": "theta", "phi": "phi", "left": "lhcp", "right": "rhcp", "horiz": "x", "verti": "y"}


def read_ffs(path: Path, text: str) -> list[FarField]:
    """A field for each frequency. Its position only turns the phase, which is checked where that matters."""
    lines = Lines(path, text, comment="//")
    if not lines.take().startswith("3") or lines.take().casefold() != "farfield":
        raise lines.error("only version 3 of CST's far-field source is read, with the data type Farfield")
    count = lines.counts(lines.row(1))[0]
    if not np.allclose(lines.table(3, 3)[1:], [[0, 0, 1], [1, 0, 0]], atol=1e-6):
        raise lines.error("its axes are turned; export it with z as broadside and x along the array")
    fields = []
    for frequency_hz in lines.table(4 * count, 1)[3::4, 0]:
        phis, thetas = lines.counts(lines.row(2))
        table = lines.table(phis * thetas, 6)
        fields.append(FarField.of_parts(path, table[:, [1, 0]], table[:, 2:], float(frequency_hz)))
    if lines:
        lines.take()
        raise lines.error("more rows than its header says")
    return fields


def is_cst_text(text: str) -> bool:
    """Whether it begins as the ASCII export does."""
    return bool(re.match(r"\s*\w+\s*\[deg\.\]\s+\w+\s*\[deg\.\]\s+Abs\(", text[:1000]))


def read_cst_text(path: Path, text: str) -> list[FarField]:
    """Columns of θ, φ and the total, then the size and phase of two components. It gives no frequency."""
    lines = Lines(path, text, comment="--")
    header = [
        tuple(re.sub(r"\s", "", part).casefold() for part in found)
        for found in _COLUMN.findall(lines.take()[:1000])
    ]
    names = [name for name, _ in header]
    if (
        names[:2] != ["theta", "phi"]
        or len(names) < 7
        or not all(name.startswith("phase(") for name in names[4:7:2])
    ):
        raise lines.error(
            "export CST's far field against Theta and Phi, with the size and phase of two components"
        )
    table = lines.rest_of_table(len(header))
    quantity, unit = header[2]
    if lines:
        lines.row(len(header))
    levels = table[:, [2, 3, 5]]
    if unit.startswith("db"):
        magnitudes = from_db(levels.clip(max=1000))
    elif (levels < 0).any():
        raise lines.error("a level is negative, but its unit is not dB")
    elif _AMPLITUDE.fullmatch(f"{quantity}[{unit}]"):
        magnitudes = levels
    elif _POWER.fullmatch(f"{quantity}[{unit}]"):
        magnitudes = np.sqrt(levels)
    else:
        raise InputError(f"{path}: it is not clear if {quantity} is an amplitude or a power; export it in dB")
    values = magnitudes[:, 1:] * np.exp(1j * np.radians(table[:, [4, 6]]))
    kinds = [name[4:-1] for name in names[3:6:2]]
    # Ludwig's co-polar component is along y, unless the user turned it; the file does not say.
    named = {"copol": "y", "cross": "x"} | _COMPONENTS
    if not set(kinds) <= named.keys():
        return [FarField(path, table[:, 0], table[:, 1], {"total": magnitudes[:, 0] + 0j}, False)]
    components = {named[kind]: column for kind, column in zip(kinds, values.T, strict=True)}
    return [FarField(path, table[:, 0], table[:, 1], components, True)]
