"""What one measurement finds reaches every certificate that it bears on, against the hidden truth."""

from dataclasses import replace

import numpy as np
import pytest
from support import LINE, STEPS, driver_of, true_level_db

from beamctl.controller._controller import loop_of
from beamctl.controller._loop.monitor import Monitor
from beamctl.core import MeasurementError

STATED = "[uncertainty]\ngain_db = 0.3\nphase_deg = 3\n"
TRUE_TO_IT = "[sim]\ngain_db = 0.1\nphase_deg = 1\n"
SCAN = np.arange(-80, 81, 8.0).tolist()


def certificate_of(controller):
    return controller.status()["deployment"]["certificate"]


def is_valid_and_true(controller):
    beam = controller.status()["deployment"]
    driver = driver_of(controller)
    true_db = true_level_db(driver.truth, driver.weights, beam)
    return beam["certificate"]["valid"] and true_db <= beam["certificate"]["peak_sidelobe_db"]


def bend(truth):
    """Along the line, which a source at broadside cannot show."""
    truth.positions = truth.positions + np.outer(
        np.random.default_rng(0).normal(0, 0.06, len(truth.gains)), [1, 0, 0]
    )
    truth._shape = replace(truth._shape, positions=truth.positions)


def test_a_failed_probe_is_not_escaped_by_tuning(start):
    controller = start(LINE + STEPS + STATED + TRUE_TO_IT)
    controller.calibrate()
    controller.deploy(sidelobe_db=-20)
    controller.tune(frequency_hz=2.2e9)
    assert is_valid_and_true(controller)
    controller.tune(frequency_hz=2.1e9)
    driver_of(controller).truth.disturb(8, 1j)
    assert controller.probe()["bound_used"] > 1
    controller.tune(frequency_hz=2.2e9)
    assert "drifted" in certificate_of(controller)["stale_reason"]
    controller.calibrate()
    assert is_valid_and_true(controller)


def test_errors_beyond_the_stated_ones_at_one_frequency_refute_them_at_another(start):
    controller = start(LINE + STEPS + STATED + "[sim]\nphase_deg = 20\n")
    controller.calibrate()
    controller.deploy(sidelobe_db=-20)
    controller.tune(frequency_hz=2.2e9)
    assert "beyond those under [uncertainty]" in certificate_of(controller)["stale_reason"]
    controller.calibrate()
    assert is_valid_and_true(controller)


@pytest.mark.parametrize("factor", [1, 1j, 0])
def test_a_change_that_a_calibration_finds_reaches_the_other_frequencies(start, factor):
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-15)
    controller.tune(frequency_hz=2.2e9)
    controller.calibrate()
    driver_of(controller).truth.disturb(3, factor)
    controller.calibrate()
    assert is_valid_and_true(controller)
    controller.tune(frequency_hz=2.1e9)
    assert certificate_of(controller)["valid"] == (factor == 1)


def test_a_beam_for_a_band_is_stale_outside_it(start):
    controller = start(LINE + STEPS + STATED + TRUE_TO_IT)
    assert controller.deploy(band_hz=[2.09e9, 2.11e9], sidelobe_db=-18)["certificate"]["valid"]
    controller.tune(frequency_hz=2.3e9)
    assert "tuned to 2.3 GHz" in certificate_of(controller)["stale_reason"]
    controller.tune(frequency_hz=2.105e9)
    assert certificate_of(controller)["valid"]


def test_new_gains_do_not_mend_a_scan_that_a_pattern_has_refuted(start):
    controller = start()
    controller.calibrate(angles_deg=SCAN)
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    bend(driver_of(controller).truth)
    assert not controller.measure()["passed"]
    controller.calibrate()
    assert "calibrate from a scan" in certificate_of(controller)["stale_reason"]
    assert not loop_of(controller).state().needs_calibration
    controller.calibrate(angles_deg=SCAN)
    assert is_valid_and_true(controller)


@pytest.mark.parametrize("is_bent", [False, True])
def test_new_gains_lift_a_failed_pattern_only_if_they_explain_it(start, is_bent):
    controller = start()
    controller.calibrate(angles_deg=SCAN)
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    truth = driver_of(controller).truth
    truth.disturb(8, 1j)
    if is_bent:
        bend(truth)
    assert not controller.measure()["passed"] and not controller.measure()["passed"]
    controller.calibrate()
    assert certificate_of(controller)["valid"] == is_valid_and_true(controller) == (not is_bent)


def test_with_the_antenna_in_doubt_a_beam_that_passes_is_valid_and_the_next_is_not(start):
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-25)
    driver_of(controller).truth.disturb(8, 1j)
    assert not controller.measure()["passed"]
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-25)
    assert controller.measure(angles_deg=[0, 40])["passed"] and controller.measure(method="sweep")["passed"]
    assert not certificate_of(controller)["valid"]
    assert controller.measure()["passed"] and is_valid_and_true(controller)
    assert not controller.deploy(steer_deg=30, sidelobe_db=-25)["certificate"]["valid"]


@pytest.mark.parametrize("aside_deg", [27, -4])
def test_a_source_that_is_carried_aside_is_named_and_aims_nothing_anew(start, aside_deg):
    controller = start(LINE + STEPS + "[monitor]\nrecalibrate = true\n")
    controller.calibrate()
    codes = controller.deploy(sidelobe_db=-25)["codes"]
    truth = driver_of(controller).truth
    truth.arriving = lambda: truth.response(aside_deg)
    Monitor(loop_of(controller)).check()
    reason = certificate_of(controller)["stale_reason"]
    assert float(reason.split("moved to ")[1].split("°")[0]) == pytest.approx(aside_deg, abs=0.2)
    with pytest.raises(MeasurementError, match="seems to have moved"):
        controller.calibrate()
    assert controller.status()["deployment"]["codes"] == codes
    controller.calibrate(angle_deg=aside_deg)
    assert is_valid_and_true(controller)


def test_each_calibrated_frequency_can_be_tuned_to_as_it_is_listed(start):
    controller = start(LINE.replace("2.1e9", "2.123456e9") + STEPS)
    controller.calibrate()
    controller.tune(frequency_hz=2.3456789e9)
    controller.calibrate()
    listed = controller.status()["calibrated_hz"]
    assert [controller.tune(frequency_hz=hz)["calibration"]["id"] for hz in listed] == [1, 2]


@pytest.mark.parametrize("is_bent", [False, True])
def test_a_scan_that_stopped_at_broadside_goes_on_only_if_no_element_has_moved(start, is_bent):
    controller = start()
    truth = driver_of(controller).truth
    arriving = truth.arriving
    truth.arriving = lambda: arriving() * (truth.source_deg <= 0)
    with pytest.raises(MeasurementError):
        controller.calibrate(angles_deg=SCAN)
    truth.arriving = arriving
    if is_bent:
        bend(truth)
    notes = str(controller.calibrate(angles_deg=SCAN)["calibration"]["notes"])
    assert ("begun again" if is_bent else "went on after 11 angles") in notes
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    assert is_valid_and_true(controller)


@pytest.mark.parametrize("step_deg", [3, 5, 8, 180])
def test_a_step_between_two_halves_of_the_array_is_not_taken_for_a_moved_source(start, step_deg):
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-25)
    truth = driver_of(controller).truth
    truth.gains = truth.gains * np.repeat([1, np.exp(1j * np.radians(step_deg))], 8)
    controller.calibrate()
    assert is_valid_and_true(controller)
