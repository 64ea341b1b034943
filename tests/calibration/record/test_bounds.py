"""What a calibration's bound allows for its room, and what it admits to leaving out."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from beamctl.calibration import Calibration
from beamctl.calibration._record.fit import Fit
from beamctl.calibration._record.room import _pattern_near, sector_grid
from beamctl.core import (
    SPEED_OF_LIGHT,
    ElementPattern,
    InputError,
    SampledPattern,
    Scatter,
    States,
    Uncertainty,
    grid_array,
    line_array,
)

ARRAY = line_array(8, frequency_hz=SPEED_OF_LIGHT)  # a metre is a wavelength
SCAN = {"method": "angles", "sector_deg": (-30, 30), "scan_distance_m": 20.0}
GAINS = {"method": "gains", "sources_deg": ((30.0, 0.0),)}


def applied(stated, array=ARRAY, **fields):
    found = Calibration(array=array, **{"mixing": np.ones(len(array), dtype=complex)} | fields)
    return found.apply(array, stated)[1]


def residual(array=ARRAY, reflection_db=None, **fields):
    return applied(Uncertainty(reflection_db=reflection_db), array, **fields).residual


@pytest.mark.parametrize("fields", [SCAN, GAINS])
def test_a_phase_centre_half_a_wavelength_off_its_place_is_allowed_for(fields):
    found, x = residual(source_distance_m=20.0, **fields), np.arange(8) / 2 - 1.75
    bent = 2 * np.pi * (np.hypot(19.5, x) - 19.5 - (np.hypot(20, x) - 20))
    assert (found.tolerance >= bent).all()
    assert found.shift_deg == pytest.approx(np.degrees(np.arctan2(10, 300**0.5 - 0.5)) - 30, rel=0.03)


def test_patterns_that_differ_change_unequally_near_the_source():
    angles = np.arange(-90, 91, 2.0)
    samples = 1 + 0.2 * np.cos(np.radians(6 * angles))[:, None, None] * (np.arange(8) == 3) + 0j
    rippled = replace(ARRAY, pattern=SampledPattern.of(angles, [0], samples))
    plain, own = (residual(each, source_distance_m=20.0, **GAINS).tolerance[3] for each in (ARRAY, rippled))
    assert own - plain == pytest.approx(7 / 8 * (0.2 * 36 / 0.8) / (4 * np.pi * 20), rel=0.05)


def test_a_gain_that_an_echo_made_look_smaller_is_larger_by_the_reciprocal():
    assert residual(reflection_db=-20, **GAINS).tolerance == pytest.approx(np.full(8, 1 / 0.9 - 1))


def test_the_distance_of_new_gains_does_not_cover_a_scan_that_had_none():
    fields = SCAN | GAINS | {"scan_distance_m": None}
    assert "range" in residual(source_distance_m=20.0, **fields).unbounded


def test_pairs_that_were_not_measured_leave_the_coupling_without_a_bound():
    sizes = np.where(ARRAY.neighbours, 0.01, np.nan)
    assert "coupling" in residual(method="parts", mixing=None, coupling=sizes).unbounded


@pytest.mark.parametrize(("runs", "confidence"), [(1, None), (2, 0.6), (5, 0.9), (None, 0.99)])
def test_an_older_file_claims_only_what_its_runs_support(runs, confidence):
    assert residual(confidence=0.99, fit=Fit(runs=runs), **GAINS).confidence == confidence


def test_a_file_that_says_what_its_runs_support_keeps_its_confidence():
    assert residual(confidence=0.95, fit=Fit(runs=2, asked_confidence=0.99), **GAINS).confidence == 0.95


@pytest.mark.parametrize(
    ("fields", "distance_m", "over_squares", "over_distances"),
    [
        (SCAN, 20.0, 1 / 400, 1 / 20),
        (GAINS, 10.0, 1 / 100, 1 / 10),
        (SCAN | GAINS, 20.0, 1 / 400, 1 / 20),
        (SCAN | GAINS, 10.0, 2 / 400 + 1 / 100, 2 / 20 + 1 / 10),
    ],
)
def test_gains_from_another_distance_take_in_the_scans_error_of_range(
    fields, distance_m, over_squares, over_distances
):
    found = residual(replace(ARRAY, positions=ARRAY.positions + 3), source_distance_m=distance_m, **fields)
    offsets = np.arange(8) / 2 - 1.75
    assert found.tolerance == pytest.approx((np.pi / 2 + 1) * offsets**2 * over_squares)
    assert found.shift_deg == pytest.approx(np.degrees(0.5 * 0.5 * over_distances), abs=5e-4)


def test_the_widest_angle_of_a_sector_sets_the_shift():
    found = residual(source_distance_m=20.0, **SCAN | {"sector_deg": (-10, 30)})
    assert found.shift_deg == residual(source_distance_m=20.0, **SCAN).shift_deg


def test_errors_of_range_and_of_echoes_compound():
    near = residual(source_distance_m=20.0, **GAINS).tolerance
    both = residual(reflection_db=-20, source_distance_m=20.0, **GAINS).tolerance
    assert 1 + both == pytest.approx((1 + near) / 0.9)


def test_an_echo_is_as_strong_as_the_elements_can_hear_it():
    cosine = replace(ARRAY, pattern=ElementPattern.named("cosine"))
    gains = {"mixing": np.full(8, 2j), "reflection_db": -20}
    aside = residual(cosine, method="gains", sources_deg=((0.0, 0.0), (60.0, 0.0)), **gains)
    assert aside.tolerance == pytest.approx(np.full(8, 1 / 0.8 - 1))
    scanned = residual(cosine, dead={1: 0.0}, **SCAN | {"sector_deg": (60, 80)} | gains)
    assert scanned.echo == pytest.approx([0] + [2 / 9] * 7)


def test_a_learnt_pattern_bounds_the_echo_by_its_peak_within_the_sector():
    angles = np.arange(-90, 91, 1.0)
    peaks = 1 + np.exp(-(((angles - 12) / 3) ** 2)) + 3 * np.exp(-(((angles - 60) / 3) ** 2))
    learnt = SampledPattern.of(angles, [0], peaks[:, None, None] * np.ones(8, dtype=complex))
    found = residual(reflection_db=-20, pattern=learnt, **SCAN)
    assert found.echo == pytest.approx(np.abs(replace(ARRAY, pattern=learnt).response(12)) / 9)


def test_gains_take_in_the_stated_errors_toward_their_source():
    found = applied(Uncertainty(coupling_db=-40), method="gains", sources_deg=((0.0, 0.0),), conducted=True)
    assert found.residual.tolerance[[0, 3]] == pytest.approx([1 / 0.99 - 1, 1 / 0.98 - 1])


def test_the_bound_is_relative_to_each_gain():
    assert residual(mixing=np.arange(1, 9) * -1j, radius=0.1, **GAINS).epsilon == pytest.approx(
        np.arange(1, 9) / 10
    )


def test_a_dead_elements_leakage_counts_only_while_probes_watch_it():
    leakage = residual(replace(ARRAY, failed=(2,)), dead={2: 0.01, 3: 0.02}, **GAINS).leakage
    assert np.flatnonzero(np.isfinite(leakage)).tolist() == [2] and leakage[2] == 0.02


@pytest.mark.parametrize(("elevations", "is_one_cut"), [((-4.9, 5), True), ((-5, 5), False)])
def test_a_planar_array_that_was_scanned_in_one_cut_says_so(elevations, is_one_cut):
    found = residual(grid_array(3, 3), method="angles", sector_deg=((-30, 30), elevations))
    assert ("elevation" in found.unbounded) == is_one_cut


@pytest.mark.parametrize(
    ("epsilon", "fields", "is_named"), [(0.1, GAINS, True), (None, GAINS, False), (0.1, SCAN, False)]
)
def test_gains_do_not_cover_the_part_of_epsilon_that_changes_with_angle(epsilon, fields, is_named):
    found = applied(Uncertainty(epsilon=epsilon), **fields).residual
    assert any("epsilon" in words for words in found.not_covered) == is_named


@pytest.mark.parametrize(
    ("fields", "has_scatter"),
    [({}, True), ({"radius": 0.2}, False), ({"profile": (np.array([0, 1]), np.array([1, 1]))}, False)],
)
def test_the_scatter_is_against_the_bound_that_it_explains(fields, has_scatter):
    fit = Fit(scatter=Scatter(own=1e-4, own_freedom=9, shared=2e-4, drift=3e-4), scatter_radius=0.1)
    found = residual(**GAINS | {"fit": fit, "radius": 0.1} | fields).scatter
    assert (found is not None) == has_scatter
    assert found is None or (found.own, found.shared, found.drift) == pytest.approx((0.01, 0.02, 0.03))


def coupled(sizes, coupling_db=None):
    stated = Uncertainty(coupling_db=coupling_db)
    return applied(stated, line_array(len(sizes)), method="parts", mixing=None, coupling=np.array(sizes))


def test_coupling_includes_the_waves_that_pass_to_and_fro():
    size = 0.5 * 10 ** (0.5 / 20)
    found = coupled([[np.nan, 0.5], [0.5, np.nan]], -20)
    assert found.residual.coupling[0] == pytest.approx(np.array([size**2, size]) / (1 - size**2))
    assert found.coupling_db is None
    assert coupled([[0, 0.89], [0.89, 0]]).residual.coupling is not None
    with pytest.raises(InputError, match="too strong"):
        coupled([[0, 0.9], [0.9, 0]])


def test_neighbours_that_were_not_measured_keep_the_stated_coupling():
    found = coupled([[0, 1e-3, 0], [1e-3, 0, np.nan], [0, np.nan, 0]], -40)
    assert found.residual.coupling[1, [0, 2]] == pytest.approx([1.059e-3, 0.01], rel=1e-3)
    assert found.coupling_db == -40 and not found.residual.unbounded
    far = coupled(np.where(line_array(6).neighbours, 0.01, np.nan), -40).residual
    assert far.not_covered[0].endswith("1–3, 1–4, 1–5, 1–6, 2–4, 2–5, 2–6, 3–5 and 2 more")


def test_one_pair_of_neighbours_that_was_not_measured_is_named():
    found = coupled([[0, 1e-3, 1e-3], [1e-3, 0, np.nan], [1e-3, np.nan, 0]]).residual
    assert "coupling" in found.unbounded and found.not_covered[0].endswith("2–3")
    assert coupled([[0.5, 1e-3], [1e-3, 0.5]]).residual.coupling[0, 0] < 1e-5


def test_a_scan_takes_in_no_error_toward_one_source():
    assert residual(reflection_db=-20, sources_deg=((0.0, 0.0),), **SCAN).tolerance is None


def test_a_dead_element_takes_nothing_in_and_spares_the_others_nothing():
    found = residual(reflection_db=-20, dead={1: 0.0}, **GAINS)
    assert found.tolerance == pytest.approx([0] + [1 / 0.9 - 1] * 7)


def test_an_error_as_large_as_the_response_leaves_a_finite_tolerance():
    cosine = replace(ARRAY, pattern=ElementPattern.named("cosine"))
    found = residual(cosine, -6, method="gains", sources_deg=((80.0, 0.0),))
    assert found.tolerance == pytest.approx(np.full(8, 99))


def test_an_echo_follows_the_peak_of_the_elements_pattern():
    angles = np.arange(-90, 91, 2.0)
    peaked = SampledPattern.of(angles, [0], (2 + np.sin(np.radians(angles)))[:, None, None] * np.ones(8) + 0j)
    found = residual(reflection_db=-20, pattern=peaked, method="gains", sources_deg=((0.0, 0.0),))
    assert found.tolerance == pytest.approx(np.full(8, 1 / 0.85 - 1), rel=0.05)


@pytest.mark.parametrize(("sector_deg", "step_deg"), [((-30, 30), 2), (((-30, 30), (-8, 8)), 4)])
def test_a_sector_is_sampled_every_two_degrees_or_four_in_two_planes(sector_deg, step_deg):
    grid = sector_grid(Calibration(array=ARRAY, method="angles", sector_deg=sector_deg))
    assert np.diff(np.unique(grid[:, 0])) == pytest.approx(step_deg)


@pytest.mark.parametrize(("level", "counts"), [(-0.03, True), (0.015, False)])
def test_the_change_near_the_source_is_that_of_the_laplacian_at_its_worst_place(level, counts):
    def values(vectors, *_):
        bowl = level * (1 + np.arcsin(vectors[:, 1]) ** 2 * (1 + (vectors[:, 0] > 0.1)))
        return np.column_stack([bowl, np.ones(len(bowl))])

    model = SimpleNamespace(pattern=SimpleNamespace(values=values), facing=None)
    change = _pattern_near(model, np.array([[0.0, 0.0], [30.0, 0.0]]), 10.0)
    assert change == pytest.approx(np.full(2, counts * 2 / (4 * np.pi * 10)))


def test_a_turntables_step_shifts_the_pattern_on_top_of_the_range():
    near = SCAN | {"source_distance_m": 20.0}
    plain, coarse = (applied(Uncertainty(), angle_error_deg=step, **near).residual for step in (0.0, 0.5))
    assert coarse.shift_deg == pytest.approx(plain.shift_deg + 0.5) and plain.shift_deg > 0
    assert ["turntable" in str(each.covers) for each in (plain, coarse)] == [False, True]


def test_gains_that_only_confirm_a_scan_add_no_error_of_their_own():
    stated = Uncertainty(reflection_db=-30, isolation_db=-40)
    scan = applied(stated, source_distance_m=20.0, **SCAN).residual
    later = SCAN | GAINS | {"source_distance_m": 9.0, "one_at_a_time": True}
    confirmed, renewed = (applied(stated, confirms_scan=flag, **later).residual for flag in (True, False))
    assert confirmed.tolerance == pytest.approx(scan.tolerance) and confirmed.shift_deg == scan.shift_deg
    assert (renewed.tolerance > scan.tolerance + 0.04).all()


@pytest.mark.parametrize(("rows", "is_kept"), [(1, True), (2, False)])
def test_only_each_elements_own_states_replace_their_stated_errors(rows, is_kept):
    states = States(np.tile(States.uniform(2).phase, (rows, 1)), np.ones(1), measured=True)
    stated = Uncertainty(state_gain_db=0.3, state_phase_deg=4)
    found = applied(stated, line_array(2), states=states, **GAINS)
    assert (found.state_delta == stated.state_delta) == is_kept == bool(found.state_delta)
    assert found.residual.tolerance is None


def test_a_scans_deviation_and_drift_are_against_its_bound_unless_the_source_was_misplaced():
    scan = SCAN | {"radius": 0.5, "deviation": np.full(2, 0.03), "channel_deviation": 0.04, "drift": 0.01}
    found = applied(Uncertainty(), **scan).residual
    assert found.deviation == pytest.approx([0.1, 0.1]) and found.drift == pytest.approx(0.02)
    for change in ({"slope_limit": 0.1, "pointing_deg": 1.0}, {"radius": 0.0}):
        assert applied(Uncertainty(), **scan | change).residual.deviation is None


def test_the_causes_of_a_tolerance_share_it_as_they_add_to_it():
    found = applied(Uncertainty(reflection_db=-30), source_distance_m=20.0, **GAINS).residual
    echo = applied(Uncertainty(reflection_db=-30), **GAINS).residual.tolerance
    share = echo.sum() / found.tolerance.sum()
    assert dict(found.tolerance_causes) == pytest.approx({"reflections": share, "range": 1 - share})


LEAK = 0.01 / 0.99
"""Of −40 dB, against a reading that lacks the element's own."""


