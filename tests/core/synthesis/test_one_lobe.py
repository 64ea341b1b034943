"""The beam that was asked for: one main lobe, pointed right, and a lowest level that really is the lowest."""

from dataclasses import replace

import lobes
import numpy as np
import pytest
from problems import calibrated, speed_problem
from support import db, short_and_long

from beamctl.core import (
    Beam,
    ElementPattern,
    InputError,
    Region,
    Residual,
    States,
    Uncertainty,
    grid_array,
    line_array,
    pattern,
    synthesise,
)
from beamctl.core._synthesis import solve

COSINE, SIX_BITS = ElementPattern.named("cosine"), States.uniform(6, 0.5)
STATED, TILE = Uncertainty(gain_db=0.2, phase_deg=2), grid_array(8, 8, pattern=COSINE)


def assert_one_lobe_pointed_right(array, result):
    certificate = result.certificate
    (peak, loss_db), *others = lobes.lobes(
        array, result.weights, certificate.sector_deg, certificate.steer_deg
    )
    assert certificate.met and loss_db <= certificate.pointing_limit_db + 0.005
    assert max((level_db for _, level_db in others), default=-99) <= certificate.sidelobe_db
    return peak


@pytest.mark.parametrize("count", short_and_long(18, 300))
def test_a_met_mask_has_no_second_lobe_over_it_and_states_its_figures(count):
    met = 0
    for seed in range(count):
        array, beam, uncertainty, states = lobes.seeded_problem(seed)
        result = synthesise(array, beam, uncertainty, states)
        if (certificate := result.certificate).met:
            met, peak = met + 1, assert_one_lobe_pointed_right(array, result)
            widths = lobes.half_power_widths(array, result.weights, peak, horizon=array.normals is None)
            assert lobes.apart_deg(certificate.peak_deg, peak) <= 0.05, seed
            assert np.ravel(certificate.beamwidth_deg) == pytest.approx(widths, abs=0.05), seed
            assert certificate.directivity_dbi == pytest.approx(
                lobes.directivity_dbi(array, result.weights, peak), abs=0.05
            ), seed
    assert met >= 0.8 * count


def test_the_peak_of_a_beam_that_is_a_slanted_ridge_is_found():
    array, beam, uncertainty, states = lobes.seeded_problem(196)
    result = synthesise(array, beam, uncertainty, states)
    assert lobes.apart_deg(result.certificate.peak_deg, assert_one_lobe_pointed_right(array, result)) <= 0.05


SHORTFALLS = {
    179: "on this ring, the search for codes under a fixed mask beats that for the lowest level",
    196: "a shoulder that rises 0.07 dB from the beam's flank, at the horizon, is taken for the beam",
}


def soaked(seed):
    known = [pytest.mark.xfail(reason=SHORTFALLS[seed], raises=AssertionError)] if seed in SHORTFALLS else []
    return pytest.param(seed, marks=[pytest.mark.soak, *known])


@pytest.mark.parametrize("seed", [102, *map(soaked, range(103, 202))])
def test_best_and_the_reachable_level_can_be_had_and_half_a_decibel_less_cannot(seed):
    array, beam, uncertainty, states = lobes.seeded_problem(seed)

    def ask(beam):
        return synthesise(array, beam, uncertainty, states)

    best = ask(replace(beam, sidelobe_db="best"))
    if best.certificate.met:
        assert_one_lobe_pointed_right(array, best)
        level = best.certificate.sidelobe_db
        assert ask(replace(beam, sidelobe_db=level)).certificate.met
        assert not ask(replace(beam, sidelobe_db=level - 0.5)).certificate.met
    impossible = replace(beam, sidelobe_db=-70)
    if (level := ask(impossible).shortfall.reachable_db) < 0:
        assert ask(lobes.relaxed(impossible, level)).certificate.met
        assert not ask(lobes.relaxed(impossible, level - 0.5)).certificate.met


def test_best_is_found_beside_a_region_that_the_states_can_barely_hold():
    array, beam, uncertainty, states = lobes.seeded_problem(135)
    assert synthesise(array, replace(beam, sidelobe_db=-16.5), uncertainty, states).certificate.met
    best = synthesise(array, replace(beam, sidelobe_db="best"), uncertainty, states)
    assert_one_lobe_pointed_right(array, best)
    assert best.certificate.sidelobe_db < -16.3 and best.certificate.regions == beam.regions


