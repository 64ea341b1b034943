"""The state folder: one SQLite database, owned by one daemon, written durably."""

import contextlib
import itertools
import json
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from beamctl.core import InputError

from .._errors import StorageError
from .folder import StateFolder
from .values import Deployment, Outcome, Plan

T = TypeVar("T")
_SCHEMA = (
    (
        "CREATE TABLE deployments (id INTEGER PRIMARY KEY AUTOINCREMENT, outcome TEXT, "
        "request_key TEXT, record TEXT)"
    ),
    "CREATE INDEX by_request ON deployments (request_key)",
    "CREATE TABLE calibrations (id INTEGER PRIMARY KEY AUTOINCREMENT, summary TEXT, content TEXT)",
    "CREATE TABLE beams (name TEXT PRIMARY KEY, record TEXT)",
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT)",
)
# The facts "standing" and "lock" also gained keys, which have defaults.
_TO_VERSION_2 = ("UPDATE facts SET value = '[' || value || ']' WHERE name = 'imported'",)
_TO_VERSION_3 = (
    "ALTER TABLE calibrations ADD COLUMN channel TEXT NOT NULL DEFAULT ''",
    "ALTER TABLE calibrations ADD COLUMN raw TEXT",
    "CREATE TABLE measurements (id INTEGER PRIMARY KEY AUTOINCREMENT, summary TEXT, detail TEXT)",
    "CREATE TABLE scan (place INTEGER PRIMARY KEY, record TEXT)",
)
# The fact "ledger" takes over from "standing" and "alarm", out of which it is made when it is first read.
_TO_VERSION_4: tuple[str, ...] = ()
_STEPS = (_SCHEMA, _TO_VERSION_2, _TO_VERSION_3, _TO_VERSION_4)
"""Each brings a folder to the next version."""
VERSION = len(_STEPS)
_CHANGES = "changes"
_APPLIED = "outcome IN ('confirmed', 'unconfirmed')"
_LATEST = "SELECT MAX(id) FROM calibrations GROUP BY channel"
_KEPT_CALIBRATIONS = 100
"""With their full content, which can be megabytes each. Older ones keep their summary."""
_KEPT_LARGE = 3
_LARGE = 1_000_000
"""Learnt patterns make a calibration larger than this, and every new set of gains repeats them."""