@pytest.mark.parametrize("later", [{}, GAINS])
def test_a_scans_leakage_is_that_of_all_elements_in_phase_where_they_are_strongest(later):
    array = replace(ARRAY, pattern=ElementPattern.named("cos^1"), failed=(8,))
    fields = SCAN | later | {"mixing": np.full(8, 2j), "scan_one_at_a_time": True}
    found = applied(Uncertainty(isolation_db=-40), array, **fields).residual
    assert found.crosstalk == pytest.approx(array.live * 16 * LEAK / (1 - 8 * LEAK), rel=1e-4)
    assert found.coherence == (None if later else 1)
    assert found.tolerance[0] > 9 * LEAK if later else found.tolerance == pytest.approx(LEAK)


def test_gains_take_in_what_leaks_by_how_unlike_their_readings_are():
    fields = {"method": "gains", "sources_deg": ((0.0, 0.0),), "one_at_a_time": True}
    fields["mixing"] = np.array([2, 2, 2, -2], dtype=complex)
    found = applied(Uncertainty(isolation_db=-40), line_array(4), **fields).residual
    common = 8 * LEAK / (1 - 4 * LEAK)
    errors = common * np.array([0.25, 0.25, 0.25, 0.75]) / (1 - common / 4)
    assert found.tolerance == pytest.approx((1 + errors) * (1 + LEAK) - 1) and found.crosstalk is None


