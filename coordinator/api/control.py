"""The users' calls. Each checks the caller, then hands over to the live market."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from pathlib import Path

from coordinator.api.access import Context, caller, refuse
from coordinator.identity.authority import Authority
from coordinator.identity.roles import Identity, Role
from coordinator.live import events, exports, operations, reports
from coordinator.live.cycle import Cycle
from coordinator.live.delivery import Links
from coordinator.live.market import Market
from coordinator.tables.problems import CaseError
from core_ext import NONE
from wem_proto import control_pb2 as wire
from wem_proto.control_pb2_grpc import ControlServicer
from wem_proto.errors import WemError
from wem_proto.market_time import format_time

_OPERATORS = (Role.DISPATCHER, Role.MARKET_OPERATOR)
_PART_BYTES = 2**20


class ControlService(ControlServicer):
    def __init__(self, market: Market, cycle: Cycle, links: Links, authority: Authority) -> None:
        self._market, self._cycle, self._links, self._authority = market, cycle, links, authority

    @asynccontextmanager
    async def _call(self, context: Context, *roles: Role) -> AsyncIterator[Identity]:
        identity = await caller(self._market.state, context, *roles)
        try:
            yield identity
        except WemError as error:
            await refuse(context, error)

    async def Status(self, request: wire.StatusRequest, context: Context) -> wire.Report:
        async with self._call(context, *_OPERATORS):
            return await reports.status(self._market, self._links)

    async def Load(self, request: wire.LoadRequest, context: Context) -> wire.Report:
        async with self._call(context, Role.MARKET_OPERATOR) as user:
            files = {file.path: file.content for file in request.files}
            try:
                loaded = await operations.load(self._market, self._cycle, user.name, files)
            except CaseError as error:
                return wire.Report(problems=[wire.Problem(**vars(p)) for p in error.problems])
            notes = [str(warning) for warning in loaded.warnings]
            if loaded.from_ms != NONE:
                notes.append(
                    f"Undated standing data takes effect at {format_time(loaded.from_ms)}."
                )
            return wire.Report(
                sections=[reports.section("loaded", "file rows# changed#", loaded.counts)],
                notes=notes,
            )

    async def EnrolSite(self, request: wire.EnrolSiteRequest, context: Context) -> wire.Certificate:
        async with self._call(context, Role.MARKET_OPERATOR) as user:
            pem = await operations.enrol_site(
                self._market,
                self._authority,
                user.name,
                request.name,
                request.facilities,
                request.public_key,
                request.replace,
            )
            return wire.Certificate(pem=pem)

    async def Instruct(self, request: wire.InstructRequest, context: Context) -> wire.Report:
        async with self._call(context, Role.DISPATCHER) as user:
            ramp = request.ramp_kw_per_min if request.HasField("ramp_kw_per_min") else None
            issued = await operations.instruct(
                self._market,
                user.name,
                request.facility,
                request.target_kw,
                ramp,
                request.now,
                request.reason,
            )
            return reports.issued(issued)

    async def DeclareEvent(
        self, request: wire.DeclareEventRequest, context: Context
    ) -> wire.Report:
        async with self._call(context, Role.DISPATCHER) as user:
            await events.declare(
                self._market, user.name, request.kind, request.time_ms, request.reason
            )
            return await self._market.read(events.listing, request.time_ms, request.time_ms + 1)

    async def ListEvents(self, request: wire.ListRequest, context: Context) -> wire.Report:
        async with self._call(context, *_OPERATORS):
            return await self._market.read(events.listing, *_span(request.range))

    async def ExportSamples(
        self, request: wire.ExportSamplesRequest, context: Context
    ) -> AsyncIterator[wire.File]:
        async with self._call(context, *_OPERATORS):
            snapshot = self._market.store.snapshot()
            parts = exports.samples_csv(snapshot, request.facility, *_span(request.range))
            while part := await asyncio.to_thread(next, parts, b""):
                yield wire.File(path="samples.csv", content=part)

    async def ExportCase(
        self, request: wire.ExportCaseRequest, context: Context
    ) -> AsyncIterator[wire.File]:
        async with self._call(context, Role.MARKET_OPERATOR):
            with tempfile.TemporaryDirectory() as scratch:
                await self._market.read(exports.write_case, Path(scratch), *_span(request.range))
                for part in _parts(Path(scratch)):
                    yield part


def _span(span: wire.TimeRange) -> tuple[int, int]:
    return span.from_ms, span.until_ms if span.HasField("until_ms") else 2**62


def _parts(folder: Path) -> Iterator[wire.File]:
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        with path.open("rb") as file:
            while content := file.read(_PART_BYTES):
                yield wire.File(path=path.relative_to(folder).as_posix(), content=content)
