"""AEMO's outages file as outage records: one for each run of intervals with the same MW."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from coordinator.case.outages.availability import check_outages, counted, out_kw
from coordinator.case.outages.layouts import OUTAGES, TYPES
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.market import Market
from coordinator.live.records.ledger import Ledger
from coordinator.live.reports import listing
from coordinator.rules.record_kinds import Step
from coordinator.rules.records import Entry, Record, Source
from coordinator.store import records
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import CaseError, Problems
from coordinator.tables.reader import read_table
from coordinator.tables.table import Table
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS
from wem_proto.report_pb2 import Report

MOST_BYTES = 16 * 2**20
MOST_RECORDS = 2000


class Run(NamedTuple):
    facility: str
    type: str
    from_ms: int
    until_ms: int
    kw: int


async def import_file(
    market: Market, cycle: Cycle, author: str, name: str, content: bytes
) -> Report:
    if len(content) > MOST_BYTES:
        raise InputError(f"A file of outages may be at most {MOST_BYTES >> 20} MiB. Split it.")
    name, problems = name[:255] or OUTAGES.file, Problems()

    def prepare(snapshot: Snapshot, now_ms: int) -> tuple[Ledger, int]:
        ledger, table = Ledger(snapshot, author, now_ms), read_table(OUTAGES, content, problems)
        if table is not None:
            revise(snapshot, ledger, table, problems)
        problems.raise_any()
        return ledger, len(table or ())

    async with market.deciding():
        change = Change(market)
        try:
            ledger, rows = await market.read(prepare, change.now_ms)
        except CaseError as error:
            raise CaseError([replace(each, file=name) for each in error.problems]) from None
        ledger.write(change, market.state)
        await change.commit(author)
        await cycle.catch_up()
    added = sum(isinstance(fact, Record) for fact in ledger.facts)
    counts = (rows, added, len(ledger.facts) - added)
    report = listing("imported", "rows# records_added# records_replaced#", [counts])
    report.notes.extend(str(replace(each, file=name)) for each in problems.warnings)
    return report


def revise(snapshot: Snapshot, ledger: Ledger, table: Table, problems: Problems) -> None:
    """The file is the whole truth about imported outages, for its facilities and its span."""
    case = ledger.standing.with_tables(table)
    check_outages(case, problems)
    problems.raise_any()
    if not len(table):
        problems.warn(OUTAGES.file, None, None, "it has no rows")
        return
    first_ms, end_ms = (
        int(table["interval_ms"].min()),
        int(table["interval_ms"].max()) + INTERVAL_MS,
    )
    wanted = dict.fromkeys(_runs([rows for _, rows in counted(case)]))
    if len(wanted) > MOST_RECORDS:
        message = f"it passes the limit of {MOST_RECORDS} outages; give fewer days at a time"
        problems.error(OUTAGES.file, None, None, message)
        problems.raise_any()
    codes, outside, unnamed = set(table.cells("code")), list[Run](), list[int]()
    for entry, run in _imported(snapshot, first_ms, end_ms):
        inside = run._replace(
            from_ms=max(run.from_ms, first_ms), until_ms=min(run.until_ms, end_ms)
        )
        if run.facility not in codes:
            unnamed += [entry.record.number] * (entry.until_ms > ledger.now_ms)
        elif inside in wanted:
            del wanted[inside]
        else:
            ledger.end(entry, "a revised file", step=Step.REPLACED)
            outside.append(run._replace(until_ms=min(first_ms, entry.until_ms)))
            outside.append(run._replace(from_ms=end_ms, until_ms=entry.until_ms))
    new = sorted([*wanted, *(run for run in outside if run.from_ms < run.until_ms)])
    for code, kind, from_ms, until_ms, kw in new:
        reason = f"{kind} outage, from a file"
        ledger.add(
            Record(0, "outage", code, from_ms, until_ms, kw, kind, reason, "", 0, Source.FILE)
        )
    for note in _notes(sum(run.until_ms <= ledger.now_ms for run in wanted), unnamed):
        problems.warn(OUTAGES.file, None, None, note)


def _runs(tables: list[Table]) -> list[Run]:
    rows = sorted(
        (code, TYPES[kind], interval_ms, kw)
        for table in tables
        for (code, kind, interval_ms), kw in zip(
            table.rows("code", "type", "interval_ms"), out_kw(table).tolist(), strict=True
        )
        if kw
    )
    runs: list[Run] = []
    for code, kind, interval_ms, kw in rows:
        joins = runs and (*runs[-1][:2], *runs[-1][3:]) == (code, kind, interval_ms, kw)
        from_ms = runs.pop().from_ms if joins else interval_ms
        runs.append(Run(code, kind, from_ms, interval_ms + INTERVAL_MS, kw))
    return runs


def _imported(snapshot: Snapshot, from_ms: int, until_ms: int) -> Iterator[tuple[Entry, Run]]:
    """Each as it was imported, so that the same file does not bring back one that was ended."""
    for entry in records.since(snapshot, from_ms, ["outage"]):
        r = entry.record
        run = Run(r.facility or "", r.value or "", r.from_ms, r.until_ms or 0, r.kw or 0)
        overlaps = run.from_ms < until_ms and run.until_ms > from_ms
        if r.source == Source.FILE and overlaps and not entry.event(Step.REPLACED):
            yield entry, run


def _notes(past: int, unnamed: list[int]) -> Iterator[str]:
    if past:
        yield f"{past} of its outages are over: they are on record, and change no result"
    if unnamed:
        numbers = ", ".join(map(str, unnamed[:20]))
        yield (
            f"{len(unnamed)} outages from an earlier file still stand, since it does not name "
            f"their facilities (records {numbers}); `wem records end` any that are cancelled"
        )
