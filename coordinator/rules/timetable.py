"""When things fall due in a live market."""

from coordinator.rules.settings import Settings
from wem_proto.market_time import (
    DAY_MS,
    HOUR_MS,
    INTERVAL_MS,
    MINUTE_MS,
    interval_of,
    trading_day_of,
)

# The BMO is fixed, and instructions go out, this long before the interval.
FIXED_AHEAD_MS = 15 * MINUTE_MS
# The least notice of an instruction, and the time to confirm it (Dispatch Procedure, 6.6.8).
NOTICE_MS = 5 * MINUTE_MS
CONFIRM_MS = 3 * MINUTE_MS


def horizon_end_ms(now_ms: int, settings: Settings) -> int:
    """The Balancing Horizon is the rest of the Trading Day, and from the evening the next too."""
    at = settings.horizon_extends_at
    extends_ms = ((at.hour - 8) * HOUR_MS + at.minute * MINUTE_MS) % DAY_MS
    day_ms = trading_day_of(now_ms)
    return day_ms + DAY_MS * (2 if now_ms >= day_ms + extends_ms else 1)


def is_fixed(interval_ms: int, now_ms: int) -> bool:
    return now_ms >= interval_ms - FIXED_AHEAD_MS


def first_start_with_notice_ms(now_ms: int) -> int:
    return interval_of(now_ms + NOTICE_MS - 1) + INTERVAL_MS


def confirmation_deadline_ms(issued_ms: int, start_ms: int, settings: Settings) -> int:
    """Three minutes before it starts, or for one that leaves less time, some time after issue."""
    due_ms = start_ms - CONFIRM_MS
    if issued_ms <= start_ms - NOTICE_MS:
        return due_ms
    return issued_ms + settings.late_confirmation_minutes * MINUTE_MS


def receipt_due_ms(issued_ms: int, by_agent: bool) -> int:
    return issued_ms + (MINUTE_MS // 2 if by_agent else MINUTE_MS)
