from hypothesis import given
from hypothesis import strategies as st

from edge_agent.ramp import SETTLE_MS, Follower, Goal, Pause
from edge_agent.site import Limits

LIMITS = Limits(max_kw=100_000, max_ramp_kw_per_min=600_000)
UP = Goal((1, 1), target_kw=90_000, ramp_kw_per_min=60_000)


class Bench:
    """A register, and a controller that stores `store(kw)` when kW is written to it."""

    def __init__(self, store=lambda kw: kw):
        self.follower = Follower(LIMITS, poll_ms=1000)
        self.store, self.register, self.now_ms = store, None, 0

    def poll(self, measured_kw, goal=UP, after_ms=1000):
        self.now_ms += after_ms
        kw = self.follower.next_kw(goal, self.register, measured_kw, self.now_ms)
        if not isinstance(kw, Pause):
            self.follower.writing(self.register, kw, self.now_ms)
            self.register = self.store(kw)
            self.follower.read_back(self.register)
        return kw


@given(
    st.integers(-5000, 120_000),
    st.integers(0, 100_000),
    st.integers(1, 600_000),
    st.lists(st.tuples(st.integers(0, 10**6), st.none() | st.just(120_000)), max_size=30),
)
def test_it_moves_only_towards_the_target_and_never_jumps(output_kw, target_kw, ramp, polls):
    bench, goal = Bench(), Goal((1, 1), target_kw, ramp)
    last = bench.poll(output_kw, goal)
    assert last == min(max(output_kw, 0), 100_000)
    for after_ms, measured_kw in polls:
        kw = bench.poll(measured_kw, goal, after_ms)
        assert min(last, target_kw) <= kw <= max(last, target_kw)
        assert abs(kw - last) < ramp * min(after_ms, 3000) / 60_000 + 1
        last = kw


def test_a_slow_ramp_on_a_fast_poll_keeps_its_rate():
    bench, goal = Bench(), Goal((1, 1), 90_000, ramp_kw_per_min=7)
    assert [bench.poll(0, goal, after_ms=50) for _ in range(1201)][-1] == 7


def test_a_write_that_shows_late_is_confirmed_without_being_repeated():
    bench = Bench(store=lambda kw: None)
    assert [bench.poll(40_000), bench.poll(40_000)] == [40_000, Pause.SETTLING]
    bench.register = 40_000
    assert bench.poll(35_000) == 42_000


def test_a_controller_that_alters_the_value_is_not_chased():
    bench = Bench(store=lambda kw: kw + 1)
    assert bench.poll(40_000) == 40_000
    assert [bench.poll(41_000, after_ms=SETTLE_MS) for _ in range(2)] == [Pause.ALTERED] * 2
    assert bench.poll(41_000, Goal((1, 2), 0, 1)) == 41_000


def test_a_controller_that_restarts_during_a_write_is_taken_up_again():
    follower = Follower(LIMITS, 1000)
    follower.writing(5, follower.next_kw(UP, 5, 40_000, 0), 0)
    assert follower.next_kw(UP, 0, 12_000, 60_000) == 12_000


def test_the_ramp_does_not_run_on_while_its_value_cannot_be_written():
    bench = Bench()
    bench.poll(40_000)
    for now_ms in range(2000, 60_000, 1000):
        kw = bench.follower.next_kw(UP, 40_000, 40_000, now_ms)
        bench.follower.stall()
    assert kw == 43_000


def test_after_a_trip_the_setpoint_waits_just_ahead_of_the_plant():
    bench = Bench()
    bench.poll(90_000)
    assert [bench.poll(0) for _ in range(8)] == [0, 1000, 2000, 3000, 4000, 5000, 5000, 5000]
    assert bench.poll(0, Goal((1, 2), 90_000, 60_000)) == 0
    setpoints = [0]
    for _ in range(95):
        setpoints.append(bench.poll(setpoints[-1], Goal((1, 2), 90_000, 60_000)))
    assert setpoints[:91] == list(range(0, 90_001, 1000))
    assert not bench.follower.tripped


def test_a_trip_that_the_meter_smooths_over_many_polls_is_still_a_trip():
    bench = Bench()
    setpoints = [bench.poll(kw, after_ms=50) for kw in range(90_000, -1, -4500)]
    assert setpoints[-1] < 15_000


def test_a_lull_in_the_wind_is_no_trip_for_a_released_farm():
    bench, released = Bench(), Goal((1, 1), 100_000, 60_000, release=True)
    assert [bench.poll(kw, released) for kw in (90_000, 10_000)] == [90_000, 91_000]
