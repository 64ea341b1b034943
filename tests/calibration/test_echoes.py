"""Echoes that are removed: by a gate on an analyser's sweep, and by sliding the source."""

from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from antennas import Case
from fullwave import needs_nec, retuned
from support import db, short_and_long

from beamctl.calibration import (
    Measurements,
    Range,
    Refiner,
    Snapshot,
    calibrate,
    calibrate_angles,
    calibrate_slide,
    calibration_from_json,
    calibration_to_json,
    echo_profile,
    estimate,
    probe,
    read_beam_pattern,
    read_measurements,
    verify,
)
from beamctl.calibration._estimators.slide import _places
from beamctl.calibration._gate import Gate
from beamctl.core import (
    SPEED_OF_LIGHT,
    Beam,
    InputError,
    MeasurementError,
    States,
    Uncertainty,
    line_array,
    synthesise,
)
from beamctl.drivers import Bench
from beamctl.sim import Errors, SimDetectorDriver, SimDriver, SimulatedArray

OFFSETS = np.linspace(-0.06, 0.06, 31)
PATH_M = 20.0
"""A wavelength is a metre, so the nearest echo turns 2.4 times across the sweep."""
ROOM_DB = -14.0
"""An echo of −20 dB and three of −30 dB, together."""
STATES = States.uniform(8, 0.125, 40)


