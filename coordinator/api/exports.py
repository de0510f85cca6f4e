"""The Exports service."""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from coordinator.api.service import Service, file_parts, rpc, span_of
from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live import exports
from coordinator.store.snapshot import Snapshot
from wem_proto import exports_pb2 as wire
from wem_proto.report_pb2 import File


class Exports(Service):
    async def _settled_snapshot(self) -> Snapshot:
        """One in which the results allow for every fact."""
        async with self.market.deciding():
            await self.cycle.catch_up()
            return self.market.store.snapshot()

    @rpc(*OPERATORS, Role.EXPORT)
    async def ExportSamples(
        self, request: wire.ExportSamplesRequest, user: Identity
    ) -> AsyncIterator[File]:
        parts = exports.samples_csv(
            self.market.store.snapshot(), request.facility, *span_of(request.range)
        )
        while part := await asyncio.to_thread(next, parts, b""):
            yield File(path="samples.csv", content=part)

    @rpc(Role.MARKET_OPERATOR, Role.EXPORT)
    async def ExportCase(
        self, request: wire.ExportCaseRequest, user: Identity
    ) -> AsyncIterator[File]:
        snapshot = await self._settled_snapshot()
        with tempfile.TemporaryDirectory() as scratch:
            await asyncio.to_thread(
                exports.write_case, snapshot, Path(scratch), *span_of(request.range)
            )
            for part in file_parts(Path(scratch)):
                yield part
