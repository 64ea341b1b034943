"""What a scan may claim of the element pattern, and what later gains may keep of it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import noise

from beamctl.calibration import (
    Calibration,
    Measurements,
    Snapshot,
    calibration_from_json,
    calibration_to_json,
    estimate,
)
from beamctl.calibration._estimators import tabulate
from beamctl.calibration._estimators.angles import _tabulated, estimate_angles
from beamctl.calibration._estimators.coverage import sector_of
from beamctl.calibration._estimators.left_out import Bound
from beamctl.core import InputError, Uncertainty, line_array, no_progress

RNG = np.random.default_rng
ARRAY = replace(line_array(8), frequency_hz=2e9)
GAINS = 10 ** RNG(0).uniform(-0.05, 0.05, 8) * np.exp(2j * np.pi * RNG(1).random(8))
ANGLES = np.arange(-70, 71, 5.0)


def falling(angles):
    return np.cos(np.radians(angles)) ** 0.5


def rows(angles=ANGLES, pattern=falling, elevation=0.0, seed=2):
    clean = ARRAY.response(angles, elevation) * pattern(angles)[:, None]
    return (clean + noise(RNG(seed), 0.002, *clean.shape)) * GAINS


def data(values, angles=ANGLES, elevation=0.0, frequency_hz=None):
    pairs = enumerate(zip(values, angles, strict=True))
    return Measurements(
        tuple(Snapshot(f"run {n}", row, angle, elevation, frequency_hz) for n, (row, angle) in pairs)
    )


def gains_at(frequency_hz=None):
    return data(rows(np.zeros(30)), np.zeros(30), frequency_hz=frequency_hz)


@pytest.fixture(scope="module")
def scan():
    return estimate(ARRAY, data(rows()), confidence=0.9)


def test_cuts_above_and_below_do_not_measure_the_one_between():
    found = estimate(ARRAY, data(rows(elevation=30), elevation=30) + data(rows(elevation=-30), elevation=-30))
    assert not found.pattern_measured and "elevation 0" in str(found.notes)


@pytest.mark.parametrize("phase", np.arange(6.0))
def test_the_bound_covers_a_ripple_in_a_gap_between_angles(phase):
    def rippled(angles):
        return 1 + 0.12 * np.sin(np.radians(angles) * 11 + phase)

    angles, gap = np.delete(np.arange(-70, 71, 2.0), np.s_[45:59]), np.arange(20, 48, 1.0)
    found = estimate(ARRAY, data(rows(angles, rippled), angles))
    model = np.abs(found.model().response(np.append(0, gap)) / found.gains).mean(axis=1)
    ratios = rippled(gap) / rippled(0) / (model[1:] / model[0])
    slack = np.interp(gap, *found.profile) * found.radius * model.max() / model[1:] / 8**0.5
    assert found.pattern_measured and (np.abs(np.log(ratios)) <= np.log(found.level) + slack).all()


def in_decibels(values):
    return 10 ** ((20 * np.log10(np.abs(values))).round(2) / 20) * np.exp(1j * np.angle(values))


@pytest.mark.parametrize(
    "written",
    [
        lambda values: values.round(3),
        in_decibels,
        lambda values: np.where(RNG(0).random(values.shape) < 0.08, np.nan, values),
    ],
    ids=["3 decimals", "0.01 dB", "gaps"],
)
@pytest.mark.parametrize("divisor", [np.linalg.norm, np.mean, np.median, np.max])
def test_rows_that_were_divided_by_their_level_confirm_no_pattern(divisor, written):
    values = rows()
    found = estimate(ARRAY, data(written(values / divisor(np.abs(values), axis=1)[:, None])))
    assert not found.pattern_measured and "divided" in str(found.notes)
    assert estimate(ARRAY, data(written(rows(pattern=np.ones_like)))).pattern_measured


@pytest.mark.parametrize(("which", "factor"), [(np.s_[9], 3), (np.s_[9], 0.1), (np.s_[9:], 2)])
def test_a_jump_of_the_source_is_named_and_leaves_the_rest_of_the_scan_useful(which, factor):
    values = rows(pattern=np.ones_like)
    values[which] *= factor
    found = estimate(ARRAY, data(values))
    assert not found.pattern_measured and found.radius < 0.02 and found.level < 1.1
    assert "run 9 at -25°" in str(found.notes) or "run 8 at -30°" in str(found.notes)


@pytest.mark.parametrize("unit", [1e160, 1e-170])
def test_the_unit_of_the_values_does_not_matter(scan, unit):
    assert estimate(ARRAY, data(rows() * unit), confidence=0.9).radius == pytest.approx(scan.radius, rel=0.01)


def test_one_live_element_is_no_scan():
    with pytest.raises(InputError, match="only one element is alive"):
        estimate(line_array(2), data(rows()[:, :2] * [1, 1e-4]))


def test_a_scan_does_not_follow_a_source_that_creeps_away_in_small_steps(scan):
    nearby = calibration_from_json(calibration_to_json(estimate(ARRAY, gains_at(2.008e9), previous=scan)), "")
    with pytest.raises(InputError, match=r"but the scan at 2e\+09 Hz"):
        estimate(ARRAY, gains_at(2.016e9), previous=nearby)


def test_new_gains_claim_no_more_confidence_than_their_scan(scan):
    drifted = (replace(run, values=run.values * np.linspace(1, 1.3, 8)) for run in gains_at().snapshots[:2])
    few = estimate(ARRAY, Measurements(tuple(drifted)), previous=scan)
    assert few.confidence < 0.9 == estimate(ARRAY, gains_at(), previous=few).confidence


@pytest.mark.parametrize(("share", "agree"), [(0.6, True), (0.95, True), (1.3, False)])
def test_new_gains_confirm_a_scans_only_within_what_a_probe_would_pass(scan, share, agree):
    change = (
        1
        + share
        * scan.radius
        * np.interp(0, *scan.profile)
        * np.array([1, -1, -1, 1j, 1, -1j, 1j, -1j])
        / 8**0.5
    )
    runs = Measurements((Snapshot("a", scan.model().response(0) * change),))
    found = estimate(ARRAY, runs, previous=scan)
    assert (found.channel_deviation > 0) == (share > 0.6) and (
        "have not moved" in str(found.assumes)
    ) == agree
    assert (
        found.confirms_scan
        == agree
        == (found.radius == scan.radius)
        == np.array_equal(found.mixing, scan.mixing)
    )
    assert (
        calibration_from_json(calibration_to_json(found), "file").confirms_scan == agree and not found.is_scan
    )


def test_positions_that_are_edited_after_a_scan_do_not_move_its_model(scan):
    edited = replace(ARRAY, positions=ARRAY.positions * 1.0015)
    assert np.array_equal(scan.apply(edited, Uncertainty())[0].response(50), scan.model().response(50))


@pytest.mark.parametrize(
    "change", [{"pattern": None}, {"profile": None}, {"sector_deg": None}, {"conducted": True}]
)
def test_a_scan_with_a_part_missing_does_not_load(scan, change):
    with pytest.raises(InputError, match="damaged"):
        calibration_from_json(json.dumps(json.loads(calibration_to_json(scan)) | change), "file")


def test_a_small_fade_of_the_source_widens_the_level_factor():
    base = Calibration(array=ARRAY, method="parts")
    steady, faded = (estimate_angles(base, data(rows()).snapshots, no_progress, share) for share in (0, 0.03))
    assert faded.pattern_measured and faded.level >= 1.06 * steady.level


def test_what_a_coarse_table_misses_of_a_learnt_pattern_is_in_the_bound(monkeypatch):
    def rippled(angles):
        return 1 + 0.2j * np.sin(np.radians(24 * angles[:, :1]))

    monkeypatch.setattr(tabulate, "_FINEST_STEP_DEG", 5.0)
    sector = sector_of(ARRAY, np.column_stack([ANGLES, 0 * ANGLES]))
    tight = Bound(np.full(len(sector.knots), 1e-6), 1.0, np.full(len(sector.knots), 1e-7))
    found = _tabulated(Calibration(array=ARRAY, method="angles"), sector, tight, rippled, "shared")
    between = ANGLES[:-1] + 2.5
    misses = found.model().response(between) - ARRAY.response(between) * rippled(between[:, None])
    assert 0.01 < np.linalg.norm(misses, axis=1).max() <= found.radius * found.pattern.limits[0]
