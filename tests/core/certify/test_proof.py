"""The bounds that carry the proof from its samples to the directions between them."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from support import db, noise

from beamctl.core import (
    Array,
    Beam,
    Cover,
    Directions,
    ElementPattern,
    Envelope,
    Region,
    Residual,
    Uncertainty,
    certify,
    line_array,
    no_progress,
    pattern,
)
from beamctl.core._certify import proof
from beamctl.core._model.lattice import manifold_of
from beamctl.core._model.manifold import PHASOR_ERROR
from beamctl.core._model.response import Model, Samples
from beamctl.core._request.shape_mask import cover_mask
from beamctl.core._request.target import Target

ANGLES = np.arange(-180, 180, 2.0)
RIPPLED = ElementPattern.measured(ANGLES, db(1 + 0.5 * np.cos(np.radians(ANGLES) * 9)))
SLOPING = ElementPattern("measured", (1, 1 / 1.5, 0), spline=lambda radians: radians / 1.5)
COSINE = ElementPattern.named("cosine")
STEP = 2e-3


def along(axis, top=1.0):
    """Directions in a row along one axis, with the others where the field changes fastest."""
    coordinates = np.tile([0.0, 0.0, top], (1500, 1))
    coordinates[:, axis] = top - STEP * np.arange(1500) / 3 if axis == 2 else STEP * (np.arange(1500) - 750)
    return Directions(coordinates)


def exact_field(array, weights, directions):
    toward, centred = directions.unit_vectors, array.positions - array.positions.mean(axis=0)
    waves = np.exp(2j * np.pi * directions.frequency_ratio[:, None] * (toward @ centred.T))
    return (
        array.mix(waves * array.pattern.values(toward, directions.coordinates[:, 0], array.facing)) @ weights
    )


# Two elements and one weight, so that no cancellation hides a missing part of the bound.
@pytest.mark.parametrize(
    ("far_end", "options", "axis", "top"),
    [
        ([4, 0, 0], {}, 0, 1.0),
        ([4, 0, 0], {}, 0, 1.5),
        ([0, 0, 4], {}, 0, 1.0),
        ([0, 0, 0.05], {}, 0, 1.0),
        ([0, 4, 0], {}, 1, 1.5),
        ([0, 0, 4], {}, 2, 1.2),
        ([0.01, 0, 0], {"pattern": RIPPLED}, 0, 1.0),
        ([3, 0, 0], {"pattern": RIPPLED}, 0, 1.0),
        ([0.016, 0, 0], {"pattern": SLOPING}, 0, 1.0),
        ([4, 0, 0], {"mixing": np.array([[3, 0.1], [0, 1]])}, 0, 1.0),
    ],
)
def test_the_field_bends_no_more_than_its_bound_and_nearly_that_much(far_end, options, axis, top):
    array, weights, directions = Array([[0, 0, 0], far_end], **options), np.array([1, 0j]), along(axis, top)
    step = np.diff(directions.coordinates[:2, axis])[0]
    field, limits = exact_field(array, weights, directions), manifold_of(array).limits(weights, top)
    assert 0.5 < np.abs(np.diff(field, 2)).max() / step**2 / limits.curvature[axis] <= 1
    assert axis != 2 or 0.9 < np.abs(np.diff(field) / step).max() / limits.frequency_gradient <= 1


@pytest.mark.parametrize(
    ("element", "uncertainty"),
    [
        (RIPPLED, Uncertainty(gain_db=1)),
        (RIPPLED, Uncertainty(position_wavelengths=0.1)),
        (ElementPattern.named("isotropic"), Uncertainty(position_wavelengths=0.2)),
        (RIPPLED, Uncertainty(residual=Residual(epsilon=np.ones(4)))),
        (
            RIPPLED,
            Uncertainty(
                residual=Residual(epsilon=np.ones(4), profile=(np.array([-90, 90]), np.array([1, 5])))
            ),
        ),
        (
            COSINE,
            Uncertainty(
                residual=Residual(epsilon=np.ones(4), profile=(np.array([60, 86]), np.array([0, 1])))
            ),
        ),
    ],
)
def test_the_spread_bends_downward_no_more_than_its_bound(element, uncertainty):
    model, weights = Model(line_array(4, pattern=element), uncertainty), np.ones(4, dtype=complex)
    directions = along(0)
    smooth = directions[directions.azimuth_deg > 61] if element is COSINE else directions
    bend = -np.diff(Samples(model, smooth).spread(weights), 2).min() / STEP**2
    assert 0.15 < bend / model.spread_curvature(weights, 1.0) <= 1


def test_single_precision_phasors_are_within_their_allowance():
    array, rng = line_array(64, 37.3), np.random.default_rng(0)
    directions, weights = Directions.from_degrees(rng.uniform(-90, 90, 5000)), np.eye(64, dtype=complex)[3]
    manifold = manifold_of(array)
    error = np.abs(
        manifold.at(directions, exact=True).field(weights) - exact_field(array, weights, directions)
    ).max()
    assert 0 < error <= PHASOR_ERROR <= manifold.limits(weights, 1.0).rounding


def test_a_null_is_not_certified_below_what_rounding_could_hide():
    beam = Beam(mainlobe_deg=(-20, 20), sector_deg=(30 - 1e-9, 30 + 1e-9))
    assert certify(line_array(4), beam, np.ones(4)).certificate.peak_sidelobe_db >= db(PHASOR_ERROR)


@pytest.fixture
def unrefined(monkeypatch):
    """With so few samples and no splitting, only the allowances between samples keep a proof true."""
    monkeypatch.setattr(proof, "_MAX_DEPTH", 0)
    monkeypatch.setattr(proof, "_FIRST_NODES", dict.fromkeys(range(4), 2))


def sampled_db(array, beam, weights, uncertainty):
    angles = np.linspace(*beam.sector_deg, 20_001)
    return pattern(array, beam, weights, uncertainty, angle_deg=angles).upper_db.max()


@pytest.mark.parametrize("seed", range(10))
def test_a_sidelobe_between_samples(unrefined, seed):
    array, weights = line_array(10), 1 + noise(np.random.default_rng(seed), 0.3, 10)
    beam = Beam(mainlobe_deg=(-12, 12), sector_deg=(12, 90))
    assert (
        sampled_db(array, beam, weights, Uncertainty())
        <= certify(array, beam, weights).certificate.peak_sidelobe_db
    )


def test_cells_that_settle_early_still_count(monkeypatch):
    """The highest level is in a sliver that needs no splitting, while the rest of the sector does."""
    monkeypatch.setattr(proof, "_FIRST_NODES", dict.fromkeys(range(4), 2))
    array, beam, weights = (
        line_array(10),
        Beam(mainlobe_deg=(-15, 25), sector_deg=(-15.001, 90)),
        np.hanning(12)[1:-1],
    )
    edge_db = db(array.response(-15) @ weights / weights.sum())
    assert edge_db <= certify(array, beam, weights).certificate.peak_sidelobe_db < edge_db + 0.01


def test_a_cell_that_settles_early_counts_when_the_rest_settle_just_under_it(monkeypatch):
    monkeypatch.setattr(proof, "_FIRST_NODES", dict.fromkeys(range(4), 2))
    array, beam = line_array(10), Beam(mainlobe_deg=(-9, 11.5), sector_deg=(-9.001, 90))
    edge_db = db(array.response(-9).sum() / 10)
    assert edge_db <= certify(array, beam, np.ones(10)).certificate.peak_sidelobe_db < edge_db + 0.01


def test_a_peak_of_the_spread_between_samples(unrefined):
    """Away from the beam the spread dwarfs the field, so the allowance for the field cannot stand in."""
    array, weights = line_array(2, 1e-3, pattern=replace(RIPPLED, misfit=0.0)), np.ones(2, dtype=complex)
    uncertainty = Uncertainty(
        residual=Residual(epsilon=np.full(2, 1e3), profile=(np.array([0, 10, 90]), np.array([0, 1, 1])))
    )
    beam = Beam(mainlobe_deg=(-5, 5), sector_deg=(25, 65))
    found = certify(array, beam, weights, uncertainty).certificate.peak_sidelobe_db
    assert sampled_db(array, beam, weights, uncertainty) <= found < 300


def test_a_spike_in_the_profile_between_samples():
    profile = np.array([-90, 41.2, 41.21, 41.22, 90]), np.array([1, 1, 9, 1, 1])
    array, beam, weights = line_array(8), Beam(mainlobe_deg=(-25, 25)), np.hanning(10)[1:-1] + 0j
    uncertainty = Uncertainty(residual=Residual(epsilon=np.full(8, 0.1), profile=profile))
    spike_db = pattern(array, beam, weights, uncertainty, angle_deg=41.21).upper_db
    assert (
        spike_db <= certify(array, beam, weights, uncertainty).certificate.peak_sidelobe_db < spike_db + 0.01
    )


def test_a_dip_of_the_main_beam_between_frequencies(unrefined):
    """Two elements in a row toward the source nearly cancel at one frequency inside the band."""
    array, weights = Array([[0, 0, 0], [0, 0, 0.5]], frequency_hz=1e9), np.array([1, 0.9 + 0j])
    beam = Beam(mainlobe_deg=(-80, 80), sector_deg=(89.99, 90), band_hz=(0.95e9, 1.15e9))
    assert db(1.9 / 0.1) - 0.01 <= certify(array, beam, weights).certificate.peak_sidelobe_db


@pytest.mark.parametrize(("weights", "met"), [(np.hanning(18)[1:-1], True), (np.ones(16), False)])
def test_the_verdict_follows_the_strictest_part_of_the_mask(weights, met):
    beam = Beam(sidelobe_db=-10, mainlobe_deg=(-15, 15), regions=(Region(40, 50, -30),))
    certificate = certify(line_array(16), beam, weights).certificate
    assert certificate.met == met == (certificate.margin_db >= 0) and certificate.peak_sidelobe_db < -10


def test_the_curvature_of_a_band_is_that_of_its_top(unrefined):
    """A grating lobe lies between the samples, and is nine times as sharp at the top as at the bottom."""
    array = line_array(2, 2.0, frequency_hz=1e9)
    beam = Beam(mainlobe_deg=(-5, 5), sector_deg=(12, 26), band_hz=(0.5e9, 1.5e9))
    model = Model(array, Uncertainty(position_wavelengths=0.01))
    weights = np.ones(2, dtype=complex)
    reference = proof.ProvenReference(model, Target.of(array, beam), weights)
    assert (
        reference.spread_curvature
        == model.spread_curvature(weights, 1.5)
        > model.spread_curvature(weights, 1)
    )
    for last_deg in np.arange(21, 40, 2.0):
        found = certify(array, replace(beam, sector_deg=(12, last_deg)), weights).certificate
        assert found.peak_sidelobe_db >= 0


def test_the_reference_gives_way_to_rounding_to_the_shared_pattern_and_to_a_shift():
    array = line_array(16)
    weights = np.ones(16, dtype=complex)
    model = Model(array, Uncertainty(residual=Residual(level=1.1, shift_deg=2.0)))
    target = Target.of(array, Beam())
    reference = proof.ProvenReference(model, target, weights)
    assert reference.factor == pytest.approx(1.1 * 16 / abs(array.response(2).sum()), rel=1e-5)
    assert 15.999 < reference.at_nodes(None)[1] < Samples(model, target.steer, exact=True).lower(weights)[0]
    assert proof.ProvenReference(model, target, weights, 3.0).factor == 1


def test_across_a_band_the_reference_sags_by_the_curvature_of_a_magnitude():
    """|F|″ ≤ |F″| + |F′|²/|F|, at the least that |F| can be between the first nodes."""
    array = Array([[0, 0, 0], [0, 0, 0.5]], frequency_hz=1e9)
    weights = np.array([1, 0.9 + 0j])
    model = Model(array, Uncertainty(position_wavelengths=0.001))
    reference = proof.ProvenReference(model, Target.of(array, Beam(band_hz=(0.9e9, 1.1e9))), weights)
    limits = model.manifold.limits(weights, 1.1)
    least = 0.1 - limits.frequency_gradient * 0.2 / 2048 / 2 - limits.rounding
    curvature = limits.curvature[2] + reference.spread_curvature + limits.frequency_gradient**2 / least
    axes = [None, None, np.array([[0.9]])]
    cells = SimpleNamespace(directions=SimpleNamespace(axes=axes), steps=np.array([[0, 0, 0.05]]))
    value, less_sag = reference.at_nodes(cells)
    assert value - less_sag == pytest.approx(0.05**2 * curvature / 8 + limits.rounding, rel=2e-5)


@pytest.mark.parametrize("depth", [0, 12])
@pytest.mark.parametrize("slope_db", [0, 6])
@pytest.mark.parametrize("seed", range(4))
def test_a_covers_weakest_point_between_samples(monkeypatch, depth, slope_db, seed):
    monkeypatch.setattr(proof, "_MAX_DEPTH", depth)
    array = line_array(8)
    weights = np.exp(0.12j * (np.arange(8) - 3.5) ** 2) * (1 + noise(np.random.default_rng(seed), 0.2, 8))
    errors = Uncertainty(position_wavelengths=0.01)
    beam = Beam(cover=(Cover(-14, 11, 40, slope_db=slope_db),), sidelobe_db=0)
    model = Model(array, errors)
    (limit,) = cover_mask(model, Target.of(array, beam)).lower
    directions = Directions.from_degrees(np.linspace(-14, 11, 20_001))
    least = (
        Samples(model, directions, exact=True).lower(weights) / limit.factors(directions.coordinates)
    ).min()
    found = proof.lower_bound(model, limit, weights, 0.002, no_progress)
    assert least * (0.9997 if depth else 0.8) < found <= least


def test_the_spreads_curvature_costs_an_eighth_of_the_steps_square_on_either_side(monkeypatch):
    monkeypatch.setattr(proof, "_MAX_DEPTH", 0)
    array = line_array(2)
    weights = np.array([1, 0j])
    target = Target.of(array, Beam(cover=(Cover(-10, 10),)))
    model = Model(array, Uncertainty())
    (limit,) = cover_mask(model, target).lower

    def bounds(curvature):
        monkeypatch.setattr(model, "spread_curvature", lambda *_: curvature)
        ratio = proof.Ratio(proof.ProvenReference(model, target, weights, 1.0), 0.002)
        (upper,) = proof.upper_bounds(limit.box.limits[None], weights, [ratio], no_progress)
        return np.array([upper.magnitude, proof.lower_bound(model, limit, weights, 0.002, no_progress)])

    sag = 50 * np.radians(2) ** 2 / 8
    assert bounds(50.0) - bounds(0.0) == pytest.approx([sag, -sag])


def test_the_proof_sums_in_double_precision(monkeypatch):
    array = line_array(4, frequency_hz=1e9)
    weights = np.ones(4, dtype=complex)
    for beam in (Beam(), Beam(band_hz=(0.9e9, 1.1e9))):
        model = Model(array, Uncertainty())
        target = Target.of(array, beam)
        monkeypatch.setattr(model.manifold, "at", spy := Mock(wraps=model.manifold.at))
        ratio = proof.Ratio(proof.ProvenReference(model, target, weights), 0.01)
        proof.upper_bounds(target.sector.limits[None], weights, [ratio], no_progress)
        assert all(call.kwargs.get("exact") or call.args[1] for call in spy.call_args_list)


def test_a_sloped_mask_is_met_or_missed_where_the_pattern_comes_nearest_to_it():
    beam = Beam(envelope=Envelope(((10, -10), (90, -30))), mainlobe_deg=(-10, 10), sector_deg=(-10, 80))
    certificate = certify(line_array(12), beam, np.ones(12)).certificate
    angles = np.linspace(10, 80, 7001)
    margins = np.interp(angles, [10, 90], [-10, -30]) - db(line_array(12).response(angles).sum(axis=1) / 12)
    assert certificate.margin_db == pytest.approx(margins.min(), abs=0.01)
    assert certificate.worst_angle_deg == pytest.approx(angles[margins.argmin()], abs=0.3)


def test_no_cell_is_forgotten_however_early_it_settles(monkeypatch):
    """A wide tolerance lets the cell with the extreme settle, while others are divided further."""
    monkeypatch.setattr(proof, "_FIRST_NODES", dict.fromkeys(range(4), 4))
    monkeypatch.setattr("beamctl.core._certify.cells._BATCH_NODES", 11)
    array = line_array(24)
    model = Model(array, Uncertainty())
    target = Target.of(array, Beam(cover=(Cover(-70, 70),)))
    (limit,) = cover_mask(model, target).lower
    responses = array.response(np.linspace(-70, 70, 5001))
    for seed in range(40):
        weights = np.eye(24)[12] + noise(np.random.default_rng(seed), 0.02, 24)
        levels = np.abs(responses @ weights)
        tolerance_db = 0.02 * (1 + seed % 10)
        ratio = proof.Ratio(proof.ProvenReference(model, target, weights, 1.0), tolerance_db)
        (upper,) = proof.upper_bounds(limit.box.limits[None], weights, [ratio], no_progress)
        lower = proof.lower_bound(model, limit, weights, tolerance_db, no_progress)
        assert 0 <= db(upper.magnitude / levels.max()) <= tolerance_db + 1e-3
        assert 0 <= db(levels.min() / lower) <= tolerance_db + 1e-3


@pytest.mark.parametrize("is_upper", [True, False])
def test_a_settled_cell_keeps_its_bound_while_another_is_divided(monkeypatch, is_upper):
    """The level rises from cell to cell. Extra sag on the first pass says which cells settle, and when."""
    monkeypatch.setattr("beamctl.core._certify.cells._BATCH_NODES", 11)
    monkeypatch.setattr(proof, "_FIRST_NODES", dict.fromkeys(range(4), 40))
    extra = iter([1.0 * is_upper, 0.0, 10.0])
    divide = proof.subdivisions
    monkeypatch.setattr(
        proof, "subdivisions", lambda *given: (replace(b, sag=b.sag + next(extra, 0)) for b in divide(*given))
    )
    array = line_array(2)
    weights = np.full(2, 0.5 + 0j)
    model = Model(array, Uncertainty())
    target = Target.of(array, Beam(cover=(Cover(-60, 0),)))
    (limit,) = cover_mask(model, target).lower
    if is_upper:
        ratio = proof.Ratio(proof.ProvenReference(model, target, weights, 1.0), 4.0)
        assert (
            1.2 < proof.upper_bounds(limit.box.limits[None], weights, [ratio], no_progress)[0].magnitude < 1.6
        )
    else:
        least = abs(array.response(-60) @ weights)
        assert proof.lower_bound(model, limit, weights, 4.0, no_progress) == pytest.approx(least, rel=0.01)
