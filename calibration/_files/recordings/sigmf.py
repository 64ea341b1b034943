"""SigMF: channels interleaved in one recording, or a collection with a recording for each."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.core import InputError, Reals, require_range

from ..._text import read_text
from ..dates import seconds_of
from .segment import Segment

SUFFIXES = {".sigmf", ".sigmf-meta", ".sigmf-data", ".sigmf-collection"}


def sigmf_segments(path: Path) -> list[Segment]:
    """One for each capture; or for each annotation with a bearing, if the captures have none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _segments(path)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except Exception as error:  # the library passes on whatever damaged metadata make it raise
        raise InputError(
            f"{path}: not a readable SigMF recording ({type(error).__name__}: {error})"
        ) from None


def members_of(collection: Path) -> list[Path]:
    """The metadata files that a collection names."""
    try:
        streams = json.loads(read_text(collection))["collection"]["core:streams"]
        # The first version had pairs of a name and a hash.
        names = [each["name"] if isinstance(each, dict) else each[0] for each in streams]
        return [collection.parent / f"{name.removesuffix('.sigmf-meta')}.sigmf-meta" for name in names]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{collection}: not a SigMF collection with core:streams") from None


def _segments(path: Path) -> list[Segment]:
    is_collection = path.suffix.casefold() == ".sigmf-collection"
    files = [_opened(each) for each in (members_of(path) if is_collection else [path])]
    if not files:
        raise InputError("the collection is empty")
    indices = [each.get_global_field("spatial:channel_index") for each in files]
    if None not in indices and len(set(indices)) == len(files):
        files = [files[row] for row in np.argsort(indices)]
    if len({each.get_global_field("core:sample_rate") for each in files}) > 1:
        raise InputError("its recordings differ in core:sample_rate")
    geometry = (
        json.loads(read_text(path))["collection"].get("spatial:element_geometry") if is_collection else None
    )
    segments = list(_captures(path, files, geometry))
    if all(each.bearing_deg is None for each in segments):
        segments = list(_annotated(path, files, geometry)) or segments
    if len(lengths := {each.sample_count for each in files}) > 1:
        cut = f"{path}: its recordings have {min(lengths)} to {max(lengths)} samples; only the start is used"
        segments[0] = replace(segments[0], remarks=(cut,))
    return segments


def _opened(path: Path) -> Any:
    import sigmf

    described = path.with_suffix(".sigmf-meta") if path.suffix.casefold() == ".sigmf-data" else path
    if not described.is_file():
        raise InputError(f"{described.name} is not there")
    if described.suffix.casefold() == ".sigmf-meta":
        _require_whole_numbers(json.loads(read_text(described))["global"])
    # The checksum would read the whole recording once more.
    file = sigmf.fromfile(described, skip_checksum=True)
    if file.data_file is None and file.data_buffer is None:
        raise InputError(f"the samples of {described.name} are not there")
    if not file.is_complex_data:
        raise InputError(f"its samples are real ({file.get_global_field('core:datatype')}), and must be IQ")
    if any(capture.get("core:header_bytes") for capture in file.get_captures()[1:]):
        raise InputError("it has headers between its captures, which are not read")
    return file


def _require_whole_numbers(about: dict[str, Any]) -> None:
    """The library would fail on these without naming them."""
    for key, least in (("core:num_channels", 1), ("core:offset", 0), ("core:trailing_bytes", 0)):
        if not isinstance(value := about.get(key, least), int) or value < least:
            raise InputError(f"{key} must be a whole number from {least}, not {value!r}")


def _captures(path: Path, files: list[Any], geometry: Any) -> Iterator[Segment]:
    captures = files[0].get_captures() or [{}]
    starts = [_start(files[0], capture) for capture in captures]
    ends = [*starts[1:], min(each.sample_count for each in files)]
    for number, (start, end) in enumerate(zip(starts, ends, strict=True), 1):
        name = f"{path}, capture {number}" if len(captures) > 1 else str(path)
        yield _segment(name, files, start, end, geometry)


def _annotated(path: Path, files: list[Any], geometry: Any) -> Iterator[Segment]:
    for number, note in enumerate(files[0].get_annotations(), 1):
        bearing = note.get("spatial:signal_bearing") or {"azimuth": note.get("spatial:signal_azimuth")}
        if bearing.get("azimuth") is not None:
            start = _start(files[0], note)
            end = min(start + note.get("core:sample_count", np.inf), *(each.sample_count for each in files))
            segment = _segment(f"{path}, annotation {number}", files, start, int(end), geometry)
            yield replace(segment, bearing_deg=_bearing(bearing))


def _start(file: Any, part: dict[str, Any]) -> int:
    return max(int(part.get("core:sample_start", 0)) - int(file.get_global_field("core:offset", 0)), 0)


def _segment(name: str, files: list[Any], start: int, end: int, geometry: Any) -> Segment:
    def block(first: int, count: int) -> np.ndarray:
        try:
            return np.hstack([each.read_samples(start + first, count).reshape(count, -1) for each in files])
        except (OSError, ValueError) as error:
            raise InputError(f"its samples end early ({error})") from None

    offset = files[0].get_global_field("core:offset", 0)
    captures: list[Any] = [
        each.get_capture_info(start + offset) if each.get_captures() else {} for each in files
    ]
    capture = captures[0]
    if len({each.get("core:frequency") for each in captures}) > 1:
        raise InputError("its recordings differ in core:frequency")
    channels = sum(each.num_channels for each in files)
    own = [each.get("spatial:element_geometry") or [] for each in captures]
    points = own[0] if len(own[0]) == channels else [point for each in own for point in each]
    frequency_hz = capture.get("core:frequency")
    dates = seconds_of([capture["core:datetime"]]) if "core:datetime" in capture else None
    return Segment(
        name,
        block,
        end - start,
        channels,
        float(frequency_hz) if frequency_hz else None,
        _bearing(
            capture.get("spatial:emitter_bearing") or capture.get("spatial:calibration", {}).get("bearing")
        ),
        _positions(points if len(points) == channels else geometry, channels),
        dates[0] if dates else None,
    )


def _bearing(bearing: dict[str, Any] | None) -> tuple[float, float] | None:
    if not bearing or "azimuth" not in bearing:
        return None
    azimuth = float(bearing["azimuth"])
    elevation = float(bearing.get("elevation", 0))
    require_range("the emitter's azimuth", azimuth, -720, 720)
    require_range("the emitter's elevation", elevation, -90, 90)
    return azimuth, elevation


def _positions(points: Any, channels: int) -> Reals | None:
    if not points or len(points) != channels or not all("point" in each for each in points):
        return None
    return np.array([each["point"] for each in points], dtype=float).reshape(channels, 3)
