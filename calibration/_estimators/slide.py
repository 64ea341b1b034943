"""Gains from a source that slides away. Its echoes turn against the direct wave, so they average out.

The level tells where the source is, since it falls as 1/distance. A wall's echo turns about evenly with that
too, so a Hann window over the level averages it. How far the readings swing measures the echoes, and how
slowly they swing bounds what is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Complexes, MeasurementError, Reals, to_db

from .._record.calibration import Calibration
from .._record.room import OFF_AXIS
from .._record.source import distance_wavelengths
from .renewal import at_unit_gain
from .statistics import find_dead

_LEAST_READINGS = 20
"""While the source moves. Fewer could not follow an echo that turns six times."""
_AT_REST = 0.05
"""Of the slide. So near to an end, the source may not have begun to move."""
_PATH_DEGREE = 3
_FALL_TOLERANCE = 0.3
"""Of the fall in dB that the two distances give."""
_RATES = np.outer([1, -1], np.arange(0.5, 6, 0.05)).ravel()
"""In turns over the slide. A slower echo looks like the array, and a faster one leaks under −55 dB."""
_SEVERAL = 1.5
"""On the echo that leaks most, for the others."""
_CREST = 1.4
"""Two equal echoes together are this much over their rms."""
_DISTANCE_ERROR = 0.03
_STRONGEST_ROOM_DB = -10.0


@dataclass(frozen=True, eq=False)
class Slide:
    """What a slide gives, for the live elements."""

    gains: Complexes
    standing_echo: Complexes
    """The factor that the echoes put on each, where the source was left."""
    room: float
    left: float
    """All echoes together against the direct wave; and the most of them that is still in the gains."""

    @classmethod
    def of(
        cls, base: Calibration, angle_deg: float, start_m: float, readings: Sequence[Complexes]
    ) -> "Slide":
        """The first reading is at `start_m`, and the last at the record's own distance."""
        end_m = base.source_distance_m
        assert end_m is not None
        values = np.array(readings)
        heard = ~find_dead(np.abs(values).mean(axis=0), np.ones(values.shape[1], dtype=bool))
        places = _places(np.linalg.norm(values, axis=1), start_m / end_m)
        nearness = 1 / start_m + (1 / end_m - 1 / start_m) * places
        weights = _hann_weights(places)
        ideal = [at_unit_gain(replace(base, source_distance_m=1 / each), angle_deg) for each in nearness]
        gains = values / np.array(ideal)[:, base.array.live]
        mean = gains[-1]
        for _ in range(2):
            gains /= (gains / mean)[:, heard].mean(axis=1, keepdims=True)
            mean = weights @ gains
        swings = (gains / mean - 1)[:, heard]
        room = _CREST * float(np.sqrt(weights @ (np.abs(swings) ** 2).mean(axis=1)))
        if to_db(room) > _STRONGEST_ROOM_DB:
            raise MeasurementError(
                f"the readings swing by {to_db(room):.0f} dB during the slide; keep the source at one angle, "
                "and yourself behind it"
            )
        # With the strongest echo fitted too, a slide of little over one turn is enough.
        fits = [
            _Mean.of(swings, places, weights, room, rates)
            for rates in ([], [_strongest_rate(swings, places, weights)])
        ]
        best = min(fits, key=lambda fit: fit.left)
        mean = best.shares @ gains
        left = best.left + _range_error(base, float(weights @ nearness) * end_m)
        return cls(mean, np.where(heard, gains[-1] / mean, 1), max(room, left), left)


@dataclass(frozen=True, eq=False)
class _Mean:
    """A weighted least-squares fit of a constant, beside echoes that turn at some rates."""

    shares: Complexes
    """Of each reading in that constant."""
    left: float

    @classmethod
    def of(cls, swings: Complexes, places: Reals, weights: Reals, room: float, rates: list[float]) -> "_Mean":
        """An echo of any rate leaves a known share of itself in the constant, and another in the misfit."""
        basis, solver = _least_squares(places, weights, rates)
        trials = _turning(places, _RATES)
        misfit, trial_misfit = (each - basis @ (solver @ each) for each in (swings, trials))
        shown = np.sqrt((np.abs(trials.conj().T * weights @ misfit) ** 2).mean(axis=1))
        visible = weights @ np.abs(trial_misfit) ** 2
        sizes = np.minimum(shown / (visible + 1e-300), room)
        return cls(solver[0], _SEVERAL * float((sizes * np.abs(solver[0] @ trials)).max()))


def _turning(places: Reals, rates: Reals | list[float]) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * np.outer(places, rates)))


def _least_squares(places: Reals, weights: Reals, rates: list[float]) -> tuple[Complexes, Complexes]:
    """A basis, and what gives its coefficients. An echo's direction changes on the way, so it has a slope."""
    echoes = _turning(places, rates)
    basis = np.column_stack([np.ones(len(places)), echoes, echoes * (places[:, None] - 0.5)])
    return basis, np.linalg.pinv(basis * np.sqrt(weights)[:, None]) * np.sqrt(weights)


def _strongest_rate(swings: Complexes, places: Reals, weights: Reals) -> float:
    def misfit(rate: float) -> float:
        basis, solver = _least_squares(places, weights, [rate])
        return float(weights @ (np.abs(swings - basis @ (solver @ swings)) ** 2).sum(axis=1))

    return float(min(_RATES, key=misfit))


def _places(levels: Reals, expected_fall: float) -> Reals:
    """From 0 at the start to 1 at the end, as 1/distance runs."""
    fall_db, expected_db = to_db([levels[-1] / levels[0], expected_fall]).tolist()
    if abs(fall_db / expected_db - 1) > _FALL_TOLERANCE:
        raise MeasurementError(
            f"the level changed by {fall_db:+.1f} dB during the slide, where those distances give "
            f"{expected_db:+.1f} dB; was the source slid all the way, and kept aimed at the array?"
        )
    rough = (levels - levels[0]) / (levels[-1] - levels[0])
    first = int(np.flatnonzero(rough < _AT_REST).max())
    last = first + int((rough[first:] > 1 - _AT_REST).argmax())
    if last - first < _LEAST_READINGS:
        raise MeasurementError(
            f"the slide took {last - first} readings, where {_LEAST_READINGS} are needed; slide "
            f"{np.ceil(1.5 * _LEAST_READINGS / max(last - first, 1)):.0f} times more slowly"
        )
    # An echo ripples the level too. Weights that followed the ripple would keep part of that echo.
    moving = np.arange(first, last + 1)
    smooth = np.polynomial.Polynomial.fit(moving, rough[moving], _PATH_DEGREE)
    places = rough.clip(0, 1)
    places[moving] = smooth(moving).clip(0, 1)
    return np.asarray(places)


def _hann_weights(places: Reals) -> Reals:
    """Each reading counts for the stretch that is nearest to it, so a pause does no harm."""
    order = np.argsort(places)
    weights = np.empty(len(places))
    weights[order] = np.gradient(places[order]) * np.sin(np.pi * places[order]) ** 2
    return np.asarray(weights / weights.sum())


def _range_error(base: Calibration, nearer: float) -> float:
    """Beyond that at the record's own distance, since on average the source was `nearer` times as near."""
    distance = distance_wavelengths(base, base.source_distance_m) or np.inf
    positions = base.model().positions
    squares = ((positions - positions.mean(axis=0)) ** 2).sum(axis=1).mean()
    curvature = np.pi * squares * nearer / distance
    return float(_DISTANCE_ERROR * curvature + OFF_AXIS * squares * max(nearer**2 - 1, 0) / distance**2)
