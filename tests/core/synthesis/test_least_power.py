"""The least output power under a mask, against a cone solver."""

import numpy as np
import pytest
from support import db

from beamctl.core import (
    Beam,
    Cover,
    InputError,
    States,
    Uncertainty,
    grid_array,
    least_power,
    line_array,
    quieter_codes,
    synthesise,
)

LINE = line_array(8)
BEAM = Beam(sidelobe_db=-18, mainlobe_deg=(-19, 19))
ERRORS = Uncertainty(epsilon=0.05)


def covariance_of(array, *directions, power=1e3):
    rows = np.array([array.response(*np.ravel(each)) for each in directions])
    return np.eye(len(array)) + power * rows.T @ rows.conj()


def power_db(array, covariance, weights, steer=0.0):
    return db((weights @ covariance @ weights.conj()) ** 0.5 / (array.response(steer) @ weights))


@pytest.mark.parametrize("jammers", [(25,), (-40, 21), (30, 34, -60)])
def test_it_comes_within_a_tenth_of_a_decibel_of_a_cone_solver(jammers):
    import cvxpy as cp

    covariance = covariance_of(LINE, *jammers)
    result = least_power(LINE, BEAM, covariance, ERRORS)
    w = cp.Variable(8, complex=True)
    sides = LINE.response(np.r_[np.linspace(-90, -19, 300), np.linspace(19, 90, 300)])
    spread = 0.05 * cp.norm(w)
    best = cp.Problem(
        cp.Minimize(cp.norm(np.linalg.cholesky(covariance).T @ w)),
        [cp.sum(w) == 1, cp.abs(sides @ w) + spread <= 10 ** (-18 / 20) * (1 - spread)],
    ).solve()
    assert result.certificate.met
    assert power_db(LINE, covariance, result.weights) == pytest.approx(db(best), abs=0.1)


def test_codes_reach_a_notch_that_is_finer_than_their_steps():
    states = States.uniform(6, 0.5)
    depths = []
    for angle in (24, 33, 42, 51, -60):
        result = least_power(LINE, BEAM, covariance_of(LINE, angle, power=4e3), ERRORS, states)
        assert result.certificate.met and np.array_equal(states.realise(result.codes), result.weights)
        depths.append(db(LINE.response(angle) @ result.weights / result.weights.sum()))
    assert np.median(depths) < -55, "rounding alone leaves about -38 dB"


def test_nearby_codes_are_each_quieter():
    states = States.uniform(7, 0.5)
    covariance = covariance_of(LINE, 40)
    start = synthesise(LINE, Beam(sidelobe_db=-21), ERRORS, states)
    found = quieter_codes(LINE, Beam(sidelobe_db=-18), covariance, start.codes, ERRORS, states)
    levels = [power_db(LINE, covariance, states.realise(codes)) for codes in found]
    assert found and max(levels) < power_db(LINE, covariance, start.weights)


@pytest.mark.parametrize(
    ("array", "beam", "jammer"),
    [
        (grid_array(6, 6), Beam(steer_deg=(10, 5), sidelobe_db=-18), (-35, 10)),
        (line_array(16), Beam(cover=(Cover(-12, 12, 2),), sidelobe_db=-18), 40),
        (line_array(16), Beam(shape="difference", sidelobe_db=-16), 33),
        (line_array(16), Beam(sidelobe_db=-18, objective="eirp"), 33),
    ],
)
def test_any_shape_gets_its_notch(array, beam, jammer):
    result = least_power(array, beam, covariance_of(array, jammer), Uncertainty(epsilon=0.02))
    strongest = np.linalg.norm(result.weights) * len(array) ** 0.5
    assert result.certificate.met
    assert db(array.response(*np.ravel(jammer)) @ result.weights / strongest) < -55


def test_refusals():
    assert least_power(LINE, Beam(sidelobe_db=-50), np.eye(8), ERRORS) is None
    for covariance in (np.eye(7), np.zeros((8, 8)), np.full((8, 8), np.nan)):
        with pytest.raises(InputError, match="covariance"):
            least_power(LINE, BEAM, covariance)
    with pytest.raises(InputError, match="best"):
        least_power(LINE, Beam(sidelobe_db="best"), np.eye(8))
