"""The core's entry points. Each checks its arrays, makes room for the results and runs a kernel."""

import numpy as np

from core_ext.arrays import (
    MAX_FACILITIES,
    MAX_KW,
    MAX_LOSS_FACTOR_PPM,
    MAX_PRICE_CENTS,
    NONE,
    Book,
    Dispatch,
    FacilitySettlement,
    Ints,
    MeritOrder,
    Meters,
    Payment,
    Performance,
    Prices,
    Statements,
    Walk,
)
from core_ext.checks import check, check_book, check_performance
from core_ext.compiled import kernels

_MAX_AMOUNT_CENTS = 2**63 // (2 * MAX_FACILITIES)


def _zeros(count: int, *shape: int) -> list[Ints]:
    return [np.zeros(shape, np.int64) for _ in range(count)]


def merit_order(book: Book, non_scheduled_kw: Ints) -> MeritOrder:
    """The BMO of each interval. `non_scheduled_kw` is NONE where the offered quantity stands."""
    grid = check_book(book)
    check("non_scheduled_kw", non_scheduled_kw, grid, 0, MAX_KW, NONE)
    reader = kernels.BookReader(book)
    order = _room_for_order(reader, grid[0])
    kernels.merit_order(reader, non_scheduled_kw, order)
    return _trimmed(order)


def _room_for_order(reader: kernels.BookReader, intervals: int) -> MeritOrder:
    return MeritOrder(*_zeros(1, intervals + 1), *np.empty((3, reader.most_steps()), np.int64))


def _trimmed(order: MeritOrder) -> MeritOrder:
    return MeritOrder(order.first_pair, *(column[: order.first_pair[-1]] for column in order[1:]))


def dispatch(
    book: Book, non_scheduled_kw: Ints, rdq_kw: Ints, soi_kw: Ints, follows: Ints
) -> Dispatch:
    """The forecast and the ramp-limited targets of each interval.

    `follows` is 1 for an interval that comes straight after the row before. There, that row's
    target stands in for an SOI of NONE.
    """
    arrays = non_scheduled_kw, rdq_kw, soi_kw, follows
    result = _room_for_dispatch(book, *arrays)
    kernels.dispatch(kernels.BookReader(book), *arrays, result, None)
    return result


def dispatch_with_order(
    book: Book, non_scheduled_kw: Ints, rdq_kw: Ints, soi_kw: Ints, follows: Ints
) -> tuple[Dispatch, MeritOrder]:
    """`dispatch` and `merit_order`, building each order only once."""
    arrays = non_scheduled_kw, rdq_kw, soi_kw, follows
    result = _room_for_dispatch(book, *arrays)
    reader = kernels.BookReader(book)
    order = _room_for_order(reader, len(rdq_kw))
    kernels.dispatch(reader, *arrays, result, order)
    return result, _trimmed(order)


def _room_for_dispatch(
    book: Book, non_scheduled_kw: Ints, rdq_kw: Ints, soi_kw: Ints, follows: Ints
) -> Dispatch:
    """Once the arguments are checked."""
    grid = check_book(book)
    check("non_scheduled_kw", non_scheduled_kw, grid, 0, MAX_KW, NONE)
    check("rdq_kw", rdq_kw, grid[:1], 0, MAX_KW)
    check("soi_kw", soi_kw, grid, 0, MAX_KW, NONE)
    check("follows", follows, grid[:1], 0, 1)
    return Dispatch(*_zeros(5, grid[0]), *_zeros(2, *grid))


def price(book: Book, soi_kw: Ints, eoi_kw: Ints) -> Prices:
    """The Balancing Price of each interval, from quantities already clipped at zero."""
    grid = check_book(book)
    check("soi_kw", soi_kw, grid, 0, MAX_KW, NONE)
    check("eoi_kw", eoi_kw, grid, 0, MAX_KW)
    result = Prices(*_zeros(3, grid[0]))
    kernels.price(kernels.BookReader(book), soi_kw, eoi_kw, result)
    return result


