"""Patterns and bounds at angles of the caller's choosing. These are samples, not certificates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._array import Array
from ._beam import Beam
from ._mask import build_mask, steer_point
from ._model import Model, Samples, steer_samples
from ._synthesis import NO_ERRORS
from ._uncertainty import Uncertainty
from ._units import Complexes, Reals, to_db


@dataclass(frozen=True, eq=False)
class Pattern:
    """Levels at the array's own frequency, shaped like the angles.

    `mask_db` is NaN where there is no mask.
    """

    nominal_db: Reals
    upper_db: Reals
    lower_db: Reals
    mask_db: Reals


def _points(angle_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Reals, tuple[int, ...]]:
    columns = np.broadcast_arrays(np.radians(angle_deg), np.radians(elevation_deg), 1.0)
    return np.stack(columns, axis=-1).reshape(-1, 3), columns[0].shape


def pattern(
    array: Array,
    beam: Beam,
    weights: Complexes,
    uncertainty: Uncertainty = NO_ERRORS,
    *,
    angle_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
) -> Pattern:
    """The nominal pattern with its upper and lower bounds, and the mask if the beam has a main lobe."""
    model, steer = Model(array, uncertainty), steer_point(array, beam)
    points, shape = _points(angle_deg, elevation_deg)
    samples, centre = Samples(model, points, exact=True), steer_samples(model, steer, exact=True)
    size, spread = np.abs(samples.field(weights)), samples.spread(weights)
    main, main_spread = max(abs(centre.field(weights)[0]), 1e-100), centre.spread(weights)[0]
    factor = model.level_factor(steer)
    allowed = np.full(len(points), np.nan)
    if beam.mainlobe_deg is not None and beam.sidelobe_db != "best":
        mask = build_mask(array, beam)
        for box, level in zip(mask.boxes, mask.levels, strict=True):
            inside = ((points[:, :2] >= box[:2, 0] - 1e-12) & (points[:, :2] <= box[:2, 1] + 1e-12)).all(
                axis=1
            )
            allowed[inside] = np.fmin(allowed[inside], to_db(level))
    upper = factor * (size + spread) / max(main - main_spread, 1e-100)
    lower = np.maximum(size - spread, 0) / (main + main_spread) / factor
    nominal_db, upper_db, lower_db = (to_db(level).reshape(shape) for level in (size / main, upper, lower))
    return Pattern(nominal_db, upper_db, lower_db, allowed.reshape(shape))


def error_norm(
    array: Array, uncertainty: Uncertainty, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> Reals:
    """The paper's ε(θ): the largest norm of the error in the response, shaped like the angles."""
    points, shape = _points(angle_deg, elevation_deg)
    return Samples(Model(array, uncertainty), points).epsilon().reshape(shape)


def element_tolerances(
    array: Array, uncertainty: Uncertainty, angle_deg: float, elevation_deg: float = 0.0
) -> Reals:
    """The largest error of each element's response in one direction, leaving out the norm bounds."""
    model = Model(array, uncertainty)
    factors = Samples(model, _points(angle_deg, elevation_deg)[0]).factors[0]
    return np.asarray(factors @ model.slopes(np.zeros(len(array))))


def white_noise_gain_db(weights: Complexes, main: Complexes) -> float:
    """|wᵀa₀|² / ‖w‖², in dB."""
    return float(to_db((weights @ main) / np.linalg.norm(weights)))
