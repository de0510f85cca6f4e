"""The daily draw, and the forecast for the Balancing Horizon."""

import secrets
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.live.change import Change
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules.advisories import Advice, imbalance
from coordinator.rules.timetable import horizon_end_ms
from coordinator.store import cases, history
from coordinator.store.schema import FORECAST_QUANTITIES, PROJECTED_SOI
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import changes
from coordinator.tables.table import Table
from wem_proto.market_time import DAY_MS, INTERVAL_MS, interval_of, trading_day_of

_OCCURRENCE = "forecast/"
_AS_FIXED = f"""{cases.IN_RANGE} AND batch IN (
    SELECT max(batch) FROM {{dispatched}} WHERE start_ms = interval_ms GROUP BY interval_ms)"""


async def draw(market: Market, from_ms: int, until_ms: int) -> None:
    """Give each facility a number for each day in the span, if it has none. Hold the lock."""
    numbers = await market.read(_undrawn, from_ms, until_ms)
    if len(numbers):
        await market.commit(COORDINATOR, tables=[numbers])


def _undrawn(snapshot: Snapshot, from_ms: int, until_ms: int) -> Table:
    first_ms = trading_day_of(from_ms)
    periods = cases.standing_case(snapshot, first_ms, until_ms + DAY_MS).periods
    codes = sorted({code for period in periods for code in period.registry.balancing_codes})
    where = "trading_day_ms >= $first AND trading_day_ms < $until"
    drawn = snapshot.table(layouts.RANDOM_NUMBERS, where, first=first_ms, until=until_ms)
    have = set(drawn.rows("trading_day_ms", "facility"))
    wanted = [(day_ms, code) for day_ms in range(first_ms, until_ms, DAY_MS) for code in codes]
    used = {number // layouts.RANDOM_NUMBER_UNIT for number in drawn.cells("number")}
    rows = []
    for key in wanted:
        if key not in have:
            while (number := secrets.randbelow(10**9)) in used:
                pass
            used.add(number)
            rows.append((*key, number * layouts.RANDOM_NUMBER_UNIT))
    return cases.from_rows(layouts.RANDOM_NUMBERS, rows)


async def publish(market: Market) -> None:
    """Hold the lock. The next day's numbers are drawn too, so that they exist before it starts."""
    now_ms = market.clock.now_ms()
    await draw(market, now_ms, trading_day_of(now_ms) + 2 * DAY_MS)
    tables, warnings = await market.read(_forecast, now_ms)
    change = Change(market)
    change.tables += tables
    change.advise_only(_OCCURRENCE, warnings)
    await change.commit(COORDINATOR)


def _forecast(snapshot: Snapshot, now_ms: int) -> tuple[list[Table], list[Advice]]:
    from_ms = interval_of(now_ms)
    until_ms = horizon_end_ms(now_ms, history.settings_at(snapshot, now_ms))
    span = {"first": from_ms, "until": until_ms}
    case = cases.submitted_case(snapshot, from_ms, until_ms)
    soi = snapshot.table(PROJECTED_SOI, _AS_FIXED, (), **span)
    results = engine.whole_results(case.with_tables(replace(soi, layout=layouts.SOI)))
    quantities = replace(results[layouts.DISPATCH], layout=FORECAST_QUANTITIES)
    published = results[layouts.FORECAST], quantities
    news = [
        changes(new, snapshot.table(new.layout, cases.IN_RANGE, (), **span)) for new in published
    ]
    return news, list(_warnings(case, *published)) if len(case[layouts.OFFERS]) else []


def _warnings(case: Case, forecast: Table, quantities: Table) -> Iterator[Advice]:
    offered_kw: Counter[int] = Counter()
    for interval_ms, kw in quantities.rows("interval_ms", "forecast_kw"):
        offered_kw[interval_ms] += kw
    for t, rdq_kw, shortfall_kw, cents in forecast.rows(
        "interval_ms", "rdq_kw", "shortfall_kw", "price_cents"
    ):
        at_floor = cents == case.registry_at(t).limits.min_price_cents
        if found := imbalance(rdq_kw - offered_kw[t], shortfall_kw, at_floor):
            kind, text = found
            yield Advice(f"{_OCCURRENCE}{kind}/{t}", kind, t, t + INTERVAL_MS, text)
