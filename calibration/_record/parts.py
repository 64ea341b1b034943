"""The parts of a calibration. Each is measured, and can be refuted, without the others."""

from dataclasses import dataclass, field

from beamctl.core import Complexes, Reals, SampledPattern, Span, States

from .._measurements import Band


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelPart:
    """What any calibration measures, and a probe checks.

    Args:
        mixing: Complex gains, shaped (N,), or gains and coupling, shaped (N, N).
        dead: Each dead element, counted from 1, and the most that it still passes, against a gain of 1.
        band: Frequencies in Hz, shaped (F,), and the logarithm of each gain there against its own at the
            array's frequency, shaped (F, N).
        radius: The bound on that distance: the paper's ε, as measured.
        confidence: The probability that the bound covers the next measurement.
        drift: The rms drift of an element that `radius` has room for, as a share.
        channel_deviation: The rms relative error that states and later gains add to a scan's `deviation`.
    """

    mixing: Complexes | None = None
    dead: dict[int, float] = field(default_factory=dict)
    band: Band | None = None
    radius: float = 0.0
    confidence: float = 0.99
    drift: float = 0.0
    channel_deviation: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class StatePart:
    """What each code does.

    Args:
        states: The device's measured states.
        state_error: The rms relative error that is left in them.
    """

    states: States | None = None
    state_error: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class AntennaPart:
    """What only a scan measures.

    Args:
        sector_deg: The angles that were measured, in degrees, if they were many enough for coupling and
            positions.
        offsets_wavelengths: Each element's shift in wavelengths, shaped (N, 3).
        pattern: The element pattern that a scan learnt, in place of the configured one.
        near_pattern: Each element's pattern as the scan's own source saw it, if that was near.
        pattern_measured: Whether a scan learnt the element pattern, or confirmed the configured one.
        shape_radius: The part of `radius` that measuring the gains again does not renew.
        profile: Azimuths in degrees, and the factor on `radius` at each.
        level: The largest factor by which the pattern that all elements share may raise one angle against
            another.
        scan_distance_m: From the array's centre to the scan's source, in metres; None if taken to be far.
        scan_frequency_hz: Where the scan was made, in Hz, if it is older than the gains.
        deviation: The rms relative error of the model of one element, at each azimuth of `profile`.
        scan_one_at_a_time: Whether idle elements may have leaked into the scan; None if that is not known.
        scan_echo_leak: The share of an echo that a gate has left in the scan.
    """

    sector_deg: Span | None = None
    offsets_wavelengths: Reals | None = None
    pattern: SampledPattern | None = None
    near_pattern: SampledPattern | None = None
    pattern_measured: bool = False
    shape_radius: float = 0.0
    profile: tuple[Reals, Reals] | None = None
    level: float = 1.0
    scan_distance_m: float | None = None
    scan_frequency_hz: float | None = None
    deviation: Reals | None = None
    scan_one_at_a_time: bool | None = False
    scan_echo_leak: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SourcePart:
    """Where the source was when the gains were measured.

    Args:
        sources_deg: The azimuths and elevations at which the gains were measured, in degrees.
        source_distance_m: From the array's centre to the source then, in metres; None if taken to be far.
        conducted: Whether the gains were measured through cables, with no room in between.
        pointing_deg: How far the source may have been from its stated angle, in degrees.
        slope_limit: If a phase slope is no part of the bound, the largest, in radians per wavelength.
        angle_error_deg: How far a turntable may have stood from its readings, in degrees.
        one_at_a_time: Whether idle elements may have leaked into the gains; None if that is not known.
        paired: Whether the gains are from pairs of readings, so that they hold half of a state's error.
        confirms_scan: Whether the gains agreed with those of an earlier scan, which are kept in their place.
        echo_path_m: If sweeps were gated, the least that any echo was said to travel further than the direct
            path.
        echo_leak: The share of an echo that the gate, or a slide, has left in the gains.
        room_db: All echoes together against the direct path, in dB, if a slide has measured them.
        standing_echo: After a slide, the factor that the echoes put on each element's output with the source
            where it was left, shaped (N,).
    """

    sources_deg: tuple[tuple[float, float], ...] = ()
    source_distance_m: float | None = None
    conducted: bool = False
    pointing_deg: float | None = None
    slope_limit: float | None = None
    angle_error_deg: float = 0.0
    one_at_a_time: bool | None = False
    paired: bool = False
    confirms_scan: bool = False
    echo_path_m: float | None = None
    echo_leak: float = 1.0
    room_db: float | None = None
    standing_echo: Complexes | None = None
