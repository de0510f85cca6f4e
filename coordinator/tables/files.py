"""Reading users' tables from files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from coordinator.tables.problems import Problems
from coordinator.tables.reader import read_table
from coordinator.tables.sheet import MAX_FILE_BYTES
from coordinator.tables.table import Layout, Table


def read_bytes(paths: Mapping[str, Path], problems: Problems) -> dict[str, bytes]:
    contents = {}
    for name, path in paths.items():
        try:
            if not path.is_file():
                problems.error(name, None, None, "it is not a file")
            elif path.stat().st_size > MAX_FILE_BYTES:
                problems.error(
                    name, None, None, f"it passes the limit of {MAX_FILE_BYTES >> 20} MiB"
                )
            else:
                contents[name] = path.read_bytes()
        except OSError as error:
            problems.error(name, None, None, f"it cannot be read: {error.strerror}")
    return contents


def read_tables(
    wanted: Iterable[Layout], contents: Mapping[str, bytes], problems: Problems
) -> dict[Layout, Table]:
    """Those that are there and have a usable header."""
    present = (layout for layout in wanted if layout.file in contents)
    tables = (read_table(layout, contents[layout.file], problems) for layout in present)
    return {table.layout: table for table in tables if table is not None}
