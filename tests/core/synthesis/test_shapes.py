"""Covers, difference beams, sloped masks and transmit limits, against constructed errors and CVXPY."""

import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from support import db

from beamctl.core import (
    Beam,
    Cover,
    ElementPattern,
    Envelope,
    InputError,
    Residual,
    States,
    Uncertainty,
    certified_limits,
    certify,
    grid_array,
    line_array,
    no_progress,
    pattern,
    synthesise,
)
from beamctl.core._certify.proof import lower_bound
from beamctl.core._model.response import Model
from beamctl.core._request.shape_mask import cover_sectors
from beamctl.core._request.target import Target

LINE, ERRORS, STEPS = line_array(16), Uncertainty(gain_db=0.1, phase_deg=1), States.uniform(6, 0.5)
FLAT = Beam(cover=(Cover(-20, 20, 2),), mainlobe_deg=(-32, 32), sidelobe_db=-20)
DIFFERENCE = Beam(shape="difference", mainlobe_deg=(-16, 16), sidelobe_db=-22)
SLOPE = Envelope(((8, -16), (70, -30)), between="log")
BEAMS = {
    "flat": FLAT,
    "difference": DIFFERENCE,
    "steered difference": Beam(shape="difference", steer_deg=25, sidelobe_db=-20, null_db=-29),
    "sloped": Beam(cover=(Cover(0, 30, 2, slope_db=-5),), sidelobe_db=-20),
    "cosecant": Beam(cover=(Cover(12, 45, 3, horizon_deg=0),), sidelobe_db=-19),
    "two beams": Beam(cover=(Cover(-30, -30, 1), Cover(20, 20, 1, level_db=-3))),
    "envelope": Beam(steer_deg=10, envelope=SLOPE),
    "flat under an envelope": Beam(
        cover=(Cover(-10, 10, 2),), envelope=Envelope(((-90, -24), (0, -18), (90, -15)), angles="azimuth")
    ),
}
ANGLES = np.linspace(-90, 90, 18001)


def shape_of(cover, angles):
    if cover.horizon_deg is not None:
        return np.sin(np.radians(cover.from_deg)) / np.sin(np.radians(angles))
    along = (angles - cover.from_deg) / max(cover.to_deg - cover.from_deg, 1e-9)
    return 10 ** ((cover.level_db + cover.slope_db * along - max(cover.slope_db, 0)) / 20)


def mask_of(beam, angles):
    if beam.envelope is None:
        return np.full(len(angles), float(beam.sidelobe_db))
    if beam.envelope.angles == "azimuth":
        return np.interp(angles, *np.transpose(beam.envelope.points))
    return -16 - 14 * np.log(np.clip(abs(angles - beam.steer_deg), 8, 70) / 8) / np.log(70 / 8)


def extreme_errors(weights, up_deg, down_deg):
    """The corner of the tolerances that raises one direction most against another."""
    factors, rows = np.ones(16, dtype=complex), LINE.response([up_deg, down_deg]) * weights
    for _ in range(3):
        pull = rows[0] / (rows[0] @ factors + 1e-12) - rows[1] / (rows[1] @ factors + 1e-12)
        factors = 10 ** (0.1 * np.sign(pull.real) / 20) * np.exp(-1j * np.radians(1) * np.sign(pull.imag))
    return factors


