"""Locks, keys, queues and signals, where one thing happens in the middle of another."""

import signal
import subprocess
import threading

import numpy as np
import pytest
from support import (
    BEAMCTL,
    LINE,
    LOOPBACK,
    STEPS,
    Daemon,
    Service,
    driver_of,
    loop_of,
    needs_libiio,
    phaser_toml,
    served,
    wait_until,
)

from beamctl.controller import Client, Server
from beamctl.controller._client.keys import KeyFolder
from beamctl.controller._client.wire import parse
from beamctl.core import BeamctlError


class Turnstile:
    """Holds each call of a method until the test lets it through."""

    def __init__(self, owner, name):
        self.arrived, self._passes, inner = 0, threading.Semaphore(0), getattr(owner, name)

        def held(*arguments, **options):
            self.arrived += 1
            assert self._passes.acquire(timeout=30)
            return inner(*arguments, **options)

        setattr(owner, name, held)

    def wait_for(self, count=1):
        wait_until(lambda: self.arrived >= count)

    def let(self, count=1):
        self._passes.release(count)


def reply_of(client, job):
    return wait_until(lambda: client.call("job", job=job["job"])["reply"])


@pytest.mark.parametrize("command", ["deploy", "table_add"])
@pytest.mark.parametrize("guard", ["locked", "forbidden"])
def test_a_change_that_is_under_way_does_not_land_after_a_lock_or_a_revoked_key(
    start, tmp_path, guard, command
):
    keys, controller = KeyFolder(tmp_path / "keys"), start()
    for name in ("slow", "other"):
        keys.add(name, "control", tmp_path / f"{name}.key")
    synthesis = Turnstile(loop_of(controller).planner, "plan")
    with (
        Server(controller, LOOPBACK, keys=keys.folder) as server,
        Client(server.endpoint, key=tmp_path / "slow.key") as slow,
        Client(server.endpoint, key=tmp_path / "other.key") as other,
    ):
        job = slow.call(command, wait=False, **({"name": "a"} if command == "table_add" else {}))
        synthesis.wait_for()
        other.call("lock") if guard == "locked" else keys.remove("slow")
        synthesis.let()
        assert reply_of(other, job)["error"]["code"] == guard
        assert other.status()["deployment"] is None and other.call("table")["beams"] == []


def test_a_lock_is_granted_only_once_a_write_that_has_begun_is_over(start):
    controller = start()
    write = Turnstile(driver_of(controller), "write")
    with served(controller, operator="first") as first, Client(first.endpoint, operator="second") as second:
        first.deploy(wait=False)
        write.wait_for()
        job = second.call("lock", wait=False)
        wait_until(lambda: second.call("job", job=job["job"])["state"] == "running")
        assert second.history()["deployments"][0]["outcome"] == "pending" and second.status()["lock"] is None
        write.let()
        assert reply_of(second, job)["ok"] and second.status()["state"] == "deployed"


def test_a_lock_stops_another_operators_calibration(start):
    controller = start()
    capture = Turnstile(driver_of(controller), "capture")
    with served(controller, operator="first") as first, Client(first.endpoint, operator="second") as second:
        job = first.calibrate(wait=False)
        capture.wait_for()
        second.call("lock")
        capture.let(1000)
        assert reply_of(second, job)["error"]["code"] == "locked" and capture.arrived == 1


def test_a_clock_set_back_does_not_stretch_a_lock(start, clock):
    with served(start()) as client:
        client.call("lock", ttl_s=1000)
        clock.jump(-1e6), clock.wait(400)
        assert client.status()["lock"]["remaining_s"] == pytest.approx(600, abs=30)
    clock.jump(-1e6)
    with served(start()) as client:
        assert client.status()["lock"]["remaining_s"] == pytest.approx(600, abs=30)


def test_the_monitor_goes_ahead_of_the_queue_and_looks_in_during_a_synthesis(start, clock):
    controller = start(LINE + STEPS + "[monitor]\nprobe = true\ninterval_s = 1000")
    controller.calibrate(), controller.deploy()
    events = []
    loop_of(controller).events.listeners.append(lambda event, _: events.append(event))
    synthesis = Turnstile(loop_of(controller).planner, "plan")
    with served(controller) as client:
        wait_until(lambda: events.count("probed") and not client.status()["jobs"])
        jobs = [client.deploy(wait=False, steer_deg=steer) for steer in range(30)]
        synthesis.wait_for()
        driver_of(controller).truth.disturb(8, -1)
        clock.wait(1001)
        wait_until(lambda: "monitor" in [job["command"] for job in client.status()["jobs"]])
        del events[:]
        synthesis.let(30)
        reply_of(client, jobs[-1])
    assert [event for event in events if event != "job"][:5] == [
        "stale",
        "probed",
        "deployed",
        "probed",
        "deployed",
    ]


def test_deploys_pass_a_long_table_unless_they_need_it(start):
    controller = start()
    synthesis = Turnstile(loop_of(controller).planner, "plan")
    with served(controller, operator="first") as first, Client(first.endpoint, operator="second") as second:
        table = first.call("table_add", name="scan", sweep_deg=[-20, 20, 10], wait=False)
        synthesis.wait_for()
        own = [first.deploy(name="scan+20", wait=False), first.deploy(steer_deg=-5, wait=False)]
        passing = second.deploy(steer_deg=5, wait=False)
        synthesis.let(2)
        assert reply_of(second, passing)["ok"] and first.call("job", job=table["job"])["state"] == "running"
        synthesis.let(5)
        assert [reply_of(first, job)["result"]["id"] for job in own] == [2, 3]


