"""Tracks: through the daemon, from a file and from Hamlib's own client."""

import gc
import shutil
import socket
import subprocess
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import (
    LINE,
    LOOPBACK,
    STEPS,
    Daemon,
    Service,
    driver_of,
    loop_of,
    served,
    short_and_long,
    true_level_db,
)

from beamctl.calibration import Waypoint
from beamctl.controller import Client, Server
from beamctl.controller._errors import LockedError
from beamctl.controller._tracking.timed import follow
from beamctl.controller._tracking.tracker import Tracker
from beamctl.core import Mount, no_progress

COUPLED = LINE + STEPS + "[sim]\ngain_db = 1\nphase_deg = 20\ncoupling_db = -18\ntime_scale = 0\n"
PANEL = "[array]\nfrequency_hz = 2.1e9\nelements = [6, 6]\nspacing_wavelengths = 0.5\n" + STEPS
needs_hamlib = pytest.mark.skipif(not shutil.which("rotctl"), reason="run: apt-get install libhamlib-utils")


def folder_bytes(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def followed(client, waypoints, told=None):
    tracker = Tracker(client, Mount(), (told if told is not None else []).append)
    return follow(tracker, waypoints, threading.Event(), no_progress)


@pytest.mark.parametrize("steps", short_and_long(150, 1000))
def test_a_pass_keeps_the_truth_under_the_mask_and_nothing_grows(start, tmp_path, steps):
    controller = start(COUPLED)
    controller.calibrate(angles_deg=list(range(-90, 91, 10)))
    driver = driver_of(controller)
    sizes = []
    with served(controller) as client:
        first = client.deploy(steer_deg=-45, sidelobe_db=-23)
        for step, steer in enumerate(np.linspace(-45, 45, steps)):
            result = client.deploy(adjust=True, steer_deg=steer, track="pass")
            assert result["certificate"]["valid"]
            assert true_level_db(driver.truth, driver.weights, result) <= -23
            if step == steps // 3:
                tracemalloc.start()
            if step in {2 * steps // 3, steps - 1}:
                gc.collect()
                sizes.append((tracemalloc.get_traced_memory()[0], folder_bytes(tmp_path / "state")))
        tracemalloc.stop()
        memory, disk = np.subtract(sizes[1], sizes[0])
        assert memory < 200_000 and disk < 50_000, "one step's record alone is 5 kB"
        assert [each["reason"] for each in client.history()["deployments"]] == ["track", "deploy"]
        assert client.rollback()["codes"] == first["codes"]


def test_each_step_is_published_with_its_direction_and_codes(start):
    with served(start()) as client, Client(client.endpoint) as listener:
        client.deploy()
        events = []
        thread = threading.Thread(target=lambda: events.extend(listener.events(1.5)))
        thread.start()
        time.sleep(0.5)
        steps = [client.deploy(adjust=True, steer_deg=steer, track="t") for steer in (1, 2)]
        thread.join(10)
    deployed = [(each["steer_deg"], each["codes"]) for each in events if each["event"] == "deployed"]
    assert deployed == [(1, steps[0]["codes"]), (2, steps[1]["codes"])]


def test_a_file_is_followed_and_never_written_early(start, cli):
    Path("pass.csv").write_text("time_s,steer_deg\n" + "".join(f"{n / 10},{n}\n" for n in range(6)))
    controller = start()
    with served(controller) as client:
        client.deploy()
        began = time.monotonic()
        done = cli("track", "pass.csv", "--connect", client.endpoint)
        assert time.monotonic() - began > 1.0, "half a second of lead, and half of track"
        assert done.status == 0 and done.out["written"] + done.out["skipped"] == 6
        assert done.out["late_median_s"] >= 0 and done.out["deployment"]["certificate"]["steer_deg"] == 5
        assert client.status()["track_age_s"] is None
        assert "steps written" in cli("track", "pass.csv", "--connect", client.endpoint, as_json=False).out


def test_table_beams_are_followed_and_unknown_ones_refused_before_any_step(start, cli):
    with served(start()) as client:
        client.call("table_add", name="left", steer_deg=-20)
        client.call("table_add", name="right", steer_deg=20)
        Path("hops.csv").write_text("time_s,beam\n0,left\n0.1,nowhere\n")
        refused = cli("track", "hops.csv", "--connect", client.endpoint)
        assert refused.status == 2 and "nowhere" in refused.errors[0] and not client.status()["deployment"]
        Path("hops.csv").write_text("time_s,beam\n0,left\n0.1,right\n")
        assert cli("track", "hops.csv", "--connect", client.endpoint).out["deployment"]["name"] == "right"


def test_a_track_that_is_behind_skips_to_the_present(start):
    with served(start()) as client:
        client.deploy()
        now = time.time()
        outcome = followed(client, [Waypoint(now - 10 + n, True, steer_deg=n) for n in range(12)])
    assert outcome["skipped"] >= 9 and outcome["deployment"]["certificate"]["steer_deg"] == 11


def test_it_holds_the_last_good_beam_and_says_so_once(start):
    told = []
    with served(start(PANEL)) as client:
        client.deploy(sidelobe_db=-18)
        heights = 80, -5, -6, 70, -1
        outcome = followed(client, [Waypoint(0.3 * n, sky_deg=(90, h)) for n, h in enumerate(heights)], told)
        assert client.status()["deployment"]["certificate"]["steer_deg"] == pytest.approx([20, 0])
    assert outcome["held"] >= 2
    assert [words.split(":")[0] for words in told[:2]] == ["holding the last good beam", "following again"]


def test_another_operators_lock_is_respected(start):
    with served(start(), operator="a") as client, Client(client.endpoint, operator="b") as other:
        client.deploy()
        client.call("lock")
        with pytest.raises(LockedError):
            followed(other, [Waypoint(0, steer_deg=5)])
        assert client.status()["deployment"]["certificate"]["steer_deg"] == 0


def test_after_a_kill_the_array_holds_what_the_daemon_says(tmp_path):
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        first = daemon.client.deploy(steer_deg=-10)
        steps = [daemon.client.deploy(adjust=True, steer_deg=n, track="t")["codes"] for n in range(5)]
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        assert daemon.client.status()["deployment"]["codes"] in steps
        assert daemon.client.rollback()["codes"] == first["codes"]


def test_a_quick_run_of_plain_steps_outlasts_a_kill_whole(tmp_path):
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        daemon.client.deploy()
        last = [daemon.client.deploy(adjust=True, steer_deg=n) for n in range(5)][-1]
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        status = daemon.client.status()
        assert (status["deployment"]["codes"], status["stale_reason"]) == (last["codes"], None)
        assert len(daemon.client.history()["deployments"]) == 6


@pytest.mark.parametrize(("age_s", "recorded_step"), [(50, 0), (61, 1)])
def test_a_track_is_recorded_once_a_minute(start, age_s, recorded_step):
    controller = start()
    controller.deploy()
    loop = loop_of(controller)
    controller.deploy(adjust=True, steer_deg=1, track="t")
    loop.deployer._recorded_at -= age_s
    controller.deploy(adjust=True, steer_deg=2, track="t")
    assert loop.store.history(1)[0][0].step == recorded_step


def test_the_last_step_outlives_a_stop_and_is_written_again(start):
    controller = start()
    controller.deploy()
    last = [controller.deploy(adjust=True, steer_deg=n, track="t") for n in range(3)][-1]
    controller = start()
    with served(controller) as client:
        while client.status()["state"] == "unknown":
            time.sleep(0.01)
        assert driver_of(controller).read().to_dict() == last["codes"]


@needs_hamlib
def test_rotctl_steers_a_tilted_panel(start, tmp_path):
    controller = start(PANEL)
    controller.deploy(sidelobe_db=-18)
    with Server(controller, LOOPBACK) as server:
        options = "--connect", server.endpoint, "--rotctld", "0", "--mount-deg", "180,45"
        with Service("track", *options, log=tmp_path / "track.log") as track:
            address = track.info["rotctld"]

            def rotctl(*words):
                command = ["rotctl", "-m", "2", "-r", address, *words]
                return subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout

            assert address.startswith("127.0.0.1:")
            rotctl("P", "180", "65")
            while rotctl("p").split() != ["180.00", "65.00"]:
                time.sleep(0.05)
            assert controller.status()["deployment"]["certificate"]["steer_deg"] == pytest.approx((0, 20))
            rotctl("P", "0", "0")  # behind it
            assert rotctl("p").split() == ["180.00", "65.00"]
            with socket.create_connection(("127.0.0.1", int(address.split(":")[1])), 5) as link:
                for line, reply in (
                    ("P nan 1", "RPRT -1"),
                    ("\\stop", "RPRT 0"),
                    ("w x", "RPRT -4"),
                    ("P 450 0", "RPRT 0"),
                    ("P 451 0", "RPRT -1"),
                ):
                    link.sendall(f"{line}\n".encode())
                    assert link.recv(99).decode() == f"{reply}\n"
    assert "holding the last good beam" in (tmp_path / "track.log").read_text()
