"""A certificate with a probability, against seeded builds of the array."""

from dataclasses import replace

import numpy as np
import pytest
from builds import BUILDS, SHEET, best, levels_db, uniform
from support import db

from beamctl.calibration import Measurements, Snapshot, estimate
from beamctl.core import (
    Array,
    Beam,
    Dispersion,
    ElementPattern,
    InputError,
    Residual,
    Scatter,
    States,
    Tolerance,
    Uncertainty,
    arc_array,
    certify,
    grid_array,
    line_array,
    synthesise,
)
from beamctl.core._model.averaging import averaging
from beamctl.core._model.tail import axes_of, deviations
from beamctl.core._model.tolerance import moments


def beaten(array, result, factors, **options):
    return np.mean(levels_db(array, result, factors, **options) > result.certificate.peak_sidelobe_db)


def chips(count, size):
    return tuple(tuple(range(first, first + size)) for first in range(1, count, size))


@pytest.mark.parametrize(("shape", "wanted_db"), [((64, 1), -30), ((256, 1), -34.5), ((16, 16), -32)])
def test_large_arrays_get_low_sidelobes_that_builds_do_not_beat(shape, wanted_db):
    array = grid_array(*shape)
    result = best(array, side=shape[0], sidelobe_db=wanted_db if shape[1] > 1 else "best")
    c = result.certificate
    levels = levels_db(array, result, uniform(np.random.default_rng(1), 0.5, 3, len(array)))
    assert c.met and c.probability == 0.99 and c.probable_sidelobe_db == c.peak_sidelobe_db <= wanted_db
    assert -21.2 < c.worst_case_sidelobe_db < -20 and "independent" in c.assumes[0]
    assert np.mean(levels > c.peak_sidelobe_db) <= 0.01
    assert shape[1] > 1 or c.peak_sidelobe_db < np.quantile(levels, 0.99) + 3.3


def test_a_band_and_an_arc_are_not_beaten():
    rng, line = np.random.default_rng(2), line_array(48, 0.45, frequency_hz=1e9)
    wide = best(line, side=36, band_hz=(0.9e9, 1.1e9))
    assert wide.certificate.peak_sidelobe_db < -28
    assert beaten(line, wide, uniform(rng, 0.5, 3, 48), frequencies=np.linspace(0.9, 1.1, 5)) <= 0.01
    arc = arc_array(48, 20, 30, pattern=ElementPattern.named("cos^1"))
    curved = best(arc, side=36)
    assert curved.certificate.peak_sidelobe_db < curved.certificate.worst_case_sidelobe_db - 4
    assert beaten(arc, curved, uniform(rng, 0.5, 3, 48)) <= 0.01


def test_shared_errors_hold_when_stated_and_beat_a_certificate_that_calls_them_independent():
    array, rng = line_array(128), np.random.default_rng(3)
    shared = np.repeat(uniform(rng, 0.5, 3, 16), 8, axis=1)
    assert beaten(array, best(array), shared) > 10 * 0.01
    layer = Tolerance(gain_db=0.5, phase_deg=3, groups=chips(128, 8))
    honest = best(array, Uncertainty(gain_db=0.1, phase_deg=1, shared=(layer,)))
    assert honest.certificate.peak_sidelobe_db < honest.certificate.worst_case_sidelobe_db - 3
    assert beaten(array, honest, shared * uniform(rng, 0.1, 1, 128)) <= 0.01


def test_known_chips_keep_the_worst_case_until_their_share_is_stated():
    array = line_array(64)
    c = best(array, replace(SHEET, groups=chips(64, 4))).certificate
    assert c.peak_sidelobe_db == c.worst_case_sidelobe_db and "uncertainty.shared" in str(c.assumes)
    none = replace(SHEET, groups=chips(64, 4), shared=(Tolerance(gain_db=0, groups=chips(64, 4)),))
    assert best(array, none).certificate.peak_sidelobe_db < -30


