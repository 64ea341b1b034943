"""A timed list of directions, or of table beams."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from beamctl.core import Angle

from .cells import Row
from .headings import words
from .sheet import Sheet, is_number, read_sheet

_MEANINGS = {
    "steer_elevation": ({"steer"}, {"elevation", "el"}),
    "steer": ({"steer", "angle", "theta", "θ"},),
    "azimuth": ({"azimuth", "az", "bearing"},),
    "elevation": ({"elevation", "el", "height"},),
    "heading": ({"heading", "yaw"},),
    "pitch": ({"pitch"},),
    "roll": ({"roll"},),
    "beam": ({"beam", "name"},),
    "time": ({"time", "t", "timestamp", "utc", "seconds", "date", "datetime"},),
}
"""A heading has the first meaning of which it holds a word from each set."""
_ATTITUDE = ("heading", "pitch", "roll")
_LIMITS_DEG = {"azimuth": 720, "elevation": 180, "steer": 360, "steer_elevation": 90}
_WANTED = "time_s or time_utc, and azimuth_deg with elevation_deg, or steer_deg, or beam"
_SECONDS = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_UNIX_FROM_S = 1e9
_LATEST_S = 1e10
"""No track lasts the thirty years up to the first, and none is for the year 2286."""


@dataclass(frozen=True)
class Waypoint:
    """One row of a track. It has one of `sky_deg`, `steer_deg` and `name`.

    Args:
        time_s: In seconds from the start of the track, or since 1970 if `is_dated`.
        is_dated: Whether the file gives times of day.
        sky_deg: A compass bearing and a height above the horizon, in degrees.
        attitude_deg: With that, the vehicle's heading, pitch and roll, in degrees.
        steer_deg: A direction in the array's own angles, in degrees.
        name: A beam of the table.
    """

    time_s: float
    is_dated: bool = False
    sky_deg: tuple[float, float] | None = None
    attitude_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    steer_deg: Angle | None = None
    name: str | None = None


def read_track(path: Path | str) -> list[Waypoint]:
    """From a table with a time in each row, and a direction or a beam.

    Args:
        path: The table.
    """
    sheet = read_sheet(Path(path), _is_header, _WANTED)
    columns = _columns(sheet)
    times = np.array([_seconds(sheet, row, columns["time"]) for row in sheet.rows])
    if (steps := np.flatnonzero(np.diff(times) <= 0)).size:
        raise sheet.error(sheet.rows[steps[0] + 1][0], "the time is not later than that of the row before")
    is_dated = bool(times[0] > _UNIX_FROM_S)
    if not is_dated and times[-1] > _UNIX_FROM_S:
        raise sheet.refusal("some times are dates, and some are seconds from the start")
    return [
        _waypoint(sheet, row, columns, float(time), is_dated)
        for row, time in zip(sheet.rows, times, strict=True)
    ]


def _meaning(heading: str) -> str | None:
    own = set(words(heading))
    if own & {"rate", "speed", "km", "m", "hz"}:
        return None
    if "angle" in own and len(own - {"deg", "degrees", "°"}) > 1:
        own.remove("angle")  # as in "elevation angle"
    return next((name for name, sets in _MEANINGS.items() if all(own & each for each in sets)), None)


def _is_header(header: list[str]) -> bool:
    meanings = set(map(_meaning, header))
    return "time" in meanings and bool(meanings & {"azimuth", "steer", "beam"})


def _columns(sheet: Sheet) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        if (meaning := _meaning(heading)) is None:
            continue
        if meaning in columns:
            raise sheet.refusal(
                f"{sheet.name(columns[meaning])} and {sheet.name(column)} both give the {meaning}"
            )
        if set(words(heading)) & {"rad", "radians", "mrad"}:
            raise sheet.refusal(f"{sheet.name(column)} must be in degrees")
        columns[meaning] = column
    if len(columns.keys() & {"azimuth", "steer", "beam"}) > 1:
        raise sheet.refusal("a track has only one of azimuth_deg, steer_deg and beam")
    if ("azimuth" in columns) != ("elevation" in columns):
        raise sheet.refusal(
            "azimuth_deg and elevation_deg are a compass bearing and a height, and go together; "
            "for the array's own angles, use steer_deg and steer_elevation_deg"
        )
    if "azimuth" not in columns and columns.keys() & set(_ATTITUDE):
        raise sheet.refusal("a vehicle's attitude goes with azimuth_deg and elevation_deg")
    return columns


def _seconds(sheet: Sheet, row: Row, column: int) -> float:
    line, cells = row
    heading = set(words(sheet.header[column]))
    if is_number(cells[column]) or "-" not in cells[column][1:]:
        seconds = sheet.number(row, column) * next((_SECONDS[unit] for unit in heading & set(_SECONDS)), 1.0)
        if not 0 <= seconds < _LATEST_S:
            raise sheet.error(
                line, f"{cells[column]!r} is no number of seconds from the start, or since 1970"
            )
        return seconds
    try:
        moment = datetime.fromisoformat(cells[column])
        return (moment.replace(tzinfo=UTC) if "utc" in heading and not moment.tzinfo else moment).timestamp()
    except (ValueError, OverflowError, OSError):
        raise sheet.error(line, f"{cells[column][:40]!r} is no date like 2030-01-31T18:05:00Z") from None


def _waypoint(sheet: Sheet, row: Row, columns: dict[str, int], time_s: float, is_dated: bool) -> Waypoint:
    def angle(meaning: str) -> float:
        value = sheet.number(row, columns[meaning]) if meaning in columns else 0.0
        if abs(value) > (limit := _LIMITS_DEG.get(meaning, 720)):
            raise sheet.error(
                row[0], f"{sheet.name(columns[meaning])} is {value:g}, which is beyond ±{limit}°"
            )
        return value

    if "beam" in columns:
        if not (name := row[1][columns["beam"]]):
            raise sheet.error(row[0], "the beam's name is empty")
        return Waypoint(time_s, is_dated, name=name)
    if "azimuth" in columns:
        heading, pitch, roll = map(angle, _ATTITUDE)
        return Waypoint(time_s, is_dated, (angle("azimuth"), angle("elevation")), (heading, pitch, roll))
    is_pair = "steer_elevation" in columns
    return Waypoint(
        time_s, is_dated, steer_deg=(angle("steer"), angle("steer_elevation")) if is_pair else angle("steer")
    )
