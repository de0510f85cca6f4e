"""What people do about instructions: give them, answer them, and take plant out of merit."""

import dataclasses
from collections.abc import Sequence

from coordinator.identity.roles import Identity, Role
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.dispatching import projected_kw
from coordinator.live.lookup import (
    addressable,
    checked_text,
    facility_named,
    meter_named,
    registered,
)
from coordinator.live.market import Market
from coordinator.rules import orders, timetable
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.instructions import (
    Instruction,
    InstructionEvent,
    Origin,
    State,
    Tracked,
    unsuperseded,
)
from coordinator.rules.metering import FRESH_MS
from coordinator.rules.restrictions import Cause, Limits, Restriction
from coordinator.rules.standing import Facility, FacilityType
from wem_proto.control_room_pb2 import AnswerRequest, InstructRequest
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of
from wem_proto.units import MAX_KW, format_mw

_FURTHEST_AHEAD_MS = 7 * DAY_MS
_OUT_OF_MERIT = "A facility is being dispatched out of merit, for security."


async def instruct(
    market: Market, cycle: Cycle, author: str, request: InstructRequest
) -> list[Instruction]:
    """One instruction, or for a portfolio with units, an order to each."""
    reason, target_kw = checked_text(request.reason), request.target_kw
    async with market.deciding():
        registry = await market.read(registered)
        facility = facility_named(registry, request.facility)
        change = Change(market)
        start_ms, until_ms = _times(request, facility, change.now_ms)
        limits = Limits(market.state.restrictions.values(), interval_of(start_ms))
        shares = {m: limits.capability_kw(m) for m in registry.meters_of(facility)}
        most_kw = (
            facility.capacity_kw
            if facility in shares
            else min(facility.capacity_kw, sum(shares.values()))
        )
        if not 0 <= target_kw <= most_kw:
            raise InputError(
                f"The target must be from 0 to its capacity of {format_mw(most_kw)} MW."
            )
        from_kw = projected_kw(market.state, start_ms)
        if request.HasField("ramp_kw_per_min"):
            facility = _slowed(
                facility, request.ramp_kw_per_min, from_kw.get(facility.code), target_kw
            )
        release = facility.type is FacilityType.NON_SCHEDULED and target_kw == facility.capacity_kw
        issued = []
        for order in orders.scheduled_orders(facility, shares, target_kw, from_kw):
            code = order.facility
            _make_way(market, change, code, order.target_kw, start_ms)
            number = change.restrict(
                Restriction(0, code, Cause.DIRECTED, start_ms, until_ms, reason, None, *order[1:3])
            )
            told = order._replace(release=release)
            issued.append(
                change.instruct(told, start_ms, Origin.MANUAL, reason, by_voice=request.voice)
            )
        detail = f"{facility.code} to {format_mw(target_kw)} MW: {reason}"
        occurrence = f"restriction/{number}"
        change.advise(
            Advice(occurrence, AdvisoryType.OUT_OF_MERIT, start_ms, until_ms, _OUT_OF_MERIT, detail)
        )
        await change.commit(author)
        await cycle.catch_up()
    return issued


def _make_way(market: Market, change: Change, code: str, target_kw: int, start_ms: int) -> None:
    """It ends any hold or direction, and a trip that it goes above, but not a recorded outage."""
    for each in market.state.restrictions.values():
        current = each.from_ms <= start_ms and (each.until_ms is None or each.until_ms > start_ms)
        if each.facility != code or not current:
            continue
        above = each.available_kw is not None and target_kw > each.available_kw
        if above and each.cause == Cause.OUTAGE:
            raise InputError(
                f"{code} is limited to {format_mw(each.available_kw or 0)} MW ({each.reason}). "
                f"If that no longer holds: wem restore {code}"
            )
        if above or each.target_kw is not None:
            change.end_restriction(each, start_ms)


def _times(request: InstructRequest, facility: Facility, now_ms: int) -> tuple[int, int]:
    if request.now and request.HasField("start_ms"):
        raise InputError("Give --now or --at, not both.")
    start_ms = now_ms if request.now else timetable.first_start_with_notice_ms(now_ms)
    if request.HasField("start_ms"):
        start_ms = request.start_ms
        earliest_ms = now_ms + (0 if facility.direct_control else timetable.NOTICE_MS)
        if not earliest_ms <= start_ms <= now_ms + _FURTHEST_AHEAD_MS:
            raise InputError(
                f"It can start from {format_time(earliest_ms)}, which leaves due notice, "
                "and within a week. To start it at once, use --now."
            )
    until_ms = (
        request.until_ms if request.HasField("until_ms") else interval_of(start_ms) + INTERVAL_MS
    )
    if until_ms % INTERVAL_MS or not start_ms < until_ms <= start_ms + _FURTHEST_AHEAD_MS:
        raise InputError(
            "--until is the start of an interval, within a week after the instruction's."
        )
    return start_ms, until_ms


