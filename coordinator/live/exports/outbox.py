"""Handing out settlement data, recording its receipt, and the alert when that is late."""

import asyncio
import re

from coordinator.live.change import Change
from coordinator.live.exports import day_export, export_progress
from coordinator.live.exports.export_progress import Day
from coordinator.live.exports.manifest import SHORT_DIGEST
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules import sending
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.sending import Completeness, Progress
from coordinator.store.export_facts import ExportConfirmed, Exported, ExportSent
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.market_time import format_time, trading_date
from wem_proto.report_pb2 import Report

_OCCURRENCE = "export/"


class Outbox:
    """What it remembers only saves work."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._next_look_ms = 0
        # For a day with news since it was exported: the batch of that news, and its content then.
        self._contents: dict[int, tuple[int, str]] = {}

    async def watch(self) -> None:
        """A step of the cycle."""
        if self._market.clock.now_ms() >= self._next_look_ms:
            await self.review()

    async def review(self) -> list[Day]:
        """Hold the lock. The days that are over, once the alerts are in line with them."""
        change = Change(self._market)
        days = await self._market.read(self._days, change.now_ms)
        change.advise_only(_OCCURRENCE, (_alert(day) for day in days if day.overdue))
        await change.commit(COORDINATOR)
        self._next_look_ms = sending.next_alert_ms(change.now_ms)
        return days

    def _days(self, snapshot: Snapshot, now_ms: int) -> list[Day]:
        def content(day_ms: int, news: int) -> str:
            if self._contents.get(day_ms, (0, ""))[0] != news:
                self._contents[day_ms] = news, day_export.content_of(snapshot, day_ms, now_ms)
            return self._contents[day_ms][1]

        return list(export_progress.finished_days(snapshot, now_ms, content))

    async def export(
        self, author: str, snapshot: Snapshot, now_ms: int, day_ms: int, aemo: bool
    ) -> dict[str, bytes]:
        """Files by path, in a folder whose name is never given to other data."""
        made = await asyncio.to_thread(day_export.export_day, snapshot, day_ms, now_ms, aemo)
        label = "partial"
        if made.status is not Completeness.NOT_OVER:
            new = Exported(day_ms, 1, made.content, made.digest, snapshot.as_of)
            label = f"v{await self._numbered(author, new)}"
        folder = f"{trading_date(day_ms)}_{label}_{made.digest[:SHORT_DIGEST]}"
        return {f"{folder}/{path}": content for path, content in made.files.items()}

    async def _numbered(self, author: str, new: Exported) -> int:
        """Its version, once it is on record so that it can be confirmed."""
        async with self._market.deciding():
            earlier = await self._market.read(
                Snapshot.facts, Exported, "trading_day_ms = $day", day=new.trading_day_ms
            )
            if earlier:
                last = earlier[-1]
                if last.digest == new.digest:
                    return last.version
                if last.as_of > new.as_of and last.content != new.content:
                    raise InputError("The day was revised while it was being written. Try again.")
                new = new._replace(version=last.version + (last.content != new.content))
            await self._market.commit(author, [new])
        return new.version

    async def record_sent(self, author: str, digest: str) -> None:
        async with self._market.deciding():
            exported = await self._market.read(_named, digest)
            await self._market.commit(
                author, [ExportSent(exported.trading_day_ms, exported.version)]
            )

    async def confirm(self, author: str, digest: str) -> Report:
        async with self._market.deciding():
            day_ms, version, _, digest, _ = await self._market.read(_named, digest)
            confirmation = ExportConfirmed(day_ms, version, digest)
            if confirmation not in await self._market.read(Snapshot.facts, ExportConfirmed):
                await self._market.commit(author, [confirmation])
            days = [day for day in await self.review() if day.day_ms == day_ms]
        report = export_progress.listed(days)
        if any(day.progress is not Progress.CONFIRMED for day in days):
            report.notes.append(
                f"Version {version} is confirmed, but the day has been revised since. "
                "The revision needs a confirmation of its own."
            )
        return report


def checked_digest(digest: str) -> str:
    digest = digest.strip().lower()
    if not re.fullmatch(f"[0-9a-f]{{{SHORT_DIGEST},64}}", digest):
        raise InputError(
            f"A digest is the SHA-256 of manifest.json. Give at least its first {SHORT_DIGEST} "
            "hexadecimal digits."
        )
    return digest


def _named(snapshot: Snapshot, digest: str) -> Exported:
    digest = checked_digest(digest)
    found = snapshot.facts(Exported, "starts_with(digest, $digest)", digest=digest)
    if not found:
        raise InputError(
            f"No export of a day that was over has the digest {digest}. "
            "`wem export status` lists them."
        )
    return found[-1]


def _alert(day: Day) -> Advice:
    date = trading_date(day.day_ms)
    remedy = (
        "Ask the IMO whether it arrived, and record that with `wem export confirm`."
        if day.sent_ms
        else "It has not been sent: check the job that runs `wem export due`."
    )
    return Advice(
        f"{_OCCURRENCE}{date}",
        AdvisoryType.OTHER,
        sending.alert_ms(day.due_ms),
        None,
        f"The IMO has not confirmed that it has the settlement data for {date}.",
        f"It was due at {format_time(day.due_ms)}. {remedy}",
    )
