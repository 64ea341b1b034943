"""Several sources before a calibrated full-wave line with flawed chips, heard by each kind of receiver."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from antennas import Case
from flaws import Board
from support import db

from beamctl.calibration import calibrate_angles, find_sources, null_interferers
from beamctl.core import Beam, States, Uncertainty, synthesise
from beamctl.sim import Emitter, Errors, SimDetectorDriver, SimDriver

SEVEN_BITS = States.uniform(7, 0.5)
FLAWS = Errors(state_gain_db=0.15, state_phase_deg=1.5, load_pull_db=-45, noise=0.003)


class FullWaveBoard(Board):
    def response(self, angle_deg, elevation_deg=0.0):
        return self.waves(float(angle_deg), float(elevation_deg)) * self.gains

    def arriving(self):
        return 0 * self.gains if self.source_deg is None else super().arriving()


class TwoReceivers(SimDriver):
    """They share a phase that is new at each capture."""

    def __init__(self, truth, states):
        super().__init__(truth, states)
        self.receiver_of = tuple(int(2 * n >= len(truth.gains)) for n in range(len(truth.gains)))
        self.rng = np.random.default_rng(0)

    def capture(self):
        outputs = (self.truth.arriving() + self.truth.emitted(1)[0]) * self.weights
        sums = outputs.reshape(2, -1).sum(axis=1) + 2 * self.truth.noise(2)
        return sums * np.exp(2j * np.pi * self.rng.random())


RECEIVERS = {"one receiver": SimDriver, "two receivers": TwoReceivers, "detector": SimDetectorDriver}


@cache
def scanned(kind, count, seed, errors, states):
    case = Case(kind, count, seed=seed)
    driver = SimDriver(FullWaveBoard(case, errors), states)
    angles = list(np.arange(-80.0, 81, 5))
    return calibrate_angles(driver, case.antenna.array, angles, driver.move_source, source_distance_m=1e6)


@dataclass
class Scene:
    """The calibration source is off, unless `source_deg` says where it is."""

    seed: int
    emitters: list
    receiver: str = "one receiver"
    count: int = 8
    errors: Errors = FLAWS
    source_deg: float | None = None
    states: States | None = SEVEN_BITS

    def __post_init__(self):
        case = Case(("side by side", "end to end")[self.seed % 2], self.count, seed=self.seed)
        self.truth = FullWaveBoard(case, self.errors)
        self.truth.source_deg = self.source_deg
        self.truth.emitters = self.emitters
        self.driver = RECEIVERS[self.receiver](self.truth, self.states)
        calibration = scanned(case.kind, self.count, self.seed, self.errors, self.states)
        stated = Uncertainty(reflection_db=-200, state_gain_db=0, state_phase_deg=0)
        self.array, self.uncertainty = calibration.apply(case.antenna.array, stated)

    def find(self):
        return find_sources(self.driver, self.array, self.uncertainty, self.states)

    @classmethod
    def jammed(cls, seed, receiver="one receiver"):
        """By one interferer, whose echo comes from the other side of the beam."""
        rng = np.random.default_rng(seed)
        angle, echo = rng.choice([-1, 1]) * rng.uniform(25, 60, 2) * [1, -1]
        return cls(seed, [Emitter(angle, 10, echo_db=-20, echo_deg=echo - angle)], receiver)

    def null(self):
        """The beam before, and what nulling made of it."""
        beam = Beam(sidelobe_db=-18, sector_deg=(-80, 80))
        before = synthesise(self.array, beam, self.uncertainty, self.states)
        return before, null_interferers(self.driver, self.array, beam, before, self.uncertainty, self.states)

    def depth_db(self, result, emitter):
        """Its true output, against what it would be at the beam's direction."""
        weights = result.weights if result.codes is None else self.truth.applied(self.states, result.codes)
        beam = self.truth.signature(replace(emitter, angle_deg=result.certificate.steer_deg, echo_db=None))
        return float(db(self.truth.signature(emitter) @ weights / (beam @ weights)))
