"""Each stored version of a result, and what it was computed from."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from coordinator.case import engine, layouts
from coordinator.live.auditing.differences import Row
from coordinator.rules.restrictions import Limits
from coordinator.store import history
from coordinator.store.cases import IN_RANGE, submitted_case
from coordinator.store.facts import Dispatched, Settled
from coordinator.store.plans import Outcome, Plan
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import grouped
from coordinator.tables.table import Layout, Table
from wem_proto.market_time import INTERVAL_MS


class SettledVersion(NamedTuple):
    batch: int  # the one that holds its rows
    fact: Settled


class DispatchVersion(NamedTuple):
    batch: int
    version: int  # from 1 for an interval's first dispatch
    fact: Dispatched


def settled_versions(snapshot: Snapshot, from_ms: int, until_ms: int) -> list[SettledVersion]:
    sql = f"SELECT batch, {', '.join(Settled._fields)} FROM {{settled}} WHERE {IN_RANGE}"
    rows = snapshot.rows(f"{sql} ORDER BY row", first=from_ms, until=until_ms)
    return [SettledVersion(batch, Settled(*fact)) for batch, *fact in rows]


def dispatch_versions(snapshot: Snapshot, from_ms: int, until_ms: int) -> list[DispatchVersion]:
    sql = f"SELECT batch, {', '.join(Dispatched._fields)} FROM {{dispatched}} WHERE {IN_RANGE}"
    counts: Counter[int] = Counter()
    versions = []
    for batch, *fields in snapshot.rows(f"{sql} ORDER BY row", first=from_ms, until=until_ms):
        fact = Dispatched(*fields)
        counts[fact.interval_ms] += 1
        versions.append(DispatchVersion(batch, counts[fact.interval_ms], fact))
    return versions


class StoredRows:
    """Every version of some tables' rows in a span, just as the store has them."""

    def __init__(
        self, snapshot: Snapshot, tables: Iterable[Layout], from_ms: int, until_ms: int
    ) -> None:
        self.groups: dict[tuple[Layout, int, int], list[Row]] = defaultdict(list)
        for layout in tables:
            fields = ", ".join(f'"{field}"' for field in layout.fields)
            sql = f"SELECT batch, {fields} FROM {{{layout.name}}} WHERE {IN_RANGE} ORDER BY row"
            for row in snapshot.rows(sql, first=from_ms, until=until_ms):
                self.groups[layout, row[0], row[1]].append(row[1:])

    def of(self, layout: Layout, batch: int, interval_ms: int) -> list[Row]:
        return self.groups.get((layout, batch, interval_ms), [])


def last_batches(
    snapshot: Snapshot, tables: Iterable[str], from_ms: int, until_ms: int
) -> Counter[int]:
    """For each interval, the last batch that has a row about it in any of these tables, or 0."""
    each = (f"SELECT interval_ms, batch FROM {{{table}}} WHERE {IN_RANGE}" for table in tables)
    sql = f"SELECT interval_ms, max(batch) FROM ({' UNION ALL '.join(each)}) GROUP BY 1"
    return Counter(dict(snapshot.rows(sql, first=from_ms, until=until_ms)))


def dispatch_together(snapshot: Snapshot, soi: Mapping[int, list[Row]]) -> dict[int, list[Row]]:
    """Whole intervals of one day, from each one's SOI. Any with a pinned meter is left out.

    By merit order alone, so one that went out of merit will differ.
    """
    from_ms, until_ms = min(soi), max(soi) + INTERVAL_MS
    case = submitted_case(snapshot, from_ms, until_ms)
    restrictions = history.restrictions(snapshot, from_ms)
    unpinned_ms = [t for t in soi if not Limits(restrictions, t).pins]
    demand = case[layouts.DEMAND]
    found: dict[int, list[Row]] = {}
    # Never two adjacent at once, or the engine would take one's target for the next one's SOI.
    for turn in (0, 1):
        these_ms = [t for t in unpinned_ms if t // INTERVAL_MS % 2 == turn]
        these = case.with_tables(
            Table.from_rows(layouts.SOI, [row for t in these_ms for row in soi[t]]),
            demand.take(np.isin(demand["interval_ms"], these_ms)),
        )
        table = engine.whole_results(these, secured=False)[layouts.DISPATCH]
        found |= {t: rows for (t,), rows in grouped(table, ("interval_ms",)).items()}
    return found


def dispatch_again(plan: Plan) -> Outcome:
    try:
        return plan.dispatch()
    except ValueError:
        return plan.last_forecast()
