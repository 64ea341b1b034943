"""From a bare board and an analyser to a measured beam, through real sockets and a pseudo-terminal."""

import contextlib
import csv
from dataclasses import replace

import numpy as np
import pytest
from benches import Room, after, hamlib, late, needs_hamlib
from fullwave import antenna, needs_nec
from layouts import table
from support import (
    LINE,
    STEPS,
    db,
    driver_of,
    needs_libiio,
    phaser_toml,
    quick_then_soak,
    served,
    short_and_long,
    true_level_db,
)

from beamctl.calibration import MeasuredPattern, judge_pattern, load_calibration
from beamctl.controller import Caller
from beamctl.controller._controller import loop_of
from beamctl.core import (
    Beam,
    HardwareError,
    InputError,
    MeasurementError,
    Uncertainty,
    line_array,
    synthesise,
)
from beamctl.sim import PHASER_ERRORS, SimulatedPhaser, SimulatedRotator

SCAN = np.arange(-70, 71, 10.0).tolist()
SIM = LINE + STEPS + "[uncertainty]\ngain_db = 0.1\nphase_deg = 1\n[beam]\nsidelobe_db = -25\n"


@pytest.fixture
def room():
    with contextlib.closing(Room()) as made:
        yield made


@needs_nec
@pytest.mark.parametrize(
    "table", ["simulated", pytest.param("hamlib", marks=[needs_hamlib, pytest.mark.soak])]
)
def test_eight_dipoles_are_calibrated_deployed_and_measured(start, cli, monkeypatch, tmp_path, table):
    with contextlib.ExitStack() as running:
        address = running.enter_context(hamlib()) if table == "hamlib" else None
        room = running.enter_context(contextlib.closing(Room(antenna("side by side", 8).response, address)))
        client = running.enter_context(served(start(room.toml())))
        monkeypatch.setenv("BEAMCTL_CONNECT", client.endpoint)
        report = cli("calibrate", "--sweep-deg", -70, 70, 7).out["calibration"]
        beam = cli("deploy", "--sidelobe", -27).out
        assert report["measured_states"] and beam["certificate"]["complete"] and room.true_db(beam) <= -27

        done = cli("measure", "--plot", "m.png", "--export", "m.csv")
        assert done.status == 0 and done.out["passed"] and client.status()["state"] == "deployed"
        true_db = room.true_db(beam, done.out["points"]["angle_deg"])
        assert done.out["sidelobe_db"] == pytest.approx(true_db, abs=0.7)
        assert done.out["beamwidth_deg"] == pytest.approx(beam["certificate"]["beamwidth_deg"], abs=0.2)
        assert done.out["peak_deg"] == pytest.approx(beam["certificate"]["peak_deg"], abs=0.3)
        assert beam["certificate"]["pointing_loss_db"] < 0.1 and done.out["noise_floor_db"] < -55
        with (tmp_path / "m.csv").open() as file:
            assert [float(row["level_db"]) for row in csv.DictReader(file)] == done.out["points"]["level_db"]

        room.gains[3] *= np.exp(0.5j)
        done = cli("measure")
        assert (done.status, done.out["passed"]) == (3, False) and room.holds(beam)
        assert "beyond its certificate" in client.status()["stale_reason"]
        assert [row["passed"] for row in client.history()["measurements"]] == [False, True]
        assert cli("measure", "--again", 1).status == 0 and set(room.heard) == {"MEAS?"}


def test_a_level_alone_gives_the_gains_and_a_swept_beam_checks_them(start, room):
    controller = start(room.toml('query = "LEVEL?"\nreply = "db"', positioner=False))
    room.board.states = controller.config.states()
    controller.calibrate()
    beam = controller.deploy(sidelobe_db=-25, steer_deg=15)
    found = controller.measure()
    assert room.true_db(beam) <= -25 and found["passed"] and room.holds(beam)
    assert (
        found["method"] == "sweep" and "not the antenna" in found["notes"][0] and abs(found["peak_deg"]) < 1
    )
    room.gains[2] *= 0.6
    assert not controller.measure()["passed"] and controller.status()["state"] == "stale"


@pytest.mark.parametrize(
    "fault",
    quick_then_soak([late, lambda reply: "-113,Undefined\n", lambda reply: "", lambda reply: reply[:9]], 2),
)
def test_a_failing_analyser_gives_one_error_and_changes_nothing(start, room, fault):
    controller = start(room.toml().replace("gain_step_db = 0.5", "").replace(" {gain}", " 0"))
    controller.calibrate()
    beam = controller.deploy(sidelobe_db=-10)
    for work in (controller.calibrate, controller.measure):
        room.fault = after(10, fault)
        with pytest.raises(HardwareError, match="the analyser at"):
            work()
        status = controller.status()
        assert (status["state"], status["calibration"]["id"]) == ("deployed", 1) and room.holds(beam)
    room.fault = None
    assert controller.probe()["bound_used"] < 1


