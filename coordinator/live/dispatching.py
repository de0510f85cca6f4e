"""Fixing an interval's BMO and issuing its instructions (Dispatch Procedure, steps 6.3 to 6.6)."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace

from coordinator.case import engine, layouts
from coordinator.case.security.layouts import CONSTRAINT_RESULTS, CONSTRAINTS, OUT_OF_MERIT
from coordinator.case.security.moves import moves_in
from coordinator.live.change import Change
from coordinator.live.market import COORDINATOR, Market
from coordinator.live.state import RECALL_MS, State
from coordinator.rules import instructions, orders, paths
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.instructions import Instruction, Origin
from coordinator.rules.orders import Order
from coordinator.rules.restrictions import PRE_ISSUED, Cause, Limits
from coordinator.rules.standing import FacilityType
from coordinator.rules.timetable import NOTICE_MS
from coordinator.store import cases
from coordinator.store.facts import Dispatched
from coordinator.store.plans import Outcome, Plan
from coordinator.store.schema import PROJECTED_SOI
from coordinator.store.snapshot import Snapshot
from coordinator.store.upkeep_facts import Restored
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of

log = logging.getLogger(__name__)

_ORIGINS = {**PRE_ISSUED, Cause.CAPABILITY: Origin.CAPABILITY}


def projected_kw(state: State, at_ms: int) -> dict[str, int]:
    """Each meter's latest good reading, carried along its instructions unless it has tripped."""
    projected = {}
    limits = Limits(
        (r for r in state.restrictions.values() if r.cause == Cause.TRIPPED), interval_of(at_ms)
    )
    for code in state.readings.keys() | state.instructions.keys():
        history, reading = state.instructions.get(code, []), state.readings.get(code)
        stale = reading is None or at_ms - reading.time_ms > RECALL_MS
        legs = instructions.followed(history, 0) if stale else []
        if begun := [leg for leg in legs if leg.start_ms < at_ms]:
            from_ms, from_kw = begun[0].start_ms, begun[0].target_kw
        elif reading:
            from_ms, from_kw = min(reading.time_ms, at_ms), max(0, reading.sent_out_kw)
        else:
            continue
        path = paths.follow(from_kw, from_ms, at_ms, instructions.expected(history, from_ms))
        projected[code] = limits.capped_kw(code, path.end_kw)
    return projected


async def dispatch(
    market: Market, interval_ms: int, *, at_once: bool = False, author: str = COORDINATOR
) -> list[Instruction] | None:
    """Hold the lock. Only those whose target changes are instructed, and with due notice.

    None if there is no demand forecast or no offer, or too little of the interval is left.
    """
    now_ms = market.clock.now_ms()
    start_ms = max(interval_ms, now_ms if at_once else now_ms + NOTICE_MS)
    if start_ms >= interval_ms + INTERVAL_MS:
        return None
    planned = await market.read(
        _planned, interval_ms, start_ms, projected_kw(market.state, start_ms)
    )
    if planned is None:
        return None
    plan, outcome = planned
    lost_term = await market.read(_restored_term)
    change, issued = Change(market), []
    for order, origin, reason in _orders(market.state, plan, outcome, lost_term):
        direct = plan.registry.facilities[order.facility].direct_control
        its_start_ms = max(interval_ms, now_ms) if direct else start_ms
        if pin := plan.limits.pins.get(order.facility):
            its_start_ms = max(its_start_ms, pin.from_ms)
        if not _already_told(market.state, order, origin, interval_ms, lost_term):
            issued.append(change.instruct(order, its_start_ms, origin, reason))
    if outcome.offered_kw is None:
        text = "No merit order could be built, so the last forecast one is being used."
        end_ms = interval_ms + INTERVAL_MS
        change.advise(Advice(f"bmo/{interval_ms}", AdvisoryType.OTHER, interval_ms, end_ms, text))
    change.facts.append(Dispatched(interval_ms, start_ms, plan.as_of))
    change.tables += [
        replace(plan.soi(), layout=PROJECTED_SOI),
        outcome.table,
        *outcome.reasons.values(),
    ]
    await change.commit(author)
    log.info("Dispatched %s with %d instructions", format_time(interval_ms), len(issued))
    return issued


