from fractions import Fraction
from itertools import accumulate, pairwise

from hypothesis import given
from hypothesis import strategies as st

from edge_agent.summary import add_reading
from wem_proto.edge_pb2 import IntervalSummary
from wem_proto.market_time import INTERVAL_MS


def summarise(readings, poll_ms=4000):
    tally, summaries = None, []
    for time_ms, kw in readings:
        tally, summary = add_reading(tally, time_ms, kw, poll_ms)
        if summary is not None:
            summaries.append(summary)
    return summaries


def by_the_rules(readings, start, poll_ms):
    end = start + INTERVAL_MS
    spans = [
        (kw, max(0, min(later, end) - max(time, start)))
        for (time, kw), (later, _) in pairwise(readings)
        if kw is not None and later - time <= 3 * poll_ms
    ]
    summary = IntervalSummary(interval_ms=start, covered_ms=sum(ms for _, ms in spans))
    if good := [(time, kw) for time, kw in readings if start <= time < end and kw is not None]:
        summary.eoi_time_ms, summary.eoi_kw = good[-1]
    if summary.covered_ms:
        kwh = Fraction(sum(kw * ms for kw, ms in spans), summary.covered_ms) / 2
        summary.energy_kwh = int(kwh + Fraction(1 if kwh > 0 else -1, 2))
    return summary


gaps = st.sampled_from([1, 4000, 12_000, 12_001, INTERVAL_MS - 8000, 2 * INTERVAL_MS])


@given(st.lists(st.tuples(gaps, st.none() | st.integers(-5000, 300_000)), min_size=1, max_size=40))
def test_it_follows_the_rules(steps):
    readings = list(zip(accumulate(gap for gap, _ in steps), (kw for _, kw in steps), strict=True))
    ended = sorted({time - time % INTERVAL_MS for time, _ in readings})[:-1]
    assert summarise(readings) == [by_the_rules(readings, start, 4000) for start in ended]


def test_a_reading_holds_across_the_boundary_and_one_on_it_belongs_to_the_next():
    end = INTERVAL_MS
    first, second = summarise(
        [(end - 3000, 1000), (end + 1000, 5000), (end + 2000, None), (2 * end, 9)]
    )
    assert (first.eoi_kw, first.covered_ms, first.energy_kwh) == (1000, 3000, 500)
    assert (second.eoi_kw, second.covered_ms, second.energy_kwh) == (5000, 2000, 1500)


def test_an_interval_of_bad_readings_is_unknown_and_not_zero():
    assert summarise([(0, None), (4000, None), (INTERVAL_MS, 1)]) == [IntervalSummary()]


def test_a_clock_that_steps_back_counts_no_time_twice():
    end = INTERVAL_MS
    times = [end - 4000, end, end - 4000, end, end + 4000, 2 * end]
    assert [s.covered_ms for s in summarise((time, 2) for time in times)] == [4000, 4000]


def test_a_clock_corrected_by_years_does_not_stop_summaries():
    future = 100_000 * INTERVAL_MS
    summaries = summarise([(future, 2), (0, 4), (4000, 4), (INTERVAL_MS, 4)])
    assert [(s.interval_ms, s.eoi_kw) for s in summaries] == [(future, 2), (0, 4)]
