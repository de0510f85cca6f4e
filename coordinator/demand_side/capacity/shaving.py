"""Calling programmes so as to minimise the peak (clause 4.5.12(b)(i)).

They first take turns to move to the highest load that the others leave, which flattens every day.
Unless that meets a bound, HiGHS then searches the days that set the peak.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coordinator.demand_side.capacity.limits import PER_DAY, Limits, Yearly
from coordinator.demand_side.capacity.peak_search import search_peak
from coordinator.demand_side.capacity.reliability import Floats
from coordinator.tables.table import Mask
from core_ext import Ints

# In each round an interval weighs e times as much as one that is lower by this share of the peak.
_SPREADS = (0.03, 0.02, 0.01, 0.01, 0.005, 0.005, 0.0025, 0.0025)
_MOST_SEARCHES = 4


class Shaved(NamedTuple):
    load_kw: Ints
    calls: Mask  # by programme, day and interval. Each is for all of its capacity credits.
    peak_bound_kw: int  # no calls give a lower peak


def shave(load_kw: Ints, limits: Sequence[Limits]) -> Shaved:
    calls = np.zeros((len(limits), *load_kw.shape), bool)
    _take_turns(load_kw, limits, calls)
    bound_kw = _peak_bound_kw(load_kw, limits)
    searched: list[list[int]] = []
    while len(searched) < _MOST_SEARCHES:
        peaks_kw = _left_kw(load_kw, limits, calls).max(axis=1)
        # Only yearly limits tie one day to another.
        linked = any(each.yearly for each in limits)
        days = np.flatnonzero(load_kw.max(axis=1) > bound_kw) if linked else peaks_kw.argmax()[None]
        if peaks_kw.max() <= bound_kw or days.tolist() in searched:
            break
        searched.append(days.tolist())
        bound_kw, better = search_peak(load_kw, limits, calls, days, bound_kw)
        if better is None:
            break
        calls[:, slice(None) if linked else days] = False
        calls |= better
        _take_turns(load_kw, limits, calls)
        if linked:
            break
    return Shaved(np.maximum(_left_kw(load_kw, limits, calls), 0), calls, bound_kw)


def _left_kw(load_kw: Ints, limits: Sequence[Limits], calls: Mask) -> Ints:
    return load_kw - sum(each.kw * on for each, on in zip(limits, calls, strict=True))


def _take_turns(load_kw: Ints, limits: Sequence[Limits], calls: Mask) -> None:
    """Improves `calls` in place, largest programme first. The peak never rises."""
    left_kw = _left_kw(load_kw, limits, calls)
    for spread in _SPREADS:
        for n in sorted(range(len(limits)), key=lambda n: -limits[n].kw):
            each = limits[n]
            without_kw = left_kw + each.kw * calls[n]
            if each.yearly:
                depth = (without_kw.max() - without_kw) / (1 + spread * load_kw.max())
                weights = np.exp(-depth)
                moved = _heaviest_calls(weights, each, each.yearly)
                if weights[moved].sum() <= weights[calls[n]].sum():
                    continue
            else:
                moved = _highest_intervals(without_kw, each)
            if (after_kw := without_kw - each.kw * moved).max() <= left_kw.max():
                calls[n], left_kw = moved, after_kw


def _highest_intervals(load_kw: Ints, limits: Limits) -> Mask:
    order = np.lexsort((-load_kw, ~limits.window))
    chosen = np.zeros_like(limits.window)
    np.put_along_axis(chosen, order[:, : limits.per_day], True, axis=1)
    return chosen & limits.window


def _heaviest_calls(weights: Floats, limits: Limits, yearly: Yearly) -> Mask:
    """One call a day on the heaviest days, all of whichever length does best."""
    options = [np.zeros_like(limits.window)]
    usable = np.where(limits.window, weights, -np.inf)
    for length in range(min(limits.per_day, PER_DAY), yearly.shortest_call - 1, -1):
        gains = sliding_window_view(usable, length, axis=1).sum(axis=2)
        best, chosen = gains.max(axis=1), np.zeros_like(limits.window)
        days: set[int] = set()
        for day in np.argsort(-best, kind="stable").tolist():
            span = min(length, yearly.intervals - length * len(days))
            if best[day] < 0 or len(days) == yearly.calls or span < yearly.shortest_call:
                break
            if not any({day + a, day + b} <= days for a, b in ((-2, -1), (-1, 1), (1, 2))):
                start = sliding_window_view(usable[day], span).sum(axis=1).argmax()
                chosen[day, start : start + span] = True
                days.add(day)
        options.append(chosen)
    return max(options, key=lambda chosen: float(weights[chosen].sum()))


def _peak_bound_kw(load_kw: Ints, limits: Sequence[Limits]) -> int:
    """The lowest level above which the load is within the programmes' power and energy."""

    def may_reach(level_kw: int) -> bool:
        over_kw = np.maximum(load_kw - level_kw, 0)
        by_interval, by_day, by_year = np.zeros_like(load_kw), np.zeros(len(load_kw), np.int64), 0
        for each in limits:
            useful_kw = np.minimum(over_kw, each.kw) * each.window
            daily = -np.sort(-useful_kw)[:, : each.per_day].sum(axis=1)
            by_interval += useful_kw
            by_day += daily
            most = daily.sum()
            if each.yearly:
                most = min(most, each.kw * each.yearly.intervals)
                if not (each.window[:-1, -1] & each.window[1:, 0]).any():  # no call spans days
                    most = min(most, np.sort(daily)[::-1][: each.yearly.calls].sum())
            by_year += most
        fits = (over_kw <= by_interval).all() and (over_kw.sum(axis=1) <= by_day).all()
        return bool(fits and over_kw.sum() <= by_year)

    peak_kw = int(load_kw.max())
    lowest_kw = max(0, peak_kw - sum(each.kw for each in limits))
    return lowest_kw + bisect_left(range(lowest_kw, peak_kw), True, key=may_reach)
