"""The store's facts for a span of time, as a Case for the engine or for export."""

import numpy as np

from coordinator.case import layouts
from coordinator.case.lfas import layouts as lfas
from coordinator.case.model import Case
from coordinator.case.security.layouts import CONSTRAINTS
from coordinator.rules.lfas import block_of
from coordinator.rules.restrictions import Limits
from coordinator.rules.standing import Registry
from coordinator.store import history
from coordinator.store.demand_side import with_relief
from coordinator.store.own_forecasts import with_own_forecasts
from coordinator.store.record_effects import with_records
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table
from core_ext import NONE
from wem_proto.market_time import INTERVAL_MS, interval_of, trading_day_of

IN_RANGE = "interval_ms >= $first AND interval_ms < $until"
_STANDING_OR_IN_RANGE = f"interval_ms IS NULL OR ({IN_RANGE})"
# LFAS offers count only through what is selected from them, which is stored.
_OTHERS = [
    layout
    for layout in (*layouts.SUBMITTED, lfas.ENABLEMENT)
    if layout not in (layouts.FACILITIES, layouts.PRICE_LIMITS, lfas.OFFERS)
]


def standing_case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """The settings, facilities and price limits alone."""
    tables = (
        _in_force(snapshot.table(layout), from_ms, until_ms)
        for layout in (layouts.FACILITIES, layouts.PRICE_LIMITS)
    )
    return Case(history.settings_at(snapshot, from_ms), tables)


def registry_at(snapshot: Snapshot, time_ms: int) -> Registry:
    return standing_case(snapshot, time_ms, time_ms + 1).registry_at(time_ms)


def submitted_case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """All that is known before the event."""
    standing = standing_case(snapshot, from_ms, until_ms)
    drawn = snapshot.table(
        layouts.RANDOM_NUMBERS,
        "trading_day_ms >= $first AND trading_day_ms < $until",
        first=trading_day_of(from_ms),
        until=until_ms,
    )
    tables = (submitted(snapshot, layout, from_ms, until_ms) for layout in _OTHERS)
    case = Case(standing.settings, [*standing, drawn, *tables])
    case = case.with_tables(
        unwithdrawn(case[layouts.OFFERS]),
        unwithdrawn(case[CONSTRAINTS]),
        _available(case, snapshot, from_ms, until_ms),
    )
    case = with_own_forecasts(case, snapshot, from_ms, until_ms)
    case = with_relief(case, snapshot, from_ms, until_ms)
    return with_records(case, snapshot, from_ms, until_ms)


def submitted(snapshot: Snapshot, layout: Layout, from_ms: int, until_ms: int) -> Table:
    """The rows for the span's intervals, and the standing ones that apply in it."""
    span = {"first": from_ms, "until": until_ms}
    if "from_ms" not in layout.fields:
        if "interval_ms" not in layout.fields:
            return snapshot.table(layout)
        return snapshot.table(layout, _STANDING_OR_IN_RANGE, (), **span)
    if "interval_ms" not in layout.fields:
        return _in_force(snapshot.table(layout), from_ms, until_ms)
    standing = _in_force(snapshot.table(layout, "interval_ms IS NULL"), from_ms, until_ms)
    return standing.followed_by(snapshot.table(layout, IN_RANGE, (), **span))


def lfas_offers(snapshot: Snapshot, from_ms: int, until_ms: int) -> Table:
    """From the start of the block, by which an offer is named."""
    return submitted(snapshot, lfas.OFFERS, from_ms, until_ms).followed_by(
        snapshot.table(lfas.OFFERS, IN_RANGE, (), first=block_of(from_ms), until=from_ms)
    )


def unwithdrawn(table: Table) -> Table:
    """An offer or a constraint is withdrawn by a version with no quantity or limit."""
    return table.take(table["limit_kw" if table.layout is CONSTRAINTS else "quantity_kw"] != NONE)


def _in_force(dated: Table, from_ms: int, until_ms: int) -> Table:
    """The rows that apply in the span. Those in force at its start lose their date."""
    starts_ms = dated["from_ms"]
    subject = dated.values.get("facility", np.zeros_like(starts_ms))
    begun, latest_ms = starts_ms <= from_ms, np.full(len(dated), NONE)
    np.maximum.at(latest_ms, subject[begun], starts_ms[begun])
    applies = np.where(begun, starts_ms == latest_ms[subject], starts_ms < until_ms)
    return dated.with_values(from_ms=np.where(begun, NONE, starts_ms)).take(applies).compacted()


def _available(case: Case, snapshot: Snapshot, from_ms: int, until_ms: int) -> Table:
    """The availability that was loaded, lowered by trips, outages and advised capabilities."""
    loaded = case[layouts.AVAILABILITY]
    limits = [r for r in history.restrictions(snapshot, from_ms) if r.available_kw is not None]
    if not limits:
        return loaded
    available_kw = {(t, code): kw for t, code, kw in loaded.rows()}
    for interval_ms in range(interval_of(from_ms), until_ms, INTERVAL_MS):
        registry = case.registry_at(interval_ms)
        for code, kw in Limits(limits, interval_ms).available_kw(registry).items():
            available_kw[interval_ms, code] = min(kw, available_kw.get((interval_ms, code), kw))
    return Table.from_rows(layouts.AVAILABILITY, [(*key, kw) for key, kw in available_kw.items()])
