"""What is wrong with a run of samples, in words."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import to_db

from .signals import Signals
from .skew import LONGEST_SKEW

_HARMLESS_CLIPPING = 1e-3
"""This share of Gaussian samples takes 0.1 % from a channel's gain."""
_HARMLESS_SOURCE_DB = -30.0
"""A source this much weaker turns the strongest one's signature by under 0.05 %."""
_STRONG = 0.2
_OWN_SHARE = 0.1
_OWN_FACTOR = 8.0
"""Receivers of one kind differ by a few decibels in gain and in noise figure, and not by 7 dB and 9 dB."""


@dataclass(frozen=True)
class Fault:
    """One that `spoils` a calibration would bias it in a way that no scatter shows."""

    words: str
    spoils: bool
    is_interference: bool = False


def receiver_faults(signals: Signals) -> list[Fault]:
    """Those that matter however many sources there are."""
    pieces = signals.pieces
    faults = []
    if (clipped := np.flatnonzero(pieces.clipped * signals.live)).size:
        share = float(pieces.clipped[clipped].max())
        words = (
            f"{_channels(clipped + 1)} clipping, in up to {100 * share:.2g} % of the samples; lower the gain"
        )
        faults.append(Fault(words, share > _HARMLESS_CLIPPING))
    skews = {channel: lag for channel, lag in pieces.skews.items() if signals.live[channel - 1]}
    is_fraction = all(abs(lag) < 1 for lag in skews.values())
    # Two sources of unlike spectra can feign a fraction of a sample.
    if skews and not (is_fraction and _second_db(signals) > _HARMLESS_SOURCE_DB):
        lags = ", ".join(f"{lag:+g}" for lag in skews.values())
        cure = "align the receivers" + (", or calibrate on a tone or a narrow band" if is_fraction else "")
        faults.append(
            Fault(f"{_channels(np.array(list(skews)))} out of step, by {lags} samples; {cure}", True)
        )
    if signals.offset_db is not None:
        words = (
            f"a steady part, {signals.offset_db:.0f} dB over the noise, is taken for the receivers' DC "
            "offset; a tone at exactly the centre frequency is not heard"
        )
        faults.append(Fault(words, False))
    return faults


def calibration_faults(signals: Signals) -> list[Fault]:
    """Those of a measurement that needs just one source, the cause before its effects."""
    faults = receiver_faults(signals)
    if len(signals) > 1:
        second_db = _second_db(signals)
        words = (
            f"more than one source is heard: {len(signals)}, the second at {second_db:.0f} dB; "
            "switch the others off, or filter them out"
        )
        if signals.pieces.skews:
            words += "; or else some channels are out of step"
        faults.append(Fault(words, second_db > _HARMLESS_SOURCE_DB, True))
    if (incoherent := _incoherent_channels(signals)).size:
        words = (
            f"{_channels(incoherent + 1)} as strong as the others, but not in their signal: out of step "
            f"by over {LONGEST_SKEW} samples or for part of the time, mirrored in spectrum, or tuned "
            "elsewhere; mend that, or use failed under [array]"
        )
        faults.append(Fault(words, True))
    return faults


def _second_db(signals: Signals) -> float:
    return float(to_db((signals.powers[1] / signals.powers[0]) ** 0.5)) if len(signals) > 1 else -np.inf


def _incoherent_channels(signals: Signals) -> np.ndarray:
    """A dead channel has only its noise. These have a signal's power, and far more of it their own."""
    if not len(signals):
        return np.empty(0, dtype=int)
    powers = signals.pieces.covariance.diagonal().real + 1e-300
    own = signals.noise / powers
    is_strong = powers > _STRONG * np.median(powers[signals.live])
    is_apart = own > max(_OWN_SHARE, _OWN_FACTOR * float(np.median(own[signals.live])))
    return np.flatnonzero(signals.live & is_strong & is_apart)


def _channels(numbers: np.ndarray) -> str:
    return f"channel {numbers[0]} is" if len(numbers) == 1 else f"channels {', '.join(map(str, numbers))} are"
