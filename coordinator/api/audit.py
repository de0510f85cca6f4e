"""The Audit service."""

from coordinator.api.service import Service, rpc, span_of
from coordinator.identity.roles import Identity, Role
from coordinator.live import verifying
from wem_proto.errors import InputError
from wem_proto.report_pb2 import ListRequest, Report


class Audit(Service):
    @rpc(Role.MARKET_OPERATOR)
    async def Verify(self, request: ListRequest, user: Identity) -> Report:
        if request.facility:
            raise InputError("Results are verified for the whole market. Name no facility.")
        return await verifying.verify(self.market, *span_of(request.range))
