"""`valid` needs evidence that the calibration is of this hardware, as it is now."""

import contextlib
import json
import shutil
import sqlite3
import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from support import LINE, STEPS, loop_of, needs_libiio, phaser_toml, true_level_db

from beamctl.calibration import Calibration, calibrate
from beamctl.controller import Caller
from beamctl.controller._errors import ForbiddenError, StorageError
from beamctl.controller._loop.monitor import Monitor
from beamctl.core import InfeasibleError, MeasurementError, States, line_array
from beamctl.sim import Errors, SimDriver, SimulatedArray, SimulatedPhaser

ARRAY = line_array(16, frequency_hz=2.1e9)
SERIAL = LINE + '[hardware]\ndriver = "serial"\nport = "a"\nphase_bits = 7\n[hardware.frame]\nack = "06"\n'


class Mute:
    """A board that confirms its writes, and can measure nothing."""

    states = States.uniform(7, 0.5)

    def write(self, setting):
        return True

    def close(self):
        pass


def from_a_file(**fields):
    return Calibration(array=ARRAY, method="gains", mixing=np.ones(16, dtype=complex), radius=0.05, **fields)


def after_a_round(controller):
    Monitor(loop_of(controller)).check()
    status = controller.status()
    assert status["deployment"]["certificate"]["valid"] == (status["state"] == "deployed")
    return status["state"], status["stale_reason"] or ""


def fill_the_disk(controller):
    loop_of(controller).store._db.execute("PRAGMA query_only = ON")


@pytest.fixture
def driver():
    """It outlives the controllers, as a real board does."""
    return SimDriver(SimulatedArray(ARRAY), States.uniform(7, 0.5))


@pytest.fixture
def running(start, driver):
    controller = start(driver=driver)
    controller.calibrate()
    assert controller.deploy(steer_deg=15)["certificate"]["valid"]
    return controller


@needs_libiio
@pytest.mark.parametrize("rebooted", [False, True])
def test_receivers_that_can_jump_start_stale_until_a_probe_passes(start, board, cli, tmp_path, rebooted):
    controller = start(phaser_toml(board))
    assert "the phase between" in controller.deploy()["certificate"]["invalid_reason"]
    controller.calibrate(), controller.close()
    if rebooted:
        board.reboot()
        (tmp_path / "p.toml").write_text(phaser_toml(board))
        assert cli("doctor", "p.toml").status == 0
    controller = start(phaser_toml(board))
    assert "since the daemon started" in after_a_round(controller)[1]
    assert not controller.deploy()["certificate"]["valid"]
    controller.probe()
    assert after_a_round(controller)[0] == ("stale" if rebooted else "deployed")


@needs_libiio
def test_another_phaser_needs_all_of_its_own_calibration(start, board):
    with contextlib.closing(SimulatedPhaser(seed=4, source_hz=board.source_hz)) as other:
        start(phaser_toml(other), "other").calibrate()
        controller = start(phaser_toml(board))
        controller.calibrate(), controller.deploy()
        controller = start(phaser_toml(other))
        assert "another sdr_uri and uri" in after_a_round(controller)[1]
        before = other.captures
        result = controller.calibrate()["deployment"]
        assert other.captures - before > 400 and result["certificate"]["valid"]
        assert true_level_db(other.truth, other.weights(), result) <= -20


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('port = "a"', 'port = "b"', "port"),
        ('ack = "06"', 'ack = "06"\nheader = "AA"', "frame"),
        ('ack = "06"', 'ack = "echo"', None),
        (
            "phase_bits = 7",
            "phase_bits = 7\nbaud = 9600\ntimeout_s = 1\ndeadline_s = 5\nphase_sign = 1",
            None,
        ),
    ],
)
def test_hardware_that_cannot_measure_restarts_valid_unless_its_signal_path_has_changed(
    start, old, new, named
):
    given = from_a_file()
    start(SERIAL, calibration=given, driver=Mute()).deploy()
    state, reason = after_a_round(start(SERIAL.replace(old, new), calibration=given, driver=Mute()))
    assert (state, f"another {named}" in reason) == (("stale", True) if named else ("deployed", False))
    assert after_a_round(start(SERIAL, driver=Mute()))[0] == "deployed"


@pytest.mark.parametrize(
    ("new", "lifted"),
    [('port = "b"\nphase_bits = 7', True), ('port = "a"\nphase_bits = 7\nphase_sign = -1', False)],
)
def test_a_probe_can_vouch_for_a_new_address_but_not_for_what_codes_do(start, driver, new, lifted):
    controller = start(SERIAL, driver=driver)
    controller.calibrate(), controller.deploy()
    controller = start(SERIAL.replace('port = "a"\nphase_bits = 7', new), driver=driver)
    assert after_a_round(controller)[0] == "stale" and controller.probe()["bound_used"] < 1
    assert (after_a_round(controller)[0] == "deployed") == lifted


