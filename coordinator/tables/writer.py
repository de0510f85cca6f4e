"""The one writer of tables: UTF-8 CSV, with the same bytes on every machine."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from coordinator.tables.kinds import Interval, Name, Number, as_text_cell
from coordinator.tables.table import Column, Layout, Table
from core_ext import NONE, Ints
from wem_proto.market_time import HOUR_MS

# Rows are laid out as a grid of 4-byte words, padded with zero bytes that are then taken out.
Words = NDArray[np.uint32]
_SPECIAL = re.compile(r'[,"\r\n]')
_GROUP = 10_000
_AT_ONCE = 8192  # rows, so that their grid stays in the processor's cache


def _texts(table: Table, column: Column) -> tuple[list[str], Ints]:
    """The distinct texts, and each row's place among them."""
    if isinstance(column.kind, Name):
        return [as_text_cell(name) for name in table.names[column.field]], table[column.field]
    starts = table.run_starts(column.field)
    distinct, places = np.unique(table[column.field][starts], return_inverse=True)
    if isinstance(column.kind, Interval) and NONE not in distinct:
        local = (distinct + 8 * HOUR_MS).astype("M8[ms]")
        texts = [f"{text}+08:00" for text in np.datetime_as_string(local, "s").tolist()]
    else:
        texts = ["" if value == NONE else column.kind.format(value) for value in distinct.tolist()]
    return texts, np.repeat(places, np.diff(starts, append=len(table)))


def _words(texts: Sequence[str]) -> Words:
    encoded = [text.encode() for text in texts]
    width = -(-max([1, *map(len, encoded)]) // 4)
    return np.array(encoded, f"S{4 * width}").view(np.uint32).reshape(-1, width)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _SPECIAL.search(text) else text


@cache
def _digits() -> Words:
    """Each group of four digits: within a number, at its head, and at its head but not its end."""
    groups = range(_GROUP)
    return _words(
        [*(f"{n:04}" for n in groups), *map(str, groups), *(str(n or "") for n in groups)]
    )[:, 0]


@cache
def _decimals(places: int) -> Words:
    return _words([f".{n:0{places}}" for n in range(10**places)])[:, 0]


def _number(values: Ints, places: int, before: str) -> list[Words]:
    given = values != NONE
    size, unit = np.abs(values) * given, 10**places
    whole = size // unit
    words, head = [_decimals(places)[size - whole * unit]], _GROUP
    while head == _GROUP or whole.any():
        rest = whole // _GROUP
        words.append(_digits()[whole - rest * _GROUP + head * (rest == 0)])
        whole, head = rest, 2 * _GROUP
    plain, negative = _words([before, f"{before}-"])[:, 0]
    return [np.where(given & (values < 0), negative, plain), *(w * given for w in reversed(words))]


def csv_rows(table: Table) -> bytes:
    columns, worded, parts = table.layout.columns, {}, []
    for n, column in enumerate(columns):
        kind = column.kind
        if not (type(kind) is Number and 1 <= kind.places <= 3 and not kind.truncates):
            texts, places = _texts(table, column)
            texts = texts if isinstance(kind, Interval) else list(map(_quoted, texts))
            worded[n] = _words([f",{text}" for text in texts] if n else texts).T.copy(), places
    for first in range(0, len(table), _AT_ONCE):
        rows, words = slice(first, first + _AT_ONCE), list[Words]()
        for n, column in enumerate(columns):
            if n in worded:
                words += list(worded[n][0].take(worded[n][1][rows], axis=1))
            elif isinstance(column.kind, Number):
                words += _number(table[column.field][rows], column.kind.places, "," * bool(n))
        words.append(np.full_like(words[0], _words(["\n"])[0, 0]))
        parts.append(np.array(words).T.tobytes().translate(None, b"\0"))
    return b"".join(parts)


def start_file(folder: Path, layout: Layout) -> None:
    header = ",".join(column.header for column in layout.columns)
    (folder / layout.file).write_bytes(f"{header}\n".encode())


def append_rows(folder: Path, table: Table, rows: bytes | None = None) -> None:
    """`rows` are its `csv_rows`, if those are made already."""
    with (folder / table.layout.file).open("ab") as file:
        file.write(csv_rows(table) if rows is None else rows)