@pytest.mark.parametrize("name", BEAMS)
@pytest.mark.parametrize("states", [None, STEPS], ids=["continuous", "codes"])
def test_constructed_errors_beat_no_limit_at_any_angle(name, states):
    beam = BEAMS[name]
    result = synthesise(LINE, beam, ERRORS, states)
    c, rows = result.certificate, LINE.response(ANGLES) * result.weights
    assert c.met and certify(LINE, c.beam(), result.setting, ERRORS, states).certificate.met
    outside = np.ones(len(ANGLES), dtype=bool)
    for low, high in [cover.lobe_deg for cover in c.cover] or [c.mainlobe_deg]:
        outside &= (low >= ANGLES) | (high <= ANGLES)
    sectors = [(cover.from_deg - 1e-9 <= ANGLES) & (cover.to_deg + 1e-9 >= ANGLES) for cover in c.cover]
    floors = [ANGLES[sector][:: max(sector.sum() // 10, 1)] for sector in sectors] or [
        c.peaks_deg or [c.steer_deg]
    ]
    nearest, highest_db = np.inf, -np.inf
    for down_deg in np.concatenate(floors):
        for up_deg in [c.worst_angle_deg, c.steer_deg + 0.1, *np.arange(-88, 90, 6.0)]:
            sizes = abs(rows @ extreme_errors(result.weights, up_deg, down_deg))
            shaped = [
                sizes[s] / shape_of(cover, ANGLES[s]) for s, cover in zip(sectors, c.cover, strict=True)
            ]
            reference = min(map(np.min, shaped), default=np.interp(c.steer_deg, ANGLES, sizes))
            if c.peaks_deg:
                reference = min(
                    sizes[~outside & side].max() for side in (c.steer_deg > ANGLES, c.steer_deg < ANGLES)
                )
                between = (c.peaks_deg[0] < ANGLES) & (c.peaks_deg[1] > ANGLES)
                assert abs(ANGLES[between][sizes[between].argmin()] - c.steer_deg) <= c.null_shift_deg < 0.3
                assert (
                    db(sizes[abs(ANGLES - c.steer_deg).argmin()] / reference)
                    <= c.null_depth_db
                    <= (beam.null_db or -22)
                )
            for levels, proven_db, cover in zip(shaped, c.ripple_db, beam.cover, strict=True):
                assert db(levels.max() / reference) <= proven_db <= cover.ripple_db
            levels_db = db(sizes[outside] / reference)
            assert levels_db.max() <= c.peak_sidelobe_db
            nearest = min(nearest, (mask_of(beam, ANGLES[outside]) - levels_db).min())
            highest_db = max(highest_db, levels_db.max())
    assert c.margin_db <= nearest and highest_db > c.peak_sidelobe_db - 2


def cone_program(beam, peaks_deg=None, epsilon=0.06):
    """The best weights for a ball of errors, with the phase on the floors fixed: their merit in dB."""
    w, floor, peak = cp.Variable(16, complex=True), cp.Variable(), cp.Variable()
    spread, (low, high) = epsilon * cp.norm(w), beam.mainlobe_deg
    sides = np.concatenate([np.linspace(-90, low, 250), np.linspace(high, 90, 250)])
    inside = np.linspace(-20, 20, 161) if beam.cover else np.array(peaks_deg or [beam.steer_deg])

    def rows(angles):
        return np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(16) - 7.5))

    main = cp.real(cp.multiply(rows(inside) @ w, [1j, -1j] if peaks_deg else 1))
    limits = [main - spread >= floor, cp.sum(main) == len(inside), cp.abs(w) <= peak]
    limits += [cp.abs(rows(sides) @ w) + spread <= 10 ** (mask_of(beam, sides) / 20) * floor]
    limits += [cp.abs(rows(inside) @ w) + spread <= 10 ** (2 / 20) * floor] * bool(beam.cover)
    limits += [cp.real(w) >= 10 ** (-(beam.max_taper_db or 0) / 20) * peak] * bool(beam.max_taper_db)
    best = cp.Problem(cp.Minimize(peak if beam.objective == "eirp" else cp.norm(w)), limits).solve(
        cp.CLARABEL
    )
    return -db(best), inside


@pytest.mark.parametrize(
    "beam",
    [
        FLAT,
        DIFFERENCE,
        Beam(envelope=SLOPE, mainlobe_deg=(-9, 9)),
        Beam(objective="eirp", mainlobe_deg=(-9, 9)),
        Beam(objective="eirp", sidelobe_db=-25, mainlobe_deg=(-12, 12)),
        replace(DIFFERENCE, objective="eirp"),
        Beam(max_taper_db=4, sidelobe_db=-17, mainlobe_deg=(-8, 8)),
    ],
)
def test_convex_problems_reach_the_cone_solvers_optimum(beam):
    result = synthesise(LINE, beam, Uncertainty(epsilon=0.06))
    best_db, inside = cone_program(beam, result.certificate.peaks_deg)
    size = np.linalg.norm(result.weights, np.inf if beam.objective == "eirp" else 2)
    assert result.certificate.met
    assert db(abs(LINE.response(inside) @ result.weights).mean() / size) == pytest.approx(best_db, abs=0.05)


