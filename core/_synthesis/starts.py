"""The weights from which a local search begins."""

from collections.abc import Iterator

import numpy as np

from .._geometry.directions import Directions, wrapped
from .._model.response import Samples
from .._request.shape_mask import cover_sectors
from .._units import Complexes, from_db
from . import effort
from .constraints import GENERAL
from .problem import Problem

_NOMINAL_SHARE = 1 / 30
"""A start for the lowest level has error-free sidelobes of this share of the floor."""
_OTHER_SHARES = (1 / 3000, 3.0)
_SHORT_RANGE = 0.1
_CRAMPED_SHARE = 0.2
"""In a range of under 20 dB, this share of the weights at its bottom is enough to need other phases."""
_SECTOR_NODES = 4
"""To a lobe: the pencil beams that add up to a cover."""


def least_squares_start(problem: Problem, defocus: float = 0.0, share: float = _NOMINAL_SHARE) -> Complexes:
    """The beam of least sidelobe power that fills a usual main lobe. A cover has the phases of
    `shaped_start`."""
    level = problem.part_levels[GENERAL]
    if problem.minimised[GENERAL]:
        level = share * max(problem.floor, from_db(problem.least_db))
    wanted = shaped_start(problem, defocus) if problem.target.is_shaped else problem.matched
    if problem.target.cover:
        nodes = problem.nodes
        index = problem.gram_nodes[nodes.parts[problem.gram_nodes] >= len(problem.target.parts_db)]
        rows = nodes.samples.rows(index)
        wanted = (nodes.shape[index] * np.exp(1j * np.angle(rows @ wanted))) @ rows.conj()
    loading = (level * np.linalg.norm(problem.matched)) ** 2
    if problem.target.cover:
        loading = max(loading, 1e-6)
    return np.asarray(np.linalg.solve(problem.gram + loading * np.eye(len(wanted)), wanted))


def shaped_start(problem: Problem, defocus: float = 0.0) -> Complexes:
    """A sum of pencil beams across a cover, or a pencil beam whose taper is odd.

    With `defocus`, each part of the aperture serves one part of that share of the sector, so that the weights
    are more even.
    """
    model = problem.model
    target = problem.target
    positions = model.array.positions - model.array.positions.mean(axis=0)
    if not target.cover:
        beside = Directions(target.steer.coordinates + np.eye(3)[target.difference_axis] * 1e-3)
        offsets = positions @ (beside.unit_vectors[0] - target.steer.unit_vectors[0])
        return np.asarray(problem.matched * np.sin(2.2 * offsets / max(np.abs(offsets).max(), 1e-30)))
    weights = np.zeros(len(positions), dtype=complex)
    for sector in cover_sectors(target):
        points = model.mesh(sector.box.limits[None], np.array([1, 1, 0]) * _SECTOR_NODES).points
        directions = wrapped(points * [1, 1, 0] + [0, 0, 1])
        samples = Samples(model, directions)
        offsets = directions.unit_vectors - directions.unit_vectors.mean(axis=0)
        widths = np.maximum(np.ptp(offsets, axis=0), 1e-9)
        phases = np.pi * defocus * (offsets**2 * np.ptp(positions, axis=0) / widths).sum(axis=1)
        shares = sector.factors(points) * np.exp(1j * phases)
        beam = samples.combined(shares, np.arange(len(points))).conj()
        weights += beam * np.abs(shares).mean() / max(np.abs(samples.field(beam)).mean(), 1e-30)
    return weights


def free_starts(problem: Problem) -> Iterator[Complexes | None]:
    """For weights of any magnitude. None is the solver's own start, and a convex problem needs no other."""
    if not problem.target.cover:
        yield None
        if _has_many_outlines(problem):
            yield from (least_squares_start(problem, share=share) for share in _OTHER_SHARES)
        return
    is_even = problem.target.beam.objective == "eirp"
    for defocus in sorted(effort.DEFOCUS, reverse=True) if is_even else effort.DEFOCUS:
        yield least_squares_start(problem, defocus)


def _has_many_outlines(problem: Problem) -> bool:
    """At its lowest level a small plane's main lobe fills much of the sector, and can settle in several
    shapes."""
    array = problem.model.array
    beam = problem.target.beam
    is_free = beam.mainlobe_deg is None and beam.method == "optimal" and problem.minimised[GENERAL]
    return bool(is_free and array.is_planar and len(array) < effort.SMALL_ARRAY and not problem.is_rough)


def is_cramped(problem: Problem, weights: Complexes) -> bool:
    """Whether so many weights are at the bottom of the range, or under it, that their phases have to help."""
    at_bottom = np.abs(weights) < 1.01 * problem.least_weight * np.abs(weights).max()
    return bool(problem.least_weight > _SHORT_RANGE and at_bottom.mean() > _CRAMPED_SHARE)


def even_starts(problem: Problem, unlimited: Complexes, seed: int) -> Iterator[Complexes]:
    """For weights whose magnitudes are limited, from the answer without that limit."""
    if not is_cramped(problem, unlimited):
        yield unlimited
        return
    rng = np.random.default_rng(seed)
    count = len(unlimited)
    if problem.target.cover:
        yield unlimited
        for defocus in np.roll(effort.EVEN_DEFOCUS, -seed):
            yield shaped_start(problem, defocus) * np.exp(0.1j * rng.normal(size=count))
        return
    # Symmetric weights are a saddle point for the phases.
    for spread in np.roll(effort.PHASE_SPREADS, -seed):
        yield unlimited * np.exp(1j * spread * rng.normal(size=count))
