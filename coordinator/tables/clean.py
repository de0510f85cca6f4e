"""The fast path: DuckDB splits a large, clean file into cells, a piece at a time.

Clean means UTF-8 with one row on each line, all as wide as the header, and with decimal points.
Anything else raises `UncleanError`, and is then read the slow way, which can say what is wrong.
"""

import io
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from coordinator.tables.headers import known_headers
from coordinator.tables.kinds import Number
from coordinator.tables.problems import Problems
from coordinator.tables.sheet import (
    HEAD_BYTES,
    Sheet,
    TextColumn,
    find_header,
    header_key,
    read_sheet,
)
from coordinator.tables.table import Layout
from coordinator.threads import in_order

PIECE_BYTES = 2**23


class UncleanError(Exception):
    pass


def head_of(file: BinaryIO, layout: Layout, headers: Collection[str]) -> Sheet:
    """The sheet down to its header. The file is left just after that."""
    start = file.read(HEAD_BYTES)
    line = find_header(start.decode("utf-8-sig", "replace"), headers).header_line
    head = b"".join(io.BytesIO(start).readlines()[:line])
    sheet = read_sheet(layout, head, headers, problems := Problems())
    if not sheet or not sheet.header or problems.has_errors or sheet.legacy_encoding:
        raise UncleanError
    whole = head.endswith(b"\n") and head.count(b'"') % 2 == 0
    if not whole or sheet.header_line != line or len(sheet.lines) or sheet.delimiter == ";":
        raise UncleanError
    file.seek(len(head))
    return sheet


def pieces_of(file: BinaryIO, head: Sheet, layout: Layout) -> Iterator[Sheet]:
    import duckdb

    line = head.header_line + 1
    # One thread for each piece, and the pieces side by side.
    with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as db:
        jobs = (partial(_split, db.cursor(), piece, head, layout) for piece in _pieces(file))
        try:
            for columns in in_order(jobs):
                lines = np.arange(line, line := line + len(columns[0].cells))
                yield replace(head, columns=columns, lines=lines)
        except duckdb.Error as error:
            raise UncleanError from error


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    while piece := file.read(PIECE_BYTES):
        piece += file.readline(PIECE_BYTES)
        if file.read(1):
            file.seek(-1, io.SEEK_CUR)
            yield piece
        elif last := piece.rstrip(b"\r\n"):
            yield last + (b"\r\n" if b"\r" in piece else b"\n")


def _rows_in(piece: bytes) -> int:
    """Refuses what DuckDB would read otherwise than the slow path does."""
    rows = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
    odd_ends = b"\r" in piece and not rows == piece.count(b"\r") == piece.count(b"\r\n")
    odd_quotes = b'"' in piece and (b' "' in piece or b'" ' in piece)
    odd_bytes = b"\0" in piece or piece.startswith(b"\xef\xbb\xbf")
    if odd_ends or odd_quotes or odd_bytes or not piece.endswith(b"\n"):
        raise UncleanError
    return rows


def _split(db: Any, piece: bytes, head: Sheet, layout: Layout) -> list[TextColumn]:
    rows, known = _rows_in(piece), known_headers(layout)
    ignored = set(map(header_key, layout.ignored_headers)) - known.keys()
    numbers, texts = [], []
    for n, key in enumerate(map(header_key, head.header)):
        kind = known[key].kind if key in known else None
        if isinstance(kind, Number) and kind.survives_floats:
            numbers.append(n)
        elif key not in ignored:
            texts.append(n)
    columns = [TextColumn(c.header, c.place, [""], np.zeros(rows, np.uint8)) for c in head.columns]
    with tempfile.NamedTemporaryFile(suffix=".csv") as saved, db:
        saved.write(piece)
        saved.flush()
        db.execute("SET enable_progress_bar = false")
        if db.execute(_loading(head, numbers, texts), [saved.name]).fetchall() != [(rows,)]:
            raise UncleanError
        for n in texts:
            columns[n].texts, columns[n].cells = _coded(db, n, "true")
        for n in numbers:
            _take_numbers(db, columns[n])
    return columns


def _loading(head: Sheet, numbers: list[int], texts: list[int]) -> str:
    # DuckDB also takes 1_0 and +-1 for numbers, which are left as text.
    kept = [f"coalesce(c{n}, '') AS t{n}" for n in texts]
    for n in numbers:
        plain = f"if(contains(c{n}, '_') OR contains(c{n}, '+'), NULL, try_cast(c{n} AS DOUBLE))"
        kept += [f"{plain} AS x{n}", f"if(x{n} IS NULL, coalesce(c{n}, ''), NULL) AS t{n}"]
    types = ", ".join(f"c{n}: 'VARCHAR'" for n in range(len(head.header)))
    return f"""CREATE TEMP TABLE piece AS SELECT {", ".join(kept)}
        FROM read_csv(?, columns = {{{types}}}, auto_detect = false, header = false,
            delim = '{head.delimiter}', quote = '"', escape = '"')"""


def _coded(db: Any, n: int, where: str) -> tuple[list[str], Any]:
    """The distinct texts in order of first use, and each row's place among them."""
    rows = f"FROM piece WHERE {where}"
    distinct = f"SELECT t{n} {rows} GROUP BY t{n} ORDER BY min(rowid)"
    db.execute(f"CREATE TEMP TYPE e{n} AS ENUM ({distinct})")
    [(texts,)] = db.execute(f"SELECT enum_range(NULL::e{n})").fetchall()
    return texts, db.execute(f"SELECT enum_code(t{n}::e{n}) AS code {rows}").fetchnumpy()["code"]


def _take_numbers(db: Any, column: TextColumn) -> None:
    n = column.place
    numbers = db.execute(f"SELECT x{n} FROM piece").fetchnumpy()[f"x{n}"]
    worded = np.ma.getmaskarray(numbers)
    column.numbers, column.worded, column.texts = np.ma.getdata(numbers), worded, []
    column.cells = np.zeros(len(numbers), np.int32)
    if worded.any():
        column.texts, column.cells[worded] = _coded(db, n, f"x{n} IS NULL")
    # Whether a comma is a decimal mark depends on the whole file.
    if any("," in text for text in column.texts):
        raise UncleanError
