"""What a column's heading says: its role, its unit, and the element or the ports that it is for."""

import re
from dataclasses import dataclass
from functools import lru_cache

VALUE_ROLES = ("re", "im", "level", "phase")
"""Those of a column that holds part of a complex value."""
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_UNITS = {
    **dict.fromkeys(("db", "dbm", "dbi", "dbfs", "dbv", "dbw", "dbic"), "db"),
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("linear", "lin", "u"), "linear"),
    **dict.fromkeys(("v", "mv", "volt", "volts"), "amplitude"),
    **dict.fromkeys(("mw", "watt", "watts"), "power"),
    **{unit: unit for unit in HERTZ},
}
_ELEMENTS = {
    "element",
    "elem",
    "channel",
    "chan",
    "ch",
    "antenna",
    "ant",
    "port",
    "rx",
    "tx",
    "mic",
    "sensor",
}
_COUNTERS = {"no", "nr", "num", "number", "index", "idx", "id"}
_AMPLITUDES = {"mag", "magnitude", "amp", "ampl", "amplitude", "abs", "voltage"}
POWERS = {"power", "pwr", "rssi"}
_OF_A_VALUE = {
    *_ELEMENTS,
    *(
        "el",
        "weight",
        "weights",
        "w",
        "response",
        "measured",
        "meas",
        "value",
        "raw",
        "relative",
        "rel",
        "log",
    ),
    *("normalized", "normalised", "norm", "part", "received", "signal", "output", "mean", "avg", "s"),
}
"""Words that leave the meaning of a level or a phase as it is."""
_OF_A_SOURCE = {"source", "angle", "turntable", "rotator", "rotation", "incidence", "arrival", "of"}
_ROLES = {
    "element": (_ELEMENTS, _COUNTERS),
    "run": ({"run", "trial", "repeat", "rep", "repetition", "snapshot"}, _COUNTERS),
    "theta": ({"theta", "θ", "ϑ"}, _OF_A_SOURCE),
    "phi": ({"phi", "φ", "ϕ"}, _OF_A_SOURCE),
    "elevation": ({"elevation", "elev", "el"}, _OF_A_SOURCE),
    "angle": (
        {"angle", "angles", "azimuth", "az", "azi", "pan", "aoa", "doa", "bearing", "direction"},
        _OF_A_SOURCE,
    ),
    "frequency": (
        {"frequency", "frequencies", "freq", "freqs", "f", "stimulus"},
        {"rf", "source", "carrier"},
    ),
    "flip": ({"flip", "flipped"}, {"phase"}),
    "enabled": ({"enabled", "enable"}, set()),
}
_REMARKS = {
    *("time", "timestamp", "date", "datetime", "day", "temp", "temperature", "humidity", "operator", "user"),
    *("note", "notes", "comment", "comments", "remark", "remarks", "snr", "noise", "std", "stdev", "sigma"),
}
_NOT_RESPONSES = {"correction", "corr", "cal", "inverse", "conj", "conjugate"}
_PORTS = re.compile(r"(?<![A-Za-z])[Ss](?:[(\[]([\w:.]+) ?, ?([\w:.]+)[)\]]|(\d+)_(\d+)|_?(\d)(\d)(?!\d))")
_CONDITION = re.compile(r"([$\w]+)='([^']*)'")
_PLAIN_MAGNITUDE = re.compile(r"^mag[:(]|\(MAG\)")
"""How analysers and HFSS write a magnitude that is not in dB."""


