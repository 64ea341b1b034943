"""The simulated chips' flaws, each as large as it is said to be."""

import numpy as np
import pytest
from support import db

from beamctl.core import Codes, States, line_array
from beamctl.sim import Errors, SimDriver, SimulatedArray

STATES = States.uniform(6, 0.5)
TAPER = Codes((0, 9, 20, 47), (60, 0, 0, 12))


def error_of(codes=TAPER, drive=1.0, **flaws):
    truth = SimulatedArray(line_array(4), Errors(**flaws))
    truth.drive = drive
    return truth.applied(STATES, codes) / STATES.realise(codes)


def test_states_err_within_their_bounds_and_not_at_the_reference():
    flaws = {"state_gain_db": 0.3, "state_phase_deg": 4}
    errors = np.array([error_of(Codes((code,) * 4, (63 - code,) * 4), **flaws) for code in range(64)])
    assert 0.15 < np.abs(db(errors)).max() <= 0.3 and 2 < np.abs(np.angle(errors, deg=True)).max() <= 4
    assert error_of(Codes((0,) * 4, (0,) * 4), **flaws) == pytest.approx(1) and error_of() == pytest.approx(1)


def test_the_phase_moves_with_the_gain():
    assert np.angle(error_of(interaction_deg=5), deg=True) == pytest.approx([5, 0, 0, 1])


def test_a_neighbours_setting_pulls_an_element():
    assert db(error_of(load_pull_db=-30)[0] - 1) == pytest.approx(-30)


def test_the_strongest_elements_compress_and_only_when_they_are_driven():
    assert db(error_of(compression_db=1)) == pytest.approx([0, -1, -1, -0.25], abs=0.01)
    assert error_of(compression_db=1, drive=0) == pytest.approx(1)


def test_an_element_that_is_off_leaks():
    truth = SimulatedArray(line_array(4), Errors(isolation_db=-31.5))
    assert db(truth.applied(STATES, Codes((0,) * 4, (0,) * 4, (2,)))) == pytest.approx([0, -31.5, 0, 0])


def test_a_turntable_with_backlash_stops_short_from_either_side():
    driver, stops = SimDriver(SimulatedArray(line_array(4), Errors(backlash_deg=0.2))), []
    for angle_deg in (10, 20, 10):
        driver.move_source(angle_deg)
        stops.append(driver.truth.source_deg)
    assert stops == pytest.approx([9.9, 19.9, 10.1])
