"""The one writer of tables: UTF-8 CSV, with the same bytes on every machine."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from coordinator.tables.kinds import Name, as_text_cell
from coordinator.tables.table import Column, Layout, Table
from core_ext import NONE


def text_rows(table: Table) -> Iterator[tuple[str, ...]]:
    return zip(*(_texts(table, column) for column in table.layout.columns), strict=True)


def _texts(table: Table, column: Column) -> list[str]:
    if isinstance(column.kind, Name):
        texts = [as_text_cell(name) for name in table.names[column.field]]
        places = table[column.field]
    else:
        distinct, places = np.unique(table[column.field], return_inverse=True)
        texts = ["" if value == NONE else column.kind.format(value) for value in distinct.tolist()]
    return [texts[place] for place in places.tolist()]


def start_file(folder: Path, layout: Layout) -> None:
    with (folder / layout.file).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(column.header for column in layout.columns)


def append_rows(folder: Path, table: Table) -> None:
    with (folder / table.layout.file).open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(text_rows(table))
