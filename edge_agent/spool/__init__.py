"""The site's durable state, in `state_dir`. Nothing that goes wrong with it stops the agent."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from edge_agent.log import Troubles
from edge_agent.spool import files, sample_file, vault
from edge_agent.spool.records import HELD, NOTICE, PROGRESS, Correction, Spool, Stored
from edge_agent.status import SpoolStatus
from wem_proto.credentials import check_format
from wem_proto.errors import WemError
from wem_proto.market_time import format_time
from wem_proto.ranges import Ranges

__all__ = [
    "BYTES_PER_SAMPLE",
    "Correction",
    "Spool",
    "Stored",
    "exclusive",
    "inspect",
    "open_spool",
]

# On disk, for a facility with power and frequency. A bad reading's reason takes more.
BYTES_PER_SAMPLE = 80


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Locks the file or folder itself, since a full disk would have no room for a lock file."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        os.close(descriptor)
        raise WemError(
            f"Another agent is using {path}. Stop it, or give this one a site file and state_dir."
        ) from error
    try:
        yield
    finally:
        os.close(descriptor)


@contextmanager
def open_spool(state_dir: Path, limit_bytes: int, troubles: Troubles) -> Iterator[Spool]:
    """Holds the folder for this agent alone."""
    with ExitStack() as stack:
        try:
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(exclusive(state_dir))
        except OSError as error:
            raise WemError(
                f"Cannot use {state_dir}: {error.strerror}. Set state_dir to a writable folder."
            ) from error
        yield stack.enter_context(closing(Spool(state_dir, limit_bytes, troubles)))


def inspect(state_dir: Path, limit_bytes: int) -> SpoolStatus | None:
    """The spool of an agent that is not running, changing nothing. None if there is none yet."""
    paths = state_dir / vault.FILE_NAME, state_dir / sample_file.FILE_NAME
    if not all(path.exists() for path in paths):
        return None
    items: dict[str, bytes] = {}
    try:
        with closing(files.read_only(paths[0])) as small, closing(files.read_only(paths[1])) as big:
            check_format(small.execute("PRAGMA user_version").fetchone()[0], files.FORMAT, paths[0])
            vault.read_items(small, items)
            samples = sample_file.SampleFile(big)
            first, last = samples.extent()
            sent = Ranges(json.loads(items.get(PROGRESS, b"{}")).get("sent", []))
            gaps = list(sent.gaps(max(first, 1), last))
            oldest = samples.rows(*gaps[0], 1) if gaps else []
    except sqlite3.Error as error:
        raise WemError(
            f"No agent is answering, and the spool in {state_dir} cannot be read: {error}. "
            "If it is damaged, the agent will recover what it can when it next runs."
        ) from error
    notices = sum(name.startswith((NOTICE, HELD)) for name in items)
    return {
        "unsent_records": notices + sum(end - start + 1 for start, end in gaps),
        "oldest_unsent": format_time(oldest[0].time_ms) if oldest else None,
        "dropped_records": 0,
        "used_bytes": sum(map(files.size_bytes, (*paths, state_dir / "ballast"))),
        "limit_bytes": limit_bytes,
    }
