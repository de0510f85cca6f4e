"""The kernels run without bounds or overflow checks, so every array is checked on its way in.

Users' input was checked long before this. A ValueError from here is a fault in the caller.
"""

import numpy as np

from core_ext.arrays import (
    AT_CAP,
    AT_MINIMUM,
    MAX_FACILITIES,
    MAX_KW,
    MAX_LOSS_FACTOR_PPM,
    MAX_PAIRS,
    MAX_PRICE_CENTS,
    NONE,
    Book,
    Ints,
    Offers,
    Performance,
)
from core_ext.compiled import kernels


def check(
    name: str, values: Ints, shape: tuple[int, ...], low: int, high: int, *marks: int
) -> None:
    """Require a C-ordered int64 array of this shape, holding only marks and values in range."""
    _check_shape(name, values, shape)
    if not kernels.all_within(values.ravel(), low, high, *marks):
        outside = ((values < low) | (values > high)) & ~np.isin(values, marks)
        raise ValueError(f"{name} holds {values[outside][0]}, outside {low} to {high}")


def _check_shape(name: str, values: Ints, shape: tuple[int, ...]) -> None:
    if values.dtype != np.int64 or values.shape != shape or not values.flags.c_contiguous:
        raise ValueError(f"{name} must be a C-ordered int64 array of shape {shape}")


def check_book(book: Book) -> tuple[int, int]:
    """Returns the shape of the book's grids."""
    fleet, most = book.fleet, MAX_PRICE_CENTS
    intervals, facilities = len(book.available_kw), len(fleet.cap_cents)
    each, grid = (facilities,), (intervals, facilities)
    if facilities > MAX_FACILITIES:
        raise ValueError(f"there are more than {MAX_FACILITIES} facilities")
    if not -most <= book.min_price_cents < book.max_price_cents <= book.alt_max_price_cents <= most:
        raise ValueError("the price limits are out of order or out of range")
    check("non_scheduled", fleet.non_scheduled, each, 0, 1)
    check("loss_factor_ppm", fleet.loss_factor_ppm, each, 1, MAX_LOSS_FACTOR_PPM)
    check("cap_cents", fleet.cap_cents, each, book.max_price_cents, book.alt_max_price_cents)
    check("ramp_up_kw_per_min", fleet.ramp_up_kw_per_min, each, 1, MAX_KW, NONE)
    check("ramp_down_kw_per_min", fleet.ramp_down_kw_per_min, each, 1, MAX_KW, NONE)
    check("standing", fleet.standing, each, 0, 2)
    check("tolerance_kwh", fleet.tolerance_kwh, each, 0, MAX_KW)
    check("available_kw", book.available_kw, grid, 0, MAX_KW, NONE)
    check("services", book.services, grid, 0, 7)
    check("draw_rank", book.draw_rank, grid, 0, MAX_FACILITIES)
    if kernels.repeats_in_a_row(book.draw_rank):
        raise ValueError("draw_rank must differ from facility to facility")
    _check_offers(book.offers, grid)
    return grid


def _check_offers(offers: Offers, grid: tuple[int, int]) -> None:
    count, pairs = len(offers.first_pair) - 1, len(offers.price_cents)
    most = MAX_PRICE_CENTS
    check("in_force", offers.in_force, grid, 0, count - 1, NONE)
    check("first_pair", offers.first_pair, (count + 1,), 0, pairs)
    lengths = np.diff(offers.first_pair)
    check("pairs in an offer", lengths, (count,), 1, MAX_PAIRS)
    check("price_cents", offers.price_cents, (pairs,), -most, most, AT_MINIMUM, AT_CAP)
    _check_shape("quantity_kw", offers.quantity_kw, (pairs,))
    if kernels.all_within(offers.quantity_kw, 0, MAX_KW // int(lengths.max(initial=1))):
        return  # as usual, no total can be too large, which saves a pass
    check("quantity_kw", offers.quantity_kw, (pairs,), 0, MAX_KW)
    if (total_kw := kernels.largest_total(offers.first_pair, offers.quantity_kw)) > MAX_KW:
        raise ValueError(f"an offer's total is {total_kw}, above {MAX_KW}")


def check_performance(performance: Performance, grid: tuple[int, int]) -> None:
    check("soi_kw", performance.soi_kw, grid, 0, MAX_KW, NONE)
    check("energy_kwh", performance.energy_kwh, grid, -MAX_KW, MAX_KW)
    check("spinning_response_kwh", performance.spinning_response_kwh, grid, 0, MAX_KW)
    check("rejection_response_kwh", performance.rejection_response_kwh, grid, 0, MAX_KW)
    check("unconstrained_kwh", performance.unconstrained_kwh, grid, -MAX_KW, MAX_KW, NONE)
    check("target_kw", performance.target_kw, grid, 0, MAX_KW, NONE)
    check("instructed_kwh", performance.instructed_kwh, grid, -MAX_KW, MAX_KW, NONE)
    check("compliant", performance.compliant, grid, 0, 1)
