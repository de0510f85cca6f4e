import random
from statistics import median_low

import numpy as np
import pytest

from coordinator.rules import power_curves
from coordinator.rules.curtailment import Farm, History, Method, Observation, estimate
from coordinator.rules.power_curves import Curve
from coordinator.rules.standing import ints
from wem_proto.market_time import DAY_MS, INTERVAL_MS, MINUTE_MS

NOW_MS = 1000 * DAY_MS
CURVE = Curve([3000, 13_000, 25_000], [0, 60_000, 60_000])
SEEN = Observation(8000, 15_000, 5000, 6000)
GOOD = (8000, 20_000, 20_000, 32_000)


def history(*rows, until_ms=NOW_MS):
    times_ms = range(until_ms - len(rows) * INTERVAL_MS, until_ms, INTERVAL_MS)
    return History(ints(times_ms), *(ints(row[n] for row in rows) for n in range(4)))


def estimated(method, seen=SEEN, past=None, minutes=30, energy_kwh=3000, **standing):
    farm = Farm(60_000, Method(method), **{"turbines": 20, "curve": CURVE, **standing})
    return estimate(farm, NOW_MS, minutes * MINUTE_MS, energy_kwh, seen, lambda: past or history())


@pytest.mark.parametrize(
    ("method", "kw"),
    [
        ("power_curve", 22_500),  # three quarters of 30 MW
        ("fitted_curve", 24_000),  # three quarters of 32 MW
        ("similar_interval", 24_000),
        ("free_turbines", 18_000),  # three times 6 MW
    ],
)
def test_each_method_for_all_of_an_interval_and_for_part(method, kw):
    past = history(*[(8000, 10_000, 10_000, 16_000)] * 48)  # with half of the turbines
    assert estimated(method, past=past).unconstrained_kwh == kw // 2
    # Of 9 MWh, 1 was made in the 10 minutes of curtailment.
    partly = estimated(method, past=past, minutes=10, energy_kwh=9000)
    assert partly.unconstrained_kwh == 8000 + kw // 6


def test_the_similar_interval_is_the_nearest_in_wind_then_the_latest():
    past = history(GOOD, (*GOOD[:3], 28_000), (8001, *GOOD[1:]))
    found = estimated("similar_interval", past=past)
    assert (found.unconstrained_kwh, found.similar_ms) == (10_500, NOW_MS - 2 * INTERVAL_MS)


@pytest.mark.parametrize(
    "past",
    [
        history((8000, 20_000, 20_000, 0)),
        history((8000, 20_000, 17_000, 27_000)),
        history((8000, 9000, 9000, 14_000)),
        history((8000, None, None, 32_000)),
        history((8000, 20_000, 20_000, None)),
        history((8000, 20_000, 20_000, 99_000)),
        history((8501, *GOOD[1:])),
        history(GOOD, until_ms=NOW_MS + INTERVAL_MS),
        history(GOOD, until_ms=NOW_MS - 90 * DAY_MS),
    ],
    ids=["stopped", "idle", "few", "uncounted", "unread", "wild", "unlike", "itself", "old"],
)
def test_history_that_is_not_used(past):
    assert "no uncurtailed past interval" in estimated("similar_interval", past=past).reason


@pytest.mark.parametrize(
    ("method", "given", "reason"),
    [
        ("none", {}, "no method"),
        ("power_curve", {"curve": None}, "no power curve"),
        ("power_curve", {"seen": Observation()}, "of wind speed"),
        ("power_curve", {"seen": Observation(8000)}, "of turbines available"),
        ("power_curve", {"seen": Observation(25_001, 20_000)}, "does not cover"),
        ("power_curve", {"turbines": 14}, "more turbines"),
        ("power_curve", {"turbines": None}, "not how many"),
        ("power_curve", {"minutes": 5, "seen": Observation(8000, 20_000)}, "while curtailed"),
        ("power_curve", {"minutes": 5, "energy_kwh": None}, "of its energy"),
        ("fitted_curve", {"past": history(*[GOOD] * 47)}, "too little"),
        ("fitted_curve", {"past": history(*[(7000, *GOOD[1:]), (9000, *GOOD[1:])] * 24)}, "cover"),
        ("free_turbines", {"seen": Observation(None, 20_000, 20_000)}, "no turbine was stopped"),
        ("free_turbines", {"seen": Observation(None, 20_000, 999)}, "left running"),
        ("free_turbines", {"energy_kwh": None}, "of its output"),
    ],
)
def test_without_the_data_there_is_no_estimate_and_a_reason(method, given, reason):
    found = estimated(method, **given)
    assert found.unconstrained_kwh is None
    assert reason in found.reason


def test_an_estimate_is_a_whole_number_between_nothing_and_capacity():
    dice, found = random.Random(1), set()
    for _ in range(500):
        seen = Observation(*(dice.randint(0, most) for most in (25_000, 20_000, 9000, 90_000)))
        method, minutes = dice.choice(["power_curve", "free_turbines"]), dice.choice([1, 17, 30])
        found.add(estimated(method, seen, None, minutes, dice.randint(-500, 40_000))[1])
    found.remove(None)
    assert {type(kwh) for kwh in found} == {int}
    assert (min(found), max(found)) == (0, 30_000)


def test_a_fitted_curve_passes_through_the_medians_of_each_full_bin():
    dice = random.Random(2)
    rows = [(dice.randint(0, 20_000), dice.randint(-50, 3000)) for _ in range(250)]
    curve = power_curves.fitted(*np.array(rows).T)
    bins = [[row for row in rows if row[0] // 500 == n] for n in range(41)]
    medians = [tuple(map(median_low, zip(*b, strict=True))) for b in bins if len(b) >= 5]
    assert list(zip(*curve[:2], strict=True))[1:-1] == [(s, max(kw, 0)) for s, kw in medians]
    assert power_curves.fitted(*np.array(rows[::-1]).T) == curve


def test_errors():
    assert power_curves.errors([10, 0], [0, 70]) == (40, 50, -30)
