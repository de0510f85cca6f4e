"""The Security service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import OPERATORS, USERS, Identity, Role
from coordinator.live.lfas import lfas_calls
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.live.planning import constraining, forecasting, predispatch_listing
from wem_proto import security_pb2 as wire
from wem_proto.market_time import format_time, interval_of
from wem_proto.report_pb2 import ListRequest, Report, TimeRange


class Security(Service):
    def _span(self, asked: TimeRange) -> tuple[int, int]:
        from_ms, until_ms = span_of(asked, self._now_ms)
        return interval_of(from_ms), until_ms

    @rpc(*OPERATORS)
    async def GetPlan(self, request: ListRequest, user: Identity) -> Report:
        # Ties need the day's numbers, which a facility that has only just been loaded may lack.
        async with self.market.deciding():
            await forecasting.draw_ahead(self.market)
        span = self._span(request.range)
        return await self.market.read(
            predispatch_listing.plan, request.facility, *span, self._now_ms
        )

    @rpc(*OPERATORS)
    async def ListConstraints(self, request: ListRequest, user: Identity) -> Report:
        return await self.market.read(constraining.listing, "", *self._span(request.range))

    @rpc(Role.DISPATCHER)
    async def SetConstraint(self, request: wire.SetConstraintRequest, user: Identity) -> Report:
        name = await constraining.set_constraint(self.market, self.cycle, user.name, request)
        span = interval_of(self._now_ms), END_OF_TIME_MS
        return await self.market.read(constraining.listing, name, *span)

    @rpc(Role.DISPATCHER)
    async def LiftConstraint(self, request: wire.LiftConstraintRequest, user: Identity) -> Report:
        name, reason = request.name, request.reason
        from_ms = await constraining.lift(self.market, self.cycle, user.name, name, reason)
        return Report(notes=[f"{name} is lifted from {format_time(from_ms)}."])

    @rpc(*USERS)
    async def ListLfas(self, request: ListRequest, user: Identity) -> Report:
        return await self._lfas(user, request.facility, request.range)

    @rpc(Role.DISPATCHER)
    async def SwapLfas(self, request: wire.SwapLfasRequest, user: Identity) -> Report:
        ground = await lfas_calls.swap(self.market, self.cycle, user.name, request)
        report = await self._lfas(user, "", TimeRange())
        report.notes.append(f"{request.facility} is disabled to the end of the block: {ground}.")
        return report

    async def _lfas(self, user: Identity, code: str, asked: TimeRange) -> Report:
        state, span = self.market.state, self._span(asked)
        return await self.market.read(lfas_calls.listing, state, user, code, span, self._now_ms)