def test_best_on_a_plane_hides_no_lobe():
    result = synthesise(TILE, Beam(sidelobe_db="best"), STATED, SIX_BITS)
    assert_one_lobe_pointed_right(TILE, result)
    assert result.certificate.sidelobe_db < -26


@pytest.mark.parametrize("side", short_and_long(8, 16))
def test_best_on_a_plane_of_any_size_is_near_the_floor(side):
    error = abs(10 ** (0.2 / 20) * np.exp(2j * np.pi / 180) - 1)
    certificate = synthesise(grid_array(side, side), Beam(sidelobe_db="best"), STATED, SIX_BITS).certificate
    assert 0 < certificate.sidelobe_db - db(error / (1 - error)) < 1.2


def test_low_sidelobes_are_not_bought_with_pointing():
    beam = Beam(steer_deg=(60, 0), sidelobe_db=-16)
    refused = synthesise(TILE, beam, STATED, SIX_BITS)
    assert refused.shortfall.cause == "pointing" and "pointing_loss_db" in refused.shortfall.message
    assert refused.certificate.pointing_loss_db <= 1.005
    allowed = synthesise(TILE, replace(beam, pointing_loss_db=6), STATED, SIX_BITS)
    assert assert_one_lobe_pointed_right(TILE, allowed)[0] < 54


@pytest.mark.parametrize("limit_db", [1, 3])
def test_the_lowest_level_under_a_ceiling_is_cvxpys(limit_db):
    import cvxpy as cp

    array = line_array(8, pattern=COSINE)
    beam = Beam(steer_deg=60, sidelobe_db="best", mainlobe_deg=(36, 90), pointing_loss_db=limit_db)
    weights, level = cp.Variable(8, complex=True), cp.Variable()
    limits = [
        array.response(60) @ weights == 1,
        cp.abs(array.response(np.linspace(-90, 36, 500)) @ weights) <= level,
        cp.abs(array.response(np.linspace(36, 90, 200)) @ weights) <= 10 ** (limit_db / 20),
    ]
    cp.Problem(cp.Minimize(level), limits).solve(solver=cp.CLARABEL)
    assert synthesise(array, beam).certificate.sidelobe_db == pytest.approx(db(level.value), abs=0.1)


@pytest.mark.parametrize(
    ("array", "keys"),
    [
        (line_array(10, 0.4), {"steer_deg": 62}),
        (grid_array(6, 8, 0.4), {"steer_deg": (48, -25)}),
        (line_array(12), {"steer_deg": 20, "sector_deg": (-90, 24)}),
    ],
)
def test_the_main_beam_may_run_into_the_end_of_the_sector(array, keys):
    result = synthesise(array, Beam(**keys), STATED)
    assert_one_lobe_pointed_right(array, result)
    assert result.certificate.gain_loss_db < 1.5


@pytest.mark.parametrize(
    ("array", "steer_deg"),
    [(grid_array(4, 4, 0.45), (-2, 23)), (grid_array(7, 6, 0.45, pattern=COSINE), (6, 37))],
)
def test_a_main_beam_that_reaches_the_pole_costs_no_level(array, steer_deg):
    """A plane that is turned a quarter has the same beam, well away from the pole."""
    turned = replace(array, positions=array.positions[:, [1, 0, 2]])
    azimuth, elevation = np.radians(steer_deg)
    u, v = np.sin(elevation), np.sin(azimuth) * np.cos(elevation)
    turned_deg = tuple(np.degrees([np.arcsin(u / np.sqrt(1 - v**2)), np.arcsin(v)]).tolist())
    levels = [
        synthesise(each, Beam(steer_deg=steer, sidelobe_db="best"), STATED).certificate.sidelobe_db
        for each, steer in ((array, steer_deg), (turned, turned_deg))
    ]
    assert levels[0] == pytest.approx(levels[1], abs=0.3)


