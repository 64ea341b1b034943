"""What each kind of measurement does to the ledger. These rules need no store, bench or clock."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from beamctl.calibration import Calibration, antenna_has_changed

from .judge import ADDRESSES, changed_keys
from .ledger import Confirmation, Doubt, Ledger, Part

_DRIFTED = "the array has drifted to"
_WARMED = "the temperature has changed by"


def made_at(calibration: Calibration) -> float:
    """In seconds since 1970."""
    return datetime.fromisoformat(calibration.created).timestamp()


def after_failed_check(ledger: Ledger, frequency: str, now: float, reason: str) -> Ledger:
    """It refutes nothing, so a probe lifts it. The first cause is the one to tell."""
    first = ledger.own_doubt(frequency)
    return ledger.with_doubt(Doubt(Part.CHANNELS, first.reason if first else reason, now, frequency))


def after_refutation(ledger: Ledger, frequency: str, now: float, reason: str, parts: set[Part]) -> Ledger:
    """Of a measurement that the calibration cannot explain, and that may be due to any of some parts."""
    for part in sorted(parts):
        ledger = ledger.with_doubt(Doubt(part, reason, now, frequency, refutes=True))
    return ledger


def after_temperature(
    ledger: Ledger, frequency: str, now: float, temperature_c: float, limit_c: float
) -> Ledger:
    """A calibration that has no temperature takes the first that is seen while it is in no doubt."""
    held = ledger.confirmations[frequency]
    doubt = ledger.own_doubt(frequency)
    if held.temperature_c is None:
        first = replace(held, temperature_c=temperature_c)
        return ledger if doubt else ledger.with_confirmation(frequency, first)
    change_c = temperature_c - held.temperature_c
    if abs(change_c) <= limit_c:
        return ledger
    reason = f"{_WARMED} {change_c:+.1f} °C since the bounds last held"
    if doubt is None:
        return after_failed_check(ledger, frequency, now, reason)
    return ledger.seen_again(doubt, reason) if doubt.reason.startswith(_WARMED) else ledger


def after_probe(ledger: Ledger, frequency: str, seen: Confirmation, bound_used: float) -> Ledger:
    """One that passes lifts no refutation at its own frequency, and speaks for no other signal path."""
    doubt = ledger.own_doubt(frequency)
    refutation = doubt if doubt and doubt.refutes else None
    if not bound_used <= 1:  # NaN fails
        reason = f"{_DRIFTED} {bound_used:.1f} times the calibration's bound"
        if refutation is None:
            return after_refutation(ledger, frequency, seen.measured_at, reason, {Part.CHANNELS})
        return ledger.seen_again(
            refutation, reason if refutation.reason.startswith(_DRIFTED) else refutation.reason
        )
    if refutation or not set(changed_keys(ledger, frequency, seen.signal_path or {})) <= ADDRESSES:
        return ledger
    ledger = ledger.with_confirmation(frequency, seen).withdrawn(Part.SOURCE, Ledger())
    return replace(ledger.lifted(Part.CHANNELS, frequency), latest=seen.measured_at)


def after_calibration(
    ledger: Ledger, frequency: str, held: Confirmation, parts: set[Part], has_scan: bool = True
) -> Ledger:
    """Of a live one, which is later than every doubt, whatever the clock says. It has placed the source."""
    ledger = ledger.with_confirmation(frequency, held).withdrawn(Part.SOURCE, Ledger())
    for part in parts:
        ledger = ledger.lifted(part, frequency)
    # Where no scan is kept, the doubts that one had lifted come back.
    return ledger if has_scan else ledger.lifted(Part.ANTENNA, frequency, -math.inf)


def after_file(ledger: Ledger, frequency: str, calibration: Calibration) -> Ledger:
    """It replaces the calibration that lifted the earlier doubts, so those that it cannot lift come back."""
    measured_at = made_at(calibration)
    path = ledger.path_at(measured_at) if calibration.signal_path is None else calibration.signal_path
    ledger = ledger.with_confirmation(frequency, Confirmation(measured_at, calibration.temperature_c, path))
    if calibration.mixing is not None:
        ledger = ledger.lifted(Part.CHANNELS, frequency, measured_at)
    # A scan or states that later gains have kept are of an earlier date, which is lost.
    ledger = ledger.lifted(Part.ANTENNA, frequency, measured_at if calibration.is_scan else -math.inf)
    return ledger.lifted(Part.STATES, frequency, -math.inf)


def doubts_from(
    ledger: Ledger, frequency: str, now: float, new: Calibration, replaced: Calibration | None, is_file: bool
) -> list[Doubt]:
    """What a calibration shows against the one that it replaces. `ledger` has not yet taken it in."""
    if is_file and replaced is not None and made_at(new) < made_at(replaced):
        return list(_against_old_file(ledger, frequency, now, new, replaced))
    return list(_against_other_frequencies(ledger, frequency, new, replaced, is_file))


def _against_old_file(
    ledger: Ledger, frequency: str, now: float, file: Calibration, replaced: Calibration
) -> Iterator[Doubt]:
    reason = "this file is older than the calibration that it replaced, and disagrees with it"
    elsewhere = tuple(sorted(ledger.confirmations.keys() - {frequency}))
    if file.contradicts(replaced):
        yield Doubt(Part.CHANNELS, reason, now, frequency, lifted=elsewhere)
    if antenna_has_changed(file, replaced):
        yield Doubt(Part.ANTENNA, reason, made_at(replaced), frequency, True, elsewhere)


def _against_other_frequencies(
    ledger: Ledger, frequency: str, new: Calibration, replaced: Calibration | None, is_file: bool
) -> Iterator[Doubt]:
    time = made_at(new)
    since = {name for name, each in ledger.confirmations.items() if is_file and each.measured_at >= time}
    if not _was_known(ledger, Part.CHANNELS, frequency) and (change := _change(replaced, new)):
        yield Doubt(Part.CHANNELS, change, time, frequency, True, tuple(sorted(since | {frequency})))
    is_changed = replaced is not None and new.is_scan and antenna_has_changed(replaced, new)
    if is_changed and not _was_known(ledger, Part.ANTENNA, frequency):
        reason = "a scan has found that the antenna has changed"
        yield Doubt(Part.ANTENNA, reason, time, frequency, True, (frequency,))


def _was_known(ledger: Ledger, part: Part, frequency: str) -> bool:
    """Whether another frequency had found the change, so that it is no news there."""
    return any(doubt.refutes and doubt.frequency != frequency for doubt in ledger.standing(part, frequency))


def _change(replaced: Calibration | None, calibration: Calibration) -> str | None:
    """What a calibration has found that those at other frequencies do not know."""
    if dead := sorted(set(calibration.dead) - set(replaced.dead if replaced else ())):
        return f"a calibration has found elements {dead} dead"
    if replaced is not None and replaced.contradicts(calibration):
        return "a calibration disagrees with the one before it, so the array has changed"
    return None
