"""The one place where users' files become text, and where ours are written."""

import codecs
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from beamctl.core import InputError

MAX_FILE_BYTES = 200_000_000
"""Parsed, a file of this size takes about 2 GB."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A regular file's content, or a refusal that names it."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """Text in any Unicode encoding, with plain line ends. Other bytes count as Windows-1252.

    Args:
        path: A regular file.
        limit: The most bytes that it may have.
    """
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding and data.startswith(tuple(mark for mark, _ in _MARKS)):
            raise InputError(f"{path}: not valid {encoding} text") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def write_atomically(path: Path, data: bytes | Iterator[bytes], mode: int = 0o644) -> None:
    """Replace a file whole or not at all.

    Args:
        path: The file.
        data: Its new content, whole or in pieces.
        mode: Its permission bits.
    """
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".beamctl-") as folder:
            draft = Path(folder, "draft")
            with draft.open("wb") as file:
                file.writelines(data if isinstance(data, Iterator) else [data])
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(mode)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def folder_entries(path: Path) -> list[Path]:
    """What a folder holds, in natural order, less hidden files and editors' litter. A file holds nothing."""
    entries = path.iterdir() if path.is_dir() else ()
    shown = (entry for entry in entries if not entry.name.startswith((".", "~$", "__MACOSX")))
    return sorted(shown, key=lambda entry: natural_key(entry.name.casefold()))


def natural_key(name: str) -> list[int | str]:
    """Sorts 2 before 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
