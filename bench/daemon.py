"""What the daemon adds to a beam switch, how it answers under load, and whether it grows."""

import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from support import BEAMCTL, LINE, Daemon, Service, phaser_toml


def seconds(action, *arguments, **options):
    start = time.perf_counter()
    action(*arguments, **options)
    return time.perf_counter() - start


def switching(folder):
    """The same 18 writes through pyadi-iio, and two durable commits, turn about with the daemon's switch."""
    import adi

    with Service("sim", "phaser", "--port", 0, log=folder / "log") as simulator:
        where = SimpleNamespace(
            server=SimpleNamespace(uri=simulator.info["uri"]),
            sdr_server=SimpleNamespace(uri=simulator.info["sdr_uri"]),
        )
        chips = adi.adar1000_array(
            where.server.uri,
            ["BEAM0", "BEAM1"],
            [[1], [2]],
            [list(range(1, 9))],
            {1: [7, 8, 5, 6], 2: [3, 4, 1, 2]},
        )
        elements, db = (
            list(chips.elements.values()),
            sqlite3.connect(folder / "bare.sqlite", isolation_level=None),
        )
        db.executescript(
            "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; "
            "CREATE TABLE t (v)"
        )

        def write(codes):
            for element, gain, phase in zip(elements, codes["gain"], codes["phase"], strict=True):
                element.rx_gain, element.rx_phase = gain, phase * 2.8125
            chips.latch_rx_settings()

        with Daemon(folder, phaser_toml(where)) as daemon:
            daemon.client.calibrate()
            daemon.client.call("table_add", name="b", sweep_deg=[-20, 20, 40])
            codes, rows = {name: daemon.client.deploy(name=name)["codes"] for name in ("b-20", "b+20")}, []
            for name in list(codes) * 300:
                switch = seconds(daemon.client.deploy, name=name)
                commits = sum(seconds(db.execute, "INSERT INTO t VALUES (?)", ["x" * 2000]) for _ in range(2))
                rows.append((switch, seconds(write, codes[name]), commits))
    switch, writes, commits = np.median(rows, axis=0) * 1e3
    print(
        f"table switch {switch:.2f} ms; bare writes {writes:.2f} ms, commits {commits:.2f} ms; "
        f"ratio {switch / (writes + commits):.2f}"
    )


def status_under_load(folder):
    with Daemon(folder, LINE.replace("16", "[32, 32]") + "[uncertainty]\nepsilon = 0.6\n") as daemon:
        job, times = daemon.client.deploy(sidelobe_db=-28, wait=False)["job"], []
        while daemon.client.call("job", job=job)["reply"] is None:
            times.append(seconds(daemon.client.status))
            time.sleep(0.005)
        median, high = np.percentile(times, [50, 99]) * 1e3
        print(
            f"status during a 32×32 synthesis: median {median:.2f} ms, "
            f"99th percentile {high:.2f} ms, of {len(times)}"
        )
        command = [*BEAMCTL, "status", "--connect", daemon.endpoint]
        print(
            "`beamctl status`: "
            f"{np.median([seconds(subprocess.check_output, command) for _ in range(7)]):.2f} s"
        )


def memory(folder):
    with Daemon(folder, LINE) as daemon:
        client, sizes = daemon.client, []
        client.call("table_add", name="a")
        mix = [
            *[client.status] * 16,
            client.preview,
            lambda: client.history(limit=3),
            lambda: client.deploy(name="a"),
            lambda: client.deploy(name="a"),
        ]
        for index in range(100_000):
            mix[index % len(mix)]()
            if index % 20_000 == 19_999:
                sizes.append(
                    int(Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6
                )
    print("resident MB after each 20,000 commands:", " ".join(f"{size:.1f}" for size in sizes))


for part in (switching, status_under_load, memory):
    with tempfile.TemporaryDirectory() as scratch:
        part(Path(scratch))
