"""What one measurement finds reaches every certificate that it bears on, against the hidden truth."""

from dataclasses import replace

import numpy as np
import pytest
from support import LINE, STEPS, bend, driver_of, served, true_level_db

from beamctl.calibration import calibration_from_json, calibration_to_json
from beamctl.controller import Caller
from beamctl.controller._controller import loop_of
from beamctl.controller._errors import CancelledError
from beamctl.controller._loop.monitor import Monitor
from beamctl.core import InputError, MeasurementError
from beamctl.sim import SimDriver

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
    controller.calibrate()
    assert is_valid_and_true(controller)
    controller.calibrate(full=True)  # which drops the scan that lifted the doubt
    assert "calibrate from a scan" in certificate_of(controller)["stale_reason"]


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


def test_a_second_fault_stands_where_the_first_was_lifted(start):
    controller = start()
    truth = driver_of(controller).truth
    controller.calibrate()
    controller.deploy(sidelobe_db=-20)
    truth.disturb(3, 1j)
    controller.probe()
    controller.tune(frequency_hz=2.2e9)
    assert controller.calibrate()["deployment"]["certificate"]["valid"]
    controller.tune(frequency_hz=2.1e9)
    truth.disturb(8, 0)
    controller.calibrate()
    assert not controller.tune(frequency_hz=2.2e9)["deployment"]["certificate"]["valid"]


@pytest.mark.parametrize("is_bent", [False, True])
def test_a_scan_that_finds_the_antenna_changed_reaches_the_other_frequencies(start, is_bent):
    controller = start()
    truth = driver_of(controller).truth
    controller.calibrate(angles_deg=SCAN)
    controller.tune(frequency_hz=2.2e9)
    controller.calibrate(angles_deg=SCAN)
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    truth.disturb(3, 1j)
    if is_bent:
        bend(truth)
    controller.calibrate(angles_deg=SCAN)
    controller.tune(frequency_hz=2.1e9)
    controller.calibrate()
    assert certificate_of(controller)["valid"] == is_valid_and_true(controller) == (not is_bent)


def test_a_pattern_that_new_gains_explain_leaves_no_doubt_about_the_antenna_anywhere(start):
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-20)
    driver_of(controller).truth.disturb(8, 1j)
    assert not controller.measure()["passed"]
    controller.calibrate()
    controller.load_calibration(loop_of(controller).planner.calibration)
    assert is_valid_and_true(controller)
    controller.tune(frequency_hz=2.2e9)
    controller.calibrate()
    assert is_valid_and_true(controller)


def test_a_tuning_is_told_at_a_start_and_never_stops_one(start):
    start().tune(frequency_hz=2.3e9)
    status = start().status()
    assert status["frequency_hz"] == 2.3e9 and "tuned to 2.3 GHz" in status["notes"][0]
    loop_of(controller := start()).store.put_fact("tuned", [2.1e9, 99e9])
    controller.close()
    status = start().status()
    assert status["frequency_hz"] == 2.1e9 and "99 GHz is dropped" in status["notes"][0]
    assert not start().status()["notes"]


def test_states_that_a_swept_beam_has_refuted_are_not_mended_by_gains(start):
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-25)
    driver = driver_of(controller)
    nominal = driver.states
    # The attenuators stick, which a calibration at full gain cannot see.
    driver.write = lambda codes: SimDriver.write(
        driver, replace(codes, gain=(nominal.round(np.full(16, 9.0)).gain))
    )
    assert not controller.measure(method="sweep")["passed"]
    controller.calibrate()
    assert "calibrate in full" in certificate_of(controller)["stale_reason"]
    del driver.write
    assert controller.measure(method="sweep")["passed"] and is_valid_and_true(controller)
    assert not controller.deploy(sidelobe_db=-22)["certificate"]["valid"]
    controller.calibrate(full=True)
    assert is_valid_and_true(controller)


def test_a_moved_source_is_not_calibrated_in_at_a_frequency_that_cannot_show_it(start):
    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-20)
    truth = driver_of(controller).truth
    truth.arriving = lambda: truth.response(20)
    with pytest.raises(MeasurementError, match="seems to have moved"):
        controller.calibrate()
    controller.tune(frequency_hz=2.2e9)
    with pytest.raises(InputError, match="no gains here can show"):
        controller.calibrate()
    del truth.arriving
    controller.calibrate(full=True)
    assert is_valid_and_true(controller)


