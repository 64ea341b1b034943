"""`null` from the covariance, beside plain MVDR and diagonal loading on the same samples and calibration."""

import numpy as np
from digital import Jammed

LOADING = 10.0
"""Times the noise, which is the usual choice."""


def weights_of(scene):
    samples = scene.receiver.samples()
    covariance = samples.T @ samples.conj() / len(samples)
    noise = np.linalg.eigvalsh(covariance)[:4].mean()

    def mvdr(loading):
        return np.linalg.solve(covariance + loading * noise * np.eye(8), scene.array.response(0)).conj()

    return {
        "no nulls": scene.before.weights,
        "plain MVDR": mvdr(0),
        "diagonal loading": mvdr(LOADING),
        "beamctl null": scene.null().result.weights,
    }


if __name__ == "__main__":
    rows = {}
    for scene in map(Jammed, range(30)):
        best_db = scene.best_sinr_db()
        for name, weights in weights_of(scene).items():
            sinr_db = scene.sinr_db(weights)
            rows.setdefault(name, []).append([sinr_db, best_db - sinr_db, scene.sidelobe_db(weights)])
    print("dB, median and worst        SINR    under the best   true sidelobes")
    for name, values in rows.items():
        sinr, short, lobes = np.transpose(values)
        print(
            f"{name:20} {np.median(sinr):6.1f} {sinr.min():6.1f}   {np.median(short):6.1f} "
            f"{short.max():6.1f}   {np.median(lobes):7.1f} {lobes.max():6.1f}"
        )
