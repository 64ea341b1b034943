"""A request is some keys laid over others: those of the configuration, or those of the deployed beam."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beamctl.core import InputError

from .._schema.sections import STEERING, BeamKeys, Request
from .._schema.validation import validated

_SHAPE = ("shape", "plane", "null_db", "cover", "mainlobe_deg")
_OWN = ("weights", "taper", "taper_db", "correct", "steer_weights", "allow_unmet")


def merged(base: BeamKeys, keys: Mapping[str, Any]) -> Request:
    """What the keys make meaningless is dropped from the base, such as a main lobe that they steer out of."""
    under = base.model_dump()
    given = validated(Request, keys).model_dump(exclude_unset=True)
    if given.get("cover") or given.get("shape", under["shape"]) != under["shape"]:
        under = {name: value for name, value in under.items() if name not in _SHAPE}
    if any(given.get(name) for name in ("weights", "taper", "objective", "method")):
        under = {name: value for name, value in under.items() if name not in _OWN}
    if given.get("sidelobe_db", "best") != "best":
        under["envelope"] = None
    if given.get("envelope") and under["sidelobe_db"] == "best":
        del under["sidelobe_db"]
    if "steer_deg" in given and under.get("mainlobe_deg") is not None:
        low, high = np.reshape(under["mainlobe_deg"], (-1, 2)).T
        if np.any((given["steer_deg"] - low) % 360 > high - low):
            under["mainlobe_deg"] = None
    if isinstance(base, Request) and np.isscalar(keys.get("steer_deg")) and np.ndim(base.steer_deg):
        given["steer_deg"] = given["steer_deg"], np.ravel(base.steer_deg)[1].item()
    request = validated(Request, under | given)
    _require_sense(request, given, base)
    request.beam()
    return request


def only_steers(keys: Mapping[str, Any]) -> bool:
    """Whether keys give a direction, and at most free the main lobe and insist on the mask besides."""
    given = {name for name, value in keys.items() if value or name not in {"mainlobe_deg", "allow_unmet"}}
    return bool(given) and given <= set(STEERING)


def _require_sense(request: Request, given: Mapping[str, Any], base: BeamKeys) -> None:
    if request.weights is not None and request.taper is not None:
        raise InputError("give weights or a taper, not both")
    if (request.correct or request.steer_weights) and request.weights is None:
        raise InputError("correct and steer_weights go with your own weights; a named taper always gets both")
    if request.taper_db is not None and request.taper not in {"chebyshev", "taylor"}:
        raise InputError("taper_db goes with a chebyshev or taylor taper")
    if request.taper and request.cover:
        raise InputError("a named taper cannot fill a cover")
    if given.get("objective") == "eirp" and not request.is_synthesised:
        raise InputError("objective goes with weights that beamctl chooses, and not with a taper or your own")
    if request.cover and (azimuth := np.ravel(request.steer_deg)[0]) != np.ravel(base.steer_deg)[0]:
        sectors = ((np.ravel(cover.from_deg)[0], np.ravel(cover.to_deg)[0]) for cover in request.cover)
        if "cover" not in given or not any(low <= azimuth <= high for low, high in sectors):
            raise InputError(
                "this beam has a cover, which steer_deg does not move; give the sectors that you want"
            )


def lost_keys(deployed: Request, request: Request, keys: Mapping[str, Any]) -> list[str]:
    """A sentence, if the deployed beam had something that a request neither gave nor got by default."""
    given = validated(Request, keys).model_fields_set
    before = deployed.model_dump()
    now = request.model_dump()
    lost = [name for name in BeamKeys.model_fields if name not in given and before.get(name) != now.get(name)]
    if not lost:
        return []
    changes = ", ".join(
        f"{name} {before[name]} → {now[name]}"
        if np.isscalar(before[name]) and np.isscalar(now[name])
        else name
        for name in lost
    )
    return [f"what you left out came from the configuration ({changes}); --adjust keeps the deployed beam's"]
