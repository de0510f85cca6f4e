"""Putting settlement data and day-ahead data where the IMO collects it."""

from pathlib import Path
from typing import NamedTuple

from coordinator.client import Client, save
from coordinator.live.exports.manifest import MANIFEST_FILE, checked_manifest, sha256
from coordinator.rules.sending import TO_SEND, AheadProgress, Completeness, Part
from coordinator.sections import records
from coordinator.staging import staged, sync
from coordinator.tables.times import parse_trading_day
from wem_proto import exports_pb2 as wire
from wem_proto.errors import WemError

_AHEAD_FOLDER = "day-ahead"


class Written(NamedTuple):
    folder: Path
    digest: str
    shortcoming: str | None


async def write_day(client: Client, day_ms: int, out: Path, aemo: bool) -> Written:
    """The day's folder appears in one rename, once it is checked and on the disk."""
    request = wire.ExportDayRequest(trading_day_ms=day_ms, aemo=aemo)
    with staged(out) as draft:
        await save(client.exports.ExportDay(request), draft)
        [folder] = draft.iterdir()
        manifest = checked_manifest(folder)
        if aemo:
            checked_manifest(folder / "aemo")
        digest = sha256((folder / MANIFEST_FILE).read_bytes())
        sync(*folder.rglob("*"), folder)
    sync(out)
    day, unsettled = manifest["trading_day"], manifest["unsettled"]
    shortcoming = None
    if manifest["status"] == Completeness.NOT_OVER:
        shortcoming = f"{day} is not over, so the export has only the intervals settled so far."
    elif unsettled:
        shortcoming = (
            f"{day} is not wholly settled: the export lacks {len(unsettled)} of its intervals, "
            f"starting with {unsettled[0]}. `wem status` shows what is awaited."
        )
    return Written(out / folder.name, digest, shortcoming)


class _Incomplete(WemError):
    pass


async def write_day_ahead(
    client: Client, day_ms: int, part: Part, out: Path, *, only_whole: bool = False
) -> Written:
    request, out = wire.DayAheadRequest(trading_day_ms=day_ms, part=part), out / _AHEAD_FOLDER
    with staged(out) as draft:
        await save(client.exports.ExportDayAhead(request), draft)
        [folder] = draft.iterdir()
        manifest, shortcoming = checked_manifest(folder), None
        if lacking := manifest["unforecast"]:
            shortcoming = (
                f"{manifest['trading_day']} has no load forecast or no offers for {len(lacking)} "
                f"of its intervals, starting with {lacking[0]}. Supply them with `wem load`."
            )
            if only_whole:
                raise _Incomplete(shortcoming)
        digest = sha256((folder / MANIFEST_FILE).read_bytes())
        sync(*folder.iterdir(), folder)
    sync(out, out.parent)
    return Written(out / folder.name, digest, shortcoming)


async def send_due(client: Client, out: Path, aemo: bool) -> list[str]:
    """Returns what needs a person's attention."""
    return [*await send_settlement_data(client, out, aemo), *await send_day_ahead(client, out)]


async def send_day_ahead(client: Client, out: Path) -> list[str]:
    """A part goes only once, so it waits until it is whole."""
    troubles = []
    for row in records((await client.exports.ListDayAhead(wire.ListExportsRequest())).sections[0]):
        if row["state"] != AheadProgress.UNSENT:
            continue
        day_ms, part = parse_trading_day(row["day"]), Part(row["part"])
        try:
            written = await write_day_ahead(client, day_ms, part, out, only_whole=True)
        except _Incomplete as error:
            troubles.append(f"The day-ahead data due at {row['due']} is not sent. {error}")
        else:
            sent = wire.DayAheadSentRequest(trading_day_ms=day_ms, part=part, digest=written.digest)
            await client.exports.RecordDayAheadSent(sent)
    return troubles


async def send_settlement_data(client: Client, out: Path, aemo: bool) -> list[str]:
    days = records((await client.exports.ListExports(wire.ListExportsRequest())).sections[0])
    troubles = []
    for day in days:
        if day["state"] in TO_SEND:
            written = await write_day(client, parse_trading_day(day["day"]), out, aemo)
            # Only now, so that a job that dies leaves the day to the next.
            await client.exports.RecordSent(wire.DigestRequest(digest=written.digest))
            if written.shortcoming:
                troubles.append(written.shortcoming)
        if day["overdue"]:
            troubles.append(
                f"{day['day']} was due at {day['due']}, and the IMO has not confirmed it. "
                "Ask whether it arrived, and record that with `wem export confirm`."
            )
    return troubles
