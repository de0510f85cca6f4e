"""Splitting a portfolio's target, against a search of every split."""

import itertools
import random

from coordinator.rules.commitment import Commitment, Range
from coordinator.rules.plan_changes import Run, Step, significant
from coordinator.rules.portfolio import Departure, Guideline, Unit, split
from coordinator.rules.standing import Facility, FacilityType
from coordinator.rules.unit_ramps import Move, rates
from wem_proto.market_time import DAY_MS, INTERVAL_MS, MINUTE_MS


def facility(code, capacity, up=None, down=None, least=0):
    kind = FacilityType.PORTFOLIO_UNIT
    return Facility(code, "OWNER", kind, capacity, 10**6, up, down, False, 0, least)


PORTFOLIO = facility("ALL", 10**6, 10_000, 10_000)


def random_unit(rng, n):
    def maybe(low, high):
        return rng.choice([None, rng.randint(low, high)])

    capacity = rng.randint(1, 9)
    least = maybe(0, capacity)
    guideline = Guideline(rng.randint(1, 3), least, maybe(least or 0, 9), maybe(1, 3), maybe(0, 2))
    own = facility(f"U{n}", capacity, maybe(1, 4), maybe(1, 4), maybe(0, capacity) or 0)
    capability = rng.choice([capacity, capacity, rng.randint(0, capacity)])
    return Unit(own, guideline, capability, rng.choice([None, 0, *[rng.randint(0, 9)] * 4]), 1)


def outputs(unit, minutes):
    """Those that it can reach, and those of them that keep to its guideline."""
    own, guide = unit.facility, unit.guideline
    reachable, guided = [], []
    for kw in range(unit.capability_kw + 1):
        move = 0 if unit.soi_kw is None else kw - min(unit.soi_kw, unit.capability_kw)
        limit = own.ramp_up_kw_per_min if move > 0 else own.ramp_down_kw_per_min
        if abs(move) <= (limit or 99) * minutes:
            reachable.append(kw)
            least = max(guide.min_kw or 0, own.min_generation_kw)
            in_range = kw == 0 or least <= kw <= (99 if guide.max_kw is None else guide.max_kw)
            if in_range and abs(move) <= (guide.ramp_kw_per_min or 99) * minutes:
                guided.append(kw)
    return reachable, guided


def test_a_split_is_as_good_as_any_that_a_search_finds():
    rng, seen = random.Random(5), set()
    for _ in range(800):
        units = {f"U{n}": random_unit(rng, n) for n in range(rng.randint(1, 4))}
        minutes = rng.randint(1, 3)
        target = rng.randint(0, sum(unit.capability_kw for unit in units.values()) + 1)
        parts = split(PORTFOLIO, list(units.values()), target, minutes * MINUTE_MS)
        ordered = [units[part.order.facility] for part in parts]
        kws = [part.order.target_kw for part in parts]
        reachable, guided = zip(*(outputs(unit, minutes) for unit in ordered), strict=True)
        assert all(kw in each for kw, each in zip(kws, reachable, strict=True))
        assert sum(kws) == min(max(target, sum(map(min, reachable))), sum(map(max, reachable)))
        seen |= {part.departure for part in parts}
        for part, unit, kw, allowed in zip(parts, ordered, kws, guided, strict=True):
            assert bool(part.departure) == (kw not in allowed or sum(kws) != target)
            start = kw if unit.soi_kw is None or unit.soi_kw > unit.capability_kw else unit.soi_kw
            own, ramp = unit.facility, part.order.ramp_kw_per_min
            limit = own.ramp_up_kw_per_min if kw > start else own.ramp_down_kw_per_min
            assert kw == start or abs(kw - start) / minutes <= ramp <= (limit or ramp)

        if splits := [each for each in itertools.product(*guided) if sum(each) == target]:
            assert not any(part.departure for part in parts)
            # Of the splits that run these units, it is the one that loads the earliest most.
            alike = (s for s in splits if all(kw or not k for kw, k in zip(kws, s, strict=True)))
            alike = [s for s in alike if all(k or not kw for kw, k in zip(kws, s, strict=True))]
            assert tuple(kws) == max(alike)
            # The last in order is started only if there is no other way.
            if ordered[-1].soi_kw == 0 and kws[-1]:
                assert all(each[-1] for each in splits)
    assert seen == set(Departure)


