"""`find` and `null` with a receiver for each element."""

import numpy as np
import pytest
from digital import LINE, UNKNOWN, Channels, Jammed
from support import db, short_and_long

from beamctl.calibration import calibrate, find_sources
from beamctl.core import Uncertainty, arc_array, grid_array
from beamctl.sim import Emitter, SimulatedArray


def calibrated(array, seed=0, snr_db=10, count=16384):
    """With its calibration source off again."""
    receiver = Channels(SimulatedArray(array, UNKNOWN, seed), snr_db, count)
    model = calibrate(receiver, array).apply(array, Uncertainty())
    receiver.truth.source_deg = None

    def find(*emitters):
        receiver.truth.emitters = list(emitters)
        return find_sources(receiver, *model)

    return find


@pytest.mark.parametrize("step_deg", short_and_long(23, 1))
def test_a_ring_of_five_finds_a_source_all_the_way_round(step_deg):
    find = calibrated(arc_array(5, 0.35, 144), count=4096)
    for angle in range(-180, 180, step_deg):
        (source,) = find(Emitter(angle, is_noise=True)).sources
        assert abs((source.angle_deg - angle + 180) % 360 - 180) < min(2, 5 * source.angle_error_deg)
        assert source.ambiguous_deg == ()


def test_music_tells_sources_apart_within_a_beam_and_in_two_angles():
    heard = calibrated(LINE)(Emitter(3, 10), Emitter(8, 4, is_noise=True), Emitter(-50, -10))
    assert [each.angle_deg for each in heard.sources] == pytest.approx([3, 8, -50], abs=0.5)
    assert [each.level_db for each in heard.sources] == pytest.approx([0, -6, -20], abs=1)
    (source,) = calibrated(grid_array(3, 3))(Emitter(20, elevation_deg=-30)).sources
    assert source.angle_deg == pytest.approx((20, -30), abs=0.5)


@pytest.mark.parametrize("seeds", short_and_long(5, 200))
def test_noise_is_no_source_and_one_under_the_noise_is(seeds):
    for seed in range(seeds):
        find = calibrated(LINE, seed, count=4096)
        assert find().sources == ()
        assert len(find(Emitter(10, -22)).sources) == 1


@pytest.mark.parametrize("seeds", short_and_long(3, 30))
def test_the_sinr_is_within_2_db_of_the_best_that_the_mask_allows(seeds):
    for seed in range(seeds):
        scene = Jammed(seed)
        nulled = scene.null()
        weights = nulled.result.weights
        assert scene.sinr_db(weights) > scene.best_sinr_db() - 2
        assert scene.truth.peak_sidelobe_db(weights, nulled.result.certificate) < -20
        for jammer in scene.jammers:
            (notch,) = (each for each in nulled.notches if abs(each.angle_deg - jammer.angle_deg) < 1)
            true_db = db(
                scene.truth.response(jammer.angle_deg) @ weights / (scene.truth.response(0) @ weights)
            )
            assert true_db < notch.depth_db + 3


def test_a_wanted_signal_far_stronger_than_the_jammers_is_not_cancelled():
    scene = Jammed(0, wanted_db=30, jammer_db=10)
    assert scene.sinr_db(scene.null().result.weights) > scene.best_sinr_db() - 2


def test_a_strong_reflection_of_the_wanted_signal_does_not_cancel_it():
    scene = Jammed(0)
    scene.truth.emitters = [reflected := Emitter(40, 20, is_noise=True, echo_db=-15, echo_deg=-40)]
    nulled = scene.null()
    weights = nulled.result.weights
    kept_db = db(scene.truth.signature(reflected) @ weights / (scene.truth.response(0) @ weights))
    assert kept_db == pytest.approx(5, abs=2) and "main lobe" in nulled.notes[0]
    assert np.isfinite(weights).all()


def test_a_jammer_is_nulled_with_its_strong_echo_if_that_is_outside_the_beam():
    scene = Jammed(0)
    scene.jammers = [Emitter(30, 20, is_noise=True, echo_db=-3)]
    scene.truth.emitters = [scene.wanted, *scene.jammers]
    assert scene.sinr_db(scene.null().result.weights) > scene.best_sinr_db() - 2


@pytest.mark.parametrize("seed", range(3))
def test_unequal_noise_is_no_fourth_source_on_a_ring_of_five(seed):
    find = calibrated(arc_array(5, 0.35, 144), seed, 20)
    for angles in ([-100, 0, 150], [-100, 0, 70, 150]):
        heard = find(*(Emitter(angle, is_noise=True) for angle in angles))
        assert sorted(each.angle_deg for each in heard.sources) == pytest.approx(angles, abs=2)
