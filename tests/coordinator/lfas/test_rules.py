from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.rules import lfas
from coordinator.rules.lfas import DOWN, UP, Offer, Outlook, Provision
from coordinator.rules.offers import Pair
from coordinator.rules.settings import Settings
from coordinator.rules.standing import Facility, FacilityType
from core_ext import AT_CAP, AT_MINIMUM

FLEET = Facility("FLEET", "STATE", FacilityType.PORTFOLIO, 99, 10**6, None, None, False, 0, 3)
small = st.integers(0, 12)
pairs = st.lists(st.builds(Pair, st.integers(-5, 9), small), max_size=4).map(sorted)


def by_kw(offered):
    return [cents for cents, kw in offered for _ in range(kw)]


@given(pairs, st.none() | small, small, small)
def test_repricing_moves_only_the_base_point_and_the_top(offered, available_kw, up_kw, base_kw):
    expected = by_kw(offered)[:available_kw]
    for n in range(len(expected)):
        if n < base_kw:
            expected[n] = AT_MINIMUM
        elif n >= len(expected) - up_kw:
            expected[n] = AT_CAP
    assert by_kw(lfas.repriced(offered[::-1], available_kw, up_kw, base_kw)) == expected


@st.composite
def offers(draw):
    down_kw = draw(small)
    return Offer(draw(small), down_kw, down_kw + draw(small), draw(small), draw(small))


@settings(max_examples=200)
@given(
    st.dictionaries(st.sampled_from(["A", "B", "C", "FLEET"]), offers(), min_size=1),
    st.fixed_dictionaries(dict.fromkeys(["A", "B", "C", "FLEET"], pairs)),
    st.tuples(small, small),
    st.booleans(),
)
def test_a_selection_is_deliverable_cheapest_first_and_at_one_price(made, bmo, needed, backed):
    outlook = Outlook(2, bmo, needed)
    [chosen] = lfas.select(made, [outlook], FLEET if backed else None)
    assert lfas.with_backup(chosen, outlook, FLEET if backed else None) == chosen
    for code, each in chosen.items():
        assert each.down_kw <= each.base_point_kw <= outlook.offered_kw(code) - each.up_kw
    if backed:
        return
    for way in (UP, DOWN):
        taken = {code: each[way] for code, each in chosen.items() if each[way]}
        costs = {
            code: lfas.expected_cost(code, each, way, [outlook]) for code, each in made.items()
        }
        passed_over = [
            cost for code, cost in costs.items() if cost is not None and code not in taken
        ]
        assert sum(taken.values()) <= needed[way]
        assert not passed_over or sum(taken.values()) == needed[way]
        assert all(costs[code] <= cost for code in taken for cost in passed_over)
        dearest = max((made[code][3 + way] for code in taken), default=0)
        assert {each[3 + way] for each in chosen.values()} <= {dearest}


def test_the_expected_payment_is_spread_over_the_intervals_in_which_it_can_provide():
    bmo, offer = {"GAS": [Pair(8000, 100_000)]}, Offer(30_000, 0, 40_000, 100, None)
    block = [Outlook(5000, bmo, (0, 0)), Outlook(9000, bmo, (0, 0)), Outlook(5000, {}, (0, 0))]
    # $30 x 20 MWh to hold its base point, then $10 x 15 MWh to keep its headroom.
    assert lfas.expected_cost("GAS", offer, UP, block) == 100 + Fraction(75_000, 60)
    assert lfas.expected_cost("GAS", offer, DOWN, block) is None


@pytest.mark.parametrize(
    ("up_kw", "down_kw", "others_kw", "ground"),
    [
        (20_000, 20_000, 70_000, None),
        (20_001, 0, 0, "holds over 20% of the upwards"),
        (0, 20_001, 0, "holds over 20% of the downwards"),
        (5_000, 0, 70_001, "using over 70% of the upwards"),
        (5_000, 0, -70_001, None),
        (0, 5_000, -70_001, "using over 70% of the downwards"),
    ],
)
def test_the_rule_for_backup(up_kw, down_kw, others_kw, ground):
    failing = Provision(up_kw, down_kw)
    found = lfas.ground_for_swap(failing, others_kw, (100_000, 100_000), Settings())
    assert ground in found if ground else found is None
