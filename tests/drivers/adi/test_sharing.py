"""The Phaser's LO and Pluto belong to its owner, whose programs leave them in many states."""

import re
import subprocess
import sys

import numpy as np
import pytest
from boards import device, owners_settings, owners_writes
from support import (
    ROOT,
    Daemon,
    driver_of,
    loop_of,
    needs_libiio,
    phaser_toml,
    quick_then_soak,
    true_level_db,
)

from beamctl.controller import Caller
from beamctl.controller._loop.monitor import Monitor
from beamctl.core import MeasurementError
from beamctl.drivers import Phaser, ReceiverBusyError
from beamctl.sim import SimulatedPhaser

pytestmark = needs_libiio


@pytest.fixture
def board():
    """With a corrected crystal, as a real Pluto has, so that no frequency reads back as it was written."""
    simulated = SimulatedPhaser(seed=3, crystal_hz=39_999_891)
    yield simulated
    simulated.close()


@pytest.fixture
def owner(board):
    """ADI's own classes, with the board set up to receive."""
    import adi

    phaser = adi.CN0566(board.server.uri, sdr=adi.ad9361(uri=board.sdr_server.uri))
    phaser.configure("rx")
    sdr = phaser.sdr
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 30
    sdr.rx_lo, sdr.rx_enabled_channels = 2_200_000_000, [0, 1]
    yield phaser
    sdr.rx_destroy_buffer(), sdr.tx_destroy_buffer()


def radar(phaser, board):
    phaser.sdr.sample_rate, phaser.sdr.rx_lo, phaser.sdr.tx_cyclic_buffer = 600_000, 2_100_000_000, True
    phaser.frequency, phaser.ramp_mode = 12_100_000_000 // 4, "continuous_triangular"
    phaser.sdr.tx([np.ones(256) * 2**13 + 0j] * 2)


def range_doppler(phaser, board):
    phaser.sdr.sample_rate, phaser.ramp_mode = 4_000_000, "single_sawtooth_burst"
    phaser.sdr.rx_hardwaregain_chan0 = phaser.sdr.rx_hardwaregain_chan1 = 60
    import adi

    engine = adi.tddn(board.sdr_server.uri)
    engine.channel[-2].polarity = False  # the list is the class's own, and grows with every board
    engine.sync_external = engine.enable = True


def radar_that_was_cut_short(phaser, board):
    range_doppler(phaser, board)
    device(board.sdr_server, "iio-axi-tdd-0").write(("", "", "enable"), "0")
    with pytest.raises(TimeoutError):
        phaser.sdr.rx()
    phaser.sdr.rx_destroy_buffer()


def minimal_example(phaser, board):
    phaser.frequency = (10_525_000_000 + 2_200_000_000 - 1_000_000) // 4


def source_finder(phaser, board):
    phaser.sdr.rx_hardwaregain_chan0 = phaser.sdr.rx_hardwaregain_chan1 = 0
    phaser.sdr.rx_lo, phaser.sdr.rx_rf_bandwidth = 2_000_000_000, 10_000_000


def example(phaser, board):
    phaser.sdr.dds_single_tone(2_000_000, 0.9, 1)
    phaser.sdr.rx_hardwaregain_chan0, phaser.sdr.rx_hardwaregain_chan1 = 6, 8


def loudest(phaser, board):
    phaser.sdr.rx_hardwaregain_chan0 = phaser.sdr.rx_hardwaregain_chan1 = 70


@pytest.mark.parametrize(
    "program",
    [radar, range_doppler, radar_that_was_cut_short, minimal_example, source_finder, example, loudest],
)
def test_it_measures_from_the_owners_state_and_puts_that_back(start, board, owner, monkeypatch, program):
    program(owner, board)
    before, pll, sounding = owners_settings(board), device(board.server, "adf4159"), []

    def note(address, value, write=pll.write):
        now = owners_settings(board)
        tones = [v for (name, *_, key), v in now.items() if "dds" in name and key == "scale"]
        sounding.append(now["one-bit-adc-dac", "out", "voltage7", "raw"] or any(tones))
        write(address, value)

    monkeypatch.setattr(pll, "write", note)
    controller = start(phaser_toml(board))
    assert controller.calibrate()["calibration"]["frequency_hz"] == pytest.approx(board.source_hz, abs=2e4)
    result = controller.deploy(steer_deg=20, sidelobe_db=-20)
    assert result["certificate"]["valid"] and true_level_db(board.truth, board.weights(), result) <= -20
    assert controller.probe()["bound_used"] < 0.6 and controller.status()["state"] == "deployed"
    assert owners_settings(board) == before and sounding and not any(sounding)
    owner.sdr._rxadc.set_kernel_buffers_count(1)  # refused while any buffer is open


