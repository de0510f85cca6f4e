"""Power against wind speed: reading a curve, fitting one to history, and measuring its error."""

from bisect import bisect_left
from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core_ext import Ints
from wem_proto.units import divide_rounded

CUT_IN_MM_PER_S = 4000
MOST_MM_PER_S = 100_000
BIN_MM_PER_S = 500
LEAST_HISTORY = 48
LEAST_IN_BIN = 5
# A fitted curve bridges one thin bin, and says nothing across a wider gap.
WIDEST_GAP_MM_PER_S = 3 * BIN_MM_PER_S


class Curve(NamedTuple):
    speeds_mm_per_s: Sequence[int]  # rising
    powers_kw: Sequence[int]
    widest_gap_mm_per_s: int = MOST_MM_PER_S

    def power_kw(self, speed_mm_per_s: int) -> int | None:
        """Along a straight line between the points on either side. It never extrapolates."""
        speeds, powers_kw = self.speeds_mm_per_s, self.powers_kw
        n = bisect_left(speeds, speed_mm_per_s)
        if n < len(speeds) and speeds[n] == speed_mm_per_s:
            return powers_kw[n]
        if n in (0, len(speeds)) or speeds[n] - speeds[n - 1] > self.widest_gap_mm_per_s:
            return None
        below, above = speed_mm_per_s - speeds[n - 1], speeds[n] - speed_mm_per_s
        return divide_rounded(powers_kw[n - 1] * above + powers_kw[n] * below, below + above)


def stoppages(speeds_mm_per_s: Ints, powers_kw: Ints, cut_in_mm_per_s: int) -> NDArray[np.bool_]:
    """No output in a wind that would give some. It depends on no curve."""
    return (powers_kw <= 0) & (speeds_mm_per_s >= cut_in_mm_per_s)


def fitted(speeds_mm_per_s: Ints, powers_kw: Ints) -> Curve | None:
    """The median speed and power of each bin of wind speed, or None with too little history.

    A median is not dragged down by the times when part of the plant was out or held back.
    """
    bins = speeds_mm_per_s // BIN_MM_PER_S
    counts = np.bincount(bins)
    full = counts >= LEAST_IN_BIN
    if len(bins) < LEAST_HISTORY or not full.any():
        return None
    firsts, lasts = (np.cumsum(counts) - counts)[full], np.cumsum(counts)[full] - 1
    middles = (firsts + lasts) // 2
    speeds = np.sort(speeds_mm_per_s)
    # One sort orders the bins, and the powers within each.
    medians_kw = (np.sort(bins << 32 | np.maximum(powers_kw, 0))[middles] & 2**32 - 1).tolist()
    # It is level from the outermost medians to the outermost speeds seen in their bins.
    points = {
        int(speeds[firsts[0]]): medians_kw[0],
        **dict(zip(speeds[middles].tolist(), medians_kw, strict=True)),
        int(speeds[lasts[-1]]): medians_kw[-1],
    }
    return Curve(list(points), list(points.values()), WIDEST_GAP_MM_PER_S)


class Errors(NamedTuple):
    mean_absolute_kw: int
    root_mean_square_kw: int
    bias_kw: int  # positive if the estimates were too high


def errors(estimates_kw: Sequence[int], actuals_kw: Sequence[int]) -> Errors:
    misses = [guess - actual for guess, actual in zip(estimates_kw, actuals_kw, strict=True)]
    count = len(misses)
    return Errors(
        divide_rounded(sum(map(abs, misses)), count),
        (isqrt(4 * sum(miss * miss for miss in misses) // count) + 1) // 2,
        divide_rounded(sum(misses), count),
    )
