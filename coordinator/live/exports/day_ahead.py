"""Handing out day-ahead data, and where each part of it stands."""

from collections.abc import Iterator

from coordinator.live.demand_side import calling
from coordinator.live.exports import day_ahead_data
from coordinator.live.exports.day_export import csv_files, parquet_files
from coordinator.live.exports.manifest import MANIFEST_FILE, SHORT_DIGEST, manifest_of, sha256
from coordinator.live.exports.outbox import checked_digest
from coordinator.live.exports.trading_days import began_ms, checked_day
from coordinator.live.market import Market
from coordinator.live.planning import forecasting
from coordinator.live.reports import listing, section
from coordinator.rules import sending
from coordinator.rules.sending import AheadProgress, Completeness, Part
from coordinator.store import demand_side
from coordinator.store.export_facts import DayAheadSent
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, HOUR_MS, format_time, trading_date, trading_day_of
from wem_proto.report_pb2 import Report

_MOST_DAYS_AHEAD = 6


async def export(market: Market, day_ms: int, part_name: str) -> dict[str, bytes]:
    """Files by path, in a folder whose name is never given to other data."""
    now_ms, part = market.clock.now_ms(), _part(part_name)
    first_ms, last_ms = (trading_day_of(now_ms) + n * DAY_MS for n in (1, _MOST_DAYS_AHEAD))
    if not first_ms <= checked_day(day_ms) <= last_ms:
        raise InputError(
            f"Day-ahead data is for a Trading Day from {trading_date(first_ms)} to "
            f"{trading_date(last_ms)}, and not for {trading_date(day_ms)}."
        )
    if part is Part.DEMAND_SIDE and now_ms < day_ms - DAY_MS + 10 * HOUR_MS:
        raise InputError("The demand-side report is made from 18:00 on the day before.")
    async with market.deciding():
        await forecasting.draw(market, day_ms, day_ms + DAY_MS)
        await calling.draw(market)
    return await market.read(_files, part, day_ms, now_ms)


def _files(snapshot: Snapshot, part: Part, day_ms: int, now_ms: int) -> dict[str, bytes]:
    tables, unforecast_ms = day_ahead_data.part_of(snapshot, part, day_ms, now_ms)
    fields = day_ahead_data.FIELDS
    sections = [section(name, fields[name], rows) for name, rows in tables.items()]
    listed = csv_files(sections) | parquet_files(sections, fields)
    heading = {
        "trading_day": str(trading_date(day_ms)),
        "part": part,
        "made": format_time(now_ms),
        "status": Completeness.INCOMPLETE if unforecast_ms else Completeness.COMPLETE,
        "unforecast": list(map(format_time, unforecast_ms)),
    }
    files = {name: file.content for name, file in listed.items()}
    files[MANIFEST_FILE] = manifest_of(heading, listed)
    folder = f"{trading_date(day_ms)}_{part}_{sha256(files[MANIFEST_FILE])[:SHORT_DIGEST]}"
    return {f"{folder}/{name}": content for name, content in files.items()}


async def record_sent(market: Market, author: str, day_ms: int, part: str, digest: str) -> None:
    sent = DayAheadSent(checked_day(day_ms), _part(part), checked_digest(digest))
    await market.commit(author, [sent])


def _part(name: str) -> Part:
    try:
        return Part(name)
    except ValueError as error:
        raise InputError(f"The parts of day-ahead data are {', '.join(Part)}.") from error


def listed(snapshot: Snapshot, from_ms: int, until_ms: int, now_ms: int) -> Report:
    rows = _rows(snapshot, from_ms, min(until_ms, trading_day_of(now_ms) + 3 * DAY_MS), now_ms)
    return listing("day_ahead", "day part state due_ms overdue? sent_ms digest", rows)


def _reports_calls(snapshot: Snapshot, due_ms: int) -> bool:
    register = demand_side.register(snapshot, due_ms)
    return register.rules.amended and bool(register.at(due_ms))


def _rows(
    snapshot: Snapshot, from_ms: int, until_ms: int, now_ms: int
) -> Iterator[tuple[object, ...]]:
    """Nothing is owed that was due before the market began."""
    first_ms = began_ms(snapshot)
    acts = snapshot.rows(
        """SELECT trading_day_ms, part, known_ms, digest
        FROM {day_ahead_sent} JOIN {batches} USING (batch) ORDER BY batch"""
    )
    sent = {(day_ms, part): (ms, digest[:SHORT_DIGEST]) for day_ms, part, ms, digest in acts}
    for day_ms in range(trading_day_of(max(from_ms, first_ms)), until_ms, DAY_MS):
        for part in Part:
            due_ms = sending.ahead_due_ms(day_ms, part)
            if due_ms >= first_ms and (
                part is not Part.DEMAND_SIDE or _reports_calls(snapshot, due_ms)
            ):
                sent_ms, digest = sent.get((day_ms, part), (None, None))
                state = sending.ahead_progress(day_ms, part, sent_ms is not None, now_ms)
                overdue = state is AheadProgress.UNSENT and now_ms >= due_ms
                yield trading_date(day_ms), part, state, due_ms, overdue, sent_ms, digest
