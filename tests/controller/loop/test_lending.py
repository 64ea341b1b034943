"""While the array is lent, nothing is valid and nothing is written."""

import pytest
import serial
from boards import serial_toml
from support import driver_of, loop_of, served, weights_of

from beamctl.controller._loop.monitor import Monitor
from beamctl.core import Codes, InputError, States, line_array
from beamctl.sim import SimulatedArray, SimulatedSerialBoard

OWN = Codes((1,) * 16, (0,) * 16)


def test_every_command_that_would_touch_a_lent_array_is_refused_with_the_way_back(start):
    controller = start()
    controller.calibrate()
    controller.deploy(steer_deg=5)
    controller.deploy(steer_deg=20)
    assert "`beamctl reclaim`" in controller.lend()["deployment"]["certificate"]["invalid_reason"]
    driver_of(controller).write(OWN)
    for command in (controller.deploy, controller.rollback, controller.probe, controller.measure):
        with pytest.raises(InputError, match="lent the array"):
            command()
    with pytest.raises(InputError, match="lent the array"):
        controller.calibrate(angles_deg=range(-60, 61, 10))
    assert "lent the array" in controller.tune(frequency_hz=2.2e9)["problem"]
    controller.tune(frequency_hz=2.1e9)
    Monitor(loop_of(controller)).check()
    assert controller.status()["state"] == "lent" and driver_of(controller).read() == OWN
    result = controller.reclaim()["deployment"]
    assert result["certificate"]["valid"] and driver_of(controller).weights == pytest.approx(
        weights_of(result)
    )


def test_it_stays_lent_across_a_restart(start):
    controller = start()
    controller.deploy()
    controller.lend()
    controller = start()
    Monitor(loop_of(controller)).check()
    assert controller.status()["state"] == "lent" and driver_of(controller).read() is None
    assert controller.reclaim()["state"] == controller.reclaim()["state"] == "deployed"
    assert start().status()["state"] != "lent"


def test_a_serial_port_is_free_while_it_is_lent_and_is_taken_back_after_a_failure(start, cli):
    board = SimulatedSerialBoard(SimulatedArray(line_array(16)), States.uniform(8), ack=True)
    with served(start(serial_toml(board, '[hardware.frame]\nack = "06"\n'))) as client:
        client.deploy(sidelobe_db=-10)
        with pytest.raises(ZeroDivisionError), client.lent():
            serial.Serial(board.port, exclusive=True).close()
            raise ZeroDivisionError
        assert client.status()["state"] == "deployed"
        states = [cli(name, "--connect", client.endpoint).out["state"] for name in ("lend", "reclaim")]
        assert states == ["lent", "deployed"]
    board.close()
