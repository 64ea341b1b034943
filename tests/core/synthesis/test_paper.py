"""The worked examples of the paper, with the numbers that it prints.

X. Zhang, Z. He and X. Zhang, "Pattern Synthesis via Complex-Coefficient Weight Vector Orthogonal
Decomposition, Part II: Robust Sidelobe Synthesis". Its weights are the conjugates of ours.
"""

from dataclasses import replace

import numpy as np
import pytest
from problems import mask_samples
from scipy.signal.windows import chebwin
from support import db

from beamctl.core import (
    Array,
    Beam,
    ElementPattern,
    InfeasibleError,
    Region,
    Uncertainty,
    arc_array,
    c2word_step,
    error_norm,
    level_floor,
    line_array,
    pattern,
    reachable_level,
    synthesise,
    white_noise_gain_db,
)

UNEVEN = Array([0.0, 0.45, 1.0, 1.55, 2.1, 2.6, 3.05, 3.65, 4.1, 4.55, 5.05, 5.5])
# The array, the steering angle, a Chebyshev taper to start from, ε, and for each step to −25 dB its angle
# and the printed level and |β|.
STEPS = [
    (UNEVEN, -30, None, 0.16, [(40, -42.7746, 0.077)]),
    (line_array(12), 20, 20, 0.1, [(-23, -31.9987, 0.2506)]),
    (line_array(16), -30, None, 0.1, [(-18.7, -30.6544, 0.1276), (-43.1, -30.8132, 0.1245)]),
]
# The arc's element pattern is not printed. The text swaps the two levels of the coupling example.
EXAMPLES = {
    "uniform-16": (line_array(16), Beam(steer_deg=-30, sidelobe_db=-25), Uncertainty(epsilon=0.1)),
    "arc-16": (
        arc_array(16, 3.581, 60, pattern=ElementPattern.named("cardioid")),
        Beam(sidelobe_db=-20),
        Uncertainty(gain=(0.98, 1.02), phase_deg=np.degrees(0.035)),
    ),
    "position-12": (UNEVEN, Beam(steer_deg=-20, sidelobe_db=-20), Uncertainty(position_wavelengths=0.005)),
    "coupling-20": (
        line_array(20),
        Beam(steer_deg=-30, sidelobe_db=-22, regions=(Region(40, 60, -27),)),
        Uncertainty(coupling_db=-35),
    ),
}
STATED = {name: uncertainty for name, (_, _, uncertainty) in EXAMPLES.items()}
# The printed weights: their magnitudes, and their phases in radians.
TABLES = {
    "uniform-16": (
        """
        0.34 0.39 0.58 0.77 0.96 1.13 1.25 1.31 1.31 1.25 1.13 0.96 0.77 0.58 0.39 0.34
        """,
        """
        -0.80 -2.37 +2.35 +0.78 -0.79 -2.36 +2.35 +0.78 -0.78 -2.35
        +2.36 +0.79 -0.78 -2.35 +2.37 +0.80
        """,
    ),
    "position-12": (
        """
        0.32 0.67 0.75 1.04 1.08 1.17 1.07 1.08 0.77 0.64 0.48 0.34
        """,
        """
        -0.16 -0.89 -2.17 +2.90 +1.78 +0.77 -0.40 -1.47 -2.60 +2.73
        +1.80 +0.62
        """,
    ),
    "coupling-20": (
        """
        0.40 0.46 0.54 0.63 0.84 0.95 1.08 1.16 1.28 1.28 1.28 1.28 1.16 1.08 0.95 0.84 0.63 0.54 0.46 0.40
        """,
        """
        -0.07 -1.37 +3.01 +1.64 +0.02 -1.57 -3.14 +1.58 +0.01 -1.59
        -3.12 +1.56 -0.01 -1.57 +3.14 +1.55 -0.06 -1.44 +2.94 +1.65
        """,
    ),
}
# How wide the main lobe of those weights is, in degrees, where their bound crosses the mask.
WIDTHS = {"uniform-16": 24.2, "position-12": 24.4, "coupling-20": 17.9}


def printed_weights(name):
    sizes, phases = (np.array(text.split(), dtype=float) for text in TABLES[name])
    return sizes * np.exp(-1j * phases)


def solved(name, method):
    array, beam, uncertainty = EXAMPLES[name]
    return array, beam, synthesise(array, replace(beam, method=method), uncertainty)


