"""The gnuradio driver and receiver: against the simulated flowgraph, and against GNU Radio itself."""

import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from digital import LINE, UNKNOWN, flowgraph_toml, free_endpoint
from support import ROOT, db, loop_of, noise, served, true_level_db, wait_until, weights_of

from beamctl.controller._loop.monitor import Monitor
from beamctl.core import HardwareError, InputError
from beamctl.drivers import InterferenceError
from beamctl.drivers._gnuradio.stream import _is_sum
from beamctl.drivers._gnuradio.weights import matrix_message
from beamctl.sim import Emitter, SimulatedArray, SimulatedFlowgraph


@pytest.fixture
def rig(start):
    """`flowgraph` starts one, after it has stopped any other."""
    publish = free_endpoint()
    connect = free_endpoint()
    truth = SimulatedArray(LINE, UNKNOWN, 4)
    with ExitStack() as running:

        def flowgraph(kind=SimulatedFlowgraph, **options):
            running.close()
            return running.enter_context(closing(kind(truth, publish, connect, **options)))

        def controller(**options):
            return start(flowgraph_toml(publish, connect, **options))

        yield SimpleNamespace(truth=truth, flowgraph=flowgraph, controller=controller, stop=running.close)


def test_the_message_is_what_gnu_radio_serialises():
    """From `pmt.serialize_str` of GNU Radio 3.10.5."""
    wanted = "08 00000001 0a0a 00000002 0100 3f800000 40000000 40400000 c0800000"
    assert matrix_message(np.array([1 + 2j, 3 - 4j])) == bytes.fromhex(wanted)


def test_eight_unknown_channels_reach_a_true_28_db(rig):
    flowgraph = rig.flowgraph()
    controller = rig.controller()
    controller.calibrate()
    result = controller.deploy(sidelobe_db=-28, steer_deg=15)
    assert result["certificate"]["valid"] and result["outcome"] == "confirmed"
    assert true_level_db(rig.truth, flowgraph.weights, result) < -28
    assert controller.measure(sweep_deg=(-60, 60, 5))["passed"]


def test_a_late_flowgraph_gets_the_weights_and_they_are_then_confirmed(rig):
    controller = rig.controller()
    result = controller.deploy()
    assert result["outcome"] == "unconfirmed" and "has stopped" in result["certificate"]["invalid_reason"]
    flowgraph = rig.flowgraph()
    wait_until(lambda: np.allclose(flowgraph.weights, weights_of(result)))
    with served(controller) as client:
        wait_until(lambda: client.status()["state"] == "deployed")
        assert client.status()["deployment"]["outcome"] == "confirmed"
        assert client.call("history")["deployments"][0]["outcome"] == "confirmed"


class Deaf(SimulatedFlowgraph):
    def _set_matrix(self, message):
        pass


class Conjugating(SimulatedFlowgraph):
    def _set_matrix(self, message):
        super()._set_matrix(message)
        self.weights = self.weights.conj()


@pytest.mark.parametrize(("kind", "output"), [(Deaf, True), (Conjugating, True), (SimulatedFlowgraph, False)])
def test_weights_that_do_not_come_back_are_unconfirmed(rig, kind, output):
    rig.flowgraph(kind, output=output)
    controller = rig.controller(output=output)
    result = controller.deploy(steer_deg=1)
    assert result["outcome"] == "unconfirmed" and not result["certificate"]["valid"]
    assert ("set_A" if output else "output = true") in result["certificate"]["invalid_reason"]


@pytest.mark.parametrize(("error", "is_confirmed"), [(0.0009, True), (0.0011, False)])
def test_weights_are_confirmed_within_a_thousandth(error, is_confirmed):
    channels = noise(np.random.default_rng(0), 1, 4096, 8)
    weights = np.ones(8, dtype=complex)
    assert _is_sum(np.column_stack([channels, channels @ weights * (1 + error)]), weights) == is_confirmed


