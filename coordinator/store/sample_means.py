"""What is kept of a wind farm's samples: for each interval, means that outlive them."""

from collections.abc import Iterator
from typing import Any

from coordinator.case.curtailment.layouts import MEANS_PASSES, SAMPLE_MEANS, SETTLED_ESTIMATES
from coordinator.rules.curtailment import MOST_TURBINES, curtailed_spans
from coordinator.rules.instructions import InstructionEvent, followed
from coordinator.rules.power_curves import MOST_MM_PER_S
from coordinator.rules.standing import FacilityType
from coordinator.store import history
from coordinator.store.cases import IN_RANGE, standing_case
from coordinator.store.facts import Sample
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Table
from core_ext import NONE
from wem_proto.market_time import HOUR_MS, INTERVAL_MS, SECOND_MS
from wem_proto.units import divide_rounded

# Three of the slowest polls. A longer gap is left out, and lowers the coverage.
LONGEST_HOLD_MS = 12 * SECOND_MS
# Means that no estimate needs yet are taken a block at a time, which costs far less. It divides
# a Trading Day, and is well within the time for which samples are kept.
BLOCK_MS = 6 * HOUR_MS

_INTERVAL = f"time_ms - time_ms % {INTERVAL_MS}"
_OF_WIND = "coalesce(wind_speed_mm_per_s, turbines_available, turbines_running) IS NOT NULL"
# In the order of SAMPLE_MEANS. A value that cannot be true is no reading.
_READINGS = (
    f"if(wind_speed_mm_per_s BETWEEN 0 AND {MOST_MM_PER_S}, wind_speed_mm_per_s, NULL)",
    f"if(turbines_available BETWEEN 0 AND {MOST_TURBINES}, turbines_available * 1000, NULL)",
    f"if(turbines_running BETWEEN 0 AND {MOST_TURBINES}, turbines_running * 1000, NULL)",
    "sent_out_kw",
)
_SUMS = ", ".join(
    f"sum({reading} * held_ms), coalesce(sum(held_ms) FILTER ({reading} IS NOT NULL), 0)"
    for reading in _READINGS
)
# No reading holds into the next interval, so that an interval's means rest on its own samples.
_WEIGHED = f"""
    WITH parts AS (SELECT unnest($codes) facility, unnest($starts) from_ms, unnest($ends) until_ms),
    polls AS (
        SELECT *, {_INTERVAL} interval_ms, lead(time_ms, 1, {_INTERVAL} + {INTERVAL_MS})
            OVER (PARTITION BY facility, {_INTERVAL} ORDER BY time_ms, row) next_ms
        FROM {{sample}} WHERE time_ms >= $first AND time_ms < $until
            AND facility IN (SELECT facility FROM parts))
    SELECT interval_ms, facility, {_SUMS} FROM (
        SELECT polls.*, least(next_ms, until_ms) - greatest(time_ms, from_ms) held_ms
        FROM polls JOIN parts ON polls.facility = parts.facility
            AND interval_ms = from_ms - from_ms % {INTERVAL_MS}
        WHERE next_ms - time_ms <= {LONGEST_HOLD_MS} AND held_ms > 0
    ) GROUP BY interval_ms, facility ORDER BY ALL"""
_ANSWERED = f"""
    SELECT interval_ms, facility FROM {{{SAMPLE_MEANS.name}}} JOIN (
        SELECT facility, min(start_ms) start_ms
        FROM {{instruction}} JOIN {{instruction_event}} news USING (facility, number)
        WHERE news.batch > $seen GROUP BY facility
    ) USING (facility) WHERE interval_ms + {INTERVAL_MS} > start_ms"""

Key = tuple[int, str]


def _last_pass(snapshot: Snapshot) -> tuple[int, int]:
    sql = f"SELECT coalesce(max(until_ms), 0), coalesce(max(as_of), 0) FROM {{{MEANS_PASSES.name}}}"
    [(passed_ms, seen)] = snapshot.rows(sql)
    return passed_ms, seen


