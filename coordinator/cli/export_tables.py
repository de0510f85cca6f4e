"""A statement, and the state of the exports, drawn to fit 80 columns."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from rich.console import Console
from rich.table import Table

from coordinator import terminal
from coordinator.sections import records
from wem_proto.report_pb2 import Report

_AMOUNTS = {
    "balancing_mwh": "mwh",
    "energy_amount": "energy",
    "constrained_amount": "constrained",
    "lfas_amount": "lfas",
    "demand_side_amount": "demand_side",
    "uplift_amount": "uplift",
    "total_amount": "total",
}
_ONLY_IF_PAID = ("lfas_amount", "demand_side_amount")
_KEY = "* rests on estimates   ! not wholly settled"


def print_statement(report: Report) -> None:
    parts = {section.name: records(section) for section in report.sections}
    [whole] = parts["statement"]
    listed = parts.get("days") or parts.get("intervals", [])
    amounts = [n for n in _AMOUNTS if n not in _ONLY_IF_PAID or any(row[n] for row in listed)]
    headings = [*(_AMOUNTS[name] for name in amounts), " "]
    if "days" in parts:
        names = ["day", *headings]
        rows = [[day["day"], *_figures(day, amounts)] for day in listed]
    else:
        names = ["time", "price", *headings]
        rows = [[row["interval"][11:16], row["price"], *_figures(row, amounts)] for row in listed]
    total = ["Total", *[""] * (len(names) - len(headings) - 1), *_figures(whole, amounts)]
    title = (
        f"{terminal.cell(whole['participant'])}, {whole['period']}, in $ (positive is paid to it)"
    )
    lines = _narrow(title, names, [*rows, total])
    lines.rows[-1].style = "bold"
    if rows:
        lines.rows[-2].end_section = True
    if total[-1]:
        lines.caption, lines.caption_justify = _KEY, "left"
    facilities = _narrow(
        "Constrained payments",
        ["facility", "on_mwh", "on_$", "off_mwh", "off_$"],
        (list(row.values()) for row in parts["facilities"]),
    )
    terminal.show(lines)
    if parts["facilities"]:
        terminal.show("", facilities)


def _figures(row: dict[str, Any], amounts: list[str]) -> list[object]:
    basis = row.get("basis", "measured")
    estimated = row.get("estimated") or basis not in ("measured", "unsettled")
    unsettled = row.get("unsettled") or basis == "unsettled"
    return [*(row[name] for name in amounts), "*" * bool(estimated) + "!" * bool(unsettled)]


def print_exports(report: Report) -> None:
    names = ["day", "unsettled", "version", "digest", "state", "due", "overdue"]
    days = (
        day | {"due": datetime.fromisoformat(day["due"])} for day in records(report.sections[0])
    )
    rows = [[day[name] for name in names] for day in days]
    terminal.show(_narrow("Exports", names, rows) if rows else "No Trading Day to list is over.")


def _narrow(title: str, names: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    table = terminal.table(title, names, rows)
    table.padding, table.show_edge, table.pad_edge = (0, 0, 0, 1), False, False
    if Console(width=10_000).measure(table).maximum > Console().width:
        table.padding = 0
    return table
