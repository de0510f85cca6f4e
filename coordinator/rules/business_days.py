"""Business Days: all but weekends and Western Australian public holidays."""

from datetime import date, timedelta
from functools import cache


def is_business_day(day: date) -> bool:
    return day.weekday() < 5 and day not in _public_holidays(day.year)


def next_business_day(day: date) -> date:
    """The first after this day."""
    while not is_business_day(day := day + timedelta(days=1)):
        pass
    return day


@cache
def _public_holidays(year: int) -> frozenset[date]:
    import holidays  # it loads every country's, which takes a quarter of a second

    return frozenset(holidays.country_holidays("AU", subdiv="WA", years=year))
