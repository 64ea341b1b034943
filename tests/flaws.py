"""Full-wave antennas behind flawed chips, calibrated from files or live, and judged on what the codes do."""

import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from antennas import Case, random_case
from support import noise

from beamctl.calibration import calibrate_angles, estimate, read_measurements
from beamctl.core import Beam, Codes, States, Uncertainty, synthesise
from beamctl.drivers import Bench
from beamctl.sim import Errors, SimDetectorDriver, SimDriver, SimulatedArray

STATES = States.uniform(8, 0.125, 40)
FULL_GAIN = 0


class Board(SimulatedArray):
    """The simulator's chips and turntable, on the antenna of a case."""

    def __init__(self, case, errors):
        super().__init__(case.antenna.array, errors, case.seed)
        size = np.abs(case.antenna.response(0)).mean()
        self.waves = cache(lambda *angles: case.antenna.response(*angles, case.distance)[0] / size)
        self.gains = case.gains

    def arriving(self):
        return self.waves(self.source_deg, self.source_elevation_deg) * self.gains


class Analyser:
    """A receiver apart from the board, through which the states are measured."""

    def __init__(self, driver):
        self.receiver_of, self.capture = driver.receiver_of, driver.capture

    def close(self):
        pass


@dataclass(frozen=True)
class Flawed:
    """`way` is "singly" or "pairs" from a file, or live with an "analyser", a "receiver" or a "meter"."""

    case: Case
    errors: Errors = Errors()  # noqa: RUF009
    way: str = "singly"
    tails: float | None = None
    """The degrees of freedom of Student's t, by which each angle's noise is scaled."""
    chip_noise: float = 0.0
    """An error that four neighbours share, anew at each angle."""
    probability: float | None = None

    def stated(self):
        """What its data sheet would say."""
        e = self.errors
        pull = 0 if e.load_pull_db is None else 4 * 10 ** (e.load_pull_db / 20)
        swing = np.radians(e.interaction_deg) / 2 + pull
        return Uncertainty(
            reflection_db=-200,
            state_gain_db=e.state_gain_db + e.compression_db + 8.686 * swing,
            state_phase_deg=e.state_phase_deg + e.interaction_deg + np.degrees(pull),
            isolation_db=e.isolation_db or -300,
        )

    def table(self):
        """The text of a file, with one element on at a time."""
        case, rng = self.case, np.random.default_rng([self.case.seed, 5])
        board, count = Board(case, self.errors), len(case.antenna.array)
        lines = ["angle_deg,flip_deg,element,re,im"]
        for angle in case.directions()[0]:
            board.turn(angle, 0)
            scale = case.noise * (np.sqrt(self.tails / rng.chisquare(self.tails)) if self.tails else 1)
            shared = 1 + np.repeat(noise(rng, self.chip_noise, count), 4)[:count]
            waves = board.arriving() * shared * np.exp(2j * np.pi * rng.random())
            for flip in (0, 180) if self.way == "pairs" else (0,):
                for n in range(1, count + 1):
                    others = tuple(m for m in range(1, count + 1) if m != n)
                    codes = Codes((128 * (flip > 0),) * count, (FULL_GAIN,) * count, others)
                    value = board.applied(STATES, codes) @ waves + noise(rng, scale)
                    lines.append(f"{angle},{flip},{n},{value.real},{value.imag}")
        return "\n".join(lines).replace("flip_deg", "flip_deg" if self.way == "pairs" else "note")

    def calibration(self):
        array = self.case.antenna.array
        if self.way in {"singly", "pairs"}:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder) / "scan.csv").write_text(self.table())
                return estimate(array, read_measurements([path], array), STATES, source_distance_m=1e6)
        board = Board(self.case, replace(self.errors, noise=self.case.noise))
        driver = (SimDetectorDriver if self.way == "meter" else SimDriver)(board, STATES)
        bench = Bench.of(driver).beside(Analyser(driver)) if self.way == "analyser" else driver
        angles = list(self.case.directions()[0])
        return calibrate_angles(
            bench, array, angles, driver.move_source, drift_percent=0, source_distance_m=1e6
        )

    def result(self, calibration, stated=None, sidelobe_db="best", **options):
        array, bounds = calibration.apply(self.case.antenna.array, stated or self.stated())
        beam = Beam(steer_deg=self.case.steer_deg, sidelobe_db=sidelobe_db, probability=self.probability)
        return synthesise(array, beam, bounds, calibration.device_states(STATES), **options)

    def true_db(self, result):
        weights = Board(self.case, self.errors).applied(STATES, result.codes)
        return self.case.true_db(replace(result, weights=weights))


def random_flawed(seed):
    """Half have sound chips, since the wide bound on a stated flaw would hide any other fault."""
    rng = np.random.default_rng([seed, 24])
    case = next(
        each for n in range(99) if (each := random_case(seed + 10_000 * n)).kind not in {"plane", "ring"}
    )
    case = replace(case, distance=None, echo_db=None, jitter=0.0, step_deg=max(case.step_deg, 4.0))

    def sometimes(size, otherwise=0.0):
        return size if rng.random() < 0.4 else otherwise

    errors = Errors()
    if rng.random() < 0.5:
        errors = Errors(
            state_gain_db=sometimes(rng.uniform(0, 0.3)),
            state_phase_deg=sometimes(rng.uniform(0, 4)),
            isolation_db=sometimes(rng.uniform(-60, -31.5), None),
            interaction_deg=sometimes(rng.uniform(0, 5)),
            load_pull_db=sometimes(rng.uniform(-55, -35), None),
            compression_db=sometimes(rng.uniform(0, 0.5)),
            backlash_deg=sometimes(rng.uniform(0, 0.05)),
        )
    return Flawed(
        case,
        errors,
        way=str(
            rng.choice(["singly", "pairs", "analyser", "receiver", "meter"], p=[0.4, 0.25, 0.15, 0.15, 0.05])
        ),
        tails=sometimes(rng.choice([3, 4, 6]), None),
        chip_noise=sometimes(case.noise),
        probability=0.99 if rng.random() < 0.7 else None,
    )
