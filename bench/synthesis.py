"""Speed beside ECOS and CVXPY, size, and quantisation beside plain rounding."""

import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from peer import ecos_gain_db
from problems import against_cvxpy, cvxpy_gain_db, lobe, mask_samples, quantisation_trial, speed_problem
from support import Daemon

from beamctl.calibration import Calibration, save_calibration
from beamctl.core import States, Uncertainty, line_array, no_progress, synthesise
from beamctl.core._synthesis.compile import compile_problem, resolve
from beamctl.core._synthesis.constraints import GENERAL
from beamctl.core._synthesis.solve import solve


def timed(action, repeats):
    """The median time, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


@contextmanager
def daemon_for(array, epsilon, has_codes):
    """A client of a daemon with a simulated array, which has that array as its calibration."""
    toml = f"[array]\nfrequency_hz = 1e9\nelements = {len(array)}\nspacing_wavelengths = 0.5\n"
    if has_codes:
        toml += "[hardware]\nphase_bits = 6\ngain_step_db = 0.5\ngain_range_db = 31.5\n"
    nominal = line_array(len(array), frequency_hz=1e9)
    calibration = Calibration(
        array=nominal, method="angles", mixing=array.mixing, radius=epsilon, sector_deg=(-90, 90)
    )
    with tempfile.TemporaryDirectory() as folder:
        save_calibration(calibration, Path(folder, "cal.json"))
        with Daemon(Path(folder), toml, "--calibration", Path(folder, "cal.json")) as daemon:
            yield daemon.client


def against_ecos(count, has_codes):
    """ECOS only solves, for a given main lobe. A preview also proves, and with codes it chooses the lobe too.

    Rounding is partly luck, so the figures are medians over many directions.
    """
    array, beam, epsilon = speed_problem(count)

    def turn(client, steer_deg):
        mainlobe_deg = [float(edge) for edge in lobe(np.sin(np.radians(steer_deg)), 3.4 / count)]
        given = replace(beam, steer_deg=steer_deg, mainlobe_deg=tuple(mainlobe_deg))
        angles, levels = mask_samples(given, 180 / (25 * count))
        rows = array.response(np.sort(angles))
        main = array.response(steer_deg)
        keys = {} if has_codes else {"mainlobe_deg": mainlobe_deg}
        ours_s, answer = timed(lambda: client.preview(steer_deg=steer_deg, sidelobe_db=-25, **keys), 3)
        theirs_s, theirs_db = timed(lambda: ecos_gain_db(rows, main, levels, epsilon), 3)
        assert answer["certificate"]["met"] and bool(answer["codes"]) == has_codes
        return ours_s, theirs_s, theirs_s / ours_s, answer["certificate"]["wng_db"] - theirs_db

    with daemon_for(array, epsilon, has_codes) as client:
        turns = [turn(client, steer_deg) for steer_deg in range(-20, 21, 2)]
    ours_s, theirs_s, ratio, gap_db = np.median(turns, axis=0)
    kind = "6 bits" if has_codes else "continuous"
    print(f"{count:8} {kind:11} {ours_s * 1e3:10.1f} {theirs_s * 1e3:8.0f} {ratio:6.1f} {gap_db:+8.3f}")


def against_cvxpy_on_our_samples(shape):
    """The two take turns, so that both meet the same load. CVXPY gets exactly the nodes of our mesh."""
    array, beam, epsilon = speed_problem(shape)

    def compiled():
        return compile_problem(resolve(array, beam, Uncertainty(epsilon=epsilon), None, no_progress))

    def ours():
        return solve(compiled())

    found = ours()
    nodes = compiled().nodes
    directions = nodes.samples.directions[nodes.parts == GENERAL]
    rows = array.response(directions.azimuth_deg, directions.elevation_deg)
    levels = np.full(len(rows), 10 ** (beam.sidelobe_db / 20))
    main = array.response(*np.ravel(beam.steer_deg))
    turns = []
    for _ in range(21 if shape == 16 else 3):
        theirs_s, theirs_db = timed(lambda: cvxpy_gain_db(rows, main, levels, epsilon), 1)
        turns.append((timed(ours, 11)[0], theirs_s))
    ours_ms, theirs_ms = np.median(turns, axis=0) * 1e3
    ours_db = 20 * np.log10(abs(found.weights @ main) / np.linalg.norm(found.weights))
    print(
        f"{shape!s:8} {len(rows):6} {ours_ms:8.1f} {theirs_ms:9.0f} {theirs_ms / ours_ms:6.0f} "
        f"{ours_db - theirs_db:+8.4f}"
    )


def searches(shape, states):
    """The time of "best" and of a refusal, in ordinary answers."""
    array, beam, epsilon = speed_problem(shape)

    def seconds(level, repeats):
        asked = replace(beam, sidelobe_db=level, mainlobe_deg=None)
        taken, result = timed(lambda: synthesise(array, asked, Uncertainty(epsilon=epsilon), states), repeats)
        assert result.certificate.met == (level != -45)
        return taken

    ordinary, best, refusal = np.median(
        [(seconds(-25, 3), seconds("best", 1), seconds(-45, 1)) for _ in range(3)], axis=0
    )
    kind = "6 bits" if states else "continuous"
    print(f"{shape!s:9} {kind:11} {ordinary * 1e3:11.0f} {best / ordinary:6.1f} {refusal / ordinary:8.1f}")


def size(shape):
    array, beam, epsilon = speed_problem(shape)
    seconds, result = timed(
        lambda: synthesise(array, beam, Uncertainty(epsilon=epsilon)), 1 if len(array) > 200 else 5
    )
    tracemalloc.start()
    synthesise(array, beam, Uncertainty(epsilon=epsilon))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{shape!s:9} {seconds:8.3f} {peak / 1e6:7.0f}  {result.certificate.met}")


if __name__ == "__main__":
    print("elements weights     preview ms  ECOS ms  ratio  gain dB")
    for has_codes in (False, True):
        for count in (16, 64, 128):
            against_ecos(count, has_codes)
    print("\narray     weights     ordinary ms   best  refusal")
    for shape in (16, 64, 256, (8, 8), (16, 16)):
        for states in (None, States.uniform(6, 0.5)):
            searches(shape, states)
    print("\narray    points  ours ms  CVXPY ms  ratio  gain dB")
    for shape in (16, 64, 128, (8, 8)):
        against_cvxpy_on_our_samples(shape)
    print("\ncoupled    seconds  peak MB  met")
    for shape in (8, 16, 64, 256, 1024, (8, 8), (16, 16), (32, 32)):
        size(shape)
    outcomes = [against_cvxpy(seed) for seed in range(200)]
    gaps = np.array([gap for gap in outcomes if gap is not None])
    print(
        f"\n200 problems: {outcomes.count(None)} infeasible for both, "
        f"{np.isnan(gaps).sum()} at the boundary, "
        f"largest gap in gain {np.nanmax(np.abs(gaps)):.4f} dB"
    )
    for bits in (6, 5):
        met, loss, rounded = np.transpose([quantisation_trial(seed, bits) for seed in range(100)])
        print(
            f"{bits} bits: search meets {met.sum():.0f} of 100, median loss {np.median(loss):.2f} dB; "
            f"rounding meets {(rounded >= 0).sum()}, median margin {np.median(rounded):.2f} dB"
        )
