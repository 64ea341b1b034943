"""Arrays whose elements lie on an even lattice, so that a direction needs only a phasor for each step."""

import math
from typing import Any

import numpy as np

from .._geometry.array import Array
from .._geometry.directions import DirectionGrid, Directions
from .._units import Complexes, Integers, Reals
from .manifold import Manifold, PlaneWaves, Response, Waves, phasors_of

_LEAST_PLANE = 36
_LEAST_LINE = 60
"""With fewer elements, one phasor for each costs less than summing by rows and columns."""
_MISFIT = 1e-10
"""In wavelengths: rounding alone, and a thousandth of what `PHASOR_ERROR` allows for."""
_MOST_SITES = 2.5
"""To an element. A triangular lattice leaves half of its sites empty."""


class Lattice(PlaneWaves):
    """Each position is an origin, plus a number of steps across, plus a number of steps up.

    An evenly spaced line is cut into equal lengths, which serve as its rows.
    """

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        x, y, _ = self.positions
        self.column_of, across = _sites(x)
        self.row_of, up = _sites(y)
        self.steps = np.array([[x.min(), y.min(), 0], [across, 0, 0], [0, up, 0]])
        """The origin, the step across and the step up."""
        if not up:
            length = math.ceil((self.column_of.max() + 1) ** 0.5)
            self.row_of, self.column_of = np.divmod(self.column_of, length)
            self.steps[2] = length * self.steps[1]
        self.shape = int(self.row_of.max()) + 1, int(self.column_of.max()) + 1
        self.entries_per_direction = sum(self.shape)
        sites = self.steps.T @ [np.ones(len(x)), self.column_of, self.row_of]
        is_even = np.abs(sites - self.positions).max() < _MISFIT
        self.suits = is_even and math.prod(self.shape) <= _MOST_SITES * len(array)
        """Whether it describes the array, and saves work."""

    def at(self, directions: Directions, exact: bool = False) -> Response:
        if isinstance(directions, DirectionGrid) and self.steps[2, 1]:
            return _GridWaves(self, directions, exact)
        return _LatticeWaves(self, directions, exact)

    def on_sites(self, weights: Complexes, precision: Any) -> Complexes:
        """The excitation, by row and column."""
        sites = np.zeros(self.shape, dtype=precision)
        sites[self.row_of, self.column_of] = self.mixing.excitation(weights)
        return sites


def _sites(places: Reals) -> tuple[Integers, float]:
    """Each place as a number of steps from the lowest, and that step: about the least gap between two."""
    ordered = np.sort(places)
    gaps = ordered[1:] - ordered[:-1]
    if (extent := float(ordered[-1] - ordered[0])) < _MISFIT:
        return np.zeros(len(places), dtype=np.intp), 0.0
    step = extent / round(extent / gaps.min(where=gaps > 1e-6, initial=extent))
    return np.rint((places - ordered[0]) / step).astype(np.intp), step


class _LatticeWaves(Waves):
    _manifold: Lattice

    def __init__(self, manifold: Lattice, directions: Directions, exact: bool) -> None:
        super().__init__(manifold, directions, exact)
        origin, across, up = np.exp(1j * (2 * np.pi * self._manifold.steps @ self.wavevectors.T))
        self._across = _powers(origin, across, self._manifold.shape[1], self._precision)
        self._up = _powers(1, up, self._manifold.shape[0], self._precision)

    def rows(self, index: Integers | slice = slice(None)) -> Complexes:
        lattice = self._manifold
        waves = self._patterned(self._up[:, index], index).T.take(lattice.row_of, 1)
        waves *= self._across[:, index].T.take(lattice.column_of, 1)
        return lattice.mixing.outputs(waves)

    def array_factor(self, weights: Complexes) -> Complexes:
        by_row = self._manifold.on_sites(weights, self._precision) @ self._across
        by_row *= self._up
        return np.asarray(np.ones(len(by_row), dtype=self._precision) @ by_row)

    def combined(self, shares: Complexes, index: Integers) -> Complexes:
        lattice = self._manifold
        shares = self._patterned(shares, index).astype(self._precision)
        if 3 * len(index) < len(self.wavevectors):
            sums = (self._up.take(index, 1) * shares) @ self._across.take(index, 1).T
        else:
            sums = (self._up * self._zero_filled(shares, index)) @ self._across.T
        return lattice.mixing.outputs(sums[lattice.row_of, lattice.column_of])


class _GridWaves(Waves):
    """The rows are summed once for each elevation, and the columns then by Horner's rule."""

    _manifold: Lattice

    def __init__(self, manifold: Lattice, directions: DirectionGrid, exact: bool) -> None:
        super().__init__(manifold, directions, exact)
        self._axes = directions.axes

    def array_factor(self, weights: Complexes) -> Complexes:
        lattice = self._manifold
        azimuths, elevations, frequencies = self._axes
        (left, bottom, _), (across, _, _), (_, up, _) = 2 * np.pi * lattice.steps
        u = np.sin(azimuths) * (np.cos(elevations) * frequencies)
        v = np.sin(elevations) * frequencies
        rows = _powers(
            np.exp(1j * bottom * v.ravel()), np.exp(1j * up * v.ravel()), lattice.shape[0], complex
        )
        *columns, last = (lattice.on_sites(weights, complex).T @ rows).reshape(-1, *v.shape)
        ratio = np.exp(1j * across * u)
        total = last + np.zeros_like(ratio)
        for column in reversed(columns):
            total *= ratio
            total += column
        return np.asarray(total * phasors_of(left / (2 * np.pi) * u)).ravel()


def _powers(first: Complexes | float, ratio: Complexes, count: int, precision: Any) -> Complexes:
    """first·ratioᵏ for k up to `count`, shaped (count, n). Doubling keeps the products few, and their
    error small."""
    table = np.empty((count, len(ratio)), dtype=precision)
    table[0] = first
    filled = 1
    while filled < count:
        more = table[filled : 2 * filled]
        np.multiply(table[: len(more)], ratio.astype(precision, copy=False), out=more)
        ratio = ratio * ratio
        filled *= 2
    return table


def manifold_of(array: Array) -> Manifold:
    """The quickest kind that describes an array."""
    least = _LEAST_PLANE if array.is_planar else _LEAST_LINE
    if len(array) >= least and len(array.facing) == 1 and (lattice := Lattice(array)).suits:
        return lattice
    return PlaneWaves(array)


def manifold_fingerprint(array: Array) -> str:
    """Text that changes with the elements' patterns, the ways that they face, and which have failed.

    For the same elements it is the same in every release, so it may be stored.

    Args:
        array: The array, before any calibration.
    """
    return manifold_of(array).fingerprint()
