"""The stored calibrations: the last one at each frequency, as a planner."""

import contextlib
import hashlib

from beamctl.calibration import Calibration, calibration_from_json, calibration_to_json, refutes_stated_errors
from beamctl.core import InputError

from .findings import made_at
from .planner import Planner
from .setup import Setup
from .store import Store

_SAME_DAY_S = 86400.0
"""Calibrations that were made further apart may differ by drift, and not by frequency."""


def stored_planner(store: Store, setup: Setup) -> Planner:
    """A calibration that no longer suits the configuration must not keep the daemon from making one."""
    if (stored := store.calibration(setup.frequency_key)) is None:
        return Planner(setup, fault=_against_stated_errors(store, setup))
    number, content = stored
    try:
        return planner_with(store, setup, calibration_from_json(content, "its record"), number)
    except InputError as error:
        return Planner(setup, fault=f"calibration {number} is set aside: {error}; calibrate again")


def _against_stated_errors(store: Store, setup: Setup) -> str | None:
    """With no calibration a certificate rests on them, but one at another frequency may have refuted them."""
    for other in at_other_frequencies(store, setup).values():
        with contextlib.suppress(InputError):
            frequency_hz = other.array.frequency_hz or 1
            there = setup.at(frequency_hz, frequency_hz)
            if len(other.array) == len(there.array) and refutes_stated_errors(
                other, there.array, there.uncertainty
            ):
                return (
                    f"the calibration at {frequency_hz / 1e9:g} GHz has found errors beyond those under "
                    "[uncertainty]; calibrate at this frequency too"
                )
    return None


def planner_with(store: Store, setup: Setup, calibration: Calibration, number: int) -> Planner:
    """Those at other frequencies tell how the gains change across a band."""
    others = at_other_frequencies(store, setup) if calibration.band is None else {}
    same_day = {
        n: each for n, each in others.items() if abs(made_at(each) - made_at(calibration)) < _SAME_DAY_S
    }
    return Planner(setup, calibration, number, others=same_day)


def at_other_frequencies(store: Store, setup: Setup) -> dict[int, Calibration]:
    """Those that can be read, by their rising numbers."""
    others = {}
    for frequency_key in store.calibration_ids().keys() - {setup.frequency_key}:
        number, content = store.calibration(frequency_key) or (0, "")
        with contextlib.suppress(InputError):
            others[number] = calibration_from_json(content, "its record")
    return dict(sorted(others.items()))


def digest_of(calibration: Calibration) -> str:
    """By which a file that has been taken up is known again."""
    return hashlib.sha256(calibration_to_json(calibration).encode()).hexdigest()
