"""A load history made ready to forecast from: logarithms, with no gaps and no outliers.

A time is a place, counted in intervals. Once the first day is in, what is held for a place depends
on no later reading. So one series serves every origin of a backtest, as if the history ended there.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from coordinator.rules.business_days import is_business_day
from core_ext import Ints
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS, trading_date

Floats = NDArray[np.float64]

DAY = DAY_MS // INTERVAL_MS
# The series starts with a day that goes no more intervals than this from one reading to the next.
_LONGEST_STEP = 6
# A jump is doubted if it is over this, and this many times the usual, until readings bear it out.
_LEAST_JUMP, _TIMES_USUAL, _MOST_DOUBTED = 0.25, 10, 2
# The most that one reading can differ from the usual, as far as later days' shapes are concerned.
_MOST_UNUSUAL = 0.5
# The share of a shape that is kept from one day to the next.
_KEPT, _KEPT_BY_KIND = 0.7, 0.9
# The share of a departure from the usual that is left an interval later.
FADE = 0.98
# A kind of day starts at midnight, which is this long before the Trading Day of its date.
_DAY_STARTS_MS = 8 * HOUR_MS


class Kind(IntEnum):
    BUSINESS = 0
    SATURDAY = 1
    REST = 2  # a Sunday or a public holiday


def first_day_end(intervals_ms: Ints) -> int | None:
    """The first of these readings that ends a day with no long gap."""
    places = intervals_ms // INTERVAL_MS
    steps = np.diff(places, prepend=places[:1] - DAY)
    run_starts = np.maximum.accumulate(np.where(steps > _LONGEST_STEP, places, -(2**62)))
    ends = np.flatnonzero(places - run_starts >= DAY - 1)
    return int(ends[0]) if len(ends) else None


class Series:
    """Its first day is the day before the first that was read, and is a copy of it."""

    def __init__(self, intervals_ms: Ints, load_kw: Ints, first_end: int, until_ms: int) -> None:
        """From positive readings in order of time, for forecasts of times up to `until_ms`."""
        self._start_ms = int(intervals_ms[first_end]) - (2 * DAY - 1) * INTERVAL_MS
        places = self.place(intervals_ms)
        read = np.full(places[-1] + 1, np.nan)
        read[places[places >= DAY]] = [math.log(kw) for kw in load_kw[places >= DAY].tolist()]
        self.load, self.measured, tamed, usual = _cleaned(read)
        self.kinds = _kinds(self._start_ms, until_ms)
        # Each is by kind of day and place: the shape at that time of day, once that place is read.
        self.yesterday = np.broadcast_to(tamed, (len(Kind), len(tamed)))
        self.any_day = np.broadcast_to(usual, self.yesterday.shape)
        kinds = self.kinds[: len(tamed)]
        business, off = (
            _shape(tamed, usual, days) for days in (kinds == Kind.BUSINESS, kinds != Kind.BUSINESS)
        )
        self.like_days = np.array([business, off, off])
        self.same_days = np.array(
            [business, *(_shape(tamed, off, kinds == k) for k in (Kind.SATURDAY, Kind.REST))]
        )

    def place(self, times_ms: Ints) -> Ints:
        return (times_ms - self._start_ms) // INTERVAL_MS

    def expected(self, shape: Floats, origins: Ints, lead: int) -> Floats:
        """A shape, `lead` intervals after each origin, from the days before both."""
        days_back = max(1, -(-lead // DAY))
        places = origins + lead
        return shape[self.kinds[places], places - days_back * DAY]


def _first_days(read: Floats) -> Floats:
    """The first day with its gaps and spikes mended, after a copy that joins on to it."""
    known = np.flatnonzero(~np.isnan(read))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(read[known], 2, "reflect"), 5)
    known = known[abs(read[known] - np.median(around, axis=1)) <= _MOST_UNUSUAL]
    day = np.interp(np.arange(DAY), known, read[known]) if len(known) else np.full(DAY, read[-1])
    drift = day[-1] + (day[-1] - day[-2] + day[1] - day[0]) / 2 - day[0]
    return np.concatenate([day - np.clip(drift, -_MOST_UNUSUAL, _MOST_UNUSUAL), day])


def _cleaned(read: Floats) -> tuple[Floats, NDArray[np.bool_], Floats, Floats]:
    """The load, where it is as measured, the load with extremes tamed, and the usual load."""
    load = _first_days(read[DAY : 2 * DAY]).tolist()
    tamed, usual, measured = load.copy(), load.copy(), [False] * len(load)
    departure, doubted, weight = load[-1] - usual[-1 - DAY], 0, 1.0
    usual_jump = float(np.median(abs(np.diff(load)))) / 2
    for place, value in enumerate(read[2 * DAY :].tolist(), 2 * DAY):
        if place % DAY == 0:
            weight = weight * _KEPT + 1
        normal = usual[place - DAY]
        jump = abs(value - normal - departure)
        # A return to normal is never doubted.
        odd = min(jump, abs(value - normal)) > max(_LEAST_JUMP, _TIMES_USUAL * usual_jump)
        believed = not math.isnan(value) and not (odd and doubted < _MOST_DOUBTED)
        if believed:
            departure, doubted = value - normal, 0
            usual_jump += (min(jump, _LEAST_JUMP) - usual_jump) / DAY
        else:
            departure, doubted = departure * FADE, doubted + odd
        unusual = max(-_MOST_UNUSUAL, min(_MOST_UNUSUAL, departure))
        load.append(normal + departure)
        measured.append(believed)
        tamed.append(normal + unusual)
        usual.append(normal + unusual / weight)
    return np.array(load), np.array(measured), np.array(tamed), np.array(usual)


def _shape(load: Floats, otherwise: Floats, counted: NDArray[np.bool_]) -> Floats:
    """The fading mean of the counted days at each time of day, which starts from `otherwise`."""
    shape, total, weight = otherwise.copy(), np.zeros(DAY), np.zeros(DAY)
    for start in range(DAY, len(load), DAY):
        day = slice(start, start + DAY)
        count = len(load[day])
        kept = np.where(counted[day], _KEPT_BY_KIND, 1)
        total = total[:count] * kept + load[day] * counted[day]
        weight = weight[:count] * kept + counted[day]
        np.divide(total, weight, out=shape[day], where=weight > 0)
    return shape


def _kinds(start_ms: int, until_ms: int) -> Ints:
    days = (np.arange(start_ms, until_ms + DAY_MS, INTERVAL_MS) + _DAY_STARTS_MS) // DAY_MS
    dates = (trading_date(day * DAY_MS) for day in range(days[0], days[-1] + 1))
    kinds = [
        Kind.BUSINESS if is_business_day(d) else Kind.SATURDAY if d.weekday() == 5 else Kind.REST
        for d in dates
    ]
    by_place: Ints = np.array(kinds, np.int64)[days - days[0]]
    return by_place
