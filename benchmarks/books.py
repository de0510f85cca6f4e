"""An invented market as the core's arrays, and the stopwatch for the core's benchmarks."""

import statistics
import time
from typing import NamedTuple

import numpy as np

from core_ext import AT_CAP, AT_MINIMUM, NONE, Book, Fleet, Ints, Offers

DAY, LFAS_BLOCK, YEAR = 48, 12, 365 * 48  # in intervals
FACILITIES, PAIRS = 40, 10
LIMITS_CENTS = -100_000, 35_100, 54_400


class Work(NamedTuple):
    """The arguments of `core_ext.dispatch`."""

    book: Book
    non_scheduled_kw: Ints
    rdq_kw: Ints
    soi_kw: Ints
    follows: Ints


def invented(intervals=YEAR, facilities=FACILITIES, re_offering=0.05, *, ramped=False):
    """Random numbers change each day, and ancillary services every six hours.

    If `ramped`, each interval starts from the targets of the one before.
    """
    draw, grid = np.random.default_rng(1), (intervals, facilities)
    ramps_kw_per_min = draw.integers(100, 1500, facilities) if ramped else np.full(facilities, NONE)
    fleet = Fleet(
        non_scheduled=np.zeros(facilities, np.int64),
        loss_factor_ppm=draw.integers(900_000, 1_100_000, facilities),
        cap_cents=draw.choice(LIMITS_CENTS[1:], facilities, p=[0.8, 0.2]),
        ramp_up_kw_per_min=ramps_kw_per_min,
        ramp_down_kw_per_min=ramps_kw_per_min,
        standing=draw.integers(0, 3, facilities),
        tolerance_kwh=np.full(facilities, 1500),
    )
    services = draw.choice([0, 0, 0, 0, 1, 2, 4, 6], (intervals // LFAS_BLOCK, facilities))
    ranks = draw.random((intervals // DAY, facilities)).argsort()
    book = Book(
        *LIMITS_CENTS,
        fleet,
        _offers(draw, grid, re_offering),
        available_kw=np.full(grid, NONE),
        services=services.repeat(LFAS_BLOCK, axis=0),
        draw_rank=ranks.repeat(DAY, axis=0),
    )
    share = 0.55 + 0.2 * np.sin(np.arange(intervals) * 2 * np.pi / DAY)
    rdq_kw = ((share + draw.normal(0, 0.005, intervals)) * facilities * 100_000).astype(np.int64)
    follows = np.full(intervals, int(ramped))
    return Work(book, np.full(grid, NONE), rdq_kw, np.full(grid, NONE), follows)


def _offers(draw, grid, re_offering):
    """About 100 MW each. Half begin at the minimum price, and half end at the cap."""
    anew = draw.random(grid) < re_offering
    anew[0] = True
    count = int(anew.sum())
    in_force = np.zeros(grid, np.int64)
    in_force[anew] = np.arange(count)
    cents = np.sort(draw.integers(0, 20_000, (count, PAIRS))) + draw.integers(
        -3000, 12_000, (count, 1)
    )
    cents[draw.random(count) < 0.5, 0] = AT_MINIMUM
    cents[draw.random(count) < 0.5, -1] = AT_CAP
    return Offers(
        np.maximum.accumulate(in_force),
        np.arange(count + 1) * PAIRS,
        cents.ravel(),
        draw.integers(4000, 16_000, count * PAIRS),
    )


def seconds(*works, runs=11):
    """The median time of each. They run in turns, so that a busy machine slows them alike."""
    times = [[] for _ in works]
    for _ in range(runs):
        for work, its_times in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            its_times.append(time.perf_counter() - began)
    return [statistics.median(its_times) for its_times in times]
