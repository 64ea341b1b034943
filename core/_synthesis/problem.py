"""A beam compiled for the solvers, and what they return. Nothing changes a problem once it is made."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._geometry.directions import Directions, across_band
from .._geometry.mesh import Mesh, parabola_moves
from .._model.response import Model, Samples
from .._request.profile import Profile
from .._request.states import Codes, States
from .._request.target import Target
from .._units import Complexes, Integers, Progress, Reals, to_db
from . import effort
from .constraints import GENERAL, Constraints
from .main_lobe import Inside, MainLobe

_NODE_LOSS = {1: 0.04, 2: 0.2}
"""By the number of axes."""
_HIGH_EXCESS = 0.5
"""Another rounding does not lift a node from under this share of its limit to over it."""
_STENCIL = 0.3
"""In steps of the mesh. Along two axes it is too coarse for one parabola, so a finer one follows."""


@dataclass(frozen=True, eq=False)
class Design:
    """Continuous weights that appear to solve a problem."""

    weights: Complexes
    level: float = 0.0
    """Of the parts that were minimised, if any were."""
    history_db: tuple[float, ...] = ()
    """How far they were over the mask at each step."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """Weights as the device applies them, for the certificate to judge."""

    design: Design
    codes: Codes | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """Some weights under the mask, with the minimised parts' limit at the highest level that they have."""

    inactive: np.ndarray
    peaks: Constraints
    peak_nodes: Integers
    """The node from which each peak was found."""
    peak_overshoot: Reals
    level: float
    """Of the minimised parts; 0 if there are none."""
    held_overshoot: float
    """The highest of all other parts."""

    @property
    def holds(self) -> bool:
        """Whether the parts that are not minimised are met."""
        return self.held_overshoot <= 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """The best weights under an upper and a lower mask.

    With any part marked `minimised`, the objective is their common level. Otherwise it is the beam's own.
    """

    model: Model
    target: Target
    states: States | None
    main_lobe: MainLobe
    centre: Samples
    """At `steer_deg`."""
    floor: float
    """About the lowest level that the errors allow."""
    least_db: float
    """No level is minimised further."""
    part_levels: Reals
    """What each part of the mask allows, with room for the proof's tolerance."""
    part_slack: Reals
    """The share of `slack_db` by which a solver aims under each."""
    level_factor: float
    """What a certificate's levels are, over those of the samples."""
    minimised: np.ndarray
    profiles: dict[int, Profile]
    """By box of the mesh, where the limit changes with direction."""
    mesh: Mesh
    outer_boxes: int
    """So many of its first boxes lie outside the main lobe, whatever the weights."""
    nodes: Constraints
    in_main_lobe: Inside
    """Of the nodes that limit sidelobes."""
    halves: tuple[Integers, ...]
    """A difference beam's lower mask: the nodes on each side of its null, by angle and by frequency."""
    least_weight: float
    """The weakest weight that can be had, against the strongest."""
    slack_db: float
    tolerance_db: float
    """How near its lowest the minimised level has to come."""
    progress: Progress
    covariance: Complexes | None = None
    """Of the noise and interference at the elements. With it, the gain is against that output power."""
    is_rough: bool = False
    """Whether the answer will be rounded, so that peaks between the nodes are not worth finding."""
    watched: Integers = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    watched_points: Reals = field(default_factory=lambda: np.empty((0, 3)))
    """Peaks that only the proof has found, each with a node of the same box."""

    @cached_property
    def minimises(self) -> bool:
        """Whether the objective is a level."""
        return bool(self.minimised.any())

    @property
    def minimised_parts(self) -> tuple[int, ...]:
        """Their places in `Target.parts_db`."""
        return tuple(self.minimised[: len(self.target.parts_db)].nonzero()[0].tolist())

    @property
    def is_under_floor(self) -> bool:
        """Whether the errors alone break a fixed limit outside the main lobe's room, whatever the weights.

        No weights have a spread under Σ rₙ|wₙ| + ε‖w‖, nor a response over Σ|aₙ||wₙ| or ‖a‖‖w‖.
        """
        nodes = self.nodes
        if nodes.reference is None or self.target.beam.band_hz is not None or self.model.array.failed:
            return False
        strictest = np.where(self.minimised, np.inf, self.part_levels)[: len(self.target.parts_db)].min()
        if strictest > 2 * self.floor:
            return False
        outer = slice(self.mesh.box_of.searchsorted(self.outer_boxes))
        response = np.abs(self.matched)
        own = self.model.gradients(0 * response) / np.maximum(response, 1e-30)
        least = nodes.samples.factors @ own.min(axis=1, initial=np.inf)
        least += nodes.samples.least_epsilon() / np.linalg.norm(response)
        return bool((least > nodes.limits(self.levels_at(np.inf)))[outer].any())

    @cached_property
    def matched(self) -> Complexes:
        """The weights of highest gain toward `steer_deg`."""
        return self.centre.matched().astype(complex)

    @cached_property
    def whitening(self) -> Complexes | None:
        """T, such that weights T·v put out a power of ‖v‖²; None if that is the identity."""
        return None if self.covariance is None else np.linalg.inv(np.linalg.cholesky(self.covariance)).T

    def power(self, weights: Complexes) -> float:
        """What some weights put out of the noise and interference."""
        outputs = weights if self.covariance is None else weights @ self.covariance
        return float(np.vdot(weights, outputs).real)

    @cached_property
    def gram_nodes(self) -> Integers:
        """Some nodes of the upper mask, outside a usual main lobe."""
        stride = effort.GRAM_STRIDE[min(len(self.mesh.axes), 2)]
        is_upper = (self.nodes.parts >= 0) & ~self.in_main_lobe(None)
        return np.asarray((is_upper & self.mesh.thinned(stride)).nonzero()[0])

    @cached_property
    def gram(self) -> Complexes:
        """G, such that wᴴGw is the mean of |wᵀa|² over `gram_nodes`."""
        from scipy.linalg.blas import zherk

        upper = zherk(1 / len(self.gram_nodes), self.nodes.samples.rows(self.gram_nodes).T).conj()
        return np.asarray(upper + np.triu(upper, 1).conj().T)

    @property
    def is_small(self) -> bool:
        """Whether its steps are cheap."""
        return len(self.model.array) <= effort.SMALL_ARRAY

    @property
    def node_loss(self) -> float:
        """By what share of a lobe's peak its highest node can be under it."""
        return _NODE_LOSS[min(len(self.mesh.axes), 2)]

    @property
    def is_eirp(self) -> bool:
        """Whether the objective is the gain under a ceiling on the weights."""
        return self.target.beam.objective == "eirp" and not self.minimises

    def within_range(self, weights: Complexes) -> Complexes:
        """Scaled so that the strongest is 1, with any under `least_weight` raised to it."""
        magnitudes = np.abs(weights) * self.model.array.live
        raised = np.maximum(magnitudes / magnitudes.max(), self.least_weight) * self.model.array.live
        return np.asarray(raised * np.exp(1j * np.angle(weights)))

    def levels_at(self, level: float) -> Reals:
        """`part_levels`, with the minimised parts at a level."""
        return np.where(self.minimised, level, self.part_levels) if self.minimises else self.part_levels

    def aims_at(self, level: float) -> Reals:
        """The same, with the other parts a little lower. Solvers close in on them from above."""
        aims = self.part_levels * 10 ** (-self.slack_db * self.part_slack / 20)
        return np.where(self.minimised, level, aims)

    def unit_at(self, level: float) -> float:
        """A typical sidelobe level, as a scale for overshoots."""
        return level if self.minimises else float(self.part_levels[GENERAL])

    def level_db(self, level: float) -> float:
        """A level of the samples, as a certificate would state it."""
        return float(to_db(level * self.level_factor))

    def on(self, model: Model) -> "Problem":
        """The same, with other errors."""
        return replace(self, model=model, centre=self.centre.on(model), nodes=self.nodes.on(model))

    def steered_to(self, target: Target) -> "Problem":
        """The same samples, for a pencil beam that points a little elsewhere."""
        assert self.nodes.reference is not None
        centre = reference = self.model.toward(target.steer)
        if target.beam.band_hz is not None:
            frequencies = self.nodes.reference.directions.frequency_ratio
            reference = Samples(self.model, across_band(target.steer, frequencies))
        return replace(self, target=target, centre=centre, nodes=replace(self.nodes, reference=reference))

    def off_peak(self, weights: Complexes) -> np.ndarray:
        """Marks the nodes of a difference beam's lower mask, but for its two peaks."""
        marked = np.zeros(len(self.nodes), dtype=bool)
        for half in self.halves:
            middle = self.nodes.points[half[:, half.shape[1] // 2]]
            marked[half] = True
            marked[half[self.model.magnitudes(weights, middle).argmax()]] = False
        return marked

    def inactive(self, weights: Complexes, at_shoulders: bool = True) -> np.ndarray:
        """Marks the nodes that do not count for some weights."""
        inside = self.in_main_lobe(weights, at_shoulders=at_shoulders)
        return inside | self.off_peak(weights) if self.halves else inside

    def constraints_at(self, points: Reals, nodes: Integers, exact: bool = False) -> Constraints:
        """Samples at other coordinates, each in the box of a node."""
        boxes = self.mesh.box_of[nodes]
        return sample(self.centre, self.target, self.profiles, points, self.nodes.parts[nodes], boxes, exact)

    def highest_excess(self, weights: Complexes, inactive: np.ndarray) -> Reals:
        """For each row of some nearly equal weights, the highest ratio of level to limit at the nodes.

        Only the nodes that are high for the first row are looked at, and all rows get its spread.
        """
        nodes = self.nodes
        limits = nodes.limits(self.part_levels)
        excess = nodes.levels(weights[0], inactive) / limits
        index = (excess > min(_HIGH_EXCESS, excess.max() / 2)).nonzero()[0]
        magnitudes = np.abs(weights @ nodes.samples.rows(index).T)
        scale = abs(np.vdot(self.matched, weights[0])) * limits[index]
        return np.asarray((excess[index] + (magnitudes - magnitudes[0]) / scale).max(axis=1))

    def assess(self, weights: Complexes, reach: float = 0.0, at_shoulders: bool = True) -> Assessment:
        """Find the peaks that may be within `reach` of their limits, or over them."""
        return self.assess_levels(
            weights, self.nodes.levels(weights, self.inactive(weights, at_shoulders)), reach
        )

    def assess_levels(self, weights: Complexes, levels: Reals, reach: float = 0.0) -> Assessment:
        """The same, from the levels at the nodes, which are −∞ at those that are inactive."""
        inactive = levels == -np.inf
        level = self._highest(self.nodes, levels)
        part_levels = self.levels_at(level)
        limits = self.nodes.limits(part_levels)
        overshoot = levels - limits
        index = self.peak_nodes(overshoot, -reach - self.node_loss * np.abs(limits))
        points = self.mesh.angles(self._between_nodes(weights, overshoot, index, part_levels))
        if len(self.watched):
            counts = ~inactive[self.watched]
            points = np.concatenate([points, self.watched_points[counts]])
            index = np.concatenate([index, self.watched[counts]])
        peaks = self.constraints_at(points, index)
        levels = peaks.levels(weights)
        level = max(level, self._highest(peaks, levels))
        peak_overshoot = levels - peaks.limits(self.levels_at(level))
        held = max(self._held(peaks, peak_overshoot), self._held(self.nodes, overshoot))
        return Assessment(inactive, peaks, index, peak_overshoot, level, held)

    def peak_nodes(self, overshoot: Reals, above: Reals | float) -> Integers:
        """The worst of the nodes whose overshoot is above a threshold, and no lower than their
        neighbours'."""
        index = self.mesh.maxima(overshoot, above)
        most = max(effort.LEAST_PEAKS, effort.PEAKS_PER_ELEMENT * len(self.model.array))
        if len(index) > most:
            # A shaped beam's reference is among those of its lower mask.
            rank = np.where(self.nodes.signs[index] < 0, -np.inf, -overshoot[index])
            return np.asarray(index[np.argpartition(rank, most)[:most]])
        return index if len(index) else np.array([overshoot.argmax()])

    def _between_nodes(self, weights: Complexes, overshoot: Reals, index: Integers, levels: Reals) -> Reals:
        """The peak beside each of some nodes, in the mesh's own coordinates."""
        mesh = self.mesh
        nodes = mesh.interpolated(overshoot, index)[0]
        if len(mesh.axes) < 2:
            return nodes
        low, high = mesh.limits[mesh.box_of[index]].transpose(2, 0, 1)
        beside_beam = ~np.isfinite(overshoot[mesh.neighbours.take(index, 1)]).all(axis=0)
        steps = _STENCIL * mesh.steps[mesh.box_of[index]] * ~beside_beam[:, None]
        # A lobe can hide between the edge of a box and the next node.
        nodes = np.minimum(np.maximum(nodes, low + steps), high - steps)
        signs = np.concatenate([np.zeros((1, 3)), -np.eye(3)[mesh.axes], np.eye(3)[mesh.axes]])
        stencil = (nodes + signs[:, None] * steps).reshape(-1, 3)
        around = self.constraints_at(mesh.angles(stencil), np.tile(index, len(signs)))
        values = (around.levels(weights) - around.limits(levels)).reshape(len(signs), -1)
        nodes[:, mesh.axes] += (
            parabola_moves(values[1 : 1 + len(mesh.axes)], values[0], values[1 + len(mesh.axes) :]).T
            * steps[:, mesh.axes]
        )
        return np.asarray(np.minimum(np.maximum(nodes, low), high))

    def _highest(self, constraints: Constraints, levels: Reals) -> float:
        if not self.minimises:
            return 0.0
        return float((levels / constraints.shape).max(where=self.minimised[constraints.parts], initial=1e-9))

    def _held(self, constraints: Constraints, overshoot: Reals) -> float:
        if not self.minimises:
            return float(overshoot.max())
        return float(overshoot.max(where=~self.minimised[constraints.parts], initial=-1))


def sample(
    centre: Samples,
    target: Target,
    profiles: dict[int, Profile],
    points: Reals,
    parts: Integers,
    boxes: Integers,
    exact: bool = False,
) -> Constraints:
    """Constraints at some coordinates, each with its part and its box of the mesh."""
    shape = np.ones(len(parts))
    for box, profile in profiles.items():
        inside = boxes == box
        shape[inside] = profile.at(points[inside])
    samples = Samples(centre.model, Directions(points), exact)
    if target.is_shaped:
        return Constraints(samples, parts, shape, None, slice(None))
    if target.beam.band_hz is None:
        return Constraints(samples, parts, shape, centre, slice(None))
    frequencies, rows = np.unique(samples.directions.frequency_ratio, return_inverse=True)
    reference = Samples(centre.model, across_band(target.steer, np.append(1.0, frequencies)), exact)
    return Constraints(samples, parts, shape, reference, rows + 1)


class Solver(Protocol):
    """One method of finding continuous weights."""

    def __call__(self, problem: Problem, start: Complexes | None, /) -> Design | None:
        """From some weights, or from its own start. None if it finds none that hold the fixed limits."""