def test_the_lowest_levels_are_those_of_the_method_notes_and_are_met_when_asked_for():
    for beam, wanted_db in ((FLAT, -26.2), (replace(DIFFERENCE, mainlobe_deg=(-15, 15)), -24.4)):
        refused = synthesise(LINE, replace(beam, sidelobe_db=-28), ERRORS)
        assert not refused.certificate.met and refused.shortfall.cause == "uncertainty"
        assert refused.shortfall.reachable_db == pytest.approx(wanted_db, abs=0.35)
        assert synthesise(
            LINE, replace(beam, sidelobe_db=refused.shortfall.reachable_db), ERRORS
        ).certificate.met


@pytest.mark.parametrize("plane", ["azimuth", "elevation"])
def test_a_planar_difference_beam_holds_in_either_plane(plane):
    array, rng = grid_array(8, 8), np.random.default_rng(0)
    result = synthesise(
        array, Beam(shape="difference", plane=plane, steer_deg=(20, 10), sidelobe_db=-18), ERRORS, STEPS
    )
    c, axis = result.certificate, int(plane == "elevation")
    assert c.met and c.peaks_deg[0][axis] + 5 < c.steer_deg[axis] < c.peaks_deg[1][axis] - 5
    azimuths, elevations = np.append(rng.uniform(-90, 90, (2, 20000)), [[20], [10]], axis=1)
    upper_db = certified_limits(array, c, azimuths, elevations)[0]
    main = abs(array.response(*np.transpose(c.peaks_deg)) @ result.weights).min()
    spread = ERRORS.gain_phase_delta * abs(result.weights).sum()
    worst_db = db((abs(array.response(azimuths, elevations) @ result.weights) + spread) / (main - spread))
    assert upper_db[-1] == c.null_depth_db and not (worst_db > upper_db).any()


def test_the_chosen_lobe_holds_a_difference_beam_that_curves_in_azimuth():
    beam = Beam(shape="difference", plane="elevation", steer_deg=(20, -20), sidelobe_db=-17)
    assert synthesise(grid_array(8, 8), beam, Uncertainty(gain_db=0.2, phase_deg=2), STEPS).certificate.met


def test_a_refusal_names_the_null_or_the_ripple_that_can_be_had():
    null_db = float(
        re.search(
            r"null_db = ([-\d.]+)",
            synthesise(LINE, replace(DIFFERENCE, null_db=-40), ERRORS).shortfall.message,
        )[1]
    )
    assert (
        -32 < null_db < -30.5
        and synthesise(LINE, replace(DIFFERENCE, null_db=null_db), ERRORS).certificate.met
    )
    refused = synthesise(LINE, replace(FLAT, cover=(Cover(-20, 20, 0.2),)), ERRORS)
    more_db = float(re.search(r"allow ([\d.]+) dB more", refused.shortfall.message)[1])
    assert (
        more_db < 1.8
        and synthesise(LINE, replace(FLAT, cover=(Cover(-20, 20, 0.2 + more_db),)), ERRORS).certificate.met
    )


def test_a_null_as_deep_as_the_errors_allow_leaves_room_for_rounding():
    beam, errors = Beam(shape="difference", null_db=-40), Uncertainty(gain_db=0.0373, phase_deg=0.373)
    assert synthesise(LINE, beam, errors, States.uniform(5, 0.466)).certificate.met


