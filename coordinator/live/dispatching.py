"""Fixing an interval's BMO and issuing its instructions (Dispatch Procedure, steps 6.3 to 6.6)."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import State
from coordinator.rules import metering, orders, paths, timetable
from coordinator.rules.instructions import Instruction, followed, unsuperseded
from coordinator.rules.orders import Order
from coordinator.rules.standing import FacilityType, Registry
from coordinator.store import cases
from coordinator.store.facts import Dispatched
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, format_time

log = logging.getLogger(__name__)


class _Plan(NamedTuple):
    as_of: int
    registry: Registry
    soi: Table
    dispatch: Table
    offered_kw: Mapping[str, int]


def projected_kw(state: State, now_ms: int, at_ms: int) -> dict[str, int]:
    """Each meter's latest good reading, carried along the instructions that it is following."""
    projected = {}
    for code, reading in state.readings.items():
        if now_ms - reading.time_ms <= metering.FRESH_MS:
            legs = followed(state.instructions.get(code, []), reading.time_ms)
            from_ms = min(reading.time_ms, at_ms)
            projected[code] = paths.follow(max(0, reading.sent_out_kw), from_ms, at_ms, legs).end_kw
    return projected


def instruction_for(
    market: Market, order: Order, start_ms: int, reason: str, *, manual: bool = False
) -> Instruction:
    """Hold the lock until it is committed."""
    now_ms = market.clock.now_ms()
    return Instruction(
        facility=order.facility,
        number=market.state.next_number(order.facility),
        term=market.state.term,
        issued_ms=now_ms,
        start_ms=start_ms,
        deadline_ms=timetable.confirmation_deadline_ms(now_ms, start_ms),
        target_kw=order.target_kw,
        ramp_kw_per_min=order.ramp_kw_per_min,
        release=order.release,
        manual=manual,
        reason=reason,
    )


async def dispatch(market: Market, interval_ms: int) -> None:
    """Hold the lock. Dispatching an interval again instructs only those whose orders changed."""
    soi_kw = projected_kw(market.state, market.clock.now_ms(), interval_ms)
    plan = await market.read(_plan, interval_ms, soi_kw)
    if plan is None:
        return
    issued = [
        instruction_for(market, order, interval_ms, "merit order")
        for order in _orders(market.state, plan, interval_ms, soi_kw)
        if not _already_told(market.state, order, interval_ms)
    ]
    await market.commit(
        COORDINATOR, [Dispatched(interval_ms, plan.as_of), *issued], [plan.soi, plan.dispatch]
    )
    log.info("Dispatched %s with %d instructions", format_time(interval_ms), len(issued))


def _plan(snapshot: Snapshot, interval_ms: int, soi_kw: Mapping[str, int]) -> _Plan | None:
    case = cases.submitted_case(snapshot, interval_ms, interval_ms + INTERVAL_MS)
    if not len(case[layouts.DEMAND]) or not len(case[layouts.OFFERS]):
        return None
    registry = case.registry_at(interval_ms)
    known = [(interval_ms, code, soi_kw[code]) for code in registry.meter_codes if code in soi_kw]
    soi = cases.from_rows(layouts.SOI, known)
    results = engine.whole_results(Case(case.settings, [*case, soi]), merit_order=True)
    offered_kw: Counter[str] = Counter()
    for code, quantity_kw in results[layouts.MERIT_ORDER].rows("facility", "quantity_kw"):
        offered_kw[code] += quantity_kw
    return _Plan(snapshot.as_of, registry, soi, results[layouts.DISPATCH], offered_kw)


def _orders(
    state: State, plan: _Plan, interval_ms: int, soi_kw: Mapping[str, int]
) -> Iterator[Order]:
    for code, target_kw in plan.dispatch.rows("facility", "target_kw"):
        facility = plan.registry.facilities[code]
        if facility.type is not FacilityType.NON_SCHEDULED:
            yield from orders.scheduled_orders(plan.registry, facility, target_kw, soi_kw)
            continue
        history = state.instructions.get(code, [])
        may_hold = [*followed(history, interval_ms), *(t.instruction for t in history[-1:])]
        curtailed = any(not instruction.release for instruction in may_hold)
        if order := orders.non_scheduled_order(
            facility, target_kw, plan.offered_kw[code], curtailed
        ):
            yield order


def _already_told(state: State, order: Order, interval_ms: int) -> bool:
    """It has this very order for the interval, or an operator's own, which comes first."""
    for tracked in unsuperseded(state.instructions.get(order.facility, []), interval_ms):
        told = tracked.instruction
        same = order == Order(told.facility, told.target_kw, told.ramp_kw_per_min, told.release)
        if told.start_ms >= interval_ms and (told.manual or same):
            return True
    return False
