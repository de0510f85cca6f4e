"""Which days and intervals the market has run for."""

from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of


def began_ms(snapshot: Snapshot) -> int:
    """The first interval that was dispatched or settled. Nothing is owed for those before it."""
    first_ms: int | None = snapshot.value(
        "SELECT least((SELECT min(interval_ms) FROM {dispatched}), min(interval_ms)) FROM {settled}"
    )
    return END_OF_TIME_MS if first_ms is None else first_ms


def checked_day(time_ms: int) -> int:
    if time_ms % DAY_MS or not 0 < time_ms < 100_000 * DAY_MS:
        raise InputError("A Trading Day is named by its start, at 08:00.")
    return time_ms


def ended_intervals(snapshot: Snapshot, from_ms: int, until_ms: int, now_ms: int) -> range:
    """Those of a span that should be settled by now, or soon."""
    first_ms = began_ms(snapshot)
    if from_ms > now_ms:
        raise InputError(f"That is in the future: it starts at {format_time(from_ms)}.")
    if first_ms == END_OF_TIME_MS:
        raise InputError("The market has yet to dispatch or settle anything. See `wem status`.")
    if until_ms <= first_ms:
        raise InputError(f"That is before the market began, at {format_time(first_ms)}.")
    return range(max(from_ms, first_ms), min(until_ms, interval_of(now_ms)), INTERVAL_MS)