def test_a_planar_cover_and_a_band_are_filled():
    array = grid_array(6, 6, frequency_hz=1e9)
    beam = Beam(cover=(Cover((-15, -10), (15, 10), 3),), sidelobe_db=-12, band_hz=(0.98e9, 1.02e9))
    result = synthesise(array, beam, ERRORS)
    spread, grid = ERRORS.gain_phase_delta * abs(result.weights).sum(), np.mgrid[-15:15:61j, -10:10:41j]
    sizes = np.array(
        [
            abs(replace(array, positions=array.positions * f).response(*grid) @ result.weights)
            for f in (0.98, 1, 1.02)
        ]
    )
    true_db = db((sizes.max() + spread) / (sizes.min() - spread))
    assert result.certificate.met and true_db <= result.certificate.ripple_db[0] < true_db + 0.08


def test_phases_alone_widen_a_beam():
    result = synthesise(LINE, Beam(cover=(Cover(-20, 20, 4),), sidelobe_db=-5), ERRORS, States.uniform(6))
    assert (
        result.certificate.met
        and np.ptp(abs(result.weights)) < 1e-12
        and result.certificate.beamwidth_deg > 20
    )


def test_a_transmitter_wins_eirp_and_keeps_to_its_taper():
    plain, peak = (synthesise(LINE, Beam(objective=o), ERRORS).certificate for o in ("gain", "eirp"))
    assert peak.eirp_loss_db < plain.eirp_loss_db - 0.2 and peak.gain_loss_db > plain.gain_loss_db
    for states in (None, STEPS):
        held = synthesise(LINE, Beam(sidelobe_db=-18, max_taper_db=4), ERRORS, states)
        assert held.certificate.met and np.ptp(db(held.weights)) <= 4 + 1e-6
    assert not certify(
        LINE, replace(held.certificate.beam(), max_taper_db=3), held.weights, ERRORS
    ).certificate.met
    assert synthesise(LINE, Beam(sidelobe_db=-25, max_taper_db=3), ERRORS).shortfall.cause == "taper"


def test_an_envelope_in_dbi_holds_for_the_beams_own_directivity():
    array, envelope = (
        line_array(48, pattern=ElementPattern.named("cos^1")),
        Envelope(((1, 29), (48, -13)), "dbi", between="log"),
    )
    result = synthesise(array, Beam(envelope=envelope), Uncertainty(gain_db=0.02, phase_deg=0.1))
    c, angles = result.certificate, np.linspace(4, 89, 2000)
    levels = pattern(
        array, c.beam(), result.weights, Uncertainty(gain_db=0.02, phase_deg=0.1), angle_deg=angles
    )
    room_db = np.maximum(29 - 42 * np.log10(angles) / np.log10(48), -13) - (
        levels.upper_db + c.directivity_dbi
    )
    assert c.met and c.envelope == envelope and -0.001 <= room_db.min() < 0.15


def test_best_slides_an_envelope_and_a_narrow_dip_between_nodes_is_seen():
    result = synthesise(LINE, Beam(envelope=SLOPE, sidelobe_db="best", mainlobe_deg=(-10, 10)), ERRORS)
    (_, near_db), (_, far_db) = result.certificate.envelope.points
    assert (
        near_db - far_db == pytest.approx(14)
        and far_db == pytest.approx(result.certificate.sidelobe_db)
        and far_db < -30
    )
    dip = Envelope(((40.002, -10), (40.003, -45), (40.004, -10)))
    assert not certify(LINE, Beam(envelope=dip), result.weights, ERRORS).certificate.met


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cover": (Cover(0, 10),), "shape": "difference"}, "not both"),
        ({"null_db": -30}, "go with"),
        ({"shape": "difference", "plane": "elevation"}, "extends along y"),
        ({"cover": (Cover(-20, 20),), "mainlobe_deg": (-10, 30)}, "does not hold the cover"),
        ({"cover": (Cover(0, 10),), "method": "c2word"}, "pencil beams alone"),
    ],
)
def test_requests_that_make_no_sense_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        synthesise(LINE, Beam(**keys))


