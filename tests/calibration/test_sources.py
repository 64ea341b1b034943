"""Finding and nulling from output powers, on full-wave lines with flawed chips."""

import itertools

import numpy as np
import pytest
from fullwave import needs_nec
from scenes import RECEIVERS, Scene
from support import short_and_long

from beamctl.calibration import find_sources
from beamctl.core import Uncertainty, arc_array, grid_array, line_array
from beamctl.sim import Emitter, Errors, SimDetectorDriver, SimulatedArray

BEAMWIDTH_DEG = 12.8


def heard_by(array, *emitters):
    truth = SimulatedArray(array, Errors(gain_db=0.05, phase_deg=0.5))
    truth.source_deg = None
    truth.emitters = list(emitters)
    return find_sources(SimDetectorDriver(truth), array, Uncertainty(gain_db=0.05, phase_deg=0.5))


@needs_nec
@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("seeds", short_and_long(2, 12))
def test_one_source_is_found_within_a_degree_and_within_its_own_error(receiver, seeds):
    for seed in range(seeds):
        angle = np.random.default_rng(seed).uniform(-55, 55)
        (source,) = Scene(seed, [Emitter(angle, is_noise=seed % 2 == 1)], receiver).find().sources
        assert abs(source.angle_deg - angle) < min(1, 5 * source.angle_error_deg)


@needs_nec
@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("seeds", short_and_long(2, 12))
def test_two_sources_a_beamwidth_apart_are_told_apart(receiver, seeds):
    for seed in range(seeds):
        first = np.random.default_rng(seed).uniform(-25, 10)
        heard = Scene(seed, [Emitter(first), Emitter(first + BEAMWIDTH_DEG, -3)], receiver).find()
        assert [each.angle_deg for each in heard.sources] == pytest.approx(
            [first, first + BEAMWIDTH_DEG], abs=1
        )
        assert heard.sources[1].level_db == pytest.approx(-3, abs=1)
        assert heard.sources[1].coherent_with is None


@needs_nec
def test_an_echo_is_named_as_one():
    direct, echo = Scene(0, [Emitter(-20, echo_db=-15)]).find().sources
    assert (direct.coherent_with, echo.coherent_with) == (None, 1)
    assert (echo.angle_deg, echo.level_db) == pytest.approx((15, -15), abs=1)


@pytest.mark.parametrize("seeds", short_and_long(1, 40))
def test_noise_alone_is_no_source_and_a_weak_source_is(seeds):
    array = line_array(8)
    for seed in range(seeds):
        truth = SimulatedArray(array, Errors(gain_db=0, phase_deg=0, noise=0.1), seed)
        truth.source_deg = None
        for level_db, count in ((-150, 0), (-23, 1)):
            truth.emitters = [Emitter(20, level_db)]
            assert len(find_sources(SimDetectorDriver(truth), array, Uncertainty()).sources) == count


def test_a_grating_ambiguity_is_named():
    (source,) = heard_by(line_array(8, 0.8), Emitter(30)).sources
    alias = np.degrees(np.arcsin(0.5 - 1 / 0.8))
    assert sorted([source.angle_deg, *source.ambiguous_deg]) == pytest.approx([alias, 30], abs=0.3)
    assert heard_by(line_array(8), Emitter(30)).sources[0].ambiguous_deg == ()


def test_a_panel_gives_two_angles_and_a_ring_hears_behind():
    heard = heard_by(grid_array(4, 4), Emitter(25, elevation_deg=-15), Emitter(-30, -6, elevation_deg=20))
    assert np.array([each.angle_deg for each in heard.sources]) == pytest.approx(
        np.array([[25, -15], [-30, 20]]), abs=0.5
    )
    (source,) = heard_by(arc_array(8, 0.6, 157.5), Emitter(160)).sources
    assert source.angle_deg == pytest.approx(160, abs=0.5)


@needs_nec
@pytest.mark.parametrize("receiver", ["one receiver", "detector"])
@pytest.mark.parametrize("seeds", short_and_long(3, 20))
def test_an_interferer_with_an_echo_ends_55_db_down_within_40_readings(receiver, seeds):
    depths = []
    for seed in range(seeds):
        scene = Scene.jammed(seed, receiver)
        before, nulled = scene.null()
        depths.append(scene.depth_db(nulled.result, scene.emitters[0]))
        assert nulled.result.certificate.met and nulled.readings <= 40
        assert before.certificate.wng_db - nulled.result.certificate.wng_db < 0.5
        assert depths[-1] < nulled.notches[0].depth_db + 3, "the reported depth flatters"
    assert np.median(depths) < -55


@needs_nec
def test_three_interferers_are_nulled_and_the_wanted_signal_is_kept():
    jammers = [Emitter(30, 30, is_noise=True), Emitter(-42, 26), Emitter(58, 22)]
    scene = Scene(0, jammers, "detector", source_deg=2.0)
    before, nulled = scene.null()
    assert [each.angle_deg for each in nulled.notches] == pytest.approx([30, -42, 58], abs=1.5)
    assert max(scene.depth_db(nulled.result, each) for each in jammers) < -35
    assert before.certificate.wng_db - nulled.result.certificate.wng_db < 1


@needs_nec
def test_a_strong_reflection_of_the_wanted_signal_does_not_cancel_it():
    scene = Scene(0, [Emitter(40, echo_db=-20, echo_deg=-40)], "detector")
    nulled = scene.null()[1]
    assert nulled.notches[0].depth_db is None and "kept" in nulled.notes[0]
    assert scene.depth_db(nulled.result, scene.emitters[0]) == pytest.approx(-20, abs=1.5)
    assert Scene(0, [Emitter(5)], "detector").null()[1].result is None


@needs_nec
def test_an_interferer_that_stops_meanwhile_is_given_no_depth():
    scene = Scene.jammed(1, "detector")
    readings = itertools.count(-Scene.jammed(1, "detector").null()[1].readings)
    power = scene.driver.power

    def fading():
        scene.truth.emitters = scene.emitters if next(readings) < -3 else [Emitter(0, -150)]
        return power()

    scene.driver.power = fading
    nulled = scene.null()[1]
    assert nulled.notches[0].depth_db is None and "changed" in nulled.notes[-1]


@needs_nec
def test_a_fourth_interferer_is_named():
    jammers = [Emitter(angle, 20 - 2 * n) for n, angle in enumerate((25, -50, 55, -22))]
    scene = Scene(0, jammers, "detector", count=16)
    nulled = scene.null()[1]
    assert len(nulled.notches) == 3 and "4 interferers" in nulled.notes[0]
    assert max(scene.depth_db(nulled.result, each) for each in jammers[:3]) < -32


@pytest.mark.parametrize("distance_m", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("emitters", [[], [Emitter(-35, -10)]])
def test_a_near_source_is_given_no_echoes(distance_m, emitters):
    array = line_array(8, frequency_hz=10e9)
    truth = SimulatedArray(array, Errors(gain_db=0.05, phase_deg=0.5, source_distance_m=distance_m))
    truth.source_deg = 10.0
    truth.emitters = emitters
    heard = find_sources(SimDetectorDriver(truth), array, Uncertainty(gain_db=0.05, phase_deg=0.5))
    expected = [10, *(each.angle_deg for each in emitters)]
    assert [each.angle_deg for each in heard.sources] == pytest.approx(expected, abs=0.5)
