"""Forecasting the Relevant Dispatch Quantity from its own history, by the best method it allows."""

import math
from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coordinator.rules.forecasts import regression
from coordinator.rules.forecasts.series import DAY, Series, first_day_end
from core_ext import MAX_KW, Ints
from wem_proto.market_time import DAY_MS, INTERVAL_MS

MOST_INTERVALS = 7 * DAY
# Older history than this changes a forecast by next to nothing.
USEFUL_MS = (regression.DAYS_FITTED + 30) * DAY_MS
# After a longer gap the history starts afresh.
_LONGEST_GAP_MS = 56 * DAY_MS
_ORIGINS_AT_ONCE = 30 * DAY
_SPIKE = 3  # times the median of the last few readings


class Method(StrEnum):
    PERSISTENCE = "persistence"
    DAILY_SHAPE = "daily_shape"
    REGRESSION = "regression"


class Forecast(NamedTuple):
    interval_ms: int
    rdq_kw: int
    method: Method


def forecast(intervals_ms: Ints, rdq_kw: Ints, wanted_ms: Ints) -> list[Forecast]:
    """For intervals after the history, which is in order of time and is not empty."""
    return _forecasts(intervals_ms, rdq_kw, wanted_ms, np.full(len(wanted_ms), intervals_ms[-1]))


def backtest(intervals_ms: Ints, rdq_kw: Ints, wanted_ms: Ints, lead: int) -> list[Forecast]:
    """Each wanted interval, from the history that ends `lead` intervals before it."""
    return _forecasts(intervals_ms, rdq_kw, wanted_ms, wanted_ms - lead * INTERVAL_MS)


def _forecasts(intervals_ms: Ints, rdq_kw: Ints, wanted_ms: Ints, known_ms: Ints) -> list[Forecast]:
    # A power system's load is never nothing, so a zero is a missing reading.
    intervals_ms, rdq_kw = intervals_ms[rdq_kw > 0], rdq_kw[rdq_kw > 0]
    lasts = np.searchsorted(intervals_ms, known_ms, "right") - 1
    found = [Forecast(t, 0, Method.PERSISTENCE) for t in wanted_ms[lasts < 0].tolist()]
    restarts = np.flatnonzero(np.diff(intervals_ms) > _LONGEST_GAP_MS) + 1
    for start, end in pairwise([0, *restarts.tolist(), len(intervals_ms)]):
        if (inside := (lasts >= start) & (lasts < end)).any():
            history = intervals_ms[start:end], rdq_kw[start:end]
            found += _from_unbroken(*history, wanted_ms[inside], lasts[inside] - start)
    return sorted(found)


def _from_unbroken(
    intervals_ms: Ints, rdq_kw: Ints, wanted_ms: Ints, lasts: Ints
) -> Iterator[Forecast]:
    """`lasts` has the last reading that each forecast may use."""
    first_end = first_day_end(intervals_ms)
    early = lasts < (len(intervals_ms) if first_end is None else first_end)
    for interval_ms, last in zip(wanted_ms[early].tolist(), lasts[early].tolist(), strict=True):
        yield Forecast(interval_ms, _persisting_kw(rdq_kw[: last + 1]), Method.PERSISTENCE)
    if first_end is None or early.all():
        return
    until_ms = int(max(wanted_ms[-1], intervals_ms[-1])) + MOST_INTERVALS * INTERVAL_MS
    series = Series(intervals_ms, rdq_kw, first_end, until_ms)
    wanted_ms, origins = wanted_ms[~early], series.place(intervals_ms[lasts[~early]])
    together = defaultdict(list)
    for n, lead in enumerate((series.place(wanted_ms) - origins).tolist()):
        together[lead, origins[n] // _ORIGINS_AT_ONCE].append(n)
    for (lead, _), group in together.items():
        yield from _at_lead(series, wanted_ms[group], origins[group], lead)


def _persisting_kw(rdq_kw: Ints) -> int:
    recent = rdq_kw[-5:].tolist()
    median = sorted(recent)[len(recent) // 2]
    spike = len(recent) > 2 and not median / _SPIKE <= recent[-1] <= median * _SPIKE
    return int(median if spike else recent[-1])


def _at_lead(series: Series, wanted_ms: Ints, origins: Ints, lead: int) -> Iterator[Forecast]:
    shaped = regression.by_shape(series, origins, lead).tolist()
    corrections = regression.corrections(series, origins, lead)
    for interval_ms, value, correction in zip(wanted_ms.tolist(), shaped, corrections, strict=True):
        method = Method.DAILY_SHAPE if correction is None else Method.REGRESSION
        yield Forecast(interval_ms, min(MAX_KW, round(math.exp(value + (correction or 0)))), method)
