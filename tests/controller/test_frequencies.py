"""A calibration for each frequency, and a band's certificate from what was measured across it."""

from dataclasses import replace

import numpy as np
import pytest
from support import STEPS, db, driver_of, true_level_db, weights_of

from beamctl.calibration import calibration_from_json, calibration_to_json, estimate, read_measurements
from beamctl.controller._controller import loop_of
from beamctl.core import Beam, InputError, Uncertainty, line_array, synthesise

TOML = "[array]\nfrequency_hz = 2.0e9\nelements = 12\nspacing_mm = 65\n" + STEPS + "[sim]\nphase_deg = 120\n"


def is_true(controller):
    beam, driver = controller.status()["deployment"], driver_of(controller)
    return beam["certificate"]["valid"] and true_level_db(driver.truth, driver.weights, beam) <= -28


def calibrated_at_two(start):
    controller = start(TOML)
    controller.calibrate()
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    assert controller.tune(frequency_hz=2.2e9)["calibration"] is None
    controller.calibrate()
    return controller


def test_each_frequency_keeps_its_calibration_across_tuning_and_restarts(start):
    controller = calibrated_at_two(start)
    assert is_true(controller) and controller.status()["calibrated_hz"] == [2e9, 2.2e9]
    found = controller.tune(frequency_hz=2e9)
    assert found["calibration"]["id"] == 1 and is_true(controller)
    controller.tune(frequency_hz=2.2e9)
    controller = start(TOML)
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    assert controller.status()["frequency_hz"] == 2.2e9 and is_true(controller)
    assert start(TOML.replace("2.0e9", "2.1e9")).status()["calibration"] is None
    assert start(TOML.replace("2.0e9", "2.2e9")).status()["calibration"]["id"] == 2
    with pytest.raises(InputError, match="another geometry"):
        start(TOML.replace("2.0e9", "2.2e9").replace("65", "60"))


def test_a_failure_at_one_frequency_casts_doubt_on_the_others(start):
    controller = calibrated_at_two(start)
    driver_of(controller).truth.disturb(2, 1j)
    assert controller.probe()["bound_used"] > 1
    controller.calibrate()
    controller.tune(frequency_hz=2e9)
    assert controller.status()["state"] == "stale"
    controller.calibrate()
    assert is_true(controller) and controller.tune(frequency_hz=2.2e9) and is_true(controller)


def test_a_file_for_another_frequency_is_kept_until_that_is_tuned(start):
    other = loop_of(calibrated_at_two(start)).planner.calibration
    controller = start(TOML, "second")
    controller.load_calibration(other)
    assert controller.status()["calibration"] is None
    controller.tune(frequency_hz=2.2e9)
    controller.deploy(steer_deg=20, sidelobe_db=-28)
    assert is_true(controller)


def highest_db(response, weights, certificate):
    angles, (left, right) = np.linspace(-90, 90, 1801), certificate["mainlobe_deg"]
    angles = np.append(angles[(angles <= left) | (angles >= right)], certificate["steer_deg"])
    levels = np.array([db(response(hz, angles) @ weights) for hz in np.linspace(*certificate["band_hz"], 41)])
    return (levels[:, :-1].max(axis=1) - levels[:, -1]).max()


def test_a_band_uses_the_calibrations_at_its_other_frequencies(start):
    controller = calibrated_at_two(start)
    beam, truth = controller.preview(band_hz=[2e9, 2.2e9], sidelobe_db="best"), driver_of(controller).truth

    def response(hz, angles):
        truth.tune(hz)
        return truth.response(angles)

    assert "at 2 frequencies" in str(beam["certificate"]["covers"])
    assert (
        highest_db(response, weights_of(beam), beam["certificate"]) <= beam["certificate"]["peak_sidelobe_db"]
    )


@pytest.mark.parametrize("ripple", [0.0, 0.02])
def test_a_band_uses_the_whole_of_each_touchstone_file(tmp_path, ripple):
    rng, array, band = np.random.default_rng(0), line_array(12, 0.45, frequency_hz=2e9), (1.9e9, 2.1e9)
    delays, tilts, turns = rng.uniform(-1, 1, (3, 12)) * [[0.3e-9], [0.5], [np.pi]]

    def gains(hz):
        wobble = ripple * np.exp(1j * (hz / 6e6 + turns))
        return np.exp(-2j * np.pi * hz * (20e-9 + delays)) * (1 + tilts * (hz / 2e9 - 1) + wobble)

    def response(hz, angles):
        return gains(hz) * replace(array, positions=array.positions * hz / 2e9).response(angles)

    sweep = np.linspace(1.8e9, 2.2e9, 401)
    for n, values in enumerate(np.transpose([gains(hz) for hz in sweep]), 1):
        rows = (f"{hz} 0 0 {v.real} {v.imag} 0 0 0 0" for hz, v in zip(sweep, values, strict=True))
        (tmp_path / f"ch{n}.s2p").write_text("\n".join(["# Hz S RI R 50", *rows]))
    found = estimate(array, read_measurements([tmp_path], array), repeatability_percent=0.2, conducted=True)
    found, levels = calibration_from_json(calibration_to_json(found), "file"), {}
    for used in (None, band):
        model, stated = found.apply(array, Uncertainty(), used)
        result = synthesise(model, Beam(steer_deg=10, sidelobe_db="best", band_hz=band), stated)
        certificate = result.certificate.to_dict()
        levels[used] = highest_db(response, result.weights, certificate), certificate["peak_sidelobe_db"]
    assert levels[None][0] > levels[None][1] + 10
    assert levels[band][0] <= levels[band][1] < levels[band][0] + (7 if ripple else 1)


def test_an_older_file_that_a_newer_calibration_contradicts_needs_a_probe(start):
    controller = start()
    controller.calibrate()
    old = loop_of(controller).planner.calibration
    controller.calibrate()
    controller.deploy()
    assert controller.load_calibration(old)["deployment"]["certificate"]["valid"]
    driver_of(controller).truth.disturb(4, 1j)
    controller.calibrate()
    loaded = controller.load_calibration(old)
    assert loaded["in_use"] and "disagrees" in loaded["deployment"]["certificate"]["invalid_reason"]
    assert controller.probe()["bound_used"] > 1


def test_a_band_beyond_the_measured_frequencies_says_so(start):
    beam = calibrated_at_two(start).preview(band_hz=[2.1e9, 2.25e9], sidelobe_db=-15)
    assert "extrapolated" in str(beam["certificate"]["not_covered"])


def test_a_backup_needs_a_probe_at_every_frequency(start, tmp_path):
    (tmp_path / "copy").mkdir()
    loop_of(calibrated_at_two(start)).backup(tmp_path / "copy" / "state.sqlite")
    controller = start(TOML, state="copy")
    controller.tune(frequency_hz=2e9)
    assert not controller.status()["deployment"]["certificate"]["valid"]
    controller.probe()
    assert is_true(controller)
