"""The proven levels of some weights under a mask: its sidelobes, and a shaped beam's ripple or null."""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.directions import Directions
from .._model.response import Model
from .._request.mask import Mask
from .._request.profile import from_first_angle
from .._units import Complexes, Progress, from_db, to_db
from .proof import Bound, ProvenReference, Ratio, lower_bound, proof_tolerance_db, upper_bounds
from .reference import Reference, reference_of

_OTHER_LEVEL_DB = 0.1
"""How close the proof comes for the level that was not asked for."""
_ENVELOPE_EXCESS_DB = 0.02
"""The same for the excess over an envelope. That is highest on the main beam's flank, which is steep."""


@dataclass(frozen=True, eq=False)
class Level:
    """A worst-case level, how far it is under its limit, and where."""

    level_db: float
    margin_db: float
    direction: Directions

    @classmethod
    def of(cls, bound: Bound, limit: float) -> "Level":
        """Under a profile, both magnitudes are divided by it."""
        level_db, limit_db = to_db([bound.magnitude, limit]).tolist()
        return cls(level_db, limit_db - level_db, bound.highest)


@dataclass(frozen=True, eq=False)
class ProvenLevels:
    """What the proof gives a certificate."""

    sidelobes: list[Level]
    """One for each level of the mask."""
    shape: list[Level]
    """One for each of a shaped beam's upper limits."""
    peak_db: float
    other_peak_db: float
    """The highest sidelobe under the other model of the errors."""
    envelope_excess_db: float | None
    reference: Reference | None
    """A shaped beam's."""


def prove_levels(
    model: Model, other: Model | None, mask: Mask, weights: Complexes, progress: Progress
) -> ProvenLevels:
    """`other` is the same array in the worst case or with a probability, whichever `model` is not."""
    target = mask.target
    tolerance_db = proof_tolerance_db(target)
    shaped, reference = _references(model, mask, weights, progress)
    own = Ratio(reference, tolerance_db)
    others = []
    if other is not None:
        others.append(
            Ratio(_references(other, mask, weights, progress)[1], max(tolerance_db, _OTHER_LEVEL_DB))
        )

    sloped = (mask.parts == 0) & (mask.profile is not None)
    sidelobes = []
    highest = []
    for level in sorted(set(mask.levels[~sloped].tolist())):
        ratios = [replace(own, limit=level), *others]
        bounds = upper_bounds(mask.limits[(mask.levels == level) & ~sloped], weights, ratios, progress)
        sidelobes.append(Level.of(bounds[0], level))
        highest.append([bound.magnitude for bound in bounds])
    if sloped.any():
        ratios = [replace(own, profile=mask.profile, limit=mask.levels[sloped][0]), own, *others]
        under_envelope, *bounds = upper_bounds(mask.limits[sloped], weights, ratios, progress)
        sidelobes.append(Level.of(under_envelope, mask.levels[sloped][0]))
        highest.append([bound.magnitude for bound in bounds])
    peaks_db = to_db(np.max(highest, axis=0)).tolist()

    shape = []
    for limit in shaped.mask.upper if shaped and shaped.mask else ():
        boxes = np.array([box.limits for box in limit.box.wrapped()])
        (bound,) = upper_bounds(
            boxes, weights, [replace(own, profile=limit.profile, limit=limit.level)], progress
        )
        shape.append(Level.of(bound, limit.level))
    excess_db = _envelope_excess_db(mask, reference, weights, progress)
    return ProvenLevels(sidelobes, shape, peaks_db[0], peaks_db[-1], excess_db, shaped)


def _references(
    model: Model, mask: Mask, weights: Complexes, progress: Progress
) -> tuple[Reference | None, ProvenReference]:
    """A shaped beam's as it is sampled, and any beam's as it is proven."""
    target = mask.target
    if not target.is_shaped:
        return None, ProvenReference(model, target, weights)
    sampled = reference_of(model, target, mask.mainlobe, weights, 1.0)
    assert sampled.mask is not None
    tolerance_db = proof_tolerance_db(target)
    least = min(lower_bound(model, limit, weights, tolerance_db, progress) for limit in sampled.mask.lower)
    return sampled, ProvenReference(model, target, weights, least / sampled.factor)


def _envelope_excess_db(
    mask: Mask, reference: ProvenReference, weights: Complexes, progress: Progress
) -> float | None:
    """Over the whole sector from the envelope's first angle on, whatever the main lobe and the regions."""
    envelope = mask.target.beam.envelope
    if envelope is None or mask.profile is None or envelope.angles != "off_beam":
        return None
    tolerance_db = max(proof_tolerance_db(mask.target), _ENVELOPE_EXCESS_DB)
    limit = float(from_db(mask.target.sidelobe_db))
    ratio = Ratio(reference, tolerance_db, from_first_angle(mask.profile, envelope), limit)
    (bound,) = upper_bounds(mask.whole_sector(reference.model), weights, [ratio], progress)
    return float(to_db(bound.magnitude)) - mask.target.sidelobe_db if bound.magnitude else None
