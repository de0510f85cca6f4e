"""Comparing stored rows with recomputed ones, cell by cell."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from coordinator.tables.kinds import Choice, Number
from coordinator.tables.table import Column, Layout

Row = tuple[Any, ...]


class Difference(NamedTuple):
    check: str
    interval_ms: int | None
    version: int | None
    table: str
    name: str | None
    column: str | None
    stored: str | None
    expected: str | None


def between(
    check: str,
    interval_ms: int,
    version: int | None,
    layout: Layout,
    stored: Sequence[Row],
    expected: Sequence[Row],
) -> Iterator[Difference]:
    """Both are one interval's rows, in any order. A row that is missing or doubled counts once."""
    before, after = _by_name(layout, stored), _by_name(layout, expected)
    for name in sorted(before.keys() | after.keys(), key=str):
        place = (check, interval_ms, version, layout.name, name)
        if len(before[name]) != len(after[name]):
            yield Difference(*place, "rows", str(len(before[name])), str(len(after[name])))
            continue
        for old, new in zip(before[name], after[name], strict=True):
            for column, was, due in zip(layout.columns, old, new, strict=True):
                if was != due:
                    yield Difference(*place, column.header, _text(column, was), _text(column, due))


def _by_name(layout: Layout, rows: Iterable[Row]) -> dict[str | None, list[Row]]:
    named = defaultdict(list)
    for row in rows:
        named[row[1] if len(layout.key) > 1 else None].append(row)
    return named


def _text(column: Column, value: int | None) -> str | None:
    if value is None:
        return None
    kind = column.kind
    if isinstance(kind, Number) or (isinstance(kind, Choice) and 0 <= value < len(kind.options)):
        return kind.format(value)
    return str(value)
