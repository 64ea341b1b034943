"""Full-wave antennas behind flawed chips on a test range, for refinement and measured certificates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from antennas import Case, random_case
from flaws import Analyser, Board
from support import noise

from beamctl.calibration import Range, Refiner, calibrate, calibrate_angles
from beamctl.core import (
    Beam,
    MeasurementError,
    States,
    Uncertainty,
    certify,
    corrected,
    named_taper,
    steered,
    synthesise,
)
from beamctl.drivers import Bench
from beamctl.sim import Errors, SimDetectorDriver, SimDriver

FLAWS = Errors(state_gain_db=0.3, state_phase_deg=4, interaction_deg=4, load_pull_db=-38, compression_db=0.3)
FAR_M = 1e6


class Room(Board):
    """A table that stands off its readings, echoes that keep their places, and gains that wander."""

    offset_deg = jitter_deg = wander = 0.0
    echoes = ()

    def __init__(self, case, errors):
        super().__init__(case, errors)
        self.rng = np.random.default_rng([case.seed, 25])
        self._waves = self.waves(0.0, 0.0)

    def turn(self, azimuth_deg, elevation_deg):
        azimuth_deg += self.offset_deg + self.jitter_deg * self.rng.normal()
        self.gains = self.gains * (1 + noise(self.rng, self.wander, len(self.gains)))
        self._waves = self.waves(azimuth_deg, elevation_deg)
        for aside_deg, strength in self.echoes:
            if abs(azimuth_deg + aside_deg) < 90:
                self._waves = self._waves + strength * self.waves(azimuth_deg + aside_deg, elevation_deg)

    def arriving(self):
        return self._waves * self.gains


@dataclass
class TestRange:
    """`way` is an "analyser", which measures the states too; a "receiver"; or a "meter" of levels alone."""

    __test__ = False
    case: Case
    way: str = "receiver"
    bits: int = 7
    errors: Errors = FLAWS
    is_scanned: bool = True

    def __post_init__(self):
        self.states = States.uniform(self.bits, 0.25)
        self.room = Room(self.case, self.errors)
        driver = (SimDetectorDriver if self.way == "meter" else SimDriver)(self.room, self.states)
        self.bench = Bench.of(driver).beside(Analyser(driver) if self.way == "analyser" else None)
        self.array = self.case.antenna.array

    @cached_property
    def calibration(self):
        options = {"drift_percent": 0, "source_distance_m": self.case.distance or FAR_M}
        if not self.is_scanned:
            return calibrate(self.bench, self.array, **options)
        grid = np.stack(np.broadcast_arrays(*self.case.directions()), axis=-1).reshape(-1, 2)
        angles = list(map(tuple, grid)) if self.array.is_planar else list(grid[:, 0])
        return calibrate_angles(self.bench, self.array, angles, self.bench.place_source, **options)

    def refiner(self, beam, reflection_db=-200, drift=0.0):
        where = Range(source_distance_m=self.case.distance or FAR_M)
        stated = Uncertainty(reflection_db=reflection_db)
        return Refiner(self.bench, replace(self.calibration, drift=drift), stated, beam, where)

    def refined(self, beam, rounds=3):
        """The first round and the last, from the beam that is expected to come nearest a mask."""
        array, stated = self.calibration.apply(self.array, Uncertainty(reflection_db=-200))
        start = synthesise(array, beam, stated, self.calibration.device_states(self.states), allow_unmet=True)
        refiner = replace(self.refiner(start.certificate.beam()), is_lobe_given=beam.mainlobe_deg is not None)
        first = refiner.measured(start.setting)
        return first, refiner.rounds(first, rounds)[1]

    def tapered(self, taper_db):
        """A corrected Chebyshev taper, with the main lobe that it has."""
        model = self.calibration.model()
        weights = steered(
            self.array, named_taper(self.array, "chebyshev", taper_db) + 0j, self.case.steer_deg
        )
        weights = corrected(self.array, model, weights, self.case.steer_deg)
        beam = Beam(
            steer_deg=self.case.steer_deg,
            sidelobe_db="best",
            sector_deg=self.calibration.sector_deg or (-80, 80),
        )
        return certify(model, beam, weights, states=self.calibration.device_states(self.states))

    def applied(self, result):
        """Against the case's own gains, so that any drift since is in it."""
        return self.room.applied(self.states, result.codes) * self.room.gains / self.case.gains

    def true_db(self, result):
        return self.case.true_db(replace(result, weights=self.applied(result)))


def random_range(seed):
    """A line of any kind, with any receiver, scanned or calibrated at one angle; as near as D²/2λ."""
    rng = np.random.default_rng([seed, 25])
    case = next(
        each for n in range(99) if (each := random_case(seed + 10_000 * n)).kind not in {"plane", "ring"}
    )
    case = replace(case, echo_db=None, step_deg=max(case.step_deg, 5.0), steer_deg=case.steer_deg // 2)
    errors = replace(FLAWS, noise=float(rng.choice([0.001, 0.003, 0.01])))
    way = str(rng.choice(["analyser", "receiver", "meter"]))
    return TestRange(
        case, way, int(rng.choice([6, 7])), errors, is_scanned=way != "meter" and rng.random() < 0.5
    )


def calibrated_ranges(seeds):
    """A noisy analyser's calibration is refused where the states do not repeat, and certifies nothing."""
    for found in map(random_range, seeds):
        try:
            assert found.calibration
        except MeasurementError:
            continue
        yield found


def harsh_measurements(found, count):
    """The certified and the true level of each.

    Every error is within what is stated, and often at its limit.
    """
    room, rng = found.room, found.room.rng
    for _ in range(count):
        start = found.tapered(rng.uniform(-45, -25))
        reflection_db = rng.choice([-200, -55, -45, -35])
        drift = rng.choice([0, 0.002, 0.01])
        shares = rng.dirichlet(np.ones(rng.integers(1, 4))) * 10 ** (reflection_db / 20)
        room.echoes = [
            (rng.choice([-1, 1]) * rng.uniform(10, 70), s * np.exp(2j * np.pi * rng.random())) for s in shares
        ]
        room.offset_deg, room.jitter_deg = rng.choice([-0.05, 0.05]), rng.choice([0, 0.03, 0.1])
        # Half of the drift's power comes while the table turns, and half afterwards.
        room.wander = drift / 2**0.5 / 10
        room.gains = found.case.gains
        result = found.refiner(start.certificate.beam(), reflection_db, drift).measured(start.setting).result
        room.gains = room.gains * (1 + noise(rng, drift / 2**0.5, len(room.gains)))
        yield result.certificate.peak_sidelobe_db, found.true_db(result)
