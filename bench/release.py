"""Speed beside release af9f843, whose `core` is taken from git and runs in this same process."""

import dataclasses
import importlib.util
import io
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from problems import speed_problem

from beamctl import core
from beamctl.core import (
    Beam,
    Directions,
    ElementPattern,
    Envelope,
    States,
    Uncertainty,
    grid_array,
    line_array,
)

RELEASE = "af9f843"
SIX_BITS = States.uniform(6, 0.5)


def extract_release(folder, *packages):
    archive = subprocess.run(
        ["git", "archive", RELEASE, *packages],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        check=True,
        timeout=60,
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def released_core(folder):
    extract_release(folder, "core")
    spec = importlib.util.spec_from_file_location("released_core", Path(folder, "core", "__init__.py"))
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def in_classes_of(module, value):
    """The same request, made of another release's classes."""
    if isinstance(value, ElementPattern):
        return module.ElementPattern.named(value.name)
    if not dataclasses.is_dataclass(value):
        return value
    kind = getattr(module, type(value).__name__)
    names = [field.name for field in dataclasses.fields(kind)]
    return kind(**{name: in_classes_of(module, getattr(value, name)) for name in names})


def coupled(shape, states, **keys):
    array, beam, epsilon = speed_problem(shape)
    return array, replace(beam, **keys), Uncertainty(epsilon=epsilon), states


def steered_panel(side):
    """Under 29 − 25·log θ from 1.5°, levelling at 0 dBi."""
    envelope = Envelope(((1.5, 29 - 25 * np.log10(1.5)), (10 ** (29 / 25), 0)), "dbi", between="log")
    steer = Directions.from_theta_phi(50, 30)
    steer_deg = (float(steer.azimuth_deg[0]), float(steer.elevation_deg[0]))
    return (
        grid_array(side, side, pattern=ElementPattern.named("cos^0.75")),
        Beam(steer_deg=steer_deg, envelope=envelope, probability=0.99),
        Uncertainty(gain_rms_db=0.3, phase_rms_deg=3),
        SIX_BITS,
    )


REQUESTS = {
    "16×16, main lobe given": coupled((16, 16), None),
    "16×16, main lobe chosen": coupled((16, 16), None, mainlobe_deg=None),
    "16×16, 6 bits": coupled((16, 16), SIX_BITS, mainlobe_deg=None),
    "Refusal, line of 256": coupled(256, None, mainlobe_deg=None, sidelobe_db=-45),
    "Refusal, line of 256, 6 bits": coupled(256, SIX_BITS, mainlobe_deg=None, sidelobe_db=-45),
    "Refusal, 16×16, 6 bits": coupled((16, 16), SIX_BITS, mainlobe_deg=None, sidelobe_db=-45),
    "dBi envelope, steered 16×16": steered_panel(16),
    "±17 % band, line of 160": (
        line_array(160, frequency_hz=2.4e9),
        Beam(steer_deg=5, band_hz=(2e9, 2.8e9)),
        Uncertainty(gain_db=0.2, phase_deg=2),
        None,
    ),
}


def timed(module, request):
    request = [in_classes_of(module, part) for part in request]
    start = time.perf_counter()
    result = module.synthesise(*request)
    return time.perf_counter() - start, result


def compare(name, request, released):
    """The two take turns, three times or for ten seconds."""
    times = []
    while len(times) < 3 and np.sum(times) < 10:
        now_s, now = timed(core, request)
        then_s, then = timed(released, request)
        times.append((now_s, then_s))
    assert now.certificate.met == then.certificate.met
    now_s, then_s = np.median(times, axis=0)
    level_db = now.shortfall.reachable_db - then.shortfall.reachable_db if now.shortfall else 0
    gain_db = now.certificate.wng_db - then.certificate.wng_db
    print(f"{name:30} {now_s:7.2f} {then_s:9.2f} {then_s / now_s:6.1f} {level_db:+9.2f} {gain_db:+8.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        released = released_core(folder)
        for module in (core, released):
            timed(module, coupled(16, SIX_BITS, sidelobe_db="best"))  # imports what is imported late
        print(f"request                          now s {RELEASE} s  ratio  level dB  gain dB")
        for name, request in REQUESTS.items():
            compare(name, request, released)
    tracemalloc.start()
    seconds, result = timed(core, steered_panel(32))
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"\ndBi envelope, steered 32×32: {seconds:.1f} s, {peak_mb:.0f} MB, met {result.certificate.met}")
