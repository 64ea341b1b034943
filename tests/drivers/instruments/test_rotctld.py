import contextlib
import time

import numpy as np
import pytest
from benches import hamlib, needs_hamlib, reading_of

from beamctl.core import Directions, InputError
from beamctl.drivers import Axis, InstrumentError, Rotctld
from beamctl.sim._instruments.lines import LineServer


class Table:
    """Goes `share` of the way at once."""

    def __init__(self, share=1.0):
        self.share, self.position, self.heard = share, np.array([0.0, 7.0]), []

    def __call__(self, line):
        self.heard.append(line)
        if line.startswith("P"):
            self.position += self.share * (np.array(line.split()[1:], dtype=float) - self.position)
        return "{:.2f}\n{:.2f}\n".format(*self.position) if line == "p" else "RPRT 0\n"


@contextlib.contextmanager
def rotator(answer, *axes, **options):
    with contextlib.closing(LineServer(answer)) as server:
        yield Rotctld(f"127.0.0.1:{server.port}", *axes, timeout_s=0.3, **options)


@needs_hamlib
def test_hamlibs_rotator_is_waited_for_and_is_stopped_on_cancel():
    def cancel_soon():
        if reading_of(address) > -1:
            raise KeyboardInterrupt

    with hamlib() as address:
        Rotctld(address).move_source(-3)
        assert reading_of(address) == -3
        with pytest.raises(KeyboardInterrupt):
            Rotctld(address).turn(60, 0, cancel_soon)
        stopped = reading_of(address)
        time.sleep(0.3)
        assert reading_of(address) == stopped < 30
        with pytest.raises(InputError, match="may go from -180° to 180° and 0° to 90°"):
            Rotctld(address, Axis(), Axis()).turn(0, -10, lambda: None)


def test_sign_zero_and_travel():
    with rotator(table := Table(), Axis(-1, 10, (0, 360))) as turntable:
        turntable.move_source(30)
        assert table.position.tolist() == [340, 7]
    with rotator(table := Table(), Axis(travel_deg=(-45, 45))) as turntable:
        assert turntable.reaches(45, 0) and not turntable.reaches(46, 0) and not turntable.reaches(0, 5)
        with pytest.raises(InputError, match="travel"):
            turntable.move_source(46)
        assert table.heard == []


@pytest.mark.parametrize("on_top", ["azimuth", "elevation"])
def test_two_axes_put_the_source_where_it_is_wanted(on_top):
    with rotator(table := Table(), Axis(), Axis(), on_top=on_top) as turntable:
        turntable.turn(40, 30, lambda: None)
        assert turntable.stood_at(40, 30) == pytest.approx((40, 30), abs=0.01)
    (c, d), (s, t) = np.cos(np.radians(table.position)), np.sin(np.radians(table.position))
    azimuth, elevation = (
        np.array([[c, 0, s], [0, 1, 0], [-s, 0, c]]),
        np.array([[1, 0, 0], [0, d, t], [0, -t, d]]),
    )
    seen = (azimuth @ elevation if on_top == "azimuth" else elevation @ azimuth) @ [0, 0, 1]
    assert seen == pytest.approx(Directions.from_degrees(40, 30).unit_vectors[0], abs=1e-4)


def test_a_table_that_stops_short_is_told_to_stop():
    with (
        rotator(table := Table(0.9)) as turntable,
        pytest.raises(InstrumentError, match="stopped short: it is at 18°"),
    ):
        turntable.move_source(20)
    assert table.heard[-1] == "S"


@pytest.mark.parametrize("reply", ["", "RPRT -5\n", "north\nup\n", "1.0\n", "nan\n0\n", "x" * 999])
def test_silence_and_rubbish_are_one_error(reply):
    with rotator(lambda line: reply) as turntable, pytest.raises(InstrumentError, match="the turntable at"):
        turntable.move_source(20)


def test_a_table_that_swings_through_its_goal_is_waited_for():
    swing = [0, 20, 22, 20, 19, 20]

    def answer(line):
        return f"{swing.pop(0) if swing else 20}\n0\n" if line == "p" else "RPRT 0\n"

    with rotator(answer) as turntable:
        turntable.move_source(20)
    assert not swing


def test_a_refusal_to_move_is_named():
    with (
        rotator(lambda line: "0\n0\n" if line == "p" else "RPRT -1\n") as turntable,
        pytest.raises(InstrumentError, match="will not go to 20°"),
    ):
        turntable.move_source(20)


def test_an_unknown_model_that_reads_whole_degrees_is_told_its_key():
    table = Table()

    def coarse(line):
        reply = table(line)
        table.position = table.position.round()
        return reply

    with rotator(coarse) as turntable, pytest.raises(InstrumentError, match="set resolution_deg = 1"):
        turntable.move_source(12.4)
    with rotator(coarse, resolution_deg=1) as turntable:
        turntable.move_source(20.4)
        assert turntable.stood_at(20.4, 0) == (20, 0)
