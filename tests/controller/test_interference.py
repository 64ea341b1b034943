"""`find` and `null` through the controller, the daemon and the command line."""

from pathlib import Path

import numpy as np
import pytest
from support import (
    STEPS,
    db,
    driver_of,
    loop_of,
    needs_libiio,
    phaser_toml,
    served,
    short_and_long,
    true_level_db,
    wait_until,
)

from beamctl.controller._loop.caller import LOCAL
from beamctl.controller._loop.listening import Listening
from beamctl.controller._loop.values import Following
from beamctl.core import InfeasibleError, InputError, least_power
from beamctl.drivers import InterferenceError
from beamctl.sim import Emitter, SimulatedPhaser

EIGHT = (
    "[array]\nfrequency_hz = 2.1e9\nelements = 8\nspacing_wavelengths = 0.5\n"
    f"{STEPS}[beam]\nsidelobe_db = -18\n[sim]\ngain_db = 1\nphase_deg = 20\npower_only = true\n"
)


@pytest.fixture
def jammed(start):
    """Calibrated and deployed, and then jammed from 35° with the calibration source off."""
    controller = start(EIGHT)
    controller.calibrate()
    controller.deploy()
    truth = driver_of(controller).truth
    truth.source_deg = None
    truth.emitters = [Emitter(35, 10)]
    return controller


def depth_db(truth, weights):
    emitter = truth.emitters[0]
    return db(truth.signature(emitter) @ weights / (truth.response(0) @ weights)) - emitter.level_db


def depth_of(controller):
    return depth_db(driver_of(controller).truth, driver_of(controller).weights)


def test_find_puts_the_beam_back_and_casts_no_doubt(jammed):
    driver = driver_of(jammed)
    driver.truth.source_deg = -12.0
    before = driver.read()
    sources = jammed.find()["sources"]
    assert [each["angle_deg"] for each in sources] == pytest.approx([35, -12], abs=0.5)
    assert [each["level_db"] for each in sources] == pytest.approx([0, -10], abs=0.5)
    assert driver.read() == before and driver.truth.source_deg == -12
    driver.truth.source_deg = None
    driver.truth.emitters = []
    assert jammed.find()["sources"] == []
    assert jammed.status()["deployment"]["certificate"]["valid"]


def test_a_probe_names_an_interferer_and_still_finds_a_fault_without_one(jammed):
    truth = driver_of(jammed).truth
    truth.source_deg = 0.0
    for _ in range(4):
        with pytest.raises(InterferenceError, match=r"3[45]\.\d+°.*null"):
            jammed.probe()
    assert jammed.status()["state"] == "deployed"
    truth.emitters = []
    truth.disturb(3, -1)
    assert jammed.probe()["bound_used"] > 1 and jammed.status()["state"] == "stale"


def test_null_is_a_valid_deployment_that_rolls_back(jammed):
    first = jammed.status()["deployment"]
    result = jammed.null()
    driver = driver_of(jammed)
    assert result["certificate"]["valid"] and result["reason"] == "null"
    assert true_level_db(driver.truth, driver.weights, result) < -18
    assert depth_of(jammed) < -55 and depth_of(jammed) < result["nulls"][0]["depth_db"] + 3
    assert jammed.rollback()["codes"] == first["codes"]


def test_a_notch_outlives_a_step_a_calibration_and_a_restart_but_its_depth_does_not(jammed, start):
    jammed.null()
    stepped = jammed.deploy(adjust=True, steer_deg=-3)
    assert stepped["nulls"][0]["depth_db"] is None and depth_of(jammed) < -35
    truth = driver_of(jammed).truth
    truth.source_deg = 0.0
    jammers = truth.emitters
    truth.emitters = []
    jammed.calibrate()
    truth.emitters = jammers
    assert depth_of(jammed) < -35
    again = start(EIGHT)
    assert again.status()["deployment"]["nulls"][0]["angle_deg"] == pytest.approx(35, abs=0.5)
    onto = again.deploy(adjust=True, steer_deg=30)
    assert onto["nulls"] == [] and "no notch at" in onto["notes"][0]
    assert again.deploy(adjust=True, steer_deg=0)["nulls"][0]["angle_deg"] == pytest.approx(35, abs=0.5)


def test_no_step_null_or_rollback_makes_a_stale_certificate_valid(jammed):
    truth = driver_of(jammed).truth
    jammers = truth.emitters
    truth.emitters = []
    truth.source_deg = 0.0
    truth.disturb(3, 1.15)
    assert jammed.probe()["bound_used"] > 1
    truth.emitters = jammers
    assert "directions may be off" in jammed.find()["notes"][-1]
    for result in (jammed.null(), jammed.deploy(adjust=True, steer_deg=2, track="t"), jammed.rollback()):
        assert result["certificate"]["stale"] and not result["certificate"]["valid"]


def test_at_another_frequency_a_notch_has_no_measured_depth(jammed):
    assert jammed.null()["nulls"][0]["depth_db"] < -40
    for frequency_hz in (2.11e9, 2.1e9):
        deployment = jammed.tune(frequency_hz=frequency_hz)["deployment"]
        assert [each["depth_db"] for each in deployment["nulls"]] == [None]
    driver = driver_of(jammed)
    assert (
        deployment["certificate"]["valid"] and true_level_db(driver.truth, driver.weights, deployment) < -18
    )


