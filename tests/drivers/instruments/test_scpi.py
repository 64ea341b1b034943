import contextlib
import time
from unittest.mock import Mock

import numpy as np
import pytest

from beamctl.core import InputError, line_array
from beamctl.drivers import InstrumentError, ScpiCommands, ScpiDetector, ScpiReceiver
from beamctl.sim._instruments.lines import LineServer

ARRAY = line_array(4, frequency_hz=2.4e9)


@contextlib.contextmanager
def analyser(answer, commands=None, kind=ScpiReceiver, **options):
    with contextlib.closing(LineServer(answer)) as server:
        resource = f"TCPIP::127.0.0.1::{server.port}::SOCKET"
        made = kind(ARRAY, resource, commands or ScpiCommands(query="MEAS?"), timeout_s=0.5, **options)
        with contextlib.closing(made):
            yield made


class Swept:
    """Holds its trace until it is triggered, and keeps the settings that it is sent."""

    def __init__(self, settings, trigger):
        self.settings, self.trigger, self.heard = settings, trigger, []
        self.present = self.trace = 0

    def __call__(self, line):
        return "".join(self.obey(part.lstrip(":")) for part in line.split(";"))

    def obey(self, command):
        self.heard.append(command)
        name, _, value = command.partition(" ")
        if command == self.trigger and self.settings["TRIG:SOUR"] == "IMM":
            self.trace = self.present
        if name in self.settings:
            self.settings[name] = value
        replies = {
            "*OPC?": "+1",
            "CALC1:X?": "2.3E9,2.4E9,2.5E9",
            "CALC1:DATA:STIM?": "2.3E9,2.4E9,2.5E9",
            "CALC1:DATA?": f"9,9,{self.trace},0.5,9,9",
        } | {f"{key}?": value for key, value in self.settings.items()}
        return f"{replies[name]}\n" if name in replies else ""


@pytest.mark.parametrize(
    ("name", "settings", "trigger"),
    [
        ("keysight-pna", {"FORM": "REAL,+64", "SENS1:SWE:MODE": "CONT"}, "SENS1:SWE:MODE SING"),
        ("rs-znb", {"FORM": "REAL,32", "INIT1:CONT": "1"}, "INIT1:IMM"),
    ],
)
def test_a_known_analyser_is_triggered_read_and_left_as_it_was(name, settings, trigger):
    settings = settings | {"TRIG:SOUR": "EXT"}
    device = Swept(dict(settings), trigger)
    with analyser(device, ScpiCommands.of(name)) as receiver:
        for device.present in (1, 2, 3):
            assert receiver.capture() == [device.present + 0.5j]
        receiver.tune(2.45e9)
        with pytest.raises(InstrumentError, match=r"no point within|no reading"):
            receiver.capture()

    assert device.settings == settings
    assert not [
        line
        for line in device.heard
        if line.startswith("SOUR") or any(word in line for word in ("RST", "FREQ", "OUTP", "STIM:"))
    ]


class LibreVna:
    """As in 1.6. It is always caught between a sweep's last point and the next one's first."""

    def __init__(self, running):
        self.running = running
        self.single = False
        self.present = self.trace = self.busy = 0

    def __call__(self, line):
        return "".join(self.obey(part.removeprefix(":VNA:")) or "" for part in line.split(";"))

    def obey(self, command):
        match command.split():
            case ["ACQ:SINGLE", value]:
                was_single, self.single = self.single, value == "TRUE"
                if self.single and not (was_single and self.running):
                    self.obey("ACQ:RUN")
                self.running &= self.single or not was_single
            case ["ACQ:RUN"]:
                self.running = True
                self.busy = 2
            case ["ACQ:FIN?"]:
                self.trace = self.present if self.busy == 1 else self.trace
                self.busy = max(self.busy - 1, 0)
                return f"{not self.busy}\n".upper()
            case ["ACQ:SINGLE?" | "ACQ:RUN?" as query]:
                return f"{self.running if 'RUN' in query else self.single}\n".upper()
            case ["TRAC:DATA?", "S21"]:
                return f"[2.3e+09,9,9],[2.4e+09,{self.trace},0.5],[2.5e+09,9,9]\n"
        return None


