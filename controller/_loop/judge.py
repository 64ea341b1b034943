"""The one rule that says whether a certificate is stale. It needs no store, bench or clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from beamctl.core import same_frequency

from .ledger import Doubt, Ledger, Part

ADDRESSES = frozenset({"uri", "sdr_uri", "port", "publish"})
"""After these change it may be the same board, which a probe can tell. Other keys change what codes do."""
_SLIDE_AGAIN = "that also follows if the source has left the end of its slide; calibrate with --slide-m again"
_CURES = {Part.ANTENNA: "calibrate from a scan", Part.STATES: "calibrate in full"}


@dataclass(frozen=True, kw_only=True)
class Situation:
    """How the daemon stands now, apart from its ledger."""

    now: float
    frequency: str = ""
    max_age_s: float
    signal_path: Mapping[str, Any] = field(default_factory=dict)
    is_calibrated: bool = True
    has_gains: bool = True
    was_slid: bool = False
    can_measure: bool = True
    is_clock_unset: bool = False
    fault: str | None = None
    """Why the receiver, or the stored calibration, cannot be used."""
    receiver_doubt: str | None = None
    """Why the phase between the receivers may have jumped."""


def changed_keys(ledger: Ledger, frequency: str, signal_path: Mapping[str, Any]) -> list[str]:
    """Those of the signal path that differ from when the calibration last held."""
    then = ledger.confirmations[frequency].signal_path or {}
    return sorted(key for key in {*then, *signal_path} if then.get(key) != signal_path.get(key))


def objection(ledger: Ledger, situation: Situation) -> str | None:
    """What speaks against any beam's certificate, and would yield to a calibration of the channels."""
    if situation.fault:
        return situation.fault
    if moved := ledger.standing(Part.SOURCE, situation.frequency):
        return moved[0].reason
    cure = "probe, or calibrate" if situation.can_measure and situation.has_gains else "calibrate"
    if situation.is_calibrated and (
        changed := changed_keys(ledger, situation.frequency, situation.signal_path)
    ):
        cure = cure if set(changed) <= ADDRESSES else "calibrate"
        return f"the calibration was made with another {' and '.join(changed)}; {cure} again"
    for doubt in ledger.standing(Part.CHANNELS, situation.frequency):
        if doubt.frequency == situation.frequency:
            step = _SLIDE_AGAIN if situation.was_slid else "calibrate"
            return f"{doubt.reason}; {step}" if doubt.refutes else f"{doubt.reason}; {cure}"
        if situation.has_gains or _bears_on_stated_errors(doubt):
            return (
                f"a doubt has arisen about the array at another frequency: {doubt.reason}; {cure} at this one"
            )
    if not situation.has_gains:
        return None
    if situation.receiver_doubt:
        return f"{situation.receiver_doubt}; {cure}"
    if situation.now - ledger.confirmations[situation.frequency].measured_at > situation.max_age_s:
        return f"the calibration has gone unchecked for over {situation.max_age_s:g} s; {cure}"
    if situation.is_clock_unset:
        return "the clock has been set back, so the calibration's age is unknown; set the clock"
    return None


def _bears_on_stated_errors(doubt: Doubt) -> bool:
    """A change of the array does. A failure to check it does so only until a check has been made."""
    return doubt.refutes or doubt.frequency not in doubt.lifted


def pattern_objection(
    ledger: Ledger, frequency: str, beam: str | None, outweighed: Sequence[float] = ()
) -> str | None:
    """What speaks against a beam whose own pattern has not passed since. None stands for any beam.

    A measured certificate does not rest on the model, so it has `outweighed` the doubts of those times.
    """
    for part, cure in _CURES.items():
        for doubt in ledger.standing(part, frequency):
            if (beam is None or beam != doubt.spared) and doubt.measured_at not in outweighed:
                again = "refine this beam, or measure it again, with wider errors stated if need be"
                return f"{doubt.reason}, and gains alone cannot show why; {cure}; or {again}"
    return None


def band_objection(band_hz: tuple[float, float] | None, frequency_hz: float | None) -> str | None:
    """A beam for a band says nothing of an array that is tuned outside it."""
    if band_hz is None or frequency_hz is None:
        return None
    if same_frequency(frequency_hz, min(max(frequency_hz, band_hz[0]), band_hz[1])):
        return None
    return (
        f"the array is tuned to {frequency_hz / 1e9:g} GHz, but the beam is for {band_hz[0] / 1e9:g} to "
        f"{band_hz[1] / 1e9:g} GHz; deploy one for this frequency"
    )
