"""The lowest peak on some days, as a mixed-integer programme."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil, isfinite

import numpy as np

from coordinator.demand_side.capacity.limits import PER_DAY, Limits, Yearly
from coordinator.demand_side.capacity.solver import Model
from coordinator.tables.table import Mask
from core_ext import Ints

# The effort is limited by counts and not by time, so that every run gives the same answer.
_MOST_CHOICES = 1000
_EFFORT = 20_000  # nodes x choices


def search_peak(
    load_kw: Ints, limits: Sequence[Limits], calls: Mask, days: Ints, bound_kw: int
) -> tuple[int, Mask | None]:
    """A bound on the peak that is at least `bound_kw`, and calls for these days that give a lower
    peak than `calls` do, if it finds any.
    """
    wanted = np.zeros(load_kw.shape, bool)
    wanted[days] = load_kw[days] > bound_kw
    choices = [_worth_calling(wanted, each) for each in limits]
    count = sum(map(len, choices))
    if count > _MOST_CHOICES:
        return bound_kw, None
    credits_kw = np.array([each.kw for each in limits])

    def peak_kw(on: Mask) -> int:
        return int((load_kw[days] - np.tensordot(credits_kw, on[:, days], 1)).max())

    model = Model(mip_max_nodes=_EFFORT // max(count, 1))
    # Only a lower peak is of interest, so finding that there is none proves the present one.
    before_kw = peak_kw(calls)
    peak = model.column(bound_kw, before_kw - 1)
    columns = [_add_programme(model, *each) for each in zip(limits, choices, strict=True)]
    for t in np.flatnonzero(wanted).tolist():
        relief = {on[t]: each.kw for on, each in zip(columns, limits, strict=True) if t in on}
        model.row({peak: 1, **relief}, low=int(load_kw.flat[t]))
    answer = model.minimise({peak: 1})
    if isfinite(answer.bound):
        bound_kw = max(bound_kw, min(before_kw, ceil(answer.bound - 0.01)))
    if answer.values is None:
        return before_kw if answer.proven else bound_kw, None
    found = np.zeros_like(calls)
    for n, on in enumerate(columns):
        found[n].flat[[t for t, column in on.items() if answer.values[column]]] = True
    return bound_kw, found if peak_kw(found) < before_kw else None


def _worth_calling(wanted: Mask, limits: Limits) -> list[int]:
    """A call that has a least length, or that bridges two peaks, takes in other intervals too."""
    if limits.yearly:
        days = wanted.any(axis=1, keepdims=True)
        if (limits.window[:-1, -1] & limits.window[1:, 0]).any():  # a call may span days
            days = np.convolve(days.ravel(), [1, 1, 1])[1:-1, None] > 0
        wanted = np.broadcast_to(days, wanted.shape)
    return np.flatnonzero(wanted & limits.window).tolist()


def _add_programme(model: Model, limits: Limits, intervals: list[int]) -> dict[int, int]:
    """Returns the column that says whether it is called in each interval."""
    on = {t: model.column() for t in intervals}
    by_day: dict[int, dict[int, int]] = defaultdict(dict)
    for t, column in on.items():
        by_day[t // PER_DAY][column] = 1
    used = {day: model.column() for day in by_day}
    for day, terms in by_day.items():
        model.row({**terms, used[day]: -limits.per_day}, high=0)
        if limits.yearly and day - 1 in used and day - 2 in used:
            model.row({used[day - back]: 1 for back in range(3)}, high=2)  # clause 4.12.8
    if limits.yearly:
        _add_yearly(model, limits.yearly, on)
    return on


def _add_yearly(model: Model, yearly: Yearly, on: dict[int, int]) -> None:
    starts = {}
    for t, column in on.items():
        can_last = all(t + n in on for n in range(yearly.shortest_call))
        starts[t] = model.column(high=can_last)
        model.row({starts[t]: 1, column: -1} | ({on[t - 1]: 1} if t - 1 in on else {}), low=0)
        recent = {starts[t - n]: 1 for n in range(yearly.shortest_call) if t - n in starts}
        model.row({**recent, column: -1}, high=0)
    model.row(dict.fromkeys(on.values(), 1), high=yearly.intervals)
    model.row(dict.fromkeys(starts.values(), 1), high=yearly.calls)
