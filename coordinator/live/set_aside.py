"""Records that could not be used when they came: listing them, and trying them again."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from coordinator.identity.roles import Identity, Role
from coordinator.live.ingest import UnusableError, facts_of, time_of
from coordinator.live.market import Market
from coordinator.live.reports import listing
from coordinator.store.facts import Fact
from coordinator.store.identity_facts import Reapplied
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import quoted, suggestion
from wem_proto.edge_pb2 import Record
from wem_proto.errors import InputError
from wem_proto.market_time import interval_of
from wem_proto.report_pb2 import Report

MOST_ROWS = 1000
_AT_ONCE = 1000  # as many as hold up the event loop no longer than an upload does


class Selection(NamedTuple):
    """An empty name, or no span, selects all."""

    site: str
    facility: str
    span_ms: tuple[int, int] | None

    def takes(self, record: Record) -> bool:
        if self.facility not in ("", record.facility):
            return False
        time_ms = time_of(record)
        return not self.span_ms or (
            time_ms is not None and self.span_ms[0] <= time_ms < self.span_ms[1]
        )


class _Waiting(NamedTuple):
    name: Reapplied
    reason: str
    record: Record


async def waiting(market: Market, selection: Selection) -> Report:
    if selection.site:
        _site_named(market, selection.site)
    return await market.read(_grouped, selection)


async def apply(market: Market, author: str, selection: Selection) -> Report:
    """Each record's facts are committed with the mark that it was applied, so it is safe to stop
    at any point and to repeat.
    """
    site, outcomes = _site_named(market, selection.site), Counter[tuple[str, str]]()
    if site.name not in market.state.identities:
        raise InputError(f"{site.name} has been revoked. Enrol it again to use its records.")
    async with market.deciding((Reapplied, site.name)):
        taken = await market.read(_reported_by_others, site)
        pages = _pages(market.store.snapshot(), selection)
        while (page := await asyncio.to_thread(next, pages, None)) is not None:
            batch: list[Fact] = []
            for name, _, record in page:
                try:
                    batch += [*await _facts_unless_taken(market, site, record, taken), name]
                    outcomes[record.facility, ""] += 1
                except UnusableError as unusable:
                    outcomes[record.facility[:64], str(unusable)] += 1
            if batch:
                await market.commit(author, batch)
    rows = [(code, count, not why, why) for (code, why), count in sorted(outcomes.items())]
    return _capped("records", "facility records# applied? reason", rows)


def _site_named(market: Market, name: str) -> Identity:
    everyone = market.state.roster.revoked | market.state.identities
    sites = {each.name: each for each in everyone.values() if each.has(Role.SITE)}
    if name not in sites:
        hint = suggestion(name, sites) or ". `wem status` lists them."
        raise InputError(f"There is no site {quoted(name)}{hint}")
    return sites[name]


async def _facts_unless_taken(
    market: Market, site: Identity, record: Record, taken: set[tuple[str, int]]
) -> list[Fact]:
    facts, time_ms = await facts_of(market, site, record), time_of(record)
    if time_ms is not None and (record.facility, interval_of(time_ms)) in taken:
        raise UnusableError("another site has reported that interval")
    return facts


def _reported_by_others(snapshot: Snapshot, site: Identity) -> set[tuple[str, int]]:
    """While a facility was another site's, that one's readings were the market's, and they stay."""
    rows = snapshot.rows(
        """SELECT DISTINCT facility, interval_ms FROM {summary} JOIN {batches} USING (batch)
        WHERE list_contains($codes, facility) AND author != $site
            AND batch NOT IN (SELECT batch FROM {reapplied} WHERE site = $site)""",
        codes=list(site.facilities),
        site=site.name,
    )
    return set(rows)


def _pages(snapshot: Snapshot, selection: Selection) -> Iterator[list[_Waiting]]:
    for page in snapshot.pages(
        """SELECT site, run, sequence, reason, record_hex FROM {set_aside}
        ANTI JOIN {reapplied} USING (site, run, sequence) WHERE $site IN ('', site) ORDER BY row""",
        site=selection.site,
    ):
        for first in range(0, len(page), _AT_ONCE):
            found = (
                _Waiting(Reapplied(*name), reason, Record.FromString(bytes.fromhex(whole)))
                for *name, reason, whole in page[first : first + _AT_ONCE]
            )
            yield [each for each in found if selection.takes(each.record)]


def _grouped(snapshot: Snapshot, selection: Selection) -> Report:
    counts = Counter[tuple[str, str, str]]()
    spans_ms: dict[tuple[str, str, str], tuple[int, int]] = {}
    for page in _pages(snapshot, selection):
        for name, reason, record in page:
            key = name.site, record.facility[:64], reason
            counts[key] += 1
            if (time_ms := time_of(record)) is not None:
                first_ms, last_ms = spans_ms.get(key, (time_ms, time_ms))
                spans_ms[key] = min(first_ms, time_ms), max(last_ms, time_ms)
    rows = [
        (*key[:2], count, *spans_ms.get(key, (None, None)), key[2])
        for key, count in sorted(counts.items())
    ]
    return _capped("set_aside", "site facility records# first_ms last_ms reason", rows)


def _capped(name: str, fields: str, rows: Sequence[Sequence[object]]) -> Report:
    report = listing(name, fields, rows[:MOST_ROWS])
    if len(rows) > MOST_ROWS:
        report.notes.append(f"These are the first {MOST_ROWS:,} rows. Name a site or a facility.")
    return report