def test_another_simulated_array_is_another_signal_path(start):
    controller = start()
    controller.calibrate(), controller.deploy()
    assert after_a_round(start())[0] == "deployed"
    assert after_a_round(start(LINE + STEPS + "[sim]\nseed = 1"))[0] == "stale"


def test_codes_that_leave_a_newly_failed_element_on_do_not_meet_their_mask(start, driver, running):
    running.deploy(steer_deg=0, sidelobe_db=-12), running.deploy(steer_deg=5, sidelobe_db=-12)
    driver.truth.disturb(8, -1)
    controller = start(LINE + "failed = [8]\n" + STEPS, driver=driver)
    after_a_round(controller)
    deployment = controller.status()["deployment"]
    assert (
        true_level_db(driver.truth, driver.weights, deployment)
        <= deployment["certificate"]["peak_sidelobe_db"]
    )
    assert controller.status()["state"] == "unmet"
    with pytest.raises(InfeasibleError):
        controller.rollback()
    assert controller.rollback(resynthesise=True)["codes"]["off"] == [8]


def test_a_failed_element_that_stays_on_does_not_spoil_a_calibration(start):
    driver = SimDriver(SimulatedArray(ARRAY), States.uniform(7, 0.5, 10, can_switch_off=False))
    controller = start(LINE + "failed = [16]\n" + STEPS, driver=driver)
    assert controller.calibrate()["calibration"]["residual_percent"] < 2
    result = controller.deploy(sidelobe_db=-14)
    assert true_level_db(driver.truth, driver.weights, result) <= -14


@pytest.mark.parametrize("from_file", [False, True])
def test_a_repaired_element_stays_out_until_it_is_measured(start, driver, from_file):
    given = calibrate(driver, replace(ARRAY, failed=(2,))) if from_file else None
    controller = start(LINE + "failed = [2]\n" + STEPS, driver=driver, calibration=given)
    if not from_file:
        controller.calibrate(angles_deg=np.linspace(-90, 90, 19))
    controller.deploy(sidelobe_db=-15)
    controller = start(driver=driver, calibration=given)
    assert after_a_round(controller)[0] == "deployed" and "[2] stay out" in controller.status()["notes"][0]
    assert controller.probe()["bound_used"] < 1 and controller.deploy(sidelobe_db=-15)["codes"]["off"] == [2]
    renewed = controller.calibrate()
    assert renewed["deployment"]["codes"]["off"] == [] and renewed["calibration"]["sector_deg"] is None


def test_a_calibration_that_no_longer_suits_the_configuration_is_set_aside(start):
    arc = "[array]\nfrequency_hz = 1e9\nelements = 8\narc_radius_wavelengths = 6\narc_half_angle_deg = 15\n"
    controller = start(arc + 'element_pattern = "cardioid"')
    controller.calibrate(), controller.deploy(sidelobe_db=-12)
    controller = start(arc)
    assert "set aside" in after_a_round(controller)[1]
    assert controller.calibrate()["deployment"]["certificate"]["valid"]


@pytest.mark.parametrize("command", ["probe", "calibrate"])
@pytest.mark.parametrize("fault", ["noise", "silence", "seven in eight"])
def test_an_operators_measurement_that_fails_casts_doubt(running, driver, command, fault):
    truth = driver.truth
    gains = truth.gains
    if fault == "seven in eight":
        truth.gains, truth.errors = gains * (np.arange(16) == 0), Errors(noise=0)
    else:
        truth.errors, truth.source_deg = Errors(noise=3.0), None if fault == "silence" else 0.0
    with contextlib.suppress(MeasurementError):
        getattr(running, command)()
    assert running.status()["state"] == "stale"


def test_the_monitor_excuses_a_missing_source_twice(start, driver):
    controller = start(LINE + STEPS + "[monitor]\nprobe = true", driver=driver)
    controller.calibrate(), controller.deploy()
    states = []
    for source_deg in (None, None, 0, None, None, None, 0):
        driver.truth.source_deg = source_deg
        states.append(after_a_round(controller)[0])
    assert states == ["deployed"] * 5 + ["stale", "deployed"]


@pytest.mark.parametrize("finding", ["probe", "calibrate", "temperature"])
def test_a_finding_that_a_full_disk_could_not_record_survives_a_restart(start, driver, running, finding):
    fill_the_disk(running)
    driver.truth.disturb(4, -1)
    if finding == "temperature":
        driver.truth.temperature_c += 10
        after_a_round(running)
        driver.truth.temperature_c -= 10
    else:
        with contextlib.suppress(StorageError):
            getattr(running, finding)()
    assert running.status()["state"] == "stale"
    assert [after_a_round(start(driver=driver))[0] for _ in range(2)] == ["stale"] * 2