def test_where_the_first_attempt_fails_the_gain_is_still_near_the_highest(monkeypatch):
    array, beam, epsilon = speed_problem((6, 6))
    asked = array, replace(beam, sidelobe_db=-22, mainlobe_deg=None), Uncertainty(epsilon=epsilon)
    usual = synthesise(*asked).certificate
    monkeypatch.setattr(solve, "cutting_plane", lambda problem, start: None)
    regained = synthesise(*asked).certificate
    assert regained.met and regained.wng_db == pytest.approx(usual.wng_db, abs=0.2)


def test_the_default_limit_allows_what_matched_weights_lose():
    array = line_array(8, 0.4, pattern=COSINE)
    certificate = synthesise(array, Beam(steer_deg=70, sidelobe_db=-3)).certificate
    matched_db = lobes.lobes(array, array.response(70).conj(), (-90, 90), 70)[0][1]
    assert certificate.met and 1 < matched_db < certificate.pointing_limit_db < matched_db + 0.15


@pytest.mark.parametrize("states", [None, SIX_BITS])
def test_a_symmetric_beam_holds_a_limit_of_zero(states):
    assert synthesise(line_array(16), Beam(pointing_loss_db=0), STATED, states).certificate.met


@pytest.mark.parametrize("half_sector", [12, 20, 35])
def test_best_works_in_a_narrow_calibrated_sector(half_sector):
    uncertainty = replace(STATED, residual=Residual(sector_deg=(-half_sector, half_sector)))
    certificate = synthesise(line_array(8), Beam(sidelobe_db="best"), uncertainty).certificate
    assert certificate.met and certificate.mainlobe_deg[1] < half_sector
    assert certificate.gain_loss_db < 3


def test_a_sector_within_the_main_beam_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"no wider than this array's main beam.*widen sector_deg"):
        synthesise(line_array(8), Beam(sidelobe_db="best", sector_deg=(-8, 8)))


def test_the_prospects_come_true():
    array, beam = line_array(16), Beam(sidelobe_db="best", mainlobe_deg=(-8, 8))
    narrow = synthesise(array, beam, STATED)
    wide = synthesise(array, replace(beam, mainlobe_deg=None), STATED)
    halved = synthesise(array, replace(beam, mainlobe_deg=None), Uncertainty(gain_db=0.1, phase_deg=1))
    levels = [result.certificate.sidelobe_db for result in (narrow, wide, halved)]
    assert narrow.prospects.wider_lobe_db == pytest.approx(levels[0] - levels[1], abs=0.3)
    assert wide.prospects.wider_lobe_db <= 0.2 and narrow.prospects.wider_lobe_db > 5
    assert 5 < wide.prospects.halved_errors_db <= levels[1] - levels[2] + 0.05


@pytest.mark.parametrize("states", [None, SIX_BITS])
@pytest.mark.parametrize("region", [Region(40, 50, -34), Region(-30, 30, -15), Region(12, 20, -24)])
def test_best_keeps_the_regions_and_can_be_asked_for(region, states):
    array, uncertainty = calibrated(line_array(16), np.random.default_rng(1)), Uncertainty(epsilon=0.04)
    beam = Beam(sidelobe_db="best", regions=(region,))
    best = synthesise(array, beam, uncertainty, states).certificate
    assert best.met and best.regions == (region,) and best.sidelobe_db < -27
    assert synthesise(array, replace(beam, sidelobe_db=best.sidelobe_db), uncertainty, states).certificate.met


def test_a_band_holds_one_lobe_at_every_frequency_and_plots_its_envelope():
    array, beam = line_array(16, frequency_hz=1e9), Beam(steer_deg=25, band_hz=(0.95e9, 1.05e9))
    result, angles = synthesise(array, beam, STATED), np.linspace(-90, 90, 1801)
    shown = pattern(array, beam, result.weights, STATED, angle_deg=angles)
    for ratio in np.linspace(0.95, 1.05, 9):
        tuned = line_array(16, 0.5 * ratio)
        assert_one_lobe_pointed_right(tuned, result)
        levels = db(tuned.response(angles) @ result.weights / (tuned.response(25) @ result.weights))
        assert (levels <= shown.upper_db).all()
    left, right = result.certificate.mainlobe_deg
    outside = shown.upper_db[(angles < left) | (angles > right)]
    assert outside.max() == pytest.approx(result.certificate.peak_sidelobe_db, abs=0.1)
