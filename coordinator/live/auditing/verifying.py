"""Checking that the stored results follow from the stored facts."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from coordinator.case import layouts
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.folders.catalogue import LOADED
from coordinator.live import settling
from coordinator.live.auditing import differences, replaying
from coordinator.live.auditing.differences import Difference, Row
from coordinator.live.auditing.replaying import DispatchVersion, SettledVersion, StoredRows
from coordinator.live.market import Market
from coordinator.live.reports import section
from coordinator.rules.metering import Basis
from coordinator.store import settlements
from coordinator.store.cases import IN_RANGE
from coordinator.store.plans import Plan
from coordinator.store.schema import BASES, DISPATCH_REASONS, PROJECTED_SOI, SETTLEMENT
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import grouped
from coordinator.tables.table import Layout
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of
from wem_proto.report_pb2 import Report
from wem_proto.units import format_dollars, format_mw

MOST_LISTED = 1000
_DISPATCH = (PROJECTED_SOI, layouts.DISPATCH, *DISPATCH_REASONS)
_SUBMITTED = [layout.name for layout in (*LOADED, ENABLEMENT) if "interval_ms" in layout.fields]
_METERED = ("summary", "substitution", "response", "tags_lifted")
_FIELDS = "check interval_ms version# table name column stored expected"
# What the rules raise on facts that no coordinator would have stored.
_UNCOMPUTABLE = (ValueError, LookupError, TypeError, ArithmeticError)

Check = Callable[[], Iterable[Difference]]


async def verify(market: Market, from_ms: int, until_ms: int) -> Report:
    """It reads one snapshot, a step at a time in a thread, so the market runs on meanwhile."""
    # A lock of its own: many at once would take the threads that commits need.
    async with market.deciding(verify):
        snapshot, now_ms = market.store.snapshot().from_disk(), market.clock.now_ms()
        due_ms = set(await asyncio.to_thread(settling.due, snapshot, interval_of(now_ms)))
        found: list[Difference] = []
        counts: Counter[str] = Counter()

        async def run(check: Check) -> None:
            more = await asyncio.to_thread(lambda: list(check()))
            counts["differences"] += len(more)
            found.extend(more[: MOST_LISTED - len(found)])

        await run(partial(_repeats, snapshot, from_ms, until_ms))
        awaiting_ms = []
        for day_ms in await asyncio.to_thread(_days, snapshot, from_ms, until_ms):
            span = max(from_ms, day_ms), min(until_ms, day_ms + DAY_MS)
            day = await asyncio.to_thread(_Day, snapshot, *span)
            for check in day.checks(now_ms, due_ms):
                await run(check)
            awaiting_ms += day.awaiting_ms
            counts.update(
                intervals=len(day.latest), versions=len(day.settled), dispatches=len(day.dispatched)
            )
    totals = [counts[name] for name in ("intervals", "versions", "dispatches", "differences")]
    fields = "settled_intervals# settlement_versions# dispatches# differences#"
    return Report(
        sections=[
            section("checked", fields, [totals], single=True),
            section("differences", _FIELDS, found),
        ],
        notes=_notes(counts, awaiting_ms),
    )


def _notes(counts: Counter[str], awaiting_ms: Sequence[int]) -> Iterator[str]:
    if not counts["versions"] and not counts["dispatches"]:
        yield "Nothing was dispatched or settled in that time."
    if counts["differences"] > MOST_LISTED:
        yield f"Only the first {MOST_LISTED} differences are listed. Narrow --from and --to."
    if awaiting_ms:
        yield (
            f"New facts are waiting to be settled in {len(awaiting_ms)} of the intervals, from "
            f"{format_time(awaiting_ms[0])}. If that lasts, see `wem status`."
        )


def _days(snapshot: Snapshot, from_ms: int, until_ms: int) -> list[int]:
    tables = ("settled", "dispatched", layouts.PRICES.name, layouts.DISPATCH.name)
    each = (
        f"SELECT interval_ms - interval_ms % {DAY_MS} FROM {{{table}}} WHERE {IN_RANGE}"
        for table in tables
    )
    rows = snapshot.rows(" UNION ".join(each), first=from_ms, until=until_ms)
    return sorted(day_ms for (day_ms,) in rows)


def _repeats(snapshot: Snapshot, from_ms: int, until_ms: int) -> Iterator[Difference]:
    """Records that were applied twice, and instructions that share a number."""
    span = {"first": from_ms, "until": until_ms}
    overlaps = """WITH recent AS (
            SELECT site, run, min(first) lowest, max(last) highest
            FROM {receipt} JOIN {batches} USING (batch)
            WHERE known_ms >= $first AND known_ms < $until GROUP BY ALL)
        SELECT site, run, first, least(last, max(last) OVER earlier) FROM {receipt}
        JOIN recent USING (site, run) WHERE last >= lowest AND first <= highest
        WINDOW earlier AS (PARTITION BY site, run ORDER BY first, row
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
        QUALIFY first <= max(last) OVER earlier ORDER BY site, run, first"""
    for site, run, first, last in snapshot.rows(overlaps, **span):
        records = f"run {run}, records {first} to {last}"
        yield Difference("once", None, None, "receipt", site, records, "again", "once")
    numbers = """SELECT facility, number, min(start_ms), count(*) FROM {instruction}
        GROUP BY facility, number
        HAVING count(*) > 1 AND bool_or(start_ms >= $first AND start_ms < $until) ORDER BY ALL"""
    for code, number, start_ms, count in snapshot.rows(numbers, **span):
        place = (interval_of(start_ms), None, "instruction", code, f"number {number}")
        yield Difference("once", *place, f"{count} times", "once")


class _Day:
    """The results stored for all or part of one Trading Day."""

    def __init__(self, snapshot: Snapshot, from_ms: int, until_ms: int) -> None:
        self._snapshot = snapshot
        self.settled = replaying.settled_versions(snapshot, from_ms, until_ms)
        self.dispatched = replaying.dispatch_versions(snapshot, from_ms, until_ms)
        self.latest = {each.fact.interval_ms: each for each in self.settled}
        self.awaiting_ms: list[int] = []
        self._confirmed: set[SettledVersion | DispatchVersion] = set()
        self._stored = StoredRows(snapshot, (*SETTLEMENT, *_DISPATCH), from_ms, until_ms)

    def checks(self, now_ms: int, due_ms: set[int]) -> Iterator[Check]:
        """Run each before taking the next, since the first two spare the rest most of their work.

        A version shares today's snapshot if its interval has had no new row since, and today's
        facts give exactly its rows. Any other is computed from its own.
        """
        if self.latest:
            yield partial(self._settle_together, now_ms, due_ms)
        yield self._dispatch_together
        together = defaultdict(list)
        for each in self.settled:
            if each not in self._confirmed:
                together[each.fact.as_of, each.fact.judged_ms].append(each)
        for (as_of, judged_ms), versions in together.items():
            then = self._snapshot.earlier(as_of)
            yield partial(self._settlement, "as_then", then, judged_ms, versions)
        for dispatched in self.dispatched:
            if dispatched not in self._confirmed:
                yield partial(self._dispatch, dispatched)
        yield from (self._sums, self._bookkeeping)

    def _settle_together(self, now_ms: int, due_ms: set[int]) -> list[Difference]:
        """An interval that the cycle is about to settle again is only noted."""
        found = list(self._settlement("as_now", self._snapshot, now_ms, [*self.latest.values()]))
        differing_ms = {each.interval_ms for each in found}
        self.awaiting_ms = sorted(due_ms.intersection(differing_ms))
        span = min(self.latest) - INTERVAL_MS, max(self.latest) + 1
        last = replaying.last_batches(self._snapshot, (*_SUBMITTED, *_METERED), *span)
        self._confirmed.update(
            each
            for t, each in self.latest.items()
            if t not in differing_ms and max(last[t - INTERVAL_MS], last[t]) <= each.fact.as_of
        )
        return [each for each in found if each.interval_ms not in due_ms]

    def _dispatch_together(self) -> list[Difference]:
        """It finds no fault: a dispatch that differs may have been right when it was made."""
        whole = {
            d.fact.start_ms: d for d in self.dispatched if d.fact.start_ms == d.fact.interval_ms
        }
        if whole:
            soi = {t: self._stored.of(PROJECTED_SOI, each.batch, t) for t, each in whole.items()}
            last = replaying.last_batches(self._snapshot, _SUBMITTED, min(soi), max(soi) + 1)
            with suppress(*_UNCOMPUTABLE):
                for t, rows in replaying.dispatch_together(self._snapshot, soi).items():
                    stored = self._stored.of(layouts.DISPATCH, whole[t].batch, t)
                    secured = any(self._stored.of(k, whole[t].batch, t) for k in DISPATCH_REASONS)
                    if rows == stored and not secured and last[t] <= whole[t].fact.as_of:
                        self._confirmed.add(whole[t])
        return []

    def _settlement(
        self, check: str, snapshot: Snapshot, judged_ms: int, versions: Sequence[SettledVersion]
    ) -> Iterator[Difference]:
        intervals_ms = sorted({each.fact.interval_ms for each in versions})
        try:
            tables = settlements.computed(snapshot, intervals_ms, judged_ms)
        except _UNCOMPUTABLE as error:
            yield from (_failure(check, *each.fact[:2], "settled", error) for each in versions)
            return
        new = {layout: grouped(table, ("interval_ms",)) for layout, table in tables.items()}
        for batch, (t, version, _, _, basis) in versions:
            if (t,) not in new[layouts.PRICES]:
                yield Difference(check, t, version, "settled", None, "basis", basis, "no readings")
                continue
            for layout in SETTLEMENT:
                yield from self._compared(
                    check, t, version, layout, batch, new[layout].get((t,), [])
                )
            if (due := list(Basis)[max(max(row[2:]) for row in new[BASES][t,])]) != basis:
                yield Difference(check, t, version, "settled", None, "basis", basis, due)

    def _dispatch(self, dispatched: DispatchVersion) -> Iterator[Difference]:
        batch, version, (t, start_ms, as_of) = dispatched
        soi_kw = {code: kw for _, code, kw in self._stored.of(PROJECTED_SOI, batch, t)}
        try:
            plan = Plan(self._snapshot.earlier(as_of), t, start_ms, soi_kw)
            outcome = replaying.dispatch_again(plan)
        except _UNCOMPUTABLE as error:
            yield _failure("as_then", t, version, "dispatched", error)
            return
        for table in (outcome.table, *outcome.reasons.values()):
            yield from self._compared("as_then", t, version, table.layout, batch, [*table.rows()])

    def _compared(
        self, check: str, t: int, version: int, layout: Layout, batch: int, expected: list[Row]
    ) -> Iterator[Difference]:
        stored = self._stored.of(layout, batch, t)
        return differences.between(check, t, version, layout, stored, expected)

    def _sums(self) -> Iterator[Difference]:
        layout = layouts.STATEMENTS
        for batch, (t, version, *_) in self.settled:
            for field, text in (("balancing_kwh", format_mw), ("total_cents", format_dollars)):
                place = list(layout.fields).index(field)
                if total := sum(row[place] or 0 for row in self._stored.of(layout, batch, t)):
                    cell = (layout.name, None, layout.fields[field].header)
                    yield Difference("sum", t, version, *cell, text(total), text(0))

    def _bookkeeping(self) -> Iterator[Difference]:
        """Versions count up from 1, and every row belongs to one."""
        counts: Counter[int] = Counter()
        for _, (t, version, *_) in self.settled:
            counts[t] += 1
            if version != counts[t]:
                cell = ("settled", None, "version")
                yield Difference("once", t, version, *cell, str(version), str(counts[t]))
        settled = {(each.batch, each.fact.interval_ms) for each in self.settled}
        dispatched = {(each.batch, each.fact.interval_ms) for each in self.dispatched}
        for (layout, batch, t), rows in self._stored.groups.items():
            if (batch, t) not in (dispatched if layout in _DISPATCH else settled):
                yield Difference("once", t, None, layout.name, None, "rows", str(len(rows)), "0")


def _failure(check: str, t: int, version: int, table: str, error: Exception) -> Difference:
    return Difference(check, t, version, table, None, None, "a result", f"unusable facts: {error}")
