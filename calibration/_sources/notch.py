"""Which of the signals that were heard get a notch, and the covariance that asks for it."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import (
    Angle,
    Array,
    Beam,
    Certificate,
    Complexes,
    Directions,
    Progress,
    Reals,
    Result,
    States,
    Uncertainty,
    from_db,
)

from .heard import Paths
from .sky import Sky

MOST_NOTCHES = 3
"""From powers alone. Each takes more probes, and more of the gain."""
NO_ROOM = (
    "no notch fits under this mask, so the beam stays as it was; deploy it with a mask a few dB looser, "
    "and null again"
)
_DEPTH_WEIGHT = 3e4
"""The solver then gives 0.1 dB of gain for a notch of −60 dB, and next to nothing for a deeper one."""
_WEAKEST_SHARE = 0.1
"""A weaker interferer is notched as if it had this share of the strongest one's amplitude."""
_ECHO_DB = -10.0
"""A path on the beam's flank that is this far under the same signal's strongest is that one's echo."""


@dataclass(frozen=True)
class Notch:
    """An interferer that is suppressed. Its depth is no part of the certificate.

    Args:
        angle_deg: Of its strongest path, in degrees: θ, or (azimuth, elevation).
        depth_db: Its measured output, echoes included, against what it would be at the beam's peak. None if
            the notch rests on the model alone.
        is_floor: Whether noise or other signals hide its true depth, which is then `depth_db` or lower.
    """

    angle_deg: Angle
    depth_db: float | None = None
    is_floor: bool = False


@dataclass(frozen=True, eq=False)
class Nulled:
    """What `null_interferers` gives.

    Args:
        result: The new weights, with their certificate; None if there is nothing to suppress.
        notches: The strongest interferer first.
        readings: How many readings it took.
        notes: What was heard and left alone, and why.
        level: What `output_level` gave for the new weights.
    """

    result: Result | None
    notches: tuple[Notch, ...]
    readings: int
    notes: tuple[str, ...]
    level: float | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """The beam that is to get notches. `beam` is its mask, and `result` what is deployed."""

    beam: Beam
    result: Result
    uncertainty: Uncertainty
    states: States | None
    progress: Progress


@dataclass(frozen=True, eq=False)
class Targets:
    """Signals by their place in `Paths.signatures`."""

    interferers: list[int]
    reflections: Reals
    """Those of the wanted signal's paths that lie outside the main lobe. A closed loop would cancel it."""
    notes: tuple[str, ...]


def targets_among(sky: Sky, paths: Paths, beam: Result, most: int = MOST_NOTCHES) -> Targets:
    """No signal is one if it arrives through the main beam, or might, for all that a grating lobe shows."""
    peak = peak_response(sky, beam)
    interferers = []
    reflections = []
    notes = []
    for place, signal in enumerate(np.unique(paths.signals)):
        own = paths[paths.signals == signal]
        strengths = np.abs(own.amplitudes) / np.abs(own.amplitudes).max()
        inside = np.array([_may_be_inside(sky, beam.certificate, angles) for angles in own.angles])
        is_central = np.abs(sky.vectors(own.angles) @ beam.weights) > peak / 2**0.5
        if (inside & (is_central | (strengths > from_db(_ECHO_DB)))).any():
            outside = own.angles[~inside & (strengths > from_db(_ECHO_DB))]
            reflections += list(outside)
            where = sky.as_angle(own.angles[inside][0])
            outer = "; its other paths get notches on the model alone" if len(outside) else ""
            is_sure = in_main_lobe(sky.array, beam.certificate, own.angles[inside][0])
            how = "is in the main lobe" if is_sure else "has a grating ambiguity in the main lobe"
            notes.append(f"the signal at {where}° {how}, so it is kept{outer}")
        else:
            interferers.append(place)
    signatures = paths.signatures(sky)
    interferers.sort(key=lambda place: -np.linalg.norm(signatures[place]))
    if len(interferers) > most:
        notes.append(f"{len(interferers)} interferers are heard, and the strongest {most} get notches")
    return Targets(interferers[:most], np.reshape(reflections, (-1, sky.axes)), tuple(notes))


def strongest_path(paths: Paths, place: int) -> int:
    """The row of a signal's."""
    return int((paths.membership[place] * np.abs(paths.amplitudes)).argmax())


def peak_response(sky: Sky, beam: Result) -> float:
    """To a wave whose response has unit length."""
    certificate = beam.certificate
    peaks = certificate.peaks_deg or [certificate.peak_deg or certificate.steer_deg]
    return float(np.abs(sky.vectors(np.reshape(peaks, (len(peaks), -1))) @ beam.weights).max())


def notch_covariance(signatures: Complexes) -> Complexes:
    """With rows scaled by their strength, it asks for deep notches however weak the interferers are."""
    lengths = np.linalg.norm(signatures, axis=1, keepdims=True) + 1e-300
    rows = signatures / lengths * np.maximum(lengths / lengths.max(), _WEAKEST_SHARE)
    return np.asarray(np.eye(signatures.shape[1]) + _DEPTH_WEIGHT * rows.T @ rows.conj())


def in_main_lobe(array: Array, certificate: Certificate, angles: Reals) -> bool:
    """For one direction in degrees. A line's beam is a cone, so both of its sides count."""
    lobes = [cover.lobe_deg for cover in certificate.cover if cover.lobe_deg] or [certificate.mainlobe_deg]
    x, y, z = Directions.from_degrees(*angles).unit_vectors[0]
    sides = (z, -z) if array.is_flat else (z,)
    points = np.degrees([[np.arctan2(x, side), np.arcsin(y)] for side in sides])[:, : len(angles)]
    limits = [np.reshape(lobe, (-1, 2)).T for lobe in lobes]
    return any(((points - low) % 360 <= high - low).all(axis=1).any() for low, high in limits)


def _may_be_inside(sky: Sky, certificate: Certificate, angles: Reals) -> bool:
    return any(in_main_lobe(sky.array, certificate, each) for each in (angles, *sky.aliases(angles)))