def test_no_reply_or_line_of_output_calls_a_replaced_or_stale_beam_valid(start, cli):
    controller = start()
    with served(controller) as client:

        def line(*arguments):
            lines = cli(*arguments, "--connect", client.endpoint, as_json=False).out.splitlines()
            verdict = next(text for text in lines if ": certified " in text).partition(":")[0]
            return ", ".join([verdict, *(text.split(None, 1)[1] for text in lines if text.startswith("why"))])

        first, calibration = client.deploy(wait=False), client.calibrate(wait=False)
        assert reply_of(client, calibration)["result"]["deployment"]["certificate"]["valid"]
        assert not reply_of(client, first)["result"]["certificate"]["valid"]
        assert line("job", first["job"]) == "NOT VALID, another beam has replaced it"
        assert line("status") == "valid"
        driver_of(controller).truth.disturb(8, -1)
        client.call("probe")
        assert not reply_of(client, calibration)["result"]["deployment"]["certificate"]["valid"]
        assert line("status").startswith("NOT VALID, the certificate is stale: the array has drifted")
        assert line("preview").startswith("STALE")
        loop_of(controller).deployer.lose("unplugged")
        assert controller.status()["deployment"]["certificate"]["invalid_reason"].endswith(
            "array holds: unplugged"
        )


@pytest.mark.parametrize(
    ("held", "status", "words"), [("synthesis", 1, "cancelled"), ("write", 0, "too late")]
)
def test_ctrl_c_tells_what_really_happened(start, held, status, words):
    controller = start()
    gate = Turnstile(
        *((loop_of(controller).planner, "plan") if held == "synthesis" else (driver_of(controller), "write"))
    )
    with served(controller) as client:
        command = subprocess.Popen(
            [*BEAMCTL, "deploy", "--connect", client.endpoint],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        gate.wait_for()
        command.send_signal(signal.SIGINT)
        wait_until(lambda: any(job["cancelled"] for job in client.status()["jobs"]))
        gate.let()
        assert words in command.communicate(timeout=30)[1] and command.returncode == status
        assert (client.status()["deployment"] is None) == (held == "synthesis")


@needs_libiio
def test_a_hangup_during_a_calibration_puts_the_beam_back(tmp_path, board, on_hangup):
    on_hangup(signal.SIG_DFL)
    with Daemon(tmp_path, phaser_toml(board)) as daemon:
        daemon.client.calibrate(), daemon.client.deploy()
        beam = board.weights()
        daemon.client.calibrate(full=True, wait=False)
        wait_until(lambda: np.abs(board.weights()).min() < 0.01)
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.process.wait(30) == 0 and board.weights() == pytest.approx(beam)


def test_a_daemon_under_nohup_outlives_a_hangup(tmp_path, on_hangup):
    on_hangup(signal.SIG_IGN)
    with Daemon(tmp_path, LINE + STEPS) as daemon:
        daemon.client.calibrate()
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.client.deploy()["certificate"]["valid"] and daemon.process.poll() is None


def test_an_ipc_endpoint_is_not_taken_over_and_is_found_from_any_folder(start, tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("ipc")
    monkeypatch.chdir(folder)
    (folder / "a.toml").write_text(LINE)
    with Service("serve", "a.toml", "--bind", "ipc://here", log=folder / "log") as first:
        assert first.info["events"] == f"ipc://{folder}/here.events"
        for where in (
            {"bind": "ipc://here"},
            {"bind": "ipc://a.toml"},
            {"bind": LOOPBACK, "events": "ipc://here"},
        ):
            with pytest.raises(BeamctlError, match="cannot bind"):
                Server(start(), **where)
        with Client(first.info["endpoint"]) as client:
            assert client.status()["driver"] == "sim" and (folder / "a.toml").read_text() == LINE
    with Server(start(), "ipc://here", events="tcp://localhost:*") as again:  # over what the kill left
        assert again.events_endpoint.startswith("tcp://127.0.0.1:")


def test_whole_numbers_may_come_as_floats(start):
    assert parse({"v": 1.0, "id": "a", "cmd": "status", "wait": 0.0}).wait is False
    with served(start()) as client:
        assert client.history(limit=5.0)["deployments"] == []
        with pytest.raises(BeamctlError, match="limit"):
            client.history(limit=5.5)


def test_a_table_change_that_is_stored_is_not_reported_as_cancelled(start):
    with served(start()) as client:
        client.call("table_add", name="a"), client.call("table_add", name="b")
    controller = start()  # so that the reply has beams to prove
    storing = Turnstile(loop_of(controller).store, "put_beams")
    with served(controller) as client:
        job = client.call("table_remove", name="a", wait=False)
        storing.wait_for()
        client.call("cancel", job=job["job"]), storing.let()
        assert [beam["name"] for beam in reply_of(client, job)["result"]["beams"]] == ["b"]


def test_a_round_of_the_monitor_can_be_asked_after_like_any_job(start):
    controller = start()
    controller.deploy()
    looking = Turnstile(loop_of(controller).deployer, "keep_in_place")
    with served(controller) as client:
        looking.wait_for()
        job = client.status()["jobs"][0]
        client.call("cancel", job=job["job"]), looking.let(100)
        assert reply_of(client, job)["ok"]
