"""Seeded requests of every kind, whose level and gain a later release must match. Public names alone."""

from dataclasses import replace

import lobes
import numpy as np
from problems import calibrated, speed_problem

from beamctl.core import (
    Beam,
    Cover,
    ElementPattern,
    Envelope,
    Region,
    States,
    Uncertainty,
    arc_array,
    grid_array,
    line_array,
    synthesise,
)

LINE = line_array(16, frequency_hz=1e9)
ERRORS = Uncertainty(gain_db=0.1, phase_deg=1)
SHEET = Uncertainty(gain_db=0.5, phase_deg=3)
DEVICES = {"continuous": None, "6 bits": States.uniform(6, 0.5)}
SLOPE = Envelope(((8, -16), (70, -30)), between="log")
ON_A_LINE = {
    "pencil": Beam(steer_deg=20, sidelobe_db=-27),
    "notch": Beam(steer_deg=-10, sidelobe_db=-22, regions=(Region(30, 40, -31),)),
    "band": Beam(steer_deg=15, sidelobe_db=-24, band_hz=(0.95e9, 1.05e9)),
    "probability": Beam(sidelobe_db=-30, probability=0.99),
    "c2word": Beam(steer_deg=-30, sidelobe_db=-24, method="c2word"),
    "eirp": Beam(sidelobe_db=-22, objective="eirp"),
    "taper": Beam(sidelobe_db=-18, max_taper_db=5),
    "envelope": Beam(steer_deg=10, envelope=SLOPE),
    "dbi": Beam(envelope=Envelope(((8, -2), (70, -18)), "dbi", between="log")),
    "flat": Beam(cover=(Cover(-20, 20, 2),), mainlobe_deg=(-32, 32)),
    "free flat": Beam(cover=(Cover(-5, 25, 3),)),
    "sloped": Beam(cover=(Cover(0, 30, 2, slope_db=-5),)),
    "cosecant": Beam(cover=(Cover(12, 45, 3, horizon_deg=0),), sidelobe_db=-19),
    "two beams": Beam(cover=(Cover(-30, -30, 1), Cover(20, 20, 1, level_db=-3))),
    "difference": Beam(shape="difference", mainlobe_deg=(-16, 16), sidelobe_db=-22),
    "free difference": Beam(shape="difference", steer_deg=25, null_db=-29),
}


def requests():
    """Each is an array, a beam, an uncertainty and states. Every beam is asked for "best" too."""
    asked = {f"seed {seed}": lobes.seeded_problem(seed) for seed in range(48)}
    for device, states in DEVICES.items():
        for name, beam in ON_A_LINE.items():
            asked[f"{name}, {device}"] = (LINE, beam, ERRORS, states)
        for shape in (64, (8, 8)):
            array, beam, epsilon = speed_problem(shape)
            free = replace(beam, mainlobe_deg=None)
            asked[f"coupled {shape}, {device}"] = (array, free, Uncertainty(epsilon=epsilon), states)
        difference = Beam(shape="difference", steer_deg=(20, 10), sidelobe_db=-18)
        asked[f"planar difference, {device}"] = (grid_array(8, 8), difference, ERRORS, states)
    arc = arc_array(16, 3.581, 60, pattern=ElementPattern.named("cardioid"))
    coupled = calibrated(LINE, np.random.default_rng(3))
    steered = Beam(steer_deg=17, sidelobe_db=-14)
    asked |= {
        "arc": (arc, Beam(), ERRORS, None),
        "4 bits": (coupled, steered, ERRORS, States.uniform(4, 1.0)),
        "short gain range": (coupled, steered, ERRORS, States.uniform(6, 0.5, 8)),
        "phase only": (line_array(32), steered, ERRORS, States.uniform(6)),
        "failed": (replace(LINE, failed=(3,)), steered, ERRORS, DEVICES["6 bits"]),
        "data sheet": (line_array(64), Beam(sidelobe_db=-28, probability=0.99), SHEET, None),
    }
    best = {
        f"{name}, best": (array, replace(beam, sidelobe_db="best"), *rest)
        for name, (array, beam, *rest) in asked.items()
    }
    return asked | best


def figures(result):
    certificate = result.certificate
    return {
        "met": certificate.met,
        "level_db": result.shortfall.reachable_db if result.shortfall else certificate.sidelobe_db,
        "wng_db": round(certificate.wng_db, 3),
        "eirp_loss_db": round(certificate.eirp_loss_db, 3),
        "cause": result.shortfall and result.shortfall.cause,
    }


def record():
    return {name: figures(synthesise(*request)) for name, request in requests().items()}
