"""Shaped beams, tapers and codebooks through the loop and the command line."""

import contextlib

import numpy as np
import pytest
from scipy.signal import windows
from support import LINE, STEPS, db, driver_of, needs_libiio, phaser_toml, served, short_and_long, weights_of

from beamctl.core import InfeasibleError, InputError, grid_array, line_array, named_taper
from beamctl.sim import SimulatedRotator

KINDS = [
    {"cover": [{"from_deg": -15, "to_deg": 15, "ripple_db": 3}], "sidelobe_db": -13},
    {"shape": "difference", "steer_deg": 5, "sidelobe_db": -14},
    {"cover": [{"from_deg": a, "to_deg": a} for a in (-30, 20)], "sidelobe_db": -12},
    {"envelope": {"points": [[15, -13], [60, -21]]}},
    {"objective": "eirp", "max_taper_db": 5, "sidelobe_db": -14},
    {"taper": "hann", "steer_deg": 10, "sidelobe_db": -15},
]


@pytest.fixture
def daemon(start, monkeypatch):
    with contextlib.ExitStack() as running:

        def make(toml=LINE + STEPS):
            controller = start(toml)
            client = running.enter_context(served(controller))
            monkeypatch.setenv("BEAMCTL_CONNECT", client.endpoint)
            return controller, client

        yield make


@needs_libiio
@pytest.mark.parametrize("count", short_and_long(1, len(KINDS)))
def test_each_kind_survives_a_recalibration_a_restart_and_a_rollback_and_is_measured(start, board, count):
    with contextlib.closing(SimulatedRotator(board.truth)) as rotator:
        toml = phaser_toml(board) + f'[positioner]\naddress = "{rotator.address}"\n'
        controller = start(toml)
        controller.calibrate()
        for keys in KINDS[:count]:
            first = controller.deploy(**keys)
            board.truth.disturb(3, np.exp(0.3j))
            renewed = controller.calibrate()["deployment"]
            assert renewed["certificate"]["valid"] and renewed["codes"] != first["codes"], keys
            controller.deploy(sidelobe_db=-12)
            controller = start(toml)
            controller.probe()
            back = controller.rollback()
            assert back["certificate"]["valid"] and (back["codes"], back["request"]) == (
                renewed["codes"],
                first["request"],
            )
            peaks = np.round(back["certificate"]["peaks_deg"]).tolist()
            assert controller.measure(angles_deg=[*range(-70, 71, 5), *peaks])["passed"], keys


@pytest.mark.parametrize("keys", KINDS[:3])
def test_a_spoiled_shaped_beam_fails_its_measurement(start, keys):
    controller = start(LINE + STEPS + "[uncertainty]\ngain_db = 0.05\nphase_deg = 0.5")
    strongest = abs(weights_of(controller.deploy(**keys))).argmax()
    assert controller.measure()["passed"]
    driver_of(controller).truth.disturb(strongest + 1, -1)
    assert not controller.measure()["passed"] and controller.status()["state"] == "stale"


def test_a_hole_in_a_cover_fails_though_every_sidelobe_is_low(start):
    controller = start(LINE + STEPS + "[uncertainty]\ngain_db = 0.05\nphase_deg = 0.5")
    angles = np.arange(-60.0, 61)
    levels = db(
        line_array(16).response(angles) @ weights_of(controller.deploy(**KINDS[0] | {"sidelobe_db": -20}))
    )
    assert controller.measure(angles_deg=angles.tolist(), levels_db=levels.tolist())["passed"]
    levels = np.where(abs(angles) > 25, levels - 10, levels - 4 * (angles == 5))
    assert not controller.measure(angles_deg=angles.tolist(), levels_db=levels.tolist())["passed"]


