"""Each Trading Interval's EOI, energy and coverage, from sent-out readings. No I/O."""

from typing import NamedTuple

from wem_proto.edge_pb2 import IntervalSummary
from wem_proto.market_time import HOUR_MS, INTERVAL_MS, interval_of
from wem_proto.units import divide_rounded

MAX_GAP_POLLS = 3


class Tally(NamedTuple):
    """All that must be remembered of the interval that holds the latest reading."""

    last_ms: int
    last_kw: int | None
    eoi_ms: int = 0
    eoi_kw: int | None = None
    covered_ms: int = 0
    energy_kw_ms: int = 0


def add_reading(
    tally: Tally | None, time_ms: int, sent_out_kw: int | None, poll_ms: int
) -> tuple[Tally, IntervalSummary | None]:
    """The new tally, and the summary of an interval if this reading ends one. None is bad."""
    if tally is None:
        return _note(Tally(time_ms, None), time_ms, sent_out_kw), None
    if time_ms < tally.last_ms - INTERVAL_MS:
        # The clock was far out. Waiting for it to catch up could take years.
        return _note(Tally(time_ms, None), time_ms, sent_out_kw), _summarise(tally)
    if time_ms <= tally.last_ms:
        # The clock stepped back, and this time has been counted already.
        return tally, None

    # A reading holds until the next, across the end of an interval too, but not across a gap.
    held_kw = tally.last_kw if time_ms - tally.last_ms <= MAX_GAP_POLLS * poll_ms else None
    end_ms = interval_of(tally.last_ms) + INTERVAL_MS
    tally = _hold(tally, held_kw, min(time_ms, end_ms) - tally.last_ms)
    if time_ms < end_ms:
        return _note(tally, time_ms, sent_out_kw), None
    opened = _hold(Tally(time_ms, None), held_kw, time_ms - interval_of(time_ms))
    return _note(opened, time_ms, sent_out_kw), _summarise(tally)


def _hold(tally: Tally, kw: int | None, duration_ms: int) -> Tally:
    if kw is None:
        return tally
    return tally._replace(
        covered_ms=tally.covered_ms + duration_ms,
        energy_kw_ms=tally.energy_kw_ms + kw * duration_ms,
    )


def _note(tally: Tally, time_ms: int, kw: int | None) -> Tally:
    if kw is None:
        return tally._replace(last_ms=time_ms, last_kw=None)
    # The EOI is the last good reading inside the interval (dispatch procedure, step 8.4).
    return tally._replace(last_ms=time_ms, last_kw=kw, eoi_ms=time_ms, eoi_kw=kw)


def _summarise(tally: Tally) -> IntervalSummary:
    summary = IntervalSummary(
        interval_ms=interval_of(tally.last_ms),
        eoi_kw=tally.eoi_kw,
        eoi_time_ms=tally.eoi_ms,
        covered_ms=tally.covered_ms,
    )
    if tally.covered_ms:
        summary.energy_kwh = divide_rounded(
            tally.energy_kw_ms * INTERVAL_MS, tally.covered_ms * HOUR_MS
        )
    return summary
