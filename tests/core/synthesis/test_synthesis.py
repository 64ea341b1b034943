import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from problems import (
    against_cvxpy,
    calibrated,
    cvxpy_gain_db,
    mask_samples,
    quantisation_trial,
    random_problem,
    speed_problem,
)
from support import db, noise, short_and_long

from beamctl.core import (
    Beam,
    ElementPattern,
    InputError,
    Region,
    States,
    Uncertainty,
    arc_array,
    grid_array,
    line_array,
    pattern,
    synthesise,
)

LINE, TWO_PERCENT = line_array(16), Uncertainty(epsilon=0.08)


@pytest.mark.parametrize("count", short_and_long(20, 200))
def test_gain_and_feasibility_agree_with_cvxpy(count):
    outcomes = [against_cvxpy(seed) for seed in range(count)]
    gaps = np.array([gap for gap in outcomes if gap is not None])
    assert count / 10 < outcomes.count(None) < count * 0.6
    assert np.isnan(gaps).sum() <= count / 30
    assert np.nanmax(np.abs(gaps)) <= 0.02


@pytest.mark.parametrize("seed", range(4))
def test_per_element_tolerances_reach_cvxpys_optimum(seed):
    array, beam, _ = random_problem(seed)
    array, beam = replace(array, mixing=np.diag(array.mixing)), replace(beam, sidelobe_db=-17, regions=())
    angles, levels = mask_samples(beam, 0.25)
    best = cvxpy_gain_db(
        array.response(angles), array.response(beam.steer_deg), levels, 0, 0.03 * np.abs(array.mixing)
    )
    assert synthesise(array, beam, Uncertainty(gain=(0.97, 1.03))).certificate.wng_db == pytest.approx(
        best, abs=0.02
    )


@pytest.mark.parametrize(
    ("steer", "keys"),
    [
        (180, {}),
        (-180, {"mainlobe_deg": (150, 210)}),
        (270, {}),
        (345, {"sector_deg": (0, 360)}),
        (165, {"sector_deg": (-15, 345)}),
    ],
)
def test_a_ring_is_the_same_all_round(steer, keys):
    ring = arc_array(24, 1.9, 172.5, pattern=ElementPattern.named("cardioid"))

    def beam(steer, **keys):
        return Beam(steer_deg=steer, sidelobe_db=-18, regions=(Region(steer + 80, steer + 100, -30),), **keys)

    front = synthesise(ring, beam(0, sector_deg=(-180, 180))).certificate
    result = synthesise(ring, beam(steer, **keys))
    assert result.certificate.met and result.certificate.wng_db == pytest.approx(front.wng_db, abs=0.15)
    left, right = result.certificate.mainlobe_deg
    levels = ring.response(np.append(np.linspace(right, left + 360, 3000), steer)) @ result.weights
    notch = ring.response(np.linspace(steer + 80, steer + 100, 200)) @ result.weights
    assert db(levels[:-1] / levels[-1]).max() <= -18 and db(notch / levels[-1]).max() <= -30


@pytest.mark.parametrize(("bits", "needed"), [(6, 100), (5, 95)])
def test_codes_meet_the_mask_where_rounding_does_not(bits, needed):
    met, loss, rounded = np.transpose([quantisation_trial(seed, bits) for seed in range(100)])
    assert met.sum() >= needed and np.median(loss) < 0.3
    assert np.median(rounded) < -1


@pytest.mark.parametrize(
    ("cause", "array", "beam", "states"),
    [
        ("uncertainty", LINE, Beam(sidelobe_db=-45), None),
        ("uncertainty", LINE, Beam(regions=(Region(40, 50, -60),)), None),
        ("aperture", LINE, Beam(sidelobe_db=-28, mainlobe_deg=(-6, 6)), None),
        ("resolution", LINE, Beam(steer_deg=23, sidelobe_db=-25), States.uniform(2, 0.5)),
        pytest.param(
            "resolution", LINE, Beam(steer_deg=17, sidelobe_db=-25), States.uniform(6), marks=pytest.mark.soak
        ),
    ],
)
def test_an_impossible_mask_gives_its_cause_and_a_level_that_can_be_had(cause, array, beam, states):
    result = synthesise(array, beam, TWO_PERCENT, states)
    assert not result.certificate.met and result.shortfall.cause == cause
    level = result.shortfall.reachable_db
    regions = tuple(replace(region, level_db=max(region.level_db, level)) for region in beam.regions)
    easier = replace(beam, sidelobe_db=max(beam.sidelobe_db, level), regions=regions)
    assert synthesise(array, easier, TWO_PERCENT, states).certificate.met