@pytest.mark.parametrize("kind", [SCAN, GAINS])
@pytest.mark.parametrize("singly", [True, None, False])
def test_leakage_is_unbounded_only_in_data_that_were_read_singly_and_covered_unless_they_were_not(
    kind, singly
):
    fields = kind | {"scan_one_at_a_time": True, "one_at_a_time": True}
    fields["scan_one_at_a_time" if kind is SCAN else "one_at_a_time"] = singly
    assert ("isolation" in applied(Uncertainty(), **fields).residual.unbounded) == bool(singly)
    assert ("leakage" in str(applied(Uncertainty(isolation_db=-40), **fields).residual.covers)) == (
        singly is not False
    )


def test_gains_from_two_directions_take_in_the_worse_leakage_and_too_much_has_no_bound():
    def tolerance(*sources, isolation_db=-40):
        fields = {"method": "gains", "one_at_a_time": True, "sources_deg": tuple((a, 0.0) for a in sources)}
        return applied(Uncertainty(isolation_db=isolation_db), **fields).residual.tolerance

    assert tolerance(0, 30) == pytest.approx(tolerance(30)) and (tolerance(30) > 5 * tolerance(0)).all()
    assert (tolerance(30, isolation_db=-12) > 100).all()


@pytest.mark.parametrize("is_learnt", [False, True])
def test_a_bound_on_the_configured_pattern_does_not_hold_for_one_that_stands_in_for_it(is_learnt):
    learnt = SampledPattern.of(np.linspace(-30, 30, 7), [0], np.ones((7, 1, 1), dtype=complex))
    found = applied(Uncertainty(pattern_error_db=-40), pattern=learnt if is_learnt else None, **SCAN)
    assert (found.pattern_error_db is None) == is_learnt and "pattern" not in found.residual.measured