def test_a_board_that_the_gui_has_shut_down_is_brought_up(start, board, owner):
    owner._gpios.gpio_vctrl_1 = owner._gpios.gpio_vctrl_2 = 0
    for chip in owner.devices.values():
        chip.reset()
    controller = start(phaser_toml(board))
    controller.calibrate()
    result = controller.deploy()
    assert result["certificate"]["valid"] and true_level_db(board.truth, board.weights(), result) <= -20


@pytest.fixture
def running(start, board, owner):
    def make(monitor=""):
        controller = start(phaser_toml(board) + f"[monitor]\n{monitor}")
        controller.calibrate()
        assert controller.deploy(steer_deg=10)["certificate"]["valid"]
        return controller, Monitor(loop_of(controller))

    return make


def forget_writes(board):
    board.server.writes.clear(), board.sdr_server.writes.clear()


@pytest.mark.parametrize(
    ("change", "words", "harmless"),
    [
        (lambda p: setattr(p.sdr, "rx_lo", 2_100_000_000), "the IF from 2.2 GHz to 2.1 GHz", False),
        (lambda p: setattr(p.sdr, "rx_hardwaregain_chan1", 35), "30 dB and 35 dB", False),
        (lambda p: setattr(p.sdr, "sample_rate", 5_000_000), "the sample rate", True),
        (lambda p: setattr(p, "frequency", 3_050_000_000), "the LO", True),
        (lambda p: setattr(p, "ramp_mode", "continuous_sawtooth"), "the ramp", True),
        (lambda p: setattr(p.sdr, "gain_control_mode_chan0", "slow_attack"), "gain is automatic", False),
        (lambda p: setattr(p, "enable", 1), "the LO is off", False),
    ],
)
def test_a_foreign_retune_is_left_alone_and_named(running, board, owner, change, words, harmless):
    controller, monitor = running()
    change(owner)
    forget_writes(board)
    before = owners_settings(board)
    assert not controller.deploy(steer_deg=-10)["certificate"]["valid"]
    monitor.check()
    assert words in controller.status()["stale_reason"] and not owners_writes(board)
    controller.probe()
    assert (controller.status()["state"] == "deployed") == harmless and owners_settings(board) == before


def test_a_retune_in_the_middle_of_a_measurement_voids_it_and_stands(running, board, owner, monkeypatch):
    controller, _ = running()
    capture, count = driver_of(controller).capture, []

    def meddling():
        count.append(None)
        if len(count) == 18:
            owner.frequency = owner.frequency + 1000
        return capture()

    monkeypatch.setattr(driver_of(controller), "capture", meddling)
    with pytest.raises(MeasurementError, match="retuned the receiver: the LO"):
        controller.probe()
    assert controller.status()["state"] == "stale"


def test_a_program_that_is_receiving_is_not_disturbed(running, board, owner):
    controller, monitor = running("recalibrate = true")
    owner.sdr.rx()
    forget_writes(board)
    with pytest.raises(ReceiverBusyError, match="another program is receiving"):
        controller.probe()
    assert controller.status()["state"] == "deployed"
    monitor.check(), monitor.check()
    assert controller.status()["state"] == "stale" and not board.server.writes + board.sdr_server.writes
    owner.sdr.rx_destroy_buffer()
    monitor.check()
    assert (controller.status()["state"], controller.status()["calibration"]["id"]) == ("deployed", 1)


@pytest.mark.parametrize("drift_hz", quick_then_soak([4e6, -6.5e6, 2e6, -2e6], 2))
def test_a_probe_follows_a_source_that_drifts_until_the_calibration_no_longer_applies(
    running, board, drift_hz
):
    controller, _ = running()
    for _ in range(int(1e-3 * board.source_hz / abs(drift_hz))):
        board.source_hz += drift_hz
        assert controller.probe()["bound_used"] < 1
    board.source_hz += drift_hz
    with pytest.raises(MeasurementError, match="source has drifted"):
        controller.probe()
    assert controller.status()["state"] == "stale"