@pytest.mark.filterwarnings("ignore:This window")
@pytest.mark.parametrize(("array", "steer_deg", "taper_db", "epsilon", "steps"), STEPS)
def test_one_point_steps_match_the_printed_digits(array, steer_deg, taper_db, epsilon, steps):
    main = array.response(steer_deg)
    weights = main.conj() * (chebwin(len(main), taper_db) if taper_db else 1)
    for angle_deg, level_db, size in steps:
        response = array.response(angle_deg)
        weights, beta = c2word_step(weights, main, response, 10 ** (-25 / 20), epsilon, epsilon)
        assert round(db(weights @ response / (weights @ main)), 4) == level_db
        assert round(abs(beta), len(str(size)) - 2) == size


@pytest.mark.parametrize(("name", "tolerance"), [("uniform-16", 0.02), ("coupling-20", 0.05)])
def test_c2word_gives_the_printed_weights(name, tolerance):
    weights, printed = solved(name, "c2word")[2].weights, printed_weights(name)
    assert np.abs(weights * np.vdot(weights, printed) / np.vdot(weights, weights) - printed).max() < tolerance


@pytest.mark.parametrize("method", ["c2word", "optimal"])
@pytest.mark.parametrize("name", STATED)
def test_every_synthesis_meets_its_mask_at_every_angle(name, method):
    array, beam, result = solved(name, method)
    angles, levels = mask_samples(result.certificate, 0.005)
    assert result.certificate.met
    assert (pattern(array, beam, result.weights, STATED[name], angle_deg=angles).upper_db <= db(levels)).all()
    assert result.convergence_db[0] > 1 > 0 >= result.convergence_db[-1]


@pytest.mark.parametrize("name", ["uniform-16", "position-12", "coupling-20"])
def test_optimal_has_the_papers_gain_and_no_wider_a_lobe(name):
    array, beam, result = solved(name, "optimal")
    printed_db = white_noise_gain_db(printed_weights(name), array.response(beam.steer_deg))
    assert round(result.certificate.wng_db, 3) >= round(printed_db, 3)
    assert np.ptp(result.certificate.mainlobe_deg) <= WIDTHS[name] + 0.5


def test_epsilon_follows_the_papers_formulas_and_kinds_multiply():
    array, turn = line_array(16), abs(np.exp(2j * np.pi * 0.005 * 0.5) - 1)
    assert error_norm(array, STATED["arc-16"], 0) / 4 == pytest.approx(0.0406, abs=5e-5)
    assert error_norm(array, STATED["position-12"], [0, 30]) / 4 == pytest.approx([0, turn])
    # The end elements have one neighbour, which the paper's 2ξ gives away.
    xi = 10 ** (-35 / 20)
    assert error_norm(array, STATED["coupling-20"], 0) == pytest.approx(xi * np.sqrt(14 * 4 + 2))
    every = Uncertainty(gain=(1, 1.1), position_wavelengths=0.005, coupling_db=-35)
    each = 1.1 * (1 + turn) * (1 + xi * np.array([1, *[2] * 14, 1])) - 1
    assert error_norm(array, every, 30) == pytest.approx(np.linalg.norm(each))


@pytest.mark.parametrize("epsilon", [0, 0.05])
@pytest.mark.parametrize("seed", range(10))
def test_a_step_sets_the_worst_case_from_any_weights(seed, epsilon):
    rng, array = np.random.default_rng(seed), line_array(10)
    main, response = array.response([10, rng.uniform(25, 80)])
    start = main.conj() * (1 + 0.4 * rng.normal(size=10) + 0.4j * rng.normal(size=10))
    weights, _ = c2word_step(start, main, response, 0.04, epsilon, epsilon)
    spread = epsilon * np.linalg.norm(weights)
    assert (abs(weights @ response) + spread) / (abs(weights @ main) - spread) == pytest.approx(0.04)


def test_the_floor_and_the_reachable_level():
    main, response, null = line_array(16).response([0, 20, 30])
    lowest = reachable_level(main, main, response, 0.16, 0.16)
    assert db(level_floor(main, 0.16, 0.16)) == pytest.approx(-27.6, abs=0.01)
    assert lowest > level_floor(main, 0.16, 0.16)
    assert abs(c2word_step(main, main, response, lowest * (1 + 1e-9), 0.16, 0.16)[1]) < 1e-6
    assert white_noise_gain_db(c2word_step(main, main, null, 0.1, 0.1, 0.1)[0], main) == pytest.approx(db(4))
    for toward, level in ((response, lowest * 0.99), (main, 0.1)):
        with pytest.raises(InfeasibleError):
            c2word_step(main, main, toward, level, 0.16, 0.16)
