"""Monitoring programmes for compliance with their calls (clause 7.10.4)."""

from collections.abc import Iterator

from coordinator.demand_side.order import Calls, calls_of
from coordinator.demand_side.outcomes import outcomes
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import RelevantDemand
from coordinator.live.demand_side import telemetry
from coordinator.live.demand_side.calling import uncallable
from coordinator.live.demand_side.issuing import target_kw
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules.instructions import Origin, unsuperseded
from coordinator.rules.settings import Settings
from coordinator.store import demand_side
from coordinator.store.database import Batch
from coordinator.store.demand_side_facts import LoadReport
from coordinator.store.facts import Deviation, Sample
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import (
    DAY_MS,
    INTERVAL_MS,
    MINUTE_MS,
    SECOND_MS,
    interval_of,
    to_datetime,
)
from wem_proto.units import format_mw

_RECENT_MS = 10 * MINUTE_MS
_LEAST_TOLERANCE_KW = 100


class Watcher:
    """A site's readings must stay out of tolerance for a while. A participant's report need not."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._readings: list[tuple[int, str, int, bool]] = []
        self._outside_since_ms: dict[str, int] = {}
        self._tagged_ms: dict[str, int] = {}
        market.watchers.append(self._on_commit)

    def _on_commit(self, batch: Batch) -> None:
        if not (codes := self._market.programmes.codes):
            return
        for fact in batch.facts:
            if isinstance(fact, Sample) and fact.facility in codes and fact.sent_out_kw is not None:
                if abs(batch.known_ms - fact.time_ms) <= _RECENT_MS:
                    self._readings.append((fact.time_ms, fact.facility, fact.sent_out_kw, False))
            elif isinstance(fact, LoadReport) and not fact.load:
                self._readings.append((fact.time_ms, fact.facility, fact.consumption_kw, True))

    async def look(self) -> None:
        """A step of the cycle."""
        readings, self._readings = sorted(self._readings), []
        if not (readings and self._market.programmes.rules.amended):
            return
        called_kw = await self._market.read(_called_kw, interval_of(readings[0][0]))
        for time_ms, code, kw, reported in readings:
            t, lasting_ms = (
                interval_of(time_ms),
                self._market.standing.settings.tolerance_seconds * SECOND_MS,
            )
            missed_kw = self._missed_kw(time_ms, code, kw, called_kw.get((t, code), 0))
            if missed_kw is None:
                self._outside_since_ms.pop(code, None)
                continue
            lasted = time_ms - self._outside_since_ms.setdefault(code, time_ms) >= lasting_ms
            if (lasted or reported) and self._tagged_ms.get(code) != t:
                self._tagged_ms[code] = t
                await self._market.commit(
                    COORDINATOR, [Deviation(code, time_ms, kw, missed_kw, False)]
                )

    def _missed_kw(self, time_ms: int, code: str, kw: int, obliged_kw: int) -> int | None:
        """Its target, if it is outside its tolerance. Doing more than was asked is no fault."""
        current = unsuperseded(self._market.state.instructions.get(code, []), time_ms)
        told = next(
            (t.instruction for t in reversed(current) if t.instruction.start_ms <= time_ms), None
        )
        if not obliged_kw or told is None or told.origin != Origin.DEMAND_SIDE:
            return None
        miss_kw = kw - told.target_kw if obliged_kw > 0 else told.target_kw - kw
        tolerance_kw = _tolerance_kw(obliged_kw, self._market.standing.settings)
        return told.target_kw if miss_kw > tolerance_kw else None


def _called_kw(snapshot: Snapshot, from_ms: int) -> dict[tuple[int, str], int]:
    """A best-efforts call is left out, since it binds nobody."""
    until_ms = from_ms + 2 * INTERVAL_MS
    if not len(demand_side.calls(snapshot, from_ms, until_ms)):
        return {}
    found = outcomes(demand_side.case(snapshot, from_ms, until_ms), from_ms)
    return {each[:2]: each.called_kw for each in found if each.obligation_kw or each.called_kw < 0}


def alarms(snapshot: Snapshot, now_ms: int) -> list[tuple[str, str]]:
    return list(_alarms(snapshot, now_ms)) if demand_side.in_use(snapshot) else []


def _less_than_called(
    calls: Calls, register: Register, relevant: RelevantDemand, consumed_kw: dict[str, int], t: int
) -> Iterator[tuple[str, str]]:
    """Dispatch counts on a call from Relevant Demand, which may be more than is there to shed."""
    seen = {code for code, call in calls.get(t, {}).items() if call.called_kw}
    for start_ms in (each for each in calls if each > t):
        for code, call in calls[start_ms].items():
            programme = register.of(code, start_ms)
            if programme and call.relief_kw > 0 and code in consumed_kw and code not in seen:
                seen.add(code)
                shed_kw = max(0, consumed_kw[code] - target_kw(programme, call, relevant, start_ms))
                if shed_kw < call.relief_kw - _tolerance_kw(call.relief_kw, register.settings):
                    which = f"As it is consuming now, its call from {to_datetime(start_ms):%H:%M}"
                    counted = f"dispatch counts on {format_mw(call.relief_kw)}"
                    yield code, f"{which} would shed {format_mw(shed_kw)} MW, and {counted}."


def _tolerance_kw(called_kw: int, settings: Settings) -> int:
    percent = settings.programme_tolerance_percent
    return max(_LEAST_TOLERANCE_KW, int(abs(called_kw) * percent / 100))


def _alarms(snapshot: Snapshot, now_ms: int) -> Iterator[tuple[str, str]]:
    t = interval_of(now_ms)
    case, read = demand_side.case(snapshot, t, t + DAY_MS + 1), telemetry.latest(snapshot, now_ms)
    register, consumed_kw = Register(case), {code: kw for code, (_, kw) in read.items()}
    relevant = RelevantDemand(case)
    for code, why in uncallable(register, relevant, consumed_kw, now_ms).items():
        yield code, f"It cannot be called: {why}."
    yield from _less_than_called(calls_of(case), register, relevant, consumed_kw, t)
    for code in telemetry.overdue(register, read, now_ms):
        yield code, "Its consumption was not reported before this interval."
    for each in snapshot.facts(Deviation, "time_ms >= $first", first=t):
        if each.facility in register.codes:
            yield each.facility, "It has not done what it was called on to do in this interval."
