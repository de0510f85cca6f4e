"""The compiled core gives what the plain reference gives, to the kW and the cent."""

from dataclasses import replace
from fractions import Fraction
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core_ext
from tests.core_ext import arrays, markets
from tests.core_ext.arrays import cents, ints, kilo
from tests.core_ext.markets import Market
from tests.reference import clearing, settlement
from tests.reference.market import (
    CENT,
    THOUSANDTH,
    ZERO,
    Facility,
    Instruction,
    Meter,
    Pair,
    Position,
    Settings,
)
from tests.reference.merit_order import adjusted_price, forecast_merit_order
from tests.reference.run import with_stand_ins
from tests.strategies import (
    MOST_LOSS_FACTOR,
    MOST_MW,
    MOST_PRICE,
    Dice,
    ExtremeDice,
    FineDice,
    seeds,
)

WIDEST = Settings(-MOST_PRICE, MOST_PRICE, MOST_PRICE)


def for_random_markets(test):
    test = settings(max_examples=30)(given(seed=seeds(), size=st.integers(1, 10))(test))
    return pytest.mark.parametrize("make_dice", [Dice, FineDice, ExtremeDice])(test)


def rows_of(*grids):
    """By interval, a tuple of the grids' cells for each facility or participant."""
    return [list(map(tuple, interval)) for interval in np.stack(grids, axis=-1).tolist()]


def assert_same_merit_order(market):
    order = core_ext.merit_order(arrays.book(market), arrays.forecast_kw(market))
    pairs = list(zip(*(column.tolist() for column in order[1:]), strict=True))
    for t, facilities in enumerate(market.intervals):
        number = {facility.name: n for n, facility in enumerate(facilities)}
        assert pairs[order.first_pair[t] : order.first_pair[t + 1]] == [
            (number[block.facility.name], cents(block.price), kilo(block.mw))
            for block in forecast_merit_order(facilities, market.settings)
        ]


def assert_same_dispatch(market, rdqs_mw, follows):
    book, forecast_kw = arrays.book(market), arrays.forecast_kw(market)
    arguments = book, forecast_kw, ints(map(kilo, rdqs_mw)), arrays.soi_kw(market), ints(follows)
    found, order = core_ext.dispatch(*arguments), core_ext.merit_order(book, forecast_kw)
    together = chain(*core_ext.dispatch_with_order(*arguments))
    assert [each.tolist() for each in together] == [each.tolist() for each in (*found, *order)]
    targets = {}
    for t, (facilities, rdq_mw) in enumerate(zip(market.intervals, rdqs_mw, strict=True)):
        starting = with_stand_ins(facilities, targets if follows[t] else {})
        targets = clearing.dispatch(starting, rdq_mw, market.settings)
        ahead = clearing.forecast(facilities, rdq_mw, market.settings)
        assert {name: values[t].tolist() for name, values in found._asdict().items()} == {
            "non_scheduled_kw": kilo(ahead.non_scheduled_mw),
            "price_cents": cents(ahead.price),
            "price_low_cents": cents(ahead.price_low),
            "price_high_cents": cents(ahead.price_high),
            "shortfall_kw": kilo(rdq_mw - sum(targets.values())),
            "forecast_kw": [kilo(ahead.quantities_mw[f.name]) for f in facilities],
            "target_kw": [kilo(targets[f.name]) for f in facilities],
        }


def assert_same_price(market):
    found = core_ext.price(arrays.book(market), arrays.soi_kw(market), arrays.eoi_kw(market))
    assert list(zip(*found, strict=True)) == [
        (
            kilo(sum(f.eoi_mw for f in facilities)),
            cents(clearing.balancing_price(facilities, market.settings)),
            kilo(sum(f.eoi_mw for f in facilities if f.non_scheduled)),
        )
        for facilities in market.intervals
    ]


def facility_row(settled):
    energies = settled.min_tes_mwh, settled.max_tes_mwh, settled.on.mwh, settled.off.mwh
    return *map(kilo, energies), cents(settled.on.amount), cents(settled.off.amount)


def statement_row(s):
    amounts = s.energy_amount, s.constrained_amount, s.uplift_amount, s.total_amount
    return kilo(s.balancing_mwh), *map(cents, amounts)


