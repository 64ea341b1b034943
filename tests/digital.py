"""Digital arrays: recordings, a receiver for each element in this process, and flowgraphs on free ports."""

import json
import socket
from dataclasses import replace

import numpy as np
from support import noise

from beamctl.calibration import calibrate, null_interferers
from beamctl.core import Beam, Uncertainty, line_array, synthesise
from beamctl.sim import Emitter, Errors, SimulatedArray

LINE = line_array(8, frequency_hz=2.4e9)
UNKNOWN = Errors(gain_db=3, phase_deg=180)


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def flowgraph_toml(publish, connect, output=True, extra=""):
    return (
        "[array]\nfrequency_hz = 2.4e9\nelements = 8\nspacing_wavelengths = 0.5\n"
        "[calibration]\ndrift_percent = 0.3\n[beam]\nsidelobe_db = -22\n"
        f'[hardware]\ndriver = "gnuradio"\npublish = "{publish}"\n'
        f'[receiver]\ndriver = "gnuradio"\nconnect = "{connect}"\noutput = {str(output).lower()}\n'
        f"settle_s = 0.02\ntimeout_s = 1\n{extra}"
    )


def samples_of(signatures, count=16384, snr_db=20, gains=1, seed=0, tone=False):
    """Written out here, so that it shares nothing with the simulator."""
    rng = np.random.default_rng(seed)
    signatures = np.atleast_2d(signatures)
    signals = noise(rng, 1, count, len(signatures))
    if tone:
        signals[:, 0] = np.exp(0.3j * np.arange(count))
    return (signals @ signatures + noise(rng, 10 ** (-snr_db / 20), count, signatures.shape[1])) * gains


def write_sigmf(path, samples, datatype="cf32_le", captures=({},), annotations=(), **about):
    """By hand, from the specification."""
    parts = np.ascontiguousarray(samples, dtype=complex).view(float)
    kind, scale, offset = {
        "cf32_le": ("<f4", 1, 0),
        "cf64_be": (">f8", 1, 0),
        "ci16_le": ("<i2", 3000, 0),
        "cu8": ("u1", 15, 127.5),
    }[datatype]
    parts = parts * scale + offset
    if scale != 1:
        parts = parts.round().clip(np.iinfo(kind).min, np.iinfo(kind).max)
    parts.astype(kind).tofile(path.with_suffix(".sigmf-data"))
    meta = {
        "global": {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": samples.shape[1]}
        | about,
        "captures": [{"core:sample_start": 0, "core:frequency": 2.4e9} | each for each in captures],
        "annotations": list(annotations),
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return path.with_suffix(".sigmf-meta")


class Channels:
    """Weights in software, with no flowgraph between."""

    states = None
    restarts = 0
    problem = None

    def __init__(self, truth, snr_db=20, count=16384):
        self.truth = truth
        self.snr_db = snr_db
        self.count = count

    def write(self, setting):
        self.weights = setting
        return True

    def samples(self):
        return self.truth.sampled(self.count, self.snr_db)

    def confirms(self, weights):
        return True

    def move_source(self, angle_deg):
        self.truth.turn(angle_deg, 0.0)

    def close(self):
        pass


class Jammed:
    """A wanted signal 10 dB over the noise and two jammers 30 dB over it, after gains have drifted by 2 %."""

    BEAM = Beam(sidelobe_db=-20)

    def __init__(self, seed, wanted_db=0.0, jammer_db=20.0):
        rng = np.random.default_rng(seed)
        self.truth = SimulatedArray(LINE, UNKNOWN, seed)
        self.receiver = Channels(self.truth, 10)
        calibration = calibrate(self.receiver, LINE, drift_percent=2.5)
        self.array, self.uncertainty = calibration.apply(LINE, Uncertainty())
        drift = noise(rng, 1, 8)
        self.truth.gains = self.truth.gains * (1 + 0.02 * drift / np.sqrt(np.mean(np.abs(drift) ** 2)))
        self.truth.source_deg = None
        self.wanted = Emitter(0, wanted_db, is_noise=True)
        self.jammers = [Emitter(side * rng.uniform(25, 65), jammer_db, is_noise=True) for side in (1, -1)]
        self.truth.emitters = [self.wanted, *self.jammers]
        self.before = synthesise(self.array, self.BEAM, self.uncertainty)

    def null(self):
        return null_interferers(self.receiver, self.array, self.BEAM, self.before, self.uncertainty)

    def unwanted(self):
        """The true covariance of the jammers and the noise."""
        rows = np.array([self.truth.signature(each) for each in self.jammers])
        return rows.T @ rows.conj() + np.diag(0.1 * np.abs(self.truth.gains) ** 2)

    def sinr_db(self, weights):
        wanted = abs(self.truth.signature(self.wanted) @ weights) ** 2
        return 10 * np.log10(wanted / (weights @ self.unwanted() @ weights.conj()).real)

    def sidelobe_db(self, weights):
        return self.truth.peak_sidelobe_db(weights, replace(self.before.certificate, mainlobe_deg=(-24, 24)))

    def best_sinr_db(self):
        """From a cone solver that knows the truth, under the plain mask and a main lobe of ±24°."""
        import cvxpy as cp

        weights = cp.Variable(8, complex=True)
        sides = self.truth.response(np.r_[np.linspace(-90, -24, 200), np.linspace(24, 90, 200)])
        cp.Problem(
            cp.Minimize(cp.norm(np.linalg.cholesky(self.unwanted()).T @ weights)),
            [self.truth.response(0) @ weights == 1, cp.abs(sides @ weights) <= 0.1],
        ).solve()
        return self.sinr_db(weights.value)
