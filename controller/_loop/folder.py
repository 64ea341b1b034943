"""The files of a state folder, and what has gone wrong with them."""

import contextlib
import difflib
import os
import shutil
import sqlite3
from pathlib import Path

from beamctl.drivers._posix import sync_folder

from .._errors import StorageError

DATABASE = "state.sqlite"
_LOG = f"{DATABASE}-wal"
_FLAG = "unrecorded"
_USED = "has-state"
"""It tells a folder that has lost its database from a new one, and counts the database's transactions."""
_FULL_BELOW_BYTES = 1 << 20
"""A deployment of the largest array needs about this much."""
_RESTORE = "restore a backup, or move the folder away to begin anew"


class StateFolder:
    """Making one refuses a folder whose database has been lost, before SQLite can clear up what is left."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = path / DATABASE
        self._opened: list[tuple[Path, os.stat_result]] = []
        try:
            path.mkdir(parents=True, exist_ok=True)
            size, log_size = (
                each.stat().st_size if each.exists() else None for each in (self.database, path / _LOG)
            )
        except OSError as error:
            raise StorageError(f"cannot open the state folder {path}: {error.strerror}") from None
        if not size and (log_size or (path / _USED).exists()):
            raise StorageError(
                f"{self.database} is empty or missing, but the folder has been used; {_RESTORE}"
            )

    def note_files(self) -> None:
        """Remember which files are open, and that there has been a database."""
        with contextlib.suppress(OSError):  # whatever is wrong with the folder, the next write names it
            (self.path / _USED).touch()
        self._opened = [(each, each.stat()) for each in (self.database, self.path / _LOG) if each.exists()]

    def note_changes(self, count: int) -> None:
        """After a commit. The count may lag the database, but never leads it, so it needs no sync."""
        with contextlib.suppress(OSError), (self.path / _USED).open("r+b") as file:
            file.write(b"%020d" % count)

    def changes(self) -> int:
        """The last count that was noted."""
        try:
            return int((self.path / _USED).read_bytes()[:20])
        except (OSError, ValueError):
            return 0

    def require_present(self) -> None:
        """SQLite goes on writing to files that have been deleted, and all that it writes is then lost."""
        for path, opened in self._opened:
            try:
                same = os.path.samestat(path.stat(), opened)
            except OSError:
                same = False
            if not same:
                raise StorageError(
                    f"{path} has been deleted or replaced; `beamctl backup` can still save the daemon's state"
                )

    def is_flagged(self) -> bool:
        """See `set_flag`."""
        return (self.path / _FLAG).exists()

    def set_flag(self, raised: bool) -> None:
        """One durable bit. It is an empty file, which even a full disk can take."""
        try:
            if raised != self.is_flagged():
                (self.path / _FLAG).touch() if raised else (self.path / _FLAG).unlink()
                sync_folder(self.path)
        except OSError as error:
            raise self.failure(error) from None

    def damaged(self, detail: object) -> StorageError:
        """The refusal of content that makes no sense."""
        return StorageError(f"{self.database} is damaged ({' '.join(str(detail).split())[:100]}); {_RESTORE}")

    def failure(self, error: sqlite3.Error | OSError) -> StorageError:
        """The refusal that names an error's cause, which SQLite's own message often does not."""
        kind = getattr(error, "sqlite_errorname", "")
        if kind.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return StorageError(f"another daemon is using the state folder {self.path}")
        if kind.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
            return self.damaged(error)
        if not self.path.is_dir():
            return StorageError(f"the state folder {self.path} has been deleted")
        for path in (self.path, self.database, self.path / _LOG):
            if path.exists() and not os.access(path, os.W_OK):
                return StorageError(f"{path} is read-only, and the daemon has to write its state there")
        if kind == "SQLITE_FULL" or shutil.disk_usage(self.path).free < _FULL_BELOW_BYTES:
            return StorageError(f"cannot write to the state folder {self.path}: the disk is full")
        return StorageError(
            f"the state folder {self.path} failed: {error}; check the disk, and any limit on it"
        )


def warning_if_new(path: Path) -> str | None:
    """A mistyped name would begin afresh, with no doubt on record, and nothing else would tell."""
    if (path / DATABASE).exists():
        return None
    others = [each.parent.name for each in path.parent.glob(f"*/{DATABASE}")]
    near = difflib.get_close_matches(path.name, others, 1)
    warning = f"{path} is a new state folder, with no calibration, beam or history"
    return f"{warning}; did you mean {path.with_name(near[0])}?" if near else warning
