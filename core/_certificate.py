"""The certificate: a proven level for given weights, and a statement of what it rests on."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ._beam import Beam, Region
from ._errors import InputError
from ._mask import Mask, box_span, build_mask, holds, overlap, point_angle, region_box, span_box, steer_point
from ._model import Model, Samples, steer_samples
from ._proof import Proof, prove
from ._units import Angle, Complexes, Progress, Span, to_db


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """At every angle of `sector_deg` outside `mainlobe_deg`, for every array within the bounds that
    `covers` lists, the level is at most `peak_sidelobe_db` and at least `margin_db` under the mask.
    """

    met: bool
    margin_db: float
    peak_sidelobe_db: float
    typical_sidelobe_db: float
    """An estimate, not a bound: the rms level at the highest sidelobe, for random errors."""
    worst_angle_deg: Angle
    """Where the margin is smallest."""
    wng_db: float
    gain_loss_db: float
    """White-noise gain given up, against matched weights."""
    worst_gain_loss_db: float
    """The same, with the errors that weaken the beam most."""
    steer_deg: Angle
    sidelobe_db: float
    regions: tuple[Region, ...]
    mainlobe_deg: Span
    sector_deg: Span
    frequency_hz: float | None
    band_hz: tuple[float, float] | None
    confidence: float | None
    """Of the measured bounds; None if all bounds are stated."""
    covers: tuple[str, ...]
    assumes: tuple[str, ...]
    not_covered: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or msgpack."""
        return asdict(self)


def proof_tolerance_db(model: Model, beam: Beam) -> float:
    """How close the proven level comes to the true worst case. Closeness costs more in more dimensions."""
    if model.array.is_planar:
        return 0.01 if len(model.array) <= 256 and beam.band_hz is None else 0.03
    return 0.002 if beam.band_hz is None else 0.01


def covered_beam(model: Model, beam: Beam) -> Beam:
    """The beam with its sector cut down to the angles that the calibration measured."""
    array, measured = model.array, model.uncertainty.residual.sector_deg
    if measured is None:
        return beam
    known = span_box(array, beam, measured)
    box = overlap(known, span_box(array, beam, beam.sector_deg))
    wanted = [steer_point(array, beam), *(region_box(array, beam, region) for region in beam.regions)]
    if box is None or not holds(known, wanted[0]) or any(overlap(known, part) is None for part in wanted[1:]):
        raise InputError(
            f"the calibration measured {measured} degrees, and claims nothing outside; "
            "keep steer_deg, the regions and the sector within that, or calibrate more widely"
        )
    return replace(beam, sector_deg=box_span(array, box))


def issue_certificate(model: Model, beam: Beam, weights: Complexes, progress: Progress) -> Certificate:
    """Prove the levels of weights, for a beam whose main lobe and level are settled."""
    assert beam.mainlobe_deg is not None and not isinstance(beam.sidelobe_db, str)
    array, covered = model.array, covered_beam(model, beam)
    mask = build_mask(array, covered)
    proof = prove(model, mask, weights, proof_tolerance_db(model, beam), progress)
    margins = to_db(proof.levels) - to_db(proof.bounds)
    centre = steer_samples(model, mask.steer, exact=True)
    main, norm = abs(centre.field(weights)[0]), np.linalg.norm(weights)
    matched_db, wng_db = to_db(np.linalg.norm(centre.rows())), to_db(main / norm)
    covers, assumes, not_covered = _statements(model, beam, covered)
    return Certificate(
        met=bool(margins.min() >= 0),
        margin_db=float(margins.min()),
        peak_sidelobe_db=float(to_db(proof.bounds.max())),
        typical_sidelobe_db=_typical_db(model, mask, weights, proof),
        worst_angle_deg=point_angle(array, proof.points[margins.argmin()]),
        wng_db=float(wng_db),
        gain_loss_db=float(matched_db - wng_db),
        worst_gain_loss_db=float(matched_db - to_db(max(main - centre.spread(weights)[0], 0) / norm)),
        steer_deg=beam.steer_deg,
        sidelobe_db=beam.sidelobe_db,
        regions=tuple(beam.regions),
        mainlobe_deg=box_span(array, span_box(array, beam, beam.mainlobe_deg)),
        sector_deg=box_span(array, span_box(array, beam, covered.sector_deg)),
        frequency_hz=array.frequency_hz,
        band_hz=beam.band_hz,
        confidence=model.uncertainty.residual.confidence,
        covers=covers,
        assumes=assumes,
        not_covered=not_covered,
    )


