"""From a recording to measurements of one source, or to all the signals in it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from beamctl.core import SPEED_OF_LIGHT, Array, FrequencyMatch, InputError, same_frequency

from ..._iq.faults import calibration_faults
from ..._iq.pieces import PIECES, Pieces
from ..._iq.signals import Signals, signals_in
from ..._measurements import Measurements, Snapshot
from ..options import ReadOptions, source_angle
from . import sigmf
from .npy import is_npy_recording, npy_segments
from .segment import Segment

_SAME_PLACE = 0.1
"""In wavelengths. Metadata give the design's positions, as the configuration does."""
_SCAN_ANGLES = 7
_SOURCE_ON = 0.3
"""Of the strongest piece's amplitude."""
_NO_DRIFT = (
    "the repeatability comes from pieces of a recording, which show no slow drift; allow for that with "
    "drift_percent under [calibration]"
)


@dataclass(frozen=True, eq=False)
class _Piece(Snapshot):
    """Of a recording."""


def is_recording(path: Path) -> bool:
    """By its name, or a NumPy file's header."""
    return path.suffix.casefold() in sigmf.SUFFIXES or is_npy_recording(path)


def without_companions(paths: list[Path]) -> list[Path]:
    """A folder or a wildcard gives every file of a recording, which is to be read once."""
    collections = [path for path in paths if path.suffix.casefold() == ".sigmf-collection"]
    members = {member.with_suffix("") for path in collections for member in sigmf.members_of(path)}
    described = members | {path.with_suffix("") for path in paths if path.suffix.casefold() == ".sigmf-meta"}
    covered = {".sigmf-meta": members, ".sigmf-data": described}
    return [path for path in paths if path.with_suffix("") not in covered.get(path.suffix.casefold(), ())]


def read_recording(path: Path, array: Array, options: ReadOptions) -> Measurements:
    """A snapshot for each piece of each segment."""
    total = Measurements()
    for segment in _segments(path, array, options):
        signals = _signals(segment, array, options)
        faults = calibration_faults(signals)
        for fault in faults:
            if fault.spoils:
                raise InputError(f"{segment.name}: {fault.words}")
        if not len(signals):
            raise InputError(f"{segment.name}: its channels share no signal; was the source on?")
        azimuth, elevation, where = _direction(segment, array, options)
        rows = signals.signatures()
        strengths = np.linalg.norm(rows, axis=1)
        rows = rows[strengths > _SOURCE_ON * strengths.max()]
        pieces = tuple(
            _Piece(
                segment.name, row, azimuth, elevation, measured_at=segment.measured_at, one_at_a_time=False
            )
            for row in rows
        )
        snr_db = 10 * np.log10(signals.powers[0] / signals.noise[signals.live].sum())
        read = (
            f"{segment.name}: a recording of {segment.channels} channels, {segment.samples} samples in "
            f"{PIECES} pieces, with an SNR of {snr_db:.0f} dB; {where}"
        )
        if len(rows) < PIECES:
            read += f"; {PIECES - len(rows)} pieces are left out, since the source is off or weak in them"
        notes = tuple(f"{segment.name}: {fault.words}" for fault in faults)
        total += Measurements(pieces, notes=notes, read=(read, *segment.remarks))
    return total


def recorded_signals(path: Path, array: Array, options: ReadOptions) -> Signals:
    """Of the longest segment, in the elements' order."""
    segment = max(_segments(path, array, options), key=lambda each: each.samples)
    order = np.argsort(options.element_order) if options.element_order else np.arange(len(array))
    if sorted(options.element_order) not in ([], list(range(1, len(array) + 1))):
        raise InputError(f"--element-order must name each of the {len(array)} elements once, counted from 1")
    order = order[::-1] if "reversed" in options.conventions else order

    def block(start: int, count: int) -> np.ndarray:
        values = segment.block(start, count)[:, order]
        return values.conj() if "conjugate" in options.conventions else values

    return _signals(replace(segment, block=block), array, ReadOptions())


