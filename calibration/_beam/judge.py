"""Does a measured pattern lie under its certificate?"""

from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.core import (
    Array,
    Certificate,
    Complexes,
    InputError,
    MeasurementError,
    Reals,
    Result,
    Uncertainty,
    certified_limits,
    error_norm,
    from_db,
    pattern,
    to_db,
)

from .._cloud import point_waves
from .._record.calibration import Calibration
from .._record.source import arriving, distance_wavelengths, with_source
from .fit import centred_rows
from .measured import MeasuredPattern, peak_and_width
from .reference import modelled_reference, reference_level

_ANGLE_ERROR_DEG = 0.2
"""Of a turntable's setting and of the source's place. It matters only on the main lobe's flanks."""
_MAIN_BEAM_ROOM = 0.15
"""Of the reference: 1.2 dB at the peak, or on the flanks a beam that is a sixth of its width off."""
_SWEPT = (
    "the beam was swept past a fixed source: that checks the channels and their states, but not the antenna"
)
_NEAR = "the source is near, which raises the first sidelobes; the limits allow for what the model predicts"


def judge_pattern(
    measured: MeasuredPattern,
    result: Result,
    array: Array,
    uncertainty: Uncertainty,
    calibration: Calibration | None = None,
    *,
    source_distance_m: float | None = None,
) -> dict[str, Any]:
    """A report with `passed`, the measured figures, and the `points` with the limits that each was held to.

    A point fails if it is beyond the certificate by more than noise, drift and stated echoes could put it.
    Raises `MeasurementError` if none fails, but noise and echoes could hide the certified level.

    Args:
        measured: The points.
        result: The weights on the array, and their certificate.
        array: The array, as calibrated.
        uncertainty: The bounds on its errors. Its `reflection_db` is taken to be that of this room.
        calibration: The calibration that gave those two, if there is one.
        source_distance_m: From the array's centre to the source, in metres. Left out, it is taken to be far.
    """
    certificate = result.certificate
    record = calibration or Calibration(array=array, method="none")
    if (
        certificate.band_hz
        and not certificate.band_hz[0] <= (array.frequency_hz or 0) <= certificate.band_hz[1]
    ):
        raise InputError("the array's frequency is outside the beam's band_hz, so nothing is certified there")
    record = with_source(record, source_distance_m, record.conducted and measured.weights is not None)
    reflection_db = None if record.conducted else uncertainty.reflection_db
    echo = 0.0 if reflection_db is None else from_db(reflection_db) * measured.echo_leak
    if measured.weights is None:
        reference, doubt = reference_level(measured, result, array, record, _slips(measured, array, record))
        expected, bands, limits, notes = _turned_limits(measured, result, array, uncertainty, record)
        upper = limits[0] * doubt
        lower = limits[1] / doubt
    else:
        reference, expected, upper, lower = _swept_limits(measured, array, uncertainty, record, echo)
        bands = [(upper, lower)]
        notes = [_SWEPT]
    levels = measured.level / reference
    noise = measured.noise_bound / reference
    stray = noise + echo * max(levels.max(), 1)
    # The reference has the same errors as any point.
    scale = 1 + measured.drift + (min(stray, 0.5) if measured.weights is None else 0)
    margins_db = _margins_db(levels, upper, lower, scale, stray)
    highest, lowest = np.transpose(bands, (1, 0, 2))
    against_model_db = _margins_db(levels, highest.max(axis=0), lowest.min(axis=0), scale, stray)
    worst = int(np.nanargmin(margins_db))
    beyond = int((margins_db < 0).sum())
    certified = float(min(from_db(certificate.peak_sidelobe_db), np.nanmedian(upper)))
    if not beyond and stray > certified:
        raise MeasurementError(_inconclusive(noise, stray, certified * scale, certified))
    columns = {"level_db": levels, "expected_db": expected, "upper_db": highest[0], "lower_db": lowest[0]}
    columns["mask_db"] = from_db(
        pattern(
            array,
            certificate.beam(),
            result.weights,
            angle_deg=measured.angle_deg,
            elevation_deg=measured.elevation_deg,
        ).mask_db
    )
    columns |= {"ceiling_db": upper, "floor_db": np.where(lower > 0, lower, np.nan)}
    return {
        "passed": not beyond,
        "points_judged": int(np.isfinite(margins_db).sum()),
        "points_beyond": beyond,
        "margin_db": float(margins_db[worst]),
        "worst_angle_deg": _angle(measured, worst, array),
        "follows_model": not (against_model_db[np.isfinite(margins_db)] < 0).any(),
        "covers_sector": measured.weights is None
        and _widest_gap_deg(measured, certificate) <= _lobe_deg(array),
        "noise_floor_db": float(to_db(measured.noise / reference)),
        "detectable_db": float(to_db(certified * scale + stray)),
        "source_deg": measured.source_deg,
        **_figures(measured, levels, certificate, array),
        "notes": notes,
        "points": {"angle_deg": measured.angle_deg.tolist(), "elevation_deg": measured.elevation_deg.tolist()}
        | {"beyond": (margins_db < 0).astype(int).tolist()}
        | {
            name: [None if v != v else v for v in to_db(values).round(3).tolist()]
            for name, values in columns.items()
        },
    }


