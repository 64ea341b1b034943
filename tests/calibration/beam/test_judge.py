"""The verdict on a measured pattern, on both sides of each allowance. The patterns are made up, and exact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal.windows import chebwin
from support import departed

from beamctl.calibration import Calibration, MeasuredPattern, judge_pattern
from beamctl.core import (
    SPEED_OF_LIGHT,
    Beam,
    Cover,
    InputError,
    MeasurementError,
    Region,
    Uncertainty,
    certify,
    from_db,
    grid_array,
    line_array,
    synthesise,
)

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")

ARRAY = line_array(16, frequency_hz=SPEED_OF_LIGHT)
ANGLES = np.arange(-90, 90.1, 0.5)
EXACT = Uncertainty()
SIDELOBE = 0.1


def beam(weights=None, array=ARRAY, **keys):
    weights = chebwin(16, 20) if weights is None else weights
    return certify(array, Beam(**{"sidelobe_db": -19, "mainlobe_deg": (-9, 9)} | keys), weights + 0j)


def turned(result, changes=(), angles=ANGLES, off_deg=0.0, distance=None, **fields):
    """With the levels at some angles replaced, against a peak of 1. The unit is another."""
    levels = np.abs(ARRAY.response(angles + off_deg, distance_wavelengths=distance) @ result.weights)
    levels /= levels.max()
    for angle, level in dict(changes).items():
        levels[angles == angle] = level
    fields = {"noise": 0.0} | fields
    return MeasuredPattern(angle_deg=angles, elevation_deg=0 * angles, level=7 * levels, **fields)


def with_noise_up_to(bound, measured):
    return replace(measured, noise=7 * bound / replace(measured, noise=1.0).noise_bound)


def judged(measured, result=None, uncertainty=EXACT, calibration=None, **keys):
    return judge_pattern(measured, result or beam(), ARRAY, uncertainty, calibration, **keys)


def test_a_true_pattern_passes_with_its_own_figures():
    report = judged(turned(beam(), noise=7e-4))
    assert report["passed"] and report["follows_model"] and report["covers_sector"] and not report["notes"]
    assert (report["sidelobe_db"], report["noise_floor_db"]) == pytest.approx((-20, -80), abs=0.01)
    assert (report["peak_deg"], report["points_judged"]) == (0, len(ANGLES))
    assert np.allclose(report["points"]["level_db"], report["points"]["expected_db"], atol=0.002)


@pytest.mark.parametrize(
    ("reflection_db", "noise", "drift", "limit"),
    [
        (None, 0, 0, SIDELOBE),
        (None, 0, 0.1, SIDELOBE * 1.1),
        (-30, 0, 0, SIDELOBE * 1.0316 + 0.0316),
        (None, 0.02, 0, SIDELOBE * 1.02 + 0.02),
        (-30, 0.02, 0.1, SIDELOBE * 1.1516 + 0.0516),
    ],
)
@pytest.mark.parametrize("share", [0.995, 1.005])
def test_a_sidelobe_may_be_over_by_the_echo_the_noise_and_the_drift(
    reflection_db, noise, drift, limit, share
):
    measured = with_noise_up_to(noise, turned(beam(), {45: limit * share}, drift=drift))
    report = judged(measured, uncertainty=Uncertainty(reflection_db=reflection_db))
    assert report["passed"] == (share < 1) and report["points_beyond"] == sum(report["points"]["beyond"])
    assert report["worst_angle_deg"] == 45 or noise + drift == 0
    assert share < 1 or (report["margin_db"], report["sidelobe_deg"]) == (pytest.approx(-0.043, abs=0.01), 45)


@pytest.mark.parametrize(("noise", "cause"), [(0.053, "noise can"), (0.049, "echoes can"), (0.046, None)])
def test_what_could_hide_the_certified_level_is_inconclusive_and_the_larger_cause_is_named(noise, cause):
    measured = with_noise_up_to(noise, turned(beam()))
    room = Uncertainty(reflection_db=20 * np.log10(0.052))
    if cause is None:
        assert judged(measured, uncertainty=room)["passed"]
        return
    seen_db = 20 * np.log10(SIDELOBE * (1.052 + noise) + 0.052 + noise)
    with pytest.raises(MeasurementError, match=f"{cause} .* no point is over {seen_db:.1f} dB"):
        judged(measured, uncertainty=room)


def test_a_failure_is_conclusive_however_noisy():
    assert not judged(with_noise_up_to(0.2, turned(beam(), {45: 0.33})))["passed"]
    for level, is_inconclusive in [(0.84, True), (0.86, False)]:
        measured = with_noise_up_to(0.7, turned(beam(), {45: level}))
        try:
            assert not judged(measured)["passed"] and not is_inconclusive
        except MeasurementError:
            assert is_inconclusive


@pytest.mark.parametrize("change", [-0.16, -0.14, 0.14, 0.16])
def test_the_main_beam_may_stray_from_the_model_by_15_percent_beside_a_slip(change):
    slipped = turned(beam(), off_deg=-0.2 * np.sign(change)).level[ANGLES == 4][0] / 7
    report = judged(turned(beam(), {4: slipped + change}))
    assert report["passed"] == (abs(change) < 0.15) and not report["follows_model"]


def test_a_level_that_is_too_low_has_the_same_allowances():
    least = turned(beam(), off_deg=0.2).level[ANGLES == 4][0] / 7 - 0.15
    limit = least / 1.12 - 0.02
    for share in (0.995, 1.005):
        measured = with_noise_up_to(0.02, turned(beam(), {4: limit * share}, drift=0.1))
        assert judged(measured)["passed"] == (share > 1)


@pytest.mark.parametrize(("pointing_deg", "limit_deg"), [(None, 0.2), (1.0, 1.2)])
@pytest.mark.parametrize("share", [-1.1, -0.9, 0.9, 1.1])
def test_the_source_may_be_off_by_the_tables_error_and_its_own(pointing_deg, limit_deg, share):
    steep = beam(mainlobe_deg=(-6, 6), sidelobe_db=-5)
    flank = turned(steep, off_deg=share * limit_deg).level[-6 * np.sign(share) == ANGLES][0] / 7
    record = Calibration(array=ARRAY, method="none", pointing_deg=pointing_deg)
    report = judged(turned(steep, {-6 * np.sign(share): flank}), steep, calibration=record)
    assert report["passed"] == (abs(share) < 1)


def test_a_near_source_is_allowed_for_only_if_it_is_stated():
    measured = turned(beam(), distance=60)
    near = judged(measured, source_distance_m=60)
    assert near["passed"] and near["follows_model"] and "source is near" in near["notes"][0]
    assert near["points"]["lower_db"] == pytest.approx(near["points"]["level_db"], abs=0.01)
    assert not judged(measured)["passed"]
    assert not judged(turned(beam(), {45: 0.11}, distance=60), source_distance_m=60)["passed"]
    assert not judged(turned(beam(), distance=1000), source_distance_m=1000)["notes"]


@pytest.mark.parametrize(("gap_deg", "covers"), [(7.5, True), (8, False)])
@pytest.mark.parametrize("start_deg", [-90.1, 30])
def test_a_gap_as_wide_as_a_lobe_is_named(gap_deg, covers, start_deg):
    angles = ANGLES[np.abs(ANGLES - start_deg - gap_deg / 2) >= gap_deg / 2]
    report = judged(turned(beam(), angles=angles))
    assert report["covers_sector"] == covers == (not report["notes"])


def test_points_outside_the_sector_are_not_judged():
    narrow = beam(sector_deg=(-40, 30))
    report = judged(turned(narrow, {-40.5: 2, 30.5: 2}), narrow)
    assert report["passed"] and (report["points_judged"], report["peak_deg"]) == (141, 0)
    with pytest.raises(InputError, match="no point lies"):
        judged(turned(narrow, angles=np.arange(-3, 3.1)), narrow)


@pytest.mark.parametrize(
    ("band", "is_outside"), [((0.99, 1), False), ((1.001, 1.01), True), ((0.9, 0.99), True)]
)
def test_a_beam_for_another_band_is_refused(band, is_outside):
    result = beam(band_hz=tuple(SPEED_OF_LIGHT * np.array(band)))
    try:
        assert judged(turned(result), result)["passed"] and not is_outside
    except InputError as error:
        assert is_outside and "band_hz" in str(error)


def test_a_null_that_no_point_lies_in_is_named():
    result = synthesise(ARRAY, Beam(shape="difference", sidelobe_db=-20))
    assert not judged(turned(result), result)["notes"]
    assert "depth of the null" in judged(turned(result, angles=ANGLES + 0.25), result)["notes"][0]


def test_a_cover_fails_where_it_is_too_strong_against_its_weakest_point():
    result = synthesise(ARRAY, Beam(cover=(Cover(-20, 20, 2),), sidelobe_db=-20))
    assert judged(turned(result), result)["passed"]
    assert judged(turned(result, off_deg=0.2), result)["passed"]
    assert not judged(turned(result, {5: from_db(0.6)}), result)["passed"]


@pytest.mark.parametrize(("off_deg", "passed"), [(0.18, True), (-0.18, True), (0.3, False)])
def test_a_planar_arrays_source_may_be_off_in_elevation_too(off_deg, passed):
    array = grid_array(4, 8)
    result = certify(
        array, Beam(steer_deg=(0, 0), sidelobe_db=-3, mainlobe_deg=((-30, 30), (-9, 9))), np.ones(32)
    )
    elevations = np.arange(-60, 61.0)
    levels = np.abs(array.response(0 * elevations, elevations + off_deg) @ result.weights)
    measured = MeasuredPattern(angle_deg=0 * elevations, elevation_deg=elevations, level=levels, noise=0.0)
    report = judge_pattern(measured, result, array, EXACT)
    assert report["passed"] == passed and len(report["worst_angle_deg"]) == 2


STEERS = np.arange(-60, 60.1, 1)


def swept(changes=(), source_deg=0.0, gains=1, **fields):
    weights = chebwin(16, 20) * ARRAY.response(STEERS).conj()
    levels = np.abs(weights @ (gains * ARRAY.response(source_deg)))
    levels /= levels.max()
    for angle, more in dict(changes).items():
        levels[angle == STEERS] += more
    fields = {"noise": 0.0, "source_deg": source_deg, "weights": weights} | fields
    return MeasuredPattern(angle_deg=STEERS, elevation_deg=0 * STEERS, level=7 * levels, **fields)


def swept_spread():
    """What an ε of 0.1 can add, against the peak."""
    return 0.1 * np.linalg.norm(chebwin(16, 20)) / chebwin(16, 20).sum()


@pytest.mark.parametrize(("echo", "is_conducted"), [(0, False), (0.02, False), (0.02, True)])
@pytest.mark.parametrize("share", [-1.3, -0.95, 0.95, 1.3])
def test_a_swept_point_may_stray_by_the_spread_and_by_an_echo_unless_it_came_by_cable(
    echo, is_conducted, share
):
    room = Uncertainty(epsilon=0.1, reflection_db=20 * np.log10(echo) if echo else None)
    record = Calibration(array=ARRAY, method="none", conducted=is_conducted)
    measured = swept({-11: share * (swept_spread() + echo * (not is_conducted))})
    report = judged(measured, uncertainty=room, calibration=record)
    assert report["passed"] == (abs(share) < 1) == report["follows_model"]
    assert not report["covers_sector"] and "swept" in report["notes"][0]


def test_a_sweep_takes_the_strength_of_source_that_suits_every_point():
    room = Uncertainty(epsilon=0.1, reflection_db=-40)
    most = 0.99 * (swept_spread() + 0.01 + 0.01)
    for sign in (1, -1):
        changes = {angle: sign * most * (-1 if angle == 0 else 1) for angle in range(-4, 5)}
        assert judged(with_noise_up_to(0.01, swept(changes)), uncertainty=room)["passed"]


def test_a_sweep_has_the_sidelobes_of_the_pattern_wherever_its_source_is():
    report = judged(swept(source_deg=20.0), uncertainty=Uncertainty(epsilon=0.1))
    assert (report["peak_deg"], report["sidelobe_db"]) == pytest.approx((20, -20), abs=0.05)


@pytest.mark.parametrize(("slope", "passed"), [(0.01, True), (0.025, False)])
def test_a_sweep_allows_for_the_slope_that_the_calibration_leaves_open(slope, passed):
    record = Calibration(array=ARRAY, method="none", slope_limit=0.01, mixing=np.full(16, 3 + 0j))
    measured = swept(gains=np.exp(1j * slope * ARRAY.positions[:, 0]))
    assert judged(measured, calibration=record)["passed"] == passed


@pytest.mark.parametrize(("gain", "passed"), [(1, True), (-1, True), (2, False)])
def test_a_sweep_allows_a_failed_element_to_pass_as_much_as_a_sound_one(gain, passed):
    measured = swept(gains=np.where(np.arange(16) == 7, gain, 1), noise=1e-6)
    assert judge_pattern(measured, beam(), replace(ARRAY, failed=(8,)), EXACT)["passed"] == passed


def test_an_echo_is_against_the_strongest_point_and_the_reference_at_least():
    result = synthesise(ARRAY, Beam(cover=(Cover(-20, 20, 3),), sidelobe_db=-20))
    plain = judged(turned(result), result)["points"]
    peak = from_db(max(plain["level_db"]))
    limit = from_db(plain["ceiling_db"][-41]) * (1 + 0.03 * peak) + 0.03 * peak
    room = Uncertainty(reflection_db=20 * np.log10(0.03))
    for share in (0.99, 1.01):
        assert judged(turned(result, {70: share * limit / peak}), result, room)["passed"] == (share < 1)
    assert plain["floor_db"][180] == pytest.approx(0, abs=0.3) and plain["floor_db"][-41] is None


def test_a_deep_mask_over_most_angles_must_be_seen_too():
    result = beam(chebwin(16, 40), mainlobe_deg=(-9, 9), regions=(Region(-90, -14, -38), Region(14, 90, -38)))
    assert judged(with_noise_up_to(0.005, turned(result)), result)["passed"]
    with pytest.raises(MeasurementError, match="inconclusive"):
        judged(with_noise_up_to(0.03, turned(result)), result)


def test_the_model_leaves_failed_elements_out_and_follows_a_steered_beam():
    array = replace(ARRAY, failed=(1,))
    result = certify(array, Beam(steer_deg=20, sidelobe_db=-9), array.live * array.response(20).conj())
    result = replace(result, weights=result.weights * 1j)
    points = judge_pattern(turned(result), result, array, EXACT)["points"]
    assert np.allclose(
        from_db(np.array(points["level_db"])), from_db(np.array(points["expected_db"])), atol=1e-3
    )


def test_a_cover_may_lose_what_a_slip_takes_at_its_edges():
    result = synthesise(ARRAY, Beam(cover=(Cover(-20, 20, 3),), sidelobe_db=-20))
    floors = judged(turned(result), result)["points"]["floor_db"]
    assert floors[140] < floors[180] - 0.02


def test_a_sector_may_be_measured_from_0_to_360_and_limits_both_planes():
    measured = turned(beam(), {-4: 1.2})
    assert not judged(replace(measured, angle_deg=ANGLES % 360))["passed"]
    assert judged(replace(turned(beam()), angle_deg=ANGLES % 360))["points_judged"] == len(ANGLES)
    array = grid_array(4, 4)
    keys = {"steer_deg": (0, 0), "sidelobe_db": -3, "sector_deg": ((-60, 60), (-20, 20))}
    result = certify(array, Beam(**keys), np.ones(16))
    azimuths, elevations = np.r_[ANGLES, 0], np.r_[0 * ANGLES, 30]
    levels = np.r_[np.abs(array.response(ANGLES) @ result.weights), 99]
    measured = MeasuredPattern(angle_deg=azimuths, elevation_deg=elevations, level=levels, noise=0.0)
    assert judge_pattern(measured, result, array, EXACT)["passed"]


def test_a_sweep_draws_no_sidelobe_outside_visible_space():
    assert judged(swept({-60: 0.3}, source_deg=20.0))["sidelobe_db"] < -19.9
    assert judged(swept({60: 0.3}, source_deg=-20.0))["sidelobe_db"] < -19.9


@pytest.mark.parametrize("is_scans", [True, False])
@pytest.mark.parametrize(("off_deg", "passed"), [(0.65, True), (0.75, False)])
def test_half_a_step_of_a_turntable_is_allowed_for(is_scans, off_deg, passed):
    steep = beam(mainlobe_deg=(-6, 6), sidelobe_db=-5)
    flank = turned(steep, off_deg=off_deg).level[ANGLES == -6][0] / 7
    record = Calibration(array=ARRAY, method="none", angle_error_deg=0.5 * is_scans)
    measured = turned(steep, {-6: flank}, angle_error_deg=0.5 * (not is_scans))
    assert judged(measured, steep, calibration=record)["passed"] == passed


def test_a_pass_says_what_it_could_have_seen():
    report = judged(with_noise_up_to(0.05, turned(beam())))
    assert from_db(report["detectable_db"]) == pytest.approx(SIDELOBE * 1.05 + 0.05, rel=1e-3)


def test_the_expected_level_is_that_of_the_true_pattern():
    points = judged(turned(beam()))["points"]
    assert np.array(points["expected_db"]).clip(-60) == pytest.approx(
        np.array(points["level_db"]).clip(-60), abs=0.05
    )


@pytest.mark.parametrize("share", [0.995, 1.005])
def test_a_gated_pattern_is_excused_only_the_echo_that_the_gate_passes(share):
    measured = turned(beam(), {45: share * (SIDELOBE * 1.02 + 0.02)}, echo_leak=0.1)
    assert judged(measured, uncertainty=Uncertainty(reflection_db=20 * np.log10(0.2)))["passed"] == (
        share < 1
    )


@pytest.mark.parametrize("distance", [None, 60.0])
def test_a_measured_beam_is_expected_to_show_its_departure(distance):
    weights = chebwin(16, 20) + 0j
    corrections = 0.1j * (np.arange(16) == 3)
    bounds = departed(weights, corrections, points=[[5.0, 0, 0]], strengths=[0.2])
    result = certify(ARRAY, Beam(sidelobe_db=-15, mainlobe_deg=(-9, 9)), weights, bounds)
    places = np.append(np.arange(16) / 2 - 3.75, 5)
    sines = np.sin(np.radians(ANGLES))[:, None]
    paths = np.sqrt(distance**2 - 2 * distance * places * sines + places**2) if distance else -places * sines
    waves = np.exp(-2j * np.pi * paths) * (distance / paths if distance else 1)
    level = np.abs(waves @ np.append(weights + corrections, 0.2))
    report = judged(replace(turned(result), level=level), result, bounds, source_distance_m=distance)
    expected = from_db(np.array(report["points"]["expected_db"]))
    assert report["passed"] and expected / expected.max() == pytest.approx(level / level.max(), abs=1e-3)
