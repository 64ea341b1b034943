"""The lines of a solver's or an instrument's text file, taken one by one."""

import re
from pathlib import Path

import numpy as np

from beamctl.core import InputError, Reals


class Lines:
    """Blank lines are passed over, and so are those that begin with the pattern `comment`."""

    def __init__(self, path: Path, text: str, comment: str = "(?!)") -> None:
        is_comment = re.compile(comment, re.IGNORECASE).match
        numbered = enumerate((line.strip() for line in text.replace("−", "-").split("\n")), 1)
        self.path = path
        self._lines = [(number, line) for number, line in numbered if line and not is_comment(line)]
        self._next = 0

    def __bool__(self) -> bool:
        return self._next < len(self._lines)

    def error(self, message: str) -> InputError:
        """A refusal that names the line last taken."""
        return InputError(
            f"{self.path}, line {self._lines[self._next - 1][0] if self._next else 1}: {message}"
        )

    def peek(self) -> str:
        """The next line; empty at the end."""
        return self._lines[self._next][1] if self else ""

    def take(self) -> str:
        """The next line."""
        if not self:
            raise self.error("the file ends too soon")
        self._next += 1
        return self._lines[self._next - 1][1]

    def expect(self, word: str) -> None:
        """Take a line that must be this word."""
        if self.take().upper() != word:
            raise self.error(f"{word} was expected")

    def numbers(self, text: str, count: int) -> list[float]:
        """So many, apart by spaces, commas or semicolons. Apart by spaces, they may have decimal commas."""
        parts = text.replace(";", " ").split()
        if len(parts) == count and "." not in text and not any(part.endswith(",") for part in parts):
            parts = [part.replace(",", ".") for part in parts]
        else:
            parts = text.replace(";", " ").replace(",", " ").split()
        try:
            values = [float(part) for part in parts]
        except ValueError:
            values = []
        if len(values) != count or not all(abs(value) < 1e100 for value in values):
            raise self.error(f"expected {count} finite number{'s' * (count > 1)}, not {text[:60]!r}")
        return values

    def row(self, count: int) -> list[float]:
        """The next line's numbers."""
        return self.numbers(self.take(), count)

    def counts(self, values: list[float]) -> list[int]:
        """Sizes that the file states, which it must be long enough for."""
        if not all(value == round(value) and 1 <= value <= len(self._lines) for value in values):
            raise self.error("the number of samples is impossible, or the file is cut short")
        return [int(value) for value in values]

    def table(self, rows: int, count: int) -> Reals:
        """The next lines' numbers, shaped (rows, count)."""
        return np.array([self.row(count) for _ in range(rows)]).reshape(rows, count)

    def rest_of_table(self, count: int) -> Reals:
        """The same, for as long as lines begin with a number."""
        rows = []
        while re.match(r"[-+]?[.,]?\d", self.peek()):
            rows.append(self.row(count))
        if not rows:
            raise self.error("no rows follow")
        return np.array(rows)
