"""Backups, which pass through a temporary file and can be fetched in parts."""

import tempfile
import uuid
from pathlib import Path

from beamctl.core import InputError

from .._client.wire import Plain
from .._errors import StorageError
from .._loop.folder import DATABASE
from .._loop.loop import Loop

_PART_BYTES = 4 << 20


class Backups:
    """It keeps one copy, until its last part has been fetched or the next is made."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._name: str | None = None

    def fetch(self, part: int | None = None, copy_id: str | None = None) -> Plain:
        """The whole database, or a part. The first makes a new copy, and the others give its `copy_id`."""
        if part not in {None, 1} and (copy_id is None or copy_id != self._name):
            raise InputError("that copy is gone, since another backup has begun; begin again with part 1")
        try:
            if part in {None, 1}:
                self._begin()
            return self._read(part)
        except OSError as error:
            self._end()
            raise StorageError(f"cannot keep a temporary copy of the state: {error}") from None

    def _begin(self) -> None:
        self._end()
        self._folder = tempfile.TemporaryDirectory(prefix="beamctl-", ignore_cleanup_errors=True)
        self._loop.backup(Path(self._folder.name, DATABASE))
        self._name = uuid.uuid4().hex

    def _read(self, part: int | None) -> Plain:
        assert self._folder is not None
        path = Path(self._folder.name, DATABASE)
        parts = 1 if part is None else -(-path.stat().st_size // _PART_BYTES)
        if (part or 1) > parts:
            raise InputError(f"the copy has only {parts} parts")
        with path.open("rb") as file:
            file.seek(((part or 1) - 1) * _PART_BYTES)
            reply = {
                "database": file.read(-1 if part is None else _PART_BYTES),
                "parts": parts,
                "copy_id": self._name,
            }
        if (part or 1) == parts:
            self._end()
        return reply

    def _end(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()
        self._folder = self._name = None
