"""The DemandSide service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import OPERATORS, USERS, Identity, Role
from coordinator.live.demand_side import calling, directing, listings, telemetry
from coordinator.live.lookup import checked_interval
from coordinator.live.planning import forecasting
from wem_proto import demand_side_pb2 as wire
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, interval_of, trading_day_of
from wem_proto.report_pb2 import ListRequest, Report, TimeRange

_YEAR_MS = 366 * DAY_MS


class DemandSide(Service):
    def _at(self, time_ms: int) -> int:
        if abs((time_ms or self._now_ms) - self._now_ms) > 30 * _YEAR_MS:
            raise InputError("Give a time within 30 years of now.")
        return interval_of(time_ms or self._now_ms + INTERVAL_MS)

    @rpc(*USERS)
    async def ListProgrammes(self, request: wire.ProgrammeRequest, user: Identity) -> Report:
        at_ms = self._at(request.at_ms)
        return await self.market.read(listings.programmes, user, request.facility, at_ms)

    @rpc(*USERS)
    async def GetRelevantDemand(self, request: wire.ProgrammeRequest, user: Identity) -> Report:
        at_ms = self._at(request.at_ms)
        return await self.market.read(listings.relevant_demand, user, request.facility, at_ms)

    @rpc(*USERS)
    async def GetOrder(self, request: wire.OrderRequest, user: Identity) -> Report:
        t = self._at(request.interval_ms and checked_interval(request.interval_ms))
        if t >= trading_day_of(self._now_ms) + 2 * DAY_MS:
            raise InputError("An order is made for this Trading Day and the next, and no further.")
        await self._draw()
        return await self.market.read(listings.order, user, t, request.increase)

    async def _draw(self) -> None:
        async with self.market.deciding():
            await forecasting.draw_ahead(self.market)
            await calling.draw(self.market)

    @rpc(*USERS)
    async def ListCalls(self, request: ListRequest, user: Identity) -> Report:
        return await self._calls(user, request.facility, request.range)

    async def _calls(self, user: Identity, code: str, asked: TimeRange) -> Report:
        await self._draw()
        span, told = (
            span_of(asked, trading_day_of(self._now_ms)),
            dict(self.market.state.instructions),
        )
        return await self.market.read(listings.calls, user, code, span, self._now_ms, told)

    @rpc(Role.DISPATCHER)
    async def Call(self, request: wire.CallRequest, user: Identity) -> Report:
        await directing.direct(self.market, self.cycle, user.name, request)
        return await self._calls(user, request.facility, TimeRange(from_ms=self._now_ms))

    @rpc(Role.DISPATCHER)
    async def EndCall(self, request: wire.EndCallRequest, user: Identity) -> Report:
        await directing.direct(self.market, self.cycle, user.name, request)
        return await self._calls(user, request.facility, TimeRange(from_ms=self._now_ms))

    @rpc(*OPERATORS, Role.PARTICIPANT)
    async def ReportConsumption(self, request: wire.ConsumptionReport, user: Identity) -> Report:
        time_ms = await telemetry.report(self.market, user, request)
        span = time_ms, time_ms + 1
        return await self.market.read(listings.readings, user, request.facility, span)

    @rpc(*USERS)
    async def ListTelemetry(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, interval_of(self._now_ms) - INTERVAL_MS)
        return await self.market.read(listings.readings, user, request.facility, span)

    @rpc(Role.MARKET_OPERATOR, Role.PARTICIPANT, Role.EXPORT)
    async def ListRefunds(self, request: wire.ProgrammeRequest, user: Identity) -> Report:
        at_ms = self._at(request.at_ms or self._now_ms)
        return await self.market.read(listings.monthly_refunds, user, request.facility, at_ms)
