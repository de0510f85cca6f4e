"""An interval's settlement: computed from the facts, or as it was stored."""

from collections.abc import Iterator

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.store import demand_side, schema
from coordinator.store.cases import IN_RANGE
from coordinator.store.facts import Settled
from coordinator.store.outturn import Outturn
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import grouped
from coordinator.tables.table import Layout, Table
from wem_proto.market_time import INTERVAL_MS

# A table for each of `schema.SETTLEMENT`: the inputs that came from the event, and the results.
Settlement = dict[Layout, Table]

_LATEST = f"""{IN_RANGE} AND (interval_ms, batch) IN (
    SELECT (interval_ms, max(batch)) FROM {{settled}} WHERE {IN_RANGE} GROUP BY interval_ms)"""


def computed(snapshot: Snapshot, intervals_ms: list[int], now_ms: int) -> Settlement:
    """For those of one Trading Day's intervals that can be settled."""
    outturn = Outturn(snapshot, intervals_ms[0], intervals_ms[-1] + INTERVAL_MS, now_ms)
    complete_ms = [t for t in intervals_ms if outturn.complete(t)]
    inputs, calls = outturn.inputs(complete_ms), demand_side.settled(snapshot, complete_ms)
    before_the_event = (t for t in outturn.submitted if t.layout is not layouts.DEMAND)
    results = engine.whole_results(
        Case(outturn.submitted.settings, [*before_the_event, *inputs, calls.payments])
    )
    tables = [*inputs, calls.outcomes, *(results[layout] for layout in layouts.SETTLEMENT_RESULTS)]
    return {table.layout: table.in_key_order() for table in tables}


def stored(snapshot: Snapshot, from_ms: int, until_ms: int) -> Settlement:
    """The latest version of each interval's."""
    return {layout: latest(snapshot, layout, from_ms, until_ms) for layout in schema.SETTLEMENT}


def latest(snapshot: Snapshot, layout: Layout, from_ms: int, until_ms: int) -> Table:
    return snapshot.table(layout, _LATEST, (), first=from_ms, until=until_ms)


def versions(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[int, Settled]:
    """The latest of each settled interval, in order of time."""
    settled = snapshot.facts(Settled, _LATEST, first=from_ms, until=until_ms)
    return {each.interval_ms: each for each in sorted(settled)}


def differing(new: Settlement, old: Settlement) -> Iterator[tuple[int, Layout]]:
    """Each interval of `new`, with each table in which it is not as in `old`."""
    intervals_ms = new[layouts.PRICES].cells("interval_ms")
    for layout in schema.SETTLEMENT:
        after, before = (grouped(tables[layout], ("interval_ms",)) for tables in (new, old))
        yield from ((t, layout) for t in intervals_ms if after.get((t,)) != before.get((t,)))
