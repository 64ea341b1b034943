"""The beam table with its codes, for other tools and for firmware."""

import csv
import io
from pathlib import Path

import numpy as np

from beamctl.calibration import write_atomically
from beamctl.core import InputError, from_pairs

from .._client.wire import Plain
from .export import CONVENTION, code_columns, register_columns


def export_table(beams: list[Plain], path: Path) -> None:
    """As .csv, .mat or a C header. `beams` are the rows of the wire command `table`, with their codes."""
    if not beams:
        raise InputError("the table is empty; `beamctl table add` fills it")
    if old := [beam["name"] for beam in beams if not beam["current"]]:
        raise InputError(f"beam {old[0]!r} was made under another calibration or configuration; add it again")
    write = {".csv": _as_csv, ".mat": _as_mat, ".h": _as_header}[path.suffix.casefold()]
    write_atomically(path, write(beams))


def _steering(beam: Plain) -> list[float]:
    return list(np.append(beam["steer_deg"], 0.0)[:2].tolist())


def _odds(beam: Plain) -> dict[str, float]:
    """The share of arrays for which `peak_sidelobe_db` holds, and the level that holds for all."""
    worst_db = beam["worst_case_sidelobe_db" if beam["probability"] else "peak_sidelobe_db"]
    share = beam["probability"] or (beam["confidence"] if beam.get("measured") else 1.0)
    return {"probability": share, "worst_case_sidelobe_db": round(worst_db, 3)}


def _as_csv(beams: list[Plain]) -> bytes:
    """A row for each element of each beam."""
    text = io.StringIO()
    text.write(f"# {CONVENTION}\n")
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(
        [
            "beam",
            "azimuth_deg",
            "elevation_deg",
            "met",
            "peak_sidelobe_db",
            "element",
            "re",
            "im",
            *code_columns(beams[0]),
            *_odds(beams[0]),
            *register_columns(beams[0]),
        ]
    )
    for beam in beams:
        # A spreadsheet would run a name that starts as a formula does.
        name = ("'" if beam["name"].lstrip().startswith(("=", "+", "-", "@")) else "") + beam["name"]
        about = name, *_steering(beam), int(beam["met"]), round(beam["peak_sidelobe_db"], 3)
        codes = code_columns(beam).values()
        registers = register_columns(beam).values()
        odds = _odds(beam).values()
        for index, weight in enumerate(beam["weights"]):
            own_codes = [column[index] for column in codes]
            own_registers = [column[index] for column in registers]
            rows.writerow([*about, index + 1, *weight, *own_codes, *odds, *own_registers])
    return text.getvalue().encode()


def _as_mat(beams: list[Plain]) -> bytes:
    """A column for each beam."""
    from scipy.io import savemat

    columns = [code_columns(beam) | register_columns(beam) for beam in beams]
    variables = {
        "names": np.array([beam["name"] for beam in beams], dtype=object),
        "steer_deg": np.transpose([_steering(beam) for beam in beams]),
        "weights": from_pairs([beam["weights"] for beam in beams]).T,
        "convention": CONVENTION,
    }
    variables |= {key: np.array([beam[key] for beam in beams]) for key in ("met", "peak_sidelobe_db")}
    variables |= {key: np.array([_odds(beam)[key] for beam in beams]) for key in _odds(beams[0])}
    variables |= {key: np.transpose([each[key] for each in columns]) for key in columns[0]}
    savemat(data := io.BytesIO(), variables)
    return data.getvalue()


def _as_header(beams: list[Plain]) -> bytes:
    """Names go in as string literals alone, never into a comment or an identifier."""
    columns = [code_columns(beam) | register_columns(beam) for beam in beams]
    by_element = "[BEAMCTL_BEAMS][BEAMCTL_ELEMENTS]"
    arrays = {
        "char *const beamctl_name[BEAMCTL_BEAMS]": [_literal(beam["name"]) for beam in beams],
        "float beamctl_steer_deg[BEAMCTL_BEAMS][2]": [_braced(_steering(beam), "f") for beam in beams],
        "float beamctl_peak_sidelobe_db[BEAMCTL_BEAMS]": [
            f"{beam['peak_sidelobe_db']:.2f}f" for beam in beams
        ],
        "uint8_t beamctl_met[BEAMCTL_BEAMS]": [str(int(beam["met"])) for beam in beams],
    }
    for key in _odds(beams[0]):
        arrays[f"float beamctl_{key}[BEAMCTL_BEAMS]"] = [f"{_odds(beam)[key]!r}f" for beam in beams]
    for key in columns[0]:
        if key.endswith("_deg"):
            arrays[f"float beamctl_{key}{by_element}"] = [
                _braced(each[key].tolist(), "f") for each in columns
            ]
            continue
        kind = "uint8_t" if max(each[key].max() for each in columns) < 256 else "uint16_t"
        arrays[f"{kind} beamctl_{key}{by_element}"] = [_braced(each[key].tolist()) for each in columns]
    for row, part in enumerate(("re", "im")):
        arrays[f"float beamctl_weight_{part}{by_element}"] = [
            _braced([w[row] for w in beam["weights"]], "f") for beam in beams
        ]
    lines = [
        "/* A beam table from beamctl, for the calibration that it was made with. Index 0 is element 1. */",
        "#ifndef BEAMCTL_TABLE_H\n#define BEAMCTL_TABLE_H\n#include <stdint.h>\n",
        f"#define BEAMCTL_TABLE_VERSION 1\n#define BEAMCTL_BEAMS {len(beams)}",
        f"#define BEAMCTL_ELEMENTS {len(beams[0]['weights'])}\n",
        *(f"static const {name} = {{\n    " + ",\n    ".join(rows) + "\n};" for name, rows in arrays.items()),
        "#endif\n",
    ]
    return "\n".join(lines).encode()


def _braced(values: list[float], suffix: str = "") -> str:
    return "{" + ", ".join(f"{value!r}{suffix}" for value in values) + "}"


def _literal(text: str) -> str:
    plain = (32 <= byte < 127 and chr(byte) not in '"\\?' for byte in text.encode())
    return (
        '"'
        + "".join(chr(b) if ok else f"\\{b:03o}" for b, ok in zip(text.encode(), plain, strict=True))
        + '"'
    )
