"""Excursions and reserve response, as pure functions."""

from hypothesis import given
from hypothesis import strategies as st

from edge_agent.excursions import add_frequency
from edge_agent.responses import baseline_kw, response
from tests.edge_agent.market import START_MS
from wem_proto.edge_pb2 import ResponsePeriod
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS

SPINNING, REJECTION = ResponsePeriod.SPINNING_RESERVE, ResponsePeriod.LOAD_REJECTION


def ended(*runs):
    """(start, end, extreme) for runs of (millihertz, seconds), polled each second."""
    state, found = None, []
    for second, millihertz in enumerate(value for value, count in runs for _ in range(count)):
        state, news = add_frequency(state, second * 1000, millihertz, 1000)
        found += [
            (e.start_ms // 1000, e.end_ms // 1000, e.extreme_millihertz) for e in news if e.end_ms
        ]
    return found


def test_the_thresholds_themselves_start_nothing():
    assert ended((49_800, 5), (50_200, 5), (50_000, 40)) == []


def test_it_ends_after_30_unbroken_seconds_of_calm():
    assert ended((49_700, 2), (49_850, 30), (49_849, 1), (50_150, 31)) == [(0, 63, 49_700)]


def test_a_bad_reading_is_not_calm():
    assert ended((50_300, 1), (50_000, 20), (None, 1), (50_000, 31)) == [(0, 52, 50_300)]


def test_crossing_the_other_threshold_ends_one_and_starts_another():
    assert ended((49_700, 3), (50_201, 1), (50_000, 31)) == [(0, 3, 49_700), (3, 34, 50_201)]


def energy_kwh(service, readings, start_ms, minutes, interval_ms=START_MS):
    period = ResponsePeriod(
        service=service, start_ms=start_ms, end_ms=start_ms + minutes * MINUTE_MS
    )
    result = response(period, interval_ms, baseline_kw(readings, start_ms), readings, 4000)
    return result.energy_kwh if result.HasField("energy_kwh") else None


def trace(event_ms, before_kw, after_kw):
    times = range(START_MS - MINUTE_MS, START_MS + 2 * INTERVAL_MS, 4000)
    return [(time_ms, before_kw if time_ms < event_ms else after_kw) for time_ms in times]


def test_20_mw_for_15_minutes_is_5_mwh():
    readings = trace(START_MS + 4000, 100_000, 120_000)
    assert energy_kwh(SPINNING, readings, START_MS + 3999, 15) == 5000
    assert energy_kwh(REJECTION, readings, START_MS + 3999, 15) == 0


def test_each_interval_has_its_share():
    event_ms = START_MS + 24 * MINUTE_MS
    readings = trace(event_ms, 100_000, 70_000)
    parts = [
        energy_kwh(REJECTION, readings, event_ms - 1, 15, START_MS + n * INTERVAL_MS)
        for n in (0, 1)
    ]
    assert parts == [3000, 4500]


def test_with_no_baseline_there_is_no_figure():
    assert energy_kwh(SPINNING, trace(START_MS + 4000, None, 120_000), START_MS, 15) is None


@given(st.sets(st.integers(17, 200)), st.sets(st.integers(17, 200)))
def test_bad_readings_and_gaps_are_never_read_as_zero(bad, absent):
    whole = enumerate(trace(START_MS + 4000, 100_000, 120_000))
    readings = [(t, None if n in bad else kw) for n, (t, kw) in whole if n not in absent]
    assert energy_kwh(SPINNING, readings, START_MS + 3999, 15) == 5000
