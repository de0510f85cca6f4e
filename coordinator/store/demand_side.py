"""The store's demand-side facts, as a Case."""

from typing import NamedTuple

from coordinator.case.model import Case
from coordinator.demand_side import effects, layouts
from coordinator.demand_side.order import calls_of
from coordinator.demand_side.outcomes import outcomes
from coordinator.demand_side.programmes import capacity_year_of
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import peak_intervals_ms
from coordinator.store import history
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import overlay
from coordinator.tables.table import Table
from core_ext import MAX_KW
from wem_proto.market_time import DAY_MS, INTERVAL_MS

_IN_RANGE = "interval_ms >= $first AND interval_ms < $until"
_WHOLE = (
    layouts.PROGRAMMES,
    layouts.ASSOCIATED_LOADS,
    layouts.CAPACITY_MONTHS,
    layouts.OTHER_REFUNDS,
)


class Settled(NamedTuple):
    outcomes: Table
    payments: Table


def in_use(snapshot: Snapshot) -> bool:
    return not snapshot.is_empty(layouts.PROGRAMMES)


def register(snapshot: Snapshot, time_ms: int) -> Register:
    settings = history.settings_at(snapshot, time_ms)
    return Register(Case(settings, [snapshot.table(layouts.PROGRAMMES)]))


def case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """With every earlier call, since obligations and the order depend on them."""
    days = "trading_day_ms > $first AND trading_day_ms < $until"
    tables = [
        *map(snapshot.table, _WHOLE),
        snapshot.table(layouts.CALLS, "interval_ms < $until", (), until=until_ms),
        snapshot.table(layouts.DRAW, days, (), first=from_ms - DAY_MS, until=until_ms),
        # An increase is measured from the interval before its call.
        _consumption(snapshot, from_ms - DAY_MS, until_ms),
    ]
    found = Case(history.settings_at(snapshot, from_ms), tables)
    return found.with_tables(*_hot_seasons(snapshot, found, from_ms, until_ms))


def _consumption(snapshot: Snapshot, from_ms: int, until_ms: int) -> Table:
    """A site's own measurement wins over what was reported or loaded."""
    given = snapshot.table(layouts.CONSUMPTION, _IN_RANGE, (), first=from_ms, until=until_ms)
    codes = set(snapshot.table(layouts.PROGRAMMES).cells("facility"))
    metered = history.metered(
        snapshot, from_ms, until_ms, history.settings_at(snapshot, until_ms - 1)
    )
    rows = [
        (t, code, max(0, 2 * each.energy_kwh))
        for (t, code), each in metered.items()
        if code in codes and each.energy_kwh is not None and 2 * each.energy_kwh <= MAX_KW
    ]
    return overlay(given, Table.from_rows(layouts.CONSUMPTION, rows)).in_key_order()


def _hot_seasons(snapshot: Snapshot, found: Case, from_ms: int, until_ms: int) -> list[Table]:
    """Only the intervals of highest demand, which are all that Relevant Demand reads."""
    whole = found.with_tables(snapshot.table(layouts.SYSTEM_DEMAND))
    years_ms = {
        capacity_year_of(t) for t in (*range(from_ms, until_ms, 180 * DAY_MS), until_ms - 1)
    }
    peaks_ms = [0, *(t for year_ms in sorted(years_ms) for t in peak_intervals_ms(whole, year_ms))]
    where = "interval_ms IN (SELECT unnest($peaks))"
    return [
        snapshot.table(layout, where, (), peaks=peaks_ms)
        for layout in (layouts.SYSTEM_DEMAND, layouts.LOAD_HISTORY)
    ]


def calls(snapshot: Snapshot, from_ms: int, until_ms: int) -> Table:
    return snapshot.table(layouts.CALLS, _IN_RANGE, (), first=from_ms, until=until_ms)


def with_relief(submitted: Case, snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    if not len(rows := calls(snapshot, from_ms, until_ms)):
        return submitted
    return submitted.with_tables(effects.relief(calls_of(Case(submitted.settings, [rows]))))


def settled(snapshot: Snapshot, intervals_ms: list[int]) -> Settled:
    """For these intervals of one Trading Day."""
    found, whole = [], Case(history.settings_at(snapshot, 0), [])
    if intervals_ms and len(calls(snapshot, intervals_ms[0], intervals_ms[-1] + 1)):
        whole = case(snapshot, intervals_ms[0], intervals_ms[-1] + INTERVAL_MS)
        found = [
            each for each in outcomes(whole, intervals_ms[0]) if each.interval_ms in intervals_ms
        ]
    return Settled(Table.from_rows(layouts.OUTCOMES, found), effects.payments(whole, found))