def test_gains_from_pairs_hold_half_of_a_states_error_or_else_assume_an_exact_turn():
    stated = Uncertainty(state_phase_deg=4)
    half = stated.state_delta / 2
    assert applied(stated, paired=True, **SCAN).residual.tolerance == pytest.approx(half / (1 - half))
    assert "exactly 180°" in str(applied(Uncertainty(), paired=True, **SCAN).residual.assumes)
    assert applied(Uncertainty(state_gain_db=20), paired=True, **SCAN).residual.tolerance == pytest.approx(99)


def test_a_gate_leaves_its_share_of_an_echo_in_the_gains_and_in_the_scan_apart():
    gated = residual(reflection_db=-20, echo_leak=0.1, echo_path_m=9.0, **GAINS)
    assert gated.tolerance == pytest.approx(np.full(8, 1 / 0.99 - 1))
    assert "a gate took 20 dB off the gains'" in str(gated.covers) and "echo_path_m" in str(gated.assumes)
    # The gains were measured later, with no gate.
    later = residual(reflection_db=-20, scan_echo_leak=0.1, **SCAN | GAINS | {"scan_distance_m": None})
    assert later.echo == pytest.approx(np.full(8, 0.01 / 0.99)) and later.tolerance.min() > 0.11
    assert "20 dB off the scan's" in str(later.covers) and "echo_path_m" in str(later.assumes)
    assert "off the gains'" not in str(later.covers)
    plain = residual(reflection_db=-20, **GAINS)
    assert not any(words in str(plain.covers + plain.assumes) for words in ("gate", "slide", "echo_path_m"))


@pytest.mark.parametrize(
    ("stated_db", "echo", "source"), [(None, 0.01, "a slide"), (-41, 0.01, "a slide"), (-20, 0.1, "stated")]
)
def test_the_room_is_the_worse_of_what_was_stated_and_what_a_slide_measured(stated_db, echo, source):
    slid = {"room_db": -40.0, "echo_leak": 0.5, "standing_echo": np.ones(8, dtype=complex)}
    found = residual(reflection_db=stated_db, **slid, **GAINS)
    assert found.tolerance == pytest.approx(np.full(8, 1 / (1 - echo / 2) - 1))
    assert f"dB, as {source}" in str(found.covers) and "a slide took 6 dB" in str(found.covers)
    assert "half a wavelength" in str(found.assumes) and "reflections" not in found.unbounded
