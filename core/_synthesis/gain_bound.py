"""An upper bound on a pencil beam's gain under its mask, by weak duality.

Weights that meet the mask have Re(gᵢ·w) ≤ 0 for every cut gᵢ. So for any multipliers λᵢ ≥ 0, their gain is at
most ‖a₀ − Σλᵢgᵢ‖. Multipliers that were fitted in one direction thus give a true bound in any other, and a
close one for as long as the same lobes bind.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.directions import FREQUENCY, Directions, from_vectors
from .._units import Complexes, Integers, Reals, to_db
from .constraints import POINTING
from .cutting_plane import cuts_at
from .nnls import nonnegative_fit
from .problem import Problem

_BINDING_SHARE = 0.3
"""Of the general level. A design leaves room for rounding, so a lobe this far under its limit may bind."""


@dataclass(frozen=True, eq=False)
class Duals:
    """The peaks that bind for a beam toward `steer`, each with its Lagrange multiplier."""

    steer: Directions
    points: Reals
    limits_pointing: np.ndarray
    multipliers: Reals

    @classmethod
    def fitted(cls, problem: Problem, weights: Complexes) -> "Duals":
        """At the peaks of weights that are nearly the best."""
        weights = _in_phase(problem, weights)
        peaks = problem.assess(weights, _BINDING_SHARE * problem.unit_at(0)).peaks
        cuts, lengths = cuts_at(peaks, weights, np.arange(len(peaks)), problem.part_levels, np.zeros(1))
        multipliers = nonnegative_fit(cuts, problem.matched.view(float), np.zeros(len(cuts))) / lengths
        binds = multipliers > 0
        return cls(
            problem.target.steer, peaks.points[binds], peaks.parts[binds] == POINTING, multipliers[binds]
        )

    def moved_to(self, problem: Problem) -> "Duals":
        """With the pattern as it steers. A flat array's slides in u and v, and over its horizon."""
        steer = problem.target.steer
        if not problem.model.array.is_flat:
            return replace(self, steer=steer, points=self.points + steer.coordinates - self.steer.coordinates)
        frequencies = self.points[:, FREQUENCY]
        x, y, z = Directions(self.points).unit_vectors.T
        across, up, _ = steer.unit_vectors[0] - self.steer.unit_vectors[0]
        x = x + across / frequencies
        y = y + up / frequencies
        depth = 1 - x**2 - y**2
        points = from_vectors(x, y, np.copysign(np.sqrt(depth.clip(0)), z), frequencies).coordinates
        return Duals(steer, points, self.limits_pointing, self.multipliers * (depth >= 0))

    def highest_gain_db(self, problem: Problem, weights: Complexes) -> float:
        """No weights that meet the problem's mask have a higher white-noise gain.

        The cuts touch the mask where `weights` have their phases.
        """
        weights = _in_phase(problem, weights)
        nodes = _nodes_beside(problem, self.points, self.limits_pointing)
        kept = nodes >= 0
        peaks = problem.constraints_at(self.points[kept], nodes[kept])
        multipliers = self.multipliers[kept]
        limits = peaks.limits(problem.part_levels)

        phases = np.exp(-1j * np.angle(peaks.samples.field(weights)))
        cut = peaks.samples.combined(multipliers * phases, np.arange(len(peaks)))
        by_magnitude = multipliers @ peaks.spread_factors(limits) @ problem.model.gradients(np.abs(weights))
        cut = cut + by_magnitude * np.exp(-1j * np.angle(weights))
        rows = np.broadcast_to(np.arange(len(peaks.reference_rows))[peaks.reference_of], len(peaks))
        cut -= np.bincount(rows, multipliers * limits, len(peaks.reference_rows)) @ peaks.reference_rows

        main = problem.matched.conj()
        scale = max(np.vdot(cut, main).real, 0) / (np.vdot(cut, cut).real + 1e-300)
        return float(to_db(np.linalg.norm(main - scale * cut)))


def _in_phase(problem: Problem, weights: Complexes) -> Complexes:
    """With a real response at `steer_deg`."""
    return np.asarray(weights * np.exp(-1j * np.angle(np.vdot(problem.matched, weights))))


def _nodes_beside(problem: Problem, points: Reals, limits_pointing: np.ndarray) -> Integers:
    """For each point, a node of the strictest box of its own kind that holds it; −1 if there is none."""
    boxes = problem.mesh.boxes
    first_nodes = problem.mesh.box_of.searchsorted(np.arange(len(boxes)))
    parts = problem.nodes.parts[first_nodes]
    angles = points[:, None, :FREQUENCY]
    holds = ((boxes[:, :FREQUENCY, 0] - 1e-9 <= angles) & (angles <= boxes[:, :FREQUENCY, 1] + 1e-9)).all(
        axis=2
    )
    holds &= limits_pointing[:, None] == (parts == POINTING)
    strictest = np.where(holds, problem.part_levels[parts], np.inf).argmin(axis=1)
    return np.where(holds.any(axis=1), first_nodes[strictest], -1)
