"""The daemon through real sockets, and mostly in a process of its own."""

import contextlib
import random
import resource
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq
from support import (
    LINE,
    LOOPBACK,
    STEPS,
    Daemon,
    driver_of,
    loop_of,
    needs_libiio,
    phaser_toml,
    short_and_long,
    true_level_db,
    wait_until,
    weights_of,
)

from beamctl.controller import Client, Server
from beamctl.controller._client.keys import KeyFolder
from beamctl.core import BeamctlError, Codes, InputError
from beamctl.drivers import Phaser
from beamctl.sim import Errors, SimulatedPhaser


@pytest.fixture
def daemon(tmp_path):
    with Daemon(tmp_path, LINE + STEPS) as running:
        yield running


@contextlib.contextmanager
def bare(endpoint, kind=zmq.REQ):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.connect(endpoint)
        yield socket


def ask(socket, message):
    socket.send(message if isinstance(message, bytes) else msgpack.packb(message))
    return msgpack.unpackb(socket.recv())


@contextlib.contextmanager
def refused(code):
    with pytest.raises(BeamctlError) as refusal:
        yield
    assert refusal.value.code == code


@pytest.mark.parametrize("kind", [zmq.REQ, zmq.DEALER])
def test_the_documented_messages(daemon, kind):
    with bare(daemon.endpoint, kind) as socket:
        assert ask(socket, {"v": 1, "id": "a", "cmd": "status"})["result"]["deployment"] is None
        reply = ask(
            socket, {"v": 1, "id": "a", "cmd": "deploy", "args": {"steer_deg": 20, "sidelobe_db": -25}}
        )
        assert (reply["id"], reply["ok"], reply["result"]["certificate"]["met"]) == ("a", True, True)
        reply = ask(socket, {"v": 1, "id": "a", "cmd": "deploy", "args": {"mainlobe_deg": [-2, 2]}})
        assert (reply["ok"], reply["error"]["code"]) == (False, "infeasible")
        job = ask(socket, {"v": 1, "id": "b", "cmd": "calibrate", "args": {"angle_deg": 5, "wait": False}})[
            "result"
        ]["job"]
    assert wait_until(lambda: daemon.client.call("job", job=job)["reply"])["result"]["deployment"]["id"] == 2


def malformed(rng):
    junk = [
        None,
        True,
        -1,
        2**63,
        float("nan"),
        float("inf"),
        "",
        "x" * 2000,
        b"\xff",
        [0],
        [[1, 2, 3]],
        {"a": {}},
        {1: 2},
        msgpack.ExtType(5, b""),
    ]
    good = {"v": 1, "id": "m", "cmd": "deploy", "args": {"steer_deg": 5}}
    match rng.randrange(5):
        case 0:
            return rng.randbytes(rng.randrange(60)).translate(None, b"{[")  # which would be answered in JSON
        case 1:
            return msgpack.packb(good)[: rng.randrange(30)]
        case 2:
            return msgpack.packb(good | {rng.choice(["v", "cmd", "extra"]): rng.choice(junk)})
        case 3:
            return msgpack.packb(
                good
                | {
                    "args": {
                        rng.choice(["steer_deg", "sidelobe_db", "method", "path"]): rng.choice(
                            [junk[0], junk[1], *junk[3:]]
                        )
                    }
                }
            )
    return b"\x91" * rng.randrange(5, 5000) + b"\x01"


def test_ten_thousand_malformed_messages_change_nothing(daemon):
    rng = random.Random(0)
    with bare(daemon.endpoint) as socket:
        for message in [b"\xdd\xff\xff\xff\xff", b"0" * 2_000_000, *(malformed(rng) for _ in range(10_000))]:
            error = ask(socket, message)["error"]
            assert error["code"] == "bad_input" and "\n" not in error["message"]
        socket.send_multipart([b"two", b"frames"])
        assert "one frame" in msgpack.unpackb(socket.recv())["error"]["message"]
    assert daemon.client.history()["deployments"] == [] and daemon.events() == ["note", "started"]


