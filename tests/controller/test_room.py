"""Range, echoes and element patterns through the daemon and the commands, on a simulator that has them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import LINE, STEPS, driver_of, needs_libiio, phaser_toml, served, true_level_db

from beamctl.calibration import calibrate_angles
from beamctl.controller import Caller
from beamctl.core import States, line_array
from beamctl.sim import PHASER_ERRORS, Errors, SimDetectorDriver, SimDriver, SimulatedArray, SimulatedPhaser

SHORT = LINE.replace("16", "8")
ROOM = "[calibration]\nsource_distance_m = 2.0\n[uncertainty]\nreflection_db = -45\n"
ROOM += "state_gain_db = 0\nstate_phase_deg = 0\nisolation_db = -300\n"
FLAWED = '[sim]\nelement_pattern = "cos^0.8"\npattern_error_db = -20\nscatterer_db = -22\ncoupling_db = -20\n'
SCAN = np.arange(-70, 71, 4.0)


def true_db(controller, result):
    driver = driver_of(controller)
    return true_level_db(driver.truth, driver.weights, result)


def write_table(path, values, angles):
    rows = (
        f"{run},{angle},{n},{value.real},{value.imag}"
        for run, (angle, row) in enumerate(zip(angles, values, strict=True))
        for n, value in enumerate(row, 1)
    )
    path.write_text("\n".join(["run,angle_deg,element,re,im", *rows]))


@pytest.mark.parametrize("stated", [True, False])
def test_gains_from_a_near_source_are_true_only_with_its_distance(start, stated):
    controller = start(
        LINE + STEPS + "[sim]\nsource_distance_m = 4\n" + "[calibration]\nsource_distance_m = 4\n" * stated
    )
    controller.calibrate()
    result = controller.deploy(sidelobe_db=-25)
    assert (true_db(controller, result) <= -25) == stated == ("range" in str(result["certificate"]["covers"]))
    assert controller.probe()["bound_used"] < 1


def test_a_live_scan_learns_a_flawed_antenna_and_new_gains_keep_it(start):
    controller = start(SHORT + STEPS + ROOM + FLAWED)
    assert controller.calibrate(angles_deg=SCAN)["calibration"]["element_pattern"] == "each element's own"
    result = controller.deploy(steer_deg=15, sidelobe_db=-20)
    assert result["certificate"]["complete"] and true_db(controller, result) <= -20
    assert controller.probe()["bound_used"] < 1
    driver_of(controller).truth.disturb(3, 1j)
    assert controller.probe()["bound_used"] > 1
    result = controller.calibrate()["deployment"]
    assert (
        result["certificate"]["valid"]
        and result["certificate"]["complete"]
        and true_db(controller, result) <= -20
    )
    assert start(SHORT + STEPS + ROOM + FLAWED).preview()["certificate"]["complete"]


def test_stating_an_echo_afterwards_proves_the_beam_again(start):
    controller = start(SHORT + STEPS + ROOM)
    controller.calibrate(angles_deg=SCAN)
    controller_basis = controller.deploy(sidelobe_db=-25)["basis"]
    louder = start(SHORT + STEPS + ROOM.replace("-45", "-20"))
    assert louder.preview(sidelobe_db=-10)["basis"] != controller_basis
    assert not louder.status()["deployment"]["certificate"]["valid"]


@pytest.mark.parametrize("kind", [SimDriver, SimDetectorDriver])
@pytest.mark.parametrize("fade_db", [0, 2])
def test_a_source_that_fades_during_a_live_scan_teaches_no_pattern(kind, fade_db):
    array = line_array(6, frequency_hz=1e9)
    driver = kind(SimulatedArray(array, Errors(element_pattern="cardioid", noise=0.001)), States.uniform(6))

    def place(angle_deg):
        driver.move_source(angle_deg)
        driver.truth.gains = driver.truth.gains * 10 ** (-fade_db / 20 / 15)

    found = calibrate_angles(driver, array, np.linspace(-70, 70, 15), place)
    assert found.pattern_measured == (not fade_db)
    if not fade_db:
        edge, middle = np.abs(found.model().response([70, 0])[:, 2])
        assert edge / middle == pytest.approx((1 + np.cos(np.radians(70))) / 2, rel=0.01)


@needs_libiio
def test_a_phaser_scanned_from_one_metre_holds_in_the_far_field(start):
    board = SimulatedPhaser(
        replace(PHASER_ERRORS, source_distance_m=1.0, element_pattern="cos^1", coupling_db=-22)
    )
    try:
        controller = start(phaser_toml(board) + ROOM.replace("2.0", "1.0"))
        caller = Caller(place_source=lambda angle, alive: setattr(board.truth, "source_deg", angle))
        controller.calibrate(caller, angles_deg=np.arange(-60, 61, 10.0))
        result = controller.deploy(steer_deg=15, sidelobe_db=-20)
        assert (
            result["certificate"]["complete"] and true_level_db(board.truth, board.weights(), result) <= -20
        )
        controller.close()
    finally:
        board.close()


def test_an_incomplete_certificate_says_so_in_the_first_line_of_every_output(start, cli, tmp_path):
    controller = start(SHORT + STEPS + ROOM.replace("reflection_db = -45", "").replace("2.0", "50"))
    (tmp_path / "a.toml").write_text(SHORT)
    first = cli("synth", "a.toml", as_json=False).out.splitlines()[0]
    assert first.endswith("; incomplete")
    controller.calibrate(angles_deg=SCAN)
    with served(controller) as client:
        for command in ("preview", "deploy", "deploy", "status", "rollback"):
            first, step = cli(command, "--connect", client.endpoint, as_json=False).out.splitlines()[:2]
            assert first.endswith("; incomplete") and step.endswith("state reflection_db under [uncertainty]")
        assert cli("status", "--connect", client.endpoint, "--plot", "p.svg").status == 0
        assert "incomplete" in (tmp_path / "p.svg").read_text()
        assert client.history()["deployments"][0]["complete"] is False


def test_init_and_doctor_ask_about_the_room_until_it_is_described(cli, tmp_path):
    printed = cli("init", as_json=False).out
    text = (tmp_path / "beamctl.toml").read_text()
    for key in ("source_distance_m", "reflection_db"):
        assert key in printed and key in cli("doctor", "beamctl.toml", as_json=False).out
        (tmp_path / "beamctl.toml").write_text(text := text.replace(f"# {key}", key))
    done = cli("doctor", "beamctl.toml")
    assert (done.status, done.out["questions"]) == (0, [])


def test_files_give_a_scan_then_gains_on_it_and_verify_names_a_wrong_pattern(cli, tmp_path):
    errors = Errors(source_distance_m=2.0, element_pattern="cos^1", coupling_db=-20)
    truth, rng = SimulatedArray(line_array(8, frequency_hz=2.1e9), errors), np.random.default_rng(0)

    def record(name, angles, jumps_db=0.0):
        rows = []
        for truth.source_deg in angles:
            rows.append((truth.arriving() + truth.noise(8)) * 10 ** (rng.uniform(-1, 1) * jumps_db / 20))
        write_table(tmp_path / name, rows, angles)

    (tmp_path / "a.toml").write_text(SHORT + ROOM)
    record("scan.csv", SCAN), record("jumpy.csv", SCAN, 4), record("later.csv", SCAN[1::3] - 2)
    assert "element pattern" in cli("estimate", "a.toml", "jumpy.csv", "--out", "j.json").out["not_measured"]
    wrong = cli("verify", "j.json", "later.csv")
    assert wrong.status == 3 and "element pattern is wrong" in wrong.errors[0]
    assert (
        cli("estimate", "a.toml", "scan.csv", "--out", "s.json", "--plot", "e.png").out["not_measured"] == []
    )
    assert cli("verify", "s.json", "later.csv").status == 0
    assert cli("verify", "s.json", "later.csv", "--source-distance-m", 50).status == 3
    truth.disturb(2, -1), record("runs.csv", [0] * 6)
    assert cli("estimate", "a.toml", "runs.csv", "--scan", "s.json", "--out", "c.json").status == 0
    for flags in ([], ["--method", "c2word"], ["--band-hz", 2.09e9, 2.11e9]):
        result = cli("synth", "a.toml", "--calibration", "c.json", "--plot", "b.png", *flags).out
        weights = np.array(result["weights"]) @ [1, 1j]
        assert result["certificate"]["complete"] and true_level_db(truth, weights, result) <= -20
    assert json.loads((tmp_path / "c.json").read_text())["version"] == 2


def test_configured_patterns_with_live_gains_are_complete_with_a_bound_on_their_error(start, tmp_path):
    angles = np.arange(-90, 91, 2.0)
    solved = SimulatedArray(line_array(8), Errors(gain_db=0, phase_deg=0, coupling_db=-15, scatterer_db=-20))
    write_table(tmp_path / "patterns.csv", solved.response(angles), angles)
    keys = f'element_pattern = "{tmp_path}/patterns.csv"\npattern_phase_reference = "origin"\n'
    controller = start(SHORT + keys + STEPS + ROOM.replace("2.0", "20") + "pattern_error_db = -45\n")
    controller.calibrate()
    result = controller.deploy(sidelobe_db=-20)
    assert result["certificate"]["complete"] and true_db(controller, result) <= -20
    assert controller.probe()["bound_used"] < 1


def test_gains_through_cables_need_no_room(start):
    bounds = "[uncertainty]\nposition_wavelengths = 0\ncoupling_db = -60\npattern_error_db = -60\n"
    controller = start(SHORT + bounds + "[calibration]\nconducted = true\n")
    controller.calibrate()
    assert controller.deploy()["certificate"]["complete"]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[calibration]\nsource_distance_m = 0.1\n", "is in metres"),
        ("[calibration]\nsource_distance_m = 2\nconducted = true\n", "has no source_distance_m"),
        ("[uncertainty]\nreflection_db = 30\n", "reflection_db"),
        ('element_pattern = "cos^0"\n', "the power of the cosine"),
    ],
)
def test_a_room_or_a_pattern_that_cannot_be_is_refused(cli, tmp_path, toml, message):
    (tmp_path / "a.toml").write_text(SHORT + toml)
    done = cli("synth", "a.toml")
    assert done.status == 2 and message in done.errors[0]
