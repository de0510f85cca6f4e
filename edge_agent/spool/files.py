"""What the spool's two SQLite files have in common: a format stamp, checksums, and failures."""

import sqlite3
import zlib
from contextlib import suppress
from pathlib import Path

from wem_proto.credentials import check_format

FORMAT = 1
_COMPANIONS = ("", "-wal", "-shm", "-journal")


def seal(content: bytes) -> bytes:
    """SQLite does not notice a flipped bit inside a value, and that would be a wrong reading."""
    return zlib.crc32(content).to_bytes(4) + content


def unseal(sealed: object) -> bytes | None:
    if isinstance(sealed, bytes) and zlib.crc32(content := sealed[4:]).to_bytes(4) == sealed[:4]:
        return content
    return None


def connect(path: Path, schema: str, *pragmas: str, alone: bool = False) -> sqlite3.Connection:
    """Opens or creates it. Raises InputError for a newer format, and sqlite3.Error if it cannot."""
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    try:
        # This saves six system calls for each write. Before any read, it also spares a write-ahead
        # log its index file, for which a full disk would have no room.
        if alone:
            database.execute("PRAGMA locking_mode = EXCLUSIVE").fetchall()
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found:
            check_format(found, FORMAT, path)
        else:
            database.executescript(
                f"PRAGMA auto_vacuum = INCREMENTAL; BEGIN; {schema};"
                f"PRAGMA user_version = {FORMAT}; COMMIT"
            )
        for pragma in ("secure_delete = OFF", "cache_size = -256", *pragmas):
            database.execute(f"PRAGMA {pragma}").fetchall()
    except BaseException:
        database.close()
        raise
    return database


def read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def is_damage(error: sqlite3.Error) -> bool:
    """As against a disk that is full or failing, where a new file would do no better."""
    name = getattr(error, "sqlite_errorname", "")
    return name == "SQLITE_READONLY_DBMOVED" or not name.startswith(
        ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")
    )


def set_aside(path: Path) -> Path:
    """Keeps a damaged file for an expert, in place of any earlier one."""
    kept = path.with_suffix(".damaged")
    for ending in _COMPANIONS:
        with suppress(OSError):
            Path(f"{kept}{ending}").unlink(missing_ok=True)
            Path(f"{path}{ending}").rename(f"{kept}{ending}")
    return kept


def size_bytes(path: Path) -> int:
    total = 0
    for ending in _COMPANIONS:
        with suppress(OSError):
            total += Path(f"{path}{ending}").stat().st_size
    return total
