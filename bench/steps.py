"""A step of the beam over the socket, beside release af9f843, whose daemon is taken from git."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from release import RELEASE, extract_release
from support import BEAMCTL, LINE, Daemon

SIX_BITS = "[hardware]\nphase_bits = 6\ngain_step_db = 0.5\n[beam]\nsidelobe_db = -25\n"
STATED = "[uncertainty]\ngain_db = 0.1\nphase_deg = 1\n"
COUPLED = "[sim]\ncoupling_db = -26\n"
PANEL = LINE.replace("16", "[16, 16]")
CASES = {
    "Line of 16": (LINE + SIX_BITS + STATED, None),
    "Line of 16, coupled and scanned": (LINE + SIX_BITS + COUPLED, {"angles_deg": list(range(-90, 91, 10))}),
    "16×16": (PANEL + SIX_BITS + STATED, None),
    "16×16, calibrated": (PANEL + SIX_BITS, {}),
}
ROUNDS = 24


def direction(toml, angle_deg):
    return [angle_deg, angle_deg / 2] if PANEL in toml else angle_deg


def timed_steps(client, toml, angles_deg, **keys):
    times = []
    for angle_deg in angles_deg:
        start = time.perf_counter()
        result = client.deploy(adjust=True, steer_deg=direction(toml, float(angle_deg)), **keys)
        times.append(time.perf_counter() - start)
        assert result["certificate"]["met"]
    return times


def compare(name, folders, released, toml, calibration):
    """The daemons take turns from −18° to 18°, in steps of 0.3°. The release takes every third step."""
    with mock.patch.dict(os.environ, PYTHONPATH=str(released)):
        then = Daemon(folders[0], toml)
    with then, Daemon(folders[1], toml) as now, Daemon(folders[2], toml) as tracking:
        for daemon in (then, now, tracking):
            if calibration is not None:
                daemon.client.calibrate(**calibration)
            daemon.client.deploy(steer_deg=direction(toml, -18.0))
        old = []
        new = []
        tracked = []
        for angles_deg in np.arange(-18, 18, 0.3).reshape(ROUNDS, -1):
            old += timed_steps(then.client, toml, angles_deg[::3])
            new += timed_steps(now.client, toml, angles_deg)
            tracked += timed_steps(tracking.client, toml, angles_deg, track="bench")
    old_ms, new_ms, tracked_ms = (1e3 * np.median(times) for times in (old, new, tracked))
    print(
        f"{name:32} {old_ms:8.1f} {new_ms:7.1f} {old_ms / new_ms:6.1f} {tracked_ms:9.1f} "
        f"{old_ms / tracked_ms:6.1f} {1 / np.mean(tracked):8.0f}"
    )


def lateness(name, folder, toml, rate_hz):
    """Of `beamctl track` in its own process, along 500 steps."""
    planar = PANEL in toml
    rows = [(step / rate_hz, *np.ravel(direction(toml, step / 15 - 17))) for step in range(500)]
    header = "time_s,steer_deg" + (",steer_elevation_deg" if planar else "")
    np.savetxt(folder / "pass.csv", rows, delimiter=",", header=header, comments="")
    with Daemon(folder, toml) as daemon:
        daemon.client.deploy()
        command = [*BEAMCTL, "track", folder / "pass.csv", "--connect", daemon.endpoint, "--json"]
        outcome = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=300).stdout)
    print(
        f"{name} at {rate_hz} steps a second: late by {1e3 * outcome['late_median_s']:.1f} ms at the median "
        f"and {1e3 * outcome['late_99_s']:.1f} ms at 99 %, {outcome['skipped']} skipped"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        released = Path(scratch, "released")
        extract_release(released / "beamctl", "core", "drivers", "calibration", "sim", "controller")
        print(f"array                          {RELEASE} ms  now ms  ratio  track ms  ratio  steps/s")
        for name, case in CASES.items():
            compare(name, [Path(tempfile.mkdtemp(dir=scratch)) for _ in range(3)], released, *case)
        for name, rate_hz in (("Line of 16", 25), ("16×16", 10)):
            lateness(name, Path(tempfile.mkdtemp(dir=scratch)), CASES[name][0], rate_hz)
