"""What is handed to a colleague: the beam file, the report and the table."""

import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat
from support import LINE, ROOT, STEPS, driver_of, served

from beamctl.controller import plot
from beamctl.core import Beam, InputError, Uncertainty, line_array, synthesise

STATED = "[uncertainty]\ngain_db = 0.1\nphase_deg = 1\n"
SHARED = "[[uncertainty.shared]]\nphase_rms_deg = 0.1\ngroups = 4\n"
ODD_NAME = '=1+"2"*/??/é\\'


@pytest.fixture
def client(start, monkeypatch):
    controller = start(LINE + 'name = "<i>north</i></script>"\n' + STEPS + STATED)
    with served(controller) as made:
        monkeypatch.setenv("BEAMCTL_CONNECT", made.endpoint)
        made.truth = driver_of(controller).truth
        yield made


@pytest.mark.parametrize(
    ("toml", "options"),
    [
        (LINE + STATED, ["--sidelobe", "best", "--region", 40, 50, -20]),
        (LINE + STEPS + STATED + SHARED, ["--probability", 0.99, "--band-hz", 2.05e9, 2.15e9]),
        (LINE + STEPS + STATED, ["--cover", -20, 20, 3, "--envelope", "20:-15,90:-22"]),
        (LINE + "failed = [3]\n" + STEPS + STATED, ["--envelope", "8:0,60:-8", "--envelope-unit", "dbi"]),
        (
            LINE.replace("16", "[6, 6]") + 'element_pattern = "cos^1"\n' + STEPS,
            ["--shape", "difference", "--sidelobe", -15],
        ),
    ],
)
def test_every_kind_of_export_is_proven_again_from_the_file_alone(cli, tmp_path, toml, options):
    (tmp_path / "beamctl.toml").write_text(toml)
    made = cli("synth", *options, "--export", "beam.json").out
    (tmp_path / "beamctl.toml").unlink()
    content, done = json.loads((tmp_path / "beam.json").read_text()), cli("check", "beam.json")
    assert content.keys() >= made.keys() | {"version"} and (done.status, done.out["problems"]) == (0, [])
    assert done.out["certificate"]["margin_db"] == pytest.approx(made["certificate"]["margin_db"], abs=0.011)


def test_any_one_change_to_an_export_fails_the_check(client, cli, tmp_path):
    client.calibrate(angles_deg=np.arange(-90, 91, 10))
    assert cli("deploy", "--steer", 20, "--sidelobe", -26, "--export", "beam.json").status == 0
    assert cli("preview", "--export", "other.json").status == cli("check", "other.json").status == 0
    text = (tmp_path / "beam.json").read_text()

    def status_after(change, *path):
        content = json.loads(text)
        holder = content
        for key in path[:-1]:
            holder = holder[key]
        holder[path[-1]] = change(holder[path[-1]])
        (tmp_path / "changed.json").write_text(json.dumps(content))
        return cli("check", "changed.json").status

    assert status_after(lambda same: same, "version") == status_after(float, "codes", "phase", 0) == 0
    assert status_after(lambda code: code + 0.5, "codes", "phase", 0) == 2
    for kind in ("phase", "gain"):
        assert {status_after(lambda code: code ^ 1, "codes", kind, n) for n in (0, 7, 15)} == {3}
    assert (
        status_after(lambda _: 999, "codes", "phase", 0) == status_after(lambda _: [2], "codes", "off") == 3
    )
    for key in (
        "peak_sidelobe_db",
        "sidelobe_db",
        "probable_sidelobe_db",
        "steer_deg",
        "beamwidth_deg",
        "directivity_dbi",
    ):
        assert status_after(lambda value: value - 1, "certificate", key) == 3, key
    assert status_after(lambda _: [-180, 180], "certificate", "sector_deg") == 3
    assert status_after(lambda _: True, "certificate", "complete") == 3
    assert status_after(lambda _: [], "certificate", "not_covered") == 3
    for key in ("covers", "assumes", "not_covered"):
        assert status_after(lambda texts: ["all is well", *texts[1:]], "certificate", key) == 3, key
    assert status_after(lambda radius: 2 * radius, "model", "calibration", "radius") == 3
    for path in (
        ["version"],
        ["model"],
        ["weights"],
        ["certificate"],
        ["model", "uncertainty"],
        ["codes", "phase"],
    ):
        assert {status_after(lambda _, bad=bad: bad, *path) for bad in (None, 7, "x", [[]])} <= {2, 3}, path
    (tmp_path / "cut.json").write_text(text[:500])
    assert cli("check", "cut.json").status == 2