def test_eight_clients_at_once_mix_no_beam(start):
    controller = start()
    driver, written = driver_of(controller), []
    write = driver.write
    driver.write = lambda codes: written.append(codes.to_dict()) or write(codes)

    def operate(number):
        with Client(server.endpoint, operator=f"op{number}", timeout_s=20) as client:
            return [client.deploy(steer_deg=5 * number - step) for step in range(5)]

    with Server(controller, LOOPBACK) as server, ThreadPoolExecutor(8) as pool:
        results = sorted((r for found in pool.map(operate, range(8)) for r in found), key=lambda r: r["id"])
    assert [r["codes"] for r in results] == written and driver.weights == pytest.approx(
        weights_of(results[-1])
    )
    assert {row["operator"] for row in controller.history()["deployments"]} == {f"op{n}" for n in range(8)}


def test_a_repeated_id_is_carried_out_once_even_across_a_restart(daemon, tmp_path):
    for steer in (0, 10, 20):
        daemon.client.deploy(steer_deg=steer)
    assert [daemon.client.rollback(request_id="r")["id"] for _ in range(2)] == [4, 4]
    daemon.client.deploy()
    assert not daemon.client.rollback(request_id="r")["certificate"]["valid"]
    daemon.kill()
    with Daemon(tmp_path, LINE + STEPS) as again:
        assert (
            again.client.rollback(request_id="r")["id"] == 4 == len(again.client.history()["deployments"]) - 1
        )


def test_status_answers_while_the_hardware_hangs_and_the_queue_has_a_limit(start):
    controller, release = start(), threading.Event()
    write = driver_of(controller).write
    driver_of(controller).write = lambda codes: release.wait(30) and write(codes)
    with Server(controller, LOOPBACK) as server, Client(server.endpoint) as client:
        client.deploy(wait=False)
        wait_until(lambda: client.status()["state"] == "writing")
        assert client.preview()["certificate"]["met"]
        jobs = []
        with refused("busy"):
            while True:
                jobs.append(client.deploy(wait=False)["job"])
        for job in jobs:
            client.call("cancel", job=job)
        release.set()
        wait_until(lambda: client.call("job", job=jobs[-1])["state"] == "cancelled")
        assert len(client.history()["deployments"]) == 1


def test_a_lock_names_its_holder_and_expires(daemon):
    with Client(daemon.endpoint, operator="bench") as holder:
        holder.call("lock", ttl_s=600, note="range test")
        with pytest.raises(BeamctlError, match=r"bench holds the lock \(range test\)"):
            daemon.client.deploy()
        with refused("locked"):
            daemon.client.call("unlock")
        holder.deploy()
        holder.call("lock", ttl_s=0.1)
    wait_until(lambda: daemon.client.status()["lock"] is None)
    assert daemon.client.deploy()["id"] == 2


def test_events_are_numbered_and_a_subscriber_that_never_reads_costs_nothing(start):
    controller = start()
    with (
        Server(controller, LOOPBACK) as server,
        Client(server.endpoint) as client,
        bare(client.status()["events"], zmq.SUB) as reader,
        bare(client.status()["events"], zmq.SUB) as sleeper,
    ):
        reader.subscribe(b""), sleeper.subscribe(b"")
        wait_until(lambda: client.deploy() and reader.poll(50))
        client.calibrate()
        events = [msgpack.unpackb(reader.recv()) for _ in range(3)]
        assert (
            np.diff([event["seq"] for event in events]).tolist() == [1, 1]
            and events[0]["event"] == "deployed"
        )
        for _ in range(20_000):
            loop_of(controller).events.emit("noise", padding="x" * 1000)
        wait_until(lambda: client.status()["seq"] > 20_000)