def assert_same_settlement(market, prices, positions):
    paid = core_ext.settle_facilities(
        arrays.book(market), ints(map(cents, prices)), arrays.performance(market)
    )
    paid_cents = paid.constrained_on_cents + paid.constrained_off_cents
    statements = core_ext.settle_participants(
        **arrays.statement_arguments(market, prices, positions, paid_cents)
    )
    facility_rows, statement_rows = rows_of(*paid), rows_of(*statements)
    for t, (facilities, price) in enumerate(zip(market.intervals, prices, strict=True)):
        settled = {
            f.name: settlement.settle_facility(f, price, market.settings) for f in facilities
        }
        assert facility_rows[t] == [facility_row(settled[f.name]) for f in facilities]
        wanted = settlement.statements(facilities, settled, positions[t], price)
        assert statement_rows[t] == [statement_row(wanted[name]) for name in arrays.NAMES]
        assert sum(statements.total_cents[t].tolist()) == 0


@for_random_markets
def test_merit_order_dispatch_and_price(make_dice, seed, size):
    dice = make_dice(seed)
    market = markets.market(dice, size)
    rdqs_mw = [markets.rdq_mw(dice, interval, market.settings) for interval in market.intervals]
    assert_same_merit_order(market)
    assert_same_dispatch(market, rdqs_mw, follows=[dice.chance(0.7) for _ in rdqs_mw])
    assert_same_price(market)


@for_random_markets
def test_settlement(make_dice, seed, size):
    dice = make_dice(seed)
    market = markets.market(dice, size)
    limits, prices = market.settings, []
    for facilities in market.intervals:
        price = adjusted_price(dice.price(limits), dice.choice(facilities), limits)
        prices.append(price)
        facilities[:] = [
            markets.at_the_tolerance(dice, f, price, limits) if dice.chance(0.4) else f
            for f in facilities
        ]
    assert_same_settlement(market, prices, [markets.positions(dice) for _ in prices])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_most_facilities_at_the_largest_figures_do_not_overflow(sign):
    """All are constrained across the whole range of prices, on or off, for one participant."""
    giant = Facility(
        name="GIANT",
        participant="ACME",
        type="scheduled",
        capacity_mw=MOST_MW,
        random_number=0,
        loss_factor=MOST_LOSS_FACTOR,
        ramp_up=MOST_MW,
        ramp_down=MOST_MW,
        offer=(Pair("MAX" if sign > 0 else "MIN", MOST_MW),),
        soi_mw=ZERO if sign > 0 else MOST_MW,
        meters=(Meter(sign * MOST_MW, MOST_MW, MOST_LOSS_FACTOR),),
        instruction=Instruction(MOST_MW, sign * MOST_MW),
    )
    most, price = core_ext.MAX_FACILITIES, -sign * MOST_PRICE
    positions = dict.fromkeys(markets.PARTICIPANTS, Position(-sign * MOST_MW, MOST_MW))
    alone = Market(WIDEST, [[giant]])
    assert_same_settlement(alone, [price], [positions])

    settled = settlement.settle_facility(giant, price, WIDEST)
    paid_cents = np.full((1, most), cents(settled.on.amount + settled.off.amount))
    assert paid_cents.min() > 10**13
    arguments = arrays.statement_arguments(alone, [price], [positions], paid_cents)
    meters = core_ext.Meters(*(np.repeat(array, most, axis=-1) for array in arguments["meters"]))
    found = core_ext.settle_participants(
        **arguments | {"meters": meters, "facility_participant": meters.participant}
    )
    wanted = settlement.statements([giant] * most, {giant.name: settled}, positions, price)
    assert rows_of(*found) == [[statement_row(wanted[name]) for name in arrays.NAMES]]


def test_the_most_pairs_and_the_highest_draw_keep_their_order():
    """The sort packs these beside the class and the price, so none may spill into the next."""
    offer = tuple(Pair("MAX", n * THOUSANDTH) for n in range(1, core_ext.MAX_PAIRS + 1))
    first = Facility("first", "ACME", "scheduled", MOST_MW, random_number=0, offer=offer)
    last = core_ext.MAX_FACILITIES - 1
    cheaper = (Pair(MOST_PRICE - CENT, Fraction(1)), Pair("MIN", Fraction(1)))
    fleet = [
        replace(first, name="next class", random_number=2, standing="conditional"),
        replace(first, name="last drawn", random_number=last),
        replace(first, name="second", random_number=1),
        replace(first, name="last class", random_number=last - 1, lfas_up=True, offer=cheaper),
        first,
    ]
    assert_same_merit_order(Market(WIDEST, [fleet]))


def test_a_market_without_facilities_prices_at_the_alternative_maximum():
    market = Market(Settings(), [[]])
    assert_same_merit_order(market)
    assert_same_dispatch(market, [Fraction(10)], follows=[True])
    assert_same_price(market)
