"""Which reader a pattern file needs."""

import re
from pathlib import Path

import numpy as np

from beamctl.core import InputError

from ..._text import read_text
from .. import matrices
from ..columns import unit_near
from ..headings import HERTZ
from ..options import ReadOptions
from .cst import is_cst_text, read_cst_text, read_ffs
from .farfield import FarField, at_frequency, nearest_frequency
from .feko import read_ffe
from .hfss import read_ffd
from .nec import is_nec, read_nec
from .table import KEY_ADVICE, read_pattern_table

_READ = {".ffd": ("HFSS", read_ffd), ".ffs": ("CST", read_ffs), ".ffe": ("FEKO", read_ffe)}
_NOT_READ = {
    ".cut": "GRASP (a cut)",
    ".grd": "GRASP (a grid)",
    ".sph": "GRASP (spherical waves)",
    ".msi": "MSI Planet",
    ".pln": "MSI Planet",
    ".uan": "Remcom (UAN)",
    ".adf": "TIA-804 (ADF)",
    ".nsma": "NSMA",
    ".ant": "Radio Mobile",
    ".pf": "EZNEC (a plot)",
    ".nec": "NEC (an input deck, and not its printout)",
}


def pattern_format(path: Path) -> str | None:
    """The program or standard that a file's ending points to, if it is one for patterns."""
    suffix = path.suffix.casefold()
    return _READ[suffix][0] if suffix in _READ else _NOT_READ.get(suffix)


def read_fields(
    path: Path, frequency_hz: float, options: ReadOptions, advice: str = KEY_ADVICE
) -> list[FarField]:
    """All that a file has at the frequency: one, or one for each excitation."""
    suffix = path.suffix.casefold()
    text = "" if suffix in {".xlsx", *matrices.SUFFIXES, *_NOT_READ} else read_text(path)
    if other := _NOT_READ.get(suffix) or (
        "MSI Planet" if re.search(r"(?m)^HORIZONTAL +\d+ *$", text[:5000]) else None
    ):
        raise InputError(
            f"{path}: the format of {other} is not read; export a table of angle_deg and gain_db"
        )
    if suffix in _READ:
        fields = _READ[suffix][1](path, text)
    elif is_cst_text(text):
        fields = read_cst_text(path, text)
        _require_frequency_in_name(path, frequency_hz)
    elif is_nec(text) or "NUMERICAL ELECTROMAGNETICS CODE" in text[:5000]:
        fields = read_nec(path, text)
    else:
        fields = [read_pattern_table(path, frequency_hz, options, advice)]
    if any(np.abs([field.theta_deg, field.phi_deg]).max() > 360.01 for field in fields):
        raise InputError(f"{path}: has angles beyond ±360°")
    return at_frequency(fields, frequency_hz)


def read_field(path: Path, frequency_hz: float, options: ReadOptions, advice: str = KEY_ADVICE) -> FarField:
    """The same for a file that must have just one."""
    field, *others = read_fields(path, frequency_hz, options, advice)
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} patterns at this frequency, where one is needed")
    return field


def _require_frequency_in_name(path: Path, frequency_hz: float) -> None:
    """CST gives it there alone, with no unit."""
    if found := re.search(r"\(f=(\d{1,12}(?:\.\d+)?)\)", path.name):
        named = np.array([float(found[1])])
        nearest_frequency(named * HERTZ[unit_near(named, frequency_hz) or "ghz"], frequency_hz, path)


def account(fields: list[FarField], polarisation: str, name: str) -> str:
    """For the certificate."""
    frequency = f"at {fields[0].frequency_hz:g} Hz" if fields[0].frequency_hz else "which gives no frequency"
    part = "its total level" if polarisation == "total" else f"polarisation {polarisation}"
    if polarisation != "total" and len(fields[0].components) == 1:
        part += ", the only one that it has, which is taken to be the co-polar one"
    return f"{name}, {frequency}: {part}"