def test_rms_values_are_normal_and_positions_average_too():
    array, rng = line_array(64), np.random.default_rng(4)
    gains, phases = rng.normal(size=(2, BUILDS, 64))
    result = best(array, Uncertainty(gain_rms_db=0.4, phase_rms_deg=2.5))
    assert result.certificate.peak_sidelobe_db < -26 and "±1.2 dB" in result.certificate.covers[0]
    assert beaten(array, result, 10 ** (0.4 * gains / 20) * np.exp(1j * np.radians(2.5 * phases))) <= 0.01

    result, levels = best(array, Uncertainty(phase_deg=1, position_wavelengths=0.02)), []
    for factors in uniform(rng, 0, 1, 64)[:300]:
        moved = Array(array.positions[:, 0] + rng.uniform(-0.02, 0.02, 64))
        levels += levels_db(moved, result, np.tile(factors, (20, 1)))[:1].tolist()
    assert max(levels) < result.certificate.peak_sidelobe_db < result.certificate.worst_case_sidelobe_db - 5


def test_coupling_stays_at_its_worst():
    stated, array = Uncertainty(coupling_db=-40), line_array(64)
    c = best(array, stated).certificate
    assert c.peak_sidelobe_db == best(array, stated, probability=None).certificate.peak_sidelobe_db
    assert best(array, replace(SHEET, coupling_db=-40)).certificate.peak_sidelobe_db > c.peak_sidelobe_db + 7


def scatter(rng, count, shared):
    """Errors of 2 % in each of 128 elements, and a ripple that all share and that lines up with one lobe."""
    own = 0.02 * (rng.normal(size=(count, 128)) + 1j * rng.normal(size=(count, 128)))
    ripple = np.exp(0.9j * np.arange(128)) * (rng.normal(size=(count, 1)) + 1j * rng.normal(size=(count, 1)))
    return np.exp(own + shared * ripple)


def calibrated(rng, runs, shared=0.0):
    array, truth = line_array(128, frequency_hz=1e9), uniform(rng, 2, 40, 128)[0]
    rows = [Snapshot(f"{run}", row) for run, row in enumerate(truth * scatter(rng, runs, shared))]
    return (*estimate(array, Measurements(snapshots=tuple(rows))).apply(array, SHEET), truth)


@pytest.mark.parametrize("shared", [0, 0.003, 0.006, 0.02])
def test_calibrated_arrays_are_not_beaten_whether_or_not_the_runs_can_show_what_is_shared(shared):
    rng, shares = np.random.default_rng(5), []
    for _ in range(4):
        model, stated, truth = calibrated(rng, 30, shared)
        result = best(model, stated)
        shares.append(beaten(line_array(128), result, truth * scatter(rng, BUILDS, shared)))
        assert shared or result.certificate.peak_sidelobe_db < result.certificate.worst_case_sidelobe_db - 3
    assert np.mean(shares) <= 0.01


def test_few_runs_keep_the_worst_case_and_lower_the_probability():
    model, stated, _ = calibrated(np.random.default_rng(6), 3)
    c = best(model, stated, probability=0.999).certificate
    assert c.peak_sidelobe_db == c.worst_case_sidelobe_db and c.probability == c.confidence < 0.99
    assert "too few runs" in str(c.assumes) and "not 0.999 as asked" in str(c.assumes)


def test_the_tail_bound_lies_a_little_above_that_of_normal_errors():
    """Rice's formula counts the crossings of a Gaussian pattern exactly."""
    kappa = deviations(axes_of(line_array(256), 1.0), 0.01)
    crossings = 2 * np.pi * 128 / 12**0.5 * 2 / (2 * np.pi) ** 0.5
    assert (
        crossings * kappa * np.exp(-(kappa**2) / 2)
        < 0.01
        < crossings * kappa * np.exp(-((kappa - 1) ** 2) / 2)
    )
    mean, deviation = moments(Tolerance(phase_deg=3), 3.0)
    assert mean == pytest.approx(np.sinc(3 / 180)) and 1 < deviation / np.radians(3 / 3**0.5) < 1.01


def test_a_refusal_says_what_a_probability_would_allow_and_both_levels_are_shown():
    array = line_array(64)
    refused = synthesise(array, Beam(sidelobe_db=-30), SHEET)
    assert f"about {refused.shortfall.probable_db} dB" in refused.shortfall.message
    result = synthesise(array, Beam(sidelobe_db=refused.shortfall.probable_db, probability=0.99), SHEET)
    worst = certify(
        array, replace(result.certificate.beam(), probability=None), result.weights, SHEET
    ).certificate
    assert result.certificate.met and not worst.met and worst.probability is None
    assert worst.probable_sidelobe_db == pytest.approx(result.certificate.peak_sidelobe_db, abs=0.11)
    assert synthesise(
        array, Beam(sidelobe_db=-28, probability=0.99), SHEET, States.uniform(6, 0.5)
    ).certificate.met