@pytest.mark.parametrize("running", [True, False])
def test_a_librevna_gives_a_fresh_sweep_at_a_point_of_its_own_and_runs_on_only_if_it_ran(running):
    device = LibreVna(running)
    with analyser(device, ScpiCommands.of("librevna")) as receiver:
        for device.present in (1, 2, 3):
            assert receiver.capture() == [device.present + 0.5j]
        receiver.tune(2.45e9)
        with pytest.raises(InstrumentError, match="no point within"):
            receiver.capture()
    assert (device.single, device.running) == (False, running)


@pytest.mark.parametrize(("keys", "library"), [({}, ""), ({"visa_library": "@py", "baud": 115200}, "@py")])
def test_the_labs_own_visa_is_used_and_a_serial_resource_gets_its_rate(monkeypatch, keys, library):
    manager = Mock()
    manager.return_value.open_resource.side_effect = OSError("no such port")
    monkeypatch.setattr("pyvisa.ResourceManager", manager)
    with pytest.raises(InstrumentError, match="no such port"):
        ScpiReceiver(ARRAY, "ASRL3::INSTR", ScpiCommands(query="MEAS?"), **keys).capture()
    assert manager.call_args.args == (library,)
    assert manager.return_value.open_resource.call_args.kwargs.get("baud_rate") == keys.get("baud")
    with pytest.raises(InputError, match="baud is for a serial resource"):
        ScpiReceiver(ARRAY, "TCPIP::127.0.0.1::1::SOCKET", ScpiCommands(query="MEAS?"), baud=9600)


def test_a_reading_from_a_running_sweep_never_predates_the_call():
    def answer(line):
        return f"{(time.monotonic() // 0.03 - 1) * 0.03},0\n"  # when the last whole sweep began

    with analyser(answer) as receiver:
        receiver.capture()
        for _ in range(5):
            asked = time.monotonic()
            assert receiver.capture()[0].real >= asked


def test_nor_does_one_from_an_analyser_that_answers_with_its_last_measurement():
    times = [0.0]

    def answer(line):
        times.append(time.monotonic())
        return f"{times[-2]},0\n"

    with analyser(answer) as receiver:
        for _ in range(3):
            asked = time.monotonic()
            assert receiver.capture()[0].real >= asked


def test_a_late_reply_is_never_taken_for_the_next():
    count = iter(range(10**6))

    def answer(line):
        time.sleep(0.7 * ((number := next(count)) == 7))
        return f"{number},0\n"

    with analyser(answer) as receiver:
        receiver.capture()
        with pytest.raises(InstrumentError, match="did not answer MEAS"):
            receiver.capture()
        assert receiver.capture() == [9]


@pytest.mark.parametrize(
    "reply", ["ERROR\n", "1,2,3\n", "0.5\n", "9.91E37,0\n", "nan,0\n", "1,", "#14abcd\n", "\n"]
)
def test_rubbish_is_no_reading(reply):
    commands = ScpiCommands(query="MEAS?", trigger="INIT")
    with (
        analyser({"MEAS?": reply, "*OPC?": "1\n", "INIT": ""}.get, commands) as receiver,
        pytest.raises(InstrumentError, match="the analyser at TCPIP"),
    ):
        receiver.capture()


@pytest.mark.parametrize(("unit", "reply"), [("db", "-30.0"), ("power", "1E-3")])
def test_a_level_is_a_power(unit, reply):
    commands, replies = (
        ScpiCommands(query="P?", trigger="INIT"),
        {"P?": reply + "\r\n", "*OPC?": "1\n", "INIT": ""},
    )
    with analyser(replies.get, commands, ScpiDetector, unit=unit) as detector:
        assert np.isclose(detector.power(), 1e-3)


def test_what_cannot_work_is_refused_before_anything_is_sent():
    with pytest.raises(InputError, match="not a VISA resource"):
        ScpiReceiver(ARRAY, "127.0.0.1:5025", ScpiCommands(query="MEAS?"))
    with pytest.raises(InputError, match="is a query"):
        ScpiCommands(query="MEAS?", trigger="INIT;*OPC?")