@pytest.mark.parametrize(("folder", "is_measured"), [("v3", False), ("v4", True)])
def test_a_stored_beam_file_of_each_version_passes(cli, folder, is_measured):
    found = cli("check", ROOT / "tests" / "stored" / folder / "beam.json").out
    assert found["passed"] and found["certificate"]["measured"] == is_measured


def test_a_report_stands_alone_can_be_checked_and_does_not_hide_a_doubt(client, cli, tmp_path):
    assert cli("report").status == 2
    codes = client.calibrate() and client.deploy()["codes"]
    client.call("measure")
    assert cli("report").status == cli("check", "report.html").status == 0
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 3 and set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "<i>" not in page and page.count("</script>") == 1 and 'class="good"' in page
    assert all(
        words in page
        for words in ("passed: all", "errors left", "not covered", f"<td>{codes['gain'][0]}</td>")
    )
    client.truth.disturb(3, 1j)
    client.call("probe")
    assert cli("status", "--export", "stale.json").status == 0
    assert cli("report", "stale.json", "--out", "s.html").status == 3
    assert "Do not rely on this certificate: it was stale" in (tmp_path / "s.html").read_text()


def test_a_table_exports_with_its_codes(client, cli, tmp_path):
    assert cli("table", "export", "t.csv").status == 2
    client.call("table_add", name=ODD_NAME, sweep_deg=[0, 20, 20])
    codes = client.deploy(name=ODD_NAME + "+20")["codes"]
    assert [cli("table", "export", f"t.{kind}").status for kind in ("csv", "mat", "h")] == [0, 0, 0]
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()[1:]))[16:]
    assert rows[0]["beam"] == f"'{ODD_NAME}+20" and [int(row["phase_code"]) for row in rows] == codes["phase"]
    assert loadmat(tmp_path / "t.mat")["gain_code"][:, 1].tolist() == codes["gain"]
    if shutil.which("cc") is None:
        pytest.skip("needs a C compiler for the header")
    show = 'printf("%s %d %g", beamctl_name[1], beamctl_phase_code[1][15], beamctl_steer_deg[1][0]);'
    (tmp_path / "m.c").write_text(f'#include <stdio.h>\n#include "t.h"\nint main(void) {{ {show} }}')
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "m.c", "-o", "m"], check=True, timeout=60)
    assert subprocess.check_output(["./m"], timeout=10).decode() == f"{ODD_NAME}+20 {codes['phase'][15]} 20"


def test_in_a_notebook_a_result_is_brief_and_can_be_plotted(client):
    array, stated = line_array(64), Uncertainty(gain_db=0.1)
    result = synthesise(array, Beam(), stated)
    assert len(repr(result)) < 140 and "-20.0" in repr(result)
    for figure in (plot(result, array, stated), plot(client.preview(pattern=True))):
        assert figure._repr_png_().startswith(b"\x89PNG") and max(figure.axes[0].lines[0].get_ydata()) < 0.1
    with pytest.raises(InputError, match="uncertainty"):
        plot(result, array)


