"""Certificates from scans of antennas that NEC-2 solved, judged on those antennas' true patterns."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from antennas import TARGETS, Case, judged, random_case
from fullwave import needs_nec
from support import noise, short_and_long

from beamctl.calibration import (
    Measurements,
    calibration_from_json,
    calibration_to_json,
    estimate,
    verify,
)
from beamctl.core import Array, Beam, ElementPattern, InputError, SampledPattern, Uncertainty, synthesise

pytestmark = needs_nec
RNG = np.random.default_rng
SIDE, END = Case("side by side", 8), Case("end to end", 8, 2.5, 60, 30)
BETWEEN = np.arange(-58.7, 60, 3.1)
calibration = cache(Case.calibration)


def scaled(data, factors):
    pairs = zip(data.snapshots, factors, strict=True)
    return Measurements(tuple(replace(s, values=s.values * factor) for s, factor in pairs))


@pytest.mark.parametrize("count", short_and_long(3, len(TARGETS)))
def test_scans_certify_low_sidelobes_that_the_antennas_really_have(count):
    gaps = []
    for name, (case, level_db) in list(TARGETS.items())[:count]:
        result = case.result(calibration(case), level_db)
        assert result.certificate.met and result.certificate.complete, name
        gaps.append(result.certificate.peak_sidelobe_db - case.true_db(result))
    assert min(gaps) >= 0 and np.median(gaps) < 5


@pytest.mark.parametrize("half", [0, 1])
@pytest.mark.parametrize("count", short_and_long(2, 290))
def test_no_more_than_one_certificate_in_a_hundred_is_beaten(count, half):
    found = [levels for seed in range(count) if (levels := judged(random_case(2 * seed + half)))]
    certified, true = np.transpose(found)
    print(f"{len(found)} certificates; the truth is {np.percentile(certified - true, [0, 1, 50])} dB under")
    assert (
        len(found) >= min(250, count - 1)
        and np.mean(true > certified) <= 0.01
        and (true - certified).max() < 1
    )


def test_a_near_source_spoils_a_beam_unless_its_distance_is_stated():
    case = Case("side by side", 16, distance=28.0)
    unstated = case.result(estimate(case.antenna.array, case.measure(*case.directions())), -30)
    assert case.true_db(unstated) > -20 and not unstated.certificate.complete
    assert "source_distance_m" in unstated.certificate.to_complete
    assert any(line.startswith("range") for line in unstated.certificate.not_covered)
    stated = case.result(calibration(case), -30)
    assert stated.certificate.met and stated.certificate.complete and case.true_db(stated) <= -30
    assert verify(calibration(case), case.measure(BETWEEN, run=2))["passed"]


def test_the_phase_centre_of_a_near_scan_shifts_the_pattern_within_the_allowance():
    case = Case("end to end", 8, 2.5, 70, 30, distance=12.0, noise=0.0003)
    array, stated = calibration(case).apply(case.antenna.array, Uncertainty())
    without = replace(stated, residual=replace(stated.residual, shift_deg=0.0, tolerance=None))
    bare, full = (synthesise(array, Beam(steer_deg=30, sidelobe_db=-22), each) for each in (without, stated))
    assert case.true_db(bare) > -22 >= case.true_db(full) and full.certificate.met


def test_an_echo_spoils_a_beam_unless_it_is_stated():
    case = replace(SIDE, echo_db=-30, seed=3)
    array, unstated = calibration(case).apply(case.antenna.array, Uncertainty())
    blind, told = synthesise(array, Beam(sidelobe_db=-38), unstated), case.result(calibration(case))
    assert blind.certificate.met and case.true_db(blind) > -33
    assert blind.certificate.to_complete == "state reflection_db under [uncertainty]"
    assert case.true_db(told) <= told.certificate.peak_sidelobe_db < -25 and told.certificate.complete


@pytest.mark.parametrize("spoilt", ["jumps", "by an element", "by the norm", "by the largest"])
def test_a_level_that_cannot_show_the_pattern_is_found_and_named(spoilt):
    data = END.measure(*END.directions())
    values = np.array([s.values for s in data.snapshots])
    factors = {
        "jumps": 10 ** RNG(0).uniform(-0.15, 0.15, len(values)),
        "by an element": 1 / values[:, 3],
        "by the norm": 1 / np.linalg.norm(values, axis=1),
        "by the largest": 1 / np.abs(values).max(axis=1),
    }
    found = estimate(END.antenna.array, scaled(data, factors[spoilt]), source_distance_m=1e6)
    assert "so the element pattern is not measured" in str(found.notes)
    assert ("not steady" if spoilt == "jumps" else "divided") in str(found.notes)
    certificate = END.result(found, -15).certificate
    assert not certificate.complete and "steady source" in certificate.to_complete
    assert "element pattern" in str(certificate.not_covered)
    assert verify(found, END.measure(BETWEEN, run=2))["pattern_used"] > 1


def test_verify_fails_a_wrong_element_pattern_that_each_measurement_alone_would_pass():
    right, later = calibration(END), END.measure(BETWEEN, run=2)
    table = right.pattern
    fall = np.cos(np.radians(table.azimuth_deg))[:, None, None] ** 0.3
    wrong = replace(right, pattern=SampledPattern.of(table.azimuth_deg, [0], table.samples / fall))
    good, bad = verify(right, later), verify(wrong, later)
    assert good["passed"] and good["pattern_used"] < 1
    assert not bad["passed"] and bad["covered"] >= 0.95 and bad["pattern_used"] > 2
    unsteady = scaled(later, 10 ** RNG(0).uniform(-0.2, 0.2, len(BETWEEN)))
    assert verify(right, unsteady)["passed"] and verify(right, unsteady)["pattern_used"] is None


@pytest.mark.parametrize("distance", [None, 15.0])
def test_new_gains_on_an_earlier_scan_certify_the_array_as_it_is_now(distance):
    now = replace(SIDE, seed=7, distance=distance)
    runs = now.measure([10.0] * 6)
    assert not verify(calibration(SIDE), runs)["passed"]
    found = estimate(now.antenna.array, runs, previous=calibration(SIDE), source_distance_m=distance or 1e6)
    result = now.result(found, -22)
    assert result.certificate.met and result.certificate.complete and now.true_db(result) <= -22
    assert verify(found, now.measure([10.0] * 4, run=2))["passed"]
    with pytest.raises(InputError, match="within the measured sector"):
        estimate(now.antenna.array, now.measure([85.0] * 3), previous=calibration(SIDE))


def test_a_solvers_patterns_with_gains_from_one_angle_certify_a_built_array():
    """The built array is spaced 0.4 % wider than the one that was solved."""
    solved, built, angles = SIDE.antenna, replace(SIDE, spacing=0.502), np.arange(-90, 91, 2.0)
    centred = Array(solved.array.positions - solved.array.positions.mean(axis=0))
    samples = (solved.response(angles) / centred.response(angles))[:, None]
    array = replace(solved.array, pattern=SampledPattern.of(angles, [0], samples / np.abs(samples).max()))
    found = estimate(array, built.measure([0.0] * 6), source_distance_m=1e6)
    levels = []
    for stated in (Uncertainty(reflection_db=-200), Uncertainty(pattern_error_db=-32, reflection_db=-200)):
        model, bounds = found.apply(array, stated)
        result = synthesise(model, Beam(sidelobe_db="best"), bounds)
        levels.append(
            (result.certificate.complete, built.true_db(result), result.certificate.peak_sidelobe_db)
        )
    (claims, _, _), (complete, true_db, certified_db) = levels
    assert not claims and complete and true_db <= certified_db < -22


def test_one_angle_says_that_it_is_incomplete_and_that_a_scan_would_complete_it():
    found = estimate(SIDE.antenna.array, SIDE.measure([0.0] * 5), source_distance_m=1e6)
    result = replace(SIDE, steer_deg=30).result(found, -25)
    assert result.certificate.met and SIDE.true_db(result) > -24
    assert not result.certificate.complete and "scan" in result.certificate.to_complete


def test_a_planar_array_scanned_in_one_cut_is_not_complete():
    case = Case("plane", 4, steer_deg=(0, 0))
    found = estimate(case.antenna.array, case.measure(np.arange(-60, 61, 5.0)), source_distance_m=1e6)
    certificate = case.result(found, -15).certificate
    assert not certificate.complete and "both azimuth and elevation" in certificate.to_complete
    assert "one cut alone" in str(certificate.not_covered)


def test_gaps_repeats_outliers_and_a_dead_element_do_not_spoil_learnt_patterns():
    case, rng = Case("reflector", 8, 2.5), RNG(0)
    angles = np.append(case.directions()[0], rng.choice(case.directions()[0], 20) + rng.normal(0, 0.05, 20))
    factors = np.where(rng.random((len(angles), 8)) < 0.05, np.nan, 1 + 0j) * (np.arange(8) < 7)
    factors[10, 2], factors[40, :7] = -2, noise(rng, 1, 7)
    found = estimate(case.antenna.array, scaled(case.measure(angles), factors), source_distance_m=1e6)
    report, result = found.report(), case.result(found, -30)
    assert (report["element_pattern"], report["dead"], len(report["outlier_runs"])) == (
        "each element's own",
        [8],
        1,
    )
    assert result.certificate.met and case.true_db(result) <= -30


def test_a_configured_pattern_is_kept_if_it_is_right_and_replaced_if_not():
    ring = Case("ring", 12)
    assert calibration(ring).findings["element_pattern"] == "confirmed" and calibration(ring).pattern is None
    assert calibration(ring).sector_deg == (-180, 180)
    wrong = replace(END.antenna.array, pattern=ElementPattern.named("cosine"))
    found = estimate(wrong, END.measure(*END.directions()), source_distance_m=1e6)
    result = END.result(found, -30)
    assert found.pattern is not None and result.certificate.met and END.true_db(result) <= -30


def test_learnt_patterns_come_back_from_the_file_exactly():
    found = calibration(Case("side by side", 16, distance=28.0))
    text = calibration_to_json(found)
    again = calibration_from_json(text, "file")
    assert '"version": 2' in text and calibration_to_json(again) == text and again.source_distance_m == 28
    assert np.array_equal(again.model().response(BETWEEN), found.model().response(BETWEEN))
    assert np.array_equal(again.near_pattern.samples, found.near_pattern.samples)


def test_a_narrow_scan_that_leaves_the_coupling_open_still_certifies():
    case = Case("scatterer", 12, 2.5, 50, 22, distance=151.25, seed=369)
    found = case.calibration()
    result = case.result(found, -20)
    assert found.report()["worst_coupling_db"] is None and "too narrow" in str(found.notes)
    assert result.certificate.met and case.true_db(result) <= -20
