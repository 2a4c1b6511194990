"""What a run has finished, kept in its output folder so that it can go on after any ending."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from towerd.core.errors import InputError, TowerdError, require_format
from towerd.processing.inputs.text_file import Span

NAME = ".progress.sqlite"
FORMAT_VERSION = 1

_TABLES = f"""
    CREATE TABLE IF NOT EXISTS periods (
        start_ns INTEGER PRIMARY KEY, fingerprint TEXT, notes TEXT, statistics BLOB);
    CREATE TABLE IF NOT EXISTS spans (piece TEXT PRIMARY KEY, spans TEXT);
    PRAGMA user_version = {FORMAT_VERSION};
"""


class Finished(NamedTuple):
    start_ns: int
    fingerprint: str  # of the inputs and settings; empty if it is to be tried again next time
    notes: list[str]
    statistics: bytes | None  # None if the period has no result


class ProgressFile:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def add(self, periods: Iterable[Finished], spans: dict[str, tuple[Span, ...]]) -> None:
        with self._database as database:
            rows = [(p.start_ns, p.fingerprint, json.dumps(p.notes), p.statistics) for p in periods]
            database.executemany("REPLACE INTO periods VALUES (?, ?, ?, ?)", rows)
            pairs = [(json.dumps(piece), json.dumps(found)) for piece, found in spans.items()]
            database.executemany("REPLACE INTO spans VALUES (?, ?)", pairs)

    def fingerprint(self, start_ns: int) -> str:
        query = "SELECT fingerprint FROM periods WHERE start_ns = ?"
        return str((self._database.execute(query, [start_ns]).fetchone() or [""])[0])

    def get(self, start_ns: int) -> Finished:
        query = "SELECT fingerprint, notes, statistics FROM periods WHERE start_ns = ?"
        fingerprint, notes, statistics = self._database.execute(query, [start_ns]).fetchone()
        return Finished(start_ns, fingerprint, json.loads(notes), statistics)

    def spans(self) -> dict[str, tuple[Span, ...]]:
        """The true times of the pieces whose times were misjudged."""
        rows = self._database.execute("SELECT piece, spans FROM spans")
        return {json.loads(piece): tuple(map(tuple, json.loads(found))) for piece, found in rows}


@contextmanager
def open_progress(folder: Path) -> Iterator[ProgressFile]:
    """Only one run at a time can hold it."""
    path = folder / NAME
    try:
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            found = database.execute("PRAGMA user_version").fetchone()[0]
            require_format(path, found, FORMAT_VERSION)
            database.executescript(_TABLES)
            yield ProgressFile(database)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"Another `towerd process` is writing to {folder}.") from None
        raise TowerdError(f"{path} cannot be written: {error}.") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}). Delete it to start afresh.") from None
