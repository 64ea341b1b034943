"""From scatter to bounds."""

import numpy as np

from beamctl.core import Complexes, Reals, Scatter

DEAD_BELOW = 0.1
"""An element 20 dB under the median is dead."""


def f_quantile(dimensions: float, freedom: float, probability: float) -> float:
    """The quantile of Fisher's F: how far a mean square can exceed an independent estimate of it."""
    from scipy.special import fdtri

    return float(fdtri(max(dimensions, 1.0), max(freedom, 1.0), probability))


def covariance_dimensions(covariance: Reals | Complexes) -> float:
    """How many equal, independent real components would scatter as a norm with this covariance does."""
    parts = 2 if np.iscomplexobj(covariance) else 1
    return float(parts * np.trace(covariance).real ** 2 / max((np.abs(covariance) ** 2).sum(), 1e-300))


def sample_dimensions(errors: Complexes, freedom: int) -> float:
    """The same from rows of relative errors, of which `freedom` are independent.

    Gain and phase seldom scatter alike, and errors can be shared between elements. Either makes
    the norm vary more. The estimate of tr Σ² is Bai and Saranadasa's.
    """
    gain = (errors.real**2).sum() + 1e-100
    phase = (errors.imag**2).sum()
    dimensions = (errors.shape[1] - 1) * (gain + phase) ** 2 / (gain**2 + phase**2)
    if freedom < 2 and (fourth := (errors.real**4 + errors.imag**4).sum()):
        # Two runs show no correlation, but they do show a channel that is noisier than the rest.
        dimensions = min(dimensions, 3 * (gain + phase) ** 2 / (len(errors) * fourth))
    if freedom >= 2:
        rows = np.hstack([errors.real, errors.imag])
        gram = (rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows) / freedom
        squared = (
            ((gram**2).sum() - np.trace(gram) ** 2 / freedom) * freedom**2 / ((freedom + 2) * (freedom - 1))
        )
        if squared > 0:
            dimensions = min(dimensions, np.trace(gram) ** 2 / squared)
    # From a few runs the estimate is rough, and one that is too high costs more than one too low.
    return max(float(dimensions) - (freedom < 8), 1.0)


def supported_confidence(errors: Complexes, freedom: float, factor: float) -> float:
    """The chance that a new squared norm is under `factor` times the mean one.

    The strongest pattern in a few rows of errors may be chance, or an error that the elements share. If it is
    shared, it varies as one component does, and is known only from these rows.
    """
    from scipy.special import fdtr

    powers = np.linalg.svd(np.hstack([errors.real, errors.imag]), compute_uv=False) ** 2
    share = float(powers[0] / powers.sum()) if powers.any() else 1.0
    return float(fdtr(1, max(freedom, 1.0), max(factor - 1 + share, 0) / share))


def scatter_of(errors: Complexes, inflation: float) -> Scatter:
    """From rows of relative errors about their mean.

    A shared pattern raises one eigenvalue of the runs' Gram matrix above the rest. Chance does so too, by
    less as the runs grow in number, and that much could be shared without showing.
    """
    freedom = len(errors) - 1
    elements = errors.shape[1] - 1
    powers = np.linalg.svd(np.hstack([errors.real, errors.imag]), compute_uv=False) ** 2
    own = max((errors.real**2).sum(), (errors.imag**2).sum()) / (freedom * elements)
    shared = (powers[0] - powers[1:].sum() / (freedom - 1)) / freedom
    return Scatter(
        own=float(own * inflation),
        own_freedom=freedom * min(sample_dimensions(errors, freedom), elements),
        shared=float(max(shared, 0) * inflation),
        shared_freedom=freedom,
    )


def find_dead(magnitudes: Reals, live: np.ndarray) -> np.ndarray:
    """Which of the live elements are dead, from the magnitudes of their responses."""
    typical = np.median(magnitudes[live])
    # If half are dead the median is one of them.
    return np.asarray(
        live & (magnitudes <= DEAD_BELOW * max(typical, np.quantile(magnitudes[live], 0.8) / 3))
    )


def unit_scale(gains: Complexes, live: np.ndarray) -> complex:
    """The common factor of gains: dividing by it leaves an rms size of 1 and a mean phase of 0."""
    return complex(np.sqrt(np.mean(np.abs(gains[live]) ** 2)) * np.exp(1j * np.angle(gains[live].sum())))


def relative_distance(values: Complexes, expected: Complexes, magnitudes: Reals) -> float:
    """The least ‖(t·values − expected) / magnitudes‖ over the common factor t, on the model's scale."""
    measured = values / magnitudes
    model = expected / magnitudes
    along = np.vdot(model, measured) / (np.vdot(model, model) + 1e-300)
    return float(np.linalg.norm(measured / along - model)) if abs(along) > 1e-200 else 1e9