def test_keys_decide_who_may_look_and_who_may_change(start, tmp_path):
    keys = KeyFolder(tmp_path / "keys")
    keys.add("lab", "control", tmp_path / "lab.key")
    keys.add("guest", "read", tmp_path / "guest.key")
    keys.add("gone", "control", tmp_path / "gone.key")
    keys.remove("gone")
    controller = start()
    for where in ({"bind": "tcp://0.0.0.0:*"}, {"bind": LOOPBACK, "events": "tcp://*:*"}):
        with pytest.raises(InputError, match="beyond loopback"):
            Server(controller, **where)
    with Server(controller, LOOPBACK, keys=keys.folder) as server:
        for key in (None, tmp_path / "gone.key"):
            with refused("unreachable"), Client(server.endpoint, key=key, timeout_s=0.4) as stranger:
                stranger.deploy()
        with (
            Client(server.endpoint, key=tmp_path / "guest.key", operator="lab") as guest,
            Client(server.endpoint, key=tmp_path / "lab.key") as lab,
        ):
            assert guest.preview()["certificate"]["met"]
            for command in (
                "deploy",
                "calibrate",
                "rollback",
                "probe",
                "lock",
                "unlock",
                "table_add",
                "table_remove",
                "proceed",
            ):
                with refused("forbidden"):
                    guest.call(command)
            with bare(server.events_endpoint, zmq.SUB) as eavesdropper:
                eavesdropper.subscribe(b"")
                threading.Timer(0.5, lab.deploy).start()
                assert next(guest.events(10))["operator"] == "lab" and not eavesdropper.poll(300)
            keys.remove("lab")
            with refused("forbidden"):
                lab.deploy()
    assert len(controller.history()["deployments"]) == 1


def test_the_client_says_when_the_outcome_is_unknown_and_recovers(daemon):
    with Client(daemon.endpoint, timeout_s=0.5) as client:
        client.status()
        daemon.process.send_signal(signal.SIGSTOP)
        with refused("outcome_unknown"):
            client.deploy(request_id="once")
        daemon.process.send_signal(signal.SIGCONT)
        client.timeout_s = 10
        assert client.deploy(request_id="once")["id"] == 1


def test_a_disk_that_takes_no_more_writes_loses_nothing(daemon, tmp_path):
    last = daemon.client.deploy(steer_deg=10)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    with refused("storage"):
        daemon.client.deploy(steer_deg=20)
    assert daemon.client.status()["deployment"]["id"] == last["id"]
    daemon.kill()
    with Daemon(tmp_path, LINE + STEPS) as again:
        assert again.client.status()["deployment"]["codes"] == last["codes"]


@needs_libiio
def test_a_guided_calibration_asks_for_each_angle_and_sigterm_puts_the_beam_back(tmp_path):
    board = SimulatedPhaser(Errors(phase_deg=40, coupling_db=-22, noise=0.001))
    with Daemon(tmp_path, phaser_toml(board)) as daemon:
        client, asked = daemon.client, []

        def follow(job, moves):
            for _ in range(moves):
                found = wait_until(
                    lambda: (j := client.call("job", job=job))["source_wanted_deg"] is not None and j
                )
                board.truth.source_deg = found["source_wanted_deg"]
                asked.append(found["source_wanted_deg"])
                client.call("proceed", job=job)

        angles = np.linspace(-70, 70, 15).tolist()
        job = client.calibrate(angles_deg=angles, wait=False)["job"]
        follow(job, 16)
        assert wait_until(lambda: client.call("job", job=job)["reply"])["ok"] and asked == [*angles, 0]
        deployed, beam = client.deploy(steer_deg=10), board.weights()
        assert (
            "coupling, as measured" in deployed["certificate"]["covers"]
            and true_level_db(board.truth, beam, deployed) <= -20
        )
        job = client.calibrate(angles_deg=angles, wait=False)["job"]
        follow(job, 1)
        client.call("cancel", job=job)
        wait_until(lambda: client.call("job", job=job)["state"] == "cancelled")
        assert board.weights() == pytest.approx(beam) and client.status()["calibration"]["id"] == 1
        client.calibrate(full=True, wait=False)
        wait_until(lambda: not np.allclose(board.weights(), beam))
        daemon.process.terminate()
        assert (
            daemon.process.wait(30) == 0
            and daemon.events()[-1] == "stopped"
            and board.weights() == pytest.approx(beam)
        )
    board.close()


