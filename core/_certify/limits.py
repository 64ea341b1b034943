"""What a certificate claims, direction by direction."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.array import Array
from .._geometry.directions import Directions, wrapped
from .._request.shape_mask import cover_sectors
from .._request.target import Target
from .._units import Reals, to_db
from .certificate import Certificate


def certified_limits(
    array: Array, certificate: Certificate, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> tuple[Reals, Reals]:
    """The highest and the lowest level that it allows, in dB, each shaped (n,); NaN where it sets none.

    Args:
        array: The array.
        certificate: The certificate.
        angle_deg: θ, or azimuth, in degrees, shaped (n,).
        elevation_deg: In degrees. It broadcasts with `angle_deg`.
    """
    target = Target.of(array, certificate.beam())
    directions = wrapped(Directions.from_degrees(angle_deg, elevation_deg).coordinates)
    speaks = np.zeros(len(directions), dtype=bool)
    for box in target.outside(target.sector, target.box(certificate.mainlobe_deg)):
        speaks |= box.contains(directions)
    upper = np.minimum(target.levels_db(directions) - certificate.margin_db, certificate.peak_sidelobe_db)
    upper = np.where(speaks, upper, np.nan)
    lower = np.full(len(directions), np.nan)
    for sector, ripple_db in zip(cover_sectors(target), certificate.ripple_db, strict=True):
        shape_db = np.where(
            sector.box.contains(directions), to_db(sector.factors(directions.coordinates)), np.nan
        )
        upper = np.fmin(upper, shape_db + ripple_db)
        lower = np.fmax(lower, shape_db)
    if certificate.null_depth_db is not None:
        at_null = np.linalg.norm(directions.unit_vectors - target.steer.unit_vectors, axis=1) < 1e-9
        upper[at_null] = certificate.null_depth_db
    return upper, lower
