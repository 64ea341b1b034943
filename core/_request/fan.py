"""Rays out from the middle of a beam, along which its main lobe is seen to end.

Distances are in lobes, in which any main beam is nearly round, however it is steered.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._geometry.array import aperture_matrix
from .._geometry.directions import AZIMUTH, Directions, across_band, from_vectors
from .._model.response import Model, Samples
from .._units import Complexes, Integers, Reals
from .flank import Flank
from .target import Target

_SHOULDER = 0.2
"""In decibels a main beam falls ever faster. Where its fall slows to this share of the steepest so far, a
null or a shoulder has been reached."""
_SMOOTH_FLANK = (0.3, 1.2)
"""A flank whose fall stays within these shares of that steepest one gets no shoulder."""
_TOP = 0.6
"""In nepers to a square lobe: half the curvature of the top of the widest beam that is of use."""
_LEAST_FALL = 0.115
"""In nepers to a lobe, which is 1 dB. Under that, the fall has not begun."""
_FREQUENCIES = 5
_NEAR_HORIZON = 0.995
"""In direction cosines. An element with a null on the horizon still responds here."""


def beam_centres(target: Target, frequencies: Reals) -> Directions:
    """Where fixed phases point at each frequency: a flat array's beam squints."""
    if not target.array.is_flat or (frequencies == 1).all():
        return across_band(target.steer, frequencies)
    return _on_side_of(target, target.steer.unit_vectors[0, :2] / frequencies[:, None], frequencies)


def _on_side_of(target: Target, cosines: Reals, frequencies: Reals) -> Directions:
    """From (..., 2) values of u and v, on the beam's side of a flat array and within its horizon."""
    u = cosines[..., 0]
    v = cosines[..., 1]
    side = 1 if abs(target.steer.coordinates[0, AZIMUTH]) <= np.pi / 2 else -1
    return from_vectors(u, v, side * np.sqrt(np.maximum(1 - u**2 - v**2, 0)), frequencies)


class LobeAxes:
    """Converts between directions and offsets from the beam's middle, in lobes along two axes."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._steer = target.steer.unit_vectors[0]
        self._across = np.eye(2, 3)
        if not target.array.is_flat:
            azimuth = target.steer.coordinates[0, AZIMUTH]
            sideways = np.array([np.cos(azimuth), 0, -np.sin(azimuth)])
            self._across = np.array([sideways, np.cross(self._steer, sideways)])
        squared = self._across @ aperture_matrix(target.array) @ self._across.T
        (first, shared), (_, second) = (squared + 1e-6 * np.eye(2)).tolist()
        # The square root of a 2 × 2 matrix, and its inverse.
        area = math.sqrt(first * second - shared**2)
        scale = math.sqrt(first + second + 2 * area)
        self._to_lobes = np.array([[first + area, shared], [shared, second + area]]) / scale
        self._from_lobes = np.array([[second + area, -shared], [-shared, first + area]]) / (scale * area)

    def directions(self, bearings: Reals, lobes: Reals, frequencies: Reals) -> Directions:
        """Directions along rays, in the order (frequency, bearing, distance).

        `lobes` are the distances. A ray that would pass the horizon is shortened to end there.
        """
        heading = np.array([np.cos(bearings), np.sin(bearings)]).T.round(15) @ self._from_lobes
        rate = np.hypot(*heading.T)[:, None]
        heading = heading / rate
        scale = frequencies[:, None, None]
        length = lobes[-1] * rate / scale
        shares = lobes / lobes[-1]
        if not self.target.array.is_flat:
            angles = (np.minimum(length, 3.1) * shares)[..., None]
            vectors = np.cos(angles) * self._steer + np.sin(angles) * (heading @ self._across)[:, None]
            x, y, z = np.moveaxis(vectors, -1, 0)
            return from_vectors(x, y, z, scale)
        centres = self._centres(frequencies)
        along = centres @ heading.T
        horizon = np.sqrt(np.maximum(along**2 + 1 - (centres**2).sum(axis=1, keepdims=True), 0)) - along
        distances = np.minimum(length, horizon[:, :, None]) * shares
        cosines = centres[:, None, None] + distances[..., None] * heading[:, None]
        return _on_side_of(self.target, cosines, scale)

    def offsets(self, directions: Directions) -> Reals:
        """The inverse of `directions`, (n, 2)."""
        toward = directions.unit_vectors
        frequencies = directions.frequency_ratio
        across = toward @ self._across.T
        if self.target.array.is_flat:
            across -= self._centres(frequencies)
        else:
            sine = np.hypot(*across.T)
            across *= (np.arctan2(sine, toward @ self._steer) / (sine + 1e-300))[:, None]
        return np.asarray(across @ self._to_lobes * frequencies[:, None])

    def _centres(self, frequencies: Reals) -> Reals:
        """The u and v to which a flat array's beam squints, up to its horizon."""
        return np.asarray(self._steer[:2] / np.maximum(frequencies, math.hypot(*self._steer[:2]))[:, None])


