"""What is registered, and what each rule set requires of it (clauses 4.10.1(f) and 4.11.4)."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from enum import IntEnum
from typing import NamedTuple

from coordinator.rules.business_days import is_business_day
from coordinator.rules.settings import Settings
from wem_proto.market_time import (
    DAY_MS,
    HOUR_MS,
    INTERVAL_MS,
    MINUTE_MS,
    from_datetime,
    to_datetime,
    trading_date,
)


class Kind(IntEnum):
    PROGRAMME = 0
    INTERRUPTIBLE_LOAD = 1  # treated as a programme
    DISPATCHABLE_LOAD = 2  # may also be told to consume more


class RuleSet(NamedTuple):
    amended: bool
    most_notice_minutes: int
    least_hours_per_day: int
    window_from_ms: int  # into the calendar day
    ending_notice_ms: int  # clause 7.7.10
    least_call_ms: int

    @classmethod
    def of(cls, settings: Settings) -> "RuleSet":
        return RULES_2012 if settings.demand_side_rules == "2012" else AMENDED


AMENDED = RuleSet(True, 120, 6, 10 * HOUR_MS, 2 * HOUR_MS, 0)
RULES_2012 = RuleSet(False, 240, 4, 12 * HOUR_MS, 4 * HOUR_MS, 2 * HOUR_MS)
WINDOW_UNTIL_MS = 20 * HOUR_MS
# The 2012 rules alone have these.
LEAST_HOURS_PER_YEAR, LEAST_CALLS_PER_YEAR = 24, 6
_CLASS_HOURS_2012 = {2: 72, 3: 48, 4: 24}


@dataclass(frozen=True)
class Programme:
    """The fields are those of programmes.csv. Hours are held as intervals."""

    facility: str
    participant: str
    capacity_credits_kw: int
    peak_price_cents: int
    off_peak_price_cents: int
    notice_minutes: int
    intervals_per_day: int
    available_from_ms: int  # into the calendar day
    available_to_ms: int
    all_days: bool
    last_dispatched_ms: int | None = None
    kind: Kind = Kind.PROGRAMME
    max_load_kw: int | None = None
    relevant_demand_kw: int | None = None
    intervals_per_year: int = 2 * LEAST_HOURS_PER_YEAR
    calls_per_year: int = LEAST_CALLS_PER_YEAR
    increase_kw: int = 0
    peak_increase_price_cents: int | None = None
    off_peak_increase_price_cents: int | None = None

    @property
    def notice_ms(self) -> int:
        return self.notice_minutes * MINUTE_MS

    @property
    def most_kw(self) -> int:
        """The most that it can be asked to curtail."""
        return self.capacity_credits_kw if self.max_load_kw is None else self.max_load_kw

    def covers(self, of_day_ms: int) -> bool:
        """Whether its hours hold the whole interval that starts then. They may span midnight."""
        length_ms = (self.available_to_ms - self.available_from_ms) % DAY_MS or DAY_MS
        into_ms = (of_day_ms - self.available_from_ms) % DAY_MS
        return length_ms == DAY_MS or into_ms + INTERVAL_MS <= length_ms

    def in_window(self, interval_ms: int) -> bool:
        on_day = self.all_days or is_business_day(to_datetime(interval_ms).date())
        return on_day and self.covers(time_of_day_ms(interval_ms))

    def price_cents(self, interval_ms: int, settings: Settings, *, increase: bool = False) -> int:
        prices = self.off_peak_price_cents, self.peak_price_cents
        if increase:
            prices = self.off_peak_increase_price_cents or 0, self.peak_increase_price_cents or 0
        return prices[is_peak(interval_ms, settings)]

    def availability_class(self, rules: RuleSet) -> int:
        if not rules.amended:
            hours = self.intervals_per_year / 2
            return next((n for n, least in _CLASS_HOURS_2012.items() if hours >= least), 4)
        always = all(map(self.covers, range(0, DAY_MS, INTERVAL_MS))) and self.all_days
        return 1 if always and self.intervals_per_day == DAY_MS // INTERVAL_MS else 2

    def faults(self, rules: RuleSet) -> Iterator[tuple[str, str]]:
        """Each field that fails the availability requirements, and how."""
        under = "" if rules.amended else " under the 2012 rules"
        if self.notice_minutes > rules.most_notice_minutes:
            yield "notice_minutes", f"it may need at most {rules.most_notice_minutes}{under}"
        if self.intervals_per_day < 2 * rules.least_hours_per_day:
            yield "intervals_per_day", f"it must be at least {rules.least_hours_per_day}{under}"
        required_ms = range(rules.window_from_ms, WINDOW_UNTIL_MS, INTERVAL_MS)
        if not all(map(self.covers, required_ms)):
            field = "available_to_ms" if self.covers(required_ms[0]) else "available_from_ms"
            yield (
                field,
                f"its hours must cover {rules.window_from_ms // HOUR_MS}:00 to 20:00{under}",
            )
        if not rules.amended and self.intervals_per_year < 2 * LEAST_HOURS_PER_YEAR:
            yield "intervals_per_year", f"it must be at least {LEAST_HOURS_PER_YEAR}{under}"
        if not rules.amended and self.calls_per_year < LEAST_CALLS_PER_YEAR:
            yield "calls_per_year", f"it must be at least {LEAST_CALLS_PER_YEAR}{under}"


def time_of_day_ms(time_ms: int) -> int:
    return (time_ms + 8 * HOUR_MS) % DAY_MS


def is_peak(interval_ms: int, settings: Settings) -> bool:
    return settings.peak_from <= to_datetime(interval_ms).time() < settings.peak_until


def trading_start_ms(day: date) -> int:
    return from_datetime(datetime.combine(day, time(8)))


def month_of(time_ms: int) -> int:
    """The start of its Trading Month."""
    return trading_start_ms(trading_date(time_ms).replace(day=1))


def next_month_ms(month_ms: int) -> int:
    return month_of(month_ms + 31 * DAY_MS)


def capacity_year_of(time_ms: int) -> int:
    """The start of the Capacity Year, on 1 October."""
    day = trading_date(time_ms)
    return trading_start_ms(date(day.year - (day.month < 10), 10, 1))
