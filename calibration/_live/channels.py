"""Measuring through a receiver for each element. One capture reads them all, and no weights are written."""

import numpy as np

from beamctl.core import (
    Array,
    Complexes,
    InfeasibleError,
    MeasurementError,
    Result,
    from_db,
    least_power,
    to_db,
)
from beamctl.drivers import ElementReceiver, InstrumentError, InterferenceError, NoSourceError

from .._estimators.reading import Reading, reading_from
from .._iq.faults import calibration_faults, receiver_faults
from .._iq.pieces import PIECES, Pieces
from .._iq.signals import Signals, signals_in
from .._sources.heard import model_error, spurious_share
from .._sources.music import Resolved, resolved
from .._sources.notch import NO_ROOM, Job, Notch, Nulled, peak_response, targets_among
from .._sources.sky import Sky

_SIDELOBE_MARGIN = 2.0
"""Several echoes can add in the sidelobes."""
_LEAST_ECHO = 0.05
"""What a signature has beyond its plane wave may be the wanted signal, if the beam hears this share of it."""


def captured(receiver: ElementReceiver, live: np.ndarray) -> Signals:
    """From fresh samples."""
    return signals_in(Pieces.of(receiver.samples()), live)


def source_signatures(receiver: ElementReceiver, live: np.ndarray) -> Complexes:
    """The calibration source at each element, in each piece of one capture."""
    signals = captured(receiver, live)
    for fault in calibration_faults(signals):
        if fault.spoils:
            raise (InterferenceError if fault.is_interference else InstrumentError)(fault.words)
    if not len(signals):
        raise NoSourceError("the channels share no signal; is the source on?")
    return signals.signatures()


def read_channels(receiver: ElementReceiver, array: Array) -> Reading:
    """The live elements' responses, with the error that the pieces' scatter shows."""
    rows = source_signatures(receiver, array.live)[:, array.live]
    mean = rows.mean(axis=0)
    shares = rows @ mean.conj() / np.vdot(mean, mean)
    variances = (np.abs(rows - np.outer(shares, mean)) ** 2).sum(axis=0) / (np.abs(shares) ** 2).sum()
    count = len(mean)
    errors = np.sqrt(variances / (PIECES - 1) * count / (count - 1) + 1e-14 * np.mean(np.abs(mean) ** 2))
    reading = reading_from(mean, np.diag(errors).astype(complex), 2 * (PIECES - 1) * (count - 1))
    if not np.isfinite(reading.variance):
        raise MeasurementError("the receiver gives no signal")
    return reading


def output_level(signals: Signals, weights: Complexes) -> tuple[float, float]:
    """The root of the weighted sum's power, and its standard error."""
    levels = np.sqrt((weights @ signals.pieces.covariances @ weights.conj()).real.clip(0))
    return float(levels.mean()), float(levels.std(ddof=1) / PIECES**0.5)


def null_by_covariance(receiver: ElementReceiver, sky: Sky, job: Job) -> Nulled:
    """The wanted signal is taken out of the covariance, so that no error of the model can turn against it."""
    signals = captured(receiver, sky.array.live)
    found = resolved(sky, signals)
    targets = targets_among(sky, found.paths, job.result, len(signals))
    notes = [*(fault.words for fault in receiver_faults(signals)), *targets.notes]
    if not targets.interferers:
        return Nulled(None, (), 1, tuple(notes))
    unwanted = _unwanted(sky, found, job, notes)[targets.interferers]
    covariance = np.diag(signals.noise) + unwanted.T @ unwanted.conj()
    result = least_power(sky.array, job.beam, covariance, job.uncertainty, job.states, progress=job.progress)
    if result is None:
        raise InfeasibleError(NO_ROOM)
    # The samples that made the weights would flatter them.
    fresh = captured(receiver, sky.array.live)
    heard = resolved(sky, fresh)
    notches = [_notch(sky, found, place, fresh, heard, result) for place in targets.interferers]
    return Nulled(result, tuple(notches), 2, tuple(notes), output_level(fresh, result.weights)[0])


def _unwanted(sky: Sky, found: Resolved, job: Job, notes: list[str]) -> Complexes:
    """Each signal's signature; or only its plane wave, if the rest of it comes through the main beam."""
    misfits = found.misfits(sky)
    shares = np.abs(misfits @ job.result.weights) / (
        peak_response(sky, job.result) * np.abs(found.paths.amplitudes)
    )
    spurious = spurious_share(model_error(sky, job.uncertainty), int(sky.array.live.sum()))
    magnitudes = np.linalg.norm(misfits, axis=1) / np.abs(found.paths.amplitudes)
    through_sidelobes = _SIDELOBE_MARGIN * from_db(job.result.certificate.peak_sidelobe_db) * magnitudes
    may_be_wanted = shares > through_sidelobes.clip(max(spurious, _LEAST_ECHO))
    notes += [
        f"the signal at {sky.as_angle(angles)}° also arrives through the main lobe, where it is kept"
        for angles in found.paths.angles[may_be_wanted]
    ]
    return np.asarray(found.signatures - misfits * may_be_wanted[:, None])


def _notch(sky: Sky, found: Resolved, place: int, fresh: Signals, heard: Resolved, result: Result) -> Notch:
    angle = sky.as_angle(found.paths.angles[place])
    own = found.signatures[place]
    alike = np.abs(heard.signatures @ own.conj()) / (
        np.linalg.norm(heard.signatures, axis=1) * np.linalg.norm(own)
    )
    if alike.max(initial=0) < 0.9:
        return Notch(angle)  # it has stopped, or moved
    row = int(alike.argmax())
    output = abs(heard.signatures[row] @ result.weights)
    error = output_level(fresh, result.weights)[0] / fresh.pieces.independent_samples**0.5
    peak = peak_response(sky, result) * abs(heard.paths.amplitudes[row])
    return Notch(angle, round(float(to_db(np.hypot(output, 2 * error) / peak)), 1), bool(2 * error > output))
