"""What must hold between the answers to related requests, over lines, planes, rings and shaped beams."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from problems import calibrated
from support import SHARED, db, needs_data

from beamctl.core import (
    Beam,
    Cover,
    ElementPattern,
    Region,
    SampledPattern,
    States,
    Uncertainty,
    arc_array,
    certify,
    grid_array,
    line_array,
    synthesise,
)

KINDS = ("line", "plane", "ring", "cover", "difference")
ERRORS = Uncertainty(gain_db=0.1, phase_deg=1)
SIX_BITS = States.uniform(6, 0.5)


def seeded(kind, seed):
    """An array, a beam with no level yet, errors and states. Odd seeds have states."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    element = ElementPattern.named(rng.choice(["isotropic", "cardioid"]))
    steer = round(rng.uniform(-30, 30), 1)
    array = line_array(int(rng.integers(10, 19)), rng.uniform(0.44, 0.5), pattern=element)
    beam = Beam(steer_deg=steer)
    if kind == "plane":
        array = grid_array(*rng.integers(4, 7, 2).tolist(), 0.48, pattern=element)
        beam = Beam(steer_deg=(steer, round(rng.uniform(-20, 20), 1)))
    elif kind == "ring":
        count = int(rng.integers(12, 19))
        array = arc_array(count, count * 0.068, 180 - 180 / count, pattern=ElementPattern.named("cardioid"))
        beam = Beam(steer_deg=4 * steer, sector_deg=(-180, 180))
    elif kind == "cover":
        beam = Beam(steer_deg=steer, cover=(Cover(steer - 10, steer + 10, 3),))
    elif kind == "difference":
        beam = Beam(steer_deg=steer, shape="difference")
    elif rng.random() < 0.5:
        edge = steer - np.sign(steer) * 55
        beam = replace(beam, regions=(Region(edge - 5, edge + 5, -27),))
    if rng.random() < 0.5:
        array = calibrated(array, rng)
    errors = Uncertainty(gain_db=rng.uniform(0.05, 0.2), phase_deg=rng.uniform(0.5, 1.5))
    return array, beam, errors, SIX_BITS if seed % 2 else None


def cases(short, long, missed=()):
    """Every kind with the short seeds, and with more of them in `make soak`. Some are known to be
    `missed`."""
    quick = [(kind, seed) for kind in KINDS for seed in short]
    known = pytest.mark.xfail(reason="a known shortfall", raises=AssertionError)
    more = [
        pytest.param(
            kind, seed, marks=[pytest.mark.soak, known] if (kind, seed) in missed else pytest.mark.soak
        )
        for kind in KINDS
        for seed in range(2, long)
    ]
    return pytest.mark.parametrize(("kind", "seed"), [*quick, *more])


def level_db(result):
    return result.shortfall.reachable_db if result.shortfall else result.certificate.sidelobe_db


def mirrored(array, beam):
    """In the plane x = 0."""

    def flip(angle):
        return (-angle[0], angle[1]) if np.ndim(angle) else -angle

    def swapped(parts):
        return tuple(replace(part, from_deg=-part.to_deg, to_deg=-part.from_deg) for part in parts)

    normals = None if array.normals is None else array.normals * [-1, 1, 1]
    return (
        replace(array, positions=array.positions * [-1, 1, 1], normals=normals),
        replace(
            beam, steer_deg=flip(beam.steer_deg), regions=swapped(beam.regions), cover=swapped(beam.cover)
        ),
    )


@cases((0,), 10)
def test_a_limit_that_cannot_bind_changes_neither_level_nor_cause(kind, seed):
    array, beam, errors, states = seeded(kind, seed)
    for asked in ("best", -50):
        free, limited = (
            synthesise(array, replace(beam, sidelobe_db=asked, **keys), errors, states)
            for keys in ({}, {"max_taper_db": 100})
        )
        assert level_db(limited) == pytest.approx(level_db(free), abs=0.3)
        assert (limited.shortfall and limited.shortfall.cause) == (free.shortfall and free.shortfall.cause)


