"""Steps along a path, against a fresh synthesis and against the pattern itself."""

from dataclasses import replace

import numpy as np
import pytest
from support import db, short_and_long

from beamctl.core import (
    Beam,
    Cover,
    Region,
    States,
    Uncertainty,
    grid_array,
    line_array,
    no_progress,
    resteer,
    synthesise,
)
from beamctl.core._synthesis.compile import resolve
from beamctl.core._synthesis.gain_bound import Duals
from beamctl.core._synthesis.resteer import _gain_db, _step

STATES = States.uniform(7, 0.5)
ERRORS = Uncertainty(gain_db=0.1, phase_deg=0.7)


def coupled(array, seed=0):
    rng = np.random.default_rng(seed)
    upper = np.triu(array.neighbours * 0.15 * np.exp(2j * np.pi * rng.random((len(array),) * 2)))
    return replace(array, mixing=np.eye(len(array)) + upper + upper.T)


CASES = {
    "line": (line_array(16), Beam(sidelobe_db=-24), STATES),
    "coupled": (coupled(line_array(16)), Beam(sidelobe_db=-22), STATES),
    "continuous": (line_array(12), Beam(sidelobe_db=-25), None),
    "five bits": (line_array(16), Beam(sidelobe_db=-20), States.uniform(5, 1.0)),
    "region": (line_array(16), Beam(sidelobe_db=-20, regions=(Region(60, 70, -30),)), STATES),
    "failed": (replace(line_array(16), failed=(3,)), Beam(sidelobe_db=-17), STATES),
}


@pytest.mark.parametrize("name", CASES)
def test_the_loss_does_not_add_up_and_every_step_is_under_its_mask(name):
    array, beam, states = CASES[name]
    angles = np.linspace(-90, 90, 1801)
    responses = array.response(angles)
    template = None
    for step, steer in enumerate(np.linspace(-35, 35, 71)):
        asked = replace(beam, steer_deg=float(steer))
        result, template = resteer(array, asked, ERRORS, states, template)
        low, high = result.certificate.mainlobe_deg
        levels = db(responses @ result.weights / (array.response(steer) @ result.weights))
        assert result.certificate.met
        assert levels[(angles < low) | (angles > high)].max() < beam.sidelobe_db
        if step % 10 == 0:
            fresh = synthesise(array, asked, ERRORS, states)
            assert result.certificate.wng_db > fresh.certificate.wng_db - 0.5


@pytest.mark.parametrize("side", short_and_long(8, 16))
def test_a_panel_steps_in_both_angles(side):
    array = grid_array(side, side)
    template = None
    for share in np.linspace(0, 1, 12):
        beam = Beam(steer_deg=(30 * share, 10 - 25 * share), sidelobe_db=-22)
        result, template = resteer(array, beam, ERRORS, STATES, template)
        assert result.certificate.met
    assert result.certificate.wng_db > synthesise(array, beam, ERRORS, STATES).certificate.wng_db - 0.5


@pytest.mark.parametrize(("loss_db", "is_taken"), [(0.48, True), (0.52, False)])
def test_a_step_is_taken_only_within_half_a_decibel_of_the_bound_on_gain(monkeypatch, loss_db, is_taken):
    array = line_array(12)
    beam = Beam(sidelobe_db=-25)
    template = resteer(array, beam, ERRORS)[1]
    monkeypatch.setattr(Duals, "highest_gain_db", lambda _, *design: _gain_db(*design) + loss_db)
    request = resolve(array, replace(beam, steer_deg=0.5), ERRORS, None, no_progress)
    assert (_step(request, template) is not None) == is_taken


def test_a_template_of_another_mask_is_not_used():
    array = line_array(16)
    template = resteer(array, Beam(sidelobe_db=-15), ERRORS, STATES)[1]
    result = resteer(array, Beam(steer_deg=1, sidelobe_db=-26), ERRORS, STATES, template)[0]
    assert result.certificate.met and result.certificate.peak_sidelobe_db <= -26


def test_what_cannot_step_is_synthesised_or_refused_as_usual():
    array = line_array(16)
    flat = Beam(cover=(Cover(-15, 15),), sidelobe_db=-18)
    assert np.array_equal(resteer(array, flat, ERRORS)[0].weights, synthesise(array, flat, ERRORS).weights)
    refused = resteer(array, Beam(sidelobe_db=-60), ERRORS, STATES)[0]
    assert not refused.certificate.met and refused.shortfall.reachable_db > -60