def test_flags_and_files_give_covers_several_beams_and_envelopes(cli, tmp_path):
    (tmp_path / "beamctl.toml").write_text(LINE + STEPS)
    both = cli("synth", "--steer", -30, "--steer", 20).out
    assert np.ptp(db(line_array(16).response([-30, 20]) @ weights_of(both))) < 1
    assert cli("synth", "--cover", -20, 20, 2, "--plot", "c.png").out["certificate"]["beamwidth_deg"] > 40
    (tmp_path / "m.csv").write_text("angle_deg,gain_dbi\n8,-2\n60,-16\n")
    given = cli("synth", "--envelope", "m.csv").out["certificate"]["envelope"]
    assert (
        given
        == cli("synth", "--envelope", "8:-2,60:-16", "--envelope-unit", "dbi").out["certificate"]["envelope"]
    )
    (tmp_path / "beamctl.toml").write_text(LINE + '[beam.envelope]\nfile = "m.csv"')
    assert cli("synth").out["certificate"]["envelope"] == given and given["unit"] == "dbi"
    assert cli("synth", "--sidelobe", -20).out["certificate"]["envelope"] is None
    for text in (
        "angle_rad,level_db\n0.1,-10\n1,-20\n",
        "angle_deg,level\n1,2\n3,4\n",
        "angle_deg,level_db\n8,20\n60,30\n",
    ):
        (tmp_path / "m.csv").write_text(text)
        assert cli("synth").status == 2


def test_named_tapers_are_scipys_and_those_of_the_phaser_labs():
    assert (100 * named_taper(line_array(8), "hann")[:4]).round().tolist() == [12, 43, 77, 100]
    assert named_taper(grid_array(5, 3), "blackman").reshape(3, 5)[1] == pytest.approx(
        windows.blackman(7)[1:-1]
    )
    sidelobes = db(
        line_array(16).response(np.arange(14, 90, 0.05))
        @ (taper := named_taper(line_array(16), "chebyshev", -35))
    )
    assert sidelobes.max() - db(taper.sum()) == pytest.approx(-35, abs=0.01)


def test_tapers_and_own_weights_are_corrected_and_a_file_that_is_not_gets_a_hint(daemon, cli, tmp_path):
    controller, client = daemon(LINE + STEPS + "[sim]\ngain_db = 2\nphase_deg = 90\ncoupling_db = -20")
    client.calibrate(angles_deg=np.arange(-90, 91, 7.5))
    np.save(tmp_path / "w.npy", named_taper(line_array(16), "chebyshev", -30))
    refused = cli("deploy", "--weights", "w.npy", "--sidelobe", -22)
    assert refused.status == 3 and "--correct" in refused.errors[0]
    assert "--correct" in cli("preview", "--weights", "w.npy", "--allow-unmet").out["notes"][0]
    own = cli(
        "deploy", "--weights", "w.npy", "--correct", "--steer-weights", "--steer", 20, "--sidelobe", -22
    ).out
    named = cli("preview", "--taper", "chebyshev", "--taper-db", -30, "--steer", 20, "--sidelobe", -22).out
    driver = driver_of(controller)
    true = db(driver.truth.response(np.r_[20, -90:8:0.1, 33:90:0.1]) @ driver.weights)
    assert own["codes"] == named["codes"] and true[1:].max() - true[0] < -26
    assert (
        cli(
            "table",
            "add",
            "mine",
            "--weights",
            "w.npy",
            "--correct",
            "--steer-weights",
            "--sweep-deg",
            0,
            10,
            10,
        ).status
        == 0
    )
    driver.truth.disturb(4, 1j)
    renewed = client.calibrate()
    assert renewed["deployment"]["certificate"]["valid"] and not renewed["unmet_beams"]


def test_tapers_stand_beside_ours_and_synth_takes_weights(cli, tmp_path):
    (tmp_path / "beamctl.toml").write_text(LINE + STEPS + "[uncertainty]\ngain_db = 0.1\nphase_deg = 1")
    found = {
        n: r["certificate"]
        for n, r in cli("tapers", "--sidelobe", -24, "--plot", "t.png").out["tapers"].items()
    }
    assert (
        found["uniform"]["modelled_sidelobe_db"] == pytest.approx(-13.15, abs=0.05)
        and not found["chebyshev"]["met"]
    )
    assert min((c["gain_loss_db"], name) for name, c in found.items() if c["met"])[1] == "beamctl"
    made = cli("synth", "--export", "w.csv").out
    assert cli("synth", "--weights", "w.csv").out["codes"] == made["codes"]


