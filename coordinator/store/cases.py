"""The store's facts for a span of time, as a Case for the engine or for export."""

from collections.abc import Sequence

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.rules.restrictions import Limits
from coordinator.rules.standing import Registry
from coordinator.store import history
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table
from core_ext import NONE
from wem_proto.market_time import INTERVAL_MS, interval_of, trading_day_of

IN_RANGE = "interval_ms >= $first AND interval_ms < $until"
_BY_INTERVAL = [
    layout
    for layout in layouts.SUBMITTED
    if "interval_ms" in layout.fields and layout is not layouts.OFFERS
]


def standing_case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """The settings, facilities and price limits alone."""
    tables = (
        _in_force(snapshot, layout, "true", from_ms, until_ms)
        for layout in (layouts.FACILITIES, layouts.PRICE_LIMITS)
    )
    return Case(history.settings_at(snapshot, from_ms), tables)


def registry_at(snapshot: Snapshot, time_ms: int) -> Registry:
    return standing_case(snapshot, time_ms, time_ms + 1).registry_at(time_ms)


def submitted_case(snapshot: Snapshot, from_ms: int, until_ms: int) -> Case:
    """All that is known before the event."""
    standing = standing_case(snapshot, from_ms, until_ms)
    span = {"first": from_ms, "until": until_ms}
    offers = _in_force(snapshot, layouts.OFFERS, "interval_ms IS NULL", from_ms, until_ms)
    drawn = snapshot.table(
        layouts.RANDOM_NUMBERS,
        "trading_day_ms >= $first AND trading_day_ms < $until",
        first=trading_day_of(from_ms),
        until=until_ms,
    )
    case = Case(
        standing.settings,
        [
            *standing,
            drawn,
            offers.followed_by(unwithdrawn(snapshot.table(layouts.OFFERS, IN_RANGE, (), **span))),
            *(snapshot.table(layout, IN_RANGE, (), **span) for layout in _BY_INTERVAL),
        ],
    )
    return case.with_tables(_available(case, snapshot, from_ms, until_ms))


def unwithdrawn(offers: Table) -> Table:
    """An interval's own offer is withdrawn by a version that is one blank pair."""
    return offers.take(offers["quantity_kw"] != NONE)


def _in_force(snapshot: Snapshot, layout: Layout, where: str, from_ms: int, until_ms: int) -> Table:
    """Dated rows that apply in the span. Those in force at its start lose their date."""
    same = "AND facility = this.facility" if "facility" in layout.fields else ""
    current = f"""coalesce(from_ms, 0) = (
        SELECT max(coalesce(from_ms, 0)) FROM {{{layout.name}}}
        WHERE {where} AND coalesce(from_ms, 0) <= $first {same})"""
    table = snapshot.table(
        layout,
        f"{where} AND (from_ms > $first AND from_ms < $until OR {current})",
        first=from_ms,
        until=until_ms,
    )
    return table.with_values(from_ms=np.where(table["from_ms"] <= from_ms, NONE, table["from_ms"]))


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
    return from_rows(layouts.AVAILABILITY, [(*key, kw) for key, kw in available_kw.items()])


def from_rows(layout: Layout, rows: Sequence[tuple[object, ...]]) -> Table:
    """Rows give the layout's first fields, and the rest are blank."""
    return Table.of(layout, **dict(zip(layout.fields, zip(*rows, strict=True), strict=False)))
