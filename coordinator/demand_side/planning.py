"""Choosing whom to call when the BMO falls short (clause 7.7.4A; Dispatch Procedure, 6.3.7)."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping

from coordinator.case.model import Case
from coordinator.demand_side import hours
from coordinator.demand_side.order import Call, Calls, Log
from coordinator.demand_side.programmes import Programme
from coordinator.rules.timetable import NOTICE_MS
from wem_proto.market_time import DAY_MS, INTERVAL_MS, trading_day_of


def notice_ms(programme: Programme) -> int:
    return max(programme.notice_ms, NOTICE_MS)


def planned_calls(
    case: Case,
    shortfall_kw: Mapping[int, int],
    standing: Calls,
    planned_ms: int,
    excluded: Container[str] = (),
) -> Calls:
    """The `standing` calls, which may only be raised, with those that the shortfalls need.

    `shortfall_kw` is before any call, and negative in a surplus.
    """
    planner = _Planner(case, shortfall_kw, standing, planned_ms, excluded)
    wanted_ms = (*standing, *(t for t, kw in shortfall_kw.items() if kw))
    for day_ms in sorted(set(map(trading_day_of, wanted_ms))):
        planner.plan(range(day_ms, day_ms + DAY_MS, INTERVAL_MS))
    return {t: by_code for t, by_code in sorted(planner.calls.items()) if by_code}


class _Planner:
    def __init__(
        self,
        case: Case,
        shortfall_kw: Mapping[int, int],
        standing: Calls,
        planned_ms: int,
        excluded: Container[str],
    ) -> None:
        self._log, self._shortfall_kw = Log(case), shortfall_kw
        self._planned_ms, self._excluded = planned_ms, excluded
        self._rules = self._log.register.rules
        self.calls: Calls = {t: dict(by_code) for t, by_code in standing.items()}

    def plan(self, day_ms: range) -> None:
        need_kw = {t: kw for t in day_ms if (kw := self._need_kw(t)) > 0}
        left = self._intervals_left(day_ms)
        allowed = hours.usable(list(self._chances(need_kw, left)), need_kw, left)
        for t in day_ms:
            if self._shortfall_kw.get(t, 0) < 0:
                self._increase(t)
            else:
                self._keep_short_calls_going(t)
                self._decrease(t, allowed)
            for code, call in self.calls.get(t, {}).items():
                self._log.add(t, code, call.called_kw)

    def _need_kw(self, t: int) -> int:
        relief_kw = sum(call.relief_kw for call in self.calls.get(t, {}).values())
        return self._shortfall_kw[t] - relief_kw if t in self._shortfall_kw else 0

    def _called_kw(self, t: int, code: str) -> int:
        return self.calls.get(t, {}).get(code, Call(0)).called_kw

    def _is_open(self, programme: Programme, t: int) -> bool:
        """Whether it can be asked for more."""
        call = self.calls.get(t, {}).get(programme.facility, Call(0))
        in_time = self._planned_ms + notice_ms(programme) <= t
        willing = call.relief_kw == call.called_kw and not call.manual
        return in_time and willing and programme.facility not in self._excluded

    def _raise(self, t: int, code: str, more_kw: int) -> None:
        call = self.calls.setdefault(t, {}).get(code, Call(0))
        self.calls[t][code] = call._replace(called_kw=call.called_kw + more_kw, expected_kw=None)

    def _intervals_left(self, day_ms: range) -> Counter[str]:
        """Once the calls that stand have had theirs."""
        log, left = self._log, Counter[str]()
        for code, programme in log.register.at(day_ms[-1]).items():
            used = sum(programme.in_window(t) for t in day_ms if self._called_kw(t, code) > 0)
            left[code] = max(
                0, log.usage[code].intervals_left(programme, day_ms[0], self._rules) - used
            )
        return left

    def _chances(self, need_kw: Mapping[int, int], left: Counter[str]) -> Iterator[hours.Chance]:
        for t in need_kw:
            for rank, (programme, _, obligation_kw) in enumerate(self._log.order(t), 1):
                code, called_kw = programme.facility, self._called_kw(t, programme.facility)
                has_hours = called_kw or left[code]
                if obligation_kw > called_kw >= 0 and has_hours and self._is_open(programme, t):
                    yield hours.Chance(t, code, obligation_kw - called_kw, rank, not called_kw)

    def _keep_short_calls_going(self, t: int) -> None:
        """The 2012 rules let no call end within 2 hours."""
        for code, call in self.calls.get(t - INTERVAL_MS, {}).items():
            programme = self._log.register.of(code, t)
            since_ms = range(t - self._rules.least_call_ms, t, INTERVAL_MS)
            too_short = not all(self._called_kw(each, code) > 0 for each in since_ms)
            if programme and too_short and call.called_kw > 0 and not self._called_kw(t, code):
                kw = min(call.called_kw, self._log.obligation_kw(programme, t))
                if kw and self._is_open(programme, t):
                    self._raise(t, code, kw)

    def _decrease(self, t: int, allowed: Container[tuple[int, str]]) -> None:
        """One that still has an obligation, and is not allowed, is being kept for later."""
        for programme, _, obligation_kw in self._log.order(t) if self._need_kw(t) > 0 else ():
            code, called_kw = programme.facility, self._called_kw(t, programme.facility)
            if obligation_kw:
                most_kw = obligation_kw if (t, code) in allowed else 0
            else:
                most_kw = programme.most_kw if self._rules.amended else 0  # best efforts
            more_kw = min(self._need_kw(t), most_kw - called_kw)
            if more_kw > 0 and called_kw >= 0 and self._is_open(programme, t):
                self._raise(t, code, more_kw)

    def _increase(self, t: int) -> None:
        for programme, _, _ in self._log.order(t, increase=True):
            called_kw = self._called_kw(t, programme.facility)
            more_kw = min(-self._need_kw(t), programme.increase_kw + called_kw)
            if more_kw > 0 and called_kw <= 0 and self._is_open(programme, t):
                self._raise(t, programme.facility, -more_kw)
