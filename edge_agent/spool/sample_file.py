"""The file of raw samples. Every method may raise sqlite3.Error."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from edge_agent.spool import files
from wem_proto.edge_pb2 import Record
from wem_proto.ranges import Ranges

FILE_NAME = "samples.sqlite"
PAGE_BYTES = 4096
# What the write-ahead log and its index can grow to.
LOG_BYTES = 768 * 1024
_SCHEMA = """CREATE TABLE samples (
    position INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, sealed BLOB NOT NULL
)"""
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = NORMAL",
    "wal_autocheckpoint = 128",
    f"journal_size_limit = {LOG_BYTES - 2**16}",
)
_BETWEEN = "FROM samples WHERE position BETWEEN ? AND ?"


# Each row can be found, placed and checked by its bytes alone, when SQLite cannot read the file.
_MARK = b"\xf7\xe9"


class Row(NamedTuple):
    position: int
    time_ms: int
    # The run, then the record as it goes on the wire, so that a new field needs no new format.
    content: bytes


def _packed(row: Row) -> tuple[int, int, bytes]:
    sealed = files.seal(row.position.to_bytes(6) + row.content)
    return row.position, row.time_ms, _MARK + len(sealed).to_bytes(3) + sealed


def _unpacked(stored: tuple[int, int, object]) -> Row:
    position, time_ms, packed = stored
    whole = files.unseal(packed[5:]) if isinstance(packed, bytes) else None
    if whole is None or int.from_bytes(whole[:6]) != position or not isinstance(time_ms, int):
        raise sqlite3.DatabaseError("a sample fails its checksum")
    return Row(position, time_ms, whole[6:])


class SampleFile:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    @classmethod
    def open(cls, path: Path) -> "SampleFile":
        return cls(files.connect(path, _SCHEMA, *_PRAGMAS, alone=True))

    def close(self) -> None:
        self._database.close()

    def copy_to(self, path: Path) -> None:
        with closing(sqlite3.connect(path)) as copy:
            self._database.backup(copy)

    def extent(self) -> tuple[int, int]:
        """The first and last positions, or zeros."""
        query = "SELECT * FROM samples ORDER BY position {} LIMIT 1"
        ends = (self._database.execute(query.format(way)).fetchone() for way in ("ASC", "DESC"))
        first, last = (_unpacked(end).position if end else 0 for end in ends)
        return first, last

    def insert(self, rows: Sequence[Row]) -> None:
        """They outlive the process at once, and a power cut from the next checkpoint."""
        statement = "INSERT OR REPLACE INTO samples VALUES (?, ?, ?)"
        if len(rows) == 1:
            self._database.execute(statement, _packed(rows[0]))
            return
        with self._database:
            self._database.execute("BEGIN")
            self._database.executemany(statement, map(_packed, rows))

    def rows(self, first: int, last: int, limit: int) -> list[Row]:
        query = f"SELECT * {_BETWEEN} ORDER BY position LIMIT ?"
        return list(map(_unpacked, self._database.execute(query, (first, last, limit))))

    def timed(self, first: int, last: int, from_ms: int, until_ms: int) -> Iterator[Row]:
        query = f"SELECT * {_BETWEEN} AND time_ms >= ? AND time_ms < ? ORDER BY position"
        return map(_unpacked, self._database.execute(query, (first, last, from_ms, until_ms)))

    def delete(self, first: int, last: int) -> None:
        self._database.execute(f"DELETE {_BETWEEN}", (first, last))

    def pages(self) -> tuple[int, int]:
        """How many the file has, and how many of those are free."""
        return self._pragma("page_count"), self._pragma("freelist_count")

    def limit_pages(self, pages: int) -> int:
        """Returns the limit now in force, which is never below the present size."""
        return self._pragma(f"max_page_count = {pages}")

    def give_back(self, pages: int) -> None:
        self._database.executescript(f"PRAGMA incremental_vacuum({pages})")

    def checkpoint(self) -> None:
        """After which the log is written over from its start, needing no more room."""
        self._pragma("wal_checkpoint(RESTART)")

    def _pragma(self, pragma: str) -> int:
        return int(self._database.execute(f"PRAGMA {pragma}").fetchone()[0])


def salvage(damaged: Path, into: SampleFile, wanted: Callable[[int], bool]) -> Ranges:
    """Copy each wanted row that is whole anywhere in the file or its log. Gives their positions."""
    saved = Ranges()
    for path in (damaged, Path(f"{damaged}-wal")):
        rows = (row for row in _scan(path) if wanted(row.position))
        while batch := list(islice(rows, 1000)):
            into.insert(batch)
            for row in batch:
                saved.add(row.position, row.position)
    return saved


def _scan(path: Path) -> Iterator[Row]:
    """A row lies within one page, so blocks that overlap by a page miss none."""
    with suppress(OSError), path.open("rb") as file:
        block = b""
        while more := file.read(2**20):
            block, at = block[-PAGE_BYTES:] + more, -1
            while (at := block.find(_MARK, at + 1)) >= 0:
                length = int.from_bytes(block[at + 2 : at + 5])
                if 18 < length < PAGE_BYTES and (
                    whole := files.unseal(block[at + 5 : at + 5 + length])
                ):
                    time_ms = Record.FromString(whole[14:]).sample.time_ms
                    yield Row(int.from_bytes(whole[:6]), time_ms, whole[6:])
