"""The load's daily shape carried on from now, and a regression that corrects it.

Each forecast has a fit of its own, to how far the shape was out at about that time on earlier days.
"""

from functools import partial

import numpy as np

from coordinator.rules.forecasts.series import DAY, FADE, Floats, Kind, Series
from core_ext import Ints

DAYS_FITTED = 180
_HALF_LIFE_DAYS = 55
# Neighbouring times of day share their examples, at a weight that falls by e in this many.
_NEIGHBOURS, _NEIGHBOUR_FALL = 5, 2.0
_OTHER_KIND_WEIGHT = 0.6
_LEAST_EXAMPLES = 40
# The ridge penalty and Huber's threshold, in terms of the shape's mean error.
_RIDGE, _HUBER = 4.0, 0.7
_LEAST_ERROR = 1e-4
# The penalty is the same for all features, so their scales say how far each is trusted.
_LEVEL, _CONSTANT, _SMALL_STEP = 0.3, 0.03, 0.01
# An example with a feature beyond this counts for less, and no correction is greater.
_EXTREME = 0.3
_FIRST_ORIGIN = 2 * DAY


def by_shape(series: Series, origins: Ints, lead: int) -> Floats:
    """The shape of like days, plus what will be left of the present departure from it."""
    like = partial(series.expected, series.like_days, origins)
    return like(lead) + FADE ** (lead - 1) * (series.load[origins] - like(0))


def corrections(series: Series, origins: Ints, lead: int) -> list[float | None]:
    """To add to `by_shape` at these origins, which are in order. None with too few examples."""
    days, offsets = np.mgrid[: DAYS_FITTED + 1, -_NEIGHBOURS : _NEIGHBOURS + 1].reshape(2, -1)
    ages = days * DAY - offsets
    ages, offsets = ages[ages >= lead], offsets[ages >= lead]
    first = max(_FIRST_ORIGIN, int(origins[0]) - DAYS_FITTED * DAY - _NEIGHBOURS)
    places = np.arange(first, origins[-1] + 1)
    if len(places) <= lead:
        return [None] * len(origins)
    nearness = np.exp(-abs(offsets) / _NEIGHBOUR_FALL) * 0.5 ** (ages / DAY / _HALF_LIFE_DAYS)
    own_time = _CONSTANT * np.column_stack([(offsets == 0) / 2, offsets / 4])
    features = _features(series, places, lead)
    ordinariness = np.maximum(1, abs(features).max(axis=1) / _EXTREME) ** -2
    past = places[:-lead]
    errors = series.load[past + lead] - by_shape(series, past, lead)
    usable = series.measured[past] & series.measured[past + lead]
    business = series.kinds[places + lead] == Kind.BUSINESS

    def correction(row: int) -> float | None:
        used = np.flatnonzero(ages <= row)
        used = used[usable[row - ages[used]]]
        if len(used) < _LEAST_EXAMPLES:
            return None
        rows = row - ages[used]
        alike = np.where(business[rows] == business[row], 1, _OTHER_KIND_WEIGHT)
        weights = nearness[used] * ordinariness[rows] * alike
        slopes = _fit(np.hstack([features[rows], own_time[used]]), errors[rows], weights)
        found = float(np.append(features[row], [_CONSTANT / 2, 0]) @ slopes)
        return max(-_EXTREME, min(_EXTREME, found))

    return [correction(origin - first) for origin in origins.tolist()]


def _fit(features: Floats, errors: Floats, weights: Floats) -> Floats:
    """Ridge regression with Huber's loss, by two rounds of weighted least squares."""
    scale = max(_LEAST_ERROR, float(np.average(abs(errors), weights=weights)))
    penalty = np.eye(features.shape[1]) * _RIDGE * scale * max(scale, _SMALL_STEP)
    slopes: Floats = np.zeros(features.shape[1])
    for threshold in (2 * _HUBER * scale, _HUBER * scale):
        robust = weights / np.maximum(1, abs(errors - features @ slopes) / threshold)
        weighted = features.T * robust
        slopes = np.linalg.solve(weighted @ features + penalty, weighted @ errors).astype(float)
    return slopes


def _features(series: Series, origins: Ints, lead: int) -> Floats:
    """A row for each origin, from nothing later than it."""
    like = {
        n: series.expected(series.like_days, origins, n)
        for n in (0, -1, -2, -3, -4, -6, -12, -24, lead - 1, lead, lead + 1)
    }
    load = {n: series.load[origins + n] for n in like if n <= 0}
    departures = np.array([load[n] - like[n] for n in (0, -1, -2, -3, -4, -6, -12, -24)])
    now, steps = departures[0], departures[:-1] - departures[1:]
    rise = like[lead] - like[0]
    # The departure at the same time of day as the interval that is forecast, when last seen.
    last_seen = -(-lead % DAY)
    then = series.load[origins + last_seen] - series.expected(series.like_days, origins, last_seen)
    columns = [
        *steps,
        *np.clip(steps[:2], -_SMALL_STEP, _SMALL_STEP),
        *abs(steps[:2]),
        np.maximum(0, now - departures[5]) / 2,  # a rise over three hours, as when cloud comes
        sum(abs(steps[:3] - steps[1:4])) / 3,
        _LEVEL * now,
        _LEVEL * abs(now),
        _LEVEL * then,
        load[0] - load[-1],
        load[-1] - load[-2],
        load[-2] - load[-3],
        _LEVEL * (load[0] - series.load[origins - DAY]),
        rise,
        rise * now,  # the shape may add MW rather than multiply them
        like[lead + 1] - like[lead],
        like[lead] - like[lead - 1],
        like[-2] - like[-3],
        np.full(len(origins), _CONSTANT),
        *(_CONSTANT * (series.kinds[origins + lead] == k) for k in (Kind.SATURDAY, Kind.REST)),
    ]
    for shape in (series.yesterday, series.any_day, series.same_days):
        gap = {n: series.expected(shape, origins, n) - like[n] for n in (-1, 0, lead, lead + 1)}
        columns += [gap[lead] - gap[0], gap[0] - gap[-1], gap[lead + 1] - gap[lead]]
        columns.append(_LEVEL * gap[0])
    return np.column_stack(columns)
