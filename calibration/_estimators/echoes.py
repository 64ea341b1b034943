"""The room as an analyser sees it: the response against delay, and the echoes that stand out of it."""

from typing import Any

import numpy as np

from beamctl.core import SPEED_OF_LIGHT, Array, InputError, from_db, to_db

from .._gate import ENOUGH_CYCLES, Gate, advanced, delay_profile
from .._measurements import Band

_LEAST_POINTS = 15
_WEAKEST_DB = -55.0
_OVER_FLOOR = 10.0
"""In power, against the profile's lowest quarter. Noise, averaged over the elements, stays under this."""
_MARGIN_DB = 2.0
"""On the echoes' sum, since others are stronger at other angles of the table."""
_MOST_SAMPLES = 2000


def echo_profile(array: Array, band: Band) -> dict[str, Any]:
    """A report with the `level_db` at each extra `path_m`, the `echoes`, and keys that suit them.

    Those keys, `echo_path_m` and `reflection_db`, are None if no echo is seen.

    Args:
        array: The array.
        band: Evenly spaced frequencies in Hz, shaped (F,), and each element's sweep, shaped (F, N).
    """
    frequencies, first = np.unique(band[0], return_index=True)
    count = len(frequencies) - 1 + len(frequencies) % 2
    sweeps = np.nan_to_num(band[1][first[:count]])
    sweeps = sweeps[:, array.live & sweeps.any(axis=0)]
    steps = np.diff(frequencies)
    if count < _LEAST_POINTS or np.ptp(steps) > 1e-3 * steps.mean() or not sweeps.size:
        raise InputError(f"the response against delay needs a sweep of {_LEAST_POINTS} even steps or more")
    middle_hz = frequencies[count // 2]
    step = float(steps.mean() / middle_hz)
    gate = Gate(count, step, 0.0, ENOUGH_CYCLES / (step * (count - 1)), 0.0)
    # Each element's direct path is put at zero, so that their lines do not smear it.
    delays = np.array([gate.delay(column[:, None]) for column in sweeps.T])
    paths, power = delay_profile(advanced(sweeps, gate.offsets, delays) * gate.window[:, None], step)
    power /= power[0]
    is_clear = (paths > gate.path) & (paths < gate.range - gate.path)
    threshold = max(from_db(_WEAKEST_DB) ** 2, _OVER_FLOOR * np.quantile(power, 0.25))
    peaks = np.flatnonzero(
        is_clear & (power > np.roll(power, 1)) & (power >= np.roll(power, -1)) & (power > threshold)
    )
    metres = float(SPEED_OF_LIGHT / middle_hz)
    sizes = np.sqrt(power[peaks])
    shown = slice(None, None, -(-len(paths) // _MOST_SAMPLES))
    return {
        "path_m": (paths[shown] * metres).round(6).tolist(),
        "level_db": (to_db(power[shown]) / 2).round(2).tolist(),
        "resolution_m": gate.path * metres,
        "range_m": gate.range * metres,
        "echoes": [
            {"path_m": float(paths[row] * metres), "level_db": float(to_db(size))}
            for row, size in zip(peaks, sizes, strict=True)
        ],
        "echo_path_m": float(f"{0.9 * paths[peaks[0]] * metres:.2g}") if len(peaks) else None,
        "reflection_db": min(float(np.ceil(to_db(sizes.sum()) + _MARGIN_DB)), -6.0) if len(peaks) else None,
    }


def unseen_echo_notes(array: Array, band: Band) -> tuple[str, ...]:
    """A gate is credited with removing the stated echoes, so say so if its sweep shows none to remove."""
    try:
        found = echo_profile(array, band)
    except InputError:
        return ()
    if found["echoes"]:
        return ()
    return (
        f"the sweep shows no echo with an extra path over {found['resolution_m']:.2g} m. A nearer one, as "
        "from the floor, may pass the gate, and the certificate is then false; if there can be one, "
        "leave echo_path_m out",
    )
