"""MATLAB's and NumPy's files, as the tables that they stand for. No pickle is ever loaded."""

import io
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from beamctl.core import InputError, Reals

from .._text import read_bytes, read_text
from .cells import MAX_ROWS, require_small_archive, split
from .headings import heading_of
from .matlab import as_archive
from .options import ReadOptions
from .sheet import Sheet, is_complex, renamed, selected, trimmed

SUFFIXES = {".mat", ".npy", ".npz"}
_CONDITIONS = {"angle", "elevation", "theta", "phi", "frequency", "run"}


def read_variables(path: Path, options: ReadOptions) -> tuple[dict[str, np.ndarray], list[str]]:
    """The numeric arrays, by the names that the user gives them; and what else there is, in words."""
    data = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = _matlab(data, path) if path.suffix.casefold() == ".mat" else _numpy(data, path)
    except InputError:
        raise
    except Exception as error:  # neither library has a common base for a damaged file
        raise InputError(f"{path}: not a readable {path.suffix} file of plain numbers ({error})") from None
    names = dict(zip(found, renamed(list(found), options), strict=True))
    kept = {
        name: value
        for name, value in found.items()
        if value.dtype.kind in "biufc" and value.size and names[name] != "ignore"
    }
    if sum(value.size for value in kept.values()) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS} numbers")
    skipped = [f"the variable {name!r}" for name in found if name not in kept]
    return {names[name]: np.squeeze(value) for name, value in kept.items()}, skipped


def sheet_of(path: Path, columns: dict[str, np.ndarray], skipped: list[str]) -> Sheet:
    """From columns of equal length."""
    cells = zip(
        *([str(value) for value in (column + 0).tolist()] for column in columns.values()), strict=True
    )
    return Sheet(path, 0, list(columns), [(0, list(row)) for row in cells], skipped=tuple(skipped))


def vectors_sheet(path: Path, options: ReadOptions) -> Sheet:
    """A table whose columns are a file's vectors, or those of its one matrix. A scalar fills its column."""
    variables, skipped = read_variables(path, options)
    if len(variables) == 1 and (matrix := next(iter(variables.values()))).ndim == 2:
        sheet = sheet_of(path, {str(n): column for n, column in enumerate(matrix.T, 1)}, skipped)
        return selected(
            replace(sheet, header=renamed([""] * matrix.shape[1], options)), sheet.header, options
        )
    shapes = {value.shape for value in variables.values() if value.ndim}
    if len(shapes) != 1 or len(shape := shapes.pop()) > 1:
        raise InputError(f"{path}: must hold vectors of one length, such as angle_deg and gain_db")
    columns = {name: np.broadcast_to(value, shape) for name, value in variables.items()}
    return selected(sheet_of(path, columns, skipped), list(columns), options)


def complex_text(path: Path) -> np.ndarray | None:
    """A matrix as `numpy.savetxt` or MATLAB writes one, with no header; None for any other text."""
    rows = [(line, trimmed(cells)) for line, cells in split(read_text(path), path)]
    if not rows or not all(
        len(cells) == len(rows[0][1]) and all(map(is_complex, cells)) for _, cells in rows
    ):
        return None
    sheet = Sheet(path, 0, [""] * len(rows[0][1]), rows)
    return np.squeeze([[sheet.complex_number(row, column) for column in range(len(row[1]))] for row in rows])


