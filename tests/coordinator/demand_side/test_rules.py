"""Obligations, orders, the sharing of hours, and money."""

import itertools
import random
from dataclasses import replace
from datetime import datetime

import pytest

from coordinator.demand_side import hours, money
from coordinator.demand_side.obligations import Usage
from coordinator.demand_side.programmes import AMENDED, RULES_2012, Programme
from coordinator.rules.settings import Settings
from wem_proto.market_time import DAY_MS, HOUR_MS, INTERVAL_MS, from_datetime


def parse_time(text):
    return from_datetime(datetime.fromisoformat(text))


STORES = Programme("S", "P", 20_000, 420_00, 300_00, 60, 12, 10 * HOUR_MS, 20 * HOUR_MS, False)
MONDAY = parse_time("2027-02-01 12:00")


def obligations(rules, times_ms, programme=STORES, called_kw=20_000):
    usage = Usage()
    return [usage.add(programme, t, called_kw, rules) // 1000 for t in times_ms]


@pytest.mark.parametrize(
    ("time", "mw"),
    [
        ("2027-02-01 09:30", 0),
        ("2027-02-01 10:00", 20),
        ("2027-02-01 19:30", 20),
        ("2027-02-01 20:00", 0),
        ("2027-02-06 12:00", 0),  # a Saturday
        ("2027-01-26 12:00", 0),  # Australia Day
    ],
)
def test_the_window(time, mw):
    assert obligations(AMENDED, [parse_time(time)]) == [mw]


def test_the_days_hours_run_out_and_come_back():
    times_ms = [*range(MONDAY, MONDAY + 7 * HOUR_MS, INTERVAL_MS), MONDAY + DAY_MS]
    assert obligations(AMENDED, times_ms) == [20] * 12 + [0, 0, 20]


def test_only_the_2012_rules_rest_a_programme_after_two_full_days():
    days_ms = range(MONDAY, MONDAY + 4 * DAY_MS, DAY_MS)
    assert obligations(RULES_2012, days_ms) == [20, 20, 0, 20]
    assert obligations(RULES_2012, days_ms, called_kw=19_999) == [20] * 4
    assert obligations(AMENDED, days_ms) == [20] * 4


def test_only_the_2012_rules_limit_a_years_calls_and_hours():
    weeks_ms = [MONDAY + DAY_MS + 7 * n * DAY_MS for n in range(7)]
    next_year_ms = parse_time("2027-10-05 12:00")
    times_ms = [*weeks_ms[:6], weeks_ms[5] + INTERVAL_MS, weeks_ms[6], next_year_ms]
    assert obligations(RULES_2012, times_ms) == [20] * 7 + [0, 20]
    assert obligations(AMENDED, times_ms) == [20] * 9
    long_ms = [t + n * INTERVAL_MS for t in weeks_ms[:5] for n in range(10)]
    assert obligations(RULES_2012, long_ms) == [20] * 48 + [0, 0]


@pytest.mark.parametrize(
    ("change", "under_2013", "under_2012"),
    [
        ({"notice_minutes": 120}, [], []),
        ({"notice_minutes": 121}, ["notice_minutes"], []),
        ({"notice_minutes": 241}, ["notice_minutes"], ["notice_minutes"]),
        ({"intervals_per_day": 8}, ["intervals_per_day"], []),
        ({"available_from_ms": 12 * HOUR_MS}, ["available_from_ms"], []),
        ({"available_to_ms": 19 * HOUR_MS}, ["available_to_ms"], ["available_to_ms"]),
        ({"intervals_per_year": 47}, [], ["intervals_per_year"]),
        ({"calls_per_year": 5}, [], ["calls_per_year"]),
    ],
)
def test_the_availability_requirements(change, under_2013, under_2012):
    for rules, fields in ((AMENDED, under_2013), (RULES_2012, under_2012)):
        assert [field for field, _ in replace(STORES, **change).faults(rules)] == fields


def test_the_2012_classes():
    yearly = (replace(STORES, intervals_per_year=n) for n in (48, 95, 96, 143, 144))
    assert [each.availability_class(RULES_2012) for each in yearly] == [4, 4, 3, 3, 2]


def unserved(taken, chances, need_kw):
    left_kw = dict(need_kw)
    for each in (each for each in chances if each[:2] in taken):
        left_kw[each.interval_ms] = max(0, left_kw[each.interval_ms] - each.room_kw)
    return sum(left_kw.values()), max(left_kw.values())


def test_hours_are_shared_out_as_brute_force_would():
    for seed in range(25):
        rng = random.Random(seed)
        need_kw = {t: 1000 * rng.randint(1, 30) for t in range(4)}
        room_kw = {code: 1000 * rng.randint(3, 20) for code in "ABC"}
        left = {code: rng.randint(1, 3) for code in room_kw}
        chances = [
            hours.Chance(t, code, kw, rank, True)
            for t in need_kw
            for rank, (code, kw) in enumerate(room_kw.items(), 1)
        ]
        taken = hours.usable(chances, need_kw, left)
        assert all(sum(c == code for _, c in taken) <= most for code, most in left.items())
        ways = itertools.product(*(itertools.combinations(need_kw, n) for n in left.values()))
        choices = ({(t, c) for c, ts in zip(left, way, strict=True) for t in ts} for way in ways)
        best = min(unserved(each, chances, need_kw) for each in choices)
        assert unserved(taken, chances, need_kw) == best, seed


def test_many_programmes_keep_to_their_hours_and_waste_few():
    rng = random.Random(1)
    need_kw = {t: 1000 * rng.randint(40, 90) for t in range(12)}
    room_kw = {code: 1000 * rng.randint(3, 20) for code in "ABCDEFGH"}
    chances = [hours.Chance(t, c, kw, 1, True) for t in need_kw for c, kw in room_kw.items()]
    taken = hours.usable(chances, need_kw, dict.fromkeys(room_kw, 5))
    assert all(sum(c == code for _, c in taken) <= 5 for code in room_kw)
    served_kw = sum(need_kw.values()) - unserved(taken, chances, need_kw)[0]
    assert served_kw >= 0.95 * 5 * sum(room_kw.values())


@pytest.mark.parametrize(
    ("called", "obligation", "consumed", "delivered_mwh", "shortfall"),
    [
        (20, 20, 10, 10, 0),
        (20, 20, 4, 10, 0),  # more than was asked is not paid
        (20, 20, 18, 6, 8),
        (20, 20, 35, 0, 20),
        (30, 20, 15, 7.5, 5),
        (20, 0, 30, 0, 0),  # best efforts
        (-8, 0, 36, 3, 0),
    ],
)
def test_delivery_from_a_baseline_of_30_mw(called, obligation, consumed, delivered_mwh, shortfall):
    found = money.delivery(1000 * called, 1000 * obligation, 30_000, 1000 * consumed)
    assert found == (1000 * delivered_mwh, 1000 * shortfall)


@pytest.mark.parametrize(
    ("time", "factor", "days"),
    [
        ("2027-02-01 12:00", 6, 28),
        ("2027-02-06 12:00", 2, 28),
        ("2027-03-02 22:00", 0.75, 31),
        ("2027-02-01 07:30", 0.5, 31),  # still January's last Trading Day
        ("2026-12-01 08:00", 4, 31),
        ("2027-04-01 12:00", 1.5, 30),
    ],
)
def test_a_refund(time, factor, days):
    asked = STORES, parse_time(time), 8000, 12_000_00
    cents = round(24 / 6 * factor * 12_000_00 / (48 * days) * 8)
    assert money.refund_cents(*asked, Settings()) == cents
    assert money.refund_cents(*asked, Settings(demand_side_rules="2012")) == 24_000_00
