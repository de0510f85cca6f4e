from hypothesis import given
from hypothesis import strategies as st

from coordinator.rules import orders, paths
from coordinator.rules.instructions import Instruction, Tracked, unsuperseded
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS


def told(start_minute, target_kw=0, ramp=None, number=1):
    return Instruction(
        "A", number, 1, 0, start_minute * MINUTE_MS, 0, target_kw, ramp, False, "manual", ""
    )


def test_one_instruction_gives_the_balancing_designs_energy():
    assert paths.follow(80_000, 0, INTERVAL_MS, [told(0, 100_000, 2000)]) == (100_000, 48_333)


def test_a_second_instruction_turns_the_ramp_from_where_it_has_got_to():
    legs = [told(0, 100_000, 2000), told(10, 0, 1000)]
    # Up to 20 MW in 10 minutes, and down to 0 in the other 20.
    assert paths.follow(0, 0, INTERVAL_MS, legs) == (0, 5000)


def test_output_is_held_until_an_instruction_starts():
    assert paths.follow(10_000, 0, INTERVAL_MS, [told(15, 30_000)]) == (30_000, 10_000)


@given(st.lists(st.integers(0, 9), max_size=8), st.integers(0, 9))
def test_unsuperseded_are_those_ever_in_force(starts, from_minute):
    history = [Tracked(told(start, number=n)) for n, start in enumerate(starts)]
    in_force = []
    for minute in range(from_minute, 10):
        in_force += [t for t, start in zip(history, starts, strict=True) if start <= minute][-1:]
    assert unsuperseded(history, from_minute * MINUTE_MS) == list(dict.fromkeys(in_force))


@given(st.integers(0, 10**8), st.lists(st.integers(1, 10**6), min_size=1, max_size=6))
def test_shares_add_up_and_are_fair(total, weights):
    parts = orders.shares(total, weights)
    assert sum(parts) == total
    assert all(abs(p - total * w / sum(weights)) < 1 for p, w in zip(parts, weights, strict=True))
