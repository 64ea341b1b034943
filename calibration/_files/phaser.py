"""The calibration files that ADI's Phaser scripts save. They hold corrections, which are inverted here."""

import io
import pickle
import pickletools
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.core import Array, FrequencyMatch, InputError, Reals, from_db, same_frequency

from .._measurements import Measurements, Snapshot
from .._text import folder_entries, read_bytes
from .options import ReadOptions, source_angle

PHASER_FILES = ("gain_cal_val.pkl", "phase_cal_val.pkl", "channel_cal_val.pkl", "hb100_freq_val.pkl")
_MAX_BYTES = 100_000
_MAX_MEMO = 1000
"""A real file has some hundred bytes and a few dozen objects."""


class _Dtype:
    """Stands in for numpy's dtype, so that no numpy code runs on the file's say-so."""

    def __init__(self, code: str, *flags: Any) -> None:
        if code not in {"f8", "f4", "i8", "i4"}:
            raise pickle.UnpicklingError(f"it holds values of type {code!r}")
        self.code = code

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.code = (">" if state[1] == ">" else "<") + self.code[-2:]


def _scalar(dtype: _Dtype, data: bytes) -> float:
    return float(np.frombuffer(data, dtype.code)[0])


class _NumbersOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("numpy", "dtype"):
            return _Dtype
        if module in {"numpy.core.multiarray", "numpy._core.multiarray"} and name == "scalar":
            return _scalar
        raise pickle.UnpicklingError(f"it names {module}.{name}, which is not allowed")


def _load(path: Path, shape: tuple[int, ...]) -> Reals:
    data = read_bytes(path, limit=_MAX_BYTES)
    try:
        # A huge memo index would make the unpickler allocate gigabytes.
        if any(
            op.name.endswith("PUT") and int(index or 0) > _MAX_MEMO
            for op, index, _ in pickletools.genops(data)
        ):
            raise pickle.UnpicklingError("it is too intricate")
        loaded = _NumbersOnly(io.BytesIO(data)).load()
        values = np.array([float(value) for value in loaded] if shape else float(loaded))
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path}: not a Phaser calibration file: {error}") from None
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"{path}: should hold {shape[0] if shape else 'one'} finite numbers")
    return values


def is_phaser_folder(path: Path) -> bool:
    """Whether it is a folder with any of the calibration files in it."""
    return any(entry.name.endswith("_cal_val.pkl") for entry in folder_entries(path))


def read_phaser_folder(folder: Path, array: Array, options: ReadOptions) -> Measurements:
    """One run: each element's response, with both receivers at the same gain."""
    if len(array) != 8:
        raise InputError(f"{folder}: a Phaser has 8 elements, but the array has {len(array)}")
    gain = _load(folder / "gain_cal_val.pkl", (8,))
    phase = _load(folder / "phase_cal_val.pkl", (8,))
    if (gain <= 0).any():
        raise InputError(f"{folder / 'gain_cal_val.pkl'}: a gain correction is not positive")
    notes = []
    boost_db = np.zeros(2)
    frequency_hz = None
    if (folder / "channel_cal_val.pkl").exists():
        # The gains were measured with this on, and the Pluto takes whole decibels only.
        boost_db = np.floor(_load(folder / "channel_cal_val.pkl", (2,)).clip(-100, 100))
    else:
        notes.append(
            f"{folder}: no channel_cal_val.pkl, so the receivers are taken to have had the same gain"
        )
    if (folder / "hb100_freq_val.pkl").exists():
        frequency_hz = float(_load(folder / "hb100_freq_val.pkl", ()))
        if array.frequency_hz and not same_frequency(frequency_hz, array.frequency_hz, FrequencyMatch.BAND):
            raise InputError(
                f"{folder}: measured at {frequency_hz:g} Hz, not near the array's {array.frequency_hz:g} Hz"
            )
    correction = gain * from_db(np.repeat(boost_db[::-1], 4)) * np.exp(1j * np.radians(phase))
    angle_deg, angle = source_angle(options, folder)
    files = ", ".join(name for name in PHASER_FILES if (folder / name).exists())
    read = f"{folder}: the inverse of the Phaser's corrections in {files}; {angle}"
    snapshot = Snapshot(str(folder), 1 / correction, angle_deg, frequency_hz=frequency_hz, one_at_a_time=True)
    return Measurements((snapshot,), notes=tuple(notes), read=(read,))
