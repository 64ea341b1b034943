"""`find` and `null` on flawed full-wave lines of 8, beside the Cramér–Rao bound and doa-py's MUSIC."""

from dataclasses import replace

import numpy as np
from doa_py.algorithm import music
from doa_py.arrays import UniformLinearArray
from scenes import FLAWS, Scene
from support import noise

from beamctl.calibration import Notch, with_notches
from beamctl.sim import Emitter

SEEDS = range(20)
ANGLES = np.arange(-90, 90, 0.02)


def bound_deg(scene, emitter, readings):
    """For a known array, a steady tone and the same settings, each read once in amplitude and phase."""
    here, there = (scene.truth.response(emitter.angle_deg + step) for step in (0, 1e-3))
    values = readings @ here
    slopes = readings @ (there - here) / 1e-3
    slopes -= values * np.vdot(values, slopes) / np.vdot(values, values)
    return scene.errors.noise * scene.count**0.5 / (2**0.5 * np.linalg.norm(slopes))


def music_deg(scene, emitter, rng):
    """From 1,000 samples of every element, which `find` does not have, on the design's own model.

    As they are, and then with the channels' gains made equal at broadside.
    """
    samples = np.outer(noise(rng, 1, 1000), scene.truth.signature(emitter)) + noise(
        rng, 0.1, 1000, scene.count
    )
    spacing = np.diff(scene.truth.nominal.positions[:2, 0])[0]
    # At this frequency its wavelength is 1 m, and its angles run the other way.
    line = UniformLinearArray(scene.count, spacing)
    both = samples, samples / scene.truth.response(0)
    return [ANGLES[np.abs(music(each.T, 1, line, 3e8, -ANGLES)).argmax()] for each in both]


def finding(noise_rms):
    rows = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        emitter = Emitter(rng.uniform(-55, 55))
        scene = Scene(seed, [emitter])
        scene.errors = scene.truth.errors = replace(FLAWS, noise=noise_rms)
        settings = []
        capture = scene.driver.capture
        scene.driver.capture = lambda: (settings.append(scene.driver.weights), capture())[1]  # noqa: B023
        source = scene.find().sources[0]
        errors = np.array([source.angle_deg, *music_deg(scene, emitter, rng)]) - emitter.angle_deg
        rows.append([*errors, source.angle_error_deg, bound_deg(scene, emitter, np.array(settings))])
    ours, raw, equalised, stated, bound = np.sqrt(np.mean(np.square(rows), axis=0))
    worst = np.abs(rows)[:, 0].max()
    print(f"{noise_rms:5}  {ours:8.3f} {worst:8.3f} {stated:8.3f} {bound:8.4f} {raw:8.2f} {equalised:10.2f}")


def nulling(receiver):
    rows = []
    for seed in SEEDS:
        scene = Scene.jammed(seed, receiver)
        before, nulled = scene.null()
        (emitter,) = scene.emitters
        model = scene.array, before.certificate.beam(), before, [Notch(emitter.angle_deg)]
        open_loop = with_notches(*model, scene.uncertainty, scene.states)[0]
        depths = [scene.depth_db(each, emitter) for each in (open_loop, nulled.result)]
        rows.append([*depths, nulled.readings, before.certificate.wng_db - nulled.result.certificate.wng_db])
    open_db, closed_db, _, _ = np.median(rows, axis=0)
    _, worst_db, readings, loss_db = np.max(rows, axis=0)
    print(f"{receiver:14} {open_db:9.1f} {closed_db:7.1f} {worst_db:7.1f} {readings:9.0f} {loss_db:9.2f}")


if __name__ == "__main__":
    print("noise  rms error   worst   stated    bound    MUSIC  equalised   (degrees)")
    for noise_rms in (0.003, 0.1):
        finding(noise_rms)
    print("receiver       open loop  median   worst  readings  gain lost (dB; the last two at the most)")
    for receiver in ("one receiver", "two receivers", "detector"):
        nulling(receiver)
