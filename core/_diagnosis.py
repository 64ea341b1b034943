"""Why a mask cannot be met."""

from dataclasses import replace

import numpy as np

from ._attempt import designs
from ._beam import Beam
from ._grid import Grid
from ._mainlobe import floor_level, with_half_width
from ._mask import build_mask, point_angle
from ._model import Model
from ._result import Cause, Shortfall
from ._uncertainty import Uncertainty
from ._units import Angle, Progress, to_db


def diagnose(model: Model, beam: Beam, quantised: bool, reachable_db: float, progress: Progress) -> Shortfall:
    """Name the first thing whose removal would let the mask be met."""
    cause, reason = _cause(model, beam, quantised, reachable_db, progress)
    reach = (
        f"{reachable_db:.2f} dB can be reached" if reachable_db < 0 else "no level under 0 dB can be reached"
    )
    return Shortfall(cause, reachable_db, f"the mask cannot be met: {reach}; limited by {cause}: {reason}")


def _cause(
    model: Model, beam: Beam, quantised: bool, reachable_db: float, progress: Progress
) -> tuple[Cause, str]:
    def feasible(variant: Model) -> bool:
        return next(designs(variant, beam, progress), None) is not None

    if (quantised or beam.method == "c2word") and feasible(model):
        if quantised:
            return "resolution", "continuous weights would meet it, but no codes were found that do"
        return "method", 'the C²-WORD steps do not get there; method = "optimal" does'
    lobe = _grating_lobe(model, beam)
    if lobe is not None and abs(np.ravel(lobe)[0] - np.ravel(beam.steer_deg)[0]) > 330:
        return (
            "aperture",
            "the main lobe crosses ±180°, and azimuth does not wrap; cut that end off sector_deg",
        )
    if lobe is not None:
        return "grating lobe", f"the array cannot tell {lobe}° from the beam; steer less or narrow sector_deg"
    floor_db = float(to_db(floor_level(model, beam)))
    asked_db = min([float(beam.sidelobe_db), *(region.level_db for region in beam.regions)])
    # Far above the floor, an ideal array would meet the mask only with weights that have no gain left.
    near = reachable_db < floor_db + 15
    if near and (asked_db <= floor_db or feasible(Model(model.array, Uncertainty()))):
        return (
            "uncertainty",
            f"errors alone can reach about {min(floor_db, 0):.1f} dB; only a tighter calibration lowers that",
        )
    return (
        "aperture",
        "the array is too small for that level beside this main lobe; widen it or move the notch",
    )


def _grating_lobe(model: Model, beam: Beam) -> Angle | None:
    """The angle of a far lobe that looks like the steering direction, if the sector holds one."""
    outside = with_half_width(model, replace(beam, regions=(), sidelobe_db=-20.0), 1.0)
    grid = Grid(model, build_mask(model.array, outside))
    matched = grid.centre.rows()[0].conj()
    likeness = np.abs(grid.samples.field(matched)) / max(abs(grid.centre.field(matched)[0]), 1e-30)
    return point_angle(model.array, grid.samples.points[likeness.argmax()]) if likeness.max() > 0.6 else None
