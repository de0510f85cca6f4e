"""The Audit service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live.auditing import verifying
from coordinator.live.explaining import payment, price, target
from coordinator.live.explaining.subjects import Question
from coordinator.live.lookup import checked_interval
from wem_proto.audit_pb2 import ExplainFacilityRequest, ExplainPriceRequest
from wem_proto.errors import InputError
from wem_proto.report_pb2 import ListRequest, Report


class Audit(Service):
    @rpc(Role.MARKET_OPERATOR)
    async def Verify(self, request: ListRequest, user: Identity) -> Report:
        if request.facility:
            raise InputError("Results are verified for the whole market. Name no facility.")
        return await verifying.verify(self.market, *span_of(request.range))

    @rpc(*OPERATORS, Role.PARTICIPANT)
    async def ExplainPrice(self, request: ExplainPriceRequest, user: Identity) -> Report:
        return await self.market.read(price.explain, self._question(request, user))

    @rpc(*OPERATORS, Role.PARTICIPANT)
    async def ExplainTarget(self, request: ExplainFacilityRequest, user: Identity) -> Report:
        question = self._question(request, user, request.facility)
        return await self.market.read(target.explain, question)

    @rpc(Role.MARKET_OPERATOR, Role.PARTICIPANT)
    async def ExplainPayment(self, request: ExplainFacilityRequest, user: Identity) -> Report:
        question = self._question(request, user, request.facility)
        return await self.market.read(payment.explain, question)

    def _question(
        self, request: ExplainPriceRequest | ExplainFacilityRequest, user: Identity, code: str = ""
    ) -> Question:
        version = request.version if request.HasField("version") else None
        interval_ms = checked_interval(request.interval_ms)
        return Question(user, interval_ms, version, code, self.market.clock.now_ms())
