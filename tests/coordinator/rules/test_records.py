import random

from coordinator.rules.record_kinds import Step
from coordinator.rules.record_limits import stretches
from coordinator.rules.records import Entry, Record, RecordEvent
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, interval_of

DAY = 48 * INTERVAL_MS


def entry(kind, from_ms, until_ms, kw=None, time_ms=0, most_kw=None):
    record = Record(1, kind, "A", from_ms, until_ms, kw, None, "why", "me", time_ms)
    return Entry(record._replace(most_kw=most_kw))


def test_no_record_or_ending_changes_an_interval_that_has_begun():
    rng, touched = random.Random(1), 0
    for _ in range(2000):
        made, start, length, wait, later = (rng.randrange(24) * 10 * MINUTE_MS for _ in range(5))
        before = entry("test", start, start + length + MINUTE_MS, time_ms=made)
        now = made + wait
        after = before.after(RecordEvent(1, Step.ENDED, "me", now, until_ms=now + later))
        old, new = (set(each.intervals_ms(0, DAY)) for each in (before, after))
        assert all(t > made and start < t + INTERVAL_MS <= start + length + DAY for t in old)
        assert {t for t in old if t <= now} == {t for t in new if t <= now}
        assert {t for t in new if t > now} == {
            t for t in old if t > now and max(t, start) < now + later
        }
        assert all(t == interval_of(t) for t in old)
        touched += old != new
    assert touched > 100


def test_outages_add_up_under_the_lowest_cap_at_every_moment():
    rng = random.Random(2)
    for _ in range(300):
        entries = []
        for _ in range(rng.randrange(6)):
            start, kw = rng.randrange(20), rng.randrange(1, 80)
            end = rng.choice([None, start + rng.randrange(1, 10)])
            capped = rng.random() < 0.3
            kind = "voltage" if capped else "outage"
            entries.append(entry(kind, start, end, kw, most_kw=kw if capped else None))
        found = stretches(entries, {0: 100, 15: 120}, now_ms=5)
        for t in range(40):
            live = [e.record for e in entries if e.record.from_ms <= t < (e.record.until_ms or 99)]
            left = (100 if t < 15 else 120) - sum(r.kw for r in live if r.kind == "outage")
            due = max(0, min([left, *(r.kw for r in live if r.kind == "voltage")]))
            got = [s.available_kw for s in found if s.from_ms <= t < (s.until_ms or 99)]
            assert got == ([due] if live and t >= 5 else [])


def test_the_lifecycle():
    def then(each, step):
        assert each.why_not(step, 1) is None
        return each.after(RecordEvent(1, step, "me", 1))

    confirmed = then(entry("test", 0, 9), Step.CONFIRMED)
    assert "already" in confirmed.why_not(Step.CONFIRMED, 1)
    assert "only" in confirmed.why_not(Step.APPROVED, 1)
    assert "already" in then(confirmed, Step.CANNOT_COMPLY).why_not(Step.CONFIRMED, 1)
    request = entry("decommitment", 0, 9)
    assert not request.in_force(2)
    assert [then(request, Step.APPROVED).in_force(t) for t in (0, 1, 9)] == [False, True, False]
    assert request.why_not(Step.APPROVED, 9) == "it is over"
    assert then(request, Step.REFUSED).why_not(Step.ENDED, 1) == "it was refused"
    assert entry("outage", 0, 9).why_not(Step.CONFIRMED, 1) == "it takes no answer"
