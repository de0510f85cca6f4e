"""When the IMO's data is sent, sent again and overdue (Dispatch Procedure, 5.3, 5.6 and 8)."""

from datetime import datetime, time
from enum import StrEnum

from coordinator.rules.business_days import next_business_day
from wem_proto.market_time import DAY_MS, HOUR_MS, MINUTE_MS, from_datetime, trading_date

_RESEND_AFTER_MS = 10 * MINUTE_MS
_ALERT_AFTER_MS = 20 * MINUTE_MS
_NOON_MS = 4 * HOUR_MS  # into a Trading Day
# By then, all that can stand in for a missing reading has done so.
_PATIENCE_MS = HOUR_MS


class Completeness(StrEnum):
    COMPLETE = "complete"
    INCOMPLETE = "incomplete"  # it is over, but not wholly settled
    NOT_OVER = "not_over"


class Progress(StrEnum):
    SETTLING = "settling"
    UNSENT = "unsent"
    REVISED = "revised"
    SENT = "sent"
    RESEND = "resend"
    CONFIRMED = "confirmed"


TO_SEND = (Progress.UNSENT, Progress.REVISED, Progress.RESEND)


class Part(StrEnum):
    """Day-ahead data goes in parts, each with its own deadline."""

    LOAD = "load"  # with the reserve requirements
    LFAS = "lfas"
    DEMAND_SIDE = "demand_side"  # the day's calls so far, and the next day's orders


class AheadProgress(StrEnum):
    WAITING = "waiting"
    UNSENT = "unsent"
    SENT = "sent"
    MISSED = "missed"  # the day has begun


_DUE_AT = {Part.LOAD: time(7, 30), Part.LFAS: time(12), Part.DEMAND_SIDE: time(18, 30)}
# Late enough to be fresh, and early enough to be tried again.
_SENT_AHEAD_MS = 30 * MINUTE_MS


def ahead_due_ms(day_ms: int, part: Part) -> int:
    """On the date before the Trading Day's, Business Day or not."""
    return from_datetime(datetime.combine(trading_date(day_ms - DAY_MS), _DUE_AT[part]))


def ahead_progress(day_ms: int, part: Part, sent: bool, now_ms: int) -> AheadProgress:
    if sent:
        return AheadProgress.SENT
    if now_ms < ahead_due_ms(day_ms, part) - _SENT_AHEAD_MS:
        return AheadProgress.WAITING
    return AheadProgress.UNSENT if now_ms < day_ms else AheadProgress.MISSED


def completeness(until_ms: int, unsettled: int, now_ms: int) -> Completeness:
    if now_ms < until_ms:
        return Completeness.NOT_OVER
    return Completeness.INCOMPLETE if unsettled else Completeness.COMPLETE


def due_ms(time_ms: int) -> int:
    """12:00 on the first Business Day after the date of the Trading Day that holds this time."""
    return from_datetime(datetime.combine(next_business_day(trading_date(time_ms)), time(12)))


def still_settling(day_ms: int, unsettled: int, now_ms: int) -> bool:
    return unsettled > 0 and now_ms < day_ms + DAY_MS + _PATIENCE_MS


def to_resend(deadline_ms: int, sent_ms: int, now_ms: int) -> bool:
    """Of data that is not confirmed, and was last sent at `sent_ms`."""
    return sent_ms < deadline_ms + _RESEND_AFTER_MS <= now_ms


def alert_ms(deadline_ms: int) -> int:
    return deadline_ms + _ALERT_AFTER_MS


def next_alert_ms(now_ms: int) -> int:
    """The first time after now at which any day could become overdue."""
    return now_ms + DAY_MS - (now_ms - alert_ms(_NOON_MS)) % DAY_MS
