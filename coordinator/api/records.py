"""The Records service."""

from collections.abc import Callable

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import OPERATORS, USERS, Identity, Role
from coordinator.live.records import outage_import, record_keeping, record_listings, surveillance
from coordinator.live.records.record_keeping import Keeper
from coordinator.live.reports import listing
from wem_proto import records_pb2 as wire
from wem_proto.market_time import trading_day_of
from wem_proto.report_pb2 import File, ListRequest, Report

_KEEPERS = (Role.DISPATCHER, Role.PARTICIPANT)


class Records(Service):
    async def _keep(self, user: Identity, act: Callable[[Keeper], int]) -> Report:
        number = await record_keeping.keep(self.market, self.cycle, user, act)
        return await self.market.read(record_listings.shown, user, number, self._now_ms)

    @rpc(*_KEEPERS)
    async def AddRecord(self, request: wire.AddRecordRequest, user: Identity) -> Report:
        return await self._keep(user, lambda keeper: keeper.add(request))

    @rpc(*_KEEPERS)
    async def AnswerRecord(self, request: wire.AnswerRecordRequest, user: Identity) -> Report:
        return await self._keep(user, lambda keeper: keeper.answer(request))

    @rpc(Role.DISPATCHER)
    async def ExtendRecord(self, request: wire.ExtendRecordRequest, user: Identity) -> Report:
        return await self._keep(user, lambda keeper: keeper.extend(request))

    @rpc(*_KEEPERS)
    async def EndRecord(self, request: wire.EndRecordRequest, user: Identity) -> Report:
        return await self._keep(user, lambda keeper: keeper.end(request))

    @rpc(*USERS)
    async def ListRecords(self, request: wire.ListRecordsRequest, user: Identity) -> Report:
        span = span_of(request.range, self._now_ms)
        return await self.market.read(
            record_listings.listed, user, request.kind, request.facility, span, self._now_ms
        )

    @rpc(*USERS)
    async def GetRecord(self, request: wire.GetRecordRequest, user: Identity) -> Report:
        return await self.market.read(record_listings.shown, user, request.number, self._now_ms)

    @rpc(*USERS)
    async def ListExemptions(self, request: wire.ListExemptionsRequest, user: Identity) -> Report:
        rows = await self.market.read(record_listings.exemptions, self._now_ms)
        return listing("exemptions", "participant facility granted_ms from_ms until_ms", rows)

    @rpc(*OPERATORS)
    async def ImportOutages(self, request: File, user: Identity) -> Report:
        return await outage_import.import_file(
            self.market, self.cycle, user.name, request.path, request.content
        )

    @rpc(Role.MARKET_OPERATOR)
    async def Surveillance(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, trading_day_of(self._now_ms))
        return await self.market.read(surveillance.report, request.facility, *span, self._now_ms)
