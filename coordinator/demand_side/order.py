"""The Non-Balancing Dispatch Merit Orders (clause 6.12.1), which depend on the calls so far."""

from bisect import bisect_left
from collections import defaultdict
from typing import NamedTuple, Self

from coordinator.case.model import Case
from coordinator.demand_side.layouts import CALLS, DRAW
from coordinator.demand_side.obligations import Usage
from coordinator.demand_side.programmes import Kind, Programme
from coordinator.demand_side.register import Register
from coordinator.rules import draw
from wem_proto.market_time import HOUR_MS, trading_day_of

# The calls reported up to 18:00 on the day before are the last that a day's orders know of.
_KNOWN_BEFORE_MS = 14 * HOUR_MS


class Call(NamedTuple):
    """For one programme in one interval: a row of calls.csv."""

    called_kw: int
    expected_kw: int | None = None
    baseline_kw: int | None = None
    manual: int = 0

    @property
    def relief_kw(self) -> int:
        return self.called_kw if self.expected_kw is None else self.expected_kw


Calls = dict[int, dict[str, Call]]  # by interval and facility


def calls_of(case: Case) -> Calls:
    found: Calls = {}
    for t, code, *values in case[CALLS].rows():
        found.setdefault(t, {})[code] = Call(*values)
    return found


class Listed(NamedTuple):
    programme: Programme
    price_cents: int
    obligation_kw: int


class Log:
    """Give it calls in order of time, and ask only of intervals after the last."""

    def __init__(self, case: Case) -> None:
        self.register = Register(case)
        self.usage: dict[str, Usage] = defaultdict(Usage)
        self._called_ms: dict[str, list[int]] = defaultdict(list)
        self._numbers = {(day_ms, code): number for day_ms, code, number in case[DRAW].rows()}

    @classmethod
    def before(cls, case: Case, until_ms: int) -> Self:
        log = cls(case)
        for t, code, called_kw, *_ in case.between(CALLS, 0, until_ms).rows():
            log.add(t, code, called_kw)
        return log

    def add(self, interval_ms: int, code: str, called_kw: int) -> int:
        """Returns the obligation that it was called under."""
        programme = self.register.of(code, interval_ms)
        if programme is None or not called_kw:
            return 0
        self._called_ms[code].append(interval_ms)
        return self.usage[code].add(programme, interval_ms, called_kw, self.register.rules)

    def obligation_kw(self, programme: Programme, interval_ms: int) -> int:
        usage = self.usage[programme.facility]
        return usage.obligation_kw(programme, interval_ms, self.register.rules)

    def order(self, interval_ms: int, *, increase: bool = False) -> list[Listed]:
        """First to be called first."""
        register, day_ms = self.register, trading_day_of(interval_ms)
        programmes = register.at(interval_ms)
        drawn = dict(zip(programmes, self._draw(day_ms, list(programmes)), strict=True))

        def place(each: Listed) -> tuple[int, ...]:
            programme = each.programme
            if not register.rules.amended:
                return each.price_cents, -programme.most_kw, drawn[programme.facility]
            relegated = not (increase or each.obligation_kw)
            last_ms = self._last_dispatched_ms(programme, day_ms)
            return relegated, each.price_cents, last_ms, drawn[programme.facility]

        listed = (
            Listed(
                each,
                each.price_cents(interval_ms, register.settings, increase=increase),
                self.obligation_kw(each, interval_ms),
            )
            for each in programmes.values()
            if not increase or (each.kind is Kind.DISPATCHABLE_LOAD and each.increase_kw)
        )
        return sorted(listed, key=place)

    def _draw(self, day_ms: int, codes: list[str]) -> list[int]:
        if all((day_ms, code) in self._numbers for code in codes):
            return [self._numbers[day_ms, code] for code in codes]
        return list(map(int, draw.seeded_ranks(self.register.settings.seed, day_ms, codes)))

    def _last_dispatched_ms(self, programme: Programme, day_ms: int) -> int:
        """0 if never."""
        called_ms = self._called_ms[programme.facility]
        known = bisect_left(called_ms, day_ms - _KNOWN_BEFORE_MS)
        return max(called_ms[known - 1] if known else 0, programme.last_dispatched_ms or 0)
