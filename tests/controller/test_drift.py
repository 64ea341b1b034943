"""Drift is measured, and gains that have not drifted cost nothing."""

import numpy as np
import pytest
from support import LINE, driver_of, served, true_level_db

SHORT = LINE.replace("16", "8") + "[sim]\ncoupling_db = -22\n"
SCAN = np.arange(-70, 71, 10.0)


def lowest_db(controller, **keys):
    return controller.preview(sidelobe_db="best", **keys)["certificate"]["peak_sidelobe_db"]


def test_new_gains_that_agree_with_a_scan_cost_nothing_and_those_that_differ_are_taken_up(start):
    toml = SHORT + "[uncertainty]\nreflection_db = -55\n[calibration]\nsource_distance_m = 9\n"
    controller = start(toml)
    controller.calibrate(angles_deg=SCAN)
    level_db = lowest_db(controller)
    controller.deploy(sidelobe_db=round(level_db + 0.1, 2))
    for angle_deg in (0, 20):
        renewed = controller.calibrate(angle_deg=angle_deg)
        assert renewed["deployment"]["certificate"]["valid"] and "agree" in str(
            renewed["calibration"]["notes"]
        )
        assert lowest_db(controller) == pytest.approx(level_db, abs=0.02)
    controller = start(toml)
    assert lowest_db(controller) == pytest.approx(level_db, abs=0.02) and controller.probe()["bound_used"] < 1
    driver = driver_of(controller)
    driver.truth.disturb(3, 1.03)
    assert "agree" not in str(controller.calibrate(angle_deg=20)["calibration"]["notes"])
    result = controller.deploy(sidelobe_db="best")
    assert true_level_db(driver.truth, driver.weights, result) <= result["certificate"]["peak_sidelobe_db"]


def test_a_probe_judges_a_probable_beam_on_a_scan_by_its_own_pattern(start):
    controller = start(SHORT.replace("8", "24", 1))
    controller.calibrate(angles_deg=np.arange(-60, 61, 7.5))
    result = controller.deploy(sidelobe_db="best", probability=0.99)
    assert controller.probe()["finding"] is None
    driver = driver_of(controller)
    for element, turn in enumerate(driver.truth.nominal.response(40), 1):
        driver.truth.disturb(element, 1 + 0.0095 * turn)
    probed = controller.probe()
    true_db = true_level_db(driver.truth, driver.weights, result)
    assert true_db > result["certificate"]["peak_sidelobe_db"] and probed["bound_used"] < 1
    assert "lined up" in probed["finding"] and controller.status()["state"] == "stale"
    assert probed["sidelobe_db"] == pytest.approx(true_db, abs=1.5)


def test_the_allowance_that_probes_support_covers_what_they_saw_and_wins_decibels(start, cli):
    controller = start(SHORT)
    controller.calibrate()
    controller.deploy()
    usual_db = lowest_db(controller)
    driver_of(controller).truth.disturb(2, 1.006)
    with served(controller) as client:
        changes = [client.call("probe")["change_percent"] for _ in range(9)]
        assert client.call("drift")["supported_percent"] is None
        changes.append(client.call("probe")["change_percent"])
        found = client.call("drift")
        printed = cli("drift", "--connect", client.endpoint, as_json=False).out
    assert np.median(changes) == pytest.approx(0.6 / 8**0.5, rel=0.5) and found["allowed_percent"] == 1
    assert max(changes) == found["seen_percent"] < found["supported_percent"] < 0.6
    assert f"drift_percent = {found['supported_percent']:g}" in printed
    controller = start(SHORT + f"[calibration]\ndrift_percent = {found['supported_percent']}\n")
    controller.calibrate()
    assert lowest_db(controller) < usual_db - 3
