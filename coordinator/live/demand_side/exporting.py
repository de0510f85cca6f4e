"""The demand side in what goes out: an exported case, and the evening's report."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from coordinator.demand_side import layouts, studies
from coordinator.demand_side.outcomes import Outcome, outcomes, refunds
from coordinator.demand_side.programmes import capacity_year_of, month_of, next_month_ms
from coordinator.store import demand_side, settlements
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS

Rows = list[tuple[Any, ...]]
REPORT_FIELDS = {
    "calls": "interval_ms facility called_kw obligation_kw",
    "orders": "interval_ms direction rank# facility obligation_kw",
}


def case_tables(snapshot: Snapshot, from_ms: int, until_ms: int) -> Iterator[Table]:
    """Its inputs, and the months' refunds. Those of other intervals count towards the cap."""
    case = demand_side.case(snapshot, from_ms, until_ms)
    span = capacity_year_of(from_ms), next_month_ms(month_of(until_ms - 1))
    settled = [
        Outcome(*row) for row in settlements.latest(snapshot, layouts.OUTCOMES, *span).rows()
    ]
    deficit_cents, elsewhere_cents = Counter[tuple[int, str]](), Counter[tuple[int, str]]()
    for month_ms, code, deficit, elsewhere in case[layouts.OTHER_REFUNDS].rows():
        deficit_cents[month_ms, code], elsewhere_cents[month_ms, code] = deficit, elsewhere
    for each in settled:
        if each.refund_cents and not from_ms <= each.interval_ms < until_ms:
            elsewhere_cents[month_of(each.interval_ms), each.facility] += each.refund_cents
    others = (
        (*key, deficit_cents[key], cents)
        for key, cents in sorted(elsewhere_cents.items())
        if span[0] <= key[0] < span[1]
    )
    case = case.with_tables(Table.from_rows(layouts.OTHER_REFUNDS, others))
    yield from (case[layout] for layout in layouts.INPUTS)
    own = (each for each in settled if from_ms <= each.interval_ms < until_ms)
    yield Table.from_rows(layouts.REFUNDS, refunds(case, own))


def evening_report(snapshot: Snapshot, day_ms: int) -> dict[str, Rows]:
    """The calls of 08:00 to 18:00 on the day before (7.13.1D), and this day's orders (7.5.1)."""
    eve_ms = day_ms - DAY_MS
    case = demand_side.case(snapshot, eve_ms, eve_ms + 10 * HOUR_MS)
    calls: Rows = [each[:4] for each in outcomes(case, eve_ms)]
    case = demand_side.case(snapshot, day_ms, day_ms + DAY_MS)
    case = case.with_tables(case.between(layouts.CALLS, 0, day_ms))
    listed = studies.orders(case, list(range(day_ms, day_ms + DAY_MS, INTERVAL_MS)))
    ways = ("decrease", "increase")
    return {
        "calls": calls,
        "orders": [(t, ways[way], rank, code, kw) for t, way, rank, code, _, kw in listed],
    }
