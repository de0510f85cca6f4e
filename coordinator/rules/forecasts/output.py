"""Forecasting a non-scheduled facility: its last output, fading into its recent daily shape."""

import numpy as np

from coordinator.rules.forecasts.series import DAY, Floats
from core_ext import Ints
from wem_proto.market_time import DAY_MS, INTERVAL_MS

USEFUL_MS = 21 * DAY_MS
# The share of a departure from the shape that is left an interval later.
_FADE = 0.96
# It is dark at a time of day that has had next to no output on this many days, and on every one.
_DARK_DAYS, _DARK_SHARE = 3, 0.005
_SHORTEST_NIGHT = 12


def forecast_kw(intervals_ms: Ints, output_kw: Ints, wanted_ms: Ints, capacity_kw: int) -> Ints:
    """For intervals after the history, which is in order of time and is not empty."""
    output = np.clip(output_kw, 0, capacity_kw).astype(np.float64)
    if len(output) < DAY:
        return np.full(len(wanted_ms), int(output[-1]))
    times, wanted = (t // INTERVAL_MS % DAY for t in (intervals_ms, wanted_ms))
    shape = _shape(times, output)
    fade = _FADE ** ((wanted_ms - intervals_ms[-1]) // INTERVAL_MS)
    expected = shape[wanted] + fade * (output[-1] - shape[times[-1]])
    lit = np.bincount(times, output > _DARK_SHARE * capacity_kw, DAY) > 0
    dark = ~lit & (np.bincount(times, minlength=DAY) >= _DARK_DAYS)
    if dark.sum() >= _SHORTEST_NIGHT:
        expected[dark[wanted]] = 0
    kw: Ints = np.rint(np.clip(expected, 0, capacity_kw)).astype(np.int64)
    return kw


def _shape(times: Ints, output: Floats) -> Floats:
    """The mean at each time of day, drawn in to the mean of all as far as chance explains it.

    So the sun keeps its shape, and a few gusty days give the wind none.
    """
    mean, counts = output.mean(), np.bincount(times, minlength=DAY)
    swing = np.bincount(times, output - mean, DAY) / np.maximum(1, counts)
    seen = np.count_nonzero(counts)
    between = (counts * swing**2).sum() / max(1, seen - 1)
    if len(output) < 2 * seen or not between:
        return np.full(DAY, mean)
    within = ((output - mean - swing[times]) ** 2).sum() / (len(output) - seen)
    shape: Floats = mean + swing * max(0, 1 - within / between)
    return shape
