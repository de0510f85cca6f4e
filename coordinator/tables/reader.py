"""The one reader of users' tables. It reports every fault, and keeps going where it can."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

import numpy as np

from coordinator.tables import clean, paging, sheet
from coordinator.tables.headers import known_headers
from coordinator.tables.numbers import DecimalMark
from coordinator.tables.parsing import Parser
from coordinator.tables.problems import Problem, Problems
from coordinator.tables.sheet import Sheet, header_key, read_sheet
from coordinator.tables.table import BAD, Layout, Mask, Table
from core_ext import Ints

# A smaller file is read before DuckDB could have been started.
FAST_FROM_BYTES = 2**18
PAGED_FROM_BYTES = 2**22


def read_table(layout: Layout, content: bytes | BinaryIO, problems: Problems) -> Table | None:
    """Refused cells, rows and columns are BAD in the table. None if nothing can be read.

    A long table from an open file is kept on disk.
    """
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    size, headers = file.seek(0, io.SEEK_END), set(known_headers(layout))
    headers.update(known_headers(layout.published.layout) if layout.published else ())
    if _has_too_many_rows(file, size):
        problems.error(layout.file, None, None, sheet.TOO_MANY_ROWS.format(sheet.MAX_ROWS))
        return None
    if size >= FAST_FROM_BYTES:
        file.seek(0)
        on_disk = file is content and size >= PAGED_FROM_BYTES and layout.key[0] == "interval_ms"
        try:
            return _read_clean(
                layout, file, clean.head_of(file, layout, headers), on_disk, problems
            )
        except clean.UncleanError:
            pass
    file.seek(0)
    if (cells := read_sheet(layout, file.read(), headers, problems)) is None:
        return None
    if not cells.header:
        required = ", ".join(c.header for c in layout.columns if c.default is None)
        need = f"a header row that names {required}, in its first {sheet.HEADER_WITHIN_ROWS} rows"
        problems.error(layout.file, None, None, f"it needs {need}")
        return None
    parser = Parser(_as_saved(layout, cells), problems)
    table = parser.table(cells)
    parser.finish()
    return _finished(layout, problems, table)


def _has_too_many_rows(file: BinaryIO, size: int) -> bool:
    """So as to refuse at once. They are counted only if the start of the file suggests it."""
    file.seek(0)
    counts = (block.count(b"\n") for block in iter(partial(file.read, 2**20), b""))
    first = next(counts, 0)
    return (
        first * (1 + size // 2**20) > sheet.MAX_ROWS // 2 and first + sum(counts) > sheet.MAX_ROWS
    )


def _as_saved(layout: Layout, head: Sheet) -> Layout:
    other = layout.published
    published = other and header_key(other.header) in map(header_key, head.header)
    return other.layout if other and published else layout


def _read_clean(
    layout: Layout, file: BinaryIO, head: Sheet, on_disk: bool, problems: Problems
) -> Table:
    saved, tried = _as_saved(layout, head), Problems()
    parser = Parser(saved, tried, DecimalMark.POINT)

    def pieces() -> Iterator[Table]:
        table = None
        for piece in clean.pieces_of(file, head, saved):
            table = parser.table(piece)
            if tried.has_errors:
                raise clean.UncleanError
            yield table
        if table is None:
            raise clean.UncleanError

    def finish(rows: Table) -> Table:
        if not (rows := _finished(layout, problems, rows)).is_sound():
            raise clean.UncleanError
        return rows

    if on_disk:
        table = paging.paged(layout, pieces(), finish, always=saved is not layout)
    else:
        table = finish(Table.joined(list(pieces())))
    parser.finish()
    problems.add(warnings=tried.warnings)
    return table


def _finished(layout: Layout, problems: Problems, table: Table) -> Table:
    if layout.published and table.layout is not layout:
        return layout.published.convert(table.sorted_by(*table.layout.key), problems)
    return table if layout.groups else _without_repeats(table, problems)


def report(
    table: Table, rows: Mask | Ints, field: str, message: Callable[[int], str], problems: Problems
) -> None:
    """An error in this field of each of these rows. `message` is given the row's place."""
    places = np.flatnonzero(rows) if rows.dtype == bool else rows
    file, header = table.layout.file, table.layout.fields[field].header

    def nth(n: int) -> Problem:
        row = int(places[n])
        return Problem(file, int(table.lines[row]) or None, header, message(row))

    problems.errors_alike(len(places), nth)


def _without_repeats(table: Table, problems: Problems) -> Table:
    """A row repeated exactly counts once. Rows with one key and different values are refused."""
    key = table.layout.key
    if table.is_sorted_by(*key) and len(table.run_starts(*key)) == len(table):
        return table
    order = np.lexsort([table[field] for field in key])
    ordered = table.take(order)
    starts = ordered.run_starts(*key)
    first = np.repeat(starts, np.diff(starts, append=len(table)))
    repeat = first != np.arange(len(table))
    for field in key:
        repeat &= ordered[field] != BAD
    subject = " and ".join(table.layout.fields[field].header for field in key)
    unreported = repeat.copy()
    for field, values in ordered.values.items():
        differs = unreported & (values != values[first]) & (values != BAD) & (values[first] != BAD)
        unreported &= ~differs
        report(
            ordered,
            differs,
            field,
            lambda row: (
                f"it conflicts with row {ordered.lines[first[row]]}, for the same {subject}"
            ),
            problems,
        )
    return table.take(np.sort(order[~repeat]))
