"""How far out a backtest was, beside "the last value plus yesterday's change"."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from coordinator.rules.forecasts.load import Forecast
from wem_proto.market_time import DAY_MS, INTERVAL_MS


class Score(NamedTuple):
    """Mean absolute percentage errors, over the same intervals."""

    intervals: int
    error_percent: float
    baseline_percent: float


def baseline_kw(actual_kw: Mapping[int, int], interval_ms: int, lead: int) -> int | None:
    """Beyond a day ahead, the change is that of the last day on which all of it is known."""
    origin_ms = interval_ms - lead * INTERVAL_MS
    back_ms = -((origin_ms - interval_ms) // DAY_MS) * DAY_MS
    last, end, start = (
        actual_kw.get(t) for t in (origin_ms, interval_ms - back_ms, origin_ms - back_ms)
    )
    return last + end - start if last and end and start else None


def score(actual_kw: Mapping[int, int], forecasts: Iterable[Forecast], lead: int) -> Score | None:
    """Over the intervals that have a reading above zero, and a baseline."""
    errors = [
        (abs(kw / actual - 1), abs(baseline / actual - 1))
        for t, kw, _ in forecasts
        if (actual := actual_kw[t]) and (baseline := baseline_kw(actual_kw, t, lead)) is not None
    ]
    if not errors:
        return None
    return Score(len(errors), *(100 * sum(e) / len(errors) for e in zip(*errors, strict=True)))
