"""From errors at left-out angles to a bound."""

import numpy as np
import pytest
from support import noise

from beamctl.calibration._estimators.coverage import sector_of
from beamctl.calibration._estimators.left_out import LeftOut, bound_of
from beamctl.core import line_array

ANGLES = np.column_stack([np.linspace(-60, 60, 121), np.zeros(121)])
SECTOR, ONES = sector_of(line_array(8), ANGLES), np.ones(121)
SHAPE, MIDDLE = noise(np.random.default_rng(0), 0.01, 121, 8), np.arange(121) == 60


def bound(shape=SHAPE, level=0 * ONES, strength=ONES, confidence=0.9, **options):
    waves, positions = line_array(8).response(ANGLES[:, 0]), line_array(8).positions
    errors = LeftOut(shape, level, strength, ONES, lambda at: np.ones(len(at)), 121, waves, positions)
    return bound_of(errors, ANGLES, SECTOR, confidence, **options)


def bound_at_broadside(*arguments, **options):
    return np.interp(0, SECTOR.knots, bound(*arguments, **options).norms)


def test_an_error_of_level_that_the_factor_does_not_cover_is_in_the_norm():
    assert bound_at_broadside(level=1.0 * MIDDLE, strength=np.where(MIDDLE, 0.2, 1)) >= 0.2


def test_one_miss_beyond_chance_is_covered_where_it_was():
    shape = SHAPE * np.where(MIDDLE, 5, 1)[:, None]
    assert bound_at_broadside(shape) >= np.linalg.norm(shape[60])


def test_a_stretch_of_larger_misses_is_covered_beyond_the_largest_seen():
    shape = SHAPE / np.linalg.norm(SHAPE, axis=1, keepdims=True) * np.where(abs(ANGLES[:, :1]) < 5, 0.2, 0.1)
    assert bound_at_broadside(shape) > 0.22


def test_the_level_factor_covers_a_beam_that_is_low_and_a_sidelobe_that_is_high():
    assert bound(level=0.05 * (-1) ** np.arange(121)).level >= 1.05 / 0.95


@pytest.mark.parametrize(("freedom", "widest"), [(3, 9.0), (1e6, 1.6)])
def test_the_bound_covers_new_errors_with_heavy_tails_and_stays_close_to_normal_ones(freedom, widest):
    rng, covered, widths = np.random.default_rng(1), [], []
    for _ in range(40):
        seen, new = (
            noise(rng, 0.01, 121, 8) * np.sqrt(freedom / rng.chisquare(freedom, (121, 1))) for _ in range(2)
        )
        norms = np.interp(ANGLES[:, 0], SECTOR.knots, bound(seen, confidence=0.99).norms)
        covered.append(np.mean(np.linalg.norm(new, axis=1) <= norms))
        widths.append(np.median(norms) / (0.01 * 8**0.5))
    assert np.mean(covered) >= 0.98 and np.median(widths) < widest


def test_the_models_own_error_leaves_out_the_noise_but_never_all_of_the_misses():
    whole, less, least = (np.median(bound(noise=variance).deviations) for variance in (0, 0.5e-4, 1))
    assert whole == pytest.approx(0.01, rel=0.15) and 0.7 < less / whole < 0.8 and least > 0.5 * whole


@pytest.mark.parametrize("kind", ["a chip", "an echo"])
def test_errors_that_line_up_count_for_more_than_independent_ones_of_their_size(kind):
    shared = np.repeat(SHAPE[:, :2], 4, axis=1)
    echo = SHAPE[:, :1] * line_array(8).response(25) / line_array(8).response(ANGLES[:, 0])
    lined_up = bound(shared if kind == "a chip" else echo)
    assert np.median(lined_up.deviations) > 1.6 * np.median(bound().deviations)
