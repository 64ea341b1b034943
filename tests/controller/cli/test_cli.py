import os
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
from scipy.io import loadmat
from support import BEAMCTL, LINE, ROOT, STEPS, Daemon, Service, needs_libiio, weights_of


def write_runs(path, error):
    rng = np.random.default_rng(0)
    rows = (
        f"{run},{n},{0.1 * n + rng.normal(0, 0.02)},{error * n * n + rng.normal(0, 0.1)}"
        for run in "abc"
        for n in range(1, 17)
    )
    path.write_text("\n".join(["run,element,gain_db,phase_deg", *rows]))


def test_other_failures_get_one_line_and_their_status(cli, tmp_path):
    (tmp_path / "a.toml").write_text(LINE + "[uncertainty]\nepsilon = 0.16\n", "utf-16")
    for status, arguments in (
        (2, ["synth", "absent.toml"]),
        (2, ["synth"]),
        (2, ["synth", "a.toml", "--steer", "left"]),
        (2, ["synth", "a.toml", "--calibration", "a.toml"]),
        (2, ["estimate", "a.toml", "a.toml", "--out", "a.toml"]),
        (2, ["status", "--connect", "nonsense"]),
        (1, ["status", "--connect", f"ipc://{tmp_path}/none"]),
        (3, ["synth", "a.toml", "--sidelobe-db", "-40"]),
    ):
        done = cli(*arguments)
        assert (done.status, len(done.errors)) == (status, 1)
    assert len(done.out["weights"]) == 16 and done.out["certificate"]["peak_sidelobe_db"] > -27.6


def test_estimate_verify_synth_plot_and_export(cli, tmp_path):
    (tmp_path / "a.toml").write_text(LINE + STEPS)
    write_runs(tmp_path / "runs.csv", 1.0), write_runs(tmp_path / "later.csv", 1.1)
    assert cli("estimate", "a.toml", "runs.csv", "--out", "c.json", "--plot", "e.png").out["delta3"] is None
    assert (cli("verify", "c.json", "runs.csv").status, cli("verify", "c.json", "later.csv").status) == (0, 3)
    for name in ("w.csv", "w.npy", "w.mat"):
        result = cli(
            "synth",
            "a.toml",
            "--calibration",
            "c.json",
            "--steer",
            "-20",
            "--export",
            name,
            "--plot",
            "p.png",
        ).out
    stored = np.genfromtxt("w.csv", delimiter=",", names=True, skip_header=1)
    for weights in (
        stored["re"] + 1j * stored["im"],
        np.load("w.npy")["weight"],
        loadmat("w.mat")["weights"].ravel(),
    ):
        assert weights == pytest.approx(weights_of(result))
    assert stored["phase_code"].tolist() == result["codes"]["phase"]
    assert all(b"no conjugate" in (tmp_path / name).read_bytes() for name in ("w.csv", "w.npy", "w.mat"))
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("e.png", "p.png"))


def test_the_operators_commands(cli, tmp_path):
    with Daemon(tmp_path, LINE + STEPS) as daemon:

        def text(*arguments, status=0):
            done = cli(*arguments, "--connect", daemon.endpoint, "--operator", "[bold]lab", as_json=False)
            assert done.status == status, done.errors
            return done.out

        assert "idle" in text("status") and "errors left" in text("calibrate", "--sweep-deg", -90, 90, 10)
        assert "NOT MET" in text("deploy", "--sidelobe-db", -70, status=3)
        assert "-30 dB from 40° to 50°" in text("preview", "--region", 40, 50, -30, "--export", "w.csv")
        assert "deployment       1" in text("deploy", "--weights", "w.csv", "--details")
        assert "scan-10" in text("table", "add", "scan", "--sweep-deg", -10, 10, 10)
        assert "10°, mask" in text("deploy", "--name", "scan+10") and "scan+0" not in text(
            "table", "remove", "scan+0"
        )
        assert (
            "deployment       3" in text("rollback", "--details") and text("history").count("[bold]lab") == 3
        )
        assert (
            "times their bound" in text("probe")
            and text("lock")
            and "[bold]lab" in text("status", "--plot", "s.png")
            and text("unlock")
        )
        watcher = subprocess.Popen(
            [*BEAMCTL, "watch", "--connect", daemon.endpoint, "--seconds", "2"],
            stdout=subprocess.PIPE,
            text=True,
        )
        while watcher.poll() is None:
            daemon.client.call("unlock")
            time.sleep(0.1)
        assert " unlocked " in watcher.communicate()[0]


def test_status_loads_no_heavy_library():
    script = "import sys, beamctl.controller._cli; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60).split()
    assert "zmq" in loaded and not {
        "scipy",
        "pydantic",
        "matplotlib",
        "adi",
        "skrf",
        "rich",
        "starlette",
    } & set(loaded)


def test_the_demo_tells_its_story(cli):
    demo = cli("demo").out
    plain, first, drifted, renewed, lowest, refined = demo["rows"]
    assert demo["measurement"]["beam"]["hidden_lobe_db"] is None
    assert plain["true_db"] > plain["asked_db"] < drifted["true_db"] and drifted["certified_db"] is None
    assert all(
        row["true_db"] <= row["certified_db"] <= row["asked_db"] for row in (first, renewed, lowest, refined)
    )
    assert (
        refined["certified_db"] < min(lowest["certified_db"] - 3, -38)
        and refined["true_db"] < lowest["true_db"]
    )


