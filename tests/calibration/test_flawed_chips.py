"""Certificates behind chips with flaws, judged on what their codes really do to a full-wave antenna."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from antennas import TARGETS, Case
from flaws import STATES, Flawed, random_flawed
from fullwave import needs_nec
from support import short_and_long

from beamctl.calibration import calibration_from_json, calibration_to_json, estimate
from beamctl.core import Beam, MeasurementError, Uncertainty, certify
from beamctl.sim import Errors

pytestmark = needs_nec
SIDE = Case("side by side", 8, 10, 70)
LEAKY = Flawed(SIDE, Errors(isolation_db=-31.5))
calibration = cache(Flawed.calibration)
NOTHING_STATED = Uncertainty(reflection_db=-200)


@pytest.mark.parametrize(
    ("flawed", "key"),
    [
        (Flawed(SIDE, Errors(state_gain_db=0.6, state_phase_deg=8)), "state_phase_deg"),
        (LEAKY, "isolation_db"),
    ],
)
def test_a_flaw_beats_a_certificate_only_if_it_is_not_stated_and_that_one_is_incomplete(flawed, key):
    # The search may land on codes whose errors happen to be small, so one board shows too little.
    excesses_db = []
    for board in (replace(flawed, case=replace(SIDE, seed=seed)) for seed in range(4)):
        blind, told = (board.result(calibration(board), stated) for stated in (NOTHING_STATED, None))
        excesses_db.append(board.true_db(blind) - blind.certificate.peak_sidelobe_db)
        assert not blind.certificate.complete and key in blind.certificate.to_complete
        assert told.certificate.complete and board.true_db(told) <= told.certificate.peak_sidelobe_db < -8
        assert next(iter(told.gap_db)) == ("isolation" if flawed is LEAKY else "states")
        assert "polarisation and the drive level" in str(told.certificate.assumes)
    assert max(excesses_db) > 2


def test_pairs_need_no_isolation_and_lose_nothing_to_it():
    paired = replace(LEAKY, way="pairs")
    result = paired.result(calibration(paired), replace(paired.stated(), isolation_db=None))
    assert result.certificate.complete and paired.true_db(result) <= result.certificate.peak_sidelobe_db < -36


def test_leakage_is_bounded_for_the_weights_that_are_proven_and_survives_the_file():
    found = calibration_from_json(calibration_to_json(calibration(LEAKY)), "file")
    array, stated = found.apply(SIDE.antenna.array, LEAKY.stated())
    result = LEAKY.result(found)
    again = certify(array, result.certificate.beam(), result.codes, stated, STATES).certificate
    assert again.peak_sidelobe_db == pytest.approx(result.certificate.peak_sidelobe_db, abs=0.02)
    # Equal weights gather all of what every reading shares.
    equal = certify(array, Beam(mainlobe_deg=(-30, 30)), np.ones(8), stated)
    assert equal.gap_db.get("isolation", 99) > result.gap_db["isolation"]


def test_a_stated_state_error_gives_way_to_states_that_are_measured():
    flawed = Flawed(replace(SIDE, noise=0.0005), Errors(state_gain_db=0.3, state_phase_deg=4), "analyser")
    for stated in (NOTHING_STATED, None):
        result = flawed.result(calibration(flawed), stated)
        assert result.certificate.complete and "state errors" not in str(result.certificate.covers)
        assert flawed.true_db(result) <= result.certificate.peak_sidelobe_db


@pytest.mark.parametrize("drift_percent", [0, 1])
@pytest.mark.parametrize("count", short_and_long(1, 3))
def test_a_probability_wins_four_decibels_on_a_scan(count, drift_percent):
    lines = ["16 side by side", "8 before a finite reflector", "16 end to end, steered to 45°"]
    for case, _ in map(TARGETS.get, lines[:count]):
        data = case.measure(*case.directions())
        found = estimate(case.antenna.array, data, source_distance_m=1e6, drift_percent=drift_percent)
        worst, probable = (case.result(found, probability=share) for share in (None, 0.99))
        assert case.true_db(probable) <= probable.certificate.peak_sidelobe_db
        assert probable.certificate.peak_sidelobe_db <= worst.certificate.peak_sidelobe_db - 4
        assert probable.certificate.probability == 0.99
        assert next(iter(worst.gap_db)) == ("drift" if drift_percent else "calibration")


@pytest.mark.parametrize("half", [0, 1])
@pytest.mark.parametrize("count", short_and_long(1, 290))
def test_no_more_than_one_complete_certificate_in_a_hundred_is_beaten(count, half):
    """The constants were chosen on seeds under 1,000."""
    gaps = []
    for flawed in (random_flawed(1000 + 2 * seed + half) for seed in range(count)):
        try:
            result = flawed.result(flawed.calibration())
        except MeasurementError:
            continue
        if result.certificate.met and result.certificate.complete:
            gaps.append(result.certificate.peak_sidelobe_db - flawed.true_db(result))
    print(f"{len(gaps)} certificates; the truth is {np.percentile(gaps, [0, 1, 50])} dB under")
    assert len(gaps) >= min(250, count) and np.mean(np.less(gaps, 0)) <= 0.01 and min(gaps) > -1
