"""What the difference between two calibrations says, on both sides of each limit."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration import (
    Calibration,
    Snapshot,
    antenna_has_changed,
    moved_source_deg,
    refutes_stated_errors,
)
from beamctl.core import Uncertainty, grid_array, line_array

LINE = line_array(8)
# Its norm is 1, and neither a common factor nor a slope takes any of it away.
ERROR = np.array([1, -1, -1, 1, 1, -1, -1, 1]) / 8**0.5


def gains(mixing=1, array=LINE, stated_deg=(0.0, 0.0), **fields):
    mixing = mixing * np.ones(len(array), dtype=complex)
    usual = {"method": "gains", "radius": 0.05, "sources_deg": (stated_deg,)}
    return Calibration(array=array, mixing=mixing, **usual | fields)


def seen_from(true_deg, array=LINE, stated_deg=(0.0, 0.0), error=0, **fields):
    mixing = array.response(*true_deg) / array.response(*stated_deg) * (1 + error)
    return gains(mixing, array, stated_deg, **fields)


@pytest.mark.parametrize(
    ("array", "stated_deg", "true_deg"),
    [
        (LINE, (0, 0), (27, 0)),
        (LINE, (30, 0), (-50, 0)),
        (line_array(64), (0, 0), (-61, 0)),
        (line_array(4), (0, 0), (5, 0)),
        (grid_array(5, 4), (10, 5), (-20, 40)),
    ],
)
def test_a_slope_says_where_the_source_is(array, stated_deg, true_deg):
    found = moved_source_deg(gains(array=array), seen_from(true_deg, array, stated_deg))
    assert found == pytest.approx(true_deg, abs=1e-6)


@pytest.mark.parametrize(("share", "is_moved"), [(0.24, True), (0.26, False)])
def test_a_slope_must_explain_three_quarters_of_the_change(share, is_moved):
    slope = np.linalg.norm(np.pi * np.sin(np.radians(1)) * (np.arange(8) - 3.5))
    later = seen_from((1, 0), error=ERROR * slope * share / np.sqrt(1 - share**2))
    assert (moved_source_deg(gains(), later) is not None) == is_moved


def test_nothing_else_is_taken_for_a_moved_source():
    three = line_array(3)
    assert moved_source_deg(gains(), seen_from((0.1, 0))) is None
    assert moved_source_deg(gains(array=three), seen_from((27, 0), three)) is None
    assert moved_source_deg(gains(), seen_from((27, 0), dead={2: 0.01})) is None
    assert moved_source_deg(gains(dead={2: 0.01}), seen_from((27, 0), dead={2: 0.01})) is not None
    assert moved_source_deg(gains(), seen_from((27, 0), sources_deg=())) is None


def scan(shift=0.0, sector_deg=(-30, 30), **fields):
    """Toward 30°, elements that are shifted so are off by a norm of `shift`."""
    offsets = np.outer(ERROR * shift / np.pi, [1, 0, 0])
    return gains(method="angles", sector_deg=sector_deg, offsets_wavelengths=offsets, **fields)


@pytest.mark.parametrize(("factor", "limit"), [(None, 0.2), (2, 0.3)])
def test_an_antenna_has_changed_beyond_both_bounds_there_and_in_the_middle(factor, limit):
    profile = factor and (np.array([-30, 0, 30]), np.array([factor, 1, factor]))
    earlier = scan(profile=profile)
    assert not antenna_has_changed(earlier, scan(0.97 * limit, profile=profile, mixing=1 + ERROR))
    assert antenna_has_changed(earlier, scan(1.03 * limit, profile=profile, mixing=1 + ERROR / 100))


def test_scans_are_compared_only_where_both_have_measured():
    assert not antenna_has_changed(scan(), scan(0.3, (-10, 10)))
    assert not antenna_has_changed(scan(), scan(3, (40, 60)))
    assert not antenna_has_changed(scan(), gains(1 + ERROR)) and not antenna_has_changed(gains(), scan(3))


@pytest.mark.parametrize(("error", "refutes"), [(0.145, False), (0.155, True)])
def test_stated_errors_are_refuted_beyond_their_bound_and_the_calibrations(error, refutes):
    assert refutes_stated_errors(gains(1 + error * ERROR), LINE, Uncertainty(epsilon=0.1)) == refutes


def test_a_dead_element_refutes_stated_errors_and_coupling_alone_does_not():
    assert refutes_stated_errors(gains(dead={2: 0.01}), LINE, Uncertainty(epsilon=0.1))
    assert not refutes_stated_errors(Calibration(array=LINE, method="parts"), LINE, Uncertainty())


def test_the_scale_and_the_phase_of_a_calibration_do_not_count():
    for phase in range(6):
        later = replace(seen_from((27, 0)), mixing=9 * np.exp(1j * phase) * seen_from((27, 0)).mixing)
        assert moved_source_deg(gains(), later) == pytest.approx((27, 0), abs=1e-6)
    assert not antenna_has_changed(scan(mixing=np.arange(1, 9)), scan())


@pytest.mark.parametrize(("sines", "found_deg"), [((1.02, 0), (90, 0)), ((0, 1.02), (0, 90))])
def test_a_slope_beyond_visible_space_lies_at_its_edge(sines, found_deg):
    array = grid_array(4, 4, 0.3)
    later = gains(np.exp(2j * np.pi * array.positions[:, :2] @ sines), array)
    assert moved_source_deg(gains(array=array), later) == pytest.approx(found_deg, abs=1e-3)


def test_a_probe_shows_a_moved_source_through_the_gains():
    found = gains(np.arange(1, 9) * 1j ** np.arange(8))
    probed = Snapshot("probe", 3 * found.model().response(27), 10)
    assert moved_source_deg(found, probed) == pytest.approx((27, 0), abs=1e-6)
    assert moved_source_deg(found, replace(probed, angle_deg=27)) is None