def fleet(*soi_mw, fuel_used=0, coal_ramp=None):
    guidelines = [
        Guideline(1, 100_000, 200_000, coal_ramp),
        Guideline(2, 30_000, 100_000, None, 50),
        Guideline(3, 10_000, 60_000),
    ]
    return [
        Unit(facility(code, mw * 1000), guideline, mw * 1000, round(soi * 1000), fuel_used)
        for code, mw, guideline, soi in zip("ABC", (220, 120, 80), guidelines, soi_mw, strict=True)
    ]


def split_mw(units, target_mw):
    parts = sorted(split(PORTFOLIO, units, target_mw * 1000, INTERVAL_MS))
    return [part.order.target_kw // 1000 for part in parts]


def test_a_hovering_target_starts_a_unit_once():
    plan = [[190, 0.3, 0]]
    for target in (199, 201, 195, 205, 171, 170, 199):
        plan.append(split_mw(fleet(*plan[-1]), target))
    assert [gas for _, gas, _ in plan[1:]] == [0, 30, 30, 30, 30, 0, 0]


def test_the_order_the_fuel_limit_and_the_least_departure():
    assert split_mw(fleet(0, 90, 60), 150) == [150, 0, 0]
    assert split_mw(fleet(200, 50, 0, fuel_used=50), 250) == [200, 0, 50]
    assert split_mw(fleet(200, 50, 0, fuel_used=50), 300) == [200, 40, 60]
    assert split_mw(fleet(200, 50, 0), 385) == [220, 105, 60]
    assert split_mw(fleet(0, 0, 0), 4) == [0, 0, 4]


def test_a_slow_unit_runs_up_to_its_minimum_over_two_intervals():
    first = split_mw(fleet(0, 100, 60, coal_ramp=2000), 180)
    assert first == [60, 100, 20]
    assert split_mw(fleet(*first, coal_ramp=2000), 180) == [120, 60, 0]


def test_many_fixed_outputs_are_bounded_and_still_sum_to_what_is_promised():
    commitment = Commitment([[Range(0, 0), Range(2 << n, 2 << n)] for n in range(24)])
    for total in commitment.nearest(12_345_678):
        assert abs(total - 12_345_678) < 2**25 / 50
        assert sum(each.low_kw for each in commitment.ranges(total)) == total


def gap_kw(moves, ramps, rate):
    def at(kw, ramp, minute):
        return max(-ramp * minute, min(kw, ramp * minute))

    net = sum(move.kw for move in moves)
    return max(
        abs(
            sum(at(m.kw, r, t / 2) for m, r in zip(moves, ramps, strict=True))
            - at(net, rate, t / 2)
        )
        for t in range(61)
    )


def test_units_with_ramp_to_spare_follow_the_path_whichever_way_each_goes():
    rng = random.Random(7)
    for _ in range(100):
        moves = [Move(rng.randint(-70_000, 70_000), None) for _ in range(rng.randint(1, 4))]
        assert gap_kw(moves, rates(PORTFOLIO, moves, INTERVAL_MS), 10_000) <= 30 * len(moves)


def test_quick_units_make_up_for_a_slow_one():
    swap = [Move(30_000, 2000), Move(-30_000, 6000)]
    assert rates(PORTFOLIO, swap, INTERVAL_MS) == [2000, 2000]
    assert rates(PORTFOLIO, [Move(30_000, 2000), Move(70_000, None)], INTERVAL_MS) == [2000, 8000]
    # Arriving together would leave them 40 MW behind the path.
    against = [Move(-20_000, 2000), Move(100_000, 20_000), Move(0, 500)]
    assert rates(PORTFOLIO, against, INTERVAL_MS) == [2000, 12_000, 500]


def test_changes_are_joined_and_told_once():
    t = [DAY_MS + n * INTERVAL_MS for n in range(6)]
    kws, departures = (0, 5, 5, 0, 5), (0, 0, Departure.ABOVE_RAMP, Departure.ABOVE_RAMP, 0)
    steps = [Step(t[n], kws[n], n > 2, departures[n]) for n in range(5)]
    told = significant(steps, False, {}, [])
    assert told == [
        Run(t[1], t[3], "committed"),
        Run(t[2], t[4], "above_ramp"),
        Run(t[3], t[5], "fuel_limit"),
        Run(t[4], t[5], "committed"),
    ]
    planned = dict(zip(t, kws, strict=False))
    longer = [*steps, Step(t[5], 5, True, 0)]
    assert significant(longer, False, planned, told) == []
    longer[1] = Step(t[1], 0, False, 0)
    assert significant(longer, False, planned, told) == [Run(t[1], t[2], "decommitted")]
