"""The sources that were heard, however they were found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.core import Angle, Complexes, Integers, Reals, Span, Uncertainty, error_norm, to_db

from .sky import Sky

_LEAST_MODEL_ERROR = 0.01
BOUND_SIGMAS = 3.0
_SPURIOUS_SIGMAS = 4.0
"""Errors of σ in each of N elements look like paths of σ/√N rms, and seldom like one this many times that."""
_WEAKEST_RESPONSE = 0.1
"""Of the strongest. Where the elements hear less, their pattern is too uncertain to divide by."""
_PLOTTED = 4000


@dataclass(frozen=True)
class Source:
    """One direction from which a signal arrives.

    Args:
        angle_deg: In degrees: θ, or (azimuth, elevation).
        level_db: Its strength against the strongest, in dB, with the elements' pattern taken out.
        power_db: The same against one unit of the receiver, at one element.
        angle_error_deg: One standard deviation of the direction, from noise and from the model's error.
        level_error_db: The same for the level, in dB.
        ambiguous_deg: Grating ambiguities: the other directions from which it would sound the same.
        coherent_with: The place in the list, from 1, of a stronger source that carries the same signal.
            It is then most likely an echo of that.
    """

    angle_deg: Angle
    level_db: float
    power_db: float
    angle_error_deg: Angle
    level_error_db: float
    ambiguous_deg: tuple[Angle, ...] = ()
    coherent_with: int | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """Arriving waves. Those with the same number in `signals` carry one signal, and so add coherently."""

    angles: Reals
    amplitudes: Complexes
    """Each multiplies a response of unit length."""
    signals: Integers
    curvatures: Reals
    """Multiples of `Sky.wavefronts`; 0 for a plane wave."""

    @classmethod
    def none(cls, sky: Sky) -> "Paths":
        """Silence."""
        return cls.independent(np.empty((0, sky.axes)), np.empty(0, dtype=complex))

    @classmethod
    def independent(cls, angles: Reals, amplitudes: Complexes) -> "Paths":
        """Plane waves, each with a signal of its own."""
        return cls(angles, amplitudes, np.arange(len(angles)), np.zeros(len(angles)))

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: Any) -> "Paths":
        return Paths(self.angles[index], self.amplitudes[index], self.signals[index], self.curvatures[index])

    @property
    def membership(self) -> Reals:
        """1 where a path carries a signal, (signals, paths)."""
        return np.asarray(np.unique(self.signals)[:, None] == self.signals, dtype=float)

    def signatures(self, sky: Sky) -> Complexes:
        """What each signal makes the elements put out, (signals, N)."""
        return np.asarray(
            self.membership * self.amplitudes @ (sky.vectors(self.angles) * self.curvature_factors(sky))
        )

    def curvature_factors(self, sky: Sky) -> Complexes:
        """Each wave over a plane one, at each element, (paths, N)."""
        return np.asarray(np.exp(-1j * self.curvatures[:, None] * sky.wavefronts(self.angles)))

    def with_path(self, angles: Reals, amplitude: complex, signal: int) -> "Paths":
        """With one more plane wave."""
        return Paths(
            np.vstack([self.angles, angles]),
            np.append(self.amplitudes, amplitude),
            np.append(self.signals, signal),
            np.append(self.curvatures, 0.0),
        )


@dataclass(frozen=True, eq=False)
class Heard:
    """What `find_sources` gives.

    Args:
        sources: The strongest first.
        floor_db: A source this far under the strongest may have been missed, in dB; None if none was heard.
        readings: How many readings it took.
        spectrum: For a plot: `angle_deg`, `elevation_deg` and `level_db` of a scan, and what its `kind` is.
        notes: What limits the result.
    """

    sources: tuple[Source, ...]
    floor_db: float | None
    readings: int
    spectrum: dict[str, Any]
    notes: tuple[str, ...] = ()


def model_error(sky: Sky, uncertainty: Uncertainty) -> float:
    """The relative rms error of an element's modelled response, from the bound on it."""
    strongest = np.linalg.norm(sky.responses(coarse := sky.grid(1)), axis=1)
    bound = error_norm(sky.array, uncertainty, *coarse[strongest.argmax()]) / strongest.max()
    return max(float(bound) / BOUND_SIGMAS, _LEAST_MODEL_ERROR)


def spurious_share(error: float, elements: int) -> float:
    """The strongest path, against a real one, that a relative rms error of each element could imitate."""
    return float(_SPURIOUS_SIGMAS * error / elements**0.5)


def sources_of(
    sky: Sky, paths: Paths, angle_errors: Reals, level_errors: Reals, error: float
) -> tuple[Source, ...]:
    """From a fit with its standard errors, in degrees and as a share. `error` is the model's."""
    lengths = np.linalg.norm(sky.responses(paths.angles), axis=1)
    least = _WEAKEST_RESPONSE * np.linalg.norm(sky.responses(sky.grid(1)), axis=1).max()
    powers_db = to_db(paths.amplitudes / np.maximum(lengths, least))
    order = np.argsort(-powers_db).tolist()
    sources = []
    for place, row in enumerate(order):
        # The errors of a strong source's response spill into a weak one's.
        share = error * np.abs(paths.amplitudes).max() / max(abs(paths.amplitudes[row]), 1e-30)
        first = paths.signals[order].tolist().index(paths.signals[row])
        angle_error = np.hypot(angle_errors[row], sky.pointing_error_deg(paths.angles[row], error))
        level_error = np.hypot(level_errors[row], min(share / len(sky.array) ** 0.5, 1))
        sources.append(
            Source(
                sky.as_angle(paths.angles[row]),
                round(float(powers_db[row] - powers_db.max()), 2),
                round(float(powers_db[row]), 2),
                sky.as_angle(angle_error.clip(0.01, 90)),
                round(float(to_db(1 + level_error)), 2),
                tuple(map(sky.as_angle, sky.aliases(paths.angles[row]))),
                first + 1 if first < place else None,
            )
        )
    return tuple(sources)


def spectrum_of(kind: str, angles: Reals, magnitudes: Reals) -> dict[str, Any]:
    """Plain values, against the highest, in order of azimuth."""
    rows = np.argsort(angles[:, 0], kind="stable")[:: -(-len(angles) // _PLOTTED)]
    return {
        "kind": kind,
        "angle_deg": angles[rows, 0].round(2).tolist(),
        "elevation_deg": angles[rows, 1].round(2).tolist() if angles.shape[1] > 1 else None,
        "level_db": to_db(magnitudes[rows] / (magnitudes.max() + 1e-300)).clip(-100).round(2).tolist(),
    }


def notes_on(sources: tuple[Source, ...], scanned_deg: Span | None) -> tuple[str, ...]:
    """Where the model is a guess."""
    if scanned_deg is None:
        return ()
    low, high = np.reshape(scanned_deg, (-1, 2)).T
    return tuple(
        f"the source at {source.angle_deg}° lies outside the calibration's scan, where the model is a guess"
        for source in sources
        if np.any((np.ravel(source.angle_deg) - low) % 360 > high - low)
    )
