"""A state folder that is deleted, damaged or read-only, and its backup."""

import contextlib
import os
import shutil
import sqlite3
import tracemalloc

import pytest
from support import LINE, STEPS, Daemon, driver_of, served, wait_until

from beamctl.controller._controller import loop_of
from beamctl.controller._errors import StorageError
from beamctl.controller._loop.folder import StateFolder, warning_if_new
from beamctl.core import InputError


@pytest.mark.parametrize("lost", ["", "state.sqlite", "state.sqlite-wal"])
def test_nothing_is_acknowledged_once_its_record_would_be_lost(start, tmp_path, lost):
    controller = start()
    controller.deploy()
    before = driver_of(controller).weights
    (tmp_path / "state" / lost).unlink() if lost else shutil.rmtree(tmp_path / "state")
    with pytest.raises(StorageError, match="deleted"):
        controller.deploy(steer_deg=10)
    assert driver_of(controller).weights is before


def edit(statement):
    def run(path):
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return run


DAMAGE = {
    "not a database": lambda path: path.write_bytes(b"text" * 2000),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "pages overwritten": lambda path: path.write_bytes(
        path.read_bytes()[:4096].ljust(path.stat().st_size, b"\xff")
    ),
    "a table gone": edit("DROP TABLE beams"),
    "a record cut short": edit("UPDATE deployments SET record = substr(record, 1, 99)"),
    "a record of another kind": edit("UPDATE deployments SET record = '[]'"),
    "a key gone": edit("UPDATE deployments SET record = json_remove(record, '$.certificate.met')"),
    **{
        f"a wrong {name}": edit(f"REPLACE INTO facts VALUES ('{name}', '[1]')")
        for name in ("ledger", "array")
    },
    "a wrong time": edit(
        "UPDATE facts SET value = json_set(value, '$.latest', 'soon') WHERE name = 'ledger'"
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_database_is_refused_in_one_line(start, tmp_path, damage):
    controller = start()
    controller.calibrate(), controller.deploy(), controller.close()
    DAMAGE[damage](tmp_path / "state" / "state.sqlite")
    with pytest.raises(StorageError, match=r"^[^\n]*is damaged[^\n]*restore a backup[^\n]*$"):
        start()


@pytest.mark.parametrize("emptied", [True, False])
def test_a_lost_database_is_not_taken_for_a_new_one_and_its_log_is_kept(start, tmp_path, emptied):
    start().deploy()
    shutil.copytree(tmp_path / "state", tmp_path / "killed")
    database, log = (tmp_path / "killed" / name for name in ("state.sqlite", "state.sqlite-wal"))
    database.write_bytes(b"") if emptied else database.unlink()
    kept = log.read_bytes()
    with pytest.raises(StorageError, match="empty or missing"):
        start(state="killed")
    assert log.read_bytes() == kept


@pytest.mark.parametrize("emptied", [True, False])
def test_a_database_lost_after_a_clean_stop_is_not_taken_for_a_new_one(start, tmp_path, emptied):
    start().close()
    database = tmp_path / "state" / "state.sqlite"
    database.write_bytes(b"") if emptied else database.unlink()
    with pytest.raises(StorageError, match="empty or missing"):
        start()


def test_a_read_only_folder_is_not_called_a_full_disk(tmp_path, monkeypatch):
    """No permission binds root, so the system's answer is imitated."""
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    assert "is read-only" in str(StateFolder(tmp_path).failure(sqlite3.OperationalError("disk I/O error")))


def test_a_running_daemon_is_backed_up_even_after_its_folder_is_deleted(cli, tmp_path):
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        daemon.client.calibrate(), daemon.client.call("table_add", name="a", steer_deg=-20)
        deployed = daemon.client.deploy(steer_deg=10)
        shutil.rmtree(tmp_path / "array.state")
        with pytest.raises(StorageError, match="deleted"):
            daemon.client.call("probe")
        assert [cli("backup", "copy", "--connect", daemon.endpoint).status for _ in range(2)] == [0, 2]
    with Daemon(tmp_path, LINE + STEPS, "--state", tmp_path / "copy") as again:
        status = wait_until(lambda: (found := again.client.status())["state"] == "stale" and found)
        assert status["deployment"]["codes"] == deployed["codes"] and "backup" in status["stale_reason"]
        again.client.call("probe")
        assert again.client.deploy(name="a")["certificate"]["valid"]


def test_large_calibrations_do_not_pile_up(start, tmp_path):
    controller = start()
    for size in (10, *[2_000_000] * 6):
        loop_of(controller).store.add_calibration("", {}, " " * size, None, {})
    controller.close()
    with contextlib.closing(sqlite3.connect(tmp_path / "state" / "state.sqlite")) as db:
        kept = [row[0] for row in db.execute("SELECT id FROM calibrations WHERE content IS NOT NULL")]
    assert kept == [1, 5, 6, 7]


def test_a_backup_holds_only_a_part_of_the_state_in_memory(start, cli, tmp_path):
    controller = start()
    for _ in range(40):
        loop_of(controller).store.add_measurement({}, {"points": " " * 1_000_000})
    with served(controller) as client:
        tracemalloc.start()
        size = cli("backup", "copy", "--connect", client.endpoint).out["bytes"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        first = client.call("backup", part=1)
        assert len(client.call("backup")["database"]) == size
        with pytest.raises(InputError, match="another backup has begun"):
            client.call("backup", part=2, copy_id=first["copy_id"])
    assert peak < 0.8 * size and len(start(state="copy").history()["measurements"]) == 40


@pytest.mark.parametrize("share", [1, 0.5, 0])
@pytest.mark.parametrize("has_drifted", [False, True])
def test_a_write_ahead_log_that_is_cut_short_is_told_and_loses_no_doubt(start, tmp_path, share, has_drifted):
    start().calibrate()
    controller = start()
    controller.deploy(steer_deg=5)
    if has_drifted:
        driver_of(controller).truth.disturb(3, 1j)
        controller.probe()
    controller.deploy(steer_deg=10)
    log = shutil.copytree(tmp_path / "state", tmp_path / "killed") / "state.sqlite-wal"
    os.truncate(log, int(share * log.stat().st_size))
    status = start(state="killed").status()
    assert ("has lost its last" in str(status["notes"])) == (share < 1)
    assert (status["stale_reason"] is None) == (share == 1 and not has_drifted)
    assert ("drifted" in str(status["stale_reason"])) == has_drifted
    assert not start(state="killed").status()["notes"]


def test_a_mistyped_state_folder_is_told_with_the_name_that_may_be_meant(start, tmp_path):
    start(state="panel.state")
    assert warning_if_new(tmp_path / "panel.state") is None
    assert "did you mean" not in warning_if_new(tmp_path / "other")
    with Daemon(tmp_path, LINE, "--state", tmp_path / "pannel.state") as daemon:
        assert daemon.client.status()["notes"][0].endswith(f"did you mean {tmp_path / 'panel.state'}?")
