"""The worst-case response of an uncertain array: |wᵀb| lies within the spread of |wᵀa|."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from .._errors import InputError
from .._geometry.array import Array
from .._geometry.box import azimuth_stretch
from .._geometry.directions import ELEVATION, FREQUENCY, Directions, wrapped
from .._geometry.mesh import Mesh
from .._geometry.ripple import without_ripple
from .._units import Complexes, Reals
from .averaging import averaging
from .departure import Departed
from .dispersive import Dispersive
from .lattice import manifold_of
from .manifold import Manifold, Response
from .spread import Averaged, MeasuredEllipsoid, PositionErrors, StatedBall, Term, Tolerances, error_terms
from .tolerance import group_numbers
from .uncertainty import NO_ERRORS, Uncertainty, for_weights

T = TypeVar("T")
_MAX_DIRECTIONS = 1_500_000
_MAX_ENTRIES = 130_000_000
"""With the working copies that a search makes, either of these fills about 2 GB."""
BATCH_ENTRIES = 400_000
"""Responses that are not kept are worked out this many numbers at a time, which bounds memory."""


class Model:
    """An array and its uncertainty, with all that depends on neither weights nor direction worked out.

    With a `probability`, its spread holds for that share of arrays, up to the top of `band_hz`.
    """

    def __init__(
        self,
        array: Array,
        uncertainty: Uncertainty,
        probability: float | None = None,
        band_hz: tuple[float, float] | None = None,
        manifold: Manifold | None = None,
    ) -> None:
        self.array = array
        self.uncertainty = uncertainty
        self.probability = probability
        self.band_hz = band_hz
        for layer in uncertainty.shared:
            group_numbers(layer.groups, len(array))
        departure = uncertainty.residual.departure
        self.manifold = manifold or _manifold_of(array, uncertainty)
        # Any band needs a frequency axis, even one that ends at the array's own frequency.
        top = max(band_hz[1] / array.frequency_hz, 1 + 1e-9) if band_hz and array.frequency_hz else 1.0
        self.averaging = None if probability is None else averaging(array, uncertainty, probability, top)
        self.terms = self.averaging.terms if self.averaging else error_terms(array, uncertainty)
        profile = (departure.azimuth_deg,) if departure else uncertainty.residual.profile
        self.kinks = np.radians(profile[0]) if profile else np.empty(0)
        """The azimuths, in radians, at which the spread has no second derivative."""
        self.derived: dict[Any, Any] = {}
        """See `once_per_model`."""

    def with_errors(self, uncertainty: Uncertainty, probability: float | None) -> "Model":
        """The same array. A probability of None is the worst case."""
        if uncertainty is self.uncertainty and probability == self.probability:
            return self
        return Model(self.array, uncertainty, probability, self.band_hz, self.manifold)

    def for_weights(self, weights: Complexes, margin: float = 1.0) -> "Model":
        """With the coherence of some weights, if that counts."""
        return self.with_errors(for_weights(self.uncertainty, weights, margin), self.probability)

    def with_term(self, term: Term) -> "Model":
        """With one more kind of error."""
        model = copy(self)
        model.terms = [*self.terms, term]
        model.derived = {}
        return model

    @cached_property
    def smoothed(self) -> "Model":
        """Without the ripple of a noisy element pattern, which is no lobe of the array; or else itself."""
        pattern = without_ripple(self.array.pattern)
        return self if pattern is None else Model(replace(self.array, pattern=pattern), NO_ERRORS)

    def magnitudes(self, weights: Complexes, coordinates: Reals, exact: bool = True) -> Reals:
        """|wᵀa| at coordinates shaped (n, 3)."""
        magnitudes = np.empty(len(coordinates))
        rows = BATCH_ENTRIES // self.manifold.entries_per_direction
        for start in range(0, len(magnitudes), rows):
            response = self.manifold.at(wrapped(coordinates[start : start + rows]), exact)
            magnitudes[start : start + rows] = np.abs(response.field(weights))
        return magnitudes

    def toward(self, direction: Directions) -> "Samples":
        """Exactly, at `steer_deg` or the like. Many parts of one certificate ask, so the last is kept."""
        last = self.derived.get(Model.toward)
        if last is None or last[0] != direction.coordinates.tobytes():
            last = direction.coordinates.tobytes(), self.manifold.at(direction, exact=True)
            self.derived[Model.toward] = last
        return Samples(self, direction, response=last[1])

    def factors(self, directions: Directions, response: Response) -> Reals:
        """How each part of the spread scales at each direction, (n, parts)."""
        return _joined([term.factors(directions, response) for term in self.terms], (len(directions), 0), 1)

    def gradients(self, magnitudes: Reals) -> Reals:
        """The gradient of each part of the spread in the weights' magnitudes, (parts, N)."""
        return _joined([term.gradients(magnitudes) for term in self.terms], (0, len(magnitudes)), 0)

    def parts(self, weights: Complexes) -> Reals:
        """Each part of the spread, before its factor for the direction."""
        magnitudes = np.abs(weights)
        return np.asarray(self.gradients(magnitudes) @ magnitudes)

    def spread_curvature(self, weights: Complexes, top_frequency: float) -> float:
        """A bound on the spread's second derivative along any axis, between `kinks`."""
        magnitudes = np.abs(weights)
        return sum(
            float((term.gradients(magnitudes) @ magnitudes).sum()) * curvature
            for term in self.terms
            if (curvature := term.curvature(top_frequency))
        )

    def level_factor(self, steer: Directions) -> float:
        """The most that the pattern shared by all elements can add to a level."""
        level = self.uncertainty.residual.level
        misfit = self.array.pattern.misfit
        level *= self.averaging.level_factor if self.averaging else 1
        if not misfit or len(self.array.facing) > 1:
            return level
        peak = float(self.manifold.at(steer).element_pattern[:, 0].min())
        if peak <= misfit:
            raise InputError("the element pattern is too weak or too rough in the steering direction")
        return level * peak / (peak - misfit)

    def shift_factor(self, steer: Directions, weights: Complexes) -> float:
        """The most that a shift of the whole pattern adds to a level, by moving the beam off `steer`."""
        if not (shift := np.radians(self.uncertainty.residual.shift_deg)):
            return 1.0
        turns = np.linspace(0, 2 * np.pi, 16 if self.array.is_planar else 2, endpoint=False)
        stretch = azimuth_stretch(steer.coordinates[:, ELEVATION])
        steps = np.column_stack([np.cos(turns) * stretch, np.sin(turns).round(15), 0 * turns])
        points = steer.coordinates[:, None] + np.vstack([np.zeros(3), shift * steps])
        lower = (
            Samples(self, wrapped(points.reshape(-1, 3)), exact=True).lower(weights).reshape(len(steer), -1)
        )
        return float((lower[:, 0] / lower.min(axis=1).clip(1e-30)).max(initial=1))

    def lobes_per_unit(self, top_frequency: float) -> Reals:
        """How many lobes fit in one unit of each axis of `Directions`; at least one."""
        return np.maximum(self.manifold.lobes_per_unit * [top_frequency, top_frequency, 0.5], 1.0)

    def mesh(self, boxes: Reals, nodes_per_lobe: Reals | float) -> Mesh:
        """Over some boxes, (n, 3, 2). The density is one number, or broadcasts to (n, 3)."""
        self.require_room(boxes, nodes_per_lobe)
        density = self.lobes_per_unit(boxes[0, FREQUENCY, 1]) * nodes_per_lobe
        return Mesh(boxes, density, in_sines=self.array.is_flat)

    def require_room(self, boxes: Reals, nodes_per_lobe: Reals | float) -> None:
        """Refuse a problem with more directions than fit in memory."""
        lobes = (boxes[:, :, 1] - boxes[:, :, 0]) * self.lobes_per_unit(boxes[0, FREQUENCY, 1])
        directions = (lobes * nodes_per_lobe + 1).prod(axis=1).sum()
        if directions > _MAX_DIRECTIONS or directions * self.manifold.entries_per_direction > _MAX_ENTRIES:
            raise InputError(
                f"too large: {directions:.0f} directions for {len(self.array)} elements; "
                "narrow sector_deg or band_hz, and check the units of the positions"
            )


