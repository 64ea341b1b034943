"""FEKO's far field, .ffe: blocks of keys and named columns, one for each frequency and request."""

import re
from pathlib import Path

from ..numbers import Lines
from .farfield import FarField

_NEEDED = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_AXES = {"u-vector": [1, 0, 0], "v-vector": [0, 1, 0]}


def read_ffe(path: Path, text: str) -> list[FarField]:
    """A field for each block."""
    lines = Lines(path, text, comment=r"##|\*\*")
    fields: list[FarField] = []
    while lines or not fields:
        keys = {}
        names = list[str]()
        while lines.peek().startswith("#"):
            line = lines.take().casefold()
            key, _, value = line[1:].partition(":")
            keys[key.strip()] = value.strip()
            names = names or re.findall(r'"([^"]*)"', line)
            if key.strip() in _AXES and lines.numbers(value.strip("() "), 3) != _AXES[key.strip()]:
                raise lines.error("its axes are turned; export it with z as broadside and x along the array")
        if not set(_NEEDED) <= set(names) or keys.get("coordinate system", "spherical") != "spherical":
            raise lines.error(
                "a FEKO far field needs spherical coordinates, and the parts of Etheta and Ephi"
            )
        frequency_hz = lines.numbers(keys.get("frequency", ""), 1)[0]
        thetas, phis = (
            lines.counts(lines.numbers(keys.get(f"no. of {n} samples", ""), 1))[0] for n in ("theta", "phi")
        )
        table = lines.table(thetas * phis, len(names))[:, [names.index(name) for name in _NEEDED]]
        fields.append(FarField.of_parts(path, table[:, :2], table[:, 2:], frequency_hz))
    return fields