@pytest.mark.parametrize(("elements", "sector"), [("16", [[-50, 40]]), ("[6, 5]", [[-30, 30], [-10, 25]])])
def test_a_codebook_fills_its_sector_with_few_beams_and_goes_as_one(daemon, elements, sector):
    controller, client = daemon(LINE.replace("16", elements) + STEPS + "[beam]\nsidelobe_db = -15")
    client.call("table_add", name="scanner")
    found = client.call("table_add", name="scan", fill_deg=np.squeeze(sector), crossover_db=-3)
    beams, array = client.call("table", codes=True)["beams"][1:], controller.config.array
    rows = array.response(*np.meshgrid(*(np.linspace(*span, 181) for span in sector)))
    best = np.max(
        [
            abs(rows @ weights_of(b) / (array.response(*np.ravel(b["steer_deg"])) @ weights_of(b)))
            for b in beams
        ],
        0,
    )
    assert -3 <= db(best.min()) < -1.8 and db(best.min()) == pytest.approx(found["crossover_db"], abs=0.15)
    assert client.deploy(name=beams[0]["name"])["certificate"]["valid"]
    assert [beam["name"] for beam in client.call("table_remove", name="scan")["beams"]] == ["scanner"]


def test_a_sweep_keeps_the_beams_that_can_be_met(daemon, cli):
    _, client = daemon(LINE.replace("0.5", "0.7") + STEPS)
    with pytest.raises(InfeasibleError, match="2 of the beams") as refusal:
        client.call("table_add", name="s", sweep_deg=[0, 45, 15])
    assert list(refusal.value.result["unmet"]) == ["s+30", "s+45"]
    assert [beam["name"] for beam in client.call("table")["beams"]] == ["s+0", "s+15"]
    done = cli("table", "add", "t", "--sweep-deg", 15, 30, 15, as_json=False)
    assert done.status == 3 and "left out t+30" in done.out and "t+15" in done.out
    with pytest.raises(InputError, match="goes with fill_deg"):
        client.call("table_add", name="u", crossover_db=-1)


def test_what_is_left_out_comes_from_the_configuration_and_is_said_unless_the_beam_is_adjusted(daemon, cli):
    daemon()
    assert cli("deploy", "--adjust").status == 2 and not cli("deploy", "--steer", 20).out["notes"]
    kept = cli("deploy", "--adjust", "--sidelobe", -25).out
    assert (kept["certificate"]["steer_deg"], kept["certificate"]["sidelobe_db"], kept["notes"]) == (
        20,
        -25,
        [],
    )
    swung = cli("deploy", "--sidelobe", -25, as_json=False).out.splitlines()
    assert "steer_deg 20.0 → 0.0" in swung[3] and swung[2].split() == ["beam", "0°,", "mask", "-25", "dB"]
    cli("deploy", "--cover", -10, 10, 3)
    assert "does not move" in cli("deploy", "--adjust", "--steer", 40).errors[0]
    assert cli("preview", "--cover", -10, 10, 3, "--steer", 40).status == 2
    assert cli("deploy", "--adjust", "--shape", "difference").out["certificate"]["null_depth_db"] < -20
    assert "difference, null at 0°" in cli("history", as_json=False).out
    cli("deploy", "--taper", "hann")
    assert cli("deploy", "--adjust", "--objective", "eirp").out["request"]["taper"] is None


def test_a_main_beam_that_is_not_the_models_fails_and_gaps_are_named(start):
    controller = start(LINE + STEPS + "[uncertainty]\ngain_db = 0.05\nphase_deg = 0.5")
    angles = np.arange(-59.0, 60, 2)
    levels = db(
        line_array(16).response(angles)
        @ weights_of(controller.deploy(shape="difference", sector_deg=[-50, 50]))
    )
    found = controller.measure(angles_deg=angles.tolist(), levels_db=levels.tolist())
    assert found["passed"] and found["points_judged"] == 50 and "null is not checked" in found["notes"][0]
    assert (
        "a gap of"
        in controller.measure(angles_deg=angles[20:].tolist(), levels_db=levels[20:].tolist())["notes"][0]
    )
    no_null = np.where(abs(angles) < 5, levels.max(), levels)
    assert not controller.measure(angles_deg=angles.tolist(), levels_db=no_null.tolist())["passed"]


def test_a_main_beam_that_is_far_under_the_models_fails(start):
    controller = start(LINE + STEPS + "[uncertainty]\ngain_db = 0.05\nphase_deg = 0.5")
    angles = np.arange(-60.0, 61)
    levels = db(line_array(16).response(angles) @ weights_of(controller.deploy()))
    assert controller.measure(angles_deg=angles.tolist(), levels_db=levels.tolist())["passed"]
    levels -= 10 * (angles == 3)
    assert not controller.measure(angles_deg=angles.tolist(), levels_db=levels.tolist())["passed"]
