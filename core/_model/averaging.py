"""Errors that average out over an array: the bounds that hold with a stated probability.

The stated errors multiply, one layer upon another: each element's own, and then each shared one. A layer is
averaged if that lowers its bound, and otherwise stays with the worst cases. The risk, 1 − probability, is
divided between the averaged layers and the calibration.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.array import Array
from .._geometry.directions import Directions
from .._geometry.mixing import mixing_of
from .._units import Reals
from .spread import Averaged, Term, error_terms
from .tail import axes_of, deviations, normal_peak
from .tolerance import Tolerance, bounds_of, group_numbers, moments
from .uncertainty import Scatter, Uncertainty, largest_error, with_tolerances

_TAPER_EFFICIENCY = 0.6
"""Of a deep taper. A layer is averaged only if that pays even then."""
_FINER = 4
"""A learnt pattern is looked up this many times between two knots."""
_RARE = 0.05
"""The share of the risk for a normal error beyond its cut-off, or a scatter beyond its estimate."""


@dataclass(frozen=True, eq=False)
class Averaging:
    """The spread that holds with `probability`, which is the one asked for unless a calibration has less."""

    terms: list[Term]
    probability: float
    level_factor: float = 1.0
    layers: tuple[Tolerance, ...] = ()
    """Those that are averaged."""
    positions: bool = False
    calibration: bool = False
    cut_off: float | None = None
    """If some normal errors are not averaged, how many times their rms they are taken to reach."""

    @property
    def averages(self) -> bool:
        """Whether it differs from the worst case."""
        return bool(self.layers) or self.calibration or self.cut_off is not None


def averaging(array: Array, stated: Uncertainty, probability: float, top_frequency: float) -> Averaging:
    """For frequency ratios up to `top_frequency`."""
    risk = 1 - probability
    residual = stated.residual
    layers = [
        layer for layer in _candidates(array, stated) if _pays(array, stated, layer, risk, top_frequency)
    ]
    share = _calibration_share(array, stated, risk / (1 + bool(layers)), top_frequency)
    is_averaged = bool(np.mean(share) < 1)
    if is_averaged:
        risk /= 2
    elif residual.confidence is not None:
        risk = risk - (1 - residual.confidence)
        probability = min(probability, residual.confidence)
    if risk < 1e-9 and any(layer.is_normal for layer in stated.tolerances):
        # A normal error has no bound that holds at no risk at all.
        risk = _RARE * (1 - probability)
        probability = max(round(probability - risk, 9), 0.5)
    if risk < 1e-9 or not (layers or is_averaged or any(layer.is_normal for layer in stated.tolerances)):
        return Averaging(error_terms(array, stated), probability)

    limit = _cut_off(array, stated, risk)
    risk *= 1 - _RARE * any(layer.is_normal for layer in stated.tolerances)
    turn = max((_turn(array, stated, layer, top_frequency) for layer in layers), default=0.0)
    sag = float(np.sinc(turn / np.pi))
    # The mean error is common to all elements, so it cancels in a level. That of the positions nearly does.
    scale = np.prod([bounds_of(layer, limit)[1] / moments(layer, limit)[0] for layer in layers]) / sag
    # An error that is added after the gains is not made smaller by them.
    highest = [bounds_of(layer, limit)[1] for layer in layers]
    rest = with_tolerances(stated, [layer for layer in stated.tolerances if layer not in layers], limit)
    rest = replace(rest, position_wavelengths=None) if turn else rest
    terms = error_terms(array, rest, float(scale / np.prod(np.minimum(highest, 1))), share)
    magnitudes = mixing_of(array.live_mixing).magnitudes()
    if layers:
        # Independent layers add in power. Each multiplies the others, so it counts at their largest.
        deviation, roughness = np.transpose(
            [_deviation(array, stated, each, limit, top_frequency) for each in layers]
        )
        kappa = deviations(axes_of(array, top_frequency), risk, float(roughness.max()))
        spreads = kappa * scale * deviation / highest
        groups = [
            group_numbers(each.groups, len(array)) + row * len(array) for row, each in enumerate(layers)
        ]
        terms.append(Averaged(np.outer(spreads, magnitudes.sum(axis=1)), np.array(groups), array))
    cut_off = limit if any(each.is_normal and each not in layers for each in stated.tolerances) else None
    return Averaging(terms, probability, 1 / sag, tuple(layers), bool(turn), is_averaged, cut_off)


def hides_shared_errors(stated: Uncertainty) -> bool:
    """Whether the hardware has groups, but the stated tolerances do not say how much of them is shared."""
    return bool(stated.groups) and not stated.shared and stated.gain_phase_delta > 0


def _candidates(array: Array, stated: Uncertainty) -> tuple[Tolerance, ...]:
    return () if array.dispersion is not None or hides_shared_errors(stated) else stated.tolerances


def _turn(array: Array, stated: Uncertainty, layer: Tolerance, top_frequency: float) -> float:
    """The most that a position error turns a phase, if it can join that layer."""
    joins = not layer.groups and array.live_mixing.ndim == 1
    return 2 * np.pi * (stated.position_wavelengths or 0) * max(top_frequency, 1) * joins


def _cut_off(array: Array, stated: Uncertainty, risk: float) -> float:
    """The deviations within which every normal error lies, but for a small share of the risk."""
    from scipy.special import ndtri

    return -float(ndtri(_RARE * risk / (4 * len(array) * len(stated.tolerances))))


def _deviation(
    array: Array, stated: Uncertainty, layer: Tolerance, limit: float, top: float
) -> tuple[float, float]:
    """Its σ, and the roughness that `deviations` takes."""
    still = moments(layer, limit)[1]
    turn = _turn(array, stated, layer, top)
    deviation = max(still, moments(layer, limit, turn)[1])
    return deviation, (still + 2 * turn * (1 + turn) * bounds_of(layer, limit)[1]) / max(deviation, 1e-30)


def _pays(array: Array, stated: Uncertainty, layer: Tolerance, risk: float, top: float) -> bool:
    turn = _turn(array, stated, layer, top)
    limit = _cut_off(array, stated, risk)
    worst = largest_error([layer], limit) + turn
    if not worst:
        return False
    counts = np.bincount(group_numbers(layer.groups, len(array))[array.live])
    deviation, roughness = _deviation(array, stated, layer, limit, top)
    averaged = (
        deviation * deviations(axes_of(array, top), risk, roughness) * np.linalg.norm(counts) / counts.sum()
    )
    return bool(averaged < worst * _TAPER_EFFICIENCY**0.5 * moments(layer, limit, turn)[0])


def _calibration_share(array: Array, stated: Uncertainty, risk: float, top: float) -> float | Reals:
    """What is left of the calibration's bound, or 1 if averaging does not lower it."""
    residual = stated.residual
    scatter = residual.scatter
    sharing = max(map(len, stated.groups), default=1)
    if residual.deviation is not None and residual.profile is not None:
        rms = np.hypot(residual.deviation, sharing**0.5 * residual.drift * _fall(array, residual.profile[0]))
        shares: Reals = normal_peak(axes_of(array, top), risk) * rms / residual.profile[1]
        return shares if shares.mean() < 1 else 1.0
    if scatter is None or len(array.facing) > 1:
        return 1.0
    return min(_scatter_bound(scatter, deviations(axes_of(array, top), risk / 2), risk / 2, sharing), 1.0)


