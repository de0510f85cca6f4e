"""A dispatcher's own calls, and the ending of a call (clauses 7.6.10 and 7.7.10)."""

from coordinator.case.model import Case
from coordinator.demand_side.order import Call, Calls, Log, calls_of
from coordinator.demand_side.planning import notice_ms
from coordinator.demand_side.programmes import Programme, RuleSet
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import RelevantDemand
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.demand_side import telemetry
from coordinator.live.demand_side.calling import uncallable
from coordinator.live.demand_side.issuing import NO_CALL, Issuer
from coordinator.live.lookup import checked_interval, checked_text, programme_named
from coordinator.live.market import Market
from coordinator.store import demand_side
from coordinator.store.snapshot import Snapshot
from wem_proto.demand_side_pb2 import CallRequest, EndCallRequest
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS, format_time, interval_of
from wem_proto.units import format_mw

_FURTHEST_MS = 7 * DAY_MS


async def direct(
    market: Market, cycle: Cycle, author: str, request: CallRequest | EndCallRequest
) -> None:
    reason = checked_text(request.reason)
    async with market.deciding():
        change = Change(market)
        await market.read(_direct, change, request, reason)
        await change.commit(author)
        await cycle.catch_up()


def _direct(
    snapshot: Snapshot, change: Change, request: CallRequest | EndCallRequest, reason: str
) -> None:
    now_ms = change.now_ms
    case = demand_side.case(snapshot, interval_of(now_ms), now_ms + _FURTHEST_MS + DAY_MS)
    register, relevant, stored = Register(case), RelevantDemand(case), calls_of(case)
    programme = programme_named(register, request.facility)
    consumed_kw = telemetry.latest_kw(snapshot, now_ms)
    if isinstance(request, EndCallRequest):
        new = _ended(request, stored, register.rules, now_ms)
    elif why := uncallable(register, relevant, consumed_kw, now_ms).get(programme.facility):
        raise InputError(f"{programme.facility} cannot be given a target: {why}.")
    else:
        new = _called(request, programme, case, now_ms)
    Issuer(register, relevant, stored).amend(change, new, consumed_kw, reason)


def _first_start_ms(now_ms: int, ahead_ms: int) -> int:
    return interval_of(now_ms + ahead_ms - 1) + INTERVAL_MS


def _called(request: CallRequest, programme: Programme, case: Case, now_ms: int) -> Calls:
    code, kw, span = programme.facility, request.called_kw, request.range
    earliest_ms = _first_start_ms(now_ms, notice_ms(programme))
    from_ms = checked_interval(span.from_ms) if span.HasField("from_ms") else earliest_ms
    if from_ms < earliest_ms:
        raise InputError(f"{code}'s notice lets a call start from {format_time(earliest_ms)}.")
    if not from_ms < checked_interval(span.until_ms or from_ms) <= now_ms + _FURTHEST_MS:
        raise InputError("Give --to, after the call starts and within a week.")
    if kw < 0 and not programme.increase_kw:
        raise InputError(f"{code} has no increase_mw, so it cannot be told to consume more.")
    if not kw or not -programme.increase_kw <= kw <= programme.most_kw:
        more = f", or increase by {format_mw(programme.increase_kw)}" * bool(programme.increase_kw)
        raise InputError(f"{code} can curtail by up to {format_mw(programme.most_kw)} MW{more}.")
    log, stored, rules = Log.before(case, from_ms), calls_of(case), RuleSet.of(case.settings)
    free_ms = _first_start_ms(now_ms, rules.ending_notice_ms)
    for t in (times_ms := range(from_ms, span.until_ms, INTERVAL_MS)):
        was_kw = stored.get(t, {}).get(code, NO_CALL).called_kw
        if log.register.of(code, t) is None:
            raise InputError(f"{code} is not yet in effect at {format_time(t)}.")
        if t < free_ms and was_kw and (was_kw * kw < 0 or abs(kw) < abs(was_kw)):
            raise InputError(f"{code}'s present call cannot be cut before {format_time(free_ms)}.")
        if not log.add(t, code, kw) and kw > 0 and not rules.amended:
            raise InputError(
                f"{code} has no obligation at {format_time(t)}, and the 2012 rules allow no call "
                "outside it."
            )
    joined = any(
        stored.get(t, {}).get(code, NO_CALL).called_kw
        for t in (from_ms - INTERVAL_MS, span.until_ms)
    )
    if span.until_ms - from_ms < rules.least_call_ms and kw > 0 and not joined:
        raise InputError("Under the 2012 rules a call lasts at least 2 hours.")
    return {t: {code: Call(kw, manual=1)} for t in times_ms}


def _ended(request: EndCallRequest, stored: Calls, rules: RuleSet, now_ms: int) -> Calls:
    """Its calls from then on, which the plan will not make again."""
    code = request.facility
    called_ms = {t for t, by_code in stored.items() if by_code.get(code, NO_CALL).called_kw}
    earliest_ms = _first_start_ms(now_ms, rules.ending_notice_ms)
    at_ms = checked_interval(request.at_ms) if request.HasField("at_ms") else earliest_ms
    if at_ms < earliest_ms:
        raise InputError(
            f"Ending a call takes {rules.ending_notice_ms // HOUR_MS} hours' notice. "
            f"The earliest is {format_time(earliest_ms)}."
        )
    while at_ms - INTERVAL_MS in called_ms and at_ms in called_ms:
        if called_ms.issuperset(range(at_ms - rules.least_call_ms, at_ms, INTERVAL_MS)):
            break
        if request.HasField("at_ms"):
            raise InputError("Under the 2012 rules a call lasts at least 2 hours.")
        at_ms += INTERVAL_MS
    if not (ending_ms := sorted(t for t in called_ms if t >= at_ms)):
        raise InputError(
            f"{code} has no call from {format_time(at_ms)}, the earliest that one can end."
        )
    return {t: {code: Call(0, manual=1)} for t in ending_ms}
