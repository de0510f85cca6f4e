"""The fast path: DuckDB splits a large, clean file into cells, a piece at a time.

Clean means UTF-8, with decimal points. Any other file raises `UncleanError`, and is then read whole
by the slow path, which can say what is wrong. That path also takes any piece with untidy rows.
"""

import io
import tempfile
from codecs import BOM_UTF8
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from coordinator.tables.headers import known_headers
from coordinator.tables.kinds import Number
from coordinator.tables.problems import Problems
from coordinator.tables.sheet import (
    HEAD_BYTES,
    MAX_ROWS,
    OpenQuoteError,
    Sheet,
    TextColumn,
    fill,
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
        jobs = (partial(_sheet, db.cursor(), piece, head, layout) for piece in _pieces(file))
        for sheet, count in in_order(jobs):
            numbers = (sheet.columns[n] for n in _wanted(head, layout)[0])
            # Whether a comma is a decimal mark depends on the whole file.
            if any("," in text for column in numbers for text in column.texts):
                raise UncleanError
            if len(sheet.lines):
                yield replace(sheet, lines=sheet.lines + line)
            if (line := line + count) > MAX_ROWS:
                raise UncleanError


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    while piece := file.read(PIECE_BYTES):
        piece += file.readline(PIECE_BYTES)
        if file.read(1):
            file.seek(-1, io.SEEK_CUR)
            yield piece
        elif last := piece.rstrip(b"\r\n"):
            yield last + (b"\r\n" if b"\r" in piece else b"\n")


def _sheet(db: Any, piece: bytes, head: Sheet, layout: Layout) -> tuple[Sheet, int]:
    """With its lines counted from 0, and how many it has."""
    import duckdb

    count = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
    returns = piece.count(b"\r") if b"\r" in piece else 0
    if b"\0" in piece or not piece.endswith(b"\n") or (returns and returns != piece.count(b"\r\n")):
        raise UncleanError
    with db, suppress(duckdb.Error, UncleanError):
        spaced_quotes = b'"' in piece and (b' "' in piece or b'" ' in piece)
        # DuckDB would find other cells in these than the slow path does.
        if returns in (0, count) and not spaced_quotes and not piece.startswith(BOM_UTF8):
            columns = _split(db, piece, count, head, layout)
            if not _may_hold_other_rows(columns):
                return replace(head, columns=columns, lines=np.arange(count)), count
    sheet = replace(head, header_line=0, overlong=[])
    with suppress(UnicodeDecodeError, OpenQuoteError):
        # A last row, which a quotation left open would swallow.
        fill(sheet, f"{piece.decode()}{head.delimiter}{head.delimiter}\n")
        if not (sheet.overlong or sheet.ends_short):
            return replace(sheet, header_line=head.header_line, lines=sheet.lines - 1), count
    raise UncleanError


def _may_hold_other_rows(columns: list[TextColumn]) -> bool:
    """An empty row, or the header again."""
    return all("" in each.texts for each in columns) or any(
        each.header and each.header in each.texts for each in columns
    )


def _wanted(head: Sheet, layout: Layout) -> tuple[list[int], list[int], list[int]]:
    """The columns of numbers, those of them that may be fetched as floats, and those to be text."""
    known, keys = known_headers(layout), list(map(header_key, head.header))
    ignored = set(map(header_key, layout.ignored_headers)) - known.keys()
    kinds = (known[key].kind if key in known else None for key in keys)
    numbers = {n: kind for n, kind in enumerate(kinds) if isinstance(kind, Number)}
    floats = [n for n, kind in numbers.items() if kind.survives_floats]
    texts = [n for n, key in enumerate(keys) if n not in floats and key not in ignored]
    return list(numbers), floats, texts


def _split(db: Any, piece: bytes, rows: int, head: Sheet, layout: Layout) -> list[TextColumn]:
    _, numbers, texts = _wanted(head, layout)
    with tempfile.NamedTemporaryFile(suffix=".csv") as saved:
        saved.write(piece)
        saved.flush()
        db.execute("SET enable_progress_bar = false")
        found = db.execute(
            _query(head, numbers, texts, _has_false_numbers(piece)), [saved.name]
        ).fetchnumpy()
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
    return columns


def _has_false_numbers(piece: bytes) -> bool:
    """Whether it may: DuckDB would take 1_0 and +-1 for numbers."""
    if b"+" in piece and b"+-" in piece:
        return True
    letters = np.frombuffer(piece, np.uint8)
    before = letters[np.flatnonzero(letters == ord("_")) - 1] if b"_" in piece else letters[:0]
    return bool(((before >= ord("0")) & (before <= ord("9"))).any())


def _query(head: Sheet, numbers: list[int], texts: list[int], wary: bool) -> str:
    """Texts cost the most to fetch, so one is NULL if it is as in the row above, or is a number."""
    cells = [f"coalesce(c{n}, '') AS c{n}" for n in (*texts, *numbers)]
    for n in numbers:
        number = f"try_cast(coalesce(c{n}, '') AS DOUBLE)"
        false = f"contains(c{n}, '_') OR contains(c{n}, '+')" if wary else "false"
        cells.append(f"if({false}, NULL, {number}) AS x{n}")
    kept = [f"if(c{n} = lag(c{n}) OVER (), NULL, c{n}) AS t{n}" for n in texts]
    kept += [f"x{n}, if(x{n} IS NULL, c{n}, NULL) AS t{n}" for n in numbers]
    types = ", ".join(f"c{n}: 'VARCHAR'" for n in range(len(head.header)))
    return f"""SELECT {", ".join(kept)} FROM (SELECT {", ".join(cells)}
        FROM read_csv(?, columns = {{{types}}}, auto_detect = false, header = false,
            delim = '{head.delimiter}', quote = '"', escape = '"'))"""
