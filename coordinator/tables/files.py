"""Reading users' tables from files."""

import io
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from coordinator.tables.problems import Problems
from coordinator.tables.reader import read_table
from coordinator.tables.sheet import MAX_FILE_BYTES
from coordinator.tables.table import Layout, Table

Advance = Callable[[int], None]  # is told how far a file has been read, in bytes


def _is_readable(name: str, path: Path, problems: Problems) -> bool:
    if not path.is_file():
        problems.error(
            name, None, None, "it is not a file" if path.exists() else "it does not exist"
        )
    elif path.stat().st_size > MAX_FILE_BYTES:
        problems.error(name, None, None, f"it passes the limit of {MAX_FILE_BYTES >> 20} MiB")
    else:
        return True
    return False


def read_bytes(paths: Mapping[str, Path], problems: Problems) -> dict[str, bytes]:
    contents = {}
    for name, path in paths.items():
        try:
            if _is_readable(name, path, problems):
                contents[name] = path.read_bytes()
        except OSError as error:
            problems.error(name, None, None, f"it cannot be read: {error.strerror}")
    return contents


class _Watched(io.BufferedReader):
    advance: Advance | None = None

    def readline(self, *args: Any) -> bytes:
        """The fast path ends each piece with one."""
        if self.advance:
            self.advance(self.tell())
        return super().readline(*args)


def read_path(
    layout: Layout, path: Path, problems: Problems, advance: Advance | None = None
) -> Table | None:
    """Its problems, now and later, name the file as the user does."""
    problems.saved_as[layout.file] = path.name or str(path)
    try:
        if _is_readable(layout.file, path, problems):
            with _Watched(io.FileIO(path)) as file:
                file.advance = advance
                return read_table(layout, file, problems)
    except OSError as error:
        full = "; its long tables need room in TMPDIR" if error.filename is None else ""
        problems.error(layout.file, None, None, f"it cannot be read: {error.strerror}{full}")
    return None


def read_file(layout: Layout, path: Path, problems: Problems) -> Table:
    """Raises unless every cell is sound."""
    table = read_path(layout, path, problems)
    problems.raise_any()
    assert table is not None
    return table


def read_tables(
    wanted: Iterable[Layout], contents: Mapping[str, bytes], problems: Problems
) -> dict[Layout, Table]:
    """Those that are there and have a usable header."""
    present = (layout for layout in wanted if layout.file in contents)
    tables = (read_table(layout, contents[layout.file], problems) for layout in present)
    return {table.layout: table for table in tables if table is not None}