@pytest.mark.parametrize(("rise_db", "reasons"), [(0.4, ["deploy"]), (0.6, ["null", "deploy"])])
def test_left_on_it_nulls_again_once_the_output_is_up_by_half_a_decibel(
    jammed, monkeypatch, rise_db, reasons
):
    loop = loop_of(jammed)
    loop.following = Following(LOCAL, 1.0, "t", 1.0, 0.0)
    monkeypatch.setattr(Listening, "_level", lambda *_: (10 ** (rise_db / 20), 0.0))
    Listening(loop).check(LOCAL)
    assert [each.reason for each in loop.store.history(5)[0]] == reasons


def test_with_nothing_to_null_or_no_room_the_beam_stays(jammed, start):
    truth = driver_of(jammed).truth
    truth.emitters = [Emitter(3)]
    first = jammed.status()["deployment"]
    result = jammed.null()
    assert result["id"] == first["id"] and "nothing is heard outside" in result["notes"][-1]
    truth.emitters = [Emitter(35)]
    jammed.deploy(sidelobe_db=-70, allow_unmet=True)
    with pytest.raises((InputError, InfeasibleError), match="looser"):
        jammed.null()
    with pytest.raises(InputError, match="no beam"):
        start(EIGHT, "other").null()


def test_left_on_it_follows_in_one_entry_until_a_rollback(jammed):
    truth = driver_of(jammed).truth
    with served(jammed) as client:
        client.null(follow_s=0.05)
        for angle in (40, -50):
            truth.emitters = [Emitter(angle, 10)]
            wait_until(lambda: abs(client.status()["deployment"]["nulls"][0]["angle_deg"] - angle) < 1)  # noqa: B023
        wait_until(lambda: client.status()["state"] == "deployed" and depth_of(jammed) < -50)
        assert [each["reason"] for each in client.history()["deployments"]] == ["null", "deploy"]
        assert client.status()["nulling_s"] == 0.05
        assert client.rollback()["nulls"] == [] and client.status()["nulling_s"] is None


def test_the_commands(jammed, cli):
    with served(jammed) as client:
        found = cli("find", "--plot", "find.png", "--connect", client.endpoint, as_json=False)
        assert found.status == 0 and "±" in found.out and Path("find.png").stat().st_size > 5000
        nulled = cli("null", "--follow-s", 60, "--connect", client.endpoint, as_json=False)
        assert nulled.status == 0 and "not proven" in nulled.out
        assert cli("null", "--off", "--connect", client.endpoint).status == 0
        assert client.status()["nulling_s"] is None
        assert cli("null", "--off", "--follow-s", 1, "--connect", client.endpoint).status == 2


@needs_libiio
def test_noise_that_hides_the_phasers_source_casts_no_doubt(start, board):
    controller = start(phaser_toml(board))
    controller.calibrate()
    controller.deploy(sidelobe_db=-18)
    board.truth.emitters = [Emitter(-40, 25, is_noise=True)]
    with pytest.raises(InterferenceError, match=r"-[34]"):
        controller.probe()
    assert controller.status()["state"] == "deployed"


def test_a_ring_is_told_that_its_back_lobes_are_free(start):
    ring = start(
        "[array]\nfrequency_hz = 1e9\nelements = 8\narc_radius_m = 0.15\narc_half_angle_deg = 157.5\n"
    )
    assert "back lobes" in ring.deploy(sidelobe_db=-8)["notes"][0]
    assert "back lobes" not in str(ring.deploy(sidelobe_db=-8, sector_deg=(-180, 180))["notes"])


@needs_libiio
@pytest.mark.parametrize("boards", short_and_long(2, 10))
def test_on_the_phaser_the_closed_loop_is_10_db_deeper_than_the_open_one(start, boards):
    wins = []
    for seed in range(boards):
        board = SimulatedPhaser(seed=seed)
        try:
            controller = start(phaser_toml(board), f"state{seed}")
            controller.calibrate()
            controller.deploy(sidelobe_db=-18)
            board.truth.source_deg = None
            board.truth.emitters = [Emitter(angle := 28 + 3 * seed, 6, echo_db=-20, echo_deg=-75)]
            result = controller.null()
            assert (
                result["certificate"]["valid"] and true_level_db(board.truth, board.weights(), result) < -18
            )
            closed_db = depth_db(board.truth, board.weights())
            planner = loop_of(controller).planner
            toward = planner.array.response(angle)
            covariance = np.eye(8) + 4e3 * np.outer(toward, toward.conj())
            beam = loop_of(controller).deployer.current.plan.beam_to_keep()
            open_loop = least_power(planner.array, beam, covariance, planner.uncertainty, planner.states)
            driver_of(controller).write(open_loop.codes)
            wins.append(depth_db(board.truth, board.weights()) - closed_db)
            controller.close()
        finally:
            board.close()
    assert np.median(wins) > 10
