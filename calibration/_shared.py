"""What the controller shares with this package. It is no part of the public interface."""

from ._file import from_json, to_json
from ._live_reading import can_measure, read_elements
from ._statistics import find_dead
from ._text import read_text, write_atomically

__all__ = [
    "can_measure",
    "find_dead",
    "from_json",
    "read_elements",
    "read_text",
    "to_json",
    "write_atomically",
]
