"""The small things that must never be lost: instructions, reports and summaries.

They have a file of their own with room claimed in advance, so that neither a full disk nor damage
to the samples can reach them. All are in memory too, from which a damaged file is rebuilt.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from edge_agent.log import Troubles, log
from edge_agent.spool import files

FILE_NAME = "vault.sqlite"
_SCHEMA = "CREATE TABLE items (name TEXT PRIMARY KEY, value BLOB NOT NULL)"
_RESERVE_BYTES = 512 * 1024
_SUBJECT = "instruction store"


def read_items(database: sqlite3.Connection, items: dict[str, bytes]) -> bool:
    """Fills `items` as far as it can be read. Returns whether every item was whole."""
    whole = True
    for name, sealed in database.execute("SELECT name, value FROM items"):
        value, label = files.unseal(sealed), f"{name}\0".encode()
        if value is not None and value.startswith(label):
            items[name] = value.removeprefix(label)
        else:
            whole = False
    return whole


class Vault:
    def __init__(self, folder: Path, troubles: Troubles) -> None:
        self.path = folder / FILE_NAME
        self.items: dict[str, bytes] = {}
        self.was_damaged = False
        self._troubles = troubles
        self._unsaved: set[str] = set()
        self._database: sqlite3.Connection | None = None
        self._loaded = False
        self.save()

    def update(self, changes: Mapping[str, bytes | None]) -> None:
        """In memory. None deletes."""
        for name, value in changes.items():
            if value is None:
                self.items.pop(name, None)
            else:
                self.items[name] = value
        self._unsaved.update(changes)

    def save(self) -> bool:
        """Flush every update to disk, all or nothing. If that fails, the next save tries again."""
        for _ in range(2):
            try:
                self._write(self._database or self._open())
            except sqlite3.Error as error:
                self._troubles.note(_SUBJECT, f"cannot use {self.path}: {error}; check the disk")
                if not files.is_damage(error):
                    break
                self._start_afresh()
            else:
                self._troubles.clear(_SUBJECT)
                return True
        return False

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _open(self) -> sqlite3.Connection:
        # A persistent journal is written in place, so that a commit needs no new disk space.
        self._database = files.connect(self.path, _SCHEMA, "journal_mode = PERSIST")
        if not self._loaded:
            found: dict[str, bytes] = {}
            try:
                if not read_items(self._database, found):
                    raise sqlite3.DatabaseError("an item fails its checksum")
            except sqlite3.Error:
                self.close()
                raise
            finally:
                self.items |= {name: v for name, v in found.items() if name not in self._unsaved}
            self._loaded = True
        return self._database

    def _start_afresh(self) -> None:
        self.close()
        existed, aside = self.path.exists(), files.set_aside(self.path)
        kept = f", and the damaged one kept as {aside}" if existed else ""
        log.warning("%s: its file is being written again%s", _SUBJECT, kept)
        self.was_damaged |= not self._loaded
        self._loaded, self._unsaved = True, set(self.items)

    def _write(self, database: sqlite3.Connection) -> None:
        if self._unsaved:
            with database:
                database.execute("BEGIN")
                for name in self._unsaved:
                    database.execute("DELETE FROM items WHERE name = ?", (name,))
                for name in self._unsaved & self.items.keys():
                    sealed = files.seal(f"{name}\0".encode() + self.items[name])
                    database.execute("INSERT INTO items VALUES (?, ?)", (name, sealed))
            self._unsaved.clear()
        with suppress(sqlite3.OperationalError):  # on a full disk, the reserve is for using
            _claim_reserve(database)


def _claim_reserve(database: sqlite3.Connection) -> None:
    """Pages that SQLite has once used stay in its file, as do those of its journal."""
    (free_pages,) = database.execute("PRAGMA freelist_count").fetchone()
    (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    if free_pages * page_bytes < _RESERVE_BYTES // 2:
        # A sealed item like any other, in case the agent dies before it is deleted. Writing it
        # over itself fills the journal.
        for byte in (b"a", b"b"):
            filler = files.seal(b"reserve\0" + byte * _RESERVE_BYTES)
            database.execute(
                "INSERT INTO items VALUES ('reserve', ?1) "
                "ON CONFLICT (name) DO UPDATE SET value = ?1",
                (filler,),
            )
        database.execute("DELETE FROM items WHERE name = 'reserve'")
