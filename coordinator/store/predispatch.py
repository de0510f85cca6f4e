"""The pre-dispatch plan: the whole horizon, by the formulation of dispatch (step 5.1)."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from coordinator.case import engine, layouts
from coordinator.case.lfas import layouts as lfas
from coordinator.case.lfas.selection import with_enablement
from coordinator.case.model import Case
from coordinator.rules.restrictions import Cause, Limits, Restriction
from coordinator.rules.standing import FacilityType
from coordinator.rules.timetable import horizon_end_ms
from coordinator.store import cases, history, unit_orders
from coordinator.store.schema import PROJECTED_SOI
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table
from wem_proto.market_time import INTERVAL_MS, interval_of

_AS_FIXED = f"""{cases.IN_RANGE} AND batch IN (
    SELECT max(batch) FROM {{dispatched}} WHERE start_ms = interval_ms GROUP BY interval_ms)"""


class PreDispatch(NamedTuple):
    from_ms: int
    until_ms: int
    case: Case
    results: dict[Layout, Table]


def plan(
    snapshot: Snapshot,
    now_ms: int,
    ignoring: Container[Cause] = (),
    *,
    until_ms: int = 0,
    relieved: bool = True,
) -> PreDispatch:
    """By default for the horizon, and net of the programmes that have been called.

    A block whose LFAS is yet to be selected has what would be selected now.
    """
    from_ms = interval_of(now_ms)
    until_ms = until_ms or horizon_end_ms(now_ms, history.settings_at(snapshot, now_ms))
    case = cases.submitted_case(snapshot, from_ms, until_ms)
    case = case if relieved else case.without(layouts.RELIEF)
    soi = snapshot.table(PROJECTED_SOI, _AS_FIXED, (), first=from_ms, until=until_ms)
    case = case.with_tables(replace(soi, layout=layouts.SOI))
    case = _with_expected_lfas(snapshot, case, from_ms + INTERVAL_MS, until_ms)
    case = unit_orders.for_horizon(snapshot, case, from_ms, until_ms)
    restrictions = [r for r in history.restrictions(snapshot, from_ms) if r.cause not in ignoring]
    pinned = list(_pinned(case, restrictions))
    held_kw = {(t, code): kw for t, code, kw, wholly in pinned if wholly}
    while True:
        held = Table.from_rows(layouts.HELD, [(*key, kw) for key, kw in held_kw.items()])
        results = engine.whole_results(case := case.with_tables(held), planned_ms=now_ms)
        # As in dispatch, a portfolio is held too if its pinned units give more than it is due.
        due_kw = {(t, code): kw for t, code, _, kw in results[layouts.DISPATCH].rows()}
        if not (over := {(t, code): kw for t, code, kw, _ in pinned if due_kw[t, code] < kw}):
            return PreDispatch(from_ms, until_ms, case, results)
        held_kw |= over


def _with_expected_lfas(snapshot: Snapshot, case: Case, from_ms: int, until_ms: int) -> Case:
    """Nothing is selected for an interval that has begun."""
    coming = case.with_tables(
        cases.lfas_offers(snapshot, from_ms, until_ms),
        case.between(layouts.DEMAND, from_ms, until_ms),
    )
    return case.with_tables(with_enablement(coming)[lfas.ENABLEMENT])


def _pinned(
    case: Case, restrictions: Sequence[Restriction]
) -> Iterator[tuple[int, str, int, bool]]:
    """Each facility's pinned MW, taken to be reached, and whether all its meters are pinned."""
    if all(each.target_kw is None for each in restrictions):
        return
    forecasts_kw = {(t, code): kw for t, code, kw in case[layouts.NON_SCHEDULED_FORECASTS].rows()}
    for t in case[layouts.DEMAND].cells("interval_ms"):
        limits, registry = Limits(restrictions, t), case.registry_at(t)
        for facility in registry.balancing if limits.pins else ():
            codes = [meter.code for meter in registry.meters_of(facility)]
            if pinned := [code for code in codes if code in limits.pins]:
                kw = sum(limits.capped_kw(c, limits.pins[c].target_kw or 0) for c in pinned)
                if facility.type is FacilityType.NON_SCHEDULED:
                    kw = max(0, min(kw, forecasts_kw.get((t, facility.code), kw)))
                yield t, facility.code, kw, pinned == codes
