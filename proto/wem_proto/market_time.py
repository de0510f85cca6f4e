"""Market time: UTC+8 all year. An instant is a count of milliseconds since the Unix epoch."""

from datetime import UTC, date, datetime, timedelta, timezone

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
INTERVAL_MS = 30 * MINUTE_MS

MARKET_ZONE = timezone(timedelta(hours=8))
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def interval_of(time_ms: int) -> int:
    """The start of the Trading Interval that holds this instant."""
    return time_ms - time_ms % INTERVAL_MS


def trading_day_of(time_ms: int) -> int:
    """The start of the Trading Day that holds this instant: 08:00 market time is 00:00 UTC."""
    return time_ms - time_ms % DAY_MS


def trading_date(time_ms: int) -> date:
    """The date that names the Trading Day holding this instant."""
    return to_datetime(trading_day_of(time_ms)).date()


def to_datetime(time_ms: int) -> datetime:
    return (_EPOCH + timedelta(milliseconds=time_ms)).astimezone(MARKET_ZONE)


def from_datetime(moment: datetime) -> int:
    """A moment with no zone is taken as market time, whatever the host's zone."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=MARKET_ZONE)
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def format_time(time_ms: int) -> str:
    """As `2022-09-01T08:00:00+08:00`."""
    return to_datetime(time_ms).isoformat(timespec="seconds")


def format_precise_time(time_ms: int) -> str:
    """As `2022-09-01T08:00:00.250+08:00`."""
    return to_datetime(time_ms).isoformat(timespec="milliseconds")
