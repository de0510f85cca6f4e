"""The Identities service."""

from coordinator.api.service import Service, rpc
from coordinator.identity.authority import Authority
from coordinator.identity.roles import Identity, Role
from coordinator.live import enrolment
from wem_proto import identities_pb2 as wire
from wem_proto.credentials import Credentials


class Identities(Service):
    @rpc(Role.MARKET_OPERATOR)
    async def EnrolSite(self, request: wire.EnrolSiteRequest, user: Identity) -> wire.Certificate:
        authority = Authority(Credentials.read(self.coordinator.home.authority_folder))
        pem = await enrolment.enrol_site(
            self.market,
            authority,
            user.name,
            request.name,
            request.facilities,
            request.public_key,
            request.replace,
        )
        return wire.Certificate(pem=pem)