def test_raw_data_keep_their_date_however_late_they_are_saved_and_estimated(start, cli, tmp_path):
    (tmp_path / "a.toml").write_text(LINE + STEPS)
    controller = start()
    measured = controller.calibrate()["calibration"]["created"]
    controller.deploy(sidelobe_db=-20)
    driver_of(controller).truth.disturb(8, 1j)
    controller.probe()
    with served(controller) as client:
        cli("calibration", "save", "c.json", "--measurements", "raw.csv", "--connect", client.endpoint)
        assert cli("estimate", "a.toml", "raw.csv", "--out", "again.json").out["created"] == measured
        outcome = cli("calibration", "load", "again.json", "--connect", client.endpoint).out
    assert "drifted" in outcome["deployment"]["certificate"]["stale_reason"]


def test_a_file_from_another_signal_path_is_stale_even_in_a_new_folder(start):
    controller = start()
    controller.calibrate()
    text = calibration_to_json(loop_of(controller).planner.calibration)
    for folder, sign in (("same", 1), ("other", -1)):
        controller = start(LINE + STEPS + f"phase_sign = {sign}\n", state=folder)
        controller.load_calibration(calibration_from_json(text, "it"))
        assert ("another phase_sign" in str(controller.status()["stale_reason"])) == (sign < 0)


def test_a_sweep_can_be_cancelled_while_it_prepares(start):
    def cancel(step, share):
        if step == "preparing the sweep" and share > 0.1:
            raise CancelledError("cancelled")

    controller = start()
    controller.calibrate()
    controller.deploy(sidelobe_db=-20)
    with pytest.raises(CancelledError):
        controller.measure(Caller(progress=cancel), method="sweep")
    assert is_valid_and_true(controller)


def test_a_fine_sweep_in_two_axes_reaches_the_daemon_and_one_too_fine_is_refused(start, cli):
    controller = start(LINE.replace("16", "[3, 3]") + STATED + TRUE_TO_IT)
    controller.deploy(sidelobe_db=-9)
    with served(controller) as client:

        def measured(step):
            sweeps = ["--sweep-deg", -60, 60, step, "--elevation-sweep-deg", -60, 60, step]
            return cli("measure", *sweeps, "--connect", client.endpoint)

        assert "take longer steps" in measured(0.01).errors[0] and "201 by 201" in measured(0.6).errors[0]
        assert len(measured(1).out["points"]["level_db"]) == 121 * 121


def test_a_probe_names_a_moved_source(start):
    controller = start()
    controller.calibrate()
    driver_of(controller).move_source = driver_of(controller).turn = lambda *_: None
    driver_of(controller).truth.source_deg = 27
    assert "seems to have moved to 27" in controller.probe()["finding"]
    controller.tune(frequency_hz=2.11e9)
    with pytest.raises(InputError, match="seems to have moved"):
        controller.calibrate()


@pytest.mark.parametrize(("aside_deg", "is_moved"), [(2.4, False), (3.1, True), (27, True)])
def test_first_gains_at_another_frequency_may_differ_by_a_feeds_squint_and_no_more(
    start, aside_deg, is_moved
):
    controller = start()
    controller.calibrate()
    controller.tune(frequency_hz=2.11e9)
    driver_of(controller).turn = lambda *_: None
    driver_of(controller).truth.source_deg = aside_deg
    if is_moved:
        with pytest.raises(MeasurementError, match="seems to have moved"):
            controller.calibrate()
    assert controller.calibrate(full=is_moved)["calibration"]["id"] == 2


@pytest.mark.parametrize(("age_s", "is_lifted"), [(90, True), (110, False)])
def test_a_pattern_from_before_a_doubt_does_not_lift_it(start, clock, age_s, is_lifted):
    controller = start()
    controller.calibrate(angles_deg=range(-90, 91, 10))
    weights = controller.deploy(sidelobe_db=-28)["weights"]
    controller.deploy(weights=weights, sidelobe_db=-25)
    points = controller.measure()["points"]
    good = {"angles_deg": points["angle_deg"], "levels_db": points["level_db"]}
    assert not controller.measure(**good | {"levels_db": [-15, *points["level_db"][1:]]})["passed"]
    controller.calibrate()
    clock.wait(100)
    found = controller.measure(**good, age_s=age_s)
    assert found["passed"] and found["deployment"]["certificate"]["valid"] == is_lifted
    assert ("older than the doubt" in "".join(found["notes"])) != is_lifted
