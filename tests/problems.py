"""Seeded synthesis problems on calibrated, coupled arrays, and CVXPY's answer to them."""

import warnings
from dataclasses import replace

import numpy as np

from beamctl.core import Beam, Region, States, Uncertainty, certify, grid_array, line_array, synthesise


def calibrated(array, rng, coupling=0.05):
    count = len(array)
    gains = 10 ** (rng.normal(0, 0.5, count) / 20) * np.exp(1j * rng.uniform(-np.pi, np.pi, count))
    gains /= np.sqrt(np.mean(np.abs(gains) ** 2))
    upper = np.triu(array.neighbours * np.exp(2j * np.pi * rng.random((count, count))))
    return replace(array, mixing=gains[:, None] * (np.eye(count) + coupling * (upper + upper.T)))


def lobe(steer_sine, half_width):
    return tuple(np.degrees(np.arcsin([steer_sine - half_width, steer_sine + half_width])))


def random_problem(seed):
    """About a quarter are infeasible."""
    rng = np.random.default_rng(seed)
    count, sine = int(rng.integers(8, 21)), rng.uniform(-0.4, 0.4)
    array = line_array(count)
    array = calibrated(replace(array, positions=array.positions[:, 0] + rng.uniform(-0.03, 0.03, count)), rng)
    level, mainlobe = rng.uniform(-30, -16), lobe(sine, rng.uniform(2.4, 3.8) / count)
    edge = (mainlobe[0] - 90) / 2 if sine > 0 else (mainlobe[1] + 90) / 2
    regions = (Region(edge - 4, edge + 4, level - rng.uniform(0, 6)),) * (seed % 2)
    beam = Beam(
        steer_deg=np.degrees(np.arcsin(sine)), sidelobe_db=level, mainlobe_deg=mainlobe, regions=regions
    )
    return array, beam, rng.uniform(0.002, 0.025) * count**0.5


def speed_problem(shape, coupled=True):
    """−25 dB at 2 % error, with the main lobe a little wider than that needs."""
    if isinstance(shape, int):
        array, beam = (
            line_array(shape),
            Beam(steer_deg=np.degrees(np.arcsin(0.2)), sidelobe_db=-25, mainlobe_deg=lobe(0.2, 3.4 / shape)),
        )
    else:
        mainlobe = (lobe(0.2, 3.4 / shape[0]), lobe(0, 3.4 / shape[1]))
        array, beam = (
            grid_array(*shape),
            Beam(steer_deg=(np.degrees(np.arcsin(0.2)), 0), sidelobe_db=-25, mainlobe_deg=mainlobe),
        )
    return calibrated(array, np.random.default_rng(0)) if coupled else array, beam, 0.02 * len(array) ** 0.5


def mask_samples(beam, step_deg):
    """A one-angle mask on a grid that has all of its edges."""
    left, right = beam.mainlobe_deg
    edges = [left, right, *(edge for region in beam.regions for edge in (region.from_deg, region.to_deg))]
    angles = np.append(np.linspace(-90, 90, round(180 / step_deg) + 1), edges)
    angles = angles[(angles <= left) | (angles >= right)]
    levels = np.full(len(angles), float(beam.sidelobe_db))
    for region in beam.regions:
        levels[(angles >= region.from_deg) & (angles <= region.to_deg)] = region.level_db
    return angles, 10 ** (levels / 20)


def cvxpy_gain_db(rows, main, levels, epsilon, tolerances=0.0):
    """The optimum white-noise gain, or None if the mask cannot be met.

    `tolerances` bound each element's error.
    """
    import cvxpy as cp

    weights, norm, spread = cp.Variable(len(main), complex=True), cp.Variable(), 0
    constraints = [weights @ main == 1, cp.norm(weights) <= norm]
    if np.any(tolerances):
        spread = cp.Variable()
        constraints.append(cp.abs(weights) @ tolerances <= spread)
    constraints.append(cp.abs(rows @ weights) + (1 + levels) * (epsilon * norm + spread) <= levels)
    problem = cp.Problem(cp.Minimize(norm), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    return -20 * np.log10(norm.value) if problem.status.startswith("optimal") else None


def against_cvxpy(seed):
    """Our gain less CVXPY's; None if both find the mask infeasible, and NaN within 0.1 dB of that."""
    array, beam, epsilon = random_problem(seed)
    ours = synthesise(array, beam, Uncertainty(epsilon=epsilon)).certificate
    angles, levels = mask_samples(beam, 0.25)

    def theirs(shift_db):
        return cvxpy_gain_db(
            array.response(angles), array.response(beam.steer_deg), levels * 10 ** (shift_db / 20), epsilon
        )

    best = theirs(0)
    if best is None and not ours.met:
        return None
    if best is not None and ours.met and abs(ours.wng_db - best) <= 0.02:
        return ours.wng_db - best
    if theirs(-0.1) is None and theirs(0.1) is not None:
        return np.nan
    return ours.wng_db - best if best is not None and ours.met else -np.inf


def quantisation_trial(seed, bits):
    """Whether the search meets the mask, the gain that it loses, and the margin of plain rounding."""
    rng = np.random.default_rng(seed)
    array, sine = calibrated(line_array(16), rng, coupling=0), rng.uniform(-0.5, 0.5)
    beam = Beam(steer_deg=np.degrees(np.arcsin(sine)), sidelobe_db=-25, mainlobe_deg=lobe(sine, 0.2125))
    uncertainty, states = Uncertainty(epsilon=0.08), States.uniform(bits, 0.5)
    ideal, found = (
        synthesise(array, beam, uncertainty),
        synthesise(array, beam, uncertainty, states).certificate,
    )
    rounded = certify(array, beam, ideal.weights, uncertainty, states).certificate
    return found.met, ideal.certificate.wng_db - found.wng_db, rounded.margin_db
