"""How many deviations a random error pattern stays under, in all directions at once.

The pattern is E(p) = Σ eₙ·wₙ·aₙ(p), for independent errors eₙ whose deviation σ is that of `moments`.

1. In one direction, averaging Chernoff's bound over the phase gives P(|E| > κσ‖w‖) ≤ exp(κ²/2) / I₀(κ²).
2. That is summed over the nodes of a grid.
3. Between the nodes, E is its multilinear interpolation plus the corrections that each halving of the grid
   makes. A correction is again such a sum, with coefficients under Σ Kᵢhᵢ²/8, so 1 and 2 bound it too.

The grid that gives the least total is used. Nothing here depends on the weights.
"""

from functools import lru_cache

import numpy as np

from .._geometry.array import Array
from .._units import Reals

Axes = tuple[tuple[float, float], ...]
"""The length of each axis along which a response changes, and the root of its largest second derivative."""

_SAGS = np.geomspace(1e-3, 0.1, 15)
"""The values of Σ Kᵢhᵢ²/8 that are tried."""
_HALVINGS = np.arange(1, 21)
"""The corrections fall to a quarter each time, so later ones are under the proof's rounding."""
_FIRST_SHARE = 0.95
"""Of the risk, for the grid itself. The corrections are small, so a little risk serves them."""


def axes_of(array: Array, top_frequency: float) -> Axes:
    """A flat array's factor is a function of u and v, which a band only stretches. Others need angles."""
    extent = np.ptp(array.positions, axis=0)
    if len(array.facing) == 1 and not extent[2] and (array.is_planar or not extent[1]):
        return tuple((2 * top_frequency, float(np.pi * each)) for each in extent if each)
    reach = 2 * np.pi * np.linalg.norm(array.positions - array.positions.mean(axis=0), axis=1).max()
    amplitude, gradient, curvature = array.pattern.limits if len(array.facing) > 1 else (1.0, 0.0, 0.0)
    rate = reach * top_frequency
    root = float(np.sqrt(rate**2 + rate + (2 * gradient * rate + curvature) / amplitude))
    axes = [(2 * np.pi, root), (np.pi * array.is_planar, root), (1.0 * (top_frequency != 1), float(reach))]
    return tuple(axis for axis in axes if axis[0])


@lru_cache(maxsize=256)
def deviations(axes: Axes, risk: float, roughness: float = 1.0) -> float:
    """The κ that is exceeded anywhere with at most that chance.

    `roughness` is the deviation of the corrections' errors over σ. It exceeds 1 for errors that themselves
    change with direction, and the 1 that is added to each root allows for their gradient.
    """
    lengths, roots = np.array(axes).T
    cells = np.ceil(lengths * (roots + 1) / np.sqrt(8 * _SAGS[:, None] / len(axes)))
    nodes = (cells[:, None] * 2.0 ** np.append(0, _HALVINGS)[:, None] + 1).prod(axis=2)
    risks = risk * np.append(_FIRST_SHARE, (1 - _FIRST_SHARE) / 2.0**_HALVINGS)
    each = _in_one_direction(risks / nodes)
    return float((each[:, 0] + roughness * _SAGS * (each[:, 1:] @ 4.0 ** (1 - _HALVINGS))).min())


def normal_peak(axes: Axes, risk: float) -> float:
    """How many times its rms a pattern of circular normal errors stays under, but for that chance.

    It is Rice's count of the envelope's crossings, for weights that are no stronger at the edges than within.
    """
    lengths, roots = np.array(axes).T
    crossings = lengths * (roots + 1) / np.sqrt(3 * np.pi)
    kappa = 3.0
    for _ in range(5):
        kappa = float(np.sqrt(np.log(np.prod(1 + kappa * crossings) / risk)))
    return kappa


def _in_one_direction(risks: Reals) -> Reals:
    """Solves exp(κ²/2) / I₀(κ²) = risk, from above."""
    from scipy.special import i0e

    squares = 20 - 4 * np.log(risks)
    for _ in range(6):
        squares = -2 * np.log(risks * i0e(squares))
    return np.asarray(np.sqrt(squares))
