"""From a file's bytes to the text of its cells: encoding, delimiter and header row."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from coordinator.tables import workbook
from coordinator.tables.kinds import keyword
from coordinator.tables.problems import Problem, Problems, quoted
from coordinator.tables.table import Layout, Mask
from core_ext import Ints
from wem_proto.errors import InputError
from wem_proto.text import decode_text

MAX_FILE_BYTES = 2**30
MAX_ROWS = 20_000_000
TOO_MANY_ROWS = "it has more than the limit of {:,} rows"
_MAX_COLUMNS = 1000
HEAD_BYTES = 2**17
HEADER_WITHIN_ROWS = 20
_BLOCK = 2**20
_DELIMITERS = ",;\t|"
_CONTENT = re.compile(r"[^\s\x1a]")


@dataclass
class TextColumn:
    """Each distinct text is kept, and later parsed, once."""

    header: str
    place: int
    texts: list[str]
    cells: NDArray[np.integer]  # places in `texts`
    # From the fast path. Only the cells that are `worded` then have a text.
    numbers: NDArray[np.float64] | None = None
    worded: Mask | None = None


@dataclass
class Sheet:
    delimiter: str
    header_line: int
    header: list[str]
    columns: list[TextColumn] = field(default_factory=list)
    lines: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    above: dict[int, list[str]] = field(default_factory=dict)  # the rows before the header
    legacy_encoding: bool = False
    overlong: list[int] = field(default_factory=list)  # the lines of rows that were refused
    ends_short: bool = False  # its last row lacks cells that the one before has


class OpenQuoteError(Exception):
    """Its argument is the line on which the row starts."""


def header_key(text: str) -> str:
    """So that `Price ($/MWh)` is `price`, and `Ramp up (MW/min)` is `ramp_up_mw_per_min`."""
    return keyword(text.casefold().replace("$/mwh", "").replace("/min", " per min"))


def read_sheet(
    layout: Layout, content: bytes, headers: Collection[str], problems: Problems, rows: bool = True
) -> Sheet | None:
    """`headers` are the keys by which the header row is known. None if nothing can be read."""
    file, in_workbook = layout.file, workbook.is_workbook(content)
    try:
        if in_workbook:
            required = sum(column.default is None for column in layout.columns)
            known = partial(_most_known, headers=headers)
            text, others = workbook.as_csv(content, layout.name, known, required)
            for title in others:
                problems.warn(file, None, None, f"the sheet {quoted(title)} is not used")
        else:
            text = decode_text(content, file)
    except (InputError, workbook.WorkbookError) as error:
        problems.error(file, None, None, str(error).removeprefix(f"{file}: "))
        return None
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        problems.error(file, None, None, TOO_MANY_ROWS.format(MAX_ROWS))
        return None
    sheet = find_header(text[:HEAD_BYTES], headers)
    sheet.legacy_encoding = len(text) == len(content) and not (text.isascii() or in_workbook)
    try:
        fill(sheet, text if rows else "")
    except OpenQuoteError as error:
        message = "a cell runs on too far; close or remove the quotation mark that opens it"
        problems.error(file, error.args[0], None, message)
        return None
    if sheet.ends_short:
        note = (
            "the last row stops short, so the file may be cut off; its other cells count as blank"
        )
        problems.warn(file, int(sheet.lines[-1]), None, note)
    message = f"it has more cells than the header; quote any that holds a {sheet.delimiter!r}"
    if len(sheet.header) == _MAX_COLUMNS:
        message = f"it has more than the limit of {_MAX_COLUMNS:,} columns"
    problems.errors_alike(
        len(sheet.overlong), lambda n: Problem(file, sheet.overlong[n], None, message)
    )
    return sheet


def _lines(text: str) -> Iterator[str]:
    """A block at a time, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        # Files that were joined end to end may each have a byte-order mark.
        block = text[start:end].removeprefix("\ufeff").replace("\n\ufeff", "\n")
        yield from io.StringIO(block, newline="")
        start = end


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts on."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A stray quotation mark in a column of notes would silently swallow the rows below.
            if reader.line_num > line and any(_holds_rows(c, delimiter, len(row)) for c in row):
                raise OpenQuoteError(line)
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise OpenQuoteError(line) from error


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Prose has a space after each comma, and fewer of them than a row has."""
    is_prose = cell.count(f"{delimiter} ") == cell.count(delimiter) < max(width - 1, 2)
    return not is_prose and any(delimiter in line for line in cell.splitlines()[1:])


def _most_known(rows: Iterable[list[str]], headers: Collection[str]) -> int:
    early = itertools.islice(rows, HEADER_WITHIN_ROWS)
    keys = (set(map(header_key, row[:_MAX_COLUMNS])) for row in early)
    return max((len(each.intersection(headers)) for each in keys), default=0)


def find_header(text: str, headers: Collection[str]) -> Sheet:
    """The early row, under whichever delimiter, that names the most known columns.

    If there is none, the sheet's header is empty.
    """
    best, most = Sheet(",", 0, []), 0
    for delimiter in _DELIMITERS:
        try:
            for line, row in itertools.islice(_rows(text, delimiter), HEADER_WITHIN_ROWS):
                if (known := _most_known([row], headers)) > most:
                    best, most = Sheet(delimiter, line, row[:_MAX_COLUMNS]), known
        except OpenQuoteError:
            continue  # reported with its row when the file is read in full
    return best


def fill(sheet: Sheet, text: str) -> None:
    width = len(sheet.header)
    named = before = max((n + 1 for n, name in enumerate(sheet.header) if name.strip()), default=0)
    stores, lines = [(dict[str, int](), array("i")) for _ in sheet.header], array("q")
    for line, row in _rows(text, sheet.delimiter):
        if not width:
            return
        # Files that were joined end to end have their header more than once.
        if row == sheet.header or line == sheet.header_line or _is_empty(row):
            continue
        given = len(row)
        row += [""] * (width - given)
        if line < sheet.header_line:
            sheet.above[line] = row
            continue
        sheet.ends_short, before = given < before and given < named, given
        if given > width:
            row = _without_next_header(row, sheet.header)
        if len(row) > width and not _is_empty(row[width:]):
            sheet.overlong.append(line)
        lines.append(line)
        for (texts, cells), cell in zip(stores, row, strict=False):
            cells.append(texts.setdefault(cell, len(texts)))
    sheet.lines = np.array(lines, np.int64)
    sheet.columns = [
        TextColumn(sheet.header[n].strip(), n, list(texts), np.array(cells, np.int32))
        for n, (texts, cells) in enumerate(stores)
    ]


def _without_next_header(row: list[str], header: list[str]) -> list[str]:
    """As when a file with no last line ending has another joined to it."""
    *cells, last = row[: len(header)]
    own, joined, _ = last.rpartition(header[0]) if header[0] else ("", "", "")
    return [*cells, own.rstrip('"\ufeff')] if joined and row[len(header) :] == header[1:] else row


def _is_empty(cells: list[str]) -> bool:
    return not _CONTENT.search("".join(cells))
