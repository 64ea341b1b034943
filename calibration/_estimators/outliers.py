"""Gross errors in a scan: a slipped cell, or a snapshot taken at another angle."""

from dataclasses import replace

import numpy as np

from .angle_fit import Fit
from .scan import Scan

_OUTLIER_SIGMAS = 6.0
"""Gaussian noise does not get this far in the largest scan."""
_ROBUST_ROUNDS = 8
"""Of reweighting and fitting again; the weights settle in about half as many."""


def without_outliers(fit: Fit, scan: Scan) -> tuple[Scan, int, list[str]]:
    """The rest of the scan, the number of cells left out, and the names of the rows left out.

    It fits robustly, and drops what is far off *and* alone: a misfit shared by adjacent angles is real.
    """
    known = scan.weights > 0
    weighted = scan
    factors = fit.residuals(scan)[1]
    freedom = np.sqrt(max(1 - fit.size / (2 * known.sum()) - 1 / scan.live.sum(), 0.2))
    for round_ in range(_ROBUST_ROUNDS):
        model = fit.waves(scan.directions, scan.nominal) @ fit.mixing.T
        for _ in range(3):
            magnitudes = np.abs(scan.values - factors[:, None] * model) * scan.weights
            sigma = max(float(np.median(magnitudes[known])) / 1.177 / freedom, 1e-7)
            weighted = replace(scan, weights=scan.weights / np.sqrt(1 + (magnitudes / (3 * sigma)) ** 4))
            factors = fit.residuals(weighted)[1]
        if round_ < _ROBUST_ROUNDS - 1:
            fit.solve(weighted, steps=3)
            factors = fit.residuals(weighted)[1]
    far = magnitudes > _OUTLIER_SIGMAS * sigma
    order = np.lexsort(scan.angles.T)
    beside = np.zeros_like(magnitudes)
    padded = np.pad(magnitudes[order], ((1, 1), (0, 0)), mode="reflect")
    beside[order] = np.maximum(padded[:-2], padded[2:])
    alone = far & (magnitudes > 3 * beside)
    alone |= far & (magnitudes > 5 * _OUTLIER_SIGMAS * sigma) & (far.sum(axis=0) <= max(3, 0.1 * len(far)))
    bad_rows = alone.sum(axis=1) > known.sum(axis=1) / 2.5
    if bad_rows.mean() > 0.2 or alone.sum() > 0.15 * known.sum():
        return scan, 0, []
    rest = replace(scan, weights=scan.weights * ~alone).rows(~bad_rows)
    return rest, int(alone[~bad_rows].sum()), scan.names[bad_rows].tolist()
