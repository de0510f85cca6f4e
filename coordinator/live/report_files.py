"""A report's sections as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator

from coordinator.tables.kinds import as_text_cell
from wem_proto.report_pb2 import Column, Report, Section


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def section_csv(section: Section) -> bytes:
    header = [column.name for column in section.columns]
    return csv_bytes([header, *(row.values() for row in _rows(section))])


def report_csv(report: Report) -> bytes:
    """All the sections as one table, whose first column says which each row is from."""
    names = dict.fromkeys(column.name for each in report.sections for column in each.columns)
    rows = (
        [each.name, *(row.get(name, "") for name in names)]
        for each in report.sections
        for row in _rows(each)
    )
    return csv_bytes([["section", *names], *rows])


def _rows(section: Section) -> Iterator[dict[str, str]]:
    for row in section.rows:
        yield {
            column.name: as_text_cell(cell) if column.type == Column.TEXT else cell
            for column, cell in zip(section.columns, row.cells, strict=True)
        }
