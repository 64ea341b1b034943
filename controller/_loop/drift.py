"""What the probes have seen of the array's drift, and the allowance that this supports."""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

_KEPT = 20_000
"""Two weeks at the default interval."""
_LEAST_PROBES = 10
"""Fewer cannot tell a steady array from a lucky hour."""
_GROWTH = 2**0.5
"""A random walk grows by this much in twice the time."""


@dataclass(frozen=True)
class _Seen:
    age_s: float
    change_percent: float


class DriftLog:
    """The probes since the daemon started or was tuned, each against the calibration of its time."""

    def __init__(self) -> None:
        self._seen: deque[_Seen] = deque(maxlen=_KEPT)

    def add(self, calibrated_at: float, change_percent: float) -> None:
        """Take in a probe of a calibration that was made then, in seconds since 1970."""
        self._seen.append(_Seen(max(time.time() - calibrated_at, 0.0), change_percent))

    def summary(self) -> dict[str, Any]:
        """`supported_percent` is room for twice the longest time from a calibration to a probe."""
        seen = list(self._seen)
        largest = max((each.change_percent for each in seen), default=None)
        is_enough = largest is not None and len(seen) >= _LEAST_PROBES
        return {
            "probes": len(seen),
            "seen_percent": largest,
            "seen_over_s": max((each.age_s for each in seen), default=None),
            "supported_percent": math.ceil(100 * _GROWTH * (largest or 0)) / 100 if is_enough else None,
        }
