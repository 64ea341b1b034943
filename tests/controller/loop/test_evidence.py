"""What one measurement finds reaches every certificate that it bears on, against the hidden truth."""

import contextlib
import random
from dataclasses import replace

import numpy as np
import pytest
from support import LINE, STEPS, driver_of, true_level_db

from beamctl.controller._controller import loop_of
from beamctl.controller._loop.monitor import Monitor
from beamctl.core import InfeasibleError, InputError, MeasurementError, States, line_array
from beamctl.sim import Errors, SimDriver, SimulatedArray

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


def bend(truth, seed=0):
    """Along the line, which a source at broadside cannot show."""
    truth.positions = truth.positions + np.outer(
        np.random.default_rng(seed).normal(0, 0.06, len(truth.gains)), [1, 0, 0]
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


class Walk:
    """Each change of the array is measured at once, so nothing excuses a false `valid` after it."""

    def __init__(self, start, seed):
        self.rng = random.Random(seed)
        self.truth = SimulatedArray(line_array(8, frequency_hz=2.1e9), Errors(phase_deg=40), seed)
        driver = SimDriver(self.truth, States.uniform(7, 0.5))
        self._start = lambda: start(LINE.replace("16", "8") + STEPS, driver=driver)
        self.restart()
        self.files = []
        self.calibrate()
        self.deploy()

    def restart(self):
        self.controller = self._start()

    def deploy(self):
        self.controller.deploy(steer_deg=self.rng.uniform(-30, 30), sidelobe_db=-22)

    def tune(self):
        self.controller.tune(frequency_hz=self.rng.choice([2.0e9, 2.1e9, 2.15e9]))

    def probe(self):
        self.controller.probe()

    def measure(self):
        self.controller.measure()

    def calibrate(self, **keys):
        self.controller.calibrate(**keys)
        self.files.append(loop_of(self.controller).planner.calibration)

    def scan(self):
        self.calibrate(angles_deg=np.arange(-75, 76, 15.0).tolist())

    def load_an_old_file(self):
        self.controller.load_calibration(self.rng.choice(self.files))

    def disturb(self):
        if loop_of(self.controller).planner.has_gains:
            self.truth.disturb(self.rng.randint(1, 8), 1j)
            self.rng.choice([self.probe, self.calibrate])()

    def bend(self):
        """It is undone unless a measurement fails, since nothing else could have shown it."""
        before = self.truth.positions, self.truth._shape
        was_valid = certificate_of(self.controller)["valid"]
        bend(self.truth, self.rng.randrange(1000))
        if not was_valid or self.controller.measure()["passed"]:
            self.truth.positions, self.truth._shape = before

    def move_the_source(self):
        if certificate_of(self.controller)["valid"]:
            self.truth.arriving = lambda: self.truth.response(15)
            try:
                self.controller.calibrate()
            finally:
                del self.truth.arriving


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(1, 20))])
def test_no_order_of_commands_makes_a_refuted_certificate_valid(start, seed):
    walk = Walk(start, seed)
    steps = {
        "deploy": 3,
        "tune": 3,
        "probe": 2,
        "measure": 2,
        "calibrate": 3,
        "scan": 2,
        "load_an_old_file": 2,
    }
    steps |= {"restart": 1, "disturb": 1, "bend": 1, "move_the_source": 1}
    trail = []
    verdicts = []
    for name in walk.rng.choices(list(steps), list(steps.values()), k=60):
        trail.append(name)
        with contextlib.suppress(InputError, InfeasibleError, MeasurementError):
            getattr(walk, name)()
        verdicts.append(certificate_of(walk.controller)["valid"])
        assert is_valid_and_true(walk.controller) == verdicts[-1], " ".join(trail)
    assert 3 <= sum(verdicts) < len(verdicts)


def test_a_tuning_is_told_at_a_start_and_never_stops_one(start):
    start().tune(frequency_hz=2.3e9)
    status = start().status()
    assert status["frequency_hz"] == 2.3e9 and "tuned to 2.3 GHz" in status["notes"][0]
    loop_of(controller := start()).store.put_fact("tuned", [2.1e9, 99e9])
    controller.close()
    status = start().status()
    assert status["frequency_hz"] == 2.1e9 and "99 GHz is dropped" in status["notes"][0]
    assert not start().status()["notes"]
