"""Instructing slow plant ahead of time, when the plan needs it out of merit (step 5.10)."""

from coordinator.case import layouts
from coordinator.case.security.layouts import OUT_OF_MERIT
from coordinator.case.security.moves import moves_in
from coordinator.live.change import Change
from coordinator.live.dispatching import projected_kw
from coordinator.live.state import State
from coordinator.rules import orders
from coordinator.rules.instructions import Origin
from coordinator.rules.restrictions import Cause, Limits, Restriction
from coordinator.rules.timetable import NOTICE_MS
from coordinator.store.predispatch import PreDispatch
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS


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
