"""What is added to an estimator's own error."""

import numpy as np
import pytest
from scipy import stats

from beamctl.calibration import Calibration
from beamctl.calibration._estimators.bound import with_whole_bound
from beamctl.calibration._record.fit import Fit
from beamctl.core import ElementPattern, Scatter, line_array

PROFILE = (np.array([-60, 60]), np.array([0.5, 2.5]))
SCAN = {"sector_deg": (-60, 60), "profile": PROFILE, "shape_radius": 0.04}


def whole(drift_percent=0.0, **fields):
    usual = {"array": line_array(9), "method": "gains", "mixing": np.ones(9, dtype=complex), "radius": 0.03}
    return with_whole_bound(Calibration(**usual | fields), drift_percent)


def test_drift_adds_linearly_for_each_live_element():
    assert whole().radius == pytest.approx(0.03)
    assert whole(2).radius == pytest.approx(0.03 + 0.02 * 3)
    assert whole(2, dead=dict.fromkeys(range(1, 6), 0.0)).radius == pytest.approx(0.03 + 0.02 * 2)


def test_the_states_error_adds_in_power_at_its_quantile():
    states = 0.01 * np.sqrt(9 * stats.f.ppf(0.99, 16, 40))
    assert whole(state_error=0.01).radius == pytest.approx(np.hypot(0.03, states))


@pytest.mark.parametrize(("source_deg", "carried"), [(-60, 1), (0, 1.5), (60, 2.5)])
def test_new_gains_have_the_scans_error_twice_as_it_is_there_and_toward_their_source(source_deg, carried):
    found = whole(sources_deg=((source_deg, 0.0),), **SCAN)
    assert found.radius == pytest.approx(np.linalg.norm([0.03, 0.04, 0.04 * carried]))


def test_a_weak_element_carries_more_of_the_scans_error_and_a_weak_direction_does_not():
    coupled = np.eye(9, dtype=complex)
    coupled[0, 1] = -0.5
    cosine = line_array(9, pattern=ElementPattern.named("cosine"))
    weak = whole(sources_deg=((0.0, 0.0),), mixing=coupled, **SCAN)
    aside = whole(sources_deg=((60.0, 0.0),), array=cosine, **SCAN)
    assert weak.radius == pytest.approx(np.linalg.norm([0.03, 0.04, 0.04 * 3]))
    assert aside.radius == pytest.approx(np.linalg.norm([0.03, 0.04, 0.04 * 2.5]))


@pytest.mark.parametrize(("of_scan", "confidence"), [(0.9, 0.9), (0.999, 0.99), (None, 0.99)])
def test_new_gains_are_no_surer_than_their_scan(of_scan, confidence):
    assert whole(fit=Fit(scan_confidence=of_scan), **SCAN).confidence == confidence


@pytest.mark.parametrize(
    ("drift_percent", "fields", "least"),
    [
        (0, {"method": "angles"}, 0.5),
        (1, {"method": "angles"}, 1),
        (0, {"method": "angles", "state_error": 0.01}, 1),
        (0, {"method": "live angles"}, 1),
        (0, {"method": "gains"}, 1),
    ],
)
def test_what_is_added_is_as_large_where_the_scan_fits_best(drift_percent, fields, least):
    assert whole(drift_percent, **SCAN | fields).profile[1].tolist() == [least, 2.5]


def test_the_scatter_follows_the_bound_only_while_it_explains_it():
    scatter = Scatter(own=1e-4, own_freedom=50)
    found = whole(2, state_error=0.01, fit=Fit(scatter=scatter, scatter_radius=0.03))
    assert (found.fit.scatter.own, found.fit.scatter.drift) == pytest.approx((2e-4, 4e-4))
    assert found.fit.scatter_radius == found.radius
    other = Fit(scatter=scatter, scatter_radius=0.02)
    assert whole(2, fit=other).fit == other


def test_the_rms_error_that_states_and_new_gains_add_to_a_scans():
    assert whole(2, state_error=0.01).channel_deviation == 0.01 and whole(2).drift == 0.02
    renewed = whole(sources_deg=((0.0, 0.0),), state_error=0.01, **SCAN)
    assert renewed.channel_deviation == pytest.approx(np.linalg.norm([0.01, 0.03 / 3, 0.04 * 1.5 / 3]))
    assert whole(sources_deg=((0.0, 0.0),), confirms_scan=True, **SCAN).radius == pytest.approx(0.03)
