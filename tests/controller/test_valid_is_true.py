"""A seeded walk through everything that can happen to a daemon, held to one rule against the hidden truth.

Whenever any reply says `valid`, the true pattern is under the mask. The one excuse is a change that the
daemon could not yet see: of the array since the last measurement, or of a setting since the last round.
"""

import collections
import contextlib
import random
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from boards import device
from support import LOOPBACK, bend, loop_of, needs_libiio, phaser_toml, true_level_db, wait_until

from beamctl.calibration import calibration_to_json
from beamctl.controller import Client, Config, Controller, Server
from beamctl.controller._doctor import examine
from beamctl.controller._loop.ledger import Part
from beamctl.core import BeamctlError, Codes, HardwareError, States, line_array
from beamctl.sim import PHASER_ERRORS, Errors, SimDriver, SimulatedArray, SimulatedPhaser


class Phasers:
    """Two boards, of which the configuration names one."""

    def __init__(self, seed):
        errors = replace(PHASER_ERRORS, drift_deg=1.0)
        self.boards = [SimulatedPhaser(errors, seed=2 * seed + n, source_hz=10.3e9) for n in (0, 1)]

    truth = property(lambda self: self.boards[0].truth)

    def weights(self):
        return self.boards[0].weights()

    def toml(self):
        return phaser_toml(self.boards[0])

    def driver(self, config):
        return config.driver()

    def swap(self):
        self.boards.reverse()

    def reboot(self):
        self.boards[0].reboot()

    def meddle(self, rng):
        board = self.boards[0]
        phy, chip = device(board.sdr_server, "ad9361-phy"), rng.choice(board.chips)
        other_if = (
            "2100000000" if phy.values["out", "altvoltage0", "frequency"] != "2100000000" else "2200000000"
        )
        writes = rng.choice(
            [
                [(phy, ("out", "altvoltage0", "frequency"), other_if)],
                [(phy, ("in", "voltage1", "hardwaregain"), str(rng.randrange(22, 36)))],
                [
                    (
                        device(board.server, "adf4159"),
                        ("out", "altvoltage0", "ramp_mode"),
                        "continuous_sawtooth",
                    )
                ],
                [(chip, ("in", "voltage1", "phase"), "135"), (chip, ("", "", "rx_load_spi"), "1")],
                [(chip, ("", "", rng.choice(["rx_en", "rx_lna_enable"])), "0")],
            ]
        )
        with board.lock, contextlib.suppress(ValueError):  # a gain is refused while it is automatic
            for target, address, value in writes:
                target.write(address, value)

    def close(self):
        for board in self.boards:
            board.close()


class OneReceiver:
    """A board that cannot switch an element off, and whose receiver does not jump."""

    def __init__(self, seed):
        self.truth = SimulatedArray(
            line_array(8, frequency_hz=1e9), Errors(phase_deg=40, drift_deg=1.0), seed
        )
        self.board = SimDriver(self.truth, States.uniform(7, 0.5, 20, can_switch_off=False))

    def weights(self):
        return self.board.weights

    def toml(self):
        return "[array]\nfrequency_hz = 1e9\nelements = 8\nspacing_wavelengths = 0.5\n[hardware]\n"

    def driver(self, config):
        vars(self.board).pop("write", None)
        return self.board

    def reboot(self):
        SimDriver.write(self.board, Codes((0,) * 8, (0,) * 8))

    def meddle(self, rng):
        SimDriver.write(self.board, Codes(tuple(rng.randrange(128) for _ in range(8)), (0,) * 8))

    def swap(self):
        pass

    close = swap


