"""The real libiio, pyadi-iio and driver against the simulated Phaser."""

import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from support import (
    DATA,
    LOOPBACK,
    driver_of,
    loop_of,
    needs_data,
    needs_libiio,
    phaser_toml,
    quick_then_soak,
    short_and_long,
    weights_of,
)

from beamctl.controller import Client, Server
from beamctl.controller._loop.monitor import Monitor
from beamctl.core import Codes, HardwareError, MeasurementError
from beamctl.drivers import Phaser
from beamctl.sim import PHASER_ERRORS, SimulatedPhaser

pytestmark = needs_libiio
ANGLES = np.linspace(-90, 90, 3601)


def beam_deg(board):
    return ANGLES[np.abs(board.truth.response(ANGLES) @ board.weights()).argmax()]


def true_level_db(board, result):
    return board.truth.peak_sidelobe_db(board.weights(), SimpleNamespace(**result["certificate"]))


@pytest.mark.parametrize("boards", short_and_long(3, 50))
def test_many_boards_point_true_and_meet_the_mask(start, boards):
    for seed in range(boards):
        board = SimulatedPhaser(seed=seed)
        with (
            Server(start(phaser_toml(board), f"state{seed}"), LOOPBACK) as server,
            Client(server.endpoint, timeout_s=20) as client,
        ):
            client.calibrate()
            assert board.captures <= 640
            for steer in (20, -20):
                result = client.deploy(steer_deg=steer, sidelobe_db=-20)
                assert abs(beam_deg(board) - steer) <= 1 and true_level_db(board, result) <= -20
                assert "coupling" in str(result["certificate"]["not_covered"])
        board.close()


def test_coupling_that_one_angle_cannot_reveal_is_said_not_to_be_covered(start):
    board = SimulatedPhaser(replace(PHASER_ERRORS, coupling_db=-20))
    controller = start(phaser_toml(board))
    controller.calibrate()
    certificate = controller.deploy(steer_deg=20)["certificate"]
    assert "coupling" in str(certificate["not_covered"]) and "coupling" not in str(certificate["covers"])
    board.close()


def test_recalibrating_is_the_quick_part_alone_even_after_a_restart(start, board):
    board.truth.source_deg = 15
    start(phaser_toml(board)).calibrate(angle_deg=15)
    before, controller = board.captures, start(phaser_toml(board))
    controller.calibrate(angle_deg=15)
    assert board.captures - before <= 40
    assert true_level_db(board, controller.deploy(steer_deg=-20)) <= -20


def test_attaching_writes_nothing_and_a_beam_costs_18_writes_staged_before_the_latch(start, board):
    controller = start(phaser_toml(board))
    Monitor(loop_of(controller)).check()
    driver_of(controller).read()
    assert not board.server.writes and not board.sdr_server.writes
    loop_of(controller).hardware.write(Codes((0,) * 8, (127,) * 8))
    assert not [
        w
        for w in board.server.writes
        if (w[1][2].startswith("tx_") and w[2] != "0") or (w[1][0] == "out" and w[0].startswith("BEAM"))
    ]
    assert not board.sdr_server.writes

    def written(codes):
        board.server.writes.clear()
        loop_of(controller).hardware.write(codes)
        return [address[2] for _, address, _ in board.server.writes]

    codes = Codes(tuple(range(1, 9)), tuple(range(50, 58)))
    assert written(codes) == ["hardwaregain", "phase"] * 8 + ["rx_load_spi"] * 2
    assert written(codes) == []
    board.chips[0].values["in", "voltage0", "phase"] = "90.000000"  # staged by somebody else
    assert written(codes) == ["phase", "rx_load_spi"]


@needs_data
def test_the_driver_writes_only_attributes_that_a_real_board_has(board):
    real = {
        node.get("name")
        for node in ElementTree.parse(DATA / "phaser-cal" / "cn0566-attributes.xml").iter("attribute")
    }
    driver = Phaser(board.server.uri, board.sdr_server.uri, 10.25e9)
    driver.bring_up()
    driver.acquire(search=True)
    driver.close()
    assert len({address[2] for _, address, _ in board.server.writes} - real) == 0 < len(board.server.writes)


@pytest.mark.parametrize("fault", quick_then_soak(["refuse", "die", "stall", "late"], 3))
def test_a_fault_at_any_write_never_gives_a_false_deployed(start, board, fault):
    controller = start(phaser_toml(board, timeout_s=0.15 if fault in {"stall", "late"} else 5))
    beams = [
        {
            "weights": [[size * np.cos(n * turn), size * np.sin(n * turn)] for n, size in enumerate(sizes)],
            "allow_unmet": True,
        }
        for turn, sizes in ((0.4, np.linspace(0.4, 1, 8)), (-1.3, np.linspace(1, 0.3, 8)))
    ]
    applied, failures = [], 0
    for beam in reversed(beams):
        controller.deploy(**beam)
        applied.insert(0, board.weights())
    # One write past the last, so that a deployment succeeds with the fault still armed.
    for write in range(19):
        board.server.fail(fault, after=write, seconds=0.25)
        try:
            controller.deploy(**beams[1])
        except HardwareError:
            failures += 1
        board.server._fault = None
        time.sleep(0.2 * (fault == "late"))
        status = controller.status()
        shown = [beam["weights"] for beam in beams].index(status["deployment"]["request"]["weights"])
        assert status["state"] == "unknown" or board.weights() == pytest.approx(applied[shown])
        controller.deploy(**beams[0])
        assert board.weights() == pytest.approx(applied[0])
    assert failures >= 17 and shown == 1


