"""Printing the coordinator's reports, as tables or as JSON."""

from datetime import datetime

from rich.console import RenderableType
from rich.text import Text

from coordinator import terminal
from coordinator.sections import json_text, records
from wem_proto.report_pb2 import Column, Report, Section


def print_report(report: Report, as_json: bool) -> None:
    for note in report.notes:
        terminal.note(note)
    if not as_json:
        terminal.show(*map(_drawn, report.sections))
        return
    parts = {s.name: records(s)[0] if s.single else records(s) for s in report.sections}
    print(json_text(parts if len(parts) != 1 else parts.popitem()[1]))


def _drawn(section: Section) -> RenderableType:
    title, names = terminal.heading(section.name), [column.name for column in section.columns]
    if not section.rows:
        return Text(f"{title}: none\n")
    times = {column.name for column in section.columns if column.type == Column.TIME}
    rows = [
        [
            datetime.fromisoformat(value) if value and name in times else value
            for name, value in row.items()
        ]
        for row in records(section)
    ]
    if not section.single:
        return terminal.table(title, names, rows)
    pairs = zip(map(terminal.heading, names), map(terminal.cell, rows[0]), strict=True)
    drawn = terminal.table(title, ["name", "value"], pairs)
    drawn.show_header = False
    return drawn
