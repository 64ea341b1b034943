"""Which file of a set is which element, from their names."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, product
from pathlib import Path

from beamctl.core import InputError

_LABELLED = re.compile(
    r"(?<![a-z])(?:ch|chan|channel|port|el|elem|element|ant|antenna|rx|tx|path)[ _.-]?(\d+)"
)
_STANDARDS = re.compile(r"(?<![a-z])(?:thru|through|ref|reference|open|short|load|isolation)(?![a-z])")


def in_element_order(paths: Sequence[Path], count: int, advice: str = "") -> tuple[list[Path], list[Path]]:
    """The elements' files, and those of calibration standards, which are the same for all elements."""
    standards = [
        p for p in paths if _STANDARDS.search(p.stem.casefold()) and not _LABELLED.search(p.stem.casefold())
    ]
    standards = standards if len(standards) < len(paths) else []
    paths, where = [path for path in paths if path not in standards], paths[0].parent
    keys = _keys([path.stem.casefold() for path in paths])
    if keys is None:
        patterns = Counter(re.sub(r"\d+", "#", path.stem.casefold()) for path in paths)
        odd = [
            p.name for p in paths if patterns[re.sub(r"\d+", "#", p.stem.casefold())] < max(patterns.values())
        ]
        cause = (
            f"{odd[0]} is not named as the others are"
            if odd
            else "the files' names do not number the elements"
        )
        raise InputError(f"{where}: {cause}; name them ch1, ch2 and so on{advice}")
    order = sorted(zip(keys, paths, strict=True))
    for (key, path), (following, other) in pairwise(order):
        if key == following:
            raise InputError(
                f"{where}: {path.name} and {other.name} are for one element; keep each run in a folder, "
                "or give --angles-in-names if they differ by their angle"
            )
    if len(paths) != count:
        first = min(order[0][0][0], 1)
        missing = sorted(set(range(first, first + count)) - {key[0] for key in keys})
        cause = f"; there is none for channel {missing[0]}" if len(paths) < count and missing else ""
        cause += f"; {standards[0].name} is not a channel" if standards else ""
        raise InputError(f"{where}: {len(paths)} files, but the array has {count} elements{cause}")
    return [path for _, path in order], standards


def run_of(path: Path, angles_in_names: bool) -> Path:
    """A file's run is its folder; or, where names give the angle, also its name less the channel."""
    rest, labels = _LABELLED.subn("", path.stem.casefold())
    has_angle = angles_in_names and labels and any(map(str.isdecimal, rest))
    return path.parent / rest.strip(" _.") if has_angle else path.parent


def mapping(paths: Sequence[Path]) -> str:
    """In words."""
    return ", ".join(f"{path.name} as element {number}" for number, path in enumerate(paths, 1))


def _keys(stems: list[str]) -> list[tuple[int, ...]] | None:
    """The number that a word marks as the channel's; or else the only one that counts the files."""
    labelled = [[int(number) for number in _LABELLED.findall(stem)] for stem in stems]
    if len(set(map(len, labelled))) == 1 and len(varying := _varying(labelled)) == 1:
        return [(number,) for number in varying[0]]
    if len({re.sub(r"\d+", "#", stem) for stem in stems}) > 1:
        letters = _varying([list(map(ord, stem)) for stem in stems]) if len(set(map(len, stems))) == 1 else []
        return [(code - min(letters[0]) + 1,) for code in letters[0]] if len(letters) == 1 else None
    numbers = [[int(number) for number in re.findall(r"\d+", stem)] for stem in stems]
    varying = _varying(numbers) or [tuple(row[-1] if row else 1 for row in numbers)]
    counting = [
        column
        for column in varying
        if sorted(column) == list(range(min(column), min(column) + len(stems))) and min(column) <= 1
    ]
    if len(varying) == 1 or len(set(counting)) == 1:
        return [(number,) for number in (counting or varying)[0]]
    rows = list(zip(*varying, strict=True))
    is_grid = len(varying) == 2 and set(rows) == set(product(*map(set, varying)))
    return rows if is_grid else None


def _varying(rows: list[list[int]]) -> list[tuple[int, ...]]:
    return [column for column in zip(*rows, strict=True) if len(set(column)) > 1]
