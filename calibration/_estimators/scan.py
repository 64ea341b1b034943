"""Snapshots at many angles as one table, with each element's rough gain, and the dead ones found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Array, Complexes, Directions, InputError, Reals

from .._measurements import Snapshot
from .coverage import LEAST_ANGLES, directions_of
from .statistics import find_dead

_MAX_ELEMENTS = 256
_MAX_CELLS = 500_000
"""Beyond these, even the model of gains alone takes minutes."""


@dataclass(frozen=True, eq=False)
class Scan:
    """K snapshots as rows. `values` and `weights` are 0 where a cell is missing."""

    values: Complexes
    weights: Reals
    angles: Reals
    directions: Reals
    nominal: Complexes
    """The configured array's response to the source, scaled to a largest element of 1."""
    measured: Complexes
    """As it was given, with NaN for a missing cell, dead elements included."""
    names: np.ndarray
    live: np.ndarray
    gains: Complexes
    """Those that fit with no coupling, (N,)."""
    distance: float | None
    """Of the source, in wavelengths."""

    def rows(self, which: np.ndarray) -> "Scan":
        """Some of the snapshots."""
        names = ("values", "weights", "angles", "directions", "nominal", "measured", "names")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    @property
    def levels(self) -> Reals:
        """The rms size of each snapshot as it was measured, against the elements' gains, (K,)."""
        known = self.weights > 0
        squares = np.abs(np.where(known, self.measured, 0) * self.weights) ** 2
        shares = (np.abs(self.nominal) ** 2 * known).sum(axis=1) / (np.abs(self.nominal) ** 2 @ self.live)
        levels = np.sqrt(squares.sum(axis=1) / shares.clip(1e-6) / self.live.sum())
        return np.asarray((levels / levels.max()).clip(1e-12))

    def as_measured(self) -> "Scan":
        """With the snapshots at their own levels, the strongest at about 1."""
        values = np.where(self.weights > 0, self.measured, 0)
        return replace(
            self,
            values=values / np.sqrt((np.abs(values * self.weights) ** 2).sum(axis=1).max() / self.live.sum()),
        )


def geometry(array: Array, angles: Reals, distance: float | None) -> tuple[Reals, Complexes, Reals]:
    """Unit vectors; the nominal responses, scaled to a largest element of 1; and that element's size."""
    nominal = replace(array, failed=()).response(*angles.T, distance_wavelengths=distance)
    largest = np.maximum(np.abs(nominal).max(axis=1), 1e-100)
    return Directions.from_degrees(*angles.T).unit_vectors, nominal / largest[:, None], largest


def scan_of(array: Array, snapshots: Sequence[Snapshot], distance: float | None) -> tuple[Scan, int]:
    """The table, with every row at the same strength, and the number of wild cells left out of it."""
    if len(array) > _MAX_ELEMENTS or len(array) * len(snapshots) > _MAX_CELLS:
        raise InputError(
            f"a calibration at many angles takes at most {_MAX_ELEMENTS} elements and {_MAX_CELLS} cells"
        )
    least = max(2, array.live.sum() / 4)
    snapshots = [s for s in snapshots if np.count_nonzero(np.nan_to_num(s.values[array.live])) >= least]
    if len(snapshots) < LEAST_ANGLES:
        raise InputError(f"fewer than {LEAST_ANGLES} angles have values for enough elements")
    angles = directions_of(snapshots)
    measured = np.array([s.values for s in snapshots])
    if not 1e-30 < (largest := np.nanmax(np.abs(measured))) < 1e30:
        measured = measured / largest  # or its squares would leave the range of a float
    wild = _wild(measured)
    measured = np.where(wild, np.nan, measured)
    known = np.isfinite(measured) & array.live
    if len(unseen := np.flatnonzero(array.live & ~known.any(axis=0))):
        raise InputError(f"element {unseen[0] + 1} is in no measurement; list it under failed, or measure it")
    values: Complexes = np.where(known, measured, 0)
    strength = np.nanquantile(np.where(known, np.abs(values), np.nan), 0.75, axis=1)
    values = values / np.where(strength > 0, strength, np.abs(values).max(axis=1))[:, None]
    directions, nominal, _ = geometry(array, angles, distance)
    gains, live = _rough_gains(values, nominal, known, array.live)
    if live.sum() < 2:
        raise InputError("only one element is alive, and a scan compares elements with each other")
    names = np.array([f"{s.run} at {s.angle_deg:g}°" for s in snapshots])
    weights = known * live / np.abs(gains)
    scan = Scan(values, weights, angles, directions, nominal, measured, names, live, gains, distance)
    return scan, int(wild.sum())


def _wild(values: Complexes) -> np.ndarray:
    """A cell far above both its row and its element would steer even a robust fit."""
    magnitudes = np.abs(np.nan_to_num(values))
    magnitudes /= np.quantile(magnitudes, 0.6, axis=1, keepdims=True) + 1e-6 * magnitudes.max(
        axis=1, keepdims=True
    )
    wild = magnitudes > 10 * np.maximum(np.quantile(magnitudes, 0.7, axis=0), 1)
    return np.asarray(wild & (wild.mean() < 0.15))


def _rough_gains(
    values: Complexes, nominal: Complexes, known: np.ndarray, usable: np.ndarray
) -> tuple[Complexes, np.ndarray]:
    """The gains, and which elements are alive."""
    facing = known & (np.abs(nominal) >= np.median(np.abs(nominal), axis=0) * 0.99)
    facing |= known & ~facing.any(axis=0)
    ratios = np.abs(values) / np.maximum(np.abs(nominal), 1e-3)
    magnitudes = np.nanmedian(np.where(facing | ~usable, ratios, np.nan), axis=0)
    live = usable & ~find_dead(magnitudes, usable)
    turned = np.exp(1j * np.angle(values * nominal.conj())) * np.abs(nominal) * known * live
    phases = np.linalg.eigh(turned.T @ turned.conj())[1][:, -1]
    return np.where(live, magnitudes, 1) * np.exp(1j * np.angle(phases)), live
