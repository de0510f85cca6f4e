"""The Plans service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live.planning import plan_listings
from wem_proto.market_time import DAY_MS, trading_day_of
from wem_proto.report_pb2 import ListRequest, Report

_READERS = (*OPERATORS, Role.PARTICIPANT)


class Plans(Service):
    @rpc(*_READERS)
    async def GetPortfolioPlan(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, self.market.clock.now_ms())
        return await self.market.read(plan_listings.portfolio_plan, user, request.facility, *span)

    @rpc(*_READERS)
    async def ListPortfolioNotices(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, self.market.clock.now_ms() - DAY_MS)
        return await self.market.read(plan_listings.notices, user, request.facility, *span)

    @rpc(*_READERS)
    async def ListResourcePlans(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, trading_day_of(self.market.clock.now_ms()))
        return await self.market.read(plan_listings.resource_plans, user, request.facility, *span)