def test_a_probe_that_passes_on_a_full_disk_leaves_no_doubt(start, driver, running):
    fill_the_disk(running)
    running.probe()
    assert after_a_round(start(driver=driver))[0] == "deployed"


def test_a_kill_during_a_measurement_is_a_doubt(start, driver, running, tmp_path):
    def snapshot(step, share):
        if not (tmp_path / "killed").exists():
            shutil.copytree(tmp_path / "state", tmp_path / "killed")

    running.probe(Caller(progress=snapshot))
    controller = start(state="killed", driver=driver)
    assert "stopped before" in after_a_round(controller)[1]
    controller.probe()
    assert after_a_round(start(state="killed", driver=driver))[0] == "deployed"


def test_a_kill_between_a_calibration_and_its_codes_leaves_the_old_ones_unmet(
    start, driver, running, tmp_path
):
    def snapshot(event, _):
        if event == "calibrated":
            shutil.copytree(tmp_path / "state", tmp_path / "killed")

    old = driver.weights.copy()
    loop_of(running).events.listeners.append(snapshot)
    driver.truth.disturb(8, -1)
    running.calibrate()
    controller = start(state="killed", driver=driver)
    assert after_a_round(controller)[0] == "stale"
    controller.probe()
    assert after_a_round(controller)[0] == "unmet" and driver.weights == pytest.approx(old)
    assert controller.deploy(steer_deg=15)["certificate"]["valid"]


def test_nothing_is_valid_between_a_new_measurement_and_its_certificate(running, driver):
    seen = []
    loop_of(running).events.listeners.append(lambda event, _: seen.append((event, running.status()["state"])))
    driver.truth.disturb(4, -1)
    running.calibrate()
    assert seen[0] == ("calibrated", "measuring") and seen[-1] == ("deployed", "deployed")


def test_a_board_that_has_warmed_up_over_a_restart_is_never_shown_as_valid(start, driver, running):
    driver.truth.warm(10)
    assert "temperature" in start(driver=driver).deploy()["certificate"]["invalid_reason"]


AGEING = SERIAL + "[monitor]\nmax_age_s = 10000\n"


def test_a_clock_set_back_does_not_stop_ageing(start, clock):
    controller = start(AGEING, calibration=from_a_file(), driver=Mute())
    controller.deploy()
    clock.jump(-1e6), clock.wait(9000)
    assert after_a_round(controller)[0] == "deployed"
    clock.wait(2000)
    assert "unchecked" in controller.status()["stale_reason"]


def test_a_clock_that_is_behind_at_the_start_is_a_doubt_until_it_is_set(start, clock):
    start(AGEING, calibration=from_a_file(), driver=Mute()).deploy()
    clock.wait(5000)
    start(AGEING, driver=Mute()).close()
    clock.jump(-4000)
    for _ in range(2):
        controller = start(AGEING, driver=Mute())
        assert "set the clock" in after_a_round(controller)[1]
    clock.jump(4000)
    assert after_a_round(controller)[0] == "deployed"
    clock.jump(6000)
    after_a_round(controller)
    clock.jump(-6000)
    assert "unchecked" in controller.status()["stale_reason"]


def test_a_stored_certificate_is_proven_again_and_its_codes_are_kept(start, driver, running, tmp_path):
    """A prover that was wrong is imitated by storing a verdict that the codes do not earn."""
    loop = loop_of(running)
    loop.add_beams(Caller(), {name: loop.planner.request({}) for name in ("sound", "unsound")})
    sound = running.deploy(name="sound")["codes"]
    running.deploy(), running.close()
    with contextlib.closing(sqlite3.connect(tmp_path / "state" / "state.sqlite")) as db, db:
        for table, rows in (("deployments", "1"), ("beams", "name = 'unsound'")):
            for number, text in db.execute(f"SELECT rowid, record FROM {table} WHERE {rows}").fetchall():
                record = json.loads(text)
                record["codes"]["gain"] = [0] * 16
                db.execute(f"UPDATE {table} SET record = ? WHERE rowid = ?", (json.dumps(record), number))
    controller = start(driver=driver)
    assert (
        after_a_round(controller)[0] == "unmet"
        and controller.status()["deployment"]["codes"]["gain"] == [0] * 16
    )
    loop_of(controller).planner.plan = None  # nothing may be made again
    for refused in (controller.rollback, lambda: controller.deploy(name="unsound")):
        with pytest.raises(InfeasibleError):
            refused()
    assert controller.deploy(name="sound")["codes"] == sound


