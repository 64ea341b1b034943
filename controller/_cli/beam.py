"""The keys of `[beam]` as options."""

import functools
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from beamctl.core import InputError

from .._client.wire import Plain
from .options import Handler


def _angle(text: str) -> Any:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not an angle, or two with a comma between them") from None
    return values[0] if len(values) == 1 else values


def span_of(ends: tuple[str, str]) -> Any:
    """From two corners."""
    low, high = map(_angle, ends)
    if isinstance(low, list) and isinstance(high, list):
        return list(zip(low, high, strict=False))
    return [low, high]


def _sectors(last: str) -> Callable[[Any], list[Plain]]:
    return lambda found: [
        {"from_deg": _angle(a), "to_deg": _angle(b), last: click.FLOAT(c)} for a, b, c in found
    ]


def _choice(*names: str) -> dict[str, Any]:
    return {"type": click.Choice(names)}


_DB = {"type": float, "metavar": "DB"}
_SPAN = {"nargs": 2, "metavar": "FROM TO"}
_OPTIONS: dict[str, tuple[str, dict[str, Any], Callable[[Any], Any] | None]] = {
    "--steer-deg --steer": (
        "Where to point; azimuth,elevation on a planar array. Repeat it for several beams at once.",
        {"metavar": "ANGLE", "multiple": True},
        lambda found: [_angle(each) for each in found],
    ),
    "--steer-theta-phi-deg": ("One direction, as spherical angles.", {"metavar": "THETA,PHI"}, _angle),
    "--steer-uv": ("One direction, as direction cosines.", {"metavar": "U,V"}, _angle),
    "--sidelobe-db --sidelobe": (
        'The mask, or "best".',
        {"metavar": "LEVEL"},
        lambda text: text if text == "best" else click.FLOAT(text),
    ),
    "--region": (
        "A notch; may be repeated.",
        {"nargs": 3, "multiple": True, "metavar": "FROM TO LEVEL"},
        _sectors("level_db"),
    ),
    "--mainlobe-deg": ("The main lobe; chosen for you if left out.", _SPAN, span_of),
    "--sector-deg": ("Where the mask applies.", _SPAN, span_of),
    "--band-hz": ("Hold the mask across a band.", {"nargs": 2, "type": float, "metavar": "LOW HIGH"}, list),
    "--probability": (
        "Hold the mask for this share of arrays, such as 0.99.",
        {"type": float, "metavar": "SHARE"},
        None,
    ),
    "--cover": (
        "A sector to fill, within a ripple in dB; may be repeated.",
        {"nargs": 3, "multiple": True, "metavar": "FROM TO RIPPLE"},
        _sectors("ripple_db"),
    ),
    "--slope-db": ("How far the level rises across a cover.", _DB, None),
    "--horizon-deg": (
        "Make a cover cosecant squared, from this angle.",
        {"type": float, "metavar": "ANGLE"},
        None,
    ),
    "--shape": ("A difference beam has a null at --steer.", _choice("pencil", "difference"), None),
    "--plane": ("In which a difference beam has its two peaks.", _choice("azimuth", "elevation"), None),
    "--null-db": ("The highest level in that null; --sidelobe if left out.", _DB, None),
    "--envelope": (
        "A sloped mask: a table, or points such as 1:29,48:-13.",
        {"metavar": "FILE|POINTS"},
        None,
    ),
    "--envelope-unit": ("Of its levels; db if left out.", _choice("db", "dbi"), None),
    "--envelope-angles": ("What its angles are; off_beam if left out.", _choice("off_beam", "azimuth"), None),
    "--envelope-between": ("How it runs between points; linear if left out.", _choice("linear", "log"), None),
    "--objective": (
        "What is made as high as can be; eirp suits a transmitter.",
        _choice("gain", "eirp"),
        None,
    ),
    "--max-taper-db": ("The most that the weights may differ by.", _DB, None),
    "--pointing-loss-db": ("How far the peak may exceed the response at --steer.", _DB, None),
    "--method": ("c2word changes the deployed beam as little as it can.", _choice("optimal", "c2word"), None),
}
"""Each flag with its help, its form, and what turns its text into a key's value."""


def beam_options(handler: Handler) -> Handler:
    """They are handed on as one dictionary, `keys`."""

    @functools.wraps(handler)
    def with_keys(**options: Any) -> Any:
        keys = {}
        for flags, (_, _, convert) in _OPTIONS.items():
            name = flags.split()[0].removeprefix("--").replace("-", "_")
            if (value := options.pop(name)) or value == 0:
                keys["regions" if name == "region" else name] = convert(value) if convert else value
        return handler(keys=_with_envelope(_with_cover(keys)), **options)

    for flags, (words, form, _) in reversed(_OPTIONS.items()):
        with_keys = click.option(*flags.split(), help=words, **form)(with_keys)
    return with_keys


def _with_cover(keys: Plain) -> Plain:
    """Each of several steering directions is a sector of no width."""
    slopes = {name: keys.pop(name) for name in ("slope_db", "horizon_deg") if name in keys}
    if slopes and "cover" not in keys:
        raise InputError("--slope-db and --horizon-deg go with --cover")
    cover = [sector | slopes for sector in keys.pop("cover", [])]
    steering = keys.pop("steer_deg", [])
    if len(steering) > 1:
        cover += [{"from_deg": angle, "to_deg": angle} for angle in steering]
    return keys | ({"steer_deg": steering[0]} if steering else {}) | ({"cover": cover} if cover else {})


def _with_envelope(keys: Plain) -> Plain:
    own = {
        name: keys.pop(f"envelope_{name}")
        for name in ("unit", "angles", "between")
        if f"envelope_{name}" in keys
    }
    if "envelope" not in keys:
        if own:
            raise InputError(f"--envelope-{next(iter(own))} goes with --envelope")
        return keys
    if keys.get("sidelobe_db", "best") != "best":
        raise InputError("--envelope takes the place of a --sidelobe level; give one of them")
    try:
        points = [[float(part) for part in point.split(":", 1)] for point in keys["envelope"].split(",")]
    except ValueError:
        from beamctl.calibration import read_envelope

        return keys | {"envelope": asdict(read_envelope(keys["envelope"], **own))}
    return keys | {"envelope": {"points": points} | own}
