"""An .xlsx workbook as CSV text, row for row, so that one reader serves both."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta

from coordinator.tables.kinds import keyword
from coordinator.tables.problems import quoted

MAX_UNPACKED_BYTES = 2**28
MAX_CELLS = 10_000_000
_PLACE = re.compile(rb"""<(?:\w+:)?(?:c|row) [^<>]*?\br=["']([A-Za-z]*)(\d+)[^<>]*(?<!/)>""")
_ERROR = re.compile(rb"""(<(?:\w+:)?c [^<>]*\bt=["'])e(["'])""")
_UNCALCULATED = re.compile(
    rb"(<c(?: [^<>]*)?)>(?:<f[^<>]*/>|<f[^<>]*>[^<>]*</f>)(?:<v ?/>|<v></v>)?</c>"
)

Rows = list[list[str]]


class WorkbookError(Exception):
    """Its argument says why the workbook is refused."""


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\3\4")


def as_csv(
    content: bytes, name: str, known_headers: Callable[[Rows], int], required: int
) -> tuple[str, list[str]]:
    """The table's sheet, and the titles of any others that have enough headers to be it."""
    sheets, hidden = _sheets(content)
    scores = {title: known_headers(rows) for title, rows in sheets.items()}
    enough = max(1, min(required, max(scores.values(), default=0)))
    likely = [title for title, score in scores.items() if score >= enough]
    named = [title for title, score in scores.items() if score and keyword(title) == keyword(name)]
    best = named or [title for title in likely if title not in hidden] or likely
    if len(best) > 1:
        raise WorkbookError(
            f"the sheets {quoted(best[0])} and {quoted(best[1])} could each be the table; "
            f"keep one, or name it {name}"
        )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(sheets[best[0]] if best else ())
    return text.getvalue(), [title for title in likely if title not in best]


def _sheets(content: bytes) -> tuple[dict[str, Rows], set[str]]:
    """By title, and the titles of those that are hidden."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book, sheets = CalamineWorkbook.from_filelike(_repacked(content)), {}
        listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        for sheet in (book.get_sheet_by_name(each.name) for each in listed):
            sheets[sheet.name] = _texts(sheet.to_python(skip_empty_area=False))
            _unmerge(sheets[sheet.name], sheet.merged_cell_ranges or [])
        return sheets, {each.name for each in listed if each.visible != SheetVisibleEnum.Visible}
    except (WorkbookError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise WorkbookError("it is not a sound .xlsx workbook; save it again, or as CSV") from error


def _unmerge(rows: Rows, merged: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """A cell merged down a column speaks for each row, where a blank would pass for a default."""
    filled_to: dict[int, int] = {}  # by column, so that overlapping ranges cost nothing
    for (top, column), (bottom, _) in sorted(merged):
        if filled_to.get(column, -1) < top < len(rows) and column < len(rows[top]):
            filled_to[column] = bottom
            for row in rows[top + 1 : bottom + 1]:
                row[column] = rows[top][column]


def _repacked(content: bytes) -> io.BytesIO:
    """Calamine gives a blank for #N/A and for a formula with no saved value, and a blank would pass
    for a default. So both are made text.
    """
    repacked, cells = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(repacked, "w") as out:
        source.getinfo("xl/workbook.xml")
        if sum(part.file_size for part in source.infolist()) > MAX_UNPACKED_BYTES:
            raise WorkbookError(
                f"it unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MiB; save it as CSV"
            )
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if b"sheetData" in part:
                if (cells := cells + _area(part)) > MAX_CELLS:
                    raise WorkbookError(
                        f"its sheets span over the limit of {MAX_CELLS:,} cells; save it as CSV"
                    )
                part = _ERROR.sub(rb"\1str\2", _UNCALCULATED.sub(_marked, part))
            out.writestr(name, part)
    repacked.seek(0)
    return repacked


def _marked(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[1]:
        return cell[0]  # its value is the empty text
    return re.sub(rb' t="\w+"', b"", cell[1]) + b' t="str"><v>(an uncalculated formula)</v></c>'


def _area(sheet: bytes) -> int:
    """Calamine makes room for every cell up to the furthest, however few are used."""
    columns, rows = {b""}, 0
    for place in _PLACE.finditer(sheet):
        columns.add(place[1])
        rows = max(rows, int(place[2]))
    width = 0
    for letter in max(columns, key=lambda letters: (len(letters), letters.upper())).upper():
        width = 26 * width + letter - 64
    return rows * max(1, width)


def _texts(rows: Sequence[Sequence[object]]) -> Rows:
    """A workbook does not tell midnight from a plain date, so the rest of the column decides."""
    timed = [
        any(isinstance(cell, datetime) for cell in column) for column in zip(*rows, strict=True)
    ]
    return [[_text(*each) for each in zip(row, timed, strict=True)] for row in rows]


def _text(cell: object, timed: bool) -> str:
    match cell:
        case float():
            return repr(cell).removesuffix(".0")
        case datetime():
            # Adding half hours down a column drifts by some milliseconds.
            return f"{cell + timedelta(milliseconds=500):%Y-%m-%d %H:%M:%S}"
        case date():
            return f"{cell:%Y-%m-%d}{' 00:00' * timed}"
        case time():
            return _text(
                timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour), timed
            )
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
    return " ".join(str(cell).replace("\0", "\ufffd").splitlines())