def _typical_db(model: Model, mask: Mask, weights: Complexes, proof: Proof) -> float:
    """Tolerances count as uniform within their bounds, and a norm bound as shared by all elements."""
    point = proof.points[proof.bounds.argmax()]
    at = Samples(model, point[None], exact=True)
    sizes = np.abs(weights)
    parts = at.factors[0, :, None] * model.slopes(sizes) * sizes
    variance = (parts[:-2].sum(axis=0) ** 2).sum() / 3 + (parts[-2:].sum(axis=1) ** 2).sum() / len(sizes)
    main = abs(steer_samples(model, mask.steer, point[2], exact=True).field(weights)[0])
    return float(to_db(np.sqrt(abs(at.field(weights)[0]) ** 2 + variance) / max(main, 1e-100)))


def _statements(model: Model, asked: Beam, covered: Beam) -> tuple[tuple[str, ...], ...]:
    array, stated, residual = model.array, model.uncertainty, model.uncertainty.residual
    covers, assumes, not_covered = [], list(residual.assumes), list(residual.not_covered)
    low, high = stated.gain_range
    along = "along the line" if array.is_line else "in any direction"
    kinds = [
        (
            "gain",
            "gain errors",
            stated.gain or stated.gain_db,
            f"from {to_db(low):+.3g} to {to_db(high):+.3g} dB",
        ),
        ("gain", "phase errors", stated.phase_deg, f"up to {stated.phase_deg}°"),
        (
            "position",
            "position errors",
            stated.position_wavelengths,
            f"up to {model.position_error:.3g} λ {along}",
        ),
        ("coupling", "coupling", stated.coupling_db, f"between neighbours up to {stated.coupling_db} dB"),
    ]
    for kind, name, bound, words in kinds:
        if bound is not None:
            covers.append(f"{name} {words}, as stated")
        if kind in residual.measured:
            covers.append(f"{name}, as measured")
        elif bound is None:
            beyond = ", beyond what fits within epsilon" if stated.epsilon else ""
            not_covered.append(f"{name}: neither measured nor stated{beyond}")
    if stated.epsilon is not None:
        covers.append(f"any error vector of norm up to {stated.epsilon:g}, as stated")
    assumes.append(f"the elements' pattern is {array.pattern.name}, and the source is in the far field")
    if array.failed:
        assumes.append(f"failed elements {list(array.failed)} pass nothing, unless measured to")
    if not array.is_planar:
        not_covered.append("directions outside the x–z plane")
    if not holds(span_box(array, asked, covered.sector_deg), span_box(array, asked, asked.sector_deg)):
        not_covered.append(f"angles outside the measured sector, {covered.sector_deg} degrees")
    assert asked.mainlobe_deg is not None
    lobe, sector = (span_box(array, asked, span) for span in (asked.mainlobe_deg, covered.sector_deg))
    for region in asked.regions:
        box = region_box(array, asked, region)
        shared = overlap(box, lobe)
        in_lobe = shared is not None and (np.diff(shared)[: 1 + array.is_planar] > 1e-9).all()
        if in_lobe or not holds(sector, box):
            where = "in the main lobe" if in_lobe else "outside the sector"
            not_covered.append(
                f"the part of the region from {region.from_deg} to {region.to_deg} that lies {where}"
            )
    if asked.band_hz is not None:
        assumes.append("the weights and the calibrated errors are the same across the band")
    return tuple(covers), tuple(assumes), tuple(not_covered)