def interrupted(controller, at_deg):
    def progress(step, share):
        if step.endswith(f" at {at_deg}°"):
            raise InputError("stop")

    with pytest.raises((InputError, MeasurementError), match="stop"):
        controller.calibrate(Caller(progress=progress), angles_deg=SCAN)


@pytest.mark.parametrize("changed", [False, True])
def test_an_interrupted_scan_goes_on_after_a_restart_unless_the_array_has_changed(start, changed):
    interrupted(start(SIM), 20)
    controller, steps = start(SIM), []
    truth = driver_of(controller).truth
    truth.gains = truth.gains * 0.7j  # the source's level and phase do not matter
    if changed:
        truth.disturb(3, 1j)
    found = controller.calibrate(Caller(progress=lambda step, _: steps.append(step)), angles_deg=SCAN)
    assert ("measuring at -70°" in steps) == changed
    assert ("begun again" if changed else "went on after 9") in str(found["calibration"]["notes"])
    beam = controller.deploy(sidelobe_db=-30)
    assert true_level_db(truth, driver_of(controller).weights, beam) <= -30
    steps.clear()
    controller.calibrate(Caller(progress=lambda step, _: steps.append(step)), angles_deg=SCAN)
    assert "measuring at -70°" in steps


def test_a_live_calibration_is_saved_estimated_again_and_loaded_into_another_daemon(
    start, cli, monkeypatch, tmp_path
):
    (tmp_path / "a.toml").write_text(SIM)
    monkeypatch.setattr("beamctl.controller._client.client._PART", 2000)
    with served(start(SIM)) as client:
        client.calibrate(angles_deg=SCAN)
        cli("calibration", "save", "c.json", "--measurements", "raw.csv", "--connect", client.endpoint)
    assert cli("estimate", "a.toml", "raw.csv", "--out", "again.json").status == 0
    assert load_calibration("again.json").gains == pytest.approx(load_calibration("c.json").gains, abs=0.01)
    with served(start(SIM, "other")) as client:
        client.deploy(steer_deg=10)
        client.call("table_add", name="left", steer_deg=-10)
        found = cli("calibration", "load", "c.json", "--connect", client.endpoint).out
        assert found["deployment"]["calibration_id"] == 1 and found["deployment"]["certificate"]["valid"]
        assert client.call("table")["beams"][0]["current"]
        with pytest.raises(InputError, match="not valid JSON"):
            client.load_calibration("{")


def test_a_file_from_before_a_failure_does_not_bring_back_a_certificate(start):
    controller = start(SIM)
    controller.calibrate()
    old, _ = loop_of(controller).planner.calibration, controller.deploy()
    driver_of(controller).truth.disturb(3, 1j)
    assert not controller.measure()["passed"]
    assert controller.calibrate()["deployment"]["certificate"]["valid"]
    assert not controller.load_calibration(old)["deployment"]["certificate"]["valid"]
    assert start(SIM).status()["state"] != "deployed"


