"""The auction and the test of trades, against a plain reading of Appendix 3."""

import itertools
import random

import pytest

from coordinator.demand_side.capacity.auction import accept_trades, clear_auction
from coordinator.demand_side.capacity.offers import STATUSES, Offer, uncovered_kw


def offer(code, klass, mw, price=0, status="proposed", **more):
    return Offer(code, klass, 1000 * mw, status, 100 * price, **more)


def codes(outcome):
    return "".join(sorted(each.facility for each in outcome.accepted))


def precedence(o):
    times = [10**18 if time is None else time for time in (o.received_ms, o.certified_ms)]
    proposed = o.status == "proposed"
    return [o.price_cents, proposed, -o.kw, -o.expression_of_interest, *times, o.facility]


def shortfalls(chosen, required):
    """Each class draws on its own capacity and on whatever those above it left."""
    pool, short = 0, []
    for klass, kw in enumerate(required, 1):
        pool += sum(o.kw for o in chosen if o.availability_class == klass)
        drawn = min(pool, kw)
        pool -= drawn
        short.append(kw - drawn)
    return short


def brute_force(offers, required):
    """The price, the offers accepted, and whether there was an exchange."""
    first = set()
    for klass in range(1, len(required) + 1):
        while shortfalls(first, required)[klass - 1]:
            active = [o for o in offers if o.availability_class <= klass and o not in first]
            if not active:
                break
            first.add(min(active, key=precedence))
    price = max((o.price_cents for o in first), default=None)
    if price == 0:
        first |= {o for o in offers if o.price_cents == 0}
    if not price or sum(o.kw for o in first) <= sum(required) + 100_000:
        return price, first, False
    before, allowed = shortfalls(first, required), [first]
    for size in range(len(offers) + 1):
        for chosen in map(set, itertools.combinations(offers, size)):
            out, after = first - chosen, shortfalls(chosen, required)
            if (
                out
                and chosen - first
                and all(o.status == "proposed" for o in out)
                and sum(o.kw for o in chosen) >= sum(required)
                and all(sum(after[:n]) <= sum(before[:n]) for n in range(1, len(required) + 1))
            ):
                allowed.append(chosen)
    ranked = sorted(offers, key=precedence)
    best = min(
        allowed,
        key=lambda chosen: (
            sum(o.kw * o.price_cents for o in chosen),
            len(chosen ^ first),
            [o not in chosen for o in ranked],
        ),
    )
    return price, best, best != first


def random_auction(seed):
    """Round numbers give ties. Large ones, a kW or a cent apart, try the solver's tolerance."""
    pick = random.Random(seed)
    classes, fine = pick.choice((2, 2, 4)), seed % 3 == 0
    prices = pick.choice(((0, 1, 2, 3), (2, 3), (1, 1, 2)))
    offers = [
        Offer(
            code,
            pick.randint(1, classes),
            pick.choice((20, 20, 40, 40, 60, 200, 300)) * 1000 + fine * pick.randint(-1, 1),
            pick.choices(STATUSES, (1, 1, 8))[0],
            pick.choice(prices) * 6_000_000 + fine * pick.randint(0, 1),
            pick.random() < 0.5,
            pick.choice((None, 1, 2)),
            pick.choice((None, 1, 2)),
        )
        for code in pick.sample("ABCDEFGHIJ", pick.randint(3, 9))
    ]
    return offers, [pick.choice((0, 20, 40, 60, 100)) * 1000 for _ in range(classes)]


def test_the_auction_equals_brute_force():
    exchanges = 0
    for seed in range(400):
        offers, required = random_auction(seed)
        price, accepted, exchanged = brute_force(offers, required)
        outcome = clear_auction(offers, required)
        assert (outcome.price_cents, set(outcome.accepted)) == (price, accepted), seed
        assert outcome.shortfalls_kw == shortfalls(accepted, required), seed
        exchanges += exchanged
    assert exchanges > 50


def test_each_tie_break_outranks_all_that_follow():
    better = {
        "price_cents": (1, 2),
        "status": ("committed", "proposed"),
        "kw": (2, 1),
        "expression_of_interest": (True, False),
        "received_ms": (5, None),
        "certified_ms": (4, 5),
        "facility": ("A", "B"),
    }
    for n, deciding in enumerate(better):
        winner, loser = (offer("A", 1, 1, 1),) * 2
        for field in list(better)[n:]:
            good, bad = better[field] if field == deciding else better[field][::-1]
            winner, loser = winner._replace(**{field: good}), loser._replace(**{field: bad})
        for offers in ([winner, loser], [loser, winner]):
            assert clear_auction(offers, [1, 0]).accepted == [winner], deciding


@pytest.mark.parametrize(("required_kw", "accepted"), [(100_000, "A"), (99_999, "B")])
def test_an_exchange_needs_more_than_100_mw_and_keeps_the_price(required_kw, accepted):
    outcome = clear_auction([offer("A", 1, 200, 10), offer("B", 1, 100, 15)], [required_kw, 0])
    assert (codes(outcome), outcome.price_cents) == (accepted, 1000)


def test_an_exchange_keeps_the_total_even_when_class_1_is_short():
    offers = [offer("A", 1, 50, 1), offer("B", 2, 400, 2), offer("C", 2, 100, 3)]
    outcome = clear_auction([*offers, offer("D", 2, 150, 4)], [100_000, 100_000])
    assert (codes(outcome), outcome.shortfalls_kw) == ("AD", [50_000, 0])


def test_of_many_equal_exchanges_the_fewest_moves_and_then_merit_win():
    small = [offer(f"S{n:02}", 1, 10, 11, received_ms=-n) for n in range(20)]
    outcome = clear_auction([offer("A", 1, 900, 10), offer("B", 1, 20, 11), *small], [50_000, 0])
    assert codes(outcome) == "BS17S18S19"


def test_held_capacity_passes_down_the_classes_and_never_up():
    assert uncovered_kw([10, 5, 5, 5], [17, 0, 1, 9]) == [0, 0, 2, 0]


def test_trades_of_firm_facilities_all_stand_and_the_rest_go_by_availability():
    trades = [
        offer("A", 1, 60, status="operating"),
        offer("B", 1, 60, status="committed"),
        offer("C", 1, 10),
        offer("D", 2, 50, hours_per_year=100),
        offer("E", 2, 10, hours_per_year=200),
        offer("F", 2, 5, status="operating"),
    ]
    assert codes(accept_trades(trades, [50_000, 0])) == "ABF"
    assert codes(accept_trades(trades, [100_000, 35_000])) == "ABCF"
    assert codes(accept_trades(trades, [100_000, 36_000])) == "ABCEF"
    assert accept_trades(trades, [200_000, 10_000]).shortfalls_kw == [70_000, 0]
