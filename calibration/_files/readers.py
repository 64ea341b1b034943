"""Finding out what a file or folder holds, and reading it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from beamctl.core import Array, InputError

from .._conventions import converted, in_order
from .._measurements import Measurements
from .._text import folder_entries, read_text
from . import matrices, sheet
from .citi import read_citi
from .dates import dated_by
from .named_angles import with_named_angles
from .network import Network, read_channels, read_multiport
from .numbering import run_of
from .options import NO_OPTIONS, ReadOptions
from .patterns.formats import pattern_format
from .phaser import PHASER_FILES, is_phaser_folder, read_phaser_folder
from .recordings.reader import is_recording, read_recording, with_pieces_joined, without_companions
from .table import EXPECTED, from_sheet, is_table_header
from .touchstone import is_touchstone, read_touchstone
from .traces import is_trace_header, keysight_sheet, read_traces

_MAX_DEPTH = 3
"""Folders within folders: board, day and run. A limit also ends a loop of links."""


@dataclass(frozen=True)
class Reader:
    """One format. A claim rests on names and headers, so that a damaged file is refused by its own reader."""

    claims: Callable[[Path], bool]
    read: Callable[[Path, Array, ReadOptions], Measurements | Network]
    only_when_named: bool = False
    """Such a file is skipped when it merely lies in a folder."""


def _ending_in(*suffixes: str) -> Callable[[Path], bool]:
    return lambda path: path.suffix.casefold() in suffixes


def _refusing(advice: str) -> Callable[[Path, Array, ReadOptions], Measurements]:
    def refuse(path: Path, array: Array, options: ReadOptions) -> Measurements:
        raise InputError(f"{path}: {advice.format(format=pattern_format(path))}")

    return refuse


def _table(path: Path, array: Array, options: ReadOptions) -> Measurements | Network:
    def is_header(header: list[str]) -> bool:
        return is_table_header(header) or is_trace_header(header)

    is_text = path.suffix.casefold() != ".xlsx"
    if is_text and (matrix := matrices.complex_text(path)) is not None:
        return from_sheet(matrices.responses_sheet(path, len(array), options, matrix), array, options)
    found = keysight_sheet(path, read_text(path), options) if is_text else None
    found = found or sheet.read_sheet(path, is_header, EXPECTED, options)
    return read_traces(found, array) if is_trace_header(found.header) else from_sheet(found, array, options)


def _matrix(path: Path, array: Array, options: ReadOptions) -> Measurements:
    return from_sheet(matrices.responses_sheet(path, len(array), options), array, options)


def _recording(path: Path, array: Array, options: ReadOptions) -> Measurements:
    """A long array with an angle for each row is one of responses."""
    is_scan = len(options.source_deg) > 1 and path.suffix.casefold() in matrices.SUFFIXES
    return (_matrix if is_scan else read_recording)(path, array, options)


READERS = (
    Reader(is_touchstone, lambda path, array, _: read_touchstone(path, array)),
    Reader(_ending_in(".cti", ".citi", ".cit"), lambda path, array, _: read_citi(path, array)),
    Reader(_ending_in(*sheet.SUFFIXES - {".txt"}), _table),
    Reader(is_recording, _recording),
    Reader(_ending_in(*matrices.SUFFIXES), _matrix, only_when_named=True),
    Reader(_ending_in(".pkl"), _refusing("give the folder that holds it"), only_when_named=True),
    Reader(_ending_in(".xls", ".ods"), _refusing("save it as xlsx or CSV"), only_when_named=True),
    Reader(
        _ending_in(".mdf", ".mdif"),
        _refusing("MDIF is not read; save it as Touchstone"),
        only_when_named=True,
    ),
    Reader(
        _ending_in(".h5", ".hdf5"), _refusing("HDF5 is not read; save it as npz or CSV"), only_when_named=True
    ),
    Reader(
        lambda path: pattern_format(path) is not None,
        _refusing("a pattern from {format} is no measurement; name it as element_pattern under [array]"),
        only_when_named=True,
    ),
    Reader(lambda path: True, _table, only_when_named=True),
)
"""The first that claims a file reads it."""


def read_measurements(
    paths: Iterable[Path | str], array: Array, options: ReadOptions = NO_OPTIONS
) -> Measurements:
    """Everything that some files and folders hold. Its `read` says how each was understood.

    Args:
        paths: Files, and folders of them. Two-port files in one folder, or given one by one, are one run.
        array: The array, which gives the number of elements and the frequency.
        options: What the files do not say.
    """
    try:
        found = _read_all(list(map(Path, paths)), array, options, 0)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    found = in_order(with_named_angles(found, options), options.element_order, len(array))
    return converted(with_pieces_joined(found), options.conventions)


def _read_all(paths: list[Path], array: Array, options: ReadOptions, depth: int) -> Measurements:
    total = Measurements()
    channels = []
    for path in without_companions(paths):
        found = _folder(path, array, options, depth) if path.is_dir() else _file(path, array, options, depth)
        if isinstance(found, Network) and found.is_channel:
            channels.append(found)
            continue
        found = read_multiport(found, array, options) if isinstance(found, Network) else found
        found = found if path.is_dir() else dated_by(found, [path], options)
        if not depth and not (found.snapshots or found.sweeps or found.coupling is not None):
            raise InputError(f"{path}: holds no tables, analyser files or Phaser calibration files")
        total += found
    if len(channels) == 1 and len(array) == 2 and not depth:
        return total + dated_by(read_multiport(channels[0], array, options), [channels[0].path], options)
    by_run = defaultdict(list)
    for network in channels:
        by_run[run_of(network.path, options.angles_in_names)].append(network)
    runs = list(by_run.values())
    # Files given one by one may be several runs, each from its own folder.
    for run in runs if all(len(run) >= len(array) for run in runs) else [channels]:
        total += dated_by(read_channels(run, array, options), [network.path for network in run], options)
    return total


def _file(path: Path, array: Array, options: ReadOptions, depth: int) -> Measurements | Network:
    reader = next(reader for reader in READERS if reader.claims(path))
    if depth and reader.only_when_named:
        return Measurements(read=(f"{path}: skipped; a file of this kind is read only if it is named",))
    return reader.read(path, array, options)


def _folder(path: Path, array: Array, options: ReadOptions, depth: int) -> Measurements:
    if depth > _MAX_DEPTH:
        return Measurements(read=(f"{path}: skipped, since it lies more than {_MAX_DEPTH} folders deep",))
    entries = folder_entries(path)
    own = Measurements()
    if is_phaser_folder(path):
        results = [entry for entry in entries if entry.name in PHASER_FILES]
        own = dated_by(read_phaser_folder(path, array, options), results, options)
        entries = [entry for entry in entries if entry not in results]
    return own + _read_all(entries, array, options, depth + 1)
