"""The one reader of users' tables. It reports every fault, and keeps going where it can."""

from collections.abc import Callable

import numpy as np

from coordinator.tables.kinds import Interval, Name, Number, TradingDay, keyword
from coordinator.tables.numbers import DecimalMark, detect_mark
from coordinator.tables.problems import Problem, Problems, nearest, quoted
from coordinator.tables.sheet import Sheet, TextColumn, read_sheet
from coordinator.tables.table import BAD, Column, Layout, Mask, Table
from core_ext import NONE, Ints
from wem_proto.market_time import INTERVAL_MS

# AEMO's way of naming an interval, which any table with intervals may use.
_TRADING_DATE = Column("trading_date", "trading_date", TradingDay(), NONE)
_INTERVAL_NUMBER = Column("interval_number", "interval_number", Number(0, 1, 48), NONE)


def read_table(layout: Layout, content: bytes, problems: Problems) -> Table | None:
    """Refused cells are BAD in the table. None if the file has no usable header."""
    sheet = read_sheet(layout.file, content, list(_known_headers(layout)), problems)
    if sheet is None:
        return None
    found = _match_headers(layout, sheet, problems)
    if found is None:
        return None
    numbers = (
        found[c.field].texts
        for c in layout.columns
        if c.field in found and isinstance(c.kind, Number)
    )
    mark = detect_mark((_tidy(text) for texts in numbers for text in texts), sheet.delimiter)
    parser = _Parser(layout, found, np.array(sheet.lines, np.int64), mark, problems)
    values = {
        column.field: parser.interval(column)
        if column.field == "interval_ms"
        else parser.parse(column)
        for column in layout.columns
    }
    table = Table(layout, values, parser.names, parser.lines)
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


def _known_headers(layout: Layout) -> dict[str, Column]:
    columns = list(layout.columns)
    if "interval_ms" in layout.fields:
        columns += [_TRADING_DATE, _INTERVAL_NUMBER]
    return {header: column for column in columns for header in (column.header, *column.aliases)}


def _match_headers(
    layout: Layout, sheet: Sheet, problems: Problems
) -> dict[str, TextColumn] | None:
    known = _known_headers(layout)
    found: dict[str, TextColumn] = {}
    faults: dict[str, str] = {}
    strays = []
    for text in sheet.columns:
        column = known.get(keyword(text.header))
        if column is None and keyword(text.header) not in layout.ignored_headers:
            strays.append(text.header)
        elif column is not None and found.setdefault(column.field, text) is not text:
            faults[column.header] = "the column appears twice"
    by_date = [column.field in found for column in (_TRADING_DATE, _INTERVAL_NUMBER)]
    absent = {
        column.header: column
        for column in layout.columns
        if column.field not in found and not (column.field == "interval_ms" and all(by_date))
    }
    for header in strays:
        # A misspelt optional column would otherwise pass for one left out.
        if meant := _meant(keyword(header), absent):
            faults[meant] = f"the header has {quoted(header)}; did you mean {meant}?"
        else:
            problems.warn(
                layout.file, sheet.header_line, None, f"column {quoted(header)} is not used"
            )
    for header, column in absent.items():
        if column.default is None or (column.field == "interval_ms" and any(by_date)):
            faults.setdefault(header, "the column is missing")
    for header, fault in faults.items():
        problems.error(layout.file, sheet.header_line, header, fault)
    return None if faults else found


def _meant(word: str, absent: dict[str, Column]) -> str | None:
    shortened = [header for header in absent if len(word) > 2 and header.startswith(word)]
    return nearest(word, absent, cutoff=0.7) or next(iter(shortened), None)


class _Parser:
    def __init__(
        self,
        layout: Layout,
        found: dict[str, TextColumn],
        lines: Ints,
        mark: DecimalMark,
        problems: Problems,
    ) -> None:
        self._file, self._found, self._mark, self._problems = layout.file, found, mark, problems
        self.lines = lines
        self.names: dict[str, list[str]] = {}

    def parse(self, column: Column) -> Ints:
        text = self._found.get(column.field)
        if text is None:
            return np.full(len(self.lines), NONE if column.default is None else column.default)
        names: dict[str, int] = {}
        values, faults = np.full(len(text.texts), BAD, np.int64), {}
        for cell, n in text.texts.items():
            try:
                values[n] = self._cell(column, _tidy(cell), names)
            except ValueError as error:
                faults[n] = str(error)
        if isinstance(column.kind, Name):
            self.names[column.field] = list(names)
        cells = np.array(text.cells, np.int64)
        self._refuse(values[cells] == BAD, text.header, lambda row: faults[int(cells[row])])
        return values[cells]

    def interval(self, column: Column) -> Ints:
        """From its own column, from a Trading Date and Interval Number, or both if they agree."""
        given = self.parse(column)
        if not {_TRADING_DATE.field, _INTERVAL_NUMBER.field} <= self._found.keys():
            return given
        day_ms, number = self.parse(_TRADING_DATE), self.parse(_INTERVAL_NUMBER)
        whole = (day_ms > BAD) & (number > BAD)
        counted = np.where(whole, day_ms + (number - 1) * INTERVAL_MS, BAD)
        if column.field in self._found:
            differ = whole & (given != BAD) & (given != counted)
            message = "it is not the interval that the Trading Date and Interval Number name"
            self._refuse(differ, self._found[column.field].header, lambda _: message)
            return np.where(differ, BAD, given)
        if column.default is not None:
            counted[(day_ms == NONE) & (number == NONE)] = column.default
        blank = (counted == BAD) & (day_ms != BAD) & (number != BAD)
        self._refuse(blank, column.header, lambda _: "give a Trading Date and an Interval Number")
        return counted

    def _cell(self, column: Column, text: str, names: dict[str, int]) -> int:
        if not text:
            if column.default is None:
                raise ValueError(f"it is blank, and {_needed(column)} is needed")
            return column.default
        if isinstance(column.kind, Name):
            return names.setdefault(column.kind.clean(text), len(names))
        return column.kind.parse(text, self._mark)

    def _refuse(self, rows: Mask, header: str, message: Callable[[int], str]) -> None:
        places = np.flatnonzero(rows).tolist()
        self._problems.errors_alike(
            len(places),
            lambda n: Problem(self._file, int(self.lines[places[n]]), header, message(places[n])),
        )


def _needed(column: Column) -> str:
    for kind, noun in ((Number, "a number"), (Name, "a name"), (Interval, "a time")):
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
