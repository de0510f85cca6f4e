from hypothesis import given
from hypothesis import strategies as st

from edge_agent.schedule import Schedule
from edge_agent.site import Limits
from wem_proto.edge_pb2 import Instruction, InstructionReport

LIMITS = Limits(max_kw=100_000, max_ramp_kw_per_min=10_000)


def receive(schedule, now_ms=0, **fields):
    entry = schedule.judge(Instruction(**fields), now_ms, LIMITS)
    schedule.keep(entry)
    return entry


@given(
    st.dictionaries(st.tuples(st.integers(1, 3), st.integers(1, 5)), st.integers(0, 9)), st.data()
)
def test_the_last_that_has_started_is_in_force_in_any_order_of_arrival(starts, data):
    schedule = Schedule()
    for term, number in data.draw(st.permutations(list(starts))):
        receive(schedule, term=term, number=number, start_ms=starts[term, number])
    for now_ms in range(10):
        entry = schedule.in_force(now_ms)
        started = [rank for rank, start_ms in starts.items() if start_ms <= now_ms]
        assert (entry and entry.rank) == max(started, default=None)


def test_the_deadline_itself_is_in_time():
    assert receive(Schedule(), 50, deadline_ms=50).rejection is None
    assert "deadline" in receive(Schedule(), 51, deadline_ms=50).rejection


def test_one_that_would_never_be_in_force_is_superseded():
    schedule = Schedule()
    receive(schedule, number=3, start_ms=100)
    assert "superseded" in receive(schedule, number=2, start_ms=100).rejection
    assert receive(schedule, number=1, start_ms=99).rejection is None


def test_a_zero_ramp_is_not_taken_as_no_limit():
    assert "zero" in receive(Schedule(), ramp_kw_per_min=0).rejection


def test_only_the_limit_that_is_passed_is_stated():
    low = receive(Schedule(), target_kw=-1).reports()[-1]
    assert (low.state, low.capability_kw) == (InstructionReport.CANNOT_COMPLY, 0)
    assert low.HasField("capability_kw")
    assert not low.HasField("capability_ramp_kw_per_min")
    fast = receive(Schedule(), target_kw=100_000, ramp_kw_per_min=10_001).reports()[-1]
    assert fast.capability_ramp_kw_per_min == 10_000
    assert not fast.HasField("capability_kw")


def test_a_clock_that_goes_back_does_not_revive_an_old_instruction():
    schedule = Schedule()
    receive(schedule, number=1, start_ms=0)
    schedule.keep(receive(schedule, number=2, start_ms=100).applied(100))
    assert schedule.in_force(50).rank == (0, 2)


def test_only_old_history_is_forgotten():
    schedule = Schedule()
    entries = [receive(schedule, number=n, start_ms=n) for n in range(300)]
    assert schedule.forget_old() == []
    schedule.keep(entries[102].applied(102))
    assert schedule.forget_old() == [entries[1], entries[0]]
    assert schedule.in_force(102).rank == (0, 102)
