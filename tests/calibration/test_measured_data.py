"""Other people's measurements; their sources and known facts are listed with the data."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from problems import mask_samples
from support import DATA, LINE, Daemon, db, needs_data, weights_of

from beamctl.calibration import (
    Measurements,
    Snapshot,
    estimate,
    read_coupled_pair,
    read_element_pattern,
    read_measurements,
    read_phase_states,
    verify,
)
from beamctl.core import Array, Beam, InputError, States, Uncertainty, line_array, synthesise
from beamctl.drivers import phaser_array

HIS_AXES = [1, 2, 0]  # his z is up, as our y is
pytestmark = needs_data


@pytest.mark.parametrize("fitted", [0, 1])
def test_a_mask_certified_from_one_analyser_run_holds_on_the_other(cli, tmp_path, fitted):
    """The runs are two months apart. One alone cannot show repeatability, so the default 2 % stands."""
    from skrf.io.touchstone import Touchstone

    toml, runs = (
        LINE + "[hardware]\nphase_bits = 8\ngain_step_db = 0.25\n",
        sorted((DATA / "vna-16ch").iterdir()),
    )
    (tmp_path / "a.toml").write_text(toml)
    assert cli("estimate", "a.toml", runs[fitted], "--out", "cal.json").status == 0
    assert cli("verify", "cal.json", runs[1 - fitted]).out["covered"] == 1
    files = [Touchstone(runs[1 - fitted] / f"Port{n}.s2p") for n in range(1, 17)]
    gains = [np.interp(2.1e9, file.f, file.s[:, 1, 0]) for file in files]
    with Daemon(tmp_path, toml, "--calibration", "cal.json") as daemon:
        for steer in (-30, 0, 20):
            result = daemon.client.deploy(steer_deg=steer, sidelobe_db=-28)
            angles, _ = mask_samples(Beam(mainlobe_deg=result["certificate"]["mainlobe_deg"]), 0.01)
            responses = line_array(16).response(np.append(angles, steer)) @ (gains * weights_of(result))
            assert result["certificate"]["met"] and db(responses[:-1] / responses[-1]).max() <= -28


def test_phaser_runs_cover_each_other_and_the_bad_one_is_named():
    array, board = phaser_array(10.4e9), DATA / "phaser-cal" / "board-a"
    runs = sorted(board.glob("run-*"))
    others = (estimate(array, read_measurements(set(runs) - {run}, array)) for run in runs)
    assert (
        sum(
            verify(found, read_measurements([run], array))["passed"]
            for found, run in zip(others, runs, strict=True)
        )
        >= 4
    )
    found = estimate(array, read_measurements([board], array))
    assert found.report()["outlier_runs"] == [str(board / "bad-run")]
    assert found.frequency_hz == pytest.approx(10.4073e9, rel=1e-4)
    # The files hold corrections: they add about 100° to element 5, so its error is about −100°.
    assert np.angle(found.gains[4] / found.gains[0], deg=True) == pytest.approx(-91, abs=15)


def microphones(frequency):
    """The array, its 180 azimuths at each of three elevations, and the wavelength."""
    data = json.loads((DATA / "positions-48" / "pyramic_tdoa.json").read_text())
    wavelength = data["sound_speed_mps"] / frequency
    array = Array(np.transpose(data["microphones"])[:, HIS_AXES] / wavelength)
    toward = np.reshape(data["sources"], (3, -1))[HIS_AXES]
    delays = np.vstack([np.zeros(540), np.reshape(data["delays"], (47, -1))]).T
    angles = np.degrees(
        [np.arctan2(toward[0], toward[2]), np.arcsin(toward[1] / np.linalg.norm(toward, axis=0))]
    )
    rows = zip(np.exp(-2j * np.pi * frequency * delays), *angles, strict=True)
    return array, tuple(Snapshot("a", *row) for row in rows), wavelength


@pytest.mark.soak
def test_48_positions_agree_with_the_authors():
    theirs = json.loads((DATA / "positions-48" / "calibrated_locations.json").read_text())["microphones"]
    array, snapshots, wavelength = microphones(1000.0)
    found = estimate(array, Measurements(snapshots))
    error = found.model().positions * wavelength - np.array(theirs)[:, HIS_AXES]
    rms = np.sqrt(np.mean(np.sum((error - error.mean(axis=0)) ** 2, axis=1)))
    assert rms < 0.003 and found.findings["outlier_cells"] >= 5


def test_the_shifters_reversed_sign_is_found_and_its_states_are_used():
    array, nominal = line_array(8, frequency_hz=2.4e9), States.uniform(4)
    found = estimate(array, read_phase_states(DATA / "shifter-4bit" / "states", array), nominal)
    assert found.findings == {
        "phase_sign": -1,
        "phase_rms_deg": pytest.approx(2.3, abs=0.05),
        "loss_db": pytest.approx([2.54, 3.09], abs=0.01),
    }
    result = synthesise(array, Beam(steer_deg=25, sidelobe_db=-10), states=found.device_states(nominal))
    angles = np.linspace(-90, 90, 721)
    ideal_reversed = array.response(angles) @ np.exp(-2j * np.pi * np.array(result.codes.phase) / 16)
    assert result.certificate.met and abs(angles[np.abs(ideal_reversed).argmax()] - 25) < 2


@pytest.mark.parametrize(("name", "broadside"), [("patch_pattern.txt", 90), ("hfss_2d_gain.csv", 0)])
def test_element_patterns_are_read_and_used(name, broadside):
    array = line_array(12, pattern=read_element_pattern(DATA / "shifter-4bit" / name, 2.4e9, broadside))
    assert synthesise(array, Beam(sidelobe_db=-22)).certificate.met
    if broadside:
        assert db(array.response(-80)[0] / array.response(0)[0]) < -6
    else:
        rows = [
            r
            for r in csv.reader((DATA / "shifter-4bit" / name).read_text().splitlines())
            if r[:2] == ["2.4", "0"]
        ]
        power = {row[2]: float(row[3]) for row in rows}
        assert abs(array.response(60)[0] / array.response(0)[0]) ** 2 == pytest.approx(
            power["60"] / power["0"], rel=1e-3
        )


@pytest.mark.parametrize("folder", ["ang_-090", "ang_-050", "ang_-025", "ang_+000", "ang_+030"])
def test_held_out_powers_are_predicted_and_aborted_sweeps_named(folder):
    array, states = line_array(4, 0.43, frequency_hz=2.345e9), States.uniform(6)
    data = read_measurements([DATA / "power-sweeps" / folder], array)
    sweep, held = data.sweeps[-1], np.random.default_rng(0).random(256) < 0.3
    parts = [
        Measurements(sweeps=(replace(sweep, phase_codes=sweep.phase_codes[m], power=sweep.power[m]),))
        for m in (~held, held)
    ]
    check = verify(estimate(array, parts[0], states), parts[1], states)["measurements"][0]
    assert check["amplitude_misfit_db"] < -30
    report = estimate(array, data, states).report()
    assert report["ambiguous"] and [name[-10:-4] for name in report["aborted_runs"]] == [
        "170637",
        "170924",
    ] * (folder == "ang_-090")


def test_coupling_figures_match_and_strong_coupling_is_refused():
    folder = DATA / "coupling"
    array = line_array(5, frequency_hz=5e9)
    assert estimate(array, read_measurements([folder / "array_5el.s5p"], array)).report()[
        "worst_coupling_db"
    ] == pytest.approx(-48.3, abs=0.05)
    array = line_array(4, frequency_hz=34.64e6)
    pairs = zip(sorted(folder.glob("LWA1*")), [(1, 3), (1, 4), (2, 3), (2, 4)], strict=True)
    found = estimate(
        array, sum((read_coupled_pair(path, *pair, array) for path, pair in pairs), Measurements())
    )
    assert found.report()["worst_coupling_db"] == pytest.approx(-28.2, abs=0.1)
    assert "not measured: 1–2, 3–4" in str(found.apply(array, Uncertainty())[1].residual.not_covered)
    assert found.apply(array, Uncertainty(coupling_db=-30))[1].residual.coupling[0, 1] > 10 ** (-30 / 20)
    for name, array in (
        ("element_with_scatterers.s11p", line_array(11, frequency_hz=5e9)),
        ("hfss_terminal.s4p", line_array(4, frequency_hz=1e9)),
    ):
        with pytest.raises(InputError, match="too strong"):
            estimate(array, read_measurements([folder / name], array))


@pytest.mark.soak
@pytest.mark.parametrize("elevations", [1, 3])
def test_every_other_angle_of_the_microphones_covers_the_rest_and_best_effort_nears_least_squares(elevations):
    array, snapshots, _ = microphones(2000.0)
    rows = [row for row in range(540) if row % 3 >= 3 - elevations]
    fitted, rest = ([snapshots[row] for row in rows if row // 3 % 2 == half] for half in (0, 1))
    found = estimate(array, Measurements(tuple(fitted)))
    assert verify(found, Measurements(tuple(rest)))["covered"] >= found.confidence >= 0.9
    steer = (0.0, snapshots[2].elevation_deg)
    lobe, sphere = ((-60, 60), (-60, 60)), ((-180, 180), (-90, 90))
    beam = Beam(steer_deg=steer, sidelobe_db=-40, mainlobe_deg=lobe, sector_deg=sphere)
    model, stated = found.apply(array, Uncertainty())
    result = synthesise(model, beam, stated, allow_unmet=True)
    seen, unseen = (np.array([s.values for s in each if abs(s.angle_deg) > 60]) for each in (fitted, rest))
    squares = np.linalg.solve(
        seen.conj().T @ seen + 1e-3 * len(seen) * np.eye(48), snapshots[2].values.conj()
    )
    ours_db, theirs_db = (
        db(unseen @ w).max() - db(snapshots[2].values @ w) for w in (result.weights, squares)
    )
    assert not result.certificate.met and ours_db <= theirs_db + 3
