"""A NumPy file of samples, with a row or a column for each channel."""

import contextlib
from pathlib import Path

import numpy as np

from beamctl.core import InputError

from .segment import Segment

_LEAST_SAMPLES = 1024
"""A shorter array is one of responses, with a row for each run or angle."""


def is_npy_recording(path: Path) -> bool:
    """By its header alone. A file that is damaged is left to the reader of matrices, which says so."""
    if path.suffix.casefold() == ".npy":
        with contextlib.suppress(Exception):  # NumPy has no common base for a damaged header
            values = _mapped(path)
            return values.dtype.kind == "c" and values.ndim == 2 and max(values.shape) >= _LEAST_SAMPLES
    return False


def npy_segments(path: Path, elements: int) -> list[Segment]:
    """It is all one."""
    if not is_npy_recording(path):
        raise InputError(
            f"{path}: a recording is a complex array of {_LEAST_SAMPLES} samples or more by channels"
        )
    shape = _mapped(path).shape
    has_rows_of_channels = shape[1] == elements or (shape[0] != elements and shape[0] > shape[1])
    samples, channels = shape if has_rows_of_channels else shape[::-1]

    def block(start: int, count: int) -> np.ndarray:
        # Each block maps the file anew, or its pages would stay in this process's memory.
        values = _mapped(path)
        return np.array((values if has_rows_of_channels else values.T)[start : start + count])

    return [Segment(str(path), block, samples, channels)]


def _mapped(path: Path) -> np.ndarray:
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
