"""When and how much each programme may be called, on a grid of Trading Days by intervals."""

from typing import NamedTuple

import numpy as np

from coordinator.demand_side.programmes import Programme, RuleSet, time_of_day_ms
from coordinator.rules.business_days import is_business_day
from coordinator.tables.table import Mask
from core_ext import Ints
from wem_proto.market_time import DAY_MS, INTERVAL_MS, to_datetime, trading_day_of

PER_DAY = DAY_MS // INTERVAL_MS


class Yearly(NamedTuple):
    """The limits of the 2012 rules, which also forbid a third day running."""

    intervals: int
    calls: int
    shortest_call: int


class Limits(NamedTuple):
    kw: int
    window: Mask
    per_day: int
    yearly: Yearly | None


class Grid:
    """An interval that the trace lacks has no load, and is in no window."""

    def __init__(self, intervals_ms: Ints, load_kw: Ints) -> None:
        start_ms = trading_day_of(int(intervals_ms.min()))
        self.places = np.divmod((intervals_ms - start_ms) // INTERVAL_MS, PER_DAY)
        self.load_kw = np.zeros((self.places[0].max() + 1, PER_DAY), np.int64)
        self.load_kw[self.places] = load_kw
        self._known, self._business = np.zeros((2, *self.load_kw.shape), bool)
        self._known[self.places] = True
        self._business[self.places] = [
            is_business_day(to_datetime(t).date()) for t in intervals_ms.tolist()
        ]

    def limits(self, programme: Programme, rules: RuleSet) -> Limits:
        hours = [programme.covers(time_of_day_ms(n * INTERVAL_MS)) for n in range(PER_DAY)]
        window = (self._known if programme.all_days else self._business) & np.array(hours)
        yearly = Yearly(
            programme.intervals_per_year,
            programme.calls_per_year,
            rules.least_call_ms // INTERVAL_MS,
        )
        return Limits(
            programme.capacity_credits_kw,
            window,
            programme.intervals_per_day,
            None if rules.amended else yearly,
        )
