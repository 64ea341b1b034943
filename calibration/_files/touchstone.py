"""Touchstone files, and the phase states and coupled pairs that are measured in them."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from beamctl.core import Array, InputError, require_range

from .._measurements import Measurements
from .._text import read_text
from .network import Network, name_of
from .options import NO_OPTIONS, ReadOptions


def is_touchstone(path: Path) -> bool:
    """Whether the name is that of a Touchstone file."""
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.casefold())) and not path.is_dir()


def _plain_text(path: Path) -> str:
    """The file with decimal points throughout. The parser gives no line numbers, so data are checked here."""
    lines = read_text(path).split("\n")
    has_options = False
    for index, line in enumerate(lines):
        data, mark, comment = line.replace("\xa0", " ").replace("−", "-").strip().partition("!")
        has_options |= data.startswith("#")
        if data and data[0] not in "#[":
            data = data if "." in data else data.replace(",", ".")
            try:
                if not np.isfinite([float(word) for word in data.split()]).all():
                    raise ValueError
            except ValueError:
                raise InputError(
                    f"{path}, line {index + 1}: expected finite numbers, not {data[:50]!r}"
                ) from None
            if not has_options:
                raise InputError(f"{path}, line {index + 1}: data before the option line (# Hz S RI R 50)")
        lines[index] = data + mark + comment
    return "\n".join(line for line in lines if line) + "\n"


def read_touchstone(path: Path, array: Array) -> Network:
    """Its S-parameters at the array's frequency."""
    from skrf.io.touchstone import Touchstone  # not Network, which would first try to unpickle the file
    from skrf.network import renormalize_s

    source = io.StringIO(_rising(_plain_text(path), path))
    source.name = path.name.casefold()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = Touchstone(source)
            frequencies, matrices = file.get_sparameter_arrays()
            if file.has_hfss_port_impedances:
                matrices = renormalize_s(matrices, file.z0, 50, s_def=file.s_def)
    except Exception as error:  # the parser fails in many ways
        raise InputError(
            f"{path}: not a valid Touchstone file; a row may be short or cut off ({error})"
        ) from None
    sweeps = {
        (str(out + 1), str(into + 1)): matrices[:, out, into] for out, into in np.ndindex(matrices.shape[1:])
    }
    return Network.of(path, frequencies, sweeps, array)


def _rising(text: str, path: Path) -> str:
    """In a two-port file a frequency that falls begins the noise data, but a sweep's segments can overlap."""
    lines = text.split("\n")
    rows = [
        index
        for index, line in enumerate(lines)
        if line[:1] not in "!#[" and len(line.partition("!")[0].split()) == 9
    ]
    if path.suffix.casefold() == ".s2p":
        ordered = sorted((lines[index] for index in rows), key=lambda line: float(line.split()[0]))
        for index, line in zip(rows, ordered, strict=True):
            lines[index] = line
    return "\n".join(lines)


def read_phase_states(folder: Path | str, array: Array, options: ReadOptions = NO_OPTIONS) -> Measurements:
    """The states of one phase shifter.

    Args:
        folder: Holds a two-port file for each state, with the code as the last number in its name.
        array: The array, which gives the frequency.
        options: What the files do not say.
    """
    files = [path for path in Path(folder).glob("[!.]*") if is_touchstone(path)]
    numbered = sorted((int(found[-1]), path) for path in files if (found := re.findall(r"\d+", path.stem)))
    if len(numbered) < 2 or [code for code, _ in numbered] != list(range(len(numbered))):
        raise InputError(
            f"{folder}: needs one two-port file for each phase code, numbered from 0 with no gaps"
        )
    notes = tuple(
        f"{path} has no code in its name, and is left out"
        for path in files
        if not re.search(r"\d", path.stem)
    )
    values, paths = zip(
        *(read_touchstone(path, array).through(options.path) for _, path in numbered), strict=True
    )
    ends = f"{numbered[0][1].name} as code 0, on to {numbered[-1][1].name} as code {len(numbered) - 1}"
    read = f"{folder}: {' or '.join(dict.fromkeys(map(name_of, paths)))} of {ends}"
    return Measurements(phase_states=np.array(values), notes=notes, read=(read,))


def read_coupled_pair(path: Path | str, first: int, second: int, array: Array) -> Measurements:
    """The coupling of two elements, measured on a two-port analyser.

    Args:
        path: The Touchstone file.
        first: One element, counted from 1.
        second: The other.
        array: The array, which gives the number of elements and the frequency.
    """
    require_range("an element of a pair", [first, second], 1, len(array))
    network = read_touchstone(Path(path), array)
    if len(network.ports) != 2 or first == second:
        raise InputError(f"{path}: a pair needs a two-port file and two different elements")
    coupling = np.full((len(array), len(array)), np.nan)
    # Coupling is reciprocal, and a one-path analyser leaves S12 at zero.
    coupling[first - 1, second - 1] = coupling[second - 1, first - 1] = max(
        abs(network.values["1", "2"]), abs(network.values["2", "1"])
    )
    read = f"{path}: the coupling between elements {first} and {second}, {network.account}"
    return Measurements(coupling=coupling, read=(read,))
