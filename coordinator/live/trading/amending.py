"""What a load and a submission share: setting new rows against the stored ones."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import FOREVER_MS
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Layout, Mask, Table
from core_ext import NONE
from wem_proto.market_time import format_time


class _Version(NamedTuple):
    places: list[int]
    content: list[tuple[Any, ...]]  # its rows, without their date


def named(table: Table) -> Table:
    """Without the rows whose names were refused, which cannot be matched with stored ones."""
    return table.having(*table.names) if table.names else table


def stored_rows(snapshot: Snapshot, layout: Layout, new: Table | None, from_ms: int) -> Table:
    """All that is dated, and by interval all that is yet to come or is being given again."""
    if "interval_ms" not in layout.fields:
        return snapshot.table(layout)
    given_ms = [] if new is None else np.unique(new["interval_ms"]).tolist()
    where = "interval_ms IS NULL OR interval_ms >= $first OR interval_ms IN (SELECT unnest($given))"
    table = snapshot.table(layout, where, first=from_ms, given=[0, *given_ms])
    return cases.unwithdrawn(table) if layout is layouts.OFFERS else table


def next_receipt(snapshot: Snapshot) -> int:
    return int(snapshot.value("SELECT coalesce(max(number), 0) + 1 FROM {submission}"))


def dated(
    table: Table,
    stored: Table,
    earliest_ms: int,
    problems: Problems,
    starts_ms: Callable[[str], Sequence[int]] | None = None,
) -> Table:
    """Give undated standing rows their date of effect, and drop those that change nothing.

    That is `earliest_ms`, or each of the times that `starts_ms` gives for the facility.
    """
    if "from_ms" not in table.layout.fields:
        return table
    standing, versions = table.take(_is_standing(table)), _versions(stored)
    kept: list[tuple[int, int]] = []
    backdated: list[int] = []
    for code, given in _versions(standing).items():
        before = versions.get(code, {})
        for from_ms, (places, content) in given.items():
            if from_ms == NONE:
                # It gives way to a row of the same file that is dated by then.
                until_ms = min((t for t in given if t > BAD), default=FOREVER_MS)
                dates_ms = starts_ms(code) if starts_ms else [earliest_ms]
                due_ms = (t for t in dates_ms if t < until_ms and _at(before, t) != content)
                kept += [(place, t) for t in due_ms for place in places]
                later = (t for t, v in before.items() if t not in given and v.content != content)
                if ends_ms := min((t for t in later if dates_ms[-1] < t < until_ms), default=None):
                    _note_successor(standing, places[0], ends_ms, problems)
            elif not BAD < from_ms < earliest_ms:
                kept += [(place, from_ms) for place in places]
            elif _at(before, from_ms) != content:
                backdated.append(places[0])
    report(
        standing,
        np.array(backdated, np.int64),
        "from_ms",
        lambda _: f"standing data cannot be backdated; the earliest is {format_time(earliest_ms)}",
        problems,
    )
    rows, dates = np.array(kept, np.int64).reshape(-1, 2).T
    others = table.take(~_is_standing(table))
    return standing.take(rows).with_values(from_ms=dates).followed_by(others)


def _note_successor(table: Table, place: int, from_ms: int, problems: Problems) -> None:
    message = f"it lasts only until {format_time(from_ms)}, when one given earlier takes effect"
    problems.warn(table.layout.file, int(table.lines[place]) or None, None, message)


def _is_standing(table: Table) -> Mask:
    by_interval = "interval_ms" in table.layout.fields
    return table["interval_ms"] == NONE if by_interval else np.ones(len(table), bool)


def _versions(table: Table) -> dict[str, dict[int, _Version]]:
    """The standing rows by facility and date. Price limits are for the facility ''."""
    table = table.take(_is_standing(table))
    codes = table.cells("facility") if "facility" in table.names else [""] * len(table)
    contents = table.rows(*(field for field in table.layout.fields if field != "from_ms"))
    found: dict[str, dict[int, _Version]] = defaultdict(dict)
    for place, (code, from_ms, content) in enumerate(
        zip(codes, table["from_ms"].tolist(), contents, strict=True)
    ):
        version = found[code].setdefault(from_ms, _Version([], []))
        version.places.append(place)
        version.content.append(content)
    return found


def _at(versions: Mapping[int, _Version], time_ms: int) -> list[tuple[Any, ...]] | None:
    begun_ms = [from_ms for from_ms in versions if from_ms <= time_ms]
    return versions[max(begun_ms)].content if begun_ms else None
