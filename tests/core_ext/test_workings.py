"""The workings that the core shows add up to the results that it gives."""

from itertools import pairwise

import numpy as np
import pytest

import core_ext
from core_ext import BY_CLASS, BY_PRICE, BY_RANDOM_NUMBER, BY_SUBMISSION, NONE
from tests.core_ext import arrays, markets
from tests.core_ext.arrays import cents, ints, kilo
from tests.core_ext.test_against_reference import for_random_markets
from tests.reference.merit_order import (
    adjusted_price,
    class_rank,
    forecast_merit_order,
    pricing_merit_order,
)
from tests.strategies import Dice
from wem_proto.units import divide_rounded


def assert_adds_up(walk, blocks, facilities, settings):
    assert walk.must_run_kw == walk.lo_kw.sum()
    assert (walk.running_kw == walk.must_run_kw + np.cumsum(walk.within_reach_kw)).all()
    assert ((walk.taken_kw >= 0) & (walk.taken_kw <= walk.within_reach_kw)).all()
    output_kw = walk.lo_kw.copy()
    np.add.at(output_kw, walk.facility, walk.taken_kw)
    assert (output_kw == walk.output_kw).all()
    assert output_kw.sum() + walk.shortfall_kw == walk.rdq_kw

    reachable = np.flatnonzero(walk.within_reach_kw).tolist()
    enough = [n for n in reachable if walk.running_kw[n] >= walk.price_at_kw]
    assert walk.price_at_kw == walk.rdq_kw + 1000
    assert walk.marginal == (enough or reachable[-1:] or [-1])[0]
    prices = [*walk.pair_price_cents, cents(settings.alt_max_price)]
    assert walk.price_cents == prices[walk.marginal]

    assert list(zip(walk.pair_price_cents, walk.bottom_kw, walk.top_kw, strict=True)) == [
        (cents(block.price), kilo(block.bottom_mw), kilo(block.top_mw)) for block in blocks
    ]
    assert walk.placed_by[1:].tolist() == [placed_by(*two, settings) for two in pairwise(blocks)]
    limits = settings.min_price, settings.max_price, settings.alt_max_price
    for n, block in enumerate(blocks):
        assert facilities[walk.facility[n]] is block.facility
        rank = class_rank(block, settings)
        tie_class = 4 - rank if block.price == settings.min_price else rank
        assert walk.tie_class[n] == (tie_class if block.price in limits else NONE)
        if offer := block.facility.offer:
            offered = offer[walk.place[n]].price
            assert adjusted_price(offered, block.facility, settings) == block.price


def placed_by(before, block, settings):
    if before.price != block.price:
        return BY_PRICE
    if class_rank(before, settings) != class_rank(block, settings):
        return BY_CLASS
    return BY_SUBMISSION if before.facility is block.facility else BY_RANDOM_NUMBER


@for_random_markets
def test_a_walk_adds_up_to_the_price_and_the_targets(make_dice, seed, size):
    dice = make_dice(seed)
    market = markets.market(dice, size)
    book, settings = arrays.book(market), market.settings
    forecast_kw, soi_kw, eoi_kw = (
        of(market) for of in (arrays.forecast_kw, arrays.soi_kw, arrays.eoi_kw)
    )
    rdq_kw = ints(kilo(markets.rdq_mw(dice, each, settings)) for each in market.intervals)
    dispatched = core_ext.dispatch(book, forecast_kw, rdq_kw, soi_kw, np.zeros_like(rdq_kw))
    priced = core_ext.price(book, soi_kw, eoi_kw)
    for t, facilities in enumerate(market.intervals):
        ahead = core_ext.explain_dispatch(
            book, t, forecast_kw, rdq_kw[t], np.full_like(soi_kw, NONE)
        )
        assert ahead.price_cents == dispatched.price_cents[t]
        assert (ahead.output_kw == dispatched.forecast_kw[t]).all()
        targets = core_ext.explain_dispatch(book, t, forecast_kw, rdq_kw[t], soi_kw)
        assert (targets.output_kw == dispatched.target_kw[t]).all()
        assert targets.shortfall_kw == dispatched.shortfall_kw[t]
        for walk in (ahead, targets):
            assert_adds_up(walk, forecast_merit_order(facilities, settings), facilities, settings)

        after = core_ext.explain_price(book, t, soi_kw, eoi_kw)
        assert (after.rdq_kw, after.price_cents) == (priced.rdq_kw[t], priced.price_cents[t])
        assert_adds_up(after, pricing_merit_order(facilities, settings), facilities, settings)


@for_random_markets
def test_a_spread_adds_up_to_the_payment(make_dice, seed, size):
    dice = make_dice(seed)
    market = markets.market(dice, size)
    limits, prices = market.settings, []
    for facilities in market.intervals:
        prices.append(adjusted_price(dice.price(limits), dice.choice(facilities), limits))
        facilities[:] = [
            markets.at_the_tolerance(dice, f, prices[-1], limits) if dice.chance(0.4) else f
            for f in facilities
        ]
    book, performance = arrays.book(market), arrays.performance(market)
    settled = core_ext.settle_facilities(book, ints(map(cents, prices)), performance)
    for t, f in np.ndindex(book.available_kw.shape):
        price_cents = cents(prices[t])
        shown = core_ext.explain_payment(book, t, f, price_cents, performance)
        assert list(shown[:6]) == [grid[t, f] for grid in settled]
        gaps_cents = shown.price_cents - price_cents
        for pairs, out_kwh, kwh, amount_cents in (
            (gaps_cents > 0, shown.up_kwh, shown.constrained_on_kwh, shown.constrained_on_cents),
            (
                gaps_cents < 0,
                shown.down_kwh,
                shown.constrained_off_kwh,
                shown.constrained_off_cents,
            ),
        ):
            assert shown.spread_kwh[pairs].sum() == kwh
            value = sum((shown.spread_kwh * shown.gap_cents)[pairs].tolist())
            factor_ppm = int(book.fleet.loss_factor_ppm[f])
            assert divide_rounded(value * factor_ppm, 10**9) == amount_cents
            if not book.fleet.non_scheduled[f]:
                counts = out_kwh >= book.fleet.tolerance_kwh[f]
                assert kwh == (min(out_kwh, shown.held_kwh[pairs].sum()) if counts else 0)
        earning = shown.spread_kwh > 0
        assert (shown.gap_cents[earning] == abs(gaps_cents[earning])).all()
        if not book.fleet.non_scheduled[f]:
            offered_kw = shown.top_kw - shown.bottom_kw
            assert shown.below_kw == offered_kw[gaps_cents < 0].sum()
            assert shown.at_or_below_kw == offered_kw[gaps_cents <= 0].sum()


def test_an_interval_or_facility_outside_the_book_is_refused():
    market = markets.market(Dice(1), 2)
    book, soi_kw, performance = (
        arrays.book(market),
        arrays.soi_kw(market),
        arrays.performance(market),
    )
    with pytest.raises(ValueError, match="t holds -1"):
        core_ext.explain_price(book, -1, soi_kw, arrays.eoi_kw(market))
    with pytest.raises(ValueError, match="t holds 4"):
        core_ext.explain_dispatch(book, 4, arrays.forecast_kw(market), 0, soi_kw)
    with pytest.raises(ValueError, match="facility holds 2"):
        core_ext.explain_payment(book, 0, 2, 0, performance)