def _margins_db(levels: Reals, upper: Reals, lower: Reals, scale: float, stray: float) -> Reals:
    """Within limits that are eased for the measurement's own errors; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        least = (lower / scale - stray).clip(0)
    margins_db = np.fmin(to_db(upper * scale + stray) - to_db(levels), to_db(levels) - to_db(least))
    # A computed pattern can lie on its limit, but for rounding.
    return np.asarray(margins_db.round(9))


def _inconclusive(noise: float, stray: float, eased: float, certified: float) -> str:
    """`stray` is the noise and the echoes together, and `eased` the certified level with the drift."""
    if noise > stray / 2:
        cause = "noise"
        cure = (
            "the noise floor must be 12 dB under that level; is the source on, or the stated floor too high?"
        )
    else:
        cause = "the stated echoes"
        cure = "quieten the room and lower reflection_db, or measure in a chamber"
    return (
        f"inconclusive: {cause} can reach {to_db(stray):.1f} dB, over the certified level of "
        f"{to_db(certified):.1f} dB, so it shows only that no point is over {to_db(eased + stray):.1f} dB; "
        f"{cure}"
    )


def _angle(measured: MeasuredPattern, row: int, array: Array) -> Any:
    angles = [round(float(each[row]), 3) for each in (measured.angle_deg, measured.elevation_deg)]
    return angles if array.is_planar else angles[0]


def _slips(measured: MeasuredPattern, array: Array, record: Calibration) -> Reals:
    """How far the source may be from where it is said to be: rows of azimuth and elevation, from none."""
    slips = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)][: 3 + 2 * array.is_planar])
    stated_deg = measured.angle_error_deg + record.angle_error_deg + (record.pointing_deg or 0)
    return np.asarray(slips * (_ANGLE_ERROR_DEG + stated_deg))


def _turned_limits(
    measured: MeasuredPattern, result: Result, array: Array, uncertainty: Uncertainty, record: Calibration
) -> tuple[Reals, list[tuple[Reals, Reals]], tuple[Reals, Reals], list[str]]:
    """The model's pattern for this source, its bounds at each slip, the limits eased for it, and notes."""
    certificate = result.certificate
    angles = (measured.angle_deg, measured.elevation_deg)
    require_a_limit(array, certificate, *angles)
    upper, lower = (from_db(limit) for limit in certified_limits(array, certificate, *angles))
    beam = replace(certificate.beam(), band_hz=None)
    main = modelled_reference(result, array, record)

    def near(azimuths: Reals, elevations: Reals) -> Reals:
        field = _near_field(record, uncertainty, result.weights, np.column_stack([azimuths, elevations]))
        return np.asarray(np.abs(field) / main)

    expected = near(*angles)
    is_near = False
    bands = []
    for turn, tilt in _slips(measured, array, record):
        azimuths = angles[0] + turn
        elevations = (angles[1] + tilt).clip(-90, 90)
        far = pattern(array, beam, result.weights, uncertainty, angle_deg=azimuths, elevation_deg=elevations)
        change = near(azimuths, elevations) - from_db(far.nominal_db)
        bands.append((from_db(far.upper_db) + change, (from_db(far.lower_db) + change).clip(0)))
        upper = np.maximum(upper, bands[-1][0])
        lower = np.minimum(lower, bands[-1][1])
        is_near |= bool((change > 0.1 * upper).any())
    # The certificate sets no limit on a main beam, but one that is far from the model's refutes the model.
    free = np.isnan(upper) & _in_sector(measured, certificate)
    upper = np.where(free, np.max([high for high, _ in bands], axis=0) + _MAIN_BEAM_ROOM, upper)
    lower = np.where(free, (np.min([low for _, low in bands], axis=0) - _MAIN_BEAM_ROOM).clip(0), lower)
    return expected, bands, (upper, lower), ([_NEAR] if is_near else []) + _gaps(measured, certificate, array)


def require_a_limit(array: Array, certificate: Certificate, azimuths: Reals, elevations: Reals) -> None:
    """Refuse directions at none of which a certificate claims anything."""
    if np.isnan(certified_limits(array, certificate, azimuths, elevations)[0]).all():
        raise InputError("no point lies where the certificate sets a limit; measure outside the main lobe")


