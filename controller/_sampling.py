"""A result's pattern as the plain values that every picture is drawn from."""

from typing import Any

import numpy as np

from beamctl.core import Array, Reals, Result, Uncertainty, pattern

from ._client.wire import Plain

_MAP_NODES = 121
_MOST_MAP_NODES = 241
"""Along each angle of a planar pattern: every 1.5° or less, and a reply of a megabyte or so."""
_CUT_NODES = (721, 4001)
_NODES_PER_WAVELENGTH = 24
"""The fewest and the most along a cut, and in between enough for about eight to a lobe."""


def sampled(result: Result, array: Array, stated: Uncertainty) -> Plain:
    """A planar array gives rows of azimuths, one for each elevation, and `cuts` through its beam."""
    beam = result.certificate.beam()
    size = float(np.ptp(array.positions, axis=0).max())
    left, right = np.reshape(beam.sector_deg, (-1, 2))[0]
    ends = (min(left, -90), max(right, 90))
    count = int(np.clip(_NODES_PER_WAVELENGTH * size, *_CUT_NODES))

    def levels(azimuths: Any, elevations: Any) -> Plain:
        found = pattern(array, beam, result.weights, stated, angle_deg=azimuths, elevation_deg=elevations)
        return {
            name: np.where(np.isnan(v), np.array(None), v.round(2)).tolist()
            for name, v in vars(found).items()
        }

    def cut(angles: Reals, found: Plain) -> Plain:
        return found | {"angle_deg": angles.round(3).tolist(), "elevation_deg": None}

    along = np.linspace(*ends, count)
    up = np.linspace(-90, 90, count)
    if not array.is_planar:
        return cut(along, levels(along, 0.0))
    azimuth, elevation = np.append(beam.steer_deg, 0.0)[:2].tolist()
    cuts = {"azimuth": cut(along, levels(along, elevation)), "elevation": cut(up, levels(azimuth, up))}
    count = _MAP_NODES if size < 8 else _MOST_MAP_NODES
    along = np.linspace(*ends, count)
    up = np.linspace(-90, 90, count)
    return cut(along, levels(along, up[:, None])) | {"elevation_deg": up.tolist(), "cuts": cuts}
