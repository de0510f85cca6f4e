"""From a file's bytes to the text of its cells: encoding, delimiter and header row."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from coordinator.tables.kinds import keyword
from coordinator.tables.problems import Problem, Problems
from wem_proto.errors import InputError
from wem_proto.text import decode_text

MAX_FILE_BYTES = 2**30
MAX_ROWS = 20_000_000
_MAX_COLUMNS = 1000
_HEADER_WITHIN_ROWS = 20
_DELIMITERS = ",;\t|"


@dataclass
class TextColumn:
    """Each distinct text is kept, and later parsed, once."""

    header: str
    texts: dict[str, int] = field(default_factory=dict)
    cells: "array[int]" = field(default_factory=lambda: array("i"))


@dataclass
class Sheet:
    delimiter: str
    header_line: int
    columns: list[TextColumn]
    lines: "array[int]" = field(default_factory=lambda: array("i"))


def read_sheet(
    file: str, content: bytes, headers: Collection[str], problems: Problems
) -> Sheet | None:
    """`headers` are the keywords by which the header row is known. None if nothing can be read."""
    try:
        text = decode_text(content, file)
    except InputError as error:
        problems.error(file, None, None, str(error).removeprefix(f"{file}: "))
        return None
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        problems.error(file, None, None, f"it has more than the limit of {MAX_ROWS:,} rows")
        return None
    sheet = _find_header(text[:200_000], headers)
    if sheet is None:
        found = "no header row was found" if text.strip() else "the file is empty"
        problems.error(file, None, None, f"{found}; it should name {', '.join(headers)}")
        return None
    return sheet if _fill(sheet, file, text, problems) else None


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts on. A csv.Error gets that line as its last argument."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(line) from error


def _find_header(text: str, headers: Collection[str]) -> Sheet | None:
    """The early row, under whichever delimiter, that names the most known columns."""
    best, most = None, 0
    for delimiter in _DELIMITERS:
        try:
            for line, row in itertools.islice(_rows(text, delimiter), _HEADER_WITHIN_ROWS):
                known = len({keyword(cell) for cell in row[:_MAX_COLUMNS]}.intersection(headers))
                if known > most:
                    columns = [TextColumn(cell.strip()) for cell in row[:_MAX_COLUMNS]]
                    best, most = Sheet(delimiter, line, columns), known
        except csv.Error:
            continue  # reported with its row when the file is read in full
    return best


def _fill(sheet: Sheet, file: str, text: str, problems: Problems) -> bool:
    width = len(sheet.columns)
    named = [
        (n, column.texts, column.cells) for n, column in enumerate(sheet.columns) if column.header
    ]
    overlong = []
    try:
        for line, row in _rows(text, sheet.delimiter):
            if line <= sheet.header_line or _is_empty(row):
                continue
            if len(row) > width and not _is_empty(row[width:]):
                overlong.append(line)
                continue
            row += [""] * (width - len(row))
            sheet.lines.append(line)
            for n, texts, cells in named:
                cells.append(texts.setdefault(row[n], len(texts)))
    except csv.Error as error:
        problems.error(file, error.args[-1], None, "a cell is too long; is a quote left open?")
        return False
    message = f"it has more cells than the header; quote any that holds a {sheet.delimiter!r}"
    problems.errors_alike(len(overlong), lambda n: Problem(file, overlong[n], None, message))
    sheet.columns = [column for column in sheet.columns if column.header]
    return True


def _is_empty(cells: list[str]) -> bool:
    return not re.search(r"[^\s\x1a]", "".join(cells))