def _slowed(facility: Facility, ramp: int, from_kw: int | None, target_kw: int) -> Facility:
    limit = orders.ramp_limit(facility, from_kw, target_kw) or MAX_KW
    if not 0 < ramp <= limit:
        raise InputError(
            f"{facility.code}'s ramp rate must be above 0 and at most {format_mw(limit)} MW/min."
        )
    return dataclasses.replace(facility, ramp_up_kw_per_min=ramp, ramp_down_kw_per_min=ramp)


async def answer(market: Market, cycle: Cycle, user: Identity, request: AnswerRequest) -> int:
    """Returns the number of the instruction that was answered."""
    async with market.deciding():
        code = meter_named(await market.read(addressable), request.facility, user).code
        tracked = _to_answer(market, code, request)
        told, now_ms = tracked.instruction, market.clock.now_ms()
        by_voice = user.has(Role.DISPATCHER)
        if not by_voice and (request.HasField("time_ms") or not tracked.expected):
            raise InputError(
                f"It is too late to answer instruction {told.number}. Call the control room."
            )
        time_ms = request.time_ms if request.HasField("time_ms") else now_ms
        if not told.issued_ms - 1000 < time_ms <= now_ms:
            raise InputError(
                f"The answer came between its issue, at {format_time(told.issued_ms)}, and now."
            )
        how = "by voice" if by_voice else "by command"
        events = [InstructionEvent(code, told.number, State.RECEIVED, time_ms, how)]
        if request.HasField("capability_kw") or request.HasField("capability_ramp_kw_per_min"):
            events.append(_cannot_comply(tracked, request, time_ms))
        if news := [event for event in events if not tracked.reached(event.state)]:
            await market.commit(user.name, news)
            await cycle.catch_up()
    return told.number


def _in_brief(tracked: Tracked) -> str:
    told = tracked.instruction
    what = "a release" if told.release else f"{format_mw(told.target_kw)} MW"
    return f"{told.number}, {what} from {format_time(told.start_ms)}"


def _to_answer(market: Market, code: str, request: AnswerRequest) -> Tracked:
    history = market.state.instructions.get(code, [])
    if request.HasField("number"):
        history = [t for t in history if t.instruction.number == request.number]
    else:
        unaccepted = [t for t in unsuperseded(history, market.clock.now_ms()) if not t.accepted]
        waiting = [tracked for tracked in unaccepted if tracked.expected]
        if len(waiting) > 1:
            each = "; ".join(_in_brief(tracked) for tracked in waiting)
            raise InputError(f"{code} has these to answer: {each}. Say which with --number.")
        history = waiting or unaccepted or history
    if not history:
        raise InputError(f"{code} has no such current instruction. See `wem instructions list`.")
    return history[-1]


def _cannot_comply(tracked: Tracked, request: AnswerRequest, time_ms: int) -> InstructionEvent:
    told = tracked.instruction
    kw = request.capability_kw if request.HasField("capability_kw") else None
    ramp = (
        request.capability_ramp_kw_per_min
        if request.HasField("capability_ramp_kw_per_min")
        else None
    )
    if tracked.reached(State.CANNOT_COMPLY):
        raise InputError(
            f"Instruction {told.number} has had that answer. Answer the one that followed."
        )
    if kw is not None and (kw == told.target_kw or not 0 <= kw < MAX_KW):
        raise InputError(f"State the MW that it can reach instead of {format_mw(told.target_kw)}.")
    if ramp is not None and not 0 < ramp < (told.ramp_kw_per_min or MAX_KW):
        raise InputError("State a ramp rate above 0 and below the one instructed.")
    reason = checked_text(request.reason)
    return InstructionEvent(
        told.facility, told.number, State.CANNOT_COMPLY, time_ms, reason, kw, ramp
    )


async def rebalance(
    market: Market, cycle: Cycle, author: str, hold: Sequence[str], reason: str
) -> list[Instruction]:
    """Dispatch Procedure, step 7.1."""
    reason = checked_text(reason)
    async with market.deciding():
        registry, change = await market.read(registered), Change(market)
        now_ms, current_ms = change.now_ms, interval_of(change.now_ms)
        end_ms = current_ms + INTERVAL_MS
        if current_ms not in cycle.dispatched:
            raise InputError(
                "This interval was not dispatched, so cannot be re-balanced. Use `wem instruct`."
            )
        for meter in (
            m for code in hold for m in registry.meters_of(facility_named(registry, code))
        ):
            reading = market.state.readings.get(meter.code)
            if reading is None or now_ms - reading.time_ms > FRESH_MS:
                raise InputError(
                    f"{meter.code}'s output is not known. Hold it with `wem instruct --now`."
                )
            kw = max(0, reading.sent_out_kw)
            ramp = orders.ramp_limit(meter, None, kw)
            change.restrict(
                Restriction(0, meter.code, Cause.HELD, now_ms, end_ms, reason, None, kw, ramp)
            )
        detail = f"Holding {', '.join(hold)}: {reason}" if hold else reason
        text = "The system is being re-balanced within the interval, for security."
        change.advise(
            Advice(f"rebalance/{now_ms}", AdvisoryType.OUT_OF_MERIT, now_ms, end_ms, text, detail)
        )
        await change.commit(author)
        issued = await cycle.dispatch(current_ms, at_once=True, author=author)
        await cycle.catch_up()
    return issued or []
