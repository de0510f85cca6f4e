"""The Trading service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import USERS, Identity, Role
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.live.reports import listing
from coordinator.live.trading import (
    filing,
    loading,
    merit_orders,
    offer_listings,
    published,
    submitting,
)
from coordinator.rules.timetable import horizon_end_ms
from wem_proto import trading_pb2 as wire
from wem_proto.market_time import DAY_MS
from wem_proto.report_pb2 import ListRequest, Report, TimeRange

_TRADERS = (Role.MARKET_OPERATOR, Role.PARTICIPANT)


class Trading(Service):
    def _span_or_horizon(self, span: TimeRange) -> tuple[int, int]:
        if span.ListFields():
            return span_of(span)
        return self._now_ms, horizon_end_ms(self._now_ms, self.market.standing.settings)

    @rpc(Role.MARKET_OPERATOR)
    async def Load(self, request: wire.LoadRequest, user: Identity) -> Report:
        files = {file.path: file.content for file in request.files}
        loaded = await loading.load(self.market, self.cycle, user.name, files)
        report = listing("loaded", "file rows# changed#", loaded.counts)
        report.notes.extend(loaded.notes)
        return report

    @rpc(*_TRADERS)
    async def SubmitOffers(self, request: wire.SubmitOffersRequest, user: Identity) -> Report:
        asked, file = submitting.Request(user, request.reason, request.check), request.file
        accepted = await submitting.submit(self.market, self.cycle, asked, file.path, file.content)
        return offer_listings.answer(accepted, user.name, stored=not request.check)

    @rpc(*_TRADERS)
    async def WithdrawOffers(self, request: wire.WithdrawOffersRequest, user: Identity) -> Report:
        asked = submitting.Request(user, request.reason, request.check)
        accepted = await submitting.withdraw(
            self.market, self.cycle, asked, request.facility, request.intervals_ms
        )
        return offer_listings.answer(accepted, user.name, stored=not request.check)

    @rpc(*_TRADERS)
    async def SubmitTable(self, request: wire.SubmitTableRequest, user: Identity) -> Report:
        return await filing.submit(self.market, self.cycle, user, request)

    @rpc(*_TRADERS)
    async def ListOffers(self, request: ListRequest, user: Identity) -> Report:
        span = self._span_or_horizon(request.range)
        return await self.market.read(offer_listings.in_force, user, request.facility, *span)

    @rpc(*_TRADERS)
    async def ListReceipts(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, self._now_ms - 7 * DAY_MS)
        return await self.market.read(offer_listings.receipts, user, request.facility, *span)

    @rpc(*_TRADERS)
    async def GetReceipt(self, request: wire.GetReceiptRequest, user: Identity) -> Report:
        return await self.market.read(offer_listings.receipt, user, request.number)

    @rpc(*USERS)
    async def ListFacilities(self, request: wire.ListFacilitiesRequest, user: Identity) -> Report:
        at_ms = request.at_ms if request.HasField("at_ms") else self._now_ms
        at_ms = min(max(at_ms, 0), END_OF_TIME_MS)
        return await self.market.read(published.standing_data, user, request.facility, at_ms)

    @rpc(*USERS)
    async def GetForecast(self, request: ListRequest, user: Identity) -> Report:
        span = self._span_or_horizon(request.range)
        return await self.market.read(published.forecast, user, request.facility, *span)

    @rpc(*USERS)
    async def ListPrices(self, request: TimeRange, user: Identity) -> Report:
        return await self.market.read(published.prices, *span_of(request, self._now_ms - DAY_MS))

    @rpc(*USERS)
    async def GetMeritOrder(self, request: wire.GetMeritOrderRequest, user: Identity) -> Report:
        interval_ms = request.interval_ms if request.HasField("interval_ms") else None
        return await merit_orders.merit_order(self.market, user, interval_ms)
