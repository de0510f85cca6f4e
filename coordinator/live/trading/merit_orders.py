"""The Balancing Merit Order, as each role may see it (Balancing design, 3.6)."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live.lookup import checked_interval
from coordinator.live.market import Market
from coordinator.live.planning import forecasting
from coordinator.live.reports import section
from coordinator.rules.offers import Pair
from coordinator.rules.standing import Registry
from coordinator.rules.timetable import horizon_end_ms
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of
from wem_proto.report_pb2 import Report, Section


class MeritOrders:
    """The BMOs of some intervals, with the forecast demand and price of those that have them."""

    def __init__(self, case: Case, intervals_ms: Sequence[int]) -> None:
        self.rdq_kw: dict[int, int] = dict(case[layouts.DEMAND].rows())
        # The engine takes up only intervals with a demand, on which the BMO does not depend.
        demand = [(t, self.rdq_kw.get(t, 0)) for t in intervals_ms if case.registry_at(t).balancing]
        case = case.with_tables(Table.from_rows(layouts.DEMAND, demand))
        results = engine.whole_results(case, merit_order=True, secured=False)
        rows = results[layouts.FORECAST].rows("interval_ms", "rdq_kw", "price_cents")
        forecast = [row for row in rows if row[0] in self.rdq_kw]
        self.rdq_kw.update(row[:2] for row in forecast)  # net of any relief
        self.price_cents: dict[int, int] = {t: cents for t, _, cents in forecast}
        self.ranked: dict[int, list[tuple[str, Pair]]] = {t: [] for t in intervals_ms}
        for t, _, code, cents, kw in results[layouts.MERIT_ORDER].rows():
            self.ranked[t].append((code, Pair(cents, kw)))

    def pairs(self, code: str, interval_ms: int) -> list[Pair]:
        return [pair for facility, pair in self.ranked[interval_ms] if facility == code]


async def merit_order(market: Market, user: Identity, interval_ms: int | None) -> Report:
    """By default for the next interval. One that is fixed is shown as it was last dispatched."""
    now_ms = market.clock.now_ms()
    t = interval_of(now_ms) + INTERVAL_MS if interval_ms is None else checked_interval(interval_ms)
    as_of, fixed_ms = await market.read(_last_fixed, t)
    if as_of is None:
        end_ms = horizon_end_ms(now_ms, market.standing.settings)
        if t < interval_of(now_ms):
            raise InputError("That interval was never dispatched, so it has no merit order.")
        if t >= end_ms and t > interval_of(now_ms) + INTERVAL_MS:
            raise InputError(f"Give an interval before the horizon ends, at {format_time(end_ms)}.")
        # Ties need the day's numbers, which a facility that has only just been loaded may lack.
        async with market.deciding():
            await forecasting.draw(market, t, t + 1)
            as_of = market.store.last_batch
    snapshot = market.store.snapshot(as_of)
    return await asyncio.to_thread(_report, snapshot, user, t, fixed_ms)


def _last_fixed(snapshot: Snapshot, interval_ms: int) -> tuple[int | None, int | None]:
    [(as_of, fixed_ms)] = snapshot.rows(
        """SELECT arg_max(as_of, batch), arg_max(known_ms, batch)
        FROM {dispatched} JOIN {batches} USING (batch) WHERE interval_ms = $interval""",
        interval=interval_ms,
    )
    return as_of, fixed_ms


def _report(snapshot: Snapshot, user: Identity, t: int, fixed_ms: int | None) -> Report:
    case = cases.submitted_case(snapshot, t, t + INTERVAL_MS)
    orders = MeritOrders(case, [t])
    about = {"interval_ms": t, "fixed_at_ms": fixed_ms, "forecast_rdq_kw": orders.rdq_kw.get(t)}
    # A dispatcher is not given the curve: its running MW would put a price on each named pair.
    priced = user.has(Role.MARKET_OPERATOR) or not user.has(Role.DISPATCHER)
    if priced:
        about["forecast_price_cents"] = orders.price_cents.get(t)
    if user.has(*OPERATORS):
        shown = _named(orders.ranked[t], case.registry_at(t), priced)
    else:
        shown = supply_curve(orders.ranked[t])
    heading = section("interval", " ".join(about), [list(about.values())], single=True)
    return Report(sections=[heading, shown])


def _named(ranked: list[tuple[str, Pair]], registry: Registry, priced: bool) -> Section:
    rows, total_kw = [], 0
    for rank, (code, (cents, kw)) in enumerate(ranked, 1):
        facility, total_kw = registry.facilities[code], total_kw + kw
        ramps = facility.ramp_up_kw_per_min, facility.ramp_down_kw_per_min
        rows.append((rank, code, *([cents] if priced else []), kw, total_kw, *ramps))
    fields = f"rank# facility {'price_cents' if priced else ''} quantity_kw total_kw"
    return section("merit_order", f"{fields} ramp_up_kw_per_min ramp_down_kw_per_min", rows)


def supply_curve(ranked: list[tuple[str, Pair]]) -> Section:
    steps_kw: Counter[int] = Counter()
    for _, (cents, kw) in ranked:
        steps_kw[cents] += kw
    rows = zip(steps_kw, steps_kw.values(), accumulate(steps_kw.values()), strict=True)
    return section("supply_curve", "price_cents quantity_kw total_kw", rows)
