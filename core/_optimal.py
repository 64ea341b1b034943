"""The highest white-noise gain under a mask, by cutting planes.

The weights that meet a mask form a convex cone, and the best of them is the projection of the
matched weights onto it. Each round adds a half-space that holds the cone at every violated peak,
and projects again. The squared length of a projection bounds the gain from above, so a length
near zero shows that the mask cannot be met.
"""

import numpy as np

from ._grid import Grid
from ._nnls import nonnegative_fit
from ._units import Complexes, Progress, Reals, from_db, to_db

_LEAST_GAIN = 1e-3
"""Weights that lose more than 30 dB against the matched ones count as no answer."""
_NEAR = 1.07
"""Within this of the mask, it pays to find the peaks between the nodes."""


class Solver:
    """Keeps its cuts, so that solving again for a tighter mask starts where it stopped."""

    def __init__(self, grid: Grid, progress: Progress) -> None:
        self.grid, self._progress = grid, progress
        matched = grid.centre.rows()[0].conj()
        self._matched = (matched / max(float(np.linalg.norm(matched)), 1e-300)).view(float)
        self._cuts: Reals = np.empty((0, len(self._matched)))
        self._forces: Reals = np.empty(0)
        self._point = self._matched
        self.history: list[float] = []
        """The worst load after each round, in dB."""

    def solve(self, backoff_db: float, slack_db: float) -> Complexes | None:
        """Aim `backoff_db` under the mask, and stop within `slack_db` of that. None if it cannot be done."""
        grid, tighten, enough = self.grid, from_db(-backoff_db), from_db(slack_db)
        for _ in range(200 if len(self._matched) <= 128 else 100 if len(grid.axes) < 2 else 50):
            self._progress("synthesising", None)
            weights = self._point.view(complex)
            if self._point @ self._point < _LEAST_GAIN:
                return None
            load = grid.load(weights, tighten)
            worst = load.max()
            if worst > _NEAR * enough:
                cuts = grid.cuts(weights, grid.peaks(load, 1.0), tighten)
            else:
                summits = grid.summits(weights, load, 1.0, tighten)
                load = summits.load(weights, tighten)
                worst = load.max()
                if worst <= enough:
                    self.history.append(float(to_db(worst * tighten)))
                    return np.asarray(weights / np.abs(weights).max())
                cuts = summits.cuts(weights, (load > 1).nonzero()[0], tighten)
            self.history.append(20 * float(np.log10(worst * tighten)))
            self._project(cuts.conj().view(float))
        return None

    def _project(self, new: Reals) -> None:
        """Project the matched weights onto the cone of the kept cuts and the new ones."""
        new /= np.sqrt(np.einsum("ij,ij->i", new, new))[:, None] + 1e-300
        cuts = np.concatenate([self._cuts, new])
        forces = nonnegative_fit(cuts, self._matched, np.concatenate([self._forces, np.zeros(len(new))]))
        # Keeping slack cuts saves a few rounds, but costs more than they do.
        keep = forces > 0
        self._cuts, self._forces, self._point = cuts[keep], forces[keep], self._matched - forces @ cuts
