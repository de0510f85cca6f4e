"""Pricing and settling intervals that have ended, and again whenever their facts change."""

import logging
from itertools import groupby

import numpy as np

from coordinator.case import layouts
from coordinator.case.curtailment.layouts import MEANS_PASSES, SAMPLE_MEANS, SETTLED_ESTIMATES
from coordinator.demand_side import layouts as demand_side
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.planning import forecasting
from coordinator.rules.curtailment import FROM_HISTORY, Method
from coordinator.rules.metering import Basis
from coordinator.store import sample_means, settlements
from coordinator.store.facts import Settled, SettlementPass
from coordinator.store.schema import BASES
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of, trading_day_of

log = logging.getLogger(__name__)

# Each gives the first and last times that a fact since the last pass bears on. A reading is also
# its neighbours' stand-in and the next interval's SOI, and an instruction lasts until superseded.
_NEWS = " UNION ALL ".join(
    [
        *(
            f"SELECT interval_ms - {INTERVAL_MS}, interval_ms + {2 * INTERVAL_MS} "
            f"FROM {{{table}}} WHERE batch > $seen"
            for table in ("summary", "substitution")
        ),
        *(
            f"SELECT interval_ms, interval_ms FROM {{{table}}} WHERE batch > $seen"
            for table in (
                "response",
                "tags_lifted",
                *(layout.name for layout in layouts.SUBMITTED if "interval_ms" in layout.fields),
            )
        ),
        "SELECT time_ms, time_ms FROM {deviation} WHERE batch > $seen",
        """SELECT if(min(batch) > $seen, from_ms, min(until_ms)), $until FROM {restriction}
            GROUP BY number, from_ms HAVING max(batch) > $seen""",
        """SELECT start_ms, end_ms FROM {response_period} JOIN {event_withdrawn} news USING (event)
            WHERE news.batch > $seen""",
        """SELECT start_ms, $until FROM {instruction} JOIN {instruction_event} news
            USING (facility, number) WHERE news.batch > $seen""",
    ]
)
# A facility's means bear on its estimate for their own interval, and on later ones made from
# history. They bear on no interval in which it was not curtailed.
_NEWS_FOR_ESTIMATES = f"""
    SELECT interval_ms, interval_ms FROM {{{SETTLED_ESTIMATES.name}}} JOIN (
        SELECT facility, min(interval_ms) AS first, max(interval_ms) AS last FROM (
            SELECT facility, interval_ms FROM {{{SAMPLE_MEANS.name}}} WHERE batch > $seen
            UNION ALL SELECT facility, interval_ms FROM {{substitution}} WHERE batch > $seen
        ) GROUP BY facility
    ) USING (facility) WHERE interval_ms >= first
        AND (interval_ms <= last OR method IN {tuple(map(list(Method).index, FROM_HISTORY))})"""

# Obligations and baselines reach across days, so such news bears on all later calls.
_SINCE = " UNION ALL ".join(
    f"SELECT {since} AS since_ms FROM {{{table}}} WHERE batch > $seen"
    for since, tables in (
        ("interval_ms", ("calls", "consumption")),
        ("month_ms", ("capacity_months",)),
        ("0", ("system_demand", "load_history")),
    )
    for table in tables
)
_NEWS_FOR_CALLS = f"""SELECT interval_ms, interval_ms FROM {{calls}}
    WHERE interval_ms >= (SELECT min(since_ms) FROM ({_SINCE}))"""


async def settle(market: Market) -> None:
    """Hold the lock. It is safe to stop at any point: the next pass takes up what is left."""
    now_ms, as_of = market.clock.now_ms(), market.store.last_batch
    if averaged := await market.read(sample_means.overdue, interval_of(now_ms)):
        await _average_samples(market, interval_of(now_ms))
    due_ms = await market.read(due, interval_of(now_ms))
    for _, in_day in groupby(due_ms, trading_day_of):
        intervals_ms = list(in_day)
        await forecasting.draw(market, intervals_ms[0], intervals_ms[-1] + 1)
        if not averaged and (averaged := await market.read(sample_means.needed, intervals_ms)):
            await _average_samples(market, interval_of(now_ms))
        versions, tables = await market.read(_new_versions, intervals_ms, now_ms)
        if versions:
            await market.commit(COORDINATOR, versions, tables)
        for each in versions:
            interval = format_time(each.interval_ms)
            log.info("Settled %s, version %d, on the basis %s", interval, each.version, each.basis)
    if due_ms:
        await market.commit(COORDINATOR, [SettlementPass(interval_of(now_ms), as_of)])


async def _average_samples(market: Market, until_ms: int) -> None:
    """Bring the wind farms' stored means up to date with their samples."""
    as_of = market.store.last_batch
    stale = await market.read(sample_means.stale, until_ms)
    for _, keys in groupby(stale, lambda key: key[0] // sample_means.BLOCK_MS):
        if len(means := await market.read(sample_means.revised, list(keys))):
            await market.commit(COORDINATOR, tables=[means])
    await market.commit(COORDINATOR, tables=[Table.from_rows(MEANS_PASSES, [(until_ms, as_of)])])


def due(snapshot: Snapshot, until_ms: int) -> list[int]:
    """Ended intervals that have news, or that the last pass may have had to wait for."""
    passes = "SELECT coalesce(max(until_ms), 0), coalesce(max(as_of), 0) FROM {settlement_pass}"
    [(passed_ms, seen)] = snapshot.rows(passes)
    news = _NEWS
    if not snapshot.is_empty(SETTLED_ESTIMATES):
        news += f" UNION ALL {_NEWS_FOR_ESTIMATES}"
    if not snapshot.is_empty(demand_side.CALLS):
        news += f" UNION ALL {_NEWS_FOR_CALLS}"
    rows = snapshot.rows(
        f"""WITH news(first, last) AS (
            SELECT DISTINCT * FROM ({news} UNION ALL
                SELECT interval_ms, interval_ms FROM {{dispatched}}
                WHERE interval_ms >= $passed - {2 * INTERVAL_MS}
                    AND interval_ms NOT IN (SELECT interval_ms FROM {{settled}}))
            UNION ALL SELECT $passed, $until)
        SELECT DISTINCT interval_ms FROM (
            SELECT unnest([interval_ms, interval_ms + {INTERVAL_MS}]) interval_ms FROM {{summary}}
            UNION SELECT interval_ms FROM {{dispatched}}
            UNION SELECT interval_ms FROM {{substitution}}
        ) JOIN news ON interval_ms + {INTERVAL_MS} > first AND interval_ms <= last
        WHERE interval_ms < $until ORDER BY 1""",
        until=until_ms,
        passed=passed_ms,
        seen=seen,
    )
    return [interval_ms for (interval_ms,) in rows]


def _new_versions(
    snapshot: Snapshot, intervals_ms: list[int], now_ms: int
) -> tuple[list[Settled], list[Table]]:
    span = intervals_ms[0], intervals_ms[-1] + 1
    new = settlements.computed(snapshot, intervals_ms, now_ms)
    changed_ms = sorted(
        {t for t, _ in settlements.differing(new, settlements.stored(snapshot, *span))}
    )
    earlier, bases = settlements.versions(snapshot, *span), new[BASES]
    versions = []
    for t in changed_ms:
        least_sure = np.maximum(bases["eoi"], bases["energy"])[bases["interval_ms"] == t].max()
        version = earlier[t].version + 1 if t in earlier else 1
        versions.append(Settled(t, version, snapshot.as_of, now_ms, list(Basis)[least_sure]))
    return versions, [
        table.take(np.isin(table["interval_ms"], changed_ms)) for table in new.values()
    ]
