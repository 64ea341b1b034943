"""The figures that engineers quote of a modelled pattern."""

from typing import Any

import numpy as np

from .._geometry.directions import AZIMUTH, Directions, wrapped
from .._model.response import Model, Samples
from .._request.target import Target
from .._units import Angle, Complexes, to_db
from .lobes import Lobes

_OUTWARD = np.append(0, np.geomspace(1e-4, 1, 64))
_BETWEEN = np.linspace(0, 1, 9)
"""A half-power point is bracketed by steps that grow by a sixth, and the bracket is then divided."""
_TYPICAL_LOBES = 512
_TYPICAL_SIGMAS = np.linspace(0, 4, 17)
"""The median of the highest of that many lobes lies within this many deviations of the highest mean."""


def beamwidth_deg(model: Model, target: Target, weights: Complexes, peak: Lobes) -> Angle:
    """Between the half-power points, along each angle through the peak. It stops at the horizon."""
    top = peak.points[0]
    angles = 1 + model.array.is_planar
    ends = np.tile(top, (2 * angles, 1))
    for axis in range(angles):
        ends[2 * axis : 2 * axis + 2, axis] = target.half_space(top[AZIMUTH]).limits[axis]
    rays = (ends - top)[:, None]
    cuts = np.arange(len(ends))

    def crossing(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along each ray, the two shares of its length that bracket half power, and the magnitudes there."""
        points = top + shares[:, :, None] * rays
        magnitudes = model.magnitudes(weights, np.vstack([top, points.reshape(-1, 3)]))
        over = (magnitudes[1:] / max(magnitudes[0], 1e-100) - 0.5**0.5).reshape(shares.shape)
        after = np.where((over < 0).any(axis=1), (over < 0).argmax(axis=1), shares.shape[1] - 1)
        pair = cuts[:, None], np.column_stack([np.maximum(after - 1, 0), after])
        return shares[pair], over[pair]

    rough, _ = crossing(np.tile(_OUTWARD, (len(ends), 1)))
    shares, over = crossing(rough[:, :1] + _BETWEEN * np.diff(rough))
    part = np.where(over[:, 1] < 0, over[:, 0] / np.maximum(over[:, 0] - over[:, 1], 1e-30), 1)
    reach = (shares[:, 0] + part * np.diff(shares)[:, 0]) * np.abs(rays).sum(axis=(1, 2))
    widths = np.degrees(reach.reshape(angles, 2).sum(axis=1)).round(3).tolist()
    return (widths[0], widths[1]) if angles == 2 else float(widths[0])


def typical_level(model: Model, weights: Complexes, lobes: Lobes, main: float) -> float:
    """The median magnitude of the highest of some lobes, were the errors random and independent at each.

    A lobe plus complex Gaussian error has Rice's distribution, taken here as a normal one of the same power.
    """
    from scipy.special import log_ndtr

    lobes = lobes[np.argsort(-lobes.magnitudes)[:_TYPICAL_LOBES]]
    half_power = Samples(model, wrapped(lobes.points)).variance(weights) / max(main, 1e-100) ** 2 / 2
    means = np.sqrt(lobes.magnitudes**2 + half_power)
    deviations = np.sqrt(half_power) + 1e-15
    levels = means.max() + deviations.max() * _TYPICAL_SIGMAS
    chances = np.exp(log_ndtr((levels[:, None] - means) / deviations).sum(axis=1))
    return float(np.interp(0.5, chances, levels))


def gain_figures(model: Model, toward: Directions, weights: Complexes) -> dict[str, Any]:
    """The fields of a certificate that give the gain toward one direction.

    The EIRP is with the strongest element at its limit, against that with all at the limit.
    """
    centre = model.toward(toward)
    response = centre.rows()[0]
    main = abs(response @ weights)
    least = max(main - centre.spread(weights)[0], 0)
    length = np.linalg.norm(weights)
    full_power = np.abs(response).sum() * np.abs(weights).max()
    matched_db, wng_db, worst_db, full_power_db, main_db = to_db(
        [np.linalg.norm(response), main / length, least / length, full_power, main]
    ).tolist()
    return {
        "wng_db": wng_db,
        "gain_loss_db": matched_db - wng_db,
        "worst_gain_loss_db": matched_db - worst_db,
        "eirp_loss_db": full_power_db - main_db,
    }


def taper_db(model: Model, weights: Complexes) -> float:
    """The strongest weight over the weakest, among the elements that have not failed."""
    return float(np.ptp(to_db(weights[model.array.live])))
