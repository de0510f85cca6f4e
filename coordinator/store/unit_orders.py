"""A portfolio's Dispatch Orders, and what its plan needs of the store."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.plans.guidelines import guidelines_at, is_guided
from coordinator.case.plans.layouts import GUIDELINES, PORTFOLIO_PLAN, UNIT_HISTORY, UNIT_LIMITS
from coordinator.rules.orders import Order, scheduled_orders
from coordinator.rules.portfolio import Guideline, Unit, split
from coordinator.rules.restrictions import Limits
from coordinator.rules.standing import Facility
from coordinator.store import history
from coordinator.store.cases import IN_RANGE
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, interval_of, trading_day_of


def orders(
    snapshot: Snapshot,
    case: Case,
    start_ms: int,
    facility: Facility,
    capability_kw: Mapping[Facility, int],
    target_kw: int,
    soi_kw: Mapping[str, int],
) -> list[Order]:
    """For the meters that are not pinned, from `start_ms` to the end of its interval."""
    interval_ms = interval_of(start_ms)
    guidelines = guidelines_at(case, interval_ms)
    if not is_guided(case.registry_at(interval_ms), facility, guidelines):
        return scheduled_orders(facility, capability_kw, target_kw, soi_kw)
    used_kwh = Counter[str]()
    for _, code, kwh, _ in _history(snapshot, trading_day_of(interval_ms), interval_ms):
        used_kwh[code] += max(0, kwh)
    units = [
        Unit(m, guidelines.get(m.code, Guideline()), kw, soi_kw.get(m.code), used_kwh[m.code])
        for m, kw in capability_kw.items()
    ]
    parts = split(facility, units, target_kw, interval_ms + INTERVAL_MS - start_ms)
    return sorted(part.order for part in parts)


def for_horizon(snapshot: Snapshot, case: Case, from_ms: int, until_ms: int) -> Case:
    """With what the portfolio's plan needs of the store."""
    if not len(case[GUIDELINES]):
        return case
    from_ms = interval_of(from_ms)
    past = _history(snapshot, min(trading_day_of(from_ms), from_ms - INTERVAL_MS), from_ms)
    limits = list(_limits(snapshot, case, from_ms, until_ms))
    return case.with_tables(
        Table.from_rows(UNIT_HISTORY, past), Table.from_rows(UNIT_LIMITS, limits)
    )


def _history(snapshot: Snapshot, from_ms: int, until_ms: int) -> list[tuple[int, str, int, int]]:
    """Each meter's energy and EOI as settled, or as last planned until they are."""
    known: dict[tuple[Any, ...], Any] = {}
    for layout, end in ((PORTFOLIO_PLAN, "target_kw"), (layouts.SCADA, "eoi_kw")):
        table = snapshot.table(layout, IN_RANGE, (), first=from_ms, until=until_ms)
        known |= {row[:2]: row for row in table.rows(*layout.key, "energy_kwh", end)}
    return list(known.values())


def _limits(
    snapshot: Snapshot, case: Case, from_ms: int, until_ms: int
) -> Iterator[tuple[Any, ...]]:
    if not (restrictions := history.restrictions(snapshot, from_ms)):
        return
    restricted = {each.facility for each in restrictions}
    for t in range(from_ms, until_ms, INTERVAL_MS):
        limits = Limits(restrictions, t)
        for meter in (m for m in case.registry_at(t).meters if m.code in restricted):
            code, pin = meter.code, limits.pins.get(meter.code)
            pinned_kw = pin and limits.capped_kw(code, pin.target_kw or 0)
            yield t, code, limits.capability_kw(meter), pinned_kw, pin and pin.ramp_kw_per_min
