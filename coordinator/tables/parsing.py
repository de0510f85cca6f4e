"""From the text of a sheet's cells to their values."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from coordinator.tables.headers import INTERVAL_NUMBER, TRADING_DATE, match_headers
from coordinator.tables.kinds import Interval, Moment, Name, Number, TradingDay
from coordinator.tables.numbers import DecimalMark, detect_mark, parse_decimal
from coordinator.tables.problems import Problem, Problems, quoted
from coordinator.tables.sheet import Sheet, TextColumn
from coordinator.tables.table import BAD, Column, Layout, Mask, Table
from coordinator.tables.times import order_is_assumed
from core_ext import NONE, Ints
from wem_proto.market_time import HOUR_MS, INTERVAL_MS

_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ](?:[01]\d|2[0-3]):[03]0(?::00)?(?:\+08:00)?", re.ASCII)


def _tidy(text: str) -> str:
    return " ".join(text.split())


class Parser:
    """Give it each piece of one file in turn. Without a `mark`, the first piece settles that."""

    def __init__(self, layout: Layout, problems: Problems, mark: DecimalMark | None = None) -> None:
        self._layout, self._problems, self._mark = layout, problems, mark
        self._names: dict[str, dict[str, int]] = {
            column.field: {} for column in layout.columns if isinstance(column.kind, Name)
        }
        self._day_first: dict[str, set[bool | None]] = defaultdict(set)  # by each piece

    def table(self, sheet: Sheet) -> Table:
        self._sheet, self._lines = sheet, sheet.lines
        self._found, self._refused_fields = match_headers(self._layout, sheet, self._problems)
        self._present = [c for c in self._layout.columns if c.field in self._found]
        self._overlong = np.zeros(len(sheet.lines), bool)
        self._overlong[np.searchsorted(sheet.lines, sheet.overlong)] = True
        numbers = (self._found[c.field].texts for c in self._present if isinstance(c.kind, Number))
        texts = map(_tidy, itertools.chain(*numbers))
        if self._mark is None:
            self._mark, doubtful = detect_mark(texts, sheet.delimiter)
            if doubtful:
                value = parse_decimal(doubtful, self._mark, True).normalize()
                note = (
                    f"no number shows its decimal mark, so {quoted(doubtful)} was read as {value:f}"
                )
                self._problems.warn(self._layout.file, None, None, note)
        for line, row in self._sheet.above.items():
            # Sorting a whole sheet moves its header down among the data.
            if self._is_data(row):
                message = f"it is above the header, in row {self._sheet.header_line}; move it below"
                self._problems.error(self._layout.file, line, None, message)
        values = {
            field: self._intervals(column) if field == "interval_ms" else self._values(column)
            for field, column in self._layout.fields.items()
        }
        names = {field: list(names) for field, names in self._names.items()}
        return Table(self._layout, values, names, self._lines)

    def _is_data(self, row: list[str]) -> bool:
        required = [column for column in self._present if column.default is None]
        try:
            for column in required:
                self._cell(column, row[self._found[column.field].place], {})
        except ValueError:
            return False
        return len(required) > 1

    def _values(self, column: Column) -> Ints:
        text = self._found.get(column.field)
        if column.field in self._refused_fields:
            return np.full(len(self._lines), BAD)
        if text is None:
            return np.full(len(self._lines), NONE if column.default is None else column.default)
        names, cells = self._names.get(column.field, {}), text.cells
        parsed, faults = np.full(len(text.texts) + 1, BAD, np.int64), {}
        used = set(cells[~self._overlong].tolist()) if self._sheet.overlong else None
        is_interval = type(column.kind) is Interval and used is None
        rest = _iso_intervals(text.texts, parsed) if is_interval else enumerate(text.texts)
        for n, cell in rest:
            try:
                parsed[n] = self._cell(column, cell, names) if used is None or n in used else BAD
            except ValueError as error:
                faults[n] = str(error)
        values: Ints = parsed[cells]
        if text.numbers is not None and text.worded is not None and isinstance(column.kind, Number):
            np.copyto(values, _scaled(text.numbers, column.kind), where=~text.worded)
        self._refuse(values == BAD, text.header, lambda row: faults.get(int(cells[row]), ""))
        self._note(column, text)
        values[self._overlong] = BAD
        return values

    def _note(self, column: Column, text: TextColumn) -> None:
        if isinstance(column.kind, Moment | TradingDay):
            self._day_first[text.header].add(order_is_assumed(map(_tidy, text.texts)))
        elif self._sheet.legacy_encoding:
            accented = (name for name in self._names.get(column.field, ()) if not name.isascii())
            if name := next(accented, None):
                note = f"it was read as Windows-1252; if {quoted(name)} is wrong, save it as UTF-8"
                self._problems.warn(self._layout.file, None, text.header, note)

    def finish(self) -> None:
        for header, assumed in self._day_first.items():
            if True in assumed and None not in assumed:
                note = "its dates were read day first, though they could be month first"
                self._problems.warn(self._layout.file, None, header, note)

    def _intervals(self, column: Column) -> Ints:
        """From its own column, from a Trading Date and Interval Number, or both if they agree."""
        given = self._values(column)
        if not {TRADING_DATE.field, INTERVAL_NUMBER.field} <= self._found.keys():
            return given
        day_ms, number = self._values(TRADING_DATE), self._values(INTERVAL_NUMBER)
        whole = (day_ms > BAD) & (number > BAD)
        counted = np.where(whole, day_ms + (number - 1) * INTERVAL_MS, BAD)
        if column.default is not None:
            counted[(day_ms == NONE) & (number == NONE)] = column.default
        partial = (given == NONE) & (counted == BAD) & (day_ms != BAD) & (number != BAD)
        self._refuse(partial, column.header, lambda _: "give a Trading Date and an Interval Number")
        differ = whole & (given > BAD) & (given != counted)
        message = "it is not the interval that the Trading Date and Interval Number name"
        self._refuse(differ, column.header, lambda _: message)
        return np.where(given == NONE, counted, np.where(differ, BAD, given))

    def _cell(self, column: Column, cell: str, names: dict[str, int]) -> int:
        text = _tidy(cell)
        if not text:
            if column.default is None:
                raise ValueError(f"it is blank, and {_needed(column)} is needed")
            return column.default
        if isinstance(column.kind, Name):
            return names.setdefault(column.kind.clean(text), len(names))
        return column.kind.parse(text, self._mark or DecimalMark.UNKNOWN)

    def _refuse(self, rows: Mask, header: str, message: Callable[[int], str]) -> None:
        places, file = np.flatnonzero(rows & ~self._overlong), self._layout.file
        self._problems.errors_alike(
            len(places),
            lambda n: Problem(file, int(self._lines[places[n]]), header, message(places[n])),
        )


def _iso_intervals(texts: list[str], parsed: Ints) -> Iterable[tuple[int, str]]:
    """A year has many, so those in the usual form are parsed at once. Returns the others."""
    usual = [n for n, text in enumerate(texts) if _ISO.fullmatch(text)]
    with suppress(ValueError):  # a day that its month lacks
        parsed[usual] = (
            np.array([texts[n][:16] for n in usual], "M8[ms]").view(np.int64) - 8 * HOUR_MS
        )
        return [(n, texts[n]) for n in np.flatnonzero(parsed[:-1] == BAD).tolist()]
    return enumerate(texts)


def _scaled(numbers: NDArray[np.float64], kind: Number) -> Ints:
    """BAD unless `kind.parse` would surely give the same."""
    unit = 10**kind.places
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = numbers * unit
        whole = np.rint(scaled)
        sure = np.abs(scaled - whole) <= 1e-15 * np.maximum(np.abs(whole), unit)
        sure &= (numbers >= kind.low / unit) & (numbers <= kind.high / unit)
        return np.where(sure, whole.astype(np.int64), BAD)


def _needed(column: Column) -> str:
    for kind, noun in ((Number, "a number"), (Name, "a name"), (Moment, "a time")):
        if isinstance(column.kind, kind):
            return noun
    return "a value"
