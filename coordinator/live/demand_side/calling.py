"""Calling programmes from the pre-dispatch plan, each at the last moment that keeps its notice."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from coordinator.case import layouts as balancing
from coordinator.demand_side import layouts
from coordinator.demand_side.order import Call, Calls, calls_of
from coordinator.demand_side.planning import notice_ms, planned_calls
from coordinator.demand_side.programmes import Kind
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import RelevantDemand
from coordinator.live.change import Change
from coordinator.live.demand_side import telemetry
from coordinator.live.demand_side.issuing import NO_CALL, Issuer
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.instructions import Tracked, unsuperseded
from coordinator.store import demand_side, predispatch
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from wem_proto.market_time import DAY_MS, INTERVAL_MS, interval_of, trading_day_of
from wem_proto.units import format_mw

_OCCURRENCE = "demand-side/"


class Outlook(NamedTuple):
    """Each of the calls is for this interval or later."""

    issuer: Issuer
    register: Register
    issued: Calls
    planned: Calls
    consumed_kw: Mapping[str, int]


def outlook(snapshot: Snapshot, now_ms: int, told: Mapping[str, Sequence[Tracked]]) -> Outlook:
    """To the end of the next Trading Day, which is always at least 24 hours ahead."""
    from_ms, until_ms = interval_of(now_ms), trading_day_of(now_ms) + 2 * DAY_MS
    case = demand_side.case(snapshot, from_ms, until_ms + 7 * DAY_MS)
    register, relevant, stored = Register(case), RelevantDemand(case), calls_of(case)
    issued = {t: by_code for t, by_code in stored.items() if t >= from_ms}
    standing = {t: by_code for t, by_code in stored.items() if t < from_ms}
    for t, by_code in issued.items():
        for code, call in by_code.items():
            call = _as_answered(t, call, told.get(code, ()))
            locked = t < now_ms + register.rules.ending_notice_ms and call.called_kw
            if locked or call.manual or call.expected_kw is not None:
                standing.setdefault(t, {})[code] = call
    consumed_kw = telemetry.latest_kw(snapshot, now_ms)
    unfit = uncallable(register, relevant, consumed_kw, now_ms)
    plan = predispatch.plan(snapshot, now_ms, until_ms=until_ms, relieved=False)
    short_kw = dict(plan.results[balancing.FORECAST].rows("interval_ms", "shortfall_kw"))
    planned = planned_calls(
        case, short_kw if len(plan.case[balancing.OFFERS]) else {}, standing, now_ms, unfit
    )
    planned = {t: by_code for t, by_code in planned.items() if t >= from_ms}
    return Outlook(Issuer(register, relevant, stored), register, issued, planned, consumed_kw)


def uncallable(
    register: Register, relevant: RelevantDemand, consumed_kw: Mapping[str, int], now_ms: int
) -> dict[str, str]:
    """Those that cannot be given a target, and why."""
    found = {}
    for code, programme in register.at(now_ms + 2 * DAY_MS).items():
        for working in (relevant.of(programme, t) for t in (now_ms, now_ms + DAY_MS)):
            if working.relevant_demand_kw is None:
                found[code] = working.basis
        if programme.kind is Kind.DISPATCHABLE_LOAD and code not in consumed_kw:
            found[code] = "its consumption has not been reported in the last hour"
    return found


def _as_answered(t: int, call: Call, told: Sequence[Tracked]) -> Call:
    """The call stands, but dispatch counts only on what the programme has said it will do."""
    in_force = [each for each in unsuperseded(told, t) if each.instruction.start_ms <= t]
    if not (in_force and call.called_kw):
        return call
    last, (low_kw, high_kw) = in_force[-1], sorted((0, call.called_kw))
    above_kw = last.within_capability.target_kw - last.instruction.target_kw
    expected_kw = min(max(call.called_kw - above_kw, low_kw), high_kw) if last.expected else 0
    return call._replace(expected_kw=None if expected_kw == call.called_kw else expected_kw)


async def review(market: Market) -> None:
    """Hold the lock."""
    if not demand_side.in_use(market.store.snapshot()):
        return
    await draw(market)
    change = Change(market)
    seen = await market.read(outlook, change.now_ms, dict(market.state.instructions))
    seen.issuer.amend(
        change, _due(seen, change.now_ms), seen.consumed_kw, "by the pre-dispatch plan"
    )
    change.advise_only(_OCCURRENCE, _advice(seen, change.now_ms))
    await change.commit(COORDINATOR)


async def draw(market: Market) -> None:
    """Hold the lock."""
    if len(numbers := await market.read(_undrawn, market.clock.now_ms())):
        await market.commit(COORDINATOR, tables=[numbers])


def _undrawn(snapshot: Snapshot, now_ms: int) -> Table:
    """Random numbers for today and the next two days."""
    days_ms = range(trading_day_of(now_ms), now_ms + 2 * DAY_MS, DAY_MS)
    drawn = snapshot.table(layouts.DRAW, "trading_day_ms >= $first", (), first=days_ms[0])
    have = set(drawn.rows("trading_day_ms", "facility"))
    codes = sorted(set(snapshot.table(layouts.PROGRAMMES).cells("facility")))
    wanted = ((day_ms, code) for day_ms in days_ms for code in codes)
    return Table.from_rows(
        layouts.DRAW, [(*key, secrets.randbits(62)) for key in wanted if key not in have]
    )


def _due(seen: Outlook, now_ms: int) -> Calls:
    """A call goes out whole once its start cannot wait for the next plan."""
    next_plan_ms, due = interval_of(now_ms) + INTERVAL_MS, Calls()
    for t in sorted(seen.issued.keys() | seen.planned.keys()):
        issued, planned = seen.issued.get(t, {}), seen.planned.get(t, {})
        for code in sorted(issued.keys() | planned.keys()):
            programme = seen.register.of(code, t)
            pressing = programme and t - notice_ms(programme) <= next_plan_ms
            goes_on = due.get(t - INTERVAL_MS, {}).get(code, NO_CALL).called_kw
            if pressing or goes_on or issued.get(code, NO_CALL).called_kw:
                due.setdefault(t, {})[code] = planned.get(code, NO_CALL)
    return due


def _advice(seen: Outlook, now_ms: int) -> Iterator[Advice]:
    """One for each run of intervals with a curtailment that starts within 24 hours (7.11.5(j))."""
    runs: list[list[int]] = []
    called = {
        t: {c: k.called_kw for c, k in by.items() if k.called_kw > 0}
        for t, by in seen.planned.items()
    }
    for t in (t for t, by_code in called.items() if by_code and seen.register.rules.amended):
        runs += [] if runs and runs[-1][-1] == t - INTERVAL_MS else [[]]
        runs[-1].append(t)
    for run in (run for run in runs if run[0] <= now_ms + DAY_MS):
        most = format_mw(max(sum(called[t].values()) for t in run))
        text = f"Demand Side Programmes are expected to be called, for up to {most} MW."
        detail = ", ".join(sorted({code for t in run for code in called[t]}))
        end_ms = run[-1] + INTERVAL_MS
        # Named by its end, since its start moves on once it has begun.
        yield Advice(
            f"{_OCCURRENCE}{end_ms}", AdvisoryType.ENERGY_SHORTFALL, run[0], end_ms, text, detail
        )