def settle_facilities(
    book: Book, price_cents: Ints, performance: Performance
) -> FacilitySettlement:
    """Theoretical energy schedules, and constrained on and off payments."""
    grid = check_book(book)
    check("price_cents", price_cents, grid[:1], -MAX_PRICE_CENTS, MAX_PRICE_CENTS)
    check_performance(performance, grid)
    result = FacilitySettlement(*_zeros(6, *grid))
    kernels.settle_facilities(kernels.BookReader(book), price_cents, performance, result)
    return result


def settle_participants(
    price_cents: Ints,
    meters: Meters,
    ncp_kwh: Ints,
    consumption_kwh: Ints,
    facility_participant: Ints,
    constrained_cents: Ints,
    notional: int,
) -> Statements:
    """Statements that sum to zero in each interval.

    Participants are numbered in the order that breaks ties for uplift, and `notional` is the number
    of the one that stands for unlisted load. `constrained_cents` is a grid of interval x facility.
    """
    intervals, participants = grid = ncp_kwh.shape
    count, facilities = len(meters.participant), len(facility_participant)
    most = max(participants - 1, count, facilities)
    if not 0 <= notional < participants or most > MAX_FACILITIES:
        raise ValueError("the participants, meters or facilities are out of range")
    check("price_cents", price_cents, (intervals,), -MAX_PRICE_CENTS, MAX_PRICE_CENTS)
    check("participant", meters.participant, (count,), 0, participants - 1)
    check("loss_factor_ppm", meters.loss_factor_ppm, (count,), 1, MAX_LOSS_FACTOR_PPM)
    check("energy_kwh", meters.energy_kwh, (intervals, count), -MAX_KW, MAX_KW)
    check("ncp_kwh", ncp_kwh, grid, -MAX_KW, MAX_KW)
    check("consumption_kwh", consumption_kwh, grid, 0, MAX_KW)
    check("facility_participant", facility_participant, (facilities,), 0, participants - 1)
    check("constrained_cents", constrained_cents, (intervals, facilities), 0, _MAX_AMOUNT_CENTS)
    result = Statements(*_zeros(5, *grid))
    kernels.settle_participants(
        price_cents,
        meters,
        ncp_kwh,
        consumption_kwh,
        facility_participant,
        constrained_cents,
        notional,
        result,
    )
    return result


def explain_dispatch(book: Book, t: int, non_scheduled_kw: Ints, rdq_kw: int, soi_kw: Ints) -> Walk:
    """How `dispatch` finds the targets of row `t`. With no SOI at all, it is the forecast."""
    grid = check_book(book)
    _check_one("t", t, 0, grid[0] - 1)
    _check_one("rdq_kw", rdq_kw, 0, MAX_KW)
    check("non_scheduled_kw", non_scheduled_kw, grid, 0, MAX_KW, NONE)
    check("soi_kw", soi_kw, grid, 0, MAX_KW, NONE)
    return kernels.explain_dispatch(kernels.BookReader(book), t, non_scheduled_kw, rdq_kw, soi_kw)


def explain_price(book: Book, t: int, soi_kw: Ints, eoi_kw: Ints) -> Walk:
    """How `price` finds the Balancing Price of row `t`."""
    grid = check_book(book)
    _check_one("t", t, 0, grid[0] - 1)
    check("soi_kw", soi_kw, grid, 0, MAX_KW, NONE)
    check("eoi_kw", eoi_kw, grid, 0, MAX_KW)
    return kernels.explain_price(kernels.BookReader(book), t, soi_kw, eoi_kw)


def explain_payment(
    book: Book, t: int, facility: int, price_cents: int, performance: Performance
) -> Payment:
    """How `settle_facilities` settles one facility in row `t`."""
    grid = check_book(book)
    _check_one("t", t, 0, grid[0] - 1)
    _check_one("facility", facility, 0, grid[1] - 1)
    _check_one("price_cents", price_cents, -MAX_PRICE_CENTS, MAX_PRICE_CENTS)
    check_performance(performance, grid)
    reader = kernels.BookReader(book)
    return kernels.explain_payment(reader, t, facility, price_cents, performance)


def _check_one(name: str, value: int, low: int, high: int) -> None:
    check(name, np.array([value], np.int64), (1,), low, high)
