"""The site's durable state, in one SQLite file: records to send, tallies and instructions."""

import fcntl
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from edge_agent.schedule import Entry
from edge_agent.summary import Tally
from wem_proto.channel import MAX_UPLOAD_BYTES, MAX_UPLOAD_RECORDS
from wem_proto.credentials import check_format
from wem_proto.edge_pb2 import Instruction, Record
from wem_proto.errors import WemError

FORMAT = 1
FILE_NAME = "spool.sqlite"

# Records are kept as they go on the wire, so a new field or kind of record needs no new format.
_SCHEMA = f"""
BEGIN;
CREATE TABLE samples (position INTEGER PRIMARY KEY, run INTEGER NOT NULL, record BLOB NOT NULL);
CREATE TABLE notices (position INTEGER PRIMARY KEY, run INTEGER NOT NULL, record BLOB NOT NULL);
CREATE TABLE tallies (
    facility TEXT PRIMARY KEY, last_ms INTEGER NOT NULL, last_kw INTEGER,
    eoi_ms INTEGER NOT NULL, eoi_kw INTEGER,
    covered_ms INTEGER NOT NULL, energy_kw_ms INTEGER NOT NULL
);
-- Terms and numbers are text because they are unsigned, and SQLite's integers are not.
CREATE TABLE instructions (
    facility TEXT, term TEXT, number TEXT, instruction BLOB NOT NULL,
    received_ms INTEGER NOT NULL, rejection TEXT,
    capability_kw INTEGER, capability_ramp_kw_per_min INTEGER, applied_ms INTEGER,
    PRIMARY KEY (facility, term, number)
);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_FRAMING_BYTES = 32  # More than protobuf adds for a record, or for the upload's own fields.


class Queue(Enum):
    SAMPLES = "samples"
    # Summaries and reports: few, precious, and sent first.
    NOTICES = "notices"


@dataclass(frozen=True)
class Batch:
    """Neighbouring records of one queue and one run, that fit in one upload."""

    queue: Queue
    run: int
    first: int
    last: int
    records: list[bytes]


class Spool:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.run = 1 + secrets.randbelow(2**63 - 1)
        self._sequence = 0
        # Rises through both queues. Unlike a rowid, it does not fall back when they empty.
        self.last_position: int = max(
            database.execute(f"SELECT max(position) FROM {queue.value}").fetchone()[0] or 0
            for queue in Queue
        )
        self.on_append: Callable[[Queue], None] = lambda queue: None

    @contextmanager
    def transaction(self, *, flush: bool = False) -> Iterator[None]:
        """All or nothing. It outlives the process at once, and with `flush` a power cut too.

        Never await inside it: the uplink must not see records that could be rolled back.
        """
        if flush:
            self._database.execute("PRAGMA synchronous = FULL")
        try:
            with self._database:
                self._database.execute("BEGIN")
                yield
        finally:
            if flush:
                self._database.execute("PRAGMA synchronous = NORMAL")

    def append(self, record: Record) -> None:
        self._sequence += 1
        self.last_position += 1
        record.sequence = self._sequence
        queue = Queue.SAMPLES if record.HasField("sample") else Queue.NOTICES
        self._database.execute(
            f"INSERT INTO {queue.value} VALUES (?, ?, ?)",
            (self.last_position, self.run, record.SerializeToString()),
        )
        self.on_append(queue)

    def batch(self, queue: Queue, after: int, up_to: int) -> Batch | None:
        """The oldest records whose positions are in this range."""
        query = (
            f"SELECT position, run, record FROM {queue.value} "
            "WHERE position > ? AND position <= ? ORDER BY position LIMIT ?"
        )
        rows = self._database.execute(query, (after, up_to, MAX_UPLOAD_RECORDS)).fetchall()
        if not rows:
            return None
        first, run, _ = rows[0]
        records: list[bytes] = []
        room = MAX_UPLOAD_BYTES - _FRAMING_BYTES
        for _, its_run, record in rows:
            room -= len(record) + _FRAMING_BYTES
            if records and (its_run != run or room < 0):
                break
            records.append(record)
        return Batch(queue, run, first, rows[len(records) - 1][0], records)

    def remove(self, queue: Queue, first: int, last: int) -> None:
        self._database.execute(
            f"DELETE FROM {queue.value} WHERE position BETWEEN ? AND ?", (first, last)
        )

    def tallies(self) -> dict[str, Tally]:
        return {row[0]: Tally(*row[1:]) for row in self._database.execute("SELECT * FROM tallies")}

    def save_tally(self, facility: str, tally: Tally) -> None:
        # An update in place leaves the index alone, which saves writing a page on every poll.
        self._database.execute(
            "INSERT INTO tallies VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (facility) DO "
            "UPDATE SET last_ms = ?2, last_kw = ?3, eoi_ms = ?4, eoi_kw = ?5, covered_ms = ?6, "
            "energy_kw_ms = ?7",
            (facility, *tally),
        )

    def entries(self, facility: str) -> list[Entry]:
        rows = self._database.execute("SELECT * FROM instructions WHERE facility = ?", (facility,))
        return [Entry(Instruction.FromString(row[3]), *row[4:]) for row in rows]

    def save_entry(self, entry: Entry) -> None:
        self._database.execute(
            "INSERT OR REPLACE INTO instructions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                *_key(entry),
                entry.instruction.SerializeToString(),
                entry.received_ms,
                entry.rejection,
                entry.capability_kw,
                entry.capability_ramp_kw_per_min,
                entry.applied_ms,
            ),
        )

    def delete_entry(self, entry: Entry) -> None:
        self._database.execute(
            "DELETE FROM instructions WHERE facility = ? AND term = ? AND number = ?", _key(entry)
        )

    def highest_term(self) -> int:
        row = self._database.execute("SELECT value FROM facts WHERE name = 'term'").fetchone()
        return int(row[0]) if row else 0

    def save_highest_term(self, term: int) -> None:
        self._database.execute("INSERT OR REPLACE INTO facts VALUES ('term', ?)", (str(term),))


def _key(entry: Entry) -> tuple[str, str, str]:
    instruction = entry.instruction
    return instruction.facility, str(instruction.term), str(instruction.number)


@contextmanager
def open_spool(state_dir: Path) -> Iterator[Spool]:
    """Hold the folder for this agent alone. Any failure of SQLite inside becomes a WemError."""
    path = state_dir / FILE_NAME
    with ExitStack() as stack:
        try:
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = stack.enter_context((state_dir / "lock").open("ab"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise WemError(
                f"Another agent is using {state_dir}. Stop it, or give this site its own state_dir."
            ) from error
        except OSError as error:
            raise WemError(
                f"Cannot use {state_dir}: {error.strerror}. Set state_dir to a writable folder."
            ) from error
        try:
            database = stack.enter_context(closing(sqlite3.connect(path, isolation_level=None)))
            _prepare(database, path)
            yield Spool(database)
        except sqlite3.Error as error:
            raise WemError(
                f"Cannot use the spool {path}: {error}. Check the disk's free space and "
                "permissions. If the file is damaged, move the folder aside and start again."
            ) from error


def _prepare(database: sqlite3.Connection, path: Path) -> None:
    (found,) = database.execute("PRAGMA user_version").fetchone()
    is_new = found == 0 and database.execute("SELECT 1 FROM sqlite_master").fetchone() is None
    if is_new:
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")  # It cannot be turned on later.
        database.executescript(_SCHEMA)
    else:
        check_format(found, FORMAT, path)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    database.execute("PRAGMA cache_size = -512")  # KiB. A backlog is read once, in order.