def words(cell: str) -> list[str]:
    """A heading in lower-case words: "Phase (deg)", "phase_deg" and "PhaseDeg" are all alike."""
    cell = re.sub(
        r"dB(?:FS|ic|[miVW](?![a-z]))?|[kMG]?Hz|m[VW]|[AD]oA", lambda unit: f" {unit[0].lower()} ", cell
    )
    cell = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).replace("°", " deg ").replace("º", " deg ")
    return re.findall(r"[^\W\d_]+|\d+", cell.casefold())


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit alone."""
    return len(found := words(cell)) == 1 and found[0] in {
        *_UNITS,
        "m",
        "cm",
        "mm",
        "mil",
        "inch",
        "wavelengths",
    }


@dataclass(frozen=True)
class Heading:
    """A level's unit is "db", "amplitude", "power", "linear" if it could be either of those two, or ""."""

    role: str | None
    unit: str
    names: frozenset[str]
    number: int | None = None
    ports: tuple[str, str] | None = None
    """Of an S-parameter: where the wave leaves, and where it enters."""
    conditions: tuple[tuple[str, str], ...] = ()
    """As HFSS appends them: Freq='2.4GHz'."""


@lru_cache(4096)
def heading_of(text: str) -> Heading:
    """The role is None unless every word of the heading is understood."""
    conditions = tuple((name.casefold(), value) for name, value in _CONDITION.findall(text[:500]))
    rest = re.sub(r"(?i)trc\d+", " ", _CONDITION.sub(" ", text[:500]))
    ports = None
    if found := _PORTS.search(rest):
        out, into = filter(None, found.groups())
        rest = rest.replace(found[0], " ")
        ports = (out, into)
    parts = words(rest)
    numbers = [int(part) for part in parts if part.isdecimal()]
    units = {_UNITS[part] for part in parts if part in _UNITS}
    names = frozenset(part for part in parts if not part.isdecimal() and part not in {*_UNITS, "in"})
    unit = units.pop() if len(units) == 1 else ""
    number = numbers[0] if len(numbers) == 1 else None
    if units or len(numbers) > 1:
        return Heading(None, "", names, None, ports, conditions)
    if ports and text.startswith("ang:"):
        unit = "deg"  # Rohde & Schwarz write no other
    role = _role(names, unit, ports is not None or number is not None)
    if role == "level":
        unit = _level_unit(names, "linear" if not unit and ports and _PLAIN_MAGNITUDE.search(text) else unit)
    return Heading(role, unit, names, number, ports, conditions)


def _role(names: frozenset[str], unit: str, is_one_of_many: bool) -> str | None:
    own = names - _OF_A_VALUE
    is_angle = unit in {"deg", "rad"}
    if names & _REMARKS:
        return "remark"
    if names & _NOT_RESPONSES:
        return None
    for role, spellings, letter in (("re", {"re", "real"}, "i"), ("im", {"im", "imag", "imaginary"}, "q")):
        if (names & spellings or own == {letter}) and unit in {"", "linear", "amplitude"}:
            return role
    if is_angle or not unit:
        if own & {"phase", "pha", "ph", "arg"} and own <= {"phase", "pha", "ph", "arg", "angle", "unwrapped"}:
            return "phase"
        if is_one_of_many and own <= {"ang", "cang", "angle"} and (own or is_angle):
            return "phase"
    is_level = own <= _AMPLITUDES | POWERS | {"gain", "level"} and (own or unit == "db")
    if is_level and not is_angle and unit not in HERTZ:
        return "level"
    return None if is_one_of_many else _condition(names, unit)


def _condition(names: frozenset[str], unit: str) -> str | None:
    """The role of a column that says which measurement a row is."""
    if unit in {"deg", "rad"} and names <= _OF_A_SOURCE:
        return "angle"
    if unit in HERTZ and not names:
        return "frequency"
    for role, (spellings, further) in _ROLES.items():
        units = {"frequency": set(HERTZ), "element": set(), "run": set(), "enabled": set()}.get(
            role, {"deg", "rad"}
        )
        if names & spellings and names <= spellings | further and (not unit or unit in units):
            return role
    return None


def _level_unit(names: frozenset[str], unit: str) -> str:
    if names & POWERS and (unit == "linear" or (not unit and "w" in names)):
        return "power"
    return "amplitude" if unit == "linear" and names & _AMPLITUDES else unit
