"""The ControlRoom service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import OPERATORS, USERS, Identity, Role
from coordinator.live import events, instructing, listings, recording, status
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.live.output_history import LONGEST_MS, output_history
from wem_proto import control_room_pb2 as wire
from wem_proto.market_time import INTERVAL_MS, interval_of, trading_day_of
from wem_proto.report_pb2 import ListRequest, Report


class ControlRoom(Service):
    @rpc(*OPERATORS)
    async def Status(self, request: wire.StatusRequest, user: Identity) -> Report:
        return await status.status(self.market, self.cycle, self.coordinator.links, user)

    @rpc(Role.DISPATCHER)
    async def Instruct(self, request: wire.InstructRequest, user: Identity) -> Report:
        return listings.issued(
            await instructing.instruct(self.market, self.cycle, user.name, request)
        )

    @rpc(Role.DISPATCHER, Role.PARTICIPANT)
    async def Answer(self, request: wire.AnswerRequest, user: Identity) -> Report:
        await instructing.answer(self.market, self.cycle, user, request)
        span = self._now_ms, END_OF_TIME_MS
        return await self.market.read(
            listings.instructions, user, request.facility, *span, self._now_ms
        )

    @rpc(*OPERATORS, Role.PARTICIPANT)
    async def ListInstructions(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, interval_of(self._now_ms))
        return await self.market.read(
            listings.instructions, user, request.facility, *span, self._now_ms
        )

    @rpc(*OPERATORS, Role.PARTICIPANT)
    async def GetHistory(self, request: ListRequest, user: Identity) -> Report:
        from_ms, until_ms = span_of(request.range)
        if not request.range.HasField("until_ms"):
            until_ms = from_ms + LONGEST_MS if from_ms else self._now_ms + 1
        from_ms = from_ms or until_ms - LONGEST_MS
        return await self.market.read(output_history, user, request.facility, from_ms, until_ms)

    @rpc(Role.DISPATCHER)
    async def Rebalance(self, request: wire.RebalanceRequest, user: Identity) -> Report:
        hold, reason = request.hold, request.reason
        return listings.issued(
            await instructing.rebalance(self.market, self.cycle, user.name, hold, reason)
        )

    @rpc(Role.DISPATCHER, Role.PARTICIPANT)
    async def LimitAvailability(
        self, request: wire.LimitAvailabilityRequest, user: Identity
    ) -> Report:
        await recording.limit_availability(self.market, self.cycle, user, request)
        return await self._restrictions(user, request.facility)

    @rpc(Role.DISPATCHER, Role.PARTICIPANT)
    async def Restore(self, request: wire.RestoreRequest, user: Identity) -> Report:
        await recording.restore(self.market, self.cycle, user, request.facility, request.reason)
        return await self._restrictions(user, request.facility)

    async def _restrictions(self, user: Identity, code: str) -> Report:
        return Report(
            sections=[await self.market.read(listings.restrictions, user, code, self._now_ms)]
        )

    @rpc(*OPERATORS, Role.PARTICIPANT)
    async def ListTags(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, trading_day_of(self._now_ms))
        return await self.market.read(listings.tags, user, request.facility, *span)

    @rpc(Role.MARKET_OPERATOR)
    async def LiftTags(self, request: wire.LiftTagsRequest, user: Identity) -> Report:
        await recording.lift_tags(self.market, self.cycle, user.name, request)
        span = request.interval_ms, request.interval_ms + INTERVAL_MS
        return await self.market.read(listings.tags, user, request.facility, *span)

    @rpc(*OPERATORS)
    async def Substitute(self, request: wire.SubstituteRequest, user: Identity) -> Report:
        await recording.substitute(self.market, self.cycle, user.name, request)
        return await self.market.read(listings.settled_meter, request.interval_ms, request.facility)

    @rpc(Role.DISPATCHER)
    async def DeclareEvent(self, request: wire.DeclareEventRequest, user: Identity) -> Report:
        await events.declare(self.market, user.name, request.kind, request.time_ms, request.reason)
        return await self.market.read(events.listing, request.time_ms, request.time_ms + 1)

    @rpc(Role.DISPATCHER)
    async def WithdrawEvent(self, request: wire.WithdrawRequest, user: Identity) -> Report:
        await events.withdraw(self.market, user.name, request.number, request.reason)
        return Report(
            notes=[f"Event {request.number} is withdrawn, and its responses no longer count."]
        )

    @rpc(*OPERATORS)
    async def ListEvents(self, request: ListRequest, user: Identity) -> Report:
        return await self.market.read(events.listing, *span_of(request.range))

    @rpc(*OPERATORS)
    async def IssueAdvisory(self, request: wire.IssueAdvisoryRequest, user: Identity) -> Report:
        number = await recording.issue_advisory(self.market, user.name, request)
        return Report(sections=[await self.market.read(listings.advisories, user, 0, 0, number)])

    @rpc(*OPERATORS)
    async def WithdrawAdvisory(self, request: wire.WithdrawRequest, user: Identity) -> Report:
        await recording.withdraw_advisory(self.market, user.name, request.number, request.reason)
        return Report(
            sections=[await self.market.read(listings.advisories, user, 0, 0, request.number)]
        )

    @rpc(*USERS)
    async def ListAdvisories(self, request: ListRequest, user: Identity) -> Report:
        span = span_of(request.range, self._now_ms)
        return Report(sections=[await self.market.read(listings.advisories, user, *span)])
