import json
import signal
import time
import tomllib
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from support import LINE, STEPS

from beamctl.controller import Config, Controller
from beamctl.controller._cli import run
from beamctl.sim import SimulatedPhaser

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder, and gives its status, its output and its error lines."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, as_json=True):
        status = run([*map(str, arguments), *["--json"] * as_json])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=status, out=json.loads(out) if as_json else out, errors=err.splitlines()
        )

    return call


@pytest.fixture
def clock(monkeypatch):
    """The machine's clocks: `jump` sets the time of day, and `wait` lets time pass on both."""
    wall, steady, offsets = time.time, time.monotonic, [0.0, 0.0]

    def move(wall_s, steady_s):
        offsets[:] = offsets[0] + wall_s, offsets[1] + steady_s

    monkeypatch.setattr(time, "time", lambda: wall() + offsets[0])
    monkeypatch.setattr(time, "monotonic", lambda: steady() + offsets[1])
    return SimpleNamespace(jump=lambda seconds: move(seconds, 0), wait=lambda seconds: move(seconds, seconds))


@pytest.fixture
def on_hangup():
    """Sets what the test's processes inherit for SIGHUP, which is ignored if the tests run under nohup."""
    before = signal.getsignal(signal.SIGHUP)
    yield lambda action: signal.signal(signal.SIGHUP, action)
    signal.signal(signal.SIGHUP, before)


@pytest.fixture
def board():
    simulated = SimulatedPhaser(seed=3)
    yield simulated
    simulated.close()


@pytest.fixture
def start(tmp_path):
    """Makes in-process controllers; all share one state folder unless told otherwise."""
    made = []

    def make(toml=LINE + STEPS, state="state", **options):
        while made:
            made.pop().close()
        made.append(Controller(Config.from_dict(tomllib.loads(toml)), tmp_path / state, **options))
        return made[-1]

    yield make
    for controller in made:
        controller.close()