class Store:
    """Every method is one transaction, and any thread may call it."""

    def __init__(self, path: Path, max_history: int) -> None:
        self.folder = StateFolder(path)
        self._max_history = max_history
        self._lock = threading.Lock()
        self.is_flagged = self.folder.is_flagged
        self.set_flag = self.folder.set_flag
        with self._explained():
            self._db = sqlite3.connect(
                self.folder.database, timeout=0.5, isolation_level=None, check_same_thread=False
            )
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        with self._explained():
            # The exclusive lock is what keeps a second daemon out, and it dies with the process.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise StorageError(
                    f"{self.folder.path} has format version {version}, but this beamctl reads {VERSION}; "
                    "upgrade it"
                )
            if (finding := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self.folder.damaged(finding)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA fullfsync = ON")  # a plain sync on macOS stops at the disk's cache
        with self.decoding():
            kept = int(self.fact(_CHANGES) or 0) if version else 0
        self._changes = max(kept, self.folder.changes())
        self.lost_changes = self._changes - kept
        """How many transactions the folder has seen that the database lacks. SQLite drops them in silence."""
        with self._transaction() as db:
            for statement in itertools.chain(*_STEPS[version:]):
                db.execute(statement)
            if version < VERSION:
                db.execute(f"PRAGMA user_version = {VERSION}")
            db.execute("UPDATE deployments SET outcome = 'interrupted' WHERE outcome = 'pending'")
        self.folder.note_files()

    def close(self) -> None:
        """Release the folder."""
        with self._lock, contextlib.suppress(sqlite3.Error):
            self._db.close()

    def copy(self, path: Path, facts: Mapping[str, Any]) -> None:
        """Write the whole database as of one moment, with some facts replaced."""
        try:
            with self._lock, contextlib.closing(sqlite3.connect(path)) as copy:
                self._db.backup(copy)
                _put_facts(copy, facts)
                copy.commit()
        except sqlite3.Error as error:
            raise StorageError(f"cannot copy the state to {path.parent}: {error}") from None

    def checkpoint(self) -> None:
        """Move all that the write-ahead log holds into the database, where it outlasts the log."""
        with self._lock, self._explained():
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self.folder.failure(error) from None

    @contextlib.contextmanager
    def decoding(self) -> Iterator[None]:
        """For a block that makes values of what was stored."""
        try:
            yield
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise self.folder.damaged(f"a record cannot be read: {error!r}") from None

    @contextlib.contextmanager
    def _transaction(self, is_synced: bool = True) -> Iterator[sqlite3.Connection]:
        """One that is not synced outlasts a kill at once, and a power cut from the next that is."""
        with self._lock, self._explained():
            self.folder.require_present()
            self._db.execute(f"PRAGMA synchronous = {'FULL' if is_synced else 'NORMAL'}")
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield self._db
                if is_synced:
                    _put_facts(self._db, {_CHANGES: self._changes + 1})
                self._db.execute("COMMIT")
                if is_synced:
                    self._changes += 1
                    self.folder.note_changes(self._changes)
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def _rows(self, query: str, *values: Any, decode: Callable[..., T]) -> list[T]:
        with self._lock, self._explained():
            rows = self._db.execute(query, values).fetchall()
        try:
            with self.decoding():
                return [decode(*row) for row in rows]
        except InputError as error:
            raise self.folder.damaged(error) from None

    def _deployments(self, condition: str, *values: Any, limit: int = 1) -> list[Deployment]:
        def decode(number: int, outcome: str, record: str) -> Deployment:
            return Deployment.from_dict(json.loads(record) | {"id": number, "outcome": outcome})

        query = f"SELECT id, outcome, record FROM deployments WHERE {condition} ORDER BY id DESC LIMIT ?"
        return self._rows(query, *values, limit, decode=decode)

    def begin(self, deployment: Deployment, request_key: str | None, keep: int | None) -> int:
        """Record a deployment as pending, and forget the oldest ones but `keep`. Gives its id.

        If a power cut loses this, the next start writes the last beam again, as it would have anyway.
        """
        with self._transaction(is_synced=False) as db:
            number = db.execute(
                "INSERT INTO deployments VALUES (NULL, 'pending', ?, ?)", (request_key, _record(deployment))
            ).lastrowid
            assert number is not None
            db.execute(
                "DELETE FROM deployments WHERE id <= ? AND id IS NOT ?", (number - self._max_history, keep)
            )
        return number

    def finish(self, number: int, outcome: Outcome, is_synced: bool = True) -> None:
        """Record how a deployment ended."""
        with self._transaction(is_synced) as db:
            db.execute("UPDATE deployments SET outcome = ? WHERE id = ?", (outcome, number))

    def restate(self, deployment: Deployment) -> None:
        """Keep a deployment's new certificate."""
        with self._transaction() as db:
            db.execute("UPDATE deployments SET record = ? WHERE id = ?", (_record(deployment), deployment.id))

    def applied(self, number: int | None = None) -> Deployment | None:
        """A deployment that reached the array: the one with that id, or the last."""
        found = (
            self._deployments(_APPLIED)
            if number is None
            else self._deployments(f"{_APPLIED} AND id = ?", number)
        )
        return found[0] if found else None

    def applied_for(self, request_key: str) -> Deployment | None:
        """The last deployment that a request put on the array."""
        return next(iter(self._deployments(f"{_APPLIED} AND request_key = ?", request_key)), None)

    def history(self, limit: int) -> tuple[list[Deployment], list[dict[str, Any]]]:
        """The last deployments, and summaries of the last calibrations, newest first."""
        query = "SELECT id, summary FROM calibrations ORDER BY id DESC LIMIT ?"
        summaries = self._rows(query, limit, decode=lambda number, text: json.loads(text) | {"id": number})
        return self._deployments("1", limit=limit), summaries

    def add_calibration(
        self, frequency_key: str, summary: dict[str, Any], content: str, raw: Any, facts: dict[str, Any]
    ) -> int:
        """Make a calibration the current one at its frequency, and set facts with it. Gives its id."""
        with self._transaction() as db:
            row = json.dumps(summary), content, frequency_key, json.dumps(raw)
            number = db.execute("INSERT INTO calibrations VALUES (NULL, ?, ?, ?, ?)", row).lastrowid
            assert number is not None
            db.execute(
                f"UPDATE calibrations SET content = NULL, raw = NULL WHERE id NOT IN ({_LATEST}) "
                "AND content IS NOT NULL AND (id <= ? OR (id <= ? AND length(content) > ?))",
                (number - _KEPT_CALIBRATIONS, number - _KEPT_LARGE, _LARGE),
            )
            oldest = number - self._max_history
            db.execute(f"DELETE FROM calibrations WHERE id <= ? AND id NOT IN ({_LATEST})", (oldest,))
            _put_facts(db, facts)
        return number

    def calibration(self, frequency_key: str = "") -> tuple[int, str] | None:
        """The id and the file content of the current calibration at a frequency."""
        query = "SELECT id, content FROM calibrations WHERE channel = ? ORDER BY id DESC LIMIT 1"
        return next(
            iter(self._rows(query, frequency_key, decode=lambda number, text: (number, str(text)))), None
        )

    def calibration_ids(self) -> dict[str, int]:
        """Each frequency that has a calibration, with its id."""
        query = "SELECT channel, MAX(id) FROM calibrations GROUP BY channel"
        return dict(self._rows(query, decode=lambda frequency_key, number: (frequency_key, number)))

    def raw(self, number: int) -> Any:
        """The measurements behind a calibration; None unless it was made live."""
        query = "SELECT raw FROM calibrations WHERE id = ? AND raw IS NOT NULL"
        return next(iter(self._rows(query, number, decode=json.loads)), None)

    def put_scan(self, place: int, records: list[Any]) -> None:
        """Replace the unfinished scan from a place onward."""
        with self._transaction() as db:
            db.execute("DELETE FROM scan WHERE place >= ?", (place,))
            db.executemany("INSERT INTO scan VALUES (?, ?)", enumerate(map(json.dumps, records), place))

    def scan(self) -> list[Any]:
        """The unfinished scan, up to any record that is missing."""
        query = "SELECT place, record FROM scan ORDER BY place"
        rows = self._rows(query, decode=lambda place, record: (place, json.loads(record)))
        return [record for index, (place, record) in enumerate(rows) if place == index]

    def add_measurement(self, summary: dict[str, Any], detail: dict[str, Any]) -> int:
        """Keep a measured pattern. Gives its id."""
        with self._transaction() as db:
            row = json.dumps(summary), json.dumps(detail)
            number = db.execute("INSERT INTO measurements VALUES (NULL, ?, ?)", row).lastrowid
            assert number is not None
            db.execute("DELETE FROM measurements WHERE id <= ?", (number - self._max_history,))
        return number

    def measurements(self, limit: int) -> list[dict[str, Any]]:
        """Summaries of the last measured patterns, newest first."""
        query = "SELECT id, summary FROM measurements ORDER BY id DESC LIMIT ?"
        return self._rows(query, limit, decode=lambda number, text: json.loads(text) | {"id": number})

    def measurement(self, number: int) -> dict[str, Any] | None:
        """One of them, whole."""
        query = "SELECT summary, detail FROM measurements WHERE id = ?"
        rows = self._rows(query, number, decode=lambda first, second: json.loads(first) | json.loads(second))
        return rows[0] | {"id": number} if rows else None

    def put_beams(self, beams: Mapping[str, Plan | None]) -> None:
        """Add or replace beams of the table; None removes one."""
        with self._transaction() as db:
            for name, plan in beams.items():
                db.execute("DELETE FROM beams WHERE name = ?", (name,))
                if plan is not None:
                    db.execute("INSERT INTO beams VALUES (?, ?)", (name, json.dumps(plan.record())))

    def beams(self) -> dict[str, Plan]:
        """The beam table, in the order of its making."""
        query = "SELECT name, record FROM beams ORDER BY rowid"
        return dict(self._rows(query, decode=lambda name, record: (name, Plan.from_dict(json.loads(record)))))

    def put_fact(self, name: str, value: Any) -> None:
        """Keep one small value."""
        self.put_facts({name: value})

    def put_facts(self, facts: Mapping[str, Any]) -> None:
        """Keep several at once."""
        with self._transaction() as db:
            _put_facts(db, facts)

    def fact(self, name: str) -> Any:
        """A value that was kept, or None."""
        return next(iter(self._rows("SELECT value FROM facts WHERE name = ?", name, decode=json.loads)), None)

    def facts_beginning(self, prefix: str) -> dict[str, Any]:
        """The values whose names begin so."""
        query = "SELECT name, value FROM facts WHERE instr(name, ?) = 1"
        return dict(self._rows(query, prefix, decode=lambda name, value: (name, json.loads(value))))


def _record(deployment: Deployment) -> str:
    plain = deployment.plan.record() | deployment.to_dict()
    return json.dumps({key: value for key, value in plain.items() if key not in {"id", "outcome"}})


def _put_facts(db: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    db.executemany("REPLACE INTO facts VALUES (?, ?)", [(name, json.dumps(v)) for name, v in facts.items()])
