"""Unserved energy and peak shaving, against brute force."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from coordinator.demand_side.capacity.limits import Grid
from coordinator.demand_side.capacity.reliability import Fleet, Unit
from coordinator.demand_side.capacity.shaving import shave
from coordinator.demand_side.capacity.study import class_quantities_kw
from coordinator.demand_side.obligations import Usage
from coordinator.demand_side.programmes import AMENDED, RULES_2012, Programme
from coordinator.tables.times import parse_time
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS

MONDAY_MS = parse_time("2026-02-02 08:00")
PROGRAMME = Programme("P", "X", 10, 0, 0, 120, 12, 10 * HOUR_MS, 20 * HOUR_MS, False)


def unserved_kwh(units, loads, reserve, capacity):
    scale, total = Fraction(capacity, sum(unit.capacity_kw for unit in units)), 0
    for states in itertools.product((False, True), repeat=len(units)):
        pairs = list(zip(units, states, strict=True))
        rates = ((Fraction(unit.outage_ppm, 10**6), up) for unit, up in pairs)
        chance = math.prod(1 - rate if up else rate for rate, up in rates)
        usable = max(0, scale * sum(unit.capacity_kw for unit, up in pairs if up) - reserve)
        total += chance * sum(max(0, load - usable) for load in loads) / 2
    return total


def test_unserved_energy_and_the_least_capacity_equal_brute_force():
    found = 0
    for seed in range(40):
        pick = random.Random(seed)
        step = pick.choice((1, 50))
        units = [
            Unit(step * pick.randint(1, 400), pick.choice((0, 10**6, *range(1, 200_000, 9973))))
            for _ in range(pick.randint(1, 6))
        ]
        fleet = Fleet(units)
        loads = [pick.randint(1, fleet.capacity_kw) for _ in range(6)]
        reserve, allowed = pick.randint(0, fleet.capacity_kw // 3), sum(loads) / 200
        for capacity in (0, fleet.capacity_kw, pick.randint(1, 2 * fleet.capacity_kw)):
            exact = float(unserved_kwh(units, loads, reserve, capacity))
            assert fleet.unserved_kwh(np.array(loads), reserve, capacity) == pytest.approx(
                exact, rel=1e-11
            )
        least = fleet.least_capacity_kw(np.array(loads), reserve, allowed)
        if least is None:
            assert unserved_kwh(units, loads, reserve, 10**8) > allowed
        else:
            found += 1
            assert unserved_kwh(units, loads, reserve, least) <= allowed
            assert unserved_kwh(units, loads, reserve, least - 1) > allowed
    assert 20 < found < 40


def is_allowed(programme, called_ms, rules):
    """As dispatch would judge it."""
    usage, kw = Usage(), programme.capacity_credits_kw
    runs = itertools.groupby(enumerate(called_ms), lambda each: each[1] - each[0] * INTERVAL_MS)
    return all(len(list(run)) * INTERVAL_MS >= rules.least_call_ms for _, run in runs) and all(
        usage.add(programme, t, kw, rules) for t in called_ms
    )


def shaved(times, loads, programmes, rules):
    """Checks that the calls are allowed, and account for all that is shaved."""
    grid, left = Grid(np.array(times), np.array(loads)), np.array(loads)
    result = shave(grid.load_kw, [grid.limits(each, rules) for each in programmes])
    for programme, calls in zip(programmes, result.calls, strict=True):
        assert is_allowed(programme, np.array(times)[calls[grid.places]].tolist(), rules)
        left -= programme.capacity_credits_kw * calls[grid.places]
    assert result.load_kw[grid.places].tolist() == left.tolist()
    return result


def lowest_peak(times, loads, programmes, rules):
    left = np.array([loads])
    for programme in programmes:
        options = [
            on
            for on in itertools.product((0, 1), repeat=len(times))
            if is_allowed(programme, list(itertools.compress(times, on)), rules)
        ]
        relief = programme.capacity_credits_kw * np.array(options)
        left = (left[:, None] - relief).reshape(-1, len(times))
    return left.max(axis=1).min()


@pytest.mark.parametrize(
    ("rules", "days", "width", "per_day"), [(AMENDED, 2, 4, (1, 2)), (RULES_2012, 2, 5, (4, 5))]
)
def test_the_peak_equals_brute_force(rules, days, width, per_day):
    noon_ms = MONDAY_MS + 4 * HOUR_MS
    times = [noon_ms + d * DAY_MS + n * INTERVAL_MS for d in range(days) for n in range(width)]
    for seed in range(8):
        pick = random.Random(seed)
        loads = [pick.randint(100, 115) for _ in times]
        programmes = [
            replace(
                PROGRAMME,
                capacity_credits_kw=pick.randint(4, 15),
                intervals_per_day=pick.choice(per_day),
                intervals_per_year=pick.randint(4, 9),
                calls_per_year=pick.randint(1, 2),
            )
            for _ in range(3)
        ]
        result = shaved(times, loads, programmes, rules)
        lowest = lowest_peak(times, loads, programmes, rules)
        assert result.load_kw.max() == result.peak_bound_kw == lowest, seed


@pytest.mark.parametrize(("rules", "peak"), [(AMENDED, 110), (RULES_2012, 118)])
def test_the_2012_rules_leave_one_of_three_hot_days(rules, peak):
    times = [MONDAY_MS + n * INTERVAL_MS for n in range(3 * 48)]
    loads = [(120, 118, 119)[n // 48] if 14 <= n % 48 < 20 else 50 for n in range(3 * 48)]
    result = shaved(times, loads, [PROGRAMME], rules)
    assert result.load_kw.max() == result.peak_bound_kw == peak


@pytest.mark.parametrize("rules", [AMENDED, RULES_2012])
def test_calls_keep_to_windows_days_and_hours(rules):
    pick = random.Random(1)
    start_ms = MONDAY_MS - 10 * DAY_MS  # to take in Australia Day
    times = [start_ms + n * INTERVAL_MS for n in range(21 * 48) if n % 97]
    programmes = [
        PROGRAMME,
        replace(PROGRAMME, all_days=True, available_to_ms=2 * HOUR_MS, intervals_per_day=15),
        replace(PROGRAMME, available_from_ms=0, available_to_ms=DAY_MS, calls_per_year=20),
    ]
    result = shaved(times, [pick.randint(100, 200) for _ in times], programmes, rules)
    assert result.calls.sum(axis=(1, 2)).min() >= 40


def test_the_target_is_divided_among_the_classes():
    load = np.arange(1000)  # 951 is needed for over 24 hours, 903 for 48, and 855 for 72
    assert class_quantities_kw(load, 900, 1099, AMENDED) == [900, 199]
    assert class_quantities_kw(load, 900, 1099, RULES_2012) == [955, 48, 48, 48]
    assert class_quantities_kw(load, 1010, 1099, RULES_2012) == [1010, 0, 41, 48]
    assert class_quantities_kw(load, 1200, 1099, RULES_2012) == [1200, 0, 0, 0]