class Fan:
    """`rays` rays in two angles, or one each way in one, out to `reach` lobes, at a few frequencies.

    A beam's *edges* are how many lobes out it ends on each ray, shaped (frequencies, rays).
    """

    def __init__(self, model: Model, target: Target, reach: float, rays: int, nodes: int) -> None:
        self._axes = LobeAxes(target)
        self._model = model
        self._target = target
        self._frequencies = target.frequencies(_FREQUENCIES)
        rays = rays if model.array.is_planar else 2
        self._shape = len(self._frequencies), rays, nodes
        bearings = np.arange(rays) * (2 * np.pi / rays)
        self._directions = self._axes.directions(
            bearings, np.arange(nodes) * (reach / (nodes - 1)), self._frequencies
        )
        self._samples = Samples(model, self._directions)
        is_smooth = model.smoothed is model
        self._smoothed = self._samples if is_smooth else Samples(model.smoothed, self._directions)
        self._radii = np.hypot(*self._axes.offsets(self._directions).T).reshape(self._shape)
        self._radii[:, :, -1] = reach
        vectors = self._directions.unit_vectors.reshape(*self._shape, 3)
        strides = vectors[:, :, 1:] - vectors[:, :, :-1]
        lobes = np.sqrt(np.maximum((strides @ aperture_matrix(model.array) * strides).sum(axis=3), 0))
        self._per_lobe = np.where(lobes > 1e-4, 1 / (lobes + 1e-300), np.nan)
        """Of each step along a ray. One that lies on the horizon has no length."""
        self._first_nodes = nodes * np.arange(len(self._frequencies) * rays).reshape(-1, rays)

    def circle(self, lobes: float) -> Reals:
        """Edges at one distance."""
        return np.full(self._shape[:2], lobes)

    def edges(self, weights: Complexes, at_shoulders: bool) -> Reals:
        """Those of some weights: at the first minimum on each ray, or `at_shoulders` too."""
        return np.asarray(
            self._radii.take(self._first_nodes + self._ends(self._falls(weights), at_shoulders))
        )

    def locate(self, directions: Directions) -> "Located":
        """Between which rays some directions lie, and how far out."""
        rays = self._shape[1]
        across, up = self._axes.offsets(directions).T
        borders = (self._frequencies[1:] + self._frequencies[:-1]) / 2
        first = rays * borders.searchsorted(directions.frequency_ratio)
        ray, share = np.divmod(np.arctan2(up, across) * (rays / (2 * np.pi)), 1)
        ray = ray.astype(np.intp)
        return Located(first + ray % rays, first + (ray + 1) % rays, share, np.hypot(across, up))

    def outline(self, weights: Complexes, level: float) -> Reals:
        """The coordinates of the main beam's nodes, out to the first under a worst-case magnitude."""
        steer = self._target.steer
        node = np.arange(self._shape[2])
        model = self._model.for_weights(weights)
        samples = self._samples if model is self._model else self._samples.on(model)
        main = Samples(model, across_band(steer, self._frequencies)).lower(weights)
        least = level * main / self._model.level_factor(steer)
        over = samples.upper(weights).reshape(self._shape) > least[:, None, None]
        over &= node <= self._ends(self._falls(weights), at_shoulders=False)[:, :, None]
        last = (over * (node + 1)).max(axis=2, keepdims=True)
        points = self._directions.coordinates[(node <= last).ravel()]
        if self._model.array.is_flat and self._model.array.is_planar and last.max() >= node[-1]:
            points = np.vstack([points, self._on_horizon(model, weights, least)])
        return np.asarray(points)

    def _on_horizon(self, model: Model, weights: Complexes, least: Reals) -> Reals:
        """Where the main beam is over a magnitude there. Angles change too fast for the rays to tell."""
        turn = np.radians(np.arange(360))
        cosines = np.column_stack([np.cos(turn), np.sin(turn)]).round(15)
        horizon, above = (
            _on_side_of(self._target, radius * cosines[None], self._frequencies[:, None])
            for radius in (1, _NEAR_HORIZON)
        )
        upper = np.maximum(*(Samples(model, each).upper(weights) for each in (horizon, above)))
        over = upper.reshape(len(least), -1) > least[:, None]
        over &= self.locate(horizon).within(self.edges(weights, at_shoulders=False)).reshape(over.shape)
        return np.asarray(horizon.coordinates[(over | np.roll(over, 1, 1) | np.roll(over, -1, 1)).ravel()])

    def flank(self, weights: Complexes) -> Flank:
        """The steps of the main beam of some weights.

        Until it begins to fall, a ray may rise toward the beam's peak. So there it is taken together with the
        opposite ray, and they only keep the top of the beam from parting in two.
        """
        falls = self._falls(weights)
        steepest = np.fmax.accumulate(falls, axis=2)
        within = np.arange(self._shape[2] - 1) < self._ends(falls, at_shoulders=True)[:, :, None]
        within = within & np.isfinite(self._per_lobe)
        frequency, ray, node = steps = within.nonzero()
        has_begun = steepest[steps] > _LEAST_FALL + _TOP * self._radii[steps]
        other = np.where(has_begun, ray, (ray + self._shape[1] // 2) % self._shape[1])
        inner = np.ravel_multi_index((frequency, np.array([ray, other]), node), self._shape)
        least, most = np.outer(_SMOOTH_FLANK, steepest[steps])
        least[~has_begun] = _TOP * self._radii[steps][~has_begun]
        most[~has_begun] = np.inf
        kept = has_begun | (within[frequency, other, node] & (self._radii[steps] < 1))
        return Flank(self._smoothed, inner[:, kept], 1 / self._per_lobe[steps][kept], least[kept], most[kept])

    def _falls(self, weights: Complexes) -> Reals:
        """In nepers to a lobe, over each step along each ray."""
        nepers = np.log(np.abs(self._smoothed.field(weights)) + 1e-30).reshape(self._shape)
        return np.asarray((nepers[:, :, :-1] - nepers[:, :, 1:]) * self._per_lobe)

    def _ends(self, falls: Reals, at_shoulders: bool) -> Integers:
        """The last node of the main beam on each ray."""
        steepest = np.fmax.accumulate(falls, axis=2)
        ended = np.ones(self._shape, dtype=bool)
        ended[:, :, :-1] = (steepest > _LEAST_FALL) & (falls < _SHOULDER * at_shoulders * steepest)
        return np.asarray(ended.argmax(axis=2))


@dataclass(frozen=True, eq=False)
class Located:
    """For each of some directions: the rays on either side, its share of the way between, and its
    distance."""

    before: Integers
    after: Integers
    share: Reals
    lobes: Reals

    def within(self, edges: Reals) -> np.ndarray:
        """Whether each lies inside a beam's edges."""
        before = edges.take(self.before)
        return np.asarray(self.lobes < before + self.share * (edges.take(self.after) - before))
