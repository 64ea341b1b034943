"""Weights and codes for other tools."""

import io
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from beamctl.calibration import write_atomically
from beamctl.core import from_pairs, to_db

from .._client.wire import Plain

CONVENTION = (
    "response = sum(w[n] * a[n]) with no conjugate; a[n] = exp(+j*2*pi*(x[n]*u + y[n]*v)/lambda), "
    "where u = sin(theta) for a line; elements count from 1, along x first; "
    "tools that form w^H*a need conj(w)"
)


def code_columns(result: Plain) -> dict[str, np.ndarray]:
    """Each with a value for every element; none for a continuous device."""
    if (codes := result["codes"]) is None:
        return {}
    enabled = 1 - np.isin(np.arange(1, len(codes["phase"]) + 1), codes["off"])
    return {"phase_code": np.array(codes["phase"]), "gain_code": np.array(codes["gain"]), "enabled": enabled}


def register_columns(result: Plain) -> dict[str, np.ndarray]:
    """What to write to the device, in its own units."""
    return {f"register_{name}": np.array(values) for name, values in (result.get("registers") or {}).items()}


def export(result: Plain, path: Path) -> None:
    """Write a table with a row for each element, as .csv, .npy or .mat; or a whole beam file, as .json."""
    write_atomically(path, exported(result, path.suffix.casefold()))


def exported(result: Plain, kind: str) -> bytes:
    """The content of such a file, for its ending."""
    weights = from_pairs(result["weights"])
    columns = code_columns(result) | register_columns(result)
    elements = np.arange(1, len(weights) + 1)
    data = io.BytesIO()
    if kind == ".csv":
        polar = {"gain_db": to_db(weights).round(4), "phase_deg": np.degrees(np.angle(weights)).round(4)}
        table = {"element": elements, "re": weights.real, "im": weights.imag} | polar | columns
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        data.write(f"# {CONVENTION}\n".encode() + _csv(list(table), rows))
    elif kind == ".npy":
        # The format has no place for a comment, but a field may have a title.
        fields = [((CONVENTION, "weight"), complex), *((name, each.dtype) for name, each in columns.items())]
        np.save(
            data,
            np.array(list(zip(weights, *columns.values(), strict=True)), dtype=fields),
            allow_pickle=False,
        )
    elif kind == ".mat":
        from scipy.io import savemat

        savemat(data, {"weights": weights, "convention": CONVENTION} | columns, oned_as="column")
    else:
        # `check` would vouch for the file without having proven these two.
        kept = {key: value for key, value in result.items() if key not in {"pattern", "registers"}}
        data.write(json.dumps(kept).encode())
    return data.getvalue()


def export_points(measurement: Plain, path: Path) -> None:
    """A measured pattern, with the limits that it was held to. An empty cell is no limit."""
    points = measurement["points"]
    write_atomically(path, _csv(list(points), zip(*points.values(), strict=True)))


def export_snapshots(snapshots: list[Plain], measured: str, path: Path) -> None:
    """A live calibration's raw data, as a table that `beamctl estimate` reads."""
    rows = (
        [run, snapshot["angle_deg"], snapshot["elevation_deg"], element, *value, measured]
        for run, snapshot in enumerate(snapshots, 1)
        for element, value in enumerate(snapshot["values"], 1)
        if value is not None
    )
    write_atomically(path, _csv(["run", "angle_deg", "elevation_deg", "element", "re", "im", "time"], rows))


def _csv(header: list[str], rows: Iterable[Iterable[float | str | None]]) -> bytes:
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    return "\n".join([",".join(header), *lines, ""]).encode()
