"""The engine against a brute force, on seeded markets. SECURITY_SEEDS tries more of them."""

import os
import random
from dataclasses import replace

import pytest

from coordinator.case import engine, layouts
from coordinator.case.security import layouts as security
from coordinator.rules.security import search
from tests.coordinator.security.brute_force import intervals
from tests.coordinator.security.markets import PPM, Market, Unit, random_market

SEEDS = range(int(os.environ.get("SECURITY_SEEDS", 40)))
# A contract against a cheaper way, a blend of reserves, and a ramp from a target that has moved.
RARE = (41, 45, 85, 158)
WHOLE = [-PPM, 0, 0, PPM, PPM]
STEP = 3000


def checked(market):
    """Each interval and its targets, once what is reported of them has been found true."""
    results = market.results()
    found = intervals(market, market.targets(results))
    excesses = [kw for interval, kws in found for kw in interval.excesses(kws)]
    reported = results[security.CONSTRAINT_RESULTS]
    assert (reported["value_kw"] - reported["limit_kw"]).tolist() == excesses
    assert reported["violation_kw"].tolist() == [max(0, kw) for kw in excesses]
    lacks = [kw for interval, kws in found for kw in interval.reserve_shortfalls(kws)]
    assert results[security.RESERVES]["shortfall_kw"].tolist() == lacks
    short = [interval.rdq - sum(kws) for interval, kws in found]
    assert results[layouts.FORECAST]["shortfall_kw"].tolist() == short
    moved = [
        (unit.code, merit, kw)
        for interval, kws in found
        for unit, merit, kw in zip(market.units, interval.merit, kws, strict=True)
        if merit != kw
    ]
    assert (
        list(results[security.OUT_OF_MERIT].rows("facility", "merit_order_kw", "target_kw"))
        == moved
    )
    assert all(interval.allows(*each) for interval, kws in found for each in enumerate(kws))
    return found


@pytest.mark.parametrize("reserves", [False, True])
def test_the_targets_are_the_best_on_the_grid_unless_better_lie_off_it(reserves):
    equal = 0
    for seed in (*SEEDS, *RARE):
        for interval, targets in checked(random_market(seed, STEP, WHOLE, reserves)):
            best = interval.best(STEP)
            if any(kw % STEP for kw in (*targets, *interval.lo, *interval.merit)):
                assert interval.rank(targets) <= interval.rank(best), seed
            else:
                assert targets == best, seed
                equal += targets != interval.merit
    assert equal > len(SEEDS) / 3


def test_rounding_adds_no_fault_that_a_neighbour_lacks():
    coefficients = [-2_500_000, -700_000, 0, 333_333, PPM, 1_900_000, 3 * PPM]
    for seed in SEEDS:
        for interval, targets in checked(random_market(seed, 7, coefficients)):
            if any(interval.faults(targets)):
                near = interval.among([range(kw - 1, kw + 2) for kw in targets])
                assert all(any(interval.faults(other)) for other in near), seed


def test_rounding_looks_past_up_and_down():
    # The optimum has A at 2.5 and C at 0, but whole kW meet both limits only with C at 1.
    units = [Unit(code, [(price, 9)], 9) for code, price in zip("ABC", (1, 2, 90), strict=True)]
    market = Market(units, [8], [([2 * PPM, 0, PPM], 5), ([-2 * PPM, 0, -PPM], -5)])
    assert market.targets(market.results()) == [[2, 5, 1]]


def test_with_nothing_broken_it_is_the_merit_order():
    for seed in SEEDS[:8]:
        market = random_market(seed, STEP, WHOLE)
        slack = replace(market, constraints=[(ppms, 10**6) for ppms, _ in market.constraints])
        secured, plain = slack.results(), replace(market, constraints=[]).results()
        for layout in (layouts.FORECAST, layouts.DISPATCH):
            assert list(secured[layout].rows()) == list(plain[layout].rows())
        tight = market.results()
        assert (
            tight[layouts.DISPATCH]["forecast_kw"] == plain[layouts.DISPATCH]["forecast_kw"]
        ).all()
        assert (
            tight[layouts.FORECAST]["price_cents"] == plain[layouts.FORECAST]["price_cents"]
        ).all()


def test_spans_and_history_make_no_difference(monkeypatch):
    markets = [random_market(seed, STEP, WHOLE, reserves=True) for seed in SEEDS[:8]]
    whole = [market.targets(market.results()) for market in markets]
    monkeypatch.setattr(engine, "_CELLS_AT_ONCE", 1)
    for market, targets in zip(markets, whole, strict=True):
        assert market.targets(market.results()) == targets
        for unit, kw in zip(market.units, targets[0], strict=True):
            unit.soi = kw
        assert market.targets(market.results(first=1)) == targets[1:]


def test_extreme_figures_still_give_a_dispatch_no_worse_than_the_merit_order():
    for seed in SEEDS[:20]:
        draw = random.Random(seed)
        market = random_market(seed, 10**7, [-(10**9), -1, 0, 1, 999_999, 10**9], seed % 2)
        for unit in market.units:
            unit.pairs = [(price, draw.choice([1, kw, kw])) for price, kw in unit.pairs]
        market.rejection = min(market.rejection, 10**7)
        limits = [-(10**8), -1, 0, 7, 10**8]
        market.constraints = [(ppms, draw.choice(limits)) for ppms, _ in market.constraints]
        for interval, targets in checked(market):
            assert interval.faults(targets) <= interval.faults(interval.merit), seed


def test_a_search_cut_short_says_so(monkeypatch):
    units = [Unit("A", [(1, 90)], 90), Unit("B", [(2, 50)], 50, least=30)]
    market = Market(units, [60], [([PPM, 0], 50)])
    assert market.results()[security.OUT_OF_MERIT]["proven_best"].tolist() == [1, 1]
    monkeypatch.setattr(search, "MOST_BRANCHES", 0)
    rows = market.results()[security.OUT_OF_MERIT].rows("target_kw", "proven_best")
    assert list(rows) == [(30, 0), (30, 0)]


def test_many_identical_units_start_in_merit_order():
    units = [Unit(f"G{n:02}", [(9, 50)], 50, least=20, spinning=25) for n in range(16)]
    market = Market([Unit("A", [(1, 200)], 200), Unit("B", [(1, 200)], 200), *units], [490])
    results = market.results()
    assert market.targets(results) == [[200, 170] + [20] * 6 + [0] * 10]
    assert results[security.OUT_OF_MERIT]["proven_best"].all()