def test_a_grating_lobe_is_named_and_can_be_left_out_of_the_sector():
    array, beam = line_array(16, 0.9), Beam(steer_deg=30)
    assert "-37." in synthesise(array, beam).shortfall.message
    assert synthesise(array, beam).shortfall.cause == "grating lobe"
    assert synthesise(array, replace(beam, sector_deg=(-20, 90))).certificate.met


def test_best_with_no_errors_is_dolph_chebyshev():
    edge = np.sin(np.radians(10))
    chebyshev_db = -db(np.cosh(15 * np.arccosh(1 / np.cos(np.pi * edge / 2))))
    certificate = synthesise(LINE, Beam(sidelobe_db="best", mainlobe_deg=(-10, 10))).certificate
    assert certificate.met and certificate.peak_sidelobe_db == pytest.approx(chebyshev_db, abs=0.05)


@pytest.mark.parametrize(("count", "level"), [(4, -15), (8, -20), (16, -13), (16, -45), (64, -30)])
def test_the_chosen_main_lobe_is_one_narrow_lobe(count, level):
    array, beam = line_array(count), Beam(steer_deg=10, sidelobe_db=level)
    result = synthesise(array, beam)
    inside = pattern(
        array, beam, result.weights, angle_deg=np.linspace(*result.certificate.mainlobe_deg, 400)
    ).upper_db
    assert result.certificate.met and np.count_nonzero(np.diff(np.sign(np.diff(inside)))) == 1
    assert min(inside[0], inside[-1]) > level - 3


def test_c2word_adds_a_notch_and_leaves_the_rest():
    array, beam, uncertainty = line_array(24), Beam(sidelobe_db=-22), Uncertainty(gain_db=0.05)
    start = synthesise(array, replace(beam, sidelobe_db=-28), uncertainty).weights
    notched = replace(beam, regions=(Region(40, 46, -36),))
    far = array.response(np.arange(-90, 25))

    def change(method):
        result = synthesise(array, replace(notched, method=method), uncertainty, start=start)
        assert result.certificate.met
        return np.abs(far @ (result.weights / result.weights.sum() - start / start.sum())).max()

    assert change("c2word") < 0.01 < change("optimal") / 5


def test_a_notch_stays_outside_a_chosen_main_lobe():
    result = synthesise(LINE, Beam(regions=(Region(7, 12, -25),)))
    assert result.certificate.met and result.certificate.mainlobe_deg[1] <= 7
    assert db(LINE.response(np.linspace(7, 12, 500)) @ result.weights / result.weights.sum()).max() <= -25


def test_a_notch_that_is_cut_short_says_so():
    beam = Beam(
        mainlobe_deg=(-12, 12), sector_deg=(-60, 60), regions=(Region(5, 30, -22), Region(55, 80, -30))
    )
    unsaid = str(synthesise(LINE, beam).certificate.not_covered)
    assert (
        "5 to 30 that lies in the main lobe" in unsaid and "55 to 80 that lies outside the sector" in unsaid
    )


def test_a_region_may_be_looser_than_the_rest():
    beam = Beam(sidelobe_db=-30, mainlobe_deg=(-8, 8))
    assert not synthesise(LINE, beam).certificate.met
    assert synthesise(LINE, replace(beam, regions=(Region(-25, 25, -15),))).certificate.met


def test_phase_only_and_measured_states():
    beam = Beam(steer_deg=17, sidelobe_db=-11, regions=(Region(40, 45, -28),))
    rng = np.random.default_rng(0)
    table = np.exp(-2j * np.pi * np.arange(64) / 64) * (1 + noise(rng, 0.05, 16, 64))
    result = synthesise(LINE, beam, Uncertainty(epsilon=0.02), States(table, [1], measured=True))
    assert result.certificate.met and set(result.codes.gain) == {0}
    assert result.weights == pytest.approx(table[np.arange(16), result.codes.phase])


