import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.rules.advisories import Advisory
from coordinator.rules.gate_closure import Ground, Position, helps, openings, position
from coordinator.rules.offers import Pair
from wem_proto.market_time import INTERVAL_MS

OFFERS = st.lists(st.builds(Pair, st.integers(-2, 2), st.integers(1, 3)), max_size=3)


def price_of_each_kw(pairs):
    return sorted(cents for cents, kw in pairs for _ in range(kw))


@settings(derandomize=True, max_examples=300, deadline=None)
@given(OFFERS, OFFERS, st.integers(-2, 2))
def test_helping_agrees_with_a_comparison_of_each_kw(before, after, forecast):
    was, now = price_of_each_kw(before), price_of_each_kw(after)
    none_dearer = all(new <= old for old, new in zip(was, now, strict=False))
    none_cheaper = all(new >= old for old, new in zip(was, now, strict=False))
    gives_way = len(now) <= len(was) and none_cheaper
    less_in_merit = sum(p <= forecast for p in now) < sum(p <= forecast for p in was)
    assert helps(Ground.SHORTFALL, before, after, forecast) == (len(now) > len(was) and none_dearer)
    assert helps(Ground.SURPLUS, before, after, forecast) == (gives_way and less_in_merit)
    assert helps(Ground.SURPLUS, before, after, None) == (gives_way and now != was)


@pytest.mark.parametrize(
    ("rdq_kw", "marginal", "below"),
    [(9_000, "A", ""), (9_001, "B", "A"), (19_001, "A", "B"), (99_000, "C", "AB")],
)
def test_the_marginal_facility_is_the_one_that_sets_the_price(rdq_kw, marginal, below):
    order = [(code, 10_000) for code in "ABAC"]
    expected = dict.fromkeys("ABC", Position.ABOVE) | dict.fromkeys(below, Position.BELOW)
    expected[marginal] = Position.MARGINAL
    assert {code: position(code, order, rdq_kw) for code in "ABC"} == expected


def test_only_an_advisory_of_imbalance_in_that_interval_opens_the_gate():
    in_force = [
        Advisory(1, "", "B", 0, INTERVAL_MS, "", ""),
        Advisory(2, "", "C", 2 * INTERVAL_MS + 1, None, "", ""),
        Advisory(3, "", "E", 0, None, "", ""),
    ]
    found = [openings(in_force, n * INTERVAL_MS) for n in range(3)]
    assert found == [{Ground.SHORTFALL: 1}, {}, {Ground.SURPLUS: 2}]
