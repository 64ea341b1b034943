"""A cell's sag, against the field itself at many points inside it."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal.windows import hann
from support import noise

from beamctl.core import (
    Array,
    Beam,
    Directions,
    ElementPattern,
    SampledPattern,
    Uncertainty,
    certify,
    grid_array,
    line_array,
)
from beamctl.core._certify.cells import Cells, _local_sag, subdivisions
from beamctl.core._model.response import Model

ARRAYS = {
    "line": line_array(24),
    "line with a pattern": line_array(24, pattern=ElementPattern.named("cardioid")),
    "lattice": grid_array(7, 5, pattern=ElementPattern.named("cardioid")),
    "scattered": Array(np.random.default_rng(0).uniform(-2, 2, (20, 3))),
}


def field(array, weights, coordinates):
    directions = Directions(coordinates)
    toward = directions.unit_vectors
    centred = array.positions - array.positions.mean(axis=0)
    waves = np.exp(2j * np.pi * directions.frequency_ratio[:, None] * (toward @ centred.T))
    return (waves * array.pattern.values(toward, coordinates[:, 0], array.facing)) @ weights


def strays_and_sags(array, weights, box, pieces, lobes):
    """For every piece: how far the field was seen to leave the interpolation of its corners, and its sag."""
    model = Model(array, Uncertainty())
    limits = model.manifold.limits(weights, box[2][1])
    cells = Cells.covering(model, np.array([box], dtype=float), lobes)
    rng = np.random.default_rng(0)
    strays = []
    sags = []
    for batch in subdivisions(model, weights, limits, cells, pieces):
        shape = batch.highest_corner(np.abs(batch.field)).shape
        small = batch.pieces(np.ones(shape, dtype=bool))
        ends = list(product(*[(0, 1) if count else (0,) for count in pieces]))
        corners = [field(array, weights, small.corners + small.sides * end) for end in ends]
        for computed, exact in zip(batch.corner_values(batch.field), corners, strict=True):
            assert np.abs(np.abs(computed).ravel() - np.abs(exact)).max() <= limits.rounding
        stray = 0
        for share in np.vstack([np.full(3, 0.5), rng.random((4, 3))]) * np.sign(pieces):
            blend = sum(
                np.where(end, share, 1 - share).prod() * value
                for end, value in zip(ends, corners, strict=True)
            )
            stray = np.maximum(
                stray, np.abs(field(array, weights, small.corners + small.sides * share) - blend)
            )
        strays.append(stray)
        sags.append(np.broadcast_to(batch.sag, shape).ravel())
    return np.concatenate(strays), np.concatenate(sags)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("band", [(1, 1), (0.9, 1.15)])
@pytest.mark.parametrize("lobes", [0.5, 2.5])
def test_the_field_strays_no_more_than_the_sag(name, band, lobes):
    array = ARRAYS[name]
    elevation = (-0.3, 0.9) if array.is_planar else (0, 0)
    pieces = (4, 3 * array.is_planar, 3 * (band[1] > 1))
    rng = np.random.default_rng(1)
    for weights in (noise(rng, 1, len(array)), hann(len(array)) + 0j, np.eye(len(array))[0] + 0j):
        strays, sags = strays_and_sags(array, weights, [(-0.4, 1.5), elevation, band], pieces, lobes)
        assert (strays <= sags).all()
        assert lobes > 1 or band[1] > 1 or (strays / sags).max() > 0.3


def test_low_sidelobes_have_far_less_sag_than_the_main_beam():
    box = [(-0.1, 1.2), (0, 0), (1, 1)]
    _, sags = strays_and_sags(line_array(64), hann(64) + 0j, box, (10, 0, 0), 1.0)
    assert np.median(sags) < sags.max() / 30


@pytest.mark.parametrize(("room_db", "met"), [(0.002, True), (-0.0002, False)])
def test_the_proofs_tolerance_decides_no_verdict(room_db, met):
    """A uniform square's highest sidelobe is its row's, which is known."""
    phases = np.linspace(2 * np.pi / 8, np.pi, 200_000)
    true_db = 20 * np.log10(np.abs(np.sin(4 * phases) / (8 * np.sin(phases / 2))).max())
    beam = Beam(steer_deg=(0, 0), mainlobe_deg=((-14.5, 14.5), (-14.5, 14.5)))
    asked = replace(beam, sidelobe_db=true_db + room_db)
    assert certify(grid_array(8, 8), asked, np.ones(64)).certificate.met == met


@pytest.mark.parametrize("pattern_limits", [None, (2.0, 3.0, 5.0)])
def test_the_local_sag_is_the_sum_of_its_terms(pattern_limits):
    """Random fields seldom need the small terms, so these are worked by hand, for n³ on 4 by 4 nodes."""
    pattern = SimpleNamespace(is_isotropic=pattern_limits is None, limits=pattern_limits)
    cubes = np.arange(4.0) ** 3
    factor = np.add.outer(cubes, 2 * cubes)[:, None, :, None] + 0j
    fourth = np.array([[700.0, 0, 110], [0, 0, 0], [110, 0, 1300]])
    limits = SimpleNamespace(array_factor=(fourth, 0.01))
    sag = _local_sag(
        SimpleNamespace(array=SimpleNamespace(pattern=pattern)), limits, factor, np.array([[0.2, 0, 0.3]])
    )
    remainder = (700 * 0.2**4 + 1300 * 0.3**4) / 24 + 2 * 110 * 0.2**2 * 0.3**2 * 31 / 960
    expected = remainder + (12 + 24 + 8 * 0.01) / 8 + (6 + 12 + 16 * 0.01) / 15
    if pattern_limits:
        unseen = expected + 0.01
        expected = 2 * expected + 5 * 0.2**2 / 8 * (81 + unseen) + 3 * 0.2 * (19 + 2 * unseen) / 4
    assert sag == pytest.approx([expected], rel=1e-12)


def test_the_sag_is_never_more_than_the_main_beams_curvature_gives():
    array = replace(
        line_array(8), pattern=SampledPattern.of(np.arange(-90, 91, 2.0), [0], np.ones((91, 1, 8)) + 0j)
    )
    model = Model(array, Uncertainty())
    weights = np.ones(8, dtype=complex)
    limits = model.manifold.limits(weights, 1.0)
    cells = Cells.covering(model, np.array([[(0, 0.1), (0, 0), (1, 1)]]), 10)
    (batch,) = subdivisions(model, weights, limits, cells, (10, 0, 0))
    assert batch.sag == pytest.approx([limits.curvature[0] * 0.01**2 / 8 + limits.rounding])
