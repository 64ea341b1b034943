"""What is particular to ADAR1000 boards."""

import numpy as np
import pytest
from boards import CHIPS, powered
from support import db, loop_of, needs_libiio, weights_of

from beamctl.controller._loop.monitor import Monitor
from beamctl.core import Codes, HardwareError, InputError
from beamctl.drivers import Adar1000, Bench, ReceiverBusyError
from beamctl.sim import SimulatedAdar1000


@needs_libiio
def test_adar1000_leaves_power_and_bias_alone():
    cold, device = SimulatedAdar1000(CHIPS), powered("tx")
    with pytest.raises(HardwareError, match="powered down"):
        Adar1000(cold.server.uri, CHIPS).bring_up()
    driver = Adar1000(device.server.uri, CHIPS, direction="tx")
    driver.bring_up()
    driver.write(Codes((5,) * 32, (100,) * 32))
    assert not cold.server.writes
    assert {address[2] for _, address, _ in device.server.writes} == {
        "beam_mem_enable",
        "hardwaregain",
        "phase",
        "attenuation",
        "tx_load_spi",
    }
    driver.close(), cold.close(), device.close()


@pytest.mark.parametrize("uri", ["", "ip:", "phaser.local"])
def test_a_uri_must_be_explicit(uri):
    with pytest.raises(InputError, match="must name the device"):
        Adar1000(uri, CHIPS)


def adar_toml(device, direction, more=""):
    return (
        f"[array]\nfrequency_hz = 10e9\nelements = 32\nspacing_m = 0.015\n{more}\n"
        f'[hardware]\ndriver = "adar1000"\nuri = "{device.server.uri}"\ndirection = "{direction}"\n'
        "phase_sign = 1\n[hardware.chips]\n"
    ) + "".join(f"{label} = {elements}\n" for label, elements in CHIPS.items())


@needs_libiio
@pytest.mark.parametrize(
    ("direction", "name", "value"),
    [
        *(("rx", name, "0") for name in ("rx_en", "rx_lna_enable", "rx_vga_enable", "rx_vm_enable")),
        *(("tx", name, "0") for name in ("tx_en", "tx_drv_enable", "tr_spi")),
        ("rx", "tr_spi", "1"),
    ],
)
def test_a_chip_that_passes_nothing_is_not_deployed_and_fails_doctor(
    start, cli, tmp_path, direction, name, value
):
    device = powered(direction)
    controller = start(adar_toml(device, direction))
    assert controller.deploy(sidelobe_db=-15)["certificate"]["valid"]
    device.chips[3].values["", "", name] = value
    assert np.abs(device.weights(direction)).min() < 0.01
    Monitor(loop_of(controller)).check()
    assert (
        controller.status()["state"] == "unknown" and "csb3 passes no signal" in controller.status()["fault"]
    )
    with pytest.raises(HardwareError, match="csb3"):
        controller.deploy(sidelobe_db=-15)
    (tmp_path / "a.toml").write_text(adar_toml(device, direction))
    assert cli("doctor", "a.toml").status == 1
    device.close()


@needs_libiio
def test_a_failed_element_may_be_powered_down_and_the_switch_may_be_external(start):
    device = powered("rx")
    device.chips[0].values["in", "voltage1", "powerdown"] = "1"
    device.chips[1].values["", "", "tr_source"] = "1"
    with pytest.raises(HardwareError, match=r"elements \[1\] are powered down"):
        start(adar_toml(device, "rx")).deploy(sidelobe_db=-15)
    controller = start(adar_toml(device, "rx", "failed = [1]"))
    controller.deploy(sidelobe_db=-15)
    Monitor(loop_of(controller)).check()
    assert controller.status()["state"] == "deployed" and abs(device.weights()[0]) < 0.01
    device.close()


@pytest.mark.parametrize(("direction", "lowest_db"), [("rx", -15.7), ("tx", -19.6)])
def test_each_direction_has_its_own_gain_law(direction, lowest_db):
    assert db(Adar1000("ip:127.0.0.1", CHIPS, direction=direction).states.gain[0, 0]) == pytest.approx(
        lowest_db
    )


def switch(device, side, chips=slice(None)):
    for chip in device.chips[chips]:
        chip.values |= {("", "", "tr_spi"): str(int(side == "tx"))}
        chip.values |= {("", "", f"{each}_en"): str(int(each == side)) for each in ("rx", "tx")}


@needs_libiio
@pytest.mark.parametrize(("idle", "active"), [("tx", "rx"), ("rx", "tx")])
def test_the_idle_side_takes_its_beam_and_has_it_when_it_is_switched_on(start, idle, active):
    device = powered(idle)
    switch(device, active)
    controller = start(adar_toml(device, idle))
    result = controller.deploy(steer_deg=20, sidelobe_db=-18)
    assert {address[2] for _, address, _ in device.server.writes} <= {
        *("beam_mem_enable", "hardwaregain", "phase", "attenuation", f"{idle}_load_spi")
    }
    for side in (active, idle):
        switch(device, side)
        device.server.writes.clear()
        Monitor(loop_of(controller)).check()
        assert controller.status()["state"] == "deployed" and not device.server.writes
    assert np.abs(np.angle(device.weights(idle) / weights_of(result))).max() < 1e-6
    switch(device, active, slice(3, 4))
    Monitor(loop_of(controller)).check()
    assert "csb3 passes no signal" in controller.status()["fault"]
    device.close()


@needs_libiio
@pytest.mark.parametrize("is_idle_at_first", [True, False])
def test_an_idle_side_is_not_measured(is_idle_at_first):
    device = powered("tx")
    driver = Adar1000(device.server.uri, CHIPS, direction="tx")
    switch(device, "rx" if is_idle_at_first else "tx")
    with pytest.raises(ReceiverBusyError, match="switch it to tx"), Bench.of(driver).measuring(print):
        assert not is_idle_at_first
        switch(device, "rx")
    driver.close()
    device.close()


@needs_libiio
def test_codes_read_back_from_a_kernel_that_gives_gains_in_thousandths():
    device = powered("rx")
    for chip in device.chips:
        chip.gain_in_thousandths = True
    driver = Adar1000(device.server.uri, CHIPS)
    driver.bring_up()
    codes = Codes(tuple(range(96, 128)), tuple(range(8, 128, 3))[:32])
    assert driver.write(codes) and driver.read() == codes
    driver.close()
    device.close()
