"""The source's angle, where only the names of files or folders give it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from beamctl.core import InputError

from .._measurements import Measurements, Snapshot, Sweep
from .options import ReadOptions

Run = TypeVar("Run", Snapshot, Sweep)
_NUMBER = r"(-|minus|neg|(?<![a-z])m)?_?(\d+(?:[.p]\d+)?)"
_AFTER_A_WORD = re.compile(rf"(?<![a-z])(?:azimuth|az|angle|ang|theta|aoa)[ _=+p]*{_NUMBER}")
_BEFORE_A_UNIT = re.compile(rf"{_NUMBER}[ _]?(?:deg|°)")


def with_named_angles(found: Measurements, options: ReadOptions) -> Measurements:
    """If the user says so. Otherwise, runs at one angle whose names give several are refused."""
    runs: list[Snapshot | Sweep] = [*found.snapshots, *found.sweeps]
    names = list(dict.fromkeys(run.run for run in runs))
    if not options.angles_in_names:
        is_open = not options.source_deg and not any(run.angle_deg for run in runs)
        if is_open and any(_angles(names, _AFTER_A_WORD).values()):
            raise InputError(
                f"there is no angle in {' or '.join(dict.fromkeys([names[0], names[-1]]))}, but the name "
                "seems to give one; give --angles-in-names to take it, or --source-deg 0 for broadside"
            )
        return found
    if options.source_deg or any(run.angle_deg for run in runs):
        raise InputError("--angles-in-names is for runs that have no angle otherwise")
    forms = (_AFTER_A_WORD, _BEFORE_A_UNIT, re.compile(_NUMBER))
    if not (angles := next(filter(None, (_angles(names, form) for form in forms)), {})):
        raise InputError(
            "--angles-in-names needs one number that differs between the runs' names, as in az_-10 and az_20"
        )
    if not any(angle > 0 for angle in angles.values()) and (
        zeros := [name for name in names if not angles[name] and re.search(r"-0+(?![\d.p])", name)]
    ):
        raise InputError(
            f"--angles-in-names: the hyphen in {zeros[0]} may be a minus sign or not; name the runs as "
            "az_10 and az_-10"
        )
    if max(map(abs, angles.values())) > 360:
        raise InputError("--angles-in-names: the numbers in the runs' names go beyond ±360°")

    def placed(run: Run) -> Run:
        return replace(run, angle_deg=angles[run.run])

    shown = ", ".join(f"{name} at {angles[name]:g}°" for name in (names[0], names[-1]))
    return replace(
        found,
        snapshots=tuple(map(placed, found.snapshots)),
        sweeps=tuple(map(placed, found.sweeps)),
        read=(*found.read, f"as you said, the names give the angles: {shown}"),
    )


def _angles(names: list[str], form: re.Pattern[str]) -> dict[str, float]:
    """For each name, if just one number of this form differs between them, or is all that one name has."""
    numbers = [
        [
            float(digits.replace("p", ".")) * (-1 if sign else 1) + 0.0
            for sign, digits in form.findall((name if len(names) > 1 else Path(name).name).casefold())
        ]
        for name in names
    ]
    if len(set(map(len, numbers))) != 1:
        return {}
    varying = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1 or len(names) == 1]
    return dict(zip(names, varying[0], strict=True)) if len(varying) == 1 else {}
