"""The rules of trust, each on both sides of its limit. They need no daemon."""

from dataclasses import replace

import pytest

from beamctl.controller._loop.judge import Situation, antenna_objection, band_objection, objection
from beamctl.controller._loop.ledger import Confirmation, Doubt, Ledger, Part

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


def stale_at(ledger):
    return {frequency for frequency in (HERE, THERE, UNCALIBRATED) if judged(ledger, frequency)}


def test_a_calibration_holds_for_its_age_and_no_longer():
    assert judged(HELD, now=100.0) is None and "unchecked" in judged(HELD, now=100.1)
    assert judged(HELD, UNCALIBRATED, now=1e9) is None


@pytest.mark.parametrize("doubt", [DRIFTED, UNCHECKED])
def test_a_doubt_stands_at_every_frequency(doubt):
    assert stale_at(HELD) == set() and stale_at(HELD.with_doubt(doubt)) == {HERE, THERE, UNCALIBRATED}


def test_a_probe_lifts_a_doubt_at_its_own_frequency_but_no_refutation_that_was_found_there():
    assert stale_at(HELD.with_doubt(UNCHECKED).after_probe(HERE, LATER)) == {THERE}
    refuted = HELD.with_doubt(DRIFTED)
    assert refuted.after_probe(HERE, LATER) == refuted
    assert stale_at(refuted.after_probe(THERE, LATER)) == {HERE, UNCALIBRATED}
    assert stale_at(refuted.after_calibration(HERE, LATER, False)) == {THERE, UNCALIBRATED}


def test_a_live_calibration_is_later_than_any_doubt_whatever_the_clock_says():
    ledger = HELD.with_doubt(DRIFTED).after_calibration(HERE, Confirmation(5.0, signal_path={}), False)
    assert stale_at(ledger) == {THERE, UNCALIBRATED}


@pytest.mark.parametrize(
    ("made_at", "parts", "is_lifted"),
    [(10.1, {Part.CHANNELS}, True), (9.9, {Part.CHANNELS}, False), (10.1, set(), False)],
)
def test_only_a_later_file_of_the_same_part_lifts_a_doubt(made_at, parts, is_lifted):
    ledger = HELD.with_doubt(DRIFTED).after_file(HERE, Confirmation(made_at, signal_path={}), parts)
    assert (judged(ledger) is None) == is_lifted


def test_an_earlier_file_brings_back_a_doubt_that_a_calibration_had_lifted():
    ledger = HELD.with_doubt(DRIFTED).with_doubt(BENT).after_calibration(HERE, LATER, True)
    assert judged(ledger) is antenna_objection(ledger, HERE, None) is None
    ledger = ledger.after_file(HERE, Confirmation(5.0, signal_path={}), set(Part))
    assert judged(ledger) and antenna_objection(ledger, HERE, None)


def test_gains_do_not_lift_a_doubt_about_the_antenna_and_a_scan_does_at_its_own_frequency():
    ledger = HELD.with_doubt(BENT)
    assert antenna_objection(ledger.after_calibration(HERE, LATER, False), HERE, "a")
    scanned = ledger.after_calibration(HERE, LATER, True)
    assert antenna_objection(scanned, HERE, "a") is None and antenna_objection(scanned, THERE, "a")


def test_a_pattern_that_passes_speaks_for_its_own_beam_until_the_next_fails():
    ledger = replace(HELD.with_doubt(BENT), measured_beam="a")
    assert antenna_objection(ledger, HERE, "a") is None
    assert antenna_objection(ledger, HERE, "b") and antenna_objection(ledger, HERE, None)
    assert antenna_objection(ledger.with_doubt(BENT), HERE, "a")


def test_the_ledger_keeps_no_doubt_that_another_implies_and_every_other():
    ledger = HELD
    for doubt in (UNCHECKED, DRIFTED, BENT, UNCHECKED) * 50:
        ledger = ledger.with_doubt(doubt)
    assert set(ledger.doubts) == {UNCHECKED, DRIFTED, BENT} and len(ledger.doubts) == 3
    assert judged(ledger) == "drifted"


@pytest.mark.parametrize(("key", "cure"), [("uri", "probe, or calibrate"), ("phase_bits", "; calibrate")])
def test_another_signal_path_names_its_key_and_its_cure(key, cure):
    assert f"another {key}" in (reason := judged(HELD, signal_path={key: 1})) and cure in reason


@pytest.mark.parametrize(
    ("tuned_hz", "is_outside"), [(2.389e9, False), (2.411e9, False), (2.42e9, True), (2.38e9, True)]
)
def test_a_band_holds_only_where_the_array_is_tuned_within_it(tuned_hz, is_outside):
    assert (band_objection((2.39e9, 2.41e9), tuned_hz) is not None) == is_outside
