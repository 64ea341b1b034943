"""Beams with a probability in the configuration and in the loop, and the error budget."""

import tomllib

import numpy as np
import pytest
from support import LINE, STEPS, driver_of

from beamctl.controller import Config
from beamctl.controller._output.budget import _FORMS
from beamctl.core import InputError
from beamctl.core._studies.allowances import _LARGEST

LARGE = LINE.replace("16", "128")


def stated(toml):
    return Config.from_dict(tomllib.loads(toml)).uncertainty


def test_groups_come_from_the_geometry_or_the_driver():
    plane, shared = LINE.replace("16", "[3, 2]"), "[[uncertainty.shared]]\nphase_deg = 2\n"
    for groups, wanted in {
        '"rows"': ((1, 2, 3), (4, 5, 6)),
        '"columns"': ((1, 4), (2, 5), (3, 6)),
        4: ((1, 2, 3, 4), (5, 6)),
    }.items():
        assert stated(f"{plane}{shared}groups = {groups}").shared[0].groups == wanted
    phaser = '[array]\nfrequency_hz = 1e10\n[hardware]\ndriver = "phaser"\n'
    phaser += 'uri = "ip:127.0.0.1:1"\nsdr_uri = "ip:127.0.0.1:2"\n'
    assert sorted(map(sorted, stated(phaser + shared).shared[0].groups)) == [[1, 2, 3, 4], [5, 6, 7, 8]]
    with pytest.raises(InputError, match="knows of no chips"):
        stated(plane + shared)


@pytest.mark.parametrize("lined_up", [False, True])
def test_a_small_error_makes_a_probable_beam_stale_only_if_it_lines_up(start, lined_up):
    controller = start(LARGE + "[beam]\nsidelobe_db = -42\n")
    controller.calibrate()
    worst = controller.preview(sidelobe_db="best")["certificate"]["peak_sidelobe_db"]
    beam = controller.deploy(probability=0.99)["certificate"]
    assert beam["valid"] and beam["peak_sidelobe_db"] < worst - 3
    truth, phases = driver_of(controller).truth, np.random.default_rng(0).uniform(0, 7, 128)
    truth.gains *= 1 + 0.009 * np.exp(1j * (0.2 * np.arange(128) if lined_up else phases))
    probed = controller.probe()
    assert probed["bound_used"] < 1 and bool(probed["finding"]) == lined_up
    assert controller.status()["state"] == ("stale" if lined_up else "deployed")
    assert controller.calibrate()["deployment"]["certificate"]["valid"]


@pytest.mark.soak
def test_each_tolerance_of_a_budget_meets_the_mask_and_a_looser_one_does_not(cli, tmp_path):
    now = {"gain_db": 0.3, "phase_deg": 3, "coupling_db": -50, "phase_bits": 7, "gain_step_db": 0.5}

    def status(command, values, *options):
        lines = [f"{key} = {value}\n" for key, value in (now | values).items()]
        text = "".join(["[uncertainty]\n", *lines[:3], "[hardware]\n", *lines[3:]])
        (tmp_path / "beamctl.toml").write_text(
            LINE.replace("16", "12") + text + "[beam]\nsidelobe_db = -24\n"
        )
        return cli(command, *options)

    def looser(key, value):
        return {key: {"phase_bits": value - 1, "coupling_db": value + 1.58}.get(key, 1.2 * value)}

    found = status("budget", {}, "--plot", "b.png").out
    items = {item["key"].split(".")[1]: item for item in found["items"]}
    together = {key: item["together"] for key, item in items.items()}
    assert not found["met"] and set(items) == set(now) and (tmp_path / "b.png").stat().st_size
    assert items["phase_deg"]["cost_db"] > items["gain_db"]["cost_db"] > items["coupling_db"]["cost_db"] > 0
    assert (
        status("synth", together).status == 0
        and items["phase_deg"]["alone"]
        and not items["coupling_db"]["alone"]
    )
    for key, item in items.items():
        assert status("synth", together | looser(key, item["together"])).status == 3
        if item["alone"] is not None:
            assert status("synth", {key: item["alone"]}).status == 0
            assert status("synth", looser(key, item["alone"])).status == 3


def test_a_mask_that_no_hardware_meets_has_no_budget(cli, tmp_path):
    (tmp_path / "beamctl.toml").write_text(LINE.replace("16", "8") + STEPS)
    done = cli("budget", "--sidelobe", -60, "--mainlobe-deg", -8, 8, as_json=False)
    assert done.status == 3 and "No tolerances meet this mask" in done.out
    assert cli("budget", "--sidelobe", "best").status == 2


def test_a_probe_speaks_of_a_probable_beam_that_is_deployed_after_it(start):
    controller = start(LARGE + "[beam]\nsidelobe_db = -30\n")
    controller.calibrate()
    controller.deploy()
    driver_of(controller).truth.gains *= 1 + 0.009 * np.exp(0.2j * np.arange(128))
    assert controller.probe()["bound_used"] < 1 and controller.status()["state"] == "deployed"
    assert not controller.deploy(probability=0.99, sidelobe_db=-42)["certificate"]["valid"]
    assert "lined up" in controller.status()["stale_reason"]


def test_a_budget_has_words_for_every_error_that_it_can_scale():
    assert _LARGEST.keys() <= _FORMS.keys()


@pytest.mark.soak
def test_a_budget_counts_the_states_errors(cli, tmp_path):
    stated = "[uncertainty]\nstate_gain_db = 0.3\nstate_phase_deg = 4\n[beam]\nmainlobe_deg = [-35, 35]\n"
    (tmp_path / "a.toml").write_text(LINE.replace("16", "6") + stated)
    printed = cli("budget", "a.toml", "--sidelobe", -22, as_json=False).out
    assert "NOT met" in printed and "uncertainty.state_phase_deg  ±4°" in printed