def test_a_limit_on_the_taper_beyond_the_devices_range_changes_nothing():
    array, beam = line_array(16), Beam(steer_deg=20, sidelobe_db="best")
    free = synthesise(array, beam, ERRORS, SIX_BITS)
    assert synthesise(array, replace(beam, max_taper_db=100), ERRORS, SIX_BITS).codes == free.codes
    assert free.certificate.sidelobe_db < -32
    assert synthesise(
        array, replace(beam, sidelobe_db=-30, max_taper_db=40), ERRORS, SIX_BITS
    ).certificate.met
    grating = synthesise(line_array(16, 0.7), Beam(steer_deg=55, max_taper_db=100), ERRORS, SIX_BITS)
    assert grating.shortfall.cause == "grating lobe"


@cases((1,), 10)
def test_a_looser_request_is_never_refused_where_a_stricter_one_is_met(kind, seed):
    array, beam, errors, states = seeded(kind, seed)
    best_db = level_db(synthesise(array, replace(beam, sidelobe_db="best"), errors, states))
    steps = (-0.5, -0.2, 0, 0.1, 0.3, 1, 3) if seed > 1 else (0, 0.3, 3)
    met = [
        synthesise(array, replace(beam, sidelobe_db=best_db + step), errors, states).certificate.met
        for step in steps
    ]
    assert met == sorted(met) and met[steps.index(0)]


# In the cases that are missed, the two searches for codes end up to 1.1 dB apart, or at other main lobes.
@cases((0,), 10, missed=[("difference", 5), ("difference", 7), ("cover", 3), ("cover", 6)])
def test_mirroring_the_array_mirrors_the_answer(kind, seed):
    array, beam, errors, states = seeded(kind, seed)
    lowest, ordinary = (
        [synthesise(*each, errors, states) for each in ((array, asked), mirrored(array, asked))]
        for asked in (replace(beam, sidelobe_db="best"), replace(beam, sidelobe_db=-17))
    )
    # The search for codes, and for a small plane's main lobe, ends in one of many local optima.
    is_local = states is not None or kind == "plane"
    assert level_db(lowest[0]) == pytest.approx(level_db(lowest[1]), abs=0.6 if is_local else 0.3)
    is_convex = states is None and kind in ("line", "plane", "ring")
    one, other = (result.certificate for result in ordinary)
    assert one.met and other.met and one.wng_db == pytest.approx(other.wng_db, abs=0.03 if is_convex else 0.3)
    left, right = np.reshape(one.mainlobe_deg, (-1, 2))[0]
    assert np.reshape(other.mainlobe_deg, (-1, 2))[0] == pytest.approx(
        [-right, -left], abs=0.1 * (right - left)
    )


ANGLES = np.arange(-180, 180, 2.0)
SMOOTH_DB = db(0.7 + 0.3 * np.cos(np.radians(ANGLES)))


def noisy(seed):
    return ElementPattern.measured(
        ANGLES, SMOOTH_DB + np.random.default_rng(seed).uniform(-0.3, 0.3, len(ANGLES))
    )


# Of the rings that are missed, one has its floor at −8.75 dB, and the other reports a second lobe.
# The cover costs 0.08 dB more than is allowed.
@cases((0,), 8, missed=[("ring", 3), ("ring", 4), ("cover", 7)])
def test_noise_on_an_element_pattern_costs_no_more_than_it_must(kind, seed):
    """It can lift a sidelobe against the beam by its own range, and by the doubt that it leaves between
    samples."""
    array, beam, errors, states = seeded(kind, seed)
    smooth, rough = (
        replace(array, pattern=pattern)
        for pattern in (ElementPattern.measured(ANGLES, SMOOTH_DB), noisy(seed))
    )
    beam = replace(beam, regions=())
    if kind == "ring":
        # Each element faces its own way, so that doubt is an error of each, and sets a floor. It is no lobe.
        refused = synthesise(rough, replace(beam, sidelobe_db=-40), errors, states)
        assert refused.shortfall.cause == "uncertainty" and refused.certificate.hidden_lobe_db is None
        assert refused.shortfall.reachable_db < -9
        return
    assert synthesise(rough, replace(beam, sidelobe_db=-12), errors, states).certificate.met
    weakest = 0.7 + 0.3 * np.cos(np.radians(45))
    must_db = 0.6 + db(1 / (1 - rough.pattern.misfit / weakest))
    levels = [
        level_db(synthesise(each, replace(beam, sidelobe_db="best"), errors, states))
        for each in (smooth, rough)
    ]
    assert levels[1] <= levels[0] + must_db + 0.3