def _manifold_of(array: Array, uncertainty: Uncertainty) -> Manifold:
    plain = Dispersive(array, array.dispersion) if array.dispersion else manifold_of(array)
    departure = uncertainty.residual.departure
    return plain if departure is None else Departed(plain, departure)


def _joined(parts: list[Reals], empty_shape: tuple[int, int], axis: int) -> Reals:
    """Quick for a single part, which is usual."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts, axis=axis) if parts else np.empty(empty_shape)


def once_per_model(work: Callable[[Model], T]) -> Callable[[Model], T]:
    """Keeps what a function gives with its model, since the steps along a path all ask for it again."""

    @wraps(work)
    def kept(model: Model) -> T:
        if work not in model.derived:
            model.derived[work] = work(model)
        return cast(T, model.derived[work])

    return kept


class Samples:
    """A model at fixed directions. `exact` sums in double precision, as the proof needs."""

    def __init__(
        self, model: Model, directions: Directions, exact: bool = False, response: Response | None = None
    ) -> None:
        self.model = model
        self.directions = directions
        self._response = response = response or model.manifold.at(directions, exact)
        self.rows = response.rows
        self.field = response.field
        self.combined = response.combined
        self._factors = [term.factors(directions, response) for term in model.terms]
        self.factors = _joined(self._factors, (len(directions), 0), 1)
        """How each part of the spread scales at each direction, (n, parts)."""

    def on(self, model: Model) -> "Samples":
        """The same array and directions, with other errors."""
        return Samples(model, self.directions, response=self._response)

    def matched(self) -> Complexes:
        """The weights of highest gain toward the first direction."""
        return np.asarray(self.rows()[0].conj())

    def spread(self, weights: Complexes) -> Reals:
        """The most that errors can add to, or take from, |wᵀa| at every direction."""
        return np.asarray(self.factors @ self.model.parts(weights))

    def upper(self, weights: Complexes) -> Reals:
        """The largest |wᵀb| at every direction."""
        return np.asarray(np.abs(self.field(weights)) + self.spread(weights))

    def lower(self, weights: Complexes) -> Reals:
        """The smallest |wᵀb| at every direction; negative where errors can cancel it."""
        return np.asarray(np.abs(self.field(weights)) - self.spread(weights))

    def tolerances(self) -> Reals:
        """The largest error of each element by itself, leaving out the norm bounds, (n, N)."""
        return np.asarray(self.factors @ self.model.gradients(np.zeros(len(self.model.array))))

    def norm_errors(self, weights: Complexes) -> Reals:
        """The size of each element's error, (n, N), with which the norm bounds do the most harm."""
        return np.asarray(self.factors @ self.model.gradients(np.abs(weights)) - self.tolerances())

    def epsilon(self) -> Reals:
        """The paper's ε: the radius of a ball that holds the live elements' errors at each direction."""
        own = np.linalg.norm(self.tolerances() * self.model.array.live, axis=1)
        return np.asarray(own + self._semi_axes().max(axis=1))

    def least_epsilon(self) -> Reals:
        """At each direction, a spread that no weights of unit length on the live elements stay under."""
        return np.asarray(self._semi_axes().min(axis=1))

    def _semi_axes(self) -> Reals:
        """The shortest and longest semi-axis of the norm bounds together, (n, 2)."""
        axes = np.zeros((len(self.directions), 2))
        for term, factors in zip(self.model.terms, self._factors, strict=True):
            if isinstance(term, StatedBall):
                axes += term.epsilon
            elif isinstance(term, MeasuredEllipsoid):
                axes += factors * [term.epsilon[self.model.array.live].min(), term.epsilon.max()]
            elif isinstance(term, Averaged):
                own = np.linalg.norm(term.spreads, axis=0)
                axes += factors * [own[self.model.array.live].min(), own.max()]
        return axes

    def variance(self, weights: Complexes) -> Reals:
        """The mean square of wᵀ(b − a), were tolerances uniform and a norm bound shared by all elements."""
        magnitudes = np.abs(weights)
        own, stated, measured = np.zeros((3, len(self.directions), len(magnitudes)))
        for term, factors in zip(self.model.terms, self._factors, strict=True):
            shared = measured if isinstance(term, MeasuredEllipsoid) else stated
            total = own if isinstance(term, Tolerances | PositionErrors) else shared
            total += factors @ term.gradients(magnitudes) * magnitudes
        shared_power = stated.sum(axis=1) ** 2 + measured.sum(axis=1) ** 2
        return np.asarray((own**2).sum(axis=1) / 3 + shared_power / len(magnitudes))