def _fall(array: Array, knots_deg: Reals) -> Reals:
    """A gain that drifts does less harm where a learnt pattern is under its peak."""
    from scipy.ndimage import maximum_filter1d

    if array.is_planar or array.pattern.name != "sampled":
        return np.ones(len(knots_deg))
    places = np.arange(_FINER * (len(knots_deg) - 1) + 1) / _FINER
    azimuths = np.interp(places, np.arange(len(knots_deg)), knots_deg)
    toward = Directions.from_degrees(azimuths).unit_vectors
    strongest = np.abs(array.pattern.values(toward, np.radians(azimuths), array.facing)).max(axis=1)
    return np.asarray(maximum_filter1d(strongest, 2 * _FINER + 1)[::_FINER] / array.pattern.limits[0])


def _scatter_bound(scatter: Scatter, kappa: float, risk: float, sharing: int) -> float:
    """The elements' own errors reach every lobe. A shared pattern lines up with one, so it needs no κ."""
    from scipy.special import chdtri, fdtri

    own = scatter.own * scatter.own_freedom / chdtri(scatter.own_freedom, 1 - 2 * _RARE * risk)
    shared = scatter.shared * 2 * fdtri(2, scatter.shared_freedom, 1 - (1 - 2 * _RARE) * risk)
    return float(np.sqrt(kappa**2 * (own + sharing * scatter.drift) + shared))
