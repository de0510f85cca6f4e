"""Which of a file's columns is which of its layout's."""

from coordinator.tables.kinds import Number, TradingDay
from coordinator.tables.problems import Problems, nearest, quoted
from coordinator.tables.sheet import Sheet, TextColumn, header_key
from coordinator.tables.table import Column, Layout
from coordinator.tables.times import looks_like_a_date
from core_ext import NONE

# AEMO's way of naming an interval, which any table with intervals may use.
TRADING_DATE = Column("trading_date", "trading_date", TradingDay(), NONE)
INTERVAL_NUMBER = Column("interval_number", "interval_number", Number(0, 1, 48), NONE)


def known_headers(layout: Layout) -> dict[str, Column]:
    columns = list(layout.columns)
    if "interval_ms" in layout.fields:
        columns += [TRADING_DATE, INTERVAL_NUMBER]
    return {header_key(name): c for c in columns for name in (c.header, *c.aliases)}


def match_headers(
    layout: Layout, sheet: Sheet, problems: Problems
) -> tuple[dict[str, TextColumn], set[str]]:
    """The file's column for each field, and the fields whose column was refused."""
    known, ignored = known_headers(layout), set(map(header_key, layout.ignored_headers))
    found: dict[str, TextColumn] = {}
    faults: dict[Column, str] = {}
    strays = []
    for text in sheet.columns:
        column = known.get(header_key(text.header))
        if column is None and header_key(text.header) not in ignored:
            strays.append(text)
        elif column is not None and found.setdefault(column.field, text) is not text:
            faults[column] = "the column appears twice; keep one"
    by_date = [column.field in found for column in (TRADING_DATE, INTERVAL_NUMBER)]
    absent = [
        column
        for column in layout.columns
        if column.field not in found and not (column.field == "interval_ms" and all(by_date))
    ]
    for text in strays:
        # A misspelt optional column would otherwise pass for one left out.
        if meant := _meant(text, absent):
            faults[meant] = f"the header has {_called(text)}; did you mean {meant.header}?"
        elif text.header or any(map(str.strip, text.texts)):
            problems.warn(layout.file, sheet.header_line, None, f"{_called(text)} is not used")
    for column in absent:
        if column.default is None or (column.field == "interval_ms" and any(by_date)):
            faults.setdefault(column, "the column is missing")
    for column, fault in faults.items():
        problems.error(layout.file, sheet.header_line, column.header, fault)
    return found, {column.field for column in faults}


def _called(text: TextColumn) -> str:
    return (
        f"the column {quoted(text.header)}" if text.header else f"unnamed column {text.place + 1}"
    )


def _meant(text: TextColumn, absent: list[Column]) -> Column | None:
    word, columns = header_key(text.header), {header_key(c.header): c for c in absent}
    alike = (key for key in columns if word.startswith(key) or key.startswith(word))
    if key := nearest(word, columns, cutoff=0.7) or (len(word) > 2 and next(alike, None)):
        return columns[key]
    # Offers with their times under another name would all pass for standing offers.
    if any(map(looks_like_a_date, text.texts[:10])):
        return columns.get("interval")
    return None