class SweptRoom(SimulatedArray):
    """Sixteen dipoles that are solved anew at each frequency, with a line of its own to each."""

    def __init__(self, seed, scatterer=False):
        self.case = Case("scatterer" if scatterer else "side by side", 16, seed=seed)
        super().__init__(self.case.antenna.array, Errors(noise=0.001), seed)
        rng = np.random.default_rng([seed, 3])
        self.antennas = [retuned(16, 1 + offset, scatterer) for offset in OFFSETS]
        self.lines = np.exp(-2j * np.pi * np.outer(OFFSETS, 83 + rng.uniform(-1, 1, 16))) * self.case.gains
        self.lines /= np.abs(self.case.antenna.response(0)).mean()
        paths = np.append(PATH_M, rng.uniform(PATH_M, 3 * PATH_M, 3))
        sizes = 10 ** (np.array([-20, -30, -30, -30]) / 20) * np.exp(2j * np.pi * rng.random(4))
        self.asides = np.append(0, rng.choice([-1, 1], 4) * rng.uniform(25, 60, 4))
        self.paths = np.append(1, sizes) * np.exp(-2j * np.pi * np.outer(OFFSETS, np.append(0, paths)))
        self.at = cache(self._at)

    def _at(self, angle_deg):
        angles = angle_deg + self.asides
        waves = np.array([each.response(angles) for each in self.antennas])
        return np.einsum("fp,fpn->fn", self.paths * (np.abs(angles) < 90), waves) * self.lines

    def swept(self):
        return SPEED_OF_LIGHT * (1 + OFFSETS), self.at(self.source_deg)

    def arriving(self):
        return self.at(self.source_deg)[len(OFFSETS) // 2]

    def scan(self):
        snapshots = []
        for angle in np.arange(-80.0, 81, 5):
            sweep = self.at(angle) + 3 * self.noise((len(OFFSETS), 16))
            band = SPEED_OF_LIGHT * (1 + OFFSETS), sweep
            snapshots.append(Snapshot("scan", sweep[len(sweep) // 2], angle, band=band, one_at_a_time=False))
        return Measurements(tuple(snapshots))

    def best(self, calibration, states=None):
        array, stated = calibration.apply(self.nominal, Uncertainty(reflection_db=ROOM_DB))
        return synthesise(array, Beam(sidelobe_db="best"), stated, states)


@needs_nec
@pytest.mark.timeout(900)
@pytest.mark.parametrize("rooms", short_and_long(1, 20))
def test_a_gated_scan_certifies_33_db_in_a_room_that_allowed_7(rooms):
    levels = []
    for seed in range(rooms):
        room = SweptRoom(seed, scatterer=seed % 4 == 3)
        gated = room.best(estimate(room.nominal, room.scan(), source_distance_m=1e6, echo_path_m=PATH_M))
        levels.append([gated.certificate.peak_sidelobe_db, room.case.true_db(gated)])
        assert gated.certificate.complete
    raw = room.best(estimate(room.nominal, room.scan(), source_distance_m=1e6))
    certified, true = np.transpose(levels)
    print(np.round(levels, 1).tolist(), raw.certificate.peak_sidelobe_db)
    assert (
        np.median(certified) <= -33 and (true <= certified).all() and raw.certificate.peak_sidelobe_db > -12
    )


@needs_nec
@pytest.mark.timeout(900)
@pytest.mark.parametrize("rooms", short_and_long(1, 8))
def test_a_live_scan_and_a_measured_beam_are_gated_too(rooms):
    for seed in range(50, 50 + rooms):
        has_scatterer = seed % 4 == 3
        room = SweptRoom(seed, has_scatterer)
        bench = Bench.of(SimDriver(room, STATES))
        options = {"drift_percent": 0, "source_distance_m": 1e6, "echo_path_m": PATH_M}
        found = calibrate_angles(bench, room.nominal, list(range(-80, 81, 5)), bench.place_source, **options)
        result = room.best(found, STATES)
        # A scatterer on the array is no echo, and the scan charges for it. The measured beam need not.
        assert (
            room.case.true_db(result)
            <= result.certificate.peak_sidelobe_db
            <= (-27 if has_scatterer else -33)
        )
        assert probe(bench, found, 0) < 1.25
        where = Range(source_distance_m=1e6, echo_path_m=PATH_M)
        refiner = Refiner(bench, found, Uncertainty(reflection_db=ROOM_DB), result.certificate.beam(), where)
        measured = refiner.measured(result.setting).result.certificate
        print(result.certificate.peak_sidelobe_db, measured.peak_sidelobe_db, room.case.true_db(result))
        assert room.case.true_db(result) <= measured.peak_sidelobe_db <= -33


LINE = line_array(8, frequency_hz=SPEED_OF_LIGHT)


def simulated(seed=0, **errors):
    truth = SimulatedArray(LINE, Errors(**{"reflection_db": -20, "phase_deg": 180} | errors), seed)
    return truth, SimDriver(truth, STATES)


def error_db(calibration, truth):
    ratios = calibration.gains / truth.gains
    return db(np.std(ratios / ratios.mean()))


def test_an_echo_is_found_at_its_path_and_level_and_a_quiet_room_shows_none():
    found = echo_profile(LINE, simulated(echo_path_m=45)[0].swept())
    (echo,) = found["echoes"]
    assert echo == pytest.approx({"path_m": 45, "level_db": -20}, abs=0.4)
    assert 35 < found["echo_path_m"] < 45 and -20 < found["reflection_db"] < -16
    assert echo_profile(LINE, simulated(reflection_db=None)[0].swept())["echo_path_m"] is None


def test_gains_from_one_angle_lose_their_echo_and_a_file_keeps_that():
    truth, driver = simulated()
    raw, gated = (calibrate(driver, LINE, echo_path_m=path_m) for path_m in (None, 25))
    assert error_db(gated, truth) < -55 < -22 < error_db(raw, truth)
    again = calibration_from_json(calibration_to_json(gated), "a file")
    assert db(again.echo_leak) < -59 and probe(driver, again, 0) < 1 < probe(
        driver, replace(again, echo_path_m=None), 0
    )


@pytest.mark.parametrize("cycles", [1.45, 2.0, 2.4, 6.0])
def test_the_window_leaks_what_the_gate_says_and_no_more_than_chebyshev_allows(cycles):
    frequencies = SPEED_OF_LIGHT * (1 + np.linspace(-0.06, 0.06, 101))
    gate = Gate.of(frequencies, LINE, cycles / 0.12 + 1.75, "a sweep")
    delays = np.linspace(gate.path - 1.75, gate.range - gate.path + 1.75, 5000)
    passed = np.abs(gate.mean(np.exp(-2j * np.pi * np.outer(gate.offsets, delays)), 0.0))
    assert passed.max() == pytest.approx(gate.leak(), rel=0.05)
    assert passed.max() < 1.05 / np.cosh(np.pi * min(cycles, 2.42))


@pytest.mark.parametrize(
    ("offsets", "path_m", "cause"),
    [
        (np.linspace(-0.06, 0.06, 41), 13.0, "too narrow"),
        (np.linspace(0, 0.2, 41), 30.0, "too narrow"),
        (np.linspace(-0.06, 0.06, 11), 29.0, "too coarse"),
        (np.linspace(-0.06, 0.06, 7), 16.0, "too coarse"),
        (np.geomspace(0.9, 1.1, 41) - 1, 30.0, "evenly spaced"),
    ],
)
def test_a_sweep_that_cannot_serve_is_refused_with_one_that_would(offsets, path_m, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Gate.of(SPEED_OF_LIGHT * (1 + offsets), LINE, path_m, "a sweep")
    words = str(refusal.value).partition("sweep 0")[2].split()
    low, high, points = float("0" + words[0]), float(words[2]), int(words[5])
    assert db(Gate.of(1e9 * np.linspace(low, high, points), LINE, path_m, "that sweep").leak()) < -55


def test_sweeps_just_within_those_limits_serve():
    for count, path_m in ((41, 13.5), (11, 27.0), (9, 16.0)):
        assert (
            Gate.of(SPEED_OF_LIGHT * (1 + np.linspace(-0.06, 0.06, count)), LINE, path_m, "a sweep").leak()
            < 0.03
        )


def test_a_gate_needs_sweeps_and_an_echo_from_beyond_the_array():
    truth, driver = simulated()
    with pytest.raises(InputError, match=r"complex sweeps.*slide"):
        calibrate(SimDetectorDriver(truth, STATES), LINE, echo_path_m=25)
    with pytest.raises(InputError, match="needs a sweep of every element"):
        estimate(LINE, Measurements((Snapshot("one", truth.arriving()),)), echo_path_m=25)
    with pytest.raises(InputError, match="within the array"):
        calibrate(driver, LINE, echo_path_m=1.5)


def test_a_table_of_sweeps_is_gated_for_estimate_and_for_verify(tmp_path):
    truth, _ = simulated()
    lines = ["run,frequency_hz,element,re,im"]
    for run in range(4):
        frequencies, sweeps = truth.swept()
        for hz, row in zip(frequencies, sweeps + truth.noise(sweeps.shape), strict=True):
            lines += [f"{run},{hz:.0f},{n},{value.real},{value.imag}" for n, value in enumerate(row, 1)]
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    data = read_measurements([tmp_path / "runs.csv"], LINE)
    found = estimate(LINE, data, echo_path_m=25)
    assert error_db(found, truth) < -55 and verify(found, data)["passed"]
    assert not verify(replace(found, echo_path_m=None), data)["passed"]


def test_a_chambers_swept_pattern_is_gated(tmp_path):
    truth, _ = simulated()
    weights = np.hanning(10)[1:-1] / truth.gains
    angles = np.arange(-60.0, 61, 4)
    lines = ["angle_deg,frequency_hz,re,im"]
    for truth.source_deg in angles:
        frequencies, sweeps = truth.swept()
        rows = zip(frequencies, sweeps @ weights, strict=True)
        lines += [f"{truth.source_deg},{hz:.0f},{value.real},{value.imag}" for hz, value in rows]
    (path := tmp_path / "beam.csv").write_text("\n".join(lines))
    true = np.abs(truth.response(angles) @ weights)
    raw, gated = (
        read_beam_pattern(path, SPEED_OF_LIGHT, echo_path_m=each, array=LINE) for each in (None, 25)
    )
    assert (
        db(np.abs(gated.level - true).max() / true.max())
        < -40
        < -25
        < db(np.abs(raw.level - true).max() / true.max())
    )
    assert gated.echo_leak < 0.01 and raw.echo_leak == 1


DESK = line_array(8, 0.48, frequency_hz=10.25e9)


class Desk(SimulatedArray):
    """Up to three walls and a back wall, from the images' own places, and a hand that wanders."""

    def __init__(self, seed, walls=1):
        super().__init__(DESK, Errors(gain_db=1.5, phase_deg=60, noise=0.001), seed)
        self.rng = rng = np.random.default_rng([seed, 4])
        self.distance_m = 1.0
        self.images = [
            (rng.choice([-1, 1]) * np.tan(np.radians(rng.uniform(25, 60))), 0) for _ in range(walls)
        ]
        self.images += [(rng.uniform(-1, 1), rng.uniform(5, 8))] * (walls == 3)
        self.strengths = rng.dirichlet(np.ones(len(self.images))) * 10 ** (-25 / 20)
        self.places = (DESK.positions - DESK.positions.mean(axis=0))[:, 0] * SPEED_OF_LIGHT / 10.25e9

    def arriving(self):
        def wave(x, z):
            paths = np.hypot(x - self.places, z)
            return np.exp(-2j * np.pi * paths * 10.25e9 / SPEED_OF_LIGHT) * np.hypot(x, z) / paths

        d = self.distance_m
        echoes = sum(
            s * wave(x, back - d if back else d)
            for s, (x, back) in zip(self.strengths, self.images, strict=True)
        )
        return self.gains * (wave(0, d) + echoes) / d / wave(0, d)[0]

    def echo_error(self):
        """The rms error of a gain along the slide. What reaches every element alike does no harm."""
        quiet, errors = copy(self), []
        quiet.strengths = 0 * self.strengths
        for self.distance_m in np.linspace(1, 2, 30):
            quiet.distance_m = self.distance_m
            ratios = self.arriving() / quiet.arriving()
            errors.append(np.var(ratios / ratios.mean()))
        return np.sqrt(np.mean(errors))

    def sliding(self, to_m=2.0, readings=45):
        def slide(read):
            steps = np.cumsum(self.rng.uniform(0.3, 1, readings))
            for self.distance_m in (1, 1, *(1 + (to_m - 1) * steps / steps[-1]), to_m, to_m):
                read()

        return slide


@pytest.mark.parametrize("desks", short_and_long(9, 300))
def test_what_a_slide_leaves_of_the_echoes_is_within_its_bound_and_the_room_is_measured(desks):
    errors = []
    for seed in range(500, 500 + desks):
        desk = Desk(seed, walls=1 + seed % 3)
        driver = SimDriver(desk, STATES)
        found = calibrate_slide(driver, DESK, (1, 2), desk.sliding(), drift_percent=0.3)
        errors.append([error_db(found, desk), found.room_db + db(found.echo_leak)])
        assert probe(driver, calibration_from_json(calibration_to_json(found), "a file"), 0) < 1
        assert db(desk.echo_error()) < found.room_db < -21
    true, bound = np.transpose(errors)
    print(np.median(errors, axis=0), (true > bound).sum(), (true - bound).max())
    assert (true > bound).mean() <= 0.01 and np.median(bound) < -33


def test_a_later_calibration_allows_for_the_room_that_a_slide_measured():
    desk = Desk(0)
    driver = SimDriver(desk, STATES)
    slid = calibrate_slide(driver, DESK, (1, 2), desk.sliding())
    desk.distance_m = 1.9
    assert probe(driver, slid, 0) > 1
    later = calibrate(driver, DESK, 0, slid, source_distance_m=1.9)
    sizes = [each.apply(DESK, Uncertainty())[1].residual.tolerance.max() for each in (slid, later)]
    assert sizes[0] < 0.03 < 10 ** (-25 / 20) < sizes[1]
    assert "reflections" not in later.apply(DESK, Uncertainty())[1].residual.unbounded


@pytest.mark.parametrize(
    ("stated_m", "to_m", "readings", "cause"),
    [
        (2, 2, 18, "more slowly"),
        (2, 1.4, 45, "slid all the way"),
        (2, 1, 45, "slid all the way"),
        (1.3, 1.3, 45, "a factor of 1.4"),
    ],
)
def test_a_slide_that_is_too_quick_or_too_short_is_refused(stated_m, to_m, readings, cause):
    desk = Desk(0)
    with pytest.raises((InputError, MeasurementError), match=cause):
        calibrate_slide(SimDriver(desk, STATES), DESK, (1, stated_m), desk.sliding(to_m, readings))


def test_a_slide_just_within_those_limits_is_taken():
    for stated_m, to_m, readings in ((2, 2, 30), (2, 1.75, 45), (1.45, 1.45, 45)):
        desk = Desk(0)
        found = calibrate_slide(SimDriver(desk, STATES), DESK, (1, stated_m), desk.sliding(to_m, readings))
        assert found.source_distance_m == stated_m and error_db(found, desk) < -30


@pytest.mark.parametrize(("path_m", "is_warned"), [(8, True), (30, False)])
def test_a_gate_that_sees_no_echo_warns_of_a_nearer_one(path_m, is_warned):
    truth, driver = simulated(echo_path_m=path_m)
    frequencies, sweeps = truth.swept()
    swept = Measurements((Snapshot("one", sweeps[20], band=(frequencies, sweeps)),))
    for found in (calibrate(driver, LINE, echo_path_m=25), estimate(LINE, swept, echo_path_m=25)):
        assert ("may pass the gate" in str(found.notes)) == is_warned


@pytest.mark.parametrize(
    ("moving", "share", "cause"),
    [
        (20, 1, None),
        (19, 1, "more slowly"),
        (30, 0.71, None),
        (30, 0.69, "all the way"),
        (30, 1.31, "all the way"),
    ],
)
def test_a_slide_needs_20_readings_and_a_fall_within_30_per_cent_of_its_decibels(moving, share, cause):
    way = np.concatenate([[0], np.linspace(0.1, 0.9, moving - 1), [1]])
    levels = 1 + (0.5**share - 1) * way
    with pytest.raises(MeasurementError, match=cause) if cause else nullcontext():
        assert _places(levels, 0.5) == pytest.approx(way, abs=0.06)