def test_a_dead_board_is_unknown_and_after_its_reboot_the_beam_comes_back(start, board):
    controller = start(phaser_toml(board) + "[monitor]\nrecalibrate = true\n")
    controller.calibrate()
    result, monitor = controller.deploy(steer_deg=20), Monitor(loop_of(controller))
    board.close()
    with pytest.raises(HardwareError, match="unknown"):
        controller.deploy(steer_deg=-20)
    assert (
        controller.status()["state"] == "unknown"
        and not controller.status()["deployment"]["certificate"]["valid"]
    )
    board.reboot()
    monitor.check()
    assert (
        controller.status()["state"] == "deployed"
        and true_level_db(board, controller.status()["deployment"]) <= -20
    )
    assert controller.status()["deployment"]["id"] > result["id"]


def test_a_reboot_with_no_probe_restores_the_codes_but_not_the_trust(start, board):
    controller = start(phaser_toml(board))
    controller.calibrate()
    result = controller.deploy(steer_deg=20)
    board.reboot()
    Monitor(loop_of(controller)).check()
    assert (
        loop_of(controller).hardware.read().to_dict() == result["codes"]
        and controller.status()["state"] == "stale"
    )
    board.reboot()
    assert controller.probe()["bound_used"] > 1  # at the first try, over new connections
    board.reboot()
    assert start(phaser_toml(board)).probe()["bound_used"] > 1  # tuned to the calibration's source


@pytest.mark.parametrize(("level_db", "dead"), [(30, ()), (-25, ()), (0, (4,))])
def test_strong_and_weak_sources_and_a_dead_reference(start, level_db, dead):
    board = SimulatedPhaser(replace(PHASER_ERRORS, dead=dead), level_db=level_db)
    controller = start(phaser_toml(board))
    assert controller.calibrate()["calibration"]["dead"] == list(dead)
    result = controller.deploy(sidelobe_db=-10 if dead else -20)
    assert true_level_db(board, result) <= result["certificate"]["peak_sidelobe_db"]
    assert list(np.flatnonzero(weights_of(result) == 0) + 1) == list(dead)
    board.truth.source_deg, before = None, board.weights()
    with pytest.raises(MeasurementError, match="no source"):
        controller.calibrate()
    assert controller.status()["calibration"]["id"] == 1 and board.weights() == pytest.approx(before)
    board.close()


def test_a_lost_pluto_and_a_missing_sensor_leave_the_beam(start, board):
    board.server.devices["iio:device1"].values.clear()
    controller = start(phaser_toml(board) + "[monitor]\nprobe = true\n")
    controller.calibrate()
    monitor, result = Monitor(loop_of(controller)), controller.deploy(steer_deg=20)
    monitor.check()
    assert controller.status()["state"] == "deployed" and monitor.rounds[-1].bound_used < 1
    board.sdr_server.fail("die", after=5)
    monitor.check()
    board.sdr_server.close()
    monitor.check()
    assert (
        not controller.status()["deployment"]["certificate"]["valid"] and true_level_db(board, result) <= -20
    )


def test_a_source_that_drifts_out_of_band_is_found_again(start, board):
    controller = start(phaser_toml(board) + "[monitor]\nrecalibrate = true\n")
    controller.calibrate()
    controller.deploy()
    board.source_hz += 8e6
    monitor = Monitor(loop_of(controller))
    for _ in range(3):
        monitor.check()
    assert (controller.status()["state"], controller.status()["calibration"]["id"]) == ("deployed", 2)


def test_a_clipped_sources_harmonic_is_not_taken_for_it():
    board = SimulatedPhaser(source_hz=10.253e9, level_db=35)
    driver = Phaser(board.server.uri, board.sdr_server.uri, 10.25e9)
    driver.bring_up()
    assert driver.acquire(search=True) == pytest.approx(board.source_hz, abs=2e4)
    driver.close(), board.close()


def test_exit_with_a_buffer_open_does_not_crash(board):
    script = (
        "from beamctl.drivers import Phaser\ndef keep(): pass\n"
        f"d = Phaser({board.server.uri!r}, {board.sdr_server.uri!r}, "
        "10.25e9)\nd.bring_up()\nd.acquire(True)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
