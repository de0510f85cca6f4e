"""Instructing slow plant ahead of time, when the plan needs it out of merit (step 5.10)."""

from collections import defaultdict

from coordinator.case import layouts
from coordinator.case.security.layouts import CONSTRAINT_RESULTS, OUT_OF_MERIT, RESERVES
from coordinator.case.security.moves import moves_in
from coordinator.live.change import Change
from coordinator.live.dispatching import projected_kw
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import State
from coordinator.rules import orders
from coordinator.rules.instructions import Origin
from coordinator.rules.restrictions import Cause, Limits, Restriction
from coordinator.rules.timetable import NOTICE_MS
from coordinator.store import predispatch
from coordinator.store.predispatch import PreDispatch
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS


async def release(market: Market, plan: PreDispatch) -> bool:
    """Hold the lock. End each interval's pre-issued instructions if the system would do as well
    without them, since a return to merit needs only the usual notice. Whether any ended.
    """
    change = Change(market)
    pins = [
        each
        for each in market.state.restrictions.values()
        if each.cause == Cause.SECURITY and (each.until_ms or 0) > max(change.now_ms, each.from_ms)
    ]
    if not pins:
        return False
    free = await market.read(predispatch.plan, change.now_ms, [Cause.SECURITY])
    with_kw, without_kw = _faults_kw(plan), _faults_kw(free)
    alike = set(plan.results[layouts.DISPATCH].rows()) & set(free.results[layouts.DISPATCH].rows())
    unchanged = {row[:2] for row in alike}
    for pin in pins:
        t = pin.from_ms
        registry = plan.case.registry_at(t)
        if (t, registry.balancing_of(registry.facilities[pin.facility]).code) in unchanged:
            continue
        # One that has begun is undone only for the sake of security.
        if without_kw[t] < with_kw[t] or (without_kw[t] == with_kw[t] and t > change.now_ms):
            change.end_restriction(pin._replace(reason=f"{pin.reason}; ended: the need changed"))
    await change.commit(COORDINATOR)
    return bool(change.facts)


def _faults_kw(plan: PreDispatch) -> dict[int, list[int]]:
    """By interval, in order of priority."""
    faults_kw: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0])
    sources = (
        (CONSTRAINT_RESULTS, "violation_kw"),
        (layouts.FORECAST, "shortfall_kw"),
        (RESERVES, "shortfall_kw"),
    )
    for priority, (layout, field) in enumerate(sources):
        for t, kw in plan.results[layout].rows("interval_ms", field):
            faults_kw[t][priority] += abs(kw)
    return faults_kw


def pre_issue(state: State, change: Change, plan: PreDispatch) -> None:
    """At the last plan that leaves a facility its minimum response time, and not before."""
    if not len(plan.case[layouts.OFFERS]):
        return
    next_plan_ms = plan.from_ms + INTERVAL_MS
    for t, code, _, target_kw, reason in moves_in(plan.results[OUT_OF_MERIT]):
        registry = plan.case.registry_at(t)
        facility = registry.facilities[code]
        notice_ms = facility.min_response_minutes * MINUTE_MS
        if notice_ms <= NOTICE_MS or not change.now_ms <= t - notice_ms <= next_plan_ms:
            continue
        limits, meters = Limits(state.restrictions.values(), t), registry.meters_of(facility)
        if any(meter.code in limits.pins for meter in meters):
            continue
        able_kw = {meter: limits.capability_kw(meter) for meter in meters}
        for order in orders.scheduled_orders(facility, able_kw, target_kw, projected_kw(state, t)):
            span = t, t + INTERVAL_MS
            change.restrict(
                Restriction(0, order.facility, Cause.SECURITY, *span, reason, None, *order[1:3])
            )
            change.instruct(order, t, Origin.SECURITY, reason)
