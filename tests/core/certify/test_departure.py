"""The proof and the correction for a measured pattern, against that pattern as a plain sum of waves."""

from dataclasses import replace

import numpy as np
import pytest
from support import db, departed, noise

from beamctl.core import Beam, ElementPattern, certify, corrected_setting, grid_array, line_array, named_taper
from beamctl.core._synthesis import correct

LINE = line_array(12)
TAPER = named_taper(LINE, "chebyshev", -40) + 0j
BEAM = Beam(sidelobe_db=-40, mainlobe_deg=(-20, 20))
AZIMUTHS = np.linspace(-90, 90, 3601)


def field(array, bounds, azimuths, elevations=0.0, weights=None):
    departure = bounds.residual.departure
    weights = departure.weights if weights is None else weights
    az, el = np.radians(np.broadcast_arrays(azimuths, elevations))
    toward = np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], axis=-1)
    points = departure.points + array.positions.mean(axis=0)
    further = np.exp(2j * np.pi * toward @ points.T) @ departure.strengths
    return np.abs(array.response(azimuths, elevations) @ (weights + departure.corrections) + further)


def true_db(bounds, weights=None):
    levels = field(LINE, bounds, AZIMUTHS, weights=weights)
    return db(levels[np.abs(AZIMUTHS) >= 20].max() / levels[1800])


@pytest.mark.parametrize("seed", range(12))
def test_the_proof_finds_the_peaks_of_sources_far_outside_the_elements(seed):
    rng = np.random.default_rng(seed)
    array = replace(LINE, pattern=ElementPattern.named("cosine")) if seed % 2 else LINE
    points = rng.uniform(-1, 1, (5, 3)) * [rng.uniform(4, 25), 0, 3]
    bounds = departed(TAPER, noise(rng, 0.02, 12), points, noise(rng, 0.05, 5))
    levels = field(array, bounds, np.linspace(-90, 90, 18001))
    true = db(np.delete(levels, np.s_[7001:11000]).max() / levels[9000])
    assert true - 1e-4 <= certify(array, BEAM, TAPER, bounds).certificate.peak_sidelobe_db < true + 0.02


def test_it_does_so_on_a_plane():
    rng = np.random.default_rng(0)
    array = grid_array(6, 6)
    weights = named_taper(array, "chebyshev", -30) + 0j
    bounds = departed(weights, noise(rng, 0.02, 36), rng.uniform(-5, 5, (5, 3)), noise(rng, 0.2, 5))
    azimuths, elevations = (each.ravel() for each in np.meshgrid(*[np.linspace(-60, 60, 301)] * 2))
    levels = field(array, bounds, azimuths, elevations)
    true = db(levels[np.maximum(abs(azimuths), abs(elevations)) > 33.99].max() / levels[len(levels) // 2])
    beam = Beam(steer_deg=(0, 0), mainlobe_deg=(-34, 34), sector_deg=(-60, 60))
    assert true - 1e-4 <= certify(array, beam, weights, bounds).certificate.peak_sidelobe_db < true + 0.1


def test_echo_and_range_add_in_full_and_noise_and_drift_in_power():
    def spread(**errors):
        level = 10 ** (
            certify(LINE, BEAM, TAPER, departed(TAPER, **errors)).certificate.peak_sidelobe_db / 20
        )
        return (level - 0.01) * TAPER.real.sum() / (1 + level)

    assert spread(echo=0.02, range_error=0.03) == pytest.approx(0.05, rel=0.01)
    assert spread(noise=0.03, drift=0.04) == pytest.approx(spread(noise=0.05), rel=1e-3)
    # A single direction would need 2.15 times the rms at 99 %, and a line of 12 has about twenty.
    assert 2.6 < spread(noise=0.05) / 0.05 < 3.2


def test_a_correction_undoes_what_the_elements_get_wrong():
    bounds = departed(TAPER, TAPER * noise(np.random.default_rng(1), 0.05, 12))
    assert true_db(bounds) > -33 and true_db(bounds, corrected_setting(LINE, BEAM, TAPER, bounds)) < -39.5


def test_a_correction_gives_up_only_the_gain_that_it_is_worth(monkeypatch):
    """Close elements can be superdirective, which lowers sidelobes at a great loss."""
    array = line_array(12, 0.25)
    beam = Beam(sidelobe_db="best", mainlobe_deg=(-25, 25))
    start = np.ones(12, dtype=complex)

    def cost_and_win_db():
        pair = start, corrected_setting(array, beam, start, departed(start))
        gains = [db(abs(each.sum()) / np.linalg.norm(each)) for each in pair]
        levels = [certify(array, beam, each).certificate.peak_sidelobe_db for each in pair]
        return gains[0] - gains[1], levels[0] - levels[1]

    cost_db, win_db = cost_and_win_db()
    assert win_db > 5 and 0.04 * win_db < cost_db < 0.11 + 0.08 * win_db
    monkeypatch.setattr(correct, "_FREE_GAIN_DB", 99)
    cost_db, win_db = cost_and_win_db()
    assert cost_db > 0.2 * win_db