@pytest.mark.parametrize(
    "beam",
    [
        Beam(envelope=Envelope(((20, -20), (20.5, -40)))),
        Beam(cover=(Cover(6, 40, 3, horizon_deg=0),)),
        Beam(shape="difference", sidelobe_db=-18, null_db=-12),
    ],
)
def test_every_limit_holds_when_the_whole_pattern_is_shifted(beam):
    array, angles = line_array(32), np.linspace(-89, 89, 17801)
    result = synthesise(array, beam, Uncertainty(residual=Residual(shift_deg=0.3)))
    c = result.certificate
    upper_db, lower_db = certified_limits(array, c, angles)
    for shift in (-0.3, 0.3):
        levels_db = db(array.response(angles + shift) @ result.weights)
        peaks_db = db(array.response(np.add(c.peaks_deg or [0], shift)) @ result.weights)
        levels_db -= np.nanmin(levels_db - lower_db) if c.cover else peaks_db.min()
        assert c.met and np.nanmax(levels_db - upper_db) <= 0


def test_an_envelope_in_dbi_holds_in_the_middle_of_a_band_where_a_squinting_beam_is_strongest():
    array, envelope = line_array(64, frequency_hz=1e9), Envelope(((-90, 10), (90, 10)), "dbi", "azimuth")
    beam = Beam(steer_deg=50, envelope=envelope, band_hz=(0.98e9, 1.02e9))
    assert certify(array, beam, array.response(50).conj()).certificate.sidelobe_db == pytest.approx(
        10 - db(8), abs=0.02
    )


@pytest.mark.parametrize("slope_db", [0, -12])
@pytest.mark.parametrize("tolerance_db", [0.01, 0.4, 6])
def test_a_floor_holds_between_its_nodes_however_early_the_splitting_stops(slope_db, tolerance_db):
    cover, angles, rng = Cover(-20, 20, 3, slope_db=slope_db), ANGLES[7000:11001], np.random.default_rng(0)
    (floor,), model = cover_sectors(Target.of(LINE, Beam(cover=(cover,)))), Model(LINE, Uncertainty())
    for weights in np.eye(16)[7] + 0.08 * (rng.normal(size=(30, 16)) + 1j * rng.normal(size=(30, 16))):
        true = (abs(LINE.response(angles) @ weights) / shape_of(cover, angles)).min()
        assert lower_bound(model, floor, weights, tolerance_db, no_progress) <= true


def test_a_doubt_about_the_level_or_the_pointing_is_in_a_difference_beams_figures():
    result = synthesise(LINE, DIFFERENCE, ERRORS)
    plain = result.certificate
    raised, shifted = (
        certify(LINE, plain.beam(), result.weights, replace(ERRORS, residual=residual)).certificate
        for residual in (Residual(level=1.3), Residual(shift_deg=0.5))
    )
    assert raised.peak_sidelobe_db == pytest.approx(plain.peak_sidelobe_db + db(1.3), abs=0.01)
    assert shifted.null_shift_deg >= plain.null_shift_deg + 0.499


def test_weights_with_low_sidelobes_do_not_meet_a_ripple_or_a_null_that_they_miss():
    for beam, keys in ((FLAT, {"cover": (Cover(-20, 20, 0.5),)}), (DIFFERENCE, {"null_db": -40})):
        weights = synthesise(LINE, beam, ERRORS).weights
        assert not certify(LINE, replace(beam, **keys), weights, ERRORS).certificate.met


def test_errors_lower_a_floor_by_their_whole_spread():
    (floor,), weights = cover_sectors(Target.of(LINE, FLAT)), np.eye(16, dtype=complex)[7]
    found = lower_bound(Model(LINE, Uncertainty(epsilon=0.1)), floor, weights, 0.01, no_progress)
    assert 0.89 < found <= 0.9


def test_a_floors_weakest_cell_counts_though_it_settles_before_the_others():
    parts = np.random.default_rng(0).normal(size=(123, 2, 16))[-1]  # such weights are rare
    weights, (floor,) = np.eye(16)[7] + 0.2 * (parts[0] + 1j * parts[1]), cover_sectors(Target.of(LINE, FLAT))
    true = abs(LINE.response(ANGLES[7000:11001]) @ weights).min()
    assert 0 < lower_bound(Model(LINE, Uncertainty()), floor, weights, 6, no_progress) <= true
