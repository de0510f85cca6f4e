"""The Reserve Capacity Obligation Quantity (RCOQ), from a programme's calls (clause 4.12.4(c))."""

from collections import Counter

from coordinator.demand_side.programmes import Programme, RuleSet, capacity_year_of
from wem_proto.market_time import DAY_MS, INTERVAL_MS, trading_day_of


class Usage:
    """What one programme has been called for. Give it calls in order of time, and ask only of
    intervals after the last. A call outside the obligation uses none of its hours.
    """

    def __init__(self) -> None:
        self._by_day: Counter[int] = Counter()  # intervals
        self._by_year: Counter[int] = Counter()
        self._calls_by_year: Counter[int] = Counter()
        self._full_days_ms: set[int] = set()
        self._last_ms: int | None = None

    def obligation_kw(self, programme: Programme, interval_ms: int, rules: RuleSet) -> int:
        obliged = programme.in_window(interval_ms) and self.intervals_left(
            programme, interval_ms, rules
        )
        if obliged and not rules.amended and self._last_ms != interval_ms - INTERVAL_MS:
            # Its last call of the year runs to its end.
            obliged = self._calls_by_year[capacity_year_of(interval_ms)] < programme.calls_per_year
        return programme.capacity_credits_kw if obliged else 0

    def intervals_left(self, programme: Programme, interval_ms: int, rules: RuleSet) -> int:
        """In this Trading Day."""
        day_ms = trading_day_of(interval_ms)
        left = programme.intervals_per_day - self._by_day[day_ms]
        if not rules.amended:
            if {day_ms - DAY_MS, day_ms - 2 * DAY_MS} <= self._full_days_ms:
                return 0  # clause 4.12.8
            left = min(left, programme.intervals_per_year - self._by_year[capacity_year_of(day_ms)])
        return max(0, left)

    def add(self, programme: Programme, interval_ms: int, called_kw: int, rules: RuleSet) -> int:
        """Returns the obligation that it was called under."""
        obligation_kw = self.obligation_kw(programme, interval_ms, rules)
        if called_kw > 0 and obligation_kw:
            day_ms, year_ms = trading_day_of(interval_ms), capacity_year_of(interval_ms)
            self._by_day[day_ms] += 1
            self._by_year[year_ms] += 1
            self._calls_by_year[year_ms] += self._last_ms != interval_ms - INTERVAL_MS
            self._last_ms = interval_ms
            if called_kw >= obligation_kw:
                self._full_days_ms.add(day_ms)
        return obligation_kw
