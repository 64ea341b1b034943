"""A physical array with hidden, seeded errors."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.core import (
    SPEED_OF_LIGHT,
    Array,
    Certificate,
    Codes,
    Complexes,
    Directions,
    ElementPattern,
    InputError,
    Reals,
    States,
    from_db,
    require_range,
    to_db,
)

from .chips import Chips, Flaws
from .emitters import Emitter
from .strays import Strays


@dataclass(frozen=True, kw_only=True)
class Errors(Flaws):
    """The bounds within which hidden errors are drawn, evenly.

    Args:
        gain_db: Of each element's gain, in dB.
        phase_deg: Of its phase, in degrees.
        position_wavelengths: Of its position, in wavelengths.
        coupling_db: The coupling between neighbours, in dB. It has exactly this level, and a random phase.
        noise: The rms error of one capture, against one element's signal.
        drift_deg: The rms phase change of an element in an hour, in degrees, as a random walk. Gains drift a
            third as much.
        time_scale: Simulated seconds for each real one. With 0, time passes only through `advance`.
        dead: The elements that pass nothing, counted from 1.
        source_distance_m: From the array's centre to the calibration source, in metres; far, if left out.
        reflection_db: One stray path from that source, against the direct one, in dB.
        echo_path_m: How much further it travels, as a sweep shows it, in metres; 30 wavelengths if left out.
        sweep_percent: The span of a simulated analyser's sweep, in per cent of the frequency.
        sweep_points: How many points that has.
        element_pattern: The name of the pattern that the elements really share, if not the designed one.
        pattern_error_db: A flaw in each element's own pattern, against an ideal element, in dB.
        scatterer_db: A scatterer beside the array, as the nearest element sees it, in dB.
    """

    gain_db: float = 1.0
    phase_deg: float = 10.0
    position_wavelengths: float = 0.0
    coupling_db: float | None = None
    noise: float = 0.002
    drift_deg: float = 0.0
    time_scale: float = 0.0
    dead: tuple[int, ...] = ()
    source_distance_m: float | None = None
    reflection_db: float | None = None
    element_pattern: str | None = None
    pattern_error_db: float | None = None
    scatterer_db: float | None = None
    echo_path_m: float | None = None
    sweep_percent: float = 12.0
    sweep_points: int = 41


DEFAULT_ERRORS = Errors()
_TONE_CYCLES = 0.0437
"""For each sample: the calibration source lies a little off the receivers' frequency."""
_CABLES = 57.3
_ECHO_PATH = 30.0
"""In wavelengths: the delay of the analyser's cables and the range together, and an echo's beyond that."""


@dataclass(frozen=True)
class Slide:
    """A move from one distance to another."""

    first: float
    last: float
    began: float
    seconds: float

    def at(self, now: float) -> float:
        done = min((now - self.began) / self.seconds, 1) if self.seconds else 1
        return self.first + (self.last - self.first) * done


def _waves(shape: Array, angle_deg: Any, elevation_deg: Any, distance: float | None) -> Complexes:
    return shape.response(angle_deg, elevation_deg, distance_wavelengths=distance)


_kept_waves: Callable[..., Complexes] = lru_cache(maxsize=4)(_waves)
"""A measurement takes many captures with the source in one place."""


