"""What a verdict of met does not tell: a main lobe over an envelope, and what a level costs in gain."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import db

from beamctl.core import (
    Beam,
    Directions,
    Envelope,
    Uncertainty,
    arc_array,
    grid_array,
    line_array,
    synthesise,
)

ERRORS = Uncertainty(gain_db=0.1, phase_deg=1)


def earth_station(first_deg):
    """29 − 25·log θ, levelling at 0 dBi."""
    return Envelope(((first_deg, 29 - 25 * np.log10(first_deg)), (10 ** (29 / 25), 0)), "dbi", between="log")


def test_the_excess_over_an_envelope_is_the_brute_force_one():
    array = grid_array(16, 16)
    result = synthesise(array, Beam(steer_deg=(0, 0), envelope=earth_station(1.5)))
    theta, phi = (each.ravel() for each in np.meshgrid(np.arange(1.5, 16, 0.1), np.arange(0, 360, 5.0)))
    directions = Directions.from_theta_phi(theta, phi)
    field = array.response(directions.azimuth_deg, directions.elevation_deg) @ result.weights
    level_dbi = db(field / result.weights.sum()) + result.certificate.directivity_dbi
    true_db = (level_dbi - np.maximum(29 - 25 * np.log10(theta), 0)).max()
    assert result.certificate.met and true_db > 5
    assert true_db <= result.certificate.envelope_excess_db <= true_db + 0.15
    assert "back-off" in result.warnings[0]


@pytest.mark.parametrize(("first_deg", "is_over"), [(2, True), (15, False)])
def test_the_first_line_tells_of_an_excess_only_if_there_is_one(cli, first_deg, is_over):
    points = f"{first_deg}:-20,60:-25"
    toml = "[array]\nfrequency_hz = 1e9\nelements = 16\nspacing_wavelengths = 0.5\n"
    Path("line.toml").write_text(toml)
    certificate = cli("synth", "line.toml", "--envelope", points).out["certificate"]
    assert certificate["met"] and (certificate["envelope_excess_db"] > 0) == is_over
    first_line = cli("synth", "line.toml", "--envelope", points, as_json=False).out.splitlines()[0]
    assert ("over the envelope" in first_line) == is_over


def test_a_level_that_costs_much_gain_says_so_and_names_a_cheaper_one():
    circle = arc_array(5, 0.4, 144)
    beam = Beam(sidelobe_db="best", sector_deg=(-180, 180))
    errors = Uncertainty(epsilon=0.002)
    result = synthesise(circle, beam, errors)
    loss_db = result.certificate.gain_loss_db
    assert loss_db > 3 and f"costs {loss_db:.1f} dB of gain" in result.warnings[0]
    assert result.prospects.cost == result.warnings[0]
    level_db, cost_db = map(
        float, re.search(r"(-\d+) dB would cost about ([\d.]+)", result.prospects.cost).groups()
    )
    cheaper = synthesise(circle, replace(beam, sidelobe_db=level_db), errors).certificate
    assert cheaper.met and cheaper.gain_loss_db == pytest.approx(cost_db, abs=0.1) and cost_db <= loss_db / 2


def test_a_level_that_costs_little_is_not_remarked_on():
    result = synthesise(line_array(16), Beam(sidelobe_db="best"), ERRORS)
    assert 0.5 < result.certificate.gain_loss_db < 3 and not result.warnings and not result.prospects.cost


def test_a_refusal_says_when_its_level_is_that_of_the_regions():
    errors = Uncertainty(gain_db=0.2, phase_deg=2)
    notched = synthesise(line_array(16), Beam(sidelobe_db=-15, regions=[(38, 42, -60)]), errors)
    plain = synthesise(line_array(16), Beam(sidelobe_db=-60), errors)
    assert "can be reached in the regions;" in notched.shortfall.message
    assert "can be reached;" in plain.shortfall.message
