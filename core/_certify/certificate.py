"""The certificate: a proven level for given weights, and a statement of what it rests on."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

from .._request.beam import Beam, Region
from .._request.shapes import Cover, Envelope
from .._units import Angle, Span


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What is proven of some weights.

    At every angle of `sector_deg` outside `mainlobe_deg`, for every array within the bounds that `covers`
    lists, the level is at most `peak_sidelobe_db`, and at least `margin_db` under the mask. Levels are in dB
    against the same array's response at `steer_deg`, and angles are in degrees. With a `probability`, that
    holds for at least that share of the arrays.

    Args:
        met: Whether the mask holds, and any limit on the ripple, null, pointing loss or taper.
        margin_db: The least distance under the mask; negative if it is not met.
        peak_sidelobe_db: The proven level; 300 if errors could cancel the beam.
        typical_sidelobe_db: An estimate, not a bound: the median of the highest sidelobe, for random errors.
        worst_angle_deg: Where the margin is smallest.
        wng_db: The white-noise gain, |wᵀa₀|²/‖w‖².
        gain_loss_db: The white-noise gain given up, against matched weights.
        worst_gain_loss_db: The same, with the errors that weaken the beam most.
        steer_deg: The steering direction.
        sidelobe_db: The mask's general level.
        regions: Its other levels.
        mainlobe_deg: The angles that it leaves free.
        sector_deg: The angles at which it was proven.
        frequency_hz: The array's frequency, if it has one.
        band_hz: The lowest and highest frequency of the proof, if it is for a band.
        confidence: The probability that the measured bounds hold; None if all bounds are stated.
        covers: The errors that are allowed for, in words.
        assumes: What is taken on trust.
        not_covered: What it says nothing of.
        peak_deg: Where the modelled pattern is highest. This and the fields below are None only in a record
            of a release that lacked them, unless they say otherwise.
        beamwidth_deg: Its width at half power: one angle, or (azimuth, elevation).
        directivity_dbi: Its directivity at the peak; None for an array too large to integrate.
        modelled_sidelobe_db: Its highest sidelobe.
        eirp_loss_db: The power toward `steer_deg` that is given up, with the strongest element at its limit.
        pointing_loss_db: By how much its peak exceeds its response at `steer_deg`; the most in a band.
        pointing_limit_db: The limit on that; None for given weights, unless the beam has one.
        hidden_lobe_db: The worst case of a second lobe that is over the mask but within `mainlobe_deg`; None
            if there is none.
        hidden_lobe_deg: Where that lobe is.
        complete: Whether gains, positions, coupling and the element pattern are each measured or bounded, and
            for a calibration over the air, its range and reflections too.
        to_complete: If not, the one step that would make it so.
        probability: The share of arrays for which it holds, the calibration's confidence included; None if it
            is for the worst case.
        worst_case_sidelobe_db: The proven level in the worst case.
        probable_sidelobe_db: The proven level for the share `probable_share` of arrays.
        probable_share: That share: `probability`, or else 0.99 or the calibration's confidence.
        shape: The beam's. A difference beam's levels are against the lower of its responses at `peaks_deg`.
        plane: The angle along which those lie.
        null_db: The limit on its null, if that is not `sidelobe_db`.
        null_depth_db: The proven level at `steer_deg`. This and the next two are for a difference beam alone.
        null_shift_deg: The farthest that the lowest point between the peaks can lie from `steer_deg`.
        peaks_deg: Where the modelled pattern has its two peaks.
        cover: The sectors that the beam fills, each with its lobe. Levels are against their weakest point.
        ripple_db: For each of them, the proven highest level over that weakest point, less its shape.
        envelope: The sloped mask, if there is one. `sidelobe_db` is then its lowest point.
        taper_db: The strongest weight over the weakest.
        max_taper_db: The limit on that, if there is one.
        envelope_excess_db: The most that the worst case is over an `off_beam` envelope from its first angle
            on, main lobe included. If it is positive, it is the back-off that a regulator would ask for. None
            without such an envelope.
        measured: Whether its levels rest on a measurement of these very codes, and not on a model of them.
            They then hold with the `confidence`, at that frequency and drive level.
    """

    met: bool
    margin_db: float
    peak_sidelobe_db: float
    typical_sidelobe_db: float
    worst_angle_deg: Angle
    wng_db: float
    gain_loss_db: float
    worst_gain_loss_db: float
    steer_deg: Angle
    sidelobe_db: float
    regions: tuple[Region, ...]
    mainlobe_deg: Span
    sector_deg: Span
    frequency_hz: float | None
    band_hz: tuple[float, float] | None
    confidence: float | None
    covers: tuple[str, ...]
    assumes: tuple[str, ...]
    not_covered: tuple[str, ...]
    peak_deg: Angle | None = None
    beamwidth_deg: Angle | None = None
    directivity_dbi: float | None = None
    modelled_sidelobe_db: float | None = None
    eirp_loss_db: float | None = None
    pointing_loss_db: float | None = None
    pointing_limit_db: float | None = None
    hidden_lobe_db: float | None = None
    hidden_lobe_deg: Angle | None = None
    complete: bool = False
    to_complete: str | None = None
    probability: float | None = None
    worst_case_sidelobe_db: float | None = None
    probable_sidelobe_db: float | None = None
    probable_share: float | None = None
    shape: Literal["pencil", "difference"] = "pencil"
    plane: Literal["azimuth", "elevation"] = "azimuth"
    null_db: float | None = None
    null_depth_db: float | None = None
    null_shift_deg: float | None = None
    peaks_deg: tuple[Angle, ...] = ()
    cover: tuple[Cover, ...] = ()
    ripple_db: tuple[float, ...] = ()
    envelope: Envelope | None = None
    taper_db: float | None = None
    max_taper_db: float | None = None
    envelope_excess_db: float | None = None
    measured: bool = False

    def beam(self) -> Beam:
        """The mask that it speaks of."""
        names = {field.name for field in fields(Beam)} & {field.name for field in fields(self)}
        keys = {name: getattr(self, name) for name in names}
        keys["pointing_loss_db"] = self.pointing_limit_db
        return Beam(**keys)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or msgpack."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        plain["regions"] = tuple(map(asdict, self.regions))
        plain["cover"] = tuple(map(asdict, self.cover))
        plain["envelope"] = self.envelope and asdict(self.envelope)
        return plain
