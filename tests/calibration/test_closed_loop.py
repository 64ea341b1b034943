"""Refinement and measured certificates, on full-wave antennas behind flawed chips."""

from dataclasses import replace
from itertools import count, islice

import numpy as np
import pytest
from antennas import Case
from fullwave import needs_nec
from loops import TestRange, calibrated_ranges, harsh_measurements
from scipy.stats import binom
from support import db, short_and_long

from beamctl.calibration import MeasuredField, Range, measured_uncertainty
from beamctl.core import Beam, Cover, InputError, Region, Uncertainty, certify

pytestmark = needs_nec
LOBE_DEG = float(np.degrees(np.arcsin(0.28)))
DEEP = Beam(sidelobe_db=-55, mainlobe_deg=(-LOBE_DEG, LOBE_DEG))
WAYS = [
    ("analyser", 7, -43, 2.0),
    ("receiver", 7, -43, 2.0),
    ("meter", 7, -42, 3.5),
    ("analyser", 6, -40, 2.0),
]


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("way", "bits", "level_db", "gap_db"), WAYS)
def test_three_rounds_reach_the_median_level_and_certify_it_closely(way, bits, level_db, gap_db):
    levels = []
    for seed in range(100, 112):
        found = TestRange(Case("side by side", 16, seed=seed), way, bits)
        first, last = found.refined(DEEP)
        levels.append(
            [
                found.true_db(first.result),
                found.true_db(last.result),
                last.result.certificate.peak_sidelobe_db,
            ]
        )
    before, after, certified = np.transpose(levels)
    print(way, bits, np.median([before, after, certified - after], axis=1).round(1), after.max().round(1))
    assert np.median(after) <= level_db and (after < before).all()
    assert (certified - after).min() > 0 and np.median(certified - after) <= gap_db


@pytest.mark.parametrize(("way", "gap_db"), [("receiver", 2.0), ("meter", 3.5)])
def test_one_round_wins_much_and_its_certificate_lies_just_over_the_truth(way, gap_db):
    found = TestRange(Case("side by side", 8, step_deg=10), way)
    first, last = found.refined(Beam(sidelobe_db=-50, mainlobe_deg=(-32, 32)), rounds=1)
    assert found.true_db(last.result) < found.true_db(first.result) - 4
    assert last.result.certificate.measured and last.result.certificate.complete
    assert 0 < last.result.certificate.peak_sidelobe_db - found.true_db(last.result) < gap_db


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("way", ["receiver", "meter"])
def test_a_plane_of_8_by_8_wins_4_db(way):
    found = TestRange(Case("plane", 8, 10, 60, (0, 0), seed=100), way, is_scanned=way == "receiver")
    first, last = found.refined(
        Beam(steer_deg=(0, 0), sidelobe_db=-50, mainlobe_deg=(-30, 30), sector_deg=(-60, 60))
    )
    print(
        way, found.true_db(first.result), found.true_db(last.result), last.result.certificate.peak_sidelobe_db
    )
    assert found.true_db(last.result) < min(
        found.true_db(first.result) - 4, last.result.certificate.peak_sidelobe_db
    )


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("ranges", short_and_long(1, 100))
def test_under_angle_errors_drift_and_echoes_it_is_beaten_no_more_often_than_it_says(ranges):
    each = 20 if ranges > 1 else 6
    found = islice(calibrated_ranges(count(1000)), ranges)
    pairs = [pair for one in found for pair in harsh_measurements(one, each)]
    certified, true = np.transpose(pairs)
    print(len(pairs), (true > certified).sum(), np.percentile(certified - true, [0, 1, 50]).round(2))
    assert (true > certified).sum() <= binom.ppf(0.5, len(pairs), 0.01)


@pytest.mark.soak
def test_a_shaped_beam_keeps_its_ripple_and_a_notch_is_deepened():
    found = TestRange(Case("side by side", 12, step_deg=10), "receiver")
    cover = Beam(sidelobe_db=-32, cover=(Cover(-12, 12, ripple_db=1.5),))
    first, last = found.refined(cover, rounds=2)
    certificate = last.result.certificate
    inside = np.abs(found.case.truth(np.linspace(-12, 12, 97)) @ found.applied(last.result))
    assert certificate.margin_db > first.result.certificate.margin_db + 1
    assert db(inside.max() / inside.min()) <= certificate.ripple_db[0] < 1.8

    first, last = found.refined(Beam(sidelobe_db=-25, regions=(Region(35, 41, -50),)), rounds=2)
    notch = [
        np.abs(found.case.truth(np.append(np.linspace(35, 41, 25), 0)) @ found.applied(each.result))
        for each in (first, last)
    ]
    before_db, after_db = (db(each[:-1].max() / each[-1]) for each in notch)
    assert last.result.certificate.met and after_db < -50 < before_db


