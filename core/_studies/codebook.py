"""Beams that fill a sector, evenly spaced in direction cosines as an array's beams are evenly wide."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._certify.result import Result
from .._errors import InputError
from .._geometry.array import Array
from .._geometry.directions import Directions, angle_of
from .._model.response import Model
from .._model.uncertainty import NO_ERRORS
from .._request.shapes import require_span
from .._units import Angle, Reals, Span, from_db, require_range, to_db

_FIRST_SHARE = 0.98
_TIGHTER = 0.92
_ROUNDS = 5
"""The beams are first laid a little closer than the middle one asks for, and then closer still if need be."""
_NODES_PER_STEP = {1: 40, 2: 12}
"""By the number of angles, for finding the weakest direction."""


@dataclass(frozen=True, eq=False)
class Codebook:
    """Beams that fill a sector.

    Args:
        beams: The result for each steering direction, whether or not it meets its mask.
        crossover_db: The lowest level in the sector of the best beam that does, against that beam's response
            in its own direction, in dB. It is of the modelled patterns, with no errors.
        crossover_deg: Where that is, in degrees.
    """

    beams: dict[Angle, Result]
    crossover_db: float
    crossover_deg: Angle


def codebook(
    array: Array, span_deg: Span, crossover_db: float, make: Callable[[Angle], Result], most: int = 2000
) -> Codebook:
    """As few beams as keep every direction of a sector within a level of one of them.

    Args:
        array: The array.
        span_deg: The sector, in degrees, within ±90°: (from, to), or one pair for each of two angles.
        crossover_db: The level at which neighbours may cross, in dB.
        make: Gives the beam for a steering direction.
        most: The most beams that may be made.
    """
    require_span("fill_deg", span_deg)
    require_range("fill_deg", span_deg, -90, 90)
    require_range("crossover_db", crossover_db, -12, -0.05)
    limits = np.reshape(span_deg, (-1, 2)).astype(float)
    model = Model(array, NO_ERRORS)
    if len(limits) > 1 + array.is_planar:
        raise InputError("fill_deg spans two angles, but the array does not extend along y")
    middle = _angle(limits.mean(axis=1))
    steps = _steps(model, make(middle), from_db(crossover_db), len(limits)) * _FIRST_SHARE
    for _ in range(_ROUNDS):
        angles = _lattice(limits, steps)
        if len(angles) > most:
            raise InputError(f"that takes {len(angles)} beams, over the {most} allowed; lower crossover_db")
        beams = {angle: make(angle) for angle in angles}
        found = _weakest(model, beams, limits, steps)
        if found.crossover_db >= crossover_db or not all(beam.certificate.met for beam in beams.values()):
            break
        steps = steps * _TIGHTER
    return found


def _angle(values: Reals) -> Angle:
    first, *second = (values.round(2) + 0).tolist()
    return (first, second[0]) if second else first


def _steps(model: Model, sample: Result, level: float, angles: int) -> Reals:
    """In u, and in v: the sides of the largest cell whose corners a beam reaches at that level."""
    centre = Directions.from_angle(sample.certificate.steer_deg)
    lobe = 1 / (12**0.5 * model.array.positions[:, :angles].std(axis=0)).clip(0.5)
    reaches = np.linspace(0, 2, 400)
    corners = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])[: 2**angles, :angles] * lobe
    cosines = (
        np.pad(reaches[:, None, None] * corners, ((0, 0), (0, 0), (0, 2 - angles)))
        + centre.unit_vectors[0, :2]
    )
    cosines /= np.linalg.norm(cosines, axis=2, keepdims=True).clip(1)
    magnitudes = model.magnitudes(sample.weights, Directions.from_uv(*cosines.reshape(-1, 2).T).coordinates)
    under = magnitudes.reshape(len(reaches), -1).mean(axis=1) < level * magnitudes[0]
    return np.asarray(2 * lobe * reaches[max(under.argmax() - 1, 1) if under.any() else -1])


def _middles(ends: Reals, step: float) -> tuple[Reals, float]:
    """Of the fewest equal cells, no wider than the step; and half their width."""
    low = ends.min()
    high = ends.max()
    count = max(int(np.ceil((high - low) / step)), 1)
    return low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count / 2


def _lattice(limits: Reals, steps: Reals) -> list[Angle]:
    sines = np.sin(np.radians(limits))
    if len(limits) == 1:
        return [_angle(np.degrees(np.arcsin([u]))) for u in _middles(sines[0], steps[0])[0]]
    angles = []
    rows, half = _middles(sines[1], steps[1])
    for v in rows:
        # A range of azimuths is widest in u at the row's edge that is nearest the horizontal.
        ends = np.outer(
            sines[0],
            np.sqrt((1 - np.array([v - half, np.clip(0, v - half, v + half), v + half]) ** 2).clip(0)),
        )
        columns = _middles(ends, steps[0])[0] / (1 - v**2) ** 0.5
        angles += [_angle(np.degrees(np.arcsin([np.clip(u, -1, 1), v]))) for u in columns]
    return angles


def _weakest(model: Model, beams: dict[Angle, Result], limits: Reals, steps: Reals) -> Codebook:
    counts = np.ceil(np.radians(np.ptp(limits, axis=1)) / steps * _NODES_PER_STEP[len(limits)]).astype(int)
    nodes = np.meshgrid(
        *(np.linspace(low, high, count + 1) for (low, high), count in zip(limits, counts, strict=True))
    )
    directions = Directions.from_degrees(*nodes)
    best = np.zeros(len(directions))
    cosines = directions.unit_vectors[:, : len(limits)]
    for angle, beam in beams.items():
        own = Directions.from_angle(angle)
        near = (np.abs(cosines - own.unit_vectors[:, : len(limits)]) <= 2 * steps).all(axis=1)
        if beam.certificate.met:
            magnitudes = model.magnitudes(
                beam.weights, np.vstack([own.coordinates, directions.coordinates[near]])
            )
            best[near] = np.maximum(best[near], magnitudes[1:] / magnitudes[0])
    return Codebook(beams, float(to_db(best.min())), angle_of(directions[best.argmin()], len(limits) > 1))
