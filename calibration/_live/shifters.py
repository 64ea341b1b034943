"""Measuring any board's states with one coherent receiver: one element is stepped, and the others rest.

Forward model: the output is rest + c · phase(p) · gain(g). The other elements need not be off.
"""

import numpy as np

from beamctl.core import Array, Codes, Complexes, Integers, MeasurementError, Progress, Reals, States
from beamctl.drivers import Driver, Receiver

from .._estimators.statistics import find_dead

_MOST_CODES = 64
_CENTRE_CODES = 8
_CHECKS = 12
"""Captures for each element: of each table, round the circle at the lowest gain, and at fresh settings."""
_USUAL_TAPER = 0.15
"""The check is made at gains above this, where a beam has its weights."""


def measure_shifters(
    driver: Driver, receiver: Receiver, nominal: States, array: Array, progress: Progress
) -> tuple[States, float]:
    """The measured states, and their rms relative error at settings that were not used to find them."""
    count = len(array)
    rng = np.random.default_rng(0)
    first = nominal.first_gain_code
    phase, gain = (table.copy() for table in nominal.tables(count))
    top = int(np.abs(gain[0]).argmax())
    lowest = int(np.abs(gain[0]).argmin())
    background = rng.integers(phase.shape[1], size=count)
    phases = _spread(phase[0])
    gains = _spread(gain[0])
    usual = np.flatnonzero(np.abs(gain[0]) >= _USUAL_TAPER * np.abs(gain[0, top]))

    def capture(index: int, phase_codes: Integers, gain_codes: Integers | int) -> Complexes:
        outputs = []
        own = np.arange(count) == index
        off = tuple((np.flatnonzero(~own) + 1).tolist()) if nominal.can_switch_off else ()
        for p, g in np.broadcast(phase_codes, gain_codes):
            progress(f"measuring the states of element {index + 1}", index / count)
            codes = np.where(own, p, background), np.where(own, g, lowest) + first
            driver.write(Codes(tuple(codes[0].tolist()), tuple(codes[1].tolist()), off))
            outputs.append(receiver.capture()[0])
        return np.array(outputs)

    live = np.flatnonzero(array.live).tolist()
    circles = {index: capture(index, phases, top) for index in live}
    magnitudes = np.array([circles[index].std() if index in circles else 0 for index in range(count)])
    misses = []
    noises = []
    for index in np.flatnonzero(array.live & ~find_dead(magnitudes, array.live) & (magnitudes > 0)).tolist():
        circle = circles[index]
        again = np.arange(_CHECKS) % len(phases)
        noise = float(np.mean(np.abs(capture(index, phases[again], top) - circle[again]) ** 2)) / 2
        low = circle if top == lowest else capture(index, _spread(phase[index], _CENTRE_CODES), lowest)
        rest = low.mean()
        common = complex(((circle - rest) / phase[index, phases]).mean())
        if not abs(common) ** 2 > 10 * noise:
            raise MeasurementError(
                f"element {index + 1} does not follow its phase codes; check the signal, and phase_sign"
            )
        noise /= abs(common) ** 2
        phase[index] = _smoothed(phase[index], phases, (circle - rest) / common, noise, _round(phase[index]))
        if top != lowest:
            law = (capture(index, phases[:1], gains) - rest) / (common * phase[index, phases[0]])
            law *= gain[index, top]
            gain[index] = _smoothed(gain[index], gains, law, noise, _along(gain[index]))
        p = rng.integers(phase.shape[1], size=_CHECKS)
        g = rng.choice(usual, _CHECKS)
        expected = phase[index, p] * gain[index, g] / nominal.tables(count)[1][index, top]
        power = np.mean(np.abs(expected) ** 2)
        misses.append(np.mean(np.abs((capture(index, p, g) - rest) / common - expected) ** 2) / power)
        noises.append(noise / power)
    if not misses or (miss := float(np.mean(misses))) > 0.15**2:
        raise MeasurementError("the states do not repeat; the signal is missing, too weak or unsteady")
    # The check's own noise is no error of the states, but it hides one of up to two standard errors.
    variance = max(miss - float(np.mean(noises)), 0) + 2 * miss / (_CHECKS * len(misses)) ** 0.5
    return States(phase, gain, first, nominal.can_switch_off, measured=True), variance**0.5


def _spread(table: Complexes, most: int = _MOST_CODES) -> Integers:
    """All of its codes, or that many of them: evenly spaced, and between them using every bit."""
    if len(table) <= most:
        return np.arange(len(table))
    starts = np.arange(most) * len(table) // most
    return starts + (np.arange(most) % (most // 2) % (len(table) // most)) * (most == _MOST_CODES)


def _bits(table: Complexes) -> Reals:
    """A switched section brings its own error."""
    bits = np.arange(len(table))[:, None] >> np.arange((len(table) - 1).bit_length()) & 1
    return np.asarray(bits - 0.5)


def _round(table: Complexes) -> Complexes:
    """The shapes of a phase shifter's error: a vector modulator's go round the circle."""
    return np.column_stack([np.exp(1j * np.outer(np.angle(table), np.arange(-2, 3))), _bits(table)])


def _along(table: Complexes) -> Complexes:
    """Those of a gain law's: it bends, and it has a floor."""
    level = np.log(np.abs(table))
    cubic = np.vander(level / np.abs(level).max(), 4)
    return np.column_stack([cubic, 1 / np.abs(table), _bits(table)]).astype(complex)


def _smoothed(
    nominal: Complexes, codes: Integers, seen: Complexes, noise: float, shapes: Complexes
) -> Complexes:
    """The usual shapes of error, fitted; and of what they leave at each code, the share that is not noise."""
    basis = shapes * nominal[:, None]
    fit, _, rank, _ = np.linalg.lstsq(basis[codes], seen - nominal[codes], rcond=1e-6)
    table = nominal + basis @ fit
    left = seen - table[codes]
    powers = np.abs(table[codes]) ** 2
    own = max((np.abs(left) ** 2).sum() / max(len(codes) - rank, 1) - noise, 0) * powers / powers.mean()
    table[codes] += left * own / (own + noise + 1e-30)
    return np.asarray(np.where(table == 0, 1e-9, table))
