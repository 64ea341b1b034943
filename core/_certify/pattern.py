"""Patterns and bounds at angles of the caller's choosing. These are samples, not certificates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.array import Array
from .._geometry.directions import FREQUENCY, Directions, wrapped
from .._model.response import Model, Samples
from .._model.uncertainty import NO_ERRORS, Uncertainty, for_weights
from .._request.beam import Beam
from .._request.mask import Mask
from .._request.shape_mask import cover_sectors
from .._request.target import Target
from .._units import Complexes, Reals, from_db, no_progress, to_db
from .given import as_weights_have_it
from .reference import reference_of

_NODES_PER_LOBE = 16
_BAND_SAMPLES = 200_000
"""Across a band, for its envelope; but no more directions and frequencies in all than take about a second."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """Levels in dB against the response at `steer_deg`, or a shaped beam's reference, shaped like the angles.

    Args:
        nominal_db: With no errors, at the array's own frequency.
        upper_db: The highest that errors allow; anywhere in the band, if the beam has one.
        lower_db: The lowest, in the same way.
        mask_db: The mask; NaN where there is none. Over a covered sector it is the top of the ripple.
        lower_mask_db: The bottom of that ripple; NaN elsewhere.
    """

    nominal_db: Reals
    upper_db: Reals
    lower_db: Reals
    mask_db: Reals
    lower_mask_db: Reals | None = None


def pattern(
    array: Array,
    beam: Beam,
    weights: Complexes,
    uncertainty: Uncertainty = NO_ERRORS,
    *,
    angle_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
) -> Pattern:
    """The nominal pattern, with its upper and lower bounds.

    Args:
        array: The array.
        beam: Gives the steering direction, and the mask if it has a level and a main lobe.
        weights: Complex weights, shaped (N,).
        uncertainty: The bounds on the array's errors.
        angle_deg: θ, or azimuth, in degrees, of any shape.
        elevation_deg: In degrees. It broadcasts with `angle_deg`.
    """
    target = Target.of(array, beam)
    model = Model(array, for_weights(uncertainty, np.asarray(weights)), beam.probability, beam.band_hz)
    directions = wrapped(Directions.from_degrees(angle_deg, elevation_deg).coordinates)
    shape = np.broadcast(angle_deg, elevation_deg).shape
    allowed, needed = np.full((2, len(directions)), np.nan)
    mainlobe = target.given_mainlobe
    if target.is_shaped or beam.envelope:
        target, mainlobe = as_weights_have_it(model, target, weights, no_progress)
    if mainlobe is not None and beam.sidelobe_db != "best":
        allowed = Mask.of(model, target, mainlobe).allowed(directions)
    for sector, cover in zip(cover_sectors(target), target.cover, strict=True):
        inside = np.where(sector.box.contains(directions), sector.factors(directions.coordinates), np.nan)
        allowed = np.fmin(allowed, inside * from_db(cover.ripple_db))
        needed = np.fmax(needed, inside)
    shaped = reference_of(model, target, mainlobe, weights, 1.0) if target.is_shaped else None

    def levels(frequency: float) -> tuple[Reals, Reals, Reals]:
        """The nominal, highest and lowest magnitudes at one frequency ratio."""
        samples = Samples(model, Directions(directions.coordinates * [1, 1, frequency]), exact=True)
        magnitude = np.abs(samples.field(weights))
        spread = samples.spread(weights)
        main = shaped or reference_of(model, target, mainlobe, weights, frequency)
        upper = (magnitude + spread) / main.least
        lower = np.maximum(magnitude - spread, 0) / main.most
        return magnitude / main.modelled, upper * main.factor, lower / main.factor

    nominal, upper, lower = levels(1.0)
    if beam.band_hz is not None:
        low, high = target.sector.limits[FREQUENCY]
        count = max(np.ceil((high - low) * model.lobes_per_unit(high)[FREQUENCY] * _NODES_PER_LOBE) + 1, 3)
        frequencies = target.frequencies(int(min(count, max(_BAND_SAMPLES // len(directions), 5))))
        _, uppers, lowers = zip(*map(levels, frequencies), strict=True)
        upper = np.max(uppers, axis=0)
        lower = np.min(lowers, axis=0)
    return Pattern(*(to_db(level).reshape(shape) for level in (nominal, upper, lower, allowed, needed)))


def error_norm(
    array: Array, uncertainty: Uncertainty, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> Reals:
    """The paper's ε(θ): the largest norm of the error in the response, shaped like the angles.

    Args:
        array: The array.
        uncertainty: The bounds on its errors.
        angle_deg: θ, or azimuth, in degrees, of any shape.
        elevation_deg: In degrees. It broadcasts with `angle_deg`.
    """
    samples = Samples(Model(array, uncertainty), Directions.from_degrees(angle_deg, elevation_deg))
    return samples.epsilon().reshape(np.broadcast(angle_deg, elevation_deg).shape)


def element_tolerances(array: Array, uncertainty: Uncertainty, directions: Directions) -> Reals:
    """The largest error of each element's response, shaped (n, N), leaving out the bounds on a norm.

    Args:
        array: The array.
        uncertainty: The bounds on its errors.
        directions: The n directions.
    """
    return Samples(Model(array, uncertainty), directions).tolerances()


def white_noise_gain_db(weights: Complexes, main: Complexes) -> float:
    """|wᵀa₀|² / ‖w‖², in dB.

    Args:
        weights: Complex weights, shaped (N,).
        main: The response a₀ in the steering direction, shaped (N,).
    """
    return float(to_db((weights @ main) / np.linalg.norm(weights)))
