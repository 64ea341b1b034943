"""Gains from output powers alone.

Forward model: with weights wₖ the detector reads Pₖ = |Σ wₖₙ·zₙ|². A common phase of z cannot be
seen. Some sets of weights, linear ramps among them, hide more than that.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Codes, Complexes, InputError, Reals, States

from .._measurements import Sweep
from .reading import Reading, reading_from
from .statistics import f_quantile, relative_distance

_SMALL_ARRAY = 32
_STARTS_SMALL = 48
_STARTS_LARGE = 8
"""Random starts find the rival answers. Those of a large array are dear, and it seldom has rivals."""
_PROJECTIONS = 150
_NEWTON_STEPS = 6
"""Projections only have to reach the right valley, in which Gauss–Newton converges at once."""


@dataclass(frozen=True, eq=False)
class PowerFit:
    """The best responses, any others that fit as well, and the amplitude misfit."""

    reading: Reading
    rivals: list[Complexes]
    amplitude_rms: float
    freedom: int
    dropped: int = 0


def sweep_weights(sweep: Sweep, states: States | None) -> Complexes:
    """The weights that a sweep's codes applied."""
    if states is None:
        raise InputError("a table of codes and powers needs phase_bits under [hardware]")
    full = np.full_like(sweep.phase_codes, states.first_gain_code + np.abs(states.gain[0]).argmax())
    gains = full if sweep.gain_codes is None else sweep.gain_codes
    try:
        return np.array(
            [
                states.realise(Codes(tuple(p), tuple(g)))
                for p, g in zip(sweep.phase_codes.tolist(), gains.tolist(), strict=True)
            ]
        )
    except InputError as error:
        raise InputError(f"{sweep.run}: {error}") from None


def _jacobian(weights: Complexes, values: Complexes) -> Reals:
    turned = weights * np.exp(-1j * np.angle(weights @ values))[:, None]
    return np.hstack([turned.real, -turned.imag])


def fit_powers(weights: Complexes, power: Reals) -> PowerFit:
    """Fit, and if a few readings lie far off, fit again without them."""
    fit = _fit(weights, power)
    misses = np.abs(np.abs(weights @ fit.reading.values) - np.sqrt(power / power.max()))
    wild = misses > max(6 * np.quantile(misses, 0.8), 0.1)
    if not wild.any() or (~wild).sum() < 4 * weights.shape[1]:
        return fit
    again = _fit(weights[~wild], power[~wild])
    values = again.reading.values * np.sqrt(power[~wild].max() / power.max())
    return replace(again, reading=replace(again.reading, values=values), dropped=int(wild.sum()))


def _fit(weights: Complexes, power: Reals) -> PowerFit:
    """Alternating projections from many starts, then Gauss–Newton on the amplitudes."""
    rows, count = weights.shape
    amplitudes = np.sqrt(power / power.max())
    rng = np.random.default_rng(0)
    inverse = np.linalg.pinv(weights)
    starts = rng.normal(size=(count, _STARTS_SMALL if count <= _SMALL_ARRAY else _STARTS_LARGE, 2)) @ [1, 1j]
    strong = weights[amplitudes >= np.quantile(amplitudes, 0.75)]
    starts[:, 0] = np.linalg.eigh(strong.conj().T @ strong)[1][:, -1]
    for _ in range(_PROJECTIONS):
        outputs = weights @ starts
        starts = inverse @ (outputs * (amplitudes[:, None] / (np.abs(outputs) + 1e-300)))
    found: list[tuple[float, Complexes]] = []
    costs = ((np.abs(weights @ starts) - amplitudes[:, None]) ** 2).sum(axis=0)
    for values in starts.T[np.argsort(costs)][: int((costs <= 4 * costs.min() + 1e-4 * rows).sum())]:
        if any(
            relative_distance(values, known, np.full(count, np.linalg.norm(known))) < 0.01
            for _, known in found
        ):
            continue
        for _ in range(_NEWTON_STEPS):
            step = np.linalg.lstsq(
                _jacobian(weights, values), amplitudes - np.abs(weights @ values), rcond=1e-6
            )[0]
            values = values + step[:count] + 1j * step[count:]
        found.append((float(((np.abs(weights @ values) - amplitudes) ** 2).sum()), values))
    found.sort(key=lambda pair: pair[0])
    cost, best = found[0]
    freedom = rows - 2 * count + 1
    jacobian = _jacobian(weights, best)
    strengths, ways = np.linalg.eigh(jacobian.T @ jacobian)
    solve = (ways[:, 1:] / np.maximum(strengths[1:], 1e-12 * strengths[-1])) @ ways[:, 1:].T @ jacobian.T
    # A detector's noise grows with the level, so each reading brings its own variance.
    leverage = np.einsum("ij,ji->i", jacobian, solve).clip(0, 0.99)
    spread = solve * np.sqrt(((np.abs(weights @ best) - amplitudes) ** 2 + 1e-14) / (1 - leverage))
    reading = reading_from(best, spread[:count] + 1j * spread[count:], freedom / 2, circular=False)
    as_good = cost * (1 + 2 * count / freedom * f_quantile(2 * count, freedom, 0.999)) + 1e-12
    apart = max(3 * reading.variance**0.5, 0.02 * count**0.5)
    magnitudes = np.full(count, np.sqrt(np.mean(np.abs(best) ** 2)))
    rivals = [
        values
        for other, values in found[1:]
        if other <= as_good and relative_distance(values, best, magnitudes) > apart
    ]
    return PowerFit(reading, rivals, float(np.sqrt(cost / freedom)), freedom)