def test_a_restart_makes_it_stale_until_a_probe_and_a_jump_until_a_calibration(rig):
    rig.flowgraph()
    controller = rig.controller()
    controller.calibrate()
    result = controller.deploy()
    for jump, state in ((1, "deployed"), (1j, "stale")):
        rig.truth.disturb(3, jump)
        flowgraph = rig.flowgraph()
        wait_until(lambda: "restarted" in (controller.status()["stale_reason"] or ""))
        wait_until(lambda: np.allclose(flowgraph.weights, weights_of(result)))  # noqa: B023
        controller.probe()
        assert controller.status()["state"] == state
    assert controller.calibrate()["deployment"]["certificate"]["valid"]


def test_a_probe_does_not_interrupt_the_beam_and_a_jammer_casts_no_doubt(rig):
    flowgraph = rig.flowgraph()
    controller = rig.controller(extra="[monitor]\nprobe = true\n")
    controller.calibrate()
    weights = weights_of(controller.deploy())
    probes = []
    thread = threading.Thread(target=lambda: probes.extend(controller.probe() for _ in range(3)))
    thread.start()
    while thread.is_alive():
        assert controller.status()["state"] == "deployed" and np.allclose(flowgraph.weights, weights)
        time.sleep(0.005)
    assert [(each["interrupted_s"], each["bound_used"] < 1) for each in probes] == [(0, True)] * 3
    rig.truth.emitters = [jammer := Emitter(-38, 20, is_noise=True)]
    with pytest.raises(InterferenceError, match="more than one source"):
        controller.probe()
    assert [each["angle_deg"] for each in controller.find()["sources"]] == pytest.approx([-38, 0], abs=0.3)
    assert controller.null()["certificate"]["valid"]
    assert (
        db(rig.truth.signature(jammer) @ flowgraph.weights / (rig.truth.response(0) @ flowgraph.weights))
        < -30
    )


class Late(SimulatedFlowgraph):
    """What it sends was received 0.3 s before."""

    queue = ()

    def _message(self):
        self.queue = (*self.queue, (time.monotonic(), super()._message()))
        due = [message for at, message in self.queue if at < time.monotonic() - 0.3]
        self.queue = self.queue[len(due) :]
        return b"".join(due)


def test_no_reading_predates_the_sources_move(rig):
    rig.flowgraph(Late)
    controller = rig.controller()
    rig.truth.gains = np.ones(8, dtype=complex)
    assert controller.deploy()["outcome"] == "confirmed"
    for angle in (20.0, -30.0):
        rig.truth.source_deg = angle
        assert [each["angle_deg"] for each in controller.find()["sources"]] == pytest.approx([angle], abs=0.2)


def broken(change):
    return type(
        "Broken", (SimulatedFlowgraph,), {"_message": lambda self: change(SimulatedFlowgraph._message(self))}
    )


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (None, "has stopped"),
        (broken(lambda message: message[:-8]), "wrong vector length"),
        (
            broken(lambda message: np.frombuffer(message, "c8").reshape(-1, 9)[:900, :8].tobytes()),
            "wrong vector",
        ),
        (
            broken(lambda message: np.complex64(np.nan).tobytes() + message[8:]),
            "NaN or infinity in channel 1",
        ),
    ],
)
def test_a_broken_stream_gives_one_clear_error_and_the_weights_stay(rig, kind, cause):
    rig.flowgraph()
    controller = rig.controller(extra="[monitor]\nprobe = true\n")
    controller.calibrate()
    result = controller.deploy()
    flowgraph = rig.flowgraph(kind) if kind else rig.stop()
    with pytest.raises(HardwareError, match=cause):
        controller.null()
    events = []
    loop_of(controller).events.listeners.append(lambda event, fields: events.append(event))
    monitor = Monitor(loop_of(controller))
    monitor.check()
    monitor.check()
    deployment = controller.status()["deployment"]
    assert events.count("check_failed") == 1 and cause in monitor.problem
    assert deployment["id"] == result["id"] and not deployment["certificate"]["valid"]
    wait_until(lambda: not kind or np.allclose(flowgraph.weights, weights_of(result)))