@pytest.mark.parametrize(("lobe_db", "status"), [(-99, 0), (-20, 3)])
def test_another_chambers_file_is_judged(start, cli, tmp_path, lobe_db, status):
    controller, angles = start(SIM), np.arange(-180, 180, 0.7)
    with served(controller) as client:
        client.deploy(steer_deg=20)
        driver = driver_of(controller)
        levels = db(driver.truth.response(angles) @ driver.weights * (np.abs(angles) < 90) + 1e-4)
        levels[180] = max(levels[180], levels.max() + lobe_db)
        path = table(tmp_path, [["Turntable (deg)", "S21 (dB)"], *zip(-angles, levels - 40, strict=True)])
        done = cli("measure", path, "--convention", "negated", "--connect", client.endpoint)
        assert (done.status, done.out["points_beyond"]) == (status, status // 3)
        assert client.status()["deployment"]["certificate"]["valid"] == (not status)


@pytest.mark.parametrize(("null_db", "status"), [(-99, 0), (-15, 3)])
def test_a_very_fine_file_is_thinned_aloud_and_keeps_the_null(start, cli, tmp_path, null_db, status):
    controller = start(SIM + "[sim]\ngain_db = 0.1\nphase_deg = 1\n")
    with served(controller) as client:
        client.deploy(steer_deg=20, shape="difference", sidelobe_db=-20, null_db=-25)
        driver = driver_of(controller)
        angles = np.arange(-9000, 9001) / 100
        levels = db(driver.truth.response(angles) @ driver.weights)
        levels[11_000] = max(levels[11_000], levels.max() + null_db)
        levels[11_001] = max(levels[11_001], levels[11_000] + 0.01)
        path = table(tmp_path, [["Turntable (deg)", "S21 (dB)"], *zip(angles, levels, strict=True)])
        done = cli("measure", path, "--connect", client.endpoint)
    assert done.status == status and "of the file's 18001 points are judged" in done.errors[0]
    assert 20 in done.out["points"]["angle_deg"]


@pytest.mark.parametrize("seed", quick_then_soak(range(6), 2))
def test_a_true_certificate_passes_in_a_near_noisy_room_with_an_echo(start, seed):
    room = "[calibration]\nsource_distance_m = 6\n[uncertainty]\nreflection_db = -38\n"
    controller = start(LINE + STEPS + room + f"[sim]\nseed = {seed}\nnoise = 0.004\ncoupling_db = -25\n")
    controller.calibrate(angles_deg=SCAN)
    controller.deploy(steer_deg=8 * seed - 20, sidelobe_db="best")
    assert controller.measure()["passed"] and controller.measure(method="sweep")["passed"]


@pytest.mark.parametrize(("distance_m", "is_near"), [(6, True), (600, False)])
def test_a_source_that_is_near_enough_to_raise_the_sidelobes_is_named(start, distance_m, is_near):
    controller = start(LINE + STEPS + f"[calibration]\nsource_distance_m = {distance_m}\n")
    controller.calibrate()
    controller.deploy(sidelobe_db=-25)
    assert any("near" in note for note in controller.measure()["notes"]) == is_near


def test_noise_that_hides_the_sidelobes_passes_nothing(start):
    controller = start(SIM + "[sim]\nnoise = 0.2\n")
    controller.deploy()
    with pytest.raises(MeasurementError, match="over the certified level"):
        controller.measure()


@pytest.mark.parametrize(
    ("keys", "hiding", "quiet"),
    [
        ({"sidelobe_db": -18, "cover": [{"from_deg": -45, "to_deg": 45, "ripple_db": 3}]}, -24, -40),
        ({"sidelobe_db": -25}, -32, -40),
    ],
)
def test_a_measurement_that_cannot_see_the_certified_level_is_inconclusive(start, keys, hiding, quiet):
    controller = start(SIM + "[sim]\ngain_db = 0.1\nphase_deg = 1\n")
    controller.deploy(**keys)
    driver = driver_of(controller)
    angles = np.arange(-90, 90.1, 1.0)
    points = {
        "angles_deg": angles.tolist(),
        "levels_db": db(driver.truth.response(angles) @ driver.weights).tolist(),
    }
    assert controller.measure(**points, noise_db=quiet)["passed"]
    with pytest.raises(MeasurementError, match=r"inconclusive: noise.*shows only that no point is over"):
        controller.measure(**points, noise_db=hiding)


@pytest.mark.parametrize(("echo_db", "is_conclusive"), [(-25, False), (-34, True)])
def test_an_echo_over_the_certified_level_is_inconclusive(echo_db, is_conclusive):
    array = line_array(16)
    result = synthesise(array, Beam(sidelobe_db=-30))
    angles = np.arange(-90, 90.1, 1.0)
    levels = np.abs(array.response(angles) @ result.weights)
    measured = MeasuredPattern(angle_deg=angles, elevation_deg=0 * angles, level=levels, noise=1e-4)
    with (
        contextlib.nullcontext() if is_conclusive else pytest.raises(MeasurementError, match="stated echoes")
    ):
        assert judge_pattern(measured, result, array, Uncertainty(reflection_db=echo_db))["passed"]


def test_a_sweep_of_too_many_directions_is_refused_before_it_is_listed(cli):
    done = cli(
        "calibrate",
        "--sweep-deg",
        -60,
        60,
        1,
        "--elevation-sweep-deg",
        -60,
        60,
        1,
        "--connect",
        "tcp://127.0.0.1:1",
    )
    assert done.status == 2 and "1 and 1500, not 14641" in done.errors[0]


def test_a_planar_array_is_scanned_and_measured_in_two_axes(start, cli):
    controller = start(LINE.replace("16", "[4, 4]") + STEPS + "[sim]\ncoupling_db = -25\n")
    with served(controller) as client:
        sweeps = "--sweep-deg", -60, 60, 15, "--elevation-sweep-deg", -60, 60, 15
        assert cli("calibrate", *sweeps, "--connect", client.endpoint).status == 0
        beam = client.deploy(steer_deg=[10, 5], sidelobe_db=-15)
        found = cli("measure", "--plot", "m.png", "--connect", client.endpoint).out
        assert found["passed"] and len(set(found["points"]["elevation_deg"])) > 20
        assert found["beamwidth_deg"] == pytest.approx(beam["certificate"]["beamwidth_deg"][0], abs=0.5)


def test_a_person_moves_the_source_when_asked(start):
    controller, asked = start(SIM), []
    controller.deploy()

    def place(angle_deg, alive):
        asked.append(angle_deg)
        driver_of(controller).truth.source_deg = angle_deg

    assert controller.measure(Caller(place_source=place), method="hand", angles_deg=[30, 40])["passed"]
    assert asked == [0, 30, 40, 0]


def test_doctor_checks_both_instruments(cli, room, tmp_path):
    (tmp_path / "a.toml").write_text(room.toml())
    checks = {check["check"]: check["ok"] for check in cli("doctor", "a.toml").out["checks"]}
    assert checks["receiver"] and checks["positioner"] and checks["signal"]
    room.fault = lambda reply: "?\n"
    room.rotator._server.answer = lambda line: "RPRT -6\n"
    done = cli("doctor", "a.toml")
    assert done.status == 1 and [c["check"] for c in done.out["checks"] if not c["ok"]] == [
        "receiver",
        "positioner",
    ]


@needs_libiio
@pytest.mark.parametrize("boards", short_and_long(1, 50))
def test_the_phasers_attenuator_reaches_thirty_decibels(start, boards):
    met = 0
    for seed in range(boards):
        with (
            contextlib.closing(SimulatedPhaser(replace(PHASER_ERRORS, coupling_db=-20), seed=seed)) as board,
            contextlib.closing(SimulatedRotator(board.truth)) as rotator,
        ):
            more = f'attenuator = true\n[positioner]\naddress = "{rotator.address}"\n'
            more += "[calibration]\ndrift_percent = 0.3\n"
            controller = start(phaser_toml(board) + more, f"state{seed}")
            controller.calibrate(angles_deg=SCAN)
            levels = []
            for steer_deg in (0, 20):
                beam = controller.deploy(steer_deg=steer_deg, sidelobe_db="best")
                levels.append(beam["certificate"]["peak_sidelobe_db"])
                assert true_level_db(board.truth, board.weights(), beam) <= levels[-1]
            print(seed, levels, controller.probe()["bound_used"])
            met += max(levels) <= -30
            if not seed:
                assert max(beam["codes"]["gain"]) > 127
                assert controller.measure()["passed"] and controller.measure(method="sweep")["passed"]
                assert controller.status()["state"] == "deployed"
            controller.close()
    assert met >= 0.9 * boards


def test_a_turntable_with_the_wrong_sign_is_named(start, room):
    controller = start(room.toml(more="sign = -1\n"))
    with pytest.raises(MeasurementError, match="sign under"):
        controller.calibrate(angles_deg=SCAN)


@pytest.mark.parametrize(("over_db", "passed"), [(-0.1, True), (1, False)])
def test_a_chambers_point_a_decibel_over_fails_whatever_echoes_our_own_room_has(start, over_db, passed):
    controller, angles = start(SIM.replace("[beam]", "reflection_db = -36\n[beam]")), np.arange(-90.0, 91)
    controller.calibrate()
    certified_db = controller.deploy(sidelobe_db=-20)["certificate"]["peak_sidelobe_db"]
    driver = driver_of(controller)
    levels = db(driver.truth.response(angles) @ driver.weights)
    levels[150] = levels[90] + certified_db + over_db
    found = controller.measure(angles_deg=angles.tolist(), levels_db=levels.tolist(), noise_db=-80)
    assert found["passed"] == passed


def test_a_beam_is_not_measured_outside_its_band(start):
    controller = start(SIM)
    controller.deploy(band_hz=[2.15e9, 2.2e9], sidelobe_db=-20)
    with pytest.raises(InputError, match="outside the beam's band_hz"):
        controller.measure()


def test_a_source_that_fades_during_a_measurement_passes_nothing(start):
    controller = start(SIM)
    controller.deploy()
    truth = driver_of(controller).truth

    def place(angle_deg, alive):
        truth.source_deg, truth.gains = angle_deg, 0.8 * truth.gains

    with pytest.raises(MeasurementError, match="level changed"):
        controller.measure(Caller(place_source=place), method="hand", angles_deg=[30, 40])


def test_a_receiver_that_has_frozen_is_named(start, monkeypatch):
    controller = start(SIM)
    controller.deploy()
    monkeypatch.setattr(driver_of(controller), "capture", lambda: np.ones(1, dtype=complex))
    with pytest.raises(MeasurementError, match="very same reading"):
        controller.measure()
