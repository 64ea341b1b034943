"""The test of later measurements against a bound."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import departed

from beamctl.calibration import (
    Calibration,
    Measurements,
    Snapshot,
    Sweep,
    as_probed,
    beyond_certificate_db,
    beyond_measurement_db,
    change_percent,
    verify,
)
from beamctl.calibration._check import is_more_than_noise
from beamctl.calibration._record.fit import Fit
from beamctl.core import (
    SPEED_OF_LIGHT,
    Beam,
    ElementPattern,
    InputError,
    Scatter,
    States,
    Uncertainty,
    certify,
    line_array,
)

ARRAY = line_array(8)
# Its norm is 1, and no common factor takes any of it away.
ERROR = (-1) ** np.arange(8) / 8**0.5


def calibration(**fields):
    usual = {"array": ARRAY, "method": "test", "mixing": np.ones(8, dtype=complex), "radius": 0.1}
    return Calibration(**usual | fields)


def used(found, values, angle_deg=0.0):
    return verify(found, Measurements((Snapshot("a", values, angle_deg),)))["measurements"][0]["bound_used"]


def off_by(*distances, angle_deg=0.0):
    return Measurements(
        tuple(Snapshot("a", ARRAY.response(angle_deg) * (1 + d * ERROR), angle_deg) for d in distances)
    )


@pytest.mark.parametrize(
    ("distances", "passed"),
    [
        ([0.099] * 100, True),
        ([0.05] * 99 + [0.199], True),
        ([0.05] * 99 + [0.201], False),
        ([0.05] * 97 + [0.101] * 3, True),
        ([0.05] * 96 + [0.101] * 4, False),
        ([0.05] * 90 + [0.11] * 10, False),
        ([0.11], False),
    ],
)
def test_no_more_may_lie_outside_than_chance_allows_and_none_far(distances, passed):
    assert verify(calibration(), off_by(*distances))["passed"] == passed


def test_the_bound_follows_its_profile():
    found = calibration(sector_deg=(-60, 60), profile=(np.array([-60, 60]), np.array([0.5, 2])))
    shares = [
        verify(found, off_by(0.1, angle_deg=angle))["measurements"][0]["bound_used"] for angle in (-60, 60)
    ]
    assert shares == pytest.approx([2, 0.5])


def test_coupling_that_has_grown_fails():
    sizes = ARRAY.neighbours * 0.01 + 0.001
    found = calibration(coupling=sizes)
    passed = [
        verify(found, Measurements(coupling=sizes * 10 ** (db / 20)))["passed"] for db in (0.001, 0.45, 0.55)
    ]
    assert passed == [True, True, False]
    assert (found.apply(ARRAY, Uncertainty())[1].residual.coupling >= sizes * 10 ** (0.5 / 20))[
        np.eye(8) == 0
    ].all()


def test_the_share_that_is_covered_leaves_out_what_is_not_claimed():
    report = verify(calibration(sector_deg=(-9, 9)), off_by(0.05, 0.05, 0.05, 0.15) + off_by(1, angle_deg=10))
    assert (report["covered"], report["checked"], report["not_claimed"]) == (0.75, 4, 1)


def test_few_runs_let_no_more_pass_than_the_confidence_that_was_asked_for():
    later = off_by(*[0.05] * 8, 0.11, 0.11)
    assert verify(calibration(confidence=0.9), later)["passed"]
    assert not verify(calibration(confidence=0.9, fit=Fit(asked_confidence=0.99)), later)["passed"]


@pytest.mark.parametrize(("pattern", "angle_deg"), [("isotropic", 0), ("cosine", 60)])
def test_errors_are_against_each_elements_own_gain_and_the_pattern_there(pattern, angle_deg):
    array = line_array(8, pattern=ElementPattern.named(pattern))
    found = calibration(array=array, mixing=np.arange(1, 9) * 1j)
    values = 3 * found.model().response(angle_deg) * (1 + 0.05 * ERROR)
    assert used(found, values, angle_deg) == pytest.approx(0.5)


@pytest.mark.parametrize(("pattern", "angle_deg"), [("isotropic", 0), ("cosine", 60)])
def test_a_dead_element_may_pass_twice_what_it_did_and_two_percent(pattern, angle_deg):
    array = line_array(8, pattern=ElementPattern.named(pattern))
    values = array.response(angle_deg) * np.where(np.arange(8) == 2, 0.12, 1) * 5j
    assert used(calibration(array=array, dead={3: 0.02}), values, angle_deg) == pytest.approx(2)


def test_two_elements_can_be_checked_and_silence_fails():
    assert used(calibration(), np.r_[1.05, 0.95, [np.nan] * 6]) == pytest.approx(0.5 * 2**0.5)
    assert used(calibration(), np.zeros(8)) > 2
    with pytest.raises(InputError, match="claims nothing"):
        used(calibration(), np.r_[1, [np.nan] * 7])


def test_a_slope_has_its_own_limit_and_uses_none_of_the_bound():
    sloping = np.exp(0.3j * ARRAY.positions[:, 0])
    assert used(calibration(slope_limit=0.6), sloping) == pytest.approx(0.5)
    assert used(calibration(slope_limit=0.6), sloping * (1 + 0.08 * ERROR)) == pytest.approx(0.8)


def scanned(tilt, angles=range(-60, 61, 10), size=1.0, **fields):
    """A level that changes linearly with angle, by that share at each end."""
    found = calibration(mixing=np.full(8, size + 0j), **fields)
    levels = {angle: 1 + tilt * angle / 60 for angle in angles}
    snapshots = [Snapshot("a", 3 * found.model().response(a) * level, a) for a, level in levels.items()]
    return verify(found, Measurements(tuple(snapshots)))


@pytest.mark.parametrize(
    ("fields", "limit"),
    [
        ({}, 0.1 / 8**0.5),
        ({"size": 2.0}, 0.1 / 8**0.5),
        ({"level": 1.1}, 0.1 / 8**0.5 + np.log(1.1) / 2),
        ({"profile": (np.array([-60, 60]), np.array([2, 2]))}, 0.2 / 8**0.5),
    ],
)
@pytest.mark.parametrize("share", [0.95, 1.05])
def test_the_level_may_stray_from_the_element_pattern_as_far_as_the_certificate_allows(fields, limit, share):
    report = scanned(share * limit, **fields)
    assert report["pattern_used"] == pytest.approx(share, abs=0.02) and report["passed"] == (share < 1)


def test_the_element_pattern_takes_seven_directions_through_the_air():
    assert scanned(0.2, range(-60, 61, 20))["pattern_used"] > 1
    assert scanned(0.2, range(-60, 60, 20))["pattern_used"] is None
    assert scanned(0.2, conducted=True)["pattern_used"] is None
    assert scanned(0.2, sector_deg=(-20, 20))["pattern_used"] is None


@pytest.mark.parametrize("noise", [None, 0.01])
def test_powers_may_miss_by_the_bound_and_the_calibrations_own_noise(noise):
    states = States.uniform(6)
    rng = np.random.default_rng(0)
    codes = rng.integers(64, size=(400, 8))
    exact = np.abs(np.exp(2j * np.pi * codes / 64).sum(axis=1) * 2)
    measured = exact * (1 + 0.03 * rng.choice([-1, 1], 400))
    fit = Fit(amplitude_misfit_db=noise and -40.0, amplitude_freedom=noise and 30.0)
    found = calibration(mixing=np.full(8, 2 + 0j), fit=fit)
    row = verify(found, Measurements(sweeps=(Sweep("a", codes, 5 * measured**2),)), states)["measurements"][0]
    misfit = 0.03 * np.sqrt(np.mean(exact**2)) / measured.max()
    allowed = np.hypot(0.2 / measured.max(), (noise or 0) * stats.f.ppf(0.99, 400, 30) ** 0.5)
    power_misfit = 0.06 * np.sqrt(np.mean(exact**4)) / measured.max() ** 2
    assert row["bound_used"] == pytest.approx(misfit / allowed, rel=0.02)
    assert row["power_misfit_db"] == pytest.approx(10 * np.log10(power_misfit), abs=0.1)


@pytest.mark.parametrize(("ratio", "is_refused"), [(1.0001, False), (1.2, True)])
def test_measurements_at_another_frequency_are_refused(ratio, is_refused):
    later = Measurements((Snapshot("a", np.ones(8, dtype=complex), frequency_hz=ratio * 1e9),))
    try:
        assert verify(calibration(array=replace(ARRAY, frequency_hz=1e9)), later)["passed"] and not is_refused
    except InputError as error:
        assert is_refused and "calibration is for" in str(error)


@pytest.mark.parametrize(
    ("probability", "slope_limit", "change", "is_beyond"),
    [
        (0.9, None, 0 * ERROR, False),
        (0.9, None, 0.5 * ERROR, True),
        (0.9, None, np.r_[0.5, 0.5, np.zeros(6)], True),
        (None, None, 0.5 * ERROR, False),
        (0.9, None, 0.5j * ARRAY.positions[:, 0], True),
        (0.9, 1.0, 0.5j * ARRAY.positions[:, 0], False),
    ],
)
def test_errors_that_line_up_count_against_a_beam_with_a_probability(
    probability, slope_limit, change, is_beyond
):
    fit = Fit(scatter=Scatter(own=1e-5, own_freedom=500), scatter_radius=0.1)
    found = calibration(mixing=1 + ERROR / 9 + 0j, fit=fit, conducted=True)
    if slope_limit:
        found = replace(found, slope_limit=slope_limit, pointing_deg=9.0)
    array, uncertainty = found.apply(ARRAY, Uncertainty())
    beam = Beam(mainlobe_deg=(-25, 25), probability=probability)
    result = certify(array, beam, np.hanning(10)[1:-1] / found.gains, uncertainty)
    probe = Snapshot("probe", 3j * found.gains * np.exp(change))
    beyond_db = beyond_certificate_db(found, probe, result, array, uncertainty)
    assert (beyond_db > 0) == is_beyond
    truth = certify(replace(ARRAY, mixing=probe.values), beam, result.weights).certificate
    excess_db = truth.peak_sidelobe_db - result.certificate.peak_sidelobe_db
    assert not is_beyond or beyond_db == pytest.approx(excess_db, abs=0.05)


def test_one_silent_element_is_measured_and_any_that_comes_back_counts():
    assert used(calibration(), np.r_[0, np.ones(7)]) == pytest.approx(10, rel=0.1)
    assert used(calibration(dead={1: 0.02, 2: 0.02}), np.r_[0, 0.12, np.ones(6)]) == pytest.approx(2)


def test_a_slope_is_against_the_model_and_not_against_broadside():
    assert used(calibration(slope_limit=0.1), ARRAY.response(20), 20) == pytest.approx(0, abs=1e-9)


def test_coupling_is_checked_where_both_have_it():
    measured = np.where(ARRAY.neighbours, 0.03, np.nan)
    later = Measurements(off_by(0.05).snapshots, coupling=measured)
    assert verify(calibration(), later)["checked"] == 1
    assert verify(calibration(coupling=measured), later)["checked"] == 2


def noisy_scan(found, levels, noise=0.0):
    rng = np.random.default_rng(1)
    angles = np.linspace(-60, 60, len(levels))
    values = found.model().response(angles) * np.c_[levels] * np.exp(6j * rng.random((len(levels), 1)))
    values *= 1 + noise * rng.normal(size=values.shape)
    return angles, values


def pattern_used(found, angles, values):
    snapshots = (Snapshot("a", row, angle) for angle, row in zip(angles, values, strict=True))
    return verify(found, Measurements(tuple(snapshots)))["pattern_used"]


@pytest.mark.parametrize("share", [-1.2, 1.2])
def test_the_element_pattern_is_checked_through_unequal_gains_and_missing_values(share):
    array = line_array(8, pattern=ElementPattern.named("cosine"))
    found = calibration(array=array, mixing=np.arange(1, 9) * np.exp(1j * np.arange(8)))
    bump = np.exp(-(np.linspace(-6, 6, 121) ** 2))
    angles, values = noisy_scan(found, 1 + share * 0.1 / 8**0.5 * bump)
    values[:, 0] = np.nan
    values[::2, :3] = np.nan
    # The common scale takes up a fifth of it.
    assert pattern_used(found, angles, values) == pytest.approx(0.8 * abs(share), rel=0.1)
    at_edge = 1 + share * 0.1 / 8**0.5 * np.exp(-(np.linspace(-6, 0, 121) ** 2))
    assert pattern_used(found, *noisy_scan(found, at_edge)) == pytest.approx(abs(share), rel=0.2)


def test_a_level_that_jitters_is_allowed_three_times_its_median_miss():
    jitter = 0.01 * (-1) ** np.arange(61)
    angles, values = noisy_scan(calibration(), 1 + np.linspace(-0.1, 0.1, 61) + jitter)
    limit = 0.1 / 8**0.5 + 3 * 0.01
    assert pattern_used(calibration(), angles, values) == pytest.approx(0.1 / limit, rel=0.1)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_levels_that_were_normalised_or_that_jump_say_nothing_of_the_pattern(scale):
    found = calibration(array=line_array(8, pattern=ElementPattern.named("cosine")))
    angles, values = noisy_scan(found, np.full(31, scale), 0.01)
    assert pattern_used(found, angles, values) < 1
    assert pattern_used(found, angles, scale * values / np.abs(values[:, :1])) is None
    assert pattern_used(found, angles, values * np.c_[1 + 3 * (angles > 0)]) is None


def test_powers_are_predicted_without_a_failed_element():
    codes = np.random.default_rng(0).integers(64, size=(100, 8))
    powers = np.abs(np.exp(2j * np.pi * codes[:, 1:] / 64).sum(axis=1)) ** 2
    later = Measurements(sweeps=(Sweep("a", codes, powers),))
    assert (
        verify(calibration(dead={1: 0.0}), later, States.uniform(6))["measurements"][0]["bound_used"] < 1e-9
    )


def test_a_probed_change_is_the_rms_of_each_gains_own_and_keeps_the_coupling():
    mixing = np.eye(8) + 0.1j * np.eye(8, k=1)
    found = calibration(mixing=mixing)
    probed = Snapshot("a", 3j * found.model().response(20) * np.exp(0.1 * ERROR), 20)
    assert change_percent(found, probed) == pytest.approx(10 / 8**0.5)
    assert as_probed(found, probed, found.model()).mixing == pytest.approx(
        np.exp(0.1 * ERROR)[:, None] * mixing
    )


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_level_as_steady_as_faint_noise_allows_is_not_taken_for_one_that_was_divided_out(scale):
    angles, values = noisy_scan(calibration(), np.full(31, scale), 2e-4)
    assert pattern_used(calibration(), angles, values) is not None


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_noise_is_taken_for_a_change_once_in_ten_thousand_probes(share):
    size = 0.01 * np.sqrt(7 * 0.5 * stats.f.ppf(1 - 1e-4, 14, 2 * 3 * 14))
    assert is_more_than_noise(share * size * ERROR, 0.01, 4, 0.5) == (share > 1)
    assert is_more_than_noise(share * 1e-7 * ERROR, 0.0, 4, 0.5) == (share > 1)


def measured_beam(noise=0.0, drift=0.0):
    """Measured with element 4 a tenth stronger than modelled, and the gains already off their calibration."""
    weights = np.hanning(10)[1:-1] + 0j
    corrections = 0.1 * weights * (np.arange(8) == 3)
    bounds = departed(weights, corrections, drift=drift)
    field = SimpleNamespace(source_distance_m=None, channels=0.2 * ERROR, channel_noise=noise, readings=4)
    return field, certify(ARRAY, Beam(sidelobe_db=-10, mainlobe_deg=(-28, 28)), weights, bounds), bounds


def beyond_after(change, field, result, bounds, readings=2):
    seen = Snapshot("probe", 3j * np.exp(field.channels - change * ERROR))
    return beyond_measurement_db(calibration(), seen, readings, field, result, ARRAY, bounds)


@pytest.mark.parametrize("drift", [0.0, 0.01])
def test_a_probe_lays_the_change_since_a_measurement_on_it_in_place_of_the_room_for_drift(drift):
    field, result, bounds = measured_beam(drift=drift)
    applied = (result.weights + bounds.residual.departure.corrections) * np.exp(-0.1 * ERROR)
    true_db = certify(ARRAY, result.certificate.beam(), applied).certificate.peak_sidelobe_db
    excess_db = true_db - result.certificate.peak_sidelobe_db
    assert beyond_after(0.1, field, result, bounds) == pytest.approx(excess_db, abs=0.06) and excess_db > 1
    assert beyond_after(0.0, field, result, bounds) == 0


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_change_within_the_noise_of_both_readings_is_not_held_against_a_measured_beam(share):
    size = 0.01 * np.sqrt(7 * (1 / 2 + 1 / 8) * stats.f.ppf(1 - 1e-4, 14, 2 * 3 * 14))
    assert (beyond_after(share * size, *measured_beam(noise=0.01)) > 0) == (share > 1)


def test_sweeps_are_gated_for_a_gated_calibration_alone():
    array = line_array(8, frequency_hz=SPEED_OF_LIGHT)
    offsets = np.linspace(-0.06, 0.06, 41)
    sweeps = 1 + 0.5 * np.outer(np.exp(-2j * np.pi * 30 * offsets), ERROR)
    swept = Snapshot("a", sweeps[20], band=(SPEED_OF_LIGHT * (1 + offsets), sweeps))

    def passes(echo_path_m, *snapshots):
        return verify(calibration(array=array, echo_path_m=echo_path_m), Measurements(snapshots))["passed"]

    assert (
        passes(25.0, swept) and not passes(None, swept) and not passes(25.0, swept, replace(swept, band=None))
    )


@pytest.mark.parametrize(("distance_m", "has_changed"), [(10.0, False), (None, True)])
def test_a_probe_of_a_measured_beam_expects_the_source_where_the_measurement_had_it(distance_m, has_changed):
    array = line_array(8, frequency_hz=SPEED_OF_LIGHT)
    field, result, bounds = measured_beam(noise=0.001)
    field.source_distance_m = distance_m
    seen = Snapshot("probe", array.response(0, distance_wavelengths=10) * np.exp(field.channels))
    assert (
        beyond_measurement_db(calibration(array=array), seen, 2, field, result, array, bounds) > 0
    ) == has_changed
