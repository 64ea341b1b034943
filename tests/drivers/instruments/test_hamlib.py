"""Rotators through Hamlib's real back ends."""

import numpy as np
import pytest
from benches import needs_hamlib
from rotators import Motor, behind_hamlib, easycomm, gs232b
from support import LINE

from beamctl.controller._controller import loop_of
from beamctl.core import InputError, line_array
from beamctl.drivers import Axis, Bench, Rotctld
from beamctl.sim import Errors, SimDriver, SimulatedArray

pytestmark = needs_hamlib


@pytest.mark.parametrize(("controller", "stood_deg"), [(gs232b, 12), (easycomm, 12.4)])
def test_it_returns_at_rest_and_tells_where_it_stood(controller, stood_deg):
    motor = Motor(189, speed=6)
    with behind_hamlib(controller, motor) as address:
        table = Rotctld(address, Axis(zero_deg=180))
        table.move_source(12.44)
        assert not motor.is_moving and motor.reading == pytest.approx(180 + stood_deg)
        assert table.stood_at(12.44, 0) == pytest.approx((stood_deg, 0))


@pytest.mark.parametrize("controller", [gs232b, easycomm])
def test_a_run_across_the_end_stop_is_refused_with_its_cure_before_anything_moves(controller):
    motor = Motor(0, speed=500)
    with behind_hamlib(controller, motor) as address:
        with pytest.raises(InputError, match=r"-5° at .* may go from 0° to 180°; .* zero_deg"):
            Rotctld(address).move_source(-5)
        with pytest.raises(InputError, match=r"-60° to 60° .* across its end stop"):
            Rotctld(address, Axis(travel_deg=(0, 360))).plan([(-60, 0), (60, 0)])
    assert motor.goals == []


def test_it_does_not_go_the_long_way_round_between_neighbouring_angles():
    motor = Motor(350, speed=500)
    with behind_hamlib(gs232b, motor) as address:
        table = Rotctld(address, Axis(travel_deg=(0, 360)))
        table.move_source(-5)
        table.move_source(0)
        with pytest.raises(InputError, match="end stop"):
            table.move_source(5)
        Rotctld(address, Axis(travel_deg=(0, 450))).move_source(5)
    assert motor.goals == [355, 360, 365]


@pytest.mark.parametrize("sign", [1, -1])
def test_backlash_is_always_taken_up_from_the_same_side(sign):
    motor = Motor(180, speed=300, backlash_deg=1.5)
    with behind_hamlib(easycomm, motor) as address:
        table = Rotctld(address, Axis(sign, 180))
        lags = []
        for angle in (0, 10, 10.5, -20, -20, -21):
            table.move_source(angle)
            lags.append(motor.table - 180 - sign * angle)
    assert np.ptp(lags) < 1e-9 and len(motor.goals) == 9


@pytest.mark.parametrize("step_deg", [pytest.param(4.5, marks=pytest.mark.soak), 20.4])
def test_a_scan_records_the_readings_and_its_certificate_allows_for_their_step(start, step_deg):
    motor = Motor(100, speed=400)

    class OnTheTable(SimDriver):
        def capture(self):
            assert not motor.is_moving
            self.truth.source_deg = motor.table - 180
            return super().capture()

    truth = SimulatedArray(line_array(16, frequency_hz=2.1e9), Errors(gain_db=1, phase_deg=20))
    angles = np.arange(-61.2, 62, step_deg)
    with behind_hamlib(gs232b, motor) as address:
        bench = Bench.of(OnTheTable(truth)).beside(positioner=Rotctld(address, Axis(zero_deg=180)))
        controller = start(LINE, driver=bench)
        controller.calibrate(angles_deg=angles.tolist())
        certificate = controller.deploy(sidelobe_db=-25)["certificate"]
    planner = loop_of(controller).planner
    raw = loop_of(controller).store.raw(planner.calibration_id)
    assert [each["angle_deg"] for each in raw[:-1]] == ((180 + angles).round() - 180).tolist()
    assert planner.uncertainty.residual.shift_deg == 0.5
    assert certificate["valid"] and "the turntable's readings, to within 0.5°" in certificate["covers"]