def test_messages_with_a_header_for_tags_are_read(rig):
    rig.flowgraph(broken(lambda message: b"\xf0\x5f\x01" + bytes(16) + message))
    assert rig.controller().deploy()["outcome"] == "confirmed"


def test_configurations_that_cannot_work_are_refused(start):
    toml = flowgraph_toml("tcp://127.0.0.1:1", "tcp://127.0.0.1:2")
    with pytest.raises(InputError, match="must be an endpoint"):
        start(toml.replace("tcp://127.0.0.1:1", "5570"))
    with pytest.raises(InputError, match="weights in software"):
        start(toml.replace('driver = "gnuradio"\npublish = "tcp://127.0.0.1:1"', ""))


def test_recordings_through_the_commands_and_a_probe_of_the_simulator_says_so(cli, start):
    toml = "[array]\nfrequency_hz = 2.4e9\nelements = 8\nspacing_wavelengths = 0.5\n[sim]\nphase_deg = 180\n"
    Path("a.toml").write_text(toml)
    assert cli("sim", "record", "a.toml", "cal.sigmf-meta", "--source-deg", 10).status == 0
    assert cli("sim", "record", "a.toml", "later.sigmf-meta", "--source-deg", -35).status == 0
    assert cli("estimate", "a.toml", "cal.sigmf-meta", "--out", "cal.json").status == 0
    assert cli("verify", "cal.json", "later.sigmf-meta").status == 0
    found = cli("find", "later.sigmf-meta", "--calibration", "cal.json", "--plot", "find.png").out
    assert found["sources"][0]["angle_deg"] == pytest.approx(-35, abs=0.2)
    controller = start(toml + "seed = 9\n")
    with served(controller) as client:
        client.load_calibration(Path("cal.json").read_text())
        assert "measured the simulator" in cli("probe", "--connect", client.endpoint, as_json=False).out
        client.calibrate(full=True)
        assert client.call("probe")["notes"] == []


def gnu_radios_python():
    found = filter(None, ("/usr/bin/python3", shutil.which("python3")))
    check = ["-c", "import gnuradio.zeromq"]
    return next(
        (each for each in found if not subprocess.run([each, *check], capture_output=True).returncode), None
    )


@pytest.mark.soak
def test_gnu_radio_runs_the_example(start):
    if (python := gnu_radios_python()) is None:
        pytest.skip("run: apt-get install gnuradio")
    publish = free_endpoint()
    connect = free_endpoint()
    command = [python, ROOT / "examples" / "flowgraph.py", "--weights", publish, "--samples", connect]
    rng = np.random.default_rng(1)  # as the example draws its gains
    gains = 10 ** (rng.uniform(-2, 2, 8) / 20) * np.exp(2j * np.pi * rng.random(8))
    truth = SimulatedArray(LINE)
    truth.gains = gains
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as flowgraph:
        try:
            assert "running" in flowgraph.stdout.readline()
            controller = start(flowgraph_toml(publish, connect).replace("settle_s = 0.02", ""))
            controller.calibrate()
            result = controller.deploy(sidelobe_db=-28)
            assert result["certificate"]["valid"] and true_level_db(truth, weights_of(result), result) < -28
            controller.deploy(sidelobe_db=-22)
            print(file=flowgraph.stdin, flush=True)
            assert "on" in flowgraph.stdout.readline()
            assert [each["angle_deg"] for each in controller.find()["sources"]] == pytest.approx(
                [35, 0], abs=0.3
            )
            result = controller.null()
            weights = weights_of(result)
            assert result["certificate"]["valid"] and true_level_db(truth, weights, result) < -22
            assert db(truth.response(35) @ weights / (truth.response(0) @ weights)) < -55
        finally:
            flowgraph.kill()