class Walk:
    is_loading = has_no_reference = False

    def __init__(self, hardware, folder, clock, seed):
        self.hardware, self.folder, self.clock, self.rng = hardware, folder, clock, random.Random(seed)
        self.failed, self.monitoring, self.jobs, self.trail = [], "", [], collections.deque(maxlen=30)
        self.changed_arrays, self.changed_settings = set(), False
        self.valid_replies = self.caught = 0
        self.files, self.unseen_at_hz = [], set()
        self.start()
        self.ask("calibrate")

    def config(self):
        toml = self.hardware.toml().replace("[hardware]", f"failed = {self.failed}\n[hardware]")
        return Config.from_dict(tomllib.loads(f"{toml}[monitor]\ninterval_s = 1e7\n{self.monitoring}"))

    def start(self):
        config, self.running = self.config(), contextlib.ExitStack()
        self.driver, self.jobs, self.changed_settings = self.hardware.driver(config), [], False
        self.controller = self.running.enter_context(Controller(config, self.folder, driver=self.driver))
        loop_of(self.controller).events.listeners.append(self.hear)
        self.server = self.running.enter_context(Server(self.controller, LOOPBACK))
        self.client = self.running.enter_context(Client(self.server.endpoint, timeout_s=60))
        wait_until(lambda: not self.ask("status")["jobs"], 60)

    def hear(self, event, fields):
        if event == "probed" or (event == "calibrated" and not self.is_loading):
            if event == "calibrated" and self.has_no_reference and self.hardware.truth in self.changed_arrays:
                # With nothing sound to compare with, it cannot tell the other frequencies of a new change.
                self.unseen_at_hz = set(FREQUENCIES)
            self.unseen_at_hz.discard(loop_of(self.controller).setup.array.frequency_hz)
            self.changed_arrays.discard(self.hardware.truth)
            self.files.append(loop_of(self.controller).planner.calibration)

    def ask(self, command, **arguments):
        loop = loop_of(self.controller)
        self.has_no_reference = not loop.planner.has_gains or loop.trust.is_refuted(Part.CHANNELS)
        try:
            result = self.client.call(command, **arguments)
        except BeamctlError as error:
            assert error.code not in {"internal", "unreachable", "outcome_unknown"}, (error, self.trail)
            if error.code == "measurement" and command != "status":
                self.changed_arrays.discard(self.hardware.truth)
            return {}
        # A round of the monitor may take the beam away between the reply and our look at the truth.
        if not result.get("jobs"):
            self.judge(result)
        return result

    def judge(self, reply):
        for inner in filter(None, map(reply.get, ("reply", "result", "deployment"))):
            self.judge(inner)
        if certificate := reply.get("certificate"):
            over = (
                true_level_db(self.hardware.truth, self.hardware.weights(), reply)
                > certificate["sidelobe_db"]
            )
            excused = self.changed_settings or self.hardware.truth in self.changed_arrays
            excused |= certificate["frequency_hz"] in self.unseen_at_hz
            assert not (certificate["valid"] and over and not excused), list(self.trail)
            self.valid_replies += certificate["valid"] and not excused
            self.caught += over and not certificate["valid"]

    def beam(self):
        return {"steer_deg": self.rng.uniform(-20, 20), "sidelobe_db": -10 if self.failed else -19}

    def operate(self):
        rng = self.rng
        command, arguments = rng.choice(
            [
                *[("deploy", self.beam())] * 3,
                ("deploy", {"name": rng.choice("ab")}),
                ("deploy", {"request_id": "again", "steer_deg": 3, "sidelobe_db": -10}),
                ("table_add", {"name": rng.choice("ab")} | self.beam()),
                ("rollback", {"resynthesise": rng.random() < 0.3}),
                *[("probe", {}), ("calibrate", {})] * 2,
                ("view", {}),
                *[("job", {"job": job}) for job in self.jobs[-2:]],
            ]
        )
        self.trail.append((command, arguments))
        self.ask(command, **arguments)

    def load_an_old_file(self):
        self.is_loading = True
        self.ask("calibration_load", content=calibration_to_json(self.rng.choice(self.files)))
        self.is_loading = False

    def sweep(self):
        self.ask("measure", method="sweep", sweep_deg=[-60, 60, 20])

    def tune(self):
        self.ask("tune", frequency_hz=self.rng.choice(FREQUENCIES))

    def measure(self):
        self.ask("measure")

    def refine(self):
        """To a level that the calibration alone cannot certify."""
        self.ask("deploy", **self.beam() | {"sidelobe_db": -28, "allow_unmet": True})
        self.ask("refine", rounds=1)

    def scan(self):
        self.ask("calibrate", angles_deg=SCAN)

    def interrupt_a_scan(self):
        truth, last = self.hardware.truth, self.rng.choice(SCAN[1:-1])
        truth.arriving = lambda: SimulatedArray.arriving(truth) * (truth.source_deg <= last)
        self.scan()
        del truth.arriving
        if self.rng.random() < 0.5:
            # Only the scan that goes on can show it.
            before = truth.positions, truth._shape
            bend(truth, self.rng.randrange(1000))
            if not self.ask("calibrate", angles_deg=SCAN):
                truth.positions, truth._shape = before

    def bend(self):
        """It is undone unless a measurement fails, since nothing else could have shown it."""
        truth = self.hardware.truth
        before = truth.positions, truth._shape
        if self.is_valid():
            bend(truth, self.rng.randrange(1000))
            with contextlib.suppress(BeamctlError):
                if not self.client.measure()["passed"]:
                    return
            truth.positions, truth._shape = before

    def move_the_source(self):
        truth = self.hardware.truth
        if self.is_valid() and truth not in self.changed_arrays:
            truth.arriving = lambda: truth.response(15)
            self.ask("calibrate")
            del truth.arriving

    def is_valid(self):
        return ((self.ask("status")["deployment"] or {}).get("certificate") or {}).get("valid")

    def queue(self):
        self.jobs.append(self.client.deploy(wait=False, **self.beam())["job"])
        wait_until(lambda: self.client.call("job", job=self.jobs[-1])["reply"], 60)

    def round(self):
        self.server._dispatcher.monitor.check()
        self.changed_settings = False

    def drift(self):
        self.hardware.truth.advance(self.rng.uniform(0, 7200))
        self.hardware.truth.warm(self.rng.uniform(-3, 3))
        self.changed_arrays.add(self.hardware.truth)

    def step_change(self):
        self.hardware.truth.disturb(self.rng.randint(1, 8), np.exp(1j * self.rng.uniform(-3, 3)))
        self.changed_arrays.add(self.hardware.truth)

    def meddle(self):
        self.hardware.meddle(self.rng)
        self.changed_settings = True

    def recover(self, angles_deg):
        """Chance alone may never take the cure that a doubt names, and then nothing would be valid again."""
        self.trail.append("recover")
        loop_of(self.controller).store._db.execute("PRAGMA query_only = False")
        if not self.is_valid():
            self.ask("calibrate", full=True, angles_deg=angles_deg)
            self.ask("deploy", **self.beam())

    def best_effort(self):
        self.ask("deploy", **self.beam() | {"sidelobe_db": -45, "allow_unmet": True})
        self.ask("rollback" if self.rng.random() < 0.8 else "probe")

    def lend(self):
        """Whatever another program does while it has the array is no excuse, then or afterwards."""
        if self.ask("lend"):
            self.hardware.reboot()
            self.operate()
            assert not self.is_valid()
            loop_of(self.controller).store._db.execute("PRAGMA query_only = False")
            self.ask("reclaim")

    def reboot(self):
        self.hardware.reboot()
        self.changed_settings = True

    def jump_the_clock(self):
        self.clock.jump(self.rng.choice([-1e6, -4000, 4000, 1e6]))

    def fill_the_disk(self):
        loop_of(self.controller).store._db.execute(f"PRAGMA query_only = {self.rng.random() < 0.5}")

    def restart(self):
        self.running.close()
        self.while_down()

    def kill(self):
        """At some write of a command, the folder is left as it is, and nothing more reaches the board."""
        remains, write, left = self.folder.with_name("remains"), self.driver.write, [self.rng.randrange(12)]

        def mortal(setting):
            left[0] -= 1
            if left[0] == -1:
                shutil.copytree(self.folder, remains)
                self.driver.give_back = lambda: None
            if left[0] < 0:
                raise HardwareError("killed")
            return write(setting)

        self.driver.write = mortal
        self.operate()
        if left[0] >= 0:
            shutil.copytree(self.folder, remains)
        self.running.close()
        shutil.rmtree(self.folder)
        remains.rename(self.folder)
        self.while_down()

    def while_down(self):
        rng = self.rng
        event = rng.choice(
            ["nothing", "nothing", "reboot", "doctor", "meddle", "swap", "failed", "monitor", "clock"]
        )
        self.trail.append(f"while down: {event}")
        if event in {"reboot", "doctor"}:
            self.hardware.reboot()
        if event == "doctor":
            examine(self.config())
        elif event == "meddle":
            self.hardware.meddle(rng)
        elif event == "swap":
            self.hardware.swap()
        elif event == "clock":
            self.jump_the_clock()
        elif event == "monitor":
            self.monitoring = rng.choice(["", "probe = true", "recalibrate = true"])
        elif event == "failed":
            # An element is listed for a reason, which is no excuse. Taking it off says that it is repaired.
            if self.failed:
                self.changed_arrays.add(self.hardware.truth)
            self.failed = [] if self.failed else [rng.choice([1, 2, 7, 8])]
            for element in self.failed:
                self.hardware.truth.disturb(element, -1)
        self.start()


