"""Files as rows of text: CSV, TSV and xlsx, as people save them."""

import csv
import io
import json
import re
import unicodedata
import zipfile
from pathlib import Path

from beamctl.core import InputError

from .._text import MAX_FILE_BYTES, read_bytes, read_text

MAX_ROWS = 2_000_000
"""As lists of cells, this many take about 1 GB."""
Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def sheets_of(path: Path) -> dict[str, list[Row]]:
    """The rows that are not blank, for each visible sheet. A text file has one, with no name."""
    if path.suffix.casefold() == ".xlsx":
        return _workbook(path)
    text = read_text(path)
    if (kind := _markup_of(text)) is not None:
        raise InputError(f"{path}: {kind} is not read; save the numbers as a CSV table with a header")
    return {"": split(text, path)}


def _markup_of(text: str) -> str | None:
    if re.match(r"\s*<[?!]?\w[^>]*>", text[:1000]):
        return "HTML" if "<html" in text[:1000].casefold() else "XML"
    try:
        return "JSON" if re.match(r"\s*[\[{]", text[:1000]) and json.loads(text) else None
    except (ValueError, RecursionError):
        return None


def split(text: str, path: Path) -> list[Row]:
    """Text split at its likeliest delimiter."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS} rows")
    lines = [line for line in text[:1_000_000].split("\n") if line.strip()][:200]
    lines = [line for line in lines if not re.match(r"\s*(#|!|BEGIN\b|END\b)", line)] or lines
    # A tab after another mark is only padding.
    lines = [re.sub(r"(?<=[,;|])\t+", "", line) for line in lines]
    # A decimal comma can outnumber the delimiter, so any other mark that most lines have comes first.
    delimiter = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in lines) > len(lines)), " ")
    source = io.StringIO(
        "\n".join(line.strip(" ") for line in text.split("\n")) if delimiter == " " else text
    )
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return [row for row in rows if any(row[1])]


def clean(cell: str) -> str:
    """With plain signs, digits and spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°"))
        cell = cell.replace("−", "-").replace("–", "-").replace("\u200b", "")
    return cell.strip().removeprefix("'")


def require_small_archive(data: io.BytesIO, path: Path) -> None:
    """Refuse a zip file that unpacks to more than any file may have."""
    with zipfile.ZipFile(data) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB")


def _workbook(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    sheets = {}
    try:
        require_small_archive(data, path)
        for sheet in openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                numbered = enumerate(sheet.iter_rows(values_only=True), 1)
                rows = [(n, ["" if v is None else clean(str(v)) for v in values]) for n, values in numbered]
                sheets[sheet.title] = [row for row in rows if any(row[1])]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no common base for a damaged file
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from None
    return sheets