@pytest.mark.parametrize(
    ("options", "key", "claim"),
    [
        ([], "margin_db", 3.0),
        (["--shape", "difference"], "null_depth_db", -60.0),
        (["--shape", "difference"], "null_shift_deg", 0.0),
        (["--cover", -20, 20, 3], "ripple_db", [0.1]),
        ([], "probable_share", 0.9999),
        ([], "confidence", 0.9999),
        ([], "frequency_hz", 3e9),
        (["--mainlobe-deg", -40, 40, "--taper", "uniform", "--sidelobe", -15], "hidden_lobe_db", None),
    ],
)
def test_a_claim_that_is_not_proven_is_named(cli, tmp_path, options, key, claim):
    (tmp_path / "beamctl.toml").write_text(LINE + STEPS + STATED)
    assert cli("synth", *options, "--export", "beam.json").status == 0
    content = json.loads((tmp_path / "beam.json").read_text())
    content["certificate"][key] = claim
    (tmp_path / "beam.json").write_text(json.dumps(content))
    done = cli("check", "beam.json")
    assert done.status == 3 and f"{key} is" in str(done.out["problems"])


def test_a_true_file_fails_if_its_mask_is_not_met(cli, tmp_path):
    (tmp_path / "beamctl.toml").write_text(LINE + STEPS + STATED)
    cli("synth", "--taper", "uniform", "--allow-unmet", "--export", "beam.json")
    done = cli("check", "beam.json")
    assert done.status == 3 and "the mask is not met" in done.out["problems"][0]


def test_a_check_says_that_a_beam_was_stale_and_refuses_a_later_version(client, cli, tmp_path):
    assert client.calibrate() and client.deploy()
    client.truth.disturb(3, 1j)
    client.call("probe")
    cli("status", "--export", "beam.json")
    assert "it was stale" in str(cli("check", "beam.json").out["notes"])
    assert "on paper only" in cli("check", "beam.json", as_json=False).out.splitlines()[0]
    content = json.loads((tmp_path / "beam.json").read_text())
    (tmp_path / "beam.json").write_text(json.dumps(content | {"version": 3}))
    assert "a later beamctl" in cli("check", "beam.json").errors[0]


def test_a_report_does_not_believe_an_edited_verdict_and_fails_under_its_red_banner(client, cli, tmp_path):
    client.calibrate()
    client.deploy()
    client.call("measure")
    content = client.call("export")
    (tmp_path / "beam.json").write_text(json.dumps(content))
    assert cli("report", "beam.json").status == 0
    assert "It has not been checked" in (tmp_path / "report.html").read_text()
    client.truth.disturb(8, -1)
    content["measurement"] = client.call("measure") | {"passed": True}
    (tmp_path / "beam.json").write_text(json.dumps(content))
    done = cli("report", "beam.json")
    assert (done.status, done.out["problems"]) == (3, ["the measured pattern is beyond it"])


def test_every_export_of_the_table_says_for_what_share_of_arrays_a_level_holds(client, cli, tmp_path):
    client.call("table_add", name="likely", sidelobe_db=-30, probability=0.99)
    client.call("table_add", name="sure", sidelobe_db=-20)
    likely, sure = client.call("table")["beams"]
    worst_db = [round(likely["worst_case_sidelobe_db"], 3), round(sure["peak_sidelobe_db"], 3)]
    assert worst_db[0] > likely["peak_sidelobe_db"] + 0.5
    for ending in ("csv", "mat", "h"):
        assert cli("table", "export", f"beams.{ending}").status == 0
    rows = list(csv.DictReader((tmp_path / "beams.csv").read_text().splitlines()[1:]))[::16]
    matrices = loadmat(tmp_path / "beams.mat")
    header = "".join((tmp_path / "beams.h").read_text().split())
    for key, values in (("probability", [0.99, 1.0]), ("worst_case_sidelobe_db", worst_db)):
        assert [float(row[key]) for row in rows] == matrices[key].ravel().tolist() == values
        assert f"beamctl_{key}[BEAMCTL_BEAMS]={{{values[0]}f,{values[1]}f}}" in header