def responses_sheet(path: Path, count: int, options: ReadOptions, matrix: np.ndarray | None = None) -> Sheet:
    """A wide table, from one complex array with an axis of elements, and vectors along its other axes."""
    variables, skipped = read_variables(path, options) if matrix is None else ({"values": matrix}, [])
    if (
        variables
        and len({value.shape for value in variables.values()}) == 1
        and (len(variables) > 1 and next(iter(variables.values())).ndim == 1)
    ):
        return selected(sheet_of(path, variables, skipped), list(variables), options)
    names = [name for name, value in variables.items() if value.dtype.kind == "c"]
    if len(names) != 1:
        found = (
            f"it has {', '.join(names)}; leave others out, as with --column '{names[-1]}=ignore'"
            if names
            else "it has none"
        )
        raise InputError(f"{path}: needs one complex array of responses, and {found}")
    values = np.atleast_1d(variables.pop(names[0]))
    vectors = {}
    if (ports := heading_of(names[0]).ports) and ports[0] == ports[1]:
        raise InputError(f"{path}: {names[0]} is a reflection, and not a response")
    if not variables and values.ndim == 2 and values.shape[1] == count + 1 and not values[:, 0].imag.any():
        variables = _first_column(path, values[:, 0].real, options)
        values = values[:, 1:]
    if len(options.source_deg) > 1 and not variables:
        variables = {"angle_deg": np.array(options.source_deg)}
    elif not variables and options.source_deg and values.ndim == 2 and values.shape[1] == count:
        variables = {"run": np.arange(1, len(values) + 1)}
    numbers = _element_numbers(path, variables, count)
    for name, value in variables.items():
        if value.ndim <= 1 and (not value.ndim or heading_of(name).role in _CONDITIONS):
            vectors[name] = value
        elif value.ndim == 1 and len(value) != count and len(value) in values.shape:
            raise InputError(
                f"{path}: it is not clear what {name!r} is; say so, as with --column '{name}=angle_deg'"
            )
        else:
            skipped.append(f"the variable {name!r}")
    element_axis, axes = _axes(path, values.shape, vectors, count, options)
    places = np.indices([size for axis, size in enumerate(values.shape) if axis != element_axis])
    rows = np.moveaxis(values, element_axis, -1).reshape(-1, count)
    columns = {
        name: vector[places[axes[name] - (axes[name] > element_axis)].ravel()]
        if vector.ndim
        else np.full(len(rows), vector)
        for name, vector in vectors.items()
    }
    columns |= {f"response {n}": column for n, column in zip(numbers, rows.T, strict=True)}
    return selected(sheet_of(path, columns, skipped), list(columns), options)


def _first_column(path: Path, column: Reals, options: ReadOptions) -> dict[str, np.ndarray]:
    """A real column before the elements' is the angle, unless the user gives that."""
    if options.source_deg:
        return {}
    if len(column) > 1 and column[0] in {0, 1} and (np.diff(column) == 1).all():
        raise InputError(
            f"{path}: its first column may be the angle, or only count the rows; give --sweep-deg "
            f"{column[0]:g} {column[-1]:g} 1 if it is the angle, or --source-deg if each row is a run"
        )
    return {"angle_deg": column}


def _element_numbers(path: Path, variables: dict[str, np.ndarray], count: int) -> list[int]:
    """Along the elements' axis. A vector that gives them is taken out of `variables`."""
    numbers = np.arange(1, count + 1)
    for name in [
        name for name, value in variables.items() if value.ndim and heading_of(name).role == "element"
    ]:
        numbers = variables.pop(name)
        if numbers.ndim != 1 or sorted(numbers - numbers.min()) != list(range(count)) or numbers.min() > 1:
            raise InputError(f"{path}: {name!r} must number each of the {count} elements once")
    return [round(number) for number in numbers - numbers.min() + 1]


def _axes(
    path: Path, shape: tuple[int, ...], vectors: dict[str, np.ndarray], count: int, options: ReadOptions
) -> tuple[int, dict[str, int]]:
    """The elements' axis, and that of each vector. Every other axis must have a vector."""
    lengths = {name: len(vector) for name, vector in vectors.items() if vector.ndim}
    choices = [
        [axis for axis, size in enumerate(shape) if size == length] for length in (count, *lengths.values())
    ]
    fits = [
        (elements, dict(zip(lengths, others, strict=True)))
        for elements, *others in (product(*choices) if len(shape) <= 5 and len(lengths) <= 6 else ())
        if set(others) == set(range(len(shape))) - {elements}
    ]
    if len(fits) > 1 and options.elements_axis is not None:
        fits = [fit for fit in fits if fit[0] == options.elements_axis - 1]
    if not fits:
        have = (
            ", ".join(f"{length} of {name}" for name, length in lengths.items())
            or "no angles; give --sweep-deg, or --source-deg if each row is a run"
        )
        raise InputError(
            f"{path}: its responses are shaped {shape}, but there are {count} elements and {have}"
        )
    if len(fits) > 1:
        raise InputError(
            f"{path}: its responses are shaped {shape}, so it is not clear which axis is which; give "
            "--elements-axis 2 if the elements run along each row, or 1 if down each column"
        )
    return fits[0]


def _numpy(data: io.BytesIO, path: Path) -> dict[str, np.ndarray]:
    if data.getvalue().startswith(b"PK"):
        require_small_archive(data, path)
        data.seek(0)
    loaded = np.load(data, allow_pickle=False)
    if not isinstance(loaded, np.ndarray):
        with loaded:
            return {name: np.asarray(loaded[name]) for name in loaded.files}
    return {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"values": loaded}


def _matlab(data: io.BytesIO, path: Path) -> dict[str, np.ndarray]:
    archive = io.BytesIO(as_archive(data.getvalue(), MAX_ROWS))
    return {name.removesuffix("."): value for name, value in _numpy(archive, path).items()}
