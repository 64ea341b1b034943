"""Sources from the covariance of every channel, by MUSIC on the calibrated model.

Directions are taken one at a time, each after those before it are projected out (Mosher and Leahy's
RAP-MUSIC). So two in one beam are told apart, and none is found twice.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.core import Complexes, Reals, Uncertainty, to_db

from .._iq.faults import receiver_faults
from .._iq.signals import Signals
from .heard import Heard, Paths, model_error, notes_on, sources_of, spectrum_of
from .sky import Sky

_STARTS = 3
_PLOTTED_PER_LOBE = {1: 60, 2: 6}
"""By the number of angles."""
_UNCHECKED = 0.5
"""The error that is assumed of a signature where every direction is fitted, and so none is checked."""
_POOR_FIT = 5.0
"""A signature this many times further from its plane wave than the model's error has more than one path."""


@dataclass(frozen=True, eq=False)
class Resolved:
    """Each signal's plane wave, and its whole `signatures` with any echoes, shaped (signals, N)."""

    paths: Paths
    signatures: Complexes

    def misfits(self, sky: Sky) -> Complexes:
        """What each signature has beyond its plane wave."""
        return np.asarray(self.signatures - self.paths.signatures(sky))


def resolved(sky: Sky, signals: Signals) -> Resolved:
    """A covariance leaves the signals mixed by a unitary matrix, which their directions settle."""
    if not len(signals):
        return Resolved(Paths.none(sky), signals.factors.T)
    subspace = np.linalg.qr(signals.factors)[0].T
    angles = np.empty((0, sky.axes))
    for _ in range(len(signals)):
        angles = np.vstack([angles, _next_direction(sky, subspace, angles)])
    vectors = sky.vectors(angles)
    mixing = np.linalg.lstsq(signals.factors, vectors.T, rcond=None)[0]
    # A weak signal's column is the least disturbed by the model's error, so the others are made to suit it.
    order = np.argsort(-np.linalg.norm(mixing, axis=0))
    signatures = np.empty_like(vectors)
    signatures[order] = (signals.factors @ np.linalg.qr(mixing[:, order])[0]).T
    amplitudes = (signatures * vectors.conj()).sum(axis=1)
    return Resolved(Paths.independent(angles, amplitudes), signatures)


def heard_in(sky: Sky, signals: Signals, uncertainty: Uncertainty) -> Heard:
    """As it is reported."""
    notes = [fault.words for fault in receiver_faults(signals)]
    angles = sky.grid(_PLOTTED_PER_LOBE[sky.axes])
    subspace = np.linalg.qr(signals.factors)[0]
    outside = 1 - (np.abs(sky.vectors(angles) @ subspace.conj()) ** 2).sum(axis=1)
    spectrum = spectrum_of("MUSIC pseudospectrum", angles, outside.clip(1e-8) ** -0.5)
    if not len(signals):
        return Heard((), None, 1, spectrum, tuple(notes))
    found = resolved(sky, signals)
    paths = found.paths
    magnitudes = np.abs(paths.amplitudes) + 1e-300
    elements = int(signals.live.sum())
    noise = elements * signals.noise[signals.live].mean() / magnitudes**2
    sampling = np.sqrt(noise * (1 + noise / elements) / signals.pieces.independent_samples)
    expected = model_error(sky, uncertainty)
    misfits = np.linalg.norm(found.misfits(sky), axis=1) / magnitudes
    # A neighbour takes up part of what tells a direction.
    vectors = sky.vectors(paths.angles)
    crowding = np.linalg.pinv(vectors @ vectors.conj().T).diagonal().real.clip(1) ** 0.5
    errors = crowding * np.maximum(sampling, np.minimum(misfits, 1))
    if len(signals) >= elements - 1 > 1:
        errors = errors.clip(_UNCHECKED)
        notes.append(f"{elements} elements tell at most {elements - 1} sources apart, and there may be more")
    angle_errors = np.array(
        [sky.pointing_error_deg(*each) for each in zip(paths.angles, errors, strict=True)]
    )
    sources = sources_of(sky, paths, angle_errors, errors / elements**0.5, expected)
    notes += [
        f"the signal at {sky.as_angle(where)}° is {100 * misfit:.0f} % from a plane wave, so it is near, or "
        "has strong echoes, or the calibration does not hold"
        for where, misfit, own in zip(paths.angles, misfits, sampling, strict=True)
        if misfit > _POOR_FIT * max(expected, own)
    ]
    floor_db = min(float(to_db(signals.weakest_power**0.5 / magnitudes.max())), 0)
    notes += notes_on(sources, uncertainty.residual.sector_deg)
    return Heard(sources, round(floor_db, 1), 1, spectrum, tuple(notes))


def _next_direction(sky: Sky, subspace: Complexes, found: Reals) -> Reals:
    known = np.linalg.qr(sky.vectors(found).T)[0]

    def without_known(rows: Complexes) -> Complexes:
        return np.asarray(rows - rows @ known.conj() @ known.T)

    rest = np.linalg.svd(without_known(subspace), full_matrices=False)[2][: len(subspace) - len(found)]

    def fits(vectors: Complexes) -> Reals:
        projected = without_known(vectors)
        inside = (np.abs(projected @ rest.conj().T) ** 2).sum(axis=1)
        return np.asarray(inside / ((np.abs(projected) ** 2).sum(axis=1) + 1e-4))

    starts = sky.nodes[sky.peaks(fits(sky.node_vectors), _STARTS) or [0]]
    # A climb may end on a direction that is known. It then fits nothing, and its start is the better answer.
    choices = np.vstack([[sky.climbed(start, subspace) for start in starts], starts])
    return np.asarray(
        choices[(fits(sky.vectors(choices)) + 0.01 * (np.arange(len(choices)) < len(starts))).argmax()]
    )