def test_the_simulated_phaser_runs_as_a_command(tmp_path):
    with Service("sim", "phaser", "--port", 0, log=tmp_path / "log") as simulator:
        assert (
            simulator.info["uri"].startswith("ip:127.0.0.1:")
            and simulator.info["uri"] != simulator.info["sdr_uri"]
        )
        simulator.process.terminate()
        assert simulator.process.wait(20) == 0


@needs_libiio
def test_the_source_of_a_running_simulated_phaser_can_be_moved(cli, start, tmp_path):
    with Service("sim", "phaser", "--port", 0, "--source-distance-m", 1, log=tmp_path / "log") as simulator:
        where, port = simulator.info, simulator.info["rotator"].split(":")[1]
        controller = start(
            f"[array]\nfrequency_hz = {where['source_hz']}\n[calibration]\nsource_distance_m = 1\n"
            f'[hardware]\ndriver = "phaser"\nuri = "{where["uri"]}"\nsdr_uri = "{where["sdr_uri"]}"\n'
        )
        first = controller.calibrate()["calibration"]["phase_deg"]
        assert cli("sim", "move", "--port", port, "--angle-deg", 25).status == 0
        assert controller.probe()["bound_used"] > 5
        again = controller.calibrate(angle_deg=25)["calibration"]["phase_deg"]
        assert np.ptp(np.angle(np.exp(1j * np.radians(np.subtract(again, first))), deg=True)) < 2
        assert cli("sim", "move", "--port", port, "--angle-deg", 999).status == 2
        controller.close()
    assert "no simulated rotator" in cli("sim", "move", "--port", port, "--angle-deg", 0).errors[0]


@pytest.mark.parametrize("name", ["notebook", "client", "bare_client", "paper_figures"])
def test_the_examples_run(tmp_path, name):
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        printed = subprocess.check_output(
            [sys.executable, ROOT / "examples" / f"{name}.py", daemon.endpoint],
            cwd=tmp_path,
            text=True,
            timeout=100,
        )
    assert "met: True" in printed and "False" not in printed


@pytest.mark.parametrize(
    ("elements", "flags", "steer"),
    [
        ("16", ["--steer-uv", "0.5"], 30),
        ("16", ["--steer-theta-phi-deg", "30,180"], -30),
        ("[6, 6]", ["--steer-theta-phi-deg", "20,90"], [0, 20]),
        ("[6, 6]", ["--steer-uv", f"{0.75**0.5 / 2},0.5"], [30, 30]),
        ("16", ["--steer-uv", "0.9,0.9"], "no direction"),
        ("16", ["--steer-uv", "0.1", "--steer", "5"], "only one of steer_deg and steer_uv"),
        ("16", ["--steer-theta-phi-deg", "30"], "steer_theta_phi_deg"),
    ],
)
def test_a_direction_may_be_given_in_other_forms(cli, tmp_path, elements, flags, steer):
    (tmp_path / "a.toml").write_text(LINE.replace("16", elements) + "[beam]\nsteer_uv = 0.1")
    done = cli("synth", "a.toml", "--sidelobe", "-12", *flags)
    if isinstance(steer, str):
        assert done.status == 2 and steer in str(done.errors)
    else:
        assert done.out["certificate"]["steer_deg"] == pytest.approx(steer)


def test_a_refusal_whose_reader_has_gone_ends_with_its_one_line(tmp_path):
    (tmp_path / "a.toml").write_text(LINE + "[uncertainty]\nepsilon = 0.16\n")
    reader, writer = os.pipe()
    os.close(reader)
    command = [*BEAMCTL, "synth", tmp_path / "a.toml", "--sidelobe", "-40"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, timeout=60, check=False)
    os.close(writer)
    assert (done.returncode, len(done.stderr.splitlines())) == (3, 1)


def test_the_printed_certificate_has_its_sector_band_figures_and_prospects(cli, tmp_path):
    (tmp_path / "a.toml").write_text(LINE + "[uncertainty]\nepsilon = 0.16\n")
    hz = tomllib.loads(LINE)["array"]["frequency_hz"]
    options = ["--sector-deg", -70, 80, "--band-hz", 0.98 * hz, 1.02 * hz, "--pointing-loss-db", 0.5]
    options.append("--details")
    text = cli("synth", "a.toml", "--sidelobe", "best", "--plot", "p.svg", *options, as_json=False).out
    band = f"{0.98 * hz / 1e9:g} to {1.02 * hz / 1e9:g} GHz"
    for words in ("-70.00° to 80.00°", band, "(limit 0.5 dB)", "beamwidth", "dBi", "halving every error"):
        assert words in text
    assert "range in the worst case, 2.058 GHz to 2.142 GHz" in (tmp_path / "p.svg").read_text()


def test_weights_that_miss_a_limit_of_zero_on_the_pointing_loss_are_told_so(cli, tmp_path):
    (tmp_path / "a.toml").write_text(LINE)
    cli("synth", "a.toml", "--export", "w.csv")
    with Daemon(tmp_path, LINE) as daemon:
        options = ["--weights", "w.csv", "--steer", 1, "--sidelobe", -15, "--connect", daemon.endpoint]
        assert cli("preview", *options).status == 0
        refused = cli("preview", *options, "--pointing-loss-db", 0)
    assert refused.status == 3 and "the pointing loss of these weights is over its limit" in refused.errors[0]