@pytest.fixture(scope="module")
def measured():
    found = TestRange(Case("side by side", 8, step_deg=10), "receiver")
    start = found.tapered(-35)
    return found, start.certificate.beam(), found.refiner(start.certificate.beam()).measured(start.setting)


def level_db(measured, field=None, stated=None, beam=None, **changes):
    found, own_beam, seen = measured
    calibration = replace(found.calibration, **changes)
    bounds = measured_uncertainty(
        field or seen.field, calibration, stated or Uncertainty(reflection_db=-200), beam or own_beam
    )
    return certify(calibration.model(), beam or own_beam, seen.result.codes, bounds, found.states).certificate


def test_each_kind_of_error_is_charged_for(measured):
    _, beam, seen = measured
    field = seen.field
    plain = level_db(measured).peak_sidelobe_db

    def magnitude(level):
        return 10 ** (level / 20)

    echoing = level_db(measured, stated=Uncertainty(reflection_db=-40)).peak_sidelobe_db
    assert magnitude(echoing) - magnitude(plain) == pytest.approx(0.01, rel=0.1)
    # Three deviations of 1 % on eight tapered elements.
    assert 0.008 < magnitude(level_db(measured, drift=0.01).peak_sidelobe_db) - magnitude(plain) < 0.013
    assert level_db(measured, replace(field, channel_drift=0.01)).peak_sidelobe_db > plain + 1.5
    assert level_db(measured, replace(field, level_drift=0.1)).peak_sidelobe_db == pytest.approx(
        plain + db(1.1), abs=0.03
    )
    assert level_db(measured, replace(field, angle_error_deg=3)).peak_sidelobe_db > plain + 1
    assert level_db(measured, replace(field, deviations=30 * field.deviations)).peak_sidelobe_db > plain + 1
    assert level_db(measured, beam=replace(beam, probability=0.999999)).peak_sidelobe_db > plain


def test_what_is_not_stated_leaves_it_incomplete(measured):
    unstated = level_db(measured, stated=Uncertainty())
    assert not unstated.complete and "reflection_db" in unstated.to_complete
    far = level_db(measured, replace(measured[2].field, source_distance_m=None))
    assert not far.complete and "source_distance_m" in far.to_complete and "refine again" in far.to_complete


def test_it_certifies_no_other_codes_and_no_band(measured):
    found, beam, seen = measured
    model, codes = found.calibration.model(), seen.result.codes
    other = replace(codes, phase=((codes.phase[0] + 1) % 128, *codes.phase[1:]))
    with pytest.raises(InputError, match="other codes"):
        certify(model, beam, other, seen.uncertainty, found.states)
    with pytest.raises(InputError, match="one frequency"):
        certify(model, replace(beam, band_hz=(2.99e8, 3e8)), codes, seen.uncertainty, found.states)


@pytest.mark.parametrize(("step_deg", "is_enough"), [(10, True), (16, False)])
def test_angles_must_be_close_enough_for_the_aperture(measured, step_deg, is_enough):
    found, _, seen = measured
    where = Range(angles_deg=list(np.arange(-80, 81, step_deg)))
    if is_enough:
        assert len(where.directions(found.bench, found.calibration, seen.result.certificate)) == 17
    else:
        with pytest.raises(InputError, match="gaps"):
            where.directions(found.bench, found.calibration, seen.result.certificate)


def test_its_points_are_stored_whole_and_damaged_ones_are_refused(measured):
    plain = measured[2].field.to_dict()
    assert level_db(measured, MeasuredField.from_dict(plain)) == level_db(measured)
    for damage in (
        {"values": plain["values"][1:]},
        {"noise": float("nan")},
        {"readings": 0},
        {"channels": []},
    ):
        with pytest.raises(InputError):
            MeasuredField.from_dict(plain | damage)


@pytest.mark.parametrize(("read_deg", "allowed_deg"), [(0.0, 0.05), (0.06, 0.06)])
def test_no_turntable_is_trusted_to_better_than_a_twentieth_of_a_degree(measured, read_deg, allowed_deg):
    found, beam, seen = measured
    field = replace(seen.field, angle_error_deg=read_deg)
    assert (
        measured_uncertainty(field, found.calibration, Uncertainty(), beam).residual.shift_deg == allowed_deg
    )