STEPS = {
    "operate": 50,
    "round": 12,
    "queue": 3,
    "drift": 5,
    "step_change": 3,
    "meddle": 4,
    "reboot": 2,
    "jump_the_clock": 2,
    "fill_the_disk": 2,
    "restart": 6,
    "kill": 4,
    "load_an_old_file": 3,
    "sweep": 1,
    "lend": 2,
    "best_effort": 1,
}
TURNTABLE_STEPS = {
    "tune": 5,
    "measure": 4,
    "refine": 2,
    "scan": 4,
    "interrupt_a_scan": 2,
    "bend": 2,
    "move_the_source": 2,
}
FREQUENCIES = [1e9, 1.02e9, 0.97e9]
SCAN = np.arange(-75, 76, 15.0).tolist()
LONG_WALKS = [pytest.param(seed, 1000, marks=pytest.mark.soak) for seed in range(1, 6)]


@needs_libiio
@pytest.mark.parametrize(("seed", "steps"), [(0, 50), *LONG_WALKS])
def test_valid_is_true_on_phasers(tmp_path, clock, seed, steps):
    take_a_walk(tmp_path, clock, Phasers, STEPS, seed, steps)


@pytest.mark.parametrize(("seed", "steps"), [(0, 150), *LONG_WALKS])
def test_valid_is_true_on_a_turntable(tmp_path, clock, seed, steps):
    take_a_walk(tmp_path, clock, OneReceiver, STEPS | TURNTABLE_STEPS, seed, steps)


def take_a_walk(tmp_path, clock, kind, weights, seed, steps):
    with contextlib.closing(kind(seed)) as hardware:
        walk = Walk(hardware, tmp_path / "state", clock, seed)
        try:
            for step, name in enumerate(walk.rng.choices(list(weights), list(weights.values()), k=steps)):
                if step % 20 == 10:
                    walk.recover(SCAN if "scan" in weights else None)
                walk.trail.append(name)
                getattr(walk, name)()
                walk.ask("status")
        finally:
            walk.running.close()
    print(f"{walk.valid_replies} replies were valid, and {walk.caught} broken beams were caught")
    # A daemon that never said `valid`, or a walk that never broke a beam, would keep the rule too.
    assert walk.valid_replies > steps / 10 and walk.caught > steps / 50
