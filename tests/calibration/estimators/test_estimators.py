from dataclasses import replace

import numpy as np
import pytest
from support import db, noise, short_and_long
from trials import ARRAY, COUPLED, TRIALS, awkward_trial, coupled_beam_trial, measured

from beamctl.calibration import (
    Calibration,
    Measurements,
    Snapshot,
    Sweep,
    estimate,
    verify,
)
from beamctl.calibration._estimators.mistakes import require_useful
from beamctl.core import (
    Beam,
    InputError,
    States,
    Uncertainty,
    error_norm,
    grid_array,
    line_array,
    synthesise,
)
from beamctl.sim import Errors, SimulatedArray

RNG = np.random.default_rng
ANGLES = np.linspace(-70, 70, 29)


def changed(data, index, values):
    snapshots = list(data.snapshots)
    snapshots[index] = replace(snapshots[index], values=snapshots[index].values * values)
    return Measurements(tuple(snapshots))


@pytest.mark.parametrize("name", TRIALS)
@pytest.mark.parametrize("count", short_and_long(25, 100))
def test_a_bound_covers_the_next_measurement_and_is_not_slack(name, count):
    fresh, truth = np.transpose([TRIALS[name](seed) for seed in range(count)])
    assert (fresh <= 1).mean() >= 0.96 and (truth <= 1).mean() >= 0.99
    assert np.median(1 / fresh) < 2.1


def test_three_runs_leave_room_for_errors_that_elements_share():
    assert np.mean([awkward_trial(seed, "chained phases", 3)[0] for seed in range(400)]) >= 0.97


@pytest.mark.parametrize("seed", range(8))
def test_29_angles_certify_a_coupled_array(seed):
    met, true_db, _ = coupled_beam_trial(seed)
    assert met and true_db <= -25


def test_gains_coupling_and_positions_come_back_through_gaps_outliers_and_a_dead_element():
    truth = SimulatedArray(ARRAY, replace(COUPLED, coupling_db=-25, noise=0.001, dead=(8,)), 1)
    data = measured(truth, [*ANGLES, 0, 0], RNG(0))
    data = changed(changed(data, 3, [1, np.nan, 1, 1, 1, 1, 1, 1]), 9, [1, 1, 1, -2j, 1, 1, 1, 1])
    found = estimate(ARRAY, changed(data, 20, noise(RNG(1), 1, 8)))
    report = found.report()
    assert (report["dead"], report["outlier_cells"], report["outlier_runs"]) == ([8], 1, ["run 20 at 30°"])
    assert report["worst_coupling_db"] == pytest.approx(-25, abs=1) and report["residual_percent"] < 0.3
    assert np.std((found.offsets_wavelengths - truth.positions + ARRAY.positions)[:7, 0]) < 0.002
    assert verify(found, measured(truth, np.linspace(-69, 69, 100), RNG(2)))["covered"] >= 0.95


def test_nothing_is_claimed_outside_the_measured_sector():
    truth = SimulatedArray(ARRAY, COUPLED)
    found = estimate(ARRAY, measured(truth, ANGLES, RNG(0)))
    array, uncertainty = found.apply(ARRAY, Uncertainty())
    certificate = synthesise(array, Beam(), uncertainty).certificate
    assert certificate.sector_deg == (-70, 70) and "outside the measured sector" in str(
        certificate.not_covered
    )
    assert verify(found, measured(truth, [0, 80], RNG(0)))["not_claimed"] == 1
    with pytest.raises(InputError, match="claims nothing outside"):
        synthesise(array, Beam(steer_deg=75), uncertainty)


def test_the_bound_grows_where_the_data_are_worse():
    rng, truth = RNG(0), SimulatedArray(ARRAY, COUPLED)
    snapshots = (
        Snapshot("a", truth.response(a) + noise(rng, 0.003 if a < 40 else 0.015, 8), a) for a in ANGLES
    )
    profile = estimate(ARRAY, Measurements(tuple(snapshots))).profile
    assert np.interp(60, *profile) > 1.5 * np.interp(-30, *profile)


