"""HFSS far-field data, .ffd: the ranges of θ and φ, then Eθ and Eφ at each frequency. φ runs fastest."""

from pathlib import Path

import numpy as np

from ..numbers import Lines
from .farfield import FarField


def read_ffd(path: Path, text: str) -> list[FarField]:
    """A field for each frequency."""
    lines = Lines(path, text)
    theta = lines.row(3)
    phi = lines.row(3)
    counts = lines.counts([theta[2], phi[2], theta[2] * phi[2]])
    axes = (
        np.linspace(first, last, count) for (first, last, _), count in zip((theta, phi), counts, strict=False)
    )
    angles = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    blocks = _keyed(lines, "frequencies")
    fields = []
    for _ in range(1 if blocks is None else lines.counts([blocks])[0]):
        frequency_hz = _keyed(lines, "frequency")
        fields.append(FarField.of_parts(path, angles, lines.table(counts[2], 4), frequency_hz))
    if lines:
        lines.take()
        raise lines.error("more rows than its header says")
    return fields


def _keyed(lines: Lines, key: str) -> float | None:
    if lines.peek().casefold().split()[:1] != [key]:
        return None
    return lines.numbers(lines.take()[len(key) :], 1)[0]
