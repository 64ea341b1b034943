"""Every stored format opens whole. The samples are never regenerated: a new version adds a folder."""

import contextlib
import hashlib
import json
import sqlite3
from dataclasses import replace

import pytest
from boards import powered
from support import ROOT, needs_libiio, served, wait_until

from beamctl.calibration import calibration_to_json, load_calibration
from beamctl.controller._client.keys import KeyFolder
from beamctl.core import Beam, InfeasibleError, Uncertainty, synthesise

V1, V2, V3 = (ROOT / "tests" / "stored" / name for name in ("v1", "v2", "v3"))


def unpack(sample, folder):
    """Makes a state folder, and gives the table's beams as they were stored."""
    folder.mkdir()
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as db:
        db.executescript(sample.read_text())
        return {name: json.loads(record) for name, record in db.execute("SELECT * FROM beams")}


@pytest.mark.parametrize(("toml", "sql"), [("array", "state"), ("arc", "arc")])
def test_a_state_folder_opens_with_its_history_and_its_table(start, tmp_path, toml, sql):
    stored = unpack(V1 / f"{sql}.sql", tmp_path / "state")["left"]
    for deployments in (4, 6):
        with served(start((V1 / f"{toml}.toml").read_text())) as client:
            assert [(row["name"], row["current"]) for row in client.call("table")["beams"]] == [
                ("left", True)
            ]
            assert client.rollback()["certificate"]["steer_deg"] == -10
            deployed = client.deploy(name="left")
            assert (deployed["codes"], deployed["basis"]) == (stored["codes"], stored["basis"])
            assert deployed["certificate"]["valid"] and len(client.history()["deployments"]) == deployments


@needs_libiio
def test_codes_that_were_certified_with_the_wrong_gain_law_are_kept_but_not_believed(start, tmp_path):
    stored = unpack(V1 / "transmit.sql", tmp_path / "state")["left"]
    with contextlib.closing(powered("tx")) as chips:
        toml = (V1 / "transmit.toml").read_text().replace("ip:127.0.0.1:30431", chips.server.uri)
        with served(start(toml)) as client:
            wait_until(lambda: client.status()["state"] == "unmet")
            assert stored["certificate"]["met"] and not client.call("table")["beams"][0]["met"]
            with pytest.raises(InfeasibleError, match="add it to the table again") as refusal:
                client.deploy(name="left")
            assert refusal.value.result["codes"] == stored["codes"]
            assert client.rollback(resynthesise=True)["certificate"]["valid"]


def test_a_file_that_version_1_imported_is_not_imported_again(start, tmp_path):
    unpack(V1 / "state.sql", tmp_path / "state")
    given = replace(load_calibration(V1 / "calibration.json"), created="2100-01-01T00:00:00+00:00")
    digest = hashlib.sha256(calibration_to_json(given).encode()).hexdigest()
    with contextlib.closing(sqlite3.connect(tmp_path / "state" / "state.sqlite")) as db, db:
        db.execute("INSERT INTO facts VALUES ('imported', ?)", [json.dumps(digest)])
    assert start((V1 / "array.toml").read_text(), calibration=given).status()["calibration"]["id"] == 1


def test_a_calibration_file_of_version_1_says_what_it_does_not_cover():
    found = load_calibration(V1 / "calibration.json")
    array, uncertainty = found.apply(found.array, Uncertainty())
    certificate = synthesise(array, Beam(sidelobe_db=-15), uncertainty).certificate
    assert certificate.met and not certificate.complete
    assert all(word in str(certificate.not_covered) for word in ("range", "reflections", "element pattern"))
    assert json.loads(calibration_to_json(found)) == json.loads((V1 / "calibration.json").read_text())


def test_a_calibration_file_and_a_key_folder_open():
    assert load_calibration(V1 / "calibration.json").report()["worst_coupling_db"] == pytest.approx(
        -25, abs=0.5
    )
    assert list(KeyFolder(V1).clients().values()) == [("lab", "control")]


def test_a_state_folder_and_a_calibration_file_of_version_2_open(start, tmp_path):
    stored = unpack(V2 / "state.sql", tmp_path / "state")["left"]
    with served(start((V2 / "array.toml").read_text())) as client:
        deployed = client.deploy(name="left")
        assert (deployed["codes"], deployed["basis"]) == (stored["codes"], stored["basis"])
        step = "state state_gain_db, state_phase_deg under [uncertainty]"
        assert deployed["certificate"]["to_complete"] == step and client.call("probe")["bound_used"] < 1
    found = load_calibration(V2 / "calibration.json")
    assert (found.pattern.count, found.near_pattern.count, found.source_distance_m) == (6, 6, 2)
    assert json.loads(calibration_to_json(found)) == json.loads((V2 / "calibration.json").read_text())


def test_a_state_folder_of_version_3_opens_with_its_frequencies_shapes_and_measurements(start, tmp_path):
    stored = unpack(V3 / "state.sql", tmp_path / "state")["left"]
    with served(start((V3 / "array.toml").read_text())) as client:
        assert (
            client.status()["calibrated_hz"] == [2.1e9, 2.2e9]
            and client.history()["measurements"][0]["passed"]
        )
        assert client.status()["deployment"]["certificate"]["null_depth_db"] < -15
        deployed = client.deploy(name="left")
        assert deployed["codes"] == stored["codes"] and deployed["certificate"]["cover"][0]["ripple_db"] == 3


def with_facts(folder, **facts):
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as db, db:
        for name, change in facts.items():
            (old,) = db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone() or ["null"]
            db.execute("REPLACE INTO facts VALUES (?, ?)", [name, json.dumps(change(json.loads(old)))])


@pytest.mark.parametrize(("sample", "probe_lifts"), [(V1, False), (V1, True), (V3, False), (V3, True)])
def test_a_folder_of_either_release_opens_with_its_doubt(start, tmp_path, sample, probe_lifts):
    unpack(sample / "state.sql", tmp_path / "state")
    with_facts(
        tmp_path / "state", standing=lambda old: old | {"doubt": "it was odd", "failed": not probe_lifts}
    )
    toml = (sample / "array.toml").read_text()
    for _ in range(2):
        controller = start(toml)
        assert controller.status()["stale_reason"].startswith("it was odd")
    assert controller.probe()["bound_used"] < 1
    assert (controller.status()["stale_reason"] is None) == probe_lifts


def test_a_folder_of_version_3_keeps_its_doubt_about_the_other_frequencies(start, tmp_path):
    unpack(V3 / "state.sql", tmp_path / "state")
    with_facts(tmp_path / "state", alarm=lambda _: 4e9)
    controller = start((V3 / "array.toml").read_text())
    for frequency_hz in (2.1e9, 2.2e9):
        controller.tune(frequency_hz=frequency_hz)
        assert "a check of the array has failed" in controller.status()["stale_reason"]
        controller.probe()
        assert controller.status()["stale_reason"] is None


def test_a_state_folder_of_version_4_opens_with_its_ledger(start, tmp_path):
    unpack(ROOT / "tests" / "stored" / "v4" / "state.sql", tmp_path / "state")
    controller = start((V3 / "array.toml").read_text())
    assert controller.status()["stale_reason"].startswith("the measured pattern is")
    controller.calibrate()
    assert "gains alone cannot show why" in controller.status()["stale_reason"]