def test_coupling_taken_in_by_a_one_angle_calibration_is_in_the_bound():
    # Coupling that adds at broadside and subtracts at endfire leaves twice its stated size there.
    xi, signs = 0.03, np.array([1, 1, -1, -1, 1, -1, 1, -1])
    coupling = np.eye(8) + xi * signs[:, None] * ARRAY.neighbours
    runs = (Snapshot(str(n), coupling @ np.ones(8) + noise(RNG(n), 1e-4, 8)) for n in range(4))
    array, uncertainty = estimate(ARRAY, Measurements(tuple(runs))).apply(
        ARRAY, Uncertainty(coupling_db=db(xi))
    )
    error = np.linalg.norm(coupling @ ARRAY.response(90) - array.response(90))
    assert (
        1.8 * error_norm(ARRAY, Uncertainty(coupling_db=db(xi)), 90)
        < error
        <= error_norm(array, uncertainty, 90)
    )


def test_a_misplaced_source_is_pointing_and_not_sidelobes():
    truth, rng = SimulatedArray(ARRAY, Errors(noise=0.005)), RNG(0)
    runs = [replace(s, angle_deg=0) for s in measured(truth, rng.normal(0, 2, 9), rng).snapshots]
    found = estimate(ARRAY, Measurements(tuple(runs[:8])))
    assert found.report()["residual_percent"] < 1 and 2 < found.pointing_deg < 12
    assert "pointing" in str(found.apply(ARRAY, Uncertainty())[1].residual.not_covered)
    assert verify(found, Measurements((runs[8],)))["passed"]
    assert not verify(found, Measurements((Snapshot("far", truth.response(20)),)))["passed"]


def test_one_run_or_copies_of_it_do_not_pass_for_repeatability():
    run = measured(SimulatedArray(ARRAY), [0], RNG(0)).snapshots[0]
    for runs in ((run,), (run, replace(run, values=2j * run.values))):
        report = estimate(ARRAY, Measurements(runs)).report()
        assert report["residual_percent"] == pytest.approx(2) and "not measured" in report["notes"][0]


def test_a_planar_array_is_calibrated_in_two_angles():
    array = grid_array(3, 3)
    truth = SimulatedArray(array, replace(COUPLED, coupling_db=-26))

    def scan(angles):
        return Measurements(
            tuple(Snapshot("a", truth.response(a, e) + truth.noise(9), a, e) for a in angles for e in angles)
        )

    found = estimate(array, scan(np.linspace(-60, 60, 7)))
    assert (
        verify(found, scan(np.linspace(-55, 55, 10)))["covered"] >= 0.95
        and found.report()["residual_percent"] < 1
    )


def test_two_cuts_do_not_pass_for_a_planar_sector():
    array = grid_array(4, 4)
    cross = [Snapshot("a", array.response(*way), *way) for a in range(-60, 61, 5) for way in ((a, 0), (0, a))]
    with pytest.raises(InputError, match="nothing was measured within 60°"):
        estimate(array, Measurements(tuple(cross)))


def test_a_turntables_jitter_does_not_count_as_new_angles():
    truth, angles = (
        SimulatedArray(ARRAY, COUPLED),
        np.repeat(np.linspace(-60, 60, 9), 5) + RNG(0).normal(0, 0.01, 45),
    )
    found = estimate(ARRAY, measured(truth, angles, RNG(1)))
    assert (
        found.findings["angles"] == 9
        and verify(found, measured(truth, np.linspace(-59, 59, 100), RNG(2)))["covered"] >= 0.95
    )


@pytest.mark.parametrize("ramps", [False, True])
def test_a_power_table_gives_the_gains_or_is_called_ambiguous(ramps):
    array, rng = line_array(4), RNG(0)
    truth = SimulatedArray(array, Errors(gain_db=3, phase_deg=180), 2)
    codes = np.outer(np.arange(64), np.arange(4)) % 64 if ramps else rng.integers(64, size=(64, 4))
    power = np.abs(np.exp(2j * np.pi * codes / 64) @ truth.gains + noise(rng, 0.005, 64)) ** 2
    found = estimate(array, Measurements(sweeps=(Sweep("a", codes, power),)), States.uniform(6))
    assert found.report()["ambiguous"] == ramps and (found.radius > 0.3) == ramps
    assert verify(found, Measurements((Snapshot("truth", truth.gains),)))["passed"]


def test_coupling_that_is_stronger_than_the_signal_is_refused():
    mixing = np.eye(8) + 2.0 * ARRAY.neighbours + 0j
    found = Calibration(array=ARRAY, method="angles", mixing=mixing, sector_deg=(-70, 70))
    with pytest.raises(InputError, match="stronger than the signal"):
        require_useful(found)
