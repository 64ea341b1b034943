"""The bound on what idle elements leak, against leaks of every phase."""

import numpy as np
import pytest

from beamctl.calibration import Measurements, Snapshot, estimate
from beamctl.core import Beam, States, Uncertainty, line_array, synthesise

ARRAY, ISOLATION_DB = line_array(8, frequency_hz=3e9), -36
ANGLES, FINE = np.arange(-90, 91, 7.5), np.linspace(-90, 90, 721)


def calibrated(gains, leaks, angles, states=None, previous=None, one_at_a_time=True):
    waves = ARRAY.response(angles) * gains
    read = waves * (1 - leaks) + (waves @ leaks)[:, None]
    read *= 1 + 1e-5 * np.random.default_rng(0).normal(size=read.shape)
    runs = (Snapshot("run", *each, one_at_a_time=one_at_a_time) for each in zip(read, angles, strict=True))
    return estimate(ARRAY, Measurements(tuple(runs)), states, previous=previous)


def levels_db(found, gains, isolation_db, steer_deg):
    array, stated = found.apply(ARRAY, Uncertainty(isolation_db=isolation_db))
    result = synthesise(array, Beam(steer_deg=steer_deg, sidelobe_db="best"), stated)
    low, high = result.certificate.mainlobe_deg
    pattern = np.abs(
        ARRAY.response(np.append(FINE[(low > FINE) | (high < FINE)], steer_deg)) * gains @ result.weights
    )
    return 20 * np.log10(pattern[:-1].max() / pattern[-1]), result.certificate.peak_sidelobe_db


@pytest.mark.parametrize("kind", ["a scan", "one angle", "gains on a scan"])
@pytest.mark.parametrize("seed", [0, 1])
def test_leaks_that_add_up_beat_an_unstated_bound_and_never_a_stated_one(kind, seed):
    rng = np.random.default_rng(seed)
    gains = np.exp(1j * rng.uniform(-3, 3, 8))
    leaks = 10 ** (ISOLATION_DB / 20) * (gains * ARRAY.response(40 * (kind != "one angle"))).conj()
    found = calibrated(gains, leaks, np.zeros(5) if kind == "one angle" else ANGLES)
    if kind == "gains on a scan":
        gains = gains * np.exp(1j * rng.uniform(-3, 3, 8))
        found = calibrated(gains, 0 * leaks, np.zeros(5), previous=found, one_at_a_time=False)
    (blind_db, claimed_db), (true_db, certified_db) = (
        levels_db(found, gains, isolation_db, -10) for isolation_db in (None, ISOLATION_DB)
    )
    assert blind_db > claimed_db and true_db <= certified_db < -3


def test_what_every_gain_takes_in_alike_costs_little():
    found = calibrated(np.ones(8), np.full(8, 10 ** (ISOLATION_DB / 20)), np.zeros(5))
    assert levels_db(found, np.ones(8), ISOLATION_DB, 0)[1] < ISOLATION_DB + 1


@pytest.mark.parametrize(
    ("one_at_a_time", "states", "is_needed"),
    [
        (True, None, True),
        (None, States.uniform(6), True),
        (None, None, False),
        (False, States.uniform(6), False),
    ],
)
def test_isolation_is_asked_for_where_elements_may_have_been_read_singly(one_at_a_time, states, is_needed):
    found = calibrated(np.ones(8), np.zeros(8), np.zeros(3), states, one_at_a_time=one_at_a_time)
    assert ("isolation" in found.apply(ARRAY, Uncertainty())[1].residual.unbounded) == is_needed
    stated = found.apply(ARRAY, Uncertainty(isolation_db=-40))[1].residual
    assert "isolation" not in stated.unbounded and ("leakage" in str(stated.covers)) == (
        one_at_a_time is not False
    )