def test_bad_probabilities_and_groups_are_refused():
    with pytest.raises(InputError, match="probability"):
        Beam(probability=99)
    with pytest.raises(InputError, match="not both"):
        Uncertainty(gain_db=1, gain_rms_db=1)
    with pytest.raises(InputError, match="each of the 8 elements once"):
        synthesise(
            line_array(8), Beam(), Uncertainty(shared=(Tolerance(gain_db=1, groups=((1, 2), (2, 3))),))
        )


def test_an_added_error_is_not_shrunk_by_gains_under_one():
    array = line_array(64)
    result = best(array, Uncertainty(gain=(0.69, 0.71), epsilon=0.3))
    added = 0.3 * np.linalg.norm(result.weights)
    assert result.certificate.peak_sidelobe_db > db(added / (0.7 * abs(result.weights.sum()) - added))


def test_a_band_and_errors_that_change_with_direction_need_more_deviations():
    narrow, wide = (axes_of(line_array(64), top) for top in (1.0, 1.4))
    assert deviations(narrow, 0.01) < min(deviations(wide, 0.01), deviations(narrow, 0.01, roughness=3))


def spread_at(probability, **keys):
    """What each of 256 elements' stated errors counts for."""
    return averaging(line_array(256), replace(SHEET, **keys), probability, 1.0).terms[-1].spreads[0, 0]


def test_stated_errors_count_for_all_their_deviations_and_positions_add_to_them():
    sigma = np.radians(3) / 3**0.5
    assert 1 < spread_at(0.99) / (sigma * deviations(axes_of(line_array(256), 1.0), 0.01)) < 1.15
    assert spread_at(0.99, position_wavelengths=3 / 360) > 1.25 * spread_at(0.99)


@pytest.mark.parametrize("scatter", [None, Scatter(own=1e-3, own_freedom=1e4)])
def test_a_calibration_takes_its_part_of_the_risk_from_the_stated_errors(scatter):
    residual = Residual(epsilon=np.full(256, 0.1), confidence=0.995, scatter=scatter)
    assert spread_at(0.99, residual=residual) == pytest.approx(spread_at(0.995))


def test_room_to_drift_counts_and_more_so_where_chips_share_it():
    def left(drift, groups=()):
        residual = Residual(epsilon=np.ones(256), scatter=Scatter(own=1e-3, own_freedom=1e4, drift=drift))
        found = averaging(line_array(256), Uncertainty(residual=residual, groups=groups), 0.99, 1.0)
        return found.terms[-1].epsilon[0]

    assert 1.3 * left(0) < left(1e-3) < left(1e-3, chips(256, 4)) / 1.3


def test_gains_that_change_across_a_band_keep_the_worst_case():
    tilts = Dispersion(np.vstack([np.ones(64), np.linspace(-1, 1, 64)]) + 0j, (-0.1, 0.1))
    array = line_array(64, frequency_hz=1e9)
    assert averaging(array, SHEET, 0.99, 1.1).layers
    assert not averaging(replace(array, dispersion=tilts), SHEET, 0.99, 1.1).layers


def test_a_bound_that_has_grown_since_its_scatter_was_measured_does_not_average():
    array, runs = line_array(128, frequency_hz=1e9), scatter(np.random.default_rng(7), 30, 0)
    found = estimate(array, Measurements(tuple(Snapshot(f"{run}", row) for run, row in enumerate(runs))))
    assert found.apply(array, SHEET)[1].residual.scatter is not None
    assert replace(found, radius=2 * found.radius).apply(array, SHEET)[1].residual.scatter is None


@pytest.mark.xfail(strict=True, reason="the second level leaves out lobes inside a chosen main lobe")
def test_both_levels_count_a_second_lobe_inside_a_chosen_main_lobe():
    array = line_array(64)
    weights = 1 + 0.9 * np.exp(-2j * np.pi * (np.arange(64) - 31.5) * 0.7 / 32)
    beam = Beam(sidelobe_db=-5, probability=0.99)
    found = certify(array, beam, weights, Uncertainty(gain_db=0.5, phase_deg=5)).certificate
    assert found.worst_case_sidelobe_db >= found.probable_sidelobe_db
