"""Dates and times as people write them. Dates are day first, as in Australia."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from coordinator.tables.problems import quoted
from wem_proto.market_time import MARKET_ZONE, MINUTE_MS, from_datetime, trading_date

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_MOMENT = re.compile(
    r"(?P<first>\d{1,4})[-/. ](?P<month>\d{1,2}|[a-z]{3,9})[-/. ](?P<last>\d{1,4})"
    r"(?:(?:t|,? )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.(?P<part>\d{1,9}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|awst|[+-]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII,
)
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::00)? ?(?P<half>[ap]m)?", re.ASCII
)
_YEARS = range(1990, 2200)


@lru_cache(maxsize=2**15)  # a case's files have the same times
def parse_time(text: str) -> int:
    """Market time, unless the text carries an offset. Raises ValueError with the reason."""
    match = _match(text, "2022-09-01 08:00")
    if not match["hour"]:
        raise ValueError(f"{quoted(text)} has no time of day; write it as 2022-09-01 08:00")
    return from_datetime(_moment(match, text))


def parse_trading_day(text: str) -> int:
    """The start of the Trading Day that a date names."""
    moment = _moment(_match(text, "2022-09-01"), text)
    # Spreadsheets add a midnight to a date.
    if moment.tzinfo != MARKET_ZONE or moment.strftime("%H%M%S") not in ("000000", "080000"):
        raise ValueError(f"{quoted(text)} is not a Trading Day; write the date alone")
    return from_datetime(moment.replace(hour=8, microsecond=0))


def parse_month(text: str) -> int:
    """The start of a Trading Month. Spreadsheets turn a month into its first day."""
    padded = (f"{text}-01", f"01-{text}", text)
    dates = (each for each in padded if looks_like_a_date(each))
    with suppress(StopIteration, ValueError):
        if trading_date(day_ms := parse_trading_day(next(dates))).day == 1:
            return day_ms
    raise ValueError(f"{quoted(text)} is not a month; write it as 2022-09")


def parse_time_of_day(text: str) -> int:
    """The time since midnight. The day's end is 24:00."""
    match = _TIME_OF_DAY.fullmatch(text.lower())
    with suppress(ValueError):
        if match and (minutes := _hour(match) * 60 + int(match["minute"])) <= 24 * 60:
            return minutes * MINUTE_MS
    raise ValueError(f"{quoted(text)} is not a time of day from 00:00 to 24:00")


def looks_like_a_date(text: str) -> bool:
    return _MOMENT.fullmatch(text.strip().lower()) is not None


def order_is_assumed(texts: Iterable[str]) -> bool | None:
    """Whether these would be other dates if month first. None if one can only be day first."""
    differs = False
    for text in texts:
        match = None if text[:4].isdigit() else _MOMENT.fullmatch(text.lower())  # year first
        if not match or not match["month"].isdigit():
            continue
        if int(match["first"]) > 12:
            return None
        differs |= int(match["first"]) != int(match["month"])
    return differs


def _match(text: str, example: str) -> re.Match[str]:
    match = _MOMENT.fullmatch(text.lower())
    if match is None:
        raise ValueError(f"{quoted(text)} is not a date and time in a form like {example}")
    if 4 not in (len(match["first"]), len(match["last"])):
        raise ValueError(f"{quoted(text)} has no four-digit year; write it as {example}")
    return match


def _moment(match: re.Match[str], text: str) -> datetime:
    year_first = len(match["first"]) == 4
    year, day = map(
        int, match.group("first", "last") if year_first else match.group("last", "first")
    )
    month = (
        int(match["month"]) if match["month"].isdigit() else _MONTH_NUMBERS.get(match["month"], 0)
    )
    if not year_first and 1 <= day <= 12 < month <= 31:
        raise ValueError(
            f"{quoted(text)} can only be month first, and dates are read day first; "
            "write them as 2022-09-30"
        )
    minute, second = int(match["minute"] or 0), int(match["second"] or 0)
    microsecond = int((match["part"] or "").ljust(6, "0")[:6])
    try:
        moment = datetime(year, month, day, _hour(match), minute, second, microsecond, _zone(match))
    except ValueError as error:
        raise ValueError(f"{quoted(text)} is not a real date and time") from error
    if year not in _YEARS or moment.astimezone(MARKET_ZONE).year not in _YEARS:
        raise ValueError(f"{quoted(text)} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return moment


def _hour(match: re.Match[str]) -> int:
    hour = int(match["hour"] or 0)
    if not match["half"]:
        return hour
    if not 1 <= hour <= 12:
        raise ValueError
    return hour % 12 + (12 if match["half"] == "pm" else 0)


def _zone(match: re.Match[str]) -> timezone:
    zone = match["zone"]
    if zone in (None, "awst"):
        return MARKET_ZONE
    if zone in ("z", "utc"):
        return timezone(timedelta())
    offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    return timezone(-offset if zone[0] == "-" else offset)
