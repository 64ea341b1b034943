"""Bisection, for a search that tells only whether it succeeds at a given number of decibels."""

from collections.abc import Callable
from typing import TypeVar

from . import effort

Found = TypeVar("Found")


def bisect(
    trial: Callable[[float], Found | None], low_db: float, high_db: float
) -> tuple[float, Found] | None:
    """The least value in a range at which a trial succeeds, and what it gave there. None if even the
    top fails."""
    if (found := trial(high_db)) is None:
        return None
    while high_db - low_db > effort.BISECTION_DB:
        middle_db = round((low_db + high_db) / 2, 2)
        if (lower := trial(middle_db)) is None:
            low_db = middle_db
        else:
            high_db = middle_db
            found = lower
    return high_db, found
