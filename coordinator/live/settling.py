"""Pricing and settling intervals that have ended, and again whenever their facts change."""

import logging
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.live import forecasting
from coordinator.live.market import COORDINATOR, Market
from coordinator.store import cases
from coordinator.store.facts import Settled, SettlementPass
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import grouped
from coordinator.tables.table import Layout, Table
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of, trading_day_of

log = logging.getLogger(__name__)

_BY_INTERVAL = ("interval_ms",)
_SUBMITTED_SQL = " UNION ".join(
    f"SELECT interval_ms FROM {{{layout.name}}} WHERE batch > $seen"
    for layout in layouts.SUBMITTED
    if "interval_ms" in layout.fields
)


async def settle(market: Market) -> None:
    """Hold the lock. It is safe to stop at any point: the next pass takes up what is left."""
    until_ms, as_of = interval_of(market.clock.now_ms()), market.store.last_batch
    due_ms = await market.read(_due, until_ms)
    for _, in_day in groupby(due_ms, trading_day_of):
        intervals_ms = list(in_day)
        await forecasting.draw(market, intervals_ms[0], intervals_ms[-1] + 1)
        versions, tables = await market.read(_new_versions, intervals_ms)
        if versions:
            await market.commit(COORDINATOR, versions, tables)
        for settled in versions:
            log.info("Settled %s, version %d", format_time(settled.interval_ms), settled.version)
    if due_ms:
        await market.commit(COORDINATOR, [SettlementPass(until_ms, as_of)])


def _due(snapshot: Snapshot, until_ms: int) -> list[int]:
    """Metered intervals that have ended since the last pass, or have news that bears on them."""
    passes = "SELECT coalesce(max(until_ms), 0), coalesce(max(as_of), 0) FROM {settlement_pass}"
    [(passed_ms, seen)] = snapshot.rows(passes)
    rows = snapshot.rows(
        f"""SELECT DISTINCT interval_ms FROM {{summary}} WHERE interval_ms < $until AND (
            interval_ms >= $passed
            OR interval_ms IN (
                SELECT unnest([interval_ms, interval_ms + {INTERVAL_MS}]) FROM {{summary}}
                WHERE batch > $seen UNION {_SUBMITTED_SQL}
                UNION SELECT interval_ms FROM {{response}} WHERE batch > $seen)
            OR interval_ms + {INTERVAL_MS} > (
                SELECT min(start_ms) FROM {{instruction}} JOIN {{instruction_event}} event
                USING (facility, number) WHERE event.batch > $seen)
        ) ORDER BY 1""",
        until=until_ms,
        passed=passed_ms,
        seen=seen,
    )
    return [interval_ms for (interval_ms,) in rows]


def computed(snapshot: Snapshot, intervals_ms: list[int]) -> dict[Layout, Table]:
    """The results for those of one Trading Day's intervals that have all their readings."""
    outturn = cases.Outturn(snapshot, intervals_ms[0], intervals_ms[-1] + INTERVAL_MS)
    case = outturn.case([t for t in intervals_ms if outturn.complete(t)])
    without_forecast = (table for table in case if table.layout is not layouts.DEMAND)
    results = engine.whole_results(Case(case.settings, without_forecast))
    return {layout: results[layout] for layout in layouts.SETTLEMENT_RESULTS}


def stored(snapshot: Snapshot, from_ms: int, until_ms: int) -> dict[Layout, Table]:
    """The latest version of each interval's results."""
    return {
        layout: snapshot.table(layout, cases.IN_RANGE, _BY_INTERVAL, first=from_ms, until=until_ms)
        for layout in layouts.SETTLEMENT_RESULTS
    }


def differing(new: dict[Layout, Table], old: dict[Layout, Table]) -> Iterator[tuple[int, Layout]]:
    for layout, table in new.items():
        before = grouped(old[layout], _BY_INTERVAL)
        for key, rows in grouped(table, _BY_INTERVAL).items():
            if before.get(key) != rows:
                yield key[0], layout


def _new_versions(snapshot: Snapshot, intervals_ms: list[int]) -> tuple[list[Settled], list[Table]]:
    new = computed(snapshot, intervals_ms)
    old = stored(snapshot, intervals_ms[0], intervals_ms[-1] + 1)
    changed_ms = sorted({interval_ms for interval_ms, _ in differing(new, old)})
    earlier = snapshot.facts(Settled, "interval_ms >= $first", first=intervals_ms[0])
    version = {settled.interval_ms: settled.version for settled in earlier}
    return (
        [Settled(t, version.get(t, 0) + 1, snapshot.as_of) for t in changed_ms],
        [table.take(np.isin(table["interval_ms"], changed_ms)) for table in new.values()],
    )