def _near_field(
    record: Calibration, uncertainty: Uncertainty, weights: Complexes, angles: Reals
) -> Complexes:
    """What the model gives for the record's source, with any departure that was measured."""
    rows = centred_rows(record, angles)
    if (departure := uncertainty.residual.departure) is None:
        return np.asarray(rows @ weights)
    waves = point_waves(departure.points, angles, distance_wavelengths(record, record.source_distance_m))
    return np.asarray(rows @ (weights + departure.corrections) + waves @ departure.strengths)


def _in_sector(measured: MeasuredPattern, certificate: Certificate) -> np.ndarray:
    spans = zip(
        (measured.angle_deg, measured.elevation_deg),
        np.reshape(certificate.sector_deg, (-1, 2)),
        strict=False,
    )
    return np.asarray(
        np.all([(angles - low + 1e-6) % 360 <= high - low + 2e-6 for angles, (low, high) in spans], axis=0)
    )


def _lobe_deg(array: Array) -> float:
    return float(np.degrees(1 / max(float(np.ptp(array.positions[:, 0])), 1)))


def _widest_gap_deg(measured: MeasuredPattern, certificate: Certificate) -> float:
    """In the sector, along the cut in azimuth through the beam."""
    angles = measured.cut(np.append(certificate.steer_deg, 0)[1])[0]
    low, high = np.reshape(certificate.sector_deg, (-1, 2))[0]
    return float(np.diff(np.r_[low, angles.clip(low, high), high]).max())


def _gaps(measured: MeasuredPattern, certificate: Certificate, array: Array) -> list[str]:
    """What so few points cannot show."""
    notes = []
    if (widest := _widest_gap_deg(measured, certificate)) > _lobe_deg(array):
        notes.append(f"the points leave a gap of {widest:.0f}° in the sector, in which a sidelobe could hide")
    if certificate.null_depth_db is not None:
        upper_db = certified_limits(array, certificate, measured.angle_deg, measured.elevation_deg)[0]
        if not (upper_db == certificate.null_depth_db).any():
            notes.append("no point lies at steer_deg, so the depth of the null is not checked")
    return notes


def _swept_limits(
    measured: MeasuredPattern, array: Array, uncertainty: Uncertainty, record: Calibration, echo: float
) -> tuple[float, Reals, Reals, Reals]:
    """The level that stands for 1, and what the calibration predicts for each setting, with its bounds."""
    assert measured.weights is not None and measured.source_deg is not None
    weights: Complexes = measured.weights * array.live
    expected = np.abs(weights @ arriving(record, measured.source_deg))
    spread = error_norm(array, uncertainty, measured.source_deg) * np.linalg.norm(weights, axis=1)
    spread += np.abs(measured.weights - weights).sum(axis=1)
    if record.slope_limit is not None:
        spread += (
            record.slope_limit
            * np.abs(weights * record.gains)
            @ np.abs(array.positions[:, 0] - array.positions[:, 0].mean())
        )
    expected, spread = expected / expected.max(), spread / expected.max()
    # The source's strength is not known, so the one is taken that suits the points best.
    noise = measured.noise_bound
    lower = expected - spread - echo
    least = ((measured.level - noise) / (expected + spread + echo + 1e-30)).max()
    most = ((measured.level + noise)[lower > 0] / lower[lower > 0]).min(initial=np.inf)
    fitted = measured.level @ expected / (expected @ expected)
    reference = float(np.clip(fitted, least, most) if least <= most else fitted)
    return max(reference, 1e-300), expected, expected + spread, (expected - spread).clip(0)


def _figures(
    measured: MeasuredPattern, levels: Reals, certificate: Certificate, array: Array
) -> dict[str, Any]:
    azimuth, elevation = np.append(certificate.steer_deg, 0)[:2]
    within = _in_sector(measured, certificate) | (measured.source_deg is not None)
    claimed = replace(measured, level=np.where(within, measured.level, 0))
    peak_deg, width_deg = peak_and_width(*claimed.cut(elevation))
    angles = measured.angle_deg
    if measured.source_deg is not None:
        # Steering past a source draws the pattern backward.
        sines = np.sin(np.radians([azimuth, measured.source_deg])).sum() - np.sin(np.radians(angles))
        angles = np.where(np.abs(sines) <= 1, np.degrees(np.arcsin(sines.clip(-1, 1))), np.nan)
    outside = np.isfinite(angles)
    limits = certified_limits(array, certificate, angles[outside], measured.elevation_deg[outside])
    outside[outside] = np.isfinite(limits[0]) & np.isnan(limits[1])
    top = int(np.where(outside, levels, -1).argmax())
    return {
        "peak_deg": round(peak_deg, 3),
        "beamwidth_deg": width_deg and round(width_deg, 3),
        "sidelobe_db": float(to_db(levels[top])) if outside.any() else None,
        "sidelobe_deg": _angle(measured, top, array) if outside.any() else None,
    }