@needs_libiio
@pytest.mark.parametrize("kills", short_and_long(1, 200))
def test_kills_lose_no_acknowledged_deployment(tmp_path, board, kills):
    rng, acknowledged = random.Random(0), []
    witness = Phaser(board.server.uri, board.sdr_server.uri, 10.25e9)
    for _ in range(kills + 1):
        with Daemon(tmp_path, phaser_toml(board)) as daemon:
            client = daemon.client
            if not acknowledged:
                client.calibrate()
                acknowledged.append(client.deploy()["id"])
            wait_until(lambda client=client: client.status()["state"] != "unknown")
            assert client.call("probe")["bound_used"] < 1
            status = wait_until(lambda c=client: (s := c.status())["state"] in {"deployed", "unmet"} and s)
            confirmed = {
                row["id"]: row["calibration_id"]
                for row in client.history(limit=10_000)["deployments"]
                if row["outcome"] == "confirmed"
            }
            assert confirmed.keys() >= set(acknowledged[-500:])
            assert status["deployment"]["id"] == max(confirmed)
            assert witness.read() == Codes.from_dict(status["deployment"]["codes"])
            if status["state"] == "unmet":
                # Only a kill between a calibration and its new codes may leave a beam that misses.
                assert confirmed[max(confirmed)] < status["calibration"]["id"]
                acknowledged.append(client.deploy()["id"])
                status = client.status()
            assert status["state"] == "deployed"
            assert true_level_db(board.truth, board.weights(), status["deployment"]) <= -20
            client.timeout_s = 0.5
            threading.Timer(rng.uniform(0, 0.5), daemon.process.kill).start()
            with contextlib.suppress(BeamctlError):
                while True:
                    result = (
                        client.calibrate()["deployment"]
                        if rng.random() < 0.2
                        else client.deploy(steer_deg=rng.uniform(-25, 25))
                    )
                    acknowledged.append(result["id"])
    witness.close()
    assert len(acknowledged) > kills


@needs_libiio
@pytest.mark.parametrize("rounds", short_and_long(12, 1440))
def test_a_day_of_drift_with_a_step_and_a_death(tmp_path, rounds):
    """Each round lets its share of a day pass, and then gives the daemon one interval and one probe."""
    board = SimulatedPhaser(Errors(phase_deg=60, noise=0.001, drift_deg=1.0), seed=1)
    over = 0
    with Daemon(tmp_path, phaser_toml(board) + "[monitor]\ninterval_s = 0.1\nrecalibrate = true\n") as daemon:
        client = daemon.client
        client.calibrate()
        client.deploy(steer_deg=10)

        def look():
            """The certificate on show, and the true level under it; None while the daemon is at work."""
            before, weights, after = client.status(), board.weights(), client.status()
            if (
                before["seq"] == after["seq"]
                and before["state"] == after["state"] == "deployed"
                and not before["jobs"] + after["jobs"]
            ):
                return (true_level_db(board.truth, weights, after["deployment"]),)
            return None

        for index in range(rounds):
            wait_until(look)
            with board.lock:
                board.truth.advance(86400 / rounds)
                board.truth.warm(
                    6 * (np.sin(2 * np.pi * (index + 1) / rounds) - np.sin(2 * np.pi * index / rounds))
                )
                board.truth.disturb(4, np.exp(0.7j) if index == rounds // 3 else 1)
                board.truth.disturb(8, 0 if index == 2 * rounds // 3 else 1)
                probes = daemon.events().count("probed")
            over += index in {rounds // 3, 2 * rounds // 3} and wait_until(look)[0] > -20
            wait_until(lambda probes=probes: daemon.events().count("probed") > probes)
            assert wait_until(look)[0] <= -20
        assert client.status()["calibration"]["dead"] == [8] and over
        assert 2 <= daemon.events().count("stale") < 30
    board.close()
