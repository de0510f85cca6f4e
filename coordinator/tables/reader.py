"""The one reader of users' tables. It reports every fault, and keeps going where it can."""

import itertools
from collections.abc import Callable

import numpy as np

from coordinator.tables.headers import INTERVAL_NUMBER, TRADING_DATE, known_headers, match_headers
from coordinator.tables.kinds import Moment, Name, Number, TradingDay
from coordinator.tables.numbers import detect_mark
from coordinator.tables.problems import Problem, Problems, quoted
from coordinator.tables.sheet import Sheet, TextColumn, read_sheet
from coordinator.tables.table import BAD, Column, Layout, Mask, Table
from coordinator.tables.times import order_is_assumed
from core_ext import NONE, Ints
from wem_proto.market_time import INTERVAL_MS


def read_table(layout: Layout, content: bytes, problems: Problems) -> Table | None:
    """Refused cells, rows and columns are BAD in the table. None if nothing can be read."""
    sheet = read_sheet(layout.file, content, known_headers(layout), problems)
    if sheet is None:
        return None
    if not sheet.header:
        required = ", ".join(c.header for c in layout.columns if c.default is None)
        problems.error(layout.file, None, None, f"it needs a header row that names {required}")
        return None
    table = _Parser(layout, sheet, problems).table()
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


def _tidy(text: str) -> str:
    return " ".join(text.split())


class _Parser:
    def __init__(self, layout: Layout, sheet: Sheet, problems: Problems) -> None:
        self._layout, self._sheet, self._problems = layout, sheet, problems
        self._found, self._refused_fields = match_headers(layout, sheet, problems)
        self._present = [column for column in layout.columns if column.field in self._found]
        self._lines = np.array(sheet.lines, np.int64)
        self._overlong = np.isin(self._lines, sheet.overlong)
        numbers = (self._found[c.field].texts for c in self._present if isinstance(c.kind, Number))
        self._mark = detect_mark((_tidy(t) for texts in numbers for t in texts), sheet.delimiter)
        self._names: dict[str, dict[str, int]] = {
            column.field: {} for column in layout.columns if isinstance(column.kind, Name)
        }

    def table(self) -> Table:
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
        cells, names = np.array(text.cells, np.int64), self._names.get(column.field, {})
        values, faults = np.full(len(text.texts), BAD, np.int64), {}
        used = np.bincount(cells[~self._overlong], minlength=len(text.texts))
        for cell, n in itertools.compress(text.texts.items(), used):
            try:
                values[n] = self._cell(column, cell, names)
            except ValueError as error:
                faults[n] = str(error)
        self._refuse(values[cells] == BAD, text.header, lambda row: faults[int(cells[row])])
        self._note_assumptions(column, text)
        return np.where(self._overlong, BAD, values[cells])

    def _note_assumptions(self, column: Column, text: TextColumn) -> None:
        note = None
        if isinstance(column.kind, Moment | TradingDay):
            if order_is_assumed(map(_tidy, text.texts)):
                note = "its dates were read day first, though they could be month first"
        elif self._sheet.legacy_encoding:
            accented = (name for name in self._names.get(column.field, ()) if not name.isascii())
            if name := next(accented, None):
                note = f"it was read as Windows-1252; if {quoted(name)} is wrong, save it as UTF-8"
        if note:
            self._problems.warn(self._layout.file, None, text.header, note)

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
        return column.kind.parse(text, self._mark)

    def _refuse(self, rows: Mask, header: str, message: Callable[[int], str]) -> None:
        places, file = np.flatnonzero(rows & ~self._overlong), self._layout.file
        self._problems.errors_alike(
            len(places),
            lambda n: Problem(file, int(self._lines[places[n]]), header, message(places[n])),
        )


def _needed(column: Column) -> str:
    for kind, noun in ((Number, "a number"), (Name, "a name"), (Moment, "a time")):
        if isinstance(column.kind, kind):
            return noun
    return "a value"


def _without_repeats(table: Table, problems: Problems) -> Table:
    """A row repeated exactly counts once. Rows with one key and different values are refused."""
    key = table.layout.key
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
