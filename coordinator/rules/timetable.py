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


def interval_to_dispatch(now_ms: int) -> int | None:
    """The next interval, while its BMO may be fixed and there is still time to give notice."""
    next_ms = interval_of(now_ms) + INTERVAL_MS
    return next_ms if NOTICE_MS <= next_ms - now_ms <= FIXED_AHEAD_MS else None


def first_start_with_notice_ms(now_ms: int) -> int:
    return interval_of(now_ms + NOTICE_MS - 1) + INTERVAL_MS


def confirmation_deadline_ms(issued_ms: int, start_ms: int) -> int:
    """Three minutes before it starts, or for one issued later than that, after it is issued."""
    due_ms = start_ms - CONFIRM_MS
    return due_ms if issued_ms < due_ms else issued_ms + CONFIRM_MS
