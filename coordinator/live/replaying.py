"""Each stored version of a result, and what it was computed from."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from coordinator.live.differences import Row
from coordinator.store.cases import IN_RANGE
from coordinator.store.facts import Dispatched, Settled
from coordinator.store.plans import Plan
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table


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


def dispatch_again(plan: Plan) -> tuple[Table, bool]:
    """The dispatch table, and whether a BMO could be built for it."""
    try:
        return plan.dispatch()[0], True
    except ValueError:
        return plan.last_forecast(), False
