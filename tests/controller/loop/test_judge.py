"""The rules of trust, each on both sides of its limit. They need no daemon."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration import Calibration
from beamctl.calibration._record.record import timestamp
from beamctl.controller._loop import findings
from beamctl.controller._loop.hardware import same_setting
from beamctl.controller._loop.judge import Situation, band_objection, objection, pattern_objection
from beamctl.controller._loop.ledger import Confirmation, Doubt, Ledger, Part
from beamctl.core import Codes, line_array

HERE = ""
THERE = "2.2e+09"
UNCALIBRATED = "2.4e+09"
HELD = Ledger({frequency: Confirmation(0.0, signal_path={}) for frequency in (HERE, THERE, UNCALIBRATED)})
LATER = Confirmation(20.0, signal_path={})
DRIFTED = Doubt(Part.CHANNELS, "drifted", 10.0, HERE, refutes=True)
UNCHECKED = Doubt(Part.CHANNELS, "no source", 10.0, HERE)
BENT = Doubt(Part.ANTENNA, "beyond", 10.0, HERE, refutes=True)


def judged(ledger, frequency=HERE, **changes):
    is_calibrated = frequency != UNCALIBRATED
    now = Situation(
        now=30.0, frequency=frequency, max_age_s=100.0, is_calibrated=is_calibrated, has_gains=is_calibrated
    )
    return objection(ledger, replace(now, **changes))


def probed(ledger, frequency=HERE, bound_used=0.5):
    return findings.after_probe(ledger, frequency, LATER, bound_used)


def calibrated(ledger, *parts, held=LATER):
    return findings.after_calibration(ledger, HERE, held, {Part.CHANNELS, *parts})


def file_of(time, *errors, method="gains", **keys):
    gains = np.ones(8, dtype=complex) + np.pad(errors, (0, 8 - len(errors)))
    keys = {"mixing": gains, "radius": 0.1} | keys
    return Calibration(array=line_array(8), method=method, created=timestamp(time), **keys)


def loaded(ledger, time, **keys):
    return findings.after_file(ledger.on_path({}), HERE, file_of(time, **keys))


def stale_at(ledger):
    return {frequency for frequency in (HERE, THERE, UNCALIBRATED) if judged(ledger, frequency)}


def test_a_calibration_holds_for_its_age_and_no_longer():
    assert judged(HELD, now=100.0) is None and "unchecked" in judged(HELD, now=100.1)
    assert judged(HELD, UNCALIBRATED, now=1e9) is None


@pytest.mark.parametrize("doubt", [DRIFTED, UNCHECKED])
def test_a_doubt_stands_at_every_frequency(doubt):
    assert stale_at(HELD) == set() and stale_at(HELD.with_doubt(doubt)) == {HERE, THERE, UNCALIBRATED}


def test_a_probe_lifts_a_doubt_at_its_own_frequency_but_no_refutation_that_was_found_there():
    assert stale_at(probed(HELD.with_doubt(UNCHECKED))) == {THERE}
    refuted = HELD.with_doubt(DRIFTED)
    assert probed(refuted) == refuted
    assert stale_at(probed(refuted, THERE)) == {HERE, UNCALIBRATED}
    assert stale_at(calibrated(refuted)) == {THERE, UNCALIBRATED}


def test_a_live_calibration_is_later_than_any_doubt_whatever_the_clock_says():
    ledger = calibrated(HELD.with_doubt(DRIFTED), held=Confirmation(5.0, signal_path={}))
    assert stale_at(ledger) == {THERE, UNCALIBRATED}


@pytest.mark.parametrize(
    ("made_at", "keys", "is_lifted"),
    [(10.0, {}, True), (9.9, {}, False), (10.1, {"mixing": None}, False)],
)
def test_only_a_later_file_of_the_same_part_lifts_a_doubt(made_at, keys, is_lifted):
    ledger = loaded(HELD.with_doubt(DRIFTED), made_at, **keys)
    assert (judged(ledger) is None) == is_lifted


def test_an_earlier_file_brings_back_a_doubt_that_a_calibration_had_lifted():
    ledger = calibrated(HELD.with_doubt(DRIFTED).with_doubt(BENT), Part.ANTENNA)
    assert judged(ledger) is pattern_objection(ledger, HERE, None) is None
    ledger = loaded(ledger, 5.0, method="angles")
    assert judged(ledger) and pattern_objection(ledger, HERE, None)


def test_gains_do_not_lift_a_doubt_about_the_antenna_and_a_scan_does_at_its_own_frequency():
    ledger = HELD.with_doubt(BENT)
    assert pattern_objection(calibrated(ledger), HERE, "a")
    scanned = calibrated(ledger, Part.ANTENNA)
    assert pattern_objection(scanned, HERE, "a") is None and pattern_objection(scanned, THERE, "a")


def test_a_pattern_that_passes_speaks_for_its_own_beam_until_the_next_fails():
    ledger = HELD.with_doubt(BENT).sparing(Part.ANTENNA, "a")
    assert pattern_objection(ledger, HERE, "a") is None
    assert pattern_objection(ledger, HERE, "b") and pattern_objection(ledger, HERE, None)
    assert pattern_objection(ledger.with_doubt(BENT), HERE, "a")


def test_the_ledger_keeps_no_doubt_that_another_implies_and_every_other():
    ledger = HELD
    for doubt in (UNCHECKED, DRIFTED, BENT, UNCHECKED) * 50:
        ledger = ledger.with_doubt(doubt)
    assert set(ledger.doubts) == {UNCHECKED, DRIFTED, BENT} and len(ledger.doubts) == 3
    assert judged(ledger) == "drifted; calibrate"


@pytest.mark.parametrize(("key", "cure"), [("uri", "probe, or calibrate"), ("phase_bits", "; calibrate")])
def test_another_signal_path_names_its_key_and_its_cure(key, cure):
    assert f"another {key}" in (reason := judged(HELD, signal_path={key: 1})) and cure in reason


@pytest.mark.parametrize(
    ("tuned_hz", "is_outside"), [(2.389e9, False), (2.411e9, False), (2.42e9, True), (2.38e9, True)]
)
def test_a_band_holds_only_where_the_array_is_tuned_within_it(tuned_hz, is_outside):
    assert (band_objection((2.39e9, 2.41e9), tuned_hz) is not None) == is_outside


@pytest.mark.parametrize(("bound_used", "is_stale"), [(1.0, False), (1.001, True), (np.nan, True)])
def test_a_probe_passes_up_to_its_bound(bound_used, is_stale):
    ledger = probed(HELD, bound_used=bound_used)
    assert stale_at(probed(ledger)) == ({HERE, THERE, UNCALIBRATED} if is_stale else set())
    assert (ledger.confirmations[HERE] == LATER) == (ledger.latest == 20) == (not is_stale)


def test_a_probe_that_fails_again_tells_its_figure_but_hides_no_other_cause():
    assert "3.0 times" in judged(probed(probed(HELD, bound_used=2), bound_used=3))
    again = probed(probed(HELD.with_doubt(DRIFTED), THERE), bound_used=3)
    assert judged(again) == "drifted; calibrate" and THERE in stale_at(again)
    assert "2.0 times" in judged(probed(HELD.with_doubt(UNCHECKED), bound_used=2))


@pytest.mark.parametrize(("key", "is_lifted"), [("uri", True), ("phase_bits", False)])
def test_a_probe_speaks_for_another_address_and_for_no_other_change(key, is_lifted):
    ledger = findings.after_probe(HELD, HERE, replace(LATER, signal_path={key: 1}), 0.5)
    assert (judged(ledger, signal_path={key: 1}) is None) == is_lifted


@pytest.mark.parametrize(("seen_c", "is_stale"), [(35, False), (25, False), (35.1, True), (24.9, True)])
def test_a_change_of_temperature_counts_either_way(seen_c, is_stale):
    warm = findings.after_temperature(HELD, HERE, 1.0, 30.0, 5.0)
    assert (judged(findings.after_temperature(warm, HERE, 2.0, seen_c, 5.0)) is not None) == is_stale


def test_a_temperature_tells_its_latest_figure_but_hides_no_other_cause():
    def seen(ledger, *temperatures_c):
        for temperature_c in temperatures_c:
            ledger = findings.after_temperature(ledger, HERE, 1.0, temperature_c, 5.0)
        return ledger

    assert "+9.0" in judged(seen(HELD, 30, 36, 39))
    assert judged(seen(seen(HELD, 30).with_doubt(UNCHECKED), 39)) == "no source; probe, or calibrate"
    assert seen(HELD.with_doubt(UNCHECKED), 30).confirmations[HERE].temperature_c is None


def test_a_moved_source_stands_everywhere_until_a_probe_or_a_calibration_has_placed_it():
    moved = findings.after_refutation(HELD, HERE, 10.0, "moved", {Part.SOURCE})
    assert stale_at(moved) == stale_at(loaded(moved, 20.0)) == {HERE, THERE, UNCALIBRATED}
    assert stale_at(probed(moved, THERE)) == stale_at(calibrated(moved)) == set()


def test_refuted_states_outlast_gains_scans_and_files():
    ledger = findings.after_refutation(HELD, HERE, 10.0, "beyond", {Part.STATES})
    assert "in full" in pattern_objection(calibrated(ledger, Part.ANTENNA), HERE, "a")
    assert pattern_objection(measured := calibrated(ledger, Part.STATES), HERE, "a") is None
    assert pattern_objection(loaded(measured, 30.0, method="angles"), HERE, "a")


@pytest.mark.parametrize(("method", "is_lifted"), [("angles", True), ("gains", False)])
def test_only_a_file_of_a_scan_lifts_a_doubt_about_the_antenna(method, is_lifted):
    ledger = loaded(HELD.with_doubt(BENT), 20.0, method=method)
    assert (pattern_objection(ledger, HERE, None) is None) == is_lifted


@pytest.mark.parametrize(
    ("time", "own_path", "is_stale"),
    [(10.0, None, True), (10.1, None, False), (10.1, {}, True), (9.0, {"phase_sign": -1}, False)],
)
def test_a_file_has_the_signal_path_of_its_time_unless_it_knows_its_own(time, own_path, is_stale):
    ledger = replace(HELD, latest=10.0).on_path(today := {"phase_sign": -1}).on_path(today)
    ledger = findings.after_file(ledger, HERE, file_of(time, signal_path=own_path))
    assert (judged(ledger, signal_path=today) is not None) == is_stale


def test_the_ledger_keeps_twenty_signal_paths_and_believes_no_file_from_before_them():
    ledger = Ledger()
    for number in range(21):
        ledger = replace(ledger.on_path({"n": number}), latest=number)
    assert [ledger.path_at(time) for time in (-5, 1, 19.5)] == [{"n": 0}, {"n": 1}, {"n": 20}]
    ledger = ledger.on_path({})
    assert len(ledger.former_paths) == 20
    assert [ledger.path_at(time).get("n") for time in (0, 1, 2, 20)] == [None, None, 2, 20]


@pytest.mark.parametrize(("error", "is_news"), [(0.2, False), (0.23, True)])
def test_a_calibration_that_lies_beyond_both_bounds_speaks_against_the_other_frequencies(error, is_news):
    doubts = findings.doubts_from(HELD, HERE, 30.0, file_of(20, error), file_of(0), False)
    assert stale_at(replace(HELD, doubts=tuple(doubts))) == ({THERE, UNCALIBRATED} if is_news else set())


@pytest.mark.parametrize(("time", "stale"), [(4, {HERE}), (5, {THERE, UNCALIBRATED})])
def test_of_two_calibrations_that_disagree_the_older_is_doubted(time, stale):
    doubts = findings.doubts_from(HELD, HERE, 30.0, file_of(time, 1), file_of(5), True)
    assert stale_at(replace(HELD, doubts=tuple(doubts))) == stale


@pytest.mark.parametrize(
    ("time", "is_file", "is_stale"), [(20, True, False), (21, True, True), (20, False, True)]
)
def test_a_file_says_nothing_against_a_frequency_that_has_held_since(time, is_file, is_stale):
    held = probed(HELD, THERE)
    doubts = findings.doubts_from(held, HERE, 30.0, file_of(time, dead={3: 0.1}), None, is_file)
    assert (THERE in stale_at(replace(held, doubts=tuple(doubts)))) == is_stale


@pytest.mark.parametrize(
    ("doubt", "is_news"),
    [
        (replace(DRIFTED, frequency=THERE), False),
        (replace(UNCHECKED, frequency=THERE), True),
        (DRIFTED, True),
    ],
)
def test_a_change_that_another_frequency_has_found_is_no_news_there(doubt, is_news):
    ledger = HELD.with_doubt(doubt)
    assert bool(findings.doubts_from(ledger, HERE, 30.0, file_of(20, 1), file_of(0), False)) == is_news


@pytest.mark.parametrize(
    ("read", "is_same"),
    [
        (Codes((1, 9), (3, 9), (2,)), True),
        (Codes((1, 2), (3, 4)), False),
        (Codes((1, 2), (3, 4), (1, 2)), False),
        (Codes((0, 2), (3, 4), (2,)), False),
        (Codes((1, 2), (0, 4), (2,)), False),
        (None, False),
    ],
)
def test_a_read_back_has_the_same_elements_off_and_the_same_codes_on_the_others(read, is_same):
    assert same_setting(read, Codes((1, 2), (3, 4), (2,))) == is_same


def test_a_frequency_is_told_its_own_doubt_first():
    ledger = HELD.with_doubt(replace(DRIFTED, frequency=THERE)).with_doubt(UNCHECKED)
    assert (
        judged(ledger) == "no source; probe, or calibrate" and judged(ledger, THERE) == "drifted; calibrate"
    )


def test_a_folder_that_kept_no_signal_path_last_ran_on_that_of_its_latest_confirmation():
    held = {HERE: Confirmation(0.0, signal_path={"a": 1}), THERE: Confirmation(9.0, signal_path={"a": 2})}
    assert Ledger(held, latest=10.0).on_path({"a": 3}).path_at(5.0) == {"a": 2}


def test_doubts_are_withdrawn_and_compared_part_by_part():
    both = HELD.with_doubt(DRIFTED).with_doubt(BENT)
    bent = HELD.with_doubt(BENT)
    assert HELD.withdrawn(Part.ANTENNA, both) == bent
    assert both.is_as_doubtful(both) and both.is_as_doubtful(bent) and not bent.is_as_doubtful(both)


@pytest.mark.parametrize("can_measure", [True, False])
def test_a_probe_is_advised_only_where_one_can_be_made(can_measure):
    assert ("probe" in judged(HELD.with_doubt(DRIFTED), THERE, can_measure=can_measure)) == can_measure


def test_age_counts_from_the_last_probe():
    assert judged(probed(HELD), now=120.0) is None and judged(probed(HELD), now=120.1)


def test_a_band_needs_both_a_band_and_a_frequency_to_object():
    assert band_objection(None, 1e9) is None and band_objection((2e9, 3e9), None) is None


@pytest.mark.parametrize(
    ("time", "ledger", "is_refuted"),
    [(5.0, HELD, True), (20.0, HELD, True), (20.0, HELD.with_doubt(replace(BENT, frequency=THERE)), False)],
)
def test_scans_that_disagree_refute_the_antenna_unless_that_is_known(time, ledger, is_refuted):
    scan = {"method": "angles", "sector_deg": (-30, 30)}
    bent = file_of(time, offsets_wavelengths=np.outer((-1) ** np.arange(8), [0.2, 0, 0]), **scan)
    doubts = findings.doubts_from(ledger, HERE, 30.0, bent, file_of(10.0, **scan), True)
    assert [doubt.refutes for doubt in doubts if doubt.part == Part.ANTENNA] == [True] * is_refuted


def test_a_measured_beam_outweighs_only_the_doubts_that_it_names():
    ledger = HELD.with_doubt(BENT)
    assert pattern_objection(ledger, HERE, "a", [10.0]) is None
    assert pattern_objection(ledger, HERE, "a", [9.0]) and pattern_objection(ledger, HERE, "a", [11.0])


def test_a_calibration_that_keeps_no_scan_brings_back_the_doubt_that_one_had_lifted():
    scanned = calibrated(HELD.with_doubt(BENT), Part.ANTENNA)
    for has_scan in (True, False):
        ledger = findings.after_calibration(scanned, HERE, LATER, {Part.CHANNELS}, has_scan)
        assert (pattern_objection(ledger, HERE, "a") is None) == has_scan
    assert pattern_objection(calibrated(scanned), HERE, "a") is None


def test_the_cure_after_a_slide_is_another_slide():
    assert "--slide-m" in judged(HELD.with_doubt(DRIFTED), was_slid=True)
    assert judged(HELD.with_doubt(DRIFTED)) == "drifted; calibrate"
