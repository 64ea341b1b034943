"""Tying a state folder to one array."""

import numpy as np

from beamctl.core import InputError

from .setup import Setup
from .store import Store


def claim_folder(store: Store, setup: Setup) -> float:
    """Stored codes mean nothing on another array, or with other states. Gives the first frequency."""
    array = setup.array
    states = setup.states
    shape = np.append(array.positions, np.log(array.frequency_hz or 1)).round(5).tolist()
    steps = states and [
        *np.append(states.phase[0, :2], states.gain[0, :2]).view(float).round(5).tolist(),
        states.gain.shape[1],
    ]
    identity = {
        "name": setup.name,
        "driver": setup.driver,
        "geometry or frequency": shape,
        "resolution": steps,
    }
    stored = store.fact("array")
    if stored and steps and stored["driver"] == setup.driver == "adar1000":
        # Its gain codes are always the same. Their law is ours, and is corrected from release to release.
        stored["resolution"][4:-1] = steps[4:-1]
    if stored and steps and stored["driver"] == setup.driver == "phaser":
        # The attenuator adds gain codes, and leaves the others as they are.
        stored["resolution"][-1] = max(stored["resolution"][-1], steps[-1])
    if stored and _is_same_antenna(stored["geometry or frequency"], shape):
        identity["geometry or frequency"] = shape = stored["geometry or frequency"]
    if stored != identity and (store.applied() or store.calibration_ids() or store.beams()):
        changed = ", ".join(key for key in identity if (stored or {}).get(key) != identity[key])
        raise InputError(
            f"the state folder {store.folder.path} belongs to an array with another {changed}; "
            "use another --state"
        )
    if store.fact("array") != identity:
        store.put_fact("array", identity)
    return float(np.exp(shape[-1]))


def _is_same_antenna(old: list[float], new: list[float]) -> bool:
    """Each has the positions in wavelengths, and last the logarithm of the frequency."""
    scaled = np.multiply(old[:-1], np.exp(new[-1] - old[-1]))
    return len(old) == len(new) and old[-1] != new[-1] and np.allclose(scaled, new[:-1], 3e-5, 3e-5)
