"""Exports give what to write beside what that realises."""

import csv

import numpy as np
from support import loop_of, needs_libiio, phaser_toml, served


def rows_of(path):
    return list(csv.DictReader(line for line in path.read_text().splitlines() if not line.startswith("#")))


@needs_libiio
def test_the_exported_registers_are_those_that_the_chips_hold(start, board, cli, tmp_path):
    controller = start(phaser_toml(board) + "attenuator = true\n")
    controller.calibrate()
    beam = {"steer_deg": 20, "taper": "chebyshev", "taper_db": -60, "allow_unmet": True}
    with served(controller) as client:
        client.call("table_add", name="a", **beam)
        client.deploy(name="a")
        for words in (("status", "--export"), ("table", "export")):
            assert cli(*words, f"{words[0]}.csv", "--connect", client.endpoint).status == 0
        assert cli("table", "export", "t.h", "--connect", client.endpoint).status == 0
        codes = loop_of(controller).deployer.current.plan.result.codes
        for name in ("status.csv", "w.npy", "w.mat"):
            cli("status", "--export", name, "--connect", client.endpoint)
            again = cli(
                "preview", "--weights", name, "--allow-unmet", "--steer", 20, "--connect", client.endpoint
            )
            assert again.out["codes"]["phase"] == list(codes.phase), again.errors
    latched = np.concatenate([chip.latched["rx"] for chip in board.chips])[
        np.argsort([7, 8, 5, 6, 3, 4, 1, 2])
    ]
    held = np.column_stack([latched[:, 0], latched[:, 1] * 2.8125, 1 - latched[:, 2]])
    for name in ("status.csv", "table.csv"):
        rows = rows_of(tmp_path / name)
        given = [
            [float(row[f"register_{key}"]) for key in ("gain", "phase_deg", "attenuator")] for row in rows
        ]
        assert np.array_equal(given, held) and held[:, 2].any()
    realised = [float(row["phase_deg"]) for row in rows_of(tmp_path / "status.csv")]
    assert np.abs((realised - held[:, 1] + 180) % 360 - 180).max() > 1
    assert "beamctl_register_attenuator" in (tmp_path / "t.h").read_text()
