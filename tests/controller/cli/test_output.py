"""What a person reads first: a line that fits, help by job, and suggestions that are close."""

from pathlib import Path

import pytest
from support import LINE, STEPS, driver_of, served

from beamctl.controller._cli import beamctl
from beamctl.controller._cli.terminal import fail
from beamctl.core import Beam, Cover, InputError, Region

STATED = "[uncertainty]\ngain_db = 0.2\nphase_deg = 2\n"


def test_a_design_leads_with_its_verdict_and_both_levels(cli):
    Path("beamctl.toml").write_text(LINE + STEPS + STATED)
    certificate = cli("synth").out["certificate"]
    first, step, beam = cli("synth", as_json=False).out.splitlines()
    levels = certificate["peak_sidelobe_db"], certificate["typical_sidelobe_db"]
    assert first == "met: certified {:.2f} dB, expected {:.1f} dB; incomplete".format(*levels)
    assert step.startswith("to complete it") and beam.startswith("beam")
    assert "phase codes" in cli("synth", "--details", as_json=False).out


def test_the_step_that_completes_a_design_on_paper_does_so(cli):
    Path("beamctl.toml").write_text(LINE + STATED)
    step = cli("synth").out["certificate"]["to_complete"]
    keys = {"position_wavelengths": 0.001, "coupling_db": -50, "pattern_error_db": -50}
    assert all(key in step for key in keys)
    Path("beamctl.toml").write_text(LINE + STATED + "".join(f"{key} = {keys[key]}\n" for key in keys))
    assert "incomplete" not in cli("synth", as_json=False).out


def test_every_first_line_fits_a_terminal_and_a_bad_verdict_has_its_reason(cli, start):
    controller = start(LINE + STEPS + STATED)
    with served(controller) as client:

        def lines(*arguments):
            found = cli(*arguments, "--connect", client.endpoint, as_json=False).out.splitlines()
            assert len(found[0]) < 80
            return found

        assert "at 99.9999 %" in lines("deploy", "--probability", 0.999999)[0]
        refused = lines("deploy", "--sidelobe", -60)
        assert refused[0].startswith("NOT MET: ") and "over its limit" in refused[1]
        client.calibrate()
        assert lines("table", "add", "east", "--steer", 20)[0].startswith("name")
        driver_of(controller).truth.disturb(2, -1)
        controller.probe()
        first, why, *_ = lines("status")
        assert first.startswith("NOT VALID: ") and why.startswith("why") and "stale" in why
        listed = cli("table", "list", "--connect", client.endpoint, as_json=False).out
        assert listed.startswith("STALE: ")


def test_a_long_refusal_is_one_line_in_a_pipe_and_a_line_for_each_clause_on_a_terminal(capsys, monkeypatch):
    error = InputError("; ".join(["a cause that takes many words to tell"] * 3))
    monkeypatch.setenv("COLUMNS", "80")
    fail(error, as_json=False, details=False)
    assert len(capsys.readouterr().err.splitlines()) == 1
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    fail(error, as_json=False, details=False)
    assert len(capsys.readouterr().err.splitlines()) == 3


def test_a_near_source_is_not_also_said_to_be_far(start):
    controller = start(LINE + STEPS + "[calibration]\nsource_distance_m = 8\n")
    controller.calibrate()
    certificate = controller.deploy()["certificate"]
    assert "the source was 8 m away" in str(certificate["covers"])
    assert "source is in the far field" not in str(certificate["assumes"])


def test_the_help_lists_every_command_once_under_its_job(cli):
    lines = cli("--help", as_json=False).out.splitlines()
    commands = lines[lines.index("Start:") :]
    listed = [line.split()[0] for line in commands if line.startswith("  ") and line[2] != " "]
    assert sorted(listed) == sorted(beamctl.commands) and "Calibrate:" in commands


@pytest.mark.parametrize(
    ("key", "suggested"),
    [
        ("subarrays", None),
        ("weights", None),
        ("layout", None),
        ("elemnts", "elements"),
        ("Frequency", "frequency_hz"),
        ("frequency_ghz", "frequency_hz"),
        ("spacing", "spacing_m"),
        ("freq", "frequency_hz"),
    ],
)
def test_a_key_is_suggested_only_if_it_is_close(cli, key, suggested):
    Path("beamctl.toml").write_text(f"{LINE}{key} = 1\n")
    (error,) = cli("synth").errors
    assert (f"did you mean {suggested!r}" if suggested else "known are") in error


def test_a_beam_takes_its_parts_as_plain_values_or_refuses_them_clearly():
    assert Beam(regions=[(38, 42, -30)]) == Beam(regions=(Region(38, 42, -30),))
    assert Beam(cover=[{"from_deg": -5, "to_deg": 5}]).cover == (Cover(-5, 5),)
    for keys in (
        {"regions": (38, 42, -30)},
        {"regions": [(38, 42)]},
        {"regions": Region(38, 42, -30)},
        {"regions": None},
        {"cover": ["wide"]},
        {"envelope": [(10, -15), (60, -30)]},
    ):
        with pytest.raises(InputError, match=next(iter(keys))):
            Beam(**keys)
