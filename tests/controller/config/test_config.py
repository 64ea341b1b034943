"""Configuration files, and the drivers that they build."""

import pytest
from support import LINE

from beamctl.controller import load_config
from beamctl.controller._config.templates import TEMPLATES

BAD_CONFIGS = {
    "'array.frequency_hz' is missing": "[array]\nelements = 8\nspacing_m = 0.1",
    "did you mean 'sidelobe_db'": LINE + "[beam]\nsidelobes_db = -20",
    "did you mean 'uncertainty'": LINE + "[uncertanty]\ngain_db = 1",
    "did you mean 'level_db'": LINE + "[beam]\nregions = [{from_deg = 40, to_deg = 50, level = -30}]",
    "did you mean 'phase_bits'": LINE + "[hardware]\nphasebits = 6",
    "did you mean 'phaser'": LINE + '[hardware]\ndriver = "phasor"',
    "beam.steer_deg: should be a finite number": LINE + "[beam]\nsteer_deg = nan",
    "there are 2 positions": "[array]\nfrequency_hz = 1e9\nelements = 3\npositions_m = [0, 0.1]",
    "a failed element": LINE + "failed = [17]",
    "line 6": LINE + "[beam]\nsteer_deg = 1,5",
    "not both": LINE + "[uncertainty]\ngain = [0.9, 1.1]\ngain_db = 1",
}


@pytest.mark.parametrize("words", BAD_CONFIGS)
def test_a_bad_configuration_gets_one_line_and_status_2(cli, tmp_path, words):
    (tmp_path / "a.toml").write_text(BAD_CONFIGS[words])
    done = cli("synth", "a.toml")
    assert (done.status, len(done.errors), done.out["error"]["code"]) == (2, 1, "bad_input")
    assert "a.toml" in done.errors[0] and words in done.errors[0]


@pytest.mark.parametrize("kind", TEMPLATES)
def test_init_writes_a_configuration_that_loads_and_overwrites_nothing(cli, kind):
    assert (cli("init", kind).status, cli("init", kind).status) == (0, 2)
    assert load_config("beamctl.toml").hardware.driver == kind.removeprefix("sim-").replace("bench", "serial")
    # Their stated errors allow no beam until they are calibrated.
    assert (
        "phaser" in kind or "bench" in kind or kind == "gnuradio" or cli("synth", "beamctl.toml").status == 0
    )
