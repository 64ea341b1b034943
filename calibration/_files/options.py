"""What only the user can know of their files."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from beamctl.core import InputError, require_range

from .._conventions import CONVENTIONS


def _is_past(moment: datetime) -> bool:
    return 1971 <= moment.year < 3000 and moment.timestamp() <= time.time() + 1


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is a flag of `beamctl estimate` too, and a refusal names the one that it needs.

    Args:
        columns: A name that beamctl knows, or "ignore", for a column's heading or its place, counted from 1.
            A heading with no number stands for all that differ from it by a number.
        where: For a column's heading, the value of the rows to keep.
        sheet: The sheet of a workbook.
        common_port: The port of a multiport file that feeds the others; 0 if they are all antennas.
        path: "forward" for S21, or from the common port; "reverse" for S12, or toward it.
        in_order: Whether files that are given one by one are the elements in that order.
        source_deg: The source's angle, in degrees, for files that give none. With several, one for each row.
        elements_axis: Which axis of a square matrix runs over the elements, counted from 1.
        conventions: How the files differ from beamctl: any of "radians", "polar", "swapped", "negated",
            "conjugate" and "reversed".
        measured: When the measurements were made. Left out, a table's time column says, or else the file's
            date.
        angles_in_names: Whether each run's angle is the number in the name of its file or folder.
        element_order: The element that each channel of the files is, counted from 1.
        frequency_hz: That of a recording in Hz, if its metadata give none, or an intermediate one.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    common_port: int | None = None
    path: Literal["forward", "reverse"] | None = None
    in_order: bool = False
    source_deg: tuple[float, ...] = ()
    elements_axis: int | None = None
    conventions: tuple[str, ...] = ()
    measured: datetime | None = None
    angles_in_names: bool = False
    element_order: tuple[int, ...] = ()
    frequency_hz: float | None = None

    def __post_init__(self) -> None:
        require_range("the source's angle", self.source_deg, -360, 360)
        require_range(
            "a recording's frequency in Hz", 1 if self.frequency_hz is None else self.frequency_hz, 1, 1e13
        )
        if self.path not in {None, "forward", "reverse"}:
            raise InputError(f'the path is "forward" or "reverse", not {self.path!r}')
        if self.measured is not None and not _is_past(self.measured):
            raise InputError(f"the measurements' time must lie between 1971 and now, and is {self.measured}")
        for name in set(self.conventions) - set(CONVENTIONS):
            raise InputError(f"unknown convention {name!r}; known are {', '.join(CONVENTIONS)}")


NO_OPTIONS = ReadOptions()


def source_angle(options: ReadOptions, name: object) -> tuple[float, str]:
    """For a file that gives no angle; and that in words."""
    if len(options.source_deg) > 1:
        raise InputError(
            f"{name}: it is one measurement, but several angles were given; for a file or a folder at each "
            "angle, give --angles-in-names"
        )
    if options.angles_in_names:
        return 0.0, "the angle in its name"
    if options.source_deg:
        return options.source_deg[0], f"the source at {options.source_deg[0]:g}°, as you gave it"
    return 0.0, "no angle, so the source is at broadside (--source-deg gives another)"
