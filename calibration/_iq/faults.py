"""What is wrong with a run of samples, in words."""

from dataclasses import dataclass

import numpy as np

from beamctl.core import to_db

from .signals import Signals

_HARMLESS_CLIPPING = 1e-3
"""This share of Gaussian samples takes 0.1 % from a channel's gain."""
_HARMLESS_SOURCE_DB = -30.0
"""A source this much weaker turns the strongest one's signature by under 0.05 %."""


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
    if skews := {channel: lag for channel, lag in pieces.skews.items() if signals.live[channel - 1]}:
        lags = ", ".join(f"{lag:+d}" for lag in skews.values())
        words = f"{_channels(np.array(list(skews)))} out of step, by {lags} samples; align the receivers"
        faults.append(Fault(words, True))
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
        second_db = float(to_db((signals.powers[1] / signals.powers[0]) ** 0.5))
        words = (
            f"more than one source is heard: {len(signals)}, the second at {second_db:.0f} dB; "
            "switch the others off, or filter them out"
        )
        faults.append(Fault(words, second_db > _HARMLESS_SOURCE_DB, True))
    return faults


def _channels(numbers: np.ndarray) -> str:
    return f"channel {numbers[0]} is" if len(numbers) == 1 else f"channels {', '.join(map(str, numbers))} are"