@pytest.mark.parametrize("states", [None, States.uniform(7, 0.5)])
def test_failed_elements_get_no_weight(states):
    result = synthesise(replace(LINE, failed=(2,)), Beam(sidelobe_db=-18), TWO_PERCENT, states)
    assert result.certificate.met and result.weights[1] == 0
    assert states is None or result.codes.off == (2,)


def test_planar_angles_and_a_notch_in_two_of_them():
    array = grid_array(8, 8)
    assert np.angle(array.response(30, 0)[[1, 8]]) == pytest.approx([np.pi / 2, 0])
    assert np.angle(array.response(0, 30)[[1, 8]]) == pytest.approx([0, np.pi / 2])
    result = synthesise(array, Beam(steer_deg=(10, 20), regions=(Region((-50, 10), (-35, 30), -38),)))
    notch = array.response(*np.meshgrid(np.linspace(-50, -35, 80), np.linspace(10, 30, 80))) @ result.weights
    assert result.certificate.met and db(notch / (array.response(10, 20) @ result.weights)).max() <= -38


@pytest.mark.parametrize("seed", range(10))
def test_a_peak_beside_the_main_lobes_edge_is_found(seed):
    array, beam, epsilon = speed_problem((8, 8), coupled=False)
    array = calibrated(array, np.random.default_rng(seed))
    assert 0 <= synthesise(array, beam, Uncertainty(epsilon=epsilon)).certificate.margin_db < 0.2


def test_a_large_array_far_under_its_floor_gets_an_answer():
    result = synthesise(grid_array(16, 16), Beam(sidelobe_db=-40), Uncertainty(epsilon=0.32))
    assert result.shortfall.cause == "uncertainty" and -34 < result.shortfall.reachable_db < -25


def test_a_thousand_coupled_elements_are_certified():
    array, beam, epsilon = speed_problem((32, 32))
    assert synthesise(array, beam, Uncertainty(epsilon=epsilon)).certificate.met


@pytest.mark.parametrize(
    ("words", "action"),
    [
        ("number of elements", lambda: grid_array(100, 100)),
        ("too large", lambda: synthesise(grid_array(8, 8, 100.0), Beam())),
        ("does not contain", lambda: synthesise(LINE, Beam(mainlobe_deg=(10, 20)))),
        (
            "inside the main lobe",
            lambda: synthesise(LINE, Beam(mainlobe_deg=(-20, 20), regions=(Region(5, 8, -30),))),
        ),
        ("no sidelobe angle", lambda: synthesise(LINE, Beam(mainlobe_deg=(-90, 90)))),
        ("steer_deg", lambda: Beam(steer_deg=np.nan)),
    ],
)
def test_bad_problems_are_refused(words, action):
    with pytest.raises(InputError, match=words):
        action()


def test_a_failed_element_that_cannot_be_switched_off_is_designed_around():
    states = States.uniform(7, 0.5, 16, can_switch_off=False)
    result = synthesise(replace(LINE, failed=(1,)), Beam(steer_deg=10, sidelobe_db=-20), states=states)
    angles, _ = mask_samples(result.certificate, 0.05)
    responses = LINE.response(np.append(angles, 10)) * result.weights
    for turn in np.exp(2j * np.pi * np.arange(16) / 16):
        levels = responses @ np.append(turn, np.ones(15))
        assert db(levels[:-1] / levels[-1]).max() <= result.certificate.peak_sidelobe_db <= -20


@pytest.mark.soak
def test_a_wide_band_that_cannot_be_met_stays_within_its_memory():
    array, beam = line_array(160, frequency_hz=2.4e9), Beam(steer_deg=5, band_hz=(2e9, 2.8e9))
    tracemalloc.start()
    try:
        synthesise(array, beam, Uncertainty(gain_db=0.2, phase_deg=2))
        assert tracemalloc.get_traced_memory()[1] < 1e9
    finally:
        tracemalloc.stop()
