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
    with tempfile.NamedTemporaryFile(suffix=".csv") as saved, db:
        saved.write(piece)
        saved.flush()
        db.execute("SET enable_progress_bar = false")
        found = db.execute(_query(head, numbers, texts), [saved.name]).fetchnumpy()
    if any(len(each) != rows for each in found.values()):
        raise UncleanError
    columns = [TextColumn(c.header, c.place, [""], np.zeros(rows, np.int32)) for c in head.columns]
    for n in (*texts, *numbers):
        column, given = columns[n], ~np.ma.getmaskarray(found[f"t{n}"])
        cells = np.ma.getdata(found[f"t{n}"])[given].tolist()
        column.texts = list(dict.fromkeys(cells))
        place = {text: place for place, text in enumerate(column.texts)}
        places = np.fromiter(map(place.__getitem__, cells), np.int32, len(cells))
        if n in texts:
            column.cells = np.repeat(places, np.diff(np.flatnonzero(given), append=rows))
        else:
            column.cells[given] = places
            column.numbers, column.worded = np.ma.getdata(found[f"x{n}"]), given
            # Whether a comma is a decimal mark depends on the whole file.
            if any("," in text for text in column.texts):
                raise UncleanError
    return columns


def _query(head: Sheet, numbers: list[int], texts: list[int]) -> str:
    """Texts cost the most to fetch, so one is NULL if it is as in the row above, or is a number."""
    cells = [f"coalesce(c{n}, '') AS c{n}" for n in (*texts, *numbers)]
    # DuckDB would also take 1_0 and +-1 for numbers.
    cells += [
        f"if(contains(c{n}, '_') OR contains(c{n}, '+'), NULL, try_cast(c{n} AS DOUBLE)) AS x{n}"
        for n in numbers
    ]
    kept = [f"if(c{n} = lag(c{n}) OVER (), NULL, c{n}) AS t{n}" for n in texts]
    kept += [f"x{n}, if(x{n} IS NULL, c{n}, NULL) AS t{n}" for n in numbers]
    types = ", ".join(f"c{n}: 'VARCHAR'" for n in range(len(head.header)))
    return f"""SELECT {", ".join(kept)} FROM (SELECT {", ".join(cells)}
        FROM read_csv(?, columns = {{{types}}}, auto_detect = false, header = false,
            delim = '{head.delimiter}', quote = '"', escape = '"'))"""
