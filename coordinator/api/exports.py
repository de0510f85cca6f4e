"""The Exports service."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from coordinator.api.service import Service, file_parts, rpc, span_of
from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live.exports import (
    case_export,
    day_ahead,
    export_progress,
    sample_export,
    statements,
)
from coordinator.rules.sending import Progress
from coordinator.store.snapshot import Snapshot
from wem_proto import exports_pb2 as wire
from wem_proto.market_time import DAY_MS
from wem_proto.report_pb2 import File, Report

# Not a dispatcher: offer prices are in a case, and can be worked out from constrained payments.
_SEE_MONEY = (Role.MARKET_OPERATOR, Role.EXPORT)
_RECENT_MS = 15 * DAY_MS
_PART_BYTES = 2**20


def _in_parts(files: dict[str, bytes]) -> Iterator[File]:
    for path, content in files.items():
        for start in range(0, len(content), _PART_BYTES):
            yield File(path=path, content=content[start : start + _PART_BYTES])


class Exports(Service):
    async def _settled_snapshot(self) -> tuple[Snapshot, int]:
        """One in which the results allow for every fact, and its time."""
        async with self.market.deciding():
            now_ms = self.market.clock.now_ms()
            await self.cycle.catch_up()
            return self.market.store.snapshot(), now_ms

    @rpc(*OPERATORS, Role.EXPORT)
    async def ExportSamples(
        self, request: wire.ExportSamplesRequest, user: Identity
    ) -> AsyncIterator[File]:
        parts = sample_export.samples_csv(
            self.market.store.snapshot(), request.facility, *span_of(request.range)
        )
        while part := await asyncio.to_thread(next, parts, b""):
            yield File(path="samples.csv", content=part)

    @rpc(*_SEE_MONEY)
    async def ExportCase(
        self, request: wire.ExportCaseRequest, user: Identity
    ) -> AsyncIterator[File]:
        snapshot, _ = await self._settled_snapshot()
        with tempfile.TemporaryDirectory() as scratch:
            await asyncio.to_thread(
                case_export.write_case, snapshot, Path(scratch), *span_of(request.range)
            )
            for part in file_parts(Path(scratch)):
                yield part

    @rpc(*_SEE_MONEY)
    async def ExportDay(
        self, request: wire.ExportDayRequest, user: Identity
    ) -> AsyncIterator[File]:
        snapshot, now_ms = await self._settled_snapshot()
        files = await self.coordinator.outbox.export(
            user.name, snapshot, now_ms, request.trading_day_ms, request.aemo
        )
        for part in _in_parts(files):
            yield part

    @rpc(*OPERATORS, Role.EXPORT)
    async def ListExports(self, request: wire.ListExportsRequest, user: Identity) -> Report:
        async with self.market.deciding():
            await self.cycle.catch_up()
            days = await self.coordinator.outbox.review()
        from_ms, until_ms = span_of(request.range, self.market.clock.now_ms() - _RECENT_MS)
        ranged = bool(request.range.ListFields())
        return export_progress.listed(
            day
            for day in days
            if from_ms - DAY_MS < day.day_ms < until_ms
            or not (ranged or day.progress is Progress.CONFIRMED)
        )

    @rpc(*_SEE_MONEY)
    async def RecordSent(self, request: wire.DigestRequest, user: Identity) -> Report:
        await self.coordinator.outbox.record_sent(user.name, request.digest)
        return Report()

    @rpc(*_SEE_MONEY)
    async def ConfirmExport(self, request: wire.DigestRequest, user: Identity) -> Report:
        return await self.coordinator.outbox.confirm(user.name, request.digest)

    @rpc(*OPERATORS, Role.EXPORT)
    async def ExportDayAhead(
        self, request: wire.DayAheadRequest, user: Identity
    ) -> AsyncIterator[File]:
        await self._settled_snapshot()
        files = await day_ahead.export(self.market, request.trading_day_ms, request.part)
        for part in _in_parts(files):
            yield part

    @rpc(*OPERATORS, Role.EXPORT)
    async def ListDayAhead(self, request: wire.ListExportsRequest, user: Identity) -> Report:
        now_ms = self.market.clock.now_ms()
        span = span_of(request.range, now_ms - _RECENT_MS)
        return await self.market.read(day_ahead.listed, *span, now_ms)

    @rpc(*_SEE_MONEY)
    async def RecordDayAheadSent(self, request: wire.DayAheadSentRequest, user: Identity) -> Report:
        sent = request.trading_day_ms, request.part, request.digest
        await day_ahead.record_sent(self.market, user.name, *sent)
        return Report()

    @rpc(*_SEE_MONEY, Role.PARTICIPANT)
    async def GetStatement(self, request: wire.StatementRequest, user: Identity) -> Report:
        snapshot, now_ms = await self._settled_snapshot()
        asked = request.participant, request.trading_day_ms, request.month
        return await asyncio.to_thread(statements.statement, snapshot, user, *asked, now_ms)
