"""`beamctl doctor` on the simulated boards."""

import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from boards import device, owners_settings
from support import BEAMCTL, needs_libiio, phaser_toml, wait_until

from beamctl.sim import PHASER_ERRORS, SimulatedPhaser

pytestmark = needs_libiio


@pytest.mark.parametrize(
    ("options", "failing", "words"),
    [
        ({}, None, ""),
        ({"pin_labels": False}, None, ""),
        ({"receivers": 1}, "second receiver", "2r2t"),
        ({"level_db": -120}, "signal", "no source"),
        ({"errors": replace(PHASER_ERRORS, dead=(2,))}, "elements", "failed = [2]"),
        (None, "connection", "cable"),
    ],
)
def test_doctor_names_the_fault_and_its_cure(cli, tmp_path, options, failing, words):
    board = SimulatedPhaser(**options or {})
    (tmp_path / "p.toml").write_text(phaser_toml(board))
    if options is None:
        board.close()
    done = cli("doctor", "p.toml")
    assert [check["check"] for check in done.out["checks"] if not check["ok"]] == [failing] * bool(failing)
    assert done.status == bool(failing) and words in str(done.out)
    board.close()


@pytest.mark.parametrize(
    ("server", "name", "changes", "failing"),
    [
        ("server", "adf4159", {("out", "altvoltage0", "powerdown"): "1"}, "LO"),
        ("server", "one-bit-adc-dac", {("out", "voltage6", "raw"): "0"}, "LO"),
        (
            "sdr_server",
            "cf-ad9361-dds-core-lpc",
            {("out", "altvoltage2", n): "1" for n in ("raw", "scale")},
            "transmitter",
        ),
    ],
)
def test_doctor_reports_an_lo_that_is_off_and_a_transmitter_that_is_on(
    cli, tmp_path, board, server, name, changes, failing
):
    (tmp_path / "p.toml").write_text(phaser_toml(board))
    assert cli("doctor", "p.toml").status == 0
    device(getattr(board, server), name).values |= changes
    before, done = owners_settings(board), cli("doctor", "p.toml")
    assert [check["check"] for check in done.out["checks"] if not check["ok"]] == [failing]
    assert done.status == 1 and owners_settings(board) == before


def test_a_fault_of_the_pi_is_not_blamed_on_the_pluto(cli, tmp_path, board):
    (tmp_path / "p.toml").write_text(phaser_toml(board))
    device(board.server, "one-bit-adc-dac").values.clear()
    assert [check["check"] for check in cli("doctor", "p.toml").out["checks"] if not check["ok"]] == [
        "receive mode"
    ]


def test_a_hangup_during_doctor_puts_the_beam_back(start, tmp_path, board, on_hangup):
    on_hangup(signal.SIG_DFL)
    controller = start(phaser_toml(board))
    controller.calibrate(), controller.deploy(), controller.close()
    (tmp_path / "p.toml").write_text(phaser_toml(board) + "settle_s = 0.2\n")
    beam = board.weights()
    with subprocess.Popen(
        [*BEAMCTL, "doctor", tmp_path / "p.toml"], stderr=subprocess.PIPE, text=True
    ) as doctor:
        wait_until(lambda: np.abs(board.weights()).min() < 0.01)
        doctor.send_signal(signal.SIGHUP)
        assert "put back" in doctor.communicate(timeout=30)[1] and board.weights() == pytest.approx(beam)
