"""The core carries each interval's merit order into the next. It must never be left stale."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import core_ext
from core_ext import MAX_FACILITIES, MAX_LOSS_FACTOR_PPM, MAX_PAIRS, MAX_PRICE_CENTS, NONE
from tests.core_ext import arrays, markets
from tests.core_ext.arrays import ints
from tests.core_ext.markets import Market
from tests.core_ext.test_against_reference import (
    WIDEST,
    assert_same_dispatch,
    assert_same_merit_order,
    assert_same_price,
)
from tests.reference.market import THOUSANDTH, Facility, Pair
from tests.strategies import MOST_MW, Dice, ExtremeDice, FineDice
from wem_proto.units import divide_rounded

# Each changes alone, so that no other change can hide a failure to notice it.
CHANGES = "offer", "available_mw", "lfas_up", "lfas_down", "other_service", "forecast_mw", "meters"


def changed(dice, facilities, settings, field, share):
    def anew(facility):
        value = getattr(markets.in_an_interval(dice, facility, settings), field)
        return replace(facility, **{field: value})

    return [anew(facility) if dice.chance(share) else facility for facility in facilities]


def redrawn(dice, facilities, count):
    """`count` of them pass their random numbers round."""
    facilities, chosen = list(facilities), dice.sample(range(len(facilities)), count)
    numbers = [facilities[f].random_number for f in chosen]
    for f, number in zip(chosen, numbers[1:] + numbers[:1], strict=True):
        facilities[f] = replace(facilities[f], random_number=number)
    return facilities


def long_run(dice, size):
    """Nothing changes, then a few facilities, then most, then all: each takes another path."""
    start = markets.market(dice, size)
    run, settings = start.intervals[:1] * 2, start.settings
    for share in 0.1, 0.8:
        for field in dice.sample(CHANGES, len(CHANGES)):
            run.append(changed(dice, run[-1], settings, field, share))
        run.append(redrawn(dice, run[-1], max(2, int(share * size))))
    run.append(redrawn(dice, run[-1], size))
    run.append([replace(facility, offer=(), forecast_mw=None) for facility in run[-1]])
    run.append(changed(dice, run[-1], settings, "offer", 0.2))
    return Market(settings, run + start.intervals[1:2])


@pytest.mark.parametrize("make_dice", [Dice, FineDice, ExtremeDice])
@pytest.mark.parametrize("size", [3, 12, 50])
def test_a_long_run_is_as_the_reference_has_it(make_dice, size):
    dice = make_dice(size)
    market = long_run(dice, size)
    rdqs_mw = [markets.rdq_mw(dice, interval, market.settings) for interval in market.intervals]
    assert_same_merit_order(market)
    assert_same_dispatch(market, rdqs_mw, follows=[True] * len(rdqs_mw))
    assert_same_price(market)


@pytest.mark.parametrize("make_dice", [Dice, ExtremeDice])
def test_an_order_does_not_depend_on_the_intervals_before(make_dice):
    """Each cell of each grid moves on at its own random times, over far more intervals."""
    market = markets.market(make_dice(1), 60)
    book, draw, intervals = arrays.book(market), np.random.default_rng(1), 400
    share = draw.choice([0, 0.003, 0.03, 0.5], (intervals, 1))

    def wandering(grid):
        moves = draw.random((intervals, grid.shape[1])) < share
        return np.take_along_axis(grid, moves.cumsum(axis=0) % len(grid), axis=0)

    def rows(book, which):
        offers = book.offers._replace(in_force=which(book.offers.in_force))
        fields = "available_kw", "services", "draw_rank"
        return book._replace(offers=offers, **{name: which(getattr(book, name)) for name in fields})

    ranks = book.draw_rank[np.arange(intervals) // 48 % markets.INTERVALS]
    book = rows(book, wandering)._replace(draw_rank=ranks)
    forecast_kw = wandering(arrays.forecast_kw(market))
    order = core_ext.merit_order(book, forecast_kw)
    for t in range(intervals):
        alone = core_ext.merit_order(rows(book, lambda g, t=t: g[[t]]), forecast_kw[[t]])
        pairs = slice(*order.first_pair[t : t + 2])
        assert [each[pairs].tolist() for each in order[1:]] == [each.tolist() for each in alone[1:]]


def test_the_most_facilities_are_sorted_and_merged_at_the_widest_prices():
    dice = ExtremeDice(1)
    longest = tuple(Pair(dice.price(WIDEST), n * THOUSANDTH) for n in range(MAX_PAIRS))
    offers = [dice.offer(WIDEST, 1, MOST_MW) for _ in range(50)]
    fleet = [
        Facility(f"F{f}", "ACME", "scheduled", MOST_MW, number + 1, offer=dice.choice(offers))
        for f, number in enumerate(dice.sample(range(MAX_FACILITIES), MAX_FACILITIES))
    ]
    last = replace(fleet[-1], offer=longest, lfas_up=True)
    assert_same_merit_order(Market(WIDEST, [fleet, [*fleet[:-1], last]]))


def adjusted_by_the_core(limits_cents, factor_ppm, offered_cents):
    """Each pair is known again by its quantity."""
    count, one = len(offered_cents), np.ones((1, 1), np.int64)
    standing = 0, factor_ppm, limits_cents[2], NONE, NONE, 0, 0
    fleet = core_ext.Fleet(*(ints([each]) for each in standing))
    offers = core_ext.Offers(0 * one, ints([0, count]), ints(offered_cents), np.arange(count) + 1)
    book = core_ext.Book(*limits_cents, fleet, offers, NONE * one, 0 * one, 0 * one)
    order = core_ext.merit_order(book, NONE * one)
    return order.price_cents[order.quantity_kw.argsort()].tolist()


def hardest_prices(dice, limits_cents, factor_ppm):
    """Those that come nearest to a half once adjusted, and those that come nearest to a limit."""
    numerator, denominator = Fraction(10**6, factor_ppm).as_integer_ratio()
    inverse, most = pow(numerator, -1, denominator), MAX_PRICE_CENTS * factor_ppm // 10**6
    for side in -1, 0, 1:
        least = (denominator // 2 + side) * inverse % denominator
        for cents in least, least + (min(most, MAX_PRICE_CENTS) // denominator - 1) * denominator:
            yield from (cents, -cents)
    for limit_cents in limits_cents:
        yield from (limit_cents * factor_ppm // 10**6 + gap for gap in range(-4, 5))
    yield dice.randint(-most, most)


@pytest.mark.parametrize(
    "limits_cents",
    [(-MAX_PRICE_CENTS, MAX_PRICE_CENTS, MAX_PRICE_CENTS), (-100_000, 35_100, 54_400), (0, 1, 2)],
)
def test_prices_are_adjusted_exactly_without_dividing(limits_cents):
    dice, (low, _, high) = Dice(1), limits_cents
    factors_ppm = [1, 2, 3, 128, 400_000, 999_999, 10**6, 1_999_999, MAX_LOSS_FACTOR_PPM]
    for factor_ppm in factors_ppm + dice.sample(range(1, MAX_LOSS_FACTOR_PPM), 200):
        hardest = hardest_prices(dice, limits_cents, factor_ppm)
        offered = [cents for cents in hardest if abs(cents) <= MAX_PRICE_CENTS]
        assert adjusted_by_the_core(limits_cents, factor_ppm, offered) == [
            min(high, max(low, divide_rounded(cents * 10**6, factor_ppm))) for cents in offered
        ]
