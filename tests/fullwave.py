"""Dipole arrays solved by NEC-2: a truth that shares nothing with beamctl's models.

Each port is driven in turn, with the others on 50 Ω. By reciprocity, the field of those currents at a source
is what that element receives from it. Lengths are in wavelengths.
"""

import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from beamctl.core import SPEED_OF_LIGHT, Array

needs_nec = pytest.mark.skipif(
    not os.environ.get("CI") and not shutil.which("nec2c"), reason="run: sudo apt-get install nec2c"
)
X, Y, Z = np.eye(3)
_SEGMENTS, _LENGTH, _HEIGHT = 7, 0.47, 0.25


@dataclass(frozen=True, eq=False)
class Antenna:
    """`moments` is (segments, 3, ports). `along` is the way that the dipoles, and the source, lie."""

    array: Array
    centre: np.ndarray
    along: np.ndarray
    points: np.ndarray
    moments: np.ndarray

    def response(self, azimuth_deg, elevation_deg=0.0, distance=None):
        """(angles, ports), for a short dipole at a distance from the elements' centre, or far away."""
        az, el = (np.radians(a).ravel() for a in np.broadcast_arrays(azimuth_deg, elevation_deg))
        toward = np.column_stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)])
        # The source turns with an azimuth-over-elevation positioner.
        probe = np.column_stack([np.cos(az), 0 * az, -np.sin(az)])
        if self.along[1]:
            probe = np.cross(toward, probe)
        offsets = self.points - self.centre
        if distance is None:
            waves = np.exp(2j * np.pi * toward @ offsets.T)
            return sum(probe[:, [axis]] * (waves @ self.moments[:, axis]) for axis in range(3))
        rays = distance * toward[:, None] - offsets
        length = np.linalg.norm(rays, axis=2, keepdims=True)
        rays, near = rays / length, 1 / (2j * np.pi * length)
        radial = rays * (rays * probe[:, None]).sum(axis=2, keepdims=True)
        fields = probe[:, None] * (1 + near + near**2) - radial * (1 + 3 * near + 3 * near**2)
        fields *= np.exp(-2j * np.pi * (length - distance)) * distance / length
        return fields.reshape(len(az), -1) @ self.moments.reshape(-1, len(self.array))


def run_nec(wires, ports, ground, requests=(), ratio=1.0):
    """The printout. A wire is its two ends, and the first `ports` wires are fed in the middle."""
    cards = ["CE"]
    for tag, (start, end) in enumerate(wires, 1):
        count = 2 * round(np.linalg.norm(end - start) / _LENGTH * (_SEGMENTS - 1) / 2) + 1
        cards.append(f"GW {tag} {count} " + " ".join(f"{v:.5f}" for v in (*start, *end)) + " 0.002")
    cards += [*(["GE 1", "GN 1"] if ground else ["GE 0"]), f"FR 0 1 0 0 {ratio * SPEED_OF_LIGHT / 1e6} 0"]
    feed = _SEGMENTS // 2 + 1
    cards += [f"LD 4 {tag} {feed} {feed} 50 0" for tag in range(1, ports + 1)]
    for tag in range(1, ports + 1):
        cards += [f"EX 0 {tag} {feed} 0 1 0", *(requests or ["XQ"])]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text("\n".join([*cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True, timeout=300)
        return Path(folder, "out").read_text()


def dipoles(centres, along):
    return [(centre - _LENGTH / 2 * along, centre + _LENGTH / 2 * along) for centre in centres]


def _solved(centres, along, ground, others=(), ratio=1.0):
    wires, blocks = [*dipoles(centres, along), *others], []
    for block in run_nec(wires, len(centres), ground, ratio=ratio).split("CURRENTS AND LOCATION")[1:]:
        rows = re.findall(r"^(?: +[-+.\dE]+){10} *$", block.split("POWER BUDGET")[0], re.MULTILINE)
        blocks.append(np.array([row.split() for row in rows], dtype=float))
    tags = blocks[0][:, 1].astype(int) - 1
    starts, ends = np.array(wires)[tags].transpose(1, 0, 2)
    steps = (ends - starts) / np.bincount(tags)[tags, None]
    points = starts + steps * (np.arange(len(tags)) - np.searchsorted(tags, tags) + 0.5)[:, None]
    moments = steps[:, :, None] * np.transpose([b[:, 6] + 1j * b[:, 7] for b in blocks])[:, None]
    if ground:
        points = np.vstack([points, points * [1, 1, -1]])
        moments = np.vstack([moments, moments * np.array([-1, -1, 1])[:, None]])
    centre = centres.mean(axis=0)
    # A wavelength of one metre, so that distances read the same in both. The origin is element 1.
    array = Array(centres - centres[0], frequency_hz=SPEED_OF_LIGHT)
    return Antenna(array, ratio * centre, along, ratio * points, moments)


@cache
def antenna(kind, count, spacing=0.5):
    """`count` is the number of dipoles, or of those along one side of a plane."""
    row = spacing * (np.arange(count) - (count - 1) / 2)
    line = row[:, None] * X + _HEIGHT * Z
    if kind == "ring":
        turns = 2 * np.pi * np.arange(count) / count
        radius = spacing * count / (2 * np.pi)
        return _solved(radius * (np.sin(turns)[:, None] * X + np.cos(turns)[:, None] * Z), Y, False)
    if kind == "plane":
        return _solved(np.vstack([line + y * Y for y in row]), Y, True)
    if kind == "reflector":
        rods = np.arange(row[0] - 0.3, row[-1] + 0.35, 0.1)
        return _solved(line, Y, False, [(x * X - 0.4 * Y, x * X + 0.4 * Y) for x in rods])
    if kind == "scatterer":
        return _solved(line, Y, True, dipoles([(row[-1] + 0.8) * X + 1.2 * Z], Y))
    return _solved(line, {"side by side": Y, "end to end": X}[kind], True)


@cache
def retuned(count, ratio, scatterer=False):
    """A line side by side, solved again at another frequency. Its `array` is still as designed."""
    row = 0.5 * (np.arange(count) - (count - 1) / 2)
    others = dipoles([(row[-1] + 0.8) * X + 1.2 * Z], Y) if scatterer else ()
    return _solved(row[:, None] * X + _HEIGHT * Z, Y, True, others, ratio)