def with_pieces_joined(found: Measurements) -> Measurements:
    """A scan is judged on angles that its fit has not seen, so there each recording is one measurement."""
    runs = defaultdict(list)
    for each in found.snapshots:
        if isinstance(each, _Piece):
            runs[each.run].append(each)
    if not runs:
        return found
    found = replace(found, notes=(*found.notes, _NO_DRIFT))
    if len({(each.angle_deg, each.elevation_deg) for each in found.snapshots}) < _SCAN_ANGLES:
        numbered = [
            replace(each, run=f"{name}, piece {n}") for name in runs for n, each in enumerate(runs[name], 1)
        ]
    else:
        numbered = [
            replace(own[0], values=np.mean([each.values for each in own], axis=0)) for own in runs.values()
        ]
    return replace(
        found, snapshots=(*(each for each in found.snapshots if not isinstance(each, _Piece)), *numbered)
    )


def _segments(path: Path, array: Array, options: ReadOptions) -> list[Segment]:
    """Those at the array's frequency."""
    is_sigmf = path.suffix.casefold() in sigmf.SUFFIXES
    segments = sigmf.sigmf_segments(path) if is_sigmf else npy_segments(path, len(array))
    if (channels := segments[0].channels) != len(array):
        advice = "; for a file for each channel, give their .sigmf-collection" if channels == 1 else ""
        raise InputError(f"{path}: it has {channels} channels, and the array {len(array)} elements{advice}")
    own_hz = array.frequency_hz
    frequencies = [options.frequency_hz or each.frequency_hz or own_hz for each in segments]
    kept = [
        segment
        for segment, frequency_hz in zip(segments, frequencies, strict=True)
        if not (own_hz and frequency_hz) or same_frequency(frequency_hz, own_hz, FrequencyMatch.SOURCE)
    ]
    if not kept:
        raise InputError(
            f"{path}: it was recorded at {frequencies[0]:g} Hz, but the array's frequency_hz is {own_hz:g}; "
            "change that, or if the recording is of an intermediate frequency, give --frequency-hz"
        )
    if others := len(segments) - len(kept):
        skipped = f"{path}: skipped {others} of its {len(segments)} captures, which are at another frequency"
        kept[0] = replace(kept[0], remarks=(*kept[0].remarks, skipped))
    return kept


def _signals(segment: Segment, array: Array, options: ReadOptions) -> Signals:
    """The channels are still in the file's order here."""
    live = array.live[::-1] if "reversed" in options.conventions else array.live
    if sorted(options.element_order) == list(range(1, len(array) + 1)):
        live = live[np.subtract(options.element_order, 1)]
    try:
        return signals_in(Pieces.read(segment.block, segment.samples, segment.channels), live)
    except InputError as error:
        raise InputError(f"{segment.name}: {error}") from None


def _direction(segment: Segment, array: Array, options: ReadOptions) -> tuple[float, float, str]:
    """The source's azimuth and elevation, and where they came from."""
    if segment.bearing_deg is None or options.source_deg or options.angles_in_names:
        azimuth, words = source_angle(options, segment.name)
        return azimuth, 0.0, words
    clockwise, elevation = segment.bearing_deg
    across, up = _mirroring(segment, array, options)
    azimuth = (180 - across * clockwise) % 360 - 180
    words = f"the source at {azimuth:g}°, from SigMF's azimuth of {clockwise:g}°, which runs clockwise"
    return azimuth, up * elevation + 0.0, words


def _mirroring(segment: Segment, array: Array, options: ReadOptions) -> tuple[int, int]:
    """Our x, y and z are SigMF's y, z and x. Elements that are numbered from the other end mirror those."""
    is_reordered = options.element_order or "reversed" in options.conventions
    if segment.geometry_m is None or not array.frequency_hz or is_reordered:
        return 1, 1
    theirs = segment.geometry_m[:, [1, 2, 0]] * array.frequency_hz / SPEED_OF_LIGHT
    for across, up in product((1, -1), repeat=2):
        misses = theirs * [across, up, 1] - array.positions
        if np.abs(misses - misses.mean(axis=0)).max() < _SAME_PLACE:
            return across, up
    raise InputError(
        f"{segment.name}: its spatial:element_geometry is not the configured array's, so its bearing "
        "cannot be used; mend [array], or give --source-deg"
    )