def breaks_constraint(snapshot: Snapshot, interval_ms: int) -> bool:
    """Whether the targets in force break one by more than was known when they were given."""
    span = {"first": interval_ms, "until": interval_ms + 1}
    targets, known = (
        snapshot.table(layout, cases.IN_RANGE, ("interval_ms",), **span)
        for layout in (layouts.DISPATCH, CONSTRAINT_RESULTS)
    )
    held = replace(targets, layout=layouts.HELD)
    case = cases.submitted_case(snapshot, interval_ms, interval_ms + INTERVAL_MS).with_tables(held)
    allowed_kw = dict(known.rows("label", "violation_kw"))
    now = engine.whole_results(case)[CONSTRAINT_RESULTS].rows("label", "violation_kw")
    return any(kw > allowed_kw.get(name, 0) for name, kw in now)


def _restored_term(snapshot: Snapshot) -> int:
    """What was issued up to this term may have been superseded by what a restore lost."""
    return max((each.term for each in snapshot.facts(Restored)), default=0)


def _planned(
    snapshot: Snapshot, interval_ms: int, start_ms: int, soi_kw: Mapping[str, int]
) -> tuple[Plan, Outcome] | None:
    plan = Plan(snapshot, interval_ms, start_ms, soi_kw)
    if not plan.possible:
        return None
    try:
        return plan, plan.dispatch()
    except ValueError:
        log.exception("No BMO could be built for %s", format_time(interval_ms))
        return plan, plan.last_forecast()


def _orders(
    state: State, plan: Plan, outcome: Outcome, lost_term: int
) -> Iterator[tuple[Order, Origin, str]]:
    for code, pin in plan.pins.items():
        restriction = plan.limits.pins[code]
        yield pin.order, _ORIGINS.get(Cause(restriction.cause), Origin.HOLD), restriction.reason
    offered_kw = outcome.offered_kw
    why = {move.facility: move.reason for move in moves_in(outcome.reasons[OUT_OF_MERIT])}
    at_limit = _at_limit(plan, outcome.reasons[CONSTRAINT_RESULTS])
    why = at_limit | why
    for code, target_kw in outcome.table.rows("facility", "target_kw"):
        facility = plan.registry.facilities[code]
        ground = (
            (Origin.SECURITY, why[code]) if code in why else (Origin.MERIT_ORDER, "merit order")
        )
        if facility.type is not FacilityType.NON_SCHEDULED:
            for order in plan.orders_for(facility, target_kw):
                yield order, *ground
        elif offered_kw is not None and code not in plan.pins:
            history = state.instructions.get(code, [])
            may_hold = [
                *instructions.followed(history, plan.start_ms),
                *(t.instruction for t in history[-1:]),
            ]
            curtailed = any(not each.release or each.term <= lost_term for each in may_hold)
            # On a line that is full, it may not give more than was forecast.
            could_kw = facility.capacity_kw if code in at_limit else offered_kw[code]
            if told := orders.non_scheduled_order(facility, target_kw, could_kw, curtailed):
                yield told, *ground


def _at_limit(plan: Plan, results: Table) -> dict[str, str]:
    """The non-scheduled facilities that load a constraint which binds, each with that reason."""
    binding = set(results.take(results["binding"] == 1).cells("label"))
    facilities = plan.registry.facilities
    return {
        code: f"for the constraint {name}"
        for name, code, ppm in plan.submitted[CONSTRAINTS].rows(
            "label", "facility", "coefficient_ppm"
        )
        if name in binding
        and ppm > 0
        and code in facilities
        and facilities[code].type is FacilityType.NON_SCHEDULED
    }


def _already_told(
    state: State, order: Order, origin: Origin, interval_ms: int, lost_term: int
) -> bool:
    """The last instruction that starts by the end of the interval asks for the same."""
    end_ms = interval_ms + INTERVAL_MS
    current = instructions.unsuperseded(state.instructions.get(order.facility, []), interval_ms)
    last = next((t for t in reversed(current) if t.instruction.start_ms < end_ms), None)
    if last is None or last.instruction.term <= lost_term:
        return False
    if (last.instruction.target_kw, last.instruction.release) != (order.target_kw, order.release):
        return False
    # One that was not taken is put again in the next interval, and not over and over in its own.
    taken = last.expected and not last.reached(instructions.State.CANNOT_COMPLY)
    return taken or (last.instruction.origin == origin and last.instruction.start_ms >= interval_ms)
