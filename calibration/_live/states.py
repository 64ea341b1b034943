"""Measuring a device's gain law and phase states, one element against a reference on the other receiver.

Forward model: the ratio of the receivers is leakage + c · phase(p) · gain(g).
"""

import numpy as np

from beamctl.core import Array, Codes, Complexes, MeasurementError, Progress, States
from beamctl.drivers import Driver, Receiver

from .._estimators.statistics import find_dead

_PHASES = 16
_GAINS = 9
_CHECKS = 5
"""Captures for each element: round the circle, down the gain law, and at fresh settings as a check."""
_HARMONICS = np.arange(-2, 3)


def measure_states(
    driver: Driver, receiver: Receiver, nominal: States, array: Array, progress: Progress
) -> tuple[States, float]:
    """The measured states, and their rms relative error at settings that were not used to find them."""
    from scipy.interpolate import CubicSpline

    count = len(array)
    rng = np.random.default_rng(0)
    phase, gain = (table.copy() for table in nominal.tables(count))
    every_code = nominal.first_gain_code + np.arange(gain.shape[1])
    # Any codes beyond the strongest are the same again, through an attenuator.
    codes = every_code[: np.abs(gain[0]).argmax() + 1]
    top = int(codes[-1])
    steps = phase.shape[1]
    side = np.array(receiver.receiver_of)

    step = "measuring the states", 0.0

    def capture(settings: dict[int, tuple[int, int]]) -> Complexes:
        progress(*step)
        phases, gains = zip(*(settings.get(index, (0, top)) for index in range(count)), strict=True)
        driver.write(
            Codes(phases, gains, tuple(index + 1 for index in range(count) if index not in settings))
        )
        return receiver.capture()

    magnitudes = np.zeros(count)
    halves = [np.flatnonzero(side == half) for half in (0, 1)]
    for pair in zip(*halves, strict=True):
        magnitudes[list(pair)] = np.abs(capture(dict.fromkeys(map(int, pair), (0, top))))
    usable = array.live & ~find_dead(magnitudes, array.live)
    if not all(usable[half].any() for half in halves):
        raise MeasurementError("one half of the array receives nothing; check both cables to the receiver")
    references = [int(half[(magnitudes * usable)[half].argmax()]) for half in halves]
    # Evenly spaced in the square root of the code, since the law bends most at the bottom.
    nodes = np.unique(np.rint(np.linspace(codes[0] ** 0.5, top**0.5, _GAINS + 1) ** 2).astype(int))
    waves = np.exp(2j * np.pi * np.outer(np.arange(steps), _HARMONICS) / steps)
    shared = np.zeros(steps, dtype=complex)
    checks = []
    for index in map(int, np.flatnonzero(usable)):
        step = f"measuring the states of element {index + 1}", index / count

        def ratio(phase_code: int, gain_code: int, index: int = index) -> complex:
            own = side[index]
            outputs = capture({references[1 - own]: (0, top), index: (int(phase_code), int(gain_code))})
            return complex(outputs[own] / outputs[1 - own])

        # Each element takes other states, so that between them they see all that the chips have in common.
        tried = (np.arange(_PHASES) * steps // _PHASES + index) % steps
        circle = np.array([ratio(code, top) for code in tried])
        law = np.array([*(ratio(tried[0], code) for code in nodes[:-1]), circle[0]])
        opposite = ratio(tried[_PHASES // 2], nodes[0])
        # The circle's centre moves with the gain, and at no gain it is what the idle elements leak.
        shrink = (law[0] - opposite) / (circle[0] - circle[_PHASES // 2] + 1e-300)
        if not 0 < abs(shrink) < 0.9:
            raise MeasurementError(f"element {index + 1} does not respond to its gain codes")
        leakage = ((law[0] + opposite) / 2 - shrink * (circle[0] + circle[_PHASES // 2]) / 2) / (1 - shrink)
        circle, law = circle - leakage, (law - leakage) / (circle[0] - leakage)
        relative = circle / phase[index, tried]
        common = relative.mean()
        ripple = np.linalg.lstsq(waves[tried], relative / common, rcond=None)[0]
        shared[tried] = relative / common - waves[tried] @ ripple
        phase[index] *= waves @ ripple
        logs = np.log(np.abs(law)) + 1j * np.unwrap(np.angle(law))
        gain[index, : len(codes)] = np.exp(CubicSpline(np.log(nodes), logs)(np.log(codes)))
        if len(every_code) > len(codes):
            quarters = slice(None, None, _PHASES // 4)
            through = np.array([ratio(code, every_code[-1]) for code in tried[quarters]]) - leakage
            gain[index, len(codes) :] = gain[index, : len(codes)] * (through / circle[quarters]).mean()
        for p, g in zip(
            rng.integers(steps, size=_CHECKS), rng.integers(len(every_code), size=_CHECKS), strict=True
        ):
            expected = phase[index, p] * gain[index, g]
            checks.append((p, (ratio(p, every_code[g]) - leakage) / common, expected))
    states, seen, wanted = (np.array(column) for column in zip(*checks, strict=True))
    # A weak state's error counts for as little as it does in a beam, so its noise does not swamp the rest.
    errors = [
        float(np.linalg.norm(seen / (1 + use * shared[states]) - wanted) / np.linalg.norm(wanted))
        for use in (0, 1)
    ]
    if min(errors) > 0.15:
        raise MeasurementError(
            f"the states repeat only to {100 * min(errors):.0f} %; the signal is too weak or unsteady"
        )
    phase *= 1 + (errors[1] < errors[0]) * shared
    return States(phase, gain, nominal.first_gain_code, nominal.can_switch_off, measured=True), min(errors)