def test_the_lowest_level_under_a_noisy_pattern_is_cvxpys():
    """The main lobe is given, since CVXPY could hide a second lobe in one that was chosen."""
    array = line_array(12, pattern=noisy(1))
    left, right = -15, 37
    beam = Beam(steer_deg=10, sidelobe_db="best", mainlobe_deg=(left, right))
    certificate = synthesise(array, beam, Uncertainty(epsilon=0.07)).certificate
    sides = np.append(np.linspace(-90, left, 300), np.linspace(right, 90, 300))
    weights, level = cp.Variable(12, complex=True), cp.Variable()
    spread = 0.07 * cp.norm(weights)
    limits = [
        cp.real(array.response(10) @ weights) - spread >= 1,
        cp.abs(array.response(sides) @ weights) + spread <= level,
    ]
    cp.Problem(cp.Minimize(level), limits).solve(solver=cp.CLARABEL)
    toward = abs(array.response(10)[0])
    assert certificate.sidelobe_db <= db(level.value * toward / (toward - array.pattern.misfit)) + 0.1


def test_noise_on_each_elements_own_pattern_makes_no_second_lobe():
    angles = np.arange(-90, 91, 2.0)
    samples = 10 ** (np.random.default_rng(0).uniform(-0.3, 0.3, (len(angles), 1, 6)) / 20)
    array = line_array(6, pattern=SampledPattern.of(angles, 0, samples))
    assert synthesise(array, Beam(sidelobe_db=-15), ERRORS).certificate.met


@needs_data
def test_one_low_sample_is_no_second_lobe(cli):
    folder = SHARED / "cases" / "open" / "noisy-pattern"
    for level in (-10, -25):
        rough, smooth = (
            cli("synth", folder / f"{name}.toml", "--sidelobe", level) for name in ("rough", "smooth")
        )
        assert rough.status == smooth.status == 0
        assert rough.out["certificate"]["wng_db"] > smooth.out["certificate"]["wng_db"] - 0.5


def test_a_real_second_lobe_is_still_seen_through_the_noise():
    beam = Beam(sidelobe_db=-15, mainlobe_deg=(-30, 30))
    certificate = certify(line_array(8, pattern=noisy(0)), beam, np.ones(8)).certificate
    assert -13.5 < certificate.hidden_lobe_db < -11 and 18 < abs(certificate.hidden_lobe_deg) < 24


def test_an_idle_limit_changes_nothing_on_an_array_with_a_failed_element():
    array = line_array(16, failed=(4,))
    free, limited = (
        synthesise(array, Beam(steer_deg=-30, sidelobe_db=-25, max_taper_db=limit), ERRORS)
        for limit in (None, 100)
    )
    assert np.array_equal(free.weights, limited.weights)


@pytest.mark.parametrize("level_db", [-79, -81, -90])
def test_a_level_under_the_lowest_that_best_names_is_met_too(level_db):
    assert synthesise(line_array(12), Beam(sidelobe_db=level_db)).certificate.met


def test_c2word_is_not_refused_a_level_that_its_weights_meet():
    result = synthesise(line_array(12), Beam(method="c2word", sidelobe_db=-29), ERRORS)
    assert result.certificate.met and result.shortfall is None


@pytest.mark.parametrize("element", ["isotropic", "cos^1.5"])
def test_a_widely_steered_difference_beam_is_met(element):
    array = line_array(16, pattern=ElementPattern.named(element))
    assert synthesise(array, Beam(steer_deg=46, shape="difference"), ERRORS).certificate.met


def test_a_difference_beam_whose_lobe_reaches_the_horizon_is_refused_with_a_level_that_is_met():
    array = line_array(8, pattern=ElementPattern.named("cos^1.5"))
    beam = Beam(steer_deg=45, shape="difference")
    level_db = synthesise(array, beam, ERRORS).shortfall.reachable_db
    assert level_db < -10 and synthesise(array, replace(beam, sidelobe_db=level_db), ERRORS).certificate.met


def test_the_level_that_a_probability_would_allow_is_for_the_part_that_was_refused():
    beam = Beam(regions=(Region(10, 12, -30),))
    shortfall = synthesise(line_array(12), beam, ERRORS).shortfall
    probable = synthesise(line_array(12), replace(beam, probability=0.99), ERRORS).shortfall
    assert shortfall.probable_db == pytest.approx(probable.reachable_db, abs=0.3)
    assert shortfall.probable_db < shortfall.reachable_db
