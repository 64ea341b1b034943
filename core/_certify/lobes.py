"""The lobes of the modelled pattern at one frequency. They are found by a search, and not proven."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._geometry.directions import FREQUENCY, Directions, across_band, from_vectors
from .._geometry.mesh import climb
from .._model.response import Model
from .._request.mask import Mask
from .._units import Complexes, Reals

_NODES_PER_LOBE = {1: 8, 2: 4}
"""By the number of angles."""
_MAINLOBE_NODES = {1: 64, 2: 24}
"""Along each side of the main lobe's box, at least: the lobes beside the main beam are the narrowest."""
_CLIMBED = {1: 6, 2: 16}
_CLIMBED_INSIDE = 64
"""Only the highest lobes are worth finding exactly."""
_MOVES = 6
"""A climb that takes more follows a ridge, toward a peak that has a start of its own."""
_FINER = 0.3
"""Of the steps of a first climb, for a second."""
_TIE = 0.9999
"""A grating lobe or a mirror image is as high as the beam, and must not be taken for it."""
_DEEP_DIP = 0.7
"""A dip of 3 dB parts two lobes, however noisy the element pattern is."""
_PATH = np.linspace(0, 1, 25)[:, None] ** 2


@dataclass(frozen=True, eq=False)
class Lobes:
    """The peaks of some lobes, with magnitudes against the beam's reference."""

    points: Reals
    magnitudes: Reals

    def __getitem__(self, index: np.ndarray | slice) -> "Lobes":
        return Lobes(self.points[index], self.magnitudes[index])

    def __add__(self, other: "Lobes") -> "Lobes":
        points = np.concatenate([self.points, other.points])
        return Lobes(points, np.concatenate([self.magnitudes, other.magnitudes]))


@dataclass(frozen=True, eq=False)
class Survey:
    """The pattern's peak, its lobes outside the main lobe's box, and the others that the box hides."""

    peak: Lobes
    outside: Lobes
    hidden: Lobes
    reference: float
    """The magnitude that theirs are against."""


def survey(model: Model, mask: Mask, weights: Complexes, frequency: float, reference: float | None) -> Survey:
    """Look over the mask's sector and its main lobe, at a frequency ratio.

    `reference` is a shaped beam's. Such a beam has several peaks by design, so none counts as hidden.
    """
    target = mask.target
    angles = 1 + model.array.is_planar
    boxes = [target.where_known(mask.mainlobe), *target.outside(target.sector, mask.mainlobe)]
    limits = np.array([box.limits for box in boxes])
    limits[:, FREQUENCY] = frequency
    density = np.full((len(boxes), 3), float(_NODES_PER_LOBE[angles]))
    lobes_across = (limits[0, :, 1] - limits[0, :, 0]) * model.lobes_per_unit(frequency) + 1e-9
    density[0] = np.maximum(density[0], _MAINLOBE_NODES[angles] / lobes_across)
    mesh = model.mesh(limits, density)
    steer = across_band(target.steer, frequency)
    magnitude = partial(model.magnitudes, weights)
    values = magnitude(mesh.points, exact=angles == 1)  # the highest are climbed exactly
    reference = reference or max(abs(model.toward(steer).field(weights)[0]), 1e-100)

    index = mesh.maxima(values, -1.0)
    nodes, heights = mesh.interpolated(values, index)
    order = np.argsort(-heights)
    points = mesh.angles(nodes[order])
    heights = heights[order]
    box_of = mesh.box_of[index[order]]
    inside = (box_of == 0).nonzero()[0][:_CLIMBED_INSIDE]
    outside = box_of.nonzero()[0]
    best = np.concatenate([inside, outside[: _CLIMBED[angles]]])
    refinements = 1 if angles == len(inside) == 1 else 2  # a lone beam in one angle is nearly a parabola
    steps = mesh.angle_steps(index[order]) / 2
    points[best], heights[best] = climb(
        magnitude, points[best], steps[best], limits[box_of[best]], refinements, _MOVES
    )
    if len(tied := best[heights[best] >= _TIE * heights[best].max()]) > 1:
        # On a beam that is a ridge, climbs stop short at different points, which must not pass for a tie.
        points[tied], heights[tied] = climb(
            magnitude, points[tied], steps[tied] * _FINER, limits[box_of[tied]], refinements
        )
    lobes = Lobes(points, heights / reference)

    hidden = lobes[:0]
    if len(inside) > 1 and not target.is_shaped:
        others = lobes[inside]
        apart = _apart(model, weights, others, _highest(others, steer))
        hidden = others[apart & target.sector.contains(Directions(others.points))]
    return Survey(_highest(lobes[best], steer), lobes[outside], hidden, reference)


def _highest(lobes: Lobes, steer: Directions) -> Lobes:
    tied = lobes[lobes.magnitudes >= _TIE * lobes.magnitudes.max()]
    if len(tied.points) == 1:
        return tied
    return tied[(Directions(tied.points).unit_vectors @ steer.unit_vectors[0]).argmax(keepdims=True)]


def _apart(model: Model, weights: Complexes, lobes: Lobes, beam: Lobes) -> np.ndarray:
    """Whether the pattern dips between each lobe and the beam. If not, it is a point of the beam itself.

    A shallow dip that goes with the ripple of a noisy element pattern does not count.
    """
    start = Directions(lobes.points).unit_vectors[:, None]
    x, y, z = (start + _PATH * (Directions(beam.points).unit_vectors - start)).transpose(2, 0, 1)
    path = from_vectors(x, y, z, beam.points[0, FREQUENCY]).coordinates

    def dips(model: Model, depth: float) -> np.ndarray:
        magnitudes = model.magnitudes(weights, path).reshape(x.shape)
        return np.asarray(magnitudes.min(axis=1) < depth * np.minimum(magnitudes[:, 0], magnitudes[:, -1]))

    if model.smoothed is model:
        return dips(model, _TIE)
    return np.asarray(dips(model.smoothed, _TIE) | dips(model, _DEEP_DIP))
