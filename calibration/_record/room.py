"""What the room may have put into a calibration over the air. No scatter in the data shows it."""

from dataclasses import replace

import numpy as np

from beamctl.core import Array, Directions, Reals, Residual, from_db, to_db

from .record import Record
from .source import distance_wavelengths, is_at_scan_distance, own_patterns

PHASE_CENTRE = 0.5
"""In wavelengths: how far the elements and the source may radiate from before or behind their places."""
OFF_AXIS = np.pi * PHASE_CENTRE + 1
"""An element seen ψ off the source's axis errs by this times ψ²: in phase, by the phase centre, and in gain,
by the source's own pattern and polarisation."""
_STEP_DEG = 2.0
GATE_ASSUMES = "no echo is nearer than echo_path_m, and the antenna changes little across the sweep"


def with_range(residual: Residual, calibration: Record, model: Array) -> Residual:
    """What is left once each element's own path has been taken out, or else that range is not covered."""
    scanned = calibration.sector_deg is not None
    gains, scan = (
        distance_wavelengths(calibration, metres)
        for metres in (calibration.source_distance_m, calibration.scan_distance_m)
    )
    if gains is None or (scanned and scan is None):
        return left_out(residual, "range", "range: the calibration's source was taken to be far away")
    offsets = np.linalg.norm(model.positions - model.positions.mean(axis=0), axis=1)
    tolerance = np.zeros(len(model))
    shift = 0.0
    renewed = not (calibration.confirms_scan or is_at_scan_distance(calibration))
    if scan is not None:
        # Gains from another distance take in the scan's error toward their source.
        tolerance += (1 + renewed) * OFF_AXIS * (offsets / scan) ** 2
        shift += (1 + renewed) * _widest_sine(sector_grid(calibration)) / scan
    if renewed and calibration.sources_deg:
        sources = np.array(calibration.sources_deg)
        tolerance += OFF_AXIS * (offsets / gains) ** 2 + _pattern_near(model, sources, gains)
        shift += _widest_sine(sources) / gains
    return replace(
        with_tolerance(residual, "range", tolerance),
        shift_deg=round(float(np.degrees(PHASE_CENTRE * shift)), 3),
        covers=(
            *residual.covers,
            f"range: the source was {calibration.source_distance_m:g} m away, as stated",
        ),
    )


def with_turntable(residual: Residual, angle_error_deg: float) -> Residual:
    """Errors of its readings that vary show in the fit. One that they all share turns the whole pattern."""
    if not angle_error_deg:
        return residual
    words = f"the turntable's readings, to within {angle_error_deg:g}°"
    return replace(residual, shift_deg=residual.shift_deg + angle_error_deg, covers=(*residual.covers, words))


def with_reflections(
    residual: Residual, calibration: Record, model: Array, reflection_db: float | None
) -> tuple[Residual, Reals]:
    """With the echoes that a scan learnt as part of the array; and the most that one measurement holds."""
    if (level_db := room_db(calibration, reflection_db)) is None:
        words = "reflections during the calibration: not stated"
        return left_out(residual, "reflections", words), np.zeros(len(model))
    share = from_db(level_db)
    strongest = np.abs(calibration.gains) * model.pattern.limits[0]
    source = "as stated" if level_db == reflection_db else "as a slide measured them"
    covers = (*residual.covers, f"reflections during the calibration up to {level_db:g} dB, {source}")
    residual = _with_removal(replace(residual, covers=covers), calibration)
    if calibration.sector_deg is None:
        return residual, share * calibration.echo_leak * strongest
    seen = np.abs(model.response(*sector_grid(calibration).T)).max(axis=0)
    size = np.maximum(seen, strongest) if calibration.pattern is None else seen
    in_scan, in_gains = (
        share * leak / (1 - share * leak) * size
        for leak in (calibration.scan_echo_leak, calibration.echo_leak)
    )
    words = "no reflection came from where the elements are stronger than anywhere in the measured sector"
    return replace(residual, echo=in_scan * model.live, assumes=(*residual.assumes, words)), in_gains


def _with_removal(residual: Residual, calibration: Record) -> Residual:
    """With what a gate or a slide has removed, and what that takes on trust."""
    covers = []
    assumes = []
    if calibration.scan_echo_leak < 1:
        covers.append(f"a gate took {-to_db(calibration.scan_echo_leak):.0f} dB off the scan's reflections")
    if calibration.echo_leak < 1:
        means = "a gate" if calibration.standing_echo is None else "a slide"
        covers.append(f"{means} took {-to_db(calibration.echo_leak):.0f} dB off the gains' reflections")
    if calibration.scan_echo_leak < 1 or calibration.echo_path_m is not None:
        assumes.append(GATE_ASSUMES)
    if calibration.room_db is not None:
        assumes.append(
            "each echo's path changed by half a wavelength or more in the slide, and the room is unchanged"
        )
    return replace(residual, covers=(*residual.covers, *covers), assumes=(*residual.assumes, *assumes))


def with_tolerance(residual: Residual, cause: str, error: Reals) -> Residual:
    """With a further relative error of each gain, on top of those that it has."""
    earlier = np.zeros(len(error)) if residual.tolerance is None else residual.tolerance
    total = earlier + error + earlier * error
    kept = float(earlier.sum() / max(total.sum(), 1e-300))
    causes = (*((name, share * kept) for name, share in residual.tolerance_causes), (cause, 1 - kept))
    return replace(residual, tolerance=total, tolerance_causes=causes)


def sector_grid(calibration: Record) -> Reals:
    """Rows of azimuth and elevation that fill a scan's sector."""
    spans = [*np.reshape(np.array(calibration.sector_deg), (-1, 2)), np.zeros(2)][:2]
    step = _STEP_DEG * (1 + (np.ptp(spans[1]) > 0))
    axes = [np.linspace(low, high, int(np.ceil((high - low) / step)) + 1) for low, high in spans]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def left_out(residual: Residual, kind: str, words: str) -> Residual:
    """With one more kind of error that has no bound."""
    return replace(
        residual, unbounded=residual.unbounded | {kind}, not_covered=(*residual.not_covered, words)
    )


def _widest_sine(angles: Reals) -> float:
    return float(np.linalg.norm(Directions.from_degrees(*angles.T).unit_vectors[:, :2], axis=1).max())


def _pattern_near(model: Array, sources: Reals, distance: float) -> Reals:
    """At a distance R a pattern f changes by j·∇²f/(4πR) (Wilcox, 1956). Only differences count."""
    steps = _STEP_DEG * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    values = own_patterns(model, *(sources + steps[:, None]).reshape(-1, 2).clip([-360, -90], [360, 90]).T)
    middle, *around = values.reshape(len(steps), len(sources), -1)
    curvature = (
        (sum(around) - 4 * middle)
        / np.radians(_STEP_DEG) ** 2
        / np.where(np.abs(middle) > 0.02, middle, np.inf)
    )
    return np.asarray(
        np.abs(curvature - curvature.mean(axis=1, keepdims=True)).max(axis=0) / (4 * np.pi * distance)
    )


def room_db(calibration: Record, stated_db: float | None) -> float | None:
    """All echoes together, before any gate: as stated, or as a slide measured them if that is more."""
    return max((each for each in (stated_db, calibration.room_db) if each is not None), default=None)