def overdue(snapshot: Snapshot, until_ms: int) -> bool:
    """Whether a block of time has ended since the last pass, or samples have come that may change
    an estimate already made.
    """
    if snapshot.is_empty(Sample):
        return False
    passed_ms, seen = _last_pass(snapshot)
    if passed_ms // BLOCK_MS < until_ms // BLOCK_MS:
        return True
    if snapshot.is_empty(SETTLED_ESTIMATES):
        return False
    last_ms = snapshot.value(f"SELECT max(interval_ms) FROM {{{SETTLED_ESTIMATES.name}}}") or 0
    late = f"SELECT count(*) FROM {{sample}} WHERE batch > $seen AND time_ms < $t AND {_OF_WIND}"
    return bool(snapshot.value(late, seen=seen, t=last_ms + INTERVAL_MS))


def needed(snapshot: Snapshot, intervals_ms: list[int]) -> bool:
    """Whether any facility was curtailed in these intervals. Settlement reuses its queries."""
    if snapshot.is_empty(Sample):
        return False
    span = intervals_ms[0], intervals_ms[-1] + INTERVAL_MS
    periods = standing_case(snapshot, *span).periods
    balancing = (facility for period in periods for facility in period.registry.balancing)
    codes = {f.code for f in balancing if f.type is FacilityType.NON_SCHEDULED}
    issued = history.instructions_from(snapshot, *span)
    return any(curtailed_spans(followed(issued.get(code, []), span[0]), *span) for code in codes)


def stale(snapshot: Snapshot, until_ms: int) -> list[Key]:
    """Wind farms' ended intervals, in order, that since the last pass have ended, or had new
    samples or an answer to an instruction.
    """
    passed_ms, seen = _last_pass(snapshot)
    sampled = f"SELECT {_INTERVAL}, facility FROM {{sample}} WHERE time_ms < $until AND {_OF_WIND}"
    sql = f"{sampled} AND batch > $seen UNION {sampled} AND time_ms >= $passed"
    keys = snapshot.rows(sql, seen=seen, passed=passed_ms, until=until_ms)
    if not snapshot.is_empty(SAMPLE_MEANS) and not snapshot.is_empty(InstructionEvent):
        keys += snapshot.rows(_ANSWERED, seen=seen)
    return sorted(set(keys))


def revised(snapshot: Snapshot, keys: list[Key]) -> Table:
    """The rows to append for these intervals, which are in order and of one block.

    Samples that come after the others have expired say less, so the fuller row is the one kept.
    """
    span = {"first": keys[0][0], "until": keys[-1][0] + INTERVAL_MS}
    stored = {row[:2]: row for row in snapshot.table(SAMPLE_MEANS, IN_RANGE, (), **span).rows()}
    rows = []
    for row in _from_samples(snapshot, keys, span):
        old = stored.get(row[:2])
        if old is None or (row != old and (row[-2] != old[-2] or row[-1] >= old[-1])):
            rows.append(tuple(NONE if cell is None else cell for cell in row))
    return Table.from_rows(SAMPLE_MEANS, rows)


def _from_samples(
    snapshot: Snapshot, keys: list[Key], span: dict[str, int]
) -> Iterator[tuple[Any, ...]]:
    issued = history.instructions_from(snapshot, *span.values())
    parts = {}
    for t, code in keys:
        whole = t, t + INTERVAL_MS
        parts[t, code] = curtailed_spans(followed(issued.get(code, []), t), *whole) or [whole]
    each = ((code, *part) for (_, code), spans in parts.items() for part in spans)
    codes, starts, ends = map(list, zip(*each, strict=True))
    least_percent = history.settings_at(snapshot, span["first"]).min_coverage_percent
    for t, code, *sums in snapshot.rows(_WEIGHED, codes=codes, starts=starts, ends=ends, **span):
        period_ms = sum(end_ms - start_ms for start_ms, end_ms in parts[t, code])
        means = (
            divide_rounded(total, ms) if ms and ms * 100 >= least_percent * period_ms else None
            for total, ms in zip(sums[::2], sums[1::2], strict=True)
        )
        yield t, code, *means, period_ms, sum(sums[1::2])