def test_a_beam_outside_a_new_calibrations_sector_says_so(running):
    running.deploy(steer_deg=50)
    deployment = running.calibrate(angles_deg=np.linspace(-30, 30, 9))["deployment"]
    assert (
        "claims nothing outside"
        in running.status()["stale_reason"]
        == deployment["certificate"]["stale_reason"]
    )
    assert running.preview(sidelobe_db=-15)["certificate"]["stale"] is False


def test_a_file_never_displaces_a_newer_calibration(start, driver):
    old, new = (from_a_file(created=f"2020-01-0{day}T00:00:00+00:00") for day in (1, 2))
    ids = [
        start(calibration=each, driver=driver).status()["calibration"]["id"] for each in (old, new, old, new)
    ]
    assert ids == [1, 2, 2, 2]
    start(driver=driver).calibrate()
    status = start(calibration=from_a_file(created="2020-01-03T00:00:00+00:00"), driver=driver).status()
    assert status["calibration"]["id"] == 3 and "is not used" in status["notes"][0]


@pytest.mark.parametrize("days", [(2, 1), (1,)])
def test_a_file_that_has_been_seen_is_no_news_of_another_signal_path(start, days):
    for day in days:
        given = from_a_file(created=f"2020-01-0{day}T00:00:00+00:00")
        start(SERIAL + "[monitor]\nmax_age_s = 1e9", calibration=given, driver=Mute()).deploy()
    moved = SERIAL.replace('"a"', '"b"') + "[monitor]\nmax_age_s = 1e9"
    assert "another port" in after_a_round(start(moved, calibration=given, driver=Mute()))[1]


def test_only_a_file_that_was_made_after_a_failed_probe_lifts_it(start, driver, running, clock):
    clock.wait(10)
    before = replace(calibrate(driver, ARRAY), created=datetime.fromtimestamp(time.time(), UTC).isoformat())
    driver.truth.disturb(4, -1)
    clock.wait(10), running.probe(), clock.wait(10)
    assert "drifted" in after_a_round(start(calibration=before, driver=driver))[1]
    after = replace(calibrate(driver, ARRAY), created=datetime.fromtimestamp(time.time(), UTC).isoformat())
    assert start(calibration=after, driver=driver).deploy()["certificate"]["valid"]


def test_a_failed_first_calibration_casts_doubt_on_the_configured_bounds(start, driver):
    controller = start(driver=driver)
    assert controller.deploy()["certificate"]["valid"]
    errors, driver.truth.errors = driver.truth.errors, Errors(noise=3.0)
    with pytest.raises(MeasurementError):
        controller.calibrate()
    assert after_a_round(controller)[0] == "stale"
    driver.truth.errors = errors
    assert controller.calibrate()["deployment"]["certificate"]["valid"]


def test_a_calibration_that_is_measured_but_refused_casts_doubt(running, driver):
    def refuse():
        if loop_of(running).deployer.interrupted_s is not None:  # the measurement is over
            raise ForbiddenError("this key has been removed")
        return contextlib.nullcontext()

    loop_of(running).deployer.interrupted_s = None
    driver.truth.disturb(4, -1)
    with pytest.raises(ForbiddenError):
        running.calibrate(Caller(permit=refuse))
    assert "not taken up" in after_a_round(running)[1]


def test_a_certificate_on_another_basis_is_not_valid(running):
    """As between a new calibration from a file and the new proof."""
    seen = []
    loop_of(running).events.listeners.append(lambda event, _: seen.append((event, running.status()["state"])))
    loop_of(running).take_calibration(Caller(), from_a_file())
    assert seen[0] == ("calibrated", "stale")


def test_a_main_lobe_that_we_chose_hides_no_lobe_when_it_is_proven_again(start):
    planner = loop_of(start(LINE)).planner
    plan = planner.plan(planner.request({"weights": [[1, 0]] * 16, "sidelobe_db": -15}))
    wide = replace(plan.result, certificate=replace(plan.certificate, mainlobe_deg=(-14.5, 14.5)))
    assert not planner.recertify(replace(plan, result=wide, basis="old")).certificate.met


@pytest.mark.parametrize("share", [-1.05, -0.95, 0.95, 1.05])
def test_the_temperature_may_move_so_far_either_way(running, driver, share):
    driver.truth.warm(share * loop_of(running).setup.monitor.max_temperature_change_c)
    assert ("temperature" in after_a_round(running)[1]) == (abs(share) > 1)


@pytest.mark.parametrize(("bound_used", "passes"), [(1.0, True), (1.01, False), (np.nan, False)])
def test_a_probe_passes_up_to_its_bound(running, bound_used, passes):
    loop_of(running).trust.probed(bound_used, None, 0)
    assert running.status()["deployment"]["certificate"]["valid"] == passes