@pytest.mark.parametrize("level_db", [0, -20])
@pytest.mark.parametrize(
    "spurs",
    [
        [(2e6, -52)],
        [(2e6, -10)],
        [(1e6, 0), (-4e6, 10)],
        [(10.25e9, -52)],
        [(10.25e9, -25), (10.27e9, -30), (5e6, -20)],
    ],
)
def test_spurs_are_not_taken_for_the_source(spurs, level_db):
    board = SimulatedPhaser(source_hz=10.41e9, level_db=level_db)
    board.spurs = spurs
    driver = Phaser(board.server.uri, board.sdr_server.uri, 10.25e9)
    driver.bring_up()
    assert driver.acquire(search=True) == pytest.approx(board.source_hz, abs=2e4)
    driver.close(), board.close()


def test_a_slow_search_is_not_taken_for_a_hang(start, board):
    board.truth.source_deg = None
    controller = start(phaser_toml(board) + "settle_s = 0.1\ndeadline_s = 0.7\n")
    with pytest.raises(MeasurementError, match="no source found"):
        controller.calibrate()


def test_the_receiving_example(tmp_path, board):
    with Daemon(tmp_path, phaser_toml(board)) as daemon:
        command = [sys.executable, ROOT / "examples" / "receive.py", daemon.endpoint, board.sdr_server.uri]
        printed = subprocess.check_output([*command, board.server.uri], text=True, timeout=100)
    on, off = map(float, re.findall(r"(-?[\d.]+) dB, valid: True", printed))
    assert off < on - 13


@pytest.mark.parametrize("after_a_switch", [False, True])
def test_a_table_beam_is_not_called_valid_on_an_old_look(start, board, owner, clock, after_a_switch):
    controller = start(phaser_toml(board))
    controller.calibrate()
    loop = loop_of(controller)
    loop.add_beams(Caller(), {"a": loop.planner.request({})})
    if after_a_switch:
        assert controller.deploy(name="a")["certificate"]["valid"]
        clock.wait(2)
    owner.sdr.rx_lo = 2_100_000_000
    assert "retuned" in controller.deploy(name="a")["certificate"]["invalid_reason"]


def test_doctor_says_that_it_cannot_see_a_radars_samples(board, owner, cli, tmp_path):
    radar(owner, board)
    (tmp_path / "p.toml").write_text(phaser_toml(board))
    assert "radiates any samples" in str(cli("doctor", "p.toml").out)


def test_a_pluto_that_its_owner_has_set_up_still_needs_a_calibration(start, board, owner):
    assert "has not been measured" in start(phaser_toml(board)).deploy()["certificate"]["invalid_reason"]


@pytest.mark.parametrize(("step_hz", "is_retuned"), [(0, False), (20, False), (40, True)])
def test_writing_back_the_lo_that_was_read_is_no_retune(running, owner, step_hz, is_retuned):
    owner.frequency = 3_181_000_000
    controller, monitor = running()
    before = owner.frequency
    owner.frequency = before + step_hz
    assert owner.frequency != before
    monitor.check()
    assert (controller.status()["state"] == "stale") == is_retuned


@pytest.mark.parametrize("gain", [127, 0])
def test_a_scripts_codes_are_named_and_a_reboot_is_not_taken_for_them(running, board, owner, gain):
    controller, monitor = running()
    heard = []
    loop_of(controller).events.listeners.append(lambda event, fields: heard.append(fields.get("message")))
    owner.set_chan_gain(2, gain, apply_cal=False)
    owner.set_beam_phase_diff(30)
    monitor.check()
    assert "another program has written its own" in heard[0]
    assert "`beamctl lend`" in controller.status()["notes"][0]
    controller.deploy()
    heard.clear()
    for chip in owner.devices.values():
        chip.reset()
    monitor.check()
    assert "has restarted" in heard[0] and not controller.status()["notes"]


def test_a_lent_phaser_is_not_touched_and_needs_a_probe_afterwards(running, board, owner):
    controller, monitor = running("probe = true")
    controller.lend()
    owner.set_beam_phase_diff(30)
    forget_writes(board)
    monitor.check()
    assert not board.server.writes + board.sdr_server.writes
    assert "lent the array" in controller.reclaim()["stale_reason"]
    controller.probe()
    result = controller.status()["deployment"]
    assert result["certificate"]["valid"] and true_level_db(board.truth, board.weights(), result) <= -20
