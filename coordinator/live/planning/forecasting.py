"""The daily draw, and the forecast for the Balancing Horizon."""

import secrets
from dataclasses import replace

from coordinator.case import layouts
from coordinator.live.change import Change
from coordinator.live.demand_side import calling
from coordinator.live.lfas import lfas_market
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.planning import own_forecasts, plan_advice, portfolio_notices, pre_issuing
from coordinator.rules.advisories import Advice
from coordinator.store import cases, predispatch
from coordinator.store.predispatch import PreDispatch
from coordinator.store.schema import FORECAST_QUANTITIES
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import changes
from coordinator.tables.table import Table
from wem_proto.market_time import DAY_MS, trading_day_of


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
    return Table.from_rows(layouts.RANDOM_NUMBERS, rows)


async def draw_ahead(market: Market) -> None:
    """Hold the lock. The next day's numbers are drawn too, so that they exist before it starts."""
    now_ms = market.clock.now_ms()
    await draw(market, now_ms, trading_day_of(now_ms) + 2 * DAY_MS)


async def publish(market: Market) -> None:
    """Hold the lock."""
    now_ms = market.clock.now_ms()
    await draw_ahead(market)
    await own_forecasts.update(market)
    await lfas_market.review(market)
    await calling.review(market)
    plan = await market.read(predispatch.plan, now_ms)
    if await pre_issuing.release(market, plan):
        plan = await market.read(predispatch.plan, now_ms)
    if (no_room := lfas_market.squeezed(plan)) and await lfas_market.review(market, no_room):
        plan = await market.read(predispatch.plan, now_ms)
    await market.refresh_standing()
    news, advice = await market.read(_news, plan)
    change = Change(market)
    change.tables += news
    change.advise_only(plan_advice.OCCURRENCE, advice)
    pre_issuing.pre_issue(market.state, change, plan)
    await change.commit(COORDINATOR)
    await portfolio_notices.review(market, plan.case, plan.results)


def _news(snapshot: Snapshot, plan: PreDispatch) -> tuple[list[Table], list[Advice]]:
    span = {"first": plan.from_ms, "until": plan.until_ms}
    quantities = replace(plan.results[layouts.DISPATCH], layout=FORECAST_QUANTITIES)
    news = [
        changes(new, snapshot.table(new.layout, cases.IN_RANGE, (), **span))
        for new in (plan.results[layouts.FORECAST], quantities)
    ]
    return news, plan_advice.advice(plan)