class SimulatedArray:
    """The truth: b(θ) = gains ∘ (coupling · s(θ; positions) + stray waves).

    Only tests and demonstrations may read it.

    Args:
        nominal: The array as it was designed.
        errors: The bounds of the hidden errors.
        seed: Chooses them.
    """

    def __init__(self, nominal: Array, errors: Errors = DEFAULT_ERRORS, seed: int = 0) -> None:
        require_range("a dead element", errors.dead, 1, len(nominal))
        count = len(nominal)
        rng = np.random.default_rng(seed)
        self.nominal = nominal
        self.errors = errors
        self.source_deg: float | None = 0.0
        """Where the calibration source is; None if it is off."""
        self.source_elevation_deg = 0.0
        self.emitters: list[Emitter] = []
        """The other sources that are on."""
        self.temperature_c = 35.0
        self.drive = 1.0
        """The signal's power, as a share of that at which `compression_db` holds."""
        self._chips = Chips(nominal, errors, seed)
        self.gains: Complexes = from_db(rng.uniform(-1, 1, count) * errors.gain_db) * np.exp(
            1j * np.radians(errors.phase_deg) * rng.uniform(-1, 1, count)
        )
        self._line_turns = np.angle(self.gains) / (nominal.frequency_hz or 1.0)
        self.gains[np.array(errors.dead, dtype=int) - 1] = 0
        ways = np.array([[1.0, 0, 0]]) if nominal.is_line else rng.normal(size=(count, 3))
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        self.positions = (
            nominal.positions + ways * rng.uniform(-1, 1, (count, 1)) * errors.position_wavelengths
        )
        self.coupling: Complexes | None = None
        if errors.coupling_db is not None:
            upper = np.triu(nominal.neighbours * np.exp(2j * np.pi * rng.random((count, count))))
            self.coupling = np.eye(count) + from_db(errors.coupling_db) * (upper + upper.T)
        self._per_degree = rng.normal(0, 0.003, count) + 1j * np.radians(rng.normal(0, 0.15, count))
        self._shape = replace(nominal, positions=self.positions, mixing=self.coupling, failed=())
        if errors.element_pattern is not None:
            self._shape = replace(self._shape, pattern=ElementPattern.named(errors.element_pattern))
        self._drift_rng, self._noise_rng, room = rng.spawn(3)
        self._echo_deg = room.choice([-1, 1]) * room.uniform(25, 60)
        self._echo_turn = room.random()
        self._strays: Strays | None = None
        if errors.pattern_error_db is not None or errors.scatterer_db is not None:
            self._strays = Strays.drawn(self._shape, errors.pattern_error_db, errors.scatterer_db, room)
        self._distance: float | None = None
        if errors.source_distance_m is not None:
            if nominal.frequency_hz is None:
                raise InputError("source_distance_m needs the array's frequency_hz")
            self._distance = errors.source_distance_m * nominal.frequency_hz / SPEED_OF_LIGHT
            self._shape.response(0, distance_wavelengths=self._distance)  # refuses a source within the array
        self._slide: Slide | None = None
        self._lock = threading.Lock()
        self._last = time.monotonic()

    def applied(self, states: States, codes: Codes) -> Complexes:
        """The weights that some codes really apply.

        Args:
            states: What the codes stand for.
            codes: For every element.
        """
        return self._chips.applied(states, codes, self.drive)

    def turn(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Send the turntable to a direction. It takes up its play before the source moves.

        Args:
            azimuth_deg: In degrees from broadside.
            elevation_deg: In degrees.
        """
        play = self.errors.backlash_deg / 2
        self.source_deg = float(np.clip(self.source_deg or 0.0, azimuth_deg - play, azimuth_deg + play))
        self.source_elevation_deg = elevation_deg

    def slide(self, distance_m: float, seconds: float = 0.0) -> None:
        """Move the source along its direction. Its echo is that of a flat wall beside the path.

        Args:
            distance_m: From the array's centre to where it is left, in metres.
            seconds: How long it takes, at an even speed.
        """
        if (first_m := self.errors.source_distance_m) is None:
            raise InputError("the simulated source is far away; give it a source_distance_m")
        require_range("the distance in metres", distance_m, first_m / 10, first_m * 10)
        require_range("the seconds of a slide", seconds, 0, 3600)
        self._slide = Slide(self._further(), distance_m / first_m, time.monotonic(), seconds)

    def _further(self) -> float:
        """The source's distance, against its first."""
        return 1.0 if self._slide is None else self._slide.at(time.monotonic())

    def advance(self, seconds: float) -> None:
        """Let the gains drift.

        Args:
            seconds: How much time passes.
        """
        with self._lock:
            size = np.radians(self.errors.drift_deg) * np.sqrt(seconds / 3600)
            steps = self._drift_rng.normal(0, size, (2, len(self.gains)))
            self.gains = self.gains * np.exp(steps[0] / 3 + 1j * steps[1])

    def warm(self, change_c: float) -> None:
        """Change the temperature, which each element follows in its own way.

        Args:
            change_c: In °C.
        """
        with self._lock:
            self.temperature_c += change_c
            self.gains = self.gains * np.exp(self._per_degree * change_c)

    def tune(self, frequency_hz: float) -> None:
        """Work at another frequency. An element's phase error is that of a length of line.

        Args:
            frequency_hz: In Hz. The array must have a frequency of its own.
        """
        with self._lock:
            old_hz = self._shape.frequency_hz
            ratio = frequency_hz / (old_hz or frequency_hz)
            self.positions = self.positions * ratio
            self._shape = replace(self._shape, positions=self.positions, frequency_hz=frequency_hz)
            self._distance = self._distance and self._distance * ratio
            self.gains = self.gains * np.exp(1j * self._line_turns * (frequency_hz - (old_hz or 1.0)))

    def disturb(self, element: int, factor: complex) -> None:
        """Multiply one element's gain, at once. A factor of 0 kills it.

        Args:
            element: Counted from 1.
            factor: A complex number.
        """
        with self._lock:
            self.gains = self.gains * np.where(np.arange(len(self.gains)) == element - 1, factor, 1)

    def response(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
        """The true b(θ), shaped (*angles, N).

        Args:
            angle_deg: θ, or azimuth, in degrees, of any shape.
            elevation_deg: In degrees. It broadcasts with `angle_deg`.
        """
        return self._response(angle_deg, elevation_deg, None)

    def arriving(self) -> Complexes:
        """What each element puts out for the calibration source, with its range and its echo."""
        return np.asarray(sum(outputs for outputs, _, _ in self._paths()) + 0 * self.gains)

    def signature(self, emitter: Emitter) -> Complexes:
        """What each element puts out for another source, at its rms strength and with its echo.

        Args:
            emitter: One of `emitters`, or any other.
        """
        angle_deg = emitter.angle_now_deg()
        outputs = self.response(angle_deg, emitter.elevation_deg)
        if emitter.echo_db is not None:
            echo = from_db(emitter.echo_db) * np.exp(2j * np.pi * self._echo_turn)
            outputs = outputs + echo * self.response(angle_deg + emitter.echo_deg, emitter.elevation_deg)
        return np.asarray(from_db(emitter.level_db) * outputs)

    def emitted(self, samples: int) -> Complexes:
        """What the elements put out for all of `emitters`, at moments far apart; shaped (samples, N).

        Args:
            samples: How many moments.
        """
        outputs = np.zeros((samples, len(self.gains)), dtype=complex)
        for emitter in list(self.emitters):
            signal = np.exp(2j * np.pi * self._noise_rng.random(samples))
            if emitter.is_noise:
                signal *= np.sqrt(self._noise_rng.exponential(size=samples))
            outputs += np.outer(signal, self.signature(emitter))
        return outputs

    def sampled(self, samples: int, snr_db: float) -> Complexes:
        """What a receiver on each element gives, shaped (samples, N). A channel's noise has its gain too.

        Args:
            samples: How many.
            snr_db: Of the calibration source at one element, in dB.
        """
        rng = self._noise_rng
        tone = np.exp(2j * np.pi * (_TONE_CYCLES * np.arange(samples) + rng.random()))
        noise = rng.standard_normal((samples, 2 * len(self.gains))).view(complex) * from_db(-snr_db) / 2**0.5
        sizes = np.where(self.gains == 0, 1, np.abs(self.gains))
        return np.asarray(np.outer(tone, self.arriving()) + self.emitted(samples) + noise * sizes)

    def swept(self) -> tuple[Reals, Complexes]:
        """The same across a sweep: its F frequencies in Hz, and the outputs, shaped (F, N).

        Each element's output has the delay of its place and its line. Coupling and patterns do not change.
        """
        frequency_hz = self._shape.frequency_hz or 1.0
        offsets = np.linspace(-0.005, 0.005, self.errors.sweep_points) * self.errors.sweep_percent
        outputs = np.zeros((len(offsets), len(self.gains)), dtype=complex)
        centre = self.positions.mean(axis=0)
        # The table turns about element 1, so the direct path's own delay changes with the angle.
        direct = _CABLES - centre @ self._toward(self.source_deg or 0)
        lines = direct - self._line_turns * frequency_hz / (2 * np.pi)
        for path, angle_deg, extra in self._paths():
            delays = lines + extra - (self.positions - centre) @ self._toward(angle_deg)
            outputs += path * np.exp(-2j * np.pi * np.outer(offsets, delays))
        return frequency_hz * (1 + offsets), outputs

    def _toward(self, angle_deg: float) -> Reals:
        return np.asarray(Directions.from_degrees(angle_deg, self.source_elevation_deg).unit_vectors[0])

    def _paths(self) -> list[tuple[Complexes, float, float]]:
        """Each path's outputs, its azimuth in degrees, and its wavelengths beyond the direct one."""
        if (angle_deg := self.source_deg) is None:
            return []
        further = self._further()
        distance = self._distance and self._distance * further
        paths = [(self._response(angle_deg, self.source_elevation_deg, distance) / further, angle_deg, 0.0)]
        if self.errors.reflection_db is None:
            return paths
        # The wall's image of the source stays as far to the side, so its angle and its extra path shrink.
        aside = np.tan(np.radians(self._echo_deg))
        shortened = (self._distance or 0) * (np.hypot(1, aside) - 1 - np.hypot(further, aside) + further)
        echo_deg = angle_deg + float(np.degrees(np.arctan(aside / further)))
        strength = from_db(self.errors.reflection_db) * np.exp(2j * np.pi * (self._echo_turn + shortened))
        echo = strength * self._response(echo_deg, self.source_elevation_deg, distance) / further
        path_m = self.errors.echo_path_m
        extra = _ECHO_PATH if path_m is None else path_m * (self._shape.frequency_hz or 1) / SPEED_OF_LIGHT
        return [*paths, (echo, echo_deg, extra)]

    def _response(self, angle_deg: ArrayLike, elevation_deg: ArrayLike, distance: float | None) -> Complexes:
        if self.errors.time_scale:
            now = time.monotonic()
            elapsed = now - self._last
            self._last = now
            self.advance(max(elapsed, 0) * self.errors.time_scale)
        is_one = np.isscalar(angle_deg) and np.isscalar(elevation_deg)
        waves = (_kept_waves if is_one else _waves)(self._shape, angle_deg, elevation_deg, distance)
        if self._strays is not None:
            toward = Directions.from_degrees(angle_deg, elevation_deg).unit_vectors
            waves = waves + self._strays.response(toward, distance).reshape(waves.shape)
        return np.asarray(waves * self.gains)

    def noise(self, shape: int | tuple[int, ...] = ()) -> Complexes:
        """Complex noise of rms `errors.noise`.

        Args:
            shape: Of the result.
        """
        normal = self._noise_rng.normal
        return np.asarray((normal(size=shape) + 1j * normal(size=shape)) * self.errors.noise / 2**0.5)

    def peak_sidelobe_db(self, weights: Complexes, certificate: Certificate) -> float:
        """The true highest level outside a one-angle certificate's main lobe, on a grid of 0.02°.

        Args:
            weights: What the elements really apply, shaped (N,).
            certificate: Gives the steering direction, the main lobe and the sector.
        """
        (low, high), (left, right) = np.array([certificate.sector_deg, certificate.mainlobe_deg])
        edges = [edge for edge in (left, right) if 0 < (edge - low) % 360 < high - low]
        angles = np.append(np.arange(low, high, 0.02), high)
        angles = np.append(angles[(angles - left) % 360 > right - left], edges)
        pattern = self.response(np.append(angles, certificate.steer_deg)) @ weights
        return float(to_db(np.abs(pattern[:-1]).max() / pattern[-1]))
