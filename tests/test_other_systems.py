"""The commands on a system that lacks what Windows lacks. No such machine runs these tests."""

import json
import os
import re
import subprocess

import pytest
from support import BEAMCTL, LINE, ROOT, STEPS, Daemon

TAKE_AWAY = """
import os, select, signal, socket, sys

for module, names in (
    (signal, "SIGHUP SIGQUIT SIGKILL SIGALRM SIGUSR1 SIGPIPE"),
    (os, "openpty ttyname fchmod fork"),
    (select, "poll epoll"),
    (socket, "AF_UNIX"),
):
    for name in names.split():
        delattr(module, name)
socket.socketpair = lambda: [socket.socket(fileno=each.detach()) for each in socket._socket.socketpair()]
sys.modules.update(pty=None, tty=None)


def no_folders(path, *more, open=os.open, **options):
    if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("beamctl"):
        raise PermissionError(13, "Permission denied")
    return open(path, *more, **options)


os.open = no_folders
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(TAKE_AWAY)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.chdir(tmp_path)
    return lambda *words: subprocess.run([*BEAMCTL, *words], capture_output=True, timeout=200)


def test_the_daemon_and_doctor_run(run, tmp_path):
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        daemon.client.calibrate()
        assert daemon.client.deploy()["certificate"]["valid"]
        daemon.process.terminate()
        assert daemon.process.wait(30) == 0
    assert run("doctor", "array.toml").returncode == run("synth", "--help").returncode == 0


@pytest.mark.soak
def test_the_demonstration_runs(run):
    assert json.loads(run("demo", "--json").stdout)["measurement"]["passed"]


def test_what_cannot_work_is_refused_with_what_can(run, cli):
    cli("init", "sim-bench")
    for words, way_on in [
        (("sim", "bench", "beamctl.toml"), b"sim phaser"),
        (("serve", "--bind", "ipc://a"), b"tcp://"),
    ]:
        done = run(*words)
        assert done.returncode == 2 and way_on in done.stderr and b"Traceback" not in done.stderr


def test_one_module_holds_all_that_is_posix_only():
    names = re.compile(
        r"SIGHUP|SIGQUIT|AF_UNIX|openpty|select\.poll|import (fcntl|termios|tty|pty|pwd)|O_RDONLY"
    )
    packages = ("core", "drivers", "calibration", "sim", "controller")
    sources = (path for package in packages for path in (ROOT / package).rglob("*.py"))
    assert [path.name for path in sources if names.search(path.read_text())] == ["_posix.py"]
