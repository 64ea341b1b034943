"""Calibrating and probing through a driver."""

from dataclasses import replace

import numpy as np
import pytest
from trials import ARRAY, COUPLED

from beamctl.calibration import (
    Calibration,
    Measurements,
    Snapshot,
    calibrate,
    calibrate_angles,
    probe,
    verify,
)
from beamctl.core import (
    MeasurementError,
)
from beamctl.sim import Errors, SimDriver, SimulatedArray

ANGLES = np.linspace(-70, 70, 29)


def test_a_live_calibration_that_fails_its_fresh_check_is_refused():
    class Shifting(SimDriver):
        captures = 0

        def capture(self):
            self.captures += 1
            return super().capture() + (0.3 if (self.captures - 1) % 18 >= 15 else 0)

    with pytest.raises(MeasurementError, match="check on fresh"):
        calibrate(Shifting(SimulatedArray(ARRAY)), ARRAY)


def test_a_sweep_with_a_stuck_turntable_is_refused():
    with pytest.raises(MeasurementError, match="source at each angle"):
        calibrate_angles(SimDriver(SimulatedArray(ARRAY)), ARRAY, ANGLES[::2], lambda angle: None)


def test_a_quick_recalibration_keeps_the_coupling():
    truth = SimulatedArray(ARRAY, replace(COUPLED, noise=0.001))
    driver = SimDriver(truth)
    first = calibrate_angles(driver, ARRAY, ANGLES, driver.move_source)
    truth.disturb(3, 0.7j)
    exact = Measurements(tuple(Snapshot("truth", truth.response(a), a) for a in ANGLES))
    assert verify(first, exact)["covered"] == 0
    assert verify(calibrate(driver, ARRAY, 10, first), exact)["covered"] == 1


def test_room_to_drift_and_the_error_of_measured_states_are_in_a_live_bound():
    previous = Calibration(array=ARRAY, method="test", state_error=0.02)

    def percent(scan, *kept, drift_percent=0):
        driver = SimDriver(SimulatedArray(ARRAY, Errors(noise=1e-5)))
        where = (ANGLES, driver.move_source) if scan else (0.0,)
        found = (calibrate_angles if scan else calibrate)(
            driver, ARRAY, *where, *kept, drift_percent=drift_percent
        )
        return 100 * found.radius / 8**0.5

    for scan in (False, True):
        assert percent(scan) < 0.1 and percent(scan, previous) > 2
        assert percent(scan, drift_percent=3) == pytest.approx(3, abs=0.1)


def test_new_gains_keep_the_error_of_the_scan_under_them_at_every_angle():
    """The scan's profile may dip, but room to drift, and the error of new gains, are the same everywhere."""
    driver = SimDriver(SimulatedArray(ARRAY, replace(COUPLED, noise=0.01)))
    scan = calibrate_angles(driver, ARRAY, ANGLES, driver.move_source, drift_percent=0)
    driver.truth.errors = replace(COUPLED, noise=1e-5)
    driver.truth.disturb(2, 1.2)
    dipping = replace(scan, profile=(scan.profile[0], scan.profile[1] / 2))
    renewed = calibrate(driver, ARRAY, 10, dipping, drift_percent=0)
    assert renewed.radius > scan.radius and min(scan.profile[1].min(), renewed.profile[1].min()) >= 1


def test_an_array_that_changes_at_the_end_of_a_scan_is_refused():
    driver, moves = SimDriver(SimulatedArray(ARRAY)), []

    def place(angle_deg):
        moves.append(driver.move_source(angle_deg))
        driver.truth.disturb(3, 1.5 if len(moves) > len(ANGLES) else 1)

    with pytest.raises(MeasurementError, match="changed meanwhile"):
        calibrate_angles(driver, ARRAY, ANGLES, place)


def test_a_probe_refuses_to_judge_through_noise():
    driver = SimDriver(SimulatedArray(ARRAY, Errors(noise=1e-4)))
    found = calibrate(driver, ARRAY)
    driver.truth.errors = Errors(noise=0.03)
    with pytest.raises(MeasurementError, match="too noisy"):
        probe(driver, found, 0)


def test_a_probe_sees_a_dead_element_come_back():
    driver = SimDriver(SimulatedArray(ARRAY, Errors(gain_db=0)))
    driver.truth.disturb(3, 0.03)
    found = calibrate(driver, ARRAY)
    assert 0.03 < found.dead[3] < 0.06 and probe(driver, found, 0) < 1
    driver.truth.disturb(3, 10)
    assert probe(driver, found, 0) > 1
